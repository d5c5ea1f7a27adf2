"""A study of one fixed row of a design whose F is exact, compiled from the formula of its power."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy as sp

from symanova._analysis.design.arranged import ArrangedPlan
from symanova._analysis.design.plan import Plan
from symanova._analysis.power.allocation import Allocation, Plans
from symanova._analysis.power.exact import KnownF
from symanova._analysis.power.sizing import (
    REPLICATES,
    Growth,
    Sizes,
    Sizing,
    described_sizes,
    number_of_classes,
    size_name,
    units_in,
)
from symanova._analysis.power.studies import Planner, Printed, Study, Trial
from symanova._derivation.algebra.spaces import Floats
from symanova._derivation.algebra.statements import Form, Statement
from symanova._derivation.hypotheses.hypothesis import ExplicitNull
from symanova._derivation.hypotheses.terms import TermNull
from symanova._derivation.planning.components import component, plain_symbols
from symanova._derivation.planning.power import LEVEL, ExactF, PowerFormula, best_sizes
from symanova._derivation.squares.claims import NAMES_OF_RESIDUAL, ComponentReader
from symanova._derivation.squares.ems import RESIDUAL, Expectations
from symanova._design.formula import Term
from symanova._errors import SymanovaError
from symanova._evaluation.compiler import Compiled
from symanova._notes import USERS_CHOICE, Advice
from symanova._request.request import Request
from symanova._text import listed

_OF_OBSERVATIONS = (*NAMES_OF_RESIDUAL, "observation", "observations")
"""What the option `cost` may call a single observation, in any case."""


def formula_study(
    sizing: Sizing, term: Term, request: Request, effect_size: Callable[[TermNull], float | None], sd: float | None
) -> "FormulaStudy | None":
    """None if the row has no exact F. `sd` is the residual's, if a table of means gives it."""
    plan = sizing.in_symbols
    assert plan is not None
    table = plan.factor_expectations(request.type)
    null = next(null for null in table.hypotheses if null.factors == term)
    efficiency = _least_efficiency(plan, null) if null.df != 0 else None
    formula = None if efficiency is None else PowerFormula.of(table, term, efficiency * number_of_classes(plan, None))
    if formula is None:
        return None
    variances = _true_variances(sizing, table, request.true or {}, sd, needed=formula.denominator)
    # Where a true residual variance takes the place of the table's, the means stay as they are.
    f = float(effect_size(null) or 0) * (1 if sd is None else sd / np.sqrt(variances[formula.residual]))
    return FormulaStudy(sizing, plan, table, formula, {**variances, formula.effect_size: f, LEVEL: request.alpha})


def _least_efficiency(plan: Plan, null: TermNull) -> sp.Expr | None:
    """Of the contrasts that the row tests. None if that depends on the sizes."""
    if not isinstance(plan, ArrangedPlan):
        return sp.S.One
    below_one = plan.design.efficiencies(null.factors, null.question.given) - {0, 1}
    return None if len(below_one) > 1 else next(iter(below_one), sp.S.One)


def _true_variances(
    sizing: Sizing, table: Expectations, given: Mapping[str, float], sd: float | None, needed: sp.Expr
) -> dict[sp.Expr, float]:
    """Only those in the row's expectation must be given. A term of single observations is 0 unless it is."""
    structure = table.structure
    plan = sizing.in_symbols
    assert plan is not None
    variances = {component(structure, RESIDUAL): 1.0 if sd is None else sd**2}
    if sizing.given.get(REPLICATES) == 1:
        cells = number_of_classes(plan, None) / plan.common_count
        single = [term for term in structure.random if sp.cancel(number_of_classes(plan, term) - cells) == 0]
        variances |= {component(structure, term): 0.0 for term in single}
    variances |= {component(structure, ComponentReader(table).find(name)): value for name, value in given.items()}
    lacking = [term for term in structure.random if needed.has(component(structure, term))]
    lacking = [term for term in lacking if component(structure, term) not in variances]
    if lacking or min(variances.values()) < 0 or variances[component(structure, RESIDUAL)] == 0:
        names = listed(map(structure.name, lacking or structure.random)) or "Residual"
        raise SymanovaError(
            f"Give in 'true' a variance, 0 or more, for {names}. That of the residual must be positive, and is 1 "
            "unless it is given.",
            advice=[Advice(give={"true": USERS_CHOICE})],
        )
    return variances


