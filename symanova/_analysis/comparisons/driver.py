"""The step after a table: marginal means, and comparisons between them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from symanova import _limits
from symanova import _options as options
from symanova._analysis.comparisons import scales
from symanova._analysis.comparisons.adjusting import letters
from symanova._analysis.comparisons.asking import Contrast, Families, chosen_factors
from symanova._analysis.comparisons.judging import Judge
from symanova._analysis.comparisons.result import Comparison, Comparisons, MarginalMean
from symanova._analysis.results import accuracy_notes
from symanova._data.values import Reading
from symanova._design.layout import Cell
from symanova._design.structure import without
from symanova._errors import SymanovaError
from symanova._inference.choice import Assumptions, accuracy_of, choose
from symanova._inference.diagnostics.checks import row_notes
from symanova._inference.loading.load import Roles, load
from symanova._inference.loading.subjects import Repeats
from symanova._inference.means.model import CellMeanModel
from symanova._options import Seed
from symanova._text import Names, listed, quoted, suggestion

_DIFFERENCES = ("pairwise", "control")


def _adjustment(adjust: str | None, contrasts: Sequence[Contrast], method: str | None, alternative: str) -> str:
    differences = all(contrast in _DIFFERENCES for contrast in contrasts)
    options.one_of(
        "adjust", adjust, (None, "tukey", "scheffe", "dunnett", "holm", "bonferroni", "sidak", "fdr", "none")
    )
    one_sided = options.one_of("alternative", alternative, ("two-sided", "greater", "less")) != "two-sided"
    if one_sided and adjust in ("tukey", "scheffe"):
        raise SymanovaError(f"The adjustment '{adjust}' is two-sided. Use 'dunnett' or 'holm'.")
    if adjust == "tukey" and not differences:
        raise SymanovaError("Tukey's adjustment covers differences of two means only. Use 'scheffe' or 'holm'.")
    if adjust in ("tukey", "scheffe") and method == "bootstrap":
        raise SymanovaError("The bootstrap has no range or Scheffe test. Use 'dunnett', 'holm' or 'none'.")
    return adjust or ("tukey" if contrasts == ["pairwise"] and method != "bootstrap" and not one_sided else "holm")


def _check_slope(mean_model: CellMeanModel, slope: str | None, standardized: bool) -> None:
    if slope is None:
        return
    if slope not in mean_model.covariates:
        raise SymanovaError(
            f"{quoted(slope)} is not a covariate. {suggestion(str(slope), mean_model.covariates, 'covariates')}"
        )
    own = set(mean_model.formula.sources([slope]))
    if others := [x for x in mean_model.covariates if x != slope and own & set(mean_model.formula.sources([x]))]:
        raise SymanovaError(
            f"The slope on {slope} is not one number, because of {listed(others)}. Compare means with 'at' instead."
        )
    if standardized:
        raise SymanovaError("Only differences of means are standardized. Leave out 'slope' or 'standardized'.")


def _lettered(
    means: Mapping[Cell, MarginalMean], pairs: Sequence[tuple[tuple[Cell, Cell], float | None]], alpha: float
) -> dict[Cell, MarginalMean]:
    estimates = {labels: value for pair, _ in pairs for labels in pair if (value := means[labels].estimate) is not None}
    if any(p is None and set(pair) <= estimates.keys() for pair, p in pairs):
        return {}
    found = letters(estimates, [pair for pair, p in pairs if p is not None and p < alpha])
    return {labels: replace(means[labels], letters=own) for labels, own in found.items()}


@options.known_options
def compare(
    formula: str,
    data: Any,
    *,
    term: Names = (),
    by: Names = (),
    contrast: Any = (),
    control: Any = None,
    adjust: str | None = None,
    level: float = 0.95,
    alternative: str = "two-sided",
    slope: str | None = None,
    standardized: bool = False,
    type: int | None = None,
    variances: str | None = None,
    variance_by: Names = (),
    method: str | None = None,
    weights: Any = None,
    random: Names = (),
    restricted: bool = False,
    covariates: Names = (),
    at: Any = None,
    subject: Names | None = None,
    within: Names = (),
    wide: bool = False,
    columns: Any = (),
    independent: bool = False,
    correction: str | None = None,
    covariance: str | None = None,
    drop_incomplete: bool = False,
    sizes: str = "fixed",
    summary: bool = False,
    ddof: int = 1,
    tol: float = 1e-4,
    rng: Seed = 0,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    missing: Names | None = None,
    fill_down: Names = (),
    order: Any = None,
    keep_rows: bool = False,
) -> Comparisons:
    """Marginal means of a term's levels, and comparisons with simultaneous intervals and adjusted p-values.

    Args:
        term: The factor, or factors such as 'A:B', whose levels are compared.
        by: Factors within whose levels to compare. Each level is a family of its own.
        contrast: 'pairwise' (the default), 'control', 'trend', or your own: text such as 'mean(A=c) - mean(A=a)/2',
            or a dict of weights by level. A list gives several.
        control: The level that the others are set against. By default the first.
        adjust: 'tukey' (the default for all pairs), 'holm' (the default otherwise), 'dunnett', 'scheffe',
            'bonferroni', 'sidak', 'fdr' or 'none'.
        alternative: 'two-sided', 'greater' or 'less'.
        slope: A covariate, whose slopes are then compared in place of the means.
        standardized: Whether to give each difference in standard deviations too.
        at: The covariate values at which means are taken. By default their means.

    Other options are as for `anova`.

    >>> import symanova as sa
    >>> found = sa.compare("conformity ~ partner.status*fcategory", sa.example("moore"), term="partner.status")
    >>> round(found.comparisons[0].estimate, 2)
    4.92
    """
    assumed, level = (
        Assumptions.of(variances, sizes, method, restricted, variance_by).within_subjects(correction, covariance),
        options.number("level", level, 0.2, 1),
    )
    contrasts = [contrast] if isinstance(contrast, Mapping) else options.several(contrast)
    contrasts += ["control"] if control is not None and "control" not in contrasts else []
    contrasts = contrasts or ["control" if adjust == "dunnett" else "pairwise"]
    adjust, reading = (
        _adjustment(adjust, contrasts, assumed.method, alternative),
        Reading(sheet, encoding, decimal, missing, fill_down, order, keep_rows),
    )
    roles = Roles(
        random,
        covariates,
        weights,
        at,
        variance_by,
        Repeats(subject, within, wide, columns, drop_incomplete, independent),
    )
    observed = load(formula, data, reading, roles, summary=summary, ddof=ddof)
    model = choose(observed, assumed, accuracy_of(tol, rng), type=None)
    mean_model = model.mean_model
    stated = [c for c in contrasts if isinstance(c, str) and c not in (*_DIFFERENCES, "trend")]
    inner, outer = chosen_factors(
        mean_model, observed.structure.sampled, term, by, stated if stated == contrasts else []
    )
    _check_slope(mean_model, slope, standardized)
    families, judge = Families(observed, mean_model, inner, outer, slope), Judge(model, level, alternative, slope)
    values = ", ".join(f"{name} = {value:.6g}" for name, value in mean_model.adjusted_to.items())
    notes = [f"Means are adjusted to {values}."] if values and not slope else []
    _limits.check(len(families.means), _limits.COMPARISONS, "means", "Compare a term with fewer levels.")
    response = None if slope else observed.transformed
    rows: list[Comparison] = []
    means = {labels: judge.marginal(families.scope, labels, mean) for labels, mean in families.means.items()}
    for place, asked, size in families.each(contrasts, control):
        found = list(zip(asked, judge.family(families.term, place, asked, size, adjust), strict=True))
        rows += [scales.with_ratio(row, response) if response and one.pair else row for one, row in found]
        if "pairwise" in contrasts and alternative == "two-sided":
            means |= _lettered(means, [(one.pair, row.pvalue) for one, row in found if one.pair], 1 - level)
    if response:
        means = dict(zip(means, scales.with_originals(list(means.values()), response), strict=True))
        notes += scales.original_scale_notes(response, mean_model.formula.response or "")
    if standardized:
        sd, df = scales.common_spread(observed, assumed.variances == "unequal")
        rows = [scales.standardized(row, sd, df, level, alternative) for row in rows]
        notes.append(
            f"Standardized differences are in units of {sd:.4g}, the SD of an observation, on {df:.3g} df. Their "
            f"intervals are not adjusted."
        )
    structure = mean_model.layout.structure
    notes += [*families.notes, *model.fit_notes()]
    if others := without(structure.factors, families.scope):
        how = (
            "equally" if mean_model.weights is None or mean_model.weights.kind == "equal" else "with the chosen weights"
        )
        notes.append(f"Means are averaged {how} over the levels of {listed(others)}.")
    if type is not None:
        notes.append(
            f"Marginal means are the same for every type, so type {options.type_number(type)} changes nothing."
        )
    one_variance = assumed.variances == "equal" and not observed.mixed and not observed.visits
    notes += row_notes(observed, mean_model, one_variance)
    every = dict.fromkeys(
        [*mean_model.notes, *notes, *judge.notes[:40], *accuracy_notes(rows), *observed.sphericity_notes()]
    )
    settings = assumed.variances, model.method, adjust, level
    return Comparisons(
        formula, ":".join(families.term), *settings, (*means.values(),), tuple(rows), tuple(every), alternative, slope
    )
