"""Advice on named layouts, generalizability and studies of a design leads to an answer."""

from unittest import mock

from following import Case, assert_all_followed

import symanova as sa
from symanova._design.named import blocks

FILES = ["_design/named/*.py", "_derivation/planning/*.py"]
FILES += ["_analysis/design/arranged.py", "_analysis/design/reading.py", "_analysis/design/squares.py"]
FILES += [f"_analysis/power/{name}.py" for name in ("designs", "effects", "formulas", "sizing")]

SQUARE = {"formula": "row + col + trt", "layout": "latin(row, col, trt)"}
SQUARE_CELLS = {(i, j, (i + j) % 3): 1 for i in range(3) for j in range(3)}
FANO = {((block + k) % 7, block): 1 for block in range(7) for k in (0, 1, 3)}
MEANS = {"arm": ["a", "b"], "n": [4, 4], "mean": [0, 1], "sd": [1, 1]}
CLUSTERS = {
    "formula": "arm + (1|arm:school)",
    "levels": {"arm": 2},
    "effect_size": 0.3,
    "true": {"school": 0.1},
    "runs": 10,
}
COSTS = {"school": 50, "Residual": 1}
FIXED = {"formula": "arm", "levels": {"arm": 2}, "effect_size": 0.3, "runs": 10}


def cells_without_a_search(**options):
    """As if the design were too large to search for."""
    blocks._search.cache_clear()
    try:
        with mock.patch.object(blocks, "_MOST_SUBSETS", 0):
            return sa.Design(**options).estimable_functions()
    finally:
        blocks._search.cache_clear()


CASES = [
    Case(
        "needs the layout's cells",
        "ems",
        SQUARE | {"formula": "row + col + trt/dose", "levels": {"dose": 2}},
        chosen={
            "levels": {"trt": 3, "dose": 2},
            "counts": {(*cell, dose): 1 for cell in SQUARE_CELLS for dose in (1, 2)},
        },
    ),
    Case("A named layout has equal counts", "ems", SQUARE | {"unbalanced": True}),
    Case("which no named layout has", "ems", SQUARE | {"random": "row", "restricted": True}),
    Case("Give either 'layout' or 'counts'", "ems", SQUARE | {"counts": SQUARE_CELLS}),
    Case(
        "no plan was found",
        cells_without_a_search,
        {"formula": "trt + block", "layout": "bibd(trt, block, 3)", "levels": {"trt": 7, "block": 7}},
        chosen={"counts": FANO},
    ),
    Case(
        "The objects of measurement must be a random term",
        "ems",
        {"formula": "p*i", "random": "p", "generalizability": "i"},
        chosen={"generalizability": "p"},
    ),
    Case(
        "Describe the study that you plan",
        "ems",
        {"formula": "p*i", "random": "p,i", "counts": [[1, 2], [2, 2]], "generalizability": "p"},
        chosen={"levels": {"i": 5}},
    ),
    Case("Give either the table or 'effect_size'", "power", FIXED | {"data": MEANS, "replicates": 4}),
    Case("A budget needs a 'cost'", "power", CLUSTERS | {"budget": 5000}, chosen={"cost": COSTS}),
    Case("give either a 'target'", "power", CLUSTERS | {"cost": COSTS}, chosen={"target": 0.8}),
    Case("or a 'target' power to find it from", "power", FIXED, chosen={"target": 0.8}),
    Case(
        "A study can find one size", "power", CLUSTERS | {"target": 0.8}, chosen={"levels": {"arm": 2}, "replicates": 5}
    ),
    Case(
        "Give in 'true' a variance",
        "power",
        CLUSTERS | {"true": None, "replicates": 5, "target": 0.8},
        chosen={"true": {"school": 1}},
    ),
    Case(
        "needs a number for each of its sizes",
        "power",
        SQUARE | {"effect_size": 0.5, "runs": 10},
        chosen={"levels": {"trt": 4}},
    ),
    Case(
        "Give the number of levels of arm",
        "power",
        FIXED | {"levels": None, "replicates": 5},
        chosen={"levels": {"arm": 3}},
    ),
    Case("needs Cohen's f", "power", SQUARE | {"levels": {"trt": 4}, "runs": 10}, chosen={"effect_size": 0.5}),
    Case(
        "it needs a column for the treatments",
        "power",
        SQUARE | {"levels": {"trt": 4}, "data": MEANS, "runs": 10},
        chosen={"effect_size": 0.5},
    ),
    Case(
        "Leave out the costs",
        "power",
        FIXED | {"cost": {"Residual": 1}, "target": 0.8, "method": "welch"},
        chosen={"levels": {"arm": 2}, "replicates": 50},
    ),
    Case(
        "the costs have nothing to choose",
        "power",
        CLUSTERS | {"levels": {"arm": 2, "school": 9}, "replicates": 5, "cost": COSTS, "target": 0.8},
        chosen={"levels": {"arm": 2}},
    ),
    Case(
        "Nothing in 'cost' rises", "power", CLUSTERS | {"cost": {"school": 50}, "target": 0.8}, chosen={"cost": COSTS}
    ),
    Case(
        "uses only the information within block",
        "power",
        {"formula": "trt + (1|block)", "layout": "bibd(trt, block, 3)", "levels": {"trt": 7, "block": 7}}
        | {"effect_size": 0.5, "runs": 10},
        chosen={"true": {"block": 0.5}},
    ),
    Case(
        "every factor needs a list or a number",
        "derive",
        {"formula": "A*B", "levels": {"A": ["low", "high"]}},
        chosen={"levels": {"A": ["low", "high"], "B": 2}},
    ),
    Case("Leave out 'replicates'", "derive", {"formula": "A", "counts": [2, 3], "replicates": 2}),
    Case("Leave out 'levels'", "derive", {"formula": "arm", "counts": MEANS, "levels": {"arm": 2}}),
]


def test_all_advice_on_planning_leads_to_an_answer(tmp_path):
    assert_all_followed(CASES, FILES, tmp_path)
