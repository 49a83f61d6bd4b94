"""Detect the format of a file, and read the formats that are specific to weights."""

import csv
import io
import re
import tempfile
import warnings
from collections.abc import Mapping
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import libpysal
import numpy as np
import pandas as pd
import scipy.io
from scipy import sparse

from ..._exceptions import InputError
from ..._text import counted, listing
from ...data._frames import as_pandas
from ...data.files._archives import TABLES
from ...data.files._binary import stored_frame
from ...data.files._blanks import BLANKS, lines_of, words_of
from ...data.files._cells import Format, Rows
from ...data.files._content import content_of, guarded, in_utf8, name_of
from ...data.files._delimited import SEPARATORS, rows_of, stated_separator
from ...data.files._workbooks import RECALCULATE, UNCALCULATED, only_sheet, sheets_of
from ._blocks import Block, Lines, Table, streamed
from ._gal import from_gal
from ._links import Links
from ._tables import from_frame, from_table

_AS_ARRAY = {"spmatrix": False}
_EXPORTS = {
    ".spmat": "spmat use W using {0}; spmat export W using w.txt",
    ".stswm": "spmatrix use W using {0}; spmatrix export W using w.txt",
    ".mmat": "mata: mata matuse {0}; clear; getmata (w*) = W; save w.dta",
}
_SUFFIXES = (*TABLES, *_EXPORTS, ".gal", ".gwt", ".kwt", ".swm", ".wk1", ".mat", ".mtx")
_SAMPLE_LINES, _SAMPLE_BYTES = 50, 2**22


def links_in(source: Any, form: Format, name: str | None) -> Links:
    source = as_pandas(source)
    if isinstance(source, pd.DataFrame):
        return from_frame(source, form.decimal)
    _refuse_statas_own(Path(name_of(source)))
    content = content_of(source, _SUFFIXES)
    _refuse_statas_own(Path(content.name))
    suffix = Path(content.name).suffix.lower()
    if suffix in (".swm", ".wk1"):
        return _by_libpysal(content.data, suffix)
    if suffix == ".mat" or content.data.startswith(b"MATLAB"):
        return _matlab(content.data, name)
    if (frame := stored_frame(content.data, form)) is not None:
        return from_frame(frame, form.decimal)
    if (sheets := sheets_of(content.data, form.sheet)) is not None:
        return _from_sheets(sheets, form.decimal)
    return _from_text(in_utf8(content, form.encoding), suffix, form)


def _refuse_statas_own(path: Path) -> None:
    if (suffix := path.suffix.lower()) in _EXPORTS:
        commands = " then ".join(
            map(repr, _EXPORTS[suffix].format(path.name).split("; "))
        )
        raise InputError(
            f"Only Stata reads {suffix} files. With W for the matrix's name, run "
            f"{commands} there, and read the file that this writes."
        )


def _from_sheets(sheets: dict[Any, Rows], decimal: str | None) -> Links:
    filled = [key for key, rows in sheets.items() if len(rows.get(1, ())) > 1]
    rows = sheets[only_sheet(filled or list(sheets)[:1])]
    if unknown := [k for k, row in rows.items() if UNCALCULATED in row]:
        raise InputError(
            f"The formulas in row {listing(unknown)} have no stored value. "
            f"{RECALCULATE}"
        )
    return from_table(Table(rows.items, "row", None, decimal))


def _from_text(data: bytes, suffix: str, form: Format) -> Links:
    if data[:14].lower() == b"%%matrixmarket":
        return _square(guarded(scipy.io.mmread, io.BytesIO(data), **_AS_ARRAY))
    if not (start := list(islice(_words(data), 2))):
        raise InputError("The file is empty.")
    if suffix == ".gal":
        return from_gal(data)
    table, top = Table(partial(_words, data), "line", BLANKS, form.decimal), start[0][1]
    body = table._replace(rows=lambda: islice(_words(data), 1, None))
    if suffix in (".gwt", ".kwt"):
        has_header = len(top) != 3 or not re.fullmatch(r"[-+.,\deE]+", top[2])
        counts = [int(word) for word in top[:2] if word.isdigit()] if has_header else []
        links = _triples(body if has_header else table)
        return links._replace(
            size=counts[-1] if counts else None, suggests_distances=suffix == ".gwt"
        )
    separator = stated_separator(form.sep) or _separator(data, top)
    if separator != BLANKS:
        rows = partial(_cells, data, separator)
        return from_table(Table(rows, "line", separator, form.decimal))
    if len(top) == 1 and top[0].isdigit():
        return _stata(int(top[0]), body)
    if len(top) == 3 and all(map(str.isdigit, top)):
        widths = [len(row) for _, row in body.rows()]
        if int(top[0]) == len(widths) and max(widths[-1:], default=0) > 3:
            raise InputError(
                "The matrix is in Stata's banded form. Export it in full, or with the "
                "option nlist."
            )
    return from_table(table)


def _words(data: bytes) -> Lines:
    return ((k, words) for k, line in lines_of(data) if (words := words_of(line)))


