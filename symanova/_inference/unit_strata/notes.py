"""What is said of an analysis in strata."""

from collections.abc import Sequence

from symanova._inference.unit_strata.ratios import Line, StrataTable
from symanova._inference.unit_strata.spaces import StratumSpace, UnitStrata
from symanova._inference.unit_strata.squares import coefficients_of_residual
from symanova._notes import Advice, Kind, Note
from symanova._text import counted, listed

_WHOLE_SHARE = 1 - 1e-9
"""A stratum that has this share of the information on a contrast has it all, but for rounding."""
_TOLERATED_EXCESS = 0.25
"""As a share of the residual's largest coefficient. Lost plots move a coefficient by a few percent, and a variance
that crosses the stratum moves it by about the whole."""
_MOST_TERMS_APART = 3
"""So many terms that are in several strata get a note each. More share one."""


def _by_reml() -> list[Advice]:
    return [Advice(give={"method": "kenward-roger"})]


def on_rows(table: StrataTable, lines: Sequence[Line]) -> list[Note]:
    """`lines` are those that became the rows of the table."""
    notes = _on_terms_in_several_strata(table, lines)
    for stratum in table.strata.shown:
        held = [line for line in lines if line.share.stratum is stratum]
        if held and not table.has_error(stratum):
            notes.append(_no_error_note(stratum, [line.plain.term for line in held]))
        elif held:
            notes += _on_exactness(table, stratum, held)
    return notes


def on_every_stratum(table: StrataTable) -> list[Note]:
    """For the table stratum by stratum, or for its skeleton."""
    with_tests = [stratum for stratum in table.strata.shown if stratum.residual_df and table.lines_in(stratum)]
    notes = [note for stratum in with_tests for note in _on_exactness(table, stratum, table.lines_in(stratum))]
    lost = [plain.term for plain in table.plain if table.is_stated and plain.df and not table.lines_of(plain)]
    if lost:
        words = f"No stratum alone can estimate any of the hypothesis of {listed(lost)}, so none lists it."
        notes.append(Note(Kind.MEANING, words, about=lost))
    return notes


def _on_terms_in_several_strata(table: StrataTable, lines: Sequence[Line]) -> list[Note]:
    divided = [line for line in lines if len(table.lines_of(line.plain)) > 1]
    way_out = "--strata shows each test and what it tests, and --method kenward-roger combines them by REML."
    if len(divided) > _MOST_TERMS_APART:
        terms = [line.plain.term for line in divided]
        words = f"{listed(terms)} are each in several strata, and each row is the test in the last. {way_out}"
        return [Note(Kind.METHOD, words, about=terms, advice=_by_reml())]
    notes = []
    for line in divided:
        places = listed(map(_place, table.lines_of(line.plain)))
        words = f"{line.plain.term} is in several strata: {places}. Its row is the test in {line.share.stratum.name}."
        notes.append(Note(Kind.METHOD, f"{words} {way_out}", about=[line.plain.term], advice=_by_reml()))
    return notes


def _place(line: Line) -> str:
    share = line.share
    efficiency = "" if share.efficiency is None else f", efficiency {share.efficiency:.3g}"
    return f"{share.stratum.name} ({share.df} df{efficiency})"


def _no_error_note(stratum: StratumSpace, terms: Sequence[str]) -> Note:
    if stratum.residual_df:
        cause = f"The response does not vary about the fit in the stratum {stratum.name}"
    else:
        cause = f"The terms in the stratum {stratum.name} take all its {counted(stratum.df, 'df', 'df')}"
    words = f"{cause}, so it has no residual, and there is no F for {listed(terms)}."
    return Note(Kind.NO_TEST, words, about=terms)


def _on_exactness(table: StrataTable, stratum: StratumSpace, lines: Sequence[Line]) -> list[Note]:
    """A variance may enter a term's mean square far more than the residual's, and its F is then no test at all."""
    if table.is_exact(stratum):
        return []
    of_residual = coefficients_of_residual(stratum)
    tolerated = _TOLERATED_EXCESS * max([1, *of_residual.values()])
    notes = []
    for line in lines:
        inflating = [
            unit.name
            for unit in table.strata.random_units
            if line.variances.get(unit.term, 0) - of_residual.get(unit.term, 0) > tolerated
        ]
        if inflating:
            words = (
                f"the variance of {listed(inflating)} enters the mean square of {line.plain.term} in the stratum "
                f"{stratum.name} far more than it enters the residual there. So that F, which is R's, rejects too "
                "often unless that variance is 0. In anova, --method kenward-roger allows for it."
            )
            notes.append(Note(Kind.DOUBT, words, about=[line.plain.term], advice=_by_reml(), warning=True))
    return notes or [_inexact_note(stratum)]


def _inexact_note(stratum: StratumSpace) -> Note:
    words = (
        f"The units differ in size or cross unevenly, so the contrasts in the stratum {stratum.name} differ in "
        "variance, and its F tests are approximate. In anova, --method kenward-roger allows for that."
    )
    return Note(Kind.DOUBT, words, about=[stratum.name], advice=_by_reml())


def combined_note(term: str) -> Note:
    words = f"{term} is estimated from several strata, as compare would estimate it, so its df are approximate."
    return Note(Kind.METHOD, words, about=[term])


def no_variance_note(term: str) -> Note:
    words = f"There is no p-value for {term}: the strata that estimate it give no estimate of its variance."
    return Note(Kind.NO_TEST, words, about=[term])


def no_denominator_note(unit: str) -> Note:
    words = f"There is no F for {unit}: no combination of the other mean squares gives it a positive denominator."
    return Note(Kind.NO_TEST, words, about=[unit])


def on_estimates(strata: UnitStrata) -> list[Note]:
    """If some contrast has information in more than one stratum."""
    if all((stratum.lengths**2 > _WHOLE_SHARE).all() for stratum in strata.shown):
        return []
    words = (
        "Some contrasts have information in several strata, and each is estimated from the last that holds it. "
        "--method kenward-roger recovers the rest by REML."
    )
    return [Note(Kind.METHOD, words, advice=_by_reml())]
