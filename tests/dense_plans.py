"""Planned designs as dense matrices with a row for each observation: the oracle for the formulas of planning."""

from functools import reduce
from itertools import product

import numpy as np
import pandas as pd
import sympy as sp


def full_grid(replicates=1, **levels):
    cells = product(*(range(1, size + 1) for size in levels.values()))
    return pd.DataFrame([cell for cell in cells for _ in range(replicates)], columns=list(levels))


def counts_of(rows):
    return rows.value_counts().to_dict()


def indicators(rows, term):
    """`term` is such as 'A:B', or '' for the mean."""
    if not term:
        return np.ones((len(rows), 1))
    return pd.get_dummies(rows.groupby(term.split(":")).ngroup()).to_numpy(float)


def projector(*columns):
    matrix = np.hstack(columns)
    return matrix @ np.linalg.pinv(matrix, rtol=1e-10)


def fit_of(rows, terms):
    return projector(*(indicators(rows, term) for term in ("", *terms)))


def covariance(rows, variances, centred=()):
    """`variances` are by term, with 'Residual'. The effects of a term sum to zero over its factors among `centred`."""
    matrix = variances["Residual"] * np.eye(len(rows))
    for term, variance in variances.items():
        if term == "Residual":
            continue
        parts = []
        for factor in term.split(":"):
            same = rows[factor].to_numpy()[:, None] == rows[factor].to_numpy()
            parts.append(same - (1 / rows[factor].nunique() if factor in centred else 0))
        matrix = matrix + variance * reduce(np.multiply, parts)
    return matrix


def gls_variance(rows, fixed, variances, contrast, centred=()):
    """Of the best linear estimate of the sum of coefficient * mean(levels), over the pairs in `contrast`.

    A mean averages the model equally over every combination of the other fixed factors, filled or not.
    """
    factors = list(dict.fromkeys(factor for term in fixed for factor in term.split(":")))
    grid = pd.DataFrame(product(*(sorted(set(rows[factor])) for factor in factors)), columns=factors)
    together = pd.concat([rows[factors], grid], ignore_index=True)
    model = np.hstack([indicators(together, term) for term in ("", *fixed)])
    x = model[: len(rows)]
    function = 0
    for coefficient, levels in contrast:
        chosen = (grid[list(levels)] == pd.Series(levels, dtype=object)).all(axis=1).to_numpy()
        function = function + coefficient * model[len(rows) :][chosen].mean(axis=0)
    information = x.T @ np.linalg.solve(covariance(rows, variances, centred), x)
    inverse = np.linalg.pinv(information, rtol=1e-11)
    assert np.allclose(function @ inverse @ information, function), "It is not estimable."
    return function @ inverse @ function


def as_text(contrast):
    means = [
        f"{coefficient}*mean({', '.join(f'{f}={level}' for f, level in at.items())})" for coefficient, at in contrast
    ]
    return " + ".join(means) + " = 0"


def value(formula, variances=None, **sizes):
    """With numbers for the symbols. A term's factors may come in any order, and a printed variance is taken too."""
    numbers = {}
    by_factors = {frozenset(term.split(":")): number for term, number in (variances or {}).items()}
    formula = sp.sympify(formula)
    for symbol in formula.atoms(sp.Indexed):
        name = str(symbol.indices[0]).replace("(", ":").replace(")", "")
        numbers[symbol] = by_factors[frozenset(name.split(":"))]
    formula = formula.xreplace(numbers)
    for symbol in formula.free_symbols:
        is_variance = symbol.name.startswith("var_")
        numbers[symbol] = by_factors[frozenset(symbol.name.split("_")[1:])] if is_variance else sizes[symbol.name]
    return float(formula.xreplace({symbol: sp.S(number) for symbol, number in numbers.items()}))


def wedge_rows(starts):
    """A row for each cluster and period. `starts` has each cluster's first period under the second treatment."""
    periods = range(1, max(starts) + 1)
    cells = [(c + 1, period, 1 + (period >= start)) for c, start in enumerate(starts) for period in periods]
    return pd.DataFrame(cells, columns=["cluster", "period", "trt"])
