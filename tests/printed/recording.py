"""Watch derivations being made, for those that no result hands out and for the places where steps are written."""

import contextlib
import inspect
import io
import tempfile
from pathlib import Path
from unittest import mock

from symanova._cli.main import main
from symanova._derivation.algebra.statements import Derivation, Step


def printed_by_command(title, command, formula, data, *flags):
    """The derivation with this title, which the command prints when it is given --derivation."""
    made = []
    make = Derivation.__init__

    def make_and_record(derivation, *arguments, **keywords):
        make(derivation, *arguments, **keywords)
        made.append(derivation)

    output = io.TextIOWrapper(io.BytesIO(), encoding="utf-8", write_through=True)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data.csv"
        data.to_csv(path, index=False)
        with mock.patch.object(Derivation, "__init__", make_and_record), contextlib.redirect_stdout(output):
            assert main([command, formula, str(path), *flags, "--derivation"]) == 0
    assert title in output.buffer.getvalue().decode()
    return next(derivation for derivation in made if derivation.title == title)


@contextlib.contextmanager
def origins_of_steps():
    """Gives a list that fills with each step that is made, and the file and the line that asked for it."""
    origins = []
    make = Step.__init__

    def make_and_record(step, *arguments, **keywords):
        make(step, *arguments, **keywords)
        caller = inspect.currentframe().f_back
        while caller.f_code.co_filename == inspect.getfile(Step):
            caller = caller.f_back
        origins.append((step, (Path(caller.f_code.co_filename), caller.f_lineno)))

    with mock.patch.object(Step, "__init__", make_and_record):
        yield origins
