"""The first of the calls that `tests/benchmarks/properties.py` goes on to draw for as long as it is asked to."""

import pytest
from drawn import draw
from must_hold import check

SEEDS = range(80)
ONCE_FAILED = (475, 540, 982, 1014, 1176)


@pytest.mark.parametrize("seed", [*SEEDS, *ONCE_FAILED])
def test_a_drawn_call_answers_or_is_refused_and_depends_on_nothing_that_it_should_not(seed):
    check(seed)


def test_the_draws_reach_every_command():
    commands = {draw(seed).command for seed in SEEDS}
    assert commands == {"anova", "compare", "components", "growth", "power", "derive", "ems", "hasse"}
