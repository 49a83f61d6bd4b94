"""Links between points, made a few rows at a time."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

from .._exceptions import InputError, WeightsWarning, warn
from .._memory import memory_for
from .._text import counted, listing, quoted
from .._typing import Array
from ._finish import refuse_too_many
from ._sphere import EARTH_RADIUS_KM

_LINKS_AT_ONCE = 500_000


class _Pairs(NamedTuple):
    rows: Array
    columns: Array
    distances: Array


def nearest_links(points: Array, ids: pd.Index, k: int) -> sparse.csr_array:
    """Those that tie for the last places share them."""
    refuse_too_many(k * len(points), "Choose a smaller k.")
    tree = KDTree(points)
    last = tree.query(points, [k + 1])[0][:, 0]
    slack = 1e-9 * last + _rounding(points)

    def shares(pairs: _Pairs) -> Array:
        is_tied = pairs.distances >= (last - slack)[pairs.rows]
        nearer, tied = (
            np.bincount(pairs.rows, m)[pairs.rows] for m in (~is_tied, is_tied)
        )
        return np.where(is_tied, (k - nearer) / np.maximum(tied, 1), 1.0)

    cure = "Choose a smaller k, or separate the units that share a place."
    links = _links(tree, last + slack, shares, cure)
    if (has_ties := np.diff(links.indptr) > k).any():
        warn(
            WeightsWarning(
                f"For {counted(has_ties.sum(), 'unit')} ({listing(ids[has_ties], 3)}), "
                f"several neighbours tie for the last of the {k} places, so they share "
                "its weight.",
                code="tied_neighbours",
                subject=ids[has_ties],
            )
        )
    return links


def inverse_distances(
    points: Array,
    ids: pd.Index,
    is_sphere: bool,
    power: float,
    cutoff: float | None,
    same_place: float | None,
) -> sparse.csr_array:
    reach, diameter = cutoff or np.inf, 2 * EARTH_RADIUS_KM
    if is_sphere:
        is_short = reach < np.pi * EARTH_RADIUS_KM
        reach = diameter * np.sin(reach / diameter) if is_short else np.inf
    rounding = _rounding(points)

    def inverses(pairs: _Pairs) -> Array:
        rows, columns, distances = pairs
        is_together = distances <= rounding
        if is_sphere:
            distances = diameter * np.arcsin(np.minimum(distances / diameter, 1.0))
        if is_together.any() and same_place is None:
            raise InputError(
                f"{quoted(ids[rows[is_together][0]])} and "
                f"{quoted(ids[columns[is_together][0]])} are at one place, so their "
                "inverse distance is infinite. Give a distance with same_place=."
            )
        return np.where(is_together, same_place or 0.0, distances) ** -power

    radii = np.full(len(points), reach + rounding)
    return _links(KDTree(points), radii, inverses, "Set a shorter cutoff=, or use knn.")


def _rounding(points: Array) -> float:
    return 1e-13 * np.abs(points).max()


def _links(
    tree: KDTree, radii: Array, weigh: Callable[[_Pairs], Array], cure: str
) -> sparse.csr_array:
    if np.isinf(radii).all():
        counts = np.full(tree.n, tree.n - 1)
    else:
        # One radius is quick to count, however many lie within it.
        refuse_too_many(tree.count_neighbors(tree, radii.min()) - tree.n, cure)
        counts = tree.query_ball_point(tree.data, radii, return_length=True) - 1
    refuse_too_many(int(counts.sum()), cure)
    with memory_for(tree.n, int(counts.sum()), cure):
        return _weighed(tree, radii, counts, weigh)


def _weighed(
    tree: KDTree, radii: Array, counts: Array, weigh: Callable[[_Pairs], Array]
) -> sparse.csr_array:
    ends = np.r_[0, np.cumsum(counts)].astype(np.int32)
    values, columns = np.empty(ends[-1]), np.empty(ends[-1], np.int32)
    for block in _blocks(ends):
        found = tree.query_ball_point(
            tree.data[block], radii[block], return_sorted=True
        )
        rows, others = np.repeat(block, counts[block] + 1), np.concatenate(found)
        rows, others = rows[rows != others], others[rows != others]
        distances = np.linalg.norm(tree.data[rows] - tree.data[others], axis=1)
        span = slice(ends[block[0]], ends[block[-1] + 1])
        values[span], columns[span] = weigh(_Pairs(rows, others, distances)), others
    return sparse.csr_array((values, columns, ends), shape=(tree.n, tree.n))


def _blocks(ends: Array) -> Iterator[Array]:
    starts = np.flatnonzero(np.diff(ends[:-1] // _LINKS_AT_ONCE)) + 1
    yield from np.split(np.arange(len(ends) - 1), starts)
