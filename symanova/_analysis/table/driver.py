"""The main job: from a formula and data to each test, its hypothesis and its p-value."""

from typing import Any

import pandas as pd

from symanova import _options as options
from symanova._analysis.parallel import Workers, in_parallel
from symanova._analysis.results import accuracy_notes
from symanova._analysis.table.result import AnovaTable, Residual, Tabled, row_of
from symanova._data.values import Reading
from symanova._derivation.squares.ems import published_table
from symanova._design.incomplete import with_patterns
from symanova._inference.choice import Assumptions, accuracy_of, choose
from symanova._inference.diagnostics.checks import row_notes
from symanova._inference.loading.load import Roles, load
from symanova._inference.loading.subjects import Repeats
from symanova._inference.records import reported
from symanova._options import Seed
from symanova._text import Names, listed


@options.known_options
def anova(
    formula: str,
    data: Any,
    *,
    type: int = 2,
    variances: str | None = None,
    variance_by: Names = (),
    method: str | None = None,
    weights: Any = None,
    hypothesis: Any = (),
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
    workers: Workers = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    missing: Names | None = None,
    fill_down: Names = (),
    order: Any = None,
    keep_rows: bool = False,
) -> AnovaTable:
    """An ANOVA table in which every row says what it tests.

    Args:
        formula: Such as 'y ~ A*B' or 'y ~ A/B + (1|block) + (x|subject)'.
        data: A path, a data frame of any common library, or a dict of columns.
        type: 1 to 4, as in SAS.
        variances: 'equal' (the default) or 'unequal', which gives every cell its own.
        variance_by: The factors whose classes each have a residual variance, in place of every cell.
        method: 'kenward-roger' or 'reml' (Satterthwaite's df) fit any model by REML. With unequal variances also
            'generalized' (the default), 'bootstrap' or 'welch'. With random sizes 'box' (the default) or 'limiting'.
        weights: How much each cell counts in a hypothesis: 'counts', 'equal', 'precision', a column, a dict by cell
            or nested lists.
        hypothesis: Hypotheses of your own, as text such as 'mean(A=low) = mean(A=high)' or as a matrix.
        random: The random factors. Every term that contains one is random.
        restricted: Whether mixed interactions sum to zero over their fixed factors.
        covariates: The variables that get a slope.
        at: The covariate values at which Type III compares groups: a dict, or 'mean'. By default 0.
        subject: The column that names the subjects of repeated measures. Factors that vary within one are found.
        within: The occasions, where the formula lacks them or subjects' labels are reused across groups.
        wide, columns: Whether there is a row for each subject; and the columns that hold the response, as a list or a
            dict of their levels.
        independent: Whether each column holds a separate group, so that a row is no subject.
        correction: For complete repeated measures 'gg' (the default), 'hf' or 'none'.
        covariance: Fit 'unstructured', 'compound', 'ar1', 'toeplitz' or 'slopes' within a subject, by REML.
        drop_incomplete: Whether to keep only the subjects that have every occasion.
        sizes: 'random' if the cell sizes fell out by chance, as in a survey.
        summary: Whether `data` has a row for each cell, with the columns n, mean and sd.
        ddof: The sd of a summary has the divisor n - ddof.
        tol: The standard error aimed for in a simulated p-value. It is also held under 0.5% of p.
        rng: A seed or a NumPy generator.
        workers: A number of threads, or a concurrent.futures executor.
        sheet, encoding, decimal, missing: How to read a file, where it does not say.
        fill_down: The columns in which a blank means the value above it.
        order: The order of some factors' levels, such as {'dose': ['none', 'low', 'high']}.
        keep_rows: Whether rows that look like totals or means are data.

    >>> import symanova as sa
    >>> table = sa.anova("conformity ~ partner.status*fcategory", sa.example("moore"), type=3, variances="unequal")
    >>> round(table["partner.status"].pvalue, 3)
    0.018
    """
    type, assumed = (
        options.type_number(type),
        Assumptions.of(variances, sizes, method, restricted, variance_by).within_subjects(correction, covariance),
    )
    reading = Reading(sheet, encoding, decimal, missing, fill_down, order, keep_rows)
    observed = load(
        formula,
        data,
        reading,
        Roles(
            random,
            covariates,
            weights,
            at,
            variance_by,
            Repeats(subject, within, wide, columns, drop_incomplete, independent),
        ),
        summary=summary,
        ddof=ddof,
    )
    model = choose(observed, assumed, accuracy_of(tol, rng), type=type, own=bool(options.several(hypothesis)))
    nulls = model.asked(type, hypothesis)
    tests = list(in_parallel(model.test, [(null,) for null in nulls], workers))
    found, rows = model.summary(tests), tuple(map(row_of, tests))
    notes = [
        *model.mean_model.notes,
        *(note for null in nulls for note in null.notes),
        *model.mean_model.type_notes(type),
    ]
    notes += [*found.notes, *accuracy_notes(rows), *observed.sphericity_notes()]
    notes += row_notes(
        observed, model.mean_model, assumed.variances == "equal" and not found.likelihood and not observed.visits
    )
    notes = with_patterns(model.mean_model.layout, notes)
    if lost := [r.term for r in rows if r.df == 0 and not any(n.startswith(f"{r.term} is confounded") for n in notes)]:
        notes.append(f"There are no degrees of freedom for {listed(lost)}: other terms already account for it.")
    settings, residual = (
        (assumed.variances, assumed.sizes, model.method),
        Residual(found.residual_df, found.residual_ss),
    )
    ems, fit = published_table(found.ems) if found.ems else None, found.likelihood
    return AnovaTable(
        formula,
        type,
        *settings,
        rows,
        residual,
        (tuple(notes), found.later),
        ems,
        found.correction,
        *reported(fit),
        Tabled(
            observed,
            model.mean_model,
            fit,
            model.fitted(),
            (
                data.index if isinstance(data, pd.DataFrame) else None,
                hasattr(data, "__len__") and not hasattr(data, "compute") and not hasattr(data, "fetchall"),
            ),
        ),
    )
