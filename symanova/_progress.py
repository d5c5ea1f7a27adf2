"""A line on the terminal that says how long work is going, and then goes away."""

import sys
import time
from typing import Self


class Progress:
    """Silent for the first second, and wherever standard error is not a terminal."""

    def __enter__(self) -> Self:
        self._due, self._shown = time.monotonic() + 1, False
        return self

    def show(self, text: str) -> None:
        if time.monotonic() > self._due and sys.stderr is not None and sys.stderr.isatty():
            self._shown = True
            print(f"\r{text}\033[K", end="", file=sys.stderr, flush=True)

    def __exit__(self, *error: object) -> None:
        if self._shown:
            print("\r\033[K", end="", file=sys.stderr, flush=True)
