"""Find the columns of a wide table that hold the response, and the level that each stands for.

Columns that the user names are taken as they are. Otherwise they are sought among those that have no other role:

- Independent groups are all the columns of numbers, but for one that names or counts the rows.
- The occasions of one factor are the first set of two or more among: columns named for a stage or with a number
  first; columns that begin with the response's name; columns that are alike but for a number. Any other column of
  numbers that is named like them joins them if its label is a time, and is refused as doubtful if it is not.
- With several factors, each name must split into a level of each, and every combination must be there.

So of id, age, baseline, week2 and week4, the last two are alike but for a number, and baseline joins them. A note says
that age was not used: no column of numbers is left out without a word.
"""

from collections.abc import Mapping, Sequence
from math import prod

from symanova._data.stages import is_baseline, is_stage_column
from symanova._data.table import Table, is_unnamed, key
from symanova._data.times import names_a_time
from symanova._data.wide import contents, names
from symanova._errors import SymanovaError
from symanova._notes import USERS_CHOICE, Advice, Kind, Note
from symanova._text import listed, quoted

Cell = tuple[str, ...]
"""The level of each factor that a column stands for."""

_FARTHEST_BASELINE = 2
"""In spans of the other times. Weeks 8 and 12 count from the baseline; ages 10 to 14 and calendar years do not."""
_MOST_OTHERS = 30
"""The unused columns that are looked at. Each costs a pass over the top of the table."""
_EXAMPLES = 3
"""The columns in a message that show how the rest are named."""
_MOST_LISTED = 20
"""As many columns as any other refusal lists."""


def measured_columns(
    table: Table,
    response: str,
    factors: Sequence[str],
    taken: Sequence[str],
    named: Sequence[str] | Mapping[str, object],
    independent: bool,
) -> dict[str, Cell]:
    """The columns that hold the response, each with its levels of `factors`. If `independent`, each is a group.

    `taken` are the columns that have other roles, and `named` is the option `columns`.
    """
    unused = _unused(table, taken)
    if named or isinstance(named, Mapping):
        cells = _named_cells(named, response, len(factors))
        if not _are_distinct_cells(cells, len(factors)):
            raise _cannot_tell(response, factors, unused, independent)
        return cells
    cells = _guessed_cells(table, response, factors, unused, independent)
    if not _are_distinct_cells(cells, len(factors)) or prod(_level_counts(cells)) != len(cells):
        raise _cannot_tell(response, factors, unused, independent)
    if len(factors) > 1:
        for name, label in _named_alike(table, list(cells), unused).items():
            if label != name:
                raise _may_be_one_more(name, list(cells))
    _note_left_out(table, list(cells), taken, response)
    return cells


def growth_columns(table: Table, taken: Sequence[str], hints: Sequence[str]) -> dict[str, float]:
    """The columns named alike but for a time, with any baseline at time 0 and any in other units of time.

    `hints` are the names in the formula, the response's first. They choose among several sets of columns.
    """
    unused = _unused(table, taken)
    families = names.numbered_families(unused)
    times = _chosen_family(families, hints)
    if not times:
        problem = "A wide table needs one set of columns named alike but for the time, such as y8 and y10."
        if families:
            problem += f" Those here begin with {listed(map(quoted, families))}: name one as the response."
        raise SymanovaError(problem)
    alike = _named_alike(table, list(times), unused)
    visits = _in_mixed_units(list(times), alike)
    times = {name: visit.time for name, visit in visits.items()} if visits else _with_baseline(times, alike)
    _note_left_out(table, list(times), taken, hints[0])
    return times


def could_be_groups(table: Table, columns: Mapping[str, Cell], factors: Sequence[str]) -> bool:
    """Whether no name in a wide table says that a row is a subject, or that the columns are times."""
    levels = [level for cell in columns.values() for level in cell]
    are_times = any(map(names_a_time, [*columns, *levels])) or any(map(names.names_occasions, factors))
    return not are_times and not any(map(names.names_a_subject, table.columns))


def _unused(table: Table, taken: Sequence[str]) -> list[str]:
    taken_keys = set(map(key, taken))
    return [name for name in table.columns if key(name) not in taken_keys and not is_unnamed(name)]


