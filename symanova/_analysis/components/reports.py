"""What a laboratory reports: shares, precision, intraclass correlations and gauge studies.

Each is an expression in the components, so it gets its interval as any other does. Negative estimates count as 0,
except in an intraclass correlation, which keeps its usual sign.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import sympy as sp

from symanova._analysis.components.result import Component, Gauge, GaugeSource, Interval
from symanova._derivation.algebra.spaces import class_sums
from symanova._derivation.squares.claims import ComponentReader
from symanova._derivation.squares.ems import RESIDUAL
from symanova._design.formula import Term
from symanova._design.structure import meet
from symanova._errors import SymanovaError
from symanova._inference.loading.observed import Observed
from symanova._inference.model import Pair
from symanova._inference.variances.model import VarianceModel
from symanova._text import listed

_FEW_LEVELS = (
    "{} has few levels, so the upper limits of its variance and of sums that include it are very wide, and the lower "
    "limits of those sums can be a little too high."
)


def _mapped(pair: Pair | None, function: Callable[[float], float]) -> Pair | None:
    return pair and (function(pair[0]), function(pair[1]))


class Report:
    def __init__(self, model: VarianceModel, observed: Observed, level: float) -> None:
        self.model, self.observed, self.level = model, observed, level
        self.symbols = {term: symbol for symbol, term in model.unknowns.items()}
        # With slopes or several residual variances, observations have no one total variance.
        self.total = None if any("|" in term for term in self.symbols) else sp.Add(*self.symbols.values())
        self.mean = float(np.average(observed.cells.means[:, 0], weights=observed.cells.n) + observed.cells.offsets[0])
        self._known: dict[sp.Expr, Pair | None] = {}

    def both(self, expression: sp.Expr) -> tuple[float, Pair | None]:
        if expression.is_number:
            return float(expression), None
        if expression not in self._known:
            self._known[expression] = self.model.interval(expression, self.level)
        return self.model.value(expression, 0.0) or 0.0, self._known[expression]

    def component(self, term: Term | None) -> Component:
        """With no term, the total."""
        model, expression = self.model, self.total if term is None else self.symbols[term]
        (value, ends), name = self.both(expression), "Total" if term is None else model.variances.name(term)
        share = self.both(expression / self.total) if self.total else (None, None)
        sd = value**0.5, _mapped(ends, math.sqrt)
        cv = (
            (100 * sd[0] / self.mean, _mapped(sd[1], lambda x: 100 * x / self.mean))
            if self.total and self.mean > 0
            else (None, None)
        )
        found = Component(name, (), None, None, value, ends, share[0], share[1], sd[0], sd[1], cv[0], cv[1])
        if term is None:
            return found
        factors, (df, ms) = term[: term.index("|")] if "|" in term else term, model.square(term)
        return replace(found, factors=factors, df=df, ms=ms, estimate=model.estimate({term: 1}))

    def notes(self) -> list[str]:
        few = [self.model.variances.name(t) for t in self.symbols if t and (self.model.square(t)[0] or 9) < 4]
        return [_FEW_LEVELS.format(listed(few))] if few and self.total else []

    def _find(self, name: str, option: str) -> Term:
        term = ComponentReader(self.model.variances).find(name)
        if self.total is None or not term:
            raise SymanovaError(
                f"The option '{option}' names a random term, in a model with no random slopes and one "
                f"residual variance."
            )
        return term

    def precision(self) -> tuple[Interval, ...]:
        """CLSI EP05's two figures, each as a standard deviation and in percent of the mean."""
        if self.total is None:
            raise SymanovaError("Precision needs a model with no random slopes and one residual variance.")
        parts = {"Repeatability": self.component(RESIDUAL), "Within-laboratory precision": self.component(None)}
        return (
            *(Interval(f"{name}, SD", part.sd, part.sd_interval, self.level) for name, part in parts.items()),
            *(
                Interval(f"{name}, CV %", part.cv_percent, part.cv_percent_interval, self.level)
                for name, part in parts.items()
            ),
        )

    def correlations(self, subject: str, one_way: Callable[[Term], VarianceModel]) -> tuple[Interval, ...]:
        """Shrout and Fleiss's six. `one_way` fits the subjects alone."""
        term, classes = self._find(subject, "icc"), self.observed.classes
        raters = [t for t in self.symbols if t and not meet(t, term)]
        if len(raters) != 1 or self.observed.structure.random != self.observed.structure.terms:
            raise SymanovaError(
                "Intraclass correlations need 'y ~ subject + rater', or 'y ~ subject*rater', with both random."
            )
        own, pairs = classes.classes(term), classes.firsts(self.observed.nested.join(term, raters[0]))
        ratings = 1 / np.mean(1 / class_sums(own, self.observed.cells.n.astype(float)))
        judges, alone = 1 / np.mean(1 / np.bincount(own[pairs])), one_way(term)
        target, error, rater = self.symbols[term], self.symbols[RESIDUAL], self.symbols[raters[0]]
        interaction = sp.Add(*self.symbols.values()) - target - error - rater
        forms = {1: (alone, sp.S.Zero), 2: (self.model, rater + interaction), 3: (self.model, interaction)}
        found = []
        for size, (k, n) in {
            "1": (1, 1),
            "k": (sp.nsimplify(judges, rational=True), sp.nsimplify(ratings, rational=True)),
        }.items():
            for number, (model, shared) in forms.items():
                whole = target + shared / k + error / n
                # Negative components can make this negative too. The quotient is then above 1, and means nothing.
                estimate = model.value(target / whole) if (model.value(whole) or 0) > 0 else None
                ends = model.interval(target / whole, self.level)
                found.append(Interval(f"ICC({number},{size})", estimate, ends, self.level))
        return tuple(found)

    def gauge(self, part: str, tolerance: float | None) -> Gauge:
        own, error = self.symbols[self._find(part, "gauge")], self.symbols[RESIDUAL]
        total = sp.Add(*self.symbols.values())

        def source(variance: sp.Expr) -> GaugeSource:
            (value, ends), (share, shares) = self.both(variance), self.both(variance / total)

            def scaled(x: float, pair: Pair | None, by: float, power: float) -> tuple[float, Pair | None]:
                return by * x**power, _mapped(pair, lambda end: by * end**power)

            of_width = scaled(value, ends, 600 / tolerance, 0.5) if tolerance else (None, None)
            percents = *scaled(share, shares, 100, 1), *scaled(share, shares, 100, 0.5)
            return GaugeSource(value, ends, *scaled(value, ends, 6, 0.5), *percents, *of_width)

        def categories(share: float) -> float:
            return 1.41 * math.sqrt(share / (1 - share)) if share < 1 else math.inf

        share, shares = self.both(own / total)
        repeatability, reproducibility, gauge, parts, whole = map(
            source, (error, total - own - error, total - own, own, total)
        )
        return Gauge(
            repeatability,
            reproducibility,
            gauge,
            parts,
            whole,
            int(categories(share)),
            _mapped(shares, categories),
            tolerance,
        )
