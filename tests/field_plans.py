"""Designs with several sizes of unit: the named ones of the textbooks, and others drawn at random."""

from itertools import combinations, product
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import symanova as sa


class Trial(NamedTuple):
    treatments: str
    units: str
    data: pd.DataFrame
    """Every column is a factor, but for the response y and any covariate x."""

    @property
    def formula(self):
        return f"y ~ {self.treatments} + Error({self.units})"

    @property
    def with_random_terms(self):
        return f"y ~ {self.treatments} + (1|{self.units})"

    @property
    def options(self):
        return {"covariates": "x"} if "x" in self.data else {}


def grid(**levels):
    return pd.DataFrame(product(*map(range, levels.values())), columns=list(levels))


def with_response(plan, seed=0):
    """Each factor and each pair has effects, so that every stratum has a variance of its own."""
    rng = np.random.default_rng(seed)
    factors = [name for name in plan if name != "x"]
    y = 20 + rng.normal(size=len(plan))
    for term in [*combinations(factors, 1), *combinations(factors, 2)]:
        classes = plan.groupby(list(term)).ngroup().to_numpy()
        y += rng.normal(size=classes.max() + 1)[classes] * 2 / len(term)
    return plan.assign(y=y.round(3)).reset_index(drop=True)


def in_blocks(blocks):
    return pd.DataFrame([(k, trt) for k, block in enumerate(blocks) for trt in block], columns=["block", "trt"])