def _named_cells(named: Sequence[str] | Mapping[str, object], response: str, factor_count: int) -> dict[str, Cell]:
    if not isinstance(named, Mapping):
        # The response's name is taken off only if every column has it, so that none is lost.
        labels = names.labels_of(named, response, least=max(2, len(named)))
        return {name: names.levels_in(label, factor_count) for name, label in labels.items()}
    cells = {}
    for name, levels in named.items():
        parts = levels if isinstance(levels, list | tuple) else str(levels).split(":")
        cells[name] = tuple(map(str, parts))
    return cells


def _guessed_cells(
    table: Table, response: str, factors: Sequence[str], unused: Sequence[str], independent: bool
) -> dict[str, Cell]:
    if len(factors) > 1:
        labels = names.labels_of(unused, response)
    elif independent:
        labels = _groups(table, response, unused)
    else:
        labels = _occasions(table, response, factors[0], unused)
    cells = {name: names.levels_in(label, len(factors)) for name, label in labels.items()}
    return {name: cell for name, cell in cells.items() if len(cell) == len(factors)}


def _level_counts(cells: Mapping[str, Cell]) -> list[int]:
    return [len(set(levels)) for levels in zip(*cells.values(), strict=True)]


def _are_distinct_cells(cells: Mapping[str, Cell], factor_count: int) -> bool:
    """Whether each column has a cell of its own, and every factor has two levels or more."""
    if not cells or any(len(cell) != factor_count for cell in cells.values()):
        return False
    return len(set(cells.values())) == len(cells) and min(_level_counts(cells)) > 1


def _groups(table: Table, response: str, unused: Sequence[str]) -> dict[str, str]:
    """Every unused column of numbers, but for one that only numbers the rows. Each comes with its label."""
    numeric = [name for name in unused if _is_measurement(table, name)]
    counters = [name for name in numeric if contents.counts_rows(table, name)]
    groups = [name for name in numeric if name not in counters]
    for name in counters:
        if contents.could_be_scores(table, name):
            # Without it there may be too few groups to compare.
            example = groups if len(groups) > 1 else numeric
            raise SymanovaError(
                f"The column {quoted(name)} may number the rows, or be a group. Name the groups, as in --columns "
                f"{','.join(example[:_EXAMPLES])}.",
                advice=[Advice(give={"columns": example})],
            )
    return names.labels_of(groups, response)


def _is_measurement(table: Table, name: str) -> bool:
    return not contents.names_rows(table, name) and contents.holds_numbers(table, name)


def _occasions(table: Table, response: str, factor: str, unused: Sequence[str]) -> dict[str, str]:
    """The columns that stand for the levels of one factor, in order, each with its label."""
    core = _core_occasions(response, factor, unused)
    if not core:
        return {}
    alike = _named_alike(table, list(core), unused)
    if core.keys() & names.after_response(unused, response):
        # The response's own columns bear its name, so one that does not is another measure.
        alike = {name: label for name, label in alike.items() if label != name}
    for name, label in alike.items():
        if not names_a_time(label):
            raise _may_be_one_more(name, list(core))
    visits = _in_mixed_units(list(core), alike)
    if visits:
        return {name: visit.label for name, visit in visits.items()}
    labels = core | alike
    return names.in_order({name: labels[name] for name in unused if name in labels})


def _core_occasions(response: str, factor: str, unused: Sequence[str]) -> dict[str, str]:
    """The first set of two or more columns that their names alone mark as occasions."""
    labels = names.labels_of(unused, response)
    staged = {name: label for name, label in labels.items() if is_stage_column(key(label)) or label[:1].isdigit()}
    if len(staged) > 1:
        return staged
    of_response = names.after_response(unused, response)
    if len(of_response) > 1:
        return of_response
    times = _chosen_family(names.numbered_families(unused), hints=[response, factor])
    return {name: f"{time:g}" for name, time in times.items()}


def _chosen_family(families: Mapping[str, dict[str, float]], hints: Sequence[str]) -> dict[str, float]:
    """The one that a hint names, or else the only one. Empty if there is no such one."""
    hinted = [family for words, family in families.items() if words in map(key, hints)]
    candidates = hinted or list(families.values())
    return candidates[0] if len(candidates) == 1 else {}


