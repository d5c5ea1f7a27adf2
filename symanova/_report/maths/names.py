"""How a symbol's name is set: its letter, its accent and its scripts."""

import re
import unicodedata

from symanova._derivation.algebra.notation import GREEK
from symanova._report.maths.tree import PRIME, Accent, Fenced, Leaf, Node, Scripts, joined, row

LETTERS = {
    name: unicodedata.lookup(
        f"GREEK {'CAPITAL' if name[0].isupper() else 'SMALL'} LETTER {name.upper().replace('LAMBDA', 'LAMDA')}"
    )
    for name in (
        *GREEK,
        "mu",
        "nu",
        "pi",
        "sigma",
        "lambda",
        "phi",
        "chi",
        "Sigma",
        "Lambda",
        "Pi",
        "Delta",
        "Phi",
        "theta",
        "epsilon",
    )
}

MINUS, TWO, INVERSE = Leaf("−", "sign"), Leaf("2", "number"), row(Leaf("−", "sign"), Leaf("1", "number"))


def _atom(text: str) -> Node:
    if numbered := re.fullmatch(r"([A-Za-z]+)(\d+)", text):
        return Scripts(_atom(numbered[1]), _atom(numbered[2]))
    if text == "dot":
        return Leaf("·")
    if text.isdigit():
        return Leaf(text, "number")
    return Leaf(LETTERS.get(text, text), "symbol" if text in LETTERS or len(text) == 1 else "name")


def _subscript(parts: list[Node], crowded: bool) -> Node | None:
    return None if not parts else joined(parts) if crowded else row(*parts)


def set_name(name: str, indices: tuple[Node, ...] = (), crowded: bool = False) -> Node:
    """See `symbols` for how a name says how it prints."""
    if name.endswith("'"):
        plain, primes = name.rstrip("'"), row(*[PRIME] * name.count("'"))
        return Scripts(set_name(plain), _subscript(list(indices), crowded), primes)
    stem, *marks = name.split("_")
    if numbered := re.fullmatch(r"([A-Za-z]+)(\d+)", stem):
        stem, marks = numbered[1], [numbered[2], *marks]
    base: Node = Fenced(row(*map(_atom, stem.split(".")))) if "." in stem else _atom(stem)
    above, below = None, []
    for mark in marks:
        if mark in ("bar", "tilde", "hat"):
            base = Accent(base, mark)
        elif mark in ("sq", "inv"):
            above = TWO if mark == "sq" else INVERSE
        else:
            below.append(mark)
    crowded = crowded or (len(below) + len(indices) > 1 and any(len(m) > 1 and m != "dot" for m in below))
    subscript = _subscript([*map(_atom, below), *indices], crowded)
    return base if above is None and subscript is None else Scripts(base, subscript, above)
