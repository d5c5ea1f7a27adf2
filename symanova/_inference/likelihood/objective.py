"""The restricted log-likelihood at one value of the parameters, with its derivatives.

The problem is to compute these without forming V or P. The notation is that of the package's docstring, and G_kl is the
second derivative of V.

    log-likelihood         -(log|V| + log|X'V^-1 X| + y'Py) / 2, less a constant
    score                  (y'P G_k Py - tr(P G_k)) / 2
    expected information   tr(P G_k P G_l) / 2
    observed information   y'P G_k P G_l Py - tr(P G_k P G_l) / 2 - (y'P G_kl Py - tr(P G_kl)) / 2

The method is Henderson's mixed model equations. The crossed effects are written as Lambda u, with Lambda Lambda' = D,
so that D may be singular. The equations' matrix and their solution are

    H = [Z Lambda  X]' A^-1 [Z Lambda  X] + diag(I, 0),        (u, beta) = H^-1 [Z Lambda  X]' A^-1 y,

and all their entries come from M = W'A^-1 W. With the residual r = y - Z Lambda u - X beta,

    log|V| + log|X'V^-1 X| = log|A| + log|H|,        Py = A^-1 r,        y'Py = r'A^-1 r + u'u.

Let C be diag(Lambda, I) H^-1 diag(Lambda, I)', with a row and a column of zeros for y. It is the covariance of the
errors in the predictions and estimates of W's coefficients, and its block for X is Phi. Then

    P = A^-1 - A^-1 W C W'A^-1.

Every derivative is that identity, applied batch by batch for the parameters of A, and through crossed.py for those of
D. Nothing here iterates, and each derivative is computed only when it is first asked for.
"""

from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from symanova._derivation.algebra.spaces import Floats
from symanova._inference.likelihood.crossed import CrossedProducts, CrossedRoot, times_each_class
from symanova._inference.likelihood.problem import Batch, BlockDerivatives, Problem


class Forms(NamedTuple):
    """Quadratic forms in some columns F, with the derivatives G and H of V along some directions in theta."""

    first: Floats
    """F'GF, side by side for the directions."""
    second: Floats
    """F'GPHF, with a row and a column of such blocks for each direction."""


class _Slopes(NamedTuple):
    """The derivatives of the log-likelihood by the parts of V."""

    by_matrix: list[Floats]
    """By the entries of each `Block`, where it enters through a loading or through Z."""
    by_variance: Floats
    """By each parameter, where it enters as a row's residual variance."""


def _inverses_and_log_determinants(blocks: Floats) -> tuple[Floats, Floats]:
    """Of a stack of matrices. Raises LinAlgError unless all are positive definite."""
    scalars = blocks.shape[1] == 1
    if not np.isfinite(blocks).all() or (scalars and blocks.min() <= 0):
        raise np.linalg.LinAlgError
    if scalars:
        return 1 / blocks, np.log(blocks[:, 0, 0])
    pivots = np.einsum("pii->pi", np.linalg.cholesky(blocks))
    return np.linalg.inv(blocks), 2 * np.log(pivots).sum(axis=1)


def _traces_of_products(left: Floats, right: Floats) -> Floats:
    """tr(left[k] right[l]) for each k and l. Each may be a stack of diagonal blocks."""
    return left.reshape(len(left), -1) @ right.mT.reshape(len(right), -1).T


