"""What a laboratory reports: shares, precision, intraclass correlations and gauge studies.

Each is an expression in the components, so it gets its interval as any other does. Negative estimates count as 0,
except in an intraclass correlation, which keeps its usual sign.

For example, in `y ~ part*oper` the gauge's variance is var(oper) + var(part:oper) + var(Residual). Its contribution is
that over the total, and its percent of the study variation is the root of its contribution. A figure that rises with an
expression, as that root does, takes its limits from the expression's.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import sympy as sp

from symanova._analysis.components.result import Component, Gauge, GaugeSource, Interval
from symanova._derivation.algebra.spaces import Floats, class_sums
from symanova._derivation.squares.claims import ComponentReader
from symanova._derivation.squares.ems import RESIDUAL
from symanova._design.classes import Codes
from symanova._design.formula import Term
from symanova._design.structure import meet
from symanova._errors import SymanovaError
from symanova._inference.loading.observed import Observed
from symanova._inference.model import Pair
from symanova._inference.variances.model import NOT_A_TERM, VarianceModel
from symanova._notes import Kind, Note
from symanova._text import listed

_PERCENT = 100
_STUDY_WIDTH = 6
"""In standard deviations: by convention a gauge study's variation is three on each side of the mean."""
_CATEGORY_FACTOR = 1.41
"""The root of 2, rounded as it is in the conventional formula for the number of distinct categories."""
_ENOUGH_DF = 4
"""With fewer, a variance's upper 95% limit is over ten times its mean square, even if nothing is subtracted."""


class _Figure(NamedTuple):
    estimate: float
    interval: Pair | None

    def through(self, rising: Callable[[float], float]) -> "_Figure":
        if self.interval is None:
            return _Figure(rising(self.estimate), None)
        low, high = self.interval
        return _Figure(rising(self.estimate), (rising(low), rising(high)))

    def root(self) -> "_Figure":
        return self.through(lambda x: x**0.5)

    def times(self, factor: float) -> "_Figure":
        return self.through(lambda x: factor * x)


def _harmonic_mean(counts: Floats | Codes) -> sp.Rational:
    return sp.nsimplify(1 / np.mean(1 / counts), rational=True)


def _distinct_categories(share_of_parts: float) -> float:
    """Before rounding down. The parts' variance over the gauge's is share / (1 - share)."""
    if share_of_parts >= 1:
        return math.inf
    return _CATEGORY_FACTOR * math.sqrt(share_of_parts / (1 - share_of_parts))


