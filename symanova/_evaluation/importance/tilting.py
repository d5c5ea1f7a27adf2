"""Fit an importance sampler for a small p-value.

Problem: a small p comes from rare values of the chi-squares, and often from several separate regions. In a one-way
layout any one group may be the precise one while the others have large variances. A design can have more regions
than any search finds, and one that is never sampled would be missing from the error too.

Method: the proposal is a mixture, each part of which multiplies every chi-square by its own scale. The parts start
at the regions' peaks. Each round then draws a pilot sample, adds parts where its weight lies, and weighs all the
parts by EM. One part, the crossover, recombines the scales of the others cell by cell, to reach regions that were
not found. Another is always the original law, so no weight exceeds 1/_DEFENCE.

Stopping rule: any such mixture gives an unbiased estimate, so the rounds are fixed in number and need not converge.
For the same reason the numbers below affect only the standard error and the time.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from symanova._evaluation.importance.peaks import find_peaks, scales_at, tangent_scales
from symanova._evaluation.importance.proposals import Crossover, Mixture, Sample
from symanova._evaluation.integral import Integral
from symanova._evaluation.sobol import Sobol
from symanova._evaluation.tables import TINY, Floats

MOST_SEARCHED = 150
"""The most chi-squares among which regions are searched for. A step of a climb costs the square of their number."""

_DEFENCE = 0.05
"""The odds of the original law. It caps the weights at 20, for a twentieth of the draws."""
_FIRST_CROSSOVER = 0.5
"""The crossover's odds in the first pilot, which is there to explore."""
_LEAST_CROSSOVER = 0.2
_MOST_CROSSOVER = 0.7
"""Bounds on its odds after that. A pilot cannot show what it missed, so EM may not drop either kind of part."""
_FITTED_SHARE = 0.8
_PEAKS_SHARE = 0.2
"""Of the other parts' odds, the peaks keep some whatever EM says, in case the pilot was unlucky in their regions."""

_ROUNDS = 3
_PILOT_POINTS = 4096
_PICKS = 24
"""The number of new parts that sit at a pilot's points. As many sit halfway there, and twice as many at tangents."""
_EM_STEPS = 6
"""Few, since odds that fit the pilot closely would fit its noise."""
_PICKED_DISCOUNT = 1e-3
"""Nearly removes a point from the sample that judges the parts made from it."""
_LEAST_ODDS = 5e-4
"""A rarer part is dropped, since every point pays for every part."""

_SINGLE_STEPS = 8
_SINGLE_STEPS_IF_MANY = 3
"""Past MOST_SEARCHED a step is costly, and each chi-square has less far to go."""
_EXPLAINED_AWAY = 0.15
"""A cell with a smaller scale has about seven times its variance or more. Another cell could play that part too."""


