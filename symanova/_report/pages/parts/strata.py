"""A design stratum by stratum: the table or its skeleton, the variances, and what each test tests."""

from collections import Counter
from collections.abc import Sequence

import sympy as sp

from symanova._derivation.algebra.statements import equal
from symanova._derivation.algebra.symbols import labelled
from symanova._derivation.squares.strata import Stratum, StratumRow
from symanova._display import inner
from symanova._report.document import Document, Inline
from symanova._report.pages.parts.hypotheses import state
from symanova._report.pages.parts.numbers import probability, significant, sum_of_squares, three_decimals

_HEADER = ["Stratum", "Term", "df", "Sum of squares", "Mean square", "F", "p", "Efficiency"]


def _squares(ss: float | None, df: int, noise: float) -> list[str]:
    if ss is None:
        return ["", ""]
    shown = 0.0 if ss <= noise else ss
    return [sum_of_squares(shown), sum_of_squares(shown / df)]


def _term_cells(document: Document, row: StratumRow, noise: float) -> list[Inline]:
    statistic = 0.0 if row.statistic and row.ss is not None and row.ss <= noise else row.statistic
    is_formula = isinstance(row.efficiency, sp.Expr)
    efficiency = document.math(row.efficiency) if is_formula else three_decimals(row.efficiency)
    tests = [significant(statistic), probability(row.pvalue), efficiency]
    return [row.term, document.math(row.df), *_squares(row.ss, row.df, noise), *tests]


def write_strata(document: Document, strata: Sequence[Stratum] | None, noise: float = 0.0) -> None:
    """A sum of squares up to `noise` is shown as 0."""
    if not strata:
        return
    document.heading("Strata")
    rows: list[list[Inline]] = []
    for stratum in strata:
        lines = [_term_cells(document, row, noise) for row in stratum.rows]
        if residual := stratum.residual:
            lines.append(
                ["Residual", document.math(residual.df), *_squares(residual.ss, residual.df, noise), "", "", ""]
            )
        rows += [[stratum.term if place == 0 else "", *line] for place, line in enumerate(lines)]
    document.table(_HEADER, rows, word_columns=(0, 1))
    document.say(
        "A term is tested against the residual of its stratum. Each of its contrasts has some share of its "
        "information there, and its efficiency is the harmonic mean of the shares that are not 0. "
        "The variance of each stratum, as a mean over its df, is"
    )
    document.display(equal(labelled("xi", stratum.term), stratum.expression) for stratum in strata)


def state_divided_terms(document: Document, strata: Sequence[Stratum] | None) -> None:
    """For each term that is in several strata, what its test in each of them tests."""
    places = [(row, stratum) for stratum in strata or () for row in stratum.rows]
    strata_of_term = Counter(row.term for row, _ in places)
    divided = [term for term, count in strata_of_term.items() if count > 1]
    if divided:
        document.heading("What a term's test in each stratum tests")
    for term in divided:
        for row, stratum in places:
            if row.term == term:
                state(document, inner(row.hypothesis), lead=f"{term} in {stratum.term}")
