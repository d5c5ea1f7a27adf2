"""The advice about hypotheses and their matrices leads to an answer."""

from following import Case, assert_all_followed, with_limit

import symanova as sa
from symanova._notes import Kind

FILES = ["_derivation/algebra/*.py", "_derivation/matrices/*.py", "_derivation/hypotheses/*.py"]
FILLED = [[1, 2, 3], [2, 1, 2], [3, 1, 1]]
ONE_EMPTY = [[1, 2, 0], [2, 1, 2], [3, 1, 2]]
MERGED = [[1, 2], [2, 3]]
THREE_BY_THREE = {"A": 3, "B": 3}


def data_with(counts):
    cells = [(a, b) for a, row in enumerate(counts) for b, count in enumerate(row) for _ in range(count)]
    return {
        "A": [f"a{a}" for a, _ in cells],
        "B": [f"b{b}" for _, b in cells],
        "y": [k * k % 7 for k in range(len(cells))],
    }


def of_design(ask):
    """A command that makes a design and asks something of it."""

    def command(formula, levels=None, counts=None, replicates=None, **options):
        return ask(sa.Design(formula, levels=levels, counts=counts, replicates=replicates), **options)

    return command


@of_design
def hypothesis(design, term="A", part="equations", **options):
    return getattr(design.hypothesis(term, **options), part)


def typed(says, text, *mended, counts=FILLED):
    options = {"formula": "A*B", "counts": counts, "term": text}
    return Case(says, hypothesis, options, by_hand=tuple({"term": term} for term in mended))


SIZES = [
    Case(
        "crossed effects in an unbalanced design",
        with_limit(sa.anova, COLUMNS=2),
        {"formula": "y ~ A + B", "data": data_with(ONE_EMPTY)},
        by_hand=({"data": data_with(MERGED)},),
    ),
    Case(
        "crossed effects in an unbalanced design",
        with_limit(hypothesis, COLUMNS=4),
        {"formula": "(A + B + C)^2", "counts": [MERGED, [[1, 1], [2, 0]]]},
        by_hand=({"formula": "A + B + C"},),
    ),
    Case(
        "cells for Type III with some empty",
        with_limit(hypothesis, THIRD_TYPE_CELLS=7),
        {"formula": "A*B*C", "counts": [ONE_EMPTY, FILLED], "type": 3},
        by_hand=({"counts": [MERGED, [[1, 1], [2, 0]]]},),
    ),
    Case("cells for an exact matrix", with_limit(hypothesis, EXACT_CELLS=4), {"formula": "A*B", "counts": FILLED}),
    Case(
        "cells for an exact matrix",
        with_limit(sa.anova, EXACT_CELLS=4),
        {"formula": "y ~ A*B", "data": data_with(ONE_EMPTY), "type": 4},
        by_hand=({"data": data_with([[2, 2], [2, 0]])},),
    ),
    Case(
        "cells for an exact matrix",
        with_limit(of_design(sa.Design.estimable_functions), EXACT_CELLS=4),
        {"formula": "A*B", "counts": FILLED},
        by_hand=({"counts": MERGED}, {"formula": "A", "counts": [6, 5, 5]}),
    ),
    Case(
        "cells for symbolic counts",
        with_limit(hypothesis, SYMBOLIC_CELLS=4),
        {"formula": "A*B", "levels": THREE_BY_THREE},
        chosen={"counts": FILLED},
    ),
    Case(
        "Give numeric weights",
        with_limit(hypothesis, SYMBOLIC_CELLS=4),
        {"formula": "A*B", "counts": FILLED, "weights": "proportions"},
        chosen={"weights": FILLED},
    ),
    Case(
        "effects to eliminate with symbolic counts",
        with_limit(hypothesis, SYMBOLIC_UNKNOWNS=1),
        {"formula": "A*B*C", "term": "A:B", "levels": {"A": 2, "B": 3, "C": 3}},
        chosen={"counts": [FILLED, FILLED]},
    ),
    Case(
        "when it is written out",
        with_limit(hypothesis, SYMBOLIC_SIZE=10),
        {"formula": "A*B", "levels": THREE_BY_THREE, "part": "matrix"},
        chosen={"counts": FILLED},
        by_hand=({"part": "equations"},),
    ),
    Case(
        "when it is written out",
        with_limit(hypothesis, SYMBOLIC_SIZE=10),
        {"formula": "A*B", "counts": FILLED, "weights": "w", "part": "matrix"},
        chosen={"weights": FILLED},
        by_hand=({"part": "equations"},),
    ),
    Case(
        "cells to average over",
        with_limit(hypothesis, CELLS=8),
        {"formula": "A + B", "counts": ONE_EMPTY, "term": "mean(A=1) = mean(A=2)"},
        by_hand=({"formula": "A", "counts": [3, 5, 6]},),
    ),
    Case(
        "Too many effects",
        with_limit(hypothesis, COLUMNS=5),
        {"formula": "A + B", "counts": ONE_EMPTY, "term": "mean(A=1) = mean(A=2)"},
        by_hand=({"counts": [[3, 0], [3, 2]]},),
    ),
    Case(
        "terms to compare",
        with_limit(of_design(sa.Design.compare_types), GENERAL_TERMS=2),
        {"formula": "A*B", "counts": FILLED},
        by_hand=({"formula": "A + B"},),
    ),
]

