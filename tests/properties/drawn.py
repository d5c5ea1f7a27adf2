"""Calls drawn at random: a design, its data, a command and its options. A seed decides everything.

Faults are reported by their seeds, so a seed should go on drawing the same call. Adding, dropping or moving any use of
the dice changes every later one. That includes a pick whose result goes unused, as in the choices of another pick.
A choice that is listed twice is twice as likely.
"""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

# The chances trade ordinary calls, which are answered and so can be compared, against awkward ones, which find faults.
TINY_DESIGN = 0.2
EVERY_CELL_FILLED = 0.7
SOME_ROWS_LOST = 0.45
SHARE_LOST = 0.15
"""Of the cells, or of the rows, in a design that loses any."""
A_MISSING_RESPONSE = 0.15
A_COVARIATE = 0.25
A_TRANSFORMED_RESPONSE = 0.1
THREE_CROSSED_RANDOM_FACTORS = 0.1
"""For `components`, where their pivots are slow."""

EFFECT_SDS = (0, 0, 0.3, 1, 5)
"""Beside errors whose sd is 1 to 3: none, small, like the errors, and large."""
DECIMALS = (0, 2, 6, 6)
"""Whole numbers give ties, cells that never vary and mean squares of exactly 0."""

# Far coarser than the defaults, for speed. Two answers to one call are compared within their own errors.
TOLERANCE = 2e-3
POWER_OPTIONS = {"runs": 10, "tol": 0.02}


@dataclass(frozen=True)
class Plan:
    terms: str
    """The right side of the formula."""
    factors: str
    """One letter each. S is a subject, and T an occasion."""
    random: tuple[str, ...] = ()
    """The ways in which the option `random` may be set."""


# Each list has its simplest plans first, and the slower commands take only those.
FIXED = [
    Plan("A", "A"),
    Plan("A*B", "AB"),
    Plan("A + B", "AB"),
    Plan("A*B*C", "ABC"),
    Plan("A*B + C", "ABC"),
    Plan("A/B", "AB"),
    Plan("(A/B)*C", "ABC"),
]
RANDOM = [
    Plan("A", "A", ("A",)),
    Plan("A*B", "AB", ("A,B", "B")),
    Plan("A + B", "AB", ("A,B", "B")),
    Plan("A/B", "AB", ("A", "B")),
    Plan("A/B/C", "ABC", ("A", "B")),
    Plan("A*B*C", "ABC", ("A,B,C", "C")),
]
BLOCKED = [
    Plan("A + (1|B)", "AB"),
    Plan("A*B + (1|C) + (1|C:A)", "ABC"),
    Plan("A*B + (1|C) + (1|C:A) + (1|C:B)", "ABC"),
    Plan("A + (1|B) + (1|C)", "ABC"),
    Plan("A + x + (x|B)", "AB"),
]
IN_STRATA = [
    Plan("A + Error(B)", "AB"),
    Plan("A*B + Error(C/A)", "ABC"),
    Plan("A*B + Error(C/(A + B))", "ABC"),
    Plan("A + Error(B*C)", "ABC"),
    Plan("A*B + C + Error(C:A)", "ABC"),
    Plan("A + Error(A:B/C)", "ABC"),
]
FIRST_IN_STRATA = 10_000_000
"""From this seed on, the calls have Error(...)."""
REPEATED = [Plan("T", "ST"), Plan("A*T", "AST"), Plan("A*T*B", "ASTB")]


@dataclass(frozen=True)
class Call:
    command: str
    formula: str
    data: pd.DataFrame
    options: dict

    def __str__(self):
        return f"{self.command}({self.formula!r}, {len(self.data)} rows, {self.options})"


class Model(NamedTuple):
    plan: Plan
    formula: str
    data: pd.DataFrame
    roles: dict
    """The options that say what the variables are."""


class Dice:
    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def chance(self, probability):
        return self.rng.random() < probability

    def options(self, *, chance, **choices):
        """Each option is given with this chance, and then takes one of its values."""
        given = {}
        for name, values in choices.items():
            if self.chance(chance):
                given[name] = self.pick(*values)
        return given

    def survivors(self, size):
        """Marks the cells or rows that are not lost."""
        return self.rng.random(size) > SHARE_LOST


def _sizes(dice, plan):
    """Each factor's number of levels, and the number of rows in a cell."""
    tiny = dice.chance(TINY_DESIGN)
    most_levels = 2 if tiny else 5 - len(plan.factors) // 2  # With more factors, fewer levels keep the data short.
    levels = {factor: dice.rng.integers(2, most_levels + 1) for factor in plan.factors}
    if "S" in levels:
        subjects = (2, 3) if tiny else (4, 6, 9)  # In each group.
        levels["S"] = dice.pick(*subjects)
        return levels, 1
    replicates = (1, 2) if tiny else (1, 2, 2, 3, 3, 4)
    return levels, dice.pick(*replicates)


