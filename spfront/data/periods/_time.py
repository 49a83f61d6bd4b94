"""Periods: their type, their order and the time between them."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ..._exceptions import DataWarning, InputError, warn
from ..._text import listing
from ..._typing import Array
from ._calendar import calendar_periods, full_years, other_calendar_times
from ._codes import Placement, placed_numbers

_NUMBERS = ("integer", "floating", "mixed-integer-float")
_DATES = ("date", "datetime", "datetime64", "period")
_YEAR = pd.Timedelta(days=365.25)
_NUMBERED = re.compile(r"(?P<before>\D*)(?P<n>\d+)(?:[-/–](?P<end>\d+))?(?P<after>\D*)")

_DIGITS = re.compile(r"(\d+)")
_DOTTED_MONTH = re.compile(r"(0?[1-9]|1[0-2])\.(19|20)\d\d")
_SIGNED = re.compile(r"(?P<t>[tT] ?)?(?P<n>[-+]? ?\d+)?")
_OF_YEARS = re.compile(r"(?i)\W*([acf]?y|yr|year|年)?[\W_]*")


def in_time_order(periods: pd.Index) -> pd.Index:
    """Distinct period labels, earliest first: 'wave 9' comes before 'wave 10'."""
    if isinstance(periods, pd.CategoricalIndex) and periods.ordered:
        return plain_labels(periods.sort_values())
    periods = plain_labels(periods)
    is_text = all(isinstance(label, str) for label in periods)
    if is_text or pd.api.types.infer_dtype(periods) in _NUMBERS:
        times = _times(periods)
        keys = [*map(natural_key, periods)] if times is None else list(times)
        return periods[sorted(range(len(keys)), key=keys.__getitem__)]
    try:
        return periods.sort_values()
    except TypeError:
        raise InputError(
            f"The periods mix types and cannot be put in order: {listing(periods, 8)}. "
            "Give the time column one type, for example with .astype(int)."
        ) from None


def order_warning(periods: pd.Index) -> DataWarning | None:
    """A warning if the order or the spacing of these labels is a guess."""
    is_ordered = isinstance(periods, pd.CategoricalIndex) and periods.ordered
    plain = plain_labels(periods)
    found = _placement(plain) if len(periods) > 1 else Placement(np.zeros(1))
    is_text = all(isinstance(label, str) for label in plain)
    if (found and not found.guess) or (is_text and is_ordered):
        return None
    ordered = listing(in_time_order(periods), 8)
    if found:
        return DataWarning(
            f"The periods {ordered} were read, in that order, as {found.guess}. If "
            "that is not their order and spacing in time, use dates, or number them "
            "1, 2, 3, ...",
            code="guessed_period_order",
        )
    if not is_text:
        return None
    return DataWarning(
        "The periods are not numbers or dates that spfront can read, so they were "
        f"sorted as text: {ordered}. If that is not their order in time, use numbers, "
        "dates or an ordered pandas Categorical.",
        code="periods_sorted_as_text",
    )


def plain_labels(periods: pd.Index) -> pd.Index:
    is_categorical = isinstance(periods, pd.CategoricalIndex)
    return periods.astype(periods.categories.dtype) if is_categorical else periods


def in_years(values: pd.Series) -> pd.Series:
    """Dates and durations as years; anything else as it is."""
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.to_timestamp()
    if values.dtype.kind == "M":
        start = pd.Timestamp(1970, 1, 1, tz=values.dt.tz)
        return 1970 + in_years(values - start)
    return values / _YEAR if values.dtype.kind == "m" else values


def counts_evenly(periods: pd.Index) -> bool:
    """Whether these distinct labels are numbers that measure time as they stand."""
    if pd.api.types.infer_dtype(periods) not in _NUMBERS:
        return False
    numbers = periods.to_numpy(dtype=float)
    return np.array_equal(placed_numbers(numbers).times, numbers)


def steps_between(times: Array) -> Array:
    """These increasing times, counted in the shortest interval between them."""
    gaps = np.diff(times)
    if not gaps.size:
        return np.zeros(len(times))
    # Months, and the dates of a yearly survey, are not quite evenly spaced.
    steps = gaps / np.median(gaps[gaps < 1.25 * gaps.min()])
    is_whole = np.abs(steps - np.round(steps)) < 0.15
    return np.r_[0, np.cumsum(np.where(is_whole, np.round(steps), steps))]


def time_values(periods: pd.Index) -> Array:
    """Where these ordered periods lie in time, so that trends respect gaps."""
    times = _increasing_times(periods)
    return np.arange(len(periods), dtype=float) if times is None else times


def time_until(periods: pd.Index, fitted: pd.Index) -> Array:
    """How long before the last of the ``fitted`` periods each of these lies."""
    if (positions := fitted.get_indexer(periods)).min() >= 0:
        times = time_values(fitted)
        return times[-1] - times[positions]
    both, known = _times(fitted.append(periods)), _increasing_times(fitted)
    if both is None or known is None or not _agree(both[: len(fitted)], known):
        raise InputError(
            f"The periods {listing(periods[positions < 0])} cannot be placed in time "
            f"beside those of the fit, {listing(fitted)}. Use numbers or dates in both."
        )
    return both[len(fitted) - 1] - both[len(fitted) :]


def _agree(times: Array, others: Array) -> bool:
    """Whether two readings are in one unit; months and days differ a little."""
    return np.allclose(times - times[-1], others - others[-1], rtol=0, atol=0.02)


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
    are_months = all(_DOTTED_MONTH.fullmatch(text) for text in texts)
    if not are_months and (is_whole or (numbers.notna().all() and numbers.is_unique)):
        values: Any = numbers.astype(np.int64) if is_whole else numbers
    elif calendar := calendar_periods(texts, dayfirst, insist=True):
        values = pd.Series(calendar)
    else:
        order = in_time_order(pd.Index(texts).unique())
        if warning := order_warning(pd.Index(texts).unique()):
            warn(warning)
        values = pd.Series(pd.Categorical(texts, order, ordered=True))
    return values.iloc[pd.Index(labels, dtype=object).get_indexer(cells)].set_axis(
        cells.index
    )


def _times(periods: pd.Index) -> Array | None:
    found = _placement(periods)
    return None if found is None else found.times


def _placement(periods: pd.Index) -> Placement | None:
    """The times that the labels themselves state; calendar time is in years."""
    if holds_dates(periods):
        return Placement(_dates_in_years(periods))
    if periods.dtype.kind == "m":
        return Placement(np.asarray(periods / _YEAR))
    if pd.api.types.infer_dtype(periods) in _NUMBERS:
        return placed_numbers(periods.to_numpy(dtype=float))
    if not len(periods) or not all(isinstance(label, str) for label in periods):
        return None
    texts = list(periods)
    if calendar := calendar_periods(texts):
        return _placement(pd.Index(calendar))
    if found := other_calendar_times(texts):
        return found
    if found := _signed(texts):
        return found
    numbers = _numbering(texts)
    return None if numbers is None else placed_numbers(np.array(numbers, dtype=float))


def holds_dates(labels: Any) -> bool:
    return pd.api.types.infer_dtype(labels) in _DATES


def _dates_in_years(dates: pd.Index) -> Array:
    if pd.api.types.infer_dtype(dates) == "period":
        dates = pd.PeriodIndex(dates).to_timestamp()
    dates = pd.DatetimeIndex(dates)
    is_monthly = dates.is_month_start.all() or dates.is_month_end.all()
    if is_monthly and (dates == dates.normalize()).all():
        return np.asarray(dates.year + dates.month / 12)
    return np.asarray((dates - dates[0]) / _YEAR)


def _signed(texts: list[str]) -> Placement | None:
    """Periods before and after an event: '-2', '0', '+1', or 't-2', 't', 't+1'."""
    found = [_SIGNED.fullmatch(text.replace("−", "-")) for text in texts]
    steps = [int((m["n"] or "0").replace(" ", "")) for m in found if m]
    if len(steps) < len(texts) or min(steps) >= 0:
        return None
    is_sure = max(steps) >= 0 or not any(m["t"] for m in found if m)
    return Placement(np.array(steps, float), None if is_sure else "periods before t")


def _numbering(texts: list[str]) -> list[int] | None:
    """The number in labels that are alike but for it: 'wave 9', 'FY99' or '2009-10'."""
    found = [_NUMBERED.fullmatch(text) for text in texts]
    matches = [match for match in found if match]
    if not all(found) or len({(m["before"], m["after"]) for m in matches}) > 1:
        return None
    if any(m["end"] and (int(m["end"]) - int(m["n"])) % 100 != 1 for m in matches):
        return None
    digits, first = [match["n"] for match in matches], matches[0]
    if first["end"] or _OF_YEARS.fullmatch(first["before"] + first["after"]):
        return full_years(digits)
    return [int(one) for one in digits]


def natural_key(label: str) -> tuple[Any, ...]:
    parts = _DIGITS.split(label)
    parts[1::2] = map(int, parts[1::2])
    return tuple(parts)


def _increasing_times(periods: pd.Index) -> Array | None:
    """The periods' times; ``None`` if they have none, or if the user's order of the
    periods contradicts them.
    """
    times = _times(periods)
    return times if times is not None and (np.diff(times) > 0).all() else None
