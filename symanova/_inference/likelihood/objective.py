"""The restricted log-likelihood at one value of the parameters, with its derivatives.

With M = W'A^-1 W, and C the covariance of the errors in the estimates and predictions of W's coefficients, the REML
projector is P = A^-1 - A^-1 W C W' A^-1. Everything here is that identity, applied block by block.
"""

from collections.abc import Callable
from functools import cached_property
from itertools import product

import numpy as np
from scipy.linalg import lapack

from symanova._derivation.algebra.spaces import Floats, root
from symanova._design.classes import Codes
from symanova._inference.likelihood.problem import Problem


def _inverse(blocks: Floats) -> tuple[Floats, Floats]:
    """Of each block, with the logarithm of its determinant."""
    if not np.isfinite(blocks).all() or (blocks.shape[1] == 1 and blocks.min() <= 0):
        raise np.linalg.LinAlgError
    if blocks.shape[1] == 1:
        return 1 / blocks, np.log(blocks[:, 0, 0])
    return np.linalg.inv(blocks), 2 * np.log(np.einsum("pii->pi", np.linalg.cholesky(blocks))).sum(axis=1)


def _each(matrix: Floats, x: Floats) -> Floats:
    """`matrix` times each class's rows of x."""
    return x * matrix[0, 0] if len(matrix) == 1 else (matrix @ x.reshape(-1, len(matrix), x.shape[1])).reshape(x.shape)