def _rows(dice, plan):
    """A full layout, which may then lose whole cells, and rows. Levels are numbered from 0."""
    levels, replicates = _sizes(dice, plan)
    cells = np.array(list(itertools.product(*map(range, levels.values()))))
    if not dice.chance(EVERY_CELL_FILLED):
        filled = dice.survivors(len(cells))
        filled[[0, -1]] = True  # These two differ in every factor.
        cells = cells[filled]
    rows = pd.DataFrame(np.repeat(cells, replicates, axis=0), columns=list(plan.factors))
    if dice.chance(SOME_ROWS_LOST):
        present = dice.survivors(len(rows))
        present[0] = True
        rows = rows[present].reset_index(drop=True)
    if "S" in levels and "A" in levels:
        rows["S"] += rows["A"] * levels["S"]  # Each group has subjects of its own.
    return rows


def _response(dice, plan, rows):
    """Positive, with errors that may be unequal, and effects for each factor and each pair of factors."""
    errors = dice.rng.normal(size=len(rows))
    inequality = dice.pick(0, 0, 2)
    first_factor = rows[plan.factors[0]].to_numpy()
    y = errors * (1 + (inequality * first_factor) % 3)
    for order in (1, 2):
        for term in itertools.combinations(plan.factors, order):
            classes = rows.groupby(list(term)).ngroup()
            sd = dice.pick(*EFFECT_SDS)
            y += sd * dice.rng.normal(size=classes.max() + 1)[classes]
    y = np.round(y - y.min() + 1, dice.pick(*DECIMALS))
    if dice.chance(A_MISSING_RESPONSE):
        y[dice.rng.integers(len(y))] = np.nan
    return y


def _data(dice, plan):
    """The factors with labels such as a1, the occasions' `time` if there are any, a covariate x, and y."""
    rows = _rows(dice, plan)
    y = _response(dice, plan, rows)
    x = dice.rng.uniform(1, 9, len(rows)).round(2)  # Positive, so that it has a logarithm.
    if "S" in rows and dice.chance(0.5):
        x = x[rows.groupby("S").ngroup()]  # One value for each subject.
    columns = {}
    for factor in plan.factors:
        columns[factor] = [f"{factor.lower()}{level + 1}" for level in rows[factor]]
    if "T" in rows:
        columns["time"] = 2.0 * rows["T"]
    return pd.DataFrame({**columns, "x": x, "y": y})


def _model(dice, plans):
    plan = dice.pick(*plans)
    roles = {}
    if plan.random:
        roles["random"] = dice.pick(*plan.random)
    if "S" in plan.factors:
        roles["subject"] = "S"
    if plan.terms == "A*T*B":
        roles["within"] = "T,B"  # Left to a guess, it would depend on how the subjects are numbered.

    terms = plan.terms
    if "x" not in terms and dice.chance(A_COVARIATE):
        separate_slopes = " + x + A:x" if "A" in plan.factors else " + x"
        terms += dice.pick(" + x", " + x", " + log(x)", separate_slopes)
    if " x" in terms:  # A function such as log(x) is a covariate without being named.
        roles["covariates"] = "x"
    response = "y"
    if dice.chance(A_TRANSFORMED_RESPONSE):
        response = dice.pick("log(y)", "sqrt(y)", "1/y")
    return Model(plan, f"{response} ~ {terms}", _data(dice, plan), roles)


def _assumptions(dice, plan):
    """The options that choose an error model and a method."""
    if plan in REPEATED:
        return dice.pick(
            {},
            {"correction": dice.pick("none", "hf"), "drop_incomplete": True},
            {"covariance": dice.pick("unstructured", "compound", "ar1", "toeplitz", "slopes")},
            {"covariance": "compound", "method": "reml"},
            {"variances": "unequal"},
        )
    if plan in FIXED:
        return dice.pick(
            {},
            {},
            {"variances": "unequal"},
            {"method": dice.pick("welch", "bootstrap", "reml")},
            {"variance_by": "A"},
            {"weights": dice.pick("counts", "equal")},
            {"sizes": "random"},
        )
    return dice.pick(
        {},
        {},
        {"method": "reml"},
        {"method": "kenward-roger"},
        {"method": "kenward-roger"},
        dice.pick({"restricted": True}, {"variance_by": "A"}),
    )


def _anova(dice):
    plan, formula, data, roles = _model(dice, dice.pick(FIXED, FIXED, RANDOM, BLOCKED, REPEATED))
    options = roles | _assumptions(dice, plan)
    options |= dice.options(chance=0.6, type=(1, 2, 3, 3, 4))
    options |= dice.options(chance=0.1, hypothesis=("mean(A=a1) = mean(A=a2)",))
    return Call("anova", formula, data, options | {"tol": TOLERANCE})


