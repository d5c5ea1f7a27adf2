"""Pictures. Only this package imports matplotlib.

Sizes of figures are in inches, and those of text, lines and markers in points, as matplotlib has them.
"""

import os
import sys
from importlib import import_module


def _import_without_backend() -> None:
    """After an import that failed, with the environment's choice of back end hidden for the time being."""
    half_imported = [name for name in sys.modules if name.startswith("matplotlib.")]
    for name in half_imported:
        del sys.modules[name]
    backend = os.environ.pop("MPLBACKEND")
    try:
        import_module("matplotlib")
    finally:
        os.environ["MPLBACKEND"] = backend


try:
    import_module("matplotlib")
except ValueError:
    # It refuses a back end that is not installed, as a notebook's is in a shell command. No picture here needs one.
    _import_without_backend()