def _named_alike(table: Table, chosen: Sequence[str], unused: Sequence[str]) -> dict[str, str]:
    """The other columns of numbers that are named like the `chosen` ones, or as a time, each with its label.

    A column whose label is its whole name shares nothing with the chosen ones. It is here just because it is a time.
    """
    likeness = names.Likeness(chosen)
    alike = {}
    for name in unused:
        label = None if name in chosen else likeness.label_of(name)
        if label and contents.holds_numbers(table, name):
            alike[name] = label
    return alike


def _in_mixed_units(chosen: Sequence[str], alike: Mapping[str, str]) -> dict[str, names.Visit]:
    """All the columns on one scale of time, if more than a baseline joins the `chosen` ones. Otherwise empty."""
    if all(map(is_baseline, alike.values())):
        return {}
    return names.as_visits([*chosen, *alike])


def _with_baseline(times: dict[str, float], alike: Mapping[str, str]) -> dict[str, float]:
    """A baseline goes at time 0, if that is before every other time and near enough to be on their scale."""
    first = min(times.values())
    zero_is_near = first <= _FARTHEST_BASELINE * (max(times.values()) - first)
    for name, label in alike.items():
        if is_baseline(label) and min(times.values()) > 0 and zero_is_near:
            times = {name: 0.0, **times}
        elif label != name:
            raise SymanovaError(
                f"The column {quoted(name)} is named like {listed(map(quoted, times), most=_EXAMPLES)}, but its time "
                "is not clear. Put that in its name in the same way, or if it is no measurement, name it otherwise."
            )
    return times


def _note_left_out(table: Table, read: Sequence[str], taken: Sequence[str], response: str) -> None:
    """Name the other columns of numbers. One that bears the response's name may well be a further occasion."""
    unread = _unused(table, [*taken, *read])[:_MOST_OTHERS]
    left_out = [name for name in unread if _is_measurement(table, name)]
    like_response = [name for name in left_out if names.has_word(name, response) and not names.is_worked_out(name)]
    like_times = [name for name in left_out if names_a_time(name)]
    doubtful = list(dict.fromkeys([*like_response, *like_times]))
    if doubtful:
        words = (
            f"{listed(map(quoted, doubtful))} may hold {response} too, but did not enter the analysis. To be read, a "
            "column must be named like the others."
        )
        table.note(Note(Kind.READING, words, about=doubtful, warning=True))
    unrelated = [name for name in left_out if name not in doubtful]
    if unrelated:
        table.note(Note(Kind.READING, f"Other columns of numbers were not used: {listed(unrelated)}.", about=unrelated))


def _may_be_one_more(name: str, chosen: Sequence[str]) -> SymanovaError:
    example = ",".join(chosen[:_EXAMPLES])
    if len(chosen) > _EXAMPLES:
        example += ",..."
    return SymanovaError(
        f"The column {quoted(name)} is named like {listed(map(quoted, chosen), most=_EXAMPLES)}, and may be one more "
        f"of them. Name the columns that you mean, as in --columns {example}.",
        advice=[Advice(give={"columns": list(chosen)})],
    )


def _cannot_tell(response: str, factors: Sequence[str], unused: Sequence[str], independent: bool) -> SymanovaError:
    if len(factors) > 1:
        example = "a=pre:1,b=pre:2,c=post:1,d=post:2"
    elif independent:
        example = "control,treated"
    else:
        example = "pre,post"
    ways_out = f"Name them, as in --columns {example}."
    advice = [Advice(give={"columns": USERS_CHOICE})]
    if not independent:
        ways_out += " Is each row one subject? If instead each column is a separate group, give --independent."
        advice.append(Advice(give={"independent": True}, leave_out=("subject", "drop_incomplete")))
    return SymanovaError(
        f"Cannot tell which columns hold {response} at each level of {listed(factors)}. {ways_out} "
        f"The unused columns are {listed(map(quoted, unused), most=_MOST_LISTED) or 'none'}.",
        advice=advice,
    )
