"""From a formula, data and options to a sample."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from symanova._data.cells import Cells, from_rows, from_summaries
from symanova._data.readers.sources import opened
from symanova._data.table import Table
from symanova._data.values import Reading
from symanova._design.formula import Formula, parse_formula
from symanova._design.layout import build_layout
from symanova._design.structure import Structure, meet, without
from symanova._errors import SymanovaError
from symanova._inference.covariates import SlopeSample, covariate_values
from symanova._inference.sample import Sample
from symanova._inference.weights import read_weights, weight_column
from symanova._options import one_of, split_names
from symanova._text import Names, natural, quoted, suggestion


@contextmanager
def open_for(
    formula: Formula, data: object, reading: Reading, columns: Sequence[str], check: Sequence[str]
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


class Roles(NamedTuple):
    """The options that say what the variables are."""

    random: Names = ()
    covariates: Names = ()
    weights: object = None
    at: object = None
    default_at: str | float = 0.0


def load(text: str, data: object, reading: Reading, roles: Roles, *, summary: bool, ddof: int | None) -> Sample:
    """With no `ddof` the table is a plan, whose sd are true ones."""
    random, covariates, weights, at, default_at = roles
    formula = parse_formula(text)
    whole = Structure.of(formula, split_names(random, formula.variables))
    slopes = whole.join(_covariates(formula, covariates))
    factors, extra = without(formula.variables, slopes), weight_column(weights)
    terms = tuple(term for term in dict.fromkeys(without(term, slopes) for term in whole.terms) if term)
    structure = Structure(factors, terms, whole.random_terms, whole.random_under)
    one_of("ddof", ddof, (None, 0, 1))
    if summary and slopes:
        raise SymanovaError(
            "Covariates need the raw rows, which a summary table does not have. Leave out one of the two."
        )
    if summary:
        with open_for(formula, data, reading, [*factors, "n", "mean", "sd"], factors) as table:
            cells = from_summaries(table, factors, extra, ddof)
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
    chosen = read_weights(weights, layout, cells)
    if slopes:
        return SlopeSample(formula, layout, cells, chosen, slopes, covariate_values(cells, slopes, at, default_at))
    if at is not None:
        raise SymanovaError(
            "The option 'at' sets the values of covariates, and there are none. Name them in covariates."
        )
    return Sample(formula, layout, cells, chosen)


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
