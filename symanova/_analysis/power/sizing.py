"""The design of a study that is given by its levels or its layout, at any values of the sizes that are to be found."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import NamedTuple

import sympy as sp

from symanova._analysis.design.arranged import ArrangedPlan
from symanova._analysis.design.plan import Plan
from symanova._analysis.design.reading import plan_of
from symanova._analysis.power.result import UnitCount
from symanova._analysis.power.studies import OBSERVATIONS
from symanova._derivation.algebra.notation import Notation
from symanova._design.formula import Term
from symanova._design.named.arrangements import Arrangement, BalancedBlocks
from symanova._design.named.existence import check_blocks_exist
from symanova._design.named.fractions import RegularFraction
from symanova._design.structure import meet, without
from symanova._errors import SymanovaError
from symanova._notes import USERS_CHOICE, Advice
from symanova._request.request import Request
from symanova._text import listed

REPLICATES = "\0replicates"
"""Among the sizes, the number of observations in each cell. No factor can have this name."""

OF_SUBJECTS = ("subject", "within", "correlation")
"""The options that make a study one of repeated measures."""

Sizes = Mapping[str, int]


class Growth(NamedTuple):
    """A size may be `step` times any whole number from `least`."""

    name: str
    step: int
    least: int


def _notation(plan: Plan) -> Notation:
    """With even nesting. A balanced plan's own would list its cells, which may be too many."""
    if plan.named or plan.listed:
        return plan.notation
    return Notation(plan.structure, plan.sizes, ragged=False, taken=[plan.common_count])


def size_name(name: str) -> str:
    return "the replicates" if name == REPLICATES else f"the levels of {name}"


def described_sizes(sizes: Sizes) -> str:
    return listed(
        f"{size} in each cell" if name == REPLICATES else f"{size} levels of {name}" for name, size in sizes.items()
    )


