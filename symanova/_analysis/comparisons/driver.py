"""The step after a table: marginal means, and comparisons between them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from symanova import _limits
from symanova import _options as options
from symanova._analysis.comparisons import scales
from symanova._analysis.comparisons.adjusting import letters
from symanova._analysis.comparisons.asking import Contrast, Families, chosen_factors
from symanova._analysis.comparisons.errors import ComparedPair, distinct_errors
from symanova._analysis.comparisons.judging import Judge
from symanova._analysis.comparisons.result import Comparison, Comparisons, MarginalMean
from symanova._analysis.comparisons.settings import DIFFERENCES, adjustment, check_slope, contrasts_of
from symanova._analysis.results import accuracy_notes, notes_on_error_terms, use_accuracy_if_integrated
from symanova._analysis.seeds import Seed
from symanova._design.layout import Cell
from symanova._design.structure import without
from symanova._display import inner
from symanova._inference.choosing.choice import choose
from symanova._inference.choosing.features import Goal
from symanova._inference.choosing.task import Task
from symanova._inference.diagnostics.checks import row_notes
from symanova._inference.diagnostics.sphericity import sphericity_notes
from symanova._inference.loading.load import load
from symanova._inference.loading.response import Transformed
from symanova._inference.means.model import CellMeanModel
from symanova._inference.model import TableModel
from symanova._notes import Kind, Note
from symanova._request.request import Request
from symanova._text import Names, listed

_MOST_UNESTIMABLE = 40
"""The notes on single means and contrasts that are shown. A sparse design can have thousands."""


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
    return answer(Request.of_keywords("compare", locals()))


def answer(request: Request) -> Comparisons:
    contrasts = contrasts_of(request)
    adjust = adjustment(request, contrasts)
    task = Task(Goal.COMPARISONS, request, load(request))
    model: TableModel = choose(task)
    families = _families(task, model.mean_model, contrasts)
    judge = Judge(model, request.level, request.alternative, request.slope)
    notes = _notes_on_covariates(model.mean_model, request)

    # A slope has no meaning on the original scale of a transformed response.
    response = None if request.slope else task.observed.transformed
    means, rows, pairs = _judged(families, judge, request, contrasts, adjust, response)
    if response:
        means = list(scales.with_originals(means, response))
        notes += scales.original_scale_notes(response, model.mean_model.formula.response or "")
    if request.standardized:
        rows, note = _standardized(task, rows)
        notes.append(note)

    tests = [inner(row) for row in rows]
    use_accuracy_if_integrated(request, tests)
    unequal = task.variances == "unequal"
    observed = task.observed
    has_units = observed.mixed or observed.formula.error_terms
    every_note = [
        *observed.with_design_named(model.mean_model.layout, model.mean_model.notes),
        *notes,
        *families.notes,
        *notes_on_error_terms(task, model),
        *model.fit_notes(),
        *_notes_on_averaging(model.mean_model, families),
        *row_notes(observed, model.mean_model, not (unequal or observed.mixed or observed.visits)),
        *judge.notes[:_MOST_UNESTIMABLE],
        *accuracy_notes(tests),
        *sphericity_notes(observed, unequal_variances=unequal),
        *request.unused_notes(),
    ]
    return Comparisons(
        formula=request.formula,
        term=":".join(families.term),
        variances=task.variances,
        method=model.method,
        adjust=adjust,
        level=request.level,
        means=tuple(means),
        comparisons=tuple(rows),
        notes=tuple(dict.fromkeys(every_note)),
        alternative=request.alternative,
        slope=request.slope,
        standard_errors=distinct_errors(pairs if has_units else (), families.scope, request.level, request.alternative),
    )


def _families(task: Task, mean_model: CellMeanModel, contrasts: Sequence[Contrast]) -> Families:
    request = task.request
    written = [text for text in contrasts if isinstance(text, str) and text not in (*DIFFERENCES, "trend")]
    # Contrasts that are all written out name their own factors, so they need no term.
    naming_factors = written if len(written) == len(contrasts) else []
    term, by = chosen_factors(mean_model, task.observed.structure.sampled, request.term, request.by, naming_factors)
    check_slope(mean_model, request)
    families = Families(task.observed, mean_model, term, by, request.slope)
    _limits.check(len(families.means), _limits.COMPARISONS, "means", "Compare a term with fewer levels.")
    return families


def _judged(
    families: Families,
    judge: Judge,
    request: Request,
    contrasts: Sequence[Contrast],
    adjust: str,
    response: Transformed | None,
) -> tuple[list[MarginalMean], list[Comparison], list[ComparedPair]]:
    each_family = list(families.each(contrasts, request.control))  # Too many are refused before any work.
    means = {labels: judge.marginal(families.scope, labels, mean) for labels, mean in families.means.items()}
    rows = []
    pairs = []
    for place, asked, size in each_family:
        pvalues_of_pairs = []
        for one, row in zip(asked, judge.family(families.term, place, asked, size, adjust), strict=True):
            rows.append(scales.with_ratio(row, response) if response and one.pair else row)
            if one.pair:
                pvalues_of_pairs.append((one.pair, row.pvalue))
                pairs.append(ComparedPair(one.pair, row))
        if "pairwise" in contrasts and request.alternative == "two-sided":
            means |= _lettered(means, pvalues_of_pairs, 1 - request.level)
    return list(means.values()), rows, pairs


def _lettered(
    means: Mapping[Cell, MarginalMean], pairs: Sequence[tuple[tuple[Cell, Cell], float | None]], alpha: float
) -> dict[Cell, MarginalMean]:
    """One family's means with their letters. There are none if two estimable means could not be compared."""
    estimates = {}
    for pair, _ in pairs:
        for labels in pair:
            estimate = means[labels].estimate
            if estimate is not None:
                estimates[labels] = estimate
    if any(pvalue is None and set(pair) <= estimates.keys() for pair, pvalue in pairs):
        return {}
    differing = [pair for pair, pvalue in pairs if pvalue is not None and pvalue < alpha]
    return {labels: replace(means[labels], letters=own) for labels, own in letters(estimates, differing).items()}


def _standardized(task: Task, rows: Sequence[Comparison]) -> tuple[list[Comparison], Note]:
    sd, df = scales.common_spread(task.observed, task.variances == "unequal")
    words = (
        f"Standardized differences are in units of {sd:.4g}, the SD of an observation, on {df:.3g} df. Their "
        "intervals are not adjusted."
    )
    request = task.request
    standardized = [scales.standardized(row, sd, df, request.level, request.alternative) for row in rows]
    return standardized, Note(Kind.MEANING, words)


def _notes_on_covariates(mean_model: CellMeanModel, request: Request) -> list[Note]:
    if request.slope or not mean_model.adjusted_to:
        return []
    values = ", ".join(f"{name} = {value:.6g}" for name, value in mean_model.adjusted_to.items())
    return [Note(Kind.MEANING, f"Means are adjusted to {values}.")]


def _notes_on_averaging(mean_model: CellMeanModel, families: Families) -> list[Note]:
    others = without(mean_model.layout.structure.factors, families.scope)
    if not others:
        return []
    weights = mean_model.weights
    how = "equally" if weights is None or weights.kind == "equal" else "with the chosen weights"
    return [Note(Kind.MEANING, f"Means are averaged {how} over the levels of {listed(others)}.", about=others)]
