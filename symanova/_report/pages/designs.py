"""Documents for what is derived from a design alone."""

from typing import Any

import sympy as sp

from symanova._analysis.design.driver import Design, Hypotheses
from symanova._derivation.algebra.statements import Derivation, equal
from symanova._derivation.algebra.symbols import Mean, labelled
from symanova._derivation.hypotheses.agreement import TypeComparison
from symanova._derivation.hypotheses.hypothesis import Hypothesis
from symanova._derivation.hypotheses.stated import Estimability
from symanova._derivation.hypotheses.terms import TermHypothesis
from symanova._derivation.matrices.question import ROMAN
from symanova._derivation.squares.ems import ExpectedMeanSquares
from symanova._derivation.squares.reductions import reduction_symbol
from symanova._design.hasse import HasseDiagram
from symanova._report.document import Display, Document, Inline
from symanova._report.maths.tree import Leaf, row
from symanova._report.maths.typeset import Typesetter
from symanova._text import counted, listed


def state(document: Document, hypothesis: Hypothesis, lead: str | None = None) -> None:
    document.say(hypothesis.text, lead=hypothesis.term if lead is None else lead)
    document.steps(hypothesis._steps())


def legend(document: Document, hypotheses: list[Any], *, effects: bool = False) -> None:
    """Say what the symbols are, for those hypotheses that come from terms."""
    own = [h for h in hypotheses if isinstance(h, TermHypothesis) and h.df != 0]
    if not own:
        return
    notation, math = own[0]._notation, document.math
    factors, layout = notation.structure.factors, own[0]._layout
    if effects:
        document.say("The model for the cell means is")
        document.display([notation.model()])
    if factors and (effects or not all(h._in_labels for h in own)):
        parts: list[Inline] = []
        for factor in factors:
            parts += [
                "; " if parts else "Indices: ",
                math(notation.index(factor)),
                " for ",
                math(notation.bound(factor)),
                f" levels of {factor}",
            ]
        document.say(*parts, ". A dot stands for a sum, or under a bar for an average.")
    if layout is not None and factors and any(h._in_labels for h in own):
        document.say(math(labelled("mu", *factors)), " is the true mean of a cell.")
    kinds = {h._question.weights.kind for h in own if h._symbolic or not (h._in_labels or h._question.free)}
    meanings = {
        "counts": ("n", "number of observations"),
        "proportions": ("pi", "share of the population"),
        "precision": ("w", "count over its variance"),
        "given": ("w", "weight"),
    }
    for letter, meaning in (meanings[kind] for kind in sorted(kinds & meanings.keys())):
        document.say(math(notation.cell(letter)), f" is a cell's {meaning}.")


def _source(document: Document, h: Hypothesis) -> list[Inline]:
    df: list[Inline] = [document.math(h.df), " df."]
    if not isinstance(h, TermHypothesis):
        return df
    question = h._question
    kind: list[Inline] = [f"Type {ROMAN[question.type]}, "] if question.type else []
    if question.free or (question.rule == "reduction" and question.weights.kind == "counts"):
        kind += [document.math(reduction_symbol(h._notation, question)), ", "]
    return [*kind, "on ", *df] if kind else df


def _derived(document: Document, h: Hypothesis) -> None:
    document.say(*_source(document, h), " ", h.text, lead=h.term)
    document.steps(h._steps())


def hypothesis(document: Document, h: Hypothesis) -> None:
    _derived(document, h)
    document.notes(h.notes)


def hypotheses(document: Document, found: Hypotheses) -> None:
    document.heading(f"Hypotheses for {found.formula}", 1)
    legend(document, list(found.rows), effects=True)
    for h in found.rows:
        _derived(document, h)
    for extra in found.derivations:
        document.derivation(extra)
    assumed = (
        ["The df, and forms without counts in them, take every cell to be filled."]
        if found._design.cells is None and found._design.factors[1:]
        else []
    )
    document.notes([*found.notes, *assumed])
    document.picture(found, "The weight that each hypothesis puts on each cell.")


