"""Choose the error model and the method from the options and the data. Only here is a combination refused."""

from dataclasses import dataclass, replace
from typing import cast

from symanova import _options as options
from symanova._derivation.matrices.question import Weights
from symanova._derivation.squares.ems import Expectations
from symanova._derivation.statistics.pvalues import Method
from symanova._design.formula import Term
from symanova._errors import SymanovaError
from symanova._evaluation.engine import Accuracy
from symanova._inference.curves import Curves
from symanova._inference.model import ErrorModel, Simulable, TableModel
from symanova._inference.models.classical import Classical
from symanova._inference.models.equicorrelated import Equicorrelated
from symanova._inference.models.mean_squares import MeanSquares, PlannedSquares, estimates_well
from symanova._inference.models.random_sizes import RandomSizes
from symanova._inference.models.unequal import Unequal
from symanova._inference.sample import Sample
from symanova._options import Seed
from symanova._text import listed

UNEQUAL_METHODS = ("generalized", "bootstrap", "welch")
RANDOM_SIZE_METHODS = ("box", "limiting")


def accuracy_of(tol: float, rng: Seed) -> Accuracy:
    return Accuracy(options.number("tol", tol, 1e-9, 0.5), options.seed_of(rng))


@dataclass(frozen=True)
class Assumptions:
    """What is assumed about variances and cell sizes, and so which test is used."""

    variances: str
    sizes: str
    method: str
    restricted: bool = False

    @classmethod
    def of(cls, variances: str | None, sizes: str, method: str | None, restricted: bool = False) -> "Assumptions":
        options.one_of("method", method, (None, "classical", *UNEQUAL_METHODS, *RANDOM_SIZE_METHODS))
        options.one_of("sizes", sizes, ("fixed", "random"))
        variances = options.one_of("variances", variances, (None, "equal", "unequal"))
        variances = variances or ("unequal" if method in UNEQUAL_METHODS else "equal")
        if variances == "unequal" and sizes == "random":
            raise SymanovaError("The test for random cell sizes assumes equal variances. Use one of the two options.")
        allowed = (
            UNEQUAL_METHODS if variances == "unequal" else RANDOM_SIZE_METHODS if sizes == "random" else ("classical",)
        )
        if method is not None and method not in allowed:
            raise SymanovaError(
                f"The method '{method}' is not for {variances} variances with {sizes} sizes. "
                f"Use {listed(map(repr, allowed), 'or')}, or change those options."
            )
        return cls(variances, sizes, method or allowed[0], restricted)

    def refuse_with(self, feature: str, **others: object) -> None:
        """`feature` works only with the classical test, and with none of the `others` that are set."""
        clashes = {"unequal variances": self.variances == "unequal", "random cell sizes": self.sizes == "random"}
        clashes |= {name.replace("_", " "): bool(value) for name, value in others.items()}
        for name in (name for name, present in clashes.items() if present):
            raise SymanovaError(f"{feature} are not supported together with {name}. Leave out one of the two.")


def choose(
    sample: Sample, assumed: Assumptions, accuracy: Accuracy, *, type: int | None, own: bool = False
) -> TableModel:
    """For a table of a type, or with none for estimates. `own` says if users' hypotheses are among the rows."""
    random, kind = sample.layout.structure.random, sample.weights and sample.weights.kind
    if assumed.restricted and not random:
        raise SymanovaError("The option 'restricted' is for mixed models, and no term is random. Name them in random.")
    if sample.covariates:
        mixed = sample.layout.structure.random_terms or sample.layout.structure.random_under
        assumed.refuse_with("Covariates", random_terms=mixed, weights=kind, hypotheses_of_your_own=own)
    elif random:
        assumed.refuse_with("Random terms", weights=kind, hypotheses_of_your_own=own)
        if type is None and not estimates_well(sample, assumed.restricted):
            raise SymanovaError(
                "Comparisons with random terms need balanced data. For unbalanced data fit a mixed model by REML."
            )
        return MeanSquares(sample, accuracy, type or 2, assumed.restricted)
    if assumed.sizes == "random":
        if kind == "precision":
            raise SymanovaError(
                "Precision weights are not supported together with random cell sizes. Leave out one of the two."
            )
        return RandomSizes(Classical(sample, accuracy), assumed.method)
    if kind == "proportions" and type:
        raise SymanovaError(
            "Population proportions are unknown. Set sizes to 'random', or give them in a column of weights."
        )
    if assumed.variances == "unequal":
        return Unequal.of(sample, accuracy, cast(Method, assumed.method))
    return Classical(replace(sample, weights=Weights("counts")) if kind == "precision" and type else sample, accuracy)


def choose_for_curves(curves: Curves, variances: str, accuracy: Accuracy) -> ErrorModel:
    return Equicorrelated.of(curves, accuracy, options.one_of("variances", variances, ("equal", "unequal")) == "equal")


def choose_for_components(table: Expectations, true: dict[Term, float], term: Term | None) -> dict[str, Simulable]:
    """The tests of a planned design, by method. The test of one `term` against zero also has an F ratio."""
    ratio = [] if term is None else ["classical" if len(table.against(term) or ()) == 1 else "satterthwaite"]
    return {method: PlannedSquares(table, true, method) for method in (*ratio, "generalized")}
