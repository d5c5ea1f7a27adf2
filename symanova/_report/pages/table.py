"""The page of `anova`."""

import sympy as sp

from symanova import _limits
from symanova._analysis.design.driver import Hypotheses
from symanova._analysis.design.plan import listed_plan
from symanova._analysis.table.result import AnovaRow, AnovaTable, View
from symanova._derivation.algebra.statements import equal
from symanova._derivation.algebra.symbols import labelled
from symanova._derivation.matrices.question import ROMAN
from symanova._design.hasse import HasseDiagram
from symanova._display import inner
from symanova._report.document import Document
from symanova._report.pages.citations import CORRECTIONS, METHODS, methods
from symanova._report.pages.designs import HASSE_CAPTION, combination, expected_squares, page
from symanova._report.pages.numbers import chance, digits_for, freedom, pvalue, pvalue_error, shown
from symanova._report.pages.tests import MOST_ROWS, derive_all, likelihood_tables, state_all
from symanova._text import counted, listed

_BY_GROUP = "Each group had its own covariance matrix, and the df of each F matched two moments."
_CORRECTIONS = {"gg": "Greenhouse-Geisser df", "hf": "Huynh-Feldt df", "none": "no correction for sphericity"}
_HOW = {
    "classical": "F tests with equal variances",
    "generalized": "generalized F tests with unequal variances",
    "bootstrap": "parametric bootstrap tests with unequal variances",
    "welch": "Welch-James tests with unequal variances",
    "kenward-roger": "Kenward-Roger F tests from a REML fit",
    "reml": "Wald F tests from a REML fit, with Satterthwaite's df",
    "repeated": "F tests for repeated measures",
    "box": "F tests corrected for random cell sizes",
    "limiting": "limiting distributions for random cell sizes",
}


@page.register
def _anova(table: AnovaTable, document: Document) -> None:
    mean_model, residual = inner(table).mean_model, table.residual
    document.heading(f"ANOVA of {table.formula}", 1)
    how = "F tests with denominators from the expected mean squares" if table.ems else _HOW[table.method]
    visits, classes = inner(table).observed.visits, inner(table).observed.classes
    if table.correction:
        groups = " with a covariance matrix for each group, and" if table.method == "welch" else ", with"
        how = f"{_HOW['repeated']}{groups} {_CORRECTIONS[table.correction]}"
    size = f"{mean_model.cells.n.sum():,.0f} observations in {counted(len(mean_model.layout), 'cell')}."
    size = (
        f"{mean_model.cells.n.sum():,.0f} observations of {counted(classes.size(visits.subject), 'subject')}."
        if visits
        else size
    )
    document.say(f"Type {ROMAN[table.type]} hypotheses, {how}. {size}")
    plain = table.method == "classical" and table.ems is None
    noise = 1e-24 * mean_model.total_ss
    rows = [
        [
            row.term,
            str(row.df),
            shown(row.ss and row.ss * (row.ss > noise)),
            shown(row.effect, 4) if not residual.df else "",
            shown(row.statistic and row.statistic * (row.statistic > 1e-20), 4),
            freedom(row.df_numerator) if table.method == "box" or table.correction else "",
            "" if plain else freedom(row.df_error),
            pvalue(row),
            pvalue_error(row),
            *("" if value is None else f"{value:.3f}" for value in _effect_sizes(row)),
        ]
        for row in table.rows
    ]
    if residual.ss is not None:
        rows.append(["Residual", str(residual.df), shown(residual.ss), *[""] * 9])
    statistic = "Wald F" if table.method in ("generalized", "bootstrap") else "F"
    document.table(
        [
            "Term",
            "df",
            "Sum of squares",
            "Effect",
            statistic,
            "Num. df",
            "Den. df",
            "p",
            "s.e. of p",
            "Partial η²",
            "ω²",
            "Gen. η²",
        ],
        rows,
    )
    _sphericity(document, table)
    if likelihood := inner(table).likelihood:
        likelihood_tables(document, likelihood)
    state_all(document, table.rows)
    if likelihood and (
        drawn := dict.fromkeys(
            f for group in likelihood.assembly.groups for f in group if f not in mean_model.structure.factors
        )
    ):
        document.say(f"Every row is about all possible levels of {listed(drawn)}, not just those drawn.", lead="Scope")
    if likelihood and document.derivations:
        document.derivation(likelihood.derivation())
    if table.ems:
        document.heading("Expected mean squares and denominators")
        expected_squares(document, table.ems)
        by = {r.term: {k: round(c) if c == round(c) else c for k, c in (r.denominator or {}).items()} for r in table}
        ratios = {t: sp.Mul(labelled("MS", t), sp.Pow(combination(by[t]), -1), evaluate=False) for t in by if by[t]}
        document.display(equal(labelled("F", term), ratio) for term, ratio in ratios.items())
    derive_all(document, table.rows)
    document.notes(table.notes)
    if document.full:
        _describe(document, table)
        _checks(document, table)
    methods(document, *_of_table(table))


def _effect_sizes(row: AnovaRow) -> tuple[float | None, ...]:
    general = row.generalized_eta_squared
    return (row.partial_eta_squared, row.omega_squared, None) if general is None else (None, None, general)


