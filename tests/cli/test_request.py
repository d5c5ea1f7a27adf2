"""Options are declared once, and the public signatures agree with the declarations."""

import inspect

import pytest

import symanova as sa
from symanova._request.declarations import options_of


@pytest.mark.parametrize("name", ["Design", "anova", "compare", "components", "growth", "power"])
def test_a_signature_spells_out_the_declared_options_and_their_defaults(name):
    parameters = inspect.signature(getattr(sa, name)).parameters.values()
    spelled_out = {p.name: p.default for p in parameters if p.kind is p.KEYWORD_ONLY}
    declared = {option.name: option.default_for(name) for option in options_of(name)}
    if name == "growth":
        declared["subject"] = inspect.Parameter.empty
    assert spelled_out == declared
