"""How precisely a contrast can be estimated, as results give it."""

from dataclasses import dataclass

import sympy as sp

from symanova._derivation.algebra.statements import Derivation
from symanova._notes import Note


@dataclass(frozen=True)
class MeanSquarePart:
    """One mean square in an estimate. It has no `multiple` where the estimate is not linear in the mean squares."""

    term: str
    multiple: sp.Expr | None
    df: sp.Expr


@dataclass(frozen=True)
class Precision:
    """Of the best linear estimate of one contrast. If it has no `variance`, a note says why."""

    variance: sp.Expr | None = None
    mean_squares: tuple[MeanSquarePart, ...] | None = None
    df_error: sp.Expr | None = None
    variance_without_recovery: sp.Expr | None = None
    derivation: Derivation | None = None
    notes: tuple[Note, ...] = ()
