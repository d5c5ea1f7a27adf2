"""A reader can follow a derivation: each symbol is defined, has one meaning, and stays on the page."""

import shutil
import subprocess

import pytest
import sympy as sp

import symanova as sa


def test_a_size_may_have_a_subscript_which_no_index_then_takes(cli):
    status, out, _ = cli("derive", "p*i", "--levels", "p=n_p,i=n_i")
    assert status == 0
    assert "Indices: j for nₚ levels of p; k for nᵢ levels of i." in out
    table = sa.Design("p*i", random="p,i", levels={"p": "n_p", "i": "n_i"}, replicates=1).ems().to_dict()
    assert sp.sympify(table["rows"][0]["variances"][0]["coefficient"]) == sp.Symbol("n_i")


@pytest.mark.parametrize("name", ["var_A", "k_1", "n_", "n_p_q"])
def test_a_size_cannot_take_the_name_of_a_result(name):
    with pytest.raises(sa.SymanovaError, match="short name"):
        sa.Design("A", levels={"A": name})


def test_the_symbol_for_the_replicates_is_no_number_of_levels():
    assert sa.Design("A*B", replicates="b").hypothesis("B").df == sp.Symbol("c") - 1


def test_abbreviations_avoid_the_letters_in_use():
    two_levels = sa.Design("A*B", levels={"A": 2, "B": "d"}).hypothesis("A").sum_of_squares()
    assert "uⱼ = " in str(two_levels)
    assert "dⱼ" not in str(two_levels)
    assert "rᵢⱼₖ" not in str(sa.Design("A*B*C", levels={"C": "r"}).hypothesis("A", given="B,C"))


def test_a_flag_is_set_as_code_so_that_it_keeps_its_hyphens():
    table = sa.anova("rating ~ machine*person", sa.example("machines_unbalanced"), random="person")
    assert r"\texttt{\mbox{-}\mbox{-}method} kenward-roger" in table.latex()
    assert "`--method` kenward-roger" in table.markdown()


BLOCKS = {(treatment, block): 1 for block in range(4) for treatment in range(4) if treatment != block}


def test_two_rows_with_the_same_fixed_effects_have_a_q_each():
    table = sa.Design("block + trt", random="block", counts=BLOCKS).ems(type=1)
    assert table["block"].fixed == table["trt"].fixed == ("trt",)
    assert "+ Q[block](trt)" in str(table)
    assert "+ Q[trt](trt)" in str(table)


def test_incomplete_blocks_keep_their_lambda_and_q_to_themselves():
    shown = str(sa.Design("block + trt", counts=BLOCKS).ems())
    assert "λ = 2" in shown
    assert "ncp[trt] = 3 Q(trt)/σ²[Residual]" in shown
    assert "Qⱼ" not in shown


def test_the_legend_has_the_symbols_that_the_page_uses():
    shown = " ".join(str(sa.Design("A*B", random="B").ems()).split())
    assert "αᵢ is the effect of A; n is the number of observations in every filled cell" in shown
    assert "effect of B" not in shown


WIDE = {
    "a symbolic projector": lambda: sa.Design("A*B", levels={"A": 3, "B": 4}).derive(
        term="A", type=1, show="projectors"
    ),
    "a long reduction": lambda: sa.Design("A*B*C*D*E", replicates="n").derive(term="A:B:C:D:E", show="steps"),
    "long names": lambda: sa.Design("temperature*humidity*operator*laboratory", random="operator,laboratory").ems(),
    "a long ratio": lambda: sa.Design(
        "trt + (1|period) + (1|cluster) + (1|cluster:period)", layout="wedge(cluster, period, trt)", replicates="n"
    ).hypothesis("mean(trt=0) = mean(trt=1)"),
    "a table of power": lambda: sa.power(
        "temperature*humidity",
        levels={"temperature": 2, "humidity": 3},
        effect_size=0.2,
        target=0.8,
        curve=True,
        runs=10,
    ),
}


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="It needs pdflatex.")
@pytest.mark.parametrize("name", WIDE)
def test_wide_results_stay_on_the_page(name, tmp_path):
    WIDE[name]().save(tmp_path / "page.tex")
    done = subprocess.run(["pdflatex", "-interaction=nonstopmode", "page.tex"], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0
    assert b"Overfull" not in done.stdout
