"""Shapes, one for each unit."""

import io
import os
import re
import zipfile
from pathlib import Path
from typing import Any

import geopandas
import pandas as pd

from ..._exceptions import DataWarning, InputError, warn
from ..._text import listing
from .._frames import as_pandas
from ._archives import TABLES, check_unpacked_size, data_members
from ._content import guarded
from ._ids import id_key, nearest

_SUFFIXES = (".shp", ".gpkg", ".geojson", ".json", ".fgb", ".dbf", ".gdb")
# As in zip://maps.zip!states.shp, which geopandas takes.
_AROUND_ARCHIVE = re.compile(r"^(zip|gzip|tar)://|^/vsi\w+/|(?<=\.zip)[!/].*")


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
        names = archive.namelist()
    tables = data_members(names, TABLES)
    parts = dict.fromkeys(part for name in names for part in name.split("/"))
    shapes = data_members(parts, _SUFFIXES)
    # Beside a table, a JSON file is its description.
    if tables and all(name.lower().endswith(".json") for name in shapes):
        return False
    if tables:
        warn(
            DataWarning(
                f"The table was taken from the archive's shapes, {listing(shapes)}, "
                f"and not from {listing(tables)}. Unpack it, and pass one file.",
                code="guessed_archive_member",
                subject=shapes,
            )
        )
    return bool(shapes)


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
    _check_size(shapes)
    is_parquet = isinstance(shapes, str | Path) and "parquet" in Path(shapes).suffix
    try:
        return (geopandas.read_parquet if is_parquet else geopandas.read_file)(shapes)
    except (OSError, RuntimeError, ValueError, TypeError) as error:
        raise InputError(f"geopandas could not read the shapes: {error}") from error


def _check_size(shapes: Any) -> None:
    if isinstance(shapes, str | Path):
        path = Path(_AROUND_ARCHIVE.sub("", str(shapes))).expanduser()
        if os.path.isfile(path):
            with guarded(path.open, "rb") as file:
                guarded(check_unpacked_size, file)
    elif isinstance(shapes, io.BufferedIOBase) and shapes.seekable():
        start = shapes.tell()
        guarded(check_unpacked_size, shapes)
        shapes.seek(start)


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
