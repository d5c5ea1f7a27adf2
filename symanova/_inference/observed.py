"""The data in the cells of all their factors, before an error model has chosen which terms describe the means."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

from symanova._data.cells import Cells
from symanova._design.classes import Classes, nesting_found
from symanova._design.formula import Formula, RandomEffect, Term
from symanova._design.layout import build_layout
from symanova._design.structure import Structure, meet, without
from symanova._errors import SymanovaError
from symanova._inference.covariates import SlopeSample, covariate_values
from symanova._inference.sample import Sample
from symanova._inference.weights import read_weights
from symanova._text import quoted


@dataclass(frozen=True, eq=False)
class Observed:
    formula: Formula
    structure: Structure
    """As written, over factors and covariates alike."""
    cells: Cells
    covariates: Term = ()
    weights: object = None
    at: object = None
    variance_by: Term = ()
    summarized: bool = False

    @cached_property
    def classes(self) -> Classes:
        return Classes(self.cells.positions, len(self.cells.n))

    @property
    def mixed(self) -> bool:
        return bool(self.structure.random or self.formula.slopes)

    def _of_factors(self, terms: Iterable[Term]) -> Structure:
        whole, parts = self.structure, [without(term, self.covariates) for term in terms]
        return Structure(whole.join(*parts), tuple(filter(None, dict.fromkeys(parts))))

    @cached_property
    def nested(self) -> Structure:
        """Over all the factors that group something, with the nesting that the data show."""
        parts = [*(without(t, self.covariates) for t in self.structure.terms), *(e.group for e in self.formula.slopes)]
        factors = meet(tuple(self.cells.levels), tuple(name for part in parts for name in part))
        terms = tuple(dict.fromkeys(meet(factors, part) for part in parts if part))
        return nesting_found(Structure(factors, terms), self.classes)[0]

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

    def sample(self, *, fixed: bool) -> Sample:
        """With the fixed terms alone, or with the random ones too."""
        whole = self.structure
        terms = tuple(term for term in whole.terms if not (fixed and term in whole.random))
        structure, formula = self._of_factors(terms), replace(self.formula, variables=whole.join(*terms), terms=terms)
        if not fixed:
            structure = replace(structure, random_terms=whole.random_terms, random_under=whole.random_under)
        cells, covariates = self.cells.over(structure.factors), meet(self.covariates, formula.variables)
        layout = build_layout(structure, cells.labels, cells.levels, cells.n.tolist())
        weights = read_weights(self.weights, layout, cells)
        if not covariates:
            return Sample(formula, layout, cells, weights)
        at, adjusted_to = (covariate_values(cells, covariates, self.at, default) for default in (0.0, "mean"))
        return SlopeSample(formula, layout, cells, weights, covariates, at, adjusted_to)
