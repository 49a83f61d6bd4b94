"""Neighbours by the group or the region that units are in."""

from os import PathLike
from typing import Any

import geopandas
import numpy as np
import pandas as pd
from libpysal.weights import W
from scipy import sparse

from .._exceptions import InputError
from .._memory import memory_for, within_memory
from .._options import flag, positive_number
from .._text import listing
from .._typing import Array
from ..data.files._ids import match_ids, nearest
from ..data.files._shapes import one_row_each
from ..spatial._convert import as_weights
from ._contiguity import touching
from ._finish import build_w, refuse_too_many
from ._places import unit_columns, unit_geometry


def same_group(data: Any, unit: Any, group: Any, *, normalize: str | None = "row") -> W:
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
    groups = _groups(data, unit, group, "group")
    codes, distinct = pd.factorize(groups)
    links = _links_of_members(sparse.eye_array(len(distinct)), codes)
    return build_w(links, groups.index, normalize)


@within_memory
def by_region(
    data: Any,
    unit: Any,
    region: Any,
    *,
    w: Any = None,
    neighbor_weight: float = 1.0,
    rook: bool = False,
    tolerance: float = 0.0,
    normalize: str | None = "row",
) -> W:
    """Link the units, such as firms, of the same and of neighbouring regions.

    Parameters
    ----------
    data : GeoDataFrame
        With each unit's region's shape, as ``read_panel(..., region=)`` gives it. With
        ``w``, a plain DataFrame will do.
    unit : str or None
        The column of ids; ``None`` for the index.
    region : str
        The column of regions.
    w : weights, optional
        Between the regions, in place of their contiguity. Only its links count.
    neighbor_weight : float, default 1
        The weight of a unit in a neighbouring region, where one in the same has 1.
    rook, tolerance, normalize
        As in ``contiguity``.

    Returns
    -------
    libpysal.weights.W

    Examples
    --------
    >>> import geopandas, shapely, spfront
    >>> firms = geopandas.GeoDataFrame(
    ...     {"firm": list("abcd"), "county": [0, 0, 1, 2]},
    ...     geometry=[shapely.box(k, 0, k + 1, 1) for k in (0, 0, 1, 2)])
    >>> spfront.weights.by_region(
    ...     firms, "firm", "county", neighbor_weight=0.5, normalize=None)["a"]
    {'b': 1.0, 'c': 0.5}
    """
    weight = positive_number("neighbor_weight", neighbor_weight, allow_zero=True)
    groups = _groups(data, unit, region, "region")
    codes, regions = pd.factorize(groups)
    if w is None:
        tolerance = positive_number("tolerance", tolerance, allow_zero=True)
        if not isinstance(data, geopandas.GeoDataFrame | str | PathLike):
            raise InputError(
                "data has no geometry. Join the regions' shapes with read_panel(..., "
                "region=), or pass the weights between the regions as w=."
            )
        shapes = unit_geometry(data, region).loc[regions]
        between = touching(shapes, flag("rook", rook), tolerance)
    else:
        given = as_weights(w)
        matches = match_ids(regions, given.ids)
        if unmatched := [one for one in regions if one not in matches]:
            raise InputError(
                "w has no region "
                f"{listing(unmatched, 5, lambda r: nearest(r, given.ids))}. Its ids "
                f"are {listing(given.ids)}."
            )
        places = given.ids.get_indexer([matches[one] for one in regions])
        between = given.matrix[places][:, places].sign()
    links = _links_of_members(sparse.eye_array(len(regions)) + weight * between, codes)
    return build_w(links, groups.index, normalize)


def _groups(data: Any, unit: Any, column: Any, argument: str) -> pd.Series:
    return one_row_each(unit_columns(data, unit, [column], argument), argument)[column]


def _links_of_members(between: Any, codes: Array) -> sparse.csr_array:
    """MBM′ − I, where M marks each unit's group and B holds the links between groups,
    with ones on its diagonal.
    """
    between, sizes = sparse.csr_array(between), np.bincount(codes)
    between.eliminate_zeros()
    n_links, cure = (
        int(sizes @ between.sign() @ sizes) - len(codes),
        "Use smaller groups.",
    )
    refuse_too_many(n_links, cure)
    members = sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes)))
    with memory_for(len(codes), n_links, cure):
        return members @ between @ members.T - sparse.eye_array(len(codes))
