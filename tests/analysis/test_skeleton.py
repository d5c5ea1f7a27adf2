"""`ems`, `derive` and `hasse` give the strata with no data."""

import json

import pytest
import sympy as sp
from field_plans import NAMED, grid, resolvable, with_response

import symanova as sa

a, b, r, n = sp.symbols("a b r n")


def outline(strata, values=()):
    def number(value):
        return pytest.approx(float(sp.S(value).subs(values)))

    return [
        (
            stratum.term,
            number(stratum.df),
            [(set(row.factors), number(row.df), number(row.efficiency)) for row in stratum.rows],
            stratum.residual and number(stratum.residual.df),
            {frozenset(term): number(value) for term, value in stratum.variances.items()},
        )
        for stratum in strata
    ]


def test_a_split_plot_has_the_skeleton_of_the_textbooks():
    design = sa.Design("A*B + Error(block/A)", levels={"block": "r"}, replicates=1)
    blocks, plots, subplots = design.ems().strata
    assert (blocks.rows, blocks.residual.df) == ((), r - 1)
    assert [(row.term, row.df) for row in plots.rows] == [("A", a - 1)]
    assert plots.residual.df == (a - 1) * (r - 1)
    assert [row.term for row in subplots.rows] == ["B", "A:B"]
    assert subplots.residual.df == a * (b - 1) * (r - 1)
    assert blocks.variances == {("block",): a * b, ("A", "block"): b}
    assert (plots.variances, subplots.variances) == ({("A", "block"): b}, {})
    assert design.ems().denominator("A") == {"A:block": 1}


@pytest.mark.parametrize(
    "formula",
    [
        "A*B + Error(block/A)",
        "A*B + Error(block/(A + B))",
        "A*B + Error(block)",
        "A + B + Error(block/A/B)",
        "block + A*B + Error(block:A)",
        "block + A*B + Error(block/A)",
        "A*B + Error(A:block + B:block)",
        "A:B + Error(block/A)",
    ],
)
def test_the_skeleton_in_symbols_is_that_of_the_data(formula):
    design = sa.Design(formula, levels={"A": "a", "B": "b", "block": "r"}, replicates="n")
    table = sa.anova(f"y ~ {formula}", with_response(grid(A=3, B=4, block=5, copy=2)), strata=True)
    assert outline(design.ems().strata, {a: 3, b: 4, r: 5, n: 2}) == outline(table.strata)


@pytest.mark.parametrize(
    "name", [name for name, trial in NAMED.items() if "x" not in trial.data and "0" not in trial.treatments]
)
def test_the_skeleton_of_a_field_plan_is_that_of_its_data(name):
    trial = NAMED[name]
    expected = outline(sa.anova(trial.formula, trial.data, strata=True).strata)
    design = sa.Design(trial.formula, counts=trial.data)
    assert outline(design.derive().strata) == outline(design.ems().strata) == expected


def test_random_terms_get_a_skeleton_only_when_it_is_asked_for(cli):
    formula = "A*B + (1|block/A)"
    assert sa.Design(formula).ems().strata is None
    for command in ("ems", "derive", "hasse"):
        status, printed, _ = cli(command, formula, "--strata", "--format", "json")
        assert status == 0
        assert [stratum["term"] for stratum in json.loads(printed)["strata"]] == ["block", "A:block", "Within"]


def test_subjects_are_put_in_their_groups_by_nesting():
    crossed = sa.Design("group*time + Error(id/time)").ems()
    assert any("as in id(group)" in note for note in crossed.notes)
    subjects, *_ = sa.Design("group*time + Error(id(group)/time)").ems().strata
    assert [row.term for row in subjects.rows] == ["group"]


def edges_of(diagram):
    return {(diagram.nodes[upper].term, diagram.nodes[lower].term) for upper, lower in diagram.edges}


def test_the_hasse_diagram_puts_plots_under_the_treatment_that_they_carry():
    trial = NAMED["Latin square, split plots"]
    diagram = sa.Design(trial.with_random_terms, counts=trial.data).hasse()
    assert {upper for upper, lower in edges_of(diagram) if lower == "row:col"} == {"A", "row", "col"}
    assert {node.term: node.strata for node in diagram.nodes if node.strata} == {
        "A": ("row:col",),
        "B": ("Within",),
        "A:B": ("Within",),
    }
    assert all("in row:col" in text for text in (str(diagram), diagram.dot(), diagram.tikz()))


def test_the_hasse_diagram_puts_a_confounded_interaction_in_blocks_with_no_edge():
    trial = NAMED["confounded"]
    diagram = sa.Design(trial.formula, counts=trial.data).hasse()
    nodes = {node.term: node for node in diagram.nodes}
    assert nodes["A:B:C"].strata == ("block(rep)",)
    assert ("A:B:C", "block(rep)") not in edges_of(diagram)
    assert "The df of block(rep) are those left after A:B:C, which lies in it." in diagram.notes
    assert (nodes["A:B:C"].df, nodes["rep"].df, nodes["block(rep)"].df) == (1, 2, 2)


def test_crossed_units_are_not_told_to_nest():
    (note,) = sa.Design("A + Error(row + col)").ems().notes
    assert note.endswith("give its rows as counts.")


def test_a_factor_called_error_stays_a_factor():
    for options in ({"levels": {"A": 3, "Error": 2}}, {"counts": grid(A=3, Error=2)}):
        assert sa.Design("A + Error(A)", **options).terms == ("A", "Error(A)")


def test_a_large_plan_gets_its_skeleton_from_ems():
    table = sa.Design("trt + Error(rep/block)", counts=resolvable(entries=100, size=5, replicates=3)).ems()
    assert [stratum.df for stratum in table.strata] == [2, 57, 240]
    assert table["block(rep)"].variances["rep", "block"] == pytest.approx(5 * 2 / 3)
    assert any("The rows before them" in note for note in table.notes)


def test_a_skeleton_that_cannot_be_made_is_left_out_unless_it_was_asked_for():
    design = sa.Design("A/B + Error(block)", levels={"A": 2, "B": [2, 3], "block": 3})
    assert any("The strata are not shown" in note for note in design.derive().notes)
    with pytest.raises(sa.SymanovaError, match="ragged"):
        design.derive(strata=True)
