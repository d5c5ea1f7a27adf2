"""JSON and JSON Lines."""

import json
from pathlib import Path
from typing import Any

from symanova._data.readers.frames import is_records
from symanova._data.values import Reading
from symanova._errors import SymanovaError
from symanova._text import quoted


def read_json(path: Path, reading: Reading) -> Any:
    """A list of records, or a dict of columns."""
    raw = path.read_bytes()
    try:
        text = raw.decode(reading.encoding or json.detect_encoding(raw))
        data = _parsed(text.lstrip("\ufeff"))
    except (ValueError, RecursionError) as error:
        raise SymanovaError(f"Cannot read {quoted(path.name)} as JSON ({error}). Export it again.") from None
    if not (_is_columns(data) or is_records(data)):
        raise SymanovaError(
            f'{quoted(path.name)} is not a list of records, such as [{{"g": "a", "y": 1}}]. Export it as records.'
        )
    return data


def _parsed(text: str) -> Any:
    """As one value, or if more follows the first, as a value on each line."""
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
        return [json.loads(line) for line in text.split("\n") if line.strip()]


def _is_columns(data: object) -> bool:
    """One list alone, as in {"data": [...]}, is more likely a wrapper than a table."""
    return isinstance(data, dict) and len(data) > 1 and all(isinstance(column, list) for column in data.values())
