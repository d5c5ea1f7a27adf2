"""The expected mean squares of a design, with what follows from them."""

from dataclasses import dataclass, field
from typing import NamedTuple

import sympy as sp

from symanova._analysis.design.covariates import adjusted_expectations
from symanova._analysis.design.plan import Plan
from symanova._derivation.algebra.notation import Notation
from symanova._derivation.algebra.statements import Derivation
from symanova._derivation.planning.estimators import ComponentEstimator, estimators
from symanova._derivation.planning.generalizability import Generalizability, generalizability
from symanova._derivation.squares.ems import Expectations, ExpectedMeanSquares, published_table
from symanova._display import inner
from symanova._errors import SymanovaError
from symanova._notes import USERS_CHOICE, Advice


class Workings(NamedTuple):
    """What the page needs beyond the fields."""

    derivations: tuple[Derivation, ...]
    notation: Notation
    replicates: sp.Expr | None


@dataclass(frozen=True)
class DesignSquares(ExpectedMeanSquares):
    """A row for each term. `table["A"].expression` is its expected mean square."""

    estimators: tuple[ComponentEstimator, ...] = ()
    generalizability: Generalizability | None = None
    _workings: Workings | None = field(default=None, repr=False, compare=False)


def workings_of(table: ExpectedMeanSquares) -> Workings | None:
    """None for the table of some data."""
    return table._workings if isinstance(table, DesignSquares) else None  # noqa: SLF001


def expectations_of(plan: Plan, type: int, unbalanced: bool = False) -> Expectations:
    """`unbalanced` gives each cell a symbolic count."""
    if plan.whole is None:
        return plan.factor_expectations(type, unbalanced)
    if unbalanced:
        plan.refuse_slopes("a symbol for each cell's count")
    return adjusted_expectations(plan, type)


def design_squares(
    plan: Plan, table: Expectations, test_variables: tuple[Derivation, ...], measured: str | None
) -> DesignSquares:
    """`measured` names the term whose scores are to have generalizability coefficients."""
    derivations = []
    of_components: tuple[ComponentEstimator, ...] = ()
    if len(table.components) > 1:
        of_components, derivation = estimators(table)
        derivations.append(derivation)
    coefficients = None if measured is None else _generalizability(plan, measured)
    if coefficients:
        derivations.append(inner(coefficients))
    notation = table.hypotheses[0].notation if table.hypotheses else plan.notation
    replicates = table.hypotheses[0].replicates if table.hypotheses else plan.common_count
    return DesignSquares(
        rows=published_table(table).rows,
        residual_df=table.residual_df,
        notes=(*table.notes, *(note for derivation in derivations for note in derivation.notes)),
        _inner=table,
        test_variables=test_variables,
        estimators=of_components,
        generalizability=coefficients,
        _workings=Workings(tuple(derivations), notation, replicates),
    )


def _generalizability(plan: Plan, measured: str) -> Generalizability:
    balance = plan.as_balanced()
    if balance is None or plan.whole is not None:
        raise SymanovaError(
            "Generalizability coefficients are for a balanced study of factors, with every cell filled. Describe the "
            "study that you plan by its levels alone.",
            advice=[Advice(give={"levels": USERS_CHOICE}, leave_out=("counts", "layout"))],
        )
    return generalizability(
        plan.factor_expectations(2), *balance, plan.structure.find(measured), restricted=plan.restricted
    )
