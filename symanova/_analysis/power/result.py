"""The result of `power`."""

from dataclasses import dataclass, field

import pandas as pd

from symanova._analysis.results import frame_of
from symanova._derivation.algebra.spaces import Floats
from symanova._display import Plottable
from symanova._notes import Note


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


@dataclass(frozen=True, repr=False)
class Power(Plottable):
    formula: str
    alpha: float
    runs: int
    target: float | None
    rows: tuple[PowerRow, ...]
    notes: tuple[Note, ...]

    def __repr__(self) -> str:
        return f"<Power {self.formula!r}>"

    def to_frame(self) -> pd.DataFrame:
        return frame_of(self.rows).set_index(["term", "method"])
