"""What a report says of a test is true of the test that ran."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from designs import grid
from scipy import stats

import symanova as sa
from symanova._derivation.algebra.statements import Statement
from symanova._derivation.algebra.symbols import Mean, SurvivalF, variance
from symanova._design.hasse import HasseDiagram
from symanova._report.document import Document
from symanova._report.pages.registry import page

GENOTYPE, ORTHODONT = sa.example("genotype"), sa.example("orthodont")


def printed_pvalue(derivation, **known):
    """The last p-value in the printed steps, from the printed equations and the `known` values of some symbols."""
    values, last = {sp.Symbol(name): value for name, value in known.items()}, None
    for step in derivation.steps:
        for line in (line for line in (*step.inline, *step.statements) if isinstance(line, Statement)):
            left, right = line.sides[0], line.sides[-1]
            if left.is_Symbol and left not in values and not (value := right.xreplace(values)).free_symbols:
                values[left] = last = float(
                    sp.S(value).replace(SurvivalF, lambda a, b, x: sp.Float(stats.f.sf(float(x), float(a), float(b))))
                )
    return last


@pytest.mark.parametrize("adjust", ["none", "bonferroni", "sidak", "scheffe"])
@pytest.mark.parametrize("formula", ["yield ~ Variety*nitro", "yield ~ Variety*nitro + (1|Block/Variety)"])
def test_the_printed_steps_of_a_comparison_give_its_pvalue(formula, adjust):
    row = sa.compare(formula, sa.example("oats"), term="Variety", by="nitro", adjust=adjust).comparisons[2]
    found = printed_pvalue(row.derivation(), c_hat=row.estimate, v=row.standard_error**2)
    assert found == pytest.approx(row.pvalue, rel=1e-4)


@pytest.mark.parametrize(
    ("options", "words", "others"),
    [
        ({}, "Tukey", "eneralized"),
        ({"method": "welch"}, "Welch", "eneralized"),
        ({"method": "reml", "adjust": "holm", "alternative": "less"}, "one-sided", "Tukey"),
        ({"variances": "unequal", "adjust": "fdr"}, "Benjamini", "Welch"),
    ],
)
def test_a_comparison_is_derived_by_its_own_method_and_adjustment(options, words, others):
    text = str(sa.compare("Wt ~ Mother", GENOTYPE, **options).comparisons[0].derivation())
    assert words in text and others not in text


def test_with_no_correction_neither_the_derivation_nor_the_methods_claim_one():
    call = {"formula": "distance ~ Sex*age", "data": ORTHODONT, "subject": "Subject", "correction": "none"}
    assert "corrected for sphericity" not in sa.anova(**call).html()
    assert "spherical" in str(sa.anova(**call, variances="unequal")["age"].derivation())


def test_a_hypothesis_that_ignores_the_correction_says_so():
    own = "mean(Sex=Male, age=8) = mean(Sex=Female, age=10) = mean(Sex=Female, age=14)"
    call = {"formula": "distance ~ Sex*age", "data": ORTHODONT, "subject": "Subject", "hypothesis": own}
    table = sa.anova(**call, correction="none")
    assert table[own].pvalue == sa.anova(**call)[own].pvalue
    assert "no sphericity is assumed" in " ".join(str(table[own].derivation()).split()) and "mixes" in table.notes[-1]


@pytest.mark.parametrize("counts", [[[2, 2, 2], [2, 2, 2]], [[1, 3, 2], [2, 2, 4]]])
def test_the_steps_of_a_mixed_model_give_the_expectation_under_the_hypothesis(counts):
    (steps,) = sa.Design("A*B", random="B", counts=counts).derive(term="A", type=3, show="steps").derivations
    line = next(line for step in steps.steps for line in step.statements if line.sides[0].func is Mean)
    printed = line.sides[1].args[1].xreplace({variance("Residual"): 1, variance("A:B"): 5, variance("B"): 3})
    n, contrast = np.ravel(counts), np.repeat([1, -1], 3)
    covariance = np.diag(1 / n + 5) + 3 * np.tile(np.eye(3), (2, 2))
    assert float(printed) == pytest.approx(contrast @ covariance @ contrast / (1 / n).sum())
    assert "given the random effects" not in str(steps)


def hasse_in_report(table):
    document = Document(full=True)
    str(table)  # This registers the page.
    page(table, document)
    (diagram,) = (b.subject for b in document.blocks if isinstance(getattr(b, "subject", None), HasseDiagram))
    return {node.term: (node.df, node.random) for node in diagram.nodes}


@pytest.mark.parametrize("reused", [False, True])
def test_the_hasse_diagram_of_repeated_measures_has_each_rows_error(reused):
    data = pd.DataFrame(grid(g=2, id=5, A=2, B=3)).iloc[:-6]
    data = data.assign(y=np.random.default_rng(0).normal(size=54), id=data.id + 5 * data.g * (not reused))
    table = sa.anova("y ~ g*A*B", data, subject="id", within="A,B", correction="none")
    nodes = hasse_in_report(table)
    errors = [df for df, random in nodes.values() if random]
    assert errors == [table[term].df_error for term in ("g", "A", "B", "A:B")] == [7, 7, 14, 14]
    assert all(nodes[row.term] == (row.df, False) for row in table)


def test_the_hasse_diagram_of_a_reml_fit_has_its_random_terms():
    call = "yield ~ Variety*nitro + (1|Block/Variety)", sa.example("oats")
    assert hasse_in_report(sa.anova(*call, method="reml")) == hasse_in_report(sa.anova(*call))


@pytest.mark.parametrize("labels", [(-1, 1), ("-", "+"), (0, 1), ("-1", "+1")])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_fractions_signs_are_those_of_the_datas_own_coding(labels, sign):
    signs = 2 * pd.DataFrame(grid(A=2, B=2, r=2))[["A", "B"]] - 1
    signs["C"] = sign * signs.A * signs.B
    y = 3 * signs.A + np.tile([0.1, -0.1], 4)
    data = signs.map(lambda value: labels[value > 0]).assign(y=y)
    table = sa.anova("y ~ A + B + C", data)
    assert f"I = {'-' if sign < 0 else ''}A:B:C, coding the level '{labels[1]}' as +1" in table.notes[-1]
    assert table["A"].effect == pytest.approx(6)


def test_letters_within_groups_are_said_to_start_again():
    found = sa.compare("Wt ~ Mother*Litter", GENOTYPE, term="Mother", by="Litter")
    assert "start again in each level of Litter" in " ".join(str(found).split())
    assert "start again" in found.plot().axes[1].get_title()
    assert "start again" not in str(sa.compare("Wt ~ Mother", GENOTYPE))


def test_the_power_plot_has_a_curve_for_every_method():
    study = sa.power("A/B", sa.example("ananda"), runs=10, method="classical")
    many = replace(study, rows=tuple(replace(study.rows[0], method=f"method {k}") for k in range(9)))
    assert len(many.plot().axes[0].get_legend().get_texts()) == 9


def test_comparisons_of_complete_repeated_measures_print():
    found = sa.compare("distance ~ age", sa.example("orthodont"), subject="Subject")
    assert "Marginal means of age" in found.html()


def test_an_effect_follows_the_order_of_levels_that_are_words():
    data = {"A": ["low", "high"] * 2, "B": [1, 1, 2, 2], "y": [1, 7, 3, 9]}
    assert sa.anova("y ~ A*B", data)[0].effect == pytest.approx(-6)
    assert sa.anova("y ~ A*B", data, order="A=low,high")[0].effect == pytest.approx(6)
