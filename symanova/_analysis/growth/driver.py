"""Growth curves: Lin and Lee's (2003) exact tests, or REML where their assumptions do not hold."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations
from typing import Any

from symanova import _limits
from symanova import _options as options
from symanova._analysis.growth.asking import CurveFit, CurveQuestions, exact_values
from symanova._analysis.growth.result import GrowthCurves, coefficient
from symanova._analysis.results import accuracy_notes
from symanova._data.repeated import read_series
from symanova._data.values import Reading
from symanova._design.formula import Formula
from symanova._design.parser import parse_formula
from symanova._display import inner
from symanova._errors import SymanovaError
from symanova._inference.choice import REML_METHODS, Assumptions, accuracy_of, choose_for_curves
from symanova._inference.diagnostics.checks import wild_notes
from symanova._inference.loading.load import open_for, require
from symanova._inference.means.curves import as_observed
from symanova._inference.records import reported
from symanova._options import Seed
from symanova._text import Names


def coefficient_names(formula: Formula, degree: int | None) -> tuple[int | None, tuple[str, ...]]:
    """The degree, which is None for the user's own columns, and the names of the coefficients."""
    times = formula.variables
    if (
        not times
        or len(formula.terms) != len(times)
        or any(len(term) > 1 for term in formula.terms)
        or formula.random
        or formula.slopes
    ):
        raise SymanovaError(
            "Write a growth curve as 'y ~ time', or as a sum of your own columns. Name groups in 'group'."
        )
    if len(times) > 1:
        if degree not in (None, 1):
            raise SymanovaError("With several columns each enters as it is. Leave out 'degree'.")
        return None, ("Intercept", *times)
    degree = options.whole("degree", 1 if degree is None else degree, 0, _limits.DEGREE)
    return degree, ("Intercept", *(times[0] + (f"^{k}" if k > 1 else "") for k in range(1, degree + 1)))


@options.known_options
def growth(
    formula: str,
    data: Any,
    *,
    subject: str,
    group: str | None = None,
    degree: int = 1,
    variances: str = "equal",
    covariance: str | None = None,
    method: str | None = None,
    level: float = 0.95,
    value: Any = None,
    alternative: str = "two-sided",
    powers: Any = None,
    contrast: Any = (),
    adjust: str = "scheffe",
    wide: bool = False,
    drop_incomplete: bool = False,
    tol: float = 1e-4,
    rng: Seed = 0,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    missing: Names | None = None,
    fill_down: Names = (),
    order: Any = None,
    keep_rows: bool = False,
) -> GrowthCurves:
    """Fit a polynomial in time, or a sum of your own columns, to each group's repeated measures.

    Args:
        subject, group: The columns that name them.
        variances: Whether the groups' covariances are 'equal' or 'unequal'.
        covariance, method: As for `anova`. By default errors are equally correlated, and REML is used only where
            subjects lack times or have their own.
        value, alternative: What each coefficient is tested against, by default 0 on both sides. A `value` also adds
            each group's joint test.
        powers: Adds the test that the groups share these coefficients, and limits contrasts to them.
        contrast, adjust: 'pairwise', or dicts of weights by group; see the result's `contrast`.
        wide: Whether there is a row for each subject, and columns such as y8, y10 and y12.
        drop_incomplete: Whether to drop subjects that lack a time, instead of fitting by REML.

    >>> import symanova as sa
    >>> fit = sa.growth("distance ~ age", sa.example("orthodont"), subject="Subject", group="Sex")
    >>> round(fit.equal_curves.pvalue, 5)
    0.00093
    """
    parsed, level = parse_formula(formula, lambda name: False), options.number("level", level, 0.2, 1)
    if not parsed.intercept or (wide and parsed.derived):
        raise SymanovaError("A growth curve has an intercept, and takes functions of columns only from a long table.")
    known = (
        options.one_of("variances", variances, ("equal", "unequal")),
        options.one_of("method", method, (None, *REML_METHODS)),
    )
    assumed = Assumptions.of(known[0], "fixed", known[1]).within_subjects(None, covariance)
    highest, names = coefficient_names(parsed, degree)
    if parsed.response is None or (wide and highest is None):
        raise SymanovaError("Write the formula as 'y ~ time'. A wide table has just the one time.")
    labels, numbers = [subject, *([] if group is None else [group])], [parsed.response, *parsed.variables]
    with open_for(
        parsed, data, Reading(sheet, encoding, decimal, missing, fill_down, order, keep_rows), labels + numbers, ()
    ) as table:
        for name in (name for name in numbers if not wide and not table.has(name)):
            hint = "If each time has a column of its own, set wide (--wide)."
            require(parsed, table, [name], f" {hint}")
        series, notes = read_series(table, parsed.response, parsed.variables, labels, wide=wide, drop=drop_incomplete)
    model, coefficients, doubts = choose_for_curves(parsed, series, highest, labels, assumed, accuracy_of(tol, rng))
    likelihood = model.summary([]).likelihood
    curves = CurveFit(CurveQuestions(coefficients, names), model, series, level, likelihood)
    fit = GrowthCurves(formula, variances, model.method, level, names, (), *reported(likelihood), curves)
    values, several = [float(v) for v in exact_values(0 if value is None else value, len(names))], len(series) > 1
    contrasts = [contrast] if isinstance(contrast, Mapping) else options.several(contrast)
    pairs = [{a: 1, b: -1} for a, b in combinations(series, 2)]
    own = [fit.test(value=value, group=g) for g in series if value is not None]
    own += [fit.equal(powers)] if options.several(powers) else []
    weights = [w for c in contrasts for w in (pairs if c == "pairwise" else [c])]
    fit = replace(
        fit,
        coefficients=tuple(coefficient(inner(fit), g, k, v, alternative) for g in series for k, v in enumerate(values)),
        equal_curves=fit.equal() if several else None,
        parallel_curves=fit.equal(range(1, len(names))) if several and len(names) > 1 else None,
        tests=tuple(own),
        contrasts=tuple(fit.contrast(w, powers=powers, adjust=adjust) for w in weights),
    )
    tests = [
        test for test in (*fit.coefficients, fit.equal_curves, fit.parallel_curves, *fit.tests, *fit.contrasts) if test
    ]
    notes += dict.fromkeys(model.summary(list(map(inner, tests))).notes)
    if sum(len(own.y) for own in series.values()) <= _limits.KEPT_ROWS:
        notes += wild_notes(as_observed(parsed, series, highest, labels)[0])
    return replace(fit, notes=(*notes, *accuracy_notes(tests), *doubts))
