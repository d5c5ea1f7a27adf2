"""What the name of a factor suggests. It decides which notes are given, and never a number."""

import re

LIKE_A_BLOCK = re.compile(
    r"(?i)(.*[_. ])?(rep(s|licates?|lication|etition)?|bloc(ks?)?|blk|batch|plot|site|field|bench|location|farm|year)"
    r"(id|no)?([_. \d].*)?"
)
"""The name of a unit whose treatments go to separate plots or specimens."""
LIKE_A_TIME = re.compile(r"(?i)t|time.*|(visit|occasion|session|period|hour|day|week|month|year|date|age)s?")
"""The name of a factor whose levels follow one another on the same unit."""
LIKE_A_UNIT = re.compile(
    r"(?i)(.*[_. ])?(rows?|col(umn)?s?|subj(ect)?|id|patient|participant|animal|cluster|loc|cent(er|re)|judge|panelist)"
    r"(id|no)?([_. \d].*)?"
)
"""The name of some other unit, which may have only some of the treatments."""
