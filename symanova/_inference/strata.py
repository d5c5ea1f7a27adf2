"""Test a Wald form whose variances are estimated by independent strata."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from symanova import _limits
from symanova._derivation.algebra.spaces import class_sums, oriented, orthonormal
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
        """Its integrand has a row for each data set, or is flat if there is one."""
        strata, compiled, size = self.strata, self._integrand, self._basis.shape[1]
        n, df = strata.n[:, None, None], strata.df[strata.of][:, None, None]
        own, centred = squares[self._used][strata.of][..., None], self._centred(y)[..., None]
        resampled = self.method == "bootstrap"
        observed = self.wald(y, squares)[:, None] if resampled else None
        if resampled:
            roots, directions = self._directions(squares)
            spread = np.moveaxis(directions / roots, 0, 1).reshape(-1, size)
        same = len(strata.of) == len(strata.df) and bool((np.diff(strata.of) > 0).all())
        rank, freedom = size if resampled else self.rank, strata.df.sum()
        # Below this a draw is as good as zero to Q, and all that it can still do is ruin the arithmetic.
        weights = strata.precisions(squares[self._used])
        reach = (self._extent(y, squares) * weights.max(axis=0) / weights.min(axis=0)).max()
        floor = _NEGLIGIBLE / freedom / max(reach, 1.0)

        def integrand(u: Floats, z: Floats) -> Floats:
            means = centred
            if resampled:
                unit = z / np.sqrt((z * z).sum(axis=0)) if size > 1 else np.ones((1, 1))
                means = (spread @ unit).reshape(*centred.shape[:2], -1)
            u = np.maximum(u, floor) if u.min() < floor else u
            draws = (u if same else u[strata.of])[:, None]
            values = compiled(means, n, own, draws, df, rank, freedom, observed, *self._constants)[0]
            return values[0] if len(values) == 1 else values

        cost = self._order**2 * (len(strata.n) / 200 + self._order / 60 + 0.2)
        return Integral(integrand, strata.df, self.method != "range", size if resampled and size > 1 else 0, cost)

    def pvalue(self, y: Floats, squares: Floats, accuracy: Accuracy) -> Estimate:
        """For one data set, given as flat arrays."""
        if self.method == "welch":
            statistic, df = self.welch(y[:, None], squares[:, None])
            return Estimate.exact(special.fdtrc(self.form.rank, df[0], statistic[0]))
        extent, form, largest = self._extent(y[:, None], squares[:, None])[0], self.form, _LARGEST_DIFFERENCE
        if extent > largest and form.model is None and form.rank <= _limits.WALD_ORDER:
            # As a single misfit, Q is no difference of two large sums, and so reaches further.
            single, largest = WaldForm.of_matrix(form.rows), _LARGEST_MISFIT
            if form.formula != single.formula:
                test = WaldTest(single, self.strata, self.method, self.rank)
                return test.pvalue(y[self._kept], squares[self._used], accuracy)
        if extent <= largest:
            return expectation(self.integral(y[:, None], squares[:, None]), accuracy)
        # Shrinking y can only raise the p-value.
        found = expectation(self.integral(y[:, None] * np.sqrt(largest / extent), squares[:, None]), accuracy)
        return found if found.is_bound else replace(found, value=min(1.0, found.value + 4 * found.error), is_bound=True)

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
