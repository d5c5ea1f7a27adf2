"""A program written against a release keeps working. Each release wrote its own files here, by record.py."""

import json
import re
from pathlib import Path

import pytest
from record import answer, interface

import symanova as sa

HERE = Path(__file__).parent
RELEASES = {name: json.loads((HERE / f"{name}.json").read_text(encoding="utf-8")) for name in ("7985a72", "534f2fc")}
# Sentences and typesetting may be improved, but keep their keys and their types.
WORDING = {"text", "latex", "equation", "balanced", "notes", "reason", "title"}
# So does the number of steps of a fit, which depends on the machine's rounding.
FREE = WORDING | {"iterations"}
# A float that is written as text can differ in its last digit between machines.
LONG_DECIMAL = re.compile(r"-?\d+\.\d{8,}(e-?\d+)?")


def assert_holds(stored, now, path="", rel=1e-7):
    if path.rpartition("/")[2] in FREE:
        assert type(now) is type(stored), path
    elif isinstance(stored, dict):
        error = stored.get("pvalue_error")
        for key, value in stored.items():
            if error and key in ("pvalue", "pvalue_error"):
                assert now[key] == pytest.approx(value, rel=1e-7, abs=6 * error + 1e-9 * stored["pvalue"]), (
                    f"{path}/{key}"
                )
            else:
                assert_holds(value, now[key], f"{path}/{key}", 5e-3 if "interval" in key else rel)
    elif isinstance(stored, list):
        assert len(now) == len(stored), path
        for place, pair in enumerate(zip(stored, now, strict=True)):
            assert_holds(*pair, f"{path}/{place}", rel)
    elif isinstance(stored, str) and LONG_DECIMAL.fullmatch(stored):
        assert isinstance(now, str) and float(now) == pytest.approx(float(stored), rel=rel), path
    else:
        assert now == (pytest.approx(stored, rel=rel, abs=1e-12) if isinstance(stored, float) else stored), path


@pytest.mark.parametrize("call", dict.fromkeys(call for release in RELEASES.values() for call in release["answers"]))
def test_each_released_answer_keeps_its_keys_and_values(call):
    now = answer(call)
    for release in RELEASES.values():
        if call in release["answers"]:
            assert_holds(release["answers"][call], now)


@pytest.mark.parametrize("release", RELEASES)
def test_released_names_keep_their_parameters_and_defaults(release):
    now = interface()
    for kind, members in RELEASES[release]["interface"].items():
        for name, old in members.items():
            new = now[kind][name]
            if old is not None:
                positional = [p for p in old if p[1] != "KEYWORD_ONLY"]
                assert [p[:2] for p in new[: len(positional)]] == [p[:2] for p in positional], (kind, name)
                assert all(p in new for p in old if "empty" not in p[2]), (kind, name)
                assert {p[0] for p in new if "empty" in p[2]} <= {p[0] for p in old} <= {p[0] for p in new}


@pytest.mark.parametrize("release", RELEASES)
def test_released_flags_are_still_taken(release, cli):
    shared = ["sheet", "encoding", "decimal", "missing", "fill-down", "format", "standalone", "output"]
    for command, flags in RELEASES[release]["flags"].items():
        words = cli(command, "--help")[1].replace(",", " ").split()
        assert [flag for flag in (*flags, *shared) if f"--{flag}" not in words] == [], command


def test_a_file_saved_by_the_release_is_part_of_the_one_saved_now(tmp_path):
    sa.anova("Wt ~ Mother*Litter", sa.example("genotype"), type=3).save(tmp_path / "now.json")
    stored, now = (json.loads(path.read_bytes()) for path in (HERE / "7985a72-saved.json", tmp_path / "now.json"))
    assert stored["schema"] == 1
    assert_holds(stored, now)
