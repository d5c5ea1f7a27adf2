"""Levels come in a declared order, or in that of time."""

import re

import numpy as np
import pandas as pd
import pytest
from designs import grid

import symanova as sa

RNG = np.random.default_rng(0)
VISITS = pd.DataFrame(grid(id=12, t=4)).assign(y=RNG.normal(size=(12, 4)).cumsum(axis=1).ravel())
SHUFFLED = VISITS.sample(frac=1, random_state=0)
TIMES = [
    ("20/01/2025", "03/02/2025", "17/02/2025", "03/03/2025"),
    ("12/20/24", "1/3/25", "1/17/25", "2/1/25"),
    ("20 Dec 2024", "3 Jan 2025", "1st Feb 2025", "01MAR2025"),
    ("Dec 20, 2024", "Jan 3, 2025", "Feb 1, 2025", "Apr 1, 2025"),
    ("11/2024", "12/2024", "01/2025", "02/2025"),
    ("Jan", "Feb", "Apr", "August"),
    ("Nov", "Dec", "Jan", "Feb"),
    ("Mon", "Tue", "Thu", "Fri"),
    ("Baseline", "Week 2", "Week 12", "Month 6"),
    ("30 min", "1 h", "12 h", "2 d"),
    ("Day -7", "Day -1", "Day 0", "Day 10"),
    ("0.25 h", "0.5 h", "1 h", "2 h"),
    ("screening", "visit 1", "visit 2", "follow-up"),
    ("pre", "mid", "post", "fup"),
]
WORDS = ("seedling", "bud", "flower", "fruit")


def labelled(data, labels):
    return data.assign(t=np.array(labels)[data.t])


def lagged(data, **options):
    return sa.anova("y ~ t", data, subject="id", covariance="ar1", **options)


EXPECTED = pytest.approx(lagged(VISITS)[0].statistic)


@pytest.mark.parametrize("labels", TIMES, ids=lambda labels: labels[0])
@pytest.mark.parametrize("kind", [str, "category"])
def test_lags_and_plots_follow_the_times_in_the_labels(labels, kind):
    table = lagged(labelled(SHUFFLED, labels).astype({"t": kind}))
    assert table[0].statistic == EXPECTED and table.fit.matrices[0].occasions == labels
    assert ", ".join(labels[:3]) in " ".join(table.notes) and "Warning" not in " ".join(table.notes)
    if kind is str:
        assert tuple(tick.get_text() for tick in table.plot().axes[0].get_xticklabels()) == labels


def test_months_are_listed_in_order_and_mere_words_as_text():
    assert [cell.labels[0] for cell in sa.anova("y ~ t", labelled(SHUFFLED, TIMES[5])).cells] == list(TIMES[5])
    assert [cell.labels[0] for cell in lagged(labelled(VISITS, WORDS)).cells] == sorted(WORDS)


@pytest.mark.parametrize(
    "labels", [WORDS, ("02/01/2025", "01/02/2025", "03/02/2025", "02/03/2025"), ("Sep", "Nov", "Mar", "Jun")]
)
def test_where_the_labels_leave_doubt_the_rows_settle_it(labels):
    for data in (VISITS, VISITS.sort_values(["t", "id"])):
        assert lagged(labelled(data, labels))[0].statistic == EXPECTED
    assert lagged(labelled(VISITS[1:-1], labels))[0].statistic == pytest.approx(lagged(VISITS[1:-1])[0].statistic)


def test_an_order_that_nothing_gives_gets_a_warning_whose_advice_works():
    data = labelled(SHUFFLED, WORDS)
    assert any(note.startswith("Warning") and "--order t=" in note for note in lagged(data).notes)
    for order in ({"t": WORDS}, {"T": ",".join(WORDS)}, "t=" + ",".join(WORDS)):
        assert lagged(data, order=order)[0].statistic == EXPECTED
    assert lagged(data.assign(t=pd.Categorical(data.t, WORDS)))[0].statistic == EXPECTED


@pytest.mark.parametrize(
    ("labels", "times", "order"),
    [
        (TIMES[0], [0, 14, 28, 42], None),
        (TIMES[6], [11, 12, 13, 14], None),
        (("Baseline", "Week 2", "Week 12", "Week 26"), [0, 2, 12, 26], None),
        (TIMES[9], [30, 60, 720, 2880], None),
        (WORDS, [1, 2, 3, 4], {"t": WORDS}),
    ],
)
def test_trends_take_the_times_that_the_labels_stand_for(labels, times, order):
    found = sa.compare("y ~ t", labelled(SHUFFLED, labels), contrast="trend", order=order)
    means = VISITS.groupby("t").y.mean()
    assert [row.estimate for row in found.comparisons] == pytest.approx(
        [np.polyfit(times, means, k)[0] for k in (1, 2, 3)]
    )
    assert any(note.startswith("Trends") for note in found.notes)


