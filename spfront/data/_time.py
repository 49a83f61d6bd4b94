"""The order of periods."""

import re
from typing import Any

import numpy as np
import pandas as pd

from .._exceptions import InputError
from .._text import listing
from .._typing import Array


def in_time_order(periods: pd.Index) -> pd.Index:
    """Distinct period labels, earliest first: 'wave 9' comes before 'wave 10'."""
    if isinstance(periods, pd.CategoricalIndex):
        plain = periods.categories.dtype
        if periods.ordered:
            return periods.sort_values().astype(plain)
        periods = periods.astype(plain)
    if all(isinstance(label, str) for label in periods):
        keys = [_natural_key(label) for label in periods]
        return periods[sorted(range(len(keys)), key=keys.__getitem__)]
    try:
        return periods.sort_values()
    except TypeError:
        raise InputError(
            f"The periods mix types and cannot be put in order: {listing(periods, 8)}. "
            "Give the time column one type, for example with .astype(int)."
        ) from None


def _natural_key(label: str) -> list[Any]:
    parts = re.split(r"(\d+)", label)
    return [int(part) if position % 2 else part for position, part in enumerate(parts)]


def time_values(periods: pd.Index) -> Array:
    """Where each period lies in time, so that trends respect gaps between them."""
    if isinstance(periods, pd.PeriodIndex):
        return periods.asi8.astype(float)
    if isinstance(periods, pd.DatetimeIndex):
        months = np.asarray(12 * periods.year + periods.month, dtype=float)
        is_monthly = periods.is_month_start.all() or periods.is_month_end.all()
        if is_monthly and len(set(months)) == len(months):
            return months
        return np.asarray((periods - periods[0]) / pd.Timedelta(days=1))
    if pd.api.types.is_numeric_dtype(periods):
        return periods.to_numpy(dtype=float)
    return np.arange(len(periods), dtype=float)


def time_until(periods: pd.Index, fitted: pd.Index) -> Array:
    """How long before the last of the ``fitted`` periods each of these lies."""
    both = in_time_order(fitted.append(periods).unique())
    values = pd.Series(time_values(both), index=both)
    return np.asarray(values.loc[fitted[-1]] - values.loc[periods])
