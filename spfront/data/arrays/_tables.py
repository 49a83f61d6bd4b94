"""Line up the arrays and pandas objects given as y, x and z."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._exceptions import InputError
from ..._text import counted, listing, quoted
from .._layout import check_labels, describe_rows


@dataclass(frozen=True)
class InputTable:
    """One argument as a DataFrame, remembering which labels are the user's own."""

    role: str
    frame: pd.DataFrame
    has_index: bool
    has_names: bool

    @classmethod
    def of(cls, value: Any, role: str) -> "InputTable":
        if hasattr(value, "to_pandas"):
            value = value.to_pandas()
        if isinstance(value, pd.Series):
            return cls(role, value.to_frame(), True, value.name is not None)
        if isinstance(value, pd.DataFrame):
            is_named = not isinstance(value.columns, pd.RangeIndex)
            return cls(role, pd.DataFrame(value), True, is_named)
        if isinstance(value, pd.api.extensions.ExtensionArray):
            return cls(role, pd.DataFrame({0: value}), False, False)
        return cls(role, pd.DataFrame(_as_matrix(value, role)), False, False)

    def named(self, names: Any, default: str) -> "InputTable":
        """With the user's names, else the table's own, else numbered defaults."""
        count = self.frame.shape[1]
        if names is None and self.has_names:
            names = self.frame.columns
        elif names is None:
            names = [default.format(k + 1) for k in range(count)]
        names = _as_list(names)
        if len(names) != count:
            raise InputError(
                f"name_{self.role} has {counted(len(names), 'name')} but {self.role} "
                f"has {counted(count, 'column')}. Give one name for each column, and "
                "none for the constant."
            )
        return replace(self, frame=self.frame.set_axis(names, axis=1), has_names=True)

    def stacked(
        self, periods: int, names: Any
    ) -> tuple["InputTable", list[str] | None]:
        """From spreg's wide form (each variable's periods side by side) to long."""
        count, remainder = divmod(self.frame.shape[1], periods)
        if remainder:
            raise InputError(
                f"y has {periods} columns, so the data are read as wide, and "
                f"{self.role} needs {periods} columns for each variable, not "
                f"{self.frame.shape[1]} in all. For long data, give y one column."
            )
        if names is None and self.has_names:
            names = self.frame.columns
        names = None if names is None else _as_list(names)
        if names and len(names) == self.frame.shape[1]:
            names = _stems(names, periods, self.role)
        columns = [self.frame.iloc[:, k] for k in range(self.frame.shape[1])]
        long = {
            k: pd.concat(columns[k * periods : (k + 1) * periods], ignore_index=True)
            for k in range(count)
        }
        frame = pd.DataFrame(long, index=pd.RangeIndex(len(self.frame) * periods))
        return InputTable(self.role, frame, False, False), names

    def repeated(self, labels: pd.Index, by_position: bool) -> "InputTable":
        """From one row for each unit to one for each of the labelled rows."""
        codes, units = pd.factorize(labels.get_level_values(0))
        own = self.frame.index
        is_labelled = self.has_index and own.is_unique and units.isin(own).all()
        if is_labelled and not (by_position and isinstance(own, pd.RangeIndex)):
            codes = own.get_indexer(units)[codes]
        elif not by_position or len(own) != len(units):
            raise InputError(
                f"{self.role} has {counted(len(own), 'row')}. Give it the rows of y, "
                f"or one row for each of the {len(units):,} units, indexed by unit id."
            )
        return replace(self, frame=self.frame.iloc[codes], has_index=False)


def aligned(tables: list[InputTable]) -> tuple[list[InputTable], pd.Index | None]:
    """The tables in one row order, and the pandas index that they share."""
    for table in tables[1:]:
        if len(table.frame) != len(tables[0].frame):
            raise InputError(
                f"y has {counted(len(tables[0].frame), 'row')} but {table.role} has "
                f"{len(table.frame):,}. Give them the same rows."
            )
    first = next((table for table in tables if table.has_index), None)
    if first is None:
        return tables, None
    result = [_in_order_of(first, t) if t.has_index else t for t in tables]
    reordered = any(new is not old for new, old in zip(result, tables, strict=True))
    if reordered and not all(table.has_index for table in tables):
        raise InputError(
            "The pandas arguments have their rows in different orders, so the order "
            "of the plain array beside them is unknown. Pass all of them as pandas "
            "objects with the same labels."
        )
    return result, first.frame.index


def _in_order_of(first: InputTable, table: InputTable) -> InputTable:
    wanted, own = first.frame.index, table.frame.index
    if own.equals(wanted):
        return table
    # Plain integers may be stale row numbers, so only real labels are matched.
    are_labels = isinstance(wanted, pd.MultiIndex) or not (
        pd.api.types.is_integer_dtype(wanted) and wanted.name is None
    )
    if are_labels and own.nlevels == wanted.nlevels:
        check_labels(own)
        positions = own.get_indexer(wanted)
        if (positions >= 0).all():
            return replace(table, frame=table.frame.iloc[positions])
        wanted = wanted[positions < 0]
        detail = f"{table.role} lacks {describe_rows(wanted)}"
    else:
        detail = f"{listing(wanted[:3])}, ... against {listing(own[:3])}, ..."
    raise InputError(
        f"{first.role} and {table.role} have different indexes ({detail}). Take them "
        "from one DataFrame, or use .to_numpy() if their rows are already in order."
    )


def _as_matrix(value: Any, role: str) -> Any:
    if sparse.issparse(value):
        value = value.toarray()
    if np.ma.isMaskedArray(value):
        value = np.ma.filled(value.astype(float), np.nan)
    try:
        matrix = np.asarray(value)
    except ValueError:
        raise InputError(f"The rows of {role} differ in length.") from None
    if matrix.ndim not in (1, 2):
        raise InputError(
            f"{role} must be an array or pandas object with one or two dimensions, "
            f"not {quoted(value) if matrix.ndim == 0 else f'of shape {matrix.shape}'}. "
            "To give columns by name, use from_formula."
        )
    return matrix


def _as_list(names: Any) -> list[str]:
    return [names] if isinstance(names, str) else [str(name) for name in names]


def _stems(names: list[str], periods: int, role: str) -> list[str] | None:
    """One name for each variable: GDP from GDP80 and GDP90."""
    bare = [re.sub(r"[\W_]*\d+$", "", name) for name in names]
    count = len(names) // periods
    if count > 1 and len(set(bare[:count])) == count and bare == bare[:count] * periods:
        raise InputError(
            f"The columns of {role} go period by period ({listing(names, 4)}), but "
            "wide data must go variable by variable: all periods of the first, then "
            "all periods of the second. Reorder the columns."
        )
    groups = [bare[k * periods : (k + 1) * periods] for k in range(count)]
    if not any(bare):
        return None
    stems = [group[0] for group in groups if len(set(group)) == 1]
    return stems if all(stems) and len(set(stems)) == count else names[::periods]
