"""The list of symbols that ends a page of formulas. It has those that the page uses, and no others."""

import sympy as sp

from symanova._derivation.algebra.notation import Notation
from symanova._derivation.algebra.symbols import DOT, Explained, Label, Mean, Reduction
from symanova._design.structure import MEAN
from symanova._report.document import Document, Inline

_MOST_EFFECTS_NAMED = 7
"""Those of three crossed factors. With more, only each factor's own letter is given."""


def _usual_symbols(notation: Notation) -> dict[str, tuple[sp.Expr, str]]:
    """By the name under which the typesetter records it, how each is shown and what it stands for."""
    return {
        "n[]": (notation.cell("n"), "is the number of observations in a cell"),
        "y": (sp.Symbol("y"), "is an observation"),
        "y[]": (notation.cell("y"), "is the total of a cell's observations"),
        "y_bar[]": (sp.Symbol("y_bar"), "is a mean of observations"),
        "mu[]": (sp.Symbol("mu"), "with subscripts is the expectation of an observation at those levels"),
        "mu_bar[]": (sp.Symbol("mu_bar"), "is a mean of expectations, with a dot for each factor averaged over"),
        "Mean": (Mean(DOT), "is an expectation"),
        "sigma_sq[]": (sp.Symbol("sigma_sq"), "is the variance of a random term's effects, or of the errors"),
        "sigma_hat_sq[]": (sp.Symbol("sigma_hat_sq"), "is its estimate"),
        "SS[]": (sp.Symbol("SS"), "is a sum of squares"),
        "MS[]": (sp.Symbol("MS"), "is a mean square"),
        "P[]": (sp.Symbol("P"), "is the matrix of a row's sum of squares, which multiplies the list of all y"),
        "Z[]": (sp.Symbol("Z"), "has a column of zeros and ones for each class of a term"),
        "I[]": (sp.Symbol("I"), "is an identity matrix of the order shown"),
        "Explained": (Explained(Label("terms")), "is the sum of squares that a fit of those terms explains"),
        "Reduction": (
            Reduction(Label("term"), Label("others")),
            "is the sum of squares that a term adds to the others",
        ),
    }


def _effects(notation: Notation, names: set[str]) -> list[tuple[sp.Expr, str]]:
    structure = notation.structure
    stems = {name.removesuffix("[]").split("_")[0] for name in names}
    terms = [term for term in structure.terms if notation.effect_name(term) in stems]
    if len(terms) > _MOST_EFFECTS_NAMED:
        terms = [term for term in structure.terms if len(structure.live(term)) == 1]
    entries = [(notation.effect(term), f"is the effect of {structure.name(term)}") for term in terms]
    if "mu" in names:
        entries.insert(0, (notation.effect(MEAN), "is the grand mean"))
    return entries


def write_symbols(document: Document, notation: Notation, replicates: sp.Expr | None = None) -> None:
    """Call it after the mathematics. `replicates` is the count in every cell, if the formulas have one."""
    names = set(document.math.names)
    entries = _effects(notation, names)
    if replicates is not None and str(replicates) in names:
        entries.append((replicates, "is the number of observations in every filled cell"))
    entries += [(symbol, words) for symbol, words in notation.meanings.items() if symbol.name in names]
    entries += [entry for name, entry in _usual_symbols(notation).items() if name in names]
    parts: list[Inline] = []
    for symbol, words in entries:
        parts += [document.math(symbol), f" {words}", "; "]
    stems = {notation.effect_name(term) for term in (MEAN, *notation.structure.terms)}
    has_fits = any(f"{stem}{mark}" in names for stem in stems for mark in ("_hat", "_hat[]", "_tilde", "_tilde[]"))
    if parts:
        ending = ". A hat or a tilde on an effect marks its value in a fit." if has_fits else "."
        document.say(*parts[:-1], ending, lead="Symbols")
