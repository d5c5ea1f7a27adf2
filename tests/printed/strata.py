"""Tests in the strata of Error(...), from projectors on all the observations."""

from functools import partial

import numpy as np
from printed import samples
from printed.samples import Cells, columns, hat, rank, residual_maker
from printed.worksheet import Worksheet

import symanova as sa

SPLIT_PLOT = samples.with_effects(samples.crossed(A=3, B=3, C=5, counts=(1, 1)), AC=1)
FORMULA = "y ~ A*B + Error(C/A)"


def _expect_test(sheet, row):
    assert sheet.value("r") == row.df
    sheet.expect("nu", row.df_error)
    sheet.expect("F", row.statistic)
    sheet.expect("p", row.pvalue)
    sheet.expect_result(row.statistic)
    return sheet


def _part_in(stratum, matrix):
    """The projector on the part of some columns that is in a stratum."""
    left, lengths, _ = np.linalg.svd(stratum @ matrix, full_matrices=False)
    return left[:, lengths > 1e-8] @ left[:, lengths > 1e-8].T


def in_a_stratum(type):
    """With a lost plot. The interaction's hypothesis is the same whether it is fitted last or stated."""
    data = SPLIT_PLOT.drop(index=4)
    plots = hat(columns(data, "AC"))
    within = np.eye(len(data)) - plots
    tested = {"A:B": (within, ["A", "B"], "AB")}
    if type == 1:
        tested |= {"A": (plots - hat(columns(data, "C")), [], "A"), "B": (within, ["A"], "B")}
    table = sa.anova(FORMULA, data, type=type)
    for term, (stratum, earlier, own) in tested.items():
        given = {
            "y": data.y.to_numpy(),
            "S": stratum,
            "H": _part_in(stratum, columns(data, "AB")),
            "H_0": _part_in(stratum, columns(data, *earlier)),
            "H_1": _part_in(stratum, columns(data, *earlier, own)),
        }
        sheet = Worksheet(table[term].derivation(), given)
        sheet.expect("SS", table[term].ss)
        yield _expect_test(sheet, table[term])


def from_several_strata():
    """The levels of A at one level of B differ by effects of whole plots and of subplots."""
    data = SPLIT_PLOT
    hypothesis = "mean(A=a1, B=b1) = mean(A=a2, B=b1) = mean(A=a3, B=b1)"
    row = sa.anova(FORMULA, data, hypothesis=hypothesis)[hypothesis]
    cells = Cells(data, "AB")
    weights = (cells.marks / cells.n)[:, [0, 3]] - (cells.marks / cells.n)[:, [6]]
    plots = hat(columns(data, "AC"))
    residuals = [plots - hat(columns(data, "A", "C")), residual_maker(columns(data, "AC", "AB"))]
    parts = [
        weights.T @ stratum @ weights * (data.y @ residual @ data.y) / rank(residual)
        for stratum, residual in zip([plots, np.eye(len(data)) - plots], residuals, strict=True)
    ]
    given = {
        "c_hat": weights.T @ data.y.to_numpy(),
        "K": 2,
        "C[]": lambda k: parts[k - 1],
        "nu[]": lambda k: rank(residuals[k - 1]),
    }
    yield _expect_test(Worksheet(row.derivation(), given, ranges={"k": 2}), row)


CASES = {
    "fitted in a stratum": partial(in_a_stratum, 1),
    "stated in a stratum": partial(in_a_stratum, 3),
    "from several strata": from_several_strata,
}
