"""How an option is declared, and the checks that declarations choose from."""

from collections.abc import Callable, Iterable, Mapping, Sized
from numbers import Real
from typing import Any, Generic, Literal, Protocol, Self, TypeVar, overload

from symanova import _options as options

T = TypeVar("T")
Check = Callable[[str, Any], Any]
"""Given an option's name and a value, it refuses a value that is never valid, or returns what the code works with."""


class HasOptions(Protocol):
    def use(self, name: str) -> Any: ...


def as_given(name: str, value: Any) -> Any:
    """For a value that only the data can judge, such as the name of a column."""
    return value


def _is_empty(value: Any) -> bool:
    is_a_scalar_array = getattr(value, "ndim", None) == 0  # It has __len__, which raises.
    return value is None or (isinstance(value, Sized) and not is_a_scalar_array and len(value) == 0)


class Option(Generic[T]):
    """One option. Reading it from a request gives its checked value, and counts as using it."""

    def __init__(
        self,
        default: Any,
        help: str,
        commands: str,
        *,
        takes: str | None = None,
        choices: tuple[str, ...] = (),
        check: Check = as_given,
        parse: Literal["text", "int", "float", "repeated"] = "text",
        flag: str | None = "",
        default_in: Mapping[str, Any] | None = None,
        check_in: Mapping[str, Check] | None = None,
        is_for: str = "",
        empty_is_nothing: bool = False,
    ) -> None:
        """
        Args:
            commands: Those that take it, with spaces between. `Design` is the constructor.
            takes: What its flag takes, as the help shows it. A switch takes nothing.
            choices: The only values that it may have, in place of `takes` and `check`. None stands for the default.
            parse: How the command line reads its value. A repeated flag gives a list of texts.
            flag: By default its name, with dashes. None if it has no flag.
            default_in, check_in: For the commands whose default or check differs.
            is_for: Completes "It is for ..." in the warning that it was not used.
            empty_is_nothing: Whether None, "" and an empty list mean that it is not given. So if its default is ().
        """
        self.default = default
        self.help = help
        self.commands = commands.split()
        self.takes = takes
        self.choices = choices
        self.check = check
        self.parse = parse
        self.flag = flag
        self.default_in = default_in or {}
        self.check_in = check_in or {}
        self.is_for = is_for
        self.empty_is_nothing = empty_is_nothing or default == ()

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name
        if self.flag == "":
            self.flag = name.replace("_", "-")

    @overload
    def __get__(self, request: None, owner: type) -> Self: ...
    @overload
    def __get__(self, request: HasOptions, owner: type) -> T: ...
    def __get__(self, request: HasOptions | None, owner: type) -> Any:
        return self if request is None else request.use(self.name)

    def default_for(self, command: str) -> Any:
        return self.default_in.get(command, self.default)

    def is_default(self, command: str, value: object) -> bool:
        default = self.default_for(command)
        if self.empty_is_nothing and _is_empty(value):
            return True
        # Types are compared first, because an array or a data frame has no plain answer to ==.
        return type(value) is type(default) and value == default

    def checked(self, command: str, value: object) -> Any:
        if self.choices:
            return options.one_of(self.name, value, (None, *self.choices)) or self.default_for(command)
        if isinstance(self.default, bool) and self.check is as_given:
            return bool(value)
        return self.check_in.get(command, self.check)(self.name, value)


def between(low: float, high: float) -> Check:
    return lambda name, value: options.number(name, value, low, high)


def whole_from(least: int, most: int) -> Check:
    return lambda name, value: options.whole(name, value, least, most)


def none_means(stand_in: object, check: Check) -> Check:
    return lambda name, value: stand_in if value is None else check(name, value)


def list_of_names(name: str, value: object) -> tuple[str, ...]:
    return tuple(options.split_names(value, ()))


def threads_or_executor(name: str, value: object) -> object:
    most_threads = 1024  # Far more than any machine can use, so that only a slip is refused.
    return value if hasattr(value, "submit") else options.whole(name, value, 1, most_threads)


def correlation_or_matrix(name: str, value: object) -> float | list[list[float]]:
    if isinstance(value, Real | str):
        return options.number(name, value, -1, 1)
    return [[options.number(name, entry) for entry in options.several(row)] for row in options.several(value)]


def multiples_or_switch(name: str, value: Any) -> bool | list[float]:
    if value is True:
        return True
    if not isinstance(value, Iterable) and not value:  # Such as None, or NumPy's False.
        return False
    return [options.number(name, multiple) for multiple in options.several(value)]


def numbers_by_name(name: str, value: object) -> dict[str, float]:
    return {key: options.number(name, number) for key, number in options.mapping(name, value).items()}


def mean_or_mapping(name: str, value: object) -> object:
    return value if isinstance(value, str) and value == "mean" else options.mapping(name, value)
