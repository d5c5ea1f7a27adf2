"""The true means of a study of a design: from a table of them, or from Cohen's f."""

from dataclasses import dataclass
from math import prod

import numpy as np

from symanova._analysis.design.plan import Plan
from symanova._data.cells import from_summaries
from symanova._derivation.algebra.spaces import Floats, Space, span
from symanova._derivation.hypotheses.terms import TermNull
from symanova._derivation.matrices.geometry import count_weights
from symanova._design.formula import Formula, Term
from symanova._design.layout import Layout
from symanova._design.structure import contains
from symanova._errors import SymanovaError
from symanova._inference.loading.opening import open_for, reading_of
from symanova._notes import USERS_CHOICE, Advice, Note
from symanova._request.request import Request
from symanova._text import listed

_NO_INFORMATION = 1e-9
"""A contrast that keeps less than this share of its sum of squares is not tested at all."""


@dataclass(frozen=True)
class MeansTable:
    """A true mean and sd for every combination of the levels of some factors. Each array has an axis for each."""

    labels: dict[str, list[str]]
    means: Floats
    sd: Floats
    n: int
    notes: tuple[Note, ...]

    @property
    def factors(self) -> Term:
        return tuple(self.labels)

    def on_cells(self, layout: Layout, values: Floats) -> Floats:
        return values[tuple(layout.positions[factor] for factor in self.factors)]

    def effect_size(self, null: TermNull) -> float:
        """Cohen's f for the strata of a row. Each is centred over its live factors, and averaged over the rest."""
        structure = null.notation.structure
        mean_square = 0.0
        for stratum in structure.strata(null.factors, null.question.given):
            effects = self.means
            for axis, factor in enumerate(self.factors):
                average = effects.mean(axis=axis, keepdims=True)
                if factor in structure.live(stratum):
                    effects = effects - average
                elif factor not in stratum:
                    effects = average
            mean_square += float((effects**2).mean())
        return float(np.sqrt(mean_square) / self.sd.flat[0])


def read_means(formula: Formula, request: Request) -> MeansTable:
    with open_for(formula, request.data, reading_of(request, request.data), ["n", "mean", "sd"]) as table:
        factors = [factor for factor in formula.variables if table.has(factor)]
        if not factors or not all(map(table.has, ("n", "mean", "sd"))):
            raise SymanovaError(
                "With a layout or costs, the table is a plan: it needs a column for the treatments, and the columns n, "
                "mean and sd. Or give Cohen's f in its place.",
                advice=[Advice(give={"effect_size": USERS_CHOICE}, leave_out=("data",))],
            )
        cells = from_summaries(table, factors, (), None)
    shape = [len(cells.levels[factor]) for factor in factors]
    if len(cells.n) < prod(shape) or np.ptp(cells.n):
        raise SymanovaError(
            f"With a layout or costs, the plan needs a row for every combination of {listed(factors)}, all with one n. "
            "Number the levels of a nested factor alike within each parent."
        )
    means = np.empty(shape)
    sd = np.empty(shape)
    places = tuple(cells.positions[factor] for factor in factors)
    means[places] = cells.means[:, 0]
    sd[places] = cells.means[:, 1] + cells.offsets[1]
    labels = {factor: list(cells.levels[factor]) for factor in factors}
    return MeansTable(labels, means + cells.offsets[0], sd, int(cells.n[0]), cells.notes)


def least_favourable(plan: Plan, null: TermNull) -> Floats:
    """Effects of the row's term in each cell, with the root mean square 1, of which the row keeps the least.

    They are orthogonal to the terms that it contains, and each observation counts once. In an orthogonal design, and
    for the treatments of a named layout, any pattern has the same power.
    """
    layout = plan.required_layout
    roots = np.sqrt(count_weights(layout))[:, None]
    margins = [term for term in null.question.given if contains(null.factors, term)]
    columns = layout.indicators(null.factors).astype(float)
    own = span(roots * (columns - Space(layout, margins).projector(roots[:, 0] ** 2)(columns))) / roots
    kept = roots * null.geometry.projector(own)
    shares, patterns = np.linalg.eigh(kept.T @ kept)
    return own @ patterns[:, np.argmax(shares > _NO_INFORMATION)] * np.linalg.norm(roots)
