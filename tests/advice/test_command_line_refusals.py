"""The refusals that only the command line makes say what to type, and that leads to an answer."""

import shlex
from pathlib import Path

import pytest

from symanova._cli.main import main

TABLE = "anova y~A rows.csv"


@pytest.fixture(autouse=True)
def in_a_folder_with_data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("rows.csv").write_text("A,y\na,1\na,2\nb,4\nb,7\n")


@pytest.mark.parametrize(
    ("typed", "says", "ways_out"),
    [
        ("hasse A rows.csv --counts rows.csv", "not both", ["hasse A rows.csv", "hasse A --counts rows.csv"]),
        ("derive A*B --compare-types --type 1", "Leave out --type", ["derive A*B --compare-types"]),
        (
            f"{TABLE} --standalone --format text",
            "Leave it out, or use --format latex",
            [f"{TABLE} --format text", f"{TABLE} --standalone --format latex"],
        ),
        (f"{TABLE} -o rows.csv --format text", "Choose another name", [f"{TABLE} -o other.csv --format text"]),
        ("derive A --levels 3", "Write --levels as NAME=VALUE", ["derive A --levels A=3"]),
    ],
)
def test_typing_what_is_advised_gives_an_answer(typed, says, ways_out, capsys):
    assert main(shlex.split(typed)) != 0
    assert says in capsys.readouterr().err
    for mended in ways_out:
        assert main(shlex.split(mended)) == 0


def test_making_the_folder_gives_an_answer(capsys):
    typed = shlex.split(f"{TABLE} -o tables/table.txt")
    assert main(typed) != 0
    assert "Make it first" in capsys.readouterr().err
    Path("tables").mkdir()
    assert main(typed) == 0
