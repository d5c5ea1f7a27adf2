"""What must hold of any call. `check(seed)` draws one, and raises if it does not.

A call is answered or refused, and never crashes. An answer has p-values from 0 to 1, and intervals that hold their
estimates, and it can be printed in every format. And it depends on nothing that it should not: each of the `CHANGES`
makes a variant of the call, which must give the same numbers. For example, with the response multiplied by 1000 the
p-values must stay as they were, and every other number must stay, or grow by 1000 or by its square.
"""

import io
import json
import warnings
from collections.abc import Callable
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import NamedTuple
from unittest import mock

import dask.dataframe as dd
import duckdb
import numpy as np
import polars as pl
import pyarrow as pa
from drawn import Call, Dice, draw

import symanova as sa
from symanova import _limits
from symanova._notes import Kind

DESIGN_COMMANDS = ("derive", "ems", "hasse")
FRAMES = {
    "dict": lambda data: data.to_dict("list"),
    "csv": lambda data: io.StringIO(data.to_csv(index=False)),
    "parquet": lambda data: io.BytesIO(data.to_parquet()),
    "polars": pl.from_pandas,
    "lazy polars": lambda data: pl.from_pandas(data).lazy(),
    "arrow": pa.Table.from_pandas,
    "duckdb": duckdb.from_df,
    "dask": lambda data: dd.from_pandas(data, npartitions=2),
}
FREE_OF_SCALE = {
    *("df", "df_numerator", "df_error", "n", "statistic", "pvalue", "partial_eta_squared", "omega_squared"),
    *("generalized_eta_squared", "share", "share_interval", "cv_percent", "standardized", "gg", "hf", "size", "power"),
}
"""Every other number that depends on the response is in its units, or in their square."""
SHIFTED_BY_SCALE = {"log_likelihood", "aic"}
ABOUT_THE_SEARCH = {"iterations", "pvalue_error", "bootstrap_pvalue"}

RELATIVE_ERROR = 1e-3
"""Two searches that start a rounding apart may stop as far apart as their tolerances allow."""
RELATIVE_ERROR_AT_A_ZERO = 0.1
"""Such a fit is evaluated at a small residual variance in place of 0, and is good to a few percent."""
ABSOLUTE_ERROR = 1e-5
"""For numbers that are 0 but for rounding. The drawn responses are of the order of 1 to 10."""
STANDARD_ERRORS = 6
"""Of one simulated p-value. That is over four of a difference between two, so chance alone seldom fails a seed."""

SCALES = (1e-6, 0.037, 1e3, 7e8)
"""None is a power of 2, which would change no rounding."""
AWKWARD_PREFIXES = ("Var ", "ö_&{", "$\\x ", "N ")
WORDS_SORTING_BACKWARDS = ["walnut", "plum", "lime", "fig", "apple"]
"""As many as a drawn factor can have levels."""
SEEDS_FOR_EACH_HTML = 10
"""Its pictures are slow to draw."""


class Answer(NamedTuple):
    """Both are None if the call is refused."""

    result: object
    output: dict | None
    """Its JSON, but with the notes as records."""


@contextmanager
def _runtime_warnings_as_faults():
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        yield


def _run(call):
    if call.command not in DESIGN_COMMANDS:
        return getattr(sa, call.command)(call.formula, call.data, **call.options)
    options = dict(call.options)
    design = sa.Design(call.formula, counts=call.data, random=options.pop("random", ()))
    return getattr(design, call.command)(**options)


def answer(call):
    """Any exception but a refusal is a fault."""
    with _runtime_warnings_as_faults():
        try:
            result = _run(call)
        except sa.SymanovaError:
            return Answer(None, None)
        output = result.to_dict()
        json.dumps(output, allow_nan=False)
        return Answer(result, output | {"notes": result.notes})


def _rests_on_a_zero(output):
    return any(note.kind is Kind.BOUNDARY and note.about[0].startswith("Residual") for note in output["notes"])


def _has_no_test(output):
    return any(note.kind is Kind.SINGULAR for note in output["notes"])


def _has_failed_runs(output):
    return any(note.kind is Kind.NO_TEST for note in output["notes"])


def records(value, path=()):
    """Every dict in a result's JSON, with the keys that lead to it."""
    if isinstance(value, dict):
        yield path, value
        for key, item in value.items():
            yield from records(item, (*path, key))
    elif isinstance(value, list):
        for place, item in enumerate(value):
            yield from records(item, (*path, place))


