"""The subjects, reduced to a few orthonormal rows and the sums of products that those leave.

Subjects who share their between-subject levels differ in the model only by their covariates. So they can be rotated
into one row for their mean, one for each direction in which their covariates vary, and others whose mean is 0 under any
model. Those last are pure error, and only their sums of products over the occasions are kept. A rotation of independent
subjects with one covariance gives independent rows with that covariance, so the rows can be treated as subjects.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from symanova import _limits
from symanova._derivation.algebra.spaces import Floats, root
from symanova._design.classes import Classes, Codes
from symanova._design.formula import Term
from symanova._errors import SymanovaError
from symanova._inference.loading.observed import Observed
from symanova._inference.means.model import CellMeanModel
from symanova._inference.means.stand_ins import StandIns
from symanova._notes import Advice
from symanova._text import quoted

_LEAST_GROUP_DF = 2
"""For a covariance of a group's own. On 1 df it has rank 1 whatever the truth, and Huynh and Feldt's df are 0/0."""


class Responses(NamedTuple):
    """All that the tests need of Y."""

    y: Floats
    """(..., rows, occasions)."""
    pure: Floats
    """(..., G, occasions, occasions). Each group's sums of products of pure error."""


@dataclass(frozen=True, eq=False)
class ReducedSubjects:
    responses: Responses
    group_of_row: Codes
    """(rows,)."""
    pure_df: Codes
    """(G,)."""
    count: int
    """Of the subjects."""
    occasions: int
    from_estimates: sparse.csr_array
    """(rows * occasions, estimates). Orthonormal columns that carry the mean model's estimates, each scaled to unit
    precision, to the entries of y."""

    @property
    def rows(self) -> int:
        return len(self.group_of_row)

    def on_rows(self, scaled: Floats) -> Floats:
        """From (estimates,) at unit precision to (rows, occasions). A second axis becomes a third."""
        return (self.from_estimates @ scaled).reshape(self.rows, self.occasions, *scaled.shape[1:])

    def simulated(self, covariances: Floats, rng: np.random.Generator, runs: int) -> Responses:
        """The errors of `runs` studies of this design. `covariances` is (G, occasions, occasions)."""
        roots = np.array([root(covariance) for covariance in covariances])
        white = rng.standard_normal((runs, self.rows, self.occasions))
        y = np.einsum("sij,rsj->rsi", roots[self.group_of_row], white)
        factors = roots @ _wishart_factors(self.pure_df, self.occasions, rng, runs)
        return Responses(y, pure=factors @ factors.mT)


def _wishart_factors(df: Codes, size: int, rng: np.random.Generator, runs: int) -> Floats:
    """(runs, G, size, size). Each T has TT' standard Wishart on its group's df, by Bartlett's decomposition.

    T is standard normal below the diagonal, and T[j, j]^2 is chi-square on df - j, counting j from 0. With fewer df
    than its size the matrix is singular, and the columns from j = df on are 0.
    """
    diagonal = range(size)
    df_of_column = df[:, None] - np.arange(size)
    factors = np.tril(rng.standard_normal((runs, len(df), size, size)), -1)
    factors[..., diagonal, diagonal] = np.sqrt(rng.chisquare(np.maximum(df_of_column, 1), factors.shape[:-1]))
    return factors * (df_of_column > 0)[:, None]


def reduce_subjects(observed: Observed, mean_model: CellMeanModel, groups: Term) -> ReducedSubjects:
    """Each class of `groups` has a covariance matrix of its own."""
    assert observed.visits
    covariates = mean_model.covariates
    # Each cell of the data is one visit: one subject on one occasion.
    subject_of_visit = observed.classes.classes(observed.visits.subject)
    occasion_of_visit = observed.classes.classes(observed.visits.occasions)
    count = int(subject_of_visit.max()) + 1
    occasions = int(occasion_of_visit.max()) + 1
    _limits.check(occasions, _limits.COLUMNS, "occasions", "Average over some of them.")
    by_subject = np.empty((count, occasions))
    by_subject[subject_of_visit, occasion_of_visit] = observed.cells.means[:, 0]

    # Any one of a subject's visits has that subject's levels and covariates.
    visit_of_subject = np.empty(count, dtype=np.intp)
    visit_of_subject[subject_of_visit] = np.arange(len(subject_of_visit))
    subject_cells = observed.cells.copies(visit_of_subject)
    subjects = StandIns.of(subject_cells, Classes(subject_cells.positions, count), covariates)
    between = tuple(dict.fromkeys((*observed.visits.between, *groups)))
    basis = subjects.embedding(subject_cells.over(between), len(covariates))  # (subjects, rows), orthonormal.
    y = basis.T @ by_subject

    # A row combines subjects of one group only, since the groups are among the factors that `basis` keeps apart.
    group_of_subject = subjects.codes(groups)
    subject_of_entry, row_of_entry = basis.nonzero()
    group_of_row = np.zeros(basis.shape[1], dtype=np.intp)
    group_of_row[row_of_entry] = group_of_subject[subject_of_entry]
    pure_df = np.bincount(group_of_subject) - np.bincount(group_of_row)
    if groups:
        _check_group_sizes(pure_df, subjects, groups)

    # The estimates are carried to the visits, and the visits to the entries of y.
    visits = StandIns.of(observed.cells, observed.classes, covariates)
    on_every_occasion = sparse.kron(basis, sparse.eye_array(occasions), format="csr")
    entries_by_visit = on_every_occasion[subject_of_visit * occasions + occasion_of_visit]
    return ReducedSubjects(
        responses=Responses(y, pure=_products_by_group(by_subject - basis @ y, group_of_subject)),
        group_of_row=group_of_row,
        pure_df=pure_df,
        count=count,
        occasions=occasions,
        from_estimates=entries_by_visit.T @ visits.embedding(mean_model.cells, len(covariates)),
    )


def _products_by_group(residuals: Floats, group_of_subject: Codes) -> Floats:
    """From (subjects, occasions) to (G, occasions, occasions)."""
    products = []
    for group in range(group_of_subject.max() + 1):
        members = group_of_subject == group
        products.append(residuals[members].T @ residuals[members])
    return np.array(products)


def _check_group_sizes(pure_df: Codes, subjects: StandIns, groups: Term) -> None:
    too_small = np.flatnonzero(pure_df < _LEAST_GROUP_DF)
    if len(too_small):
        name = ", ".join(subjects.labels(groups)[too_small[0]])
        raise SymanovaError(
            f"The group {quoted(name)} has too few subjects for a covariance of its own. Assume equal variances.",
            # Naming Welch's method asks for unequal variances too.
            advice=[Advice(leave_out=("variances", "variance_by", "method"))],
        )
