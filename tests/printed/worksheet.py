"""Work through a printed derivation with numbers, as a reader would, and insist that every line plays a part.

A test says what the symbols that are explained in words stand for: those are `given`. Each printed equation is then

- a definition, if its left side is a symbol that is not given. It is evaluated when something needs that symbol;
- or else a claim, whose sides must be equal at every value of its free indices.

For "F = SS/(r MS), p = Pr{F[r, nu] > F}" a test gives SS and MS, and calls `expect("p", row.pvalue)`. That evaluates
p, F, r and nu from the printed lines. `finish` then checks the claims, and fails if any equation, or any formula in a
caption, has not been evaluated. A lone symbol in a caption only names something, and is not evaluated.

A symbol may be defined more than once, as the precision w is. A line then uses the latest definition up to its own
step, or failing that the first one after it, as in a "where".

The keys of `given` are written "nu" for a symbol, and "nu[]" for that letter with any subscripts. The value of the
latter is a function of the subscripts: places counted from 1, the names of terms, and "." for a dot. "n[i]" is for
just that subscript, where one letter has two meanings. E[SS] is "Mean(SS)", and R(a | b) is "Reduction[]".
"""

import copy
import itertools
from typing import NamedTuple

import numpy as np
import sympy as sp
from printed import arithmetic
from printed.arithmetic import EXACT, as_matrix, assert_close

DOT = "."
SYMBOLS = (sp.Symbol, sp.MatrixSymbol, sp.Indexed)


class Line(NamedTuple):
    """A statement, or a formula in a caption, which has one side and no relation."""

    step: int
    place: int
    sides: tuple
    relation: str | None

    def __str__(self):
        return f" {self.relation} ".join(map(str, self.sides))


class Name(NamedTuple):
    """A quantity that has a name, such as n[i, j] or E[SS]."""

    letter: str
    subscripts: tuple
    """SymPy symbols for the running indices. The others are whole numbers, dots and names of terms."""
    wrapper: str = "{}"

    @property
    def key(self):
        return self.wrapper.format(self.letter + ("[]" if self.subscripts else ""))

    @property
    def exact_key(self):
        if not self.subscripts:
            return self.key
        return self.wrapper.format(f"{self.letter}[{', '.join(map(str, self.subscripts))}]")

    @property
    def pattern(self):
        """What a use of a symbol shares with its definition."""
        return self.key, tuple(each if isinstance(each, str) else None for each in self.subscripts)


def _subscript(index):
    if index.is_Integer:
        return int(index)
    if type(index).__name__ == "Label":
        return index.name
    return DOT if index.name == "dot" else index


def _lines(derivation):
    for number, step in enumerate(derivation.steps):
        for place, item in enumerate((*step.inline, *step.statements)):
            if hasattr(item, "sides"):
                yield Line(number, place, item.sides, item.relation)
            elif not isinstance(item, SYMBOLS):
                yield Line(number, place, (item,), None)


