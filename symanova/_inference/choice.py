"""Choose the error model and the method from the options and the data. Only here is a combination refused."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, cast

import numpy as np

from symanova import _options as options
from symanova._data.repeated import Series
from symanova._derivation.matrices.question import Weights
from symanova._derivation.squares.ems import Expectations
from symanova._derivation.statistics.pvalues import Method
from symanova._design.formula import Formula, Term
from symanova._design.structure import meet, without
from symanova._errors import SymanovaError, TooLargeError
from symanova._evaluation.engine import Accuracy
from symanova._inference.loading.observed import Observed
from symanova._inference.loading.subjects import departure_from_sphericity
from symanova._inference.means.curves import Coefficients, Curves, as_observed, coefficients_of
from symanova._inference.means.model import CellMeanModel
from symanova._inference.model import ErrorModel, Simulable, TableModel
from symanova._inference.models.classical import Classical, Saturated
from symanova._inference.models.equicorrelated import Equicorrelated
from symanova._inference.models.random_sizes import RandomSizes
from symanova._inference.models.unequal import NoStrataError, Unequal
from symanova._inference.variances.model import VarianceModel
from symanova._options import Seed
from symanova._text import Names, counted, listed, quoted

if TYPE_CHECKING:
    from symanova._inference.likelihood.assembly import Assembly
    from symanova._inference.models.complete_subjects.model import CompleteSubjects
    from symanova._inference.models.reml import Reml

UNEQUAL_METHODS = ("generalized", "bootstrap", "welch")
RANDOM_SIZE_METHODS = ("box", "limiting")
COVARIANCES = ("unstructured", "toeplitz", "ar1", "compound", "slopes")
REML_METHODS = ("kenward-roger", "reml")


def accuracy_of(tol: float, rng: Seed) -> Accuracy:
    return Accuracy(options.number("tol", tol, 1e-9, 0.5), options.seed_of(rng))


@dataclass(frozen=True)
class Assumptions:
    """What is assumed about variances and cell sizes, and the method if one was named."""

    variances: str
    sizes: str
    method: str | None
    restricted: bool = False
    correction: str | None = None
    covariance: str | None = None

    @classmethod
    def of(
        cls, variances: str | None, sizes: str, method: str | None, restricted: bool = False, by: Names = ()
    ) -> "Assumptions":
        options.one_of("method", method, (None, "classical", *UNEQUAL_METHODS, *RANDOM_SIZE_METHODS, *REML_METHODS))
        options.one_of("sizes", sizes, ("fixed", "random"))
        if options.one_of("variances", variances, (None, "equal", "unequal")) == "equal" and options.several(by):
            raise SymanovaError("The option 'variance_by' makes the variances unequal. Leave out one of the two.")
        variances = variances or ("unequal" if method in UNEQUAL_METHODS or options.several(by) else "equal")
        if variances == "unequal" and sizes == "random":
            raise SymanovaError("The test for random cell sizes assumes equal variances. Use one of the two options.")
        allowed = (*(UNEQUAL_METHODS if variances == "unequal" else ["classical"]), *REML_METHODS)
        allowed = RANDOM_SIZE_METHODS if sizes == "random" else allowed
        if method is not None and method not in allowed:
            raise SymanovaError(
                f"The method '{method}' is not for {variances} variances with {sizes} sizes. "
                f"Use {listed(map(repr, allowed), 'or')}, or change those options."
            )
        return cls(variances, sizes, method, restricted)

    def within_subjects(self, correction: str | None, covariance: str | None) -> "Assumptions":
        options.one_of("correction", correction, (None, "gg", "hf", "none"))
        return replace(
            self, correction=correction, covariance=options.one_of("covariance", covariance, (None, *COVARIANCES))
        )


def choose(
    observed: Observed, assumed: Assumptions, accuracy: Accuracy, *, type: int | None, own: bool = False
) -> TableModel:
    """For a table of a type, or with none for estimates. `own` says if users' hypotheses are among the rows."""
    if assumed.restricted and not observed.mixed:
        raise SymanovaError("The option 'restricted' is for mixed models, and no term is random. Name them in random.")
    if (assumed.correction or assumed.covariance) and not observed.visits:
        raise SymanovaError(
            "The options 'correction' and 'covariance' are for repeated measures. Name the subject (--subject)."
        )
    if assumed.sizes == "random":
        return _random_sizes(observed, assumed, accuracy)
    weights = observed.weights if isinstance(observed.weights, str) and type else None
    if weights in ("proportions", "pi"):
        raise SymanovaError(
            "Population proportions are unknown. Set sizes to 'random', or give them in a column of weights."
        )
    if weights == "precision" and assumed.variances == "equal":
        observed = replace(observed, weights="counts")
    elif weights == "precision" and (
        observed.mixed or observed.covariates or observed.visits or assumed.method not in (None, "generalized")
    ):
        raise SymanovaError(
            "Precision weights are for the generalized F only, in a fixed design with no covariates. Use other weights."
        )
    model: TableModel | None = None
    if observed.visits:
        model = as_complete(observed, assumed, accuracy)
    elif assumed.method not in REML_METHODS:
        model = (
            _mean_squares(observed, assumed, accuracy, type, own)
            if observed.mixed
            else _fixed(observed, assumed, accuracy, type)
        )
    return model or by_reml(observed, assumed, accuracy)


