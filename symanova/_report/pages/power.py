"""The page of `power`."""

from symanova._analysis.power.result import Power
from symanova._report.document import Document
from symanova._report.pages.parts.numbers import three_decimals
from symanova._report.pages.registry import page


@page.register
def _power(study: Power, document: Document) -> None:
    document.heading(f"Size and power for {study.formula}", 1)
    document.say(
        f"Rates of rejection at the level {study.alpha:g} in {study.runs:,} simulated studies, with standard errors."
    )
    _write_rates(document, study)
    # A curve of two points has only the size and the power, which the first table gave.
    if len(study.rows[0].curve) > 2:
        _write_curves(document, study)
    document.picture(study, "Power against the size of the effect.")
    document.notes(study.notes)


def _write_rates(document: Document, study: Power) -> None:
    rows = []
    for row in study.rows:
        rates = [f"{rate:.4f}" for rate in (row.size, row.size_error, row.power, row.power_error)]
        rows.append([row.term, row.method, *rates, str(row.sample_size or ""), row.sample_plan or ""])
    header = ["Hypothesis", "Method", "Size", "s.e.", "Power", "s.e.", f"N for {study.target}", "Plan"]
    document.table(header, rows, word_columns=(0, 1, header.index("Plan")))


def _write_curves(document: Document, study: Power) -> None:
    multiples = [f"{multiple:g}" for multiple, _ in study.rows[0].curve]
    rows = []
    for row in study.rows:
        rates = [three_decimals(rate) for _, rate in row.curve]
        rows.append([row.term, row.method, *rates])
    document.say("Power at multiples of the effect:")
    document.table(["Hypothesis", "Method", *multiples], rows, word_columns=(0, 1))
