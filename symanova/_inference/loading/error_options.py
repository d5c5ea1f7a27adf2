"""When the options say that Error(...) names the subjects of repeated measures, whatever the data."""

from symanova._data.table import Table
from symanova._design.formula import Formula, Term
from symanova._design.structure import contains
from symanova._errors import SymanovaError
from symanova._request.request import Request

_ONLY_FOR_SUBJECTS = ("subject", "within", "covariance", "drop_incomplete", "wide", "columns")


def sole_subject(formula: Formula) -> Term:
    """The first term of Error(...) if all the others lie within it, and otherwise nothing."""
    first = formula.error_terms[0]
    return first if all(contains(term, first) for term in formula.error_terms) else ()


def asks_for_subjects(formula: Formula, table: Table, request: Request, *, is_plan: bool) -> bool:
    if any(map(request.peek, _ONLY_FOR_SUBJECTS)):
        return True
    subject = sole_subject(formula)
    if not subject:
        return False
    if is_plan:
        # A plan's n counts subjects. Units of another kind have their levels in the plan, and a variance in 'true'.
        has_levels = all(table.has(name) or name in (request.peek("levels") or ()) for name in subject)
        return not (has_levels and request.gave("true"))
    return bool(request.peek("method") == ("welch",))


def subject_of_error(formula: Formula, named: Term) -> Term:
    """`named` is the subject that the option gives, if any."""
    subject = sole_subject(formula)
    if not subject or named not in ((), subject):
        raise SymanovaError(
            "With an option for repeated measures, write Error(id) or Error(id/(A*B)), with the one subject first. "
            "For other units, leave those options out."
        )
    return subject
