"""Which unit each row belongs to, where the file has no ids but only positions."""

import unicodedata
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ..._exceptions import InputError, WeightsWarning, warn
from ..._text import counted, listing, quoted
from ..._typing import Array
from ...data._frames import as_pandas
from ...data.files._ids import id_key
from ...data.files._order import Order, kept_orders, recent_orders
from ...data.periods._time import natural_key

_SHOWN_UNITS = 3


class GivenIds(NamedTuple):
    """``distinct`` are in order of first appearance."""

    distinct: pd.Index
    # The order in the file that this column was read from.
    order: Order | None
    # A list with each id once states an order; a column only happens to have one.
    is_listed: bool

    @classmethod
    def of(cls, ids: Any) -> "GivenIds":
        ids = as_pandas(ids)
        is_list = pd.api.types.is_list_like(ids) and not isinstance(
            ids, set | frozenset
        )
        if not is_list or np.ndim(ids) > 1:
            raise InputError(
                "ids must be the ids themselves, in order, such as data['region'], not "
                f"{ids!r:.40}."
            )
        distinct = pd.Index(list(pd.Index(ids).unique()), tupleize_cols=False)
        if distinct.hasnans:
            raise InputError(
                "Some ids are missing. Fill them in, or remove those rows."
            )
        is_column = isinstance(ids, pd.Series)
        return cls(
            distinct,
            kept_orders(ids.attrs).get(str(ids.name)) if is_column else None,
            isinstance(ids, list | tuple | range) and len(ids) == len(distinct),
        )


def by_position(
    ids: GivenIds, matrix: sparse.coo_array, numbered: Array | None = None
) -> Array:
    """Each id's row. ``numbered`` are the rows that the file calls 1, 2, 3, ..."""
    n_rows, kept = matrix.shape[0], ids.order
    orders = {}
    if kept is not None:
        orders["the table's file"] = _ranks(ids.distinct, kept.table, n_rows)
        orders["the shapes"] = _ranks(ids.distinct, kept.shapes or [], n_rows)
        if numbered is not None:
            # GeoDa and ArcGIS number the rows of a map.
            orders = dict(reversed(orders.items()))
    known = {source: ranks for source, ranks in orders.items() if ranks is not None}
    if not known and len(ids.distinct) != n_rows:
        raise InputError(
            f"The file has no ids, so its {n_rows:,} rows are matched to ids by "
            f"position, but ids has {counted(len(ids.distinct), 'unit')}. Give one for "
            "each row, in order."
        )
    source, ranks = next(iter(known.items()), ("ids", np.arange(n_rows)))
    places = ranks if numbered is None else numbered[ranks]
    reason = _why_order_is_uncertain(ids, ranks, known)
    if reason or numbered is not None:
        has = "has no ids" if numbered is None else "has row numbers for ids"
        warn(
            WeightsWarning(
                f"The file of weights {has}, so its rows were matched to the units by "
                f"position, in the order of {source}. {reason}Check these neighbours: "
                f"{_some_neighbours(matrix, places, ids.distinct)}. To be sure, write "
                "the ids into the file, or pass ids= as a list in its rows' order.",
                code="matched_by_position",
            )
        )
    if len(places) < n_rows:
        warn(
            WeightsWarning(
                f"Left out {counted(n_rows - len(places), 'row')} of the file, with "
                f"their links, for the units of {source} that ids does not have.",
                code="dropped_units",
            )
        )
    return places


def _ranks(ids: Iterable[Any], order: list[str], n_rows: int) -> Array | None:
    """Each id's row, if ``order`` has them all. It may have the matrix's other units
    too, or else units that the matrix lacks."""
    for key in (str, id_key):
        known = pd.Index([key(label) for label in order], dtype=object)
        if not known.is_unique:
            continue
        ranks = known.get_indexer([key(label) for label in ids])
        if (ranks < 0).any() or len(set(ranks)) < len(ranks):
            continue
        if len(order) == n_rows:
            return ranks
        if len(ranks) == n_rows:
            return np.argsort(np.argsort(ranks))
    return None


def _why_order_is_uncertain(
    ids: GivenIds, ranks: Array, known: dict[str, Array]
) -> str:
    """Why the rows might be in another order; empty if nothing suggests one."""
    names = [str(label) for label in ids.distinct]
    is_sorted = names == sorted(names, key=natural_key)
    if not known or ids.order is None:
        if not ids.is_listed:
            return "Sorting or merging the data may have changed that order. "
        if is_sorted and any(_was_sorted(names, k.table) for k in recent_orders()):
            return (
                "They are sorted, but a table that was read lists them in another "
                "order; its column of units, as ids=, would give that one. "
            )
        return ""
    if not ids.order.is_clear:
        return "The table does not show one order of all its units. "
    if any((other != ranks).any() for other in known.values()):
        return "The table and the shapes are in different orders. "
    # A matrix is unlikely to be sorted by the code points of Chinese characters.
    is_arbitrary = is_sorted and all(
        unicodedata.east_asian_width(name[0]) == "W" for name in names
    )
    if (np.diff(ranks) < 0).any() and not is_arbitrary:
        return f"The data's rows are in another order: {listing(ids.distinct, 3)}. "
    return ""


def _was_sorted(names: list[str], order: list[str]) -> bool:
    """Whether these are most of a table's units, and no longer in its order."""
    ranks = _ranks(names, order, len(names)) if 2 * len(names) > len(order) else None
    return ranks is not None and bool((np.diff(ranks) < 0).any())


def _some_neighbours(matrix: sparse.coo_array, places: Array, ids: pd.Index) -> str:
    """The neighbours of the first, a middle and the last row, largest weight first."""
    units, shown = pd.Series(ids, places), []
    picks = np.unique(np.linspace(0, len(places) - 1, _SHOWN_UNITS).astype(int))
    for row in np.sort(places)[picks]:
        is_link = (matrix.row == row) & (matrix.col != row) & (matrix.data != 0)
        others = matrix.col[is_link][np.argsort(-matrix.data[is_link], kind="stable")]
        neighbours = listing(units.loc[others[np.isin(others, places)]], 4)
        shown.append(f"{quoted(units.loc[row])} has {neighbours or 'none'}")
    return "; ".join(shown)
