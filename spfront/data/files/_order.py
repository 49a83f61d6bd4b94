"""The order in which a file lists its units, which the sorted panel no longer shows.

Weights without ids need it. It is stored in the frame's ``attrs``, and so in those of
each column, as text, which pandas copies at no cost and Parquet can store.
"""

import json
from collections import deque
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

UNIT_ORDER = "spfront_unit_order"
# A list of ids has no attrs. These decide only whether it gets a warning, never a W.
_RECENT: deque[str] = deque(maxlen=8)


class Order(NamedTuple):
    """One column's ids as text, in the order of the table and of any shapes."""

    table: list[str]
    # False if the periods disagree, or none of them has every unit.
    is_clear: bool
    shapes: list[str] | None = None


def order_in(frame: pd.DataFrame, name: Any, within: list[Any]) -> Order:
    """``within`` are the columns, such as the period, across which the units repeat."""
    codes, units = pd.factorize(frame[name])
    is_clear = not within or bool((np.diff(codes) >= 0).all())
    if not is_clear:
        groups = frame.groupby(within, sort=False, observed=True).ngroup().to_numpy()
        # A unit that the first period lacks is not the last unit.
        fullest = pd.unique(codes[groups == np.bincount(groups).argmax()])
        if len(fullest) == len(units):
            rows = np.argsort(groups, kind="stable")
            ranks = np.argsort(fullest)[codes[rows]]
            is_clear = bool(((np.diff(ranks) >= 0) | (np.diff(groups[rows]) > 0)).all())
            units = units[fullest]
    return Order([str(unit) for unit in units.tolist()], is_clear)


def keep_orders(frame: pd.DataFrame, orders: Mapping[Any, Order]) -> pd.DataFrame:
    text = json.dumps({str(name): order for name, order in orders.items()})
    frame.attrs[UNIT_ORDER] = text
    _RECENT.append(text)
    return frame


def kept_orders(attrs: Mapping[Any, Any]) -> dict[str, Order]:
    """The stored orders, by the name of the column."""
    stored = json.loads(attrs.get(UNIT_ORDER, "{}"))
    return {name: Order(*order) for name, order in stored.items()}


def recent_orders() -> list[Order]:
    """The orders of the last few tables that were read."""
    return [
        k for text in list(_RECENT) for k in kept_orders({UNIT_ORDER: text}).values()
    ]
