"""Turn a SymPy expression in index notation into an array function. Only this module calls lambdify.

Problem: the formula that is printed must be the one that is evaluated, but lambdify would make a Python loop of
each Sum.

Method: first lower the expression to one without indices. Every subexpression is read as an array with one entry for
each class of its free indices. A Sum becomes `total`, from finer classes to coarser ones, and where two operands
have different indices the coarser is `spread` over the finer. So Sum(w[i,j]*m[i], j) becomes total(w*spread(m)).
The table of index values says which combinations exist, so ragged nesting and empty cells need no special care.
Every symbol is replaced by a generated one, because lambdify runs names as code.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symanova._evaluation.kernels import KERNELS, Grouping
from symanova._evaluation.tables import Floats

_Indices = frozenset[sp.Symbol]
_IndexValues = Mapping[sp.Symbol, NDArray[np.intp]]

_NO_INDICES: _Indices = frozenset()
_QUADRATIC_FORMS = ("Misfit", "Fit")
"""Functions that sum over all the indices of their arguments."""
_NUMPY_NAMES = ("sqrt", "maximum", "minimum", "log", "exp", "arcsin", "sign", "e", "pi")
"""All that expressions may use. Giving lambdify the module 'numpy' would import every one of its submodules."""
_CACHED_EXPRESSIONS = 512
"""Compiling takes far longer than a call, and searches and simulations ask for the same expressions again and again."""


class _Lowered(NamedTuple):
    array: sp.Expr
    indices: _Indices
    """The array has an entry for each class of these."""


class _Nesting(NamedTuple):
    """Two sets of indices between whose classes an array is summed or spread."""

    fine: _Indices
    coarse: _Indices


class _Lowering:
    """Lowers expressions, and collects the groupings that they will need as further arguments."""

    def __init__(self, arguments: Sequence[sp.Basic]) -> None:
        self.argument_names = {argument: sp.Symbol(f"arg{i}") for i, argument in enumerate(arguments)}
        self.grouping_names: dict[_Nesting, sp.Symbol] = {}

    def lower(self, expression: sp.Basic) -> _Lowered:
        if isinstance(expression, sp.Indexed):
            return _Lowered(self.argument_names[expression], frozenset(expression.indices))
        if isinstance(expression, sp.Symbol):
            return _Lowered(self.argument_names[expression], _NO_INDICES)
        if not expression.args:
            return _Lowered(expression, _NO_INDICES)
        if isinstance(expression, sp.Sum):
            summand = self.lower(expression.function)
            free = summand.indices - set(expression.variables)
            return _Lowered(self._regroup("total", summand.array, _Nesting(fine=summand.indices, coarse=free)), free)
        operands = [self.lower(operand) for operand in expression.args]
        free = _NO_INDICES.union(*(operand.indices for operand in operands))
        array = expression.func(*(self._spread(operand, free) for operand in operands))
        return _Lowered(array, _NO_INDICES if expression.func.__name__ in _QUADRATIC_FORMS else free)

    def _spread(self, operand: _Lowered, indices: _Indices) -> sp.Expr:
        """The operand with an entry for each class of `indices`. A scalar is left to broadcast."""
        if operand.indices in (indices, _NO_INDICES):
            return operand.array
        return self._regroup("spread", operand.array, _Nesting(fine=indices, coarse=operand.indices))

    def _regroup(self, kernel: str, array: sp.Expr, nesting: _Nesting) -> sp.Expr:
        if nesting not in self.grouping_names:
            self.grouping_names[nesting] = sp.Symbol(f"grouping{len(self.grouping_names)}")
        return sp.Function(kernel)(array, self.grouping_names[nesting])


@lru_cache(maxsize=_CACHED_EXPRESSIONS)
def _lambdified(expression: sp.Expr, arguments: tuple[sp.Basic, ...]) -> tuple[Callable[..., Floats], list[_Nesting]]:
    """A function of the arguments and then of a Grouping for each nesting, and those nestings."""
    lowering = _Lowering(arguments)
    body = lowering.lower(expression).array
    parameters = [*lowering.argument_names.values(), *lowering.grouping_names.values()]
    namespace = {name: getattr(np, name) for name in _NUMPY_NAMES} | KERNELS
    printer = sp.printing.numpy.NumPyPrinter({"fully_qualified_modules": False, "allow_unknown_functions": True})
    function = sp.lambdify(parameters, body, [namespace], printer=printer, cse=True, docstring_limit=0)
    return function, list(lowering.grouping_names)


def _classes(table: _IndexValues, indices: _Indices) -> NDArray[np.intp]:
    """For each row of the table, the number of its class."""
    rows = len(next(iter(table.values())))
    if indices == set(table):
        # The arguments come in the order of the rows, so these classes must keep it.
        return np.arange(rows)
    codes = np.zeros(rows, dtype=np.intp)
    for index, values in table.items():
        if index in indices:
            _, codes = np.unique(codes * rows + values, return_inverse=True)
    return codes


def _grouping(table: _IndexValues, nesting: _Nesting) -> Grouping:
    _, first_rows = np.unique(_classes(table, nesting.fine), return_index=True)
    return Grouping(_classes(table, nesting.coarse)[first_rows])


class Compiled:
    """`expression` as a function of `arguments`. It pickles, and compiles once in each process.

    An indexed argument has one entry for each row of `table`, which gives the values that each index takes.
    """

    def __init__(self, expression: sp.Expr, arguments: Sequence[sp.Basic], table: _IndexValues | None = None) -> None:
        self._expression = expression
        self._arguments = tuple(arguments)
        self._table = dict(table or {})
        self._function, nestings = _lambdified(expression, self._arguments)
        self._groupings = [_grouping(self._table, nesting) for nesting in nestings]

    def __reduce__(self) -> tuple[object, ...]:
        return Compiled, (self._expression, self._arguments, self._table)

    def __call__(self, *values: object) -> Floats:
        # Extreme points overflow as a matter of course. Callers check what comes out.
        with np.errstate(all="ignore"):
            return self._function(*values, *self._groupings)
