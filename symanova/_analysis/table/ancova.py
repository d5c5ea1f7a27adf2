"""Tables and adjusted means with covariates."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from symanova import _limits
from symanova import _options as options
from symanova._analysis.table.result import Body, Residual
from symanova._derivation.algebra.spaces import Floats
from symanova._derivation.matrices.slopes import SlopeModel
from symanova._design.structure import MEAN, Structure, contains, meet, without
from symanova._errors import SymanovaError
from symanova._inference.models.classical import f_row
from symanova._inference.sample import Sample
from symanova._text import quoted, suggestion


@dataclass(frozen=True)
class SlopeFit:
    sample: Sample
    model: SlopeModel
    z: Floats
    """The response on the model's stand-in rows."""
    pure: float
    """The sum of squares about each cell's own regression."""

    @classmethod
    def of(cls, sample: Sample, at: Any, default: str | float) -> "SlopeFit":
        cells, names, layout = sample.cells, sample.covariates, sample.layout
        size = len(names)
        means = np.average(cells.means[:, 1:], weights=sample.n, axis=0) + cells.offsets[1:]
        values = _values(dict(zip(names, means.tolist(), strict=True)), at, default)
        products = cells.products[:, 1:, 1:]
        scale = np.sqrt(np.einsum("cii->ci", products))
        scale[scale == 0] = 1.0
        sizes, vectors = np.linalg.eigh(products / scale[:, :, None] / scale[:, None, :])
        roots = np.sqrt(np.where(sizes > 1e-13, sizes, 0.0))
        along = np.einsum("cik,ci->ck", vectors, cells.products[:, 1:, 0] / scale)
        along = np.divide(along, roots, out=np.zeros_like(along), where=roots > 0)
        spreads = roots[..., None] * vectors.mT * scale[:, None, :]
        centres = cells.means[:, 1:] + (cells.offsets[1:] - np.array(list(values.values())))
        written, parents = (
            Structure.of(sample.formula),
            {f: layout.structure.parents(f) for f in layout.structure.factors},
        )
        structure = Structure(
            written.factors,
            tuple(dict.fromkeys(written.join(t, *(parents.get(f, ()) for f in t)) for t in written.terms)),
        )
        columns = sum(layout.size(without(term, names)) for term in structure.terms)
        _limits.check(
            columns, _limits.COLUMNS, "effects in a model with covariates", "Drop interactions or merge levels."
        )
        _limits.check(
            columns * len(layout) * (1 + size), _limits.DENSE_ENTRIES, "entries in the model matrix", "Merge levels."
        )
        z = np.column_stack([np.sqrt(sample.n) * sample.y, along]).ravel()
        model = SlopeModel(structure, layout, names, centres, spreads, values)
        return cls(sample, model, z, max(0.0, float(sample.squares.sum() - (along**2).sum())))

    @cached_property
    def residual(self) -> tuple[int, float]:
        basis = self.model.model
        df, ss = (
            int(self.sample.n.sum()) - basis.shape[1],
            self.pure + float(((self.z - basis @ (basis.T @ self.z)) ** 2).sum()),
        )
        self.sample.check_error(df, ss if ss > 1e-14 * self.sample.total_ss else 0.0)
        return df, ss

    @cached_property
    def _inverse(self) -> tuple[Floats, Floats, Floats]:
        columns = np.hstack([self.model.columns(term) for term in (MEAN, *self.model.structure.terms)])
        lengths = np.linalg.norm(columns, axis=0)
        lengths[lengths == 0] = 1.0
        return lengths, columns / lengths, np.linalg.pinv(columns / lengths, rtol=1e-10)

    def adjusted(self, row: Floats) -> tuple[float, float] | None:
        """A function of the cell means at the chosen covariate values, and its variance over the error variance."""
        model, (lengths, columns, inverse) = self.model, self._inverse
        parts = [model.split(term) for term in (MEAN, *model.structure.terms)]
        wanted = (
            np.concatenate([row @ model.layout.indicators(factors) * (not slope) for factors, slope in parts]) / lengths
        )
        weights = wanted @ inverse
        if np.abs(weights @ columns - wanted).max() > 1e-7 * np.abs(wanted).max():
            return None
        return float(weights @ self.z), float(weights @ weights)


def _values(means: dict[str, float], at: Any, default: str | float) -> dict[str, float]:
    chosen: Mapping[str, Any] = dict.fromkeys(means, at) if at == "mean" else options.mapping("at", at)
    for name in chosen.keys() - means.keys():
        raise SymanovaError(f"{quoted(name)} is not a covariate. {suggestion(str(name), list(means), 'covariates')}")
    values = {name: chosen.get(name, default) for name in means}
    return {name: means[name] if value == "mean" else options.number("at", value) for name, value in values.items()}


def ancova(sample: Sample, type: int, at: Any) -> Body:
    if type == 4:
        raise SymanovaError("Covariates are supported with Types I to III. Choose one of those.")
    fit, rows, notes = SlopeFit.of(sample, at, 0.0), [], []
    model, (df, ss) = fit.model, fit.residual
    for term in model.structure.terms:
        question = model.question(term, type)
        tested = model.tested(question)
        hypothesis = model.hypothesis(question, tested, sample.formula.response)
        rows.append(f_row(hypothesis, float(((tested.T @ fit.z) ** 2).sum()), ss / df, df, None, sample.total_ss))
    for k, name in enumerate(model.covariates):
        centre = np.average(model.centres[:, k], weights=sample.n)
        spread = np.sqrt(
            (sample.cells.products[:, k + 1, k + 1].sum() + sample.n @ (model.centres[:, k] - centre) ** 2)
            / sample.n.sum()
        )
        separate = [without(t, [name]) for t in model.structure.terms if meet(t, (name,)) and len(t) > 1]
        matters = type == 3 and any(contains(s, t) for s in separate for t in model.structure.terms)
        if matters and abs(centre) > 3 * spread:
            notes.append(
                f"The slopes on {name} are separate, so Type III compares groups at {name} = {model.at[name]:.6g}, far "
                f"from its mean of {centre + model.at[name]:.6g}. Use --at mean, or --at {name}=VALUE."
            )
    return Body(rows, Residual(df, ss), notes)
