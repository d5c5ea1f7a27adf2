"""Which picture each result has."""

from matplotlib.figure import Figure

from symanova._analysis.comparisons.result import Comparisons
from symanova._analysis.components.result import Components
from symanova._analysis.design.driver import Hypotheses
from symanova._analysis.growth.result import GrowthCurves
from symanova._analysis.power.result import Power
from symanova._analysis.table.result import AnovaTable, View
from symanova._derivation.hypotheses.agreement import TypeComparison
from symanova._derivation.hypotheses.public import Hypothesis
from symanova._design.hasse import HasseDiagram
from symanova._display import inner
from symanova._errors import SymanovaError
from symanova._report.plots.canvas import saved
from symanova._report.plots.designs import hasse_picture, types_picture, weights_picture
from symanova._report.plots.diagnostics import half_normal_picture, interaction_picture, residuals_picture
from symanova._report.plots.gauge import gauge_picture
from symanova._report.plots.intervals import cell_means_picture, comparisons_picture, components_picture
from symanova._report.plots.power import power_picture
from symanova._report.plots.subjects import curves_picture, profiles_picture


def _means_picture(table: AnovaTable) -> Figure:
    observed = inner(table).observed
    if observed.visits:
        return profiles_picture(observed, observed.visits)
    return cell_means_picture(table)


def _table_picture(table: AnovaTable) -> Figure:
    """The means, except that a saturated design of two-level factors is read from its half-normal plot."""
    if not table.residual.df and all(row.effect is not None for row in table.rows if row.df):
        return half_normal_picture(table)
    return _means_picture(table)


def _variances_picture(result: Components) -> Figure:
    if result.gauge:
        return gauge_picture(result.gauge, inner(result).observed, inner(result).part)
    return components_picture(result)


_PICTURE_OF_VIEW = {
    "means": _means_picture,
    "residuals": residuals_picture,
    "interaction": interaction_picture,
    "half-normal": half_normal_picture,
}


def draw(result: object) -> Figure:
    match result:
        case AnovaTable():
            return _table_picture(result)
        case View(table, kind):
            return _PICTURE_OF_VIEW[kind](table)
        case Hypothesis():
            return weights_picture([result])
        case Hypotheses():
            return weights_picture(result.rows)
        case TypeComparison():
            return types_picture(result)
        case GrowthCurves():
            return curves_picture(result)
        case Components():
            return _variances_picture(result)
        case Comparisons():
            return comparisons_picture(result)
        case Power():
            return power_picture(result)
        case HasseDiagram():
            return hasse_picture(result)
    raise SymanovaError("This result has no picture. Write it as .txt, .md, .tex, .html or .json.")


def image(result: object, form: str) -> bytes:
    return saved(draw(result), form)
