"""Tables and reports, before a writer in ``formats`` gives them a format."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from .._typing import Fact

MINUS, DAGGER = "−", "†"


class Cell(NamedTuple):
    """A number, with any stars or parentheses; or ``text`` if the value is NaN."""

    value: float = np.nan
    digits: int = 0
    stars: int = 0
    is_bracketed: bool = False
    text: str = ""
    is_at_boundary: bool = False

    @property
    def marks(self) -> str:
        return "*" * self.stars + (DAGGER if self.is_at_boundary else "")

    @property
    def is_number(self) -> bool:
        return not np.isnan(self.value)

    @property
    def is_scientific(self) -> bool:
        """Whether the value is too small or too large for fixed decimals."""
        size = abs(self.value)
        return bool(self.digits) and (
            0 < size < 0.5 * 10.0**-self.digits or 1e7 <= size < np.inf
        )

    @property
    def figures(self) -> str:
        """The number in ASCII, without stars or parentheses."""
        if self.is_scientific:
            return f"{self.value:.{max(self.digits - 2, 1)}e}"
        return f"{self.value:z.{self.digits}f}"

    @property
    def parts(self) -> tuple[str, str]:
        """The text up to the last digit, and the stars or parenthesis after it."""
        if not self.is_number:
            return self.text, ""
        number = self.figures.replace("-", MINUS).replace("inf", "∞")
        return (f"({number}", ")") if self.is_bracketed else (number, self.marks)

    @property
    def shown(self) -> str:
        return "".join(self.parts)


class Row(NamedTuple):
    """A row without cells is a heading.

    ``csv_label`` names a row whose label is blank, such as one of standard errors.
    """

    label: str
    cells: list[Cell]
    csv_label: str = ""


class Table(NamedTuple):
    """A table in a summary, or a table for a paper.

    ``corner`` is the heading of the rows' labels. Each of the ``groups`` is a heading,
    with the names of its columns if it has several. A horizontal rule separates the
    ``sections``.
    """

    corner: str
    groups: list[tuple[str, list[str]]]
    sections: list[list[Row]]
    notes: Sequence[str] = ()
    # In a summary, the heading above the caption.
    title: str = ""
    caption: str | None = None
    # The key for LaTeX's \label.
    reference: str | None = None
    # Whether it may run over several pages.
    is_long: bool = False

    @classmethod
    def of_text(
        cls,
        title: str,
        header: Sequence[str],
        rows: Iterable[Sequence[str]],
        caption: str = "",
    ) -> "Table":
        """A table of formatted values. The first item of each row is its label."""
        body = [Row(label, [Cell(text=t) for t in texts]) for label, *texts in rows]
        groups = [(name, list[str]()) for name in header[1:]]
        sections = [body] if body else []
        return cls(header[0], groups, sections, title=title, caption=caption)

    @property
    def widths(self) -> list[int]:
        """The number of columns in each group."""
        return [len(names) or 1 for _, names in self.groups]

    @property
    def subheadings(self) -> list[str]:
        every = [name for _, names in self.groups for name in names or [""]]
        return every if any(every) else []

    @property
    def flat_headings(self) -> list[str]:
        return [
            f"{group}: {name}" if name else group
            for group, names in self.groups
            for name in names or [""]
        ]

    @property
    def rows(self) -> list[Row]:
        return [row for section in self.sections for row in section]

    def filled(self, row: Row) -> list[Cell]:
        """The row's cells, or blank cells for a heading."""
        return row.cells or [Cell()] * sum(self.widths)

    def texts(self) -> list[list[str]]:
        """The header and then each row, as they are displayed."""
        body = ([row.label, *(c.shown for c in self.filled(row))] for row in self.rows)
        return [[self.corner, *self.flat_headings], *body]


class Facts(NamedTuple):
    """Labelled values: ``wide`` ones on their own lines, then two columns."""

    wide: list[Fact]
    left: list[Fact]
    right: list[Fact]


class Remarks(NamedTuple):
    """Paragraphs under a title. ``verbatim`` ones, such as code, are not wrapped."""

    title: str
    paragraphs: list[str]
    verbatim: bool = False


Block = Facts | Table | Remarks


class Document(NamedTuple):
    """A report, such as the summary of a fit."""

    title: str
    blocks: Sequence[Block]
    heading: str = "REGRESSION RESULTS"
