"""Random cell sizes, by simulation of Moschopoulos and Davidson's setting."""

import numpy as np
import pytest
from designs import grid

import symanova as sa
from symanova._derivation.statistics import moments

PI = np.array([[0.10, 0.15, 0.25], [0.25, 0.15, 0.10]])
COLUMNS = np.array([-2.0, 0, 2])
MEANS = COLUMNS - (PI @ COLUMNS / PI.sum(axis=1))[:, None]
PLAN = {**grid(A=2, B=3), "n": (200 * PI).round().ravel(), "mean": MEANS.ravel(), "sd": np.ones(6)}


def test_the_ordinary_f_rejects_29_percent_and_the_corrected_one_5():
    rates = sa.power("A+B", PLAN, type=1, sizes="random", runs=10_000).to_frame()["size"]
    assert rates["A", "classical"] == pytest.approx(0.29, abs=0.015)
    assert [rates["A", "box"], rates["A", "limiting"], rates["B", "classical"]] == pytest.approx([0.05] * 3, abs=0.008)


def test_theorem_two_gives_the_simulated_moments():
    rng = np.random.default_rng(0)
    n = rng.multinomial(4000, PI.ravel(), 200_000).reshape(-1, 2, 3)
    totals, sizes = (n * MEANS + np.sqrt(n) * rng.standard_normal(n.shape)).sum(axis=2), n.sum(axis=2)
    squares = (totals**2 / sizes).sum(axis=1) - totals.sum(axis=1) ** 2 / 4000
    trace = (PI * (1 / PI.sum(axis=1, keepdims=True) - 1) * MEANS**2).sum()
    values = {moments.VARIANCE: 1, moments.RANK: 1, moments.FIRST: trace, moments.SECOND: trace**2}
    found = moments.moments()
    assert [float(m.subs(values)) for m in (found.mean, found.variance)] == pytest.approx(
        [squares.mean(), squares.var()], rel=0.03
    )
    observed = sa.anova(
        "A*B", {**PLAN, "mean": (MEANS + np.array([[0.3], [0]])).ravel()}, summary=True, type=1, sizes="random"
    )["A"]
    assert observed.ss / observed.statistic == pytest.approx(1 + trace, rel=1e-9)


def test_the_limiting_pvalue_equals_a_simulation_of_theorem_one():
    table = sa.anova("Days ~ Age*Eth", sa.example("quine"), type=1, sizes="random", method="limiting")
    n, y = (np.array([getattr(cell, name) for cell in table.cells]) for name in ("n", "mean"))
    p, rng = n / n.sum(), np.random.default_rng(0)
    tested = np.repeat(np.eye(4), 2, axis=0)
    tested -= p @ tested
    v = tested @ np.linalg.pinv(tested.T * p @ tested) @ tested.T
    x = rng.multivariate_normal(np.zeros(8), np.diag(p) - np.outer(p, p), 400_000)
    z = np.sqrt(table.residual.ss / table.residual.df * p) * rng.standard_normal(x.shape) + (y - p @ y) * x
    assert table["Age"].pvalue == pytest.approx(np.mean((z @ v * z).sum(axis=1) > table["Age"].ss), abs=1e-3)


@pytest.mark.parametrize(
    ("kind", "kept", "why"), [(2, ["Eth:Age"], "Corollary 1"), (3, ["Eth", "Age", "Eth:Age"], "does not involve")]
)
def test_rows_that_need_no_correction_keep_the_ordinary_f_and_say_so(kind, kept, why):
    random, fixed = (
        sa.anova("Days ~ Eth*Age", sa.example("quine"), type=kind, sizes=sizes) for sizes in ("random", "fixed")
    )
    assert [row.term for row in random if row.pvalue == fixed[row.term].pvalue] == kept
    assert why in " ".join(random.notes)