def _random_sizes(observed: Observed, assumed: Assumptions, accuracy: Accuracy) -> TableModel:
    precision = isinstance(observed.weights, str) and observed.weights == "precision"
    clashes = {"Covariates": observed.covariates, "Random terms": observed.mixed, "Precision weights": precision}
    clashes |= {"Repeated measures": bool(observed.visits), "Models with no intercept": not observed.formula.intercept}
    for name in (name for name, present in clashes.items() if present):
        raise SymanovaError(f"{name} are not supported together with random cell sizes. Leave out one of the two.")
    return RandomSizes(Classical(observed.mean_model(fixed=True), accuracy), assumed.method or "box")


def _fixed(observed: Observed, assumed: Assumptions, accuracy: Accuracy, type: int | None) -> TableModel | None:
    """None where REML is the default."""
    mean_model, by = observed.mean_model(fixed=True), observed.variance_by
    if assumed.variances == "equal":
        return (Saturated if type and mean_model.rank == mean_model.cells.n.sum() else Classical)(mean_model, accuracy)
    factors = mean_model.layout.structure.factors
    try:
        if outside := without(by, factors):
            raise NoStrataError(f"This method needs {listed(outside)} in the formula. Use --method kenward-roger.")
        if assumed.method or not observed.covariates:
            method = cast(Method, assumed.method or "generalized")
            return Unequal.of(mean_model, accuracy, method, meet(factors, by or factors), table=type is not None)
    except NoStrataError:
        if assumed.method or not by or mean_model.weights == Weights("precision"):
            raise
    return None


def _mean_squares(
    observed: Observed, assumed: Assumptions, accuracy: Accuracy, type: int | None, own: bool
) -> TableModel | None:
    """None where REML is the default."""
    from symanova._inference.models.mean_squares import MeanSquares, estimates_well

    beyond = {
        "random slopes": observed.formula.slopes,
        "covariates": observed.covariates,
        "weights": observed.weights is not None,
        "no intercept": not observed.formula.intercept,
    }
    beyond |= {"hypotheses of your own": own, "unequal variances": assumed.variances == "unequal"}
    reasons = [name for name, present in beyond.items() if present]
    try:
        if (
            not reasons
            and (mean_model := observed.mean_model(fixed=False))
            and (type or estimates_well(mean_model, assumed.restricted))
        ):
            return MeanSquares(mean_model, accuracy, type or 2, assumed.restricted)
    except TooLargeError:
        if assumed.method or assumed.restricted:
            raise
    if assumed.method:
        raise SymanovaError(
            f"The method '{assumed.method}' has no test for random terms with "
            f"{listed(reasons) or 'comparisons on unbalanced data'}. "
            "Use --method kenward-roger."
        )
    return None


def variance_groups(observed: Observed, assumed: Assumptions) -> tuple[Term, bool]:
    """The factors whose classes have their own covariance matrices, and whether occasions have their own variances."""
    assert observed.visits
    visits, by = observed.visits, observed.variance_by
    if assumed.variances == "unequal" and not by:
        return visits.between, not visits.between
    groups = without(by, visits.occasions)
    for factor in (f for f in groups if not observed.classes.determines(visits.subject, (f,))):
        raise SymanovaError(
            f"{quoted(factor)} changes within subjects and is not an occasion, so variances cannot differ by it."
        )
    return groups, len(groups) < len(by)


