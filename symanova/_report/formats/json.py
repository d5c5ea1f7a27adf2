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
from symanova._analysis.design.plan import Plan
from symanova._analysis.table.result import AnovaTable
from symanova._derivation.algebra.exact import symbolic
from symanova._derivation.algebra.statements import Derivation, Statement
from symanova._derivation.hypotheses.hypothesis import ExplicitNull, Null
from symanova._derivation.hypotheses.public import Hypothesis
from symanova._derivation.hypotheses.terms import TermNull
from symanova._derivation.squares.ems import ExpectedMeanSquares, ExpectedSquare
from symanova._design.formula import Term
from symanova._display import inner
from symanova._errors import TooLargeError
from symanova._inference.diagnostics.checks import Checks
from symanova._report.document import Display, Document
from symanova._report.formats.latex import aligned, as_latex
from symanova._report.maths.typeset import Typesetter

Record = dict[str, Any]
SCHEMA = 1
_PROPERTIES = {
    "AnovaRow": (("term", "factors"), ("bootstrap_pvalue",)),
    "AnovaTable": ((), ("notes", "factors", "cells", "random_effects")),
    "Components": ((), ("random_effects",)),
}
"""The properties that are keys too, before a record's fields and after them."""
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


def exactly(value: object) -> str:
    return _Readable().doprint(value) if isinstance(value, sp.Basic) and not value.is_Rational else str(value)


def _count(value: sp.Expr) -> int | str:
    return int(value) if sp.S(value).is_Integer else exactly(value)


@singledispatch
def plain(value: Any) -> Any:
    if isinstance(value, str):
        # A Note is a str too, but YAML and other writers that go by the exact type would refuse it.
        return str(value)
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


def _fields(value: Any) -> Record:
    first, last = _PROPERTIES.get(type(value).__name__, ((), ()))
    names = [*first, *(f.name for f in fields(value) if f.name[0] != "_" and f.name != "pvalues"), *last]
    return {name: plain(getattr(value, name)) for name in names}


def _head(row: Null | ExpectedSquare) -> Record:
    return {"term": row.term, "factors": list(row.factors), "df": _count(row.df)}


def _latex(*statements: Statement | sp.Expr) -> str:
    return aligned(Display(tuple(map(Typesetter(), statements))))


@plain.register
def _(hypothesis: Hypothesis) -> Record:
    form = inner(hypothesis).shown
    return {"text": hypothesis.text, "latex": _latex(*form.statements, *form.conditions, *form.where)}


def _derived(hypothesis: Hypothesis, notes: list[str]) -> Record:
    h = inner(hypothesis)
    found = {**_head(h), **plain(hypothesis), "matrix": None, "named": None}
    balanced = _latex(*h.balanced.statements) if isinstance(h, TermNull) else None
    found |= {"equation": _latex(*h.shown.statements), "values": None, "balanced": balanced}
    if h.layout is None if isinstance(h, TermNull) else isinstance(h, ExplicitNull) and h.entries is None:
        return found
    try:
        if h.df * len(h.cells) > _MOST_ENTRIES:
            raise TooLargeError("It has too many entries.")
        rows = h.rows if isinstance(h, TermNull) else None
        if rows is not None and rows.names:
            entries = [[exactly(symbolic(entry)) for entry in line] for line in rows.entries]
            found["named"] = {"matrix": entries, "definitions": {str(k): exactly(v) for k, v in rows.names.items()}}
        lines = h.matrix.tolist() if rows is None or rows.names else rows.entries
        found["matrix"] = [[exactly(entry) for entry in line] for line in lines]
    except TooLargeError as error:
        notes.append(f"The matrix of {h.term} is left out. {error}")
    return {**found, "values": [exactly(value) for value in getattr(hypothesis, "values", [0] * h.df)]}


@plain.register
def _(found: Hypotheses) -> Record:
    notes = plain(found.notes)
    rows = [_derived(h, notes) for h in found.rows]
    return {**_of_plan(inner(found)), "rows": rows, "derivations": plain(found.derivations), "notes": notes}


@plain.register
def _(table: AnovaTable) -> Record:
    return {**_fields(table), "checks": plain(table.checks if inner(table).at_hand else Checks())}


@plain.register
def _(design: Design) -> Record:
    return _of_plan(inner(design))


def _of_plan(plan: Plan) -> Record:
    structure, cells = plan.structure, plan.layout.cells if plan.layout else None
    terms = [structure.name(term) for term in structure.terms]
    found = {"formula": plan.formula.text, "factors": structure.factors, "terms": terms}
    return plain(found | {"cells": cells, "notes": plan.notes})


@plain.register
def _(derivation: Derivation) -> Record:
    document = Document()
    document.steps(derivation.steps)
    return {"title": derivation.title, "latex": as_latex(document), "notes": plain(derivation.notes)}


@plain.register
def _(table: ExpectedMeanSquares) -> Record:
    def denominator(term: Term) -> dict[str, str] | None:
        found = table.denominator(term)
        return found and {name: exactly(multiple) for name, multiple in found.items()}

    def entry(row: ExpectedSquare) -> Record:
        variances = [{"factors": list(term), "coefficient": exactly(c)} for term, c in row.variances.items()]
        found = {**_head(row), "variances": variances, "fixed": list(row.fixed)}
        return found | {
            "denominator": denominator(row.factors),
            "latex": _latex(inner(table).by_term[row.factors].expression),
        }

    found = {"rows": list(map(entry, table.rows)), "residual": {"df": _count(table.residual_df)}}
    found |= {"constants": {str(name): exactly(value) for name, value in inner(table).values.items()}}
    return found | {"tests": plain(table.test_variables), "notes": plain(table.notes)}


def record(result: object) -> Record:
    if isinstance(result, Hypothesis):
        notes = plain(result.notes)
        return {"schema": SCHEMA, "notes": notes, **_derived(result, notes)}
    return {"schema": SCHEMA, "notes": [], **plain(result)}