class Report:
    def __init__(self, model: VarianceModel, observed: Observed, level: float) -> None:
        self.model = model
        self.observed = observed
        self.level = level
        self._symbols = {term: symbol for symbol, term in model.unknowns.items()}
        # With slopes or several residual variances, observations have no one total variance.
        has_total = not any(NOT_A_TERM in term for term in self._symbols)
        self.total = sp.Add(*self._symbols.values()) if has_total else None
        cells = observed.cells
        self._mean = float(np.average(cells.means[:, 0], weights=cells.n) + cells.offsets[0])
        # An interval is costly, and the tables ask for many of them twice.
        self._intervals: dict[sp.Expr, Pair | None] = {}

    def _figure(self, expression: sp.Expr) -> _Figure:
        """With negative components taken as 0. A constant, such as the total's share, has no interval."""
        if expression.is_number:
            return _Figure(float(expression), None)
        if expression not in self._intervals:
            self._intervals[expression] = self.model.interval(expression, self.level)
        estimate = self.model.value(expression, floor=0.0)
        return _Figure(estimate or 0.0, self._intervals[expression])

    def _row(self, name: str, expression: sp.Expr) -> Component:
        """The fields that a component and the total both have."""
        variance = self._figure(expression)
        sd = variance.root()
        share = self._figure(expression / self.total) if self.total else None
        cv = None
        if self.total and self._mean > 0:
            cv = sd.through(lambda x: _PERCENT * x / self._mean)
        return Component(
            term=name,
            factors=(),
            df=None,
            ms=None,
            estimate=variance.estimate,
            interval=variance.interval,
            share=share.estimate if share else None,
            share_interval=share.interval if share else None,
            sd=sd.estimate,
            sd_interval=sd.interval,
            cv_percent=cv.estimate if cv else None,
            cv_percent_interval=cv.interval if cv else None,
        )

    def component(self, term: Term | None) -> Component:
        """With no term, the total."""
        if term is None:
            return self._row("Total", self.total)
        row = self._row(self.model.variances.name(term), self._symbols[term])
        factors = term[: term.index(NOT_A_TERM)] if NOT_A_TERM in term else term
        df, ms = self.model.mean_square(term)
        # Its own estimate is shown as it is, even if negative.
        return replace(row, factors=factors, df=df, ms=ms, estimate=self.model.estimate({term: 1}))

    def notes(self) -> list[Note]:
        with_few_levels = []
        for term in self._symbols:
            df = self.model.mean_square(term).df
            if term != RESIDUAL and df and df < _ENOUGH_DF:
                with_few_levels.append(self.model.variances.name(term))
        if not with_few_levels or not self.total:
            return []
        who = with_few_levels[0] if len(with_few_levels) == 1 else f"Each of {listed(with_few_levels)}"
        words = (
            f"{who} has few levels, so the upper limits of its variance and of sums that include it are very wide, "
            "and the lower limits of those sums can be a little too high."
        )
        return [Note(Kind.DOUBT, words, about=with_few_levels)]

    def _random_term(self, name: str, option: str) -> Term:
        term = ComponentReader(self.model.variances).find(name)
        if self.total is None or term == RESIDUAL:
            raise SymanovaError(
                f"The option '{option}' names a random term, in a model with no random slopes and one residual "
                "variance."
            )
        return term

    def precision(self) -> tuple[Interval, ...]:
        """CLSI EP05's two figures, each as a standard deviation and in percent of the mean."""
        if self.total is None:
            raise SymanovaError("Precision needs a model with no random slopes and one residual variance.")
        rows = {"Repeatability": self.component(RESIDUAL), "Within-laboratory precision": self.component(None)}
        sds = []
        cvs = []
        for name, row in rows.items():
            sds.append(Interval(f"{name}, SD", row.sd, row.sd_interval, self.level))
            cvs.append(Interval(f"{name}, CV %", row.cv_percent, row.cv_percent_interval, self.level))
        return (*sds, *cvs)

    def _rater_term(self, subject: Term) -> Term:
        raters = [term for term in self._symbols if term != RESIDUAL and not meet(term, subject)]
        structure = self.observed.structure
        if len(raters) != 1 or structure.random != structure.terms:
            raise SymanovaError(
                "Intraclass correlations need 'y ~ subject + rater', or 'y ~ subject*rater', with both random."
            )
        return raters[0]

    def _correlation(self, name: str, model: VarianceModel, subjects: sp.Expr, whole: sp.Expr) -> Interval:
        """The variance of the `subjects` over the `whole` variance of a score."""
        # Negative components can make the whole negative too. The quotient is then above 1, and means nothing.
        whole_estimate = model.value(whole)
        is_meaningful = whole_estimate is not None and whole_estimate > 0
        estimate = model.value(subjects / whole) if is_meaningful else None
        return Interval(name, estimate, model.interval(subjects / whole, self.level), self.level)

    def _one_way_correlations(self, subject: Term) -> tuple[Interval, ...]:
        """Where no raters are named, only the first form has a meaning."""
        subjects = self._symbols[subject]
        error = self._symbols[RESIDUAL]
        return (
            self._correlation("ICC(1,1)", self.model, subjects, subjects + error),
            self._correlation("ICC(1,k)", self.model, subjects, subjects + error / self._ratings_each(subject)),
        )

    def _ratings_each(self, subject: Term) -> sp.Rational:
        subject_of_cell = self.observed.classes.classes(subject)
        return _harmonic_mean(class_sums(subject_of_cell, self.observed.cells.n.astype(float)))

    def correlations(self, subject: str, one_way: Callable[[Term], VarianceModel]) -> tuple[Interval, ...]:
        """Shrout and Fleiss's six, or the two that need no raters. `one_way` fits the subjects alone.

        ICC(form,1) is for a single rating, and ICC(form,k) for the mean of all that a subject has.
        """
        subject_term = self._random_term(subject, "icc")
        if self.observed.structure.terms == (subject_term,):
            return self._one_way_correlations(subject_term)
        rater_term = self._rater_term(subject_term)
        classes = self.observed.classes
        first_cell_of_pair = classes.firsts(self.observed.nested.join(subject_term, rater_term))
        raters_each = _harmonic_mean(np.bincount(classes.classes(subject_term)[first_cell_of_pair]))
        ratings_each = self._ratings_each(subject_term)

        subjects = self._symbols[subject_term]
        raters = self._symbols[rater_term]
        error = self._symbols[RESIDUAL]
        interaction = self.total - subjects - raters - error
        # Each form's model, and the variance that is shared by one rater's ratings of a subject and counts as noise.
        forms = [
            (1, one_way(subject_term), sp.S.Zero),  # The raters are ignored, so they are part of the error.
            (2, self.model, raters + interaction),  # Absolute agreement.
            (3, self.model, interaction),  # Consistency.
        ]
        correlations = []
        for score, raters_averaged, ratings_averaged in (("1", 1, 1), ("k", raters_each, ratings_each)):
            for form, model, shared in forms:
                whole = subjects + shared / raters_averaged + error / ratings_averaged
                correlations.append(self._correlation(f"ICC({form},{score})", model, subjects, whole))
        return tuple(correlations)

    def _gauge_source(self, expression: sp.Expr, tolerance: float | None) -> GaugeSource:
        variance = self._figure(expression)
        share = self._figure(expression / self.total)
        study_variation = variance.root().times(_STUDY_WIDTH)
        contribution = share.times(_PERCENT)
        of_study_variation = share.root().times(_PERCENT)
        of_tolerance = variance.root().times(_PERCENT * _STUDY_WIDTH / tolerance) if tolerance else None
        return GaugeSource(
            variance=variance.estimate,
            interval=variance.interval,
            study_variation=study_variation.estimate,
            study_variation_interval=study_variation.interval,
            percent_contribution=contribution.estimate,
            percent_contribution_interval=contribution.interval,
            percent_study_variation=of_study_variation.estimate,
            percent_study_variation_interval=of_study_variation.interval,
            percent_tolerance=of_tolerance.estimate if of_tolerance else None,
            percent_tolerance_interval=of_tolerance.interval if of_tolerance else None,
        )

    def gauge(self, part: str, tolerance: float | None) -> Gauge:
        parts = self._symbols[self._random_term(part, "gauge")]
        error = self._symbols[RESIDUAL]
        categories = self._figure(parts / self.total).through(_distinct_categories)
        return Gauge(
            repeatability=self._gauge_source(error, tolerance),
            reproducibility=self._gauge_source(self.total - parts - error, tolerance),
            gauge=self._gauge_source(self.total - parts, tolerance),
            part=self._gauge_source(parts, tolerance),
            total=self._gauge_source(self.total, tolerance),
            distinct_categories=int(categories.estimate),
            distinct_categories_interval=categories.interval,
            tolerance=tolerance,
        )
