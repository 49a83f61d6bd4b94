"""The cells of a matrix: text at its edges, where ids may be, and numbers inside."""

import re
from collections.abc import Callable, Iterable
from itertools import chain, dropwhile, islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ..._exceptions import InputError
from ..._typing import Array
from ...data.files._cells import Grid, is_blank, trimmed
from ...data.files._numbers import only_numbers
from ...data.files._spellings import is_text, spelling_of

Lines = Iterable[tuple[int, list[Any]]]
# Row numbers, codes and names.
MOST_ID_COLUMNS = 3
# A narrower table may be a list of links, and is small if it is a matrix.
_LEAST_STREAMED_WIDTH = 50
_CELLS_AT_ONCE = 200_000
_ZERO = re.compile(r"0([.,]0*)?([eE][-+]?0+)?")


class Table(NamedTuple):
    """``rows`` returns a new iterator over the numbered lines at each call.
    ``has_header`` is ``None`` where only the cells can tell.
    """

    rows: Callable[[], Lines]
    place: str
    separator: str | None
    decimal: str | None
    has_header: bool | None = None

    def numbers(self, cells: Array, lines: Any) -> Array:
        """The cells as numbers, with zero for a blank."""
        column = pd.Series(cells.ravel(), np.repeat(lines, cells.shape[1]), object)
        grid = Grid(column.to_frame("weights"), self.place, self.separator)
        values = only_numbers(grid, self.decimal).reshape(cells.shape)
        return np.where(np.isnan(values), 0.0, values)


class Block(NamedTuple):
    """The first row and the first columns. ``numbers(above, beside)`` gives the rest,
    without that many rows and columns."""

    top: Array
    left: Array
    lines: list[int]
    numbers: Callable[[int, int], sparse.csr_array]

    @classmethod
    def of(cls, table: Table, cells: Array, lines: list[int]) -> "Block":
        def numbers(above: int, beside: int) -> sparse.csr_array:
            return sparse.csr_array(
                table.numbers(cells[above:, beside:], lines[above:])
            )

        return cls(cells[0], cells[:, :MOST_ID_COLUMNS], lines, numbers)


def is_zero(cell: Any) -> bool:
    return is_blank(cell) or bool(_ZERO.fullmatch(str(cell)))


def streamed(table: Table) -> Block | None:
    """A wide matrix, read a few rows at a time and without keeping its zeros.

    ``None`` if it is narrow, or irregular enough to need all its cells at once.
    """
    rows = dropwhile(_is_title, ((k, row) for k, row in table.rows() if row))
    if len(start := list(islice(rows, 2))) < 2:
        return None
    (first, top), width = start[0], len(start[1][1])
    # R writes no name over the column of ids.
    top = ["", *top] if len(top) == width - 1 else top
    top = [trimmed(cell) for cell in top]
    if width < _LEAST_STREAMED_WIDTH or len(top) != width:
        return None
    inside, left, lines = _Inside(table), [top[:MOST_ID_COLUMNS]], [first]
    try:
        for line, row in chain(start[1:], rows):
            if len(row) != width or all(map(is_blank, row)):
                return None
            left.append([trimmed(cell) for cell in row[:MOST_ID_COLUMNS]])
            lines.append(line)
            inside.add(row[MOST_ID_COLUMNS:], line)
        inner = inside.matrix(width - MOST_ID_COLUMNS)
    except InputError:
        # One part may be ambiguous where the whole is not.
        return None
    edge, side = np.array(top, dtype=object), np.array(left, dtype=object)
    # A separator may end each line.
    if is_blank(top[-1]) and not (is_blank(top[-2]) or inner[:, [-1]].nnz):
        edge, inner = edge[:-1], inner[:, :-1]
    has_gaps = any(map(is_blank, chain(edge[MOST_ID_COLUMNS:], side[1:, 0])))
    if has_gaps and not (len(edge) == len(side) == width):
        return None

    def numbers(above: int, beside: int) -> sparse.csr_array:
        whole = inner
        if beside < MOST_ID_COLUMNS:
            columns = sparse.csr_array(table.numbers(side[1:, beside:], lines[1:]))
            whole = sparse.hstack([columns, whole], format="csr")
        if not above:
            row = sparse.csr_array(table.numbers(edge[None, beside:], lines[:1]))
            whole = sparse.vstack([row, whole], format="csr")
        return whole

    # The edges' own cells may not show the decimal mark.
    table = inside.table
    return Block(edge, side, lines, numbers)


def _is_title(line: tuple[int, list[Any]]) -> bool:
    filled = [cell for cell in line[1] if not is_blank(cell)]
    return len(filled) == 1 and is_text(filled[0])


class _Inside:
    """Gathers the rows of a sparse matrix from cells of text."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.zeros: set[Any] = {"", "0", 0}
        self.cells: list[Any] = []
        self.lines: list[int] = []
        self.columns: list[Array] = []
        self.values: list[Array] = []

    def add(self, row: list[Any], line: int) -> None:
        zeros = self.zeros
        if not self.columns:
            # A file has one or two spellings of zero, such as 0.000000e+00.
            zeros.update(
                k for k in set(row) if isinstance(k, str) and is_zero(k.strip())
            )
        columns = [k for k, cell in enumerate(row) if cell not in zeros]
        self.columns.append(np.array(columns, dtype=np.int32))
        self.cells += [row[k] for k in columns]
        self.lines += [line] * len(columns)
        if len(self.cells) > _CELLS_AT_ONCE:
            self._convert()

    def _convert(self) -> None:
        cells = np.array(self.cells, dtype=object)[:, None]
        if self.table.decimal is None:
            # One part's decimal mark holds for the rest.
            texts = (k.strip() for k in self.cells[:100] if isinstance(k, str))
            marks = (spelling_of(text).marks for text in texts)
            decimal = next((min(one) for one in marks if len(one) == 1), None)
            self.table = self.table._replace(decimal=decimal)
        self.values.append(self.table.numbers(cells, self.lines)[:, 0])
        self.cells, self.lines = [], []

    def matrix(self, width: int) -> sparse.csr_array:
        if self.cells:
            self._convert()
        ends = np.cumsum([0, *map(len, self.columns)], dtype=np.int32)
        entries = np.concatenate([[], *self.values]), np.concatenate(self.columns), ends
        self.values, self.columns = [], []
        matrix = sparse.csr_array(entries, shape=(len(ends) - 1, width))
        matrix.eliminate_zeros()
        return matrix
