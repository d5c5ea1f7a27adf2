"""Turn parsed flags into one call of the library."""

import re
from typing import Any

import symanova
from symanova._errors import SymanovaError
from symanova._text import quoted

_DESIGN = (
    "levels",
    "counts",
    "replicates",
    "random",
    "restricted",
    "covariates",
    "sheet",
    "encoding",
    "decimal",
    "missing",
    "fill_down",
    "order",
    "keep_rows",
)


def _number(text: str, flag: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise SymanovaError(f"--{flag} needs a number where it has {quoted(text)}.") from None


def _pairs(texts: list[str], flag: str) -> dict[str, str]:
    found = {}
    for item in (item for text in texts for item in re.findall(r"(?:`[^`]*`|[^,])+", text)):
        name, sign, value = item.rpartition("=")
        if not sign or not name.strip() or name.strip(" `") in found:
            raise SymanovaError(f"Write --{flag} as NAME=VALUE,NAME=VALUE with each name once, not {quoted(item)}.")
        found[name.strip(" `")] = value.strip()
    return found


def _converted(command: str, options: dict[str, Any]) -> dict[str, Any]:
    found = dict(options)
    for name in options.keys() & {"data", "counts"}:
        if options[name].startswith("example:"):
            found[name] = symanova.example(options[name].removeprefix("example:"))
    if "levels" in options:
        pairs = _pairs(options["levels"], "levels").items()
        found["levels"] = {
            f: [int(n) for n in v.split(":")] if re.fullmatch(r"[0-9]{1,9}(:[0-9]{1,9})+", v) else v for f, v in pairs
        }
    if "=" in "".join(options.get("columns", ())):
        found["columns"] = _pairs(options["columns"], "columns")
    if "true" in options:
        found["true"] = {name: _number(value, "true") for name, value in _pairs(options["true"], "true").items()}
    if "at" in options:
        pairs = () if options["at"] == ["mean"] else _pairs(options["at"], "at").items()  # type: ignore[assignment]
        found["at"] = {name: value if value == "mean" else _number(value, "at") for name, value in pairs} or "mean"
    if "value" in options:
        found["value"] = [_number(value, "value") for value in options["value"].split(",")]
    if "powers" in options:
        found["powers"] = [int(p) if p.strip().isdecimal() else p.strip() for p in options["powers"].split(",")]
    if command == "growth" and "contrast" in options:
        found["contrast"] = [
            text if text == "pairwise" else {g: _number(w, "contrast") for g, w in _pairs([text], "contrast").items()}
            for text in options["contrast"]
        ]
    return found


def run(command: str, options: dict[str, Any]) -> object:
    options = _converted(command, options)
    formula, compare_types = options.pop("formula"), options.pop("compare_types", False)
    if command not in ("derive", "ems", "hasse"):
        result = getattr(symanova, command)(formula, **options)
        return result.compare_types() if compare_types else result
    if "data" in options:
        if "counts" in options:
            raise SymanovaError("Give either a file of data or --counts, not both.")
        options["counts"] = options.pop("data")
    design = symanova.Design(formula, **{name: options.pop(name) for name in _DESIGN if name in options})
    if compare_types:
        if options:
            raise SymanovaError(
                f"--compare-types shows every term and type. Leave out --{next(iter(options)).rstrip('_')}."
            )
        return design.compare_types()
    if "hypothesis" in options:
        options["term"] = [
            *options.get("term", []),
            *(h if "=" in re.sub(r"\([^()]*\)", "", h) else f"{h} = 0" for h in options.pop("hypothesis")),
        ]
    return getattr(design, command)(**options)
