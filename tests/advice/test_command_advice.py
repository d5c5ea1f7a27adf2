"""The advice of the commands themselves, and of the methods of their results, leads to an answer."""

from unittest import mock

import numpy as np
import pandas as pd
from designs import grid
from following import Case, assert_all_followed, with_limit

import symanova as sa

FILES = [
    *(f"_analysis/{folder}/*.py" for folder in ("growth", "table")),
    *(f"_analysis/power/{name}.py" for name in ("cells", "components", "correlations", "curves", "driver", "pilots")),
    *(f"_analysis/{name}.py" for name in ("results", "parallel", "examples")),
    "_analysis/comparisons/driver.py",
    "_analysis/comparisons/settings.py",
    "_analysis/components/driver.py",
    "_analysis/design/driver.py",
    "_display.py",
    "__init__.py",
]


def noise(seed, size):
    return np.random.default_rng(seed).normal(size=size)


CELLS = pd.DataFrame(grid(A=3, B=2, r=4)).assign(y=noise(0, 24), x=noise(1, 24), z=noise(2, 24))
ONE_WAY = {"formula": "y ~ A", "data": CELLS}
MISSPELT = {"formula": "yeild ~ dose", "data": CELLS.rename(columns={"y": "yield", "A": "dose"})}
SATURATED = {"formula": "y ~ A*B", "data": CELLS[::4]}
UNSATURATED = ({"formula": "y ~ A + B"}, {"data": CELLS})
WITH_SLOPE = {"formula": "y ~ A*x", "data": CELLS, "covariates": "x"}


def row_for_the_mean(**options):
    return sa.anova(**options)[options.get("hypothesis", "mean")]


def residuals(**options):
    return sa.anova(**options).residuals


def components_in_one_step(**options):
    with mock.patch("symanova._inference.variances.equations._STEPS", 1):
        return sa.components(**options)


LOST_CELL = pd.DataFrame(grid(A=5, B=3, r=2)).assign(y=noise(3, 30))[2:]
UNCONVERGED = Case(
    "Try --method reml", components_in_one_step, {"formula": "y ~ (1|A) + (1|B)", "data": LOST_CELL, "tol": 0.01}
)


def types_compared(**options):
    return sa.anova(**options).compare_types()


def residuals_after_a_change(data, again=False, **options):
    """The rows are not kept, so they are read when the residuals are asked for."""
    data = data.copy()
    with mock.patch("symanova._limits.KEPT_ROWS", 1):
        table = sa.anova(data=data, **options)
        data["y"] += 1
        return (sa.anova(data=data, **options) if again else table).residuals


TABLES = [
    Case("no row for the mean", row_for_the_mean, ONE_WAY),
    Case(
        "Pass the raw rows",
        residuals,
        {"formula": "y ~ A", "data": sa.example("ananda"), "summary": True},
        by_hand=({"data": CELLS, "summary": False},),
    ),
    Case("Run anova again", residuals_after_a_change, ONE_WAY, by_hand=({"again": True},)),
    Case("Simplify the formula", types_compared, WITH_SLOPE, by_hand=({"formula": "y ~ A", "covariates": ()},)),
    Case("Did you mean 'yield'", "anova", MISSPELT, by_hand=({"formula": "yield ~ dose"},)),
    Case("Did you mean 'moore'", sa.example, {"name": "more"}, by_hand=({"name": "moore"},)),
]

COMPARISONS = [
    Case("Drop the term 'A:B' from the formula, or add", "compare", SATURATED | {"term": "A"}, by_hand=UNSATURATED),
    Case("is two-sided", "compare", ONE_WAY | {"adjust": "tukey", "alternative": "less", "tol": 0.01}),
    Case(
        "The bootstrap has no range",
        "compare",
        ONE_WAY | {"adjust": "scheffe", "variances": "unequal", "method": "bootstrap", "tol": 0.02},
    ),
    Case("differences of two means only", "compare", ONE_WAY | {"adjust": "tukey", "contrast": "trend"}),
    *(
        Case(
            "the same slope on x, so there is nothing to test. Add A:x",
            "compare",
            WITH_SLOPE | {"formula": f"y ~ A + {others}", "term": "A", "slope": "x"},
            by_hand=({"formula": f"y ~ A + {others} + A:x"},),
        )
        for others in ("x", "B*x", "x + (1|r)")
    ),
    Case("is not a covariate", "compare", WITH_SLOPE | {"slope": "xx"}, by_hand=({"slope": "x"},)),
    Case(
        "Compare means with 'at' instead",
        "compare",
        WITH_SLOPE | {"formula": "y ~ A*x + I(x^2)", "slope": "x"},
        chosen={"at": {"x": 1}},
    ),
    Case("Only differences of means are standardized", "compare", WITH_SLOPE | {"slope": "x", "standardized": True}),
]

