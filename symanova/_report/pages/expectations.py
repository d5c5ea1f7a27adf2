"""The page of `ems`."""

import sympy as sp

from symanova._analysis.design.squares import Workings, workings_of
from symanova._derivation.algebra.statements import Statement, equal
from symanova._derivation.algebra.symbols import labelled
from symanova._derivation.planning.estimators import biased_estimates, estimated_without
from symanova._derivation.squares.ems import MOST_SYNTHESIZED, Expectations, ExpectedMeanSquares, ExpectedSquare
from symanova._design.formula import Term
from symanova._display import inner
from symanova._report.document import Document, Inline
from symanova._report.maths.breaking import ems
from symanova._report.pages.parts.hypotheses import explain_sizes
from symanova._report.pages.parts.legend import write_symbols
from symanova._report.pages.parts.squares import combination, write_expected_squares
from symanova._report.pages.parts.strata import write_strata
from symanova._report.pages.registry import page

_WIDEST_DENOMINATOR = 20
"""In ems, which is about half a line. A table cannot break a formula, so a wider one is written out below it."""


def _is_in_estimates(expectations: Expectations, square: ExpectedSquare) -> bool:
    """In symbolic counts the multiples of many mean squares would fill pages, and those of the estimates are short."""
    return bool(expectations.values) and len(square.variances) > MOST_SYNTHESIZED


def _denominator(expectations: Expectations, square: ExpectedSquare) -> sp.Expr | None:
    multiples = expectations.against(square.factors)
    if multiples is None:
        return None
    if _is_in_estimates(expectations, square):
        return estimated_without(expectations, square.factors)
    return combination({expectations.name(term): multiple for term, multiple in multiples.items()})


def _write_table(document: Document, expectations: Expectations) -> None:
    rows: list[list[Inline]] = []
    below: list[Statement] = []
    estimated: set[Term] = set()
    for square in expectations.rows:
        kind = "random" if square.factors in expectations.structure.random else "fixed"
        denominator = _denominator(expectations, square)
        if denominator is not None and _is_in_estimates(expectations, square):
            estimated.update(expectations.against(square.factors) or ())
        if denominator is not None and ems(document.math(denominator)) > _WIDEST_DENOMINATOR:
            below.append(equal(labelled("Den", square.term), denominator))
            denominator = below[-1].sides[0]
        against = "" if denominator is None else document.math(denominator)
        rows.append([square.term, kind, document.math(square.df), against])
    rows.append(["Residual", "random", document.math(expectations.residual_df), ""])
    document.table(["Term", "Kind", "df", "Test against"], rows, word_columns=(0, 1, 2, 3))
    if below:
        document.say("The longer denominators are")
        document.display(below)
    if estimated:
        document.steps([biased_estimates(expectations, estimated)])
    if below or estimated:
        document.say("The expectations are")


@page.register
def _expected_mean_squares(table: ExpectedMeanSquares, document: Document) -> None:
    expectations = inner(table)
    workings = workings_of(table)
    if workings is None and expectations.hypotheses:  # The rows of an analysis in strata have no formulas in indices.
        workings = Workings((), expectations.hypotheses[0].notation, None)
    if workings:
        letter = workings.notation.spare("kuvC")
        document.math.renamed = {name.name: letter + name.name.removeprefix("k") for name in expectations.values}
    document.heading("Expected mean squares", 1)
    _write_table(document, expectations)
    write_expected_squares(document, table, spell_out_q=bool(expectations.hypotheses))
    if workings:
        explain_sizes(document, workings.notation)
        for derivation in workings.derivations:
            document.derivation(derivation)
    write_strata(document, table.strata)
    notes: list[str] = list(table.notes)
    for variable in table.test_variables:
        document.derivation(variable)
        notes += variable.notes
    if workings:
        write_symbols(document, workings.notation, workings.replicates)
    document.notes(list(dict.fromkeys(notes)))
