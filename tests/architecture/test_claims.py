"""What docs/architecture.md says of the source, where import-linter cannot hold it."""

import ast
import re
import runpy
from importlib import import_module
from pathlib import Path

import networkx as nx
import pytest
from following import PACKAGE, places_of_advice

from symanova._inference.choosing.catalogue import ERROR_MODELS

ROOT = PACKAGE.parent
TREES = {file: ast.parse(file.read_text(encoding="utf-8")) for file in sorted(PACKAGE.rglob("*.py"))}
PAGE = (Path(__file__).parents[2] / "docs" / "architecture.md").read_text(encoding="utf-8")


def module_of(file):
    return ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


def calls(tree, *names):
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and getattr(node.func, "id", getattr(node.func, "attr", None)) in names:
            yield node


def files_that_call(*names):
    return {file.relative_to(PACKAGE).as_posix() for file, tree in TREES.items() if any(calls(tree, *names))}


def test_no_modules_import_each_other_in_a_circle_even_for_types():
    modules = set(map(module_of, TREES)) - {"symanova"}
    graph = nx.DiGraph()
    for file, tree in TREES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom):
                imported = {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
                graph.add_edges_from((module_of(file), module) for module in imported & modules)
    assert graph.number_of_nodes() > 100
    assert next(nx.simple_cycles(graph), None) is None


def test_only_the_compiler_calls_lambdify():
    assert files_that_call("lambdify") == {"_evaluation/compiler.py"}


def test_one_function_stacks_the_columns_of_every_wide_table():
    assert files_that_call("lengthened") == {"_inference/loading/long_form.py", "_inference/loading/curves.py"}


@pytest.mark.parametrize("entry", ERROR_MODELS, ids=lambda entry: entry.name)
def test_an_entry_names_a_function_and_says_whether_it_can_decline(entry):
    module, _, function = entry.fit.rpartition(".")
    home = import_module(f"symanova._inference.models.{module}")
    assert callable(getattr(home, function))
    assert bool(entry.declines) == any(calls(TREES[Path(home.__file__)], "DeclinedError"))


def test_every_file_with_advice_has_cases_that_follow_it():
    patterns = []
    for test in (Path(__file__).parents[1] / "advice").glob("test_*_advice.py"):
        patterns += runpy.run_path(str(test))["FILES"]
    assert {file for file, _ in places_of_advice("**/*.py") - places_of_advice(*patterns)} == set()


def test_a_message_that_recommends_an_option_holds_advice():
    # A flag, or an option to leave out. --derivation is no option: it comes with the advice to use another command.
    recommends = re.compile(r"(?<![\w-])--(?!derivation)[a-z]{2}|[Ll]eave out '")
    bare = []
    for file, tree in TREES.items():
        if "_cli" in file.parts:
            continue  # Its messages are about flags that Python does not have.
        for call in calls(tree, "SymanovaError", "DeclinedError", "Note"):
            words = [node.value for node in ast.walk(call) if isinstance(getattr(node, "value", None), str)]
            if recommends.search(" ".join(words)) and not any(keyword.arg == "advice" for keyword in call.keywords):
                bare.append(f"{file.relative_to(PACKAGE)}:{call.lineno}")
    assert bare == []


def test_the_files_that_the_page_names_exist():
    paths = re.findall(r"`([\w/]+/[\w.]*|\w+\.py)`", PAGE)
    assert len(paths) > 20
    repository = Path(__file__).parents[2]
    assert [path for path in paths if not (PACKAGE / path).exists() and not (repository / path).exists()] == []
