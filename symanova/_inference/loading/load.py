"""From a formula, data and options to a sample."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from symanova import _limits
from symanova._data.cells import Cells, from_rows, from_summaries
from symanova._data.readers.sources import is_stream, opened
from symanova._data.table import Table, key
from symanova._data.values import Reading
from symanova._data.wide import ROW, lengthened, padded
from symanova._data.wide_columns import could_be_groups, measured_columns
from symanova._design.classes import places_within
from symanova._design.formula import Formula, Term
from symanova._design.parser import names_in, parse_formula
from symanova._design.products import single_columns
from symanova._design.structure import Structure, contains, meet, without
from symanova._design.transforms import FUNCTIONS
from symanova._errors import SymanovaError
from symanova._inference.loading.derived import Derived, with_derived
from symanova._inference.loading.observed import Observed
from symanova._inference.loading.subjects import Repeats, Visits, complete_subjects, described, find_visits, one_a_visit
from symanova._inference.means.covariates import covariate_points
from symanova._inference.means.weights import weight_column
from symanova._options import one_of, split_names
from symanova._text import Names, listed, natural, quoted, suggestion

_WIDE_HINT = (
    " If each column is a separate group, give --independent. If each row is a subject and each column an occasion, "
    "give --wide."
)


@contextmanager
def open_for(
    formula: Formula, data: object, reading: Reading, columns: Sequence[str], check: Sequence[str]
) -> Iterator[Table]:
    with opened(data, reading, formula.sources(columns)) as table:
        require(formula, table, check)
        yield with_derived(table, formula) if all(map(table.has, formula.sources(formula.derived))) else table


def require(formula: Formula, table: Table, names: Iterable[str], hint: str = "") -> None:
    """Underline in the formula any of `names` that the table lacks."""
    for name in (name for name in formula.sources(names) if not table.has(name)):
        if formula.text[formula.places[name].end :].lstrip().startswith("("):
            hint = f" {name}(...) means that {name} is nested; the functions are {listed(FUNCTIONS, most=20)}."
        raise formula.error(
            f"There is no column {quoted(name)}. {suggestion(name, table.columns, 'columns')}{hint}", name
        )


def _refuse_measurements(formula: Formula, structure: Structure, cells: Cells) -> None:
    for factor, labels in cells.levels.items():
        sampled = all(term in structure.random for term in structure.terms if factor in term)
        if sampled or factor in formula.forced or len(labels) < 10 or any(len(natural(label)) > 1 for label in labels):
            continue
        values = sorted(map(float, labels))
        whole = all(value.is_integer() for value in values)
        serial = whole and values[-1] - values[0] == len(values) - 1
        if not serial and (cells.n.sum() < 2 * len(labels) or (not whole and len(labels) > 50)):
            raise formula.error(
                f"{quoted(factor)} looks like a measurement: it has {len(labels):,} different numbers in "
                f"{cells.n.sum():,} rows. Name it in covariates (--covariates) to fit a slope, or write C(...) "
                f"round it if these are levels.",
                factor,
            )


class Roles(NamedTuple):
    """The options that say what the variables are."""

    random: Names = ()
    covariates: Names = ()
    weights: object = None
    at: object = None
    variance_by: Names = ()
    repeats: Repeats = Repeats()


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
    one_of("ddof", ddof, (None, 0, 1))
    if roles.repeats.independent and isinstance(data, Mapping):
        data = padded(data)
    with opened(data, reading, [*names_in(text), *["n", "mean", "sd"] * summary]) as table:
        apart = {
            key(name)
            for name in (
                *split_names(roles.repeats.subject, ()),
                *weight_column(roles.weights),
                *["n", "mean", "sd"] * summary,
            )
        }
        formula = parse_formula(
            text, table.has, [c for c in table.columns if key(c) not in apart and not c.startswith("(column ")]
        )
        if summary and ddof is None and formula.response and not table.has("sd"):
            summary = not (
                table.has(formula.sources([formula.response])[0]) or roles.repeats.wide or roles.repeats.independent
            )
        observed = _read(formula, table, roles, levels or {}, ddof, summary)
    if not (formula.intercept or formula.terms):
        raise SymanovaError("The formula has neither a mean nor a term. Add one.")
    if observed.cells.rows is None and not summary and not is_stream(data):
        observed = replace(
            observed,
            reread=partial(load, text, data, replace(reading, every_row=True), roles, summary=False, ddof=ddof),
        )
    spread = max(np.ptp(observed.cells.means[:, 0]), np.sqrt(observed.cells.products[:, 0, 0].max()))
    if 0 < spread < 1e-60:
        raise SymanovaError("The response varies by less than 1e-60, too little to work with. Use smaller units.")
    return observed


def _from_wide(formula: Formula, table: Table, roles: Roles, subject: Term, within: Term) -> tuple[Table, Term, Term]:
    repeats, known, used = roles.repeats, [*table.columns, *formula.columns], formula.sources(formula.columns)
    within = within or tuple(name for name in used if not table.has(name) and name not in subject)
    response = formula.sources([formula.response or ""])[0]
    if not within or formula.response is None or any(map(table.has, within)):
        raise SymanovaError(
            "With a wide table, write 'y ~ group*time', where y and time are new names and not columns."
        )
    taken = [*used, *subject, *split_names(roles.variance_by, known), *weight_column(roles.weights)]
    named = repeats.columns if isinstance(repeats.columns, Mapping) else split_names(repeats.columns, known)
    columns = measured_columns(table, response, within, taken, named, repeats.independent)
    if repeats.independent:
        return lengthened(table, columns, response, within, None, independent=True), (), ()
    if not subject and could_be_groups(table, columns, within):
        table.note(
            f"Warning: is each row one subject, measured at every level of {listed(within)}? It was taken so, and the "
            "tests are paired. If each column is a separate group, give --independent. If the rows are subjects, "
            "--subject row says so."
        )
    subject = subject or (ROW if not table.has(ROW) else "(row)",)
    added = None if table.has(subject[-1]) else subject[-1]
    return lengthened(table, columns, response, within, added, independent=False), subject, within


def _long_form(formula: Formula, table: Table, roles: Roles) -> tuple[Table, Term, Term]:
    """The table with a row for each measurement, the factors that name a subject, and those named as within one."""
    repeats, known = roles.repeats, [*table.columns, *formula.columns]
    subject = tuple(
        n for part in split_names(repeats.subject, known) for n in ([part] if part in known else part.split(":"))
    )
    within = tuple(split_names(repeats.within, known))
    if formula.strata:
        if subject not in ((), formula.strata[0]) or not all(
            contains(term, formula.strata[0]) for term in formula.strata
        ):
            raise SymanovaError("Write Error(id) or Error(id/(A*B)), with the one subject first.")
        subject = formula.strata[0]
    if repeats.independent and (subject or repeats.drop_incomplete):
        raise SymanovaError("With 'independent' a row is no subject. Leave out 'subject' and 'drop_incomplete'.")
    if repeats.columns or repeats.wide or repeats.independent:
        table, subject, within = _from_wide(formula, table, roles, subject, within)
    if not subject and (within or repeats.drop_incomplete):
        raise SymanovaError(
            "The options 'within' and 'drop_incomplete' are for repeated measures. Name the subject (--subject)."
        )
    return table, subject, within


def _read(
    formula: Formula, table: Table, roles: Roles, levels: Mapping[str, int], ddof: int | None, summary: bool
) -> Observed:
    if not summary and formula.response is None:
        raise SymanovaError(
            f"The formula {quoted(formula.text)} names no response. Write 'y ~ ...', or, if the table has the columns "
            "n, mean and sd, set summary (--summary)."
        )
    (table, subject, within), response = _long_form(formula, table, roles), [] if summary else [formula.response or ""]
    absent = (*levels, *(subject if summary and ddof is None else ()))
    if (
        response
        and not any(map(table.has, formula.sources(response)))
        and not all(map(table.has, formula.sources(formula.columns)))
    ):
        require(formula, table, response, _WIDE_HINT)
    require(formula, table, [*response, *without(formula.columns, absent)])
    if summary and formula.derived:
        raise SymanovaError(
            "Functions need the raw rows, which a summary table does not have. Summarize the transformed values."
        )
    formula, named = single_columns(formula, covariates_of(formula, roles.covariates))
    derived = Derived(table, formula)
    table = derived.extended() if formula.derived else table
    whole = Structure.of(formula, split_names(roles.random, formula.variables))
    fixed = whole.join(*(term for term in whole.terms if term not in whole.random))
    # The fixed terms' covariates come first, so that a sample of those terms can take the leading columns.
    slopes = tuple(sorted(named, key=lambda name: name not in fixed))
    variance_by, extra = tuple(split_names(roles.variance_by, formula.columns)), weight_column(roles.weights)
    for name in without(meet(variance_by, (*slopes, *response)), within):
        raise SymanovaError(f"Variances can differ by a factor, and {quoted(name)} is a measurement. Name a factor.")
    for name in meet(subject[-1:], fixed):
        raise formula.error("The subject cannot be a fixed term too. Remove it from the formula.", name)
    if roles.at is not None and not slopes:
        raise SymanovaError(
            "The option 'at' sets the values of covariates, and there are none. Name them in covariates."
        )
    factors = tuple(dict.fromkeys([*without(formula.columns, slopes), *variance_by, *subject, *within]))
    if summary and slopes:
        raise SymanovaError(
            "Covariates need the raw rows, which a summary table does not have. Leave out one of the two."
        )
    if levels and not summary:
        raise SymanovaError("Pilot data already have their levels. Leave out 'levels', or set a 'target'.")
    # A column that enters only through functions is read too, so that its mean is that of the rows that are kept.
    sources = without(formula.sources(slopes), slopes)
    numbers = [*response, *slopes, *sources, *extra]
    if summary:
        cells = from_summaries(table, without(factors, absent), extra, ddof)
    else:
        cells = from_rows(table, factors, numbers, (*within, *sources))
        _refuse_measurements(formula, whole, cells)
    for factor, size in levels.items():
        cells = cells.crossed(factor, size)
    if not formula.intercept:
        cells = cells.from_zero()
    points = covariate_points(cells, slopes, sources, roles.at, derived)
    observed = Observed(
        formula, whole, cells, slopes, roles.weights, points, variance_by, summary, transformed=derived.transformed()
    )
    if not subject:
        return observed
    if absent:
        return _with_planned_subjects(observed, subject, within or without(whole.join(*formula.strata), subject))
    visits, notes = find_visits(cells, subject, within, without(fixed, slopes), slopes)
    if times := () if visits.occasions else meet(slopes, visits.changing)[:1]:
        cells = from_rows(table, (*factors, *times), numbers, (*times, *sources))
        visits = replace(visits, occasions=times)
    if formula.strata[1:] and not within:
        if without(visits.occasions, (name for term in formula.strata for name in term)):
            return _as_random_terms(observed)
        inner = without(meet(formula.columns, sum(formula.strata, ())), (*subject, *slopes))
        visits = replace(visits, occasions=inner or visits.occasions)
    if not visits.occasions:
        raise SymanovaError(
            f"Nothing in the formula changes within {':'.join(subject)}. Name the occasions in --within, or write "
            f"(1|{subject[-1]})."
        )
    visits = replace(visits, timelines={factor: cells.timeline(factor, visits.subject) for factor in visits.occasions})
    cells = described(replace(cells, notes=(*cells.notes, *notes)), visits, guessed=not (within or formula.strata))
    if roles.repeats.drop_incomplete:
        cells = complete_subjects(cells, visits)
        observed = replace(observed, points=covariate_points(cells, slopes, sources, roles.at, derived))
    return replace(observed, cells=one_a_visit(cells), visits=visits)


def _as_random_terms(observed: Observed) -> Observed:
    """Error(block/A) with a further factor inside the block is a split plot, as R's aov reads it."""
    old, cells = observed.formula, observed.cells
    order = Structure(old.columns, ())
    terms = tuple(dict.fromkeys(map(order.join, (*old.terms, *old.strata))))
    formula = replace(
        old, variables=order.join(*terms), terms=terms, random=old.random | set(map(order.join, old.strata)), strata=()
    )
    note = (
        "A factor that Error(...) does not name changes within its classes, so its terms are taken as random, as in a "
        "split plot. If subjects' labels are reused across groups, use --subject and --within instead."
    )
    structure = replace(Structure.of(formula), random_under=observed.structure.random_under)
    return replace(observed, formula=formula, structure=structure, cells=replace(cells, notes=(*cells.notes, note)))