MATRICES = [
    Case(
        "The levels are open",
        hypothesis,
        {"formula": "A*B", "levels": {"A": 3}, "replicates": 2, "part": "matrix"},
        chosen={"levels": THREE_BY_THREE, "counts": FILLED},
    ),
    Case(
        "has no matrix on the cell means",
        lambda part: getattr(sa.Design("A*x", covariates="x").hypothesis("A"), part),
        {"part": "matrix"},
        by_hand=({"part": "equations"},),
    ),
]

STATED = [
    Case(
        "so write <= or >=",
        lambda claim: sa.Design("A", random="A").test_variable(claim),
        {"claim": "var(A) < 1"},
        by_hand=({"claim": "var(A) <= 1"}, {"claim": "var(A) >= 1"}),
    ),
    typed("so write =", "mean(A=1) < mean(A=2)", "mean(A=1) = mean(A=2)"),
    typed("must be an equation", "mean(A=1) <= mean(A=2)", "mean(A=1) = mean(A=2)"),
    typed("expected an operator", "2 mean(A=1) = 1", "2*mean(A=1) = 1"),
    typed("a power must be", "mean(A=1) = 2^9", "mean(A=1) = 2^8"),
    typed("Multiply out ratios", "mean(A=1)/mean(A=2) = 2", "mean(A=1) = 2*mean(A=2)"),
    typed("Did you mean 'A'", "mean(a=1) = 0", "mean(A=1) = 0"),
    typed("The levels are '1', '2' and '3'", "mean(A=4) = 0", "mean(A=3) = 0"),
    typed("expected a further factor", "mean(A=1, A=2) = 0", "mean(A=1, B=2) = 0"),
    typed("all of one length", [[1, -1], [1]], [[1, -1, 0, 0], [1, 0, -1, 0]], counts=MERGED),
    typed("It needs one for each of the 4 filled cells", [[1, -1]], [[1, -1, 0, 0]], counts=MERGED),
    typed("whose cells are filled", "mean(A=1) = mean(A=2)", "mean(A=2) = mean(A=3)", counts=ONE_EMPTY),
    typed("Check its constants", "mean(A=1) = 1; 2*mean(A=1) = 3", "mean(A=1) = 1; 2*mean(A=1) = 2"),
    Case(
        "add the interaction to the formula",
        hypothesis,
        {"formula": "A + B", "counts": MERGED, "term": [[1, -1, -1, 1]]},
        by_hand=({"formula": "A*B"}, {"term": [[1, 1, -1, -1]]}),
    ),
]


def test_the_advice_leads_to_an_answer(tmp_path):
    assert_all_followed([*SIZES, *MATRICES, *STATED], FILES, tmp_path)


def test_a_term_with_no_df_left_has_a_note_of_the_kind_confounded():
    half_fraction = dict.fromkeys(map(tuple, ["111", "122", "212", "221"]), 1)
    (note,) = sa.Design("A + B*C", counts=half_fraction).hypothesis("A").notes
    assert (note, note.kind, note.about) == ("A is confounded with B:C.", Kind.CONFOUNDED, ("A",))


def test_a_term_with_some_df_left_has_a_note_of_another_kind():
    (note,) = sa.Design("A + B", counts=[[1, 1, 0, 0], [0, 0, 1, 1], [0, 0, 1, 1]]).hypothesis("A").notes
    assert (note, note.kind) == ("1 of the 2 df of A is confounded with B.", Kind.DESIGN)
