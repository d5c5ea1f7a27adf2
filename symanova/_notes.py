"""What a result says beside its numbers, and the advice that a note or a refusal gives."""

from collections.abc import Iterable, Mapping
from enum import Enum, auto
from typing import Any, Self

USERS_CHOICE = "(the user's choice)"
"""Stands in advice for a value that only the user knows, such as the name of the subjects' column."""


class Advice:
    """One way to change a call, in Python's names for the options. The tests follow every one."""

    # It is no dataclass, because importing that module would make --help a fifth slower.
    def __init__(self, *, give: Mapping[str, object] | None = None, leave_out: tuple[str, ...] = ()) -> None:
        self.give = dict(give or {})
        self.leave_out = leave_out

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Advice) and vars(self) == vars(other)

    def __repr__(self) -> str:
        return f"Advice(give={self.give!r}, leave_out={self.leave_out!r})"


class Kind(Enum):
    """What a note is for. Code tells notes apart by this and by what they are about, never by their words."""

    READING = auto()
    """How the file or frame was read, and what was left out of it."""
    UNUSED_OPTION = auto()
    DESIGN = auto()
    """Something found in the layout, such as nesting or a Latin square."""
    EMPTY_CELLS = auto()
    CONFOUNDED = auto()
    """Other terms account for all of a term's degrees of freedom."""
    MEANING = auto()
    """What a hypothesis, an estimate or a formula stands for."""
    METHOD = auto()
    """Which method was used, why, and what it assumes."""
    DOUBT = auto()
    """The data cast doubt on an assumption, or a test may not hold its level."""
    BOUNDARY = auto()
    """A variance is estimated as 0 or less, or a covariance matrix of random effects as singular."""
    SINGULAR = auto()
    """The fitted covariance matrix within subjects is singular, so nothing is tested."""
    NO_TEST = auto()
    """A test, an estimate or an interval could not be made."""
    ACCURACY = auto()
    """A computation stopped short of the accuracy asked for."""


class Note(str):
    """A record whose value is its words, so that users see the notes of a result as plain text.

    Attributes:
        about: The terms, factors or options that it concerns.
        advice: Each way out that its words recommend.
        is_warning: Whether the answer may not be the one that the user meant to ask for. The words then begin with
            "Warning: ", and the command line repeats them on standard error.
    """

    kind: Kind
    about: tuple[str, ...]
    advice: tuple[Advice, ...]
    is_warning: bool

    def __new__(
        cls, kind: Kind, words: str, *, about: Iterable[str] = (), advice: Iterable[Advice] = (), warning: bool = False
    ) -> Self:
        note = super().__new__(cls, f"Warning: {words}" if warning else words)
        note.kind = kind
        note.about = tuple(about)
        note.advice = tuple(advice)
        note.is_warning = warning
        return note

    def __getnewargs__(self) -> Any:
        # For pickle and copy. They restore the attributes afterwards, so the words must not be prefixed again.
        return self.kind, str(self)
