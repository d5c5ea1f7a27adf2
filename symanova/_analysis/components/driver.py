"""Variance components: estimates, intervals and tests."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from symanova import _options as options
from symanova._analysis.components.reports import Report
from symanova._analysis.components.result import (
    UNCONVERGED,
    Component,
    Components,
    Interval,
    Measurements,
    interval_of,
    test_of,
)
from symanova._analysis.results import accuracy_notes, fit_fields
from symanova._analysis.seeds import Seed
from symanova._derivation.squares.claims import ComponentReader
from symanova._derivation.squares.ems import published_table
from symanova._design.formula import Term
from symanova._design.structure import without
from symanova._display import inner
from symanova._inference.choosing.choice import choose
from symanova._inference.choosing.features import Goal
from symanova._inference.choosing.task import Task
from symanova._inference.diagnostics.checks import wild_notes
from symanova._inference.loading.load import load
from symanova._inference.loading.observed import Observed
from symanova._inference.variances.model import VarianceModel
from symanova._notes import Advice, Kind, Note
from symanova._request.request import Request
from symanova._text import Names, listed


@options.known_options
def components(
    formula: str,
    data: Any,
    *,
    random: Names = (),
    restricted: bool = False,
    method: str | None = None,
    covariates: Names = (),
    variances: str | None = None,
    variance_by: Names = (),
    test: Names = (),
    interval: Names | Mapping[str, str] = (),
    gauge: str | None = None,
    tolerance: float | None = None,
    icc: str | None = None,
    precision: bool = False,
    level: float = 0.95,
    wide: bool = False,
    columns: Any = (),
    independent: bool = False,
    subject: Names | None = None,
    summary: bool = False,
    ddof: int = 1,
    tol: float = 1e-4,
    rng: Seed = 0,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    missing: Names | None = None,
    fill_down: Names = (),
    order: Any = None,
    keep_rows: bool = False,
) -> Components:
    """Estimate variance components, with generalized intervals and tests (Weimann, 1998).

    `test` and `interval` take what the result's methods of those names take; `interval` may also be a dict of them
    by name. The `method` 'reml' gives REML estimates and profile intervals. Other options are as for `anova`.

    Args:
        gauge, tolerance: The term of the parts, for a gauge R&R table; and the width of the specification.
        icc: The term of the subjects, for the intraclass correlations.
        precision: Whether to give CLSI EP05's repeatability and within-laboratory precision.
            With any of these, every factor is random unless some are named.
        wide, columns, independent: As for `anova`. The formula says which of the rows and the columns are random.
        subject: In a wide table, the name of its rows. By default 'row'.

    >>> import symanova as sa
    >>> fit = sa.components("strength ~ batch/cask", sa.example("pastes"), random=["batch"])
    >>> round(fit["batch"].estimate, 3), round(fit.test("var(batch) <= 0").pvalue, 4)
    (1.657, 0.1926)
    """
    return answer(Request.of_keywords("components", locals()))


def answer(request: Request) -> Components:
    observed = load(request)
    if (request.gauge or request.icc or request.precision) and not observed.mixed:
        observed = observed.with_random(without(observed.structure.factors, observed.covariates))
    model: VarianceModel = choose(Task(Goal.COMPONENTS, request, observed))
    if model.likelihood is None:
        request.mark_used("tol", "rng")  # Every generalized interval is integrated numerically.

    report = Report(model, observed, request.level)
    rows = tuple(report.component(term) for term in model.variances.components)
    tests = tuple(test_of(model, text) for text in options.several(request.test))
    intervals = _intervals(model, request)
    notes = [
        *observed.cells.notes,
        *_with_design_named(observed, model.notes),
        *accuracy_notes(map(inner, tests)),
        *_notes_on_estimates(rows),
        *report.notes(),
        *wild_notes(observed),
    ]

    def one_way(term: Term) -> VarianceModel:
        by_same_method = request.overriding(method=request.method or ("generalized",))
        return choose(Task(Goal.COMPONENTS, by_same_method, observed.one_way(term)))

    part = ComponentReader(model.variances).find(request.gauge) if request.gauge else ()
    result = Components(
        formula=request.formula,
        method=model.method,
        level=request.level,
        components=rows,
        tests=tests,
        intervals=intervals,
        ems=published_table(model.table) if model.table else None,
        notes=(),
        **fit_fields(model.likelihood),
        _inner=Measurements(model, observed, part),
        total=report.component(None) if report.total else None,
        gauge=report.gauge(request.gauge, request.tolerance) if request.gauge else None,
        icc=report.correlations(request.icc, one_way) if request.icc else None,
        precision=report.precision() if request.precision else None,
    )
    if model.unconverged:  # This is known only now that every interval has been sought.
        notes.append(_unconverged_note(model))
    return replace(result, notes=tuple(dict.fromkeys([*notes, *request.unused_notes()])))


def _unconverged_note(model: VarianceModel) -> Note:
    if model.likelihood is not None:
        return Note(Kind.NO_TEST, UNCONVERGED)  # Few of these designs have another method.
    advice = Advice(give={"method": "reml"}, leave_out=("restricted",))
    return Note(Kind.NO_TEST, f"{UNCONVERGED} Try --method reml.", advice=[advice])


def _intervals(model: VarianceModel, request: Request) -> tuple[Interval, ...]:
    asked = request.interval
    named = asked.items() if isinstance(asked, Mapping) else [(text, text) for text in options.several(asked)]
    return tuple(replace(interval_of(model, text, request.level), expression=str(name).strip()) for name, text in named)


def _with_design_named(observed: Observed, notes: Sequence[Note]) -> list[Note]:
    """In place of its empty cells. Those of the fixed terms are no concern of the components."""
    name = observed.blocking_note()
    return [name, *(note for note in notes if note.kind is not Kind.EMPTY_CELLS)] if name else list(notes)


def _notes_on_estimates(rows: Sequence[Component]) -> list[Note]:
    notes = []
    negative = [row.term for row in rows if row.estimate < 0]
    if negative:
        words = f"The estimate for {listed(negative)} is negative. A variance cannot be: read it as small or zero."
        notes.append(Note(Kind.BOUNDARY, words, about=negative))
    empty = [row.term for row in rows if row.interval == (0, 0)]
    if empty:
        words = (
            f"The interval for {listed(empty)} is 0 to 0: its mean square is so small that even a variance of 0 would "
            "seldom give it. That does not show the variance to be 0. Check the model, or use --method reml."
        )
        advice = Advice(give={"method": "reml"}, leave_out=("restricted",))
        notes.append(Note(Kind.BOUNDARY, words, about=empty, advice=[advice]))
    return notes
