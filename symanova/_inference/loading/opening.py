"""Open the user's data as a table, and see that it has the columns of a formula."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from symanova._data.readers.sources import is_file, may_need_encoding, opened
from symanova._data.table import Table
from symanova._data.values import Reading
from symanova._design.formula import Formula
from symanova._design.transforms import FUNCTIONS
from symanova._inference.loading.derived import with_derived
from symanova._notes import Advice
from symanova._request.request import Request
from symanova._text import listed, quoted, suggestion


def reading_of(request: Request, data: object) -> Reading:
    return Reading(
        sheet=request.sheet if is_file(data) else None,
        # Even where it is not used, an encoding that does not exist is refused.
        encoding=request.encoding if may_need_encoding(data) else request.peek("encoding"),
        decimal=request.decimal,
        missing=request.missing,
        fill_down=request.fill_down,
        order=request.order,
        keep_rows=request.keep_rows,
    )


def label_columns(request: Request) -> list[str]:
    """For growth curves: those of the subject, unless this is a plan, and of any group."""
    return [str(name) for name in (request.subject, request.group) if name is not None]


@contextmanager
def open_for(formula: Formula, data: object, reading: Reading, columns: Sequence[str]) -> Iterator[Table]:
    """A table of counts. `columns` are those that it should have, which help to find its header."""
    with opened(data, reading, formula.sources(columns)) as table:
        yield with_functions(formula, table)


def with_functions(formula: Formula, table: Table) -> Table:
    """With a column for each function in the formula, if the table has what they are functions of."""
    return with_derived(table, formula) if all(map(table.has, formula.sources(formula.derived))) else table


def require(
    formula: Formula, table: Table, names: Iterable[str], hint: str = "", advice: Iterable[Advice] = ()
) -> None:
    """Underline in the formula the first of `names` that the table lacks."""
    lacking = [name for name in formula.sources(names) if not table.has(name)]
    if not lacking:
        return
    name = lacking[0]
    looks_like_a_call = formula.text[formula.places[name].end :].lstrip().startswith("(")
    if looks_like_a_call:
        hint = f"{name}(...) means that {name} is nested; the functions are {listed(FUNCTIONS, most=len(FUNCTIONS))}."
        advice = ()
    nearest = suggestion(name, table.columns, "columns")
    raise formula.error(f"There is no column {quoted(name)}. {nearest} {hint}".rstrip(), name, advice)
