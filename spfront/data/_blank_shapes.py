"""The regions of a map that have no data. They are stored in a frame's ``attrs``."""

from typing import Any

import geopandas
import shapely

BLANK_SHAPES = "spfront_blank_shapes"
# Where the data cover less of the map than this, only their surroundings are kept.
_LEAST_COVERED = 0.2


def blanks_among(shapes: Any, used: Any, is_whole: bool = False) -> Any:
    """The ``shapes`` that are not ``used``; both are a GeoSeries. ``is_whole`` keeps
    even those far from the data.
    """
    shapes = shapes[~(shapes.isna() | shapes.is_empty)]
    codes = shapes.to_wkb()
    shapes, codes = shapes[~codes.duplicated()], codes[~codes.duplicated()]
    blanks = shapes[~codes.isin(used.to_wkb())]
    if is_whole or len(blanks) <= (1 - _LEAST_COVERED) * len(shapes):
        return blanks
    return blanks[blanks.intersects(shapely.box(*used.total_bounds))]


def packed(shapes: Any) -> list[str | None]:
    """The shapes as text, which pandas copies at no cost and Parquet can store."""
    whole = shapely.geometrycollections(shapes.to_numpy())
    return [shapely.to_wkb(whole, hex=True), shapes.crs and shapes.crs.to_wkt()]


def unpacked(text: list[Any], crs: Any) -> Any:
    shapes = geopandas.GeoSeries(
        shapely.get_parts(shapely.from_wkb(text[0])), crs=text[1]
    )
    return (
        shapes.to_crs(crs)
        if shapes.crs and crs
        else shapes.set_crs(crs, allow_override=True)
    )