class State:
    """The fit at one theta. Raises LinAlgError where that gives no covariance matrix.

    Attributes:
        matrices: The value of each `Block`.
        value: The restricted log-likelihood, less its constant.
    """

    def __init__(self, problem: Problem, theta: Floats) -> None:
        self.problem = problem
        self.theta = theta
        self.matrices = [block.value(theta) for block in problem.blocks]

        self._inverses: list[Floats] = []
        """The blocks of A^-1, for each batch."""
        self._gram = np.zeros((problem.width, problem.width))
        """M."""
        log_det_a = 0.0
        for batch in problem.batches:
            inverse, log_determinants = _inverses_and_log_determinants(batch.covariance(self.matrices, theta))
            self._inverses.append(inverse)
            self._gram += batch.gram(inverse)
            log_det_a += float(batch.count @ log_determinants)

        self._root = CrossedRoot(problem, self.matrices)
        self._cholesky, solution = self._solved_equations()
        log_det_h = 2 * np.log(np.diag(self._cholesky)).sum()
        self._residual_coefficients = self._root.times(np.append(-solution, 1.0)[:, None])
        """The column (-Lambda u, -beta, 1). W times it is r."""

        self._py: list[Floats] = []
        """Py, for each batch."""
        squares = 0.0
        for batch, inverse in zip(problem.batches, self._inverses, strict=True):
            residual = batch.flat @ self._residual_coefficients
            py = batch.times(inverse, residual)
            self._py.append(py)
            squares += np.vdot(residual, py)
        squares += (solution[: problem.crossed] ** 2).sum()
        self.value = -float(log_det_a + log_det_h + squares) / 2

    def _solved_equations(self) -> tuple[Floats, Floats]:
        """The lower Cholesky factor of H, and (u, beta)."""
        # The last column, that of y, is the equations' right side.
        equations = self._root.on_both_sides(self._gram, transposed=True)
        equations[np.diag_indices(self.problem.crossed)] += 1
        cholesky, failed = lapack.dpotrf(equations[:-1, :-1], lower=True)
        if failed:
            raise np.linalg.LinAlgError
        solution, _ = lapack.dpotrs(cholesky, equations[:-1, -1], lower=True)
        return cholesky, solution

    @property
    def fixed_effects(self) -> Floats:
        """The generalized least squares estimate of beta."""
        return -self._residual_coefficients[self.problem.fixed_columns, 0]

    def predictions(self, i: int, classes: int) -> Floats:
        """The best linear unbiased predictions D Z'Py for block i, by class and effect."""
        block = self.problem.blocks[i]
        if block.columns is not None:
            return -self._residual_coefficients[block.columns].reshape(classes, -1)
        # The extra last row takes the members that are -1.
        totals = np.zeros((classes + 1, block.size))
        for batch, py in zip(self.problem.batches, self._py, strict=True):
            for loading in batch.loadings:
                if loading.block == i:
                    totals[loading.members] = np.einsum("pmjq,pm->pjq", loading.z, py.reshape(loading.z.shape[:2]))
        return totals[:-1] @ self.matrices[i]

    @cached_property
    def error_covariance(self) -> Floats:
        """C."""
        lower_triangle, _ = lapack.dpotri(self._cholesky, lower=True)
        inverse = np.zeros(self._gram.shape)
        np.add(lower_triangle, lower_triangle.T, out=inverse[:-1, :-1])
        inverse[np.diag_indices(len(inverse))] /= 2
        return self._root.on_both_sides(inverse)

    @cached_property
    def _crossed(self) -> CrossedProducts:
        return CrossedProducts(self.problem, self.matrices, self._gram, self.error_covariance)

    @cached_property
    def _gradients(self) -> list[Floats]:
        """The derivatives of each `Block`, by parameter, row and column."""
        return [block.value(self.theta, order=1) for block in self.problem.blocks]

    @cached_property
    def _derivatives(self) -> list[BlockDerivatives]:
        """Of A, for each batch."""
        return [batch.derivatives(self.problem.blocks, self._gradients) for batch in self.problem.batches]

    @cached_property
    def _leverages(self) -> list[Floats]:
        """The diagonal blocks of A^-1 W C W', summed over the replicates, for each batch."""
        batches = zip(self.problem.batches, self._inverses, strict=True)
        return [inverse @ batch.diagonal(self.error_covariance) for batch, inverse in batches]

    @cached_property
    def _slopes(self) -> _Slopes:
        """The derivative by V is (Py y'P - P) / 2. That by a block's matrix has the block's columns on both sides."""
        by_matrix = [np.zeros_like(matrix) for matrix in self.matrices]
        by_variance = np.zeros(len(self.theta))
        for batch, inverse, leverage, py in zip(
            self.problem.batches, self._inverses, self._leverages, self._py, strict=True
        ):
            py = py.reshape(batch.data.shape[:3])
            by_a = (py @ py.mT + leverage @ inverse - batch.count[:, None, None] * inverse) / 2
            by_variance += _summed_by_variance(batch, by_a, len(self.theta))
            for i, z, _ in batch.loadings:
                effects = z.shape[-1]
                right = by_a @ z.reshape(*z.shape[:2], -1)
                by_matrix[i] += z.reshape(-1, effects).T @ right.reshape(-1, effects)
        if self.problem.crossed_columns:
            zpy = self._crossed.totals(self._residual_coefficients)
            for i in self.problem.crossed_columns:
                squares = self._crossed.summed_over_classes(i, zpy, zpy)
                expected_squares = np.einsum("jajb->ab", self._crossed.zpz_between(i, i))
                by_matrix[i] += (squares - expected_squares) / 2
        return _Slopes(by_matrix, by_variance)

    @cached_property
    def score(self) -> Floats:
        """The gradient of the log-likelihood, by the chain rule."""
        blocks = zip(self._gradients, self._slopes.by_matrix, strict=True)
        through_matrices = [(gradient * slope).sum(axis=(1, 2)) for gradient, slope in blocks]
        return self._slopes.by_variance + np.concatenate(through_matrices)

    def forms(self, combinations: Floats, directions: Floats) -> Forms:
        """The forms in F = A^-1 W combinations, along each row of `directions`.

        With the residual's coefficients F is Py, and with the columns of C that belong to X it is V^-1 X Phi. No other
        combinations may be given.
        """
        problem = self.problem
        width = len(directions) * combinations.shape[1]
        first = np.zeros((combinations.shape[1], width))
        second = np.zeros((width, width))

        # GF = (dA) F + Z (dD) Z'F. First comes the part in A, with W'A^-1 (dA) F as `on_columns`.
        on_columns = np.zeros((problem.width, width))
        for batch, inverse, (places, changes) in zip(problem.batches, self._inverses, self._derivatives, strict=True):
            f = batch.times(inverse, batch.flat @ combinations)
            along_directions = np.tensordot(directions[:, places], changes, 1)
            gf = np.hstack([batch.times(change, f) for change in along_directions])
            inverse_gf = batch.times(inverse, gf)
            first += f.T @ gf
            second += gf.T @ inverse_gf
            on_columns += batch.flat.T @ inverse_gf
        second -= on_columns.T @ self.error_covariance @ on_columns
        if not problem.crossed_columns:
            return Forms(first, second)

        zf = self._crossed.totals(combinations)
        by_term = []
        for i, columns in problem.crossed_columns.items():
            along_directions = np.tensordot(directions[:, problem.blocks[i].at], self._gradients[i], 1)
            by_term.append(np.hstack([times_each_class(change, zf[columns]) for change in along_directions]))
        dzf = np.vstack(by_term)
        mixed = dzf.T @ (self._crossed.zp_factor @ on_columns)
        return Forms(first + zf.T @ dzf, second + mixed + mixed.T + dzf.T @ self._crossed.zpz @ dzf)

    @cached_property
    def _forms_in_py(self) -> Forms:
        return self.forms(self._residual_coefficients, np.eye(len(self.theta)))

    @property
    def squares(self) -> Floats:
        """y'P G_k Py for each parameter. Its expectation is tr(P G_k)."""
        return self._forms_in_py.first[0]

    @property
    def average_information(self) -> Floats:
        """y'P G_k P G_l Py / 2. Where V is linear in theta, it is the mean of the observed and the expected."""
        return self._forms_in_py.second / 2

    @cached_property
    def observed_information(self) -> Floats:
        """The negative of the Hessian."""
        information = self._forms_in_py.second - self.expected_information
        for block, slope in zip(self.problem.blocks, self._slopes.by_matrix, strict=True):
            nonlinear = bool(block.pattern.derivatives[2])
            if nonlinear:
                information[np.ix_(block.at, block.at)] -= (block.value(self.theta, order=2) * slope).sum(axis=(2, 3))
        return (information + information.T) / 2

    @cached_property
    def expected_information(self) -> Floats:
        """tr(P G_k P G_l) / 2."""
        traces, grams = self._traces_within_a()
        if self.problem.crossed_columns:
            self._add_traces_with_d(traces, grams)
        symmetric = (traces + traces.T) / 2
        return symmetric / 2

    def _traces_within_a(self) -> tuple[Floats, dict[int, Floats]]:
        """tr(P G_k P G_l) for the parameters of A, and for each of them M_k = W'A^-1 G_k A^-1 W.

        The trace is tr(A^-1 G_k A^-1 G_l (I - 2 A^-1 W C W')) + tr(C M_k C M_l), once it is made symmetric.
        """
        traces = np.zeros((len(self.theta), len(self.theta)))
        grams: dict[int, Floats] = {}
        for batch, inverse, leverage, (places, changes) in zip(
            self.problem.batches, self._inverses, self._leverages, self._derivatives, strict=True
        ):
            relative = inverse @ changes
            identities = batch.count[:, None, None] * np.eye(inverse.shape[1])
            traces[np.ix_(places, places)] += _traces_of_products(relative, relative @ (identities - 2 * leverage))
            for k, blocks in zip(places, relative @ inverse, strict=True):
                grams[k] = batch.gram(blocks) + grams.get(k, 0)
        cm = np.array([self.error_covariance @ gram for gram in grams.values()])
        traces[np.ix_(list(grams), list(grams))] += _traces_of_products(cm, cm)
        return traces, grams

    def _add_traces_with_d(self, traces: Floats, grams: dict[int, Floats]) -> None:
        """Fill in the pairs that have a parameter of D, for which G_l = Z D_l Z'."""
        blocks = self.problem.blocks
        crossed = self._crossed
        terms = self.problem.crossed_columns

        # With k in A the trace is tr(D_l E M_k E'). It is put twice on one side of the diagonal, and not on the other.
        for k, gram in grams.items():
            em = crossed.zp_factor @ gram
            for i in terms:
                eme = crossed.summed_over_classes(i, crossed.zp_factor, em)
                traces[k, blocks[i].at] += 2 * (self._gradients[i] * eme).sum(axis=(1, 2))

        # With both in D it is tr(D_k Z'PZ D_l Z'PZ).
        for i, j in product(terms, repeat=2):
            zpz = crossed.zpz_between(i, j)
            over_classes = np.tensordot(zpz, zpz, ([0, 2], [0, 2]))
            part = np.einsum("kac,lbd,abcd->kl", self._gradients[i], self._gradients[j], over_classes)
            traces[np.ix_(blocks[i].at, blocks[j].at)] += part


def _summed_by_variance(batch: Batch, blocks: Floats, parameters: int) -> Floats:
    """For each parameter, the sum of the diagonal of `blocks` over the rows that have it as their residual variance."""
    # NO_VARIANCE and PADDING wrap round into two bins at the end, which are dropped.
    bins = parameters + 2
    sums = np.bincount(batch.variance_places.ravel() % bins, np.einsum("pii->pi", blocks).ravel(), bins)
    return np.asarray(sums[:parameters], dtype=float)
