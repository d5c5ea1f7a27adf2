"""What must hold of any call. `check(seed)` draws one, and raises if it does not."""

import io
import json
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from unittest import mock

import dask.dataframe as dd
import duckdb
import numpy as np
import polars as pl
import pyarrow as pa
from drawn import Call, Dice, draw

import symanova as sa
from symanova import _limits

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
ABOUT_THE_SEARCH = {"iterations", "pvalue_error", "bootstrap_pvalue"}


def answer(call):
    """The result and its JSON, both None if the call is refused. Any other exception or runtime warning is a fault."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        try:
            if call.command in DESIGN_COMMANDS:
                options = dict(call.options)
                design = sa.Design(call.formula, counts=call.data, random=options.pop("random", ()))
                result = getattr(design, call.command)(**options)
            else:
                result = getattr(sa, call.command)(call.formula, call.data, **call.options)
        except sa.SymanovaError:
            return None, None
        found = result.to_dict()
        json.dumps(found, allow_nan=False)
        return result, found


def records(found, path=()):
    """Every dict in a result's JSON, with the keys that lead to it."""
    if isinstance(found, dict):
        yield path, found
    for key, value in found.items() if isinstance(found, dict) else enumerate(found) if isinstance(found, list) else ():
        yield from records(value, (*path, key))


def check_ranges(found):
    for path, record in records(found):
        if record.get("pvalue") is not None:
            assert 0 <= record["pvalue"] <= 1, (path, record)
        for key in (key for key in record if key.endswith("interval") and record[key]):
            estimate = record.get(key.removesuffix("_interval") if key != "interval" else "estimate")
            low, high = (-np.inf if record[key][0] is None else record[key][0]), record[key][1]
            high = np.inf if high is None else high
            assert low <= high, (path, key, record)
            if estimate is not None and not _at_a_bound(path, key, estimate, record):
                assert low < estimate < high, (path, key, record)


def _at_a_bound(path, key, estimate, record):
    """A variance is at least 0, a share at most 1, and the mean of a group that never varies is known exactly."""
    if path[0] in ("means", "comparisons"):
        return record["standard_error"] == 0
    return estimate <= 0 or estimate in (1, 100)


def numbers(found):
    """By the path of keys. The items of an interval share its key."""
    return {
        (*path, key, place): item
        for path, record in records(found)
        for key, value in record.items()
        for place, item in enumerate(value if isinstance(value, list) else [value])
        if isinstance(item, int | float) and key not in ABOUT_THE_SEARCH
    }


def _rests_on_a_zero(found):
    """Such a fit is evaluated at a small residual variance in place of 0, and is good to a few percent."""
    return any("Residual" in note and "estimated as 0" in note for note in found["notes"])


def _has_no_test(found):
    return any("singular covariance matrix within subjects" in note for note in found["notes"])


def check_same(before, after, scale):
    """`scale` is what the response was multiplied by."""
    old, new = numbers(before), numbers(after)
    assert old.keys() == new.keys(), old.keys() ^ new.keys()
    errors = {path: record.get("pvalue_error") or 0 for path, record in records(before)}
    relative = 0.1 if _rests_on_a_zero(before) else 1e-3
    for path, value in old.items():
        key = path[-2]
        if scale != 1 and key in ("log_likelihood", "aic"):
            continue
        size = abs(value)
        if key.endswith("interval") and _rests_on_a_zero(before):  # Its error goes with its width.
            size = max(abs(old.get((*path[:-1], end), 0)) for end in (0, 1))
        allowed = relative * size + 1e-5 + (6 * errors[path[:-2]] if key == "pvalue" else 0)
        powers = (0,) if key in FREE_OF_SCALE else (0, 1, 2)
        assert any(abs(new[path] / scale**k - value) <= allowed for k in powers), (path, value, new[path])


def check_same_tests(before, after, scale):
    """For levels in another order: the same p-values, wherever they stand."""
    old, new = (
        sorted(
            (r["pvalue"], r.get("pvalue_error") or 0)
            for _, r in records(found | {"checks": None})
            if r.get("pvalue") is not None
        )
        for found in (before, after)
    )
    assert len(old) == len(new), (old, new)
    relative, error = 0.1 if _rests_on_a_zero(before) else 1e-3, max((e for _, e in old + new), default=0)
    assert all(abs(a - b) <= relative * a + 1e-5 + 6 * error for (a, _), (b, _) in zip(old, new, strict=True)), (
        old,
        new,
    )


@dataclass(frozen=True)
class Variant:
    """A call that must give the same as the one that it was made from."""

    call: Call
    scale: float = 1.0
    compare: Callable = check_same
    kept_rows: int = _limits.KEPT_ROWS


