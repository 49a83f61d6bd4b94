"""Give each row of a table its unit's shape, or its region's."""

from typing import Any

import geopandas
import pandas as pd

from ..._exceptions import DataWarning, InputError, warn
from ..._text import counted, listing
from .._blank_shapes import BLANK_SHAPES, blanks_among, packed
from ._cells import Grid
from ._ids import id_key, match_ids, nearest
from ._shapes import one_row_each


def implied_region(grid: Grid, unit: Any, shape_id: Any, ids: pd.Index) -> Any:
    """The table's own column called ``shape_id``, if it puts units inside shapes."""
    cells = grid.cells
    name = next((k for k in cells if k != unit and id_key(k) == id_key(shape_id)), None)
    if name is None:
        return None
    pairs = cells[[unit, name]].drop_duplicates().astype(object).map(id_key)
    known = set(map(id_key, ids))
    is_coarser = pairs[name].nunique() < pairs[unit].nunique()
    return name if is_coarser and pairs[name].isin(known).mean() > 0.5 else None


def with_shapes(frame: pd.DataFrame, unit: Any, shapes: Any, unmatched: str) -> Any:
    """``unit`` is the column to join on, and ``shapes`` are indexed by their ids."""
    geometry = one_row_each(shapes.geometry)
    ids = frame[unit].unique()
    matches = match_ids(ids, geometry.index)
    unused = geometry.index[~geometry.index.isin(list(matches.values()))]
    if no_shape := [label for label in ids if label not in matches]:
        is_stray = ~frame[unit].isin(list(matches))
        pool = unused if len(unused) else geometry.index
        message = (
            f"{counted(len(no_shape), 'id')} in the table, in "
            f"{counted(is_stray.sum(), 'row')}, found no shape: "
            f"{listing(no_shape, 8, lambda label: nearest(label, pool))}. Shapes "
            f"without data: {listing(unused) or 'none'}."
        )
        if unmatched == "raise" or is_stray.all():
            raise InputError(
                f"{message} Check shape_id=, correct ids with rename={{old: new}}, or "
                'pass unmatched="drop". For units inside the shapes, such as firms, '
                "name the table's column of regions with region=."
            )
        warn(
            DataWarning(
                f"{message} Those rows were dropped.", code="rows_without_shapes"
            )
        )
        frame = frame[~is_stray]
    elif len(unused):
        warn(
            DataWarning(
                f"No rows of the table match the shapes {listing(unused, 8)}.",
                code="shapes_without_rows",
                subject=unused,
            )
        )
    if isinstance(frame, geopandas.GeoDataFrame):
        raise InputError(
            "The table has its own geometry. Leave out shapes, or drop it."
        )
    rows = shapes[~shapes.index.duplicated()].loc[frame[unit].map(matches).to_numpy()]
    frame = frame.copy()
    frame[unit] = rows.index
    rows = rows.rename(
        columns={name: f"{name}_shape" for name in rows if name in frame}
    )
    shape = shapes.geometry.name + ("_shape" if shapes.geometry.name in frame else "")
    joined = pd.concat([frame, pd.DataFrame(rows).set_axis(frame.index)], axis=1)
    joined = geopandas.GeoDataFrame(joined, geometry=shape, crs=shapes.crs)
    if len(unused) and len(blanks := blanks_among(geometry, geometry.drop(unused))):
        joined.attrs[BLANK_SHAPES] = packed(blanks)
    return joined
