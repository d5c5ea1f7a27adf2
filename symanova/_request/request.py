"""One call: its command, formula, data and checked options.

A request notices which options are read from it. So code reads an option only where it uses it, and whatever was given
and never read gets a warning, without anyone writing a case for it. `peek` and `gave` look without using.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from symanova._notes import Advice, Kind, Note
from symanova._request.declarations import OPTIONS, Declarations


@dataclass
class _Usage:
    """What has become of the given options. A request shares it with those that are made from it."""

    used: set[str] = field(default_factory=set)
    idle: dict[str, str] = field(default_factory=dict)
    """The options that were read and turned out to change nothing, each with the reason."""


@dataclass(frozen=True, eq=False)
class Request(Declarations):
    command: str
    formula: str
    data: Any
    _given: Mapping[str, Any]
    _overridden: Mapping[str, Any] = field(default_factory=dict)
    _usage: _Usage = field(default_factory=_Usage)

    @classmethod
    def of(cls, command: str, formula: str, data: Any, given: Mapping[str, Any]) -> "Request":
        """Refuses any value that is never valid, whether or not the analysis would have used it."""
        checked = {name: OPTIONS[name].checked(command, value) for name, value in given.items()}
        return cls(command, formula, data, checked)

    @classmethod
    def of_keywords(cls, command: str, keywords: Mapping[str, Any]) -> "Request":
        """From the `locals()` of a public function. An option counts as given unless it is its default, or empty."""
        given = {
            name: value
            for name, value in keywords.items()
            if name in OPTIONS and not OPTIONS[name].is_default(command, value)
        }
        return cls.of(command, keywords.get("formula", ""), keywords.get("data"), given)

    def gave(self, name: str) -> bool:
        """Whether the user gave the option."""
        return name in self._given

    def peek(self, name: str) -> Any:
        """The option's value, without counting it as used."""
        for values in (self._overridden, self._given):
            if name in values:
                return values[name]
        return OPTIONS[name].default_for(self.command)

    def use(self, name: str) -> Any:
        """The option's value. Reading it as an attribute does this."""
        if name not in self._overridden:
            self._usage.used.add(name)
        return self.peek(name)

    def mark_used(self, *names: str) -> None:
        """For options that were peeked at before it was known that they would matter."""
        self._usage.used.update(names)

    def mark_idle(self, reason: str, *names: str) -> None:
        """For options that had to be read, and then changed nothing. The reason is a sentence."""
        self._usage.idle.update(dict.fromkeys(names, reason))

    def overriding(self, **values: Any) -> "Request":
        """For one part of an analysis. Reading these values does not use the user's own."""
        return replace(self, _overridden={**self._overridden, **values})

    def without(self, *names: str) -> "Request":
        """As if these options had been left out."""
        return self.overriding(**{name: OPTIONS[name].default_for(self.command) for name in names})

    def only(self, *names: str) -> "Request":
        """As if every other option had been left out."""
        return self.without(*(name for name in OPTIONS if name not in names))

    def on_trial(self) -> "Request":
        """A copy whose reading counts for nothing."""
        return replace(self, _usage=_Usage())

    def unused_notes(self) -> list[Note]:
        """A warning for each option that was given and changed nothing. Call it when the analysis is done."""
        usage = self._usage
        unused = [name for name in self._given if name in usage.idle or name not in usage.used]
        return [_unused_note(name, usage.idle.get(name)) for name in unused]


def _unused_note(name: str, reason: str | None) -> Note:
    option = OPTIONS[name]
    if reason is None:
        reason = f"It is for {option.is_for}." if option.is_for else "Nothing in this analysis depends on it."
    flag = f" (--{option.flag})" if option.flag else ""
    words = f"the option '{name}'{flag} was not used. {reason}"
    return Note(Kind.UNUSED_OPTION, words, about=[name], advice=[Advice(leave_out=(name,))], warning=True)
