"""Turn parsed flags into one call of the library."""

import re
from importlib import import_module
from typing import Any

import symanova
from symanova._cli.values import converted
from symanova._errors import SymanovaError
from symanova._request.declarations import OPTIONS, options_of
from symanova._request.request import Request

_DRIVERS = {
    "anova": "table",
    "compare": "comparisons",
    "components": "components",
    "growth": "growth",
    "power": "power",
}
"""The folder in `_analysis` of each command that makes a request. The others are methods of a `Design`."""


def run(command: str, flags: dict[str, Any]) -> object:
    options = converted(command, flags)
    formula = options.pop("formula")
    data = options.pop("data", None)
    compare_types = options.pop("compare_types", False)
    if command not in _DRIVERS:
        return _of_design(command, formula, data, options, compare_types)
    request = Request.of(command, formula, data, options)
    driver = import_module(f"symanova._analysis.{_DRIVERS[command]}.driver")
    return driver.answer_with_types(request) if compare_types else driver.answer(request)


def _of_design(command: str, formula: str, data: object, options: dict[str, Any], compare_types: bool) -> object:
    if data is not None:
        if "counts" in options:
            raise SymanovaError("Give either a file of data or --counts, not both.")
        options["counts"] = data
    for_design = [option.name for option in options_of("Design") if option.name in options]
    design = symanova.Design(formula, **{name: options.pop(name) for name in for_design})
    if compare_types:
        if options:
            flag = OPTIONS[next(iter(options))].flag
            raise SymanovaError(f"--compare-types shows every term and type. Leave out --{flag}.")
        return design.compare_types()
    if "hypothesis" in options:
        options["term"] = [*options.get("term", []), *map(_as_equation, options.pop("hypothesis"))]
    return getattr(design, command)(**options)


def _as_equation(hypothesis: str) -> str:
    """`term` knows a hypothesis by its equals sign. Those inside mean(A=1) do not count."""
    outside_brackets = re.sub(r"\([^()]*\)", "", hypothesis)
    return hypothesis if "=" in outside_brackets else f"{hypothesis} = 0"
