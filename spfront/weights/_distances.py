"""Neighbours by distance, on the map or in other variables."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from libpysal.weights import W
from scipy import sparse
from scipy.spatial import KDTree

from .._exceptions import InputError, WeightsWarning, warn
from .._memory import memory_for
from .._options import names_in, positive_number, whole_number
from .._text import counted, listing, quoted
from .._typing import Array
from ..data.files._shapes import one_row_each
from ._finish import build_w, refuse_too_many
from ._places import unit_numbers, unit_points
from ._sphere import EARTH_RADIUS_KM

_LINKS_AT_ONCE = 500_000


def knn(
    data: Any,
    unit: Any = None,
    k: int = 4,
    *,
    coordinates: tuple[str, str] | None = None,
    geographic: bool | None = None,
    normalize: str | None = "row",
) -> W:
    """Link each unit to the ``k`` whose centroids are nearest.

    Neighbours that tie for the last places share their weight, with a warning.

    Parameters
    ----------
    data, unit, normalize
        As in ``contiguity``. With ``coordinates``, a plain DataFrame will do.
    k : int, default 4
    coordinates : pair of str, optional
        The columns of x and y (longitude, then latitude), in place of the geometry.
    geographic : bool, optional
        Whether the coordinates are degrees, so that distances are great circles. By
        default the coordinate reference system says.

    Returns
    -------
    libpysal.weights.W

    Examples
    --------
    >>> import spfront
    >>> states = spfront.examples.load_us_states().data
    >>> sorted(spfront.weights.knn(states, "state", k=2)["Maine"])
    ['New Hampshire', 'Vermont']
    """
    ids, points, _ = unit_points(data, unit, coordinates, geographic)
    k = whole_number("k", k, least=1, most=len(ids) - 1)
    return build_w(nearest_links(points, ids, k), ids, normalize)


def inverse_distance(
    data: Any,
    unit: Any = None,
    *,
    power: float = 1.0,
    cutoff: float | None = None,
    same_place: float | None = None,
    coordinates: tuple[str, str] | None = None,
    geographic: bool | None = None,
    normalize: str | None = "row",
) -> W:
    """Weight each pair of units by the inverse of the distance between centroids.

    Distances are great circles in kilometres for geographic coordinates, and in the
    coordinates' own unit otherwise.

    Parameters
    ----------
    data, unit, coordinates, geographic, normalize
        As in ``knn``.
    power : float, default 1
        The weight is distance to the power of minus this.
    cutoff : float, optional
        Units further apart are not linked. It is needed above 5,000 units.
    same_place : float, optional
        The distance to use for units at one place, such as farms in a village.

    Returns
    -------
    libpysal.weights.W

    Examples
    --------
    >>> import pandas as pd, spfront
    >>> farms = pd.DataFrame({"x": [0, 0, 30], "y": [0, 0, 40]}, index=list("abc"))
    >>> w = spfront.weights.inverse_distance(
    ...     farms, coordinates=("x", "y"), geographic=False, same_place=10,
    ...     normalize=None)
    >>> w["a"]
    {'b': 0.1, 'c': 0.02}
    """
    decay = _decay(power, cutoff, same_place)
    ids, points, is_sphere = unit_points(data, unit, coordinates, geographic)
    return build_w(inverse_distances(points, ids, is_sphere, *decay), ids, normalize)


def economic_distance(
    data: Any,
    unit: Any,
    variables: str | list[str],
    *,
    power: float = 1.0,
    cutoff: float | None = None,
    same_place: float | None = None,
    k: int | None = None,
    normalize: str | None = "row",
) -> W:
    """Weight each pair of units by how alike they are, as in 1 / abs(GDP_i − GDP_j).

    It always warns that W must be exogenous, which no test here can show.

    Parameters
    ----------
    data, unit, normalize
        As in ``same_group``. In a panel, each unit has the means of its rows; pass
        the rows of one period to use that period.
    variables : str or list of str
        One counts in its own unit. Several are each divided by their standard
        deviation over the units, and the distance is Euclidean.
    power, cutoff, same_place
        As in ``inverse_distance``.
    k : int, optional
        In place of those, link each unit equally to the ``k`` most like it.

    Returns
    -------
    libpysal.weights.W

    Examples
    --------
    >>> import pandas as pd, spfront, warnings
    >>> regions = pd.DataFrame({"region": list("abc"), "income": [10, 12, 20]})
    >>> with warnings.catch_warnings(action="ignore"):
    ...     w = spfront.weights.economic_distance(
    ...         regions, "region", "income", normalize=None)
    >>> w["a"]
    {'b': 0.5, 'c': 0.1}
    """
    decay, names = _decay(power, cutoff, same_place), names_in("variables", variables)
    if not names or len(set(names)) < len(names):
        raise InputError("variables must name one or more columns, each once.")
    table = unit_numbers(data, unit, names, "variables")
    means = one_row_each(
        table.groupby(level=0, sort=False, dropna=False, observed=True).mean()
    )
    if len(flat := means.columns[~(means.std() > 1e-12 * means.abs().max())]):
        raise InputError(
            f"{listing(flat)} has the same mean in every unit. Leave it out."
        )
    ids, points = (
        means.index,
        (means / (means.std() if len(names) > 1 else 1)).to_numpy(),
    )
    if k is None:
        links = inverse_distances(points, ids, False, *decay)
    elif decay != (1.0, None, None):
        raise InputError("With k, leave out power, cutoff and same_place.")
    else:
        links = nearest_links(points, ids, whole_number("k", k, 1, len(ids) - 1))
    warn(
        WeightsWarning(
            f"W must be exogenous. If {listing(names)} is related to y, its noise or "
            "inefficiency, units with similar outcomes become neighbours, and rho is "
            "biased upwards even without spillovers. Use values from before the "
            "sample, and never y itself.",
            code="endogenous_weights",
            subject=names,
        )
    )
    return build_w(links, ids, normalize)


def _decay(
    power: Any, cutoff: Any, same_place: Any
) -> tuple[float, float | None, float | None]:
    return (
        positive_number("power", power),
        None if cutoff is None else positive_number("cutoff", cutoff),
        None if same_place is None else positive_number("same_place", same_place),
    )


class _Pairs(NamedTuple):
    rows: Array
    columns: Array
    distances: Array


def nearest_links(points: Array, ids: pd.Index, k: int) -> sparse.csr_array:
    """A weight of 1 for each of the k nearest points.

    If t points tie for the last places, and m are nearer, each of the t gets (k − m)/t.
    """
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
    """wᵢⱼ = dᵢⱼ^(−power) for the pairs within ``cutoff``.

    On a sphere of radius R, a chord of length c gives the arc d = 2R·arcsin(c/2R).
    """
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
                f"{quoted(ids[columns[is_together][0]])} are at the same place, so "
                "their inverse distance is infinite. Give a distance with same_place=."
            )
        return np.where(is_together, same_place or 0.0, distances) ** -power

    radii = np.full(len(points), reach + rounding)
    return _links(KDTree(points), radii, inverses, "Set a shorter cutoff=, or use knn.")


def _rounding(points: Array) -> float:
    return 1e-13 * np.abs(points).max()


def _links(
    tree: KDTree, radii: Array, weigh: Callable[[_Pairs], Array], cure: str
) -> sparse.csr_array:
    """The links from each point to those within its radius, weighted by ``weigh``. They
    are counted first, so that too many are refused before they fill the memory.
    """
    if np.isinf(radii).all():
        counts = np.full(tree.n, tree.n - 1)
    else:
        # One radius is quick to count, however many lie within it.
        refuse_too_many(tree.count_neighbors(tree, radii.min()) - tree.n, cure)
        counts = tree.query_ball_point(tree.data, radii, return_length=True) - 1
    refuse_too_many(int(counts.sum()), cure)
    with memory_for(tree.n, int(counts.sum()), cure):
        return _weighted_links(tree, radii, counts, weigh)


def _weighted_links(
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
