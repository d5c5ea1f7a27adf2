"""Answers worked out another way, in plain NumPy and SciPy. Nothing here imports symanova.

`y`, `n` and `sd` hold each cell's mean, count and standard deviation. `rows` is the L of a hypothesis, and the
columns of `model` span the cell means. The samplers differ on purpose from the package's, and from each other.
"""

import itertools
from typing import NamedTuple

import numpy as np
import sympy as sp
from scipy import linalg, special, stats

# The matrices here have small whole entries, so a singular value below this is rounding.
RANK_TOLERANCE = 1e-9
# For entries of projectors, which are at most 1.
SPAN_TOLERANCE = 1e-7


class Simulated(NamedTuple):
    value: float
    error: float
    """The standard error."""


def _mean_of(values):
    return Simulated(values.mean(), values.std() / len(values) ** 0.5)


def marks(cells, factors, term):
    """The indicator columns of a term."""
    keys = [tuple(cell[factors.index(factor)] for factor in term) for cell in cells]
    classes = list(dict.fromkeys(keys))
    return np.array([[key == each for each in classes] for key in keys], dtype=float)


def columns(cells, factors, terms):
    """The indicator columns of all the terms, side by side."""
    none = np.empty((len(cells), 0))
    return np.hstack([none, *(marks(cells, factors, term) for term in terms)])


def hat(x):
    """The projector on the columns of x."""
    if not x.size or np.abs(x).max() <= RANK_TOLERANCE:
        return np.zeros((len(x), len(x)))
    basis = linalg.orth(x, rcond=RANK_TOLERANCE)
    return basis @ basis.T


def same_span(first, second):
    """Whether two sets of rows span the same space."""
    return np.allclose(hat(np.array(first, dtype=float).T), hat(np.array(second, dtype=float).T), atol=SPAN_TOLERANCE)


def sas_functions(cells, counts, factors, terms, term, kind):
    """SAS's estimable functions of Types I to III, on the effects of the overparameterized model."""
    terms = [(), *terms]
    blocks = [np.sqrt(counts)[:, None] * marks(cells, factors, each) for each in terms]
    x = np.hstack(blocks)
    term_of_column = np.repeat(range(len(terms)), [block.shape[1] for block in blocks])
    tested = terms.index(term)
    not_containing = [i for i, other in enumerate(terms) if not set(term) <= set(other)]
    if kind < 3:
        adjusted_for = range(tested) if kind == 1 else not_containing
        given = x[:, np.isin(term_of_column, adjusted_for)]
        return blocks[tested].T @ (np.eye(len(x)) - hat(given)) @ x

    estimable = linalg.orth(x.T, rcond=RANK_TOLERANCE).T

    def free_of(some_terms):
        """The estimable functions that have no coefficients on these terms."""
        coefficients = estimable[:, np.isin(term_of_column, some_terms)]
        if not coefficients.size:
            return estimable
        return linalg.null_space(coefficients.T, rcond=RANK_TOLERANCE).T @ estimable

    # Type III functions are orthogonal to those of the terms that contain this one.
    of_containing_terms = free_of([*not_containing, tested])
    return free_of(not_containing) @ (np.eye(x.shape[1]) - hat(of_containing_terms.T))


def wald(rows, model, y, weights):
    """Q for each row of `weights`, straight from the generalized least-squares fit."""
    model = linalg.orth(model)
    covariance = np.linalg.inv(model.T * weights[:, None, :] @ model)
    k = rows @ model
    estimate = k @ covariance @ ((weights * y) @ model)[..., None]
    return (estimate.mT @ np.linalg.solve(k @ covariance @ k.T, estimate)).ravel()


def generalized_p(rows, model, y, n, sd, draws=200_000):
    """By plain Monte Carlo."""
    u = np.random.default_rng(1).chisquare(n - 1, (draws, len(n)))
    weights = n * u / ((n - 1) * sd**2)
    return _mean_of(special.chdtrc(len(rows), wald(rows, model, y, weights)))


def bootstrap_p(rows, model, y, n, sd, draws=200_000):
    """By drawing new means and variances, and counting."""
    rng = np.random.default_rng(2)
    means = sd / np.sqrt(n) * rng.standard_normal((draws, len(n)))
    weights = n * (n - 1) / (sd**2 * rng.chisquare(n - 1, (draws, len(n))))
    observed = wald(rows, model, y, (n / sd**2)[None])
    p = np.mean(wald(rows, model, means, weights) > observed)
    return Simulated(p, (p * (1 - p) / draws) ** 0.5)


def ananda_2_6(groups, y, n, s, rng, draws):
    """His equation, as plain vectorized Monte Carlo. `s` has the divisor n. One value for each draw."""
    w = rng.chisquare(n - 1, (draws, len(n))) / s**2
    in_group = (groups[:, None] == np.unique(groups)).astype(float)
    q = w @ y**2 - (((w * y) @ in_group) ** 2 / (w @ in_group)).sum(axis=1)
    return special.chdtrc(len(n) - in_group.shape[1], q)


