"""Turn a SymPy expression in index notation into an array function. Only this module calls lambdify.

lambdify would make a Python loop of each Sum. So first every subexpression is read as an array with one entry for
each class of its free indices: a Sum becomes `total`, from finer classes to coarser ones, and where two operands
have different indices the coarser is `spread` over the finer. Sum(w[i,j]*m[i], j) becomes total(w*spread(m)).
The table of index values says which combinations exist, so ragged nesting and empty cells need no special care.
Every symbol is replaced by a generated one, because lambdify runs names as code.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symanova._evaluation.kernels import KERNELS, Grouping
from symanova._evaluation.tables import Floats

_Indices = frozenset[sp.Symbol]
_QUADRATIC_FORMS = ("Misfit", "Fit")
_NUMPY_NAMES = ("sqrt", "maximum", "minimum", "log", "exp", "arcsin", "sign", "e", "pi")


class _Lowering:
    def __init__(self, arguments: Sequence[sp.Basic]) -> None:
        self.names = {argument: sp.Symbol(f"arg{i}") for i, argument in enumerate(arguments)}
        self.groupings: dict[tuple[_Indices, _Indices], sp.Symbol] = {}

    def regroup(self, kernel: str, x: sp.Expr, fine: _Indices, coarse: _Indices) -> sp.Expr:
        name = self.groupings.setdefault((fine, coarse), sp.Symbol(f"grouping{len(self.groupings)}"))
        return sp.Function(kernel)(x, name)

    def lower(self, expression: sp.Basic) -> tuple[sp.Expr, _Indices]:
        if isinstance(expression, sp.Indexed | sp.Symbol):
            return self.names[expression], frozenset(getattr(expression, "indices", ()))
        if not expression.args:
            return expression, frozenset()
        if isinstance(expression, sp.Sum):
            body, fine = self.lower(expression.function)
            coarse = fine - set(expression.variables)
            return self.regroup("total", body, fine, coarse), coarse
        parts = [self.lower(part) for part in expression.args]
        free: _Indices = frozenset().union(*(own for _, own in parts))
        lifted = [x if own in (free, frozenset()) else self.regroup("spread", x, free, own) for x, own in parts]
        return expression.func(*lifted), frozenset() if expression.func.__name__ in _QUADRATIC_FORMS else free


@lru_cache(maxsize=512)
def _lambdified(
    expression: sp.Expr, arguments: tuple[sp.Basic, ...]
) -> tuple[Callable[..., Floats], list[tuple[_Indices, _Indices]]]:
    lowering = _Lowering(arguments)
    body, _ = lowering.lower(expression)
    names = [*lowering.names.values(), *lowering.groupings.values()]
    # Naming the module 'numpy' would import every one of its submodules.
    known = {name: getattr(np, name) for name in _NUMPY_NAMES}
    printer = sp.printing.numpy.NumPyPrinter({"fully_qualified_modules": False, "allow_unknown_functions": True})
    function = sp.lambdify(names, body, [{**known, **KERNELS}], printer=printer, cse=True, docstring_limit=0)
    return function, list(lowering.groupings)


class Compiled:
    """`expression` as a function of `arguments`. It pickles, and compiles once in each process.

    An indexed argument has one entry for each row of `table`, which gives the values that each index takes.
    """

    def __init__(
        self,
        expression: sp.Expr,
        arguments: Sequence[sp.Basic],
        table: Mapping[sp.Symbol, NDArray[np.intp]] | None = None,
    ) -> None:
        self._recipe = (expression, tuple(arguments), dict(table or {}))
        self._function, steps = _lambdified(expression, tuple(arguments))
        self._groupings = [_grouping(self._recipe[2], fine, coarse) for fine, coarse in steps]

    def __reduce__(self) -> tuple[object, ...]:
        return Compiled, self._recipe

    def __call__(self, *values: object) -> Floats:
        with np.errstate(all="ignore"):
            return self._function(*values, *self._groupings)


def _grouping(table: Mapping[sp.Symbol, NDArray[np.intp]], fine: _Indices, coarse: _Indices) -> Grouping:
    rows = len(next(iter(table.values())))

    def classes(indices: _Indices) -> NDArray[np.intp]:
        if indices == set(table):
            return np.arange(rows)
        codes = np.zeros(rows, dtype=np.intp)
        for index in (index for index in table if index in indices):
            codes = np.unique(codes * rows + table[index], return_inverse=True)[1]
        return codes

    return Grouping(classes(coarse)[np.unique(classes(fine), return_index=True)[1]])
