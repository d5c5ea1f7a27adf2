"""What a refusal to draw or to write a result recommends can be done."""

import numpy as np
import pandas as pd
import pytest
from designs import grid
from following import Case, assert_all_followed

import symanova as sa

FILES = ["_report/**/*.py", "_text.py", "_limits.py", "_progress.py"]


def simulated(**levels):
    data = pd.DataFrame(grid(**levels))
    return data.assign(y=np.random.default_rng(0).normal(size=len(data)))


def save(result, name, folder):
    result.save(folder / name)
    assert (folder / name).stat().st_size


def show(result, how):
    """`how` is a kind of plot, 'plot' for the usual one, or the table that is recommended in place of it."""
    if how == "table":
        assert str(result)
    elif how == "cells":
        assert result.cells
    elif how == "plot":
        result.plot()
    else:
        result.plot(how)


def plot_weights(**design):
    sa.Design("A*B", **design).derive(type=1).plot()


def saving(says, result, name, instead):
    options = {"result": result, "name": name, "folder": lambda folder: folder}
    return Case(says, save, options, by_hand=tuple({"name": other} for other in instead))


def showing(says, result, how, instead):
    return Case(says, show, {"result": result, "how": how}, by_hand=({"how": instead},))


DESIGN = sa.Design("A*B")
ONE_WAY = sa.anova("y ~ A", simulated(A=3, r=2))
CROWDED = sa.anova("y ~ A", simulated(A=81, r=2))
TEXTS = ["a.txt", "a.md", "a.tex", "a.html", "a.json"]
SMALL_COUNTS = {"counts": [[1, 2], [3, 4]]}

CASES = [
    saving("Only a Hasse diagram can be written as DOT", DESIGN, "a.dot", instead=["a.txt"]),
    saving(
        "Cannot tell the format", DESIGN.hasse(), "a.doc", instead=[*TEXTS, "a.htm", "a.svg", "a.png", "a.pdf", "a.dot"]
    ),
    saving("Choose another place", DESIGN, "absent/a.txt", instead=["a.txt"]),
    saving("This result has no picture", DESIGN, "a.png", instead=TEXTS),
    showing("A picture shows from 1 to 80 cells", CROWDED, "plot", instead="table"),
    showing("An interaction plot needs two crossed factors", ONE_WAY, "interaction", instead="cells"),
    showing("A half-normal plot needs three or more terms", ONE_WAY, "half-normal", instead="table"),
    Case("A picture of weights needs numeric counts", plot_weights, {}, by_hand=(SMALL_COUNTS,)),
    Case("at most 80 cells and equations", plot_weights, {"counts": np.ones((9, 9), int)}, by_hand=(SMALL_COUNTS,)),
]


def test_the_advice_of_the_report_leads_to_an_answer(tmp_path):
    assert_all_followed(CASES, FILES, tmp_path)


def test_a_report_is_still_written_where_a_picture_is_refused():
    result = DESIGN.derive()
    with pytest.raises(sa.SymanovaError, match="picture"):
        result.plot()
    assert "</html>" in result.html()


def test_the_json_of_derive_has_the_fractions_that_the_text_rounds():
    counts = [[101, 103, 107], [109, 113, 127]]
    hypotheses = sa.Design("A*B", counts=counts).derive(type=2, term="A")
    assert "The JSON of derive has them exactly" in str(hypotheses)
    assert hypotheses.to_dict()["rows"][0]["matrix"] == [[str(entry) for entry in hypotheses[0].matrix]]
