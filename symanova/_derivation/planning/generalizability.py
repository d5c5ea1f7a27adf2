"""Generalizability coefficients, in the numbers of levels of the facets.

The objects of measurement are the classes of one random term, such as persons. An object's score is the mean of all
its observations, so each random term adds to the score's variance its own, over the number of its effects averaged.
Each such part is of one of three kinds:

- Universe: the term has no random factor but the object's own. Fixed facets are part of what is measured.
- Relative error: it has a factor of the object and a random facet, so it changes the order of the objects.
- Absolute error only: it has no random factor of the object, so it shifts all the objects alike.

For persons p crossed with items i these are var(p), var(p:i)/n_i and var(i)/n_i. Each coefficient is the universe
variance over that plus an error variance.
"""

from dataclasses import dataclass, field

import sympy as sp

from symanova._derivation.algebra.notation import Notation
from symanova._derivation.algebra.statements import Derivation, equal, step
from symanova._derivation.algebra.symbols import Label, Plus, labelled
from symanova._derivation.planning.components import component, plain_symbols
from symanova._derivation.squares.coefficients import independent_parts
from symanova._derivation.squares.ems import RESIDUAL, Expectations
from symanova._design.formula import Term
from symanova._design.structure import meet, without
from symanova._display import Backed
from symanova._errors import SymanovaError
from symanova._notes import USERS_CHOICE, Advice


@dataclass(frozen=True, kw_only=True)
class Generalizability(Backed[Derivation]):
    """For the mean score of a class of `term`. `relative` is the generalizability coefficient, and `absolute` the
    index of dependability."""

    term: str
    universe: sp.Expr
    relative_error: sp.Expr
    absolute_error: sp.Expr
    relative: sp.Expr
    absolute: sp.Expr
    _inner: Derivation = field(repr=False, compare=False)


def generalizability(
    table: Expectations, notation: Notation, replicates: sp.Expr, measured: Term, *, restricted: bool
) -> Generalizability:
    """`table` is that of a balanced design, and `measured` the term of the objects."""
    structure = table.structure
    name = structure.name(measured)
    own_factors = meet(measured, structure.sampled)
    if measured not in table.components or not own_factors or measured == RESIDUAL:
        raise SymanovaError(
            f"The objects of measurement must be a random term with several observations in each class, and {name} is "
            "not. Make it random, or name another.",
            advice=[Advice(give={"generalizability": USERS_CHOICE})],
        )

    def in_score(term: Term) -> sp.Expr:
        parts = independent_parts(structure, term, restricted, notation.bound)
        share = sp.Add(*(1 / notation.count(without(part.term, measured)) / part.divisor for part in parts))
        return sp.factor(share) * component(structure, term)

    universe = sp.S.Zero
    relative_error = component(structure, RESIDUAL) / (replicates * notation.count(notation.other_factors(measured)))
    shared_error = sp.S.Zero
    for term in table.components[:-1]:
        if not meet(term, own_factors):
            shared_error += in_score(term)
        elif without(meet(term, structure.sampled), own_factors):
            relative_error += in_score(term)
        else:
            universe += in_score(term)

    absolute_error = relative_error + shared_error
    plain = plain_symbols(structure)
    return Generalizability(
        term=name,
        universe=universe.xreplace(plain),
        relative_error=relative_error.xreplace(plain),
        absolute_error=absolute_error.xreplace(plain),
        relative=(universe / (universe + relative_error)).xreplace(plain),
        absolute=(universe / (universe + absolute_error)).xreplace(plain),
        _inner=_derivation(name, universe, relative_error, absolute_error),
    )


def _derivation(name: str, universe: sp.Expr, relative_error: sp.Expr, absolute_error: sp.Expr) -> Derivation:
    of_universe, relative, absolute = (labelled("Var", kind) for kind in ("universe", "relative", "absolute"))
    variances = step(
        "A score is the mean of the observations in one class of {}. These are the variances of its true part, of "
        "its error when classes are compared with each other, and of its error against a fixed standard:",
        equal(of_universe, universe),
        equal(relative, relative_error),
        equal(absolute, absolute_error),
        inline=[Label(name)],
    )
    coefficients = step(
        "The generalizability coefficient and the index of dependability are",
        equal(labelled("rho_sq", "relative"), of_universe / Plus(of_universe, relative)),
        equal(labelled("Phi", "absolute"), of_universe / Plus(of_universe, absolute)),
    )
    return Derivation(f"Generalizability of a score for {name}", (variances, coefficients))
