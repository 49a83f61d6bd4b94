"""The links in a file, and the units that they belong to."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ..._exceptions import InputError, WeightsWarning, warn
from ..._text import counted, listing, quoted
from ..._typing import Array
from ...data.files._cells import is_blank
from ...data.files._ids import match_ids, nearest
from ...data.files._units import Labels, one_spelling
from ._positions import GivenIds, by_position


class Links(NamedTuple):
    """``matrix`` keeps its stored zeros, which may be distances.

    ``labels`` are ``None`` for a bare matrix. A list of pairs ``omits_islands``, though
    its header may give the number of units as ``size``.
    """

    matrix: sparse.coo_array
    labels: list[Any] | None = None
    omits_islands: bool = False
    size: int | None = None
    # Whether the format or a column's name says that the numbers may be distances.
    suggests_distances: bool = False
    # A matrix's further columns of ids, such as names beside codes.
    other_labels: Sequence[list[Any]] = ()

    @classmethod
    def of_pairs(
        cls, focal: Any, neighbours: Any, values: Array, labels: list[Any] | None = None
    ) -> "Links":
        ends = pd.Series([*(labels or ()), *focal, *neighbours], dtype=object)
        codes, distinct = pd.factorize(ends, use_na_sentinel=False)
        if any(map(is_blank, distinct)):
            raise InputError("An id is missing in the list of links. Fill it in.")
        # Stata and spreadsheets may hold one column as 7 and the other as 7.0.
        units = Labels(list(distinct), codes).mapped(_plain)
        if labels is not None and len(units.distinct) != len(labels):
            raise InputError(
                "The file's units are repeated, or their neighbours are not among "
                f"them: {listing(units.distinct[len(set(labels)) :] or labels)}. "
                "Export it again."
            )
        size, (rows, columns) = (
            len(units.distinct),
            np.split(units.codes[len(labels or ()) :], 2),
        )
        pairs = pd.DataFrame(
            {"row": rows, "column": columns, "value": values}
        ).drop_duplicates()
        if (is_twice := pairs.duplicated(["row", "column"])).any():
            one, other = (
                quoted(units.distinct[pairs[k][is_twice].iloc[0]])
                for k in ("row", "column")
            )
            raise InputError(
                f"The link from {one} to {other} has several weights. Keep one row for "
                "each pair; for weights by period, read each period's rows."
            )
        entries = pairs["value"].to_numpy(float), (pairs["row"], pairs["column"])
        return cls(
            sparse.coo_array(entries, shape=(size, size)),
            units.distinct,
            labels is None,
        )


def _plain(label: Any) -> Any:
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    return re.sub(r"^(-?\d+)\.0*$", r"\1", str(label))


def own_ids(links: Links) -> pd.Index | None:
    """Whole numbers become integers, as in ``read_panel``."""
    if links.labels is None:
        return None
    # Stata calls the column of unit 1001 _1001.
    labels = [re.sub(r"^_(?=\d+$)", "", _plain(label)) for label in links.labels]
    units = Labels(labels, np.arange(len(links.labels)))
    ids = pd.Index(one_spelling(units, []))
    if ids.has_duplicates:
        raise InputError(
            f"The file has repeated ids: {listing(ids[ids.duplicated()])}."
        )
    if links.size is not None and links.size != len(ids):
        raise InputError(
            f"The file's header gives {counted(links.size, 'unit')}, but only "
            f"{len(ids):,} are in its links. If the others are islands, list every "
            "unit with ids=."
        )
    return ids


def places_of(links: Links, given: GivenIds) -> Array:
    """Each id's row in the file, or −1 for an island that the file does not list."""
    if links.labels is None:
        return by_position(given, links.matrix)
    ids = given.distinct
    labels, matches = _best_column(ids, [links.labels, *links.other_labels])
    if labels.has_duplicates:
        raise InputError(
            f"The file has repeated ids: {listing(labels[labels.duplicated()])}."
        )
    if not matches and (numbered := _as_row_numbers(labels)) is not None:
        kept = given.order
        sizes = [len(ids), *([len(kept.table), len(kept.shapes or ())] if kept else [])]
        if len(labels) in sizes:
            return by_position(given, links.matrix, numbered)
    places = labels.get_indexer([matches.get(label) for label in ids])
    unmatched, unused = ids[places < 0], labels.delete(places[places >= 0])
    if len(set(matches.values())) < len(matches):
        twice = pd.Series(places).duplicated(keep=False) & (places >= 0)
        raise InputError(f"ids spells one unit in several ways: {listing(ids[twice])}.")
    has_room = (
        links.omits_islands and not len(unused) and len(ids) <= (links.size or len(ids))
    )
    if len(unmatched) and not has_room:
        pool = unused if len(unused) else labels
        raise InputError(
            "The file has no unit "
            f"{listing(unmatched, 5, lambda k: nearest(k, pool))}. Only in the file: "
            f"{listing(unused) or 'none'}. Pass the column of ids that the file was "
            "made with. If its ids are row numbers from 1, read it with "
            "ids=range(1, n + 1), and then call w.remap_ids(list_in_that_order)."
        )
    if len(unused):
        warn(
            WeightsWarning(
                f"Left out {counted(len(unused), 'unit')} of the file that ids does "
                f"not have, with their links: {listing(unused, 8)}.",
                code="dropped_units",
                subject=unused,
            )
        )
    return places


def _best_column(
    ids: pd.Index, columns: list[list[Any]]
) -> tuple[pd.Index, dict[Any, Any]]:
    """As ``_matched``, for the first of the columns that hold the most of the ids."""
    found = [_matched(ids, column) for column in columns]
    labels, matches = max(found, key=lambda one: len(one[1]))
    for others, theirs in found:
        is_tied = matches and len(theirs) == len(matches)
        if is_tied and not (others.equals(labels) or counts_rows(others)):
            warn(
                WeightsWarning(
                    "Two columns beside the matrix hold the ids. The one with "
                    f"{listing(labels, 3)} was used, and not that with "
                    f"{listing(others, 3)}. Remove the wrong one.",
                    code="guessed_id_column",
                )
            )
    return labels, matches


def _matched(ids: pd.Index, column: list[Any]) -> tuple[pd.Index, dict[Any, Any]]:
    """The file's labels, and the one that each id spells."""
    labels = pd.Index([_plain(label) for label in column], dtype=object)
    if matches := match_ids(ids, labels.unique(), "file's ids"):
        return labels, matches
    # Stata and R put a character before a number that names a column.
    bare = pd.Index(
        [re.sub(r"^[_A-Za-z](?=\d+$)", "", k) for k in labels], dtype=object
    )
    if bare.is_unique and (matches := match_ids(ids, bare, "file's ids")):
        return bare, matches
    return labels, {}


def counts_rows(labels: Any) -> bool:
    order = _as_row_numbers(labels)
    return order is not None and bool((np.diff(order) > 0).all())


def _as_row_numbers(labels: Any) -> Array | None:
    """Where 0, 1, 2, ... or 1, 2, 3, ... are, if those are the labels."""
    places = {_plain(label): k for k, label in enumerate(labels)}
    for first in (0, 1):
        order = np.array([places.get(str(first + k), -1) for k in range(len(labels))])
        if (order >= 0).all():
            return order
    return None
