"""Who is whose neighbour: by contiguity, distance or group."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from libpysal.graph import Graph
from libpysal.weights import KNN, W
from scipy import sparse
from scipy.spatial import KDTree

from .._exceptions import InputError, WeightsWarning, warn
from .._options import flag, one_of, whole_number
from .._text import counted, listing, quoted
from ..data.files._shapes import one_row_each
from ..spatial._convert import as_libpysal
from ..spatial._spectrum import Spectrum
from ._places import EARTH_RADIUS_KM, unit_columns, unit_geometry, unit_points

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
    shapes = unit_geometry(data, unit)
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
    ids, points, _ = unit_points(data, unit, coordinates, geographic)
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
    ids, points, is_sphere = unit_points(data, unit, coordinates, geographic)
    reach, diameter = cutoff or np.inf, 2 * EARTH_RADIUS_KM
    if is_sphere:
        is_short = reach < np.pi * EARTH_RADIUS_KM
        reach = diameter * np.sin(reach / diameter) if is_short else np.inf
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
    groups = one_row_each(unit_columns(data, unit, [group], "group"), "group")[group]
    codes = pd.factorize(groups)[0]
    sizes = np.bincount(codes)
    _refuse_too_many(int(sizes @ (sizes - 1)), "Use smaller groups.")
    members = sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes)))
    return _finished(
        members @ members.T - sparse.eye_array(len(codes)), groups.index, normalize
    )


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
