"""Advice on formulas, on designs without data, and on claims about variances leads to an answer."""

import numpy as np
from following import Case, assert_all_followed

import symanova as sa

FILES = ["_design/*.py", "_derivation/squares/*.py", "_analysis/design/evaluation.py"]
FILES += ["_analysis/design/levels.py", "_analysis/design/plan.py"]

EQUAL = [[2, 2], [2, 2]]
UNEQUAL = [[2, 3], [4, 2]]
RAGGED = {"A": 2, "B": [2, 3]}


def observations(counts):
    cells = [(f"a{i}", f"b{j}") for i, row in enumerate(counts) for j, count in enumerate(row) for _ in range(count)]
    y, x = np.random.default_rng(1).normal(size=(2, len(cells)))
    return {"A": [a for a, _ in cells], "B": [b for _, b in cells], "y": y, "x": x}


DATA = observations(UNEQUAL)
ONE_IN_A_GROUP = observations([[1], [4]])


def design_or(analysis, method, **arguments):
    """A method of a design, or with data the analysis that the advice sends the user to."""

    def call(formula, data=None, **options):
        if data is not None:
            return analysis(formula, data, covariates=options.get("covariates", ()))
        return getattr(sa.Design(formula, **options), method)(**arguments)

    return call


def estimable_functions(**options):
    return sa.Design(**options).estimable_functions()


def evaluate_hypothesis(data, response=None, **options):
    design = sa.Design(**options)
    return design.evaluate(design.hypothesis("A"), data, response=response)


def evaluate_ems(data, unbalanced=False, **options):
    design = sa.Design(**options)
    return design.evaluate(design.ems(unbalanced=unbalanced), data)


def claim_variable(claim, **options):
    return sa.Design(**options).test_variable(claim)


def formula_case(says, formula, *mended, data=DATA):
    """A formula that cannot be read against the data, and the ways in which the message says to write it."""
    return Case(says, "anova", {"formula": formula, "data": data}, by_hand=tuple({"formula": text} for text in mended))


def design_case(says, options, *changes):
    return Case(says, sa.Design, options, by_hand=changes)


def claim_case(says, claim, mended, **options):
    options = {"formula": "A*B", "random": ["A", "B"], "claim": claim} | options
    return Case(says, claim_variable, options, by_hand=({"claim": mended},))


def crossed(factors):
    return "*".join(f"F{number}" for number in range(factors))


FORMULAS = [
    formula_case("put this name in `backquotes`", "y ~ 2", "y ~ `2`", data=DATA | {"2": DATA["A"]}),
    formula_case("write a random term as (1|A)", "y ~ (1|A|B)", "y ~ A + (1|B)"),
    formula_case("Remove it from the right", "y ~ A + y", "y ~ A"),
    formula_case("Use a lower degree", "y ~ poly(x, 13)", "y ~ poly(x, 2)"),
    formula_case(
        "Make a column first", f"y ~ I({'+'.join('x' * 201)})", "y ~ I(z)", data=DATA | {"z": 201 * DATA["x"]}
    ),
    formula_case("has only one level", "y ~ A + B", "y ~ A", data=ONE_IN_A_GROUP),
    design_case("expected an operator here", {"formula": "dose level*B"}, {"formula": "`dose level`*B"}),
    design_case("the left of '~'", {"formula": "dry weight ~ A"}, {"formula": "`dry weight` ~ A"}),
    design_case("name each column", {"formula": "y ~ ."}, {"formula": "y ~ A + B"}),
    design_case("Too many terms", {"formula": crossed(10)}, {"formula": f"({crossed(10).replace('*', '+')})^2"}),
    design_case("variables in one term", {"formula": crossed(13).replace("*", ":")}, {"formula": "F0:F1"}),
    design_case("Use fewer", {"formula": crossed(65).replace("*", "+")}, {"formula": crossed(64).replace("*", "+")}),
    design_case("Write it more flatly", {"formula": "(" * 41 + "A" + ")" * 41}, {"formula": "A"}),
    design_case("Shorten it", {"formula": "A+" * 5000 + "A"}, {"formula": "A"}),
]

LEVELS_AND_COUNTS = [
    Case("Leave the numbers of levels open", "derive", {"formula": "A*B", "levels": {"A": 1000, "B": 1000}}),
    Case(
        "This needs cells",
        estimable_functions,
        {"formula": "A*B", "levels": {"A": 2}, "replicates": 2},
        chosen={"counts": DATA, "levels": {"A": 2, "B": 2}},
    ),
    Case(
        "With ragged nesting this needs numeric counts",
        "hasse",
        {"formula": "A/B", "levels": RAGGED},
        chosen={"counts": [[1, 2], [2, 1, 3]], "replicates": 2},
    ),
    design_case("Write 0 for an empty cell", {"formula": "A*B", "counts": [[1, 2], [3]]}, {"counts": [[1, 2], [3, 0]]}),
    design_case("needs a number of levels", {"formula": "A/B", "levels": {"A": 2, "B": [2]}}, {"levels": RAGGED}),
    design_case("a short name such as 'r'", {"formula": "A", "replicates": "r + 1"}, {"replicates": "r"}),
    design_case("a tuple of 2 labels", {"formula": "A*B", "counts": {1: 2}}, {"counts": {(1, 1): 2, (2, 2): 2}}),
]

