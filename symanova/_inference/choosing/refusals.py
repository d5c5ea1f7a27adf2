"""Why no error model suits a task, and what would. Both are computed from the table.

The cause is the smallest set of the task's features that no model takes together; or, if some model takes them all,
what the named method lacks. The ways out are found by trying changes to the options, the fewest first. A change only
drops an assumption or alters the method, so the design is always the user's own.

With covariates and sizes="random", say, no entry takes both features. Without 'sizes' the first entry suits. Hence:
"Covariates cannot be combined with random cell sizes. Leave out 'sizes'."
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import combinations

from symanova._errors import SymanovaError
from symanova._inference.choosing.catalogue import Entry, entries_for, methods_of
from symanova._inference.choosing.features import OPTIONS_BEHIND, Feature, Features, Goal
from symanova._inference.choosing.task import DeclinedError, Task
from symanova._notes import USERS_CHOICE, Advice
from symanova._text import capitalized, listed


def check_presuppositions(task: Task) -> None:
    """Refuse a task that speaks of something that the design lacks. The user has most likely left that out."""
    features = task.features
    if task.goal is Goal.COMPONENTS and Feature.RANDOM_TERMS not in features:
        raise SymanovaError(
            "No term is random. Name the random factors in random (--random), or write (1|A).",
            advice=[Advice(give={"random": USERS_CHOICE})],
        )
    if Feature.RESTRICTED in features and Feature.RANDOM_TERMS not in features:
        raise SymanovaError(
            "The option 'restricted' is for mixed models, and no term is random. Name them in random.",
            advice=[Advice(give={"random": USERS_CHOICE})],
        )
    if Feature.COVARIANCE in features and Feature.SUBJECTS not in features:
        raise SymanovaError(
            "The option 'covariance' is for repeated measures. Name the subject (--subject).",
            advice=[Advice(give={"subject": USERS_CHOICE})],
        )


def refusal(task: Task, declined: Mapping[str, DeclinedError]) -> SymanovaError:
    """`declined` has the reasons of the entries, by name, that suit the task and could not be fitted to its data."""
    entries = [entry for entry in entries_for(task.goal) if entry.name not in declined]
    ways_out = _ways_out(task, entries)
    if declined:
        last = list(declined.values())[-1]
        cause = str(last)
        own_advice = last.advice
    else:
        cause = _cause(task, entries)
        own_advice = ()
    return SymanovaError(f"{cause} {_in_words(ways_out)}".strip(), advice=[*own_advice, *ways_out])


def _named(features: Iterable[Feature]) -> list[str]:
    return [feature.value for feature in Feature if feature in features]


def _smallest_clash(features: Features, entries: Sequence[Entry]) -> Features:
    """Empty if some entry takes them all."""
    in_order = [feature for feature in Feature if feature in features]
    for size in range(1, len(features) + 1):
        for together in map(frozenset, combinations(in_order, size)):
            if all(entry.lacks(together, named=True) for entry in entries):
                return together
    return frozenset()


def _cause(task: Task, entries: Sequence[Entry]) -> str:
    features = task.features
    clash = _named(_smallest_clash(features, entries))
    if len(clash) == 1:
        return f"No method for {task.goal.value} takes {clash[0]}."
    if clash:
        return f"{capitalized(clash[0])} cannot be combined with {listed(clash[1:])}."

    def lacking(entry: Entry) -> Features:
        return entry.lacks(features, named=True)

    def missing(entry: Entry) -> Features:
        return frozenset(entry.needs) - features

    candidates = [entry for entry in entries if task.method is None or entry.has(task.method)]
    nearest = min(candidates, key=lambda entry: (len(lacking(entry)) + len(missing(entry)), len(lacking(entry))))
    if task.method is None:
        special = features - set(entries[0].takes)
        return f"{capitalized(listed(_named(special)))} can be used only with {listed(_named(missing(nearest)))}."
    # What no model with this method takes is the surest cause. Otherwise it fails on some features together.
    never_taken = frozenset.intersection(*map(lacking, candidates))
    if never_taken:
        return f"The method '{task.method}' has no test for {listed(_named(never_taken), 'or')}."
    if lacking(nearest):
        together = _smallest_clash(features, candidates)
        return f"The method '{task.method}' has no test for {' with '.join(_named(together))}."
    return f"The method '{task.method}' is for {listed(_named(missing(nearest)))}."


def _after(task: Task, advice: Advice) -> Task:
    """The task as it would be. Its cells may be finer than it then needs, which no model minds."""
    values = {name: (value,) if name == "method" else value for name, value in advice.give.items()}
    request = task.request.on_trial().without(*advice.leave_out).overriding(**values)
    variance_by = () if "variance_by" in advice.leave_out else task.observed.variance_by
    observed = replace(task.observed, weights=request.weights, variance_by=variance_by)
    return replace(task, request=request, observed=observed)


def _is_answered(task: Task, entries: Sequence[Entry]) -> bool:
    """A model that may decline the data is asked whether it would."""
    for entry in entries:
        if not entry.suits(task.features, task.method):
            continue
        try:
            if entry.declines:
                entry.fitted(task)
        except DeclinedError:
            continue
        except SymanovaError:
            return False
        return True
    return False


def _ways_out(task: Task, entries: Sequence[Entry]) -> list[Advice]:
    """Those that keep every assumption come first."""
    ways = [Advice(give={"method": method}) for method in methods_of(entries)]
    ways.append(Advice(give={"sizes": "random"}))
    # Another method must assume the same. Random sizes must be what the user's other options are for.
    allowed = task.features | {Feature.RANDOM_SIZES}
    trials = [(way, _after(task, way)) for way in ways]
    ways = [way for way, trial in trials if task.features <= trial.features <= allowed and _is_answered(trial, entries)]
    return ways + _fewest_to_leave_out(task, entries)


def _fewest_to_leave_out(task: Task, entries: Sequence[Entry]) -> list[Advice]:
    behind = [OPTIONS_BEHIND[feature] for feature in OPTIONS_BEHIND if feature in task.features]
    given = [tuple(filter(task.request.gave, names)) for names in [("method",), *behind]]
    given = [names for names in given if names]
    for count in range(1, len(given) + 1):
        ways = [Advice(leave_out=sum(chosen, ())) for chosen in combinations(given, count)]
        ways = [way for way in ways if _is_answered(_after(task, way), entries)]
        if ways:
            return ways
    return []


def _in_words(ways_out: Sequence[Advice]) -> str:
    """Such as "Use --method kenward-roger or reml, or leave out 'method', or leave out 'weights' and 'sizes'."."""
    values: dict[str, list[object]] = {}
    for way in ways_out:
        for name, value in way.give.items():
            values.setdefault(name, []).append(value)
    clauses = [f"use --{name} {listed(choices, 'or')}" for name, choices in values.items()]
    clauses += [f"leave out {listed(map(repr, way.leave_out))}" for way in ways_out if way.leave_out]
    return f"{capitalized(', or '.join(clauses))}." if clauses else ""
