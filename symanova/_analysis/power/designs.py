"""A study of a design that is given by its levels, counts or layout, with Cohen's f or a table of means.

Each term has a planner of its own, in which only that term need have an effect. Where its F is exact and the design has
formulas, the power is compiled from those, so that any size can be tried at once. Otherwise the cells are listed as a
plan, and are studied as a user's own plan would be.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from symanova._analysis.design.plan import Plan
from symanova._analysis.power.components import study_of_layout
from symanova._analysis.power.effects import MeansTable, least_favourable, read_means
from symanova._analysis.power.formulas import FormulaStudy, formula_study
from symanova._analysis.power.sizing import OF_SUBJECTS, REPLICATES, Sizes, Sizing, described_sizes, size_name
from symanova._analysis.power.studies import Planner, Printed, Study, check_positive, scaled
from symanova._derivation.planning.power import noncentrality_in_numbers
from symanova._derivation.squares.claims import NAMES_OF_RESIDUAL
from symanova._design.formula import Formula, Term
from symanova._design.named.arrangements import Arrangement
from symanova._design.structure import contains, meet
from symanova._errors import SymanovaError
from symanova._notes import USERS_CHOICE, Advice, Kind, Note
from symanova._request.declarations import READING
from symanova._request.request import Request
from symanova._text import listed

_FOR_CELLS = ("variances", "variance_by", "weights", "sizes", "covariance", *OF_SUBJECTS)
"""The options that only a plan of cells can follow."""
_MOST_STEPS_OF_CELLS = 2_000
"""Where the search gives up, if it adds units to a plan of cells. Each size that it tries is listed and fitted."""


def is_study_of_design(request: Request) -> bool:
    return any(map(request.gave, ("effect_size", "layout", "cost", "budget")))


def design_planners(formula: Formula, request: Request, of_plan: Callable[[Request], Planner]) -> list[Planner]:
    """`of_plan` gives the planner for a request whose data are a plan of cells."""
    _check_options(formula, request)
    table = None if request.data is None else read_means(formula, request)
    study = _DesignStudy(request, table, Sizing(_with_levels_of(table, request)), of_plan)
    if table is None and not request.gave("effect_size"):
        return [study.of_components()]
    of_terms = [study.of_term(term) for term in study.terms]
    planners = [planner for planner in of_terms if isinstance(planner, Planner)]
    left_out = [note for note in of_terms if isinstance(note, Note)]
    if table and request.gave("hypothesis"):
        planners.append(study.of_cells(None))
    if not planners:
        raise SymanovaError(" ".join(left_out))
    return [replace(planner, notes=(*planner.notes, *left_out)) for planner in planners]


def _check_options(formula: Formula, request: Request) -> None:
    if request.gave("effect_size") and request.data is not None:
        raise SymanovaError(
            "Cohen's f stands in place of a table of means. Give either the table or 'effect_size'.",
            advice=[Advice(leave_out=("effect_size", "levels")), Advice(leave_out=("data",))],
        )
    if request.gave("covariates") or formula.slopes:
        raise SymanovaError("A study with covariates or random slopes needs pilot data, with no layout, costs or f.")
    if request.gave("budget") and not request.gave("cost"):
        raise SymanovaError("A budget needs a 'cost' for each unit.", advice=[Advice(give={"cost": USERS_CHOICE})])
    if request.gave("cost") and request.gave("budget") == request.gave("target"):
        raise SymanovaError(
            "With costs, give either a 'target' to reach most cheaply, or a 'budget' to get the most power from.",
            advice=[Advice(give={"target": USERS_CHOICE}, leave_out=("budget",))],
        )


def _with_levels_of(table: MeansTable | None, request: Request) -> Request:
    """The request for the design. The table's n is the count in each cell, unless that is given or is to be chosen."""
    request = replace(request, data=None)
    if table is None:
        return request
    check_positive(table.sd)
    levels = dict(request.levels or {})
    for factor, labels in table.labels.items():
        if str(levels.get(factor, len(labels))) != str(len(labels)):
            raise SymanovaError(f"The table has {len(labels)} levels of {factor}, and 'levels' says {levels[factor]}.")
        levels[factor] = len(labels)
    by_default = "n" if request.gave("cost") else table.n
    return request.without("order").overriding(levels=levels, replicates=request.replicates or by_default)


