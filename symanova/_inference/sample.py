"""Data reduced to cells and matched with the formula: where every analysis of a table starts."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from symanova._data.cells import Cells, from_rows, from_summaries
from symanova._data.readers.sources import opened
from symanova._data.table import Table
from symanova._data.values import Reading
from symanova._derivation.algebra.notation import Notation
from symanova._derivation.algebra.spaces import Floats, Space
from symanova._derivation.hypotheses.terms import TermHypothesis, term_hypothesis
from symanova._derivation.matrices.geometry import count_weights
from symanova._derivation.matrices.question import Weights, ask
from symanova._derivation.matrices.rows import model_space
from symanova._design.formula import Formula, Term, parse_formula
from symanova._design.layout import Layout, build_layout
from symanova._design.structure import MEAN, Structure, meet, without
from symanova._errors import SymanovaError
from symanova._inference.weights import read_weights, weight_column
from symanova._options import Names, one_of, split_names
from symanova._text import counted, natural, quoted, suggestion


@dataclass(frozen=True, eq=False)
class Sample:
    formula: Formula
    layout: Layout
    cells: Cells
    covariates: Term = ()
    weights: Weights | None = None

    @property
    def y(self) -> Floats:
        """The cell means, less `offset`."""
        return self.cells.means[:, 0]

    @property
    def offset(self) -> float:
        return float(self.cells.offsets[0])

    @property
    def n(self) -> Floats:
        return count_weights(self.layout)

    @property
    def squares(self) -> Floats:
        return self.cells.products[:, 0, 0]

    @property
    def notes(self) -> tuple[str, ...]:
        return (*self.cells.notes, *self.layout.notes)

    @property
    def total_ss(self) -> float:
        return float(self.squares.sum() + self.n @ (self.y - np.average(self.y, weights=self.n)) ** 2)

    def residual(self) -> tuple[int, float]:
        """The model's residual df and sum of squares."""
        model = model_space(self.layout)
        lack = 0.0 if model.rank == len(self.layout) else self.n @ (self.y - model.projector(self.n)(self.y)) ** 2
        return int(self.n.sum()) - model.rank, float(self.squares.sum() + lack)

    def check_error(self, df: int, ss: float) -> None:
        if df <= 0:
            layout, order = self.layout, (MEAN, *self.layout.structure.terms)
            tops = [t for t in reversed(order[1:]) if Space(layout, set(order) - {t}).rank < Space(layout, order).rank]
            drop = self.covariates[-1] if self.covariates else ":".join((tops or order[::-1])[0])
            what = f"a term with {quoted(drop)}" if self.covariates else f"the term {quoted(drop)}"
            raise SymanovaError(
                "The model fits every observation exactly, so no degrees of freedom are left for error. "
                f"Drop {what} from the formula, or add replicates."
            )
        if ss <= 1e-26 * self.total_ss:
            raise SymanovaError(
                "The response does not vary about the fitted model, so there is no error to test against. "
                "Check that it is the right column, and that rows are not copies of each other."
            )

    def check_spreads(self) -> None:
        for faulty, problem in ((self.n < 2, "one observation"), (self.squares <= 0, "no spread")):
            if faulty.any():
                names = "; ".join(self.layout.describe(self.layout.cells[c]) for c in np.flatnonzero(faulty)[:8])
                cells = counted(int(faulty.sum()), "cell has", "cells have")
                raise SymanovaError(
                    f"With unequal variances each cell needs a variance of its own, but {cells} "
                    f"{problem}: {names}. Merge or drop those levels, or assume equal variances."
                )


@contextmanager
def open_for(
    formula: Formula, data: Any, reading: Reading, columns: Sequence[str], check: Sequence[str]
) -> Iterator[Table]:
    """Open data, underlining in the formula any of the names in `check` that it lacks."""
    with opened(data, reading, columns) as table:
        for name in (name for name in check if not table.has(name)):
            called = formula.text[formula.places[name].end :].lstrip().startswith("(")
            hint = f" A formula has no functions: {name}(...) means that {name} is nested." if called else ""
            raise formula.error(
                f"There is no column {quoted(name)}. {suggestion(name, table.columns, 'columns')}{hint}", name
            )
        yield table


