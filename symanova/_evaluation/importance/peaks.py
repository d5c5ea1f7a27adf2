"""Find the regions of the chi-squares that a small p-value comes from.

Problem: a region is a set of cells whose variances are large enough to explain the data, while the rest stay
ordinary. There can be one for nearly every subset of the cells, so they cannot all be tried. A region is held as a
column of scales: each chi-square's value there, over its mean. Its height is the logarithm of the integrand times the
density of the logarithms of the chi-squares.

Method: climb from many starts, each of which shrinks some subset of the cells. That finds some of the peaks. Most
others differ from one of those by a swap of two cells, so swaps are tried, and climbed from.

Stopping rule: a climb ends when a step gains less than _LEAST_RISE, and the swaps when a round adds less than
_LEAST_GAIN to the peaks' total. Both have caps. These searches only shape a proposal, so one that stops at its cap
costs efficiency, which the standard error shows.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from symanova._evaluation.integral import Integral
from symanova._evaluation.tables import TINY, Floats

# The counts here trade the time of the search against the chance of missing a region. None can bias the estimate.
_PEAKS = 64
"""The most that are kept, and the number of random subsets to start from, for each unit of effort."""
_CANDIDATES_PER_PEAK = 16
"""Many climbs end on the same peak, so more are looked through than are kept."""
_MOST_SINGLED_OUT = 48
"""Cells that get starts of their own."""
_SUBSET_DENSITY = (0.7, 0.9)
"""The beta law of the part of the cells that a random start shrinks. It is U-shaped, to give few and many a turn."""
_DEPTHS = (1.0, 3.0, 8.0, 20.0, 50.0, 120.0)
"""A start shrinks its cells by exp(-depth), for the best of these. They span mild p-values and the very smallest."""
_NEGATIVE_DEPTHS = (-1.0, -3.0)
"""Without shares, a large chi-square can make the tail too. Its density falls fast, so these need not go far."""
_SHOULDER_DEPTH = 8
"""A middling depth, at which a start's cells are clearly set apart from the rest."""

_MOST_CLIMBING_STEPS = 25
_LEAST_RISE = 0.02
"""In height, so 2% in density. A proposal need not sit more exactly on its peak."""
_RETREATS = (0.7, 0.95)
"""Powers of the scales: a long and a short step back toward the mean, for a start that went too deep."""

_SWAPS = 2048
"""In a round, for each unit of effort. A swap costs one value of the integrand, and only the best are climbed from."""
_MOST_SWAP_ROUNDS = 8
_LEAST_GAIN = 0.01
"""In the logarithm of the peaks' total, so 1%. The crossover is left to cover what remains."""
_SWAP_TEMPERATURE = 4
"""Divides the heights when peaks are drawn for swapping, since a low peak can have a high neighbour."""

NEGLIGIBLE_DROP = 12
"""A peak this far below the highest has less than 1e-5 of its density."""

_NUDGE = 1e-3
"""In log u, for a difference quotient: small beside the width of a peak, and large beside rounding."""
_LEAST_RATE = 0.2
"""A tangent's scale is one over its rate, which has a pole at 0. It is trusted up to a scale of 5."""
_SCALE_RANGE = (1e-60, 1e6)
"""Wider than the deepest start, and narrow enough that a few scales can be multiplied without underflow."""

_NUMBERS_PER_CALL = 2**20
_NUDGED_PER_POINT = 2**18
"""These two bound the memory of one call of the integrand, and of the nudged copies of one point."""


class Peaks(NamedTuple):
    scales: Floats
    """Shaped (strata, peaks)."""
    z: Floats
    """Shaped (normals, peaks). They are drawn at the start, and are not climbed in."""
    heights: Floats

    def take(self, chosen: NDArray[np.intp] | NDArray[np.bool_]) -> "Peaks":
        return Peaks(self.scales[..., chosen], self.z[..., chosen], self.heights[..., chosen])

    def join(self, other: "Peaks") -> "Peaks":
        return Peaks(
            scales=np.concatenate([self.scales, other.scales], axis=-1),
            z=np.concatenate([self.z, other.z], axis=-1),
            heights=np.concatenate([self.heights, other.heights]),
        )

    @property
    def log_total(self) -> float:
        return np.logaddexp.reduce(self.heights)