def design(document: Document, found: Design) -> None:
    document.heading(f"Design {found.formula}", 1)
    cells = "" if found.cells is None else f" It has {counted(len(found.cells), 'filled cell')}."
    document.say(f"The terms are {listed(found.terms, most=64) or 'the mean alone'}.{cells}")
    document.display([found._notation.model()])
    document.notes(found.notes)


def derivation(document: Document, found: Derivation) -> None:
    document.derivation(found)
    document.notes(found.notes)


def estimability(document: Document, found: Estimability) -> None:
    document.say(found.text)


def type_comparison(document: Document, found: TypeComparison) -> None:
    document.heading("Why programs disagree", 1)
    document.say(
        "In each row, types with the same letter test the same hypothesis. A star marks one that depends on the counts."
    )

    def mark(row: Any, number: int) -> str:
        return "abcd"[next(i for i, group in enumerate(row.groups) if number in group)] + "*" * (
            number in row.depends_on_counts
        )

    document.table(
        ["Term", *(f"Type {name}" for name in ROMAN.values())],
        ([r.term, *(mark(r, t) for t in ROMAN)] for r in found.rows),
        range(5),
    )
    document.table(["Program", "Default"], found.defaults.items(), (0, 1))
    legend(document, [h for r in found.rows for h in r.hypotheses.values()])
    for agreement in found.rows:
        document.heading(agreement.term)
        document.say(agreement.reason)
        for group in agreement.groups:
            state(
                document,
                agreement.hypotheses[group[0]],
                f"Type{'s' * (len(group) > 1)} {listed(ROMAN[t] for t in group)}",
            )
    document.notes(found.notes)
    document.picture(found, "The weight that each type puts on each cell.")


def combination(multiples: dict[str, Any] | None) -> sp.Expr | None:
    return None if multiples is None else sp.Add(*(c * labelled("MS", name) for name, c in multiples.items()))


def expected_squares(document: Document, table: ExpectedMeanSquares) -> None:
    exactly, lines = Typesetter(longest=10**15), []
    for found in table._by_term.values():
        if found.df != 0:
            line = exactly(equal(Mean(labelled("MS", found.term)), found.expression))
            long = {c: sp.Float(f"{float(c):.5g}") for c in found.expression.atoms(sp.Rational) if c.q > 9}
            lines.append(row(line, Leaf("≈", "operator"), exactly(found.expression.xreplace(long))) if long else line)
    document.blocks.append(Display(tuple(lines)))
    if any(found.fixed for found in table.rows):
        document.say(document.math(sp.Symbol("Q")), " is a sum of squares of the fixed effects that it names.")


def ems(document: Document, table: ExpectedMeanSquares) -> None:
    document.heading("Expected mean squares", 1)
    rows: list[list[Inline]] = []
    for found in table.rows:
        against = combination(table.denominator(found.factors))
        kind = "random" if found.factors in table._structure.random else "fixed"
        rows.append([found.term, kind, document.math(found.df), "" if against is None else document.math(against)])
    document.table(
        ["Term", "Kind", "df", "Test against"],
        [*rows, ["Residual", "random", document.math(table.residual_df), ""]],
        range(4),
    )
    expected_squares(document, table)
    for variable in table.test_variables:
        document.derivation(variable)
    document.notes(list(dict.fromkeys([*table.notes, *(note for v in table.test_variables for note in v.notes)])))


def hasse(document: Document, diagram: HasseDiagram) -> None:
    document.heading("Hasse diagram", 1)
    document.picture(diagram, HASSE_CAPTION)
    rows = [
        [
            node.term,
            "random" if node.random else "fixed",
            document.math(node.levels),
            document.math(node.df),
            ", ".join(diagram.nodes[a].term for a, b in diagram.edges if b == place),
        ]
        for place, node in enumerate(diagram.nodes)
    ]
    document.table(["Term", "Kind", "Levels", "df", "Under"], rows, (0, 1, 4))
    document.notes(diagram.notes)


HASSE_CAPTION = (
    "Each term lies under those that it contains, with its levels and df. Random terms have round, shaded boxes."
)