def test_random_slopes_take_those_times_too():
    call = {"subject": "id", "covariance": "slopes"}
    found = sa.anova("y ~ t", labelled(VISITS, [f"Week {k}" for k in (0, 2, 4, 12)]), **call)
    assert found[0].pvalue == pytest.approx(sa.anova("y ~ t", labelled(VISITS, [0, 2, 4, 12]), **call)[0].pvalue)


def test_a_planned_correlation_falls_with_the_lags_in_time():
    def power(labels):
        plan = {"t": labels, "n": [8] * 4, "mean": [0, 0, 0.3, 1], "sd": [1, 1, 2, 2]}
        return sa.power("t", plan, subject="id", within="t", covariance="ar1", correlation=0.8, runs=10).rows[0].pvalues

    assert power(TIMES[-1]) == pytest.approx(power([1, 2, 3, 4]), rel=1e-4)


def test_the_order_is_taken_by_every_command(cli, tmp_path):
    data = VISITS.assign(g=np.array(["none", "low", "high"])[VISITS.id % 3])
    data.to_csv(path := tmp_path / "d.csv")
    order = "--order", "g=none,low,high"
    for call in (
        ["anova", "y ~ g", path],
        ["compare", "y ~ g", path, "--adjust", "dunnett"],
        ["growth", "y ~ t", path, "--subject", "id", "--group", "g"],
        ["derive", "g", "--counts", path],
        ["derive", "g"],
    ):
        status, out, _ = cli(*call, *order)
        assert status == 0 and list(dict.fromkeys(re.findall(r"\b(none|low|high)\b", out))) == ["none", "low", "high"]
    for call in (
        ["components", "y ~ (1|g)", path],
        ["hasse", "g", path],
        ["ems", "g"],
        ["power", "y ~ g", path, "--runs", 10],
    ):
        assert cli(*call, *order)[0] == 0
        assert cli(*call, "--order", "zz=1,2")[0] == 2  # These print no levels, but they do read the option.


def test_a_designs_counts_follow_their_labels_into_the_order():
    listed = sa.Design("A", counts={"high": 1, "low": 2, "none": 5}, order={"A": ["none", "low"]})
    assert listed.cells == (("none",), ("low",), ("high",))
    assert list(listed.hypothesis("mean", type=1).matrix * 8) == [5, 2, 1]


@pytest.mark.parametrize(
    ("order", "words"),
    [
        ({"t": ["bud", "flowre"]}, "Did you mean 'flower'"),
        ({"t": ["bud", "bud"]}, "twice"),
        ({"time": WORDS}, "'time' is not a factor"),
        ("bud,flower", "dose=none,low,high"),
        ({"t": 3}, "a list of its levels"),
    ],
)
def test_a_faulty_order_is_refused_with_its_cause(order, words):
    with pytest.raises(sa.SymanovaError, match=words):
        lagged(labelled(VISITS, WORDS), order=order)


def with_lags(labels, rows=VISITS):
    return lagged(labelled(rows, labels))


@pytest.mark.parametrize(
    "labels",
    [
        ("24-12-20", "25-01-03", "25-01-17", "25-02-01"),
        ("Q3 2024", "Q4 2024", "Q1 2025", "Q2 2025"),
        ("20:00", "23:00", "02:00", "05:00"),
    ],
    ids=lambda labels: labels[0],
)
def test_the_rows_settle_labels_that_could_be_read_in_another_order(labels):
    assert with_lags(labels)[0].statistic == EXPECTED


def test_quarters_are_in_order_of_their_years_even_in_shuffled_rows():
    found = with_lags(("Q3 2024", "Q4 2024", "Q1 2025", "Q2 2025"), SHUFFLED)
    assert found[0].statistic == EXPECTED


def test_rows_that_contradict_the_labels_get_a_warning():
    assert "Warning: the labels of t give one order" in str(with_lags(("Week 51", "Week 52", "Week 1", "Week 2")).notes)
    assert "Warning" not in str(with_lags(("Week 4", "Week 3", "Week 2", "Week 1")).notes)


@pytest.mark.parametrize("levels", [("M1", "M2", "W1", "W2"), ("D1", "D2", "H1", "H2"), ("Jan", "Jun", "Dec")], ids=str)
def test_these_levels_are_listed_as_given(levels):
    found = sa.anova("y ~ g", {"g": levels[::-1] * 2, "y": VISITS.y[: 2 * len(levels)]})
    assert tuple(cell.labels[0] for cell in found.cells) == levels
