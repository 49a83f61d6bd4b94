"""From a file or a DataFrame to a table of raw cells under its header."""

import codecs
import csv
import gzip
import io
import re
import unicodedata
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ..._exceptions import DataWarning, InputError, warn
from ..._text import counted, listing, quoted
from ._ids import id_key, nearest

_SEPARATORS = [",", ";", "\t", "|"]
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SPREADSHEET_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_HEADER_SEARCH_ROWS = 200


class Grid(NamedTuple):
    """The index of ``cells`` counts the file's lines, which ``place`` names."""

    cells: pd.DataFrame
    place: str
    separator: str | None = None


class Format(NamedTuple):
    encoding: str | None = None
    sep: str | None = None
    sheet: str | int | None = None
    skipfooter: int = 0
    value_labels: bool = True


def read_grid(source: Any, required: list[str], form: Format) -> Grid:
    """The header is the first row that holds all the ``required`` names."""
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, required)
    content = _content(source)
    is_stata = str(source).lower().endswith(".dta") or content.startswith(
        b"<stata_dta>"
    )
    if is_stata or content.startswith(b"PAR1"):
        read_stata = partial(pd.read_stata, convert_categoricals=form.value_labels)
        read = read_stata if is_stata else pd.read_parquet
        return _from_frame(_guarded(read, io.BytesIO(content)), required)
    if content.startswith(_SPREADSHEET_SIGNATURES):
        return _from_spreadsheet(content, required, form)
    return _from_text(_decoded(content, form.encoding), required, form)


def trimmed(cell: Any) -> Any:
    """Text without stray spaces or invisible characters, in one Unicode form."""
    if not isinstance(cell, str):
        return cell
    if cell.isascii():
        return cell.strip()
    visible = re.sub("[\u200b\u200e\u200f\u2060\ufeff]", "", cell)
    return unicodedata.normalize(
        "NFC", re.sub("[\xa0\u202f\u2009]", " ", visible)
    ).strip()


def _content(source: Any) -> bytes:
    content = source.read() if hasattr(source, "read") else _file_bytes(source)
    content = content.encode() if isinstance(content, str) else content
    return _guarded(gzip.decompress, content) if content[:2] == b"\x1f\x8b" else content


def _file_bytes(source: Any) -> bytes:
    try:
        return Path(source).expanduser().read_bytes()
    except (OSError, TypeError) as error:
        raise InputError(
            "table must be a DataFrame or the path of a CSV, TSV, Excel, Stata or "
            f"Parquet file. It could not be opened: {error}"
        ) from None


def _guarded(read: Any, *args: Any, **options: Any) -> Any:
    try:
        return read(*args, **options)
    except ImportError:
        raise
    # Each format's reader has its own errors for a damaged file.
    except Exception as error:
        raise InputError(
            f"The file is damaged, or not of a supported kind: {error}"
        ) from error


def _decoded(content: bytes, encoding: str | None) -> str:
    marked = (
        name for mark, name in _BYTE_ORDER_MARKS.items() if content.startswith(mark)
    )
    encoding = next(marked, encoding)
    if encoding is None and content[:200].count(0) > len(content[:200]) / 8:
        even, odd = (content[k:200:2].count(0) for k in (0, 1))
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        return content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"encoding={encoding!r} is not known. Try 'cp1252'.") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
    cure = (
        "Pass encoding=, such as 'cp1252' (Western), 'cp1250' (Central European), "
        "'cp1251' (Cyrillic) or 'gbk'."
    )
    text = content.decode("cp1252", errors="replace")
    # Western languages scatter their accents; other scripts turn into runs of them.
    if encoding or re.search(r"[^\x00-\x7f]{4}|\ufffd|[ÂÃ][\x80-\xbf]", text):
        raise InputError(
            f"Line {line} is not {encoding or 'UTF-8'}, and the file does not say its "
            f"encoding. {cure}"
        )
    words = dict.fromkeys(re.findall(r"\w*[^\x00-\x7f]\w*", text))
    warn(
        DataWarning(
            "The file is not UTF-8, so it was read as Windows-1252, which gives "
            f"{listing(words, 3)}. Check that these are right. {cure}"
        )
    )
    return text


def _from_text(text: str, required: list[str], form: Format) -> Grid:
    text = text.rstrip("\x1a\x00")
    if "\x00" in text:
        number = text.count("\n", 0, text.index("\x00")) + 1
        raise InputError(
            f"Line {number} holds a NUL byte, so the file is damaged or is not text. "
            "Export it again."
        )
    separators = [form.sep] if form.sep else _SEPARATORS
    fitting = []
    widest: list[Any] = []
    for separator in separators:
        top = _rows(text[:200_000], separator, _HEADER_SEARCH_ROWS)
        widest = max([widest, *top.values()], key=len)
        if (line := _header_line(top, required)) is not None:
            fitting.append((len(top[line]), separator))
    if not fitting:
        raise _no_header(required, widest)
    separator = max(fitting)[1]
    cells = _under_header(_rows(text, separator), required, "line", form.skipfooter)
    return Grid(cells, "line", separator)


def _rows(text: str, separator: str, most: int | None = None) -> dict[int, list[Any]]:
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


