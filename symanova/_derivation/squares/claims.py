"""Typed statements about variance components, and their forms in mean squares.

A claim is brought to one form for testing: a sum of multiples d of the components, a relation, and a constant. So
`var(A) <= 2*var(A:B) + 1` has d = {A: 1, A:B: -2} and the constant 1.

That no variance is negative settles two cases. A claim such as `var(A) >= 0` is true whatever the data. And
`var(A) + var(B) = 0` can fail in one direction only, so it is tested as `<=`.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import sympy as sp

from symanova._derivation.algebra.expressions import Chain, ExpressionParser, linear_parts, not_linear
from symanova._derivation.algebra.spaces import Floats
from symanova._derivation.algebra.statements import Derivation, Form, Statement, step
from symanova._derivation.algebra.symbols import variance
from symanova._derivation.hypotheses.hypothesis import ExplicitNull
from symanova._derivation.squares.ems import RESIDUAL, Expectations, refuse_absorbed
from symanova._design.formula import Term
from symanova._design.scanner import Scanner
from symanova._design.structure import MEAN, Structure
from symanova._errors import SymanovaError
from symanova._notes import USERS_CHOICE, Advice
from symanova._text import Names, quoted, suggestion

_IN_WORDS = {"<=": "is at most", ">=": "is at least", "=": "equals"}
_RELATION_SIGNS = ("<=", ">=", "≤", "≥", "==", "=")
"""As they may be typed. The plain "=" is last, since it is a part of others."""
_TERM_IN_VAR = r"(?:`[^`]*`|[^()`]|\((?:`[^`]*`|[^()`])*\))*"
"""The text up to the bracket that closes var(. It may hold backquoted names, and one level of brackets as in B(A)."""
_MOST_OPERATIONS = 60
"""In all the symbolic coefficients of a claim. They are expanded and simplified for its test variable, and the time
for that grows steeply with their length."""
_ROUNDING = 1e-12
"""A variance that is solved for, and is negative by less than this part of the largest, is 0 but for rounding."""
NAMES_OF_RESIDUAL = ("residual", "residuals", "error")
"""What a user may call it, in any case."""


class Variances(Protocol):
    """The variance components that a statement may name."""

    @property
    def structure(self) -> Structure: ...
    @property
    def components(self) -> list[Term]: ...
    def name(self, term: Term) -> str: ...
    def check_separate(self, term: Term) -> None: ...


@dataclass(frozen=True)
class NamedVariances:
    """The variances of a model that has no table of mean squares.

    One that belongs to no term of the structure, such as that of a random slope, has a key made up for it.
    """

    structure: Structure
    names: Mapping[Term, str]
    absorbed: Term | None = None

    @property
    def components(self) -> list[Term]:
        return list(self.names)

    def name(self, term: Term) -> str:
        return self.names[term]

    def check_separate(self, term: Term) -> None:
        refuse_absorbed(self.structure, term, self.absorbed)


class ComponentReader:
    """Reads `var(A:B)` against the components of a table."""

    def __init__(self, table: Variances) -> None:
        self.table = table
        self.unknowns = {variance(table.name(term)): term for term in table.components}

    def find(self, written: Names) -> Term:
        """The component that a user means by its printed name, or by any other spelling of its term."""
        table = self.table
        for component in table.components:
            if table.name(component).replace(" ", "") == str(written).replace(" ", ""):
                return component
        term = self._term_spelled(written)
        if term is not None:
            table.check_separate(term)
            if term in table.components:
                return term
        problem = "is a fixed term and has no variance" if term else "is not a variance component"
        names = [table.name(component) for component in table.components]
        raise SymanovaError(f"{quoted(written)} {problem}. {suggestion(str(written), names, 'components')}")

    def _term_spelled(self, written: Names) -> Term | None:
        try:
            term = self.table.structure.find(written)
        except SymanovaError:
            return RESIDUAL if str(written).casefold() in NAMES_OF_RESIDUAL else None
        # The mean has the same key as the residual, and must not pass for it.
        return None if term == MEAN else term

    def __call__(self, scanner: Scanner) -> sp.Expr:
        """Read what follows 'var(', for the parser of expressions."""
        inside = scanner.match(_TERM_IN_VAR)
        scanner.expect(")")
        term = self.find(inside.text.strip() if inside else "")
        return variance(self.table.name(term))

    def read(self, text: str, relations: int, *, symbols: bool = False) -> Chain:
        """One expression, with as many `relations` as are asked for: 0 or 1. `symbols` allows symbolic coefficients."""
        chains = ExpressionParser(text, "var", self, symbols=symbols).chains()
        if len(chains) != 1 or len(chains[0].relations) != relations:
            form = "one of <=, >= and =, as in var(A) <= 2*var(A:B)" if relations else "no <=, >= or = in it"
            raise SymanovaError(f"Write {quoted(text)} as a single expression with {form}.")
        return chains[0]


@dataclass(frozen=True)
class LinearClaim:
    """What is tested is: the sum of `d` times the components, `relation`, `constant`. `statement` is as typed."""

    text: str
    statement: Statement
    d: dict[Term, sp.Expr]
    relation: str
    constant: sp.Expr

    @property
    def certain(self) -> bool:
        """Whether it holds for all variances, as var(A) >= 0 does."""
        if self.relation == "=":
            return False
        sign = 1 if self.relation == ">=" else -1
        return _common_sign(self.d) == sign and bool(sp.S(sign * self.constant).is_nonpositive)

    def by_itself(self) -> Derivation:
        """The derivation of a claim that is `certain`."""
        reason = step("No variance is negative, so no data count against", self.statement)
        return Derivation(f"Test of {self.text}", (reason,), sp.S.One)

    def from_tail(self, chances: Floats) -> Floats:
        """P-values, from the chances that the pivot is on the side of the constant that the claim allows."""
        if self.certain:
            return np.ones_like(chances)
        return 2 * np.minimum(chances, 1 - chances) if self.relation == "=" else chances

    def scaled(self, true: dict[Term, float], effect: float) -> dict[Term, float]:
        """`true`, with `effect` times its departure from the boundary, made by the first component that can move."""
        excess = sum(float(d) * true[term] for term, d in self.d.items()) - float(self.constant)
        for term in true:
            if term not in self.d:
                continue
            at_boundary = true[term] - excess / float(self.d[term])
            # The residual variance must stay positive, and any other may be 0.
            least = 0.0 if term == RESIDUAL else -_ROUNDING * max(true.values())
            if at_boundary > least:
                at_boundary = max(at_boundary, 0.0)
                return {**true, term: max(0.0, at_boundary + effect * (true[term] - at_boundary))}
        raise SymanovaError(
            f"No one component can be changed to make {quoted(self.text)} just hold. Choose other true values.",
            advice=[Advice(give={"true": USERS_CHOICE})],
        )

    def null(self) -> "VarianceNull":
        left, right = _typed_sides(self.text)
        words = f"Among the variance components, {left} {_IN_WORDS[self.statement.relation]} {right}."
        if self.certain:
            words += " No variance is negative, so this is true whatever the data."
        elif self.relation != self.statement.relation:
            words += " No variance is negative, so the test is one-sided."
        return VarianceNull(self.text, (), 1, words, Form((self.statement,)), claim=self)


@dataclass(frozen=True, eq=False, kw_only=True)
class VarianceNull(ExplicitNull):
    claim: LinearClaim


def _common_sign(d: Mapping[Term, sp.Expr]) -> int:
    """1 or -1 if every coefficient is known to have that sign, and otherwise 0."""
    for sign in (1, -1):
        if all(sp.S(sign * coefficient).is_positive for coefficient in d.values()):
            return sign
    return 0


def _typed_sides(text: str) -> tuple[str, str]:
    sign = next(sign for sign in _RELATION_SIGNS if sign in text)
    left, _, right = text.partition(sign)
    return left.strip(), right.strip()


def _too_intricate(values: Iterable[sp.Expr]) -> bool:
    """Whether they are long, or hold a power of a sum, which is long once it is expanded."""
    operations = 0
    for value in values:
        operations += sp.count_ops(value)
        if any(power.base.is_Add for power in value.atoms(sp.Pow)):
            return True
    return operations > _MOST_OPERATIONS


def _tested_relation(typed: str, d: Mapping[Term, sp.Expr], constant: sp.Expr) -> str:
    """A sum of variances can leave 0 in one direction only."""
    if typed == "=" and constant == 0 and (sign := _common_sign(d)):
        return "<=" if sign > 0 else ">="
    return typed


def read_claim(table: Variances, text: str, *, symbols: bool = False) -> LinearClaim:
    """`symbols` allows symbolic coefficients."""
    reader = ComponentReader(table)
    chain = reader.read(text, relations=1, symbols=symbols)
    parts = linear_parts(chain.sides[0] - chain.sides[1], reader.unknowns)
    if parts is None:
        raise not_linear(text, "variance components")
    constant = -parts.pop(sp.S.One, sp.S.Zero)
    d = {reader.unknowns[symbol]: coefficient for symbol, coefficient in parts.items() if coefficient != 0}
    if not d:
        raise SymanovaError(f"Every variance in {quoted(text)} has the coefficient zero, so there is nothing to test.")
    if _too_intricate([*d.values(), constant]):
        raise SymanovaError(f"The symbolic coefficients in {quoted(text)} are too intricate. Give each a single name.")
    typed = chain.relations[0]
    return LinearClaim(text.strip(), Statement(chain.sides, typed), d, _tested_relation(typed, d, constant), constant)


def zero_claim(table: Variances, term: Term) -> LinearClaim:
    """That the term has no variance."""
    name = table.name(term)
    statement = Statement((variance(name), sp.S.Zero), "<=")
    return LinearClaim(f"var({name}) <= 0", statement, d={term: sp.S.One}, relation="<=", constant=sp.S.Zero)


def in_mean_squares(table: Expectations, d: Mapping[Term, sp.Expr]) -> dict[Term, sp.Expr]:
    """The multiples of the mean squares whose expectation is the sum of `d` times the components."""
    multiples = table.express(d)
    if multiples is not None and all(table.by_term[term].df != 0 for term in multiples):
        return multiples
    without_df = [term for term in table.components if table.by_term[term].df == 0]
    name = table.name(without_df[0]) if without_df else "a component"
    if without_df == [RESIDUAL]:
        fix = "Remove a term from the formula, or add replicates."
    else:
        # Replicates add degrees of freedom to the residual only.
        fix = "Remove that term from the formula, or add data for more combinations of levels."
    raise SymanovaError(
        f"The design cannot separate var({name}) from the other terms: it has no degrees of freedom of its own. {fix}"
    )
