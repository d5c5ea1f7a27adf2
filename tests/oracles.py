"""Answers worked out another way, in plain NumPy and SciPy. Nothing here imports symanova."""

import itertools

import numpy as np
import sympy as sp
from scipy import linalg, special, stats


def marks(cells, factors, term):
    """The indicator columns of a term."""
    keys = [tuple(cell[factors.index(f)] for f in term) for cell in cells]
    return np.array([[key == other for other in dict.fromkeys(keys)] for key in keys], dtype=float)


def columns(cells, factors, terms):
    return np.hstack([np.empty((len(cells), 0)), *(marks(cells, factors, term) for term in terms)])


def hat(x):
    basis = linalg.orth(x, rcond=1e-9) if x.size and np.abs(x).max() > 1e-9 else np.empty((len(x), 0))
    return basis @ basis.T


def same_span(first, second):
    """Whether two sets of rows span the same space."""
    return np.allclose(hat(np.array(first, dtype=float).T), hat(np.array(second, dtype=float).T), atol=1e-7)


def sas_functions(cells, counts, factors, terms, term, kind):
    """SAS's estimable functions of Types I to III, on the effects of the overparameterized model."""
    terms = [(), *terms]
    blocks = [np.sqrt(counts)[:, None] * marks(cells, factors, t) for t in terms]
    x, owner = np.hstack(blocks), np.repeat(range(len(terms)), [b.shape[1] for b in blocks])
    own = terms.index(term)
    apart = [i for i, t in enumerate(terms) if not set(term) <= set(t)]
    if kind < 3:
        given = np.isin(owner, range(own) if kind == 1 else apart)
        return blocks[own].T @ (np.eye(len(x)) - hat(x[:, given])) @ x
    estimable = linalg.orth(x.T, rcond=1e-9).T

    def zero_on(places):
        chosen = estimable[:, np.isin(owner, places)]
        return linalg.null_space(chosen.T, rcond=1e-9).T @ estimable if chosen.size else estimable

    return zero_on(apart) @ (np.eye(x.shape[1]) - hat(zero_on([*apart, own]).T))


def wald(rows, model, y, weights):
    """Q for each row of `weights`, straight from the generalized least-squares fit."""
    model = linalg.orth(model)
    covariance = np.linalg.inv(model.T * weights[:, None, :] @ model)
    k = rows @ model
    estimate = k @ covariance @ ((weights * y) @ model)[..., None]
    return (estimate.mT @ np.linalg.solve(k @ covariance @ k.T, estimate)).ravel()


def generalized_p(rows, model, y, n, sd, draws=200_000):
    """Plain Monte Carlo: the p-value and its standard error."""
    u = np.random.default_rng(1).chisquare(n - 1, (draws, len(n)))
    values = special.chdtrc(len(rows), wald(rows, model, y, n * u / ((n - 1) * sd**2)))
    return values.mean(), values.std() / draws**0.5


def bootstrap_p(rows, model, y, n, sd, draws=200_000):
    rng = np.random.default_rng(2)
    means = sd / np.sqrt(n) * rng.standard_normal((draws, len(n)))
    weights = n * (n - 1) / (sd**2 * rng.chisquare(n - 1, (draws, len(n))))
    p = np.mean(wald(rows, model, means, weights) > wald(rows, model, y, (n / sd**2)[None]))
    return p, (p * (1 - p) / draws) ** 0.5


def ananda_2_6(groups, y, n, s, rng, draws):
    """His equation, as plain vectorized Monte Carlo. `s` has the divisor n. One value for each draw."""
    w = rng.chisquare(n - 1, (draws, len(n))) / s**2
    inside = (groups[:, None] == np.unique(groups)).astype(float)
    q = w @ y**2 - (((w * y) @ inside) ** 2 / (w @ inside)).sum(axis=1)
    return special.chdtrc(len(n) - inside.shape[1], q)


def one_way_by_grid(y, n, sd, points=700):
    """The generalized p-value of three groups, by the trapezoid rule on the logits of two betas."""
    a, t = (n - 1) / 2, np.linspace(-70, 70, points)
    first, second = t[:, None], t[None, :]
    log = special.log_expit
    logs = np.array(np.broadcast_arrays(log(first) + log(second), log(-first) + log(second), log(-second)))
    density = np.exp(np.tensordot(a, logs, 1))
    w = np.exp(logs) * (n / ((n - 1) * sd**2))[:, None, None]
    q = sum(w[i] * w[j] * (y[i] - y[j]) ** 2 for i, j in itertools.combinations(range(3), 2)) / w.sum(axis=0)
    return (density * special.fdtrc(2, 2 * a.sum(), a.sum() * q)).sum() / density.sum()


def one_way_by_tilting(y, n, sd, draws=100_000):
    """A small one-way p-value and its standard error, from a proposal worked out for this design alone.

    Given the common mean, the tail is a product of gamma laws. So they are mixed over a grid of that mean.
    """
    rng, df, unit = np.random.default_rng(3), n - 1, n / ((n - 1) * sd**2)
    grid = np.sort(np.concatenate([np.linspace(y.min(), y.max(), 150), y]))
    rates = np.vstack([1 + shrink * unit * (y - grid[:, None]) ** 2 for shrink in (0.5, 1.0)])
    log_norm = np.log(rates) @ df / 2
    odds = np.concatenate([special.softmax(-0.7 * half) / 2 for half in np.split(log_norm, 2)])
    u = rng.chisquare(df, (draws, len(n))) / rates[rng.choice(len(odds), draws, p=odds)]
    ratio = special.logsumexp(log_norm - u @ (rates - 1).T / 2, b=odds, axis=1)
    w = u * unit
    q = (w * (y - (w @ y / w.sum(axis=1))[:, None]) ** 2).sum(axis=1)
    values = stats.chi2.sf(q, len(n) - 1) * np.exp(-ratio)
    return values.mean(), values.std() / draws**0.5


