"""What is compared: marginal means, and families of contrasts between them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise
from math import prod

import sympy as sp
from flint import fmpq

from symanova import _limits
from symanova import _options as options
from symanova._data.ordering import order_note, spacing_notes, times_of
from symanova._derivation.algebra import exact
from symanova._derivation.algebra.symbols import DOT, Label, indexed
from symanova._derivation.hypotheses.stated import MeansReader, Side, find_level, written_side
from symanova._derivation.hypotheses.words import mean_of
from symanova._derivation.matrices.estimable import Function, combine, marginal_means
from symanova._design.formula import Term
from symanova._design.layout import Cell
from symanova._design.structure import meet, without
from symanova._errors import SymanovaError
from symanova._inference.loading.observed import Observed
from symanova._inference.means.model import CellMeanModel
from symanova._text import Names, are_numbers, listed, quoted, signed_sum, suggestion

Contrast = str | Mapping[str, float]
_TRENDS = ("linear", "quadratic", "cubic", "quartic")


@dataclass(frozen=True)
class Asked:
    name: str
    text: str
    sides: tuple[Side, Side]
    written: tuple[sp.Expr, ...]
    pair: tuple[Cell, Cell] | None = None


class Families:
    """The marginal means of `term` within `by`, and the contrasts that are asked of them."""

    def __init__(
        self, observed: Observed, mean_model: CellMeanModel, term: Term, by: Term, slope: str | None = None
    ) -> None:
        self.observed, self.notes = observed, list[str]()
        response = mean_model.formula.response
        self.quantity = f"slope of {response or 'the response'} on {slope}" if slope else mean_of(response)
        self.letter = "phi" if slope else "mu"
        self.mean_model, self.layout, self.term, self.by = mean_model, mean_model.layout, without(term, by), by
        self.scope = self.layout.structure.join(term, by)
        self.means = self._weighted_means()

    def _weighted_means(self) -> dict[Cell, Function]:
        layout, weights = self.layout, self.mean_model.weights
        if weights is None or weights.kind == "equal":
            return marginal_means(layout, self.scope)
        if weights.kind in ("precision", "proportions"):
            raise SymanovaError("Marginal means take the weights 'equal' or 'counts', or those of a column.")
        means: dict[Cell, Function] = {labels: {} for labels in layout.labels(self.scope)}
        for cell, weight in zip(layout.cells, exact.vector(weights.values or layout.counts or ()), strict=True):
            means[layout.part(cell, self.scope)][cell] = weight
        return {labels: {cell: w / sum(mean.values()) for cell, w in mean.items()} for labels, mean in means.items()}

    def _part(self, labels: Cell, factors: Term) -> Cell:
        return tuple(labels[self.scope.index(factor)] for factor in factors)

    def _symbol(self, labels: Cell) -> sp.Expr:
        factors, own = self.layout.structure.factors, dict(zip(self.scope, map(Label, labels), strict=True))
        return indexed(self.letter + "_bar" * (self.scope != factors), *(own.get(factor, DOT) for factor in factors))

    def _pair(self, first: Cell, second: Cell, where: str) -> Asked:
        names = [", ".join(self._part(labels, self.term)) for labels in (first, second)]
        text = f"The {self.quantity} is the same at {names[0]} as at {names[1]}{where}."
        symbols = self._symbol(first), self._symbol(second)
        return Asked(
            " - ".join(names), text, (Side(self.means[first]), Side(self.means[second])), symbols, (first, second)
        )

    def each(self, contrasts: Sequence[Contrast], control: object) -> Iterator[tuple[dict[str, str], list[Asked], int]]:
        """For each level of `by`: its labels, its contrasts, and the number of means that they compare."""
        for place in dict.fromkeys(self._part(labels, self.by) for labels in self.means):
            by = dict(zip(self.by, place, strict=True))
            where = f", within {self.layout.describe(place, self.by)[1:-1]}" if by else ""
            members = [labels for labels in self.means if self._part(labels, self.by) == place]
            pairs = len(members) * (len(members) - 1) // 2 if "pairwise" in contrasts else 0
            _limits.check(pairs, _limits.COMPARISONS, "comparisons", "Compare with a control.")
            asked = []
            for contrast in contrasts:
                if contrast == "pairwise":
                    asked += [self._pair(a, b, where) for a, b in combinations(members, 2)]
                elif contrast == "control":
                    base = members[0] if control is None else self._member(members, control)
                    if control is None:
                        self.notes.append(self._control_note(members))
                    asked += [self._pair(labels, base, where) for labels in members if labels != base]
                elif contrast == "trend":
                    asked += self._trends(members, where)
                elif isinstance(contrast, Mapping):
                    asked.append(self._weighted(members, contrast, where))
                else:
                    asked += self._own(contrast, by, where)
            yield by, asked, len(members)

    def _control_note(self, members: list[Cell]) -> str:
        names = [",".join(self._part(labels, self.term)) for labels in members]
        return f"The control is the first level in the order {listed(names)}. Name another with --control."

    def _member(self, members: list[Cell], level: object) -> Cell:
        names = [",".join(self._part(labels, self.term)) for labels in members]
        typed = ",".join(map(str, options.several(level)))
        found = find_level(names, typed)
        if found is None:
            raise SymanovaError(f"There is no level {quoted(typed)}. {suggestion(typed, names, 'levels')}")
        return members[names.index(found)]

    def _weighted(self, members: list[Cell], weights: Mapping[str, float], where: str) -> Asked:
        parts = [(exact.rational(options.number("contrast", w)), self._member(members, k)) for k, w in weights.items()]
        name = signed_sum(weights)
        text = f"The contrast {name} is zero for the {self.quantity}{where}."
        return self._combined(name, text, parts)

    def _trend_times(self) -> Mapping[str, float | str]:
        """The number that each level stands for. Levels that have only an order are evenly spaced."""
        factor = self.term[0]
        line = self.observed.timeline(factor)
        if len(self.term) > 1 or line.source is None:
            raise SymanovaError(
                f"Trends need one factor whose levels are numbers or have an order, and {':'.join(self.term)} is not "
                f"one. Recode them, or give --order {factor}=..."
            )
        if are_numbers(line.labels):
            return {label: label for label in line.labels}  # As text, a decimal is exact.
        times = times_of(line)
        if times is None:
            self.notes.append(order_note(factor, line, "Trends take the levels as evenly spaced, in this order"))
            return {label: k for k, label in enumerate(line.labels)}
        self.notes += spacing_notes(factor, line, "Trends")
        return times

    def _trends(self, members: list[Cell], where: str) -> list[Asked]:
        """Each estimates the leading coefficient of the polynomial of its degree that best fits the means."""
        labels = [self._part(own, self.term) for own in members]
        times = self._trend_times()
        x, basis, asked = exact.vector(times[own[0]] for own in labels), [exact.vector([1] * len(labels))], []
        for name in _TRENDS[: len(labels) - 1]:
            power = x * basis[-1]
            basis.append(power - sum(known * ((power @ known) / (known @ known)) for known in basis))
            parts = [
                (weight, own)
                for weight, own in zip(basis[-1] / (basis[-1] @ basis[-1]), members, strict=True)
                if weight
            ]
            text = (
                f"The {self.quantity} has no {name} trend in {self.term[0]}{where}, with each level counting equally."
            )
            asked.append(self._combined(name, text, parts))
        return asked

    def _combined(self, name: str, text: str, parts: Sequence[tuple[fmpq, Cell]]) -> Asked:
        total = sp.Add(*(exact.symbolic(weight) * self._symbol(labels) for weight, labels in parts))
        function = combine([(weight, self.means[labels]) for weight, labels in parts])
        return Asked(name, text, (Side(function), Side({})), (total, sp.S.Zero))

    def _own(self, text: str, by: dict[str, str], where: str) -> list[Asked]:
        if self.mean_model.weights and self.mean_model.weights.kind != "equal":
            raise SymanovaError("In a contrast of your own, mean() weights cells equally. Leave out 'weights'.")
        pairs = [pair for chain in MeansReader(self.layout, by).chains(text) for pair in pairwise(chain)]
        if len(pairs) != 1:
            raise SymanovaError(f"Give one contrast at a time, not {quoted(text)}. Repeat the option for more.")
        words = f"As stated, for the {self.quantity}{where}: {text}{'' if '=' in text else ' = 0'}."
        written = [written_side(side) for side in pairs[0]]
        return [Asked(text.strip(), words, pairs[0], () if None in written or self.letter != "mu" else tuple(written))]


def chosen_factors(
    mean_model: CellMeanModel, sampled: Term, term: Names, by: Names, stated: Sequence[str]
) -> tuple[Term, Term]:
    """The factors that are compared, and those within which. `stated` are the contrasts, if all are the user's own."""
    structure = mean_model.layout.structure
    fixed = [f for f in structure.factors if any(f in t and t not in structure.random for t in structure.terms)]

    def factors(written: Names) -> Term:
        parts = options.split_names(written, structure.factors)
        names = [name for part in parts for name in ([part] if part in structure.factors else part.split(":"))]
        known = without(tuple(names), sampled)
        found = structure.join(*(structure.own(n) if n in structure.factors else structure.find(n) for n in known))
        if random := meet(tuple(names), sampled) or without(found, fixed):
            raise SymanovaError(f"The levels of {listed(random)} are random, so they are not compared. Use components.")
        return found

    outer = factors(by)
    inner = factors(term) if options.several(term) else without(tuple(fixed), outer)
    if (
        stated
        and not options.several(term)
        and prod(map(mean_model.layout.breadth.__getitem__, inner)) > _limits.COMPARISONS
    ):
        # The contrasts need no table of every cell, so list just the means of the factors that they name.
        reader = MeansReader(mean_model.layout)
        for text in stated:
            reader.chains(text)
        inner = structure.join(*map(structure.own, reader.named))
    if not without(inner, outer) or (not options.several(term) and len(inner) > 1 and not stated):
        raise SymanovaError(
            "Say whose levels to compare with term (--term), apart from those in 'by': "
            f"{listed(fixed, 'or') or 'there is no fixed factor'}."
        )
    return inner, outer
