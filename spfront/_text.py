"""Phrases for messages."""

from collections.abc import Callable, Iterable
from typing import Any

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


def counted(number: int, noun: str) -> str:
    """'1 row' or '2 rows'."""
    return f"{number:,} {noun}" + ("" if number == 1 else "s")
