"""Calls drawn at random: a design, its data, a command and its options. A seed decides everything."""

import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Plan:
    terms: str
    """The right side of the formula."""
    factors: str
    """One letter each. S is a subject, and T an occasion."""
    random: tuple[str, ...] = ()
    """The ways in which the option `random` may be set."""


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
REPEATED = [Plan("T", "ST"), Plan("A*T", "AST"), Plan("A*T*B", "ASTB")]


@dataclass(frozen=True)
class Call:
    command: str
    formula: str
    data: pd.DataFrame
    options: dict

    def __str__(self):
        return f"{self.command}({self.formula!r}, {len(self.data)} rows, {self.options})"


class Dice:
    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def chance(self, probability):
        return self.rng.random() < probability

    def options(self, probability, **choices):
        """Each option is given with this probability, and then takes one of its values."""
        return {name: self.pick(*values) for name, values in choices.items() if self.chance(probability)}


def _rows(dice, plan):
    """A full layout, which may then be tiny, lose rows, or lose whole cells."""
    tiny = dice.chance(0.2)
    most = 2 if tiny else 5 - len(plan.factors) // 2
    sizes = {factor: dice.rng.integers(2, most + 1) for factor in plan.factors}
    if "S" in sizes:
        sizes["S"] = dice.pick(2, 3) if tiny else dice.pick(4, 6, 9)
    replicates = 1 if "S" in sizes else dice.pick(1, 2) if tiny else dice.pick(1, 2, 2, 3, 3, 4)
    cells = list(itertools.product(*map(range, sizes.values())))
    kept = np.ones(len(cells), bool) if dice.chance(0.7) else dice.rng.random(len(cells)) > 0.15
    kept[[0, -1]] = True
    rows = pd.DataFrame(np.repeat(np.array(cells)[kept], replicates, axis=0), columns=list(plan.factors))
    if dice.chance(0.45):
        rows = rows[(dice.rng.random(len(rows)) > 0.15) | (rows.index == 0)].reset_index(drop=True)
    if "S" in sizes and "A" in sizes:
        rows["S"] += rows["A"] * sizes["S"]
    return rows


def _data(dice, plan):
    rows, normal = _rows(dice, plan), dice.rng.normal
    y = normal(size=len(rows)) * (1 + dice.pick(0, 0, 2) * rows[plan.factors[0]].to_numpy() % 3)
    for size in (1, 2):
        for term in itertools.combinations(plan.factors, size):
            classes = rows.groupby(list(term)).ngroup()
            y += dice.pick(0, 0, 0.3, 1, 5) * normal(size=classes.max() + 1)[classes]
    # Whole numbers give ties, cells that never vary and mean squares of exactly 0.
    y = np.round(y - y.min() + 1, dice.pick(0, 2, 6, 6))
    if dice.chance(0.15):
        y[dice.rng.integers(len(y))] = np.nan
    labels = {factor: [f"{factor.lower()}{k + 1}" for k in rows[factor]] for factor in plan.factors}
    times = {"time": 2.0 * rows["T"]} if "T" in rows else {}
    x = dice.rng.uniform(1, 9, len(rows)).round(2)
    if "S" in rows and dice.chance(0.5):
        x = x[rows.groupby("S").ngroup()]  # One value for each subject.
    return pd.DataFrame({**labels, **times, "x": x, "y": y})


def _model(dice, plans):
    """A formula, its data, and the options that say what the variables are."""
    plan = dice.pick(*plans)
    terms, options = plan.terms, {}
    if plan.random:
        options["random"] = dice.pick(*plan.random)
    if "S" in plan.factors:
        options["subject"] = "S"
    if plan.terms == "A*T*B":
        options["within"] = "T,B"  # Left to a guess, it would depend on how the subjects are numbered.
    if "x" not in terms and dice.chance(0.25):
        terms += dice.pick(" + x", " + x", " + log(x)", " + x + A:x" if "A" in plan.factors else " + x")
    if " x" in terms:
        options["covariates"] = "x"
    response = dice.pick("log(y)", "sqrt(y)", "1/y") if dice.chance(0.1) else "y"
    return plan, f"{response} ~ {terms}", _data(dice, plan), options


