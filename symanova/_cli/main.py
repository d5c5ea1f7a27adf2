"""The entry point: parse, run, and write the result or a message."""

import gc
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from symanova._cli.commands import run
from symanova._cli.flags import build_parser
from symanova._errors import SymanovaError
from symanova._text import quoted, visible


def _protect_inputs(output: str, options: dict[str, Any]) -> None:
    target = Path(output).expanduser()
    if not target.parent.is_dir():
        raise SymanovaError(f"Cannot write {quoted(output)}: there is no such folder. Make it first.")
    for source in (options[name] for name in ("data", "counts") if name in options and target.is_file()):
        path = Path(source).expanduser()
        found = os.fstat(0) if source == "-" else path.stat() if path.exists() else None
        if found and os.path.samestat(found, target.stat()):
            raise SymanovaError(f"The output {quoted(output)} is the input file. Choose another name.")


def _print(stream: Any, text: str) -> None:
    try:
        text.encode(stream.encoding or "utf-8")
    except UnicodeError:
        # The mathematics needs Unicode, even where the locale does not offer it.
        stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    stream.write(text)
    stream.flush()


def _execute(options: dict[str, Any]) -> None:
    command, output, form = options.pop("command"), options.pop("output", None), options.pop("format", None)
    whole, derivations = options.pop("standalone", False), options.pop("derivation", False)
    if output == "-":
        output = None
    if output is not None:
        _protect_inputs(output, options)
    from symanova._report.output import content, format_of, render, write

    if whole and form not in (None, "latex"):
        raise SymanovaError("--standalone is for LaTeX. Leave it out, or use --format latex.")
    form = "document" if whole else form or ("text" if output is None else format_of(output))
    if command == "power" and form in ("svg", "png", "pdf", "html"):
        options["curve"] = True
    result = run(command, options)
    if output is None:
        _print(sys.stdout, render(result, form, derivations=derivations))
    else:
        write(output, content(result, form, derivations=derivations))
    for note in getattr(result, "notes", ()):
        if note.startswith("Warning: "):
            _print(sys.stderr, f"symanova: {visible(note)}\n")


def main(arguments: Sequence[str] | None = None) -> int:
    options = vars(build_parser().parse_args(arguments))
    try:
        _execute(options)
    except SymanovaError as error:
        _print(sys.stderr, "symanova: " + "\n".join(map(visible, str(error).split("\n"))) + "\n")
        return 2
    except KeyboardInterrupt:
        _print(sys.stderr, "\nsymanova: stopped. Nothing was written.\n")
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return 0


def console() -> int:
    """`main` for a process of its own, which need not search the imports for garbage, at the start or at the end."""
    gc.set_threshold(1_000_000)
    status = main()
    gc.freeze()
    return status