DERIVATIONS = [
    Case("Give either 'type' or 'given'", "derive", {"formula": "A*B", "term": "A", "type": 1, "given": "B"}),
    Case("the mean cannot be adjusted", "derive", {"formula": "A*B", "term": "mean", "given": "B"}),
    Case("Leave out the counts or replicates", "ems", {"formula": "A", "counts": [2, 3], "unbalanced": True}),
    Case("Leave out the counts or replicates", "ems", {"formula": "A", "replicates": 2, "unbalanced": True}),
    Case(
        "Leave out 'restricted'",
        "ems",
        {"formula": "A*B", "random": "B", "restricted": True, "counts": [[2, 2, 2], [2, 2, 0]]},
    ),
    Case(
        "Give the nested factors numbers of levels",
        "ems",
        {"formula": "A/B", "random": "B", "restricted": True, "unbalanced": True},
        chosen={"levels": {"B": 2}},
    ),
    Case(
        "With covariates, a symbol for each cell's count",
        design_or(sa.anova, "ems", unbalanced=True),
        {"formula": "y ~ A + x", "covariates": "x"},
        chosen={"formula": "y ~ A"},
        by_hand=({"data": DATA},),
    ),
]

EVALUATIONS = [
    Case(
        "Name the column to evaluate on",
        evaluate_hypothesis,
        {"formula": "A*B", "data": DATA},
        chosen={"response": "y"},
        by_hand=({"formula": "y ~ A*B"},),
    ),
    *(
        Case(f"the design's {what}", evaluate_hypothesis, {"formula": "y ~ A*B", "data": data} | plan, {"counts": data})
        for what, plan, data in [
            ("nesting", {}, observations([[2, 2, 0, 0], [0, 0, 2, 2]]) | {"A": [*"ppqqrrss"], "B": [*"uuuuvvvv"]}),
            ("numbers of levels", {"levels": {"A": 3}}, DATA),
            ("filled cells", {}, observations([[2, 2], [2, 0]])),
            ("counts", {"counts": EQUAL}, DATA),
            ("replicates", {"replicates": "r"}, DATA),
        ]
    ),
    Case("Derive them with 'unbalanced'", evaluate_ems, {"formula": "y ~ A", "random": "A", "data": DATA}),
    Case(
        "Drop the separate slopes, or add data",
        evaluate_hypothesis,
        {"formula": "y ~ A*x", "covariates": "x", "data": ONE_IN_A_GROUP},
        by_hand=({"formula": "y ~ A + x"}, {"data": DATA}),
    ),
]

CLAIMS = [
    claim_case("Did you mean 'Residual'", "var(A) <= var(Residaul)", "var(A) <= var(Residual)"),
    claim_case("Use var(Residual)", "var(A) <= var(A:B)", "var(A) <= var(Residual)", replicates=1),
    claim_case("as a single expression", "var(A)", "var(A) <= 2*var(A:B)"),
    claim_case("Give each a single name", "var(A) <= (c + d)^2*var(B)", "var(A) <= c*var(B)"),
    Case(
        "Remove that term from the formula, or add data for more combinations",
        "components",
        {"formula": "y ~ A + B", "random": ["A", "B"], "data": observations([[2, 0], [0, 2]])},
        by_hand=({"formula": "y ~ B", "random": "B"}, {"data": observations(EQUAL)}),
    ),
    Case(
        "Remove a term from the formula, or add replicates",
        claim_variable,
        {"formula": "A*B + (1|A)", "replicates": 1, "claim": "var(A) <= 1"},
        by_hand=({"formula": "B + (1|A)"}, {"replicates": 2}),
    ),
    Case(
        "Choose other true values",
        "power",
        {
            "formula": "A",
            "random": "A",
            "levels": {"A": 4},
            "replicates": 3,
            "true": {"A": 5, "Residual": 5},
            "test": "var(A) + var(Residual) <= 1",
            "runs": 100,
        },
        chosen={"true": {"A": 5, "Residual": 0.5}},
    ),
]

CASES = [*FORMULAS, *LEVELS_AND_COUNTS, *DERIVATIONS, *EVALUATIONS, *CLAIMS]


def test_all_advice_on_designs_leads_to_an_answer(tmp_path):
    assert_all_followed(CASES, FILES, tmp_path)
