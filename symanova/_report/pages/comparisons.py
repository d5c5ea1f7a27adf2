"""The page of `compare`."""

from symanova._analysis.comparisons.result import Comparison, Comparisons, MarginalMean
from symanova._report.document import Document
from symanova._report.pages.citations import METHODS, methods
from symanova._report.pages.designs import page
from symanova._report.pages.numbers import freedom, pvalue, shown, with_interval
from symanova._report.pages.tests import bounds, derive_all, state_all

_ADJUSTMENTS = {
    "tukey": "by Tukey's method",
    "scheffe": "by Scheffé's method",
    "holm": "by Holm's method (Bonferroni's for intervals)",
    "dunnett": "by Dunnett's method",
    "bonferroni": "by Bonferroni's method",
    "sidak": "by Šidák's method",
    "fdr": "for the false discovery rate by Benjamini and Hochberg's method (Bonferroni's for intervals)",
}


def _estimate(of: MarginalMean | Comparison) -> list[str]:
    return [*with_interval(of.estimate, of.interval), shown(of.standard_error, 4), freedom(of.df_error)]


def _about_letters(by: str) -> str:
    if not by:
        return "Levels that share a letter were not shown to differ."
    return (
        f"Within one level of {by}, means that share a letter were not shown to differ. The letters start again in "
        f"each level of {by}, and say nothing of means in different ones."
    )


@page.register
def _comparisons(found: Comparisons, document: Document) -> None:
    document.heading(f"Comparisons of {found.term} in {found.formula}", 1)
    spreads = "equal variances" if found.variances == "equal" else f"unequal variances ({found.method})"
    if found.method == "repeated":
        spreads = "repeated measures, each contrast against its own variance"
    if found.method in ("kenward-roger", "reml"):
        spreads = f"{found.variances} residual variances, by REML ({found.method})"
    document.say(f"With {spreads}. Adjustment of the comparisons' intervals and p-values: {found.adjust}.")
    factors, ends = list(found.means[0].levels), bounds(found.level)
    means = ([*m.levels.values(), *_estimate(m), m.letters or ""] for m in found.means)
    document.table(
        [*factors, "Slope" if found.slope else "Mean", *ends, "s.e.", "df", "Group"],
        means,
        [*range(len(factors)), len(factors) + 5],
    )
    if any(m.letters for m in found.means):
        document.say(_about_letters(":".join(found.comparisons[0].by)))
    originals = (
        [*m.levels.values(), *with_interval(m.original, m.original_interval)]
        for m in found.means
        if m.original is not None
    )
    document.table([*factors, "Original scale", *ends], originals, range(len(factors)))
    rows = (
        [", ".join(c.by.values()), c.contrast, *_estimate(c), pvalue(c) or "not estimable"] for c in found.comparisons
    )
    within = ", ".join(found.comparisons[0].by) if found.comparisons else ""
    document.table([within, "Contrast", "Estimate", *ends, "s.e.", "df", "p"], rows, (0, 1))
    for name in ("ratio", "standardized"):
        others = (
            [", ".join(c.by.values()), c.contrast, *with_interval(getattr(c, name), getattr(c, f"{name}_interval"))]
            for c in found.comparisons
            if getattr(c, name) is not None
        )
        document.table([within, "Contrast", name.title(), *ends], others, (0, 1))
    document.picture(found, f"Comparisons, with {100 * found.level:g}% intervals.")
    first = found.comparisons[:12]
    which = "each comparison tests" if len(first) == len(found.comparisons) else "the first 12 comparisons test"
    state_all(document, first, f"What {which}")
    derive_all(document, first)
    document.notes(found.notes)
    way = _ADJUSTMENTS.get(found.adjust)
    adjusted = f"adjusted {way}" if way else "not adjusted for multiplicity"
    model = [] if found.method in ("classical", "repeated") else [METHODS[found.method]]
    methods(
        document,
        f"Marginal means of {found.term} in the model {found.formula} were compared; p-values were {adjusted}.",
        *model,
    )
