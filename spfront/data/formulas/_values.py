"""The values of the parts of a term, the rows in which they have none, and the
operations that need more care than Python gives them.
"""

from collections.abc import Callable, Iterable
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
_TRIAL_ROWS = 500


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
    """A part of a term. ``variables`` are the columns that it depends on."""

    data: Any
    variables: frozenset[str] = frozenset()
    faults: Faults = field(default_factory=dict)

    def with_gaps(self, n_rows: int) -> Any:
        """The data, with NaN wherever a comparison or the like has hidden one."""
        gaps, rows = faulty_rows(self.faults, n_rows), as_rows(self.data, n_rows)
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


def faulty_rows(faults: Faults, n_rows: int, infinite: bool = False) -> Array:
    """A mask of the rows that are missing or, with ``infinite``, of those that are
    infinite.
    """
    rows = np.zeros(n_rows, dtype=bool)
    for fault, mask in faults.items():
        if (fault.cause is Cause.INFINITE) == infinite:
            rows |= mask
    return rows


def infinite_error(faults: Faults, labels: pd.Index) -> InputError:
    fault = next(one for one in faults if one.cause is Cause.INFINITE)
    return infinite_cells(fault.origin, labels[faults[fault]])


def as_rows(data: Any, n_rows: int) -> Rows | None:
    """The data as a Series or DataFrame; ``None`` unless they have an entry for each
    row.
    """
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
    """The rows at these positions, with a missing value where a position is −1."""
    return rows.reindex(positions).reset_index(drop=True)


def are_equal(first: Rows, second: Rows) -> bool:
    """Whether they are equal, apart from the rounding of sums taken in
    another order."""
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


def without_overflow(
    data: Any, operation: Callable[..., Any], parts: list[Value]
) -> Any:
    """Integers overflow silently, so repeat the operation in floats and use that result
    if they did.
    """
    if not _holds_integers(data):
        return data
    floats = [p.data * 1.0 if _holds_integers(p.data) else p.data for p in parts]
    try:
        again = operation(*floats)
    except TypeError:
        return data
    limits = np.iinfo(getattr(data.dtype, "numpy_dtype", data.dtype))
    return again if np.any((again < limits.min) | (again > limits.max)) else data


def as_condition(part: Value) -> Value:
    """A 0/1 column as true and false, for & and |."""
    data = part.data
    is_numeric = isinstance(data, pd.Series) and data.dtype.kind == "f"
    if not (is_numeric and data.dropna().isin([0, 1]).all()):
        return part
    return Value(data == 1, part.variables, part.faults)


def undecided_faults(first: Value, second: Value, decisive: bool) -> Faults:
    """The faults of & or |, except in rows where a test of the same variable settles
    the answer, as in ``x.notna() & (x > 0)``.
    """
    faults = []
    for guard, other in ((first, second), (second, first)):
        is_flag = getattr(guard.data, "dtype", None) == np.dtype(bool)
        if is_flag and not guard.faults and guard.variables & other.variables:
            is_open = np.asarray(guard.data) != decisive
            faults.append({k: mask & is_open for k, mask in other.faults.items()})
        else:
            faults.append(other.faults)
    return merged(faults)


def logged_by(result: Any, parts: list[Value], n_rows: int) -> set[str]:
    """The variables of a function's arguments, if it follows their logs far more
    closely than their levels."""
    parts = [part for part in parts if part.variables]
    every = [as_rows(one, n_rows) for one in (result, *(part.data for part in parts))]
    columns = [v for v in every if isinstance(v, pd.Series) and v.dtype.kind == "f"]
    if not parts or len(columns) < len(every):
        return set()
    values = np.array(columns, dtype=float).T
    values = values[np.isfinite(values).all(axis=1) & (values[:, 1:] > 0).all(axis=1)]
    values = np.unique(values, axis=0)[:: len(values) // _TRIAL_ROWS + 1]
    if len(values) < 2 * len(every):
        return set()
    y, x = values[:, 0] - values[:, 0].mean(), values[:, 1:]
    in_logs, in_levels = (
        np.std(y - z @ np.linalg.lstsq(z, y, rcond=None)[0])
        for z in (one - one.mean(axis=0) for one in (np.log(x), x))
    )
    is_log = in_logs < 0.2 * in_levels and in_levels > 1e-9 * y.std()
    return {name for part in parts for name in part.variables} if is_log else set()


def _holds_integers(data: Any) -> bool:
    return getattr(getattr(data, "dtype", None), "kind", None) in ("i", "u")
