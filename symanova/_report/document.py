"""The neutral document that every format is rendered from: a list of blocks, and the means to add to it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from symanova._derivation.algebra.statements import Derivation, Statement, Step
from symanova._notes import Kind, Note
from symanova._report.maths.tree import Node
from symanova._report.maths.typeset import Typesetter

Inline = str | Node
"""Words, not yet escaped for any format, or mathematics within a line."""

_LONGEST_INTRODUCTION = 70
"""A caption with more characters than this explains, and does not just introduce, so it is not said twice."""


@dataclass(frozen=True)
class Heading:
    text: str
    level: int = 2
    """1 for the title."""


@dataclass(frozen=True)
class Paragraph:
    parts: tuple[Inline, ...]
    lead: str = ""
    """Run in, in bold."""


@dataclass(frozen=True)
class Display:
    """Statements set apart from the text."""

    statements: tuple[Node, ...]
    packed: bool = False
    """Whether short ones may share a line."""


@dataclass(frozen=True)
class PrintedTable:
    header: tuple[str, ...]
    rows: tuple[tuple[Inline, ...], ...]
    word_columns: tuple[int, ...] = (0,)
    """These are set flush left. The others hold numbers."""


@dataclass(frozen=True)
class Bullets:
    items: tuple[str, ...]


@dataclass(frozen=True)
class Picture:
    """Only HTML shows it, and it is not drawn before then."""

    subject: object
    """A result that has a plot."""
    caption: str


Block = Heading | Paragraph | Display | PrintedTable | Bullets | Picture


class Document:
    """What a page writes to, and a format reads.

    Attributes:
        full: Whether to add what a report has beyond the results: the cells, pictures and a methods paragraph.
        derivations: Whether to add the derivation of each test.
        math: Typesets an expression for this document, which can then say if any fraction was rounded.
    """

    def __init__(self, *, full: bool = False, derivations: bool = False) -> None:
        self.full = full
        self.derivations = derivations
        self.blocks: list[Block] = []
        self.math = Typesetter()
        self._captions_given: set[object] = set()
        self._has_derivation = False

    @property
    def title(self) -> str:
        return next((block.text for block in self.blocks if isinstance(block, Heading)), "symanova")

    def heading(self, text: str, level: int = 2) -> None:
        self.blocks.append(Heading(text, level))

    def say(self, *parts: Inline, lead: str = "") -> None:
        self.blocks.append(Paragraph(parts, lead))

    def display(self, statements: Iterable[Statement], *, packed: bool = False) -> None:
        self.blocks.append(Display(tuple(map(self.math, statements)), packed))

    def table(
        self, header: Sequence[str], rows: Iterable[Sequence[Inline]], *, word_columns: Iterable[int] = (0,)
    ) -> None:
        """Columns with nothing in them are left out, and so is a table with no rows."""
        body = list(rows)
        if not body:
            return
        filled = [column for column in range(len(header)) if any(row[column] != "" for row in body)]
        of_words = set(word_columns)
        table = PrintedTable(
            header=tuple(header[column] for column in filled),
            rows=tuple(tuple(row[column] for column in filled) for row in body),
            word_columns=tuple(place for place, column in enumerate(filled) if column in of_words),
        )
        self.blocks.append(table)

    def steps(self, steps: Iterable[Step]) -> None:
        for step in steps:
            if step.caption:
                self._caption(step)
            if step.statements:
                is_definitions = step.caption == "where" or step.caption.endswith("constants")
                self.display(step.statements, packed=is_definitions)

    def _caption(self, step: Step) -> None:
        """The step's words, with its inline mathematics in place of each {}."""
        opening, *continuations = step.caption.split("{}")
        parts: list[Inline] = [opening]
        for value, words in zip(step.inline, continuations, strict=True):
            parts += [self.math(value), words]
        self.say(*parts)

    def derivation(self, derivation: Derivation, level: int = 2) -> None:
        """An explanation that an earlier derivation gave is not given again."""
        self._has_derivation = True
        self.heading(derivation.title, level)
        for step in derivation.steps:
            caption = (step.caption, step.inline)
            is_repeated = len(step.caption) > _LONGEST_INTRODUCTION and caption in self._captions_given
            self._captions_given.add(caption)
            if not is_repeated:
                self.steps([step])
            elif step.statements:
                self.steps([Step("As above,", step.statements)])

    def picture(self, subject: object, caption: str) -> None:
        if self.full:
            self.blocks.append(Picture(subject, caption))

    def notes(self, notes: Sequence[str]) -> None:
        """Call this after the mathematics, since it says if any was rounded, or if no derivation could be given."""
        items = list(notes)
        if self.math.has_rounded:
            items.append(Note(Kind.MEANING, "Long fractions are shown rounded. The JSON of derive has them exactly."))
        if self.derivations and not self._has_derivation:
            words = "--derivation was not used. This result has no test to derive."
            items.append(Note(Kind.UNUSED_OPTION, words, warning=True))
        if items:
            self.heading("Notes")
            self.blocks.append(Bullets(tuple(items)))
