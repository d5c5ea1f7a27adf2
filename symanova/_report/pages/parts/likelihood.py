"""What a REML fit found: covariance matrices, variance parameters and predicted effects."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from symanova._inference.records import FitSummary, FittedCovariance, PredictedEffect, VarianceParameter
from symanova._report.document import Document
from symanova._report.pages.parts.numbers import significant, three_decimals

if TYPE_CHECKING:
    from symanova._inference.likelihood.parameters import Likelihood

_MOST_OCCASIONS = 10
"""A larger matrix does not fit across a page. It is left out if a few parameters say all that it does."""
_MOST_OCCASIONS_AT_FOUR_DIGITS = 8
"""A larger matrix gives up a digit, to be narrower."""
_MOST_PREDICTIONS = 200
"""A few pages. The result itself has them all."""


def _write_matrix(document: Document, covariance: FittedCovariance) -> None:
    """Its lower triangle."""
    size = len(covariance.occasions)
    digits = 4 if size <= _MOST_OCCASIONS_AT_FOUR_DIGITS else 3
    rows = []
    for place, occasion in enumerate(covariance.occasions):
        entries = [significant(value, digits) for value in covariance.matrix[place][: place + 1]]
        blanks = [""] * (size - len(entries))
        rows.append([occasion, *entries, *blanks])
    title = f"Covariance in {covariance.group}" if covariance.group else "Covariance"
    document.table([title, *covariance.occasions], rows)


def _parameter_row(parameter: VarianceParameter) -> list[str]:
    sd = parameter.estimate**0.5 if parameter.kind == "variance" else None
    return [
        parameter.name,
        significant(parameter.estimate),
        significant(parameter.standard_error, 3),
        significant(sd),
        three_decimals(parameter.correlation),
    ]


def _write_predictions(document: Document, effects: Sequence[PredictedEffect]) -> None:
    if not effects:
        return
    if len(effects) > _MOST_PREDICTIONS:
        document.say(f"Predicted random effects, the first {_MOST_PREDICTIONS}:")
    else:
        document.say("Predicted random effects:")
    rows = [
        [effect.term, ", ".join(effect.levels.values()), effect.effect, significant(effect.estimate)]
        for effect in effects[:_MOST_PREDICTIONS]
    ]
    document.table(["Term", "Level", "Effect", "Prediction"], rows, word_columns=(0, 1, 2))


def write_fit_summary(document: Document, fit: FitSummary) -> None:
    covariance = f"Covariance within a subject: {fit.covariance}. " if fit.covariance else ""
    where = ", on the boundary" if fit.boundary else ""
    document.say(
        f"{covariance}REML log-likelihood {fit.log_likelihood:.3f}, AIC {fit.aic:.2f}. The fit converged{where}."
    )


def write_likelihood(document: Document, likelihood: "Likelihood") -> None:
    # The parameters of an unstructured covariance are its entries. They are shown as a matrix, and not listed again.
    blocks = likelihood.assembly.problem.blocks
    unstructured = [block.name for block in blocks if block.residual and block.pattern.kind == "unstructured"]
    for covariance in likelihood.summary.matrices:
        if unstructured or len(covariance.occasions) <= _MOST_OCCASIONS:
            _write_matrix(document, covariance)
    rows = [
        _parameter_row(parameter)
        for parameter in likelihood.parameters
        if not (parameter.factors and parameter.term in unstructured)
    ]
    document.table(["Variance parameter", "Estimate", "s.e.", "SD", "Correlation"], rows)
    write_fit_summary(document, likelihood.summary)
    if document.full:
        _write_predictions(document, likelihood.predictions())
