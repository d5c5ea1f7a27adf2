"""No level is dropped, or refused as a summary, without a word and a way round."""

import io

import numpy as np
import pandas as pd
import pytest

import symanova as sa

Y = np.random.default_rng(0).normal(40, 5, 15).round(1)


def table(labels, y=Y, **options):
    text = pd.DataFrame({"g": labels, "y": y[: len(labels)]}).to_csv(index=False)
    return sa.anova("y ~ g", io.StringIO(text), **options)


def warnings_of(found):
    return " ".join(note for note in found.notes if note.startswith("Warning"))


def test_null_is_a_level_among_labels_and_missing_among_numbers():
    genotypes = np.repeat(["WT", "het", "null"], 5)
    found = table(genotypes)
    assert (
        found[0].pvalue == pytest.approx(table(np.repeat([*"abc"], 5))[0].pvalue) and "--missing null" in found.notes[0]
    )
    assert table(genotypes, missing="null")[0].df == 1
    assert table(genotypes, ["null", *Y[1:]]).residual.df == 11


@pytest.mark.parametrize("word", ["NA", "NULL", "n/a", "."])
def test_a_missing_word_that_removes_a_group_is_named(word):
    regions = np.repeat(["EU", "Asia", word], 5)
    assert f"5 rows in which g is '{word}'" in warnings_of(table(regions))
    assert table(regions, missing="")[0].df == 2
    assert not warnings_of(table(regions[:11])) and not warnings_of(table(regions, missing=word))


def test_a_level_whose_responses_are_all_missing_is_named():
    assert "g is 'c'" in warnings_of(table(np.repeat([*"abc"], 5), [*Y[:10], *["-"] * 5]))
