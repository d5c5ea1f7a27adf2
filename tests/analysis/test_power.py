"""Simulated size and power against exact power, and the same answer however the work is split."""

import subprocess
import sys

import numpy as np
import pytest
from designs import grid
from distributed import Client, LocalCluster
from scipy import stats

import symanova as sa

PLAN = {"g": list("abc"), "n": [6, 6, 9], "mean": [0, 0.5, 1.5], "sd": [1, 1, 1]}
NESTED = {"random": "A", "levels": {"A": 5, "B": 3}, "replicates": 2, "true": {"A": 2, "A:B": 1, "Residual": 1}}


def near(row, size, power):
    return abs(row.size - size) < 4 * row.size_error and abs(row.power - power) < 4 * row.power_error


def exact_power(n):
    mean = np.array(PLAN["mean"])
    return stats.ncf.sf(stats.f.isf(0.05, 2, sum(n) - 3), 2, sum(n) - 3, n @ (mean - np.average(mean, weights=n)) ** 2)


def test_classical_power_and_sample_size_follow_the_noncentral_f():
    (row,) = sa.power("g", PLAN, variances="equal", runs=20_000, target=0.9, curve=True).rows
    assert near(row, 0.05, exact_power(np.array(PLAN["n"])))
    plans = [np.round(np.array([1, 1, 1.5]) * k) for k in range(2, 30)]
    assert row.sample_size == next(sum(n) for n in plans if exact_power(n) >= 0.9)
    assert [rate for _, rate in row.curve] == sorted(rate for _, rate in row.curve)


def test_lack_of_fit_joins_the_error_in_an_additive_plan():
    plan = {**grid(A=2, B=6), "n": [1] * 12, "mean": [0] * 6 + [1.5] * 6, "sd": [1] * 12}
    assert near(
        sa.power("A+B", plan, runs=10_000).rows[0], 0.05, stats.ncf.sf(stats.f.isf(0.05, 1, 5), 1, 5, 3 * 1.5**2)
    )


def test_the_generalized_f_is_liberal_with_ten_groups_of_five_and_the_bootstrap_is_not():
    plan = {"g": range(10), "n": [5] * 10, "mean": [0] * 10, "sd": [1] * 10}
    sizes = {row.method: row.size for row in sa.power("g", plan, runs=3000).rows}
    assert sizes == pytest.approx(
        {"classical": 0.05, "generalized": 0.14, "bootstrap": 0.046, "welch": 0.082}, abs=0.018
    )


def test_the_power_of_a_variance_component_test_follows_the_f_law():
    rows = sa.power("A/B", runs=6000, **NESTED).rows
    power = stats.f.sf(stats.f.isf(0.05, 4, 10) * 3 / 15, 4, 10)
    assert [(row.method, near(row, 0.05, power)) for row in rows[:2]] == [("classical", True), ("generalized", True)]


def test_weimanns_sizes():
    options = {"random": "A", "levels": {"A": 3, "B": 4}, "replicates": 2, "true": {"A": 0.2, "B": 0.2, "Residual": 1}}
    rows = sa.power("A/B", test=["var(A) = var(B)", "var(A) <= var(B)"], runs=10_000, **options).rows
    assert [row.size for row in rows] == pytest.approx([0.043, 0.073], abs=0.009)


def test_the_power_of_parallel_curves_follows_the_noncentral_f():
    plan = {**grid(g=2, t=3), "n": [8] * 6, "mean": [0, 1, 2, 0, 1.5, 3], "sd": [1] * 6}
    found = sa.power("y ~ t", plan, group="g", correlation=0.5, variances="equal", runs=6000).rows[1]
    assert near(found, 0.05, stats.ncf.sf(stats.f.isf(0.05, 1, 30), 1, 30, 0.5**2 / (2 * 0.5 / (8 * 2))))


def test_one_seed_gives_one_answer_on_threads_and_on_a_dask_cluster():
    def answers(workers):
        studies = sa.power("g", PLAN, runs=1100, workers=workers), sa.power("A/B", runs=600, workers=workers, **NESTED)
        return np.concatenate([row.pvalues for study in studies for row in study.rows])

    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0")
    with cluster, Client(cluster) as client:
        alone = answers(None)
        assert np.array_equal(alone, answers(3))
        assert np.array_equal(alone, answers(client.get_executor()))


def test_progress_goes_to_standard_error(capsys):
    sa.power("g", PLAN, runs=100, progress=True)
    out, error = capsys.readouterr()
    assert not out and "100%" in error


def test_ctrl_c_stops_cleanly(tmp_path):
    command = [
        sys.executable,
        "-c",
        _INTERRUPTED,
        "power",
        "A/B",
        "example:ananda",
        "--runs",
        "200000",
        "--workers",
        "2",
        "-o",
        tmp_path / "out.txt",
    ]
    done = subprocess.run(command, capture_output=True, text=True, timeout=100)
    assert (done.returncode, done.stderr.split("\n")[-2], list(tmp_path.iterdir())) == (
        130,
        "symanova: stopped. Nothing was written.",
        [],
    )


# Interrupts itself as soon as the first block of runs is reported.
_INTERRUPTED = """
import signal, sys
from symanova._analysis.power import simulator
from symanova._cli.main import main
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.stderr.isatty = lambda: True
simulator._show_bar = lambda done, total: signal.raise_signal(signal.SIGINT)
sys.exit(main())
"""


@pytest.mark.parametrize(("options", "words"), [({}, "needs a table"), ({"data": PLAN, "alpha": 5}, "between")])
def test_a_bad_study_is_explained(options, words):
    with pytest.raises(sa.SymanovaError, match=words):
        sa.power("g", **options)


@pytest.mark.parametrize("method", ["classical", "welch"])
def test_a_plan_with_no_intercept_has_the_power_of_the_noncentral_f(method):
    plan = {"g": list("aabb"), "h": list("xyxy"), "n": [20] * 4, "mean": [3, 3.7, 3, 3.7], "sd": [1] * 4}
    study = sa.power("0 + g + h", plan, method=method)
    exact = stats.ncf.sf(stats.f.isf(0.05, 1, 77), 1, 77, 80 * 0.35**2)
    assert study.rows[1].power == pytest.approx(exact, abs=3 * study.rows[1].power_error)
    assert not [note for note in study.notes if "closest fit" in note]


def test_a_plan_of_repeated_measures_takes_its_sd_on_the_divisor_that_is_stated():
    plan = {"t": [0, 1], "n": [5, 5], "mean": [0, 1]}
    options = {"subject": "id", "within": "t", "correlation": 0.5, "runs": 200}
    (on_n,) = sa.power("t", plan | {"sd": [2, 2]}, ddof=0, **options).rows
    (on_one_less,) = sa.power("t", plan | {"sd": [5**0.5, 5**0.5]}, **options).rows
    assert on_n.pvalues == pytest.approx(on_one_less.pvalues)
