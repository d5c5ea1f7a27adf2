"""Agreement with R's anova, car, emmeans and lmerTest. peers/make_values.R made the values."""

from pathlib import Path

import pandas as pd
import pytest

import symanova as sa

PEERS = Path(__file__).parents[1] / "peers"
MOORE = ("conformity ~ partner.status*fcategory", sa.example("moore"))
GENOTYPE = ("Wt ~ Mother*Litter", sa.example("genotype"))
OATS = ("yield ~ Variety*nitro + (1|Block/Variety)", sa.example("oats"))
CALLS = {
    "moore": (MOORE, {"term": "fcategory"}),
    "moore by": (MOORE, {"term": "fcategory", "by": "partner.status"}),
    "moore cells": (MOORE, {"term": "partner.status:fcategory"}),
    "moore counts": (MOORE, {"term": "fcategory", "weights": "counts"}),
    "genotype": (GENOTYPE, {"term": "Mother"}),
    "genotype control": (GENOTYPE, {"term": "Mother", "control": "J"}),
    "genotype own": (GENOTYPE, {"contrast": "(mean(Mother=A) + mean(Mother=B))/2 - mean(Mother=J)"}),
    "genotype additive": (("Wt ~ Mother + Litter", GENOTYPE[1]), {"term": "Mother"}),
    "fiber": (("strength ~ machine*diameter", sa.example("fiber")), {"term": "machine", "covariates": "diameter"}),
    "oats": (OATS, {"term": "Variety"}),
    "oats additive": (("yield ~ Variety + nitro + (1|Block/Variety)", OATS[1]), {"term": "Variety", "by": "nitro"}),
    "unequal groups": (("distance ~ Sex*age + (1|Subject)", sa.example("orthodont")), {"term": "Sex", "by": "age"}),
    "oats by": (OATS, {"term": "Variety", "by": "nitro"}),
}
EMMEANS = dict(list(pd.read_csv(PEERS / "emmeans.csv").groupby(["case", "adjust"])))
CAR = dict(list(pd.read_csv(PEERS / "car.csv").groupby(["data", "formula", "type"])))


@pytest.mark.parametrize(("case", "adjust"), EMMEANS)
def test_comparisons_equal_emmeans(case, adjust):
    arguments, options = CALLS[case]
    ours = sa.compare(*arguments, adjust=adjust, **options).to_frame()[
        ["estimate", "standard_error", "df_error", "lower", "upper", "pvalue"]
    ]
    # lmer finds its variances by iteration, and R's qtukey is good to about four digits.
    tolerance = 1e-3 if "|" in arguments[0] else 1e-4 if adjust == "tukey" else 1e-8
    expected = EMMEANS[case, adjust].iloc[:, 2:].to_numpy()
    assert ours.to_numpy() == pytest.approx(expected, rel=tolerance, abs=tolerance / 10)


@pytest.mark.parametrize(("data", "formula", "kind"), CAR)
def test_tables_equal_anova_and_car(data, formula, kind):
    table = sa.anova(formula, sa.example(data), type=kind, covariates="diameter" if data == "fiber" else ())
    for peer in CAR[data, formula, kind].itertuples():
        assert (table[peer.term].df, table[peer.term].ss, table[peer.term].pvalue) == pytest.approx(
            (peer.df, peer.ss, peer.p)
        )


# Two examples with empty cells from Milliken and Johnson's Analysis of Messy Data, and SAS's sums of squares for them.
MESSY = {"T": [1, 1, 1, 1, 2, 2, 2, 2, 3, 3, 3], "B": [1, 1, 3, 3, 1, 2, 3, 3, 1, 1, 2]}
FOURTH_TYPE = {
    "y ~ T*B": (MESSY | {"y": [2, 4, 7, 6, 3, 14, 10, 9, 6, 6, 9]}, [12.769, 70.179, 18.516]),
    "gain ~ group*age*race": (
        PEERS / "milliken_johnson_17.csv",
        [75.7378078, 41.525784, 11.6770165, 91.5762463, 113.7034419, 87.3013862],
    ),
}


@pytest.mark.parametrize("formula", FOURTH_TYPE)
def test_the_fourth_type_equals_sas_on_messy_data(formula):
    data, squares = FOURTH_TYPE[formula]
    assert [row.ss for row in sa.anova(formula, data, type=4).rows if row.df] == pytest.approx(squares, rel=1e-4)
