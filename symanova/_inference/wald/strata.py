"""Test a Wald form whose variances are estimated by independent strata."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from symanova import _limits
from symanova._derivation.algebra.spaces import class_sums, oriented, orthonormal
from symanova._derivation.algebra.symbols import Misfit
from symanova._derivation.statistics import pvalues
from symanova._derivation.statistics.pvalues import FREEDOM, LEVERAGE, OBSERVED, OVERLAP, RANK, SHARED, Method
from symanova._derivation.statistics.wald import WaldForm
from symanova._design.classes import Codes
from symanova._evaluation.compiler import Compiled
from symanova._evaluation.engine import Accuracy, Rule, crossing, expectation, fixed_rule
from symanova._evaluation.integral import Estimate, Integral
from symanova._evaluation.tables import Floats

LIBERAL, CONSERVATIVE = 0.06, 0.025
"""Predicted sizes, at a nominal 0.05, past which a result gets a note. docs/which-method.md has the study."""
_NEGLIGIBLE = 1e-8
_LARGEST_DIFFERENCE, _LARGEST_MISFIT = 1e13, 1e26
"""The largest weighted sums of squares of y at which each kind of formula still gives a Q near 1 to three digits."""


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
        return self.n[:, None] * (self.df[:, None] / squares)[self.of]


class WaldTest:
    """Arguments `y` and `squares` have a column for each data set, so that one call judges a whole batch.

    `rank` replaces the hypothesis's df in the reference distribution, for Scheffe's and Tukey's methods.
    """

    def __init__(self, form: WaldForm, strata: Strata, method: Method = "generalized", rank: int | None = None) -> None:
        # An estimate that the hypothesis ignores only adds dimensions to the integral.
        plain = form.model is None and not form.table
        self._kept = np.flatnonzero(np.abs(form.rows).max(axis=0) > 0) if plain else np.arange(len(strata.n))
        self._used, of = np.unique(strata.of[self._kept], return_inverse=True)
        self.form = replace(form, rows=form.rows[:, self._kept])
        self.strata = Strata(strata.n[self._kept], of, strata.df[self._used], strata.squares[self._used])
        self.method, self.rank = method, rank or form.rank
        self._weights = self.strata.precisions(self.strata.squares[:, None])[:, 0]
        tested, lack = self.form.tested(self._weights)
        if method == "bootstrap":
            # Its normal draws lie along this basis, so one seed gives one answer only if the basis is fixed.
            tested, lack = oriented(tested), oriented(lack)
        self._basis = np.hstack([lack, tested])
        constants = self.form.constants(self._weights)
        self._names = list(constants)
        self._constants = [value if value.ndim == 2 else value[:, None, None] for value in constants.values()]
        self._order = max((min(value.shape) for value in constants.values() if value.ndim == 2), default=0)
        if method != "welch" and len(self._used) > 1:
            fix = "Use the method 'welch', or merge levels."
            _limits.check(self._order, _limits.WALD_ORDER, "equations to solve at each simulated point", fix)

    @cached_property
    def _wald(self) -> Compiled:
        formula = self.form.formula
        return Compiled(formula.written_out(), [formula.at("y_bar"), formula.at("w"), *self._names], self.form.table)

    @cached_property
    def _integrand(self) -> Compiled:
        formula = pvalues.pvalue_formula(self.form.formula, self.method)
        arrays = map(formula.wald.at, ("y_bar", "n", "S", "U" if self.method == "range" else "Y", "nu"))
        return Compiled(formula.written_out(), [*arrays, RANK, FREEDOM, OBSERVED, *self._names], self.form.table)

    def _centred(self, y: Floats) -> Floats:
        """Without the part that meets the hypothesis, which changes no Q but would cost it digits."""
        roots = np.sqrt(self._weights)[:, None]
        return self._basis @ (self._basis.T @ (roots * y[self._kept])) / roots

    @property
    def _largest(self) -> float:
        """As a single misfit, Q is no difference of two large sums, and so reaches further."""
        return _LARGEST_MISFIT if isinstance(self.form.formula.expression, Misfit) else _LARGEST_DIFFERENCE

    def _extent(self, y: Floats, squares: Floats) -> Floats:
        """Q plus the lack of fit, at the estimated variances."""
        return (self.strata.precisions(squares[self._used]) * self._centred(y) ** 2).sum(axis=0)

    def _directions(self, squares: Floats) -> tuple[Floats, Floats]:
        """For each data set, the roots of the precisions and an orthonormal basis of lack of fit, then hypothesis."""
        roots = np.sqrt(self.strata.precisions(squares[self._used])).T[..., None]
        return roots, orthonormal(self._basis * np.sqrt(self._weights)[:, None] / roots)

    def wald(self, y: Floats, squares: Floats) -> Floats:
        """Q at the estimated variances."""
        precisions = self.strata.precisions(squares[self._used])
        return np.maximum(self._wald(self._centred(y)[..., None], precisions[..., None], *self._constants)[0, :, 0], 0)

    def _leverages(self, squares: Floats) -> Floats:
        """Sums over the strata of tr(HH), tr(HG), tr(H)^2 and tr(H), each over the stratum's df."""
        basis, rank, of, df = self._directions(squares)[1], self.form.rank, self.strata.of, self.strata.df
        h = (basis[..., -rank:] ** 2).sum(axis=-1)
        g, traces = (basis**2).sum(axis=-1) - h, class_sums(of, h.T).T
        own, mixed = class_sums(of, (h**2).T).T, class_sums(of, (h * g).T).T
        for k in np.flatnonzero(np.bincount(of) > 1):
            products = (basis[:, of == k].mT @ basis[:, of == k, -rank:]) ** 2
            own[:, k], mixed[:, k] = products[:, -rank:].sum(axis=(1, 2)), products[:, :-rank].sum(axis=(1, 2))
        return np.array([own, mixed, traces**2, traces]) @ (1 / df)

    def welch(self, y: Floats, squares: Floats) -> tuple[Floats, Floats]:
        """The Welch-James F statistic and its denominator df."""
        values = self.wald(y, squares), self.form.rank, *self._leverages(squares)[:3]
        statistic, df = (
            Compiled(f, [pvalues.WALD, RANK, LEVERAGE, OVERLAP, SHARED])(*values) for f in pvalues.welch_formulas()
        )
        return statistic, df

    def predicted_size(self, squares: Floats) -> float:
        """The generalized test's size at a nominal 0.05, from its critical value and James's to first order in 1/df."""
        r, (a, b, c, total) = self.form.rank, self._leverages(squares)
        excess = 2 / r * (a - (2 * a + c) / (r + 2) + 2 * b - (total - a - 2 * b))
        return float(special.chdtrc(r, special.chdtri(r, 0.05) / max(1 + excess[0], 0.1)))

    def integral(self, y: Floats, squares: Floats) -> Integral:
        """Its integrand has a row for each data set, or is flat if there is one.

        Every test, interval and simulation comes through here. Means too far apart for the arithmetic are drawn in,
        which can only raise a p-value.
        """
        y = y * np.sqrt(self._largest / np.maximum(self._extent(y, squares), self._largest))
        strata, compiled, resampled = self.strata, self._integrand, self.method == "bootstrap"
        n, df, freedom = strata.n[:, None, None], strata.df[strata.of][:, None, None], strata.df.sum()
        own, centred = squares[self._used][strata.of][..., None], self._centred(y)[..., None]
        observed = self.wald(y, squares)[:, None] if resampled else None
        same = len(strata.of) == len(strata.df) and bool((np.diff(strata.of) > 0).all())
        # Below this a draw is as good as zero to Q, and all that it can still do is ruin the arithmetic.
        weights = strata.precisions(squares[self._used])
        reach = (self._extent(y, squares) * weights.max(axis=0) / weights.min(axis=0)).max()
        floor, cost = _NEGLIGIBLE / freedom / max(reach, 1.0), self._order**2 * (len(n) / 200 + self._order / 60 + 0.2)

        def at(means: Floats, u: Floats, rank: int) -> Floats:
            u = np.maximum(u, floor) if u.min() < floor else u
            draws = (u if same else u[strata.of])[:, None]
            values = compiled(means, n, own, draws, df, rank, freedom, observed, *self._constants)[0]
            return values[0] if len(values) == 1 else values

        if not resampled:
            return Integral(lambda u, z: at(centred, u, self.rank), strata.df, self.method != "range", 0, cost)
        size, spread = self._resampling(squares)

        def by_direction(u: Floats, z: Floats) -> Floats:
            return at(spread(z / np.sqrt((z * z).sum(axis=0)) if size > 1 else np.ones((1, 1))), u, size)

        def by_cell(u: Floats, z: Floats) -> Floats:
            """A normal is a sign and the root of a chi-square, and an importance sampler can scale the chi-square."""
            shares, lengths = (part / part.sum(axis=0) for part in np.split(u, [len(strata.df)]))
            return at(np.copysign(np.sqrt(lengths / weights), z)[:, None], shares, len(n))

        rare = (
            Integral(by_cell, np.append(strata.df, np.ones(len(n))), True, len(n), cost)
            if size > 1 and y.shape[1] == 1
            else None
        )
        return Integral(by_direction, strata.df, True, size * (size > 1), cost, rare)

    def _resampling(self, squares: Floats) -> tuple[int, Callable[[Floats], Floats]]:
        """How many normals new means need, and the means that they give."""
        roots, directions = self._directions(squares)
        spread = np.moveaxis(directions / roots, 0, 1).reshape(-1, directions.shape[-1])
        return spread.shape[1], lambda unit: (spread @ unit).reshape(len(self.strata.n), len(roots), -1)

    def pvalue(self, y: Floats, squares: Floats, accuracy: Accuracy) -> Estimate:
        """For one data set, given as flat arrays."""
        columns = y[:, None], squares[:, None]
        if self.method == "welch":
            statistic, df = self.welch(*columns)
            return Estimate.exact(special.fdtrc(self.form.rank, df[0], statistic[0]))
        found = expectation(self.integral(*columns), accuracy)
        if found.is_bound or self._extent(*columns)[0] <= self._largest:
            return found
        return replace(found, value=min(1.0, found.value + 4 * found.error), is_bound=True)

    def suits(self, y: Floats, squares: Floats) -> bool:
        """Whether its formula keeps enough digits for these data."""
        return bool(self._extent(y[:, None], squares[:, None])[0] <= self._largest)

    def interval(
        self, y: Floats, unit: Floats, squares: Floats, alpha: float, accuracy: Accuracy, guess: tuple[float, float]
    ) -> tuple[float, float]:
        """The values t for which y - t*unit is not rejected. `guess` is an estimate and its standard error."""
        rule: Rule = fixed_rule(self.integral(y[:, None], squares[:, None]), accuracy)

        def pvalue(value: float) -> float:
            return rule.mean(self.integral((y - value * unit)[:, None], squares[:, None]))

        centre, error = guess
        high = crossing(pvalue, alpha, centre, 3 * error)
        return 2 * centre - high if self.form.model is None else crossing(pvalue, alpha, centre, -3 * error), high
