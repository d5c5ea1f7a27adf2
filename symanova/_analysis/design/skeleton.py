"""The skeleton of a design: its strata with their terms, df and variances, before there are any data.

In a balanced design each orthogonal piece of the DAG lies in the stratum of the first unit that contains it, so the
skeleton is read off in symbols. With other counts it is the analysis that `anova` would make, less the responses.
"""

from dataclasses import replace

import sympy as sp

from symanova._analysis.design.arranged import ArrangedPlan
from symanova._analysis.design.plan import Plan
from symanova._derivation.algebra.notation import Notation
from symanova._derivation.algebra.statements import Form
from symanova._derivation.algebra.symbols import variance
from symanova._derivation.hypotheses.hypothesis import ExplicitNull, Null
from symanova._derivation.hypotheses.mixed import MixedNull
from symanova._derivation.hypotheses.public import published
from symanova._derivation.layouts.strata import arranged_strata
from symanova._derivation.matrices.question import Question, Weights
from symanova._derivation.squares.coefficients import coefficient_in_strata
from symanova._derivation.squares.strata import ShownStrata, Stratum, StratumResidual, StratumRow
from symanova._design.formula import Term
from symanova._design.names import LIKE_A_BLOCK
from symanova._design.structure import MEAN, Structure, contains, meet, without
from symanova._design.units import coarsest_first, name_of_last
from symanova._errors import SymanovaError
from symanova._notes import Kind, Note
from symanova._text import listed


def skeleton_if_wanted(plan: Plan, type: int | None, *, asked: bool, useful: bool = False) -> ShownStrata:
    """One that is `useful`, as with Error(...), comes unasked where it can. With Error(...) the default type is 1."""
    if not (asked or useful or plan.formula.error_terms):
        return ShownStrata()
    try:
        return skeleton(plan, type or (1 if plan.formula.error_terms else 2))
    except SymanovaError as refusal:
        if asked:
            raise
        return ShownStrata(notes=(Note(Kind.DESIGN, f"The strata are not shown. {refusal}", about=["strata"]),))


def skeleton(plan: Plan, type: int) -> ShownStrata:
    shown = _of_factors(plan, type)
    if plan.slopes is None:
        return shown
    words = (
        "The strata are those of the factors. In each, every slope that it can estimate takes 1 df from the residual."
    )
    return shown._replace(notes=(*shown.notes, Note(Kind.MEANING, words, about=plan.slopes.covariates)))


def _of_factors(plan: Plan, type: int) -> ShownStrata:
    if isinstance(plan, ArrangedPlan):
        error_terms = [plan.structure.with_parents(term) for term in plan.formula.error_terms]
        return ShownStrata(arranged_strata(plan.design, error_terms, type, plan.formula.response))
    balance = plan.as_balanced()
    shown = _from_counts(plan, type) if balance is None else ShownStrata(_Balanced(plan, *balance, type).strata())
    notes = [*shown.notes, *_notes_on_crossing(plan)]
    if plan.restricted:
        notes.append(Note(Kind.MEANING, "The variances of the strata are those of the unrestricted model."))
    return shown._replace(notes=tuple(notes))


def _written_terms(plan: Plan) -> dict[Term, Term]:
    """Each term of the structure, with its spelling before the cells showed any nesting."""
    structure = plan.structure
    of_factors = [term for term in plan.formula.terms if contains(structure.factors, term)]
    spellings = {structure.with_parents(term): term for term in reversed(of_factors)}
    return {term: spellings.get(term, term) for term in structure.terms}


def _from_counts(plan: Plan, type: int) -> ShownStrata:
    from symanova._inference.loading.observed import without_responses
    from symanova._inference.unit_strata.published import published_strata
    from symanova._inference.unit_strata.ratios import StrataTable
    from symanova._inference.unit_strata.spaces import UnitStrata

    written = _written_terms(plan)
    formula = replace(
        plan.formula,
        variables=plan.structure.factors,
        terms=tuple(written.values()),
        random=frozenset(written[term] for term in plan.structure.random),
        error_terms=tuple(term for term in plan.formula.error_terms if term in written.values()),
    )
    observed = replace(without_responses(formula, plan.required_layout), structure=Structure.of(formula))
    strata = UnitStrata(observed, observed.mean_model(fixed=True))
    table = StrataTable(strata, type)
    shown = published_strata(table, with_data=False)
    if not plan.formula.error_terms or len(table.lines) <= len(table.plain):
        return shown
    words = (
        "The strata show the tests that anova makes of Error(...). The rows before them are those of the model with "
        "the units as random terms, which differ where a term is in several strata."
    )
    return shown._replace(notes=(Note(Kind.MEANING, words, about=["strata"]), *shown.notes))


