"""Whatever is combined with a named layout, a call answers in every format or is refused with a reason."""

import json
import random

import pytest

import symanova as sa

# Each layout with formulas for it, and numbers of levels to choose from.
LAYOUTS = {
    (): (["A*B", "A*B + (1|C/A)", "A*B + Error(C/A)", "A + (1|A:B)"], {"A": [2, 3], "B": [2, 3], "C": [2]}),
    "latin(B, C, A)": (["A + B + C", "A + Error(B*C)", "X/(B + C) + A", "A*B + C"], {"A": [2, 4], "X": [2]}),
    "bibd(A, B, 3)": (["B + A", "A + Error(B)", "(1|A) + (1|B)", "A*X + (1|B/A)"], {"A": [4], "B": [4, 7], "X": [2]}),
    "crossover(B, C, A)": (["C + A + (1|B)", "A*C + (1|B)", "X*A + C + (1|X:B)"], {"A": [2, 3], "B": [6], "X": [2]}),
    "wedge(B, C, A)": (["A + B + C", "C + A + Error(B/C)", "C + A + (1|B/X)"], {"B": [4], "C": [3], "X": [2]}),
    "C = A*B": (["A*B + C", "A + B + C + (1|X)", "A + B + Error(C)"], {"A": [2, 3], "X": [3]}),
}
PARTS = ["model", "estimable", "ss", "projectors", "test-variable", "steps", "variances", "aliases"]
TERMS = ["mean(A=1) = mean(A=2)", "mean(B=1) = mean(B=2)", "mean() = 3", "mean", ()]
MEANS = {"A": ["a", "b"], "n": [1, 1], "mean": [0, 1.5], "sd": [1, 1]}


def drawn_call(dice):
    layout = dice.choice(list(LAYOUTS))
    formulas, sizes = LAYOUTS[layout]
    formula = dice.choice(formulas)
    share_given = dice.choice([0.4, 1])
    levels = {name: dice.choice(sizes[name]) for name in sizes if name in formula and dice.random() < share_given}
    design = {"layout": layout, "levels": levels, "replicates": dice.choice([None, 1, 2, "n"])}
    command = dice.choice(["derive", "derive", "ems", "hasse", "power"])
    if command == "power":
        effects = dice.choice([{"effect_size": 0.6}, {"effect_size": 0.6, "variances": "equal"}, {"data": MEANS}])
        aim = dice.choice([{}, {"target": 0.8}, {"target": 0.8, "cost": {"B": 5, "Residual": 1}}])
        return sa.power(formula, runs=10, **design, **effects, **aim)
    options = {"strata": dice.random() < 0.3}
    if command != "hasse":
        slopes = dice.choice(["", "", "", " + x", " + A*x", " + x + (x|B)"])
        formula += slopes
        design["covariates"] = "x" if slopes else ()
        options["type"] = dice.choice([1, 2, 3, 4])
    if command == "derive":
        options |= {"show": dice.choice(PARTS), "term": dice.choice(TERMS)}
    return getattr(sa.Design(formula, **design), command)(**options)


@pytest.mark.parametrize("seed", range(3))
def test_a_call_answers_or_is_refused(seed):
    dice = random.Random(seed)
    answered = 0
    for _ in range(50):
        try:
            result = drawn_call(dice)
        except sa.SymanovaError:
            continue
        assert "nan" not in str(result).split()
        assert result.latex() and json.dumps(result.to_dict(), allow_nan=False)
        answered += 1
    assert answered >= 15