def _compare(dice):
    random_with_two_factors = RANDOM[1:]
    plan, formula, data, roles = _model(dice, dice.pick(FIXED, FIXED, random_with_two_factors, BLOCKED, REPEATED))
    term, other_factor = ("T", "A") if plan in REPEATED else ("A", "B")
    options = roles | _assumptions(dice, plan) | {"term": term, "tol": TOLERANCE}
    options |= dice.options(
        chance=0.2, contrast=("control", "trend"), alternative=("greater", "less"), standardized=(True,)
    )
    options |= dice.options(chance=0.3, adjust=("dunnett", "holm", "scheffe", "sidak", "none"), level=(0.8, 0.99))
    if plan.terms.startswith("A*"):
        options |= dice.options(chance=0.3, by=(other_factor,))
    return Call("compare", formula, data, options)


def _components(dice):
    *quick, three_crossed = RANDOM
    plans = quick + BLOCKED if dice.chance(1 - THREE_CROSSED_RANDOM_FACTORS) else [three_crossed]
    _, formula, data, roles = _model(dice, plans)
    options = roles | dice.options(chance=0.4, method=("reml", "reml", "generalized"))
    if roles.get("random", "").startswith("A"):
        tests = ("var(A) = 0", "var(A) <= var(Residual)")
        options |= dice.options(chance=0.3, test=tests, interval=("var(A)/var(Residual)",))
        options |= dice.pick({}, {}, {"gauge": "A"}, {"icc": "A"}, {"precision": True})
    return Call("components", formula, data, options | {"tol": TOLERANCE})


def _growth(dice):
    plan = dice.pick(*REPEATED[:2])
    options = {"subject": "S", "tol": TOLERANCE}
    if "A" in plan.factors:
        options["group"] = "A"
    options |= dice.options(
        chance=0.25,
        degree=(0, 2),
        variances=("unequal",),
        drop_incomplete=(True,),
        method=("reml",),
        covariance=("unstructured", "ar1", "slopes"),
        contrast=("pairwise",),
    )
    return Call("growth", "y ~ time", _data(dice, plan), options)


def _power(dice):
    """From pilot data, or for fixed effects half the time from each cell's count, mean and sd."""
    plan, formula, data, roles = _model(dice, dice.pick(FIXED[:3], RANDOM[:4], BLOCKED[:2], REPEATED[:2]))
    options = roles | _assumptions(dice, plan) | POWER_OPTIONS
    if plan in FIXED and dice.chance(0.5):
        summary = data.groupby(list(plan.factors)).y.agg(n="count", mean="mean", sd="std").reset_index()
        options.pop("covariates", None)
        return Call("power", plan.terms, summary, options)
    return Call("power", formula, data, options)


def _without_responses(dice):
    """For `derive`, `ems` and `hasse`. The data are a table of counts."""
    blocked_without_slopes = BLOCKED[:-1]
    plan = dice.pick(*FIXED, *RANDOM, *blocked_without_slopes)
    counts = _data(dice, plan).groupby(list(plan.factors)).size().reset_index(name="n")
    command = dice.pick("derive", "derive", "ems", "hasse")
    options = {}
    if plan.random:
        options["random"] = dice.pick(*plan.random)
    if command != "hasse":
        options |= dice.options(chance=0.7, type=(1, 2, 3))
    if command == "derive":
        options |= dice.options(chance=0.3, show=("ss", "steps"))
    return Call(command, plan.terms, counts, options)


def _in_strata(dice):
    plan, formula, data, roles = _model(dice, IN_STRATA)
    command = dice.pick("anova", "anova", "anova", "anova", "compare", "compare", "power", "ems", "derive", "hasse")
    if command in ("ems", "derive", "hasse"):
        return Call(command, plan.terms, data.groupby(list(plan.factors)).size().reset_index(name="n"), {})
    options = roles | dice.options(chance=0.1, method=("kenward-roger",), weights=("equal", "counts"))
    if command == "compare":
        return Call(command, formula, data, options | {"term": "A", "tol": TOLERANCE})
    options |= dice.options(chance=0.3, type=(1, 2, 3, 4), hypothesis=("mean(A=a1) = mean(A=a2)",))
    return Call(command, formula, data, options | (POWER_OPTIONS if command == "power" else {"strata": True}))


def draw(seed):
    dice = Dice(seed)
    if seed >= FIRST_IN_STRATA:
        return _in_strata(dice)
    draw_call = dice.pick(_anova, _anova, _anova, _compare, _compare, _components, _growth, _power, _without_responses)
    return draw_call(dice)
