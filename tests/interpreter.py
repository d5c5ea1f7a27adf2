"""Put levels and counts into formulas in index notation, by plain loops.

A hypothesis such as mu[i, 1] - mu[i, 2] = 0 is linear in unknowns. So each unknown is given a unit vector as its
value, and a side of the equation then comes out as the vector of its coefficients. A row of L is the left side less
the right, at one value of the free indices.

The derivations of test statistics hold matrices and expectations too. `printed/worksheet.py` evaluates those.
"""

import itertools
import math

import numpy as np
import sympy as sp
from oracles import hat

INDICES = "ijkl"
NUMBERS_OF_LEVELS = ("a", "b", "c", "d")
"""Both are in the order of the factors."""
MOST_UNKNOWNS = 700
"""The length of a vector of coefficients. Unknowns are numbered as they are met, so it is fixed beforehand."""


def _signature(atom):
    """What a use of an abbreviation shares with its definition: the letter, and where the dots are."""
    return atom.base.name, tuple(str(index) == "dot" for index in atom.indices)


def _free_indices(expression):
    if isinstance(expression, sp.Sum):
        in_limits = (_free_indices(end) for _, _, end in expression.limits)
        return _free_indices(expression.function).union(*in_limits) - set(expression.variables)
    if isinstance(expression, sp.Indexed):
        return {index for index in expression.indices if str(index) != "dot"}
    return set().union(*map(_free_indices, expression.args))


def _position(index):
    """That of the index's factor. A primed index has the same factor as the plain one."""
    return INDICES.index(str(index)[0])


class Interpreter:
    """Values are numbers, or vectors of coefficients on the unknowns.

    Args:
        factors: Their names, in order.
        parents: For each factor, those that it is nested in.
        counts: By cell. A cell is a tuple of levels, counted from 1 within each class of a factor's parents.
        definitions: Equations that define abbreviations.
        values: For each letter that is known, its value by cell. Any other letter is an unknown.
    """

    def __init__(self, factors, parents, counts, definitions, values=None):
        self.factors = factors
        self.parents = parents
        self.counts = counts
        self.definitions = {_signature(equation.lhs): equation for equation in definitions}
        self.values = values or {}
        self.unknowns = {}
        """The column of each (letter, levels)."""
        self._abbreviations = {}

    def _number_of_levels(self, factor, parent_levels=()):
        """Within one class of its parents, or else the most in any."""
        positions = [self.factors.index(parent) for parent in self.parents[factor]]
        cells = self.counts
        if parent_levels:
            cells = [cell for cell in cells if tuple(cell[position] for position in positions) == parent_levels]
        return max(cell[self.factors.index(factor)] for cell in cells)

    def _column(self, unknown):
        return self.unknowns.setdefault(unknown, len(self.unknowns))

    def _abbreviation(self, atom, levels):
        key = atom.base.name, levels
        if key not in self._abbreviations:
            definition = self.definitions[_signature(atom)]
            self._abbreviations[key] = self(definition.rhs, dict(zip(definition.lhs.indices, levels, strict=True)))
        return self._abbreviations[key]

    def _atom(self, atom, indices):
        if atom in indices:
            return indices[atom]
        letter = atom.base.name if isinstance(atom, sp.Indexed) else atom.name
        levels = tuple(indices.get(index) for index in getattr(atom, "indices", ()))
        # With an index for every factor, a is a cell's share and no number of levels.
        if letter in NUMBERS_OF_LEVELS and len(levels) != len(self.factors):
            return self._number_of_levels(self.factors[NUMBERS_OF_LEVELS.index(letter)], levels)
        if isinstance(atom, sp.Indexed) and _signature(atom) in self.definitions:
            return self._abbreviation(atom, levels)
        if letter in self.values:
            return self.values[letter][levels]
        if letter in ("n", "pi"):
            return self.counts.get(levels, 0)
        coefficients = np.zeros(MOST_UNKNOWNS)
        coefficients[self._column((letter, levels))] = 1
        return coefficients

    def __call__(self, expression, indices):
        """Its value, at these values of its free indices."""
        if expression.is_number:
            return float(expression)
        if isinstance(expression, sp.Indexed | sp.Symbol):
            return self._atom(expression, indices)
        if isinstance(expression, sp.Sum):
            *inner, (index, _, end) = expression.limits
            body = sp.Sum(expression.function, *inner) if inner else expression.function
            return sum(self(body, {**indices, index: level}) for level in range(1, int(self(end, indices)) + 1))
        parts = [self(part, indices) for part in expression.args]
        if isinstance(expression, sp.KroneckerDelta):
            return float(parts[0] == parts[1])
        if expression.is_Add:
            return sum(parts)
        if expression.is_Mul:
            return math.prod(parts)
        base, exponent = parts
        return base**exponent

    def _filled_classes(self, indices):
        return {tuple(cell[_position(index)] for index in indices) for cell in self.counts}

    def rows(self, equation):
        """One row for every value of the free indices at which all the cells named exist."""
        difference = equation.lhs - equation.rhs
        free = sorted(_free_indices(difference), key=str)
        named = [tuple(index for index in atom.indices if index in free) for atom in difference.atoms(sp.Indexed)]
        filled = {together: self._filled_classes(together) for together in named}
        ranges = [range(1, self._number_of_levels(self.factors[_position(index)]) + 1) for index in free]
        for levels in itertools.product(*ranges):
            indices = dict(zip(free, levels, strict=True))
            if all(tuple(map(indices.get, together)) in classes for together, classes in filled.items()):
                yield self(difference, indices) + np.zeros(MOST_UNKNOWNS)

    def matrix(self, equations, wanted):
        """What the equations say about the `wanted` unknowns, once the others are eliminated."""
        columns = [self._column(unknown) for unknown in wanted]
        rows = np.array([row for equation in equations for row in self.rows(equation)] or [np.zeros(MOST_UNKNOWNS)])
        others = rows[:, len(columns) : len(self.unknowns)]
        return rows[:, columns] - hat(others) @ rows[:, columns]
