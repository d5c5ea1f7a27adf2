"""Words for the stages of a study, such as baseline, post and follow-up.

There are three lists. The less else there is to go on, the fewer words are trusted.

| List | Asked of | Words that it lacks | What else it allows |
|---|---|---|---|
| `stage_of` | a label, to put it in order | | |
| `is_stage_column` | column names, to find the occasions | screening, bl, initial, eot and their like | post2 |
| `is_plainly_a_stage` | one name, to add it to the occasions | start, mid, end, before and their like | |

A label is known to be a level, so a wrong guess can only misplace it. A wrong guess at a column puts another
measurement into the response. So among the columns pre, post and initial, the first two are the occasions; and beside
week2 and week4, a column bl is one more, but a column start is not.

Any of the words may be followed by 'test', as in pretest and post-test.
"""

import re
from enum import IntEnum


class Stage(IntEnum):
    """In the order of time."""

    SCREENING = 0
    BASELINE = 1
    MIDDLE = 2
    POST = 3
    END = 4
    FOLLOW_UP = 5


_FOLLOW_UP = r"follow[-_ .]?up"
"""followup, follow-up or follow_up."""
_OPTIONAL_TEST = r"([-_ .]?test)?"
"""The end of pretest or post-test."""
_OPTIONAL_NUMBER = r"[-_ .]?\d*"
"""The end of post2 or fu_12."""

_LABEL_WORDS = {
    Stage.SCREENING: "screen|screening|scr",
    Stage.BASELINE: "baseline|base|bl|bsl|start|initial|pre|before",
    Stage.MIDDLE: "mid|during",
    Stage.POST: "post|after",
    Stage.END: "end|final|eot|eos|endpoint",
    Stage.FOLLOW_UP: f"{_FOLLOW_UP}|fup|fu",
}
_COLUMN_WORDS = f"baseline|base|start|pre|before|mid|during|post|after|end|final|{_FOLLOW_UP}|fup|fu"
_PLAIN_WORDS = f"screening|baseline|bl|pre|post|{_FOLLOW_UP}"


def stage_of(label: str) -> Stage | None:
    for stage, words in _LABEL_WORDS.items():
        if re.fullmatch(f"({words}){_OPTIONAL_TEST}", label.casefold()):
            return stage
    return None


def is_baseline(label: str) -> bool:
    return stage_of(label) is Stage.BASELINE


def is_stage_column(folded_name: str) -> bool:
    """Two or more columns so named are the occasions, even if nothing else about their names is alike."""
    return bool(re.fullmatch(f"({_COLUMN_WORDS}){_OPTIONAL_TEST}{_OPTIONAL_NUMBER}", folded_name))


def is_plainly_a_stage(folded_name: str) -> bool:
    """Whether a column so named could hardly be anything else."""
    return bool(re.fullmatch(f"({_PLAIN_WORDS}){_OPTIONAL_TEST}", folded_name))