def as_complete(
    observed: Observed, assumed: Assumptions, accuracy: Accuracy | None = None
) -> "CompleteSubjects | None":
    """None where REML is needed or asked for."""
    from symanova._inference.models.complete_subjects.model import CompleteSubjects

    groups = variance_groups(observed, assumed)[0]
    if (
        observed.complete
        and observed.formula.intercept
        and not (observed.mixed or assumed.covariance or assumed.method in ("generalized", "bootstrap", *REML_METHODS))
    ):
        return CompleteSubjects(
            observed, observed.mean_model(fixed=True), accuracy or Accuracy(), assumed.correction or "gg", groups
        )
    if assumed.method not in (None, *REML_METHODS):
        raise SymanovaError(
            f"The method '{assumed.method}' has no test for these repeated measures. Leave out 'method'."
        )
    if assumed.correction:
        raise SymanovaError(
            "A correction for sphericity is for complete data, and this analysis is by REML. Leave out 'correction', "
            "or keep just the complete subjects with --drop-incomplete."
        )
    return None


def _visits_by_reml(observed: Observed, mean_model: CellMeanModel, assumed: Assumptions) -> tuple["Assembly", str]:
    from symanova._inference.likelihood.assembly import assemble_visits

    assert observed.visits
    visits, covariance, classes = observed.visits, assumed.covariance or "unstructured", observed.classes
    assembly = assemble_visits(observed, mean_model, covariance, *variance_groups(observed, assumed))
    notes = [f"REML is used, because {listed(visits.changing)} changes within subjects."] * bool(
        visits.changing and not assumed.covariance
    )
    counts = np.bincount(classes.classes(visits.subject))
    if short := int((counts < min(classes.size(visits.occasions), counts.max() + (not visits.changing))).sum()):
        notes.append(
            f"{counted(short, 'subject lacks', 'subjects lack')} some visits, and every visit that was made "
            f"is used. This "
            "assumes that visits are missing at random: that missing one does not depend on the value that it "
            "would have had."
        )
    simpler = {"compound": (), "slopes": ("compound",)}.get(
        covariance, COVARIANCES[COVARIANCES.index(covariance) + 1 : -1]
    )
    simpler = simpler if len(visits.occasions) < 2 else simpler[-1:]
    advice = (
        f"Try a simpler structure: --covariance {listed(simpler, 'or')}."
        if simpler
        else "Assume equal variances, or drop a term."
    )
    return replace(assembly, notes=(*notes, *assembly.notes)), advice


def by_reml(observed: Observed, assumed: Assumptions, accuracy: Accuracy) -> "Reml":
    from symanova._inference.likelihood.assembly import assemble
    from symanova._inference.models.reml import Reml

    if assumed.restricted:
        raise SymanovaError(
            "The restricted model is one for mean squares, and this analysis is by REML. Leave out 'restricted'."
        )
    mean_model = observed.mean_model(fixed=True)
    if observed.visits:
        assembly, advice = _visits_by_reml(observed, mean_model, assumed)
        return Reml(mean_model, assembly, accuracy, assumed.method or "kenward-roger", advice)
    by = observed.variance_by or (mean_model.layout.structure.factors if assumed.variances == "unequal" else ())
    advice = "Remove or simplify that term." if observed.mixed else "Share variances between cells with --variance-by."
    if observed.formula.slopes:
        advice += " If a slope is on a measurement, name it in covariates; (x||g) drops the correlations."
    return Reml(mean_model, assemble(observed, mean_model, by), accuracy, assumed.method or "kenward-roger", advice)


def equicorrelated(curves: Curves, variances: str, accuracy: Accuracy) -> ErrorModel:
    return Equicorrelated.of(curves, accuracy, variances == "equal")


