"""Text with separators: by Arrow's parser if it is regular, and else line by line."""

import csv
import io
from itertools import islice
from numbers import Integral
from typing import Any

from ..._exceptions import DataWarning, InputError, warn
from ..._text import listing
from ._blanks import BLANKS, full_rows, lines_of, whole_labels, words_of
from ._cells import Format, Grid, Rows, trimmed
from ._eurostat import dimensions_in
from ._header import (
    HEADER_SEARCH_ROWS,
    body_of,
    check_one_header,
    header_line,
    legend_row,
    named,
    no_header,
    table_of,
    warn_of_notes,
)
from ._ids import id_key
from ._regular import regular_grid
from ._spellings import is_text

SEPARATORS = [",", ";", "\t", "|"]
_DATABANK = b"\nData from database:"
_TOP_BYTES = 1_000_000
# Notes are looked for in this many lines at the end.
_TAIL_LINES = 30


def from_text(data: bytes, required: list[str], form: Format) -> Grid:
    sep = stated_separator(form.sep)
    is_numbered = all(isinstance(name, Integral) for name in required)
    find = _numbered_layout if is_numbered else _layout
    separator, line, header = find(data, required, sep)
    # DataBank's footer may be followed by tables of metadata.
    if (
        str(header[0]).startswith(("Country", "Series", "Time"))
        and (end := data.find(_DATABANK)) > 0
    ):
        data = data[: end + 1]
        warn_of_notes([_DATABANK.decode().strip() + " ..."])
    if line:
        top = _top(data, separator, line + 1, _TOP_BYTES // 10)
        check_one_header(_below(top, line), header, required, "line")
    grid = _quickly(data, separator, line, header, required, form)
    if grid is None:
        below = _below(rows_of(data.decode(), separator), line)
        body, notes = body_of(below, header, form.skipfooter)
        if _has_row_names(data, separator, line, len(header), body, len(required) > 1):
            header = ["", *header]
        if separator == BLANKS:
            body = full_rows(body, len(header), data)
        cells = table_of(body, notes, header, required, "line", form.skipfooter)
        grid = Grid(cells, "line", separator)
    if separator == BLANKS:
        for name in required:
            if name in grid.cells:
                grid.cells[name] = whole_labels(grid.cells[name].tolist())
    return grid


def stated_separator(sep: str | None) -> str | None:
    return BLANKS if sep in (r"\s+", r"\s", " +") else sep


def _below(rows: Rows, line: int) -> Rows:
    return {k: row for k, row in rows.items() if k > line}


def _quickly(
    data: bytes,
    separator: str,
    line: int,
    header: list[Any],
    required: list[str],
    form: Format,
) -> Grid | None:
    """``None`` if the file must be read line by line."""
    if (body := _body(data, separator, line, header, form.skipfooter)) is None:
        return None
    (span, notes), keys = body, set(map(id_key, required))
    labels = [k for k, name in enumerate(header) if id_key(name) in keys]
    grid = regular_grid(memoryview(data)[span], separator, header, labels, form)
    if grid is None or legend_row(grid.cells) is not None:
        return None
    warn_of_notes(notes)
    grid.cells.index += line + 1
    return grid._replace(cells=named(grid.cells, header, required))


def rows_of(text: str, separator: str, most: int | None = None) -> Rows:
    if separator == BLANKS:
        lines = islice(io.StringIO(text, newline=None), most)
        return {k: words_of(line) for k, line in enumerate(lines, 1)}
    if len(separator) != 1:
        raise InputError(f"sep must be one character, such as ';', not {separator!r}.")
    reader = csv.reader(
        io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True
    )
    rows: dict[int, list[Any]] = {}
    line = 1
    try:
        for row in reader:
            if most is None and any(
                cell.count("\n") > 1 and cell.count(separator) >= len(row)
                for cell in row
            ):
                raise csv.Error("a quotation mark is not closed")
            rows[line], line = [trimmed(cell) for cell in row], reader.line_num + 1
            if len(rows) == most:
                break
    except csv.Error as error:
        if most is None:
            raise InputError(
                f"Line {line} cannot be read: {error}. Correct it."
            ) from None
    return rows


def _top(data: bytes, separator: str, most: int, size: int = _TOP_BYTES) -> Rows:
    """The first rows, from whole lines within ``size`` bytes."""
    text = data[:size].decode(errors="ignore")
    if len(data) > size:
        text = text[: max(map(text.rfind, "\r\n")) + 1]
    return rows_of(text, separator, most)


def _layout(
    data: bytes, required: list[str], sep: str | None
) -> tuple[str, int, list[Any]]:
    """The separator, and the header with its line."""
    widest: list[Any] = []
    for most, size in ((3, _TOP_BYTES // 50), (HEADER_SEARCH_ROWS, _TOP_BYTES)):
        fitting = []
        for separator in [sep] if sep else SEPARATORS:
            top = _top(data, separator, most, size)
            widest = max([widest, *top.values()], key=len)
            if (line := header_line(top, required)) is not None:
                is_packed = any(map(dimensions_in, top[line]))
                fitting.append((is_packed, len(top[line]), separator, line, top[line]))
        if fitting and sep != BLANKS:
            return max(fitting)[2:]
    if sep in (None, BLANKS):
        rows = [k for k in _top(data, BLANKS, HEADER_SEARCH_ROWS).items() if k[1]]
        named_rows = [
            k for k, row in enumerate(rows) if header_line(dict([row]), required)
        ]
        # The words of a title may be the names of columns, but it is of another width.
        fits = [
            k
            for k in named_rows
            if k + 1 < len(rows) and len(rows[k + 1][1]) - len(rows[k][1]) in (0, 1)
        ]
        is_blank_separated = sep == BLANKS or len(widest) < 2
        if found := fits or (named_rows if is_blank_separated else []):
            return BLANKS, *rows[found[0]]
        if is_blank_separated and rows:
            widest = rows[0][1]
    raise no_header(required, widest)


def _numbered_layout(
    data: bytes, required: list[Any], sep: str | None
) -> tuple[str, int, list[Any]]:
    """As ``_layout``, for columns that are given by number.

    In a file that starts with data, they are called 0, 1, 2, ... and the line is 0.
    """
    layouts = []
    for separator in [sep] if sep else [*SEPARATORS, BLANKS]:
        rows = [row for row in _top(data, separator, 20).values() if any(row)][:2]
        if not rows or not 0 <= min(required) <= max(required) < len(rows[0]):
            continue
        first, second = ([*map(is_text, row)] for row in (rows[0], rows[-1]))
        if not all(first) and first == second[: len(first)]:
            # Decimal commas split a line too, but into cells that are not all numbers.
            layouts.append((-sum(first), len(first), separator, rows[0]))
    if layouts:
        _, width, separator, row = max(layouts, key=lambda layout: layout[:2])
        are_names = len(set(row)) == width and all(
            cell.isdigit() or is_text(cell) for cell in row
        )
        if not (are_names and header_line({1: row}, required)):
            return separator, 0, list(range(width))
    separator, line, header = _layout(data, required, sep)
    # A row of data may hold these numbers too.
    for row in _top(data, separator, line - 1).values() if line > 1 else ():
        if len(row) == len(header) and all(row):
            raise no_header(required, row)
    if layouts and header != [str(k) for k in range(len(header))]:
        warn(
            DataWarning(
                f"Line {line}, {listing(header)}, was taken for the header. If it "
                "holds data, add a header above it.",
                code="guessed_header",
            )
        )
    return separator, line, header


def _has_row_names(
    data: bytes, separator: str, line: int, width: int, body: Rows, is_panel: bool
) -> bool:
    """R's ``write.table`` starts each row with a name that has no header above it."""
    names = [row[0] for row in body.values() if len(row) == width + 1]
    is_longer = line and len(names) == len(body) == len(set(names))
    if not (is_longer and any(row[-1] for row in body.values())):
        return False
    first = next(text for k, text in lines_of(data) if k == min(body))
    is_quoted, are_numbers = first.startswith('"'), all(map(str.isdigit, names))
    # An extra cell may also come from a decimal comma, or from a name with a blank.
    if separator == "," and not (is_quoted and are_numbers):
        return False
    if not ((is_quoted and separator == BLANKS) or (are_numbers and is_panel)):
        warn(
            DataWarning(
                "Each row has one cell more than the header, so the first was taken "
                f"for R's row name, such as {names[0]!r}. If it is not, or to say that "
                "it is, give each column a name in the header.",
                code="guessed_row_names",
            )
        )
    return True


def _body(
    data: bytes, separator: str, line: int, header: list[Any], skipfooter: int
) -> tuple[slice, list[str]] | None:
    """The bytes between the header and the footer, and the notes below them. ``None``
    if they cannot be found from the file's two ends, or are too few to matter."""
    start, end = 0, len(data)
    for _ in range(line):
        start = data.find(b"\n", start) + 1
    for _ in range(_TAIL_LINES + skipfooter):
        end = max(data.rfind(b"\n", 0, end), 0)
    tail = data[end + 1 :]
    is_plain = len(data[:start].splitlines()) == line and not any(
        "\n" in str(k) for k in header
    )
    if not (0 < start < end and is_plain and separator.isascii()):
        return None
    try:
        rows = rows_of(tail.decode(), separator)
    except InputError:
        return None
    lines = tail.splitlines(keepends=True)
    kept, notes = body_of(rows, header, skipfooter)
    if len(rows) != len(lines) or sum(any(row[1:]) for row in kept.values()) < 5:
        return None
    return slice(start, end + 1 + sum(map(len, lines[: max(kept)]))), notes
