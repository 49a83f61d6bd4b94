"""Spatial weights keyed by unit id, from shapes or from the long panel itself.

Each function returns a libpysal ``W``. ``normalize`` is ``"row"`` (each row sums to
one), ``"eigenvalue"`` (divide by the largest eigenvalue, which keeps relative
distances), ``"symmetric"`` (divide by the root of both units' row sums) or ``None``.
"""

from numbers import Real
from typing import Any

import geopandas
import numpy as np
import pandas as pd
import shapely
from libpysal.graph import Graph
from libpysal.weights import KNN, W
from scipy import sparse
from scipy.spatial import KDTree

from ._exceptions import InputError, WeightsWarning, warn
from ._options import flag, one_of, whole_number
from ._text import counted, listing, quoted
from ._typing import Array
from .data.files._shapes import indexed_by_unit, one_row_each, read_shapes
from .spatial._convert import as_libpysal
from .spatial._spectrum import Spectrum

__all__ = ["contiguity", "inverse_distance", "knn", "same_group"]

_EARTH_RADIUS_KM = 6371.0088
_MOST_LINKS = 25_000_000


def contiguity(
    data: Any, unit: Any = None, *, rook: bool = False, normalize: str | None = "row"
) -> W:
    """Link the units whose shapes touch.

    Parameters
    ----------
    data : GeoDataFrame or path
        Polygons, with one row for each unit or the long panel.
    unit : str, optional
        The column of ids. By default, the index.
    rook : bool, default False
        Require a shared edge, not just a shared corner.
    normalize : {"row", "eigenvalue", "symmetric", None}, default "row"

    Returns
    -------
    libpysal.weights.W

    Examples
    --------
    >>> import spfront
    >>> states = spfront.examples.load_us_states().data
    >>> spfront.weights.contiguity(states, "state")["Maine"]
    {'New Hampshire': 1.0}
    """
    shapes = _geometry(data, unit)
    if not shapes.geom_type.str.endswith("Polygon").all():
        raise InputError(
            "Contiguity needs polygons. For points, use knn or inverse_distance."
        )
    graph = Graph.build_contiguity(
        shapes.reset_index(drop=True), rook=flag("rook", rook)
    )
    return _finished(graph.sparse, shapes.index, normalize)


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
    ids, points, _ = _points(data, unit, coordinates, geographic)
    k = whole_number("k", k, least=1, most=len(ids) - 1)
    crowded = (
        pd.DataFrame(points).groupby(list(range(points.shape[1])))[0].transform("size")
        > k + 1
    )
    if crowded.any():
        raise InputError(
            f"More than {k + 1} units share one place "
            f"({listing(ids[crowded.to_numpy()])}), so their nearest neighbours would "
            "be arbitrary. Raise k, or use same_group or inverse_distance with "
            "same_place=."
        )
    return _finished(
        KNN.from_array(points, k=k, silence_warnings=True).sparse, ids, normalize
    )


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
    for name, value in {
        "power": power,
        "cutoff": cutoff,
        "same_place": same_place,
    }.items():
        if value is not None and not (isinstance(value, Real) and float(value) > 0):
            raise InputError(f"{name} must be a positive number, not {quoted(value)}.")
    ids, points, is_sphere = _points(data, unit, coordinates, geographic)
    reach, diameter = cutoff or np.inf, 2 * _EARTH_RADIUS_KM
    if is_sphere:
        reach = (
            diameter * np.sin(reach / diameter)
            if reach < np.pi * _EARTH_RADIUS_KM
            else np.inf
        )
    tree = KDTree(points)
    _refuse_too_many(
        tree.count_neighbors(tree, reach) - len(ids),
        "Set a shorter cutoff=, or use knn.",
    )
    one, other = tree.query_pairs(reach, output_type="ndarray").T
    distances = np.linalg.norm(points[one] - points[other], axis=1)
    if is_sphere:
        distances = diameter * np.arcsin(np.minimum(distances / diameter, 1.0))
    if (is_together := distances == 0).any():
        if same_place is None:
            raise InputError(
                f"{quoted(ids[one[is_together][0]])} and "
                f"{quoted(ids[other[is_together][0]])} are at one place "
                f"({counted(is_together.sum(), 'such pair')}), so their inverse "
                "distance is infinite. Give a distance with same_place=."
            )
        distances[is_together] = same_place
    upper = sparse.coo_array(
        (distances**-power, (one, other)), shape=(len(ids), len(ids))
    )
    return _finished(upper + upper.T, ids, normalize)


