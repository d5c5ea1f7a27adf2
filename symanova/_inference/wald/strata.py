"""Test a Wald form whose variances are estimated by independent strata.

Problem: independent normal estimates y, such as cell means, have variances that are known only through independent
sums of squares, one for each stratum. The hypothesis has the Wald form Q(y, w), which would be chi-square if the
precisions w were known.

Method: the formulas are those of `_derivation/statistics/pvalues.py`, compiled as they are printed. Welch and James's
test is a closed form in the strata's leverages. The generalized, range and bootstrap tests are integrals over the
strata's chi-squares, which this module sets up for the engine. An interval holds the values that are not rejected.

Stopping rule: the engine's, for the integrals and for the limits of intervals.

Q is often a difference of two large sums, so three guards keep its digits. The part of y that meets the hypothesis is
removed. Means that are still too far apart are drawn in, and the p-value is then a bound. A chi-square too small to
affect Q is raised to a floor.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from symanova import _limits
from symanova._derivation.algebra.spaces import class_sums, oriented, orthonormal
from symanova._derivation.algebra.symbols import Misfit
from symanova._derivation.statistics import pvalues
from symanova._derivation.statistics.pvalues import FREEDOM, LEVERAGE, OBSERVED, OVERLAP, RANK, SHARED, WaldMethod
from symanova._derivation.statistics.wald import WaldForm
from symanova._design.classes import Codes
from symanova._evaluation.compiler import Compiled
from symanova._evaluation.engine import BOUND_ERRORS, Accuracy, crossing, expectation, fixed_rule
from symanova._evaluation.integral import Estimate, Integral
from symanova._evaluation.tables import Floats
from symanova._notes import Advice

_NOMINAL_SIZE = 0.05
LIBERAL = 0.06
CONSERVATIVE = 0.025
"""Predicted sizes, at the nominal one, past which a result gets a note. docs/which-method.md has the study."""
_LEAST_CRITICAL_RATIO = 0.1
"""With very few df a first-order expansion can make the critical value negative. This says 'very conservative'."""

_LARGEST_DIFFERENCE = 1e13
_LARGEST_MISFIT = 1e26
"""The largest weighted sums of squares of y at which each kind of formula still gives a Q near 1 to three digits."""
_NEGLIGIBLE = 1e-8
"""About the most that the floor under the chi-squares adds to a statistic whose critical values are near 1."""
_FIRST_STRIDE = 3
"""In standard errors. Most limits are nearer than this, so the first try brackets them."""


@dataclass(frozen=True)
class Strata:
    """Estimate c has the variance theta[of[c]] / n[c], and squares[k] / theta[k] is chi-square on df[k]."""

    n: Floats
    of: Codes
    df: Floats
    squares: Floats
    """Observed or typical ones. Their only use here is to keep the arithmetic well conditioned."""

    @property
    def variances(self) -> Floats:
        """A plan gives a stratum with no df its variance in place of a sum of squares."""
        return self.squares / np.maximum(self.df, 1)

    def precisions(self, squares: Floats) -> Floats:
        """At the estimated variances, with a column for each column of `squares`."""
        # The strata are picked before dividing, since one that no estimate uses may have no df and a sum of 0.
        return self.n[:, None] * (self.df[self.of, None] / squares[self.of])


class Leverages(NamedTuple):
    """Sums over the strata, each term divided by its stratum's df. Each has an entry for each data set.

    H and G are a stratum's blocks in the projectors on the hypothesis and on lack of fit.
    """

    squared: Floats
    """Of tr(HH). The derivation calls it A."""
    overlap: Floats
    """Of tr(HG), called B."""
    shared: Floats
    """Of tr(H)^2, called C. It equals A where each estimate has a stratum to itself."""
    trace: Floats
    """Of tr(H)."""


class Welch(NamedTuple):
    statistic: Floats
    df_error: Floats


class Resampling(NamedTuple):
    """How the bootstrap draws new means under the hypothesis."""

    normals: int
    means: Callable[[Floats], Floats]
    """From directions shaped (normals, points) to means shaped (estimates, data sets, points)."""


class WaldTest:
    """Arguments `y` and `squares` have a column for each data set, so that one call judges a whole batch.

    `rank` replaces the hypothesis's df in the reference distribution, for Scheffe's and Tukey's methods.
    `precision_weights` says that the user asked for those. It changes only the advice when the test is too large.
    """

    def __init__(
        self,
        form: WaldForm,
        strata: Strata,
        method: WaldMethod = "generalized",
        rank: int | None = None,
        *,
        precision_weights: bool = False,
    ) -> None:
        self.method = method
        self.rank = rank or form.rank

        self._used_estimates = _estimates_that_matter(form, len(strata.n))
        self._used_strata, stratum_of = np.unique(strata.of[self._used_estimates], return_inverse=True)
        self.form = replace(form, rows=form.rows[:, self._used_estimates])
        self.strata = Strata(
            n=strata.n[self._used_estimates],
            of=stratum_of,
            df=strata.df[self._used_strata],
            squares=strata.squares[self._used_strata],
        )

        self._typical_precisions = self.strata.precisions(self.strata.squares[:, None])[:, 0]
        tested, lack_of_fit = self.form.tested(self._typical_precisions)
        if method == "bootstrap":
            # Its normal draws lie along this basis, so one seed gives one answer only if the basis is fixed.
            tested = oriented(tested)
            lack_of_fit = oriented(lack_of_fit)
        self._basis = np.hstack([lack_of_fit, tested])

        # A constant is a matrix, or has a value for each estimate and must broadcast over data sets and points.
        constants = self.form.constants(self._typical_precisions)
        self._constants = {
            name: value if value.ndim == 2 else value[:, None, None] for name, value in constants.items()
        }
        self._equations = max((min(value.shape) for value in constants.values() if value.ndim == 2), default=0)
        if method != "welch" and len(self._used_strata) > 1:
            _check_equations(self._equations, precision_weights)

    def wald(self, y: Floats, squares: Floats) -> Floats:
        """Q at the estimated variances."""
        # The compiled formula takes a last axis of points, and here there is one.
        means = self._centred(y)[..., None]
        precisions = self._precisions(squares)[..., None]
        return np.maximum(self._compiled_wald(means, precisions, *self._constants.values())[0, :, 0], 0)

    def welch(self, y: Floats, squares: Floats) -> Welch:
        """The Welch-James F statistic and its denominator df."""
        leverages = self._leverages(squares)
        symbols = [pvalues.WALD, RANK, LEVERAGE, OVERLAP, SHARED]
        values = [self.wald(y, squares), self.form.rank, leverages.squared, leverages.overlap, leverages.shared]
        statistic, df_error = pvalues.welch_formulas()
        return Welch(Compiled(statistic, symbols)(*values), Compiled(df_error, symbols)(*values))

    def predicted_size(self, squares: Floats) -> float:
        """The generalized test's size at a nominal 0.05, from its critical value and James's to first order in 1/df.

        docs/methods.md has the formula, for C = A.
        """
        r = self.form.rank
        a, b, c, trace = self._leverages(squares)
        shortfall = 2 / r * (a - (2 * a + c) / (r + 2) + 2 * b - (trace - a - 2 * b))
        right_over_used = max(1 + shortfall[0], _LEAST_CRITICAL_RATIO)
        return float(special.chdtrc(r, special.chdtri(r, _NOMINAL_SIZE) / right_over_used))

    def suits(self, y: Floats, squares: Floats) -> bool:
        """Whether its formula keeps enough digits for one data set, given as flat arrays."""
        return bool(self._extent(y[:, None], squares[:, None])[0] <= self._largest_extent)

    def pvalue(self, y: Floats, squares: Floats, accuracy: Accuracy) -> Estimate:
        """For one data set, given as flat arrays."""
        if self.method == "welch":
            welch = self.welch(y[:, None], squares[:, None])
            return Estimate.exact(special.fdtrc(self.form.rank, welch.df_error[0], welch.statistic[0]))
        pvalue = expectation(self.integral(y[:, None], squares[:, None]), accuracy)
        if pvalue.is_bound or self.suits(y, squares):
            return pvalue
        # The means were drawn in, so the true p-value is smaller.
        return replace(pvalue, value=min(1.0, pvalue.value + BOUND_ERRORS * pvalue.error), is_bound=True)

    def interval(
        self, y: Floats, unit: Floats, squares: Floats, alpha: float, accuracy: Accuracy, guess: tuple[float, float]
    ) -> tuple[float, float]:
        """The values t for which y - t*unit is not rejected. `guess` is an estimate and its standard error."""
        rule = fixed_rule(self.integral(y[:, None], squares[:, None]), accuracy)

        def pvalue(t: float) -> float:
            return rule.mean(self.integral((y - t * unit)[:, None], squares[:, None]))

        estimate, standard_error = guess
        stride = _FIRST_STRIDE * standard_error
        high = crossing(pvalue, alpha, estimate, stride)
        if self.form.model is None:
            # With every mean free, the estimate does not depend on the precisions, so the interval is symmetric.
            return 2 * estimate - high, high
        return crossing(pvalue, alpha, estimate, -stride), high

    def integral(self, y: Floats, squares: Floats) -> Integral:
        """Its integrand has a row for each data set, or is flat if there is one.

        Every test, interval and simulation comes through here. Means too far apart for the arithmetic are drawn in,
        which can only raise a p-value.
        """
        y = y * np.sqrt(self._largest_extent / np.maximum(self._extent(y, squares), self._largest_extent))
        tail = self._conditional_tail(y, squares)
        if self.method == "bootstrap":
            return self._bootstrap_integral(tail, squares, data_sets=y.shape[1])
        means = self._centred(y)[..., None]
        # An F tail has the total of the chi-squares integrated out already. The range's tail does not.
        return Integral(
            lambda u, z: tail(means, u, self.rank), self.strata.df, shares=self.method != "range", cost=self._cost
        )

    def _conditional_tail(self, y: Floats, squares: Floats) -> Callable[[Floats, Floats, int], Floats]:
        """The p-value given the chi-squares, as a function of the means, the chi-squares and the rank.

        The compiled formula takes arrays that broadcast to (estimates, data sets, points).
        """
        strata = self.strata
        formula = self._compiled_tail
        constants = tuple(self._constants.values())
        n = strata.n[:, None, None]
        df = strata.df[strata.of][:, None, None]
        total_df = strata.df.sum()
        squares_by_estimate = squares[self._used_strata][strata.of][..., None]
        observed = self.wald(y, squares)[:, None] if self.method == "bootstrap" else None
        one_stratum_each = len(strata.of) == len(strata.df) and bool((np.diff(strata.of) > 0).all())

        # Below this a draw is as good as zero to Q, and all that it can still do is ruin the arithmetic.
        precisions = self._precisions(squares)
        largest_effect = (self._extent(y, squares) * precisions.max(axis=0) / precisions.min(axis=0)).max()
        floor = _NEGLIGIBLE / total_df / max(largest_effect, 1.0)

        def tail(means: Floats, u: Floats, rank: int) -> Floats:
            # Both steps copy the draws, so each is skipped where it would change nothing.
            if u.min() < floor:
                u = np.maximum(u, floor)
            if not one_stratum_each:
                u = u[strata.of]
            values = formula(means, n, squares_by_estimate, u[:, None], df, rank, total_df, observed, *constants)[0]
            return values[0] if len(values) == 1 else values

        return tail

    def _bootstrap_integral(
        self, tail: Callable[[Floats, Floats, int], Floats], squares: Floats, data_sets: int
    ) -> Integral:
        """The length of the new means is integrated out, which leaves their direction and the strata's shares."""
        df = self.strata.df
        normals, new_means = self._resampling(squares)
        if normals == 1:
            # On a line the direction is only a sign, which Q ignores.
            return Integral(lambda u, z: tail(new_means(np.ones((1, 1))), u, 1), df, cost=self._cost)

        def by_direction(u: Floats, z: Floats) -> Floats:
            return tail(new_means(z / np.sqrt((z * z).sum(axis=0))), u, normals)

        if data_sets > 1:
            return Integral(by_direction, df, normals=normals, cost=self._cost)
        estimates = len(self.strata.n)
        precisions = self._precisions(squares)

        def by_estimate(u: Floats, z: Floats) -> Floats:
            """A normal is a sign and the root of a chi-square, and an importance sampler can scale the chi-square."""
            of_strata, of_means = np.split(u, [len(df)])
            squared_direction = of_means / of_means.sum(axis=0)
            means = np.copysign(np.sqrt(squared_direction / precisions), z)
            return tail(means[:, None], of_strata / of_strata.sum(axis=0), estimates)

        rare = Integral(by_estimate, np.append(df, np.ones(estimates)), normals=estimates, cost=self._cost)
        return Integral(by_direction, df, normals=normals, cost=self._cost, rare=rare)

    @property
    def _cost(self) -> float:
        """Of solving the equations at one point, in draws. It only bounds the work, so rough multipliers will do."""
        # The three terms stand for forming the matrix, factorizing it and moving it about.
        return self._equations**2 * (len(self.strata.n) / 200 + self._equations / 60 + 0.2)

    @cached_property
    def _compiled_wald(self) -> Compiled:
        formula = self.form.formula
        arguments = [formula.at("y_bar"), formula.at("w"), *self._constants]
        return Compiled(formula.written_out(), arguments, self.form.table)

    @cached_property
    def _compiled_tail(self) -> Compiled:
        formula = pvalues.pvalue_formula(self.form.formula, self.method)
        draw = "U" if self.method == "range" else "Y"
        indexed = [formula.wald.at(letter) for letter in ("y_bar", "n", "S", draw, "nu")]
        return Compiled(formula.written_out(), [*indexed, RANK, FREEDOM, OBSERVED, *self._constants], self.form.table)

    def _precisions(self, squares: Floats) -> Floats:
        return self.strata.precisions(squares[self._used_strata])

    def _extent(self, y: Floats, squares: Floats) -> Floats:
        """Q plus the lack of fit, at the estimated variances."""
        return (self._precisions(squares) * self._centred(y) ** 2).sum(axis=0)

    @property
    def _largest_extent(self) -> float:
        """As a single misfit, Q is no difference of two large sums, and so reaches further."""
        return _LARGEST_MISFIT if isinstance(self.form.formula.expression, Misfit) else _LARGEST_DIFFERENCE

    # Only the methods below use the matrix `_basis`. ClassTest does without it by replacing them.

    def _centred(self, y: Floats) -> Floats:
        """Without the part that meets the hypothesis, which changes no Q but would cost it digits."""
        roots = np.sqrt(self._typical_precisions)[:, None]
        return self._basis @ (self._basis.T @ (roots * y[self._used_estimates])) / roots

    def _bases(self, squares: Floats) -> tuple[Floats, Floats]:
        """For each data set, the roots of its precisions and an orthonormal basis of lack of fit, then hypothesis.

        The shapes are (data sets, estimates, 1) and (data sets, estimates, directions).
        """
        roots = np.sqrt(self._precisions(squares)).T[..., None]
        return roots, orthonormal(self._basis * np.sqrt(self._typical_precisions)[:, None] / roots)

    def _leverages(self, squares: Floats) -> Leverages:
        _, basis = self._bases(squares)
        rank = self.form.rank
        stratum_of = self.strata.of
        # The diagonals of the two projectors, shaped (data sets, estimates).
        h = (basis[..., -rank:] ** 2).sum(axis=-1)
        g = (basis**2).sum(axis=-1) - h
        trace_h = class_sums(stratum_of, h.T).T
        trace_hh = class_sums(stratum_of, (h**2).T).T
        trace_hg = class_sums(stratum_of, (h * g).T).T
        # Where estimates share a stratum, its blocks have entries off the diagonal too.
        for k in np.flatnonzero(np.bincount(stratum_of) > 1):
            squared_products = (basis[:, stratum_of == k].mT @ basis[:, stratum_of == k, -rank:]) ** 2
            trace_hh[:, k] = squared_products[:, -rank:].sum(axis=(1, 2))
            trace_hg[:, k] = squared_products[:, :-rank].sum(axis=(1, 2))
        return Leverages(*np.array([trace_hh, trace_hg, trace_h**2, trace_h]) @ (1 / self.strata.df))

    def _resampling(self, squares: Floats) -> Resampling:
        """Q ignores what meets the hypothesis, so normals are needed only along the basis."""
        roots, basis = self._bases(squares)
        data_sets, estimates, normals = basis.shape
        loadings = np.moveaxis(basis / roots, 0, 1).reshape(-1, normals)
        return Resampling(normals, lambda directions: (loadings @ directions).reshape(estimates, data_sets, -1))


def _check_equations(count: int, precision_weights: bool) -> None:
    """Welch and James's test solves them only once, so it is the way out. It does not take precision weights."""
    if precision_weights:
        fix = "Use the method 'welch' and leave out 'weights', or merge levels."
        advice = Advice(give={"method": "welch"}, leave_out=("weights",))
    else:
        fix = "Use the method 'welch', or merge levels."
        advice = Advice(give={"method": "welch"})
    _limits.check(count, _limits.WALD_ORDER, "equations to solve at each simulated point", fix, advice=[advice])


def _estimates_that_matter(form: WaldForm, count: int) -> Codes:
    """An estimate that the hypothesis ignores only adds dimensions to the integral.

    It can be left out unless a model ties it to the others, or the formula sums over every cell.
    """
    if form.model is None and not form.table:
        return np.flatnonzero(np.abs(form.rows).max(axis=0) > 0)
    return np.arange(count)
