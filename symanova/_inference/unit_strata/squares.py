"""A mean square for each random unit that is free of the treatments, and what each estimates.

The residual of a stratum is one, but in incomplete blocks the treatments may take all its df. So a unit's sum of
squares is taken as what it adds to the treatments and the earlier units: "blocks, eliminating treatments". In an
orthogonal design that is the residual of its stratum.

A unit variance between the classes of a unit adds tr(Z'PZ) to the expectation of y'Py, where Z marks those classes.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, partial
from itertools import pairwise

import sympy as sp

from symanova._derivation.algebra.spaces import Floats, Projector
from symanova._derivation.algebra.symbols import Label, Q, variance
from symanova._derivation.squares.ems import RESIDUAL, Expectations, ExpectedSquare
from symanova._design.formula import Term
from symanova._design.structure import Structure
from symanova._inference.unit_strata.shares import Share
from symanova._inference.unit_strata.spaces import UnitStrata
from symanova._inference.unit_strata.units import Unit

_TRACE_ROUNDING = 1e-11
"""As a share of the number of observations, which bounds a trace. A term that does not enter then gets exactly 0."""
_LARGEST_DENOMINATOR = 50
"""A coefficient is given as a fraction if it is one of these. Longer ones are no easier to read than decimals."""


def coefficients_of(strata: UnitStrata, trace: Callable[[Term], float], df: int) -> dict[Term, sp.Expr]:
    """Of each random unit that enters the expectation of a mean square."""
    coefficients = {}
    for unit in strata.random_units:
        value = trace(unit.term) / df
        fraction = Fraction(value).limit_denominator(_LARGEST_DENOMINATOR)
        if abs(fraction - value) * df > _TRACE_ROUNDING * strata.observations:
            coefficients[unit.term] = value
        elif fraction:
            coefficients[unit.term] = sp.Rational(fraction)
    return coefficients


def _trace_of_columns(strata: UnitStrata, columns: Floats, unit: Term) -> float:
    """For the projector on orthonormal columns of the rows."""
    return float((strata.class_totals(unit, columns) ** 2).sum())


def coefficients_of_share(strata: UnitStrata, share: Share) -> dict[Term, sp.Expr]:
    if share.stratum.is_inside_cells:
        return {}
    return coefficients_of(strata, partial(_trace_of_columns, strata, share.on_rows), share.df)


def expectation(strata: UnitStrata, variances: dict[Term, sp.Expr], fixed: tuple[str, ...] = ()) -> sp.Expr:
    parts = [variances[unit.term] * variance(unit.name) for unit in strata.random_units if unit.term in variances]
    if fixed:
        parts.append(Q(*map(Label, fixed)))
    return sp.Add(variance("Residual"), *parts)


@dataclass(frozen=True)
class _Fit:
    """By least squares, of the treatments and the first few units."""

    strata: UnitStrata
    of_units: Projector
    units_rank: int
    of_treatments: Floats
    """Orthonormal columns of the rows, for what the treatments add to those units."""

    @property
    def rank(self) -> int:
        return self.units_rank + self.of_treatments.shape[1]

    def residuals(self, y: Floats) -> Floats:
        left = y - self.strata.cells.project(self.of_units, y)
        return left - self.of_treatments @ (self.of_treatments.T @ left)

    def trace(self, unit: Term) -> float:
        of_units = self.of_units.trace(self.strata.cells.classes(unit))
        return of_units + _trace_of_columns(self.strata, self.of_treatments, unit)


class UnitSquares:
    """The mean squares of the random units and of the residual."""

    def __init__(self, strata: UnitStrata) -> None:
        self.strata = strata

    @cached_property
    def _fits(self) -> list[_Fit]:
        """With no unit, and then with one more at a time."""
        strata = self.strata
        fits = [_Fit(strata, Projector(strata.cells.counts), 0, strata.columns)]
        for space, projector in zip(strata.spans[1:], strata.projectors[1:], strict=True):
            beyond = strata.last.fit if space is strata.spans[-1] else strata.beyond(projector)
            fits.append(_Fit(strata, projector, space.rank, beyond.left))
        return fits

    def _row(self, unit: Unit, before: _Fit, after: _Fit) -> ExpectedSquare:
        df = after.rank - before.rank
        variances = coefficients_of(self.strata, lambda term: after.trace(term) - before.trace(term), df) if df else {}
        return ExpectedSquare(unit.name, unit.term, df, variances, (), expectation(self.strata, variances))

    @cached_property
    def table(self) -> Expectations:
        """A row for each random unit."""
        strata = self.strata
        steps = zip(strata.units, pairwise(self._fits), strict=True)
        rows = tuple(self._row(unit, before, after) for unit, (before, after) in steps if unit.is_random)
        return Expectations(rows, strata.last.residual_df, notes=(), structure=self._structure())

    def _structure(self) -> Structure:
        """Of the treatments and the random units, with the factors in the order that names the units."""
        strata = self.strata
        units = [unit.term for unit in strata.random_units]
        terms = (*(treatment.factors for treatment in strata.treatments.terms), *units)
        nested = strata.observed.nested
        factors = tuple(dict.fromkeys([*nested.factors, *sum(terms, ())]))
        in_order = replace(nested, factors=factors).join(*terms)
        return Structure(in_order, terms, frozenset(units))

    def sums_of_squares(self, y: Floats, pure: Floats) -> dict[Term, Floats]:
        """For each data set in (rows, data sets), by unit and for the residual."""
        residuals = [fit.residuals(y) for fit in self._fits]
        steps = zip(self.strata.units, pairwise(residuals), strict=True)
        squares = {unit.term: ((before - after) ** 2).sum(axis=0) for unit, (before, after) in steps}
        return {**squares, RESIDUAL: (residuals[-1] ** 2).sum(axis=0) + pure}
