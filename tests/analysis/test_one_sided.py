"""One-sided limits of comparisons, at any level."""

import pytest
from scipy import stats

import symanova as sa


@pytest.mark.parametrize("alternative", ["greater", "less"])
@pytest.mark.parametrize("level", [0.3, 0.45, 0.55, 0.95])
def test_a_one_sided_limit_is_scipys_on_either_side_of_the_estimate(level, alternative):
    first = [4.1, 5.3, 6.0, 4.8]
    second = [3.2, 4.4, 2.9, 5.0, 3.6]
    data = {"g": ["a"] * len(first) + ["b"] * len(second), "y": first + second}
    comparison = sa.compare("y ~ g", data, level=level, alternative=alternative).comparisons[0]
    expected = stats.ttest_ind(first, second, alternative=alternative).confidence_interval(level)
    assert comparison.interval == pytest.approx(tuple(expected))
