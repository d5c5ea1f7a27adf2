"""The table of error models. The choice, the refusals, their advice and the manual's chart are computed from it.

The first entry that suits a task is fitted. So exact and quick models come first, and REML, which takes nearly
everything, comes after them.
"""

from collections.abc import Collection
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from symanova._inference.choosing import methods
from symanova._inference.choosing.features import Feature, Features, Goal
from symanova._inference.choosing.methods import Method


@dataclass(frozen=True, kw_only=True)
class Entry:
    name: str
    fit: str
    """The function, in `_inference/models`, that fits it to a `Task`. It is imported only when it is chosen."""
    methods: Collection[Method]
    """Those that a user can name to ask for it."""
    goals: Collection[Goal] = (Goal.TABLE, Goal.COMPARISONS, Goal.STUDY)
    needs: Collection[Feature] = ()
    """The features without which it does not apply."""
    takes: Collection[Feature] = ()
    """The others that it can cope with."""
    takes_if_named: Collection[Feature] = ()
    """Those with which a later entry is the better default."""
    declines: str = ""
    """The data for which its `fit` raises `DeclinedError`, in the manual's words."""
    simulates_from_cells: bool = True
    """Whether each cell's n, mean and sd are all that it needs to simulate. If not, it is given a `Truth`."""

    def fitted(self, task: object) -> Any:
        module, _, function = self.fit.rpartition(".")
        return getattr(import_module(f"symanova._inference.models.{module}"), function)(task)

    def has(self, method: str) -> bool:
        return any(own.name == method for own in self.methods)

    def lacks(self, features: Features, *, named: bool) -> Features:
        """Those of `features` that it cannot take, with or without a method named."""
        return features - {*self.needs, *self.takes, *(self.takes_if_named if named else ())}

    def suits(self, features: Features, method: str | None) -> bool:
        if method is not None and not self.has(method):
            return False
        return features >= set(self.needs) and not self.lacks(features, named=method is not None)


_ANY_FIXED_HYPOTHESIS = (Feature.NO_INTERCEPT, Feature.WEIGHTS, Feature.OWN_HYPOTHESES)
_OF_RANDOM_SIZES = (Feature.WEIGHTS, Feature.POPULATION_WEIGHTS, Feature.OWN_HYPOTHESES)
_OF_COMPLETE_SUBJECTS = (Feature.COVARIATES, Feature.WEIGHTS, Feature.OWN_HYPOTHESES)
_OF_LIKELIHOOD = (Feature.RANDOM_SLOPES, Feature.COVARIATES, Feature.UNEQUAL_VARIANCES)
_REML_METHODS = (methods.KENWARD_ROGER, methods.REML)

