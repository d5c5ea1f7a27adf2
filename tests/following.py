"""Take the advice of a note or a refusal, as a user would, and see that it leads to an answer."""

import ast
import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from unittest import mock

import symanova as sa
from symanova import _limits
from symanova._notes import USERS_CHOICE, Advice

PACKAGE = Path(sa.__file__).parent


@dataclass(frozen=True)
class Case:
    """A call that gets advice."""

    says: str
    """Words of the note or the refusal. They name the test too."""
    command: str | Callable
    """Such as 'anova' or 'derive', or any function of the options."""
    options: dict
    """With the formula and the data. A value that is a function gets a temporary folder and gives the real value."""
    chosen: dict = field(default_factory=dict)
    """The values that the advice leaves to the user."""
    by_hand: tuple[dict, ...] = ()
    """For advice that names no option: the formula or the data as each way out would change them."""

    def __str__(self):
        return self.says


def with_limit(command, **limits):
    """The command under lower limits, which small data can pass."""

    def limited(**options):
        with mock.patch.multiple(_limits, **limits):
            return command(**options)

    return limited


def _call(command, options, folder):
    options = {name: value(folder) if inspect.isfunction(value) else value for name, value in options.items()}
    if callable(command):
        return command(**options)
    if command not in ("derive", "ems", "hasse"):
        return getattr(sa, command)(**options)
    of_design = {name: options.pop(name) for name in inspect.signature(sa.Design).parameters if name in options}
    return getattr(sa.Design(**of_design), command)(**options)


def _what_is_said(case, folder):
    try:
        notes = _call(case.command, case.options, folder).notes
    except sa.SymanovaError as refusal:
        assert case.says in str(refusal)
        return refusal
    matching = [note for note in notes if case.says in note]
    assert matching, notes
    return matching[0]


def _options_after(advice, case):
    options = {name: value for name, value in case.options.items() if name not in advice.leave_out}
    for name, value in advice.give.items():
        options[name] = case.chosen[name] if value is USERS_CHOICE else value
    return options


def follow(case, folder):
    """Take each way out in turn. Gives the places in the source where the advice was made."""
    places = {}
    make = Advice.__init__

    def make_and_record(advice, *arguments, **keywords):
        make(advice, *arguments, **keywords)
        caller = inspect.currentframe().f_back
        # The advice is kept so that no later one can have its id.
        places[id(advice)] = advice, (Path(caller.f_code.co_filename), caller.f_lineno)

    with mock.patch.object(Advice, "__init__", make_and_record):
        said = _what_is_said(case, folder)
    ways_out = [_options_after(advice, case) for advice in said.advice]
    ways_out += [case.options | change for change in case.by_hand]
    assert ways_out, "It holds no advice."
    for options in ways_out:
        answer = _call(case.command, options, folder)
        assert str(said) not in getattr(answer, "notes", ()), "Following the advice changes nothing."
    return {places[id(advice)][1] for advice in said.advice}


def places_of_advice(*patterns):
    """The file and line of each `Advice(...)` in the files of the package that match."""
    files = {file for pattern in patterns for file in PACKAGE.glob(pattern)}
    return {
        (file, node.lineno)
        for file in files
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8")))
        if isinstance(node, ast.Call) and getattr(node.func, "id", None) == "Advice"
    }


def assert_all_followed(cases, patterns, folder):
    """Follow every case, and require that together they reach all the advice in those files."""
    followed = set()
    for number, case in enumerate(cases):
        own_folder = folder / str(number)
        own_folder.mkdir()
        try:
            followed |= follow(case, own_folder)
        except Exception as error:
            error.add_note(f"In the case {case.says!r}.")
            raise
    missed = sorted(f"{file.relative_to(PACKAGE)}:{line}" for file, line in places_of_advice(*patterns) - followed)
    assert not missed, f"No case follows the advice at {missed}."
