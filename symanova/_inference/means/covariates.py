"""A sample with covariates. Its estimates are each cell's mean and its regressions, scaled to unit precision."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from symanova import _limits
from symanova import _options as options
from symanova._data.cells import Cells
from symanova._derivation.algebra.notation import Notation
from symanova._derivation.algebra.spaces import Floats, Projector, log_volume, orthonormal
from symanova._derivation.hypotheses.covariates import adjusted_hypothesis, slope_hypothesis
from symanova._derivation.hypotheses.hypothesis import LinearNull
from symanova._derivation.hypotheses.terms import MeansNull, term_hypothesis
from symanova._derivation.matrices.question import ask
from symanova._derivation.matrices.slopes import SlopeModel, span
from symanova._design.classes import Codes
from symanova._design.formula import Term
from symanova._design.structure import Structure, contains, meet, without
from symanova._design.transforms import Transform
from symanova._errors import SymanovaError
from symanova._inference.loading.derived import Derived
from symanova._inference.means.model import CellMeanModel
from symanova._inference.wald.strata import Strata
from symanova._text import listed, quoted, suggestion

Point = dict[str, float]


def covariate_points(cells: Cells, names: Term, hidden: Term, at: object, derived: Derived) -> tuple[Point, Point]:
    """Where Type III compares groups, and where means are taken. A function of columns follows those columns.

    After the response, `cells` hold the covariates `names`, and then the `hidden` columns that they are functions of.
    """
    formula, centres = derived.formula, (np.average(cells.means, weights=cells.n, axis=0) + cells.offsets)[1:].tolist()
    means, sources = dict(zip((*names, *hidden), centres, strict=False)), formula.sources(names)
    chosen = dict.fromkeys(sources, at) if at == "mean" else options.mapping("at", at)
    for name in chosen.keys() - means.keys():
        raise SymanovaError(f"{quoted(name)} is not a covariate. {suggestion(str(name), list(means), 'covariates')}")
    stated = {name: means[name] if value == "mean" else options.number("at", value) for name, value in chosen.items()}
    known = {name: means[name] for name in sources} | stated
    point = {name: float(derived.value(Transform("column", column=name), known)) for name in names}
    for name in (
        name for name, value in point.items() if np.isnan(value) and set(formula.sources([name])) & stated.keys()
    ):
        raise SymanovaError(f"{name} has no value at the point given in 'at'. Choose another.")
    point = {name: means[name] if np.isnan(value) else value for name, value in point.items()}
    moved = [name for name in names if name in stated or set(formula.sources([name])) <= stated.keys()]
    if moved and not formula.intercept and all(meet(term, names) for term in formula.terms):
        raise SymanovaError(
            "With no intercept the fit goes through the origin, which 'at' cannot move. Leave out 'at'."
        )
    return {name: point[name] if name in moved else 0.0 for name in names}, point


class CovariateMeanModel(CellMeanModel):
    @cached_property
    def _spreads(self) -> tuple[Floats, Floats, NDArray[np.bool_]]:
        return regression_rows(self.cells.products, len(self.covariates))

    @cached_property
    def structure(self) -> Structure:
        written, factors = Structure(self.formula.variables, self.formula.terms), self.layout.structure
        terms = (written.join(t, *map(factors.parents, meet(t, factors.factors))) for t in written.terms)
        return Structure(written.factors, tuple(dict.fromkeys(terms)))

    @cached_property
    def model(self) -> SlopeModel:
        cells, layout, size = self.cells, self.layout, len(self.covariates)
        columns = sum(layout.size(without(term, self.covariates)) for term in self.structure.terms)
        _limits.check(
            columns, _limits.COLUMNS, "effects in a model with covariates", "Drop interactions or merge levels."
        )
        _limits.check(
            columns * len(layout) * (1 + size), _limits.DENSE_ENTRIES, "entries in the model matrix", "Merge levels."
        )
        centres = cells.means[:, 1 : 1 + size] + (cells.offsets[1 : 1 + size] - np.array(list(self.at.values())))
        spreads, _, kept = self._spreads
        return SlopeModel(self.structure, layout, self.covariates, centres, spreads, self.at, kept, self.formula)

    @property
    def y(self) -> Floats:
        return np.column_stack([np.sqrt(self.cells.n) * self.cells.means[:, 0], self._spreads[1]])[self._spreads[2]]

    @property
    def n(self) -> Floats:
        return np.ones(self._spreads[2].sum())

    @property
    def strata(self) -> Strata:
        (_, along, kept), total = self._spreads, self.cells.products[:, 0, 0]
        left = total - (along**2).sum(axis=1)
        return Strata(
            self.n, kept.nonzero()[0], self.cells.n - kept.sum(axis=1), np.where(left > 1e-14 * total, left, 0.0)
        )

    @property
    def rank(self) -> int:
        return self.model.model.shape[1]

    def projector(self, weights: Floats) -> Projector:
        return Projector(weights, blocks=((1, orthonormal(np.sqrt(weights)[:, None] * self.model.model)),))

    def columns(self) -> Floats | None:
        return self.model.spanning()

    def lift(self, row: Floats, slope: str | None = None) -> Floats | None:
        return self.model.lift(row, self.adjusted_to, slope)

    def log_volume(self) -> float:
        return log_volume(self.model.spanning_columns(self.model.order))

    def own_nulls(self, own: object) -> list[LinearNull]:
        found, where = [], listed(f"{name} = {value:.6g}" for name, value in self.adjusted_to.items())
        for null in super().own_nulls(own):
            rows = self._lifted(null.term, null.rows, None)
            found.append(
                replace(
                    null,
                    rows=rows,
                    columns=self.model.spanning,
                    text=null.text + f" Means are taken at {where}." * bool(where),
                )
            )
        return found

    def _lifted(self, name: str, rows: Floats, slope: str | None) -> Floats:
        lifted = [self.model.lift(row, self.adjusted_to, slope) for row in rows]
        found = np.array([row for row in lifted if row is not None]).reshape(-1, len(self.n))
        if span(found.T).shape[1] < len(rows):
            raise SymanovaError(
                f"The hypothesis {quoted(name)} cannot be tested: the model or the data leave no way to estimate it at "
                "common values of the covariates. Drop the separate slopes, or use Type II with no weights."
            )
        return found

    def _of_cells(self, term: Term, type: int) -> LinearNull:
        """The hypothesis that the factors alone would have, about the cells' adjusted means or about their slopes."""
        (factors, slope), layout = self.model.split(term), self.layout
        question = ask(layout.structure, layout, factors, type=type, weights=self.weights)
        plain = term_hypothesis(question, Notation.of(layout), layout)
        rows = (
            self._lifted(":".join(term), plain.geometry.rows, slope[0] if slope else None)
            if plain.df
            else np.empty((0, len(self.n)))
        )
        return adjusted_hypothesis(self.model, term, question, rows, self.formula.response, self.adjusted_to)

    def term_nulls(self, type: int) -> Sequence[MeansNull]:
        kind = self.weights.kind if self.weights else "equal" if type > 2 else "counts"
        if kind != ("equal" if type > 2 else "counts") or (type == 4 and self.layout.empty):
            if self.formula.written or not self.formula.intercept:
                raise SymanovaError(
                    "Weights and Type IV need an intercept, and no poly or product of covariates. Use Type "
                    "I, II or III."
                )
            return [self._of_cells(term, type) for term in self.structure.terms]
        questions = [
            self.model.question(term, type) for term in self.structure.terms if term == self.model.mates(term)[0]
        ]
        return [slope_hypothesis(self.model, question, self.formula.response) for question in questions]

    def type_notes(self, type: int) -> list[str]:
        notes, n, terms = [], self.cells.n, self.structure.terms
        for k, name in enumerate(self.covariates if type > 2 and not self.weights else ()):
            at, centre = self.at[name], np.average(self.model.centres[:, k], weights=n)
            squares = self.cells.products[:, k + 1, k + 1].sum() + n @ (self.model.centres[:, k] - centre) ** 2
            separate = [without(t, [name]) for t in terms if name in t and len(t) > 1]
            if any(contains(s, t) for s in separate for t in terms) and abs(centre) > 3 * np.sqrt(squares / n.sum()):
                notes.append(
                    f"The slopes on {name} are separate, so Type III compares groups at {name} = {at:.6g}, far "
                    f"from its mean of {centre + at:.6g}. Use --at mean, or --at {name}=VALUE."
                )
        return notes