class Worksheet:
    """One derivation, with values for its symbols.

    Args:
        given: The values of the symbols that words explain.
        ranges: The last value of each index that is left free, or is part of a name, as k is in G_k.
        cells: The subscripts of the entries of a vector of estimates, in order.
        tolerance: Relative. The default is for formulas that are exact.
    """

    def __init__(self, derivation, given, *, ranges=None, cells=(), tolerance=EXACT):
        self.derivation = derivation
        self.given = given
        self.ranges = ranges or {}
        self.cells = cells
        self.tolerance = tolerance
        self.lines = list(_lines(derivation))
        self._evaluated = set()
        self._values = {}
        self._definitions = [line for line in self.lines if self._is_definition(line)]

    def where(self, given):
        """The same sheet with more symbols given. They take the place of any definitions."""
        view = copy.copy(self)
        view.given = self.given | given
        view._values = {}
        return view

    def defines(self, key):
        return bool(self._definitions_of(key))

    def says(self, words):
        return any(words in step.caption for step in self.derivation.steps)

    def values(self, key, *subscripts):
        """Of a symbol, by each of its definitions."""
        lines = self._definitions_of(key)
        assert lines, f"{key} is not defined in {self.derivation.title}."
        return [self._by_definition(line, subscripts, line.step) for line in lines]

    def value(self, key, *subscripts):
        """Of a symbol, by its last definition alone."""
        line = self._definitions_of(key)[-1]
        return self._by_definition(line, subscripts, line.step)

    def expect(self, key, expected, error=None):
        """Every definition of the symbol gives `expected`, whose standard error is `error`."""
        for value in self.values(key):
            assert_close(value, expected, f"{key} in {self.derivation.title}", self.tolerance, error)

    def expect_result(self, expected):
        """The derivation's final expression is `expected`."""
        value = self._evaluate(self.derivation.expression, {}, len(self.derivation.steps))
        assert_close(value, expected, f"The result of {self.derivation.title}", self.tolerance)

    def mentioned(self, words):
        """The values of the formulas in the caption that has these words."""
        lines = [line for line in self._in_step(words) if line.relation is None]
        self._evaluated.update((line.step, line.place) for line in lines)
        return [self._evaluate(line.sides[0], {}, line.step) for line in lines]

    def sides(self, words):
        """The values of the sides of the one displayed equation under these words, which the caller is to solve."""
        line = self._in_step(words)[-1]
        self._evaluated.add((line.step, line.place))
        return [self._evaluate(side, {}, line.step) for side in line.sides]

    def check(self, words):
        """Check now, with what this view gives, the claims under the caption that has these words."""
        for line in self._in_step(words):
            if line.relation and line not in self._definitions:
                self._check(line)

    def check_laws(self):
        """Check each "X ~ chi-square" by its mean. This view must give the random quantities their expectations."""
        for line in self.lines:
            if line.relation == "~":
                quantity, law = line.sides
                assert type(law).__name__ == "Chi2"
                forms = quantity.args if isinstance(quantity, sp.Eq) else (quantity,)
                self._check(line._replace(sides=(*forms, law)))

    def finish(self):
        """Check the claims that remain. An inequality is a hypothesis, and is checked on its boundary."""
        for line in self._remaining():
            if line.relation not in (None, "~") and line not in self._definitions:
                self._check(line)
        unused = [str(line) for line in self._remaining()]
        assert not unused, f"{self.derivation.title} prints formulas that no test evaluates: {unused}"

    def _remaining(self):
        return [line for line in self.lines if (line.step, line.place) not in self._evaluated]

    def _in_step(self, words):
        steps = [number for number, step in enumerate(self.derivation.steps) if words in step.caption]
        assert steps, f"{self.derivation.title} does not say {words!r}."
        return [line for line in self.lines if line.step in steps]

    def _name(self, expression):
        """None for a formula that has to be worked out."""
        kind = type(expression).__name__
        if isinstance(expression, sp.Indexed):
            return Name(expression.base.name, tuple(map(_subscript, expression.indices)))
        if isinstance(expression, SYMBOLS):
            letter, _, ending = expression.name.rpartition("_")
            if letter and all(index in self.ranges for index in ending):
                return Name(letter, tuple(map(sp.Symbol, ending)))
            return Name(expression.name, ())
        if kind == "Reduction":
            return Name(kind, tuple(effect.name for effect in expression.args))
        if kind in ("Mean", "Var") and isinstance(expression.args[0], SYMBOLS):
            return self._name(expression.args[0])._replace(wrapper=kind + "({})")
        return None

    def _given_key(self, name):
        return next((key for key in (name.exact_key, name.key) if key in self.given), None)

    def _is_definition(self, line):
        name = self._name(line.sides[0])
        return line.relation == "=" and len(line.sides) == 2 and name is not None and not self._given_key(name)

    def _definitions_of(self, key):
        names = [self._name(line.sides[0]) for line in self._definitions]
        return [line for line, name in zip(self._definitions, names, strict=True) if key in (name.key, name.exact_key)]

    def _free_indices(self, expression):
        if name := self._name(expression):
            return {index for index in name.subscripts if isinstance(index, sp.Symbol)}
        if isinstance(expression, sp.MatrixBase):
            return set()
        indices = set().union(*map(self._free_indices, expression.args))
        if type(expression).__name__ in ("Sum", "Over"):
            return indices - {limit[0] for limit in expression.args[1:]}
        return set() if type(expression).__name__ in ("Fit", "Misfit") else indices

    def _check(self, line):
        self._evaluated.add((line.step, line.place))
        free = sorted(set().union(*map(self._free_indices, line.sides)), key=str)
        claim = f"In {self.derivation.title}, {line}"
        for places in itertools.product(*(range(1, self.ranges[index.name] + 1) for index in free)):
            indices = dict(zip(free, places, strict=True))
            first, *others = (self._evaluate(side, indices, line.step) for side in line.sides)
            for other in others:
                assert_close(other, first, f"{claim} at {places}", self.tolerance)

    def _by_definition(self, line, subscripts, step):
        self._evaluated.add((line.step, line.place))
        entry = line.step, line.place, subscripts, step
        if entry not in self._values:
            indices = dict(zip(self._name(line.sides[0]).subscripts, subscripts, strict=False))
            self._values[entry] = self._evaluate(line.sides[1], indices, step)
        return self._values[entry]

    def _look_up(self, name, indices, step):
        subscripts = tuple(indices[each] if isinstance(each, sp.Symbol) else each for each in name.subscripts)
        if key := self._given_key(name):
            return as_matrix(self.given[key](*subscripts) if subscripts else self.given[key])
        lines = [line for line in self._definitions if self._name(line.sides[0]).pattern == name.pattern]
        assert lines, f"{self.derivation.title} uses {name.key}, which is neither defined nor given."
        earlier = [line for line in lines if line.step <= step]
        return self._by_definition(earlier[-1] if earlier else lines[0], subscripts, step)

    def _sum(self, body, limits, indices, step):
        if not limits:
            return self._evaluate(body, indices, step)
        *inner, (index, *ends) = limits
        first, last = (round(self._evaluate(end, indices, step).item()) for end in ends)
        terms = (self._sum(body, inner, indices | {index: place}, step) for place in range(first, last + 1))
        return sum(terms, start=as_matrix(0))

    def _over_cells(self, entry, step):
        """The column whose typical entry is given."""
        entries = [self._evaluate(entry, dict(zip(entry.indices, cell, strict=True)), step) for cell in self.cells]
        return np.concatenate(np.broadcast_arrays(*entries), axis=-2)

    def _evaluate(self, expression, indices, step):
        """`indices` are the values of the running indices, and `step` is that of the line that asked."""
        kind = type(expression).__name__
        if isinstance(expression, sp.MatrixBase):
            return np.block([[self._evaluate(entry, indices, step) for entry in row] for row in expression.tolist()])
        if name := self._name(expression):
            return self._look_up(name, indices, step)
        if expression.is_Number:
            return as_matrix(float(expression))
        if kind in ("Sum", "Over"):
            return self._sum(expression.args[0], expression.args[1:], indices, step)
        if kind in ("Fit", "Misfit"):
            matrix, y, w = expression.args
            form = arithmetic.fit if kind == "Fit" else arithmetic.misfit
            return form(self._evaluate(matrix, indices, step), self._over_cells(y, step), self._over_cells(w, step))
        if kind == "Kronecker":
            # The size of this identity is not printed. It has a row for each class of the matrix's term.
            identity, matrix = expression.args
            assert identity == sp.Symbol("I")
            classes = self.given["classes[]"](*self._name(matrix).subscripts)
            return np.kron(np.eye(classes), self._evaluate(matrix, indices, step))
        return arithmetic.OPERATIONS[kind](*(self._evaluate(part, indices, step) for part in expression.args))
