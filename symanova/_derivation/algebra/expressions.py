"""Read typed arithmetic, such as `var(A) <= 2*var(A:B) + 1`, into SymPy. Nothing in it is ever run as code.

The parser has a method for each rule of this grammar:

    chains  = chain, then more after ; or ,
    chain   = sum, then more after =, <= or >=
    sum     = product, then more after + or -
    product = signed, then more after * or /
    signed  = any signs, an atom, and perhaps ^ with a power
    atom    = a number | function(...) | sqrt(sum) | (sum) | a symbol, where those are allowed

SymPy works out each part exactly as it is built, so a short text could ask for a huge number. Sizes are therefore
checked at every step.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction

import sympy as sp

from symanova._design.scanner import Scanner
from symanova._errors import SymanovaError
from symanova._text import SYMBOL_NAME

_NUMBER = r"(?:[0-9]{1,40}(?:\.[0-9]{0,40})?|\.[0-9]{1,40})(?:[eE][-+]?[0-9]{1,2})?(?![0-9.])"
"""Up to 40 digits on each side of the point and two in the exponent, so that one number is within _MOST_BITS."""
_POWER = r"(?:0?\.5|-?[1-8])(?![0-9.])"
_RELATIONS = {"<=": "<=", "≤": "<=", ">=": ">=", "≥": ">=", "==": "=", "=": "="}
_SIGNS = {"+": 1, "-": -1, "−": -1}

_MOST_BITS = 900
"""In a numerator or a denominator. The coefficients end as doubles, which overflow at 2^1024."""
_HIGHEST_POWER = 16
"""Powers of powers multiply, so the limit on one typed power is not enough. This is twice that limit."""
_MOST_PARTS = 1000
"""Numbers, calls and brackets. It bounds SymPy's time, and is far more than anyone types."""


@dataclass(frozen=True)
class Chain:
    """a = b = c, or a <= b, or just a."""

    sides: tuple[sp.Expr, ...]
    relations: tuple[str, ...]


