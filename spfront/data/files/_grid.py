"""From a file or a DataFrame to a table of raw cells under its header."""

from typing import Any

import pandas as pd

from ..._exceptions import DataWarning, InputError, warn
from ..._text import listing
from .._frames import as_pandas
from ._binary import stored_frame
from ._cells import Format, Grid, Rows, trimmed
from ._content import content_of, in_utf8
from ._delimited import from_text
from ._eurostat import unpacked
from ._header import column_names, header_line, no_header, under_header
from ._shapes import names_shapes, read_shapes
from ._workbooks import RECALCULATE, UNCALCULATED, only_sheet, sheets_of


def read_grid(source: Any, required: list[str], form: Format) -> Grid:
    """The header is the first row that holds all the ``required`` names."""
    grid = unpacked(_as_stored(source, required, form), required)
    grid.cells.columns = pd.Index(column_names(list(grid.cells.columns), required))
    return grid


def _as_stored(source: Any, required: list[str], form: Format) -> Grid:
    source = read_shapes(source) if names_shapes(source) else as_pandas(source)
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, required, form.skipfooter)
    content = content_of(source)
    if (frame := stored_frame(content.data, form, required)) is not None:
        return _from_frame(frame, required, form.skipfooter)
    if (sheets := sheets_of(content.data, form.sheet)) is not None:
        return _from_sheets(sheets, required, form.skipfooter)
    return from_text(in_utf8(content, form.encoding, required), required, form)


def _from_sheets(sheets: dict[Any, Rows], required: list[str], skipfooter: int) -> Grid:
    fitting = [name for name, rows in sheets.items() if header_line(rows, required)]
    if not fitting:
        tops = [row for rows in sheets.values() for row in list(rows.values())[:20]]
        likeliest = max(
            tops,
            key=lambda r: sum(isinstance(c, str) and bool(c) for c in r),
            default=[],
        )
        raise no_header(required, likeliest)
    rows = sheets[only_sheet(fitting)]
    cells = under_header(dict(sorted(rows.items())), required, "row", skipfooter)
    if UNCALCULATED in cells.columns:
        raise InputError(
            f"The header has a formula with no stored value. {RECALCULATE}"
        )
    if (is_unknown := cells.isin([UNCALCULATED])).any(axis=None):
        warn(
            DataWarning(
                f"The formulas in column {listing(cells.columns[is_unknown.any()])}, "
                f"row {listing(cells.index[is_unknown.any(axis=1)])}, have no stored "
                f"value, so they were read as missing. {RECALCULATE}",
                code="uncalculated_cells",
                subject=cells.columns[is_unknown.any()],
            )
        )
        cells = cells.mask(is_unknown, "")
    return Grid(cells, "row")


def _from_frame(frame: pd.DataFrame, required: list[str], skipfooter: int) -> Grid:
    is_named = any(name is not None for name in frame.index.names)
    frame = frame.reset_index(drop=not is_named or set(frame.index.names) <= set(frame))
    names = [trimmed(name) for name in frame.columns]
    if header_line({1: names}, required) is None:
        raise no_header(required, names)
    if skipfooter >= len(frame):
        raise InputError(
            "The table has no rows above the footer."
            if skipfooter
            else "The table has no rows."
        )
    frame = frame.iloc[: len(frame) - skipfooter]
    return Grid(frame.set_axis(column_names(names, required), axis=1), "row")
