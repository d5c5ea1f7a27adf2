"""Independently scrambled Sobol sequences, many at once.

Problem: points that fill the unit cube more evenly than random ones, in several independent copies, so that the
spread of the copies' means gives a standard error. scipy.stats.qmc would do, but importing it takes longer than a
whole analysis, and it makes one scramble at a time.

Method: a coordinate is a binary fraction of 32 digits, held as an integer. Each dimension has a direction number for
each bit of a point's index, and point i is the exclusive or of the direction numbers of the bits that are set in i.
A copy is scrambled by multiplying the direction numbers by a random triangular matrix, modulo 2, and adding random
digits to every point. That makes each point uniform and keeps the set as even as it was.

The starting numbers of the first 37 dimensions are those of Joe and Kuo (2008, SIAM J. Sci. Comput. 30, 2635).
Later dimensions take further irreducible polynomials, with fixed arbitrary starting numbers.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import count, islice

import numpy as np
from flint import nmod_poly
from numpy.typing import NDArray

from symanova._evaluation.tables import Floats

BITS = 24
"""In a point's index. A sequence has 2^BITS points, and each bit takes a direction number in every dimension."""
_DIGITS = 32
"""In a coordinate: those of a uint32."""
_CACHED_SIZES = 64
"""Numbers of dimensions whose direction numbers are remembered. One analysis uses only a few."""

# The starting numbers of each polynomial. A polynomial's coefficients are its bits, so 11 is x^3 + x + 1.
# fmt: off
_JOE_KUO = {
    3: (1,), 7: (1, 3), 11: (1, 3, 1), 13: (1, 1, 1), 19: (1, 1, 3, 3), 25: (1, 3, 5, 13), 37: (1, 1, 5, 5, 17),
    41: (1, 1, 5, 5, 5), 47: (1, 1, 7, 11, 19), 55: (1, 1, 5, 1, 1), 59: (1, 1, 1, 3, 11), 61: (1, 3, 5, 5, 31),
    67: (1, 3, 3, 9, 7, 49), 91: (1, 1, 1, 15, 21, 21), 97: (1, 3, 1, 13, 27, 49), 103: (1, 1, 1, 15, 7, 5),
    109: (1, 3, 1, 15, 13, 25), 115: (1, 1, 5, 5, 19, 61), 131: (1, 3, 7, 11, 23, 15, 103),
    137: (1, 3, 7, 13, 13, 15, 69), 143: (1, 1, 3, 13, 7, 35, 63), 145: (1, 3, 5, 9, 1, 25, 53),
    157: (1, 3, 1, 13, 9, 35, 107), 167: (1, 3, 1, 5, 27, 61, 31), 171: (1, 1, 5, 11, 19, 41, 61),
    185: (1, 3, 5, 3, 3, 13, 69), 191: (1, 1, 7, 13, 1, 19, 1), 193: (1, 3, 7, 5, 13, 19, 59),
    203: (1, 1, 3, 9, 25, 29, 41), 211: (1, 3, 5, 13, 23, 1, 55), 213: (1, 3, 7, 3, 13, 59, 17),
    229: (1, 3, 1, 3, 5, 53, 69), 239: (1, 1, 5, 5, 23, 33, 13), 241: (1, 1, 7, 7, 1, 61, 123),
    247: (1, 1, 7, 9, 13, 61, 49), 253: (1, 3, 3, 5, 3, 55, 33),
}
# fmt: on


def _is_irreducible(polynomial: int) -> bool:
    coefficients = [int(bit) for bit in reversed(f"{polynomial:b}")]
    _, factors = nmod_poly(coefficients, 2).factor()
    return [multiplicity for _, multiplicity in factors] == [1]


def _polynomials() -> Iterator[tuple[int, Sequence[int]]]:
    """The polynomial and the starting numbers of each dimension after the first, without end."""
    yield from _JOE_KUO.items()
    arbitrary = np.random.default_rng(0)
    for polynomial in count(3, 2):
        if polynomial not in _JOE_KUO and _is_irreducible(polynomial):
            # Starting number k, counted from 0, can be any odd number below 2^(k + 1).
            degree = polynomial.bit_length() - 1
            yield polynomial, [2 * int(arbitrary.integers(2**k)) + 1 for k in range(degree)]


def _continued(polynomial: int, starting_numbers: Sequence[int]) -> list[int]:
    """Sobol's recurrence: m[i] is the exclusive or of m[i - d] and of 2^k m[i - k] for each lower term x^(d - k)."""
    degree = polynomial.bit_length() - 1
    numbers = list(starting_numbers)
    while len(numbers) < BITS:
        following = numbers[-degree]
        for k in range(1, degree + 1):
            if (polynomial >> (degree - k)) & 1:
                following ^= numbers[-k] << k
        numbers.append(following)
    return numbers


@lru_cache(maxsize=_CACHED_SIZES)
def directions(dimensions: int) -> NDArray[np.uint32]:
    """The direction numbers before scrambling, shaped (dimensions, BITS). Number k stands for m[k] / 2^(k + 1)."""
    rows = [[1] * BITS]
    for polynomial, starting_numbers in islice(_polynomials(), dimensions - 1):
        rows.append(_continued(polynomial, starting_numbers))
    return (np.array(rows, dtype=np.uint32) << (_DIGITS - 1 - np.arange(BITS))).astype(np.uint32)


class Sobol:
    """`scrambles` copies of one sequence, each with its own random linear scramble and digital shift."""

    def __init__(self, dimensions: int, scrambles: int, rng: np.random.Generator) -> None:
        # The axes here are dimension, scramble, direction number and digit.
        unscrambled = directions(dimensions)[:, None, :, None]
        digits = (1 << np.arange(_DIGITS - BITS, _DIGITS)).astype(np.uint32)
        noise = rng.integers(2**_DIGITS, size=(dimensions, scrambles, 1, BITS + 1), dtype=np.uint32)
        # A column of the triangular matrix keeps its own digit, and changes the less significant ones at random.
        columns = digits | (noise[..., 1:] & (digits - np.uint32(1)))
        self._directions = np.bitwise_xor.reduce(np.where(unscrambled & digits, columns, np.uint32(0)), axis=-1)
        # Point 0 is the shift itself. More are added as they are needed.
        self._first_points = noise[..., 0]

    def uniforms(self, start: int, size: int) -> Floats:
        """Points strictly inside the unit cube, shaped (dimensions, scrambles, size).

        `size` is a power of two that divides `start`. The indices then share their high bits, so the points are the
        first `size` of the sequence, all moved by one offset.
        """
        while self._first_points.shape[-1] < size:
            next_bit = self._first_points.shape[-1].bit_length() - 1
            next_points = self._first_points ^ self._directions[..., next_bit, None]
            self._first_points = np.concatenate([self._first_points, next_points], axis=-1)
        high_bits = [bit for bit in range(BITS) if (start >> bit) & 1]
        offset = np.bitwise_xor.reduce(self._directions[..., high_bits], axis=-1, keepdims=True)
        points = (self._first_points[..., :size] ^ offset).astype(float)
        points += 0.5
        points *= 2.0**-_DIGITS
        return points
