"""The page of `compare`."""

from collections.abc import Sequence
from statistics import fmean

from symanova._analysis.comparisons.result import Comparison, Comparisons, DifferenceError, MarginalMean
from symanova._inference.choosing.catalogue import method_named
from symanova._report.document import Document
from symanova._report.pages.parts.citations import write_methods
from symanova._report.pages.parts.numbers import (
    degrees_of_freedom,
    interval_header,
    percent,
    pvalue,
    significant,
    with_interval,
)
from symanova._report.pages.parts.tests import derive_all, state_all
from symanova._report.pages.registry import page
from symanova._text import capitalized, listed

_MOST_STATED = 12
"""The hypotheses of a family are all alike, and it may have thousands. A dozen show the pattern."""

_MOST_ERRORS = 8
"""A split-split plot or a partly confounded factorial has a few. An alpha design can have one for each pair."""
_ADJUSTMENTS = {
    "tukey": "by Tukey's method",
    "scheffe": "by Scheffé's method",
    "holm": "by Holm's method (Bonferroni's for intervals)",
    "dunnett": "by Dunnett's method",
    "bonferroni": "by Bonferroni's method",
    "sidak": "by Šidák's method",
    "fdr": "for the false discovery rate by Benjamini and Hochberg's method (Bonferroni's for intervals)",
}


@page.register
def _comparisons(result: Comparisons, document: Document) -> None:
    document.heading(f"Comparisons of {result.term} in {result.formula}", 1)
    document.say(
        f"With {_assumptions(result)}. Adjustment of the comparisons' intervals and p-values: {result.adjust}."
    )
    _write_means(document, result)
    _write_standard_errors(document, result)
    _write_differences(document, result)
    document.picture(result, f"Comparisons, with {percent(result.level)} intervals.")

    stated = result.comparisons[:_MOST_STATED]
    if len(result.comparisons) > _MOST_STATED:
        state_all(document, stated, f"What the first {_MOST_STATED} comparisons test")
    else:
        state_all(document, stated, "What each comparison tests")
    derive_all(document, stated)
    document.notes(result.notes)
    write_methods(document, *_method_sentences(result))


def _assumptions(result: Comparisons) -> str:
    if result.method in ("kenward-roger", "reml"):
        return f"{result.variances} residual variances, by REML ({result.method})"
    if result.method == "repeated":
        return "repeated measures, each contrast against its own variance"
    if result.variances == "equal":
        return "equal variances"
    return f"unequal variances ({result.method})"


def _estimate_cells(row: MarginalMean | Comparison) -> list[str]:
    """The estimate, the ends of its interval, its standard error and its df."""
    return [
        *with_interval(row.estimate, row.interval),
        significant(row.standard_error),
        degrees_of_freedom(row.df_error),
    ]


def _about_letters(by: str) -> str:
    if not by:
        return "Levels that share a letter were not shown to differ."
    return (
        f"Within one level of {by}, means that share a letter were not shown to differ. The letters start again in "
        f"each level of {by}, and say nothing of means in different ones."
    )


def _write_means(document: Document, result: Comparisons) -> None:
    factors = list(result.means[0].levels)
    factor_columns = range(len(factors))
    ends = interval_header(result.level)

    header = [*factors, "Slope" if result.slope else "Mean", *ends, "s.e.", "df", "Group"]
    rows = [[*mean.levels.values(), *_estimate_cells(mean), mean.letters or ""] for mean in result.means]
    document.table(header, rows, word_columns=[*factor_columns, len(header) - 1])
    if any(mean.letters for mean in result.means):
        document.say(_about_letters(":".join(result.comparisons[0].by)))

    originals = [
        [*mean.levels.values(), *with_interval(mean.original, mean.original_interval)]
        for mean in result.means
        if mean.original is not None
    ]
    document.table([*factors, "Original scale", *ends], originals, word_columns=factor_columns)


def _which_pairs(error: DifferenceError, errors: Sequence[DifferenceError]) -> str:
    if len(errors) == 1:
        return "All"
    # What holds for every pair tells none apart.
    same = [factor for factor in error.same if not all(factor in other.same for other in errors)]
    different = [factor for factor in error.different if any(factor in other.same for other in errors)]
    parts = [f"{how} {listed(factors)}" for how, factors in (("same", same), ("different", different)) if factors]
    return capitalized(", ".join(parts)) or f"Such as {error.example}"


def _error_row(label: str, error: DifferenceError) -> list[str]:
    numbers = [significant(error.standard_error), degrees_of_freedom(error.df_error), significant(error.lsd)]
    return [label, f"{error.comparisons:,}", *numbers, listed(error.mean_squares)]


def _write_standard_errors(document: Document, result: Comparisons) -> None:
    errors = result.standard_errors
    if len(errors) <= _MOST_ERRORS:
        rows = [_error_row(_which_pairs(error, errors), error) for error in errors]
    else:
        counts = [error.comparisons for error in errors]
        mean_error = fmean((error.standard_error for error in errors), counts)
        mean_lsd = fmean((error.lsd for error in errors), counts)
        of_all = ["Mean", f"{sum(counts):,}", significant(mean_error), "", significant(mean_lsd), ""]
        rows = [_error_row("Smallest s.e.", errors[0]), of_all, _error_row("Largest s.e.", errors[-1])]
    header = ["Pairs", "Number", "s.e. of difference", "df", f"LSD {percent(1 - result.level)}", "From"]
    document.table(header, rows, word_columns=(0, len(header) - 1))
    if rows:
        document.say("Least significant differences (LSD) are for one planned comparison, with no adjustment.")


def _write_differences(document: Document, result: Comparisons) -> None:
    """With a table of ratios and one of standardized differences, where there are any."""
    differences = []
    ratios = []
    standardized = []
    for comparison in result.comparisons:
        names = [", ".join(comparison.by.values()), comparison.contrast]
        differences.append([*names, *_estimate_cells(comparison), pvalue(comparison) or "not estimable"])
        if comparison.ratio is not None:
            ratios.append([*names, *with_interval(comparison.ratio, comparison.ratio_interval)])
        if comparison.standardized is not None:
            standardized.append([*names, *with_interval(comparison.standardized, comparison.standardized_interval)])

    by = ", ".join(result.comparisons[0].by) if result.comparisons else ""
    ends = interval_header(result.level)
    document.table([by, "Contrast", "Estimate", *ends, "s.e.", "df", "p"], differences, word_columns=(0, 1))
    document.table([by, "Contrast", "Ratio", *ends], ratios, word_columns=(0, 1))
    document.table([by, "Contrast", "Standardized", *ends], standardized, word_columns=(0, 1))


def _method_sentences(result: Comparisons) -> list[str]:
    if result.adjust in _ADJUSTMENTS:
        adjusted = f"adjusted {_ADJUSTMENTS[result.adjust]}"
    else:
        adjusted = "not adjusted for multiplicity"
    sentences = [
        f"Marginal means of {result.term} in the model {result.formula} were compared; p-values were {adjusted}."
    ]
    if result.method not in ("classical", "repeated"):
        sentences.append(method_named(result.method).sentence)
    return sentences