def _at_a_bound(path, estimate, record):
    """A variance is at least 0, a share at most 1, and the mean of a group that never varies is known exactly."""
    if path[0] in ("means", "comparisons"):
        return record["standard_error"] == 0
    return estimate <= 0 or estimate in (1, 100)  # A share may be in percent.


def _check_interval(path, key, record):
    low, high = record[key]
    # JSON has no infinity, so an unbounded limit is null.
    low = -np.inf if low is None else low
    high = np.inf if high is None else high
    assert low <= high, (path, key, record)
    estimate = record.get("estimate" if key == "interval" else key.removesuffix("_interval"))
    if estimate is not None and not _at_a_bound(path, estimate, record):
        assert low < estimate < high, (path, key, record)


def check_ranges(output):
    for path, record in records(output):
        if record.get("pvalue") is not None:
            assert 0 <= record["pvalue"] <= 1, (path, record)
        for key, value in record.items():
            if key.endswith("interval") and value:
                _check_interval(path, key, record)


class Place(NamedTuple):
    """Of a number in a result's JSON."""

    path: tuple
    """To its record."""
    key: str
    item: int
    """Its place in a list, such as an interval, and 0 if it stands alone."""


def numbers(output):
    by_place = {}
    for path, record in records(output):
        for key, value in record.items():
            if key in ABOUT_THE_SEARCH:
                continue
            for item, number in enumerate(value if isinstance(value, list) else [value]):
                if isinstance(number, int | float):
                    by_place[Place(path, key, item)] = number
    return by_place


def _allowed_difference(size, at_a_zero, standard_error):
    relative = RELATIVE_ERROR_AT_A_ZERO if at_a_zero else RELATIVE_ERROR
    return relative * size + ABSOLUTE_ERROR + STANDARD_ERRORS * standard_error


def check_same(before, after, scale):
    """`scale` is what the response was multiplied by."""
    old = numbers(before)
    new = numbers(after)
    assert old.keys() == new.keys(), old.keys() ^ new.keys()
    pvalue_errors = {path: record.get("pvalue_error") or 0 for path, record in records(before)}
    at_a_zero = _rests_on_a_zero(before)
    for place, value in old.items():
        if scale != 1 and place.key in SHIFTED_BY_SCALE:
            continue
        size = abs(value)
        if at_a_zero and place.key.endswith("interval"):  # Its error goes with its width.
            size = max(abs(old.get(place._replace(item=end), 0)) for end in (0, 1))
        standard_error = pvalue_errors[place.path] if place.key == "pvalue" else 0
        allowed = _allowed_difference(size, at_a_zero, standard_error)
        powers = (0,) if place.key in FREE_OF_SCALE else (0, 1, 2)
        assert any(abs(new[place] / scale**power - value) <= allowed for power in powers), (place, value, new[place])


def _sorted_pvalues(output):
    """Each with its standard error. Those of the checks are left out, since they need the rows to have been kept."""
    pvalues = []
    for _, record in records(output | {"checks": None}):
        if record.get("pvalue") is not None:
            pvalues.append((record["pvalue"], record.get("pvalue_error") or 0))
    return sorted(pvalues)


def check_same_tests(before, after, scale):
    """For levels in another order: the same p-values, wherever they stand."""
    old = _sorted_pvalues(before)
    new = _sorted_pvalues(after)
    assert len(old) == len(new), (old, new)
    at_a_zero = _rests_on_a_zero(before)
    largest_error = max((error for _, error in old + new), default=0)
    for (old_pvalue, _), (new_pvalue, _) in zip(old, new, strict=True):
        assert abs(old_pvalue - new_pvalue) <= _allowed_difference(old_pvalue, at_a_zero, largest_error), (old, new)


@dataclass(frozen=True)
class Variant:
    """A call that must give the same as the one that it was made from."""

    call: Call
    scale: float = 1.0
    compare: Callable = check_same
    kept_rows: int = _limits.KEPT_ROWS


def _factors(call):
    return [column for column in call.data if column.isupper()]


def _level_numbers(call, factor):
    """From the labels a1, a2 and so on."""
    return call.data[factor].str[1:].astype(int)


def _names_levels(call):
    return "hypothesis" in call.options


def shuffled(call, dice):
    return Variant(replace(call, data=call.data.sample(frac=1, random_state=dice.rng).reset_index(drop=True)))


def renamed(call, dice):
    """To labels that sort as before, and that would break a formula or a table if they were not kept as text."""
    if _names_levels(call):
        return None
    prefix = dice.pick(*AWKWARD_PREFIXES)
    labels = {factor: prefix + _level_numbers(call, factor).astype(str) for factor in _factors(call)}
    return Variant(replace(call, data=call.data.assign(**labels)))


