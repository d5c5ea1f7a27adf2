"""The variance of a generalized least-squares estimate, exactly, for any counts.

Problem. The best linear estimate of l'b has the variance l'(X'V^-1 X)^-1 l, where V = s I + sum of s_u Z_u Z_u' for the
residual variance s and those of the random terms. That is a ratio of polynomials in the components. To invert V in
symbols would take far too long, so the work is done in numbers, in four steps.

1. Start from ordinary least squares, whose estimate is w'y. With the ratios s_u/s on the diagonal of D, one for each
   class of each random term, the variance of the best estimate is

       s (w'w + t'D (I + C D)^-1 t),    where t = Z'w,    and C = Z'(I - X (X'X)^-1 X')Z.

2. Shrink C. Only the smallest space matters that holds each term's part of t, and each term's part of C times any of
   its vectors. In balanced incomplete blocks and in a regular stepped wedge it has one dimension. Where it is
   large, the space of the patterns serves: classes that meet the fixed effects and each other alike count once.
3. In a space with d_u dimensions for the term u, det(I + C D) is a polynomial of degree d_u in that term's ratio, and
   so is its product with the variance. Both are evaluated at the ratios 0, 1, ..., d_u, and interpolated.
4. Cancel their common factor.

Everything is in fractions, so there is no tolerance and no rounding.
"""

from collections.abc import Iterable, Sequence
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np
import sympy as sp
from flint import fmpq, fmpq_mat, fmpq_mpoly, fmpq_mpoly_ctx, fmpz_mat
from numpy.typing import NDArray

from symanova import _limits
from symanova._derivation.algebra import exact
from symanova._derivation.algebra.exact import Exact
from symanova._derivation.algebra.spaces import Space
from symanova._derivation.planning.components import component
from symanova._derivation.squares.coefficients import centred_factors
from symanova._derivation.squares.ems import RESIDUAL
from symanova._design.formula import Term
from symanova._design.layout import Layout
from symanova._design.structure import MEAN

Integers = NDArray[np.int64]

_MOST_BITS_IN_A_BASIS = 200
"""In the search for the smallest space. A regular design ends it in a few rounds, with short fractions. In an irregular
one they lengthen with each round, and the search is given up before they make it slow."""
_MOST_TERMS_TO_FACTOR = 12
"""A longer polynomial seldom has factors, and the search for them can take seconds."""
_MOST_BITS = 12_000
"""In a coefficient. Python refuses to print a whole number of more than 4,300 digits, which is 14,000 bits."""
_FIX = "Make the counts more regular, or use compare on data."


class _RandomTerm(NamedTuple):
    variance: sp.Expr
    """The multiple of its component that goes with `columns`."""
    columns: Integers
    """Z_u, (cells, classes)."""


def _random_term(layout: Layout, term: Term, restricted: bool) -> _RandomTerm:
    """The restricted model centres the effects over a factor of a levels. Its columns are then given a times over."""
    columns = layout.indicators(term).astype(np.int64)
    variance = component(layout.structure, term)
    for factor in centred_factors(layout.structure, term, restricted):
        levels = layout.breadth[factor]
        others = layout.classes(tuple(other for other in term if other != factor))[layout.firsts(term)]
        columns = levels * columns - columns @ (others[:, None] == others)
        variance /= levels**2
    return _RandomTerm(variance, columns)


def _matrix(integers: NDArray[np.object_ | np.int64]) -> fmpq_mat:
    return fmpq_mat(fmpz_mat(*integers.shape, integers.ravel().tolist()))


def _bits(fractions: Iterable[fmpq]) -> int:
    """In the longest numerator or denominator."""
    return int(max(fraction.height_bits() for fraction in fractions))


def _weighted_products(first: Integers, second: Integers, counts: Integers) -> Integers:
    """They are sums of counts, and so are exact in floating point, where NumPy multiplies fastest."""
    return np.rint((first.T * counts.astype(float)) @ second).astype(np.int64)


class _Basis(NamedTuple):
    """Of a space that is closed under C. Each vector is 1 at its own pivot, and 0 at the other pivots."""

    vectors: Exact
    """(dimensions, classes of all the terms)."""
    pivots: list[int]


