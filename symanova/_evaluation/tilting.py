"""Fit an importance sampler for a small p-value.

A small p comes from rare values of the chi-squares, and often from several separate regions: in a one-way layout
any one group may be the precise one while the others have large variances. The proposal is therefore a mixture,
each part of which multiplies every chi-square by its own scale. The parts start at the regions' peaks; rounds of
sampling then spread them over the regions and weigh them.

A design can have more regions than any search finds, and one that is never sampled would be missing from the error
too. So one part, the crossover, recombines the scales of the others, cell by cell. Another is always the original
law, so no weight exceeds 1/_DEFENCE. Any such mixture gives an unbiased estimate, so the rounds that fit it are
fixed in number and need not converge.
"""

import numpy as np
from scipy import special

from symanova._evaluation.integral import Integral
from symanova._evaluation.peaks import find_peaks, relative, tangents
from symanova._evaluation.proposals import Crossover, Mixture
from symanova._evaluation.sobol import Sobol
from symanova._evaluation.tables import TINY, Floats

_DEFENCE = 0.05
_CROSSOVER = 0.2
_PILOT = 4096
_ROUNDS = 3
_CLIMBS, _NEAR = 8, 0.15
SEARCHED = 150
"""The most chi-squares among which regions are searched for."""


def _defended(integral: Integral, scales: Floats, odds: Floats, crossover: Crossover, share: float) -> Mixture:
    every = np.hstack([np.ones((len(scales), 1)), scales])
    return Mixture(integral, every, crossover, np.r_[_DEFENCE, (1 - _DEFENCE - share) * odds / odds.sum(), share])


def tilt(integral: Integral, rng: np.random.Generator, effort: int = 1) -> Mixture | None:
    """A proposal fitted to the integrand, or None if the integrand is zero wherever it was tried.

    `effort`, a power of two, multiplies the numbers of starts, of pilot points and of parts.
    """
    peaks, _, heights = find_peaks(integral, rng, effort)
    if not len(heights):
        return None
    peak_odds = special.softmax(heights / 2)
    crossover = Crossover.of(integral.df, peaks, special.softmax(heights))
    mixture = _defended(integral, peaks, peak_odds, crossover, 0.5)
    pilot, picks = _PILOT * effort, 24 * effort
    for _ in range(_ROUNDS + effort // 2):
        u, z, weights = mixture.sample(Sobol(integral.dimensions + 1, 1, rng).uniforms(0, pilot)[:, 0])
        if not weights.sum() > 0:
            break
        # Capping the weights keeps one lucky point from taking over.
        weights = np.minimum(weights / weights.sum(), pilot**-0.5)
        weights /= weights.sum()
        crossover = crossover.fitted(u, weights)
        picked = rng.choice(pilot, size=2 * picks, p=weights)
        here = relative(integral, u[:, picked])
        # In many dimensions a point's own position is mostly noise, which only the point itself would reward.
        weights[picked] *= 1e-3
        parts = np.hstack([peaks, tangents(integral, here, z[:, picked]), here[:, :picks], np.sqrt(here[:, picks:])])
        odds = np.append(np.full(parts.shape[1], (1 - _CROSSOVER) / parts.shape[1]), _CROSSOVER)
        densities = special.softmax(Mixture(integral, parts, crossover, odds).log_ratios(u), axis=0)
        for _ in range(6):
            odds = odds * (densities @ (weights / (odds @ densities + TINY)))
        share = float(np.clip(odds[-1] / odds.sum(), _CROSSOVER, 0.7))
        odds = 0.8 * odds[:-1] / (odds[:-1].sum() + TINY)
        odds[: len(peak_odds)] += 0.2 * peak_odds
        useful = odds > 5e-4 / effort
        mixture = _defended(integral, parts[:, useful], odds[useful], crossover, share)
    return mixture


def single_tilt(integral: Integral) -> Mixture | None:
    """One part, at the peak that a climb from the mean reaches. None if that explains any cell away.

    Where every chi-square stays near its mean there is just the one region, so no search is needed.
    """
    scales: Floats = np.ones((len(integral.df), 1))
    z, df = np.empty((0, 1)), integral.df[:, None]
    for step in range(_CLIMBS if len(df) <= SEARCHED else 3):
        scales = relative(
            integral,
            df * np.sqrt(scales * tangents(integral, scales, z)) if step else df * tangents(integral, scales, z),
        )
    if scales.min() < _NEAR and len(df) <= SEARCHED:
        return None
    return Mixture(integral, np.hstack([np.ones_like(scales), scales]), None, np.array([_DEFENCE, 1 - _DEFENCE]))