def scales_at(integral: Integral, u: Floats) -> Floats:
    """The scales that move the mean to u. Shares leave the total free, so it is put at its own mean."""
    if integral.shares:
        u = integral.normalized(u) * integral.df.sum()
    return u / integral.df[:, None]


def tangent_scales(integral: Integral, scales: Floats, z: Floats) -> Floats:
    """The scales that would make a perfect proposal if the log of the integrand f were its tangent at `scales`.

    A chi-square's density times exp(b u) is that of a chi-square scaled by 1/(1 - 2b), and here b is d log f/du.
    """
    df = integral.df[:, None]
    u = scales * df
    powers = _log_slopes(integral, u, z)
    rates = 1 - 2 * powers / u
    by_exponential = 1 / np.maximum(rates, _LEAST_RATE)
    # Where f rises faster than any scale can follow, take it as a power of u, which adds twice the power to the df.
    by_power = 1 + 2 * powers / df
    return np.clip(np.where(rates > _LEAST_RATE, by_exponential, by_power), *_SCALE_RANGE)


def find_peaks(integral: Integral, rng: np.random.Generator, effort: int) -> Peaks:
    """The highest first, and none if the integrand is zero wherever it was tried."""
    most = _PEAKS * effort
    peaks = _highest(integral, _from_starts(integral, rng, most), most)
    if not len(peaks.heights):
        return peaks
    for _ in range(_MOST_SWAP_ROUNDS):
        neighbours = _swapped(integral, peaks, rng, _SWAPS * effort)
        starts = _highest(integral, neighbours, most, apart_from=peaks)
        if not len(starts.heights):
            break
        total_before = peaks.log_total
        peaks = _highest(integral, peaks.join(_climb(integral, starts)), most)
        if peaks.log_total < total_before + _LEAST_GAIN:
            break
    return peaks.take(peaks.heights > peaks.heights.max() - NEGLIGIBLE_DROP)


