"""A design with whatever is known of its levels and counts.

The more is known, the more definite are the results:

    A*B                          formulas in a, b and n_ij
    with levels A=2, B=3         matrices in n_11, ..., n_23
    with counts or replicates    exact numbers

Expected mean squares, variances and the Hasse diagram take a design as balanced unless its cells say otherwise.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count
from typing import Any

import sympy as sp

from symanova import _options as options
from symanova._analysis.design.levels import from_levels
from symanova._data.cells import Cells
from symanova._derivation.algebra.notation import Notation
from symanova._derivation.hypotheses.adjusted import Slopes
from symanova._derivation.hypotheses.mixed import MixedNull
from symanova._derivation.hypotheses.terms import TermNull, term_hypothesis
from symanova._derivation.matrices.carriers import with_carriers
from symanova._derivation.matrices.question import Weights, ask
from symanova._derivation.planning.abbreviations import Abbreviations
from symanova._derivation.planning.open_means import BalancedDesign, OpenDesign, OpenMeansReader
from symanova._derivation.squares.ems import MOST_EXACT_CELLS, Expectations, expected_mean_squares
from symanova._derivation.squares.traces import in_symbolic_counts
from symanova._design.formula import Formula, Term
from symanova._design.incomplete import with_patterns
from symanova._design.layout import Layout
from symanova._design.named.arrangements import Arrangement
from symanova._design.named.reading import NamedLayout
from symanova._design.structure import MEAN, Structure, without
from symanova._errors import SymanovaError
from symanova._inference.means.weights import read_weights, weight_column
from symanova._notes import USERS_CHOICE, Advice, Note


@dataclass(frozen=True)
class Plan:
    formula: Formula
    structure: Structure
    """Of the factors alone."""
    sizes: dict[str, sp.Expr] = field(default_factory=dict)
    """The numbers of levels that were given as one number or symbol."""
    replicates: sp.Expr | None = None
    listed: Layout | None = None
    """The layout, when it was given cell by cell or with labels."""
    read_notes: tuple[Note, ...] = ()
    """From the reading of a table of counts."""
    reread: Callable[[Sequence[str]], Cells] | None = None
    """Reads that table again, with some further columns."""
    restricted: bool = False
    whole: Structure | None = None
    """With covariates, the structure that has them too."""
    named: NamedLayout | None = None
    """What the option `layout` says."""

    @property
    def with_cells(self) -> "Plan":
        """The plan for what a named layout cannot give from its sizes."""
        return self

    @property
    def layout_constants(self) -> dict[str, sp.Expr]:
        return self.named.constants if isinstance(self.named, Arrangement) else {}

    @property
    def runs(self) -> Layout | None:
        """The cells in which aliases are looked for."""
        return self.listed

    @property
    def slopes(self) -> Slopes | None:
        if self.whole is None:
            return None
        covariates = without(self.whole.factors, self.structure.factors)
        return Slopes(self.whole, covariates, self.notation)

    def refuse_slopes(self, what: str) -> None:
        if self.whole is not None:
            raise SymanovaError(
                f"With covariates, {what} cannot be derived without data. Leave them out, or use anova.",
                advice=[Advice(give={"formula": USERS_CHOICE}, leave_out=("covariates",))],
            )

    @cached_property
    def layout(self) -> Layout | None:
        """The cells, unless some number of levels is open. They are listed only when needed, since they may be many."""
        if self.listed is not None:
            return self.listed
        numbers = {factor: int(size) for factor, size in self.sizes.items() if size.is_Integer}
        if not numbers or len(numbers) < len(self.structure.factors):
            return None
        return from_levels(self.structure, numbers, self.replicates)

    @property
    def required_layout(self) -> Layout:
        """The layout, for a result that cannot do without one."""
        if self.layout is None:
            raise SymanovaError(
                "This needs cells. Give the design counts, or a number of levels for every factor.",
                advice=[
                    Advice(give={"counts": USERS_CHOICE}, leave_out=("levels", "replicates")),
                    Advice(give={"levels": USERS_CHOICE}),
                ],
            )
        return self.layout

    @property
    def has_counts(self) -> bool:
        return self.layout is not None and self.layout.counts is not None

    @property
    def notes(self) -> tuple[Note, ...]:
        if self.listed is None:
            return self.read_notes
        return (*self.read_notes, *with_patterns(self.listed, self.listed.notes))

    @cached_property
    def notation(self) -> Notation:
        taken = [] if self.replicates is None else [self.replicates]
        if self.layout is not None:
            return Notation.of(self.layout, taken)
        # Covariates with random terms are derived for a balanced design.
        is_ragged = self.replicates is None and not (self.whole and self.whole.random)
        return Notation(self.structure, self.sizes, ragged=is_ragged, taken=taken)

    def with_column(self, names: Sequence[str]) -> Cells | None:
        """The table of counts, with a column of weights."""
        return self.reread(names) if names and self.reread else None

    def weights(self, weights: object) -> Weights | None:
        """The user's weights. With none, counts that are all the same symbol weigh the cells equally."""
        if weights is None and self.replicates is not None and not self.has_counts:
            return Weights("equal")
        return read_weights(weights, self.layout, self.with_column(weight_column(weights)))

    def _given_terms(self, term: Term, given: object) -> tuple[Term, ...]:
        structure = self.whole or self.structure
        term_names = tuple(map(structure.name, structure.terms))
        is_one_term = isinstance(given, str) and given in term_names
        names = [str(given)] if is_one_term else options.split_names(given, term_names)
        terms = tuple(structure.find(name) for name in names if name)
        if term == MEAN and any(other != MEAN for other in terms):
            raise SymanovaError(
                "Every term includes the mean, so the mean cannot be adjusted for one. Leave out 'given'.",
                advice=[Advice(leave_out=("given",))],
            )
        return terms

    def adjustment(self, term: Term, type: object, given: object) -> tuple[int | None, tuple[Term, ...]]:
        """The number of a type, by default 2, or else the terms in `given`."""
        if type is not None and given is not None:
            raise SymanovaError(
                "A type decides what a term is adjusted for. Give either 'type' or 'given'.",
                advice=[Advice(leave_out=("given",)), Advice(leave_out=("type",))],
            )
        number = None
        if given is None:
            number = options.type_number(2 if type is None else type)
        return number, self._given_terms(term, given)

    def factor_hypothesis(
        self, term: Term, type: int | None, given: tuple[Term, ...] = (), weights: object = None, in_: str | None = None
    ) -> TermNull:
        """Without any covariates: the hypothesis of a type, or else that of the reduction after the `given` terms."""
        question = ask(self.structure, self.layout, term, type=type, given=given, weights=self.weights(weights))
        null_class = MixedNull if self.structure.random else TermNull
        return null_class(
            term=self.structure.name(term),
            factors=term,
            question=question,
            notation=self.notation,
            layout=self.layout,
            response=self.formula.response,
            in_=in_,
            replicates=self.replicates,
        )

    @property
    def common_count(self) -> sp.Expr:
        """The replicates as given, or else n, or n0, n1, ... if that is the name of a number of levels."""
        if self.replicates is not None:
            return self.replicates
        symbol = sp.Symbol("n")
        suffixes = count()
        while symbol in self.sizes.values():
            symbol = sp.Symbol(f"n{next(suffixes)}")
        return symbol

    def as_balanced(self, taken: Sequence[str] = ()) -> tuple[Notation, sp.Expr] | None:
        """The notation and replicates of the design taken as balanced, or None if its counts say otherwise.

        The notation does not use the letters in `taken`.
        """
        replicates = self.common_count
        layout = self.listed
        if layout is None:
            return Notation(self.structure, self.sizes, ragged=False, taken=[replicates, *taken]), replicates
        if layout.counts is not None:
            return (self.notation, sp.Integer(layout.counts[0])) if layout.balanced else None
        if not layout.regular:
            raise SymanovaError(
                "With ragged nesting this needs numeric counts. Give counts in place of the levels, or a number of "
                "replicates.",
                advice=[
                    Advice(give={"counts": USERS_CHOICE}, leave_out=("levels", "replicates")),
                    Advice(give={"replicates": USERS_CHOICE}),
                ],
            )
        return self.notation, replicates

    def _all_hypotheses(self, type: int, notation: Notation, layout: Layout | None) -> list[TermNull]:
        questions = [ask(self.structure, layout, term, type=type) for term in self.structure.terms]
        return [term_hypothesis(question, notation, layout) for question in questions]

    def factor_expectations(self, type: int, unbalanced: bool = False) -> Expectations:
        """Expected mean squares, without any covariates. `unbalanced` gives each cell a symbolic count."""
        if unbalanced:
            return self._expected_in_symbolic_counts(type)
        if balance := self.as_balanced():
            notation, replicates = balance
            layout = None
        else:
            notation = self.notation
            replicates = None
            layout = self.layout
        hypotheses = [replace(null, replicates=replicates) for null in self._all_hypotheses(type, notation, layout)]
        # A field plan may be far past the limit of exact fractions, and is given for its skeleton.
        exactly = not (self.formula.error_terms and layout is not None and len(layout) > MOST_EXACT_CELLS)
        return expected_mean_squares(
            hypotheses, notation, layout, replicates, restricted=self.restricted, exactly=exactly, notes=self.notes
        )

    def _expected_in_symbolic_counts(self, type: int) -> Expectations:
        if self.replicates is not None or self.has_counts:
            raise SymanovaError(
                "The option 'unbalanced' gives each cell a symbolic count. Leave out the counts or replicates.",
                advice=[Advice(leave_out=("counts", "replicates"))],
            )
        hypotheses = self._all_hypotheses(type, self.notation, self.layout)
        return in_symbolic_counts(hypotheses, self.notation, self.layout, self.restricted, self.notes)

    @cached_property
    def random_rows(self) -> Expectations | None:
        """The rows of the Type II table that estimate variances. None if the cells are too many, or are not counted."""
        try:
            if self.as_balanced():
                return self.factor_expectations(2)
            layout = self.required_layout
            hypotheses = self._all_hypotheses(2, self.notation, layout)
            random = [null for null in hypotheses if null.factors in self.structure.random]
            exactly = len(layout) <= MOST_EXACT_CELLS
            return expected_mean_squares(
                random, self.notation, layout, None, restricted=self.restricted, exactly=exactly
            )
        except SymanovaError:
            return None

    @property
    def open_design(self) -> OpenDesign | None:
        """What gives the variance of a contrast from the sizes alone, if they suffice."""
        if self.listed is not None and not self.listed.regular:
            return None
        balance = self.as_balanced()
        return None if balance is None else BalancedDesign(*balance, self.restricted)

    @property
    def abbreviations(self) -> Abbreviations:
        return Abbreviations()

    def means_reader(self) -> OpenMeansReader:
        """For a plan that has an `open_design`."""
        assert self.open_design is not None
        return OpenMeansReader(self.open_design.notation, self.layout.levels if self.layout else {})

    def plain_stratum(self, null: TermNull) -> Term | None:
        """The one stratum that a term's hypothesis is about, if with equal counts it is about just that."""
        strata = self.structure.strata(null.factors, null.question.given)
        is_plain = null.question.free or null.question.weights.kind in ("equal", "counts")
        return strata[0] if is_plain and len(strata) == 1 else None


def listed_plan(formula: Formula, layout: Layout, **fields: Any) -> Plan:
    """The plan of a layout, with the nesting and the containment that its cells show."""
    layout = with_carriers(layout)
    return Plan(formula, layout.structure, listed=layout, **fields)
