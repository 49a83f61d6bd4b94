"""Find the header, and the table under it."""

import re
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from ..._exceptions import DataWarning, InputError, warn
from ..._text import counted, listing, quoted
from ._cells import Rows, holds_text, is_blank, text_of, trimmed
from ._eurostat import dimensions_in
from ._ids import id_key, nearest

HEADER_SEARCH_ROWS = 200
_NOTE = re.compile(r"^#|[:：。，]|\S+ \S+ \S+ \S")
# These are notes even if a separator in them has made more cells.
_OPENS_NOTE = re.compile(r"(?i)(sources?|notes?|注|备注|数据来源|资料来源)\s*[:：]")
# Alone in a row, one of these ends the table, whatever follows it.
_ENDS_TABLE = (
    r"(?i)^((sources?|fontes?|fuentes?|quellen?|(foot)?notes?|notas?)\s*:"
    r"|(legend|legenda|leyenda|légende|legende|(foot)?notes|notas)\s*(:|/|$))"
)


def header_line(rows: dict[int, list[Any]], required: list[str]) -> int | None:
    wanted = {id_key(name) for name in required}
    for line, row in list(rows.items())[:HEADER_SEARCH_ROWS]:
        names = [*row, *(part for cell in row for part in dimensions_in(cell))]
        if wanted <= set(map(id_key, names)):
            return line
    return None


def under_header(
    rows: Rows, required: list[str], place: str, skipfooter: int
) -> pd.DataFrame:
    first = header_line(rows, required) or 0
    below = {line: row for line, row in rows.items() if line > first}
    check_one_header(below, rows[first], required, place)
    body, notes = body_of(below, rows[first], skipfooter)
    return table_of(body, notes, rows[first], required, place, skipfooter)


def table_of(
    body: Rows,
    notes: list[str],
    header: list[Any],
    required: list[str],
    place: str,
    skipfooter: int,
) -> pd.DataFrame:
    """``notes`` and ``skipfooter`` more rows have been left off the end."""
    if not body:
        raise InputError("There are no data below the header.")
    frame = pd.DataFrame(
        _padded(body, len(header), place), index=list(body), dtype=object
    )
    if (row := legend_row(frame)) is not None:
        raise InputError(
            f"The table seems to end above {place} {frame.index[row]}, "
            f"{quoted(frame.iloc[row, 0][:40])}, and notes or a legend follow. Pass "
            f"skipfooter={len(frame) - row + len(notes) + skipfooter} to leave them "
            "off. Check what a legend's symbols mean: '-' is read as missing, not as 0."
        )
    warn_of_notes(notes)
    return named(frame, header, required)


def check_one_header(
    below: Rows, header: list[Any], required: list[str], place: str
) -> None:
    """Refuse a second row of names, which would become a unit."""
    line, row = next(iter(below.items()), (0, header))
    keys = set(map(id_key, required))
    names = [name for name in header if id_key(name) in keys]
    if names and row != header and all(name in row for name in names):
        raise InputError(
            f"The header has more than one row: {place} {line} also holds "
            f"{listing(names)}. Keep one row, with a different name for each column, "
            "and delete the others from the file."
        )


def legend_row(frame: pd.DataFrame) -> int | None:
    """The position of the first row that holds nothing but the start of a footer."""
    if frame.shape[1] < 2 or not holds_text(frame.iloc[:, 0]):
        return None
    found = pc.match_substring_regex(text_of(frame.iloc[:, 0])[0], _ENDS_TABLE)
    rows = np.flatnonzero(found.fill_null(False).to_numpy(zero_copy_only=False))
    return next((int(k) for k in rows if all(map(is_blank, frame.iloc[k, 1:]))), None)


def body_of(
    rows: dict[int, list[Any]], header: list[Any], skipfooter: int
) -> tuple[dict[int, list[Any]], list[str]]:
    """Without empty rows, repeats of the header and the footer; and the notes below."""
    lines = [
        k for k, row in rows.items() if row != header and not all(map(is_blank, row))
    ]
    lines = lines[: max(len(lines) - skipfooter, 0)]
    end = len(lines)
    for k in reversed(range(len(lines)) if len(header) > 2 else ()):
        first, *rest = rows[lines[k]]
        text, is_alone = (
            first if isinstance(first, str) else "",
            all(map(is_blank, rest)),
        )
        # An id alone in its row is an incomplete row, unless a note comes before it.
        if _OPENS_NOTE.match(text) or (is_alone and _NOTE.search(text)):
            end = k
        elif not is_alone:
            break
    return {k: rows[k] for k in lines[:end]}, [rows[k][0] for k in lines[end:]]


def warn_of_notes(notes: list[str]) -> None:
    if notes:
        warn(
            DataWarning(
                f"Left out the text below the table: {listing(notes)}.",
                code="dropped_notes",
            )
        )


def _padded(rows: dict[int, list[Any]], width: int, place: str) -> list[list[Any]]:
    for line, row in rows.items():
        if not all(map(is_blank, row[width:])):
            raise InputError(
                f"{place.title()} {line} has {counted(len(row), 'cell')} but the "
                f"header has {width}. Put quotes around cells that hold the "
                "separator, or name the right one with sep=."
            )
    return [[*row, *[""] * (width - len(row))][:width] for row in rows.values()]


def named(frame: pd.DataFrame, header: list[Any], required: list[str]) -> pd.DataFrame:
    # A column with neither a name nor any values comes from a trailing separator.
    keep = [
        k
        for k, name in enumerate(header)
        if not (is_blank(name) and all(is_blank(trimmed(c)) for c in frame[k].unique()))
    ]
    names = [f"column_{k + 1}" if is_blank(header[k]) else header[k] for k in keep]
    frame = frame if len(keep) == len(header) else frame[keep]
    frame.columns = pd.Index(column_names(names, required))
    return frame


def column_names(names: list[Any], required: list[str]) -> list[Any]:
    """The required columns take the spelling that the user gave."""
    spelling = {id_key(name): name for name in required if name not in names}
    names = [spelling.get(id_key(name), name) for name in names]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(
            f"Several columns are called {listing(repeated)}. Rename all but one."
        )
    return names


def no_header(required: list[str], likeliest: list[Any]) -> InputError:
    present = set(map(id_key, likeliest))
    absent = [name for name in required if id_key(name) not in present] or required
    columns = [str(name)[:40] for name in likeliest if not is_blank(name)]
    return InputError(
        "The table has no column "
        f"{listing(absent, show=lambda n: nearest(n, columns))}. Its columns seem to "
        f"be {listing(columns, 20) or 'none'}. Check unit= and time=, and pass sep= if "
        "the separator is not a comma, semicolon, tab, bar or blank. In a text file "
        "without a header, the columns are numbered from 0: pass unit=0, time=1."
    )
