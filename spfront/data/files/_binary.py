"""Workbooks, and the files of Stata and Parquet."""

import io
import re
import warnings
from collections.abc import Collection
from typing import Any

import geopandas
import pandas as pd
import pyarrow.parquet
from pandas.errors import CategoricalConversionWarning

from ..._exceptions import DataWarning, InputError, warn
from ..._text import listing, quoted
from ._cells import Format, trimmed, without_marks
from ._content import guarded
from ._ids import id_key

Rows = dict[int, list[Any]]
_OLD_EXCEL, _ZIP = b"\xd0\xcf\x11\xe0", b"PK\x03\x04"
# The release, the byte order and the type, in the files of Stata 12 and earlier.
_STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01")


def stored_frame(
    data: bytes, form: Format, labels: Collection[Any] = ()
) -> pd.DataFrame | None:
    """Of a file that keeps the types of its columns; ``None`` for any other."""
    if _STATA.match(data):
        return _stata(data, form, labels)
    if not (data.startswith(b"PAR1") and data.endswith(b"PAR1")):
        return None
    schema = guarded(pyarrow.parquet.read_schema, io.BytesIO(data))
    has_shapes = b"geo" in (schema.metadata or {})
    return guarded(
        geopandas.read_parquet if has_shapes else pd.read_parquet, io.BytesIO(data)
    )


def sheets_of(data: bytes, sheet: str | int | None) -> dict[Any, Rows] | None:
    """The chosen one, or else all; ``None`` if this is no workbook."""
    if not data.startswith((_OLD_EXCEL, _ZIP)):
        return None
    engine = (
        "calamine"
        if data.startswith(_OLD_EXCEL)
        else "openpyxl"
        if b"xl/workbook.xml" in data
        else None
    )
    options = {"header": None, "dtype": object, "na_filter": False}
    with guarded(pd.ExcelFile, io.BytesIO(data), engine=engine) as book:
        names = book.sheet_names
        if sheet is not None:
            known = {**dict(enumerate(names)), **{name: name for name in names}}
            if sheet not in known:
                raise InputError(
                    f"There is no sheet {quoted(sheet)}, only {listing(names, 20)}."
                )
            names = [known[sheet]]
        sheets = {
            name: guarded(pd.read_excel, book, name, **options).to_numpy()
            for name in names
        }
    return {
        name: {k: [trimmed(cell) for cell in row] for k, row in enumerate(rows, 1)}
        for name, rows in sheets.items()
    }


def only_sheet(fitting: list[Any]) -> Any:
    # The World Bank describes its countries on sheets beside the data.
    fitting = [
        name for name in fitting if "metadata" not in str(name).lower()
    ] or fitting
    if len(fitting) > 1:
        raise InputError(
            f"The sheets {listing(fitting)} all fit. Choose one with sheet=."
        )
    return fitting[0]


def _stata(data: bytes, form: Format, labels: Collection[Any]) -> pd.DataFrame:
    """A column is a category only if each of its values has a label."""
    with guarded(pd.read_stata, io.BytesIO(data), iterator=True) as reader:
        codes = guarded(reader.read, convert_categoricals=False)
        if not (form.value_labels and reader.value_labels()):
            return codes
    with warnings.catch_warnings(
        action="ignore", category=CategoricalConversionWarning
    ):
        try:
            frame = pd.read_stata(io.BytesIO(data))
        except ValueError as error:
            raise InputError(
                f"{str(error).strip().splitlines()[0]} Pass value_labels=False to keep "
                "the codes."
            ) from None
    wanted = {id_key(name) for name in labels}
    for name in frame.select_dtypes("category"):
        if id_key(name) not in wanted:
            frame[name] = _labels_or_numbers(frame[name], codes[name], form.na_values)
        elif not all(isinstance(level, str) for level in frame[name].cat.categories):
            frame[name] = codes[name]
    return frame


def _labels_or_numbers(
    column: pd.Series, numbers: pd.Series, na_values: Collection[Any]
) -> pd.Series:
    column = without_marks(
        column.mask(without_marks(numbers, na_values).isna()), na_values
    )
    levels = column.cat.remove_unused_categories().cat.categories
    named = [level for level in levels if isinstance(level, str)]
    if len(named) == len(levels):
        return column.cat.remove_unused_categories()
    if named:
        shown = listing(named, 3, lambda k: f"{numbers[column == k].iloc[0]:g} = {k!r}")
        warn(
            DataWarning(
                f"Column {quoted(column.name)} was read as numbers, since only some of "
                f"its values have labels: {shown}. If those mark missing values, pass "
                "them in na_values=."
            )
        )
    return numbers.mask(column.isna())
