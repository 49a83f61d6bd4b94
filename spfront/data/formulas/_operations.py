"""What some operations need beyond Python's own meaning."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ._values import Faults, Value, as_rows, merged

_TRIAL_ROWS = 500


def without_overflow(
    data: Any, operation: Callable[..., Any], parts: list[Value]
) -> Any:
    """Integers wrap round in silence, so the work is repeated in floats."""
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
    """Of & or |, less those where a test of the same variable settles the answer, as in
    ``x.notna() & (x > 0)``."""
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