def _notes_on_crossing(plan: Plan) -> list[Note]:
    """With data the rows show which units a treatment is applied to. Without them only the formula can."""
    structure = plan.structure
    error_terms = plan.formula.error_terms
    unplaced = without(structure.factors, structure.join(*error_terms, *structure.random))
    has_counts = plan.listed is not None and plan.listed.counts and plan.replicates is None
    if has_counts or not unplaced:
        return []
    labels = meet(sum(error_terms, ()), structure.sampled)
    is_split_plot = len(set(labels)) == 1 < len(error_terms) and LIKE_A_BLOCK.fullmatch(labels[0])
    if is_split_plot or not labels:
        return []
    words = (
        f"Error(...) does not name {listed(unplaced)}, so every unit is taken to hold all the levels. For any other "
        "plan, such as a square or a cross-over, give its rows as counts."
    )
    if plan.formula.sole_subject:
        words += f" If each {labels[-1]} has just one level throughout, nest it, as in {labels[-1]}({unplaced[-1]})."
    return [Note(Kind.DESIGN, words, about=unplaced)]


class _Balanced:
    """The skeleton when every cell has the same count. A piece is named by its factors, as in `Structure.strata`."""

    def __init__(self, plan: Plan, notation: Notation, replicates: sp.Expr, type: int) -> None:
        self.plan = plan
        self.structure = plan.structure
        self.notation = notation
        self.replicates = replicates
        self.type = type
        # The plan of a table's diagram has no factor for the single observations.
        in_plan = [term for term in plan.formula.error_terms if contains(self.structure.factors, term)]
        error_terms = [self.structure.with_parents(term) for term in in_plan]
        self.units = coarsest_first([*error_terms, *self.structure.random], contains)
        self.treatments = [term for term in self.structure.terms if term not in self.structure.random]

    def strata(self) -> tuple[Stratum, ...]:
        structure = self.structure
        strata = []
        for place, unit in enumerate(self.units):
            pieces = structure.strata(unit, (MEAN, *self.units[:place]))
            strata.append(self._stratum(structure.name(unit), unit, pieces, within_cells=sp.S.Zero))
        pieces = structure.strata(structure.factors, (MEAN, *self.units))
        within_cells = (self.replicates - 1) * self.notation.count(structure.factors)
        strata.append(self._stratum(name_of_last(map(structure.name, self.units)), (), pieces, within_cells))
        return tuple(stratum for stratum in strata if stratum.df != 0)

    def _df(self, pieces: list[Term], within_cells: sp.Expr = sp.S.Zero) -> sp.Expr:
        df = self.notation.df(pieces)
        if within_cells != 0:
            df = min(df + within_cells, sp.factor(df + within_cells), key=sp.count_ops)
        return int(df) if df.is_Integer else df

    def _stratum(self, name: str, unit: Term, pieces: list[Term], within_cells: sp.Expr) -> Stratum:
        rows = [row for term in self.treatments if (row := self._row(term, name, pieces))]
        unexplained = [piece for piece in pieces if not any(contains(term, piece) for term in self.treatments)]
        residual_df = self._df(unexplained, within_cells)
        variances = self._variances(pieces)
        parts = [value * variance(self.structure.name(term)) for term, value in variances.items()]
        return Stratum(
            term=name,
            factors=unit,
            df=self._df(pieces, within_cells),
            rows=tuple(rows),
            residual=None if residual_df == 0 else StratumResidual(residual_df),
            variances=variances,
            expression=sp.Add(variance("Residual"), *parts),
        )

    def _variances(self, pieces: list[Term]) -> dict[Term, sp.Expr]:
        """The coefficient of each random term that enters. A term of single observations is the residual."""
        notation = self.notation
        coefficient = coefficient_in_strata(notation, pieces, self.replicates, restricted=False)
        return {
            term: value
            for term in self.structure.random
            if self.replicates * notation.count(notation.other_factors(term)) != 1 and (value := coefficient(term)) != 0
        }

    def _given(self, term: Term) -> tuple[Term, ...]:
        if self.type > 1:
            return (MEAN, *(other for other in self.treatments if not contains(other, term)))
        in_sequence = sorted(self.treatments, key=len)
        return (MEAN, *in_sequence[: in_sequence.index(term)])

    def _row(self, term: Term, stratum: str, of_stratum: list[Term]) -> StratumRow | None:
        given = self._given(term)
        own = self.structure.strata(term, given)
        held = [piece for piece in own if piece in of_stratum]
        if not held:
            return None
        name = self.structure.name(term)
        question = Question(term, given, Weights("equal"))
        response = self.plan.formula.response
        null: Null = MixedNull(name, term, question, self.notation, None, response, "means", self.replicates)
        df = self._df(held)
        if held != own:
            text = f"{null.text} Only the part {listed(map(self.structure.name, held))} is tested in {stratum}."
            null = ExplicitNull(name, term, df=df, text=text, form=Form())
        return StratumRow(term=name, factors=term, df=df, efficiency=1.0, hypothesis=published(null))
