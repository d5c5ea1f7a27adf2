"""From a formula, data and options to a sample."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from symanova._data.cells import Cells, from_rows, from_summaries
from symanova._data.readers.sources import opened
from symanova._data.table import Table
from symanova._data.values import Reading
from symanova._design.formula import Formula, Term, parse_formula
from symanova._design.structure import Structure, meet, without
from symanova._errors import SymanovaError
from symanova._inference.observed import Observed
from symanova._inference.weights import weight_column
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
        sampled = all(term in structure.random for term in structure.terms if factor in term)
        if sampled or len(labels) < 10 or any(len(natural(label)) > 1 for label in labels):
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
    variance_by: Names = ()


def load(
    text: str,
    data: object,
    reading: Reading,
    roles: Roles,
    *,
    summary: bool,
    ddof: int | None,
    levels: Mapping[str, int] | None = None,
) -> Observed:
    """With no `ddof` the table is for a study: a plan whose sd are true ones, or else pilot data.

    A plan is repeated at the `levels` of the factors that it lacks.
    """
    formula = parse_formula(text)
    whole = Structure.of(formula, split_names(roles.random, formula.variables))
    slopes, variance_by = _covariates(formula, roles.covariates), tuple(split_names(roles.variance_by, formula.columns))
    for name in meet(variance_by, (*slopes, formula.response or "")):
        raise SymanovaError(f"Variances can differ by a factor, and {quoted(name)} is a measurement. Name a factor.")
    # The fixed terms' covariates come first, so that a sample of those terms can take the leading columns.
    fixed = {name for term in whole.terms if term not in whole.random for name in term}
    slopes = tuple(sorted(slopes, key=lambda name: name not in fixed))
    factors, extra = (
        tuple(dict.fromkeys([*without(formula.columns, slopes), *variance_by])),
        weight_column(roles.weights),
    )
    one_of("ddof", ddof, (None, 0, 1))
    if roles.at is not None and not slopes:
        raise SymanovaError(
            "The option 'at' sets the values of covariates, and there are none. Name them in covariates."
        )
    if not summary and formula.response is None:
        raise SymanovaError(
            f"The formula {quoted(text)} names no response. Write 'y ~ ...', or, if the table has the columns "
            "n, mean and sd, set summary (--summary)."
        )
    response, named = [formula.response] if formula.response else [], without(formula.columns, levels or ())
    wanted = (
        [*factors, "n", "mean", "sd"]
        if summary and ddof is not None
        else [*response, *named, *["n", "mean", "sd"] * summary]
    )
    with open_for(formula, data, reading, wanted, named if summary else [*response, *named]) as table:
        if summary and ddof is None and response and not table.has("sd"):
            summary = not table.has(response[0])
        if summary and slopes:
            raise SymanovaError(
                "Covariates need the raw rows, which a summary table does not have. Leave out one of the two."
            )
        if summary:
            cells = from_summaries(table, without(factors, levels or ()), extra, ddof)
        elif levels:
            raise SymanovaError("Pilot data already have their levels. Leave out 'levels', or set a 'target'.")
        else:
            cells = from_rows(table, factors, [*response, *slopes, *extra])
            _refuse_measurements(formula, whole, cells)
    for factor, size in (levels or {}).items():
        cells = cells.crossed(factor, size)
    spread = max(np.ptp(cells.means[:, 0]), np.sqrt(cells.products[:, 0, 0].max()))
    if 0 < spread < 1e-60:
        raise SymanovaError("The response varies by less than 1e-60, too little to work with. Use smaller units.")
    return Observed(formula, whole, cells, slopes, roles.weights, roles.at, variance_by, summary)


def _covariates(formula: Formula, covariates: Names) -> Term:
    names = split_names(covariates, formula.columns)
    for name in (name for name in names if name not in formula.columns):
        raise SymanovaError(
            f"The covariate {quoted(name)} is not in the formula. {suggestion(name, formula.columns, 'variables')}"
        )
    for effect in (effect for effect in formula.slopes if meet(effect.group, tuple(names))):
        raise formula.error(
            "Random slopes are grouped by a factor, not by a covariate. Move it left of the bar.",
            meet(effect.group, tuple(names))[0],
        )
    for term in (*formula.terms, *(term for effect in formula.slopes for term in effect.terms)):
        if len(meet(term, tuple(names))) > 1:
            raise SymanovaError(
                f"The term {':'.join(term)} multiplies covariates. Put their product in a column of its own."
            )
    return meet(formula.columns, tuple(names))
