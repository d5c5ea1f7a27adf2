"""How a symbol's name is set: its letter, its accent and its scripts.

A name is a stem and then marks, each after an underscore. The marks bar, tilde and hat are accents, sq and inv are the
powers 2 and -1, and every other mark is a subscript. Dots in the stem join the letters of an interaction, and primes at
the end stay primes. So `mu_bar_1_dot` is μ with a bar and the subscript 1·, and `alpha.beta` is (αβ).
"""

import re
import unicodedata
from collections.abc import Sequence

from symanova._derivation.algebra.notation import GREEK
from symanova._report.maths.tree import DOT, MINUS_ONE, PRIME, TWO, Accent, Fenced, Leaf, Node, Scripts, joined, row

_GREEK_BESIDE_EFFECTS = ("mu", "nu", "pi", "sigma", "lambda", "phi", "chi", "theta", "epsilon")
_GREEK_CAPITALS = ("Sigma", "Lambda", "Pi", "Delta", "Phi")
_ACCENTS = ("bar", "tilde", "hat")
_POWERS = {"sq": TWO, "inv": MINUS_ONE}
_NUMBERED = re.compile(r"(?P<letters>[A-Za-z]+)(?P<number>\d+)")


def _greek_letter(name: str) -> str:
    case = "CAPITAL" if name[0].isupper() else "SMALL"
    spelling_in_unicode = name.upper().replace("LAMBDA", "LAMDA")
    return unicodedata.lookup(f"GREEK {case} LETTER {spelling_in_unicode}")


LETTERS = {name: _greek_letter(name) for name in (*GREEK, *_GREEK_BESIDE_EFFECTS, *_GREEK_CAPITALS)}
"""The Greek letters that derivations use, by their names in LaTeX."""


def _set_part(text: str) -> Node:
    """One letter of a stem, or one subscript."""
    if numbered := _NUMBERED.fullmatch(text):
        return Scripts(_set_part(numbered["letters"]), _set_part(numbered["number"]))
    if text == "dot":
        return DOT
    if text.isdigit():
        return Leaf(text, "number")
    if text in LETTERS:
        return Leaf(LETTERS[text])
    return Leaf(text, "symbol" if len(text) == 1 else "name")


def _set_stem(stem: str) -> Node:
    if "." in stem:
        return Fenced(row(*map(_set_part, stem.split("."))))
    return _set_part(stem)


def _subscript(parts: Sequence[Node], commas: bool) -> Node | None:
    if not parts:
        return None
    return joined(parts) if commas else row(*parts)


def set_name(name: str, indices: Sequence[Node] = (), *, commas: bool = False) -> Node:
    """The `indices` follow any subscripts in the name. `commas` parts them, as do long subscripts in the name."""
    if name.endswith("'"):
        primes = row(*[PRIME] * name.count("'"))
        return Scripts(set_name(name.rstrip("'")), _subscript(indices, commas), primes)

    stem, *marks = name.split("_")
    if numbered := _NUMBERED.fullmatch(stem):
        stem = numbered["letters"]
        marks.insert(0, numbered["number"])

    base = _set_stem(stem)
    power = None
    subscripts = []
    for mark in marks:
        if mark in _ACCENTS:
            base = Accent(base, mark)
        elif mark in _POWERS:
            power = _POWERS[mark]
        else:
            subscripts.append(mark)

    # Without a comma, the subscripts 1 and 12 could not be told from 11 and 2.
    has_long_subscript = any(len(mark) > 1 and mark != "dot" for mark in subscripts)
    below = _subscript([*map(_set_part, subscripts), *indices], commas or has_long_subscript)
    if below is None and power is None:
        return base
    return Scripts(base, below, power)
