"""Periods: typing them, ordering them and measuring the time between them."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ..._exceptions import DataWarning, InputError, warn
from ..._text import listing
from ..._typing import Array
from ._calendar import calendar_periods, full_years, other_calendar_years

_NUMBERS = ("integer", "floating", "mixed-integer-float")
_NUMBERED = re.compile(r"(?P<before>\D*)(?P<n>\d+)(?:[-/–](?P<end>\d+))?(?P<after>\D*)")


def in_time_order(periods: pd.Index) -> pd.Index:
    """Distinct period labels, earliest first: 'wave 9' comes before 'wave 10'."""
    if isinstance(periods, pd.CategoricalIndex):
        plain = periods.categories.dtype
        if periods.ordered:
            return periods.sort_values().astype(plain)
        periods = periods.astype(plain)
    if all(isinstance(label, str) for label in periods):
        moments = _moments(periods) if len(periods) else None
        keys = [*map(natural_key, periods)] if moments is None else list(moments)
        return periods[sorted(range(len(keys)), key=keys.__getitem__)]
    try:
        return periods.sort_values()
    except TypeError:
        raise InputError(
            f"The periods mix types and cannot be put in order: {listing(periods, 8)}. "
            "Give the time column one type, for example with .astype(int)."
        ) from None


def order_doubt(periods: pd.Index) -> DataWarning | None:
    """A warning if ``in_time_order`` can only sort these labels as text."""
    if isinstance(periods, pd.CategoricalIndex):
        if periods.ordered:
            return None
        periods = periods.astype(periods.categories.dtype)
    is_text = all(isinstance(label, str) for label in periods)
    if len(periods) < 2 or not is_text or _moments(periods) is not None:
        return None
    return DataWarning(
        "The periods are not numbers or dates that spfront can read, so they were "
        f"sorted as text: {listing(in_time_order(periods), 8)}. If that is not their "
        "order in time, use numbers, dates or an ordered pandas Categorical."
    )


def time_values(periods: pd.Index) -> Array:
    """Where these ordered periods lie in time, so that trends respect gaps."""
    moments = _increasing_moments(periods)
    return np.arange(len(periods), dtype=float) if moments is None else moments


def time_until(periods: pd.Index, fitted: pd.Index) -> Array:
    """How long before the last of the ``fitted`` periods each of these lies."""
    if (positions := fitted.get_indexer(periods)).min() >= 0:
        times = time_values(fitted)
        return times[-1] - times[positions]
    both = _moments(fitted.append(periods))
    if both is None or _increasing_moments(fitted) is None:
        raise InputError(
            f"The periods {listing(periods[positions < 0])} cannot be placed in time "
            f"beside those of the fit, {listing(fitted)}. Use numbers or dates in both."
        )
    return both[len(fitted) - 1] - both[len(fitted) :]


def as_periods(cells: pd.Series, dayfirst: bool | None) -> pd.Series:
    """Raw cells as numbers, dates, months or quarters; other labels stay text."""
    labels = list(cells.unique())
    if pd.api.types.infer_dtype(labels) in ("period", "datetime", "date"):
        if isinstance(labels[0], pd.Period):
            return pd.Series(pd.Index(list(cells)), cells.index)
        return pd.to_datetime(cells)
    texts = [str(label) for label in labels]
    numbers = pd.to_numeric(
        pd.Series(texts).str.replace(r",(\d)$", r".\1", regex=True), errors="coerce"
    )
    # Not if 2020.1 and 2020.10 would become one period.
    is_whole = (numbers % 1 == 0).all()
    if is_whole or (numbers.notna().all() and numbers.is_unique):
        values: Any = numbers.astype(np.int64) if is_whole else numbers
    elif calendar := calendar_periods(texts, dayfirst, insist=True):
        values = pd.Series(calendar)
    else:
        order = in_time_order(pd.Index(texts).unique())
        if doubt := order_doubt(order):
            warn(doubt)
        values = pd.Series(pd.Categorical(texts, order, ordered=True))
    return values.iloc[pd.Index(labels, dtype=object).get_indexer(cells)].set_axis(
        cells.index
    )


def _moments(periods: pd.Index) -> Array | None:
    """Where the labels themselves say that they lie; calendar time is in years."""
    if pd.api.types.infer_dtype(periods) in ("date", "datetime"):
        periods = pd.DatetimeIndex(periods)
    if isinstance(periods, pd.PeriodIndex):
        periods = periods.to_timestamp()
    if isinstance(periods, pd.DatetimeIndex):
        is_monthly = periods.is_month_start.all() or periods.is_month_end.all()
        if is_monthly and (periods == periods.normalize()).all():
            return np.asarray(periods.year + periods.month / 12)
        return np.asarray((periods - periods[0]) / pd.Timedelta(days=365.25))
    if pd.api.types.infer_dtype(periods) in _NUMBERS:
        return periods.to_numpy(dtype=float)
    if not all(isinstance(label, str) for label in periods):
        return None
    texts = list(periods)
    if calendar := calendar_periods(texts):
        return _moments(pd.Index(calendar))
    numbers = other_calendar_years(texts) or _numbering(texts)
    return None if numbers is None else np.array(numbers, dtype=float)


def _numbering(texts: list[str]) -> list[int] | None:
    """The number in labels that are alike but for it: 'wave 9', 'FY99' or '2009-10'."""
    found = [_NUMBERED.fullmatch(text) for text in texts]
    matches = [match for match in found if match]
    if not all(found) or len({(m["before"], m["after"]) for m in matches}) > 1:
        return None
    if any(m["end"] and (int(m["end"]) - int(m["n"])) % 100 != 1 for m in matches):
        return None
    return full_years([match["n"] for match in matches])


def natural_key(label: str) -> list[Any]:
    parts = re.split(r"(\d+)", label)
    return [int(part) if position % 2 else part for position, part in enumerate(parts)]


def _increasing_moments(periods: pd.Index) -> Array | None:
    """``None`` too if the user's own order of the periods says otherwise."""
    moments = _moments(periods)
    return moments if moments is not None and (np.diff(moments) > 0).all() else None
