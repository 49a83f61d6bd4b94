"""Variables that stand for time, and so are no inputs even in logs."""

import numpy as np
import pandas as pd

from ..._typing import Array
from .._columns import holds_numbers
from ..periods._time import in_time_order, time_values
from ._variables import Variables


def is_straight(values: Array, *scales: Array) -> bool:
    """Whether the values are linear in one of these measures of time."""
    return np.ptp(values) > 0 and any(
        abs(np.corrcoef(values, scale)[0, 1]) > 1 - 1e-9 for scale in scales
    )


def is_trend(variables: Variables, name: str) -> bool:
    """Whether it is the time, or a straight trend in levels or in logs."""
    if name == variables.source.time:
        return True
    rows = _by_unit_and_period(variables, name)
    if rows is None or not _is_common(rows):
        return False
    firsts = rows.drop_duplicates("period")
    values, *scales = firsts[["value", "time", "period"]].to_numpy().T
    forms = [values, np.exp(values - values.max())]
    forms += [np.log(values)] if (values > 0).all() else []
    return any(is_straight(form, *scales) for form in forms)


def follows_time(variables: Variables, name: str) -> bool:
    """Whether it is a trend, is the same for all units in each period, or rises in all
    by the same steps, as an age does."""
    if is_trend(variables, name):
        return True
    rows = _by_unit_and_period(variables, name)
    if rows is None:
        return False
    if len(rows) >= 2 * rows["period"].nunique() and _is_common(rows):
        return True
    steps = rows.groupby("unit")[["value", "time"]].diff().dropna()
    rates = steps["value"], steps["value"] / steps["time"]
    return len(steps) > 2 and any(np.ptp(rate) < 1e-6 * rate.min() for rate in rates)


def _by_unit_and_period(variables: Variables, name: str) -> pd.DataFrame | None:
    """In time order; ``None`` for a cross-section, or a variable with levels."""
    labels = variables.source.table.labels[variables.rows]
    if labels.nlevels < 2 or not holds_numbers(variables.observed(name)):
        return None
    periods = in_time_order(labels.get_level_values(1).unique())
    codes = periods.get_indexer(labels.get_level_values(1))
    rows = pd.DataFrame(
        {
            "unit": pd.factorize(labels.get_level_values(0))[0],
            "period": codes,
            "time": time_values(periods)[codes],
            "value": variables.observed(name).to_numpy(dtype=float, na_value=np.nan),
        }
    )
    return rows.dropna().sort_values("period")


def _is_common(rows: pd.DataFrame) -> bool:
    gaps = rows["value"] - rows.groupby("period")["value"].transform("first")
    return bool(gaps.abs().max() < 1e-9 * np.ptp(rows["value"]))