def regression_rows(every: Floats, size: int) -> tuple[Floats, Floats, NDArray[np.bool_]]:
    """For each cell: a factor R of its covariates' sums of products, the response along R's rows, and which of the
    mean and those rows exist."""
    products = every[:, 1 : 1 + size, 1 : 1 + size]
    scale = np.sqrt(np.einsum("cii->ci", products))
    scale[scale == 0] = 1.0
    sizes, vectors = np.linalg.eigh(products / scale[:, :, None] / scale[:, None, :])
    roots = np.sqrt(np.where(sizes > 1e-13, sizes, 0.0))
    along = np.einsum("cik,ci->ck", vectors, every[:, 1 : 1 + size, 0] / scale)
    along = np.divide(along, roots, out=np.zeros_like(along), where=roots > 0)
    return roots[..., None] * vectors.mT * scale[:, None, :], along, np.insert(roots > 0, 0, True, axis=1)


def along_spreads(spreads: Floats, cell: Codes, apart: Floats) -> Floats:
    """The loadings on its cell's regression rows of each row, whose covariates lie `apart` from the cell's means."""
    scale = np.linalg.norm(spreads, axis=1, keepdims=True) + 1e-300
    return np.einsum("ri,rik->rk", apart, (np.linalg.pinv(spreads / scale, rtol=1e-8) / scale.mT)[cell])
