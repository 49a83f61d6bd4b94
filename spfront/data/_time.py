"""Periods: reading them, ordering them and measuring the time between them."""

import re
from typing import Any

import numpy as np
import pandas as pd

from .._exceptions import InputError
from .._text import listing, quoted
from .._typing import Array

_QUARTER = re.compile(
    r"(?i)(?P<y>\d{4})\W*q(?P<q>[1-4])|q(?P<q2>[1-4])\W*(?P<y2>\d{4})"
)
_MONTH = re.compile(
    r"(?i)(?P<y>\d{4})(?:-|/|m)(?P<m>\d\d?)|(?P<m2>\d\d?)/(?P<y2>\d{4})"
)
_NUMERIC_DATE = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d)\b.*")
_YEAR_FIRST = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d\d?(?!\d).*")
_MONTH_NAME = re.compile(
    r"(?i)(?=.*\d{4}).*(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\b.*"
)


def in_time_order(periods: pd.Index) -> pd.Index:
    """Distinct period labels, earliest first: 'wave 9' comes before 'wave 10'."""
    if isinstance(periods, pd.CategoricalIndex):
        plain = periods.categories.dtype
        if periods.ordered:
            return periods.sort_values().astype(plain)
        periods = periods.astype(plain)
    if all(isinstance(label, str) for label in periods):
        calendar = _calendar(list(periods), None, insist=False)
        keys = calendar or [natural_key(label) for label in periods]
        return periods[sorted(range(len(keys)), key=keys.__getitem__)]
    try:
        return periods.sort_values()
    except TypeError:
        raise InputError(
            f"The periods mix types and cannot be put in order: {listing(periods, 8)}. "
            "Give the time column one type, for example with .astype(int)."
        ) from None


def natural_key(label: str) -> list[Any]:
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


def as_periods(cells: pd.Series, dayfirst: bool | None) -> pd.Series:
    """Raw cells as numbers, dates, months or quarters; other labels stay text."""
    labels = list(cells.unique())
    if pd.api.types.infer_dtype(labels) in ("period", "datetime", "date"):
        return (
            pd.Series(pd.Index(list(cells)), cells.index)
            if isinstance(labels[0], pd.Period)
            else pd.to_datetime(cells)
        )
    texts = [str(label) for label in labels]
    numbers = pd.to_numeric(
        pd.Series(texts).str.replace(r",(\d)$", r".\1", regex=True), errors="coerce"
    )
    # Not if 2020.1 and 2020.10 would become one period.
    is_whole = (numbers % 1 == 0).all()
    if is_whole or (numbers.notna().all() and numbers.is_unique):
        values: Any = numbers.astype(np.int64) if is_whole else numbers
    elif calendar := _calendar(texts, dayfirst, insist=True):
        values = pd.Series(calendar)
    else:
        order = in_time_order(pd.Index(texts).unique())
        values = pd.Series(pd.Categorical(texts, order, ordered=True))
    return values.iloc[pd.Index(labels, dtype=object).get_indexer(cells)].set_axis(
        cells.index
    )


def _calendar(
    texts: list[str], dayfirst: bool | None, insist: bool
) -> list[Any] | None:
    """The quarters, months or dates that all the texts name, if they do."""
    try:
        for pattern, part, frequency in ((_QUARTER, "q", "Q"), (_MONTH, "m", "M")):
            if all(matches := [pattern.fullmatch(text) for text in texts]):
                unit = "quarter" if part == "q" else "month"
                fields = [
                    (int(m["y"] or m["y2"]), int(m[part] or m[part + "2"]))
                    for m in matches
                    if m
                ]
                # 2010-11 may be a month, but among 2012-13 it is a crop year.
                is_span = part == "m" and all(
                    (year + 1) % 100 == n for year, n in fields
                )
                if is_span or not all(1 <= n <= 12 for _, n in fields):
                    return None
                return [
                    pd.Period(year=y, freq=frequency, **{unit: n}) for y, n in fields
                ]
        if all(_YEAR_FIRST.fullmatch(t) or _MONTH_NAME.fullmatch(t) for t in texts):
            return [pd.to_datetime(text) for text in texts]
        if all(dates := [_NUMERIC_DATE.fullmatch(text) for text in texts]):
            pairs = np.array([[int(m[1]), int(m[2])] for m in dates if m])
            could_be_month = pairs.max(axis=0) <= 12
            if (
                dayfirst is None
                and could_be_month.all()
                and (pairs[:, 0] != pairs[:, 1]).any()
            ):
                example = texts[int(np.argmax(pairs[:, 0] != pairs[:, 1]))]
                raise InputError(
                    f"The dates are ambiguous: in {quoted(example)} either number "
                    "could be the month. Pass dayfirst=True or dayfirst=False."
                )
            dayfirst = not could_be_month[0] if dayfirst is None else dayfirst
            if not could_be_month[int(dayfirst)]:
                raise InputError(
                    f"Not all of the dates have the {'day' if dayfirst else 'month'} "
                    f"first: {listing(texts)}. Check dayfirst=, or correct them."
                )
            return [pd.to_datetime(text, dayfirst=dayfirst) for text in texts]
    except InputError:
        if insist:
            raise
    except (ValueError, OverflowError):
        pass
    return None
