"""One catalogue of designs, and random layouts for them."""

import itertools

import numpy as np
from hypothesis import strategies as st

# Each formula with its factors' parents.
CATALOGUE = {
    "A": {"A": ""},
    "A*B": {"A": "", "B": ""},
    "A+B": {"A": "", "B": ""},
    "A/B": {"A": "", "B": "A"},
    "A*B*C": {"A": "", "B": "", "C": ""},
    "A+B+C": {"A": "", "B": "", "C": ""},
    "(A+B+C)^2": {"A": "", "B": "", "C": ""},
    "A*B+C": {"A": "", "B": "", "C": ""},
    "A/B/C": {"A": "", "B": "A", "C": "AB"},
    "(A/B)*C": {"A": "", "B": "A", "C": ""},
    "A/(B*C)": {"A": "", "B": "A", "C": "A"},
    "(A*B)/C": {"A": "", "B": "", "C": "AB"},
    "A/B+A*C": {"A": "", "B": "A", "C": ""},
    "A+A:B:C": {"A": "", "B": "A", "C": "A"},
    "A:B+A:C": {"A": "", "B": "A", "C": "A"},
    "A*B*C*D": {"A": "", "B": "", "C": "", "D": ""},
    "A/B/C/D": {"A": "", "B": "A", "C": "AB", "D": "ABC"},
    "(A/B)*(C/D)": {"A": "", "B": "A", "C": "", "D": "C"},
    "(A/B/C)*D": {"A": "", "B": "A", "C": "AB", "D": ""},
    "A*B+C/D": {"A": "", "B": "", "C": "", "D": "C"},
    "(A*B)/C+A*D": {"A": "", "B": "", "C": "AB", "D": ""},
}
formulas = st.sampled_from(list(CATALOGUE))
seeds = st.integers(0, 10**6)


LARGEST_COUNT = 6
"""Small counts keep exact arithmetic quick, and make the imbalance marked."""


def random_counts(formula, seed, *, ragged=True, empty=0.0, each=None, least=1):
    """Counts by cell, the labels being 1, 2, ... within each class of a factor's parents.

    Args:
        ragged: Whether a nested factor may have more levels in one class of its parents than in another.
        empty: The chance that a cell is left out. The first and the last never are.
        each: One count for every cell. By default they are drawn, from `least` up.
    """
    rng = np.random.default_rng(seed)
    cells = _random_cells(CATALOGUE[formula], ragged, rng)
    ends = (0, len(cells) - 1)
    filled = [cell for place, cell in enumerate(cells) if place in ends or rng.random() >= empty]
    return {tuple(cell.values()): each or int(rng.integers(least, LARGEST_COUNT + 1)) for cell in filled}


def _random_cells(parents_of, ragged, rng):
    """Each cell as a dict of its levels. Every factor has two or three of them."""
    cells = [{}]
    for factor, parents in parents_of.items():
        # With four factors the later crossed ones have only two levels, which keeps the cells few.
        stays_small = len(parents_of) >= 4 and not parents and factor != "A"
        most = 2 if stays_small else 3
        common_size = rng.integers(2, most + 1)
        sizes = {}
        divided = []
        for cell in cells:
            parent_class = tuple(cell[parent] for parent in parents)
            if parent_class not in sizes:
                sizes[parent_class] = rng.integers(2, most + 1) if ragged else common_size
            divided += [{**cell, factor: level} for level in range(1, sizes[parent_class] + 1)]
        cells = divided
    return cells


def random_rows(formula, counts, seed):
    """Raw data with effects everywhere and unequal spreads."""
    rng = np.random.default_rng(seed)
    cell_of_row = [cell for cell, n in counts.items() for _ in range(n)]
    data = {factor: [cell[i] for cell in cell_of_row] for i, factor in enumerate(CATALOGUE[formula])}
    data["y"] = np.concatenate([rng.normal(rng.normal(), rng.uniform(0.5, 2), n) for n in counts.values()])
    return data


def grid(**levels):
    """Every combination of levels, as columns."""
    rows = list(itertools.product(*map(range, levels.values())))
    return dict(zip(levels, np.array(rows).T, strict=True))


def extreme_summaries(term, levels, sizes, gap, seed):
    """Cell summaries in which `term` has an effect of about `gap`. n is at least `sizes[0]`, and below `sizes[1]`."""
    rng = np.random.default_rng(seed)
    cells = grid(**levels)
    count = len(cells["A"])
    n = rng.integers(*sizes, count)
    sd = rng.uniform(0.5, 3, count)
    # A factor outside the term is held at its first level, so the effects do not depend on it.
    places = tuple(cells[factor] if factor in term else np.zeros(count, dtype=int) for factor in levels)
    effects = rng.normal(size=tuple(levels.values()))[places]
    noise = rng.normal(size=count) * sd / np.sqrt(n)
    return {**cells, "n": n, "sd": sd, "mean": gap * effects + noise}
