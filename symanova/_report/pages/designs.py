"""Documents for what is derived from a design alone."""

from collections.abc import Iterable
from functools import singledispatch

import sympy as sp

from symanova._analysis.design.driver import Design, Hypotheses
from symanova._derivation.algebra.notation import Notation
from symanova._derivation.algebra.statements import Derivation, equal, step
from symanova._derivation.algebra.symbols import Mean, labelled
from symanova._derivation.hypotheses.agreement import TermAgreement, TypeComparison, types_named
from symanova._derivation.hypotheses.hypothesis import Null
from symanova._derivation.hypotheses.public import Hypothesis
from symanova._derivation.hypotheses.stated import Estimability
from symanova._derivation.hypotheses.terms import TermNull
from symanova._derivation.matrices.question import ROMAN
from symanova._derivation.squares.ems import MOST_SYNTHESIZED, ExpectedMeanSquares
from symanova._derivation.squares.reductions import reduction_symbol
from symanova._derivation.squares.spreads import quadratic_steps
from symanova._design.hasse import HasseDiagram
from symanova._display import inner
from symanova._report.document import Display, Document, Inline
from symanova._report.maths.tree import Leaf, row
from symanova._report.maths.typeset import Typesetter
from symanova._text import counted, listed


@singledispatch
def page(result: object, document: Document) -> None:
    raise TypeError(result)


def state(document: Document, hypothesis: Null, lead: str | None = None) -> None:
    document.say(hypothesis.text, lead=hypothesis.term if lead is None else lead)
    document.steps(hypothesis.steps())


def _indices(document: Document, notation: Notation) -> None:
    parts: list[Inline] = []
    for factor in notation.structure.factors:
        index, bound = document.math(notation.index(factor)), document.math(notation.bound(factor))
        parts += ["; " if parts else "Indices: ", index, " for ", bound, f" levels of {factor}"]
    if parts:
        document.say(*parts, ". A dot stands for a sum, or under a bar for an average.")


def legend(document: Document, hypotheses: Iterable[Null], *, effects: bool = False) -> None:
    """Say what the symbols are, for those hypotheses that come from terms."""
    own = [h for h in hypotheses if isinstance(h, TermNull) and h.df != 0 and not h.wordy]
    if not own:
        return
    notation, math = own[0].notation, document.math
    factors, layout = notation.structure.factors, own[0].layout
    if effects:
        random = [notation.structure.name(term) for term in notation.structure.random]
        document.say("The model for the cell means is")
        document.display([notation.model()])
        if random:
            document.say(
                f"The effects of {listed(random, most=64)} are random, with mean zero. A hypothesis about means is "
                f"about their expectations."
            )
    if effects or not all(h.in_labels for h in own):
        _indices(document, notation)
    if layout is not None and factors and any(h.in_labels for h in own):
        document.say(math(labelled("mu", *factors)), " is the true mean of a cell.")
    kinds = {h.question.weights.kind for h in own if h.symbolic or not (h.in_labels or h.question.free)}
    meanings = {"counts": ("n", "number of observations"), "proportions": ("pi", "share of the population")}
    meanings |= {"precision": ("w", "count over its variance"), "given": ("w", "weight")}
    for letter, meaning in (meanings[kind] for kind in sorted(kinds & meanings.keys())):
        document.say(math(notation.cell(letter)), f" is a cell's {meaning}.")


def _source(document: Document, h: Null) -> list[Inline]:
    df: list[Inline] = [document.math(h.df), " df."]
    if not isinstance(h, TermNull):
        return df
    question = h.question
    kind: list[Inline] = [f"Type {ROMAN[question.type]}, "] if question.type else []
    if question.by_counts:
        kind += [document.math(reduction_symbol(h.notation, question)), ", "]
    return [*kind, "on ", *df] if kind else df


def _derived(document: Document, h: Null) -> None:
    document.say(*_source(document, h), " ", h.text, lead=h.term)
    document.steps(h.steps())


@page.register
def _hypothesis(h: Hypothesis, document: Document) -> None:
    _derived(document, inner(h))
    document.notes(h.notes)


@page.register
def _hypotheses(found: Hypotheses, document: Document) -> None:
    document.heading(f"Hypotheses for {found.formula}", 1)
    legend(document, map(inner, found.rows), effects=True)
    if slopes := inner(found).slopes:
        document.steps(slopes.model())
        _indices(document, slopes.notation)
    for h in found.rows:
        _derived(document, inner(h))
    for extra in found.derivations:
        document.derivation(extra)
    is_open = inner(found).layout is None and len(inner(found).structure.factors) > 1
    assumed = ["The df, and forms without counts in them, take every cell to be filled."] * is_open
    document.notes([*found.notes, *assumed])
    if not slopes:
        document.picture(found, "The weight that each hypothesis puts on each cell.")


