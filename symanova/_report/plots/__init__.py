"""Pictures. Only this package imports matplotlib."""

import os
import sys
from importlib import import_module

try:
    import_module("matplotlib")
except ValueError:
    # It refuses a back end that is not installed, as a notebook's is in a shell command. No picture here needs one.
    for _name in [name for name in sys.modules if name.startswith("matplotlib.")]:
        del sys.modules[_name]
    _backend = os.environ.pop("MPLBACKEND")
    try:
        import_module("matplotlib")
    finally:
        os.environ["MPLBACKEND"] = _backend
