"""Phrases and numbers for messages and reports."""

import math
from collections.abc import Callable, Iterable
from typing import Any, SupportsInt

import numpy as np


def quoted(label: Any) -> str:
    """A label as the user would type it, so that 1 and '1' look different."""
    if isinstance(label, np.generic):
        label = label.item()
    return repr(label) if isinstance(label, str) else str(label)


def listing(
    items: Iterable[Any], most: int = 5, show: Callable[[Any], str] = quoted
) -> str:
    """The first few items, and how many more there are."""
    items = list(items)
    shown = ", ".join(show(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def counted(number: SupportsInt, noun: str) -> str:
    """'1 row' or '2 rows'."""
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


def number(value: float, decimals: int = 5) -> str:
    """Fixed-point as in spreg, unless that would hide the value's digits."""
    if math.isnan(value):
        return ""
    if value == 0:
        return f"{0:.{decimals}f}"
    if abs(value) >= 1e7 or abs(value) < 10.0 ** (1 - decimals):
        return f"{value:.{max(decimals - 2, 2)}e}"
    return f"{value:.{decimals}f}"


def shown_name(name: Any) -> str:
    return "unknown" if name is None else str(name)