def shuffled(call, dice):
    return Variant(replace(call, data=call.data.sample(frac=1, random_state=dice.rng).reset_index(drop=True)))


def renamed(call, dice):
    """To labels that sort as before, and that would break a formula or a table if they were not kept as text."""
    if "hypothesis" in call.options:
        return None
    prefix = dice.pick("Var ", "ö_&{", "$\\x ", "N ")
    labels = {f: prefix + call.data[f].str[1:] for f in call.data if f.isupper()}
    return Variant(replace(call, data=call.data.assign(**labels)))


def reordered(call, dice):
    """With labels that sort the other way, where neither the hypotheses nor a simulation depend on their order."""
    options = call.options
    by_order = options.get("type") == 4 or options.get("adjust") == "dunnett" or "alternative" in options
    if by_order or options.get("contrast") == "control" or "hypothesis" in options or call.command == "power":
        return None
    labels = {f: "v" + (99 - call.data[f].str[1:].astype(int)).astype(str) for f in call.data if f.isupper()}
    return Variant(replace(call, data=call.data.assign(**labels)), compare=check_same_tests)


def declared(call, dice):
    """With labels that sort the other way, and the option `order` to put them back."""
    if "hypothesis" in call.options or call.options.get("contrast") == "trend" or call.command in DESIGN_COMMANDS:
        return None
    factors = [f for f in call.data if f in call.formula.split("~")[-1] and f.isupper()]
    words = ["walnut", "plum", "lime", "fig", "apple"]
    labels = {f: np.take(words, call.data[f].str[1:].astype(int) - 1) for f in factors}
    if call.options.get("covariance") == "slopes" or not labels:
        return None
    options = call.options | {"order": dict.fromkeys(factors, words), "keep_rows": True}
    return Variant(replace(call, data=call.data.assign(**labels), options=options))


def widened(call, dice):
    """With a column for each occasion, or for each independent group."""
    terms, data = call.formula.removeprefix("y ~ "), call.data.dropna()
    if call.command not in ("anova", "compare") or "hypothesis" in call.options or "random" in call.options:
        return None
    if terms in ("T", "A*T"):
        rows = data.pivot(index=[f for f in "AS" if f in data], columns="T", values="y").add_prefix("y_").reset_index()
        options = {"wide": True}
    elif terms == "A":
        rows, options = {name: own.y.tolist() for name, own in data.groupby("A")}, {"independent": True}
        options["columns"] = list(rows)
    else:
        return None
    return Variant(replace(call, data=rows, options=call.options | options), compare=check_same_tests)


def rescaled(call, dice):
    if not call.formula.startswith("y ~"):
        return None
    scale = dice.pick(1e-6, 0.037, 1e3, 7e8)
    return Variant(replace(call, data=call.data.assign(y=call.data.y * scale)), scale)


def in_another_frame(call, dice):
    """Half of these are treated as too long to fetch, so that their own engine summarizes them."""
    frame = FRAMES[dice.pick(*FRAMES)](call.data)
    if dice.chance(0.5):
        return Variant(replace(call, data=frame))
    return Variant(replace(call, data=frame), compare=check_same_tests, kept_rows=1)


CHANGES = (shuffled, renamed, reordered, rescaled, in_another_frame, declared, widened)


def _check_variant(found, variant):
    with mock.patch.object(_limits, "KEPT_ROWS", variant.kept_rows):
        _, again = answer(variant.call)
    if found is None or again is None:
        # Where the likelihood rises towards a singular matrix, rounding decides whether the search stalls or fails.
        other = found or again
        assert other is None or _has_no_test(other) or _rests_on_a_zero(other), "only one of the two calls was answered"
    elif not (_has_no_test(found) or _is_redrawn(variant.call, found, again)):
        variant.compare(found, again, variant.scale)


def _is_redrawn(call, *results):
    """Whether two simulations may differ: with covariates the axes have arbitrary signs, and some fits may fail."""
    failed = any("gave no test" in note for found in results for note in found["notes"])
    return call.command == "power" and ("x" in call.formula or failed)


def check(seed):
    """Gives whether the call was answered."""
    call = draw(seed)
    result, found = answer(call)
    if result is not None:
        check_ranges(found)
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            assert all(text.strip() for text in (str(result), result.latex(), result.markdown()))
            assert seed % 10 or "</" in result.html()  # Its pictures are slow to draw.
    for place, change in enumerate(CHANGES):
        if variant := change(call, Dice([seed, place])):
            try:
                _check_variant(found, variant)
            except AssertionError as error:
                raise AssertionError(f"{change.__name__}: {error}") from None
    return result is not None
