"""Choose the error model and the method from the options and the data. Only here is a combination refused."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, cast

from symanova import _options as options
from symanova._derivation.hypotheses.terms import term_hypotheses
from symanova._derivation.matrices.question import Weights
from symanova._derivation.squares.ems import Expectations
from symanova._derivation.statistics.pvalues import Method
from symanova._design.formula import Term
from symanova._design.structure import meet, without
from symanova._errors import SymanovaError, TooLargeError
from symanova._evaluation.engine import Accuracy
from symanova._inference.curves import Curves
from symanova._inference.model import ErrorModel, Simulable, TableModel
from symanova._inference.models.classical import Classical
from symanova._inference.models.equicorrelated import Equicorrelated
from symanova._inference.models.random_sizes import RandomSizes
from symanova._inference.models.unequal import NoStrataError, Unequal
from symanova._inference.observed import Observed
from symanova._inference.variances import VarianceModel
from symanova._options import Seed
from symanova._text import Names, listed

if TYPE_CHECKING:
    from symanova._inference.models.reml import Reml

UNEQUAL_METHODS = ("generalized", "bootstrap", "welch")
RANDOM_SIZE_METHODS = ("box", "limiting")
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


def choose(
    observed: Observed, assumed: Assumptions, accuracy: Accuracy, *, type: int | None, own: bool = False
) -> TableModel:
    """For a table of a type, or with none for estimates. `own` says if users' hypotheses are among the rows."""
    if assumed.restricted and not observed.mixed:
        raise SymanovaError("The option 'restricted' is for mixed models, and no term is random. Name them in random.")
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
        observed.mixed or observed.covariates or assumed.method not in (None, "generalized")
    ):
        raise SymanovaError(
            "Precision weights are for the generalized F only, in a fixed design with no covariates. Use other weights."
        )
    model = None
    if assumed.method not in REML_METHODS:
        model = (
            _mean_squares(observed, assumed, accuracy, type, own)
            if observed.mixed
            else _fixed(observed, assumed, accuracy)
        )
    return model or by_reml(observed, assumed, accuracy)


def _random_sizes(observed: Observed, assumed: Assumptions, accuracy: Accuracy) -> TableModel:
    precision = isinstance(observed.weights, str) and observed.weights == "precision"
    clashes = {"Covariates": observed.covariates, "Random terms": observed.mixed, "Precision weights": precision}
    for name in (name for name, present in clashes.items() if present):
        raise SymanovaError(f"{name} are not supported together with random cell sizes. Leave out one of the two.")
    return RandomSizes(Classical(observed.sample(fixed=True), accuracy), assumed.method or "box")


def _fixed(observed: Observed, assumed: Assumptions, accuracy: Accuracy) -> TableModel | None:
    """None where REML is the default."""
    sample, by = observed.sample(fixed=True), observed.variance_by
    if assumed.variances == "equal":
        return Classical(sample, accuracy)
    factors = sample.layout.structure.factors
    try:
        if outside := without(by, factors):
            raise NoStrataError(f"This method needs {listed(outside)} in the formula. Use --method kenward-roger.")
        if assumed.method or not observed.covariates:
            return Unequal.of(
                sample, accuracy, cast(Method, assumed.method or "generalized"), meet(factors, by or factors)
            )
    except NoStrataError:
        if assumed.method or not by or sample.weights == Weights("precision"):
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
    }
    beyond |= {"hypotheses of your own": own, "unequal variances": assumed.variances == "unequal"}
    reasons = [name for name, present in beyond.items() if present]
    try:
        if (
            not reasons
            and (sample := observed.sample(fixed=False))
            and (type or estimates_well(sample, assumed.restricted))
        ):
            return MeanSquares(sample, accuracy, type or 2, assumed.restricted)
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


def by_reml(observed: Observed, assumed: Assumptions, accuracy: Accuracy) -> "Reml":
    from symanova._inference.likelihood.assembly import assemble
    from symanova._inference.models.reml import Reml

    if assumed.restricted:
        raise SymanovaError(
            "The restricted model is one for mean squares, and this analysis is by REML. Leave out 'restricted'."
        )
    sample = observed.sample(fixed=True)
    by = observed.variance_by or (sample.layout.structure.factors if assumed.variances == "unequal" else ())
    advice = "Remove or simplify that term." if observed.mixed else "Share variances between cells with --variance-by."
    if observed.formula.slopes:
        advice += " If a slope is on a measurement, name it in covariates; (x||g) drops the correlations."
    return Reml(sample, assemble(observed, sample, by), accuracy, assumed.method or "kenward-roger", advice)


def choose_for_curves(curves: Curves, variances: str, accuracy: Accuracy) -> ErrorModel:
    return Equicorrelated.of(curves, accuracy, options.one_of("variances", variances, ("equal", "unequal")) == "equal")


def choose_for_components(table: Expectations, true: dict[Term, float], term: Term | None) -> dict[str, Simulable]:
    """The tests of a planned design, by method. The test of one `term` against zero also has an F ratio."""
    from symanova._inference.models.mean_squares import PlannedSquares

    ratio = [] if term is None else ["classical" if len(table.against(term) or ()) == 1 else "satterthwaite"]
    return {method: PlannedSquares(table, true, method) for method in (*ratio, "generalized")}


def choose_for_variances(
    observed: Observed, assumed: Assumptions, method: str | None, accuracy: Accuracy
) -> VarianceModel:
    if not observed.mixed:
        raise SymanovaError("No term is random. Name the random factors in random (--random), or write (1|A).")
    needs_reml = observed.formula.slopes or assumed.variances == "unequal" or observed.covariates
    if options.one_of("method", method, (None, *REML_METHODS)) or needs_reml:
        from symanova._inference.likelihood.profile import Profile

        return Profile(by_reml(observed, assumed, accuracy).likelihood, observed.nested)
    from symanova._inference.pivots import Approximate, Pivots
    from symanova._inference.squares import mean_squares, pivotal_squares

    sample = observed.sample(fixed=False)
    found = pivotal_squares(sample, assumed.restricted)
    rough = found or mean_squares(sample, term_hypotheses(sample.layout, 2, None, None), assumed.restricted)
    if any(row.fixed for row in rough[0].rows if row.factors in rough[0].components):
        raise SymanovaError(
            "A fixed term contains a random one, so their effects cannot be separated. Make both random."
        )
    model = Pivots(*found, accuracy) if found else Approximate(rough[0], rough[1], "satterthwaite", accuracy)
    model.notes = [
        *sample.layout.notes,
        *model.notes,
        *["No generalized test is offered for this design."] * (not found),
    ]
    return model
