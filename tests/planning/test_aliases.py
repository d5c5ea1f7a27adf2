"""Aliases, against the columns of the runs themselves."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
import sympy as sp

import symanova as sa

FIRST_RUN = [1, 1, -1, 1, 1, 1, -1, -1, -1, 1, -1]
PLACKETT_BURMAN = (
    pd.DataFrame([*(np.roll(FIRST_RUN, k) for k in range(11)), [-1] * 11]).iloc[:, :5].set_axis(list("ABCDE"), axis=1)
)


def test_a_partly_aliased_design_gets_its_alias_matrix_unasked():
    derived = sa.Design("A + B + C + D + E", counts=PLACKETT_BURMAN).derive()
    aliases = derived.aliases
    assert aliases.chains is None
    assert set(aliases.matrix) == {0, sp.Rational(1, 3), sp.Rational(-1, 3)}
    model = np.column_stack([np.ones(12), PLACKETT_BURMAN])
    for name, column in zip(aliases.omitted, np.array(aliases.matrix, dtype=float).T, strict=True):
        fitted, *_ = np.linalg.lstsq(model, PLACKETT_BURMAN[name.split(":")].prod(axis=1))
        assert fitted == pytest.approx(column)
    assert "E[estimate[A]] = A - (1/3) B:C" in str(derived)
    assert derived.to_dict()["aliases"]["effects"] == ["Mean", *"ABCDE"]


def test_three_levels_have_linear_and_quadratic_columns():
    design = sa.Design("A + B + C", layout="C = A*B", levels={"A": 3})
    aliases = design.derive().aliases
    runs = pd.DataFrame(design.cells, columns=list("ABC")).astype(int) - 2

    def column(name):
        parts = [runs[part[0]] if part.endswith(".L") else 3 * runs[part[0]] ** 2 - 2 for part in name.split(":")]
        return np.prod(parts, axis=0)

    model = np.column_stack([np.ones(9), *map(column, aliases.effects[1:])])
    fitted, *_ = np.linalg.lstsq(model, np.column_stack(list(map(column, aliases.omitted))))
    assert np.array(aliases.matrix, dtype=float) == pytest.approx(fitted)


@pytest.mark.parametrize("generators", [["D = A*B*C"], ["C = A*B", "D = AB^2"], ["D = A^2*B^2*C"]])
def test_the_words_of_a_three_level_chain_group_the_runs_alike(generators):
    design = sa.Design("A*B + C + D", layout=generators, levels={"A": 3})
    runs = pd.DataFrame(design.cells, columns=list("ABCD")).astype(int)
    assert len(runs) == 3 ** (4 - len(generators))

    def groups(word):
        parts = [part.partition("^") for part in word.split(":")] if word != "Mean" else []
        values = sum((runs[factor] * int(power or 1) for factor, _, power in parts), start=0 * runs.A) % 3
        return tuple(pd.factorize(values)[0])

    chains = design.derive().aliases.chains
    assert all(len(set(map(groups, chain))) == 1 for chain in chains)
    assert len({groups(chain[0]) for chain in chains}) == len(chains)
    assert {len(chain) for chain in chains[1:]} == {3 ** len(generators)}


def test_a_three_level_fraction_is_recognized_in_data():
    runs = [(a, b, c, (a + b + 2 * c) % 3) for a, b, c in product(range(3), repeat=3)]
    data = pd.DataFrame(runs, columns=list("ABCD")).assign(y=np.random.default_rng(0).normal(size=27))
    assert any("I = A:B:C^2:D^2" in note for note in sa.anova("y ~ A + B + C + D", data).notes)
    assert "A:B is aliased with C:D and A:B:C:D." in str(
        sa.Design("A*B + C + D", counts=data).hypothesis("A:B", type=1)
    )


@pytest.mark.parametrize("replicates", [1, "n"])
def test_a_generator_keeps_its_sign(replicates):
    design = sa.Design("A + B + C + D + E", layout=["D = -A*B", "E = AC"], replicates=replicates)
    assert design.derive().aliases.chains[1] == ("A", "-B:D", "C:E", "-A:B:C:D:E")
    assert any("I = -A:B:D = A:C:E" in note for note in design.notes)


def test_an_aliased_contrast_is_refused_in_symbols():
    design = sa.Design("A*B + C", layout="C = A*B", replicates="n")
    with pytest.raises(sa.SymanovaError, match="C is aliased with A:B"):
        design.hypothesis("mean(C=1) = mean(C=2)")
