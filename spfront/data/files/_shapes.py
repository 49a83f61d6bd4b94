"""Shapes, one for each unit."""

import zipfile
from pathlib import Path
from typing import Any

import geopandas
import pandas as pd

from ..._exceptions import InputError
from ..._text import listing
from .._frames import as_pandas
from ._ids import id_key, nearest

_SUFFIXES = (".shp", ".gpkg", ".geojson", ".json", ".fgb", ".dbf", ".gdb")


def names_shapes(source: Any) -> bool:
    """Whether it is the path of a file for geopandas. An archive may hold a table."""
    if not isinstance(source, str | Path):
        return False
    path = Path(source).expanduser()
    if path.suffix.lower() != ".zip":
        return path.suffix.lower() in _SUFFIXES
    if not zipfile.is_zipfile(path):
        return True
    with zipfile.ZipFile(path) as archive:
        parts = (part for name in archive.namelist() for part in name.split("/"))
        return any(part.lower().endswith(_SUFFIXES) for part in parts)


def read_shapes(shapes: Any) -> geopandas.GeoDataFrame:
    if isinstance(shapes, geopandas.GeoSeries):
        return geopandas.GeoDataFrame(geometry=shapes)
    if isinstance(shapes, geopandas.GeoDataFrame):
        return shapes
    if isinstance(as_pandas(shapes), pd.DataFrame):
        raise InputError(
            "The shapes have no geometry. Pass a GeoDataFrame or a file or, for "
            "distances, name the columns of x and y with coordinates=."
        )
    is_parquet = isinstance(shapes, str | Path) and "parquet" in Path(shapes).suffix
    try:
        return (geopandas.read_parquet if is_parquet else geopandas.read_file)(shapes)
    except (OSError, RuntimeError, ValueError, TypeError) as error:
        raise InputError(f"geopandas could not read the shapes: {error}") from error


def indexed_by_unit(frame: pd.DataFrame, unit: Any, argument: str) -> Any:
    """With the named column, or index level, as the index."""
    if unit is None:
        return (
            frame.droplevel(list(range(1, frame.index.nlevels)))
            if frame.index.nlevels > 1
            else frame
        )
    if unit in frame.index.names and unit not in frame.columns:
        return frame.set_axis(frame.index.get_level_values(unit))
    similar = [name for name in frame.columns if id_key(name) == id_key(unit)]
    if unit not in similar and len(similar) != 1:
        raise InputError(
            f"There is no column {nearest(unit, frame.columns)} to take the ids from. "
            f"Name one of {listing(frame.columns, 20)} with {argument}=."
        )
    return frame.set_index(unit if unit in similar else similar[0])


def one_row_each(frame: Any, what: str = "geometry") -> Any:
    """The first row of each unit, once it is clear that the others agree with it."""
    if frame.index.isna().any():
        raise InputError("Some ids are missing. Fill them in, or remove those rows.")
    first = frame[~frame.index.duplicated()]
    if len(first) < len(frame):
        repeated = first.loc[frame.index]
        if isinstance(frame, geopandas.GeoSeries):
            is_same = frame.geom_equals_exact(repeated, 0, align=False) | frame.isna()
        else:
            is_same = pd.DataFrame(frame.to_numpy() == repeated.to_numpy()).all(axis=1)
        if not is_same.all():
            cure = (
                "Merge a unit's parts with shapes.dissolve(id), or "
                if what == "geometry"
                else "To vary it, "
            )
            raise InputError(
                f"The {what} differs between the rows of "
                f"{listing(frame.index[~is_same.to_numpy()].unique())}. {cure}build "
                "weights for each period."
            )
    return first