def same_group(
    data: pd.DataFrame, unit: Any, group: Any, *, normalize: str | None = "row"
) -> W:
    """Link the units that share a group, such as a village.

    Parameters
    ----------
    data : DataFrame
        One row for each unit, or the long panel.
    unit : str or None
        The column of ids; ``None`` for the index.
    group : str
        The column of groups.
    normalize : {"row", "eigenvalue", "symmetric", None}, default "row"

    Returns
    -------
    libpysal.weights.W

    Examples
    --------
    >>> import spfront
    >>> farms = spfront.examples.load_rice_farms().data
    >>> spfront.weights.same_group(farms, "farm", "village").n_components
    6
    """
    groups = one_row_each(_columns(data, unit, [group], "group"), "group")[group]
    codes = pd.factorize(groups)[0]
    sizes = np.bincount(codes)
    _refuse_too_many(int(sizes @ (sizes - 1)), "Use smaller groups.")
    members = sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes)))
    return _finished(
        members @ members.T - sparse.eye_array(len(codes)), groups.index, normalize
    )


def _geometry(data: Any, unit: Any) -> geopandas.GeoSeries:
    shapes = one_row_each(indexed_by_unit(read_shapes(data), unit, "unit").geometry)
    if (is_void := shapes.isna() | shapes.is_empty).any():
        raise InputError(
            f"There is no geometry for {listing(shapes.index[is_void])}. Add it, or "
            "leave them out."
        )
    return shapes


def _columns(data: Any, unit: Any, names: list[Any], argument: str) -> pd.DataFrame:
    frame = data if isinstance(data, pd.DataFrame) else read_shapes(data)
    if absent := [name for name in names if name not in frame.columns]:
        raise InputError(
            f"{argument} names {listing(absent)}, but the columns are "
            f"{listing(frame.columns, 20)}."
        )
    chosen = frame[names].set_axis(indexed_by_unit(frame, unit, "unit").index)
    if (has_gap := chosen.isna().any(axis=1)).any():
        raise InputError(
            f"{listing(names)} is missing for "
            f"{listing(chosen.index[has_gap].unique())}. Fill it in."
        )
    return chosen


def _points(
    data: Any, unit: Any, coordinates: tuple[str, str] | None, geographic: bool | None
) -> tuple[pd.Index, Array, bool]:
    """Geographic points lie on a sphere, where straight lines rank as arcs do."""
    if coordinates is None:
        shapes = _geometry(data, unit)
        ids, points = (
            shapes.index,
            shapely.get_coordinates(shapely.centroid(shapes.array)),
        )
        if geographic is None and shapes.crs is not None:
            geographic = shapes.crs.is_geographic
    else:
        table = one_row_each(
            _columns(data, unit, list(coordinates), "coordinates"), "place"
        )
        ids, points = table.index, table.to_numpy(dtype=float)
    could_be_degrees = bool((np.abs(points) <= [360, 90]).all())
    if geographic is None and could_be_degrees:
        raise InputError(
            "The coordinates could be degrees, but no reference system says so. Pass "
            "geographic=True for longitude and latitude, or geographic=False for a "
            "plane."
        )
    if not geographic:
        return ids, points, False
    if not could_be_degrees:
        raise InputError(
            "The coordinates are not longitude and latitude, in that order. Swap "
            "them, or pass geographic=False."
        )
    lon, lat = np.radians(points).T
    on_sphere = [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    return ids, _EARTH_RADIUS_KM * np.column_stack(on_sphere), True


def _refuse_too_many(n_links: int, cure: str) -> None:
    if n_links > _MOST_LINKS:
        raise InputError(
            f"That would make {n_links:,} links; the limit is {_MOST_LINKS:,}. {cure}"
        )


def _finished(links: Any, ids: pd.Index, normalize: str | None) -> W:
    normalize = one_of("normalize", normalize, ["row", "eigenvalue", "symmetric", None])
    matrix = sparse.csr_array(links, dtype=float)
    matrix.eliminate_zeros()
    matrix.sort_indices()
    sums = matrix.sum(axis=1)
    if (sums == 0).any():
        warn(
            WeightsWarning(
                "These units have no neighbours (islands): "
                f"{listing(ids[sums == 0], 10)}."
            )
        )
    if normalize == "eigenvalue":
        matrix = matrix / (Spectrum(matrix).radius or 1.0)
    elif normalize == "symmetric":
        root = sparse.diags_array(np.where(sums, sums, 1) ** -0.5)
        matrix = sparse.csr_array(root @ matrix @ root)
    w = as_libpysal(matrix, ids.tolist())
    if normalize == "row":
        w.transform = "r"
    return w