class CountedDesign:
    """A layout with the columns X of its `fixed` terms, and Z of its `random` ones. Each has a row for each cell."""

    def __init__(
        self, layout: Layout, counts: Sequence[int], fixed: Sequence[Term], random: Sequence[Term], *, restricted: bool
    ) -> None:
        _limits.check(len(layout), _limits.EXACT_CELLS, "cells for an exact variance", _FIX)
        _limits.check(sum(map(layout.size, random)), _limits.EXACT_CELLS, "random effects for an exact variance", _FIX)
        space = Space(layout, (MEAN, *fixed))
        _limits.check(space.rank, _limits.EXACT_EFFECTS, "fixed effects for an exact variance", _FIX)
        n = np.array(counts, dtype=np.int64)
        self.x = space.columns().astype(np.int64)
        self.residual = component(layout.structure, RESIDUAL)
        self.terms = [_random_term(layout, term, restricted) for term in random]
        self._xx = _matrix(_weighted_products(self.x, self.x, n))
        if self.terms:
            z = np.hstack([term.columns for term in self.terms])
            self._term_of_class = np.repeat(range(len(random)), [term.columns.shape[1] for term in self.terms])
            self._zz = _weighted_products(z, z, n)
            self._zx = _weighted_products(z, self.x, n)

    def variances(self, rows: Exact) -> list[sp.Expr]:
        """For each of the functions (functions, cells), which are applied to the cells' expectations."""
        functions = exact.to_flint(rows) * _matrix(self.x)
        solved = self._xx.solve(functions.transpose())
        ordinary = (exact.to_array(functions) * exact.to_array(solved).T).sum(axis=1)
        if not self.terms:
            return [exact.symbolic(multiple) * self.residual for multiple in ordinary]
        t = exact.to_array(_matrix(self._zx) * solved).T
        if not t.any():  # No random effect reaches the ordinary estimates, which are then the best.
            return [exact.symbolic(multiple) * self.residual for multiple in ordinary]
        basis = self._smallest_space(t) or self._patterns()
        determinants, products = self._on_grid(basis, t, ordinary)
        denominator = self._polynomial(determinants, extra_degree=0)
        # Functions of one kind have the same values, and each kind is worked out once.
        by_values: dict[tuple[object, ...], sp.Expr] = {}
        for values in products:
            if tuple(values.flat) not in by_values:
                by_values[tuple(values.flat)] = self._ratio(self._polynomial(values, extra_degree=1), denominator)
        return [by_values[tuple(values.flat)] for values in products]

    def _times_c(self, vectors: Exact) -> Exact:
        """Each of the rows."""
        columns = exact.to_flint(vectors.T)
        zx = _matrix(self._zx)
        return exact.to_array(_matrix(self._zz) * columns - zx * self._xx.solve(zx.transpose() * columns)).T

    def _by_term(self, vectors: Exact) -> _Basis:
        """Of the span of each term's part of each vector."""
        parts = [vectors * (self._term_of_class == term).astype(int).astype(object) for term in range(len(self.terms))]
        return _Basis(*exact.echelon(np.vstack(parts)))

    def _smallest_space(self, t: Exact) -> _Basis | None:
        basis = self._by_term(t)
        while self._is_within_limits(basis) and _bits(basis.vectors.flat) <= _MOST_BITS_IN_A_BASIS:
            wider = self._by_term(np.vstack([basis.vectors, self._times_c(basis.vectors)]))
            if len(wider.pivots) == len(basis.pivots):
                return basis
            basis = wider
        return None

    def _patterns(self) -> _Basis:
        """Classes are told apart by their term and their counts in X, and then by their counts in each pattern."""
        marks = np.column_stack([self._term_of_class, self._zx])
        found = 0
        while True:
            _, firsts, pattern = np.unique(marks, axis=0, return_index=True, return_inverse=True)
            members = pattern.ravel() == np.arange(len(firsts))[:, None]
            _limits.check(len(firsts), _limits.PATTERNS, "patterns of random classes for an exact variance", _FIX)
            if len(firsts) == found:
                break
            found = len(firsts)
            marks = np.column_stack([pattern.ravel(), self._zz @ members.T])
        basis = _Basis(members.astype(int).astype(object), firsts.tolist())
        _limits.check(prod(self._grid_shape(basis)), _limits.POLYNOMIAL_TERMS, "terms in an exact variance", _FIX)
        return basis

    def _grid_shape(self, basis: _Basis) -> list[int]:
        """For each term, one more than its degree."""
        dimensions = np.bincount(self._term_of_class[basis.pivots], minlength=len(self.terms))
        return (dimensions + 1).tolist()

    def _is_within_limits(self, basis: _Basis) -> bool:
        return len(basis.pivots) <= _limits.PATTERNS and prod(self._grid_shape(basis)) <= _limits.POLYNOMIAL_TERMS

    def _on_grid(self, basis: _Basis, t: Exact, ordinary: Exact) -> tuple[Exact, Exact]:
        """At each point: the determinant (grid), and its product with each variance (functions, grid), for s = 1."""
        shape = self._grid_shape(basis)
        term_of_vector = self._term_of_class[basis.pivots]
        c = self._times_c(basis.vectors)[:, basis.pivots].T
        coordinates = exact.to_flint(t[:, basis.pivots].T)
        inner_products = exact.product(basis.vectors, t.T)
        identity = np.eye(len(c), dtype=int).astype(object)

        determinants = np.empty(shape, dtype=object)
        products = np.empty((*shape, len(t)), dtype=object)
        for point in product(*map(range, shape)):
            ratios = np.array(point)[term_of_vector].astype(object)
            system = exact.to_flint(identity + c * ratios)
            added = (ratios[:, None] * inner_products * exact.to_array(system.solve(coordinates))).sum(axis=0)
            determinants[point] = system.det()
            products[point] = (ordinary + added) * determinants[point]
        return determinants, np.moveaxis(products, -1, 0)

    def _polynomial(self, values: Exact, extra_degree: int) -> fmpq_mpoly:
        """The one with these values on the grid, multiplied through by a power of the residual variance."""
        coefficients = values
        for axis, size in enumerate(values.shape):
            powers = np.array([[point**power for power in range(size)] for point in range(size)], dtype=object)
            moved = np.moveaxis(coefficients, axis, 0)
            coefficients = np.moveaxis(exact.solve(powers, moved.reshape(size, -1)).reshape(moved.shape), 0, axis)
        degree = sum(size - 1 for size in values.shape) + extra_degree
        ring = fmpq_mpoly_ctx.get(("s", 1 + len(self.terms)))
        return ring.from_dict({(degree - sum(at), *at): value for at, value in np.ndenumerate(coefficients) if value})

    def _ratio(self, numerator: fmpq_mpoly, denominator: fmpq_mpoly) -> sp.Expr:
        common = numerator.gcd(denominator)
        numerator /= common
        denominator /= common
        if denominator.is_constant():
            return self._in_sympy(numerator / denominator)
        return sp.Mul(*self._in_factors(numerator), *(1 / factor for factor in self._in_factors(denominator)))

    def _in_factors(self, polynomial: fmpq_mpoly) -> list[sp.Expr]:
        """A constant, and polynomials with whole coefficients. The square-free factors are quick to find."""
        is_short = len(polynomial) <= _MOST_TERMS_TO_FACTOR
        constant, factors = polynomial.factor() if is_short else polynomial.factor_squarefree()
        return [exact.symbolic(constant), *(self._in_sympy(factor) ** int(power) for factor, power in factors)]

    def _in_sympy(self, polynomial: fmpq_mpoly) -> sp.Expr:
        _limits.check(
            _bits(polynomial.coeffs()), _MOST_BITS, "binary digits in a coefficient of an exact variance", _FIX
        )
        variances = [self.residual, *(term.variance for term in self.terms)]
        monomials = [
            sp.Mul(
                exact.symbolic(coefficient),
                *(base ** int(power) for base, power in zip(variances, powers, strict=True)),
            )
            for powers, coefficient in polynomial.terms()
        ]
        return sp.Add(*monomials)


def as_within(layout: Layout, rows: Exact, fixed: Sequence[Term], units: Sequence[Term]) -> Exact | None:
    """Functions with the expectations of `rows`, in which the effects of `units` cancel. None if there are none."""
    of_fixed = Space(layout, (MEAN, *fixed)).columns().astype(np.int64)
    of_units = layout.indicators(*units).astype(np.int64)
    wanted = np.vstack([exact.product(rows, of_fixed).T, np.zeros((of_units.shape[1], len(rows)), dtype=object)])
    # If any function will do then so will a combination of the columns, whose equations are those of least squares.
    columns = np.hstack([of_fixed, of_units])
    products = _weighted_products(columns, columns, np.ones(len(layout), dtype=np.int64))
    reduced, pivots = exact.echelon(np.hstack([products.astype(object), wanted]))
    if pivots[-1] >= len(products):
        return None
    return exact.product(columns[:, pivots], reduced[:, len(products) :]).T