class State:
    """Raises LinAlgError where the parameters give no covariance matrix."""

    def __init__(self, problem: Problem, theta: Floats) -> None:
        self.problem, self.theta, size = problem, theta, problem.width
        self.matrices = [block.value(theta) for block in problem.blocks]
        self.inverses, self.gram, logdet = [], np.zeros((size, size)), 0.0
        for batch in problem.batches:
            inverse, logs = _inverse(batch.covariance(self.matrices, theta))
            self.inverses.append(inverse)
            self.gram += batch.gram(inverse)
            logdet += float(batch.count @ logs)
        self._roots = {i: root(self.matrices[i]) for i, block in enumerate(problem.blocks) if block.columns}
        inner = self._both_sides(self.gram, True)
        inner[np.diag_indices(problem.crossed)] += 1
        self._factor, failed = lapack.dpotrf(inner[:-1, :-1], lower=True)
        if failed:
            raise np.linalg.LinAlgError
        spherical = lapack.dpotrs(self._factor, inner[:-1, -1], lower=True)[0]
        self.weights = self._rooted(np.append(-spherical, 1.0)[:, None], False)
        """W times these is the residual, so their negatives are the coefficients."""
        self.residuals = [batch.flat @ self.weights for batch in problem.batches]
        self.whitened = [
            b.weighed(a, r) for b, a, r in zip(problem.batches, self.inverses, self.residuals, strict=True)
        ]
        squares = sum(map(np.vdot, self.residuals, self.whitened)) + (spherical[: problem.crossed] ** 2).sum()
        self.value = -float(logdet + 2 * np.log(np.diag(self._factor)).sum() + squares) / 2

    @property
    def fixed_effects(self) -> Floats:
        return -self.weights[self.problem.crossed : -1, 0]

    def _rooted(self, x: Floats, transposed: bool) -> Floats:
        """The root of G, or its transpose, times x."""
        x = np.array(x, order="C")
        for i, matrix in self._roots.items():
            own = self.problem.blocks[i].columns
            x[own] = _each(matrix.T if transposed else matrix, x[own])
        return x

    def _both_sides(self, x: Floats, transposed: bool) -> Floats:
        if any(len(matrix) > 1 for matrix in self._roots.values()):
            return self._rooted(self._rooted(x, transposed).T, transposed)
        scale = self._rooted(np.ones((len(x), 1)), transposed)
        return np.multiply(found := x * scale, scale.T, out=found)

    @cached_property
    def errors(self) -> Floats:
        """C, with a row and a column of zeros for y."""
        half, found = lapack.dpotri(self._factor, lower=True)[0], np.zeros(self.gram.shape)
        np.add(half, half.T, out=found[:-1, :-1])
        found[np.diag_indices(len(found))] /= 2
        return self._both_sides(found, False)

    @cached_property
    def gradients(self) -> list[Floats]:
        return [block.value(self.theta, 1) for block in self.problem.blocks]

    @cached_property
    def _derivatives(self) -> list[tuple[Codes, Floats]]:
        return [batch.derivatives(self.problem.blocks, self.gradients) for batch in self.problem.batches]

    @cached_property
    def _leverages(self) -> list[Floats]:
        return [a @ batch.diagonal(self.errors) for batch, a in zip(self.problem.batches, self.inverses, strict=True)]

    @cached_property
    def _precisions(self) -> dict[int, Floats]:
        """The inverses of the crossed terms' matrices that are far from singular.

        As C inverts M + G^-1, such a term's I - CM is C G^-1, which is quicker and is no difference of large numbers.
        """
        sizes = {i: np.diag(self.gram)[self.problem.blocks[i].columns].mean() for i in self._roots}
        return {
            i: np.linalg.inv(self.matrices[i])
            for i in sizes
            if np.linalg.eigvalsh(self.matrices[i])[0] * sizes[i] > 1e-2
        }

    def _on_crossed(self, direct: Callable[[slice], Floats], inverted: Callable[[slice], Floats]) -> Floats:
        """The rows of each crossed term: G^-1 times `inverted` where that can be had, and otherwise `direct`."""
        parts = []
        for i in self._roots:
            own, precision = self.problem.blocks[i].columns or slice(0), self._precisions.get(i)
            part = direct(own) if precision is None else inverted(own)
            parts.append(part if precision is None else _each(precision, part))
        return np.vstack(parts) if len(parts) > 1 else parts[0]

    @cached_property
    def _passed(self) -> Floats:
        """Z'P is this times W'A^-1."""
        size = self.problem.width
        return self._on_crossed(
            lambda own: np.eye(size)[own] - self.gram[own] @ self.errors, lambda own: self.errors[own]
        )

    @cached_property
    def _between(self) -> Floats:
        """Z'PZ."""
        crossed, passed = self.problem.crossed, self._passed
        return self._on_crossed(
            lambda own: self.gram[own] @ passed.T,
            lambda own: np.eye(own.stop - own.start, crossed, own.start) - passed[:, own].T,
        )

    def _sums(self, combinations: Floats) -> Floats:
        """Z'A^-1 W times the weights of the residual, or of estimates of fixed effects."""
        return self._on_crossed(lambda own: self.gram[own] @ combinations, lambda own: -combinations[own])

    def _by_class(self, left: Floats, right: Floats, i: int) -> Floats:
        """The sum of the diagonal blocks of left right' that belong to block i."""
        block = self.problem.blocks[i]
        first, second = (x[block.columns].reshape(-1, len(block.scaling), x.shape[1]) for x in (left, right))
        return np.einsum("jar,jbr->ab", first, second)

    @cached_property
    def _slopes(self) -> tuple[list[Floats], Floats]:
        """The derivative of the log-likelihood by each block's matrix, and by each residual variance."""
        problem, direct = self.problem, np.zeros(len(self.theta) + 2)
        found = [np.zeros_like(matrix) for matrix in self.matrices]
        for batch, inverse, leverage, e in zip(
            problem.batches, self.inverses, self._leverages, self.whitened, strict=True
        ):
            e = e.reshape(batch.data.shape[:3])
            excess = (e @ e.mT + leverage @ inverse - batch.count[:, None, None] * inverse) / 2
            direct += np.bincount(
                batch.residual.ravel() % len(direct), np.einsum("pii->pi", excess).ravel(), len(direct)
            )
            for i, z, _ in batch.loadings:
                found[i] += z.reshape(-1, z.shape[-1]).T @ (excess @ z.reshape(*z.shape[:2], -1)).reshape(
                    -1, z.shape[-1]
                )
        for i in self._roots:
            own, size, sums = problem.blocks[i].columns, len(found[i]), self._sums(self.weights)
            part = self._between[own, own]
            found[i] += (
                self._by_class(sums, sums, i) - np.einsum("jajb->ab", part.reshape(-1, size, len(part) // size, size))
            ) / 2
        return found, direct[:-2]

    @cached_property
    def score(self) -> Floats:
        slopes, direct = self._slopes
        return direct + np.concatenate([(g * s).sum(axis=(1, 2)) for g, s in zip(self.gradients, slopes, strict=True)])

    def through(self, combinations: Floats, directions: Floats) -> tuple[Floats, Floats]:
        """With F = A^-1 W combinations, and G the derivative of V along each direction: F'GPGF and F'GF."""
        problem, size, width = self.problem, combinations.shape[1], len(directions) * combinations.shape[1]
        second, first, back = np.zeros((width, width)), np.zeros((size, width)), np.zeros((problem.width, width))
        for batch, inverse, (at, changes) in zip(problem.batches, self.inverses, self._derivatives, strict=True):
            f = batch.weighed(inverse, batch.flat @ combinations)
            a = np.hstack([batch.weighed(change, f) for change in np.tensordot(directions[:, at], changes, 1)])
            weighed = batch.weighed(inverse, a)
            second, first, back = second + a.T @ weighed, first + f.T @ a, back + batch.flat.T @ weighed
        second -= back.T @ self.errors @ back
        if not self._roots:
            return second, first
        sums, parts = self._sums(combinations), []
        for i in self._roots:
            changes = np.tensordot(directions[:, problem.blocks[i].at], self.gradients[i], 1)
            parts.append(np.hstack([_each(change, sums[problem.blocks[i].columns]) for change in changes]))
        moved = np.vstack(parts)
        mixed = moved.T @ (self._passed @ back)
        return second + mixed + mixed.T + moved.T @ self._between @ moved, first + sums.T @ moved

    @cached_property
    def quadratics(self) -> tuple[Floats, Floats]:
        """y'PGPGPy for each pair of parameters, and y'PGPy for each."""
        second, first = self.through(self.weights, np.eye(len(self.theta)))
        return second, first[0]

    @cached_property
    def expected(self) -> Floats:
        """The expected information, tr(PGPG)/2."""
        problem, count = self.problem, len(self.theta)
        found, grams = np.zeros((count, count)), dict[int, Floats]()
        for batch, inverse, leverage, (at, changes) in zip(
            problem.batches, self.inverses, self._leverages, self._derivatives, strict=True
        ):
            relative = inverse @ changes
            kept = batch.count[:, None, None] * np.eye(inverse.shape[1]) - 2 * leverage
            found[np.ix_(at, at)] += relative.reshape(len(at), -1) @ (relative @ kept).mT.reshape(len(at), -1).T
            for k, blocks in zip(at, relative @ inverse, strict=True):
                grams[k] = batch.gram(blocks) + grams.get(k, 0)
        held, turned = list(grams), np.array([self.errors @ gram for gram in grams.values()])
        found[np.ix_(held, held)] += turned.reshape(len(held), -1) @ turned.mT.reshape(len(held), -1).T
        if self._roots:
            for k, gram in grams.items():
                moved = self._passed @ gram
                for i in self._roots:
                    found[k, problem.blocks[i].at] += 2 * (
                        self.gradients[i] * self._by_class(self._passed, moved, i)
                    ).sum(axis=(1, 2))
            for i, j in product(self._roots, repeat=2):
                a, b = problem.blocks[i], problem.blocks[j]
                part = self._between[a.columns, b.columns]
                part = part.reshape(len(part) // len(a.scaling), len(a.scaling), -1, len(b.scaling))
                pairs = np.tensordot(part, part, ([0, 2], [0, 2]))
                found[np.ix_(a.at, b.at)] += np.einsum("kac,lbd,abcd->kl", self.gradients[i], self.gradients[j], pairs)
        return (found + found.T) / 4

    @cached_property
    def observed(self) -> Floats:
        """The negative of the Hessian."""
        found = self.quadratics[0] - self.expected
        for block, slope in zip(self.problem.blocks, self._slopes[0], strict=True):
            if block.pattern.derivatives[2]:
                found[np.ix_(block.at, block.at)] -= (block.value(self.theta, 2) * slope).sum(axis=(2, 3))
        return (found + found.T) / 2

    def predictions(self, i: int, classes: int) -> Floats:
        """The predicted effects of each class of block i."""
        block = self.problem.blocks[i]
        if block.columns:
            return -self.weights[block.columns].reshape(classes, -1)
        sums = np.zeros((classes + 1, len(block.scaling)))
        for batch, e in zip(self.problem.batches, self.whitened, strict=True):
            for _, z, members in (loading for loading in batch.loadings if loading.block == i):
                sums[members] = np.einsum("pmjq,pm->pjq", z, e.reshape(z.shape[:2]))
        return sums[:-1] @ self.matrices[i]