def one_way_by_grid(y, n, sd, points=700):
    """The generalized p-value of three groups, by the trapezoid rule on the logits of two betas."""
    shapes = (n - 1) / 2
    logits = np.linspace(-70, 70, points)  # This reaches shares of 1e-30.
    # The first beta divides groups 1 and 2 between them. The second divides those two from group 3.
    first = logits[:, None]
    second = logits[None, :]
    log = special.log_expit
    log_shares = np.array(np.broadcast_arrays(log(first) + log(second), log(-first) + log(second), log(-second)))
    density = np.exp(np.tensordot(shapes, log_shares, 1))
    w = np.exp(log_shares) * (n / ((n - 1) * sd**2))[:, None, None]
    # In pairs, Q has no difference of large sums.
    q = sum(w[i] * w[j] * (y[i] - y[j]) ** 2 for i, j in itertools.combinations(range(3), 2)) / w.sum(axis=0)
    tails = special.fdtrc(2, 2 * shapes.sum(), shapes.sum() * q)
    return (density * tails).sum() / density.sum()


def one_way_by_tilting(y, n, sd, draws=100_000):
    """A small one-way p-value, from a proposal worked out for this design alone.

    Given the common mean, the tail is a product of gamma laws. So they are mixed over a grid of that mean. The
    numbers that shape the proposal affect only the standard error.
    """
    rng = np.random.default_rng(3)
    df = n - 1
    weight_per_draw = n / (df * sd**2)
    common_means = np.sort(np.concatenate([np.linspace(y.min(), y.max(), 150), y]))  # A small p peaks near each y.
    # A part divides the chi-squares by a row of rates. Half of the parts go only halfway, to widen the proposal.
    rates = np.vstack([1 + strength * weight_per_draw * (y - common_means[:, None]) ** 2 for strength in (0.5, 1.0)])
    log_constants = np.log(rates) @ df / 2
    # A power of 1 would be each part's share of the tail. A lower one gives the lesser parts more draws.
    odds = np.concatenate([special.softmax(-0.7 * half) / 2 for half in np.split(log_constants, 2)])

    u = rng.chisquare(df, (draws, len(n))) / rates[rng.choice(len(odds), draws, p=odds)]
    log_ratios = special.logsumexp(log_constants - u @ (rates - 1).T / 2, b=odds, axis=1)
    w = u * weight_per_draw
    centres = w @ y / w.sum(axis=1)
    q = (w * (y - centres[:, None]) ** 2).sum(axis=1)
    return _mean_of(stats.chi2.sf(q, len(n) - 1) * np.exp(-log_ratios))


def wald_by_pivoting(null, extra, y, weights):
    """Q for each column of `weights`: what the columns of `extra` explain after those of `null`.

    Gram-Schmidt, twice over and longest column first, keeps its digits in doubles when the weights differ hugely.
    """
    roots = np.sqrt(weights)
    points = np.arange(weights.shape[1])
    null_rank = null.shape[1]
    residual = roots * y[:, None]
    remaining = roots * np.hstack([null, extra]).T[..., None]  # Shaped (columns, cells, points).
    coordinates = []
    for step in range(len(remaining)):
        # The columns of `null` must all go first.
        candidates = remaining[step:null_rank] if step < null_rank else remaining[step:]
        longest = step + (candidates**2).sum(axis=1).argmax(axis=0)
        vector = remaining[longest, :, points].T
        remaining[longest, :, points] = remaining[step].T
        vector /= np.sqrt((vector**2).sum(axis=0))
        coordinates.append((vector * residual).sum(axis=0))
        for _ in range(2):
            residual -= vector * (vector * residual).sum(axis=0)
            remaining[step + 1 :] -= vector * (vector * remaining[step + 1 :]).sum(axis=1, keepdims=True)
    return np.square(coordinates[null_rank:]).sum(axis=0)


def whole_number_spans(rows, model):
    """Exact columns that span the means that meet the hypothesis, and those that the model adds to them."""
    model = sp.Matrix.hstack(*sp.Matrix(model.astype(int)).columnspace())
    null = [model * vector for vector in (sp.Matrix(rows) * model).nullspace()]
    whole = [vector * sp.ilcm(*(value.q for value in vector)) for vector in null]
    both = sp.Matrix.hstack(*whole, model)
    _, independent = both.rref()
    return np.split(np.array(both[:, list(independent)], dtype=float), [len(null)], axis=1)


# These shape the proposal of `tail_by_products`, and so affect only its standard error.
DEPTHS = 16
LAWS = 6
FITTING_BLOCKS = 12