def choose_for_curves(
    formula: Formula,
    series: Mapping[str | None, Series],
    degree: int | None,
    labels: Sequence[str],
    assumed: Assumptions,
    accuracy: Accuracy,
) -> tuple[ErrorModel, Coefficients, list[str]]:
    """With what carries hypotheses to it, and notes on whether the data contradict equal correlation."""
    advice = (
        "The data contradict equal correlation{}, so these tests may reject far too often. Use --covariance "
        "slopes, or with many subjects unstructured."
    )
    alike = assumed.variances == "unequal" or len({len(own.times) for own in series.values()}) == 1
    if alike and all(own.complete for own in series.values()) and not (assumed.covariance or assumed.method):
        curves = Curves.of(series, degree)
        model, tables = (
            equicorrelated(curves, assumed.variances, accuracy),
            [own.responses - own.responses.mean(axis=0) for own in series.values()],
        )
        if assumed.variances == "equal":
            epsilon = departure_from_sphericity(np.vstack(tables), sum(len(table) - 1 for table in tables))
        else:
            epsilon = next(filter(None, (departure_from_sphericity(table, len(table) - 1) for table in tables)), None)
        return model, curves.coefficients, [advice.format(f" (ε = {epsilon:.2f})")] if epsilon else []
    observed, basis = as_observed(formula, series, degree, labels)
    assumed = replace(assumed, variances=assumed.variances if len(series) > 1 else "equal")
    fit, notes = by_reml(observed, replace(assumed, covariance=assumed.covariance or "compound"), accuracy), list[str]()
    if not assumed.covariance:
        best = fit.likelihood.summary.aic
        with suppress(SymanovaError):
            if (
                gain := best - by_reml(observed, replace(assumed, covariance="slopes"), accuracy).likelihood.summary.aic
            ) > 6:
                notes.append(advice.format(f" (random slopes lower the AIC by {gain:.0f})"))
    return fit, coefficients_of(fit.mean_model, tuple(series), basis), notes


def choose_for_components(table: Expectations, true: dict[Term, float], term: Term | None) -> dict[str, Simulable]:
    """The tests of a planned design, by method. The test of one `term` against zero also has an F ratio."""
    from symanova._inference.models.mean_squares import PlannedSquares

    ratio = [] if term is None else ["classical" if len(table.against(term) or ()) == 1 else "satterthwaite"]
    return {method: PlannedSquares(table, true, method) for method in (*ratio, "generalized")}


def choose_for_variances(
    observed: Observed, assumed: Assumptions, method: str | None, accuracy: Accuracy
) -> VarianceModel:
    if not observed.mixed or observed.visits:
        raise SymanovaError("No term is random. Name the random factors in random (--random), or write (1|A).")
    slopes = observed.formula.slopes or any(meet(term, observed.covariates) for term in observed.structure.random)
    needs_reml = slopes or assumed.variances == "unequal"
    if options.one_of("method", method, (None, "generalized", *REML_METHODS)) == "generalized" and needs_reml:
        raise SymanovaError(
            "Generalized tests are for random intercepts with one residual variance. Use --method reml."
        )
    if method in REML_METHODS or needs_reml:
        return _profiled(observed, assumed, accuracy)
    from symanova._inference.variances.pivots import Pivots
    from symanova._inference.variances.squares import pivotal_squares

    with suppress(TooLargeError):
        mean_model = None if observed.covariates or not observed.formula.intercept else observed.mean_model(fixed=False)
        found = mean_model and pivotal_squares(mean_model, assumed.restricted)
        if mean_model and found and any(row.fixed for row in found[0].rows if row.factors in found[0].components):
            raise SymanovaError(
                "A fixed term contains a random one, so their effects cannot be separated. Make both random."
            )
        if mean_model and found and method in (None, found[2]):
            model = Pivots(*found, accuracy)
            model.notes = [*mean_model.layout.notes, *model.notes]
            return model
    from symanova._inference.variances.sequential import Sequential

    try:
        return Sequential(observed, assumed.restricted, accuracy)
    except TooLargeError:
        if method:
            raise
    return _past_the_limit(observed, assumed, accuracy)


def _profiled(observed: Observed, assumed: Assumptions, accuracy: Accuracy) -> VarianceModel:
    from symanova._inference.variances.profile import Profile

    return Profile(by_reml(observed, assumed, accuracy).likelihood, observed.nested)


def _past_the_limit(observed: Observed, assumed: Assumptions, accuracy: Accuracy) -> VarianceModel:
    """For a design too large for sequential pivots: the same estimates where they can be had, and otherwise REML."""
    from symanova._inference.variances.pivots import Pivots
    from symanova._inference.variances.squares import estimating_squares

    model: VarianceModel
    with suppress(TooLargeError):
        if found := estimating_squares(observed, assumed.restricted):
            model = Pivots(*found, "approximate", accuracy)
            model.notes = [*observed.mean_model(fixed=False).layout.notes, *model.notes]
            return model
    model = _profiled(observed, assumed, accuracy)
    model.notes = ["The design is too large for generalized tests, so it was fitted by REML.", *model.notes]
    return model