ALIKE_IN_A = CELLS.assign(y=CELLS.y - 0.999 * CELLS.groupby("A").y.transform("mean"))
COMPONENTS = [
    Case("is 0 to 0", "components", {"formula": "y ~ (1|A)", "data": ALIKE_IN_A, "tol": 0.02}),
    Case(
        "is 0 to 0",
        "components",
        {"formula": "y ~ A*B", "data": ALIKE_IN_A, "random": "A", "restricted": True, "tol": 0.02},
    ),
]


def design_or_anova(formula, data=None, **options):
    return sa.Design(formula, **options) if data is None else sa.anova(formula, data, **options)


def derived_interaction(term):
    return sa.Design("A*B").derive(term=term)["A:B"]


def derived_with_few_terms(formula, **options):
    with mock.patch("symanova._limits.GENERAL_TERMS", 2):
        return sa.Design(formula).derive(**options)


def variables_of_tests(data=None):
    if data is None:
        return sa.Design("A", random="A").ems(unbalanced=True, test="var(A) <= 1")
    return sa.components("y ~ A", data, random="A", test="var(A) <= 1", tol=0.02).tests[0].derivation()


def claim_variable(**options):
    return sa.Design(**options).test_variable("var(A) <= 1")


VISITS = pd.DataFrame(grid(id=12, t=5))
VISITS["arm"] = np.array(["a", "b"])[VISITS.id % 2]
VISITS["y"] = noise(3, 12)[VISITS.id] + noise(4, 60)
FANNING = VISITS.assign(y=VISITS.y + 3 * noise(5, 12)[VISITS.id] * VISITS.t)

DESIGNS = [
    Case("Did you mean 'dose'", "derive", {"formula": "dose*B", "term": "doze"}, by_hand=({"term": "dose"},)),
    Case(
        "Did you mean 'dose'", "derive", {"formula": "dose", "levels": {"doze": 2}}, by_hand=({"levels": {"dose": 2}},)
    ),
    Case("was not derived", derived_interaction, {"term": "A"}),
    Case("needs a 'term' to adjust", "derive", {"formula": "A*B", "given": "B"}, chosen={"term": "A"}),
    Case("Name the ones you need", derived_with_few_terms, {"formula": "A*B"}, chosen={"term": "A"}),
    Case("Use components with --derivation", variables_of_tests, {}, by_hand=({"data": CELLS[1:]},)),
    Case(
        "it needs every cell filled",
        claim_variable,
        {"formula": "A*B", "random": ["A", "B"], "counts": [[2, 2, 3], [2, 2, 0]]},
        by_hand=({"counts": [[2, 2, 3], [2, 2, 1]]},),
    ),
    Case(
        "Remove the 0 or -1, or use anova",
        design_or_anova,
        {"formula": "y ~ 0 + A"},
        by_hand=({"formula": "y ~ A"}, {"data": CELLS}),
    ),
    Case(
        "name the product as one covariate",
        design_or_anova,
        {"formula": "y ~ A + x*z", "covariates": ["x", "z"]},
        by_hand=({"data": CELLS}, {"formula": "y ~ A + x + z + xz", "covariates": ["x", "z", "xz"]}),
    ),
]

LINES = {"formula": "y ~ t", "data": VISITS, "subject": "id", "tol": 0.01}
TWO_LINES = LINES | {"group": "arm"}


def one_curve_tested(**options):
    return sa.growth(**TWO_LINES).test(**options)