def _assumptions(dice, plan):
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
    plan, formula, data, options = _model(dice, dice.pick(FIXED, FIXED, RANDOM, BLOCKED, REPEATED))
    options |= _assumptions(dice, plan) | dice.options(0.6, type=(1, 2, 3, 3, 4))
    options |= dice.options(0.1, hypothesis=("mean(A=a1) = mean(A=a2)",))
    return Call("anova", formula, data, options | {"tol": 2e-3})


def _compare(dice):
    plan, formula, data, options = _model(dice, dice.pick(FIXED, FIXED, RANDOM[1:], BLOCKED, REPEATED))
    options |= _assumptions(dice, plan) | {"term": "T" if plan in REPEATED else "A", "tol": 2e-3}
    options |= dice.options(0.2, contrast=("control", "trend"), alternative=("greater", "less"), standardized=(True,))
    options |= dice.options(0.3, adjust=("dunnett", "holm", "scheffe", "sidak", "none"), level=(0.8, 0.99))
    if plan.terms.startswith("A*"):
        options |= dice.options(0.3, by=("A" if plan in REPEATED else "B",))
    return Call("compare", formula, data, options)


def _components(dice):
    _, formula, data, options = _model(dice, RANDOM[:-1] + BLOCKED if dice.chance(0.9) else RANDOM[-1:])
    options |= dice.options(0.4, method=("reml", "reml", "generalized"))
    if options.get("random", "").startswith("A"):
        options |= dice.options(0.3, test=("var(A) = 0", "var(A) <= var(Residual)"), interval=("var(A)/var(Residual)",))
        options |= dice.pick({}, {}, {"gauge": "A"}, {"icc": "A"}, {"precision": True})
    return Call("components", formula, data, options | {"tol": 2e-3})


def _growth(dice):
    plan = dice.pick(*REPEATED[:2])
    options = {"subject": "S", "tol": 2e-3} | ({"group": "A"} if "A" in plan.factors else {})
    options |= dice.options(0.25, degree=(0, 2), variances=("unequal",), drop_incomplete=(True,), method=("reml",))
    options |= dice.options(0.25, covariance=("unstructured", "ar1", "slopes"), contrast=("pairwise",))
    return Call("growth", "y ~ time", _data(dice, plan), options)


def _power(dice):
    plan, formula, data, options = _model(dice, dice.pick(FIXED[:3], RANDOM[:4], BLOCKED[:2], REPEATED[:2]))
    options |= _assumptions(dice, plan) | {"runs": 10, "tol": 0.02}
    if plan in FIXED and dice.chance(0.5):
        data = data.groupby(list(plan.factors)).y.agg(n="count", mean="mean", sd="std").reset_index()
        formula, options = plan.terms, {name: value for name, value in options.items() if name != "covariates"}
    return Call("power", formula, data, options)


def _without_responses(dice):
    """For `derive`, `ems` and `hasse`. The data are a table of counts."""
    plan = dice.pick(*FIXED, *RANDOM, *BLOCKED[:-1])
    counts = _data(dice, plan).groupby(list(plan.factors)).size().reset_index(name="n")
    command = dice.pick("derive", "derive", "ems", "hasse")
    options = {"random": dice.pick(*plan.random)} if plan.random else {}
    if command != "hasse":
        options |= dice.options(0.7, type=(1, 2, 3))
    if command == "derive":
        options |= dice.options(0.3, show=("ss", "steps"))
    return Call(command, plan.terms, counts, options)


def draw(seed):
    dice = Dice(seed)
    return dice.pick(_anova, _anova, _anova, _compare, _compare, _components, _growth, _power, _without_responses)(dice)
