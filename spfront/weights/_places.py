"""Each unit's shape, point or columns, from shapes or from the long panel."""

from typing import Any

import geopandas
import numpy as np
import pandas as pd
import shapely

from .._exceptions import InputError, WeightsWarning, warn
from .._options import flag
from .._text import listing, quoted
from .._typing import Array
from ..data._columns import as_floats, holds_numbers
from ..data._frames import as_pandas
from ..data.files._shapes import indexed_by_unit, one_row_each, read_shapes
from ._sphere import EARTH_RADIUS_KM, centres, in_degrees, on_sphere

# In metres. No shape is this wide on a map of less than the whole world.
_HALF_THE_MAP = 1.5e7


def unit_geometry(data: Any, unit: Any) -> geopandas.GeoSeries:
    shapes = one_row_each(indexed_by_unit(read_shapes(data), unit, "unit").geometry)
    if (is_void := shapes.isna() | shapes.is_empty).any():
        raise InputError(
            f"There is no geometry for {listing(shapes.index[is_void])}. Add it, or "
            "leave them out."
        )
    return shapes


def unit_columns(data: Any, unit: Any, names: list[Any], argument: str) -> pd.DataFrame:
    data = as_pandas(data)
    frame = data if isinstance(data, pd.DataFrame) else read_shapes(data)
    if not all(map(pd.api.types.is_hashable, names)):
        raise InputError(f"{argument} must name a column of data, not hold its values.")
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


def unit_numbers(data: Any, unit: Any, names: list[Any], argument: str) -> pd.DataFrame:
    table = unit_columns(data, unit, names, argument)
    for name, column in table.items():
        if not (holds_numbers(column) and np.isfinite(as_floats(column)).all()):
            raise InputError(
                f"{argument} must name columns of finite numbers, but {quoted(name)} "
                f"holds {listing(column.unique(), 3)}. Correct it; read_panel converts "
                "numbers that were saved as text."
            )
    return table.astype(float)


def degrees_in_unit(crs: Any) -> float:
    """The size of a geographic system's unit in degrees. A few systems use grads."""
    factor = 1.0 if crs is None else np.degrees(crs.axis_info[0].unit_conversion_factor)
    return round(float(factor), 12)


def unit_points(
    data: Any, unit: Any, coordinates: Any, geographic: bool | None
) -> tuple[pd.Index, Array, bool]:
    """The ids, a point for each, and whether the points lie on a sphere.

    Geographic points are given in three dimensions, where straight-line distances are
    in the same order as great-circle distances.
    """
    geographic = None if geographic is None else flag("geographic", geographic)
    if coordinates is not None:
        table = unit_numbers(data, unit, _pair(coordinates), "coordinates")
        table = one_row_each(table, "place")
        points = table.to_numpy()
        if not _are_degrees(points, geographic):
            return table.index, points, False
        return table.index, EARTH_RADIUS_KM * on_sphere(points), True
    shapes = unit_geometry(data, unit)
    geometries, crs = shapes.to_numpy(), shapes.crs
    if crs is not None and geographic is None:
        geographic = crs.is_geographic
    if geographic and crs is not None and crs.is_geographic:
        geometries = shapely.transform(geometries, lambda p: p * degrees_in_unit(crs))
    points = shapely.get_coordinates(shapely.centroid(geometries))
    if _are_degrees(points, geographic):
        return shapes.index, EARTH_RADIUS_KM * centres(geometries), True
    if crs is not None and crs.is_projected:
        _centre_cut_shapes(shapes, points)
    return shapes.index, points, False


def _pair(coordinates: Any) -> list[Any]:
    """The names of two columns, or of one for places along a line."""
    is_list = isinstance(coordinates, list | tuple | pd.Index | np.ndarray)
    names = list(coordinates) if is_list and len(coordinates) in (1, 2) else []
    if not (
        names
        and all(map(pd.api.types.is_scalar, names))
        and len(set(names)) == len(names)
    ):
        raise InputError(
            "coordinates must name two columns, as in coordinates=('lon', 'lat'), not "
            f"{coordinates!r:.60}. For other measures of distance, use "
            "economic_distance."
        )
    return names


def _are_degrees(points: Array, geographic: bool | None) -> bool:
    could_be = points.shape[1] == 2 and bool((np.abs(points) <= [360, 90]).all())
    if geographic is None and could_be:
        raise InputError(
            "The coordinates could be degrees, but no reference system says so. Pass "
            "geographic=True for longitude and latitude, or geographic=False for a "
            "plane."
        )
    if geographic and not could_be:
        raise InputError(
            "The coordinates are not longitude and latitude, in that order. Swap "
            "them, or pass geographic=False."
        )
    return bool(geographic)


def _centre_cut_shapes(shapes: geopandas.GeoSeries, points: Array) -> None:
    """Correct the ``points`` of shapes that lie at both edges of a world map. Their
    plain centroid would be in the middle of the map.
    """
    metres = shapes.crs.axis_info[0].unit_conversion_factor
    west, _, east, _ = shapely.bounds(shapes.to_numpy()).T
    wide = np.flatnonzero((east - west) * metres > _HALF_THE_MAP)
    for k in wide:
        parts = shapely.get_parts(shapes.iloc[k])
        ends = shapely.bounds(parts)[np.argsort(shapely.bounds(parts)[:, 0])]
        gaps = ends[1:, 0] - np.maximum.accumulate(ends[:-1, 2])
        if gaps.max(initial=0) < (east[k] - west[k]) / 5:
            continue
        # Part by part, since a vertex on the map's very edge may project to either end.
        middles = geopandas.GeoSeries(shapely.centroid(parts), crs=shapes.crs).to_crs(
            4326
        )
        centre = shapely.area(parts) @ on_sphere(shapely.get_coordinates(middles))
        if not centre.any():
            continue
        back = geopandas.GeoSeries(shapely.points(in_degrees(centre[None])), crs=4326)
        points[k] = shapely.get_coordinates(back.to_crs(shapes.crs))
        warn(
            WeightsWarning(
                f"{quoted(shapes.index[k])} lies at both ends of this projection. Its "
                "centre was taken on the sphere, but distances are still measured "
                "across the map. For great circles, pass data.to_crs(4326).",
                code="shape_cut_by_projection",
                subject=[shapes.index[k]],
            )
        )