class ExpressionParser:
    """`read_call` reads what follows `function(`, through the closing bracket, and returns its symbol.

    `inequalities` says whether the caller takes them, so that an error recommends no sign that it would refuse.
    """

    def __init__(
        self,
        text: str,
        function: str,
        read_call: Callable[[Scanner], sp.Expr],
        *,
        symbols: bool = False,
        inequalities: bool = True,
    ) -> None:
        self.scanner = Scanner(text, "expression")
        self.function = function
        self.read_call = read_call
        self.allows_symbols = symbols
        self.allows_inequalities = inequalities
        self.parts_read = 0

    def chains(self) -> list[Chain]:
        chains = [self._chain()]
        while self.scanner.take(";", ","):
            chains.append(self._chain())
        if self.scanner.sees("<") or self.scanner.sees(">"):
            if self.allows_inequalities:
                raise self.scanner.error("a null hypothesis includes its boundary, so write <= or >=")
            raise self.scanner.error("this hypothesis must be an equation, so write =")
        if not self.scanner.at_end():
            raise self.scanner.error("expected an operator here, such as * or =")
        return chains

    def _chain(self) -> Chain:
        sides = [self._sum()]
        relations = []
        while relation := self.scanner.take(*_RELATIONS):
            relations.append(_RELATIONS[relation])
            sides.append(self._sum())
        return Chain(tuple(sides), tuple(relations))

    def _sum(self) -> sp.Expr:
        start = self.scanner.here()
        parts = [self._product()]
        while sign := self.scanner.take(*_SIGNS):
            parts.append(self._product() * _SIGNS[sign])
        return self._checked(sp.Add(*parts), start)

    def _product(self) -> sp.Expr:
        start = self.scanner.here()
        value = self._signed()
        while operator := self.scanner.take("*", "/"):
            factor = self._signed()
            if operator == "/" and factor == 0:
                raise self._error_since(start, "this divides by zero")
            value = self._checked(value * factor if operator == "*" else value / factor, start)
        return value

    def _signed(self) -> sp.Expr:
        multiplier = 1
        while sign := self.scanner.take(*_SIGNS):
            multiplier *= _SIGNS[sign]
        start = self.scanner.here()
        value = self._atom()
        if self.scanner.take("^", "**"):
            power = self.scanner.match(_POWER)
            if power is None:
                raise self.scanner.error("a power must be 0.5 or a whole number up to 8")
            value = self._power(value, sp.Rational(Fraction(power.text)), start)
        return multiplier * value

    def _power(self, base: sp.Expr, power: sp.Rational, start: int) -> sp.Expr:
        if not power.is_Integer:
            return self._square_root(base, start)
        if base == 0 and power < 0:
            raise self._error_since(start, "this divides by zero")
        return self._checked(base**power, start)

    def _square_root(self, base: sp.Expr, start: int) -> sp.Expr:
        number, symbolic_part = base.as_coeff_Mul()
        if number < 0 and symbolic_part == 1:
            raise self._error_since(start, "this is the root of a negative number")
        # SymPy would try to factor the number under the root, which can take for ever, so its root is a decimal.
        root = sp.Rational(Fraction(repr(float(abs(number)) ** 0.5)))
        return root * sp.sqrt(symbolic_part if number > 0 else -symbolic_part)

    def _atom(self) -> sp.Expr:
        scanner = self.scanner
        start = scanner.here()
        self.parts_read += 1
        if self.parts_read > _MOST_PARTS:
            raise scanner.error(f"it has more than {_MOST_PARTS} parts")
        if number := scanner.match(_NUMBER):
            return sp.Rational(Fraction(number.text))
        word = scanner.name()
        name = word.text if word else ""
        if scanner.take("("):
            return self._in_brackets(name, start)
        if self.allows_symbols and SYMBOL_NAME.fullmatch(name):
            return sp.Symbol(name)
        raise self._error_since(start, f"expected a number, {self.function}(...) or '(' here")

    def _in_brackets(self, name: str, start: int) -> sp.Expr:
        """What follows `name(`. Plain brackets have no name."""
        scanner = self.scanner
        if name.casefold() == self.function:
            return self.read_call(scanner)
        if name not in ("", "sqrt"):
            raise scanner.error(f"the only functions are {self.function}() and sqrt()", start, scanner.place - 1)
        with scanner.nested():
            value = self._sum()
        scanner.expect(")")
        return self._square_root(value, start) if name == "sqrt" else value

    def _checked(self, value: sp.Expr, start: int) -> sp.Expr:
        factors = [factor for term in sp.Add.make_args(value) for factor in sp.Mul.make_args(term)]
        if any(map(_is_too_large, factors)):
            raise self._error_since(start, "the numbers or powers here are too large")
        return value

    def _error_since(self, start: int, problem: str) -> SymanovaError:
        return self.scanner.error(problem, start, self.scanner.place)


def _is_too_large(factor: sp.Expr) -> bool:
    """A root of a root counts as such too."""
    if factor.is_Rational:
        return max(abs(factor.p), factor.q).bit_length() > _MOST_BITS
    return bool(factor.is_Pow and (abs(factor.exp) > _HIGHEST_POWER or factor.exp.q > 2))


def linear_parts(value: sp.Expr, unknowns: Mapping[sp.Expr, object]) -> dict[sp.Expr, sp.Expr] | None:
    """Each unknown's coefficient, and the constant under the key 1; None if `value` is not linear in them."""
    if value in unknowns:
        return {value: sp.S.One}
    if not value.has(*unknowns):
        return {sp.S.One: value}
    if value.is_Mul:
        return _linear_parts_of_product(value, unknowns)
    if not value.is_Add:
        return None
    total: dict[sp.Expr, sp.Expr] = {}
    for term in value.args:
        parts = linear_parts(term, unknowns)
        if parts is None:
            return None
        for unknown, coefficient in parts.items():
            total[unknown] = total.get(unknown, 0) + coefficient
    return total


def _linear_parts_of_product(value: sp.Expr, unknowns: Mapping[sp.Expr, object]) -> dict[sp.Expr, sp.Expr] | None:
    varying = [factor for factor in value.args if factor.has(*unknowns)]
    parts = linear_parts(varying[0], unknowns) if len(varying) == 1 else None
    if parts is None:
        return None
    scale = sp.Mul(*(factor for factor in value.args if factor not in varying))
    return {unknown: scale * coefficient for unknown, coefficient in parts.items()}


def not_linear(text: str, what: str) -> SymanovaError:
    return SymanovaError(
        f"The hypothesis {text!r} is not linear in the {what}. Multiply out ratios: write a <= 2*b for a/b <= 2."
    )
