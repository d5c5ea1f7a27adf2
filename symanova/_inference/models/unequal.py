"""Tests that give every cell a variance of its own."""

from functools import partial
from typing import cast

from symanova import _limits
from symanova._analysis.results import pvalue_fields
from symanova._analysis.table.result import AnovaRow, Body, Residual
from symanova._derivation.statistics.pvalues import Method, test_variable
from symanova._errors import SymanovaError
from symanova._evaluation.engine import Accuracy
from symanova._inference.models.classical import Tested, deviations
from symanova._inference.parallel import Workers, in_parallel
from symanova._inference.sample import Sample
from symanova._inference.strata import CONSERVATIVE, LIBERAL, Strata, WaldTest
from symanova._text import listed

_PRECISION = (
    "Precision weights put the unknown variances into the hypothesis. Where cells differ within the tested levels, "
    "the test can reject a true hypothesis far more often than its level says."
)


def cell_strata(sample: Sample, method: str) -> Strata:
    _limits.check(
        len(sample.layout),
        _limits.STRATA,
        "cells with variances of their own",
        "Merge levels or assume equal variances.",
    )
    sample.check_spreads()
    if sample.weights and sample.weights.kind == "precision" and method != "generalized":
        raise SymanovaError(
            f"Precision weights are for the generalized F only. Use other weights with the method '{method}'."
        )
    return Strata.of_cells(sample.n, sample.squares)


def _level_notes(sizes: dict[str, float]) -> list[str]:
    """From each row's predicted size at a nominal 5%."""
    notes = []
    if liberal := [f"{term} (about {size:.0%})" for term, size in sizes.items() if size > LIBERAL]:
        notes.append(
            "With this many small cells the generalized F is liberal: at the 5% level it rejects a true hypothesis too "
            f"often for {listed(liberal)}. The parametric bootstrap holds its level: use --method bootstrap."
        )
    if cautious := [term for term, size in sizes.items() if size < CONSERVATIVE]:
        notes.append(
            f"With cells this small the generalized F is conservative for {listed(cautious)}: at the 5% level it "
            f"rejects a true hypothesis less than {CONSERVATIVE:.1%} of the time. --method welch has more power."
        )
    return notes


def unequal(sample: Sample, hypotheses: list[Tested], method: str, accuracy: Accuracy, workers: Workers) -> Body:
    strata, squares, kind = cell_strata(sample, method), sample.squares[:, None], cast(Method, method)
    tests = {h: WaldTest(h._wald_form, strata, kind) for h in hypotheses if h.df}
    tasks = [(test, deviations(sample, h), sample.squares, accuracy) for h, test in tests.items()]
    estimates = dict(zip(tests, in_parallel(WaldTest.pvalue, tasks, workers), strict=True))

    def row(h: Tested) -> AnovaRow:
        if not h.df:
            return AnovaRow(hypothesis=h, df=0)
        test, y = tests[h], deviations(sample, h)[:, None]
        statistic, df = test.welch(y, squares) if method == "welch" else (test.wald(y, squares) / h.df, None)
        return AnovaRow(
            hypothesis=h,
            df=h.df,
            method=method,
            statistic=float(statistic[0]),
            df_numerator=float(h.df),
            df_error=None if df is None else float(df[0]),
            _derive=partial(test_variable, h.term, test.form.formula, h.df, kind),
            **pvalue_fields(estimates[h], integrated=method != "welch"),
        )

    notes = (
        _level_notes({h.term: t.predicted_size(squares) for h, t in tests.items()}) if method == "generalized" else []
    )
    if sample.weights and sample.weights.kind == "precision":
        notes.append(_PRECISION)
    return Body([row(h) for h in hypotheses], Residual(int(strata.df.sum()), None), notes)
