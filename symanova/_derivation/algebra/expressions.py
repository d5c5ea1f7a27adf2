"""Read typed arithmetic, such as `var(A) <= 2*var(A:B) + 1`, into SymPy. Nothing in it is ever run as code."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction

import sympy as sp

from symanova._design.scanner import Scanner
from symanova._errors import SymanovaError

SYMBOL_NAME = re.compile(r"[A-Za-z]{1,12}[0-9]{0,3}")
_NUMBER = r"(?:[0-9]{1,40}(?:\.[0-9]{0,40})?|\.[0-9]{1,40})(?:[eE][-+]?[0-9]{1,2})?(?![0-9.])"
_RELATIONS = {"<=": "<=", "≤": "<=", ">=": ">=", "≥": ">=", "==": "=", "=": "="}
_MOST_BITS, _HIGHEST_POWER, _MOST_PARTS = 900, 16, 1000


@dataclass(frozen=True)
class Chain:
    """a = b = c, or a <= b, or just a."""

    sides: tuple[sp.Expr, ...]
    relations: tuple[str, ...]


class ExpressionParser:
    """`read_call` reads what follows `function(`, through the closing bracket, and returns its symbol."""

    def __init__(
        self, text: str, function: str, read_call: Callable[[Scanner], sp.Expr], *, symbols: bool = False
    ) -> None:
        self.scanner = Scanner(text, "expression")
        self.function, self.read_call, self.symbols = function, read_call, symbols
        self.parts = 0

    def chains(self) -> list[Chain]:
        found = [self._chain()]
        while self.scanner.take(";", ","):
            found.append(self._chain())
        if self.scanner.sees("<") or self.scanner.sees(">"):
            raise self.scanner.error("a null hypothesis includes its boundary, so write <= or >=")
        if not self.scanner.at_end():
            raise self.scanner.error("expected an operator here, such as * or =")
        return found

    def _chain(self) -> Chain:
        sides, relations = [self._sum()], []
        while sign := self.scanner.take(*_RELATIONS):
            relations.append(_RELATIONS[sign])
            sides.append(self._sum())
        return Chain(tuple(sides), tuple(relations))

    def _sum(self) -> sp.Expr:
        start, parts = self.scanner.here(), [self._product()]
        while sign := self.scanner.take("+", "-", "−"):
            parts.append(self._product() * (1 if sign == "+" else -1))
        return self._checked(sp.Add(*parts), start)

    def _product(self) -> sp.Expr:
        start, value = self.scanner.here(), self._signed()
        while sign := self.scanner.take("*", "/"):
            factor = self._signed()
            if sign == "/" and factor == 0:
                raise self.scanner.error("this divides by zero", start, self.scanner.place)
            value = self._checked(value * factor if sign == "*" else value / factor, start)
        return value

    def _signed(self) -> sp.Expr:
        sign = 1
        while found := self.scanner.take("+", "-", "−"):
            sign *= 1 if found == "+" else -1
        start, value = self.scanner.here(), self._atom()
        if self.scanner.take("^", "**"):
            power = self.scanner.match(r"(?:0?\.5|-?[1-8])(?![0-9.])")
            if power is None:
                raise self.scanner.error("a power must be 0.5 or a whole number up to 8")
            value = self._power(value, sp.Rational(Fraction(power.text)), start)
        return sign * value

    def _power(self, base: sp.Expr, power: sp.Rational, start: int) -> sp.Expr:
        if not power.is_Integer:
            scale, rest = base.as_coeff_Mul()
            if scale < 0 and rest == 1:
                raise self.scanner.error("this is the root of a negative number", start, self.scanner.place)
            # SymPy would try to factor the number under the root, which can take for ever.
            root = sp.Rational(Fraction(repr(float(abs(scale)) ** 0.5)))
            return root * sp.sqrt(rest if scale > 0 else -rest)
        if base == 0 and power < 0:
            raise self.scanner.error("this divides by zero", start, self.scanner.place)
        return self._checked(base**power, start)

    def _atom(self) -> sp.Expr:
        scanner, start = self.scanner, self.scanner.here()
        self.parts += 1
        if self.parts > _MOST_PARTS:
            raise scanner.error(f"it has more than {_MOST_PARTS} parts")
        if number := scanner.match(_NUMBER):
            return sp.Rational(Fraction(number.text))
        word = scanner.name()
        name = word.text if word else ""
        if scanner.take("("):
            if name.casefold() == self.function:
                return self.read_call(scanner)
            if name not in ("", "sqrt"):
                raise scanner.error(f"the only functions are {self.function}() and sqrt()", start, scanner.place - 1)
            with scanner.nested():
                inner = self._sum()
            scanner.expect(")")
            return self._power(inner, sp.S.Half, start) if name else inner
        if self.symbols and SYMBOL_NAME.fullmatch(name):
            return sp.Symbol(name)
        raise scanner.error(f"expected a number, {self.function}(...) or '(' here", start, scanner.place)

    def _checked(self, value: sp.Expr, start: int) -> sp.Expr:
        parts = [factor for term in sp.Add.make_args(value) for factor in sp.Mul.make_args(term)]
        wide = any(p.is_Rational and max(abs(p.p), p.q).bit_length() > _MOST_BITS for p in parts)
        if wide or any(p.is_Pow and (abs(p.exp) > _HIGHEST_POWER or p.exp.q > 2) for p in parts):
            raise self.scanner.error("the numbers or powers here are too large", start, self.scanner.place)
        return value


def linear_parts(value: sp.Expr, unknowns: Mapping[sp.Expr, object]) -> dict[sp.Expr, sp.Expr] | None:
    """Each unknown's coefficient, and the constant under the key 1; None if `value` is not linear in them."""
    if value in unknowns:
        return {value: sp.S.One}
    if not value.has(*unknowns):
        return {sp.S.One: value}
    varying = [part for part in value.args if part.has(*unknowns)]
    if value.is_Mul and len(varying) == 1:
        inner, scale = linear_parts(varying[0], unknowns), sp.Mul(*(p for p in value.args if p not in varying))
        return inner and {key: scale * coefficient for key, coefficient in inner.items()}
    if not value.is_Add:
        return None
    total: dict[sp.Expr, sp.Expr] = {}
    for part in value.args:
        inner = linear_parts(part, unknowns)
        if inner is None:
            return None
        for key, coefficient in inner.items():
            total[key] = total.get(key, 0) + coefficient
    return total


def not_linear(text: str, what: str) -> SymanovaError:
    return SymanovaError(
        f"The hypothesis {text!r} is not linear in the {what}. Multiply out ratios: write a <= 2*b for a/b <= 2."
    )
