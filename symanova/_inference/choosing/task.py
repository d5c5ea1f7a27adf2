"""What an error model is fitted to: the data, the request, and the goal of the fit."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from symanova import _options as options
from symanova._design.formula import Term
from symanova._design.structure import meet, without
from symanova._errors import SymanovaError
from symanova._evaluation.engine import Accuracy
from symanova._inference.choosing.catalogue import entries_for, is_for_unequal_variances, methods_of
from symanova._inference.choosing.features import Feature, Features, Goal
from symanova._inference.loading.observed import Observed
from symanova._inference.means.model import CellMeanModel
from symanova._inference.model import Truth
from symanova._notes import Advice
from symanova._request.request import Request
from symanova._text import quoted


class DeclinedError(SymanovaError):
    """An error model takes all of a task's features, but not these data. The next one in the table is tried."""


class CovarianceGroups(NamedTuple):
    factors: Term
    """Each of their classes has a covariance matrix of its own."""
    by_occasion: bool
    """Whether each occasion has a variance of its own."""


@dataclass(frozen=True, eq=False)
class Task:
    goal: Goal
    request: Request
    observed: Observed
    truth: Truth | None = None
    """In a power study, the parameters to simulate from. A plan is a model fitted with these given."""

    @cached_property
    def method(self) -> str | None:
        """The one that was named, if any."""
        if not self.request.method:
            return None
        return str(options.one_of("method", ",".join(self.request.method), methods_of(entries_for(self.goal))))

    @cached_property
    def variances(self) -> str:
        """'equal' or 'unequal', as stated or as the other options imply."""
        stated = self.request.variances
        by_classes = options.several(self.request.variance_by)
        if stated == "equal" and by_classes:
            raise SymanovaError(
                "The option 'variance_by' makes the variances unequal. Leave out one of the two.",
                advice=[Advice(leave_out=("variances",)), Advice(leave_out=("variance_by",))],
            )
        if stated:
            return stated
        by_method = self.method is not None and is_for_unequal_variances(self.method, self.goal)
        return "unequal" if by_classes or by_method else "equal"

    @property
    def tests_terms(self) -> bool:
        """Whether the hypotheses are those of a type, which depend on the weights."""
        return self.goal in (Goal.TABLE, Goal.STUDY)

    @property
    def accuracy(self) -> Accuracy:
        """Whether `tol` and `rng` matter is known only when the tests are made, so this does not use them."""
        if self.request.command == "power":
            return Accuracy()  # A study has a tolerance and seeds of its own.
        return Accuracy(self.request.peek("tol"), self.request.peek("rng"))

    def fixed_means(self) -> CellMeanModel:
        """The mean model of the fixed terms."""
        observed = self.observed
        if self.tests_terms and self._named_weights == "precision" and self.variances == "equal":
            # The precision of a cell's mean is then proportional to its count.
            observed = replace(observed, weights="counts")
        return observed.mean_model(fixed=True)

    def covariance_groups(self) -> CovarianceGroups:
        """What unequal variances mean for repeated measures: by default between the groups, if there are any."""
        observed = self.observed
        assert observed.visits
        visits = observed.visits
        if self.variances == "unequal" and not observed.variance_by:
            return CovarianceGroups(visits.between, by_occasion=not visits.between)
        factors = without(observed.variance_by, visits.occasions)
        for factor in factors:
            if not observed.classes.determines(visits.subject, (factor,)):
                raise SymanovaError(
                    f"{quoted(factor)} changes within subjects and is not an occasion, so variances cannot differ "
                    "by it."
                )
        return CovarianceGroups(factors, by_occasion=len(factors) < len(observed.variance_by))

    @cached_property
    def features(self) -> Features:
        present = self._features_of_design() | self._features_of_options()
        return frozenset(feature for feature, is_present in present.items() if is_present)

    @property
    def _named_weights(self) -> str | None:
        weights = self.request.weights
        return weights if isinstance(weights, str) else None

    def _features_of_design(self) -> dict[Feature, bool]:
        observed = self.observed
        random_covariates = any(meet(term, observed.covariates) for term in observed.structure.random)
        return {
            Feature.RANDOM_TERMS: observed.mixed,
            # Components are those of the random terms that the units stand for.
            Feature.ERROR_STRATA: observed.has_error_strata and self.goal is not Goal.COMPONENTS,
            Feature.RANDOM_SLOPES: bool(observed.formula.slopes) or random_covariates,
            # The columns of a growth curve are held as covariates, but every model of curves expects them.
            Feature.COVARIATES: bool(observed.covariates) and observed.curves is None,
            Feature.NO_INTERCEPT: not observed.formula.intercept,
            Feature.SUBJECTS: observed.visits is not None,
            Feature.IRREGULAR_VISITS: observed.visits is not None and not observed.complete,
        }

    def _features_of_options(self) -> dict[Feature, bool]:
        request = self.request
        unequal = self.variances == "unequal"
        random_sizes = request.sizes == "random"
        # The parameters of a pilot do not depend on the weights.
        weights = None if self.goal is Goal.PILOT else self._named_weights
        are_just_counts = self.tests_terms and not (unequal or random_sizes)
        return {
            Feature.UNEQUAL_VARIANCES: unequal,
            Feature.RANDOM_SIZES: random_sizes,
            Feature.RESTRICTED: request.restricted,
            Feature.COVARIANCE: request.covariance is not None,
            Feature.WEIGHTS: request.weights is not None,
            Feature.PRECISION_WEIGHTS: weights == "precision" and not are_just_counts,
            Feature.POPULATION_WEIGHTS: weights in ("proportions", "pi"),
            Feature.OWN_HYPOTHESES: bool(options.several(request.hypothesis)),
        }
