"""Read the option `layout`: one named layout, or the generators of a fraction.

    layout    = name(argument, argument, argument) | generator, then more after , or ;
    generator = word = an optional sign, word
    word      = factor with perhaps ^ and a power, then more after * or :

Factors of one letter may also stand side by side, as in D = ABC. The word I has no factor.
"""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import sympy as sp

from symanova._design.formula import Term
from symanova._design.named.arrangements import ARRANGEMENTS, PLOT, Arrangement, BalancedBlocks, Sizes
from symanova._design.named.fractions import PRIMES, RegularFraction, Relation, echelon
from symanova._design.scanner import Scanner, Word
from symanova._errors import SymanovaError
from symanova._text import SYMBOL_NAME, listed, suggestion

NamedLayout = Arrangement | RegularFraction

_ARGUMENTS = 3
"""Of every named layout."""
_FORMS = (
    f"Write {listed((kind.usage for kind in ARRANGEMENTS.values()), 'or')} with the formula's own names, or a "
    "generator such as D = A*B*C"
)


def read_layout(
    texts: Sequence[object], factors: Term, given: Mapping[str, sp.Expr], taken: Sequence[sp.Expr]
) -> NamedLayout:
    """`given` are the numbers of levels that the user stated, and `taken` their other symbols."""
    scanners = [Scanner(text, "layout") for text in texts]  # type: ignore[arg-type]
    if all("=" in scanner.text and not re.match(r"\s*\w+\s*\(", scanner.text) for scanner in scanners):
        return _fraction(
            [generator for scanner in scanners for generator in _generators(scanner, factors)], factors, given
        )
    if len(scanners) > 1:
        raise SymanovaError("Only generators can be repeated in the option 'layout'. Give one named layout, or those.")
    return _arrangement(scanners[0], factors, given, taken)


def _factor(scanner: Scanner, word: Word, factors: Term) -> str:
    if word.text not in factors:
        hint = suggestion(word.text, factors, "factors").removesuffix(".")
        raise scanner.error(f"the formula has no such factor. {hint}", word.start, word.end)
    return word.text


def _block_size(scanner: Scanner, word: Word) -> sp.Expr:
    if re.fullmatch("[0-9]{1,9}", word.text) and int(word.text) > 1:
        return sp.Integer(int(word.text))
    if not SYMBOL_NAME.fullmatch(word.text):
        raise scanner.error("the size of a block is a whole number, 2 or more, or a symbol", word.start, word.end)
    return sp.Symbol(word.text)


def _arrangement(
    scanner: Scanner, factors: Term, given: Mapping[str, sp.Expr], taken: Sequence[sp.Expr]
) -> Arrangement:
    name = scanner.name()
    if name is None or name.text.casefold() not in ARRANGEMENTS:
        raise scanner.error(f"there is no such layout. {_FORMS}", 0, scanner.place)
    kind = ARRANGEMENTS[name.text.casefold()]
    words = []
    for sign in ("(", *"," * (_ARGUMENTS - 1)):
        word = scanner.name() if scanner.take(sign) else None
        if word is None:
            raise scanner.error(f"write it as {kind.usage}")
        words.append(word)
    if kind is BalancedBlocks and scanner.take("="):  # As in k=3.
        words[-1] = scanner.name() or words[-1]
    if not (scanner.take(")") and scanner.at_end()):
        raise scanner.error(f"write it as {kind.usage}")

    named = words
    if kind is BalancedBlocks:
        *named, of_block = words
        given = {**given, PLOT: _block_size(scanner, of_block)}
    if len({_factor(scanner, word, factors) for word in named}) < len(named):
        raise scanner.error("it names one factor twice", words[0].start, named[-1].end)
    return kind.of([word.text for word in words], Sizes(given, taken))


class _Generator(NamedTuple):
    left: dict[str, int]
    right: dict[str, int]
    is_negative: bool