@dataclass(frozen=True)
class Sizing:
    request: Request
    """It has no data, and its levels include those of any table of means."""

    @cached_property
    def plan(self) -> Plan:
        return plan_of(self.request)

    def size_in(self, plan: Plan, name: str) -> sp.Expr:
        if name == REPLICATES and plan.listed is not None and plan.listed.counts:
            return sp.S(plan.listed.counts[0])
        return plan.common_count if name == REPLICATES else _notation(plan).bound(name)

    @cached_property
    def has_own_counts(self) -> bool:
        """Whether the cells are counted one by one. A larger study then has the same proportions."""
        return self.request.peek("counts") is not None

    @cached_property
    def given(self) -> dict[str, int]:
        """The sizes that are numbers."""
        plan = self.plan
        if self.has_own_counts:
            return {REPLICATES: min(plan.required_layout.counts or ())}
        sizes = {name: self.size_in(plan, name) for name in (*plan.structure.factors, REPLICATES)}
        return {name: int(size) for name, size in sizes.items() if size.is_Integer}

    @cached_property
    def open(self) -> list[Growth]:
        """The sizes that were left out or given as symbols, coarsest first."""
        plan = self.plan
        if self.has_own_counts:
            return []
        names = [name for name in (*plan.structure.outside_in, REPLICATES) if name not in self.given]
        named = plan.named
        if isinstance(named, Arrangement):
            growing = named.growth[0] if named.growth else None
            if not all(size.is_Integer for factor, size in named.sizes.items() if factor != growing):
                free = f", but perhaps that of {growing}" if growing else ""
                raise SymanovaError(
                    f"For power, the layout needs a number for each of its sizes{free}. Give them in 'levels'.",
                    advice=[Advice(give={"levels": USERS_CHOICE})],
                )
        self._check_open(names)
        return [self.growth(name) for name in names]

    def _check_open(self, names: list[str]) -> None:
        """More treatments make another study, so their number is found only if it was typed as a symbol."""
        plan = self.plan
        units = plan.named.units if isinstance(plan.named, Arrangement) else ()
        typed = self.request.peek("levels") or {}
        if forgotten := without(tuple(names), (*plan.structure.sampled, *units, *typed, REPLICATES)):
            raise SymanovaError(
                f"Give the number of levels of {listed(forgotten)} in 'levels'. To find it, as for fixed blocks, give "
                f"a symbol there, such as {forgotten[0]}=m.",
                advice=[Advice(give={"levels": USERS_CHOICE})],
            )
        symbols = [self.size_in(plan, name) for name in names]
        if shared := [name for name, symbol in zip(names, symbols, strict=True) if symbols.count(symbol) > 1]:
            raise SymanovaError(f"To find {listed(map(size_name, shared))}, give each a symbol of its own.")

    def growth(self, name: str) -> Growth:
        named = self.plan.named
        if not (isinstance(named, Arrangement) and named.growth and named.growth[0] == name):
            # With repeated measures the replicates are subjects, and a group of one has no error.
            may_be_one = name == REPLICATES and not any(map(self.request.gave, OF_SUBJECTS))
            return Growth(name, 1, 1 if may_be_one else 2)
        step = int(named.growth[1])
        least = next(
            times for times in count(1) if not isinstance(named, BalancedBlocks) or _exists(named, step * times)
        )
        return Growth(name, step, least)

    @cached_property
    def searched(self) -> Growth:
        """The size that a target changes: the open one, or else the layout's, a random factor's or the replicates."""
        if len(self.open) > 1:
            raise SymanovaError(
                f"A study can find one size, and {listed(size_name(growth.name) for growth in self.open)} are open. "
                "Give numbers for the others in 'levels' and 'replicates', or give each unit a 'cost'.",
                advice=[Advice(give={"levels": USERS_CHOICE, "replicates": USERS_CHOICE})],
            )
        if self.open:
            return self.open[0]
        plan = self.plan
        structure = plan.structure
        if isinstance(plan.named, Arrangement) and plan.named.growth:
            return self.growth(plan.named.growth[0])
        drawn = without(structure.sampled, plan.named.factors if plan.named else ())
        coarsest = [factor for factor in structure.outside_in if factor in drawn]
        return self.growth(coarsest[0] if coarsest and not self.has_own_counts else REPLICATES)

    def at(self, sizes: Sizes) -> Plan:
        """With these in place of the sizes given. Counts stay as they are."""
        if self.has_own_counts:
            return self.plan
        levels = {**(self.request.peek("levels") or {}), **sizes}
        replicates = levels.pop(REPLICATES, self.given.get(REPLICATES))
        return plan_of(self.request.overriding(levels=levels, replicates=replicates))

    @cached_property
    def in_symbols(self) -> Plan | None:
        """With a symbol for every size that can have one. None if the design has formulas only for its cells."""
        plan = self.plan
        is_fraction = isinstance(plan.named, RegularFraction)
        if self.has_own_counts or (plan.listed is not None and not plan.listed.regular and not is_fraction):
            return None
        levels = {name: size for name, size in (self.request.peek("levels") or {}).items() if name not in self.given}
        if plan.named and is_fraction:
            # A fixed factor that had no number would be given the fraction's, so these keep their own.
            kept = (*plan.named.factors, *without(plan.structure.factors, plan.structure.sampled))
            levels |= {factor: self.given[factor] for factor in kept if factor in self.given}
        replicates = self.size_in(plan, REPLICATES)
        if replicates.is_Integer:
            replicates = Plan(plan.formula, plan.structure, plan.sizes).common_count  # An n that no size is called.
        try:
            symbolic = plan_of(self.request.without("order").overriding(levels=levels, replicates=replicates))
        except SymanovaError:
            return None
        return symbolic if symbolic.structure.terms == plan.structure.terms else None


def _exists(layout: BalancedBlocks, blocks: int) -> bool:
    t, _, k = layout.sizes.values()
    try:
        check_blocks_exist(t, sp.S(blocks), k)
    except SymanovaError:
        return False
    return True


def number_of_classes(plan: Plan, term: Term | None) -> sp.Expr:
    """Of a term, or with None the number of observations. The plan is balanced, or is a named layout."""
    if isinstance(plan, ArrangedPlan):
        return plan.design.observations if term is None else plan.design.levels(term)
    notation = _notation(plan)
    return plan.common_count * notation.count(plan.structure.factors) if term is None else notation.count(term)


def units_in(plan: Plan, values: Mapping[sp.Expr, int]) -> tuple[UnitCount, ...]:
    """Of a plan in symbols with these values: each random term or unit of the layout, and then the observations."""
    structure = plan.structure
    of_layout = plan.named.units if isinstance(plan.named, Arrangement) else ()
    treatments = without(structure.factors, (*structure.sampled, *of_layout))

    def counted(name: str, term: Term | None) -> UnitCount:
        total = int(number_of_classes(plan, term).xreplace(values))
        groups = treatments if term is None else meet(term, treatments)
        if isinstance(plan.named, RegularFraction):
            groups = groups[:1]  # Not all their combinations are run.
        number = int(_notation(plan).count(groups).xreplace(values))
        return UnitCount(name, total, groups, (total // number,) * number)

    units = [*(structure.own(unit) for unit in of_layout), *structure.random]
    terms = [term for term in dict.fromkeys(units) if term in structure.terms]
    return (*(counted(structure.name(term), term) for term in terms), counted(OBSERVATIONS, None))
