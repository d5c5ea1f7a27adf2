"""The page of `power`."""

from symanova._analysis.power.result import Power
from symanova._report.document import Document
from symanova._report.pages.designs import page


@page.register
def _power(found: Power, document: Document) -> None:
    document.heading(f"Size and power for {found.formula}", 1)
    document.say(
        f"Rates of rejection at the level {found.alpha:g} in {found.runs:,} simulated studies, with standard errors."
    )
    rates = [[f"{value:.4f}" for value in (r.size, r.size_error, r.power, r.power_error)] for r in found.rows]
    rows = (
        [r.term, r.method, *rates[i], f"{r.sample_size or ''}", r.sample_plan or ""] for i, r in enumerate(found.rows)
    )
    document.table(
        ["Hypothesis", "Method", "Size", "s.e.", "Power", "s.e.", f"N for {found.target}", "Plan"], rows, (0, 1, 7)
    )
    if len(found.rows[0].curve) > 2:
        document.say("Power at multiples of the effect:")
        curves = ([r.term, r.method, *(f"{rate:.3f}" for _, rate in r.curve)] for r in found.rows)
        document.table(["Hypothesis", "Method", *(f"{effect:g}" for effect, _ in found.rows[0].curve)], curves, (0, 1))
    document.picture(found, "Power against the size of the effect.")
    document.notes(found.notes)
