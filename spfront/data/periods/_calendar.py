"""Read period labels as quarters, months or dates."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ..._exceptions import InputError
from ..._text import listing, quoted
from ._codes import Placement, placed_in_cycle

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun"]
_MONTHS += ["jul", "aug", "sep", "oct", "nov", "dec"]
_QUARTERS = list("一二三四")
_NAME = rf"(?P<n>{'|'.join(_MONTHS)})[a-z]*\.?"
_YEAR, _ANY_YEAR = r"(?P<y>\d{4})", r"(?P<y>\d{4}|\d\d)"
# For each frequency, the ways to write the year y and the number n within it.
_PARTS_OF_YEARS = {
    "Q": [
        rf"{_ANY_YEAR}\W*q(?P<n>[1-4])",
        rf"q(?P<n>[1-4])\W*{_ANY_YEAR}",
        rf"(?P<n>[1-4])q\W*{_ANY_YEAR}",
        rf"{_YEAR}年第?(?P<n>[1-4一二三四])季度",
    ],
    "M": [
        rf"{_YEAR}[-/m](?P<n>\d\d?)",
        rf"(?P<n>\d\d?)[-/.]{_YEAR}",
        rf"{_NAME}\W*{_ANY_YEAR}",
        rf"{_YEAR}\W*{_NAME}",
        rf"{_YEAR}年(?P<n>\d\d?)月",
    ],
}
_HALVES = [rf"{_YEAR}\W*[hs](?P<n>[12])", rf"[hs](?P<n>[12])\W*{_ANY_YEAR}"]
_NUMERIC_DATE = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d)\b.*")
_PLAIN_DATE = re.compile(
    r"(?i)\d{4}[-/.]\d\d?[-/.]\d\d?(?!\d).*"
    rf"|(?=.*\d{{4}}|\d\d?\W[a-z]+\W\d\d$).*(?<![a-z]){_NAME}(?![a-z]).*"
)


def calendar_periods(
    texts: list[str], dayfirst: bool | None = None, insist: bool = False
) -> list[Any] | None:
    """The quarters, months or dates that all the texts name, if they do.

    With ``insist``, dates that could be read two ways are an error.
    """
    try:
        for frequency, patterns in _PARTS_OF_YEARS.items():
            if fields := _years_and_parts(texts, patterns):
                return _as_periods(fields, frequency, is_numeric=texts[0][0].isdigit())
        if all(_PLAIN_DATE.fullmatch(text) for text in texts):
            return [pd.to_datetime(text) for text in texts]
        if all(dates := [_NUMERIC_DATE.fullmatch(text) for text in texts]):
            pairs = np.array([[int(m[1]), int(m[2])] for m in dates if m])
            dayfirst = _is_day_first(texts, pairs, dayfirst)
            return [pd.to_datetime(text, dayfirst=dayfirst) for text in texts]
    except InputError:
        if insist:
            raise
    except (ValueError, OverflowError):
        pass
    return None


def other_calendar_times(texts: list[str]) -> Placement | None:
    """The labels that pandas has no type for: half-years, bare months and quarters."""
    if fields := _years_and_parts(texts, _HALVES):
        return Placement(np.array([year + (half - 1) / 2 for year, half in fields]))
    for pattern, length, unit in ((_NAME, 12, 12), (r"q(?P<n>[1-4])", 4, 1)):
        if all(found := [re.fullmatch(pattern, t, re.IGNORECASE) for t in texts]):
            parts = np.array([_part(match["n"]) for match in found if match])
            times, guess = placed_in_cycle(parts, length)
            return Placement(times / unit, guess)
    return None


def full_years(digits: list[str]) -> list[int]:
    """The numbers, with two-digit years that straddle 2000 written in full."""
    numbers = [int(one) for one in digits]
    ordered = np.sort(numbers)
    gaps = np.diff(ordered)
    # The century turns in the longest stretch without data, if not between 99 and 00.
    is_short = all(len(one) == 2 for one in digits)
    if is_short and gaps.size and gaps.max() > 100 - np.ptp(ordered):
        last = ordered[gaps.argmax()]
        return [number + (2000 if number <= last else 1900) for number in numbers]
    return numbers


def _years_and_parts(
    texts: list[str], patterns: list[str]
) -> list[tuple[int, int]] | None:
    matches = []
    for text in texts:
        found = (re.fullmatch(pattern, text, re.IGNORECASE) for pattern in patterns)
        if (match := next(filter(None, found), None)) is None:
            return None
        matches.append(match)
    years = full_years([match["y"] for match in matches])
    # As in spreadsheets, a series that ends in 30 to 99 is of the last century.
    century = 0 if max(years) > 99 else 1900 if min(years) >= 30 else 2000
    return [(y + century, _part(m["n"])) for y, m in zip(years, matches, strict=True)]


def _part(text: str) -> int:
    if text in _QUARTERS:
        return 1 + _QUARTERS.index(text)
    return int(text) if text.isdigit() else 1 + _MONTHS.index(text.lower())


def _as_periods(
    fields: list[tuple[int, int]], frequency: str, is_numeric: bool
) -> list[pd.Period] | None:
    if frequency == "Q":
        return [pd.Period(year=y, quarter=n, freq="Q") for y, n in fields]
    # 2010-11 may be a month, but among 2012-13 it is a crop year.
    is_span = is_numeric and all((year + 1) % 100 == n for year, n in fields)
    if is_span or not all(1 <= n <= 12 for _, n in fields):
        return None
    return [pd.Period(year=y, month=n, freq="M") for y, n in fields]


def _is_day_first(texts: list[str], pairs: Any, dayfirst: bool | None) -> bool:
    could_be_month, differs = pairs.max(axis=0) <= 12, pairs[:, 0] != pairs[:, 1]
    if dayfirst is None and could_be_month.all() and differs.any():
        raise InputError(
            f"The dates are ambiguous: in {quoted(texts[int(np.argmax(differs))])} "
            "either number could be the month. Pass dayfirst=True or dayfirst=False."
        )
    dayfirst = not could_be_month[0] if dayfirst is None else dayfirst
    if not could_be_month[int(dayfirst)]:
        raise InputError(
            f"Not all of the dates have the {'day' if dayfirst else 'month'} "
            f"first: {listing(texts)}. Check dayfirst=, or correct them."
        )
    return dayfirst
