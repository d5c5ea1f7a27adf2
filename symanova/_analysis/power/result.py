"""The result of `power`."""

from dataclasses import dataclass, field

import pandas as pd
import sympy as sp

from symanova._analysis.results import frame_of
from symanova._derivation.algebra.notation import Notation
from symanova._derivation.algebra.spaces import Floats
from symanova._derivation.algebra.statements import Derivation
from symanova._display import Backed, Plottable
from symanova._notes import Note


@dataclass(frozen=True)
class UnitCount:
    """How many a study has of one unit: in all, and in each combination of the levels of the factors in `groups`."""

    unit: str
    total: int
    groups: tuple[str, ...]
    in_each: tuple[int, ...]


@dataclass(frozen=True)
class PowerRow:
    """One test of one hypothesis. The errors are standard errors of the simulation."""

    term: str
    method: str
    size: float
    size_error: float
    power: float
    power_error: float
    sample_size: int | None
    """The total that reaches the target, if one was set and can be reached."""
    sample_plan: str | None
    curve: tuple[tuple[float, float], ...]
    """The rate of rejection at each multiple of the effect."""
    pvalues: Floats = field(repr=False, compare=False)
    """Those of the runs at the given parameters. Rows share their data run by run."""
    exact_power: float | None = None
    """Where F is exact. The sample size then comes from it too."""
    df: int | None = None
    df_error: int | None = None
    noncentrality: float | None = None
    ratio: float | None = None
    """Those four are of the exact test. The last is that of its two expected mean squares, for a variance."""
    sample_power: float | None = None
    """The exact power at the sample size."""
    sample_units: tuple[UnitCount, ...] | None = None
    sample_cost: float | None = None


@dataclass(frozen=True)
class Workings:
    """What the page needs beyond the fields."""

    notation: Notation | None = None
    replicates: sp.Expr | None = None
    """Those two explain the symbols of the derivations."""
    planned: tuple[UnitCount, ...] = ()
    """The units of the study, if its sizes were given and no table shows them."""


@dataclass(frozen=True, repr=False)
class Power(Plottable, Backed[Workings]):
    formula: str
    alpha: float
    runs: int
    target: float | None
    rows: tuple[PowerRow, ...]
    notes: tuple[Note, ...]
    derivations: tuple[Derivation, ...] = ()
    """The formula of exact power, and then those of the noncentralities."""
    _inner: Workings = field(default=Workings(), compare=False)

    def __repr__(self) -> str:
        return f"<Power {self.formula!r}>"

    def to_frame(self) -> pd.DataFrame:
        return frame_of(self.rows).set_index(["term", "method"])
