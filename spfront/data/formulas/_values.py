"""The values of the parts of a term, and the rows in which they have none."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from formulaic import FactorValues
from formulaic.utils.cast import as_columns

from ..._exceptions import InputError
from ..._typing import Array
from .._columns import infinite_cells

# One entry for each row, under a RangeIndex.
Rows: TypeAlias = pd.Series | pd.DataFrame


class Cause(Enum):
    BLANK = auto()  # in a column of the data
    UNDEFINED = auto()
    ABSENT_ROW = auto()
    OUTSIDE_PANEL = auto()
    INFINITE = auto()


class Fault(NamedTuple):
    cause: Cause
    origin: str


# Each has a mask over the rows.
Faults = dict[Fault, Array]


@dataclass(frozen=True)
class Value:
    """``variables`` are the columns that it rests on."""

    data: Any
    variables: frozenset[str] = frozenset()
    faults: Faults = field(default_factory=dict)

    def with_gaps(self, n_rows: int) -> Any:
        """The data, with NaN wherever a comparison or the like has hidden one."""
        gaps, rows = spoiled(self.faults, n_rows), as_rows(self.data, n_rows)
        if not isinstance(rows, pd.Series) or not (gaps & rows.notna()).any():
            return self.data
        return (rows.astype(float) if rows.dtype == bool else rows).where(~gaps)


def merged(every: Iterable[Faults]) -> Faults:
    faults: Faults = {}
    for some in every:
        for fault, mask in some.items():
            if mask.any():
                faults[fault] = faults.get(fault, False) | mask
    return faults


def spoiled(faults: Faults, n_rows: int, infinite: bool = False) -> Array:
    """The rows that are missing or, with ``infinite``, those that are that."""
    rows = np.zeros(n_rows, dtype=bool)
    for fault, mask in faults.items():
        if (fault.cause is Cause.INFINITE) == infinite:
            rows |= mask
    return rows


def infinite_error(faults: Faults, labels: pd.Index) -> InputError:
    fault = next(one for one in faults if one.cause is Cause.INFINITE)
    return infinite_cells(fault.origin, labels[faults[fault]])


def as_rows(data: Any, n_rows: int) -> Rows | None:
    """``None`` unless ``data`` has an entry for each row."""
    if isinstance(data, FactorValues):
        data = as_columns(data).__wrapped__
    if isinstance(data, dict):
        parts = {k: as_rows(v, n_rows) for k, v in data.items() if str(k)[:2] != "__"}
        is_table = parts and all(isinstance(p, pd.Series) for p in parts.values())
        return pd.DataFrame(parts) if is_table else None
    if isinstance(data, pd.Series | pd.DataFrame):
        index = pd.RangeIndex(n_rows)
        if data.index.equals(index):
            return data
        is_shuffled = len(data) == n_rows and index.isin(data.index).all()
        return data.reindex(index) if is_shuffled else None
    if isinstance(data, np.ndarray) and data.ndim == 2 and len(data) == n_rows:
        return pd.DataFrame(data)
    if isinstance(data, list) and all(map(pd.api.types.is_scalar, data)):
        data = pd.array(data) if len(data) == n_rows else None
    kinds = np.ndarray, pd.Index, pd.api.extensions.ExtensionArray
    is_column = isinstance(data, kinds) and data.shape == (n_rows,)
    return pd.Series(data) if is_column else None


def missing_and_infinite(rows: Rows) -> tuple[Array, Array]:
    if isinstance(rows, pd.DataFrame):
        found = [missing_and_infinite(column) for _, column in rows.items()]
        both = np.array(found, dtype=bool).reshape(-1, 2, len(rows))
        return both[:, 0].sum(axis=0) > 0, both[:, 1].sum(axis=0) > 0
    missing = rows.isna().to_numpy()
    if rows.dtype.kind != "f":
        return missing, np.zeros(len(rows), dtype=bool)
    return missing, np.isinf(rows.to_numpy(dtype=float, na_value=np.nan))


def taken(rows: Rows, positions: Array) -> Rows:
    """Missing where a position is −1."""
    return rows.reindex(positions).reset_index(drop=True)


def are_equal(first: Rows, second: Rows) -> bool:
    """To within the rounding of sums that were taken in another order."""
    if first.shape != second.shape:
        return False
    if isinstance(first, pd.DataFrame):
        pairs = zip(first.items(), second.items(), strict=True)
        return all(a == b and are_equal(x, y) for (a, x), (b, y) in pairs)
    if first.dtype.kind not in "fiub" or second.dtype.kind not in "fiub":
        return first.astype(object).equals(second.astype(object))
    a, b = (one.to_numpy(dtype=float, na_value=np.nan) for one in (first, second))
    finite = a[np.isfinite(a)] if np.isfinite(a).any() else np.zeros(1)
    rounding = 1e-7 * np.ptp(finite) + 1e-12 * max(np.abs(finite).max(), 1e-3)
    return np.allclose(a, b, rtol=0, atol=rounding, equal_nan=True)
