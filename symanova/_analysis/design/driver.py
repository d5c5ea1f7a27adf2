"""A design without responses: what can be derived before, or without, any data."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import sympy as sp

from symanova import _limits
from symanova import _options as options
from symanova._analysis.design.levels import Plan, read_plan, size_symbol
from symanova._data.values import Reading
from symanova._derivation.algebra.notation import Notation
from symanova._derivation.algebra.statements import Derivation
from symanova._derivation.hypotheses import stated
from symanova._derivation.hypotheses.agreement import TypeComparison, compare_types
from symanova._derivation.hypotheses.hypothesis import Hypothesis
from symanova._derivation.hypotheses.terms import TermHypothesis, term_hypothesis
from symanova._derivation.matrices.estimable import general_estimable_function
from symanova._derivation.matrices.question import Weights, ask
from symanova._derivation.squares import reductions
from symanova._derivation.squares.claims import read_claim
from symanova._derivation.squares.ems import ExpectedMeanSquares, expected_mean_squares
from symanova._derivation.statistics.weimann import WeimannVariable, weimann_variable
from symanova._design.formula import Term, parse_formula
from symanova._design.hasse import HasseDiagram, hasse_diagram
from symanova._design.layout import Cell, Layout
from symanova._design.structure import MEAN, Structure
from symanova._display import Displayable, Plottable
from symanova._errors import SymanovaError
from symanova._inference.models.mean_squares import balanced_table, harmonic_count
from symanova._inference.weights import read_weights, weight_column
from symanova._options import Names

EXTRAS = ("model", "estimable", "ss", "projectors", "test-variable")


@dataclass(frozen=True, repr=False)
class Hypotheses(Plottable):
    """The hypotheses of several terms. Index it by name or by position."""

    formula: str
    rows: tuple[Hypothesis, ...]
    derivations: tuple[Derivation, ...]
    notes: tuple[str, ...]
    _design: "Design"

    def __getitem__(self, key: Any) -> Hypothesis:
        if isinstance(key, int):
            return self.rows[key]
        found = [h for h in self.rows if h.term == key] or [
            h for h in self.rows if h.factors == self._design._structure.find(key)
        ]
        if not found:
            raise SymanovaError(f"The term {key!r} was not derived. Add it to the option 'term'.")
        return found[0]

    def __iter__(self) -> Iterator[Hypothesis]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def __repr__(self) -> str:
        return f"<Hypotheses of {self.formula!r}>"


class Design(Displayable):
    """A crossed, nested or mixed design.

    Args:
        formula: Such as 'A*B' or 'A/B'.
        levels: For each factor a number, a list of labels or the name of a symbol. A nested factor may have a list
            of numbers, one for each level of its parents. Factors left out have any number of levels.
        counts: Nested lists in the formula's order of factors, a dict by cell, or a table or file with the factors
            and n. A two-way grid in a file will do too.
        replicates: The number of observations in every cell, or the name of a symbol for it.
        random, restricted, sheet, encoding, decimal, missing: As for `anova`.

    >>> Design("A*B").hypothesis("A:B").df
    (a - 1)*(b - 1)
    >>> Design("A*B", counts=[[1, 3], [2, 2]]).hypothesis("A", type=1).matrix
    Matrix([[1/4, 3/4, -1/2, -1/2]])
    """

    @options.known_options
    def __init__(
        self,
        formula: str,
        *,
        levels: Mapping[str, Any] | None = None,
        counts: Any = None,
        replicates: int | str | None = None,
        random: Names = (),
        restricted: bool = False,
        sheet: str | int | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
        missing: Names | None = None,
    ) -> None:
        self._formula = parse_formula(formula)
        structure = Structure.of(self._formula, options.split_names(random, self._formula.variables))
        reading = Reading(sheet, encoding, decimal, missing)
        self._plan: Plan = read_plan(
            self._formula, structure, options.mapping("levels", levels), counts, replicates, reading
        )
        self._restricted = restricted

    @classmethod
    def _of(cls, formula: Any, layout: Layout) -> "Design":
        design = cls.__new__(cls)
        design._formula, design._plan, design._restricted = formula, Plan.of_layout(layout), False
        return design

    def __repr__(self) -> str:
        return f"Design({self.formula!r})"

    @property
    def _structure(self) -> Structure:
        return self._plan.structure

    @property
    def _layout(self) -> Layout | None:
        return self._plan.layout

    @cached_property
    def _notation(self) -> Notation:
        if self._layout is not None:
            return Notation.of(self._layout)
        return Notation(self._structure, self._plan.sizes, ragged=self._plan.replicates is None)

    @property
    def _known(self) -> Layout:
        if self._layout is None:
            raise SymanovaError("This needs cells. Give the design counts, or a number of levels for every factor.")
        return self._layout

    @property
    def formula(self) -> str:
        return self._formula.text

    @property
    def factors(self) -> Term:
        return self._structure.factors

    @property
    def terms(self) -> tuple[str, ...]:
        return tuple(map(self._structure.name, self._structure.terms))

    @property
    def cells(self) -> Sequence[Cell] | None:
        """The filled cells, or None while the levels are open."""
        return None if self._layout is None else self._layout.cells

    @property
    def notes(self) -> tuple[str, ...]:
        return self._plan.notes

    @property
    def model_matrix(self) -> sp.MatrixExpr:
        """D: a row for each filled cell, and a column for the mean and for each class of each term."""
        return reductions.model_matrix(self._notation, self._layout)

    def _weights(self, weights: Any) -> Weights | None:
        if (
            weights is None
            and self._plan.replicates is not None
            and (self._layout is None or self._layout.counts is None)
        ):
            return Weights("equal")
        return read_weights(weights, self._layout, self._plan.with_column(weight_column(weights)))

    def _term_hypothesis(self, term: Term, type: Any, given: Any, weights: Any, in_: str | None) -> TermHypothesis:
        structure = self._structure
        if type is not None and given is not None:
            raise SymanovaError("A type decides what a term is adjusted for. Give either 'type' or 'given'.")
        type = None if given is not None else options.type_number(2 if type is None else type)
        names = [given] if isinstance(given, str) and given in self.terms else options.split_names(given, self.terms)
        earlier = tuple(structure.find(name) for name in names if name)
        if given is not None and not term and any(earlier):
            raise SymanovaError(
                "Every term includes the mean, so the mean cannot be adjusted for one. Leave out 'given'."
            )
        question = ask(structure, self._layout, term, type=type, given=earlier, weights=self._weights(weights))
        options.one_of("in_", in_, (None, "means", "effects"))
        return term_hypothesis(question, self._notation, self._layout, self._formula.response, in_)

    @options.known_options
    def hypothesis(
        self,
        term: Any,
        *,
        type: int | None = None,
        given: Names | None = None,
        weights: Any = None,
        in_: str | None = None,
    ) -> Any:
        """The hypothesis of one term: that of a type (by default 2), or of the reduction R(term | mean, given).

        `term` may also be 'mean', or a hypothesis of your own as `anova` takes it. `weights` are as for `anova`, or
        'proportions' or 'w' for symbols. `in_` is 'means' or 'effects'.
        """
        own = (
            "=" in term and term not in self.terms
            if isinstance(term, str)
            else not all(isinstance(n, str) for n in options.several(term))
        )
        if not own:
            return self._term_hypothesis(self._structure.find(term), type, given, weights, in_)
        name = term.strip() if isinstance(term, str) else "Own matrix"
        return stated.stated_hypothesis(
            self._known, name, stated.read_chains(self._known, term), self._formula.response
        )

    @options.known_options
    def derive(
        self,
        *,
        type: int | None = None,
        term: Names = (),
        given: Names | None = None,
        weights: Any = None,
        in_: str | None = None,
        show: Names = (),
    ) -> Hypotheses:
        """The hypothesis of every term, or of those in `term`.

        `show` adds any of 'model', 'estimable', 'ss', 'projectors' and 'test-variable'.
        """
        extras = [options.one_of("show", name, EXTRAS) for name in options.split_names(show, EXTRAS)]
        if given is not None and not options.several(term):
            raise SymanovaError("The option 'given' needs a 'term' to adjust. Name one.")
        wanted = options.several(term) or self._structure.terms or [MEAN]
        _limits.check(
            len(wanted), _limits.GENERAL_TERMS, "terms to derive at once", "Name the ones you need in 'term'."
        )
        rows = tuple(self.hypothesis(t, type=type, given=given, weights=weights, in_=in_) for t in wanted)
        derivations = [reductions.model_derivation(self._notation, self._layout)] if "model" in extras else []
        derivations += [self.estimable_functions()] if "estimable" in extras else []
        for h in (h for h in rows if h.df != 0):
            if isinstance(h, TermHypothesis):
                derivations += [h.sum_of_squares()] if "ss" in extras else []
                derivations += (
                    [reductions.projector_derivation(h.term, h._layout, h._question)] if "projectors" in extras else []
                )
            derivations += [h.test_variable()] if "test-variable" in extras else []
        notes = dict.fromkeys([*self.notes, *(note for h in rows for note in h.notes)])
        return Hypotheses(self.formula, rows, tuple(derivations), tuple(notes), self)

    def estimable(self, hypothesis: Any) -> stated.Estimability:
        """Whether a hypothesis of your own can be tested, and if not, which empty cells are the cause."""
        return stated.check_estimable(self._known, hypothesis)

    def estimable_functions(self) -> Derivation:
        """The general form of estimable functions, as SAS's E option gives it."""
        return general_estimable_function(self._known)

    def compare_types(self) -> TypeComparison:
        """Why programs disagree: the four types side by side."""
        return compare_types(self._notation, self._layout, self._formula.response, self.notes, self._weights(None))

    def _even(self, taken: Sequence[str] = ()) -> tuple[Notation, sp.Expr] | None:
        """The notation and replicates of the design, taken as balanced unless its cells say otherwise."""
        plan = self._plan
        spare = next(
            name for name in ("n", *(f"n{k}" for k in range(13))) if sp.Symbol(name) not in plan.sizes.values()
        )
        replicates = size_symbol(spare if plan.replicates is None else plan.replicates, "replicates")
        if not plan.listed:
            return Notation(self._structure, plan.sizes, ragged=False, taken=[replicates, *taken]), replicates
        layout = self._known
        if layout.balanced or (layout.regular and layout.counts is None):
            return self._notation, sp.Integer(layout.counts[0]) if layout.counts else replicates
        if layout.counts is None:
            raise SymanovaError("With ragged nesting this needs numeric counts. Give counts or a number of replicates.")
        return None

    def _expected(self, type: int) -> ExpectedMeanSquares:
        even, structure = self._even(), self._structure
        notation, layout = (even[0], None) if even else (self._notation, self._layout)
        questions = [ask(structure, layout, term, type=type) for term in structure.terms]
        hypotheses = [term_hypothesis(question, notation, layout) for question in questions]
        return expected_mean_squares(
            hypotheses, notation, layout, even and even[1], restricted=self._restricted, notes=self.notes
        )

    @options.known_options
    def ems(self, *, type: int = 2, test: Names = ()) -> ExpectedMeanSquares:
        """Expected mean squares: symbolic for a balanced design, exact fractions for counts.

        `test` adds the test variables of hypotheses on the components.
        """
        table = self._expected(options.type_number(type))
        return replace(table, test_variables=tuple(map(self.test_variable, options.several(test))))

    def hasse(self) -> HasseDiagram:
        """The Hasse diagram, with levels, df and random terms marked."""
        structure, even = self._structure, self._even()
        notation, layout = (even[0], None) if even else (self._notation, self._known)
        order, sizes = sorted((MEAN, *structure.terms), key=len), {}
        for place, term in enumerate(order):
            df = term_hypothesis(ask(structure, layout, term, given=tuple(order[:place])), notation, layout).df
            sizes[term] = (notation.count(term) if layout is None else layout.size(term), df)
        total = even[1] * notation.count(structure.factors) if even else sum(self._known.counts or ())
        residual = notation.residual_df(even[1]) if even else total - sum(df for _, df in sizes.values())
        return hasse_diagram(structure, sizes, (total, residual), self.notes)

    @options.known_options
    def test_variable(self, hypothesis: str, *, isolate: str | None = None) -> WeimannVariable:
        """Weimann's test variable for a hypothesis such as 'var(A) <= var(A:B)'. Coefficients may be symbols.

        `isolate` names the component to isolate. The p-value does not depend on it.
        """
        # A letter in the hypothesis is the user's own, unless they gave it to a number of levels.
        even = self._even(re.findall(r"(?<![\w(:])[a-z](?![\w(:])", str(hypothesis)))
        if even is None and self._known.regular:
            even = self._notation, harmonic_count(self._known)
        found = even and balanced_table(*even, self._restricted)
        if not found:
            raise SymanovaError(
                "No generalized test is offered for this design: it needs every cell filled and even nesting."
            )
        table = found[0]
        if self._even() is None:
            residual_df = self._expected(2).residual_df
            table = replace(
                table,
                residual_df=residual_df,
                notes=("The counts are unequal, so this is approximate: it uses unweighted cell means.",),
            )
        return weimann_variable(table, read_claim(table, hypothesis, symbols=True), isolate)
