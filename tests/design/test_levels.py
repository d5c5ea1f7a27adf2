"""The levels of a design, as `Design` takes them."""

import pytest

import symanova as sa


def test_a_nested_factor_with_an_empty_list_of_sizes_is_refused_in_words():
    with pytest.raises(sa.SymanovaError, match="for each of the 2 levels of its parents"):
        sa.Design("A/B", levels={"A": 2, "B": []})
