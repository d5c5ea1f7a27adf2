"""What part of a term, or of a hypothesis, a stratum can test.

Types I and II fit the terms in each stratum, so a term's share is what its columns add there to those of the terms that
it is adjusted for. Types III and IV, weights and the user's own hypotheses state L beforehand. Their share is the part
of L that the stratum can estimate.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from symanova._derivation.algebra.spaces import Floats, complement, orthonormal
from symanova._inference.unit_strata.directions import NO_INFORMATION, directions
from symanova._inference.unit_strata.spaces import StratumSpace
from symanova._inference.unit_strata.treatments import Treatment, Treatments

_DECIMALS = 13
"""Of an efficiency. The later ones are rounding, and would keep that of an orthogonal term from being just 1."""
SAME_DIRECTION = 1e-10
"""The squared sine of an angle that is taken for none. Two bases of one span differ by far less, in rounding."""


@dataclass(frozen=True, eq=False)
class Share:
    stratum: StratumSpace
    tested: Floats
    """Orthonormal columns (d, df). The sum of squares is the squared length of the projection of S'y on them."""
    treatment: Treatment | None = None
    adjusted_for: tuple[Treatment, ...] | None = None
    """The given terms that the stratum holds. None if the hypothesis was stated beforehand."""

    @property
    def df(self) -> int:
        return self.tested.shape[1]

    @cached_property
    def functions(self) -> Floats:
        """The functions of the coefficients (r, df) that are 0 under the hypothesis."""
        return self.stratum.model.T @ self.tested

    @cached_property
    def probe(self) -> Floats:
        """One of the tested functions, of length 1. What holds for one taken at random holds for them all."""
        function = self.functions @ np.random.default_rng(0).standard_normal(self.df)
        return function / np.linalg.norm(function)

    def sum_of_squares(self, y: Floats) -> Floats:
        """For each data set in (rows, data sets)."""
        return ((self.tested.T @ self.stratum.coordinates(y)) ** 2).sum(axis=0)

    @cached_property
    def efficiency(self) -> float | None:
        """The harmonic mean of the term's efficiency factors here that are not 0: the eigenvalues of T'Q_k T."""
        if self.treatment is None:
            return None
        factors = _efficiency_factors(self.stratum, self.treatment)
        return round(float(len(factors) / (1 / factors).sum()), _DECIMALS) if len(factors) else None


def _spans_model(treatment: Treatment) -> bool:
    return treatment.margins.shape[1] + treatment.own.shape[1] == len(treatment.own)


def _efficiency_factors(stratum: StratumSpace, treatment: Treatment) -> Floats:
    if _spans_model(treatment) and ((stratum.model @ treatment.margins) ** 2).sum() < NO_INFORMATION:
        return stratum.lengths**2  # The stratum holds nothing else, so its own shares are the term's.
    held = stratum.model @ treatment.own
    factors = np.linalg.eigvalsh(held @ held.T if len(held) < held.shape[1] else held.T @ held)
    return factors[factors > NO_INFORMATION]


def _added(stratum: StratumSpace, treatment: Treatment, known: Floats) -> Floats:
    """An orthonormal basis for what a term's columns add in the stratum to the orthonormal `known`."""
    if _spans_model(treatment):
        return complement(known)  # It takes all that is left.
    columns = stratum.model @ np.hstack([treatment.margins, treatment.own])
    for _ in range(2):  # The second pass removes what rounding left of the first.
        columns = columns - known @ (known.T @ columns)
    return directions(columns).left


def _in_turn(stratum: StratumSpace, terms: list[Treatment]) -> list[Share]:
    """A share for each term that adds something to those before it."""
    known = np.empty((len(stratum.model), 0))
    shares: list[Share] = []
    for treatment in terms:
        added = _added(stratum, treatment, known)
        if added.size:
            earlier = tuple(share.treatment for share in shares if share.treatment)
            shares.append(Share(stratum, added, treatment, adjusted_for=earlier))
            known = np.hstack([known, added])
    return shares


def fitted_shares(stratum: StratumSpace, treatments: Treatments, type: int) -> list[Share]:
    """Of the terms that the stratum holds, for Type I or II."""
    if type == 1:
        return _in_turn(stratum, treatments.in_sequence)
    shares = []
    for treatment in treatments.terms:
        others = _in_turn(stratum, treatments.not_containing(treatment))
        known = np.hstack([np.empty((len(stratum.model), 0)), *(share.tested for share in others)])
        added = _added(stratum, treatment, known)
        if added.size:
            given = tuple(share.treatment for share in others if share.treatment)
            shares.append(Share(stratum, added, treatment, adjusted_for=given))
    return shares


def stated_share(stratum: StratumSpace, functions: Floats, treatment: Treatment | None) -> Share | None:
    """Of the hypothesis that the orthonormal `functions` (r, df) are 0. None if the stratum estimates none of it."""
    estimable = stratum.estimable
    inside = estimable.T @ functions
    outside = functions - estimable @ inside
    squared_sines, combinations = np.linalg.eigh(outside.T @ outside)
    held = inside @ combinations[:, squared_sines < SAME_DIRECTION]
    if not held.size:
        return None
    # The estimate of V a is a' D^-1 S'y.
    return Share(stratum, orthonormal(held / stratum.lengths[:, None]), treatment)