ERROR_MODELS = [
    Entry(
        name="one variance",
        fit="classical.fit",
        methods=[methods.CLASSICAL],
        takes=[Feature.COVARIATES, *_ANY_FIXED_HYPOTHESIS],
    ),
    Entry(
        name="a variance for each cell",
        fit="unequal.fit",
        methods=[methods.GENERALIZED, methods.BOOTSTRAP, methods.WELCH],
        needs=[Feature.UNEQUAL_VARIANCES],
        takes=_ANY_FIXED_HYPOTHESIS,
        # Each cell would spend df on slopes of its own, which REML pools.
        takes_if_named=[Feature.COVARIATES],
        declines="with `variance_by`, a factor outside the formula or a class with no spread",
    ),
    Entry(
        name="a variance for each cell, which is also its weight",
        fit="unequal.fit",
        methods=[methods.GENERALIZED],
        goals=[Goal.TABLE, Goal.STUDY],
        needs=[Feature.UNEQUAL_VARIANCES, Feature.PRECISION_WEIGHTS],
        takes=_ANY_FIXED_HYPOTHESIS,
        declines="the same",
    ),
    Entry(
        name="random cell sizes, ignored for comparison",
        fit="random_sizes.fit",
        methods=[methods.CLASSICAL],
        goals=[Goal.STUDY],
        needs=[Feature.RANDOM_SIZES],
        takes=_OF_RANDOM_SIZES,
    ),
    Entry(
        name="random cell sizes",
        fit="random_sizes.fit",
        methods=[methods.BOX, methods.LIMITING],
        goals=[Goal.TABLE, Goal.STUDY],
        needs=[Feature.RANDOM_SIZES],
        takes=_OF_RANDOM_SIZES,
    ),
    Entry(
        name="a variance for each stratum",
        fit="strata.fit",
        methods=[methods.CLASSICAL],
        needs=[Feature.ERROR_STRATA],
        takes=[Feature.RANDOM_TERMS, Feature.COVARIATES, *_ANY_FIXED_HYPOTHESIS],
        simulates_from_cells=False,
        declines="a random term outside Error(...); a design past the limits",
    ),
    Entry(
        name="mean squares",
        fit="mean_squares.fit",
        methods=[methods.CLASSICAL],
        needs=[Feature.RANDOM_TERMS],
        takes=[Feature.ERROR_STRATA, Feature.RESTRICTED],
        simulates_from_cells=False,
        declines="comparisons on unbalanced data; a design past the limits",
    ),
    Entry(
        name="complete subjects",
        fit="complete_subjects.model.fit",
        methods=[methods.CLASSICAL],
        goals=[Goal.TABLE, Goal.COMPARISONS, Goal.STUDY, Goal.PILOT],
        needs=[Feature.SUBJECTS],
        takes=_OF_COMPLETE_SUBJECTS,
        simulates_from_cells=False,
    ),
    Entry(
        name="complete subjects, with a covariance for each group",
        fit="complete_subjects.model.fit",
        methods=[methods.WELCH],
        goals=[Goal.TABLE, Goal.COMPARISONS, Goal.STUDY, Goal.PILOT],
        needs=[Feature.SUBJECTS, Feature.UNEQUAL_VARIANCES],
        takes=_OF_COMPLETE_SUBJECTS,
        simulates_from_cells=False,
    ),
    Entry(
        name="equally correlated errors",
        fit="equicorrelated.fit",
        methods=[],
        goals=[Goal.CURVES, Goal.CURVE_STUDY],
        takes=[Feature.SUBJECTS, Feature.UNEQUAL_VARIANCES],
        declines="equal variances, where the groups have different numbers of times",
    ),
    Entry(
        name="REML",
        fit="reml.model.fit",
        methods=_REML_METHODS,
        goals=[Goal.TABLE, Goal.COMPARISONS, Goal.STUDY, Goal.PILOT, Goal.CURVES],
        takes=[
            Feature.RANDOM_TERMS,
            Feature.ERROR_STRATA,
            *_OF_LIKELIHOOD,
            Feature.SUBJECTS,
            Feature.IRREGULAR_VISITS,
            Feature.COVARIANCE,
            *_ANY_FIXED_HYPOTHESIS,
        ],
        simulates_from_cells=False,
    ),
    Entry(
        name="pivots from independent mean squares",
        fit="components.fit_pivots",
        methods=[methods.GENERALIZED],
        goals=[Goal.COMPONENTS],
        needs=[Feature.RANDOM_TERMS],
        takes=[Feature.RESTRICTED],
        declines="imbalance before the last stage; with the method named, any imbalance",
    ),
    Entry(
        name="sequential pivots",
        fit="components.fit_sequential",
        methods=[methods.GENERALIZED],
        goals=[Goal.COMPONENTS],
        needs=[Feature.RANDOM_TERMS],
        takes=[Feature.RESTRICTED, Feature.COVARIATES, Feature.NO_INTERCEPT],
        declines="a design past the limits",
    ),
    Entry(
        name="approximate pivots",
        fit="components.fit_approximate",
        methods=[],
        goals=[Goal.COMPONENTS],
        needs=[Feature.RANDOM_TERMS],
        takes=[Feature.RESTRICTED],
        declines="a random term whose mean square holds fixed effects",
    ),
    Entry(
        name="the profile of REML",
        fit="reml.model.fit_profile",
        methods=_REML_METHODS,
        goals=[Goal.COMPONENTS],
        needs=[Feature.RANDOM_TERMS],
        takes=[*_OF_LIKELIHOOD, Feature.NO_INTERCEPT],
    ),
]


def entries_for(goal: Goal) -> list[Entry]:
    return [entry for entry in ERROR_MODELS if goal in entry.goals]


def methods_of(entries: Collection[Entry]) -> list[str]:
    return list(dict.fromkeys(method.name for entry in entries for method in entry.methods))


def method_named(name: str) -> Method:
    return next(method for entry in ERROR_MODELS for method in entry.methods if method.name == name)


def is_for_unequal_variances(method: str, goal: Goal) -> bool:
    """Whether to name the method is to say that the variances are unequal."""
    entries = [entry for entry in entries_for(goal) if entry.has(method)]
    return bool(entries) and all(Feature.UNEQUAL_VARIANCES in entry.needs for entry in entries)
