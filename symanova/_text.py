"""Small helpers for sentences, and for keeping users' text inert."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

Names = str | Sequence[str]
"""One name, or several."""

NaturalKey = tuple[tuple[int, float, str], ...]
"""A label in parts, each with its rank, its value if it is a number, and its text."""

SYMBOL_NAME = re.compile(r"(?!var_|k_[0-9])[A-Za-z]{1,12}[0-9]{0,3}(_[A-Za-z0-9]{1,12})?")
"""What a user may call a symbol: r, reps2 or n_p. Results have variances like var_A, and coefficients like k_1."""

FLAG = re.compile(r"(?<![^\s(])(--[a-z]+(?:-[a-z]+)*)")
"""One of the command line, in a sentence. It is set as code, so that its hyphens do not become a dash."""

# The ranks of the parts of a natural key. A label that is a number comes first, and so does one that ends sooner.
_NUMBER_OR_END = 0
_DIGITS = 1
_LETTERS = 2
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")

_HIDDEN = re.compile(
    "["
    "\x00-\x1f\x7f-\x9f"  # Control characters.
    "\u2028\u2029"  # The separators of lines and paragraphs.
    "\u202a-\u202e\u2066-\u2069"  # Those that change the direction of writing.
    "\ud800-\udfff"  # Lone surrogates, which cannot be encoded.
    "]"
)

_LATEX_ESCAPES = {
    **{character: "\\" + character for character in "&%$#_{}"},
    # Braces keep these from being read as an option of the command before, or from joining in a ligature.
    **{character: "{" + character + "}" for character in "[]*!?"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\textquotedbl{}",
    "`": r"\textasciigrave{}",
}

_LONGEST_QUOTATION = 80
"""About a line. A message must stay readable even if a whole file was given in place of a name."""
_LONGEST_MISSPELLING = 200
"""Only so many characters are compared with the choices, because the time to compare grows with the length."""
_MOST_CHOICES = 20
"""Twice the length of other lists, because the user has to pick from this one."""


def _spelled_out(character: re.Match[str]) -> str:
    return character.group().encode("unicode_escape").decode()


def visible(text: str) -> str:
    """Spell out control characters, which a terminal would obey."""
    return _HIDDEN.sub(_spelled_out, text)


def latex_text(text: str) -> str:
    """Escape text for LaTeX's text mode."""
    escaped = "".join(_LATEX_ESCAPES.get(character, character) for character in visible(text))
    # Two hyphens would be set as a dash.
    return re.sub("-(?=-)", "-{}", escaped)


def _columns_of(character: str) -> int:
    if unicodedata.category(character) in ("Mn", "Cf"):  # Combining marks, and invisible ones such as joiners.
        return 0
    if unicodedata.east_asian_width(character) in ("W", "F"):  # Wide and full-width.
        return 2
    return 1


def width(text: str) -> int:
    """The columns that text takes in a terminal."""
    if text.isascii():
        return len(text)
    return sum(map(_columns_of, text))


def capitalized(text: str) -> str:
    """Unlike `str.capitalize`, it leaves the other letters as they are."""
    return text[:1].upper() + text[1:]


def quoted(text: object) -> str:
    """A user's text as a message shows it: in quotes, inert, and cut short if it is long."""
    shown = visible(str(text))
    if len(shown) > _LONGEST_QUOTATION:
        shown = shown[: _LONGEST_QUOTATION - len("...")] + "..."
    return f"'{shown}'"


def listed(items: Iterable[object], last: str = "and", *, most: int = 10, total: int | None = None) -> str:
    """'a, b and c', cut short after `most` items. Give the `total` if `items` holds only the first ones."""
    words = [str(item) for item in items]
    if total is None:
        total = len(words)
    if total > most:
        return f"{', '.join(words[:most])} and {total - most:,} more"
    if len(words) > 1:
        return f"{', '.join(words[:-1])} {last} {words[-1]}"
    return "".join(words)


def signed_sum(weights: Mapping[Any, float]) -> str:
    """'a + b - 2 c'."""
    terms = []
    for name, weight in weights.items():
        if weight:
            sign = "+" if weight > 0 else "-"
            multiple = "" if abs(weight) == 1 else f"{float(abs(weight)):g} "
            terms.append(f"{sign} {multiple}{name}")
    return " ".join(terms).removeprefix("+ ")


def counted(number: int, noun: str, plural: str = "") -> str:
    """'1 cell', or '1,200 cells'."""
    if number != 1:
        noun = plural or noun + "s"
    return f"{number:,} {noun}"


def suggestion(wrong: str, choices: Sequence[str], noun: str) -> str:
    """The sentence that follows 'there is no such thing': the nearest choice, and all of them."""
    by_folded_case = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(wrong.casefold()[:_LONGEST_MISSPELLING], by_folded_case, n=1)
    guess = f"Did you mean {quoted(by_folded_case[nearest[0]])}? " if nearest else ""
    every_choice = listed(map(quoted, choices), most=_MOST_CHOICES) or "none"
    return f"{guess}The {noun} are {every_choice}."


def natural(label: str) -> NaturalKey:
    """A sort key that puts 2 before 10, and B2 before B10. It has one part only if the whole label is a number."""
    if _NUMBER.fullmatch(label):
        return ((_NUMBER_OR_END, float(label), label),)
    parts = []
    # The split gives letters and digits by turns, and starts with letters even if there are none.
    for place, run in enumerate(re.split(r"(\d+)", label)):
        if place % 2:
            parts.append((_DIGITS, float(run), ""))
        else:
            parts.append((_LETTERS, 0.0, run.casefold()))
    # The label itself settles ties, as between b1, B1 and B01.
    return (*parts, (_NUMBER_OR_END, 0.0, label))


def are_numbers(labels: Iterable[str]) -> bool:
    return all(_NUMBER.fullmatch(label) for label in labels)