def _with_planned_subjects(observed: Observed, subject: Term, within: Term) -> Observed:
    """A plan's n is a number of subjects. Where it falls from one occasion to the next, they drop out."""
    cells = observed.cells
    if not within or len(subject) > 1:
        raise SymanovaError(
            "A plan of repeated measures needs one name for the subject, and its occasions in --within."
        )
    _limits.check(int(cells.n.sum()), _limits.CELLS, "observations in a study", "Use a smaller n.")
    chosen, between = np.repeat(np.arange(len(cells.n)), cells.n), without(tuple(cells.levels), within)
    found, levels = cells.copies(chosen), {**cells.levels, subject[0]: [str(k + 1) for k in range(cells.n.max())]}
    found = replace(found, codes=np.vstack([found.codes, places_within(chosen)]), levels=levels, n=np.ones_like(chosen))
    return replace(observed, cells=found, visits=Visits((*between, *subject), within, between, ()))


def covariates_of(formula: Formula, covariates: Names) -> Term:
    names = split_names(covariates, formula.columns)
    for name in meet(formula.forced, tuple(names)):
        raise formula.error(f"{quoted(name)} is marked as a factor and named as a covariate. Choose one.", name)
    names += [name for name in formula.derived if name in formula.columns]
    for name in (name for name in names if name not in (*formula.columns, *formula.sources(formula.columns))):
        raise SymanovaError(
            f"The covariate {quoted(name)} is not in the formula. {suggestion(name, formula.columns, 'variables')}"
        )
    for effect in (effect for effect in formula.slopes if meet(effect.group, tuple(names))):
        raise formula.error(
            "Random slopes are grouped by a factor, not by a covariate. Move it left of the bar.",
            meet(effect.group, tuple(names))[0],
        )
    return meet(formula.columns, tuple(names))
