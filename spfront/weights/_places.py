"""Each unit's shape, point or columns, from shapes or from the long panel."""

from typing import Any

import geopandas
import numpy as np
import pandas as pd
import shapely

from .._exceptions import InputError
from .._text import listing
from .._typing import Array
from ..data.files._shapes import indexed_by_unit, one_row_each, read_shapes

EARTH_RADIUS_KM = 6371.0088


def unit_geometry(data: Any, unit: Any) -> geopandas.GeoSeries:
    shapes = one_row_each(indexed_by_unit(read_shapes(data), unit, "unit").geometry)
    if (is_void := shapes.isna() | shapes.is_empty).any():
        raise InputError(
            f"There is no geometry for {listing(shapes.index[is_void])}. Add it, or "
            "leave them out."
        )
    return shapes


def unit_columns(data: Any, unit: Any, names: list[Any], argument: str) -> pd.DataFrame:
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


def unit_points(
    data: Any, unit: Any, coordinates: tuple[str, str] | None, geographic: bool | None
) -> tuple[pd.Index, Array, bool]:
    """Geographic points lie on a sphere, where straight lines rank as arcs do."""
    if coordinates is None:
        shapes = unit_geometry(data, unit)
        ids = shapes.index
        points = shapely.get_coordinates(shapely.centroid(shapes.array))
        if geographic is None and shapes.crs is not None:
            geographic = shapes.crs.is_geographic
    else:
        table = one_row_each(
            unit_columns(data, unit, list(coordinates), "coordinates"), "place"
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
    return ids, EARTH_RADIUS_KM * np.column_stack(on_sphere), True
