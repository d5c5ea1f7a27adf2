"""The variance parameters that a study is simulated from: a pilot's or a plan's, and those that the user gives."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from symanova._derivation.algebra.spaces import Floats, class_sums
from symanova._derivation.squares.claims import ComponentReader, NamedVariances
from symanova._design.formula import Term
from symanova._errors import SymanovaError
from symanova._inference.likelihood.assembly import Assembly
from symanova._inference.likelihood.parameters import parameter_names
from symanova._inference.likelihood.problem import Problem
from symanova._inference.loading.observed import Observed
from symanova._inference.model import Truth
from symanova._inference.variances.model import NOT_A_TERM
from symanova._notes import USERS_CHOICE, Advice
from symanova._text import listed

_ROUNDING = 1e-9
"""An eigenvalue this far below 0, relative to the largest, is that of a singular matrix typed to a few digits."""


def truth_of(
    assembly: Assembly,
    observed: Observed,
    given: Mapping[str, float],
    sd: Floats | None,
    estimates: Callable[[], Floats],
) -> Truth:
    """`sd` is each cell's, in a plan. `estimates` fits the pilot, which is needless if every parameter is given."""
    problem = assembly.problem
    names = [name for block in problem.blocks for name in parameter_names(block)]
    terms = [block.factors for block in problem.blocks for _ in block.at]
    by_place = _given_by_place(given, observed, terms=terms, names=names)

    # A variance must be given. A covariance or a correlation is 0 unless it is.
    values = np.where(problem.kinds == "variance", np.nan, 0.0)
    if sd is not None:
        classes = assembly.variance_classes
        residual_variances = class_sums(classes, sd**2) / np.bincount(classes)
        values[-len(residual_variances) :] = residual_variances
    elif len(by_place) < len(names):
        values = estimates()
    values[list(by_place)] = list(by_place.values())

    if np.isnan(values).any():
        raise SymanovaError(
            f"Give in 'true' a variance for {listed(np.array(names)[np.isnan(values)])}.",
            advice=[Advice(give={"true": USERS_CHOICE})],
        )
    _check_covariances(problem, values)
    return Truth(terms, values)


def _given_by_place(
    given: Mapping[str, float], observed: Observed, *, terms: Sequence[Term], names: Sequence[str]
) -> dict[int, float]:
    """The user's values, by their places in theta. `terms` and `names` have an entry for each place."""
    # A term with one parameter is found by its factors, as in var(A:B). One with several needs each one's name.
    keys = [term if terms.count(term) == 1 else (NOT_A_TERM, name) for term, name in zip(terms, names, strict=True)]
    reader = ComponentReader(NamedVariances(observed.nested, dict(zip(keys, names, strict=True))))
    return {keys.index(reader.find(name)): value for name, value in given.items()}


def _check_covariances(problem: Problem, values: Floats) -> None:
    """That of a random term may be singular, but not a residual one."""
    for block in problem.blocks:
        eigenvalues = np.linalg.eigvalsh(block.value(values))
        if eigenvalues[0] < -_ROUNDING * eigenvalues[-1] or (block.residual and eigenvalues[0] <= 0):
            raise SymanovaError(f"The true values for {block.name} are not those of a variance or a covariance matrix.")
