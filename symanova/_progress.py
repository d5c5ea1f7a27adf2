"""A line on the terminal that says how long work is going, and then goes away."""

import sys
import time
from typing import Self

_QUIET_SECONDS = 1
"""Work that ends sooner is not waited for, and its line would only flicker."""
_TO_START_OF_LINE = "\r"
_ERASE_TO_END_OF_LINE = "\033[K"


def _overwrite_line(text: str) -> None:
    print(_TO_START_OF_LINE + text + _ERASE_TO_END_OF_LINE, end="", file=sys.stderr, flush=True)


class Progress:
    """Silent for the first second, and wherever standard error is not a terminal."""

    def __enter__(self) -> Self:
        self._quiet_until = time.monotonic() + _QUIET_SECONDS
        self._has_shown = False
        return self

    def show(self, text: str) -> None:
        if time.monotonic() > self._quiet_until and sys.stderr is not None and sys.stderr.isatty():
            self._has_shown = True
            _overwrite_line(text)

    def __exit__(self, *error: object) -> None:
        if self._has_shown:
            _overwrite_line("")
