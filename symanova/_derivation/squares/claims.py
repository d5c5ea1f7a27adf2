"""Typed statements about variance components, and their forms in mean squares."""

from collections.abc import Mapping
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
from symanova._design.structure import Structure
from symanova._errors import SymanovaError
from symanova._text import Names, quoted, suggestion

_IN_WORDS = {"<=": "is at most", ">=": "is at least", "=": "equals"}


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
    """One that is not of a term of the structure has a key of its own making."""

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
        table = self.table
        for named in (t for t in table.components if table.name(t).replace(" ", "") == str(written).replace(" ", "")):
            return named
        try:
            term = table.structure.find(written) or None
        except SymanovaError:
            term = RESIDUAL if str(written).casefold() in ("residual", "residuals", "error") else None
        if term is not None:
            table.check_separate(term)
        if term is None or term not in table.components:
            what = "is a fixed term and has no variance" if term else "is not a variance component"
            names = [table.name(term) for term in table.components]
            raise SymanovaError(f"{quoted(written)} {what}. {suggestion(str(written), names, 'components')}")
        return term

    def __call__(self, scanner: Scanner) -> sp.Expr:
        inside = scanner.match(r"(?:`[^`]*`|[^()`]|\((?:`[^`]*`|[^()`])*\))*")
        scanner.expect(")")
        return variance(self.table.name(self.find(inside.text.strip() if inside else "")))

    def read(self, text: str, relations: int, *, symbols: bool = False) -> Chain:
        chains = ExpressionParser(text, "var", self, symbols=symbols).chains()
        if len(chains) != 1 or len(chains[0].relations) != relations:
            form = "one of <=, >= and =, as in var(A) <= 2*var(A:B)" if relations else "no <=, >= or = in it"
            raise SymanovaError(f"Write {quoted(text)} as a single expression with {form}.")
        return chains[0]


@dataclass(frozen=True)
class LinearClaim:
    """sum of `d` times the components, `relation`, `constant`. That is what is tested, and `statement` is as typed."""

    text: str
    statement: Statement
    d: dict[Term, sp.Expr]
    relation: str
    constant: sp.Expr

    @property
    def certain(self) -> bool:
        """Whether it holds for all variances, as var(A) >= 0 does."""
        sign = {"<=": -1, ">=": 1}.get(self.relation)
        return sign is not None and _common_sign(self.d) == sign and bool(sp.S(sign * self.constant).is_nonpositive)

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
        for term in (term for term in true if term in self.d):
            value = true[term] - excess / float(self.d[term])
            if value > 0 or (term and value > -1e-12 * max(true.values())):
                return {**true, term: max(0.0, max(value, 0.0) + effect * (true[term] - max(value, 0.0)))}
        raise SymanovaError(
            f"No one component can be changed to make {quoted(self.text)} just hold. Choose other true values."
        )

    def null(self) -> "VarianceNull":
        left, right = (side.strip() for side in _split(self.text))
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
    return next((sign for sign in (1, -1) if all(sp.S(sign * c).is_positive for c in d.values())), 0)


def _split(text: str) -> tuple[str, str]:
    sign = next(sign for sign in ("<=", ">=", "≤", "≥", "==", "=") if sign in text)
    return text.partition(sign)[::2]


def read_claim(table: Variances, text: str, *, symbols: bool = False) -> LinearClaim:
    reader = ComponentReader(table)
    chain = reader.read(text, 1, symbols=symbols)
    parts = linear_parts(chain.sides[0] - chain.sides[1], reader.unknowns)
    if parts is None:
        raise not_linear(text, "variance components")
    constant = -parts.pop(sp.S.One, sp.S.Zero)
    d = {reader.unknowns[symbol]: coefficient for symbol, coefficient in parts.items() if coefficient != 0}
    if not d:
        raise SymanovaError(f"Every variance in {quoted(text)} has the coefficient zero, so there is nothing to test.")
    if sum(sp.count_ops(value) for value in (*d.values(), constant)) > 60 or any(
        power.base.is_Add for value in (*d.values(), constant) for power in value.atoms(sp.Pow)
    ):
        raise SymanovaError(f"The symbolic coefficients in {quoted(text)} are too intricate. Give each a single name.")
    relation = chain.relations[0]
    if relation == "=" and constant == 0:
        # A sum of variances can leave 0 in one direction only.
        relation = {1: "<=", -1: ">=", 0: "="}[_common_sign(d)]
    return LinearClaim(text.strip(), Statement(chain.sides, chain.relations[0]), d, relation, constant)


def zero_claim(table: Variances, term: Term) -> LinearClaim:
    name = table.name(term)
    return LinearClaim(
        f"var({name}) <= 0", Statement((variance(name), sp.S.Zero), "<="), {term: sp.S.One}, "<=", sp.S.Zero
    )


def in_mean_squares(table: Expectations, d: Mapping[Term, sp.Expr]) -> dict[Term, sp.Expr]:
    found = table.express(d)
    if found is None or any(table.by_term[term].df == 0 for term in found):
        lost = [table.name(term) for term in table.components if table.by_term[term].df == 0]
        raise SymanovaError(
            f"The design cannot separate var({(lost or ['a component'])[0]}) from the other terms: it has no degrees "
            "of freedom of its own. Remove that term from the formula, or add replicates."
        )
    return found
