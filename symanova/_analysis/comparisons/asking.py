"""What is compared: marginal means, and families of contrasts between them.

There is a marginal mean for each combination of the levels of `term` and `by`, and a family for each level of `by`.
In `y ~ A*B*C`, with term A and by B, each mean is an average over C. If A has three levels, 'pairwise' asks at each
level of B for the family a1 - a2, a1 - a3 and a2 - a3.

Everything here is exact, and uses no response: a mean or a contrast is a set of rational coefficients on the cells.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise
from math import comb, prod
from typing import NamedTuple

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
from symanova._design.layout import Cell, Layout
from symanova._design.structure import Structure, meet, without
from symanova._errors import SymanovaError
from symanova._inference.loading.observed import Observed
from symanova._inference.means.model import CellMeanModel
from symanova._notes import USERS_CHOICE, Advice, Kind, Note
from symanova._text import Names, are_numbers, listed, quoted, signed_sum, suggestion

Contrast = str | Mapping[str, float]
_TRENDS = ("linear", "quadratic", "cubic", "quartic")


@dataclass(frozen=True)
class Asked:
    """One contrast. Its hypothesis is that its two sides are equal."""

    name: str
    text: str
    sides: tuple[Side, Side]
    written: tuple[sp.Expr, ...]
    """The two sides in symbols, or nothing if they have none."""
    pair: tuple[Cell, Cell] | None = None
    """The labels of the two means, if it is their difference."""


class Family(NamedTuple):
    by: dict[str, str]
    """The level of each factor in `by`."""
    asked: list[Asked]
    means: int
    """How many there are to compare at that level."""


class Families:
    """The marginal means of `term` within `by`, and the contrasts that are asked of them.

    Attributes:
        scope: The factors of `term` and `by` together. A mean's labels are its levels of these.
        means: Each mean's coefficients on the cells, by its labels.
        notes: What was assumed in reading the contrasts. They gather as `each` is run through.
    """

    def __init__(
        self, observed: Observed, mean_model: CellMeanModel, term: Term, by: Term, slope: str | None = None
    ) -> None:
        self._observed = observed
        self._layout = mean_model.layout
        self._weights = mean_model.weights
        self._slope = slope
        response = mean_model.formula.response
        self._quantity = f"slope of {response or 'the response'} on {slope}" if slope else mean_of(response)
        self.term = without(term, by)
        self.by = by
        self.scope = self._layout.structure.join(term, by)
        self.means = self._marginal_means()
        self.notes: list[Note] = []

    def each(self, contrasts: Sequence[Contrast], control: object) -> Iterator[Family]:
        """The family at each level of `by`."""
        members_by_level: dict[Cell, list[Cell]] = {}
        for labels in self.means:
            members_by_level.setdefault(self._levels(labels, self.by), []).append(labels)
        for level, members in members_by_level.items():
            if "pairwise" in contrasts:
                _limits.check(
                    comb(len(members), 2),
                    _limits.COMPARISONS,
                    "comparisons",
                    "Compare with a control.",
                    advice=[Advice(give={"contrast": "control"})],
                )
            by = dict(zip(self.by, level, strict=True))
            asked = []
            for contrast in contrasts:
                asked += self._read(contrast, members, by, control)
            yield Family(by, asked, len(members))

    def _marginal_means(self) -> dict[Cell, Function]:
        layout = self._layout
        weights = self._weights
        if weights is None or weights.kind == "equal":
            return marginal_means(layout, self.scope)
        means: dict[Cell, Function] = {labels: {} for labels in layout.labels(self.scope)}
        for cell, weight in zip(layout.cells, exact.vector(weights.values or layout.counts or ()), strict=True):
            means[layout.part(cell, self.scope)][cell] = weight
        for labels, mean in means.items():
            total = sum(mean.values())
            means[labels] = {cell: weight / total for cell, weight in mean.items()}
        return means

    def _read(self, contrast: Contrast, members: list[Cell], by: dict[str, str], control: object) -> list[Asked]:
        """What one value of the option asks, among the means that have the labels `members`."""
        within = ""
        if by:
            bracketed = self._layout.describe(tuple(by.values()), self.by)
            within = f", within {bracketed[1:-1]}"
        if contrast == "pairwise":
            return [self._difference(first, second, within) for first, second in combinations(members, 2)]
        if contrast == "control":
            base = self._control(members, control)
            return [self._difference(labels, base, within) for labels in members if labels != base]
        if contrast == "trend":
            return self._trends(members, within)
        if isinstance(contrast, Mapping):
            return [self._from_weights(members, contrast, within)]
        return [self._from_text(contrast, by, within)]

    def _levels(self, labels: Cell, factors: Term) -> Cell:
        """A mean's levels of some of the factors in the scope."""
        return tuple(labels[self.scope.index(factor)] for factor in factors)

    def _symbol(self, labels: Cell) -> sp.Expr:
        """It has a bar, and a dot for each factor, where it is an average over other factors."""
        factors = self._layout.structure.factors
        letter = "phi" if self._slope else "mu"
        if self.scope != factors:
            letter += "_bar"
        subscripts = {factor: Label(label) for factor, label in zip(self.scope, labels, strict=True)}
        return indexed(letter, *(subscripts.get(factor, DOT) for factor in factors))

    def _typed_names(self, members: list[Cell]) -> list[str]:
        """As the user would name them."""
        return [",".join(self._levels(labels, self.term)) for labels in members]

    def _member(self, members: list[Cell], level: object) -> Cell:
        names = self._typed_names(members)
        typed = ",".join(map(str, options.several(level)))
        name = find_level(names, typed)
        if name is None:
            raise SymanovaError(f"There is no level {quoted(typed)}. {suggestion(typed, names, 'levels')}")
        return members[names.index(name)]

    def _control(self, members: list[Cell], control: object) -> Cell:
        if control is not None:
            return self._member(members, control)
        order = listed(self._typed_names(members))
        words = f"The control is the first level in the order {order}. Name another with --control."
        self.notes.append(Note(Kind.MEANING, words, about=self.term, advice=[Advice(give={"control": USERS_CHOICE})]))
        return members[0]

    def _difference(self, first: Cell, second: Cell, within: str) -> Asked:
        first_name = ", ".join(self._levels(first, self.term))
        second_name = ", ".join(self._levels(second, self.term))
        return Asked(
            name=f"{first_name} - {second_name}",
            text=f"The {self._quantity} is the same at {first_name} as at {second_name}{within}.",
            sides=(Side(self.means[first]), Side(self.means[second])),
            written=(self._symbol(first), self._symbol(second)),
            pair=(first, second),
        )

    def _combination(self, name: str, text: str, parts: Sequence[tuple[fmpq, Cell]]) -> Asked:
        """The hypothesis that a sum of means is zero. Each part is a weight and a mean's labels."""
        in_symbols = sp.Add(*(exact.symbolic(weight) * self._symbol(labels) for weight, labels in parts))
        function = combine([(weight, self.means[labels]) for weight, labels in parts])
        return Asked(name, text, sides=(Side(function), Side({})), written=(in_symbols, sp.S.Zero))

    def _from_weights(self, members: list[Cell], weights: Mapping[str, float], within: str) -> Asked:
        parts = [
            (exact.rational(options.number("contrast", weight)), self._member(members, level))
            for level, weight in weights.items()
        ]
        name = signed_sum(weights)
        return self._combination(name, f"The contrast {name} is zero for the {self._quantity}{within}.", parts)

    def _from_text(self, text: str, by: dict[str, str], within: str) -> Asked:
        if self._weights and self._weights.kind != "equal":
            raise SymanovaError(
                "In a contrast of your own, mean() weights cells equally. Leave out 'weights'.",
                advice=[Advice(leave_out=("weights",))],
            )
        chains = MeansReader(self._layout, by).chains(text)
        equations = [sides for chain in chains for sides in pairwise(chain)]
        if len(equations) != 1:
            raise SymanovaError(
                f"Give one contrast at a time, not {quoted(text)}. Repeat the option for more.",
                advice=[Advice(give={"contrast": USERS_CHOICE})],
            )
        sides = equations[0]
        equation = text if "=" in text else f"{text} = 0"
        written = tuple(written_side(side) for side in sides)
        if None in written or self._slope:
            # The reader's symbols are those of means, and would misname slopes.
            written = ()
        return Asked(text.strip(), f"As stated, for the {self._quantity}{within}: {equation}.", sides, written)

    def _trend_times(self) -> Mapping[str, float | str]:
        """The number that each level stands for. Levels that have only an order are evenly spaced."""
        name = ":".join(self.term)
        need = f"Trends need one factor whose levels are numbers or have an order, and {name} is not one."
        if len(self.term) > 1:
            raise SymanovaError(
                f"{need} Give one factor as --term, and the others as --by.",
                advice=[Advice(give={"term": USERS_CHOICE, "by": USERS_CHOICE})],
            )
        factor = self.term[0]
        timeline = self._observed.timeline(factor)
        if timeline.source is None:
            raise SymanovaError(
                f"{need} Recode them, or give --order {factor}=...", advice=[Advice(give={"order": USERS_CHOICE})]
            )
        if are_numbers(timeline.labels):
            return {label: label for label in timeline.labels}  # As text, a decimal is exact.
        times = times_of(timeline)
        if times is None:
            self.notes.append(order_note(factor, timeline, "Trends take the levels as evenly spaced, in this order"))
            return {label: k for k, label in enumerate(timeline.labels)}
        self.notes += spacing_notes(factor, timeline, "Trends")
        return times

    def _trends(self, members: list[Cell], within: str) -> list[Asked]:
        """Each estimates the leading coefficient of the polynomial of its degree that best fits the means."""
        times = self._trend_times()
        factor = self.term[0]
        x = exact.vector(times[labels[self.scope.index(factor)]] for labels in members)
        # Orthogonal polynomials with leading coefficient 1, by Gram-Schmidt.
        polynomials = [exact.vector([1] * len(members))]
        asked = []
        for name in _TRENDS[: len(members) - 1]:
            raised = x * polynomials[-1]
            polynomial = raised - sum(lower * ((raised @ lower) / (lower @ lower)) for lower in polynomials)
            polynomials.append(polynomial)
            weights = polynomial / (polynomial @ polynomial)
            parts = [(weight, labels) for weight, labels in zip(weights, members, strict=True) if weight]
            text = f"The {self._quantity} has no {name} trend in {factor}{within}, with each level counting equally."
            asked.append(self._combination(name, text, parts))
        return asked


