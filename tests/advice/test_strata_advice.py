"""The advice on Error(...) and its strata, and the refusals of unit formulas that make no sense."""

from field_plans import NAMED, grid, with_response
from following import Case, assert_all_followed

FILES = ["_inference/loading/error_as_*.py", "_inference/unit_strata/notes.py"]


def call(name, formula=None, **options):
    trial = NAMED[name]
    return {"formula": formula or trial.formula, "data": trial.data, **options}


def nonsense(says, units, **options):
    as_meant = {"formula": NAMED["split plot"].formula, "covariates": ()}
    data = NAMED["split plot, covariate"].data.assign(site="north")
    return Case(says, "anova", {"formula": f"y ~ A*B + {units}", "data": data, **options}, by_hand=(as_meant,))


REUSED = with_response(grid(g=2, id=5, t=3))
CROSSED = with_response(grid(gen=4, loc=3, year=3))
CASES = [
    Case(
        "write g:id for id",
        "anova",
        {"formula": "y ~ g*t + Error(id/t)", "data": REUSED},
        chosen={"formula": "y ~ g*t + Error(g:id/t)"},
    ),
    Case(
        "would take each label of id for one unit",
        "anova",
        {"formula": "y ~ g*t + Error(id/t)", "data": REUSED[:-3]},
        chosen={"formula": "y ~ g*t + (1|id/t)"},
    ),
    Case("rejects too often", "anova", {"formula": "y ~ gen + Error(loc*year + gen:loc + gen:year)", "data": CROSSED}),
    Case("trt is in several strata", "anova", call("balanced incomplete blocks")),
    Case("are each in several strata", "anova", call("partly confounded")),
    Case("its F tests are approximate", "anova", call("split plot, lost plots")),
    Case("--correction none gives its p-values", "anova", call("complete blocks")),
    Case("recovers the rest by REML", "compare", call("balanced incomplete blocks", adjust="none")),
    Case(
        "in place of Error(...)",
        "anova",
        call("cross-over, dropouts"),
        chosen={"formula": "y ~ period + trt", "within": "period"},
    ),
    nonsense("Error(...) is empty", "Error()"),
    nonsense("only one Error(...)", "Error(block) + Error(block:A)"),
    nonsense("only one Error(...)", "Error(block/Error(A))"),
    nonsense("cannot be part of an interaction", "A:Error(block)"),
    nonsense("cannot be part of an interaction", "Error(block):A"),
    nonsense("was read as + Error(...)", "A*Error(block)"),
    nonsense("names no unit", "Error(block - block)"),
    nonsense("A is both a fixed term and a unit", "Error(A)"),
    nonsense("divides them into no units", "Error(site/block)"),
    nonsense("'x' is a covariate", "Error(block + x)", covariates="x"),
    nonsense("is a covariate", "Error(log(x))"),
    nonsense("The response is on both sides", "Error(block/y)"),
    nonsense("There is no column 'blok'", "Error(blok/A)"),
    nonsense("block:site has the same classes as block", "Error(block/site)"),
    nonsense("so there is one stratum", "Error(A:B:block)"),
]


def test_all_advice_on_strata_leads_to_an_answer(tmp_path):
    assert_all_followed(CASES, FILES, tmp_path)
