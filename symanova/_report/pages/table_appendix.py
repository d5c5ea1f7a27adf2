"""What a full report adds to the page of `anova`: the cells, pictures, checks and a methods paragraph."""

from symanova import _limits
from symanova._analysis.design.diagram import hasse_of
from symanova._analysis.design.driver import Hypotheses
from symanova._analysis.design.plan import listed_plan
from symanova._analysis.table.result import AnovaTable, View
from symanova._derivation.matrices.question import ROMAN
from symanova._design.hasse import HasseDiagram
from symanova._display import inner
from symanova._inference.choosing.catalogue import method_named
from symanova._report.document import Document
from symanova._report.pages.designs import HASSE_CAPTION
from symanova._report.pages.parts.citations import write_methods
from symanova._report.pages.parts.hypotheses import WEIGHTS_CAPTION
from symanova._report.pages.parts.numbers import digits_for, probability, significant
from symanova._text import listed

_MOST_CELLS = 200
"""A few pages. The result itself has them all."""
_MOST_FACTORS_FOR_INTERACTIONS = 4
"""They make six pairs, which is all that the picture has panels for."""
_MOST_RANDOM_TERMS_NAMED = 99
"""A methods paragraph should name them all, so this only stops a list that no paper would print."""

_CORRECTIONS = {
    "gg": "with the df corrected for sphericity (Greenhouse and Geisser, 1959)",
    "hf": "with the df corrected for sphericity by Huynh and Feldt's method, as amended by Lecoutre",
    "none": "with no correction for sphericity",
}


def write_appendix(document: Document, table: AnovaTable) -> None:
    _write_cells(document, table)
    _picture_means(document, table)
    _picture_design(document, table)
    if inner(table).at_hand and table.residual.df:
        _write_checks(document, table)
    write_methods(document, *_sentences_on_model(table), *_sentences_on_tests(table))


def _write_cells(document: Document, table: AnovaTable) -> None:
    mean_model = inner(table).mean_model
    factors = mean_model.layout.structure.factors
    cells = table.cells[:_MOST_CELLS]
    document.heading("Cells")
    if len(cells) < len(mean_model.layout):
        document.say(f"The first {len(cells)} of {len(mean_model.layout):,}.")
    overall_sd = (mean_model.total_ss / mean_model.cells.n.sum()) ** 0.5
    digits = digits_for([cell.mean for cell in cells], spread=overall_sd)
    rows = [[*cell.labels, str(cell.n), significant(cell.mean, digits), significant(cell.sd)] for cell in cells]
    document.table([*factors, "n", "Mean", "SD"], rows, word_columns=range(len(factors)))


def _picture_means(document: Document, table: AnovaTable) -> None:
    if not (table.residual.df or inner(table).in_strata):
        caption = "Effects against half-normal quantiles. Those off the line are likely to be real."
        document.picture(View(table, "half-normal"), caption)

    if inner(table).observed.visits:
        caption = "Observed means with 95% intervals for comparisons within subjects, and the subjects behind."
    else:
        caption = "Cell means, each with a 95% interval from its own observations."
    document.picture(View(table, "means"), caption)

    if 2 <= len(inner(table).mean_model.layout.structure.factors) <= _MOST_FACTORS_FOR_INTERACTIONS:
        caption = "Observed means of each two factors. Parallel lines suggest no interaction."
        document.picture(View(table, "interaction"), caption)


def _picture_design(document: Document, table: AnovaTable) -> None:
    mean_model = inner(table).mean_model
    if mean_model.covariates or not mean_model.formula.intercept:
        return
    if len(mean_model.layout.structure.factors) > _limits.ORDER:
        return
    if table.ems is None:
        plan = listed_plan(mean_model.formula, mean_model.layout)
        hypotheses = Hypotheses(table.formula, tuple(row.hypothesis for row in table.rows), (), (), plan)
        document.picture(hypotheses, WEIGHTS_CAPTION)
    if diagram := _hasse(table):
        document.picture(diagram, f"Hasse diagram. {HASSE_CAPTION}")


def _hasse(table: AnovaTable) -> HasseDiagram | None:
    """With the subjects and the random terms. None where it cannot show the model, or would take long."""
    observed = inner(table).observed
    mean_model = inner(table).mean_model
    if observed.covariates or observed.formula.slopes:
        return None
    if not (observed.visits or table.fit):
        return hasse_of(listed_plan(mean_model.formula, mean_model.layout))
    if len(observed.cells.n) > _limits.EXACT_CELLS:
        return None
    return hasse_of(listed_plan(mean_model.formula, observed.layout_of_units()))


def _write_checks(document: Document, table: AnovaTable) -> None:
    checks = {
        "Normality (Shapiro-Wilk)": table.checks.normality,
        "Equal variances (Brown-Forsythe)": table.checks.equal_variances,
    }
    rows = [[name, significant(check.statistic), probability(check.pvalue)] for name, check in checks.items() if check]
    document.heading("Checks")
    document.table(["Check", "Statistic", "p"], rows)
    document.picture(View(table, "residuals"), "Residuals against fitted values, and against normal quantiles.")


def _sentences_on_model(table: AnovaTable) -> list[str]:
    mean_model = inner(table).mean_model
    weights = f" and {mean_model.weights.kind} weights" if mean_model.weights else ""
    sentences = [
        f"The model {table.formula} was fitted to {mean_model.cells.n.sum():,.0f} observations "
        f"in {len(mean_model.layout):,} cells, with Type {ROMAN[table.type]} hypotheses{weights} (Searle, 1971)."
    ]
    if mean_model.covariates:
        sentences.append(f"Slopes were fitted for {listed(mean_model.covariates)}.")
    return sentences


def _sentences_on_tests(table: AnovaTable) -> list[str]:
    if table.correction:
        sentences = [f"Each term within subjects was tested against its own error, {_CORRECTIONS[table.correction]}."]
        if table.method == "welch":
            sentences.append("Each group had its own covariance matrix, and the df of each F matched two moments.")
        return sentences
    if inner(table).in_strata:
        return ["Each term was tested in the last stratum of units that held it, against that stratum's residual."]
    if table.ems is None:
        return [method_named(table.method).sentence]

    structure = inner(table).mean_model.structure
    random_terms = listed(map(structure.name, structure.random), most=_MOST_RANDOM_TERMS_NAMED)
    sentences = [f"The random terms were {random_terms}, and each denominator came from the expected mean squares."]
    methods = {row.method for row in table.rows}
    if "satterthwaite" in methods:
        sentences.append("Where no exact F exists, denominators were synthesized (Satterthwaite, 1946).")
    if "generalized" in methods:
        sentences.append("Where one was not positive, a generalized test was used (Weimann, 1998).")
    return sentences
