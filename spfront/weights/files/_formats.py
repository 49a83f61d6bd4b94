"""Tell the kind of file, and read those that are made for weights."""

import io
import re
import tempfile
import warnings
from collections.abc import Mapping
from os import PathLike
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
from ...data.files._binary import only_sheet, sheets_of, stored_frame
from ...data.files._cells import Format
from ...data.files._content import content_of, guarded, in_utf8
from ...data.files._delimited import SEPARATORS, rows_of
from ._links import Links
from ._tables import Table, from_frame, from_table

_AS_ARRAY = {"spmatrix": False}
_PACKED = {".gz", ".bz2", ".xz", ".zip"}
_EXPORTS = {
    ".spmat": "spmat use W using {0}; spmat export W using w.txt",
    ".stswm": "spmatrix use W using {0}; spmatrix export W using w.txt",
    ".mmat": "mata: mata matuse {0}; clear; getmata (w*) = W; save w.dta",
}


def links_in(source: Any, form: Format, name: str | None) -> Links:
    source = as_pandas(source)
    if isinstance(source, pd.DataFrame):
        return from_frame(source, form.decimal)
    path = Path(
        str(
            source
            if isinstance(source, str | PathLike)
            else getattr(source, "name", "")
        )
    )
    suffix = (
        path.with_suffix("") if path.suffix.lower() in _PACKED else path
    ).suffix.lower()
    if suffix in _EXPORTS:
        commands = " then ".join(
            map(repr, _EXPORTS[suffix].format(path.name).split("; "))
        )
        raise InputError(
            f"Only Stata reads {suffix} files. With W for the matrix's name, run "
            f"{commands} there, and read the file that this writes."
        )
    content = content_of(source)
    if suffix in (".swm", ".wk1"):
        return _by_libpysal(content.data, suffix)
    if suffix == ".mat" or content.data.startswith(b"MATLAB"):
        return _matlab(content.data, name)
    if (frame := stored_frame(content.data, form)) is not None:
        return from_frame(frame, form.decimal)
    if (sheets := sheets_of(content.data, form.sheet)) is not None:
        filled = [key for key, rows in sheets.items() if rows and len(rows[1]) > 1]
        return from_table(
            Table(
                sheets[only_sheet(filled or list(sheets)[:1])],
                "row",
                None,
                form.decimal,
            )
        )
    return _from_text(in_utf8(content, form.encoding), suffix, form)


def _from_text(data: bytes, suffix: str, form: Format) -> Links:
    if data[:14].lower() == b"%%matrixmarket":
        return _square(guarded(scipy.io.mmread, io.BytesIO(data), **_AS_ARRAY))
    if suffix == ".gal":
        return _by_libpysal(data, suffix)
    text = data.decode()
    lines = text.splitlines()
    if not text.strip():
        raise InputError("The file is empty.")
    separator = None if suffix in (".gwt", ".kwt") else form.sep or _separator(lines)
    if separator not in (None, " "):
        return from_table(
            Table(rows_of(text, separator or ""), "line", separator, form.decimal)
        )
    rows = {k: _words(line) for k, line in enumerate(lines, 1) if line.strip()}
    top, table = rows[min(rows)], Table(rows, "line", ",", form.decimal)
    body = table._replace(rows={k: row for k, row in rows.items() if k > min(rows)})
    if suffix in (".gwt", ".kwt"):
        has_header = len(top) != 3 or not re.fullmatch(r"[-+.,\deE]+", top[2])
        counts = [int(word) for word in top[:2] if word.isdigit()] if has_header else []
        links = _triples(body if has_header else table)
        return links._replace(
            size=counts[-1] if counts else None, suggests_distances=suffix == ".gwt"
        )
    if len(top) == 1 and top[0].isdigit():
        return _stata(int(top[0]), body)
    is_counted = (
        len(top) == 3 and all(map(str.isdigit, top)) and int(top[0]) == len(body.rows)
    )
    if is_counted and len(rows[max(rows)]) > 3:
        raise InputError(
            "The matrix is in Stata's banded form. Export it in full, or with the "
            "option nlist."
        )
    return from_table(table)


def _words(line: str) -> list[str]:
    if '"' not in line:
        return line.split()
    return [a or b for a, b in re.findall(r'"([^"]*)"|(\S+)', line)]


def _separator(lines: list[str]) -> str | None:
    """Commas last, since they may be decimal marks."""
    sample = [re.sub(r'"[^"]*"', "", line) for line in lines if line.strip()][-50:]
    for separator in sorted(SEPARATORS, key=",".__eq__):
        if 2 * sum(separator in line for line in sample) > len(sample):
            is_headed = separator == "\t" and lines[0].strip().isdigit()
            return None if is_headed else separator
    return None


def _triples(table: Table) -> Links:
    if odd := [line for line, row in table.rows.items() if len(row) != 3]:
        raise InputError(f"Line {odd[0]} must hold two ids and a number.")
    cells = np.array(list(table.rows.values()), dtype=object).reshape(-1, 3)
    values = table.numbers(cells[:, 2:], list(table.rows))[:, 0]
    return Links.of_pairs(cells[:, 0], cells[:, 1], values)


def _stata(size: int, table: Table) -> Links:
    """``spmat export`` writes rows with or without ids, or lists of neighbours."""
    rows = list(table.rows.values())
    if len(rows) != size:
        raise InputError(
            f"The first line gives {counted(size, 'unit')}, but {len(rows):,} lines "
            "follow. Export the file again; if it is a GAL file, name it .gal."
        )
    widths, ids = set(map(len, rows)), [row[0] for row in rows]
    is_list = all(
        len(set(row)) == len(row) and set(row) <= set(ids) for row in rows[:50]
    )
    if widths == {size + 1} or (widths == {size} and not is_list):
        cells = np.array(rows, dtype=object)
        matrix = sparse.coo_array(table.numbers(cells[:, -size:], list(table.rows)))
        return Links(matrix, ids if widths == {size + 1} else None)
    return _of_lists({row[0]: row[1:] for row in rows}, None, ids)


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