def wald_by_pivoting(null, extra, y, weights):
    """Q for each column of `weights`: what the columns of `extra` explain after those of `null`.

    Gram-Schmidt, twice over and longest column first, keeps its digits in doubles when the weights differ hugely.
    """
    roots, points, parts = np.sqrt(weights), np.arange(weights.shape[1]), []
    left, rest = roots * y[:, None], roots * np.hstack([null, extra]).T[..., None]
    for step in range(len(rest)):
        choices = rest[step : null.shape[1] if step < null.shape[1] else None]
        best = step + (choices**2).sum(axis=1).argmax(axis=0)
        vector = rest[best, :, points].T
        rest[best, :, points] = rest[step].T
        vector /= np.sqrt((vector**2).sum(axis=0))
        parts.append((vector * left).sum(axis=0))
        for _ in range(2):
            left -= vector * (vector * left).sum(axis=0)
            rest[step + 1 :] -= vector * (vector * rest[step + 1 :]).sum(axis=1, keepdims=True)
    return np.square(parts[null.shape[1] :]).sum(axis=0)


def whole_number_spans(rows, model):
    """Exact columns that span the means that meet the hypothesis, and those that the model adds to them."""
    model = sp.Matrix.hstack(*sp.Matrix(model.astype(int)).columnspace())
    null = [model * vector for vector in (sp.Matrix(rows) * model).nullspace()]
    both = sp.Matrix.hstack(*(vector * sp.ilcm(*(value.q for value in vector)) for vector in null), model)
    return np.split(np.array(both[:, list(both.rref()[1])], dtype=float), [len(null)], axis=1)


def tail_by_products(null, extra, y, n, sd, blocks=20, size=10_000):
    """A small p-value in any design, and its standard error, with no search for peaks.

    Each chi-square is shrunk by its own pick from a grid. EM fits the odds of the picks, in a mixture of six such
    laws, and keeps every pick possible.
    """
    rng, df, unit = np.random.default_rng(4), (n - 1.0)[:, None], (n / ((n - 1) * sd**2))[:, None]
    depths = np.linspace(0, np.log((n / sd**2) @ (y - y.mean()) ** 2) + 5, 16)
    picks = np.tile(0.3 / 16 + 0.4 * np.eye(16)[0] + 0.3 * np.eye(16)[14:2:-2], (len(n), 1, 1))
    odds, means = np.full(6, 1 / 6), []
    for block in range(-12, blocks):
        limits = np.cumsum(picks, axis=2)[:, rng.choice(6, size, p=odds), :-1]
        u = rng.chisquare(df, (len(n), size)) * np.exp(-depths[(rng.random((len(n), size, 1)) > limits).sum(axis=2)])
        ratios = np.exp((df[..., None] * depths[:, None] - u[:, None] * np.expm1(depths[:, None])) / 2)
        margins = picks @ ratios
        logs = np.log(odds)[:, None] + np.log(margins).sum(axis=0)
        tails = special.chdtrc(extra.shape[1], wald_by_pivoting(null, extra, y, unit * u))
        values = tails * np.exp(-special.logsumexp(logs, axis=0))
        if block >= 0:
            means.append(values.mean())
        elif values.sum() > 1e-250:
            shares = np.minimum(values / values.sum(), 0.01) * special.softmax(logs, axis=0) + 1e-30
            counts = picks * ((shares / margins) @ ratios.mT)
            picks = 0.45 * counts / counts.sum(axis=2, keepdims=True) + 0.52 * picks + 0.03 / 16
            odds = 0.7 * shares.sum(axis=1) / shares.sum() + 0.05
    return np.mean(means), np.std(means, ddof=1) / blocks**0.5


def tail_of_row(row, terms, summaries, blocks=20, size=10_000):
    """`tail_by_products` for the hypothesis of a table's row. Each factor's name is one letter."""
    factors = [name for name in summaries if len(name) == 1 and name.isupper()]
    cells = list(zip(*(summaries[f] for f in factors), strict=True))
    model = columns(cells, factors, [[f for f in factors if f in term] for term in terms])
    spans = whole_number_spans(row.hypothesis.matrix, model)
    return tail_by_products(*spans, summaries["mean"], summaries["n"], summaries["sd"], blocks, size)


def bootstrap_tail(statistic, n, sd, draws, seed=0):
    """A small one-way bootstrap p-value and its standard error, by counting.

    Each chi-square is sometimes drawn evenly on the log scale, and each mean sometimes with three times its spread.
    """
    rng, shape, df, often = np.random.default_rng(seed), (len(n), draws), n[:, None] - 1, 2 / max(len(n), 4)
    wide = rng.random(shape) < often
    u = np.where(wide, df * np.exp(rng.uniform(-12, 0, shape)), rng.chisquare(df, shape))
    z = rng.normal(size=shape) * np.where(wide, 3, 1)
    ratio = ((u > df * np.exp(-12)) & (u < df)) / 12 / u / stats.chi2.pdf(u, df) * np.exp(4 * z**2 / 9) / 3
    e, w = z * (sd / np.sqrt(n))[:, None], (n / sd**2)[:, None] * df / u
    beyond = (w * (e - (w * e).sum(axis=0) / w.sum(axis=0)) ** 2).sum(axis=0) > (len(n) - 1) * statistic
    hits = beyond / np.prod(1 - often + often * ratio, axis=0)
    return hits.mean(), hits.std() / draws**0.5
