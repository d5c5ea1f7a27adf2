"""The data sets that ship with the package."""

from pathlib import Path

from symanova._errors import SymanovaError
from symanova._text import quoted, suggestion


def example(name: str) -> Path:
    """The path of an example data set, such as 'moore'.

    >>> example("moore").name
    'moore.csv'
    """
    folder = Path(__file__).parents[1] / "_examples"
    files = {path.stem: path for path in sorted(folder.glob("*.csv"))}
    if name not in files:
        raise SymanovaError(f"There is no example {quoted(name)}. {suggestion(str(name), list(files), 'examples')}")
    return files[name]