@dataclass(frozen=True)
class _DesignStudy:
    request: Request
    table: MeansTable | None
    sizing: Sizing
    of_plan: Callable[[Request], Planner]

    @cached_property
    def terms(self) -> list[Term]:
        """The fixed terms that have an effect."""
        structure = self.sizing.plan.structure
        if self.table and (random := meet(self.table.factors, structure.sampled)):
            raise SymanovaError(f"The levels of {listed(random)} are random, and have no true means. Drop that column.")
        terms = [term for term in structure.fixed if not self.table or contains(self.table.factors, term)]
        if not terms:
            raise SymanovaError("The formula has no fixed term to give an effect to. Give the 'true' variances alone.")
        return terms

    @cached_property
    def notes(self) -> tuple[Note, ...]:
        if self.table:
            return self.table.notes
        if self.request.effect_size is None:
            return ()
        words = (
            f"In each row the effects of that term have the root mean square f = {self.request.effect_size:g} residual "
            "standard deviations, with each observation counting once. Where their pattern matters, it is the one "
            "with the least power."
        )
        return (Note(Kind.MEANING, words, about=["effect_size"]),)

    def of_term(self, term: Term) -> Planner | Note:
        """The planner of one term, or else the reason why it has no row."""
        plan = self.sizing.plan
        name = plan.structure.name(term)
        may_be_confounded = plan.named is not None or plan.listed is not None
        if may_be_confounded and plan.factor_hypothesis(term, self.request.type).df == 0:
            return Note(Kind.CONFOUNDED, f"{name} has no test: it is confounded with other terms.", about=[name])
        if by_formula := self._by_formula(term):
            if self.request.gave("cost"):
                planner = by_formula.allocated(self.request)
            else:
                planner = self._planner(by_formula.study, by_formula.largest)
            if planner is None:
                aim = "reaches the target" if self.request.gave("target") else "can be tested within the budget"
                words = f"No study of {name} {aim}, with the sizes that are open and the effect that it has."
                return Note(Kind.NO_TEST, words, about=[name])
            return replace(planner, notes=(*self.notes, *self._notes_on_recovery(term)))
        return self.of_cells(term)

    def _notes_on_recovery(self, term: Term) -> list[Note]:
        plan = self.sizing.plan
        named = plan.named
        if not isinstance(named, Arrangement) or named.treatment not in term or len(named.shares) == 1:
            return []
        if not (random_units := meet(named.units, plan.structure.sampled)):
            return []
        words = (
            f"The exact F of {named.treatment} uses only the information within {listed(random_units)}. With --method "
            "kenward-roger that between them is recovered too, and the power is simulated."
        )
        advice = [Advice(give={"method": "kenward-roger", "true": USERS_CHOICE})]
        return [Note(Kind.METHOD, words, about=[named.treatment], advice=advice)]

    def _by_formula(self, term: Term) -> FormulaStudy | None:
        request = self.request
        asks_for_cells = any(map(request.gave, _FOR_CELLS)) or set(request.method or ()) - {"classical"}
        if asks_for_cells or self.sizing.in_symbols is None:
            return None
        table = self.table
        if table is None:
            return formula_study(self.sizing, term, request, lambda null: request.effect_size, sd=None)
        # The effects of units, or of a fraction's factors, may be mixed into other rows.
        named = self.sizing.plan.named
        is_apart = named is None or (isinstance(named, Arrangement) and not meet(table.factors, named.units))
        if np.ptp(table.sd) or not is_apart:
            return None
        return formula_study(self.sizing, term, request, table.effect_size, sd=float(table.sd.flat[0]))

    def _planner(self, study_at: Callable[[Sizes], Study], largest: int) -> Planner:
        sizing = self.sizing
        if self.request.gave("cost"):
            raise SymanovaError(
                "The best allocation is found from the formula of an exact F test of means, and some test here has "
                "none. Leave out the costs, and compare a few plans.",
                advice=[
                    Advice(give={"levels": USERS_CHOICE, "replicates": USERS_CHOICE}, leave_out=("cost", "budget"))
                ],
            )
        name, step, least = sizing.searched
        if sizing.open and not self.request.gave("target"):
            raise SymanovaError(
                f"Give a number for {size_name(name)}, or a 'target' power to find it from.",
                advice=[Advice(give={"target": USERS_CHOICE})],
            )
        size = least if sizing.open else sizing.given[name] // step
        return Planner(
            build=lambda times: study_at({name: step * times}),
            size=size,
            least=least,
            largest=max(size, largest),
            is_open=bool(sizing.open),
            notes=self.notes,
        )

    def _largest_in_cells(self) -> int:
        if self.request.gave("cost") or self.sizing.searched.name == REPLICATES:
            return Planner.largest
        return _MOST_STEPS_OF_CELLS // self.sizing.searched.step

    def of_components(self) -> Planner:
        if not self.sizing.plan.structure.random:
            raise SymanovaError(
                "A study of fixed effects needs Cohen's f in 'effect_size', or a table of n, mean and sd.",
                advice=[Advice(give={"effect_size": USERS_CHOICE})],
            )

        def study_at(sizes: Sizes) -> Study:
            study = study_of_layout(self.sizing.at(sizes), self.request)
            return replace(study, description=described_sizes(sizes))

        return self._planner(study_at, self._largest_in_cells())

    def of_cells(self, term: Term | None) -> Planner:
        """For one term, or with None for the user's own hypotheses."""
        return self._planner(partial(self._study_of_cells, term), self._largest_in_cells())

    def _study_of_cells(self, term: Term | None, sizes: Sizes) -> Study:
        request = self.request
        plan = self.sizing.at(sizes).with_cells
        as_plan = replace(request, data=self._plan_of_cells(plan, term, sizes)).without("levels")
        if term is not None:
            as_plan = as_plan.without("hypothesis")
        is_of_fixed_cells = not plan.structure.random and not any(map(request.gave, OF_SUBJECTS))
        if is_of_fixed_cells and not any(map(request.gave, ("method", "variances", "sizes"))):
            as_plan = as_plan.overriding(method=("classical",))
        planner = self.of_plan(as_plan.without(*READING))
        study = planner.build(planner.size)
        trials = [trial for trial in study.trials if set(trial.null.factors) == set(term or ())]
        description = study.description if self.sizing.has_own_counts else described_sizes(sizes)
        study = replace(study, trials=trials, description=description)
        exact = next(filter(None, (trial.model.exact_f(trial.null) for trial in trials)), None)
        if exact is None or request.effect_size is None:
            return study
        derivation = noncentrality_in_numbers(trials[0].term, exact.noncentrality / request.effect_size**2)
        return replace(study, printed=Printed(derivation, plan.notation, None))

    def _plan_of_cells(self, plan: Plan, term: Term | None, sizes: Sizes) -> Mapping[str, object]:
        """As columns, in the labels of any table of means."""
        layout = plan.required_layout
        n = np.array(layout.counts)
        if self.sizing.has_own_counts:
            n = scaled(n, sizes[REPLICATES])
        if self.table:
            means = self.table.on_cells(layout, self.table.means)
            sd = self.table.on_cells(layout, self.table.sd)
        else:
            assert term is not None and self.request.effect_size is not None
            null = plan.factor_hypothesis(term, self.request.type)
            true = self.request.peek("true") or {}
            of_residual = [value for name, value in true.items() if name.casefold() in NAMES_OF_RESIDUAL] or [1.0]
            sd = np.full(len(n), np.sqrt(max(of_residual[-1], 0.0)))
            means = self.request.effect_size * sd * least_favourable(plan, null)
        factors = layout.structure.factors
        labels = {**layout.levels, **(self.table.labels if self.table else {})}
        columns = {factor: np.take(labels[factor], layout.positions[factor]).tolist() for factor in factors}
        return {**columns, "n": n, "mean": means, "sd": sd}
