"""Turn columns of any type into floats, or say which entries cannot be."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types

from .._exceptions import InputError
from .._text import counted, listing, quoted
from .._typing import Array
from ._layout import describe_rows

_NUMBER_LIKE = r"\s*[-+−$€£]*[.,]?\d[\d.,'\s]*([eE][-+]?\d+)?\s*%?\s*"
_NUMERIC_OBJECTS = {"integer", "floating", "mixed-integer-float", "decimal", "boolean"}
# Above both limits, a fit would take hours and several gigabytes.
_MOST_COLUMNS, _MOST_CELLS = 2_000, 30_000_000


class Columns(NamedTuple):
    """Named columns of floats."""

    values: Array
    names: list[str]

    @classmethod
    def empty(cls, n_rows: int) -> "Columns":
        return cls(np.empty((n_rows, 0)), [])

    def rows(self, positions: Array) -> "Columns":
        return Columns(self.values.take(positions, axis=0), self.names)

    def chosen(self, positions: list[int]) -> "Columns":
        return Columns(self.values[:, positions], [self.names[k] for k in positions])

    def beside(self, other: "Columns") -> "Columns":
        return Columns(np.hstack([self.values, other.values]), self.names + other.names)


def without_categories(column: pd.Series) -> pd.Series:
    """The values behind a categorical or dictionary-encoded column."""
    is_encoded = str(column.dtype).startswith(("category", "dictionary"))
    return column.astype(object) if is_encoded else column


def holds_numbers(column: pd.Series) -> bool:
    column = without_categories(column)
    if column.dtype == object:
        return types.infer_dtype(column, skipna=True) in {*_NUMERIC_OBJECTS, "empty"}
    is_numeric = types.is_numeric_dtype(column) or types.is_bool_dtype(column)
    return is_numeric and not types.is_complex_dtype(column)


def as_floats(column: pd.Series) -> Array:
    """A column that ``holds_numbers``, with NaN for its missing entries."""
    column = without_categories(column)
    if column.dtype == object:
        column = column.where(column.notna(), np.nan)
    return column.to_numpy(dtype=float, na_value=np.nan)


def refuse_numbers_as_text(column: pd.Series, name: str, labels: pd.Index) -> None:
    """Stop a column of numbers that was read as text from passing as categories."""
    present = column.notna().to_numpy()
    text = column.astype(object).astype(str)
    looks_numeric = text.str.fullmatch(_NUMBER_LIKE, na=False).to_numpy(dtype=bool)
    if 2 * looks_numeric.sum() < present.sum():
        return
    is_text = np.array([isinstance(entry, str) for entry in column])
    faulty = present & ~looks_numeric
    if not faulty.any():
        faulty = is_text if is_text.any() else present
    raise _text_error(column, name, labels, faulty)


def numeric_columns(
    frame: pd.DataFrame, labels: pd.Index, dummies: bool = True
) -> Columns:
    """The columns as floats. Text categoricals become dummies, less the first."""
    if frame.shape[1] and all(kind == np.float64 for kind in frame.dtypes):
        return Columns(np.array(frame.to_numpy(), order="C"), list(frame.columns))
    values, names = [], []
    for name, column in frame.items():
        if holds_numbers(column):
            values.append(as_floats(column))
            names.append(name)
            continue
        refuse_numbers_as_text(column, name, labels)
        if not (dummies and isinstance(column.dtype, pd.CategoricalDtype)):
            raise _text_error(column, name, labels, column.notna().to_numpy())
        column = column.cat.remove_unused_categories()
        refuse_too_wide({name: len(column.cat.categories) - 1}, len(column))
        codes = column.cat.codes.to_numpy()
        for code, level in list(enumerate(column.cat.categories))[1:]:
            values.append(np.where(codes < 0, np.nan, codes == code))
            names.append(f"{name}[T.{level}]")
    if not values:
        return Columns.empty(len(frame))
    return Columns(np.column_stack(values), names)


def refuse_non_finite(columns: Columns, labels: pd.Index, allow_missing: bool) -> None:
    for name, column in zip(columns.names, columns.values.T, strict=True):
        if np.isinf(column).any():
            raise infinite_cells(name, labels[np.isinf(column)])
        if not allow_missing:
            refuse_missing(np.isnan(column), name, labels)


def infinite_cells(name: str, rows: pd.Index) -> InputError:
    return _cells_error(
        name,
        "infinite",
        rows,
        "The log of zero, division by zero and overflow give infinity. For an input "
        "that can be zero, use np.log1p, or a dummy for the zeros.",
    )


def refuse_missing(
    is_missing: Array,
    name: str,
    labels: pd.Index,
    cure: str = "Fill in the values (the log of a negative number is NaN too)",
) -> None:
    if is_missing.any():
        cure = f'{cure}, or pass missing="drop" to leave these rows out.'
        raise _cells_error(name, "missing (NaN)", labels[is_missing], cure)


def refuse_too_wide(widths: dict[str, int], n_rows: int) -> None:
    """Refuse too many columns before the dummies are made. ``widths`` are the numbers
    of columns, by term.
    """
    name = max(widths, key=widths.__getitem__, default="")
    width, total = widths.get(name, 0), sum(widths.values())
    is_too_large = total > _MOST_COLUMNS and total * n_rows > _MOST_CELLS
    if is_too_large or (width >= n_rows - 1 and width > 10):
        raise InputError(
            f"{quoted(name)} would make {width:,} columns for {n_rows:,} rows, "
            "with one for each distinct value. If it holds numbers, use it as a "
            "number; otherwise group its values. For a dummy for each unit, use a "
            "fixed-effects model, which needs none."
        )


def _cells_error(name: Any, fault: str, rows: pd.Index, cure: str) -> InputError:
    return InputError(
        f"Column {quoted(name)} is {fault} in {counted(len(rows), 'row')}: "
        f"{describe_rows(rows)}. {cure}"
    )


def _text_error(
    column: pd.Series, name: str, labels: pd.Index, faulty: Array
) -> InputError:
    examples = dict.fromkeys(quoted(entry)[:40] for entry in column[faulty].iloc[:50])
    return _cells_error(
        name,
        f"text or other non-numeric data ({listing(examples, 3, str)})",
        labels[faulty],
        "If it should hold numbers, correct these entries and convert it with "
        f"pd.to_numeric. If it holds categories, write C({name}) in from_formula.",
    )
