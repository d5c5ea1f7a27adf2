"""Error(...) gives the strata of R's aov."""

from pathlib import Path

import pandas as pd
import pytest
from field_plans import DRAWN, NAMED, drawn

import symanova as sa

AOV = pd.read_csv(Path(__file__).parents[1] / "peers" / "aov.csv", dtype={"design": str})


def own_term(table, written):
    """The factors of the row that R names so. Nesting that the data show adds parents to a term."""
    named = set(written.split(":"))
    return min((row.factors for row in table if named <= set(row.factors)), key=len)


def assert_agrees_with_aov(trial, expected):
    options = {"correction": "none"} if "(A + B)" not in trial.units else {}
    table = sa.anova(trial.formula, trial.data, strata=True, **trial.options, **options)
    by_stratum = [lines for _, lines in expected.groupby("stratum")]
    assert len(table.strata) == len(by_stratum)
    last_lines = {}
    for stratum, lines in zip(table.strata, by_stratum, strict=True):
        rows = {row.factors: row for row in stratum.rows}
        assert len(rows) + bool(stratum.residual) == len(lines)
        for line in lines.itertuples():
            row = stratum.residual if line.term == "Residuals" else rows[own_term(table, line.term)]
            assert (row.df, row.ss) == (line.df, pytest.approx(line.ss, rel=1e-7, abs=1e-9))
            if line.term != "Residuals":
                assert row.pvalue == (None if pd.isna(line.p) else pytest.approx(line.p, rel=1e-6))
                last_lines[row.factors] = line
    for factors, line in last_lines.items():
        row = table[factors]
        assert (row.df, row.pvalue) == (line.df, None if pd.isna(line.p) else pytest.approx(line.p, rel=1e-6))


@pytest.mark.parametrize("name", NAMED)
def test_a_named_design_has_the_strata_and_tests_of_aov(name):
    assert_agrees_with_aov(NAMED[name], AOV[AOV.design == name])


@pytest.mark.parametrize("seed", range(DRAWN))
def test_a_drawn_design_has_the_strata_and_tests_of_aov(seed):
    assert_agrees_with_aov(drawn(seed), AOV[AOV.design == str(seed)])