def chosen_factors(
    mean_model: CellMeanModel, sampled: Term, term: Names, by: Names, stated: Sequence[str]
) -> tuple[Term, Term]:
    """The factors that are compared, and those within which. `stated` are the contrasts, if all are the user's own."""
    layout = mean_model.layout
    within = _named_factors(layout.structure, sampled, by)
    if options.several(term):
        compared = _named_factors(layout.structure, sampled, term)
    else:
        compared = _default_factors(layout, within, stated)
    if not without(compared, within):
        raise _no_term_chosen(layout.structure, within)
    return compared, within


def _fixed_factors(structure: Structure) -> Term:
    in_fixed_terms = {factor for term in structure.terms if term not in structure.random for factor in term}
    return tuple(factor for factor in structure.factors if factor in in_fixed_terms)


def _named_factors(structure: Structure, sampled: Term, written: Names) -> Term:
    """The factors that the user wrote, with those that they are nested in."""
    names: list[str] = []
    for part in options.split_names(written, structure.factors):
        # A factor's own name may hold a colon.
        names += [part] if part in structure.factors else part.split(":")
    terms = [
        structure.own(name) if name in structure.factors else structure.find(name)
        for name in without(tuple(names), sampled)
    ]
    factors = structure.join(*terms)
    random = meet(tuple(names), sampled) or without(factors, _fixed_factors(structure))
    if random:
        raise SymanovaError(f"The levels of {listed(random)} are random, so they are not compared. Use components.")
    return factors


def _default_factors(layout: Layout, within: Term, stated: Sequence[str]) -> Term:
    """With no term named: the one fixed factor that is left, or for the user's own contrasts all of them."""
    structure = layout.structure
    factors = without(_fixed_factors(structure), within)
    if not stated:
        if len(factors) > 1:
            raise _no_term_chosen(structure, within)
        return factors
    if prod(layout.breadth[factor] for factor in factors) <= _limits.COMPARISONS:
        return factors
    # The contrasts need no table of every cell, so list just the means of the factors that they name.
    reader = MeansReader(layout)
    for text in stated:
        reader.chains(text)
    return structure.join(*map(structure.own, reader.named))


def _no_term_chosen(structure: Structure, within: Term) -> SymanovaError:
    fixed = _fixed_factors(structure)
    advice = []
    if without(fixed, within):
        advice.append(Advice(give={"term": USERS_CHOICE}))
    elif fixed:
        advice.append(Advice(give={"term": USERS_CHOICE}, leave_out=("by",)))
    choices = listed(fixed, "or") or "there is no fixed factor"
    return SymanovaError(
        f"Say whose levels to compare with term (--term), apart from those in 'by': {choices}.", advice=advice
    )
