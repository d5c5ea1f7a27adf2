"""Notes and refusals are records, which users see as text."""

import copy
import json
import pickle

import pytest

import symanova as sa
from symanova._notes import Advice, Kind, Note


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda value: pickle.loads(pickle.dumps(value))])
def test_a_copy_keeps_its_words_and_its_record(copied):
    advice = (Advice(give={"method": "reml"}),)
    note = copied(Note(Kind.DOUBT, "Odd.", about=["A"], advice=advice, warning=True))
    assert json.dumps(note) == '"Warning: Odd."'
    assert (note.kind, note.about, note.advice, note.is_warning) == (Kind.DOUBT, ("A",), advice, True)
    refusal = copied(sa.SymanovaError("No.", advice=advice))
    assert (str(refusal), refusal.advice) == ("No.", advice)
