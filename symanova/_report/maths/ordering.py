"""The order in which a textbook writes the terms of a sum and the factors of a product."""

import re
from functools import lru_cache

import sympy as sp

from symanova._derivation.algebra.notation import GREEK
from symanova._derivation.algebra.symbols import Label
from symanova._text import natural

Key = tuple[object, ...]
_PARAMETERS = ("mu", *GREEK, "sigma")


def parameter_key(atom: sp.Basic) -> Key | None:
    """Where an effect, a mean or a variance stands in a sum. None for anything else."""
    if not isinstance(atom, sp.Indexed | sp.Symbol) or isinstance(atom, Label):
        return None
    indexed = isinstance(atom, sp.Indexed)
    name, indices = (atom.base.name, atom.indices) if indexed else (atom.name, ())
    letters, labels = name.split("_")[0].split("."), [str(index) for index in indices]
    if letters == ["b"] and any(isinstance(index, Label) for index in indices):
        return (False, 1, [len(_PARAMETERS)], len(labels), [natural(label) for label in labels])
    if not set(letters) <= set(_PARAMETERS) or letters == ["rho"]:
        return None
    if letters == ["sigma"]:
        depth = [-99 if label == "Residual" else -len(re.findall("[:(]", label)) for label in labels]
        return (False, 1, [_PARAMETERS.index("sigma")], sum(depth), [natural(label) for label in labels])
    return "_tilde" in name, len(letters), list(map(_PARAMETERS.index, letters)), 0, list(map(natural, labels))


@lru_cache(maxsize=4096, typed=True)
def term_key(term: sp.Expr) -> Key:
    keys, queue = [], [term]
    while queue:
        part = queue.pop()
        if (key := parameter_key(part)) is not None:
            keys.append(key)
        elif not isinstance(part, sp.Indexed):
            queue += part.args
    negative = term.could_extract_minus_sign() and not term.is_Add
    if keys:
        return (0, min(keys), negative)
    return (1, negative, bool(term.is_number), [natural(str(atom)) for atom in sorted(term.atoms(sp.Symbol), key=str)])


@lru_cache(maxsize=4096, typed=True)
def factor_key(factor: sp.Expr) -> Key:
    base = factor.base if factor.is_Pow else factor
    with_parameters = term_key(factor)[0] == 0
    compound = bool(base.args) and not isinstance(base, sp.Indexed)
    kind = 0 if factor.is_number else 1 + compound + isinstance(base, sp.Sum)
    late = isinstance(base, sp.Indexed) and base.base.name in ("y_bar", "y", "m", "r", "s", "U", "Y")
    place = isinstance(base, Label), kind > 0, with_parameters and kind != 1, with_parameters, kind, late
    return *place, str(base).count("'"), natural(str(base)) if kind == 1 else ()
