"""The order of periods."""

import re
from typing import Any

import pandas as pd

from .._exceptions import InputError
from .._text import listing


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
