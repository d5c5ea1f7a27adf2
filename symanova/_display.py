"""What every public result shares: its printing methods, and the internal record that stands behind it."""

from collections.abc import Callable
from os import PathLike
from typing import TYPE_CHECKING, Any, Generic, Protocol, TypeVar

if TYPE_CHECKING:
    from matplotlib.figure import Figure


T = TypeVar("T")


class Printer(Protocol):
    """What results need of the package `_report`."""

    def render(self, result: object, form: str) -> str: ...
    def record(self, result: object) -> dict[str, object]: ...
    def save(self, result: object, path: str | PathLike[str]) -> None: ...
    def draw(self, result: object) -> "Figure": ...


_load_printer: Callable[[], Printer]


def set_printer(load: Callable[[], Printer]) -> None:
    """The package's root says how to load the printer, so that no result imports the report that prints it."""
    global _load_printer
    _load_printer = load


def printer() -> Printer:
    return _load_printer()


class Backed(Generic[T]):
    """A public object whose workings are an internal record, which `inner` gives."""

    _inner: T


def inner(result: Backed[T]) -> T:
    return result._inner  # noqa: SLF001


class Displayable:
    """A result that prints as text, LaTeX, Markdown, HTML and JSON, and is typeset in Jupyter."""

    def _render(self, form: str) -> str:
        return printer().render(self, form)

    def __str__(self) -> str:
        return self._render("text").rstrip("\n")

    def latex(self, *, standalone: bool = False) -> str:
        """LaTeX: a fragment that needs amsmath, booktabs and longtable, or a whole document."""
        return self._render("document" if standalone else "latex")

    def markdown(self) -> str:
        """Markdown, with mathematics between dollar signs."""
        return self._render("markdown")

    def html(self) -> str:
        """One self-contained page that works offline."""
        return self._render("html")

    def to_dict(self) -> dict[str, Any]:
        """What `--format json` prints, as plain Python values."""
        return printer().record(self)

    def save(self, path: str | PathLike[str]) -> None:
        """Write to a file, whole or not at all, in the format that its extension names."""
        printer().save(self, path)

    # Jupyter and IPython look for these three by name.

    def _repr_markdown_(self) -> str:
        return self.markdown()

    def _repr_latex_(self) -> str:
        return self.latex()

    def _repr_pretty_(self, page: Any, cycle: bool) -> None:
        page.text(str(self))


class Plottable(Displayable):
    """A result that also has a picture."""

    def plot(self) -> "Figure":
        """The result's picture, as a matplotlib figure."""
        return printer().draw(self)
