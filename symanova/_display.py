"""The printing methods that every result shares. This is the only module that reaches forward to the report."""

from os import PathLike
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Displayable:
    """A result that prints as text, LaTeX, Markdown, HTML and JSON, and is typeset in Jupyter."""

    def _render(self, form: str) -> str:
        from symanova._report.output import render

        return render(self, form)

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
        from symanova._report.formats.json import record

        return record(self)

    def save(self, path: str | PathLike[str]) -> None:
        """Write to a file, whole or not at all, in the format that its extension names."""
        from symanova._report.output import save

        save(self, path)

    def _repr_markdown_(self) -> str:
        return self.markdown()

    def _repr_latex_(self) -> str:
        return self.latex()

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


class Plottable(Displayable):
    """A result that also has a picture."""

    def plot(self) -> "Figure":
        """The result's picture, as a matplotlib figure."""
        from symanova._report.plots.figures import draw

        return draw(self)
