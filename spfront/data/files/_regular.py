"""Read a file in which every row is complete, with Arrow's parser.

It converts the columns whose first rows are plain numbers. Any other, and any that it
fails on, stays text for the careful reading.
"""

import re
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from ..._typing import Array
from ._cells import Format, Grid, text_of
from ._spellings import GROUPING, MISSING_NUMBER, patterns_of, spelling_of

_TEXT = pa.large_string()
_SAMPLE_BYTES, _SAMPLE_ROWS = 100_000, 100
_BYTES_AT_ONCE, _BYTES_FOR_THREADS = 2**18, 2**23
_MOST_TRIES = 4


def regular_grid(
    body: memoryview,
    separator: str,
    header: list[Any],
    labels: Collection[int],
    form: Format,
) -> Grid | None:
    """``None`` unless each line is one row of the header's width. The index counts the
    lines from 0; the columns at ``labels`` stay text."""
    n_lines = _lines_if_quoted(body, separator)
    if n_lines == 0:
        return None
    types, decimal = _types(body, separator, len(header), labels, form)
    if pa.int64() in types and _has_leading_zeros(body, separator):
        types = [_TEXT if kind == pa.int64() else kind for kind in types]
    table = _parsed_leniently(body, separator, types, decimal, form.na_values)
    if table is None or n_lines not in (None, len(table)):
        return None
    lines = pd.RangeIndex(len(table))
    skipped = np.r_[_rows_like(table, [""] * len(header)), _rows_like(table, header)]
    if skipped.size:
        lines = lines.delete(skipped)
        table = table.take(lines.to_numpy())
    columns = {
        k: pd.arrays.ArrowExtensionArray(one)
        if one.type == _TEXT
        else _writable(one.to_numpy())
        for k, one in enumerate(table.columns)
    }
    shown = frozenset(decimal) if pa.float64() in table.schema.types else frozenset()
    return Grid(
        pd.DataFrame(columns, lines, copy=False), "line", separator, shown=shown
    )


def _writable(values: Array) -> Array:
    return values if values.flags.writeable else values.copy()


def _parsed(
    body: Any,
    separator: str,
    types: list[Any],
    decimal: str = ".",
    marks: Collection[Any] = (),
) -> pa.Table:
    names = [str(k) for k in range(len(types))]
    usual = {
        case(mark) for mark in MISSING_NUMBER for case in (str, str.upper, str.title)
    }
    return csv.read_csv(
        pa.BufferReader(pa.py_buffer(body)),
        csv.ReadOptions(column_names=names, use_threads=len(body) > _BYTES_FOR_THREADS),
        csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
        csv.ConvertOptions(
            column_types=dict(zip(names, types, strict=True)),
            check_utf8=False,
            decimal_point=decimal,
            null_values=["", *usual, *map(str, marks)],
        ),
    )


def _parsed_leniently(
    body: memoryview,
    separator: str,
    types: list[Any],
    decimal: str,
    marks: Collection[Any],
) -> pa.Table | None:
    for tries in range(1, _MOST_TRIES + 1):
        try:
            return _parsed(body, separator, types, decimal, marks)
        except pa.ArrowInvalid as error:
            if not (failed := re.search(r"column #(\d+)", str(error))):
                break
            is_last = tries == _MOST_TRIES - 1
            types = [
                _TEXT if is_last or k == int(failed[1]) else t
                for k, t in enumerate(types)
            ]
    return None


def _types(
    body: memoryview, separator: str, width: int, labels: Collection[int], form: Format
) -> tuple[list[Any], str]:
    """From the first rows: each column's type, and the file's decimal mark."""
    sample = b"".join(bytes(body[:_SAMPLE_BYTES]).splitlines(True)[:-1][:_SAMPLE_ROWS])
    try:
        table = _parsed(sample, separator, [_TEXT] * width)
    except pa.ArrowInvalid:
        return [_TEXT] * width, "."
    cells = pa.chunked_array([chunk for one in table.columns for chunk in one.chunks])
    patterns, codes = patterns_of(
        text_of(pd.Series(pd.arrays.ArrowExtensionArray(cells)))[0]
    )
    spellings = {pattern: spelling_of(pattern) for pattern in patterns}
    columns = [
        [patterns[k] for k in np.unique(own) if not spellings[patterns[k]].is_missing]
        for own in codes.reshape(width, -1)
    ]
    columns = [[] if k in labels else column for k, column in enumerate(columns)]
    possible = [
        set(GROUPING).intersection(*(spellings[p].marks for p in c)) for c in columns
    ]
    shown = {mark for marks in possible if len(marks) == 1 for mark in marks}
    is_usual = separator == "," and not shown and b'"' not in sample
    decimal = form.decimal or (
        "." if is_usual else next(iter(shown)) if len(shown) == 1 else None
    )

    def kind(column: list[str]) -> Any:
        if not column or any(spellings[pattern].is_code for pattern in column):
            return _TEXT
        if all(re.fullmatch(r"-?\d{1,15}", pattern) for pattern in column):
            return pa.int64()
        number = rf"-?\d*(?:[{decimal}]\d*)?(?:[eE][-+]?\d+)?"
        has_mark = decimal is not None and any(decimal in pattern for pattern in column)
        is_plain = has_mark and all(
            spellings[p].marks and re.fullmatch(number, p) for p in column
        )
        return pa.float64() if is_plain else _TEXT

    return [kind(column) for column in columns], decimal or "."


def _pieces(body: memoryview, overlap: int) -> Iterator[Array]:
    data = np.frombuffer(body, np.uint8)
    for start in range(0, len(data), _BYTES_AT_ONCE):
        yield data[start : start + _BYTES_AT_ONCE + overlap]


def _lines_if_quoted(body: memoryview, separator: str) -> int | None:
    """To show that no cell runs over a line; 0 for quotes that Arrow would misread."""
    data: Any = body.obj
    if b'"' not in data:
        return None
    n_quotes = sum(np.count_nonzero(piece == ord('"')) for piece in _pieces(body, 0))
    for piece in _pieces(body, 2):
        before = np.flatnonzero(piece[2:] == ord('"'))
        before = before[piece[before + 1] == ord(" ")]
        if np.isin(piece[before], list(f"{separator} \n".encode())).any():
            return 0
    n_ends = sum(np.count_nonzero(piece == ord("\n")) for piece in _pieces(body, 0))
    return 0 if n_quotes % 2 else int(n_ends + (body[-1] != ord("\n")))


def _has_leading_zeros(body: memoryview, separator: str) -> bool:
    """As in the code 01001, or the hexadecimal 0x1, anywhere."""
    for piece in _pieces(body, 2):
        before, after = piece[:-2], piece[2:]
        starts = (before == ord(separator)) | (before <= ord('"'))
        goes_on = (after - ord("0") < 10) | (after | 32 == ord("x"))
        if (starts & goes_on & (piece[1:-1] == ord("0"))).any():
            return True
    return False


def _rows_like(table: pa.Table, cells: list[Any]) -> Array:
    rows = np.arange(len(table))
    for k, cell in enumerate(cells):
        column = table.column(k).take(rows) if k else table.column(k)
        if column.type == _TEXT:
            is_like = pc.equal(pc.utf8_trim_whitespace(column), cell)
        else:
            is_like = pc.and_(column.is_null(), not cell)
        if not (rows := rows[is_like.to_numpy()]).size:
            break
    return rows