def _from_spreadsheet(content: bytes, required: list[str], form: Format) -> Grid:
    options = {"header": None, "dtype": object, "na_filter": False}
    sheets = _guarded(pd.read_excel, io.BytesIO(content), sheet_name=None, **options)
    if form.sheet is not None:
        names = {**dict(enumerate(sheets)), **{name: name for name in sheets}}
        if form.sheet not in names:
            raise InputError(
                f"There is no sheet {quoted(form.sheet)}, only {listing(sheets, 20)}."
            )
        sheets = {form.sheet: sheets[names[form.sheet]]}
    grids = {
        name: {
            k: [trimmed(c) for c in row] for k, row in enumerate(sheet.to_numpy(), 1)
        }
        for name, sheet in sheets.items()
    }
    fitting = [name for name, rows in grids.items() if _header_line(rows, required)]
    if len(fitting) > 1:
        raise InputError(
            f"The sheets {listing(fitting)} all fit. Choose one with sheet=."
        )
    if not fitting:
        tops = [row for rows in grids.values() for row in list(rows.values())[:20]]
        raise _no_header(
            required,
            max(
                tops,
                key=lambda r: sum(isinstance(c, str) and bool(c) for c in r),
                default=[],
            ),
        )
    return Grid(
        _under_header(grids[fitting[0]], required, "row", form.skipfooter), "row"
    )


def _from_frame(frame: pd.DataFrame, required: list[str]) -> Grid:
    is_named = any(name is not None for name in frame.index.names)
    frame = frame.reset_index(drop=not is_named or set(frame.index.names) <= set(frame))
    names = [trimmed(name) for name in frame.columns]
    if _header_line({1: names}, required) is None:
        raise _no_header(required, names)
    return Grid(frame.set_axis(_column_names(names, required), axis=1), "row")


def _header_line(rows: dict[int, list[Any]], required: list[str]) -> int | None:
    wanted = {id_key(name) for name in required}
    top = list(rows.items())[:_HEADER_SEARCH_ROWS]
    return next((line for line, row in top if wanted <= set(map(id_key, row))), None)


def _under_header(
    rows: dict[int, list[Any]], required: list[str], place: str, skipfooter: int
) -> pd.DataFrame:
    first = _header_line(rows, required) or 0
    header = rows[first]
    body = {
        line: row
        for line, row in rows.items()
        if line > first and row != header and any(not is_blank(cell) for cell in row)
    }
    body = dict(list(body.items())[: max(len(body) - skipfooter, 0)])
    notes = []
    while body and len(header) > 2 and _is_note(body[next(reversed(body))]):
        notes.append(body.popitem()[1][0])
    if notes:
        warn(DataWarning(f"Left out the text below the table: {listing(notes[::-1])}."))
    if not body:
        raise InputError(f"There are no data below the header, in {place} {first}.")
    for line, row in body.items():
        if any(not is_blank(cell) for cell in row[len(header) :]):
            raise InputError(
                f"{place.title()} {line} has {counted(len(row), 'cell')} but the "
                f"header has {len(header)}. Put quotes around cells that hold the "
                "separator, or name the right one with sep=."
            )
    cells = [[*row, *[""] * len(header)][: len(header)] for row in body.values()]
    frame = pd.DataFrame(cells, index=list(body), dtype=object)
    # A column with neither a name nor any values comes from a trailing separator.
    keep = [
        k
        for k, name in enumerate(header)
        if not (is_blank(name) and frame[k].map(is_blank).all())
    ]
    names = [f"column_{k + 1}" if is_blank(header[k]) else header[k] for k in keep]
    return frame[keep].set_axis(_column_names(names, required), axis=1)


def is_blank(cell: Any) -> bool:
    return not cell if isinstance(cell, str) else bool(pd.isna(cell))


def _is_note(row: list[Any]) -> bool:
    """A sentence alone in its row. A lone id is a row cut short, not a note."""
    is_alone = all(is_blank(cell) for cell in row[1:])
    is_text = is_alone and isinstance(row[0], str)
    return is_text and bool(re.search(r"^#|:|\S+ \S+ \S+ \S", row[0]))


def _column_names(names: list[Any], required: list[str]) -> list[Any]:
    """The required columns take the spelling that the user gave."""
    spelling = {id_key(name): name for name in required if name not in names}
    names = [spelling.get(id_key(name), name) for name in names]
    if repeated := [name for name in dict.fromkeys(names) if names.count(name) > 1]:
        raise InputError(
            f"Several columns are called {listing(repeated)}. Rename all but one."
        )
    return names


def _no_header(required: list[str], likeliest: list[Any]) -> InputError:
    present = set(map(id_key, likeliest))
    absent = [name for name in required if id_key(name) not in present] or required
    columns = [str(name)[:40] for name in likeliest if not is_blank(name)]
    return InputError(
        "The table has no column "
        f"{listing(absent, show=lambda n: nearest(n, columns))}. Its columns seem to "
        f"be {listing(columns, 20) or 'none'}. Check unit= and time=, and pass sep= if "
        "the separator is not a comma, semicolon, tab or bar."
    )
