"""The page of `power`."""

from collections.abc import Sequence

from symanova._analysis.power.result import Power, UnitCount
from symanova._analysis.power.studies import OBSERVATIONS, SUBJECTS
from symanova._display import inner
from symanova._report.document import Bullets, Document
from symanova._report.pages.parts.hypotheses import explain_sizes
from symanova._report.pages.parts.legend import write_symbols
from symanova._report.pages.parts.numbers import three_decimals
from symanova._report.pages.registry import page
from symanova._text import listed

_MOST_GROUPS_LISTED = 12
"""Their sizes fill about a line."""


@page.register
def _power(study: Power, document: Document) -> None:
    document.heading(f"Size and power for {study.formula}", 1)
    document.say(
        f"Rates of rejection at the level {study.alpha:g} in {study.runs:,} simulated studies, with standard errors."
    )
    workings = inner(study)
    if workings.planned:
        document.say(f"The study has {_in_words(workings.planned)}.")
    _write_rates(document, study)
    _write_samples(document, study)
    # A curve of two points has only the size and the power, which the first table gave.
    if len(study.rows[0].curve) > 2:
        _write_curves(document, study)
    if study.derivations:
        _write_exact(document, study)
    document.picture(study, "Power against the size of the effect.")
    document.notes(study.notes)


def _four_decimals(rate: float | None) -> str:
    return "" if rate is None else f"{rate:.4f}"


def _write_rates(document: Document, study: Power) -> None:
    rows = []
    for row in study.rows:
        rates = map(_four_decimals, (row.size, row.size_error, row.power, row.power_error, row.exact_power))
        rows.append([row.term, row.method, *rates, str(row.sample_size or "")])
    sample = "N" if study.target is None else f"N for {study.target}"
    header = ["Hypothesis", "Method", "Size", "s.e.", "Power", "s.e.", "Exact power", sample]
    document.table(header, rows, word_columns=(0, 1))


def _in_words(units: Sequence[UnitCount]) -> str:
    """Such as '20 levels of school(arm) in all, 10 in each level of arm; and 400 observations in all, ...'."""
    parts = []
    for unit in units:
        noun = unit.unit if unit.unit in (OBSERVATIONS, SUBJECTS) else f"levels of {unit.unit}"
        words = f"{unit.total:,} {noun} in all"
        group = "level" if len(unit.groups) == 1 else "combination"
        if len(unit.in_each) > 1 and len(set(unit.in_each)) == 1:
            words += f", {unit.in_each[0]:,} in each {group} of {listed(unit.groups)}"
        elif len(unit.in_each) > 1:
            words += f", with {listed(unit.in_each, most=_MOST_GROUPS_LISTED)} in the {group}s of {listed(unit.groups)}"
        parts.append(words)
    return "; ".join(parts)


def _write_samples(document: Document, study: Power) -> None:
    sentences = []
    for row in study.rows:
        if row.sample_units is None:
            continue
        sentence = f"{row.term}, {row.method}: {_in_words(row.sample_units)}."
        if row.sample_cost is not None:
            sentence += f" The sizes chosen are {row.sample_plan}, and the cost is {row.sample_cost:,.10g}."
        if row.sample_power is None:
            sentence += " This comes from the simulation, and has its error."
        else:
            sentence += f" The exact power is then {row.sample_power:.4f}."
        sentences.append(sentence)
    if sentences:
        document.heading("Sample sizes")
        document.blocks.append(Bullets(tuple(sentences)))


def _write_exact(document: Document, study: Power) -> None:
    general, *of_terms = study.derivations
    document.derivation(general)
    rows = []
    for row in study.rows:
        if row.exact_power is not None:
            of_variance = row.ratio != 1
            numbers = ["" if of_variance else f"{row.noncentrality:.5g}", f"{row.ratio:.5g}" if of_variance else ""]
            rows.append([row.term, row.method, str(row.df), str(row.df_error), *numbers])
    document.table(["Hypothesis", "Method", "df", "Error df", "Noncentrality", "Ratio"], rows, word_columns=(0, 1))
    for derivation in of_terms:
        document.derivation(derivation, level=3)
    workings = inner(study)
    if workings.notation:
        explain_sizes(document, workings.notation)
        write_symbols(document, workings.notation, workings.replicates)


def _write_curves(document: Document, study: Power) -> None:
    multiples = [f"{multiple:g}" for multiple, _ in study.rows[0].curve]
    rows = []
    for row in study.rows:
        rates = [three_decimals(rate) for _, rate in row.curve]
        rows.append([row.term, row.method, *rates])
    document.say("Power at multiples of the effect:")
    document.table(["Hypothesis", "Method", *multiples], rows, word_columns=(0, 1))