def tilt(integral: Integral, rng: np.random.Generator, effort: int = 1) -> Mixture | None:
    """A proposal fitted to the integrand, or None if the integrand is zero wherever it was tried.

    `effort`, a power of two, multiplies the numbers of starts, of pilot points and of parts, and adds rounds.
    """
    peaks = find_peaks(integral, rng, effort)
    if not len(peaks.heights):
        return None
    # A height says nothing of its region's width, so the odds are flattened.
    peak_odds = special.softmax(peaks.heights / 2)
    crossover = Crossover.of(integral.df, peaks.scales, special.softmax(peaks.heights))
    mixture = _defended(integral, peaks.scales, peak_odds, crossover, _FIRST_CROSSOVER)
    points = _PILOT_POINTS * effort
    for _ in range(_ROUNDS + effort // 2):
        pilot = mixture.sample(Sobol(mixture.dimensions, 1, rng).uniforms(0, points)[:, 0])
        if not pilot.values.sum() > 0:
            break
        weights = _capped_weights(pilot.values)
        crossover = crossover.fitted(pilot.u, weights)

        picked = rng.choice(points, size=2 * _PICKS * effort, p=weights)
        scales = np.hstack([peaks.scales, _parts_near(integral, pilot, picked)])
        # In many dimensions a point's own position is mostly noise, which only the point itself would reward.
        weights[picked] *= _PICKED_DISCOUNT
        odds, crossover_odds = _odds_by_em(integral, scales, crossover, pilot.u, weights)

        odds[: len(peak_odds)] += _PEAKS_SHARE * peak_odds
        useful = odds > _LEAST_ODDS / effort
        mixture = _defended(integral, scales[:, useful], odds[useful], crossover, crossover_odds)
    return mixture


def _defended(integral: Integral, scales: Floats, odds: Floats, crossover: Crossover, crossover_odds: float) -> Mixture:
    """The original law, the given parts and the crossover. The parts divide what is left in proportion to `odds`."""
    unscaled = np.ones((len(scales), 1))
    part_odds = (1 - _DEFENCE - crossover_odds) * odds / odds.sum()
    return Mixture(integral, np.hstack([unscaled, scales]), crossover, np.r_[_DEFENCE, part_odds, crossover_odds])


def _capped_weights(values: Floats) -> Floats:
    """They sum to 1. Capping them at one over the root of their number keeps one lucky point from taking over."""
    weights = np.minimum(values / values.sum(), len(values) ** -0.5)
    weights /= weights.sum()
    return weights


def _parts_near(integral: Integral, pilot: Sample, picked: NDArray[np.int64]) -> Floats:
    """Scales for new parts: the tangents at the picked points, half of those points, and halfway to the others."""
    at_points = scales_at(integral, pilot.u[:, picked])
    half = len(picked) // 2
    tangents = tangent_scales(integral, at_points, pilot.z[:, picked])
    return np.hstack([tangents, at_points[:, :half], np.sqrt(at_points[:, half:])])


def _odds_by_em(
    integral: Integral, scales: Floats, crossover: Crossover, u: Floats, weights: Floats
) -> tuple[Floats, float]:
    """The odds that fit the weighted points: those of the columns, which sum to _FITTED_SHARE, and the crossover's."""
    parts = scales.shape[1]
    odds = np.append(np.full(parts, (1 - _LEAST_CROSSOVER) / parts), _LEAST_CROSSOVER)
    # EM needs the densities at a point only up to a common factor, and softmax picks one that cannot overflow.
    densities = special.softmax(Mixture(integral, scales, crossover, odds).log_ratios(u), axis=0)
    for _ in range(_EM_STEPS):
        odds = odds * (densities @ (weights / (odds @ densities + TINY)))
    crossover_odds = float(np.clip(odds[-1] / odds.sum(), _LEAST_CROSSOVER, _MOST_CROSSOVER))
    return _FITTED_SHARE * odds[:-1] / (odds[:-1].sum() + TINY), crossover_odds


def single_tilt(integral: Integral) -> Mixture | None:
    """One part, at the peak that a climb from the mean reaches. The integral must have no normals.

    Where every chi-square stays near its mean there is just the one region, so no search is needed. If the peak
    explains a cell away, and a search for the other regions is possible, this gives None.
    """
    df = integral.df[:, None]
    can_search = len(df) <= MOST_SEARCHED
    unscaled = np.ones((len(df), 1))
    z = np.empty((0, 1))
    steps = _SINGLE_STEPS if can_search else _SINGLE_STEPS_IF_MANY
    scales = scales_at(integral, df * tangent_scales(integral, unscaled, z))
    for _ in range(steps - 1):
        # Whole steps could swing to and fro, so after the first each goes halfway, on the log scale.
        halfway = np.sqrt(scales * tangent_scales(integral, scales, z))
        scales = scales_at(integral, df * halfway)
    if can_search and scales.min() < _EXPLAINED_AWAY:
        return None
    return Mixture(integral, np.hstack([unscaled, scales]), crossover=None, odds=np.array([_DEFENCE, 1 - _DEFENCE]))
