"""Text with separators: by Arrow's parser if it is regular, and else line by line."""

import csv
import io
from typing import Any

from ..._exceptions import InputError
from ._cells import Format, Grid, trimmed
from ._eurostat import dimensions_in
from ._header import (
    HEADER_SEARCH_ROWS,
    body_of,
    header_line,
    named,
    no_header,
    under_header,
    warn_of_notes,
)
from ._ids import id_key
from ._regular import regular_grid

SEPARATORS = [",", ";", "\t", "|"]
_DATABANK = b"\nData from database:"
_TOP_BYTES = 1_000_000
# Notes are looked for in this many lines at the end.
_TAIL_LINES = 30


def from_text(data: bytes, required: list[str], form: Format) -> Grid:
    separator, line, header = _layout(data, required, form.sep)
    # DataBank's footer may be followed by tables of metadata.
    if (
        header[0].startswith(("Country", "Series", "Time"))
        and (end := data.find(_DATABANK)) > 0
    ):
        data = data[: end + 1]
        warn_of_notes([_DATABANK.decode().strip() + " ..."])
    if (body := _body(data, separator, line, header, form.skipfooter)) is not None:
        span, notes = body
        keys = set(map(id_key, required))
        labels = [k for k, name in enumerate(header) if id_key(name) in keys]
        if grid := regular_grid(
            memoryview(data)[span], separator, header, labels, form
        ):
            warn_of_notes(notes)
            grid.cells.index += line + 1
            return grid._replace(cells=named(grid.cells, header, required))
    rows = rows_of(data.decode(), separator)
    return Grid(
        under_header(rows, required, "line", form.skipfooter), "line", separator
    )


def rows_of(text: str, separator: str, most: int | None = None) -> dict[int, list[Any]]:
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


def _layout(
    data: bytes, required: list[str], sep: str | None
) -> tuple[str, int, list[Any]]:
    """The separator, and the header with its line."""
    widest: list[Any] = []
    for most, size in ((3, _TOP_BYTES // 50), (HEADER_SEARCH_ROWS, _TOP_BYTES)):
        text, fitting = data[:size].decode(errors="ignore"), []
        if len(data) > size:
            text = text[: max(map(text.rfind, "\r\n")) + 1]
        for separator in [sep] if sep else SEPARATORS:
            top = rows_of(text, separator, most)
            widest = max([widest, *top.values()], key=len)
            if (line := header_line(top, required)) is not None:
                is_packed = any(map(dimensions_in, top[line]))
                fitting.append((is_packed, len(top[line]), separator, line, top[line]))
        if fitting:
            return max(fitting)[2:]
    raise no_header(required, widest)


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
        "\n" in k for k in header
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
