"""The command line: its examples, its exits and its care with files."""

import json
import shlex
import shutil
import subprocess
import sys

import pytest

import symanova as sa
from symanova._cli.flags import COMMANDS

MAIN = ("anova", "conformity ~ partner.status*fcategory")


@pytest.mark.parametrize("command", COMMANDS)
def test_the_example_in_each_help_runs(command, cli):
    example = shlex.split(cli(command, "--help")[1].splitlines()[-1])
    status, out, error = cli(*example[1:], "--format", "json")
    assert (example[:2], status, error, json.loads(out)["schema"]) == (["symanova", command], 0, "", 1)


def test_flags_give_what_the_options_of_the_same_names_give(cli):
    out = cli(
        *MAIN,
        "example:moore",
        "--type",
        "3",
        "--method",
        "bootstrap",
        "--seed",
        "4",
        "--tol",
        "0.01",
        "--format",
        "json",
    )[1]
    assert (
        json.loads(out) == sa.anova(MAIN[1], sa.example("moore"), type=3, method="bootstrap", rng=4, tol=0.01).to_dict()
    )


def test_help_and_version_import_nothing_heavy():
    code = "import sys; from symanova._cli.main import main\ntry: main(['--version'])\n"
    code += "finally: print({'numpy', 'sympy'} & set(sys.modules))"
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
        == f"symanova {sa.__version__}\nset()\n"
    )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("anova", "y ~ g", "absent.csv"), "Cannot open"),
        (("derive", "A*B", "--levels", "A"), "NAME=VALUE"),
        (("derive", "A*B", "--levels", "A=1"), "from 2"),
        (("derive", "A*B", "--levels", "C=2"), "no factor 'C'"),
        (("derive", "A*B", "--type", "2", "--term", "A", "--given", "B"), "either 'type' or 'given'"),
        (("derive", "A*B", "-o", "out.docx"), "Cannot tell the format"),
        (("derive", "A*B", "-o", "absent/out.txt"), "no such folder"),
        (("ems", "A/B", "--replicates", "t+1"), "short name"),
        (("derive", "A*B", "--typo"), "unrecognized"),
    ],
)
def test_bad_input_exits_with_2_and_a_message(arguments, words, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    status, out, error = cli(*arguments)
    assert (status, out) == (2, "") and words in error and not list(tmp_path.iterdir())


def test_the_output_never_overwrites_the_input(cli, tmp_path):
    source = shutil.copy(sa.example("moore"), tmp_path / "data.txt")
    (tmp_path / "link.txt").symlink_to(source)
    assert [cli(*MAIN, source, "-o", target)[0] for target in (source, tmp_path / "link.txt")] == [2, 2]
    assert source.read_bytes() == sa.example("moore").read_bytes()


def test_a_failed_write_leaves_the_old_file_whole(cli, tmp_path, monkeypatch):
    (tmp_path / "out.txt").write_text("old")

    def half(path, data):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("pathlib.Path.write_bytes", half)
    assert "No space left" in cli("derive", "A", "-o", tmp_path / "out.txt")[2]
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out.txt", "old")]
