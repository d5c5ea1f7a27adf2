"""The advice that the derivations of test statistics give leads to an answer."""

from following import Case, assert_all_followed

import symanova as sa

FILES = ["_derivation/statistics/*.py"]
CASES = [
    Case(
        "Isolate another",
        sa.Design("A/B", random="A,B").test_variable,
        {"hypothesis": "var(B) <= 1", "isolate": "A"},
        chosen={"isolate": "B"},
    )
]


def test_all_advice_leads_to_an_answer(tmp_path):
    assert_all_followed(CASES, FILES, tmp_path)
