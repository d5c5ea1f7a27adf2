"""What each variable is: response, factor or covariate, fixed or random."""

from dataclasses import dataclass

from symanova._data.cells import Cells
from symanova._design.formula import Formula, Term
from symanova._design.products import single_columns
from symanova._design.structure import Structure, contains, meet, without
from symanova._errors import SymanovaError
from symanova._inference.loading.long_form import LongForm
from symanova._inference.means.weights import weight_column
from symanova._notes import USERS_CHOICE, Advice
from symanova._options import split_names
from symanova._request.request import Request
from symanova._text import Names, are_numbers, quoted, suggestion

_FEW_LEVELS = 10
"""Fewer different numbers than this are taken as levels without question, as doses or ratings are."""
_MANY_LEVELS = 50
"""More different fractional numbers than this are a measurement, however often each one occurs."""


@dataclass(frozen=True)
class Roles:
    formula: Formula
    """With each product of covariates made a column of its own."""
    structure: Structure
    response: Term
    """Empty for summaries."""
    fixed: Term
    """The variables of the fixed terms."""
    covariates: Term
    variance_by: Term
    weights: Term
    """The column of weights, if there is one."""
    subject: Term
    within: Term

    @property
    def factors(self) -> Term:
        """All that divide the rows into cells, whether or not the formula has them."""
        in_formula = without(self.formula.columns, self.covariates)
        return tuple(dict.fromkeys([*in_formula, *self.variance_by, *self.subject, *self.within]))

    @property
    def sources(self) -> Term:
        """The columns that enter only through functions. They are read so that their means are of the kept rows."""
        return without(self.formula.sources(self.covariates), self.covariates)

    @property
    def numbers(self) -> Term:
        """The columns that are read as numbers, in the order that the cells hold them."""
        return (*self.response, *self.covariates, *self.sources, *self.weights)


def roles_of(formula: Formula, long: LongForm, request: Request, *, summary: bool) -> Roles:
    response = () if summary else (formula.response or "",)
    formula, covariates = single_columns(formula, covariates_of(formula, request.covariates))
    structure = Structure.of(formula, split_names(request.random, formula.variables))
    fixed = structure.join(*(term for term in structure.terms if term not in structure.random))
    # The fixed terms' covariates come first, so that a mean model of those terms can take the leading columns.
    covariates = tuple(sorted(covariates, key=lambda name: name not in fixed))
    variance_by = tuple(split_names(request.variance_by, formula.columns))

    measurements = without(meet(variance_by, (*covariates, *response)), long.within)
    if measurements:
        raise SymanovaError(
            f"Variances can differ by a factor, and {quoted(measurements[0])} is a measurement. Name a factor.",
            advice=[Advice(give={"variance_by": USERS_CHOICE})],
        )
    if long.subject and any(contains(term, long.subject) for term in structure.terms if term not in structure.random):
        raise formula.error("The subject cannot be a fixed term too. Remove it from the formula.", long.subject[-1])
    # A larger study has more levels of the last factor, so of block:variety that must be the random block.
    subject = tuple(sorted(long.subject, key=lambda factor: factor not in fixed))
    if summary and covariates:
        raise SymanovaError(
            "Covariates need the raw rows, which a summary table does not have. Give the raw rows, or take the "
            "covariates out of the formula.",
            advice=[
                Advice(give={"data": USERS_CHOICE, "summary": False}),
                Advice(give={"formula": USERS_CHOICE}, leave_out=("covariates",)),
            ],
        )
    return Roles(
        formula=formula,
        structure=structure,
        response=response,
        fixed=fixed,
        covariates=covariates,
        variance_by=variance_by,
        weights=tuple(weight_column(request.weights)),
        subject=subject,
        within=long.within,
    )


def covariates_of(formula: Formula, covariates: Names) -> Term:
    """Those that are named, and every function of columns, in the formula's order."""
    names = tuple(split_names(covariates, formula.columns))
    both = meet(formula.forced, names)
    if both:
        raise formula.error(
            f"{quoted(both[0])} is marked as a factor and named as a covariate. Choose one.",
            both[0],
            [Advice(give={"covariates": without(names, both)}), Advice(give={"formula": USERS_CHOICE})],
        )
    names += tuple(name for name in formula.derived if name in formula.columns)
    strangers = without(names, (*formula.columns, *formula.sources(formula.columns)))
    if strangers:
        nearest = suggestion(strangers[0], formula.columns, "variables")
        raise SymanovaError(f"The covariate {quoted(strangers[0])} is not in the formula. {nearest}")
    grouping = [name for effect in formula.slopes for name in meet(effect.group, names)]
    if grouping:
        raise formula.error(
            "Random slopes are grouped by a factor, not by a covariate. Move it left of the bar.", grouping[0]
        )
    return meet(formula.columns, names)


def refuse_measurements(roles: Roles, cells: Cells) -> None:
    """A column of measurements that is not named as a covariate would be fitted with a mean for each value."""
    structure = roles.structure
    rows = int(cells.n.sum())
    for factor, labels in cells.levels.items():
        only_random = all(term in structure.random for term in structure.terms if factor in term)
        if only_random or factor in roles.formula.forced or not _look_measured(labels, rows):
            continue
        raise roles.formula.error(
            f"{quoted(factor)} looks like a measurement: it has {len(labels):,} different numbers in {rows:,} rows. "
            "Name it in covariates (--covariates) to fit a slope, or write C(...) round it if these are levels.",
            factor,
            [Advice(give={"covariates": [*roles.covariates, factor]})],
        )


def _look_measured(labels: list[str], rows: int) -> bool:
    if len(labels) < _FEW_LEVELS or not are_numbers(labels):
        return False
    values = sorted(map(float, labels))
    are_whole = all(value.is_integer() for value in values)
    if are_whole and values[-1] - values[0] == len(values) - 1:
        return False  # Serial numbers name units.
    seldom_repeat = rows < 2 * len(labels)
    return seldom_repeat or (not are_whole and len(labels) > _MANY_LEVELS)