def resolvable(entries, size, replicates, seed=0):
    """Each replicate is cut at random into blocks of that size."""
    rng = np.random.default_rng(seed)
    plan = grid(rep=replicates, trt=entries)
    return plan.assign(block=np.concatenate([rng.permutation(entries) // size for _ in range(replicates)]))


def _lattice(side=3):
    plan = grid(rep=3, trt=side**2)
    row, col = divmod(plan.trt, side)
    return plan.assign(block=np.choose(plan.rep, [row, col, (row + col) % side]))


def _latin(side=4, **more):
    plan = grid(row=side, col=side, **more)
    return plan.assign(A=(plan.row + plan.col) % side)


def _youden():
    plan = grid(row=7, col=3)
    return plan.assign(trt=(plan.row + np.take([0, 1, 3], plan.col)) % 7)


def _row_column():
    rng = np.random.default_rng(1)
    return grid(rep=3, row=3, col=4).assign(trt=np.concatenate([rng.permutation(12) for _ in range(3)]))


def _crossover(unit="subject", **more):
    plan = grid(**{unit: 9}, period=3, **more)
    return plan.assign(trt=(plan[unit] + plan.period * (1 + plan[unit] // 6)) % 3)


def _wedge():
    plan = grid(cluster=6, period=4, person=3)
    return plan.assign(trt=(plan.period > plan.cluster // 2).astype(int))


def _confounded(words, levels=2, **more):
    """Each replicate has the interaction of its word, a list of powers, confounded with its blocks."""
    plan = grid(rep=len(words), A=levels, B=levels, **more)
    powers = np.array(words)[plan.rep]
    return plan.assign(block=(plan.drop(columns="rep").to_numpy() * powers).sum(axis=1) % levels)


def _quasi_latin():
    """One half of A:B is confounded with rows, and the other with columns."""
    plan = grid(rep=3, row=3, col=3)
    return plan.assign(A=(plan.row + plan.col) % 3, B=(plan.row + 2 * plan.col) % 3)


def _lose(plan, *rows):
    return plan.drop(index=list(rows))


def _with_covariate(plan):
    return plan.assign(x=np.random.default_rng(2).normal(5, 1, len(plan)).round(2))


_SPLIT = grid(block=4, A=3, B=4)
_PLANS = {
    "complete blocks": ("trt", "block", grid(block=4, trt=5)),
    "complete blocks, factorial": ("A*B", "block", grid(block=3, A=2, B=3)),
    "complete blocks, lost plot": ("trt", "block", _lose(grid(block=4, trt=5), 7)),
    "complete blocks, replicated": ("trt", "block", grid(block=4, trt=3, copy=2)),
    "subsamples": ("trt", "block/trt", _lose(grid(block=4, trt=3, copy=3), 0, 10)),
    "treatments on whole units": ("trt", "tank", grid(tank=6, fish=4).assign(trt=lambda plan: plan.tank % 2)),
    "balanced incomplete blocks": ("trt", "block", in_blocks(combinations(range(5), 3))),
    "symmetric incomplete blocks": ("trt", "block", in_blocks([k, (k + 1) % 7, (k + 3) % 7] for k in range(7))),
    "lattice": ("trt", "rep/block", _lattice()),
    "alpha": ("trt", "rep/block", resolvable(entries=20, size=4, replicates=3)),
    "Latin square": ("A", "row + col", _latin()),
    "Latin square, split plots": ("A*B", "row*col", _latin(B=3)),
    "Youden square": ("trt", "row + col", _youden()),
    "row-column": ("trt", "rep/(row + col)", _row_column()),
    "split plot": ("A*B", "block/A", _SPLIT),
    "split plot, lost plots": ("A*B", "block/A", _lose(_SPLIT, 1, 30)),
    "split plot, fixed blocks": ("block + A*B", "block:A", _SPLIT),
    "split plot, blocks named twice": ("block + A*B", "block/A", _SPLIT),
    "split plot, covariate": ("A*B + x", "block/A", _with_covariate(_SPLIT)),
    "split plot, no intercept": ("0 + A*B", "block/A", _SPLIT),
    "split-split plot": ("A*B*C", "block/A/B", grid(block=3, A=2, B=3, C=2)),
    "strip plot": ("A*B", "block/(A + B)", grid(block=3, A=4, B=3)),
    "strip plot, lost plot": ("A*B", "block/(A*B)", _lose(grid(block=4, A=4, B=3), 5)),
    "cross-over": ("period + trt", "subject", _crossover()),
    "cross-over, dropouts": ("period + trt", "subject", _lose(_crossover(), 2, 13, 14)),
    "cluster cross-over": ("period + trt", "cluster/period", _crossover("cluster", person=3)),
    "stepped wedge": ("period + trt", "cluster/period", _wedge()),
    "confounded": ("A*B*C", "rep/block", _confounded([[1, 1, 1]] * 3, C=2)),
    "partly confounded": ("A*B*C", "rep/block", _confounded([[1, 1, 1], [1, 1, 0], [1, 0, 1], [0, 1, 1]], C=2)),
    "confounded, three levels": ("A*B", "rep/block", _confounded([[1, 1]] * 3, levels=3)),
    "quasi-Latin square": ("A*B", "rep/(row + col)", _quasi_latin()),
}
NAMED = {name: Trial(treatments, units, with_response(plan)) for name, (treatments, units, plan) in _PLANS.items()}

DRAWN = 40
"""The first so many drawn designs are in the suite. tests/benchmarks/strata.py goes on."""
_UNITS = {
    "u": "u",
    "u/v": "uv",
    "u + v": "uv",
    "u*v": "uv",
    "u/v/w": "uvw",
    "u/(v + w)": "uvw",
    "u/(v*w)": "uvw",
    "(u + v)/w": "uvw",
    "u*v + w": "uvw",
}
_TREATMENTS = {"A": "A", "A + B": "AB", "A*B": "AB", "A*B + C": "ABC", "A*B*C": "ABC", "A/B": "AB"}


def drawn(seed):
    """Each treatment goes at random to units of some size. Some plots may be lost, and there may be a covariate."""
    rng = np.random.default_rng(seed)
    units = rng.choice(list(_UNITS))
    treatments = rng.choice(list(_TREATMENTS))
    plan = grid(**{name: rng.integers(3, 6) for name in _UNITS[units]}, plot=rng.integers(2, 4))
    sizes_of_unit = [term for size in range(1, 5) for term in combinations(plan.columns, size)]
    for factor in _TREATMENTS[treatments]:
        classes = plan.groupby(list(sizes_of_unit[rng.integers(len(sizes_of_unit))])).ngroup().to_numpy()
        plan[factor] = (rng.permutation(classes.max() + 1) % rng.integers(2, 5))[classes]
    if rng.random() < 0.5:
        plan = _lose(plan, *rng.choice(len(plan), size=rng.integers(1, 4), replace=False))
    if rng.random() < 0.25:
        plan["x"] = rng.normal(5, 1, len(plan)).round(2)
        treatments = rng.choice([f"x + {treatments}", f"{treatments} + x", f"{treatments} + x + A:x"])
    return Trial(str(treatments), str(units), with_response(plan, seed))


def _own_term(table, written):
    """The factors of the row that R names so. Nesting that the data show adds parents to a term."""
    named = set(written.split(":"))
    return min((row.factors for row in table if named <= set(row.factors)), key=len)


def assert_agrees_with_aov(trial, expected):
    """`expected` has the lines of aov's summary, as tests/peers/make_strata.py gives them."""
    table = sa.anova(trial.formula, trial.data, strata=True, correction="none", **trial.options)
    by_stratum = [lines for _, lines in expected.groupby("stratum")]
    assert len(table.strata) == len(by_stratum)
    last_lines = {}
    for stratum, lines in zip(table.strata, by_stratum, strict=True):
        rows = {row.factors: row for row in stratum.rows}
        assert len(rows) + bool(stratum.residual) == len(lines)
        for line in lines.itertuples():
            row = stratum.residual if line.term == "Residuals" else rows[_own_term(table, line.term)]
            assert (row.df, row.ss) == (line.df, pytest.approx(line.ss, rel=1e-7, abs=1e-9))
            if line.term != "Residuals":
                assert row.pvalue == (None if pd.isna(line.p) else pytest.approx(line.p, rel=1e-6))
                last_lines[row.factors] = line
    for factors, line in last_lines.items():
        row = table[factors]
        assert (row.df, row.pvalue) == (line.df, None if pd.isna(line.p) else pytest.approx(line.p, rel=1e-6))
