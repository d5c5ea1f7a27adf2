"""The expected mean squares of a design, with what follows from them."""

from dataclasses import dataclass, field

from symanova._analysis.design.plan import Plan
from symanova._derivation.algebra.statements import Derivation
from symanova._derivation.planning.estimators import ComponentEstimator, estimators
from symanova._derivation.planning.generalizability import Generalizability, generalizability
from symanova._derivation.squares.ems import Expectations, ExpectedMeanSquares, published_table
from symanova._display import inner
from symanova._errors import SymanovaError
from symanova._notes import USERS_CHOICE, Advice


@dataclass(frozen=True)
class DesignSquares(ExpectedMeanSquares):
    """A row for each term. `table["A"].expression` is its expected mean square."""

    estimators: tuple[ComponentEstimator, ...] = ()
    generalizability: Generalizability | None = None
    _derivations: tuple[Derivation, ...] = field(default=(), repr=False, compare=False)
    """What is printed of those two."""


def derivations_of(table: ExpectedMeanSquares) -> tuple[Derivation, ...]:
    return table._derivations if isinstance(table, DesignSquares) else ()  # noqa: SLF001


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
    return DesignSquares(
        rows=published_table(table).rows,
        residual_df=table.residual_df,
        notes=(*table.notes, *(note for derivation in derivations for note in derivation.notes)),
        _inner=table,
        test_variables=test_variables,
        estimators=of_components,
        generalizability=coefficients,
        _derivations=tuple(derivations),
    )


def _generalizability(plan: Plan, measured: str) -> Generalizability:
    balance = plan.as_balanced()
    if balance is None or plan.whole is not None:
        raise SymanovaError(
            "Generalizability coefficients are for a balanced study of factors, with every cell filled. Describe the "
            "study that you plan by its levels alone.",
            advice=[Advice(give={"levels": USERS_CHOICE}, leave_out=("counts", "layout"))],
        )
    return generalizability(plan.expected(2), *balance, plan.structure.find(measured), restricted=plan.restricted)
