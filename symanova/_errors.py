"""The exceptions that bad input raises."""

from collections.abc import Iterable

from symanova._notes import Advice


class SymanovaError(ValueError):
    """Input that symanova cannot use. The message names the cause and the fix."""

    def __init__(self, *arguments: object, advice: Iterable[Advice] = ()) -> None:
        super().__init__(*arguments)
        self.advice = tuple(advice)


class TooLargeError(SymanovaError):
    """A request past one of the stated size limits."""


class ConvergenceError(SymanovaError):
    """A search that ran out of steps. No search reports its last try."""


class UnknownOptionError(SymanovaError, TypeError):
    """A keyword that the function does not take."""
