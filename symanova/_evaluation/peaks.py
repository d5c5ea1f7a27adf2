"""Find the regions of the chi-squares that a small p-value comes from.

A region is a set of cells whose variances are large enough to explain the data, while the rest stay ordinary. It is
held as a column of scales, one for each chi-square. Climbing from many starts finds some. Most others differ from
one of those by a swap of two cells, so swaps are tried, and climbed from, until they bring nothing new.

These searches only shape a proposal. One that stops at its cap costs efficiency, which the standard error shows.
"""

from typing import NamedTuple

import numpy as np

from symanova._evaluation.integral import Integral
from symanova._evaluation.tables import TINY, Floats

_DEPTHS = (1.0, 3.0, 8.0, 20.0, 50.0, 120.0)
_KEPT = 64
_SWAPS = 2048


class Peaks(NamedTuple):
    """Each array has a last axis with an entry for each peak."""

    scales: Floats
    z: Floats
    heights: Floats
    """The log of integrand times density, on the log scale."""

    def take(self, places: object) -> "Peaks":
        return Peaks(*(part[..., np.asarray(places)] for part in self))

    def join(self, other: "Peaks") -> "Peaks":
        return Peaks(*(np.concatenate(pair, axis=-1) for pair in zip(self, other, strict=True)))


def _log_integrand(integral: Integral, u: Floats, z: Floats) -> Floats:
    pieces = max(1, int(u.shape[1] * (integral.dimensions + integral.cost) // 2**20))
    pairs = zip(np.array_split(u, pieces, axis=1), np.array_split(z, pieces, axis=1), strict=True)
    return np.log(np.fmax(np.concatenate([integral.at(*pair) for pair in pairs]), TINY))


def relative(integral: Integral, u: Floats) -> Floats:
    """The scales that move the mean to u."""
    return (integral.normalized(u) * integral.df.sum() if integral.shares else u) / integral.df[:, None]


def tangents(integral: Integral, scales: Floats, z: Floats) -> Floats:
    """The scales 1/(1 - 2 d log f/du), which would make a perfect proposal if log f were linear."""
    strata, points = scales.shape
    u, step = scales * integral.df[:, None], 1e-3

    def nudged(rows: Floats) -> Floats:
        moved = u[:, None, :] * np.where(np.arange(strata)[:, None] == rows, np.exp(step), 1.0)[:, :, None]
        return _log_integrand(integral, moved.reshape(strata, -1), np.tile(z, len(rows))).reshape(-1, points)

    logs = np.vstack(list(map(nudged, np.array_split(np.arange(strata + 1.0), 1 + strata**2 // 2**18))))
    slopes = (logs[:-1] - logs[-1]) / step
    # Where the integrand rises faster than any scale can follow, grow by the step that a power of u would need.
    rates = 1 - 2 * slopes / u
    return np.clip(np.where(rates > 0.2, 1 / np.maximum(rates, 0.2), 1 + 2 * slopes / integral.df[:, None]), 1e-60, 1e6)


def _best_of(integral: Integral, trials: list[Floats], z: Floats) -> Peaks:
    """For each column, the highest of its trials."""
    df = integral.df[:, None]
    scales = relative(integral, np.hstack(trials) * df)
    logs = _log_integrand(integral, scales * df, np.tile(z, len(trials)))
    heights = np.where(logs > np.log(TINY), logs, -np.inf) + integral.df / 2 @ (np.log(scales) - scales + 1)
    best = heights.reshape(len(trials), -1).argmax(axis=0) * z.shape[1] + np.arange(z.shape[1])
    return Peaks(scales[:, best], z, heights[best])


def _climb(integral: Integral, peaks: Peaks) -> Peaks:
    done = peaks.take(np.arange(0))
    for _ in range(25):
        scales, tangent = peaks.scales, tangents(integral, peaks.scales, peaks.z)
        steps = [tangent, np.sqrt(tangent * scales), scales**0.7, scales**0.95, tangent**3 / scales**2]
        higher = _best_of(integral, [scales, *(np.clip(step, 1e-60, 1e6) for step in steps)], peaks.z)
        rising = higher.heights > peaks.heights + 0.02
        done, peaks = done.join(higher.take(~rising)), higher.take(rising)
        if not rising.any():
            break
    return done.join(peaks)


def _highest(integral: Integral, peaks: Peaks, most: int, known: Peaks | None = None) -> Peaks:
    """The highest that stand apart from each other and from the `known` ones."""
    peaks = peaks.take(np.argsort(-peaks.heights)[: 16 * most])
    units = np.sqrt(integral.df / 2)[:, None]
    places, free, kept = np.log(peaks.scales) * units, np.isfinite(peaks.heights), list[int]()
    for place in () if known is None else (np.log(known.scales) * units).T:
        free &= np.abs(places - place[:, None]).max(axis=0) > 1
    while free.any() and len(kept) < most:
        kept.append(int(free.argmax()))
        free &= np.abs(places - places[:, kept[-1:]]).max(axis=0) > 1
    return peaks.take(np.array(kept, dtype=np.intp))


def _swapped(integral: Integral, peaks: Peaks, rng: np.random.Generator, count: int) -> Peaks:
    """Random neighbours, in which a cell with a small scale changes places with any other."""
    odds = np.exp((peaks.heights - peaks.heights.max()) / 4)
    chosen, columns = peaks.take(rng.choice(len(odds), count, p=odds / odds.sum())), np.arange(count)
    scales, logs = chosen.scales, np.log(chosen.scales)
    first = ((logs.max(axis=0) - logs) * rng.random(logs.shape)).argmax(axis=0)
    second = (np.abs(logs - logs[first, columns]) * rng.random(logs.shape)).argmax(axis=0)
    scales[first, columns], scales[second, columns] = scales[second, columns], scales[first, columns]
    return _best_of(integral, [scales], chosen.z)


def find_peaks(integral: Integral, rng: np.random.Generator, effort: int) -> Peaks:
    """The highest first, and none if the integrand is zero wherever it was tried."""
    strata, most = len(integral.df), _KEPT * effort
    single = np.eye(strata)[:, rng.permutation(strata)[:48]]
    subsets = rng.random((strata, most)) < rng.beta(0.7, 0.9, most)
    patterns = np.hstack([np.ones((strata, 1)), single, 1 - single, subsets])
    depths = _DEPTHS if integral.shares else (*_DEPTHS, -1.0, -3.0)
    z = rng.standard_normal((integral.normals, patterns.shape[1]))
    peaks = _climb(integral, _best_of(integral, [np.exp(-depth * patterns) for depth in depths], z))
    # A region can hold a few percent of the integral and yet be only a shoulder, which every climb leaves behind.
    shoulders = tangents(integral, relative(integral, integral.df[:, None] * np.exp(-8 * patterns)), z)
    peaks = _highest(integral, peaks.join(_best_of(integral, [shoulders], z)), most)
    for _ in range(8 if len(peaks.heights) else 0):
        starts = _highest(integral, _swapped(integral, peaks, rng, _SWAPS * effort), most, peaks)
        if not len(starts.heights):
            break
        before = np.logaddexp.reduce(peaks.heights)
        peaks = _highest(integral, peaks.join(_climb(integral, starts)), most)
        if np.logaddexp.reduce(peaks.heights) < before + 0.01:
            break
    return peaks.take(peaks.heights > peaks.heights.max(initial=-np.inf) - 12)