@dataclass(frozen=True)
class FormulaStudy:
    sizing: Sizing
    plan: Plan
    """In symbols."""
    table: Expectations
    formula: PowerFormula
    constants: Mapping[sp.Expr, float]
    """The true variances, Cohen's f and the level."""

    largest = 10**7
    """Where the search gives up. Every size costs the same to try."""

    def _values(self, sizes: Mapping[str, object]) -> dict[sp.Expr, object]:
        """Of the symbols for the sizes: those given, unless they are among these."""
        values = {self.sizing.size_in(self.plan, name): size for name, size in {**self.sizing.given, **sizes}.items()}
        return {symbol: value for symbol, value in values.items() if symbol.is_Symbol}

    def _evaluated(self, formula: sp.Expr, sizes: Mapping[str, object]) -> Floats:
        """The sizes may be arrays."""
        plain = plain_symbols(self.table.structure)
        numbers = {
            plain.get(symbol, symbol): value for symbol, value in {**self.constants, **self._values(sizes)}.items()
        }
        compiled = Compiled(formula.xreplace(plain), list(numbers))
        return np.asarray(compiled(*(np.asarray(value, dtype=float) for value in numbers.values())))

    def _printed(self, best: list[Statement]) -> Printed:
        derivation = self.formula.derivation(self.table, self.plan.abbreviations, best)
        return Printed(derivation, self.plan.notation, self.plan.common_count)

    @cached_property
    def _plain_printed(self) -> Printed:
        return self._printed([])

    def study(self, sizes: Sizes) -> Study:
        formula = self.formula
        parts = (formula.df, formula.df_error, formula.noncentrality)
        df, df_error, noncentrality = (float(self._evaluated(part, sizes)) for part in parts)
        if min(df, df_error) < 1:
            raise SymanovaError(f"At these sizes no df are left to test {formula.term}. Take a larger study.")
        null = ExplicitNull(formula.term, (), df=round(df), text="", form=Form())
        trial = Trial(formula.term, "classical", KnownF(ExactF(round(df), round(df_error), noncentrality)), null)
        units = units_in(self.plan, {symbol: sp.S(value) for symbol, value in self._values(sizes).items()})
        return Study([trial], units[-1].total, described_sizes(sizes), units, printed=self._plain_printed)

    # Costs

    def _costed_units(self, costs: Mapping[str, float]) -> dict[str, sp.Expr]:
        """The number of each, by the name that the user gave it."""
        structure = self.plan.structure
        terms = {name: None if name.casefold() in _OF_OBSERVATIONS else structure.find(name) for name in costs}
        if min(costs.values()) < 0 or len(set(terms.values())) < len(terms):
            raise SymanovaError(
                "In 'cost', name each unit once, with a cost of 0 or more. Residual is one observation."
            )
        return {name: number_of_classes(self.plan, term) for name, term in terms.items()}

    def allocated(self, request: Request) -> Planner | None:
        """A planner of the one study that is best for its cost, unless none meets the target or the budget."""
        costs = request.cost or {}
        counts = self._costed_units(costs)
        total = sp.Add(*(sp.Float(costs[name]) * count for name, count in counts.items() if costs[name]))
        chosen = self.sizing.open
        symbols = [self.sizing.size_in(self.plan, growth.name) for growth in chosen]
        _check_choice(chosen, [growth for growth, symbol in zip(chosen, symbols, strict=True) if not total.has(symbol)])

        def sizes_of(plans: Plans | tuple[int, ...]) -> dict[str, int]:
            return {growth.name: growth.step * times for growth, times in zip(chosen, plans, strict=True)}

        allocation = Allocation(
            power=lambda plans: self._evaluated(self.formula.power, sizes_of(plans)),
            cost=lambda plans: self._evaluated(total, sizes_of(plans)),
            least=[growth.least for growth in chosen],
        )
        best = allocation.cheapest(request.target) if request.target else allocation.within(request.budget or 0.0)
        if best is None:
            return None
        study = replace(
            self.study(sizes_of(best)),
            cost=float(self._evaluated(total, sizes_of(best))),
            printed=self._printed(best_sizes(self.formula, counts, symbols) if len(chosen) > 1 else []),
        )
        return Planner(build=lambda size: study, size=1, least=1, is_open=True, is_chosen=True)


def _check_choice(chosen: list[Growth], free_of_cost: list[Growth]) -> None:
    if not chosen:
        raise SymanovaError(
            "Every size is given, so the costs have nothing to choose. Leave out those that are to be chosen, or give "
            "them symbols.",
            advice=[Advice(give={"levels": USERS_CHOICE, "replicates": "n"})],
        )
    if free_of_cost:
        raise SymanovaError(
            f"Nothing in 'cost' rises with {size_name(free_of_cost[0].name)}, so there is no best number. Give it one, "
            "or give its unit a cost. Residual is one observation.",
            advice=[Advice(give={"cost": USERS_CHOICE})],
        )