def _log_integrand(integral: Integral, u: Floats, z: Floats) -> Floats:
    calls = max(1, int(u.shape[1] * (integral.dimensions + integral.cost) // _NUMBERS_PER_CALL))
    pieces = zip(np.array_split(u, calls, axis=1), np.array_split(z, calls, axis=1), strict=True)
    values = np.concatenate([integral.at(u_piece, z_piece) for u_piece, z_piece in pieces])
    return np.log(np.fmax(values, TINY))


def _log_slopes(integral: Integral, u: Floats, z: Floats) -> Floats:
    """d log f / d log u by forward differences, shaped like u."""
    strata, points = u.shape
    # Copy k of the points has chi-square k nudged. The last copy has none nudged.
    copies = np.arange(strata + 1)
    blocks = []
    for some_copies in np.array_split(copies, 1 + strata**2 // _NUDGED_PER_POINT):
        factors = np.where(np.arange(strata)[:, None] == some_copies, np.exp(_NUDGE), 1.0)
        nudged = (u[:, None, :] * factors[:, :, None]).reshape(strata, -1)
        blocks.append(_log_integrand(integral, nudged, np.tile(z, len(some_copies))).reshape(-1, points))
    logs = np.vstack(blocks)
    return (logs[:-1] - logs[-1]) / _NUDGE


def _best_of(integral: Integral, trials: list[Floats], z: Floats) -> Peaks:
    """For each column, the highest of its trials. Each trial is an array of scales, shaped (strata, columns)."""
    df = integral.df[:, None]
    columns = z.shape[1]
    scales = scales_at(integral, np.hstack(trials) * df)
    log_integrand = _log_integrand(integral, scales * df, np.tile(z, len(trials)))
    log_density = integral.df / 2 @ (np.log(scales) - scales + 1)
    heights = np.where(log_integrand > np.log(TINY), log_integrand, -np.inf) + log_density
    best_trial = heights.reshape(len(trials), -1).argmax(axis=0)
    best = best_trial * columns + np.arange(columns)
    return Peaks(scales[:, best], z, heights[best])


def _climb(integral: Integral, climbing: Peaks) -> Peaks:
    """Each step tries a few moves and takes the best. Staying is one of them, so no step goes down."""
    arrived = climbing.take(np.arange(0))
    for _ in range(_MOST_CLIMBING_STEPS):
        scales = climbing.scales
        tangent = tangent_scales(integral, scales, climbing.z)
        # On the log scale, these go half of the way to the tangent's scales and three times the way.
        halfway = np.sqrt(tangent * scales)
        beyond = tangent**3 / scales**2
        retreats = [scales**power for power in _RETREATS]
        moves = [np.clip(move, *_SCALE_RANGE) for move in (tangent, halfway, *retreats, beyond)]
        moved = _best_of(integral, [scales, *moves], climbing.z)
        is_rising = moved.heights > climbing.heights + _LEAST_RISE
        arrived = arrived.join(moved.take(~is_rising))
        climbing = moved.take(is_rising)
        if not is_rising.any():
            break
    return arrived.join(climbing)


def _from_starts(integral: Integral, rng: np.random.Generator, random_starts: int) -> Peaks:
    """The starts shrink all the cells, one cell, all but one, and random subsets."""
    strata = len(integral.df)
    one_cell = np.eye(strata)[:, rng.permutation(strata)[:_MOST_SINGLED_OUT]]
    subsets = rng.random((strata, random_starts)) < rng.beta(*_SUBSET_DENSITY, random_starts)
    shrunk = np.hstack([np.ones((strata, 1)), one_cell, 1 - one_cell, subsets])
    z = rng.standard_normal((integral.normals, shrunk.shape[1]))

    depths = _DEPTHS if integral.shares else _DEPTHS + _NEGATIVE_DEPTHS
    starts = _best_of(integral, [np.exp(-depth * shrunk) for depth in depths], z)
    summits = _climb(integral, starts)

    # A region can hold a few percent of the integral and yet be only a shoulder, which every climb leaves behind.
    midway = scales_at(integral, integral.df[:, None] * np.exp(-_SHOULDER_DEPTH * shrunk))
    shoulders = _best_of(integral, [tangent_scales(integral, midway, z)], z)
    return summits.join(shoulders)


def _positions(integral: Integral, peaks: Peaks) -> Floats:
    """The log scales in standard deviations. That of the log of a chi-square is about the root of 2/df."""
    return np.log(peaks.scales) * np.sqrt(integral.df / 2)[:, None]


def _highest(integral: Integral, peaks: Peaks, most: int, apart_from: Peaks | None = None) -> Peaks:
    """The highest that stand apart from each other: by more than a standard deviation, in some chi-square."""
    candidates = peaks.take(np.argsort(-peaks.heights)[: _CANDIDATES_PER_PEAK * most])
    positions = _positions(integral, candidates)

    def stand_apart_from(position: Floats) -> NDArray[np.bool_]:
        return np.abs(positions - position[:, None]).max(axis=0) > 1

    eligible = np.isfinite(candidates.heights)
    if apart_from is not None:
        for position in _positions(integral, apart_from).T:
            eligible &= stand_apart_from(position)
    chosen: list[int] = []
    while eligible.any() and len(chosen) < most:
        highest = int(eligible.argmax())
        chosen.append(highest)
        eligible &= stand_apart_from(positions[:, highest])
    return candidates.take(np.array(chosen, dtype=np.intp))


def _swapped(integral: Integral, peaks: Peaks, rng: np.random.Generator, count: int) -> Peaks:
    """Random neighbours, in which a cell with a small scale changes places with one whose scale is unlike it."""
    odds = np.exp((peaks.heights - peaks.heights.max()) / _SWAP_TEMPERATURE)
    parents = peaks.take(rng.choice(len(odds), count, p=odds / odds.sum()))
    columns = np.arange(count)
    scales = parents.scales
    logs = np.log(scales)
    small_cell = ((logs.max(axis=0) - logs) * rng.random(logs.shape)).argmax(axis=0)
    other_cell = (np.abs(logs - logs[small_cell, columns]) * rng.random(logs.shape)).argmax(axis=0)
    small_scales = scales[small_cell, columns]
    scales[small_cell, columns] = scales[other_cell, columns]
    scales[other_cell, columns] = small_scales
    return _best_of(integral, [scales], parents.z)