def _cells(data: bytes, separator: str) -> Lines:
    """Line by line, unless a cell in quotation marks may run over several."""
    is_open = b'"' in data and any(line.count('"') % 2 for _, line in lines_of(data))
    if is_open or len(separator) != 1:
        yield from rows_of(data.decode(), separator).items()
        return
    lines = (line for _, line in lines_of(data))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        yield from enumerate(reader, 1)
    except csv.Error as error:
        raise InputError(
            f"Line {reader.line_num} cannot be read: {error}. Check sep=."
        ) from None


def _separator(data: bytes, top: list[str]) -> str:
    """The separator of most lines. Commas are tried last, since they may be decimal
    marks.
    """
    lines = [line for line in data[-_SAMPLE_BYTES:].splitlines() if line.strip()]
    sample = [re.sub(rb'"[^"]*"', b"", line) for line in lines[-_SAMPLE_LINES:]]
    for separator in sorted(SEPARATORS, key=",".__eq__):
        if 2 * sum(separator.encode() in line for line in sample) > len(sample):
            is_headed = separator == "\t" and len(top) == 1 and top[0].isdigit()
            return BLANKS if is_headed else separator
    return BLANKS


def _triples(table: Table) -> Links:
    lines, words = [], []
    for line, row in table.rows():
        if len(row) != 3:
            raise InputError(f"Line {line} must hold two ids and a number.")
        lines.append(line)
        words += row
    if not lines:
        raise InputError("The file has no links. Export it again.")
    cells = np.array(words, dtype=object).reshape(-1, 3)
    values = table.numbers(cells[:, 2:], lines)[:, 0]
    return Links.of_pairs(cells[:, 0], cells[:, 1], values)


def _stata(size: int, table: Table) -> Links:
    """``spmat export`` writes rows with or without ids, or lists of neighbours."""
    starts = [(row[0], len(row)) for _, row in table.rows()]
    if len(starts) != size:
        raise InputError(
            f"The first line gives {counted(size, 'unit')}, but {len(starts):,} lines "
            "follow. Export the file again; if it is a GAL file, name it .gal."
        )
    ids, widths = [unit for unit, _ in starts], {width for _, width in starts}
    is_list = all(
        len(set(row)) == len(row) and set(row) <= set(ids)
        for _, row in islice(table.rows(), _SAMPLE_LINES)
    )
    has_ids = widths == {size + 1}
    if has_ids or (widths == {size} and not is_list):
        if (block := streamed(table)) is None:
            lines, rows = zip(*table.rows(), strict=True)
            block = Block.of(table, np.array(rows, dtype=object), list(lines))
        matrix = sparse.coo_array(block.numbers(0, int(has_ids)))
        return Links(matrix, ids if has_ids else None)
    return _of_lists({row[0]: row[1:] for _, row in table.rows()}, None, ids)


def _of_lists(neighbours: Mapping[Any, Any], weights: Any, ids: list[Any]) -> Links:
    focal = [unit for unit in ids for _ in neighbours[unit]]
    others = [other for unit in ids for other in neighbours[unit]]
    values = (
        np.ones(len(focal))
        if weights is None
        else np.array([v for k in ids for v in weights[k]])
    )
    return Links.of_pairs(focal, others, values, ids)


def _by_libpysal(data: bytes, suffix: str) -> Links:
    with (
        tempfile.TemporaryDirectory() as folder,
        warnings.catch_warnings(action="ignore"),
    ):
        path = Path(folder, f"weights{suffix}")
        path.write_bytes(data)
        file = guarded(libpysal.io.open, str(path))
        try:
            w = guarded(file.read)
        finally:
            file.close()
    if w is None:
        raise InputError("The file is empty.")
    links = _of_lists(w.neighbors, w.weights, list(w.neighbors))
    if suffix == ".wk1":
        return links._replace(labels=None)
    return links


def _matlab(data: bytes, name: str | None) -> Links:
    if data.startswith(b"MATLAB 7.3"):
        raise InputError(
            "This MATLAB file is of version 7.3. Save it with save(..., '-v7')."
        )
    stored = guarded(scipy.io.loadmat, io.BytesIO(data), **_AS_ARRAY)
    square = {
        key: one
        for key, one in stored.items()
        if np.ndim(one) == 2
        and one.shape[0] == one.shape[1] > 1
        and one.dtype.kind in "biuf"
    }
    if name is None and len(square) == 1:
        (name,) = square
    if name not in square:
        raise InputError(
            f"The file's square matrices are {listing(square) or 'none'}. Choose one "
            "with variable=."
        )
    return _square(square[name])


def _square(matrix: Any) -> Links:
    if matrix.shape[0] != matrix.shape[1] or matrix.dtype.kind == "c":
        raise InputError(
            f"The matrix must be square and real, but it is {matrix.shape} of "
            f"{matrix.dtype}."
        )
    return Links(sparse.coo_array(matrix.astype(float)))
