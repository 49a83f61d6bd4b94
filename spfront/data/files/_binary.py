"""The files of Stata and Parquet."""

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
from ..periods._time import holds_dates
from ._cells import Format, without_marks
from ._content import guarded
from ._ids import id_key

# The release, the byte order and the type, in the files of Stata 12 and earlier.
_STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01")


def stored_frame(
    data: bytes, form: Format, labels: Collection[Any] = ()
) -> pd.DataFrame | None:
    """The table in a file that keeps the types of its columns; ``None`` for any other
    file.
    """
    if _STATA.match(data):
        return _stata(data, form, labels)
    if not (data.startswith(b"PAR1") and data.endswith(b"PAR1")):
        return None
    schema = guarded(pyarrow.parquet.read_schema, io.BytesIO(data))
    has_shapes = b"geo" in (schema.metadata or {})
    return guarded(
        geopandas.read_parquet if has_shapes else pd.read_parquet, io.BytesIO(data)
    )


def _stata(data: bytes, form: Format, labels: Collection[Any]) -> pd.DataFrame:
    """A column is a category only if each of its values has a label."""
    with guarded(pd.read_stata, io.BytesIO(data), iterator=True) as reader:
        codes = guarded(reader.read, convert_categoricals=False)
        has_labels = form.value_labels and reader.value_labels()
    years = _stata_years(data, codes)
    if not has_labels:
        return codes.assign(**years)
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
    return frame.assign(**years)


def _stata_years(data: bytes, frame: pd.DataFrame) -> dict[str, pd.Series]:
    """The columns of format %ty. Stata stores and shows the year itself, where pandas
    gives its first day."""
    dated = [name for name, column in frame.items() if holds_dates(column)]
    if not dated:
        return {}
    stored = pd.read_stata(
        io.BytesIO(data), convert_dates=False, convert_categoricals=False, columns=dated
    )
    years = {}
    for name, numbers in stored.items():
        pairs = pd.DataFrame({"date": frame[name], "number": numbers})
        pairs = pairs.dropna().drop_duplicates().itertuples(index=False)
        if all((day.year, day.month, day.day) == (n, 1, 1) for day, n in pairs):
            years[name] = numbers.astype(float if numbers.hasnans else "int64")
    return years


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
                "them in na_values=.",
                code="partly_labelled_column",
                subject=[column.name],
            )
        )
    return numbers.mask(column.isna())
