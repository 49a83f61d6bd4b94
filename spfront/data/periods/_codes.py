"""Periods whose labels start again: 99 then 00, 202012 then 202101, Dec then Jan."""

from typing import NamedTuple

import numpy as np

from ..._typing import Array

_FIRST_YEAR, _LAST_YEAR = 1800, 2100
# A gap this many times the usual one looks like a carry in the digits.
_CARRY = 20
_PARTS = {2: "halves", 3: "thirds", 4: "quarters", 12: "months", 52: "weeks"}


class Placement(NamedTuple):
    """Where labels lie in time, and how they were read if that is a guess."""

    times: Array
    guess: str | None = None


def placed_numbers(numbers: Array) -> Placement:
    """The numbers as times, unless their digits encode a year and a part of a year."""
    distinct, rows = np.unique(numbers, return_inverse=True)
    gaps = np.diff(distinct)
    if len(distinct) < 2 or not np.isfinite(distinct).all():
        return Placement(numbers)
    is_even = len(gaps) > 1 and np.allclose(gaps, gaps[0])
    # Evenly spaced numbers are used as they are, unless they are crop years or dates,
    # which give the unit of time.
    readers = (
        [_spans, _days] if is_even else [_short_years, _spans, _days, _parts_of_years]
    )
    for read in readers:
        if found := read(distinct):
            return Placement(found.times[rows], found.guess)
    if is_even or not _seems_to_wrap(distinct):
        return Placement(numbers)
    k = gaps.argmax()
    return Placement(
        numbers,
        f"plain numbers, with a gap of {gaps[k]:.10g} between {distinct[k]:.10g} and "
        f"{distinct[k + 1]:.10g}, though they look like a code that starts again",
    )


def placed_in_cycle(parts: Array, length: int) -> Placement:
    """Parts 1 to ``length`` of a year that is not named, in the order first seen."""
    distinct = np.unique(parts)
    gaps = np.diff([*distinct, distinct[0] + length])
    first = distinct[(gaps.argmax() + 1) % len(gaps)]
    others = np.delete(gaps, gaps.argmax())
    is_run = others.size > 1 and others.max() == 1 < gaps.max()
    if is_run or (others.size > 1 and gaps.max() >= 3 * others.max()):
        # One long stretch of the year has no data, so the periods start after it.
        return Placement(parts + length * (parts < first))
    guess = "parts of one calendar year"
    return Placement(parts, None if (np.diff(parts) >= 0).all() else guess)


def _short_years(numbers: Array) -> Placement | None:
    """Two-digit years across 2000, if that is by far the most regular reading."""
    if (numbers % 1).any() or numbers[0] < 0 or numbers[-1] > 99:
        return None
    gaps, turn = np.diff(numbers), 100 - np.ptp(numbers)
    usual = np.delete(gaps, gaps.argmax()).max(initial=1)
    if gaps.max() <= 3 * max(usual, turn) or turn > 2 * usual:
        return None
    return Placement(numbers + np.where(numbers <= numbers[gaps.argmax()], 2000, 1900))


def _spans(numbers: Array) -> Placement | None:
    """Crop years, such as 199900 and 200001."""
    years, ends = np.divmod(numbers, 100)
    is_span = _are_years(years) and ((years + 1) % 100 == ends).all()
    return Placement(years) if is_span else None


def _days(numbers: Array) -> Placement | None:
    """20201231, in years."""
    years, months, days = numbers // 10000, numbers // 100 % 100, numbers % 100
    is_date = _are_years(years) and _are_parts(months, 12) and _are_parts(days, 31)
    if not is_date or np.ptp(numbers // 100) == 0:
        return None
    starts = (12 * (years - 1970) + months - 1).astype(int).astype("datetime64[M]")
    dates = starts.astype("datetime64[D]") + (days - 1).astype(int)
    if np.ptp(days) == 0 or ((dates + 1).astype("datetime64[M]") > starts).all():
        return Placement(years + months / 12)
    return Placement(1970 + dates.astype(float) / 365.25)


def _parts_of_years(numbers: Array) -> Placement | None:
    """202012, 20204, 2020.4 or 122020, counted in those parts."""
    tenths, hundredths = np.round(numbers * 10, 6), np.round(numbers * 100, 6)
    if not (numbers % 1).any():
        splits = [(*np.divmod(numbers, 100), 53), (*np.divmod(numbers, 10), 9)]
        splits.append((numbers % 10000, numbers // 10000, 12))
    elif not (tenths % 1).any():
        splits = [(*np.divmod(tenths, 10), 4)]
    else:
        splits = [(*np.divmod(hundredths, 100), 12)]
    for years, parts, most in splits:
        if not (_are_years(years) and _are_parts(parts, most)):
            continue
        # Stata's days look like this too, but a year later is 36 such years later.
        is_daily = most == 9 and np.diff(np.unique(years)).max(initial=0) > 10
        if np.ptp(years) == 0 or np.ptp(parts) == 0 or is_daily:
            return None
        length, is_sure = _parts_in_a_year(parts, most)
        guess = f"years and their {_PARTS.get(length, f'{length} parts')}"
        return Placement(length * years + parts, None if is_sure else guess)
    return None


def _parts_in_a_year(parts: Array, most: int) -> tuple[int, bool]:
    last = int(parts.max())
    if most < 12:
        return max(last, 2), last in (2, 4)
    if last > 12:
        return max(last, 52), last == 52
    return (last, False) if last <= 4 else (12, True)


def _seems_to_wrap(numbers: Array) -> bool:
    gaps = np.diff(numbers)
    usual = np.delete(gaps, gaps.argmax())
    if _are_years(numbers):
        # 1912 and 2001 may be December 2019 and January 2020.
        return bool(gaps.max() == 89 and _are_parts(numbers % 100, 12))
    if not usual.size:
        return bool(numbers[0] <= 10 and 90 <= numbers[1] <= 99)
    for parts in (2, 4):
        # 194 and 201 may be the last quarter of 2019 and the first of 2020.
        if set(gaps) == {1, 11 - parts} and _are_parts(numbers % 10, parts):
            return True
    is_run = numbers[0] == 1 and (usual == 1).all() and gaps.max() > 2
    is_cycle = is_run and numbers[-1] in (12, 52, 53)
    return bool(is_cycle or gaps.max() >= _CARRY * np.median(usual))


def _are_years(numbers: Array) -> bool:
    return bool(numbers.min() >= _FIRST_YEAR and numbers.max() <= _LAST_YEAR)


def _are_parts(numbers: Array, most: int) -> bool:
    return bool(numbers.min() >= 1 and numbers.max() <= most and not any(numbers % 1))
