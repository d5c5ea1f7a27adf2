"""Variance components as results give them, and sums of them as sums of mean squares.

A page shows the variance of A:B as a sigma with a label. A result gives it as the plain symbol var_A_B, which users can
substitute for, and which SymPy reads back from JSON.
"""

from collections.abc import Mapping

import sympy as sp

from symanova._derivation.algebra.symbols import Mean, Plus, Quotient, Times, labelled, ordinary, variance
from symanova._derivation.planning.records import MeanSquarePart
from symanova._derivation.squares.ems import RESIDUAL, Expectations
from symanova._design.formula import Term
from symanova._design.sizes import factored
from symanova._design.structure import Structure


def component(structure: Structure, term: Term) -> sp.Expr:
    """The variance of a random term, or of the residual, as it is printed."""
    return variance(structure.name(term) if term else "Residual")


def plain_symbols(structure: Structure) -> dict[sp.Expr, sp.Symbol]:
    """For each printed variance, its symbol in a result. A name that is taken gains an underscore."""
    symbols: dict[sp.Expr, sp.Symbol] = {}
    for term in (RESIDUAL, *structure.random):
        name = "var_" + ("_".join(term) or "Residual")
        while sp.Symbol(name) in symbols.values():
            name += "_"
        symbols[component(structure, term)] = sp.Symbol(name)
    return symbols


def estimating_multiples(table: Expectations, target: Mapping[Term, sp.Expr]) -> dict[Term, sp.Expr] | None:
    """Those of the mean squares that estimate the sum of `target` times the components without bias, if any do."""
    coefficients = dict(target)
    if table.absorbed:
        # The residual mean square estimates the sum of the two, so it serves only if they enter alike.
        of_absorbed = coefficients.pop(table.absorbed, 0)
        if sp.cancel(of_absorbed - coefficients.get(RESIDUAL, 0)) != 0:
            return None
    multiples = table.express(coefficients)
    if not multiples or any(table.by_term[term].fixed or table.by_term[term].df == 0 for term in multiples):
        return None
    if table.values:
        return multiples
    in_factors = {term: factored(multiple) for term, multiple in multiples.items()}
    return {term: multiple for term, multiple in in_factors.items() if multiple != 0}


def as_parts(table: Expectations, multiples: Mapping[Term, sp.Expr | None]) -> tuple[MeanSquarePart, ...]:
    return tuple(
        MeanSquarePart(table.name(term), multiple, table.by_term[term].df) for term, multiple in multiples.items()
    )


def mean_square(table: Expectations, term: Term) -> sp.Expr:
    return labelled("MS", table.name(term))


def scaled(multiple: sp.Expr, value: sp.Expr) -> sp.Expr:
    """The product, printed in that order, and with a minus sign in front of it all."""
    if abs(multiple) == 1:
        return multiple * value
    return -Times(-multiple, value) if multiple.could_extract_minus_sign() else Times(multiple, value)


def common_size(multiples: Mapping[Term, sp.Expr]) -> sp.Expr | None:
    """The first of several multiples, if they differ only in their signs."""
    first, *others = multiples.values()
    return first if others and all(multiple in (first, -first) for multiple in others) else None


def sum_of_mean_squares(table: Expectations, multiples: Mapping[Term, sp.Expr]) -> sp.Expr:
    """If the multiples differ only in their signs, their size is written once."""
    if first := common_size(multiples):
        signed = [(1 if multiple == first else -1) * mean_square(table, term) for term, multiple in multiples.items()]
        return scaled(first, Plus(*signed))
    return Plus(*(scaled(multiple, mean_square(table, term)) for term, multiple in multiples.items()))


def half_variance(table: Expectations, multiples: Mapping[Term, sp.Expr]) -> sp.Expr:
    """Of a sum of independent mean squares, each of which is a chi-square: the sum of (c E[MS])^2 / df."""
    parts = []
    for term, multiple in multiples.items():
        size = -multiple if multiple.could_extract_minus_sign() else multiple
        parts.append(Quotient(scaled(size, Mean(mean_square(table, term))) ** 2, sp.S(table.by_term[term].df)))
    return Plus(*parts)


def in_components(table: Expectations, printed: sp.Expr) -> sp.Expr:
    """A printed formula as a result gives it: each expected mean square written out, in the plain symbols."""
    expectations = {Mean(mean_square(table, term)): row.expression for term, row in table.by_term.items()}
    return ordinary(printed.xreplace(expectations)).xreplace(plain_symbols(table.structure))
