"""The neutral document that every format is rendered from."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from symanova._derivation.algebra.statements import Derivation, Statement, Step
from symanova._report.maths.tree import Node
from symanova._report.maths.typeset import Typesetter

Inline = str | Node
_EXPLANATION = 70
"""The length past which a caption explains, and does not just introduce."""


@dataclass(frozen=True)
class Heading:
    text: str
    level: int = 2


@dataclass(frozen=True)
class Paragraph:
    parts: tuple[Inline, ...]
    lead: str = ""
    """Run in, in bold."""


@dataclass(frozen=True)
class Display:
    statements: tuple[Node, ...]
    packed: bool = False


@dataclass(frozen=True)
class Table:
    header: tuple[str, ...]
    rows: tuple[tuple[Inline, ...], ...]
    left: tuple[int, ...] = (0,)
    """The columns of words. The others hold numbers."""


@dataclass(frozen=True)
class Bullets:
    items: tuple[str, ...]


@dataclass(frozen=True)
class Picture:
    """Of a result that has a plot."""

    subject: object
    caption: str


Block = Heading | Paragraph | Display | Table | Bullets | Picture


class Document:
    """`full` adds what a report has beyond the results: the cells, pictures and a methods paragraph."""

    def __init__(self, *, full: bool = False, derivations: bool = False) -> None:
        self.full, self.derivations = full, derivations
        self.blocks: list[Block] = []
        self.math, self._said = Typesetter(), set[object]()

    @property
    def title(self) -> str:
        return next((block.text for block in self.blocks if isinstance(block, Heading)), "symanova")

    def heading(self, text: str, level: int = 2) -> None:
        self.blocks.append(Heading(text, level))

    def say(self, *parts: Inline, lead: str = "") -> None:
        self.blocks.append(Paragraph(parts, lead))

    def display(self, statements: Iterable[Statement], *, packed: bool = False) -> None:
        self.blocks.append(Display(tuple(map(self.math, statements)), packed))

    def table(self, header: Sequence[str], rows: Iterable[Sequence[Inline]], left: Iterable[int] = (0,)) -> None:
        """Columns with nothing in them are left out."""
        body, words = [tuple(row) for row in rows], set(left)
        kept = [k for k in range(len(header)) if any(row[k] != "" for row in body)]
        if body:
            cells = tuple(tuple(row[k] for k in kept) for row in body)
            self.blocks.append(
                Table(tuple(header[k] for k in kept), cells, tuple(i for i, k in enumerate(kept) if k in words))
            )

    def steps(self, steps: Iterable[Step]) -> None:
        for step in steps:
            if step.caption:
                words, values = step.caption.split("{}"), [*map(self.math, step.inline), ""]
                self.say(*(part for pair in zip(words, values, strict=True) for part in pair))
            if step.statements:
                self.display(step.statements, packed=step.caption == "where" or step.caption.endswith("constants"))

    def derivation(self, derivation: Derivation, level: int = 2) -> None:
        """An explanation that an earlier derivation gave is not given again."""
        self.heading(derivation.title, level)
        for step in derivation.steps:
            known = len(step.caption) > _EXPLANATION and (step.caption, step.inline) in self._said
            self._said.add((step.caption, step.inline))
            if step.statements or not known:
                self.steps([Step("As above,", step.statements) if known else step])

    def picture(self, subject: object, caption: str) -> None:
        if self.full:
            self.blocks.append(Picture(subject, caption))

    def notes(self, notes: Sequence[str]) -> None:
        rounded = (
            ["Long fractions are shown rounded. The JSON of derive has them exactly."] if self.math.rounded else []
        )
        if notes or rounded:
            self.heading("Notes")
            self.blocks.append(Bullets((*notes, *rounded)))