GROWTH = [
    Case(
        "Give one value, or one for each",
        "growth",
        LINES | {"value": [1, 2, 3]},
        by_hand=({"value": 1}, {"value": [1, 2]}),
    ),
    Case("Name a 'group' column", "growth", LINES | {"powers": 1}, chosen={"group": "arm"}),
    Case("Say which group", one_curve_tested, {}, chosen={"group": "a"}),
    Case("There is no group 'c'", one_curve_tested, {"group": "c"}, by_hand=({"group": "b"},)),
    Case("Name one in 'powers'", one_curve_tested, {"group": "a", "alternative": "less"}, chosen={"powers": 1}),
    Case("must sum to zero", "growth", TWO_LINES | {"contrast": {"a": 1}}, by_hand=({"contrast": {"a": 1, "b": -1}},)),
    Case("contradict equal correlation (ε", "growth", LINES | {"data": FANNING}),
    Case("contradict equal correlation (random slopes", "growth", LINES | {"data": FANNING[1:]}),
]

PLAN = {"t": [0, 1, 2], "n": [6, 6, 6], "mean": [0, 1, 2], "sd": [1, 1, 1]}
OF_CELLS = {"formula": "t", "data": PLAN, "method": "classical", "runs": 10}
OF_VISITS = {"formula": "t", "data": PLAN, "subject": "id", "within": "t", "correlation": 0.5, "runs": 10}
OF_CURVES = {"formula": "y ~ t", "data": PLAN, "correlation": 0.5, "runs": 10, "tol": 0.05}
OF_COMPONENTS = {"formula": "A", "random": "A", "true": {"A": 1, "Residual": 1}, "runs": 10, "tol": 0.05}
BALANCED = OF_COMPONENTS | {"levels": {"A": 4}, "replicates": 3}


POWER = [
    Case("Drop the term 'A:B' from the formula, or add", "power", SATURATED | {"runs": 10}, by_hand=UNSATURATED),
    Case("needs a table of n, mean and sd", "power", OF_CELLS | {"data": None}, by_hand=({"data": PLAN},)),
    Case(
        "positive sd to simulate from",
        "power",
        OF_CELLS | {"data": PLAN | {"sd": [1, 0, 1]}},
        by_hand=({"data": PLAN},),
    ),
    Case(
        "Raise the smallest n",
        "power",
        OF_CELLS | {"data": PLAN | {"n": [1, 6, 6]}, "method": "welch"},
        by_hand=({"data": PLAN | {"n": [2, 6, 6]}},),
    ),
    Case("Use fewer levels", with_limit(sa.power, STRATA=2), OF_CELLS, by_hand=({"data": pd.DataFrame(PLAN)[:2]},)),
    Case("Add a factor, a second group or a slope", "power", OF_CURVES | {"degree": 0}, by_hand=({"degree": 1},)),
    Case("needs a 'correlation'", "power", OF_VISITS | {"correlation": None}, chosen={"correlation": 0.5}),
    Case("positive definite 3 by 3", "power", OF_VISITS | {"correlation": -0.6}, by_hand=({"correlation": -0.4},)),
    Case(
        "Those need pilot data",
        "power",
        OF_VISITS | {"covariance": "slopes"},
        by_hand=({"formula": "y ~ t", "data": FANNING, "correlation": None},),
    ),
    Case("must be above -0.5", "power", OF_CURVES | {"correlation": -0.6}, chosen={"correlation": -0.4}),
    Case("all with the same n", "power", OF_CURVES | {"data": PLAN | {"n": [6, 6, 5]}}, by_hand=({"data": PLAN},)),
    Case("takes no covariates", "power", BALANCED | {"formula": "A + x", "covariates": "x"}, chosen={"formula": "A"}),
    Case("give numbers in 'levels'", "power", OF_COMPONENTS, chosen={"levels": {"A": 4}, "replicates": 3}),
    Case("Give in 'true' a variance", "power", BALANCED | {"true": {"A": 1}}, chosen={"true": OF_COMPONENTS["true"]}),
    Case(
        "is for unrestricted random intercepts",
        "power",
        OF_COMPONENTS | {"counts": [2, 3, 4], "restricted": True},
        by_hand=({"restricted": False},),
    ),
]

CASES = [*TABLES, *COMPARISONS, *COMPONENTS, *DESIGNS, *GROWTH, *POWER]


def test_all_advice_of_the_commands_leads_to_an_answer(tmp_path):
    assert_all_followed([*CASES, UNCONVERGED], FILES, tmp_path)
