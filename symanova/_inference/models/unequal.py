"""Tests that give every cell a variance of its own."""

from collections.abc import Sequence

import numpy as np

from symanova import _limits
from symanova._derivation.hypotheses.terms import MeansNull
from symanova._derivation.statistics.pvalues import Method
from symanova._design.formula import Term
from symanova._errors import SymanovaError
from symanova._evaluation.engine import Accuracy
from symanova._inference.model import Summary, TableModel, Test
from symanova._inference.sample import Sample
from symanova._inference.strata import CONSERVATIVE, LIBERAL
from symanova._inference.stratified import StrataModel
from symanova._text import counted, listed

_PRECISION = (
    "Precision weights put the unknown variances into the hypothesis. Where cells differ within the tested levels, "
    "the test can reject a true hypothesis far more often than its level says."
)


def _level_notes(sizes: dict[str, float]) -> list[str]:
    """From each row's predicted size at a nominal 5%."""
    notes = []
    if liberal := [f"{term} (about {size:.0%})" for term, size in sizes.items() if size > LIBERAL]:
        notes.append(
            "With this many small cells the generalized F is liberal: at the 5% level it rejects a true hypothesis too "
            f"often for {listed(liberal)}. The parametric bootstrap holds its level: use --method bootstrap."
        )
    if cautious := [term for term, size in sizes.items() if size < CONSERVATIVE]:
        notes.append(
            f"With cells this small the generalized F is conservative for {listed(cautious)}: at the 5% level it "
            f"rejects a true hypothesis less than {CONSERVATIVE:.1%} of the time. --method welch has more power."
        )
    return notes


class NoStrataError(SymanovaError):
    """Some variance has no sum of squares of its own."""


class Unequal(StrataModel, TableModel):
    sample: Sample

    @classmethod
    def of(cls, sample: Sample, accuracy: Accuracy, method: Method, by: Term) -> "Unequal":
        """With a variance for each class of `by`."""
        layout, fix = sample.layout, "Merge levels or assume equal variances."
        _limits.check(len(layout), _limits.STRATA, "cells with variances of their own", fix)
        pool = None if layout.size(by) == len(layout) else layout.indicators(by).T.astype(float)
        model, few = cls(sample, accuracy, method, sample.strata, pool), "one observation"
        few = (
            "too few observations for its own slopes" if sample.covariates else few if pool is None else "no replicates"
        )
        for faulty, problem in ((model.strata.df < 1, few), (model.strata.squares <= 0, "no spread")):
            if faulty.any():
                labels = layout.labels(by)
                names = "; ".join(layout.describe(labels[c], by) for c in np.flatnonzero(faulty)[:8])
                cells = counted(int(faulty.sum()), "cell has", "cells have")
                raise NoStrataError(
                    f"With unequal variances each cell needs a variance of its own, but {cells} {problem}: {names}. "
                    "Merge or drop those levels, share variances with --variance-by, or assume equal variances."
                )
        return model

    def summary(self, tests: Sequence[Test]) -> Summary:
        nulls = [t.null for t in tests if t.method == "generalized" and isinstance(t.null, MeansNull)]
        notes = _level_notes({h.term: self.wald_test(h).predicted_size(self.strata.squares[:, None]) for h in nulls})
        weights = self.sample.weights
        return Summary(
            int(self.strata.df.sum()), None, notes + [_PRECISION] * bool(weights and weights.kind == "precision")
        )