def _refuse_measurements(formula: Formula, structure: Structure, cells: Cells) -> None:
    for factor, labels in cells.levels.items():
        numeric = len(labels) >= 10 and all(len(natural(label)) == 1 for label in labels)
        if not numeric or all(term in structure.random for term in structure.terms if factor in term):
            continue
        values = sorted(map(float, labels))
        whole = all(value.is_integer() for value in values)
        serial = whole and values[-1] - values[0] == len(values) - 1
        if not serial and (cells.n.sum() < 2 * len(labels) or (not whole and len(labels) > 50)):
            raise formula.error(
                f"{quoted(factor)} looks like a measurement: it has {len(labels):,} different numbers in "
                f"{cells.n.sum():,} rows. Name it in covariates (--covariates) to fit a slope, or group its values.",
                factor,
            )


def load(
    text: str,
    data: Any,
    reading: Reading,
    *,
    random: Names = (),
    covariates: Names = (),
    summary: bool = False,
    ddof: int = 1,
    plan: bool = False,
    weights: Any = None,
) -> Sample:
    formula = parse_formula(text)
    whole = Structure.of(formula, split_names(random, formula.variables))
    slopes = whole.join(_covariates(formula, covariates))
    factors, extra = without(formula.variables, slopes), weight_column(weights)
    terms = tuple(term for term in dict.fromkeys(without(term, slopes) for term in whole.terms) if term)
    structure = Structure(factors, terms, whole.random_terms, whole.random_under)
    one_of("ddof", ddof, (0, 1))
    if summary and slopes:
        raise SymanovaError(
            "Covariates need the raw rows, which a summary table does not have. Leave out one of the two."
        )
    if summary:
        with open_for(formula, data, reading, [*factors, "n", "mean", "sd"], factors) as table:
            cells = from_summaries(table, factors, extra, None if plan else ddof)
    elif formula.response is None:
        raise SymanovaError(
            f"The formula {quoted(text)} names no response. Write 'y ~ ...', or, if the table has the columns "
            "n, mean and sd, set summary (--summary)."
        )
    else:
        named = [formula.response, *formula.variables]
        with open_for(formula, data, reading, named, named) as table:
            cells = from_rows(table, factors, [formula.response, *slopes, *extra])
        _refuse_measurements(formula, structure, cells)
    spread = max(np.ptp(cells.means[:, 0]), np.sqrt(cells.products[:, 0, 0].max()))
    if 0 < spread < 1e-60:
        raise SymanovaError("The response varies by less than 1e-60, too little to work with. Use smaller units.")
    layout = build_layout(structure, cells.labels, cells.levels, cells.n.tolist())
    return Sample(formula, layout, cells, slopes, read_weights(weights, layout, cells))


def _covariates(formula: Formula, covariates: Names) -> list[str]:
    names = split_names(covariates, formula.variables)
    for name in (name for name in names if name not in formula.variables):
        raise SymanovaError(
            f"The covariate {quoted(name)} is not in the formula. {suggestion(name, formula.variables, 'variables')}"
        )
    for term in (term for term in formula.terms if len(meet(term, tuple(names))) > 1):
        raise SymanovaError(
            f"The term {':'.join(term)} multiplies covariates. Put their product in a column of its own."
        )
    return names


def term_hypotheses(sample: Sample, type: int, weights: Weights | None) -> list[TermHypothesis]:
    layout, notation = sample.layout, Notation.of(sample.layout)
    questions = [ask(layout.structure, layout, term, type=type, weights=weights) for term in layout.structure.terms]
    return [term_hypothesis(question, notation, layout, sample.formula.response) for question in questions]


def check_applicable(sample: Sample, at: Any, restricted: bool) -> None:
    if at is not None and not sample.covariates:
        raise SymanovaError(
            "The option 'at' sets the values of covariates, and there are none. Name them in covariates."
        )
    if restricted and not sample.layout.structure.random:
        raise SymanovaError("The option 'restricted' is for mixed models, and no term is random. Name them in random.")
