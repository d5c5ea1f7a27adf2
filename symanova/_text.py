"""Small helpers for sentences, and for keeping users' text inert."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

Names = str | Sequence[str]
"""One name, or several."""

_HIDDEN = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")

_NAMED = {"\\": "backslash", "~": "asciitilde", "^": "asciicircum", "<": "less", ">": "greater", "|": "bar"}
_NAMED |= {'"': "quotedbl", "`": "asciigrave"}
_LATEX = {c: "\\" + c for c in "&%$#_{}"} | {c: "{" + c + "}" for c in "[]*!?"}
_LATEX |= {c: rf"\text{name}{{}}" for c, name in _NAMED.items()}


def visible(text: str) -> str:
    """Spell out control characters, which a terminal would obey."""
    return _HIDDEN.sub(lambda found: found.group().encode("unicode_escape").decode(), text)


def latex_text(text: str) -> str:
    """Escape text for LaTeX's text mode."""
    return re.sub("-(?=-)", "-{}", "".join(_LATEX.get(c, c) for c in visible(text)))


def width(text: str) -> int:
    """The columns that text takes in a terminal."""
    if text.isascii():
        return len(text)
    return sum(
        0 if unicodedata.category(c) in ("Mn", "Cf") else 2 if unicodedata.east_asian_width(c) in "WF" else 1
        for c in text
    )


def quoted(text: object) -> str:
    shown = visible(str(text))
    return f"'{shown[:77]}...'" if len(shown) > 80 else f"'{shown}'"


def listed(items: Iterable[object], last: str = "and", *, most: int = 10, total: int | None = None) -> str:
    """'a, b and c', cut short after `most` items."""
    words = [str(item) for item in items]
    total = len(words) if total is None else total
    if total > most:
        return f"{', '.join(words[:most])} and {total - most:,} more"
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else "".join(words)


def signed_sum(weights: Mapping[Any, float]) -> str:
    """'a + b - 2 c'."""
    sizes = {name: "" if abs(w) == 1 else f"{float(abs(w)):g} " for name, w in weights.items() if w}
    parts = (f"{'+' if weights[name] > 0 else '-'} {size}{name}" for name, size in sizes.items())
    return " ".join(parts).removeprefix("+ ")


def counted(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def suggestion(wrong: str, choices: Sequence[str], noun: str) -> str:
    """The sentence that follows 'there is no such thing': the nearest choice, and all of them."""
    folded = {choice.casefold(): choice for choice in choices}
    near = difflib.get_close_matches(wrong.casefold()[:200], folded, n=1)
    guess = f"Did you mean {quoted(folded[near[0]])}? " if near else ""
    return f"{guess}The {noun} are {listed(map(quoted, choices), most=20) or 'none'}."


def natural(label: str) -> tuple[tuple[int, float, str], ...]:
    """A sort key that puts 2 before 10, and B2 before B10."""
    if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", label):
        return ((0, float(label), label),)
    parts = enumerate(re.split(r"(\d+)", label))
    return (*((1, float(p), "") if odd % 2 else (2, 0.0, p.casefold()) for odd, p in parts), (0, 0.0, label))


def are_numbers(labels: Iterable[str]) -> bool:
    return all(len(natural(label)) == 1 for label in labels)