def _sphericity(document: Document, table: AnovaTable) -> None:
    spherical = [(row.term, row.sphericity) for row in table if row.sphericity]
    rows = ([term, shown(s.w, 3), chance(s.pvalue), f"{s.gg:.3f}", f"{s.hf:.3f}"] for term, s in spherical)
    document.table(["Sphericity", "Mauchly's W", "p", "GG ε", "HF ε"], rows)
    lines = []
    for row in (row for row in table if row.sphericity and row.multivariate):
        tests = {name.title(): test for name, test in vars(row.multivariate).items()}
        tests = {"Pillai (all agree)": tests["Pillai"]} if tests["Roy"].df_numerator == row.df else tests
        for k, (name, t) in enumerate(tests.items()):
            lines.append(
                [
                    row.term * (not k),
                    name,
                    shown(t.value, 3),
                    shown(t.statistic, 4),
                    freedom(t.df_numerator),
                    freedom(t.df_error),
                    chance(t.pvalue),
                ]
            )
    document.table(["Multivariate", "Test", "Value", "F", "Num. df", "Den. df", "p"], lines, (0, 1))


def _describe(document: Document, table: AnovaTable) -> None:
    mean_model, cells = inner(table).mean_model, table.cells[:MOST_ROWS]
    factors, design = mean_model.layout.structure.factors, listed_plan(mean_model.formula, mean_model.layout)
    document.heading("Cells")
    if len(cells) < len(mean_model.layout):
        document.say(f"The first {len(cells)} of {len(mean_model.layout):,}.")
    digits = digits_for([cell.mean for cell in cells], (mean_model.total_ss / mean_model.cells.n.sum()) ** 0.5)
    rows = ([*cell.labels, str(cell.n), shown(cell.mean, digits), shown(cell.sd, 4)] for cell in cells)
    document.table([*factors, "n", "Mean", "SD"], rows, range(len(factors)))
    profiles = "Observed means with 95% intervals for comparisons within subjects, and the subjects behind."
    if not table.residual.df:
        document.picture(
            View(table, "half-normal"),
            "Effects against half-normal quantiles. Those off the line are likely to be real.",
        )
    document.picture(
        View(table, "means"),
        profiles if inner(table).observed.visits else "Cell means, each with a 95% interval from its own observations.",
    )
    if 1 < len(factors) < 5:
        document.picture(
            View(table, "interaction"), "Observed means of each two factors. Parallel lines suggest no interaction."
        )
    if not mean_model.covariates and mean_model.formula.intercept and len(factors) <= _limits.ORDER:
        if table.ems is None:
            weights = Hypotheses(table.formula, tuple(row.hypothesis for row in table.rows), (), (), design)
            document.picture(weights, "The weight that each hypothesis puts on each cell.")
        if diagram := _hasse(table):
            document.picture(diagram, f"Hasse diagram. {HASSE_CAPTION}")


def _hasse(table: AnovaTable) -> HasseDiagram | None:
    """With the subjects and the random terms. None where it cannot show the model, or would take long."""
    observed, mean_model = inner(table).observed, inner(table).mean_model
    if observed.covariates or observed.formula.slopes:
        return None
    if not (observed.visits or table.fit):
        return listed_plan(mean_model.formula, mean_model.layout).hasse()
    if len(observed.cells.n) > _limits.EXACT_CELLS:
        return None
    return listed_plan(mean_model.formula, observed.layout_of_units()).hasse()


def _checks(document: Document, table: AnovaTable) -> None:
    if inner(table).at_hand and table.residual.df:
        document.heading("Checks")
        named = {
            "Normality (Shapiro-Wilk)": (checks := table.checks).normality,
            "Equal variances (Brown-Forsythe)": checks.equal_variances,
        }
        document.table(
            ["Check", "Statistic", "p"],
            ([name, shown(c.statistic, 4), chance(c.pvalue)] for name, c in named.items() if c),
        )
        document.picture(View(table, "residuals"), "Residuals against fitted values, and against normal quantiles.")


def _of_table(table: AnovaTable) -> list[str]:
    mean_model = inner(table).mean_model
    weights = f" and {mean_model.weights.kind} weights" if mean_model.weights else ""
    sentences = [
        f"The model {table.formula} was fitted to {mean_model.cells.n.sum():,.0f} observations "
        f"in {len(mean_model.layout):,} cells, with Type {ROMAN[table.type]} hypotheses{weights} (Searle, 1971)."
    ]
    if mean_model.covariates:
        sentences.append(f"Slopes were fitted for {listed(mean_model.covariates)}.")
    if table.correction:
        sentences.append(
            f"Each term within subjects was tested against its own error, {CORRECTIONS[table.correction]}."
        )
        return [*sentences, _BY_GROUP] if table.method == "welch" else sentences
    if table.ems is None:
        return [*sentences, METHODS[table.method]]
    random = listed(map(mean_model.structure.name, mean_model.structure.random), most=99)
    methods = {row.method for row in table.rows}
    sentences.append(f"The random terms were {random}, and each denominator came from the expected mean squares.")
    sentences += ["Where no exact F exists, denominators were synthesized (Satterthwaite, 1946)."] * (
        "satterthwaite" in methods
    )
    return sentences + ["Where one was not positive, a generalized test was used (Weimann, 1998)."] * (
        "generalized" in methods
    )
