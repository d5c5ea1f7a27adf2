"""The steps that any error model's test of a contrast may end with: its side, and its adjustment for a family."""

import numpy as np
from printed.arithmetic import assert_close, chi_squares, mean, normals
from scipy import stats


def one_sided(sheet, gap):
    """The p-value that the caption chooses, where the estimate is `gap` above the value tested."""
    towards, away = sheet.mentioned("The test is one-sided")
    assert sheet.says("is above") != sheet.says("is below")
    return towards if (gap > 0) == sheet.says("is above") else away


def expect_scheffe(sheet, test, family_df):
    sheet.expect("s", family_df)
    sheet.expect("r", test.df)
    sheet.expect("p_adj", test.pvalue)


def expect_tukey(sheet, comparison):
    (df,) = sheet.mentioned("Tukey's method")
    (chi_square,) = chi_squares([df.item()])
    sheet.where({"U_nu": chi_square}).expect("p_adj", comparison.pvalue)


def _stepwise(pvalues, size, holm):
    """As the captions put it in words."""
    order = np.argsort(pvalues)
    ranks = np.arange(1, len(pvalues) + 1)
    if holm:
        products = np.maximum.accumulate(pvalues[order] * (size - ranks + 1))
    else:
        products = np.minimum.accumulate((pvalues[order] * size / ranks)[::-1])[::-1]
    return np.minimum(products, 1)[np.argsort(order)]


def _dunnett(pvalue, df, covariance, two_sided):
    scale = np.sqrt(np.diag(covariance))
    (chi_square,) = chi_squares([df])
    statistics = (
        np.linalg.cholesky(covariance / np.outer(scale, scale)) @ normals(len(scale)) / np.sqrt(chi_square / df)
    )
    extreme = (np.abs(statistics) if two_sided else statistics).max(axis=-2, keepdims=True)
    return mean(extreme > stats.t.isf(pvalue / 2 if two_sided else pvalue, df))


def _expect_in_words(sheets, result, pvalues, covariance):
    pvalues = np.array([pvalue.item() for pvalue in pvalues])
    method = {"holm": "Holm's method", "fdr": "Benjamini and Hochberg's", "dunnett": "Dunnett's method"}[result.adjust]
    for place, (sheet, comparison) in enumerate(zip(sheets, result.comparisons, strict=True)):
        (size,) = sheet.mentioned(method)
        assert size.item() == len(sheets)
        if result.adjust == "dunnett":
            two_sided = result.alternative == "two-sided"
            adjusted = _dunnett(pvalues[place], comparison.df_error, covariance, two_sided)
        else:
            adjusted = _stepwise(pvalues, size.item(), holm=result.adjust == "holm")[place]
        assert_close(adjusted, comparison.pvalue, method, sheet.tolerance, comparison.pvalue_error)


def expect_family(sheets, result, covariance=None):
    """From each sheet's p to the p-value that `compare` reports, for one family whose tests have df.

    `covariance` is that of the estimates, which only Dunnett's method needs.
    """
    pvalues = []
    for sheet, comparison in zip(sheets, result.comparisons, strict=True):
        sheet.expect("p", 2 * stats.t.sf(abs(comparison.statistic), comparison.df_error))
        sided = result.alternative != "two-sided"
        pvalues.append(one_sided(sheet, comparison.estimate) if sided else sheet.value("p"))
    if result.adjust in ("holm", "fdr", "dunnett"):
        _expect_in_words(sheets, result, pvalues, covariance)
        return
    for sheet, comparison, pvalue in zip(sheets, result.comparisons, pvalues, strict=True):
        if result.adjust == "tukey":
            expect_tukey(sheet, comparison)
        elif result.adjust == "scheffe":
            expect_scheffe(sheet, comparison, len(result.means) - 1)
        elif result.adjust == "none":
            assert_close(pvalue, comparison.pvalue, "The p-value", sheet.tolerance)
        else:
            sheet.where({"p": pvalue}).expect("p_adj", comparison.pvalue)
