"""The analysis of covariance in symbols, against dense least squares and against anova."""

import numpy as np
import pytest
import sympy as sp
from dense_plans import covariance, fit_of, full_grid, indicators, projector, value

import symanova as sa
from symanova._derivation.algebra.symbols import ordinary


def with_data(rows, seed=0):
    x, z, noise = np.random.default_rng(seed).normal(size=(3, len(rows)))
    return rows.assign(x=x + rows.A, z=z, y=noise + x)


UNEQUAL = with_data(full_grid(4, A=3, B=2).drop([0, 5, 6, 20]))
BALANCED = with_data(full_grid(2, A=3, B=4, C=2))


@pytest.mark.parametrize("type", [1, 2, 3])
@pytest.mark.parametrize("formula", ["A + x", "x + A*B", "A*B + x"])
def test_an_adjusted_sum_of_squares_with_one_slope_is_that_of_the_table(formula, type):
    design = sa.Design(f"y ~ {formula}", covariates="x")
    table = sa.anova(f"y ~ {formula}", UNEQUAL, covariates="x", type=type)
    derived = design.derive(type=type, show="steps")
    for hypothesis in derived:
        square = hypothesis.sum_of_squares()
        if square.expression.has(sp.Symbol("U_xx")):
            assert design.evaluate(square, UNEQUAL) == pytest.approx(table[hypothesis.term].ss)
    assert "φ̂ = " in str(derived)
    assert derived.latex()


def in_matrices(expression, **matrices):
    """The value of a formula in named matrices."""
    kind = type(expression).__name__
    if kind == "MatrixSymbol" or expression.is_Symbol:
        return matrices[expression.name]
    if expression.is_Number:
        return np.array([[float(expression)]])
    parts = [in_matrices(part, **matrices) for part in expression.args if not (kind == "Inverse" and part == -1)]
    if kind in ("Plus", "Add", "MatAdd"):
        return sum(parts)
    if kind in ("Transpose", "Inverse"):
        return parts[0].T if kind == "Transpose" else np.linalg.pinv(parts[0])
    return np.linalg.multi_dot([*parts, np.eye(parts[-1].shape[1])])


def sums(letter, matrix, columns, y):
    return {
        f"{letter}_xx": columns.T @ matrix @ columns,
        f"{letter}_xy": columns.T @ matrix @ y,
        f"{letter}_yy": y.T @ matrix @ y,
    }


def test_several_covariates_and_separate_slopes_have_the_same_formulas_in_matrices():
    rows = UNEQUAL
    y, x, z = (rows[[name]].to_numpy() for name in "yxz")
    left = np.eye(len(rows)) - fit_of(rows, ["A"])
    between = fit_of(rows, ["A"]) - fit_of(rows, [])
    within_a = indicators(rows, "A") * x

    def check(formula, term, type, **matrices):
        covariates = [name for name in "xz" if name in formula]
        printed = sa.Design(formula, covariates=covariates).hypothesis(term, type=type).sum_of_squares().expression
        at = dict.fromkeys(covariates, 0) if type == 3 else None
        wanted = sa.anova(f"y ~ {formula}", rows, covariates=covariates, type=type, at=at)[term].ss
        assert in_matrices(printed, **matrices).item() == pytest.approx(wanted)

    both = np.hstack([x, z])
    check("A + x + z", "A", 2, **sums("U", left, both, y), **sums("T", between, both, y))
    check("A + x + z", "z", 2, **sums("U", left, both, y), **sums("G", left, x, y))
    check("A*x", "A", 3, **sums("U", left, within_a, y), **sums("T", between, within_a, y))
    check("A*x + z", "x", 3, **sums("U", left, np.hstack([within_a, z]), y), L=np.array([[1, 1, 1, 0]]))


@pytest.mark.parametrize("formula, term, type", [("A*x", "A:x", 2), ("A*x", "x", 3), ("A/x", "A:x", 1)])
def test_a_line_for_each_group_has_sums_over_the_groups(formula, term, type):
    printed = (
        sa.Design(formula, covariates="x", levels={"A": 3}).hypothesis(term, type=type).sum_of_squares().expression
    )
    values = {}
    for level, group in UNEQUAL.groupby("A"):
        (xx, xy), _ = np.cov(group.x, group.y) * (len(group) - 1)
        values |= {sp.IndexedBase(sp.Symbol("U_xx"))[level]: xx, sp.IndexedBase(sp.Symbol("U_xy"))[level]: xy}
    wanted = sa.anova(f"y ~ {formula}", UNEQUAL, covariates="x", type=type)[term].ss
    assert float(printed.doit().xreplace(values)) == pytest.approx(wanted)