def _generators(scanner: Scanner, factors: Term) -> list[_Generator]:
    generators: list[_Generator] = []
    while not generators or scanner.take(",", ";"):
        left = _word(scanner, factors)
        scanner.expect("=")
        sign = scanner.take("+", "-", "−")
        generators.append(_Generator(left, _word(scanner, factors), is_negative=sign in ("-", "−")))
    if not scanner.at_end():
        raise scanner.error("expected * and a factor here")
    return generators


def _word(scanner: Scanner, factors: Term) -> dict[str, int]:
    powers: dict[str, int] = {}
    is_wanted = True
    while is_wanted:
        word = scanner.name()
        if word is None:
            raise scanner.error("expected a factor here")
        if word.text == "I" and "I" not in factors:
            return powers
        are_letters = word.text not in factors and set(word.text) <= set(factors)
        names = list(word.text) if are_letters else [_factor(scanner, word, factors)]
        for name in names:
            if name in powers:
                raise scanner.error("it names one factor twice", word.start, word.end)
            powers[name] = 1
        has_power = bool(scanner.take("^", "**"))
        if has_power:
            power = scanner.match("[1-6](?![0-9])")
            if power is None:
                raise scanner.error("a power must be a whole number from 1 to 6")
            powers[names[-1]] = int(power.text)
        goes_on_in_letters = has_power and scanner.text[scanner.place : scanner.place + 1] in factors
        is_wanted = bool(scanner.take("*", ":")) or goes_on_in_letters
    return powers


def _modulus(generators: Sequence[_Generator], named: Term, given: Mapping[str, sp.Expr]) -> int:
    """As given for any of the factors. By default 2, or the least that the powers allow."""
    highest = max(power for left, right, _ in generators for power in (*left.values(), *right.values()))
    stated = {factor: given[factor] for factor in named if factor in given}
    sizes = set(stated.values()) or {next(prime for prime in PRIMES if prime > highest)}
    if len(sizes) > 1 or not sizes <= set(PRIMES):
        shown = ", ".join(f"{factor}={size}" for factor, size in stated.items())
        raise SymanovaError(
            f"The factors of a regular fraction all have one prime number of levels, {listed(PRIMES, 'or')}, and "
            f"'levels' has {shown}. For any other fraction give its runs as counts."
        )
    modulus = int(sizes.pop())
    if highest >= modulus:
        raise SymanovaError(
            f"With {modulus} levels a generator's powers must be below {modulus}, and one is {highest}."
        )
    if modulus > 2 and any(generator.is_negative for generator in generators):
        raise SymanovaError("Only a generator of two-level factors has a sign. Write a power, as in C = A*B^2.")
    return modulus


def _fraction(generators: Sequence[_Generator], factors: Term, given: Mapping[str, sp.Expr]) -> RegularFraction:
    named = tuple(factor for factor in factors if any(factor in {*left, *right} for left, right, _ in generators))
    if not named:
        raise SymanovaError(f"The layout names no factor. {_FORMS}.")
    defined = [factor for left, _, _ in generators if len(left) == 1 for factor in left]
    if twice := [factor for factor in defined if defined.count(factor) > 1]:
        raise SymanovaError(f"Two generators define {twice[0]}, and contradict or repeat each other. Give it one.")
    modulus = _modulus(generators, named, given)
    equations = []
    for left, right, is_negative in generators:
        word = [(left.get(factor, 0) - right.get(factor, 0)) % modulus for factor in named]
        # Of two levels the first is -1, so a product is +1 where an even number of its factors have the code 0.
        value = (sum(word) + is_negative) % 2 if modulus == 2 else 0
        equations.append([*word, value])
    rows = echelon(equations, modulus)
    if any(not any(row[:-1]) for row in rows):
        raise SymanovaError("The generators contradict each other, so no run meets them all. Check their signs.")
    if len(rows) < len(generators):
        raise SymanovaError("The generators must be independent, and one follows from the others. Leave it out.")
    fraction = RegularFraction(named, modulus, tuple(Relation(row[:-1], row[-1]) for row in rows))
    constant = [factor for factor in named if not any(fraction.alias_class(fraction.words_of((factor,))[0]))]
    if constant:
        raise SymanovaError(f"The generators hold {listed(constant)} at one level in every run. Check them.")
    return fraction
