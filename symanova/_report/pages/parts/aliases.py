"""The aliases of a fraction: as chains if it is regular, and otherwise as the rows of its alias matrix."""

import sympy as sp

from symanova._derivation.algebra.statements import equal
from symanova._derivation.algebra.symbols import Label, Mean, Plus, labelled
from symanova._derivation.layouts.aliases import Aliases
from symanova._derivation.planning.components import scaled
from symanova._report.document import Bullets, Document


def write_aliases(document: Document, aliases: Aliases | None) -> None:
    if aliases is None:
        return
    document.heading("Aliases")
    if aliases.chains:
        document.say("The effects in one line cannot be told apart. Of very many, only the short ones are listed.")
        document.blocks.append(Bullets(tuple(" = ".join(chain) for chain in aliases.chains)))
        return
    caption = "These are the rows of the alias matrix: what each estimate holds of the effects that are left out. "
    caption += "An effect is the coefficient of a column of -1 and 1"
    if any(name.endswith(".L") for name in aliases.effects):
        caption += ", or of a linear (L), quadratic (Q) or higher polynomial in whole numbers"
    document.say(caption + ".")
    lines = []
    for name, row in zip(aliases.effects, aliases.matrix.tolist() or [[]] * len(aliases.effects), strict=True):
        held = [scaled(sp.S(entry), Label(other)) for entry, other in zip(row, aliases.omitted, strict=True) if entry]
        lines.append(equal(Mean(labelled("estimate", name)), Plus(Label(name), *held)))
    document.display(lines)