SPLIT_PLOT = "A*B + x + (1|C) + (1|A:C)"
LINES = {"A": [], "B": [], "A:B": ["A", "B"], "C": [], "A:C": ["A", "C"]}
TRUE = {"C": 0.4, "A:C": 1.4, "Residual": 1.5}
SIZES = {"a": 3, "b": 4, "c": 2, "n": 2}


def with_squares_of_x(formula, rows):
    """The formula with the covariate's sum of squares for each row of the split plot."""
    x = rows.x.to_numpy()
    matrices = {term: fit_of(rows, [term]) - fit_of(rows, margins) for term, margins in LINES.items()}
    matrices["Residual"] = np.eye(len(rows)) - fit_of(rows, LINES)
    squares = [atom for atom in formula.atoms(sp.Indexed) if atom.base.name == "X"]
    return formula.xreplace({atom: x @ matrices[atom.indices[0].name] @ x for atom in squares})


@pytest.mark.parametrize("type", [1, 2, 3])
def test_adjusted_expected_mean_squares_are_the_traces_of_their_projectors(type):
    rows = BALANCED
    columns = {term: indicators(rows, term) for term in ("", *LINES)} | {"x": rows[["x"]].to_numpy()}
    table = sa.Design(SPLIT_PLOT, covariates="x").ems(type=type)
    order = [row.term for row in table.rows]
    for row in table.rows:
        containing = [term for term in order if set(row.factors) <= set(term.split(":"))]
        if type == 3 and row.term != "x":
            own = fit_of(rows, [row.term]) - fit_of(rows, LINES[row.term])
            tested = projector(*columns.values()) - projector(fit_of(rows, LINES) - own, columns["x"])
        else:
            given = order[: order.index(row.term)] if type == 1 else [term for term in order if term not in containing]
            narrow = [columns[term] for term in ("", *given)]
            tested = projector(*narrow, columns[row.term]) - projector(*narrow)
        assert value(row.df, **SIZES) == pytest.approx(np.trace(tested))
        for term in ("C", "A:C"):
            found = with_squares_of_x(sp.S(row.variances.get(tuple(term.split(":")), 0)), rows)
            wanted = np.trace(columns[term].T @ tested @ columns[term]) / np.trace(tested)
            assert value(found, **SIZES) == pytest.approx(wanted, abs=1e-9)
    assert value(table.residual_df, **SIZES) == pytest.approx(len(rows) - np.trace(projector(*columns.values())))
    assert str(table) and table.latex() and table.to_dict()


def test_the_variances_of_a_slope_and_of_an_adjusted_difference_are_those_of_generalized_least_squares():
    rows = BALANCED
    model = np.hstack([indicators(rows, "A:B"), rows[["x"]]])
    precision = np.linalg.inv(covariance(rows, TRUE))
    inverse = np.linalg.inv(model.T @ precision @ model)
    design = sa.Design(SPLIT_PLOT, covariates="x")
    slope = design.hypothesis("x", type=3).variance
    assert value(with_squares_of_x(slope, rows), TRUE, **SIZES) == pytest.approx(inverse[-1, -1])

    contrast = np.append(np.repeat([1, -1, 0], 4) / 4, 0)
    difference = design.hypothesis("mean(A=1) = mean(A=2)").variance
    gap = rows.x[rows.A == 1].mean() - rows.x[rows.A == 2].mean()
    assert value(with_squares_of_x(difference, rows), TRUE, d_x=gap, **SIZES) == pytest.approx(
        contrast @ inverse @ contrast
    )

    (worked,) = design.derive(term="A", show="steps").derivations
    assert "The error of this term is A:C" in " ".join(str(worked).split())
    pooled = ordinary(next(step for step in worked.steps if "REML pools" in step.caption).statements[0].sides[1])
    matrices = {term: fit_of(rows, [term]) - fit_of(rows, LINES[term]) for term in ("C", "A:C")}
    matrices["Residual"] = np.eye(len(rows)) - fit_of(rows, LINES)
    products = {
        atom: rows.x @ matrices[atom.indices[0].name] @ rows.y
        for atom in pooled.atoms(sp.Indexed)
        if atom.base.name == "XY"
    }
    wanted = (inverse @ model.T @ precision @ rows.y)[-1]
    assert value(with_squares_of_x(pooled.xreplace(products), rows), TRUE, **SIZES) == pytest.approx(wanted)


