"""Raw cells, one at a time or a column at once."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..._typing import Array

# By the number of the line, or of the sheet's row.
Rows = dict[int, list[Any]]


class Grid(NamedTuple):
    """The index of ``cells`` counts the file's lines, which ``place`` names."""

    cells: pd.DataFrame
    place: str
    separator: str | None = None
    # Where the kind of file settles it.
    decimal: str | None = None
    # The decimal marks of the columns that are numbers already.
    shown: frozenset[str] = frozenset()
    # The columns that the file itself lists as telling rows apart.
    dimensions: Sequence[str] = ()


class Format(NamedTuple):
    encoding: str | None = None
    sep: str | None = None
    sheet: str | int | None = None
    skipfooter: int = 0
    value_labels: bool = True
    na_values: Collection[Any] = ()
    decimal: str | None = None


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


def is_blank(cell: Any) -> bool:
    return not cell if isinstance(cell, str) else bool(pd.isna(cell))


def without_marks(column: pd.Series, na_values: Collection[Any]) -> pd.Series:
    """Numbers or categories, with the user's marks for a missing value as NaN."""
    if not len(na_values):
        return column
    if isinstance(column.dtype, pd.CategoricalDtype):
        marks = {str(mark).casefold() for mark in na_values}
        levels = column.cat.categories
        gone = levels.isin(list(na_values)) | [
            str(k).casefold() in marks for k in levels
        ]
        return column.cat.remove_categories(levels[gone])
    if column.dtype.kind not in "iuf":
        return column
    numbers = pd.to_numeric(pd.Series(list(na_values), dtype=object), errors="coerce")
    if column.dtype == np.float32:
        # Stata's floats hold −99.9 only roughly.
        numbers = numbers.astype(np.float32)
    return column.mask(column.isin(numbers.dropna()))


def holds_text(column: pd.Series) -> bool:
    return column.dtype == object or pd.api.types.is_string_dtype(column.dtype)


def text_of(column: pd.Series) -> tuple[pa.Array, Array]:
    """Its trimmed text, and the positions of the cells that are of other types."""
    others = np.empty(0, dtype=int)
    if column.dtype == object and pd.api.types.infer_dtype(column) != "string":
        is_text = np.array([isinstance(cell, str) for cell in column], dtype=bool)
        others = np.flatnonzero(~is_text & column.notna().to_numpy())
        column = column.where(is_text, None)
    text = pa.array(column.array, from_pandas=True)
    text = text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text
    return _trimmed_text(text.cast(pa.large_string())), others


def bytes_of(text: pa.Array) -> tuple[Array, Array]:
    """The bytes of a large-string array, and where its cells start and end."""
    _, ends, data = text.buffers()
    offsets = np.frombuffer(ends, np.int64, len(text) + 1, 8 * text.offset)
    return np.frombuffer(data or b"", np.uint8, offsets[-1]), offsets


def _trimmed_text(text: pa.Array) -> pa.Array:
    data = bytes_of(text)[0]
    if data.max(initial=0) >= 128:
        coded = text.dictionary_encode()
        distinct = [trimmed(cell) for cell in coded.dictionary.to_pylist()]
        return pa.array(distinct, text.type).take(coded.indices)
    return pc.utf8_trim_whitespace(text) if data.min(initial=255) <= 32 else text
