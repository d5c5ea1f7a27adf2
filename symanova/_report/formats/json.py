"""Results as strict JSON values. Exact values are strings that SymPy can read."""

import builtins
import keyword
import math
from dataclasses import fields, is_dataclass
from functools import singledispatch
from typing import Any

import numpy as np
import sympy as sp
from sympy.printing.str import StrPrinter

from symanova._analysis.design.driver import Design, Hypotheses
from symanova._analysis.table.result import AnovaRow, AnovaTable
from symanova._derivation.algebra.exact import symbolic
from symanova._derivation.algebra.statements import Derivation
from symanova._derivation.hypotheses.hypothesis import Hypothesis
from symanova._derivation.hypotheses.terms import TermHypothesis
from symanova._derivation.squares.ems import ExpectedMeanSquares
from symanova._errors import TooLargeError
from symanova._report.document import Display, Document
from symanova._report.formats.latex import aligned, as_latex
from symanova._report.maths.typeset import Typesetter

SCHEMA = 1
_MOST_ENTRIES = 600_000


class _Readable(StrPrinter):
    """Names such as N, E or pi would be read back as SymPy's own."""

    printmethod = "_readable"

    def _print_Symbol(self, symbol: sp.Symbol) -> str:
        name = symbol.name
        taken = hasattr(sp, name) or hasattr(builtins, name) or keyword.iskeyword(name)
        return f"Symbol({name!r})" if taken or not name.isidentifier() else name

    def _print_Indexed(self, value: sp.Indexed) -> str:
        return f"IndexedBase({value.base.name!r})[{', '.join(map(self._print, value.indices))}]"


def exactly(value: Any) -> str:
    return _Readable().doprint(value) if isinstance(value, sp.Basic) and not value.is_Rational else str(value)


def _count(value: Any) -> int | str:
    return int(value) if sp.S(value).is_Integer else exactly(value)


@singledispatch
def plain(value: Any) -> Any:
    if is_dataclass(value):
        return _fields(value)
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [plain(item) for item in value]
    if isinstance(value, sp.Basic):
        return _count(value)
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _fields(value: Any) -> dict[str, Any]:
    return {
        f.name: plain(getattr(value, f.name))
        for f in fields(value)
        if not f.name.startswith("_") and f.name != "pvalues"
    }


def _latex(*statements: Any) -> str:
    return aligned(Display(tuple(map(Typesetter(), statements))))


@plain.register
def _(hypothesis: Hypothesis) -> dict[str, Any]:
    form = hypothesis._shown
    return {"text": hypothesis.text, "latex": _latex(*form.statements, *form.conditions, *form.where)}


@plain.register
def _(row: AnovaRow) -> dict[str, Any]:
    return {"term": row.term, "factors": list(row.factors), **_fields(row)}


@plain.register
def _(table: AnovaTable) -> dict[str, Any]:
    return {**_fields(table), "factors": list(table._sample.layout.structure.factors), "cells": plain(table.cells)}


def _derived(h: Hypothesis, notes: list[str]) -> dict[str, Any]:
    found = {"term": h.term, "factors": list(h.factors), "df": _count(h.df), **plain(h), "matrix": None, "named": None}
    found |= {
        "equation": _latex(*h._shown.statements),
        "values": None,
        "balanced": _latex(*h._balanced.statements) if isinstance(h, TermHypothesis) else None,
    }
    if isinstance(h, TermHypothesis) and h._layout is None:
        return found
    try:
        if h.df * len(h.cells) > _MOST_ENTRIES:
            raise TooLargeError("It has too many entries.")
        rows = h._rows if isinstance(h, TermHypothesis) else None
        if rows is not None and rows.names:
            entries = [[exactly(symbolic(entry)) for entry in line] for line in rows.entries]
            found["named"] = {"matrix": entries, "definitions": {str(k): exactly(v) for k, v in rows.names.items()}}
        lines = h.matrix.tolist() if rows is None or rows.names else rows.entries
        found["matrix"] = [[exactly(entry) for entry in line] for line in lines]
    except TooLargeError as error:
        notes.append(f"The matrix of {h.term} is left out. {error}")
    return {**found, "values": [exactly(value) for value in getattr(h, "values", [0] * h.df)]}


@plain.register
def _(found: Hypotheses) -> dict[str, Any]:
    notes = list(found.notes)
    rows = [_derived(h, notes) for h in found.rows]
    return {**plain(found._design), "rows": rows, "derivations": plain(found.derivations), "notes": notes}


@plain.register
def _(design: Design) -> dict[str, Any]:
    return {name: plain(getattr(design, name)) for name in ("formula", "factors", "terms", "cells", "notes")}


@plain.register
def _(derivation: Derivation) -> dict[str, Any]:
    document = Document()
    document.steps(derivation.steps)
    return {"title": derivation.title, "latex": as_latex(document), "notes": list(derivation.notes)}


@plain.register
def _(table: ExpectedMeanSquares) -> dict[str, Any]:
    def denominator(term: Any) -> dict[str, str] | None:
        found = table.denominator(term)
        return found and {name: exactly(multiple) for name, multiple in found.items()}

    rows = [
        {
            "term": row.term,
            "factors": list(row.factors),
            "df": _count(row.df),
            "variances": [{"factors": list(term), "coefficient": exactly(c)} for term, c in row.variances.items()],
            "fixed": list(row.fixed),
            "denominator": denominator(row.factors),
            "latex": _latex(row.expression),
        }
        for row in table.rows
    ]
    return {
        "rows": rows,
        "residual": {"df": _count(table.residual_df)},
        "tests": plain(table.test_variables),
        "notes": list(table.notes),
    }


def record(result: Any) -> dict[str, Any]:
    if isinstance(result, Hypothesis):
        notes = list(result.notes)
        return {"schema": SCHEMA, "notes": notes, **_derived(result, notes)}
    return {"schema": SCHEMA, "notes": [], **plain(result)}