def test_a_latin_square_takes_a_covariate():
    rows = with_data(full_grid(1, row=4, col=4).assign(A=lambda cells: (cells.row + cells.col) % 4 + 1))
    design = sa.Design("y ~ row + col + A + x", covariates="x", layout="latin(row, col, A)")
    wanted = sa.anova("y ~ row + col + A + x", rows, covariates="x")
    assert design.evaluate(design.hypothesis("A").sum_of_squares(), rows) == pytest.approx(wanted["A"].ss)
    assert value(design.ems().residual_df, t=4) == wanted.residual.df


def test_random_slopes_have_a_table_of_their_own():
    rows = full_grid(4, A=2, s=3).assign(x=np.tile([-3.0, -1, 0, 4], 6))
    x = rows[["x"]].to_numpy()
    subjects = indicators(rows, "A:s")
    same = subjects @ subjects.T
    v = same * (0.8 + 0.3 * x @ x.T + 0.2 * (x + x.T)) + 1.5 * np.eye(len(rows))
    true = {"A:s": 0.8, "A:s:x": 0.3, "Residual": 1.5}
    sizes = {"a": 2, "b": 3, "n": 4, "S": 26}
    design = sa.Design("A*x + (x|A:s)")

    means = [indicators(rows, term) for term in ("", "A", "A:s")]
    fits = [projector(columns) for columns in means], [projector(columns * x) for columns in means]
    tested = {"A": fits[0][1] - fits[0][0], "s(A)": fits[0][2] - fits[0][1], "x": fits[1][0]}
    tested |= {"A:x": fits[1][1] - fits[1][0], "A:x:s": fits[1][2] - fits[1][1]}
    table = design.ems()
    for row in table.rows:
        expected = row.expression.replace(lambda part: type(part).__name__ == "Q", lambda part: sp.S.Zero)
        assert value(expected, true, **sizes) == pytest.approx(
            np.trace(tested[row.term] @ v) / np.trace(tested[row.term])
        )
    assert table.denominator("A:x") == {"A:x:s": 1}
    assert value(table.residual_df, **sizes) == 12

    model = np.hstack([means[1], means[1] * x])
    inverse = np.linalg.inv(model.T @ np.linalg.solve(v, model))
    for typed, contrast in (("x", [0, 0, 0.5, 0.5]), ("mean(A=1) = mean(A=2)", [1, -1, 0, 0])):
        assert value(design.hypothesis(typed).variance, true, **sizes) == pytest.approx(contrast @ inverse @ contrast)

    derived = design.derive(show="steps")
    assert "does not vary between the classes of s(A)" in derived["A:x:s"].text
    printed = ordinary(derived.derivations[0].steps[-1].statements[0].sides[1])
    within_a_subject = printed.replace(sp.KroneckerDelta, lambda *indices: 1)
    (between_effects,) = (atom for atom in printed.atoms(sp.Indexed) if atom.base.name == "sigma")
    assert value(within_a_subject.xreplace({between_effects: 0.2}), true, **{"x": -3, "x'": 4}) == pytest.approx(
        v[0, 3]
    )


@pytest.mark.parametrize(
    "formula, options",
    [
        ("A*x", {"covariates": "x", "counts": [1, 3, 3]}),
        ("x + z + (x + z|s)", {"replicates": 2}),
        ("x + (x|s)", {"replicates": 1}),
        ("A + x", {"covariates": "x", "counts": [1, 1]}),
    ],
)
def test_slopes_that_the_observations_cannot_fit_get_no_table(formula, options):
    with pytest.raises(sa.SymanovaError, match="Add replicates"):
        sa.Design(formula, **options).ems()