def reordered(call, dice):
    """With labels that sort the other way, where neither the hypotheses nor a simulation depend on their order."""
    options = call.options
    has_control = options.get("adjust") == "dunnett" or options.get("contrast") == "control"
    depends_on_order = has_control or options.get("type") == 4 or "alternative" in options or call.command == "power"
    if depends_on_order or _names_levels(call):
        return None
    # Counted down from 99, every label has two digits.
    labels = {factor: "v" + (99 - _level_numbers(call, factor)).astype(str) for factor in _factors(call)}
    return Variant(replace(call, data=call.data.assign(**labels)), compare=check_same_tests)


def declared(call, dice):
    """With labels that sort the other way, and the option `order` to put them back."""
    needs_numbers = call.options.get("contrast") == "trend" or call.options.get("covariance") == "slopes"
    terms = call.formula.split("~")[-1]
    factors = [factor for factor in _factors(call) if factor in terms]
    if needs_numbers or _names_levels(call) or call.command in DESIGN_COMMANDS or not factors:
        return None
    labels = {factor: np.take(WORDS_SORTING_BACKWARDS, _level_numbers(call, factor) - 1) for factor in factors}
    options = call.options | {"order": dict.fromkeys(factors, WORDS_SORTING_BACKWARDS), "keep_rows": True}
    return Variant(replace(call, data=call.data.assign(**labels), options=options))


def widened(call, dice):
    """With a column for each occasion, or for each independent group."""
    if call.command not in ("anova", "compare") or _names_levels(call) or "random" in call.options:
        return None
    long = call.data.dropna()
    if call.formula in ("y ~ T", "y ~ A*T"):
        identifiers = [factor for factor in ("A", "S") if factor in long]
        wide = long.pivot(index=identifiers, columns="T", values="y").add_prefix("y_").reset_index()
        options = {"wide": True}
    elif call.formula == "y ~ A":
        wide = {label: group.y.tolist() for label, group in long.groupby("A")}
        options = {"independent": True, "columns": list(wide)}
    else:
        return None
    return Variant(replace(call, data=wide, options=call.options | options), compare=check_same_tests)


def rescaled(call, dice):
    if not call.formula.startswith("y ~"):
        return None
    scale = dice.pick(*SCALES)
    return Variant(replace(call, data=call.data.assign(y=call.data.y * scale)), scale)


def in_another_frame(call, dice):
    """Half of these are treated as too long to fetch, so that their own engine summarizes them."""
    convert = FRAMES[dice.pick(*FRAMES)]
    converted = replace(call, data=convert(call.data))
    if dice.chance(0.5):
        return Variant(converted)
    return Variant(converted, compare=check_same_tests, kept_rows=1)


CHANGES = (shuffled, renamed, reordered, rescaled, in_another_frame, declared, widened)
"""Each gives a variant, or None if it does not apply. Its place here seeds its dice, so add new ones at the end."""


def _is_redrawn(call, before, after):
    """Whether two simulations may differ: with covariates the axes have arbitrary signs, and some fits may fail."""
    return call.command == "power" and ("x" in call.formula or _has_failed_runs(before) or _has_failed_runs(after))


def _check_variant(before, variant):
    with mock.patch.object(_limits, "KEPT_ROWS", variant.kept_rows):
        after = answer(variant.call).output
    if before is None and after is None:
        return
    if before is None or after is None:
        # Where the likelihood rises towards a singular matrix, rounding decides whether the search stalls or fails.
        answered = before or after
        assert _has_no_test(answered) or _rests_on_a_zero(answered), "only one of the two calls was answered"
    elif not _has_no_test(before) and not _is_redrawn(variant.call, before, after):
        variant.compare(before, after, variant.scale)


def _check_printing(result, seed):
    with _runtime_warnings_as_faults():
        assert all(text.strip() for text in (str(result), result.latex(), result.markdown()))
        if seed % SEEDS_FOR_EACH_HTML == 0:
            assert "</" in result.html()


def check(seed):
    """Gives whether the call was answered."""
    call = draw(seed)
    result, output = answer(call)
    if result is not None:
        check_ranges(output)
        _check_printing(result, seed)
    for place, change in enumerate(CHANGES):
        variant = change(call, Dice([seed, place]))
        if variant is None:
            continue
        try:
            _check_variant(output, variant)
        except AssertionError as error:
            raise AssertionError(f"{change.__name__}: {error}") from None
    return result is not None
