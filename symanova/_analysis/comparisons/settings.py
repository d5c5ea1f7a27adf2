"""Which contrasts and which adjustment the options of `compare` ask for."""

from collections.abc import Sequence

from symanova import _options as options
from symanova._analysis.comparisons.asking import Contrast
from symanova._errors import SymanovaError
from symanova._inference.means.covariates import CovariateMeanModel
from symanova._inference.means.model import CellMeanModel
from symanova._notes import USERS_CHOICE, Advice
from symanova._request.request import Request
from symanova._text import listed, quoted, suggestion

DIFFERENCES = ("pairwise", "control")
"""The contrasts that are differences of two means."""


def contrasts_of(request: Request) -> list[Contrast]:
    contrasts = options.several_with_dicts(request.contrast)
    if request.control is not None and "control" not in contrasts:
        contrasts.append("control")
    return contrasts or ["control" if request.adjust == "dunnett" else "pairwise"]


def adjustment(request: Request, contrasts: Sequence[Contrast]) -> str:
    """By default Tukey's, where it covers the contrasts, and otherwise Holm's, which covers any."""
    adjust = request.adjust
    one_sided = request.alternative != "two-sided"
    by_bootstrap = request.method == ("bootstrap",)
    if adjust is None:
        return "tukey" if contrasts == ["pairwise"] and not (by_bootstrap or one_sided) else "holm"
    if adjust not in ("tukey", "scheffe"):
        return adjust
    if one_sided:
        raise _refusal(f"The adjustment '{adjust}' is two-sided.", ["dunnett", "holm"])
    if by_bootstrap:
        raise _refusal("The bootstrap has no range or Scheffe test.", ["dunnett", "holm", "none"])
    if adjust == "tukey" and not all(contrast in DIFFERENCES for contrast in contrasts):
        raise _refusal("Tukey's adjustment covers differences of two means only.", ["scheffe", "holm"])
    return adjust


def _refusal(cause: str, others: Sequence[str]) -> SymanovaError:
    advice = [Advice(give={"adjust": other}) for other in others]
    return SymanovaError(f"{cause} Use {listed(map(repr, others), 'or')}.", advice=advice)


def check_slope(mean_model: CellMeanModel, request: Request) -> None:
    slope = request.slope
    if slope is None:
        return
    covariates = mean_model.covariates
    if slope not in covariates:
        raise SymanovaError(f"{quoted(slope)} is not a covariate. {suggestion(str(slope), covariates, 'covariates')}")
    sources = mean_model.formula.sources
    tied = [other for other in covariates if other != slope and set(sources([slope])) & set(sources([other]))]
    if tied:
        raise SymanovaError(
            f"The slope on {slope} is not one number, because of {listed(tied)}. Compare means with 'at' instead.",
            advice=[Advice(give={"at": USERS_CHOICE}, leave_out=("slope",))],
        )
    if request.standardized:
        raise SymanovaError(
            "Only differences of means are standardized. Leave out 'slope' or 'standardized'.",
            advice=[Advice(leave_out=("slope",)), Advice(leave_out=("standardized",))],
        )
    assert isinstance(mean_model, CovariateMeanModel)
    if not mean_model.model.depends_on_origin:
        request.mark_idle("A slope is the same at every value of the covariates.", "at")
