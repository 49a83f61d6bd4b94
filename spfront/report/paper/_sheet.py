"""A table for a paper, before it takes a format."""

from typing import NamedTuple

import numpy as np

MINUS, DAGGER = "−", "†"


class Cell(NamedTuple):
    """A number, perhaps starred or in parentheses; or else ``text``."""

    value: float = np.nan
    digits: int = 0
    stars: int = 0
    is_bracketed: bool = False
    text: str = ""
    is_at_boundary: bool = False

    @property
    def marks(self) -> str:
        return "*" * self.stars + DAGGER * self.is_at_boundary

    @property
    def is_number(self) -> bool:
        return not np.isnan(self.value)

    @property
    def is_scientific(self) -> bool:
        """Where the decimals would show nothing of the value, or far too much."""
        size = abs(self.value)
        return bool(self.digits) and (
            0 < size < 0.5 * 10.0**-self.digits or 1e7 <= size < np.inf
        )

    @property
    def figures(self) -> str:
        """In ASCII."""
        if self.is_scientific:
            return f"{self.value:.{max(self.digits - 2, 1)}e}"
        return f"{self.value:z.{self.digits}f}"

    @property
    def parts(self) -> tuple[str, str]:
        """What ends at the last digit, and what hangs beyond it."""
        if not self.is_number:
            return self.text, ""
        number = self.figures.replace("-", MINUS).replace("inf", "∞")
        return (f"({number}", ")") if self.is_bracketed else (number, self.marks)


class Row(NamedTuple):
    """One without cells is a heading. ``aside`` names a row that has no label."""

    label: str
    cells: list[Cell]
    aside: str = ""


class Sheet(NamedTuple):
    """``groups`` are the models, each with the names of its columns if it has several.

    Rules part the ``sections``.
    """

    corner: str
    groups: list[tuple[str, list[str]]]
    sections: list[list[Row]]
    notes: list[str]
    caption: str | None = None
    reference: str | None = None
    # Whether it may run over several pages.
    is_long: bool = False

    @property
    def widths(self) -> list[int]:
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
        return row.cells or [Cell()] * sum(self.widths)
