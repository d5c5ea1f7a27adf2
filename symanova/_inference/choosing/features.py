"""The words in which the table of error models is written: what a fit is for, and what it has to cope with."""

from enum import Enum


class Goal(Enum):
    """What a model is fitted for. Each value is its name in a sentence."""

    TABLE = "a table"
    COMPARISONS = "comparisons"
    STUDY = "a power study"
    PILOT = "a power study from pilot data or with random terms"
    """What a power study simulates from, where the cells' own means and sd cannot say it."""
    CURVES = "growth curves"
    CURVE_STUDY = "a power study of growth curves"
    COMPONENTS = "variance components"


class Feature(Enum):
    """Something about a design, or asked for by an option, that not every error model can take."""

    # Of the design and the data. No advice is to drop one of these.
    RANDOM_TERMS = "random terms"
    ERROR_STRATA = "the strata of Error(...)"
    RANDOM_SLOPES = "random slopes"
    COVARIATES = "covariates"
    NO_INTERCEPT = "a model with no intercept"
    SUBJECTS = "repeated measures"
    IRREGULAR_VISITS = "missing or irregular visits"

    # Asked for by options.
    UNEQUAL_VARIANCES = "unequal variances"
    RANDOM_SIZES = "random cell sizes"
    RESTRICTED = "the restricted model"
    COVARIANCE = "a covariance structure"
    WEIGHTS = "weights"
    PRECISION_WEIGHTS = "precision weights"
    POPULATION_WEIGHTS = "the population's proportions as weights"
    OWN_HYPOTHESES = "hypotheses of your own"


Features = frozenset[Feature]

OPTIONS_BEHIND = {
    Feature.UNEQUAL_VARIANCES: ("variances", "variance_by"),
    Feature.RANDOM_SIZES: ("sizes",),
    Feature.RESTRICTED: ("restricted",),
    Feature.COVARIANCE: ("covariance",),
    Feature.WEIGHTS: ("weights",),
    Feature.OWN_HYPOTHESES: ("hypothesis",),
}
"""Leaving out these options drops the feature."""