def tail_by_products(null, extra, y, n, sd, blocks=20, size=10_000):
    """A small p-value in any design, with no search for peaks.

    Each chi-square is shrunk by its own pick from a grid of depths. EM fits the odds of the picks, in a mixture of
    several such laws, and keeps every pick possible. The first blocks of draws serve only for that fit.
    """
    rng = np.random.default_rng(4)
    df = (n - 1.0)[:, None]
    weight_per_draw = (n / ((n - 1) * sd**2))[:, None]
    # The deepest is a little more than would explain all the spread of the means.
    depths = np.linspace(0, np.log((n / sd**2) @ (y - y.mean()) ** 2) + 5, DEPTHS)
    # At first each law favours no shrinking, and one depth of its own: every second one, from the deep end.
    one_depth = np.eye(DEPTHS)
    first_odds = 0.3 / DEPTHS + 0.4 * one_depth[0] + 0.3 * one_depth[DEPTHS - 2 :: -2][:LAWS]
    pick_odds = np.tile(first_odds, (len(n), 1, 1))  # Shaped (cells, laws, depths).
    law_odds = np.full(LAWS, 1 / LAWS)
    means = []
    for block in range(FITTING_BLOCKS + blocks):
        thresholds = np.cumsum(pick_odds, axis=2)[:, rng.choice(LAWS, size, p=law_odds), :-1]
        unshrunk = rng.chisquare(df, (len(n), size))
        picks = (rng.random((len(n), size, 1)) > thresholds).sum(axis=2)
        u = unshrunk * np.exp(-depths[picks])

        # Densities over the original one: by cell and depth, by cell and law, and by law.
        depth_ratios = np.exp((df[..., None] * depths[:, None] - u[:, None] * np.expm1(depths[:, None])) / 2)
        cell_ratios = pick_odds @ depth_ratios
        log_law_ratios = np.log(law_odds)[:, None] + np.log(cell_ratios).sum(axis=0)
        tails = special.chdtrc(extra.shape[1], wald_by_pivoting(null, extra, y, weight_per_draw * u))
        values = tails * np.exp(-special.logsumexp(log_law_ratios, axis=0))

        if block >= FITTING_BLOCKS:
            means.append(values.mean())
        elif values.sum() > 1e-250:  # Less would underflow in the step of EM.
            # No point may count for more than 1%, and no law for nothing.
            shares = np.minimum(values / values.sum(), 0.01) * special.softmax(log_law_ratios, axis=0) + 1e-30
            counts = pick_odds * ((shares / cell_ratios) @ depth_ratios.mT)
            # The new odds are blended with the old ones and with even ones.
            pick_odds = 0.45 * counts / counts.sum(axis=2, keepdims=True) + 0.52 * pick_odds + 0.03 / DEPTHS
            law_odds = 0.7 * shares.sum(axis=1) / shares.sum() + 0.3 / LAWS  # Likewise, with even ones alone.
    return Simulated(np.mean(means), np.std(means, ddof=1) / blocks**0.5)


def tail_of_row(row, terms, summaries, blocks=20, size=10_000):
    """`tail_by_products` for the hypothesis of a table's row. Each factor's name is one capital letter."""
    factors = [name for name in summaries if len(name) == 1 and name.isupper()]
    cells = list(zip(*(summaries[factor] for factor in factors), strict=True))
    factors_of_terms = [[factor for factor in factors if factor in term] for term in terms]
    null, extra = whole_number_spans(row.hypothesis.matrix, columns(cells, factors, factors_of_terms))
    return tail_by_products(null, extra, summaries["mean"], summaries["n"], summaries["sd"], blocks=blocks, size=size)


def bootstrap_tail(statistic, n, sd, draws, seed=0):
    """A small one-way bootstrap p-value, by counting.

    About two cells in each draw are wild: the chi-square is drawn evenly on the log scale, below its mean, and the
    mean with three times its spread.
    """
    rng = np.random.default_rng(seed)
    shape = (len(n), draws)
    df = n[:, None] - 1
    depth = 12  # A wild chi-square reaches down to 6e-6 of its mean.
    chance_of_wild = 2 / max(len(n), 4)
    is_wild = rng.random(shape) < chance_of_wild
    u = np.where(is_wild, df * np.exp(rng.uniform(-depth, 0, shape)), rng.chisquare(df, shape))
    z = rng.normal(size=shape) * np.where(is_wild, 3, 1)

    # The wild law's density over the true one's.
    could_be_wild = (u > df * np.exp(-depth)) & (u < df)
    chi_square_ratio = could_be_wild / depth / u / stats.chi2.pdf(u, df)
    normal_ratio = np.exp(z**2 / 2 - (z / 3) ** 2 / 2) / 3
    ratio = np.prod(1 - chance_of_wild + chance_of_wild * chi_square_ratio * normal_ratio, axis=0)

    means = z * (sd / np.sqrt(n))[:, None]
    w = (n / sd**2)[:, None] * df / u
    centres = (w * means).sum(axis=0) / w.sum(axis=0)
    q = (w * (means - centres) ** 2).sum(axis=0)
    return _mean_of((q > (len(n) - 1) * statistic) / ratio)
