"""Complete repeated measures: each correction, with one covariance and with one for each group."""

from functools import partial

import numpy as np
from printed import samples
from printed.adjustments import expect_family
from printed.arithmetic import assert_close
from printed.samples import Cells, basis, entries, marks, residual_maker
from printed.worksheet import Worksheet

import symanova as sa

GROUPS = 3
OCCASIONS = 4
WALKS = samples.repeated()
SPHERICAL = WALKS.assign(y=np.random.default_rng(2).normal(size=len(WALKS)))
"""Huynh and Feldt's estimate passes its bound on these."""


class Subjects:
    def __init__(self, data, variances):
        self.y = data.y.to_numpy().reshape(-1, OCCASIONS)
        self.marks = marks(data[::OCCASIONS], "G")
        self.residuals = residual_maker(self.marks) @ self.y
        self.unequal = variances == "unequal"
        self.members = list(self.marks.T.astype(bool)) if self.unequal else [np.ones(len(self.y), dtype=bool)]
        """The subjects who share each covariance."""
        self.df = [members.sum() - (1 if self.unequal else GROUPS) for members in self.members]
        parts = [self.residuals[members] for members in self.members]
        self.covariances = [part.T @ part / df for part, df in zip(parts, self.df, strict=True)]

    @property
    def group_means(self):
        """Its columns take the mean of each group."""
        return self.marks / self.marks.sum(axis=0)

    def _sheet(self, test, given):
        count = len(self.members)
        given |= {"G": count, "nu[]": entries(self.df)}
        return Worksheet(test.derivation(), given, ranges={"i": count, "j": count})

    def product_sheet(self, test, between_rows, within_rows):
        """For a hypothesis that has these rows on the groups, times these on the occasions."""
        u = basis(self.group_means @ between_rows.T)
        m = basis(within_rows.T)
        covariances = [m.T @ covariance @ m for covariance in self.covariances]
        given = {"Y": self.y, "U": u, "M": m, "q": u.shape[1], "d": m.shape[1]}
        if self.unequal:
            given |= {"S[]": entries(covariances), "U[]": entries([u[members] for members in self.members])}
        else:
            given |= {"S": covariances[0], "nu": self.df[0]}
        sheet = self._sheet(test, given)
        (contrasts,) = sheet.mentioned("has a row for each subject")
        assert_close(contrasts, self.y @ m, "The contrasts whose covariance is S", sheet.tolerance)
        return sheet

    def mixed_sheet(self, test, rows):
        """For any rows on the cells."""
        contrasts = basis(np.kron(self.group_means, np.eye(OCCASIONS)) @ rows.T)
        whole = sum(np.kron(np.diag(members), s) for members, s in zip(self.members, self.covariances, strict=True))
        by_subject = contrasts.reshape(len(self.y), OCCASIONS, -1)
        given = {
            "SS": ((contrasts.T @ self.y.ravel()) ** 2).sum(),
            "C": contrasts.T @ whole @ contrasts,
            "S[]": entries(self.covariances),
            "B[]": entries([(by_subject @ by_subject.mT)[members].sum(axis=0) for members in self.members]),
        }
        return self._sheet(test, given)


def _expect_row(sheet, row):
    if sheet.defines("epsilon"):
        corrected = sheet.value("epsilon").item() * sheet.given["d"]
        assert_close(corrected * sheet.given["q"], row.df_numerator, "The numerator df", sheet.tolerance)
        assert_close(corrected * sheet.given["nu"], row.df_error, "The denominator df", sheet.tolerance)
        # It is printed even where no correction uses it.
        squares = (sheet.given["S"] ** 2).sum()
        sheet.expect("t_2", squares)
    else:
        sheet.expect("f", row.df_numerator)
        sheet.expect("nu", row.df_error)
    sheet.expect("F", row.statistic)
    sheet.expect("p", row.pvalue)
    sheet.expect_result(row.statistic)
    return sheet


def terms(data, variances, correction):
    table = sa.anova("y ~ G*T", data, subject="S", type=3, variances=variances, correction=correction)
    subjects = Subjects(data, variances)
    for row in table:
        between = samples.equal_weight_rows(row.factors, G=GROUPS)
        within = samples.equal_weight_rows(row.factors, T=OCCASIONS)
        yield _expect_row(subjects.product_sheet(row, between, within), row)


def with_a_constant():
    hypothesis = "mean(T=1) = mean(T=2) + 1"
    row = sa.anova("y ~ G*T", WALKS, subject="S", hypothesis=hypothesis)[hypothesis]
    departures = Subjects(WALKS.assign(y=WALKS.y - (WALKS["T"] == 1)), "equal")
    yield _expect_row(departures.product_sheet(row, np.ones((1, GROUPS)), np.array([[1, -1, 0, 0]])), row)


def mixed_contrasts(variances):
    hypothesis = "mean(G=g1, T=1) = mean(G=g2, T=2) = mean(G=g2, T=4)"
    row = sa.anova("y ~ G*T", WALKS, subject="S", variances=variances, hypothesis=hypothesis)[hypothesis]
    rows = samples.contrasts(3) @ np.eye(GROUPS * OCCASIONS)[[0, 5, 7]]
    yield _expect_row(Subjects(WALKS, variances).mixed_sheet(row, rows), row)


def comparisons(variances, adjust):
    result = sa.compare("y ~ G*T", WALKS, subject="S", term="T", variances=variances, adjust=adjust)
    subjects = Subjects(WALKS, variances)
    sheets = []
    for comparison in result.comparisons:
        within = Cells(WALKS, "T").difference("T", comparison)[None]
        sheet = subjects.product_sheet(comparison, np.ones((1, GROUPS)), within)
        sheet.expect("F", comparison.statistic**2)
        if sheet.defines("t_2"):
            sheet.expect("t_2", sheet.given["S"] ** 2)
        sheets.append(sheet)
    expect_family(sheets, result)
    yield from sheets


CASES = {"a hypothesis with a constant": with_a_constant}
for variances in ("equal", "unequal"):
    for correction in ("none", "gg", "hf"):
        CASES[f"{correction}, {variances} covariances"] = partial(terms, WALKS, variances, correction)
    CASES[f"hf at its bound, {variances} covariances"] = partial(terms, SPHERICAL, variances, "hf")
    CASES[f"mixed contrasts, {variances} covariances"] = partial(mixed_contrasts, variances)
    for adjustment in ("tukey", "scheffe"):
        CASES[f"comparisons by {adjustment}, {variances} covariances"] = partial(comparisons, variances, adjustment)
