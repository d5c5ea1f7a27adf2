"""Small seeded data sets, and what plain dense linear algebra says of them. Nothing here imports symanova."""

import itertools

import numpy as np
import pandas as pd
from scipy import linalg


def crossed(seed=0, counts=(3, 7), effect=0.5, **levels):
    """Every cell has a mean, a spread and a count of its own. `counts` are the least and the most."""
    rng = np.random.default_rng(seed)
    rows = []
    for cell in itertools.product(*(range(1, size + 1) for size in levels.values())):
        labels = [f"{factor.lower()}{level}" for factor, level in zip(levels, cell, strict=True)]
        count = rng.integers(counts[0], counts[1] + 1)
        rows += [(*labels, y) for y in rng.normal(rng.normal(5, effect), rng.uniform(0.6, 1.8), count)]
    return pd.DataFrame(rows, columns=[*levels, "y"])


def with_effects(data, seed=0, **spreads):
    """Add a normal effect for each class of each term. A term is named by its one-letter factors, as AB."""
    rng = np.random.default_rng(seed)
    effects = [marks(data, term) for term in spreads]
    added = sum(z @ rng.normal(0, spread, z.shape[1]) for z, spread in zip(effects, spreads.values(), strict=True))
    return data.assign(y=data.y + added)


def repeated(subjects=(5, 7, 6), occasions=4, seed=0):
    """Subjects S in groups G at the times T, with a covariance that is far from spherical and differs by group."""
    rng = np.random.default_rng(seed)
    groups = np.repeat(range(len(subjects)), subjects)
    rows = []
    for subject, group in enumerate(groups):
        walk = rng.normal(0, 1 + group / 2, occasions).cumsum() + rng.normal(0, 0.7, occasions) + rng.normal(0, 1)
        rows += [(f"g{group + 1}", f"s{subject:02}", time + 1, y + 0.2 * time) for time, y in enumerate(walk)]
    return pd.DataFrame(rows, columns=["G", "S", "T", "y"])


def marks(data, term):
    """The indicator columns of a term's classes, in sorted order. The empty term has the one column of ones."""
    if not term:
        return np.ones((len(data), 1))
    codes = data.groupby(list(term)).ngroup().to_numpy()
    return np.eye(codes.max() + 1)[codes]


def columns(data, *terms):
    return np.hstack([marks(data, term) for term in ("", *terms)])


def basis(matrix):
    """Orthonormal columns with the same span."""
    return linalg.orth(matrix, rcond=1e-9)


def hat(matrix):
    return basis(matrix) @ basis(matrix).T


def residual_maker(matrix):
    return np.eye(len(matrix)) - hat(matrix)


def rank(projector):
    return round(np.trace(projector))


def contrasts(size):
    """Orthonormal rows that sum to zero."""
    return linalg.helmert(size)


def equal_weight_rows(term, **levels):
    """Orthonormal rows on the cells of a complete layout, which state the Type III hypothesis of a term."""
    rows = np.ones((1, 1))
    for factor, size in levels.items():
        rows = np.kron(rows, contrasts(size) if factor in term else np.full((1, size), size**-0.5))
    return rows


def entries(values):
    """A sequence as the function of one subscript, which counts from 1."""
    return lambda place: values[place - 1]


class Cells:
    """The cells of some factors, in sorted order."""

    def __init__(self, data, factors):
        self.marks = marks(data, factors)
        self.frame = data.groupby(list(factors)).y.agg(["size", "mean", "var"]).reset_index()
        self.n = self.frame["size"].to_numpy(float)
        self.means = self.frame["mean"].to_numpy()
        self.squares = self.frame["var"].to_numpy() * (self.n - 1)
        codes = np.column_stack([pd.factorize(self.frame[factor], sort=True)[0] + 1 for factor in factors])
        self.places = [tuple(place) for place in codes.tolist()]
        self.ranges = dict(zip("ijk", codes.max(axis=0).tolist(), strict=False))

    def total(self, values):
        """The function of subscripts that sums `values` over the dots. A last dot for the replicates is ignored."""

        def over_dots(*subscripts):
            inside = [all(s in (".", p) for s, p in zip(subscripts, place, strict=False)) for place in self.places]
            return values[inside].sum()

        return over_dots

    def average(self, *subscripts):
        """Of the observations in a class. For an empty cell it is 0, and is always multiplied by its count."""
        return self.total(self.n * self.means)(*subscripts) / max(self.total(self.n)(*subscripts), 1)

    def left_after(self, given, values, weights):
        """The residuals of `values` from the weighted fit of the `given` terms."""
        roots = np.sqrt(weights)[:, None]
        return residual_maker(roots * columns(self.frame, *given)) @ (roots * values) / roots

    def rows_after(self, term, given, weights):
        """Rows that state that a term adds nothing to the weighted fit of the `given` ones."""
        return basis(weights[:, None] * self.left_after(given, marks(self.frame, term), weights)).T

    def difference(self, factor, comparison):
        """The row of a comparison such as 'a1 - a2', between equally weighted means within its `by` levels."""
        inside = np.ones(len(self.frame), dtype=bool)
        for other, level in comparison.by.items():
            inside &= self.frame[other].astype(str).to_numpy() == level
        labels = self.frame[factor].astype(str).to_numpy()
        first, second = (inside & (labels == level) for level in comparison.contrast.split(" - "))
        return first / first.sum() - second / second.sum()


def hypothesis_matrices(rows, model=None):
    """The matrices in which a Wald form may be printed, for `rows` within the span of the columns of `model`."""
    model = np.eye(rows.shape[1]) if model is None else basis(model)
    under_hypothesis = model @ linalg.null_space(rows @ model, rcond=1e-9)
    return {
        "L": rows,
        "D_0": under_hypothesis,
        "D_1": model,
        "K_0": linalg.null_space(under_hypothesis.T).T,
        "K_1": linalg.null_space(model.T).T,
    }
