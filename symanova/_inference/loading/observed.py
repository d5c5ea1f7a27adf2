"""The data in the cells of all their factors, before an error model has chosen which terms describe the means."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations
from math import prod

import numpy as np

from symanova._data.cells import Cells
from symanova._data.times import Timeline
from symanova._derivation.algebra.spaces import class_sums
from symanova._design.classes import Classes, Codes, nesting_found
from symanova._design.formula import Formula, RandomEffect, Term
from symanova._design.layout import Layout, build_layout
from symanova._design.structure import Structure, meet, minimal, without
from symanova._errors import SymanovaError
from symanova._inference.loading.response import Transformed
from symanova._inference.loading.subjects import Visits, departure_from_sphericity
from symanova._inference.means.covariates import CovariateMeanModel, Point
from symanova._inference.means.model import CellMeanModel
from symanova._inference.means.weights import read_weights
from symanova._text import quoted


@dataclass(frozen=True, eq=False)
class Observed:
    formula: Formula
    structure: Structure
    """As written, over factors and covariates alike."""
    cells: Cells
    covariates: Term = ()
    weights: object = None
    points: tuple[Point, Point] = field(default_factory=lambda: ({}, {}))
    """The covariates' values for Type III, and for means."""
    variance_by: Term = ()
    summarized: bool = False
    visits: Visits | None = None
    reread: Callable[[], "Observed"] | None = None
    """Reads the data again, keeping every row."""
    transformed: Transformed | None = None

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "reread": None}

    @cached_property
    def classes(self) -> Classes:
        return Classes(self.cells.positions, len(self.cells.n))

    @property
    def mixed(self) -> bool:
        return bool(self.structure.random or self.formula.slopes)

    def with_random(self, factors: Term) -> "Observed":
        return replace(self, structure=Structure.of(self.formula, factors))

    def one_way(self, term: Term) -> "Observed":
        """With just one term, which is random."""
        formula = replace(self.formula, variables=term, terms=(term,), random=frozenset([term]))
        return replace(self, formula=formula, structure=Structure.of(formula), cells=self.cells.over(term))

    @cached_property
    def nested(self) -> Structure:
        """Over all the factors that group something, with the nesting that the data show."""
        parts = [*(without(t, self.covariates) for t in self.structure.terms), *(e.group for e in self.formula.slopes)]
        factors = meet(tuple(self.cells.levels), tuple(name for part in parts for name in part))
        terms = tuple(dict.fromkeys(meet(factors, part) for part in parts if part))
        groups = [
            *(without(t, self.covariates) for t in self.structure.random),
            *(e.group for e in self.formula.slopes),
        ]
        random = frozenset(meet(factors, group) for group in groups)
        return nesting_found(Structure(factors, terms, random), self.classes)[0]

    @cached_property
    def effects(self) -> list[tuple[str, Term, RandomEffect]]:
        """Each random term's name, its factors with their parents, and its effects."""
        found = [RandomEffect(without(t, self.covariates), (meet(t, self.covariates),)) for t in self.structure.random]
        nested, named = self.nested, []
        for effect in dict.fromkeys([*found, *self.formula.slopes]):
            if not effect.group or self.classes.size(effect.group) < 2:
                name = ":".join(effect.group or effect.terms[0])
                raise SymanovaError(
                    f"The random term {quoted(name)} needs a factor with two or more levels. Remove it."
                )
            term = nested.join(effect.group, *map(nested.parents, effect.group))
            named.append((nested.name(term), term, effect))
        return named

    @property
    def complete(self) -> bool:
        """Whether every subject has every occasion, and nothing else changes within one."""
        visits, size = self.visits, self.classes.size
        return (
            visits is not None
            and not visits.changing
            and size(visits.subject) * size(visits.occasions) == len(self.cells.n)
        )

    def timeline(self, factor: str) -> Timeline:
        known = self.visits.timelines.get(factor) if self.visits else None
        return known or self.cells.timeline(factor)

    def in_time_order(self, factors: Term) -> Codes:
        """For each cell, the place of its class of `factors` when each of them runs in the order of time."""
        ranks = {}
        for factor in factors:
            place = {label: k for k, label in enumerate(self.timeline(factor).labels)}
            ranks[factor] = np.array([place.get(label, 0) for label in self.cells.levels[factor]])[
                self.cells.positions[factor]
            ]
        return Classes(ranks, len(self.cells.n)).classes(factors)

    def sphericity_notes(self) -> list[str]:
        """Where a random intercept takes a subject's differences to vary alike, and they plainly do not."""
        if self.formula.slopes or self.visits or self.covariates:
            return []
        classes, fixed = self.classes, without(self.structure.factors, self.structure.sampled)
        own, y = classes.classes(fixed), self.cells.means[:, 0]
        residuals = y - (class_sums(own, y) / np.bincount(own))[own]
        for subject in minimal([term for _, term, _ in self.effects]):
            between = tuple(f for f in fixed if classes.determines(subject, (f,)))
            for factor in without(fixed, between):
                shape = classes.size(subject), classes.size((factor,))
                if prod(shape) > 4 * len(y) or shape[1] > 100:
                    continue
                key = classes.classes(subject) * shape[1] + classes.classes((factor,))
                sums, counts = (np.bincount(key, values, prod(shape)).reshape(shape) for values in (residuals, None))
                whole = (counts == counts.max()).all(axis=1)
                if epsilon := departure_from_sphericity(sums[whole], whole.sum() - classes.size(between)):
                    name = self.nested.live(subject)[-1]
                    return [
                        f"Within {name}, differences between levels of {factor} do not vary alike (sphericity fails: "
                        f"ε = {epsilon:.2f}), so tests of {factor} reject too often. Use --subject {name} in place "
                        f"of the random terms."
                    ]
        return []

    def layout_of_units(self) -> Layout:
        """Over the fixed terms, the random ones, and the errors that repeated measures test against.

        Those are the subjects, and the subjects by each term within them but the last, which is the residual.
        """
        whole, units = self.structure, list[Term]()
        if self.visits:
            subject, occasions = self.visits.subject, self.visits.occasions
            units = [(*subject, *within) for size in range(len(occasions)) for within in combinations(occasions, size)]
        factors = meet(tuple(self.cells.levels), (*whole.factors, *sum(units, ())))
        random = [meet(factors, term) for term in (*whole.random, *units)]
        terms = tuple(dict.fromkeys([*(meet(factors, term) for term in whole.terms), *random]))
        cells = self.cells.over(factors)
        structure = Structure(factors, terms, frozenset(random))
        return build_layout(structure, cells.labels, cells.levels, cells.n.tolist())

    def mean_model(self, *, fixed: bool) -> CellMeanModel:
        """With the fixed terms alone, or with the random ones too."""
        whole = self.structure
        terms = tuple(term for term in whole.terms if not (fixed and term in whole.random))
        structure, formula = (
            whole.apart_from(self.covariates, terms),
            replace(self.formula, variables=whole.join(*terms), terms=terms),
        )
        if not fixed:
            structure = replace(structure, random_terms=whole.random_terms, random_under=whole.random_under)
        cells, covariates = self.cells.over(structure.factors), meet(self.covariates, formula.variables)
        layout = build_layout(structure, cells.labels, cells.levels, cells.n.tolist())
        weights = read_weights(self.weights, layout, cells)
        if not covariates and formula.intercept:
            return CellMeanModel(formula, layout, cells, weights)
        at, adjusted_to = ({name: point[name] for name in covariates} for point in self.points)
        return CovariateMeanModel(formula, layout, cells, weights, covariates, at, adjusted_to)


def without_responses(formula: Formula, layout: Layout) -> Observed:
    size, levels = len(layout), {factor: list(labels) for factor, labels in layout.levels.items()}
    codes, n = np.array([layout.positions[factor] for factor in levels]), np.array(layout.counts)
    return Observed(
        formula, layout.structure, Cells(codes, levels, n, np.zeros((size, 1)), np.zeros(1), np.zeros((size, 1, 1)), ())
    )