@page.register
def _design(found: Design, document: Document) -> None:
    document.heading(f"Design {found.formula}", 1)
    cells = "" if found.cells is None else f" It has {counted(len(found.cells), 'filled cell')}."
    document.say(f"The terms are {listed(found.terms, most=64) or 'the mean alone'}.{cells}")
    document.display([inner(found).notation.model()])
    document.notes(found.notes)


@page.register
def _derivation(found: Derivation, document: Document) -> None:
    document.derivation(found)
    document.notes(found.notes)


@page.register
def _estimability(found: Estimability, document: Document) -> None:
    document.say(found.text)


@page.register
def _type_comparison(found: TypeComparison, document: Document) -> None:
    document.heading("Why programs disagree", 1)
    document.say(
        "In each row, types with the same letter test the same hypothesis. A star marks one that depends on the counts."
    )

    def mark(row: TermAgreement, number: int) -> str:
        return "abcd"[next(i for i, group in enumerate(row.groups) if number in group)] + "*" * (
            number in row.depends_on_counts
        )

    marks = ([r.term, *(mark(r, t) for t in ROMAN)] for r in found.rows)
    document.table(["Term", *(f"Type {name}" for name in ROMAN.values())], marks, range(5))
    document.table(["Program", "Default"], found.defaults.items(), (0, 1))
    legend(document, [inner(h) for r in found.rows for h in r.hypotheses.values()])
    for agreement in found.rows:
        document.heading(agreement.term)
        document.say(agreement.reason)
        for group in agreement.groups:
            state(document, inner(agreement.hypotheses[group[0]]), types_named(group))
    document.notes(found.notes)
    document.picture(found, "The weight that each type puts on each cell.")


def combination(multiples: dict[str, sp.Expr] | None) -> sp.Expr | None:
    return None if multiples is None else sp.Add(*(c * labelled("MS", name) for name, c in multiples.items()))


def expected_squares(document: Document, table: ExpectedMeanSquares, *, worked: bool = False) -> None:
    exactly, lines = Typesetter(longest=10**15), []
    for found in inner(table).by_term.values():
        if found.df != 0:
            line = exactly(equal(Mean(labelled("MS", found.term)), found.expression))
            long = {c: sp.Float(f"{float(c):.5g}") for c in found.expression.atoms(sp.Rational) if c.q > 9}
            lines.append(row(line, Leaf("≈", "operator"), exactly(found.expression.xreplace(long))) if long else line)
    document.blocks.append(Display(tuple(lines)))
    document.steps([step("where", *inner(table).where)] if inner(table).where else [])
    if worked:
        document.steps(quadratic_steps(inner(table)))
    elif any(found.fixed for found in table.rows):
        document.say(document.math(sp.Symbol("Q")), " is a sum of squares of the fixed effects that it names.")


@page.register
def _ems(table: ExpectedMeanSquares, document: Document) -> None:
    document.heading("Expected mean squares", 1)
    rows: list[list[Inline]] = []
    for found in table.rows:
        long = bool(inner(table).values) and len(found.variances) > MOST_SYNTHESIZED
        multiples = None if long else inner(table).against(found.factors)
        against = None if multiples is None else combination({inner(table).name(t): c for t, c in multiples.items()})
        kind = "random" if found.factors in inner(table).structure.random else "fixed"
        rows.append(
            [
                found.term,
                kind,
                document.math(found.df),
                "a synthesis" * long if against is None else document.math(against),
            ]
        )
    rows.append(["Residual", "random", document.math(table.residual_df), ""])
    document.table(["Term", "Kind", "df", "Test against"], rows, range(4))
    expected_squares(document, table, worked=True)
    if inner(table).where or any(found.fixed for found in table.rows):
        _indices(document, inner(table).hypotheses[0].notation)
    for variable in table.test_variables:
        document.derivation(variable)
    document.notes(list(dict.fromkeys([*table.notes, *(note for v in table.test_variables for note in v.notes)])))


@page.register
def _hasse(diagram: HasseDiagram, document: Document) -> None:
    document.heading("Hasse diagram", 1)
    document.picture(diagram, HASSE_CAPTION)
    nodes, math = diagram.nodes, document.math
    under = [", ".join(nodes[a].term for a, b in diagram.edges if b == place) for place in range(len(nodes))]
    rows = [
        [n.term, "random" if n.random else "fixed", math(n.levels), math(n.df), under[i]] for i, n in enumerate(nodes)
    ]
    document.table(["Term", "Kind", "Levels", "df", "Under"], rows, (0, 1, 4))
    document.notes(diagram.notes)


HASSE_CAPTION = (
    "Each term lies under those that it contains, with its levels and df. Random terms have round, shaded boxes."
)
