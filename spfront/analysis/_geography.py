"""From results by row to results by unit, and on to a map."""

from typing import Any

import geopandas
import pandas as pd

from .._exceptions import InputError
from .._text import listing
from ..data._blank_shapes import blanks_among, unpacked
from ..data._columns import holds_numbers
from ..data._layout import Layout
from ..data.files._ids import match_ids, nearest
from ..data.files._shapes import indexed_by_unit, one_row_each, read_shapes
from ..fit._fit import Fit
from ._efficiency import efficiency_table, point_columns
from ._spillovers import spillovers_of


def results_table(fit: Fit, time: Any, intervals: bool = True) -> pd.DataFrame:
    """Efficiency, spillovers, residuals and effects, by unit or for "each" row."""
    layout = fit.layout
    if intervals and not (time is None and layout.is_panel):
        table = efficiency_table(fit, "jlms", 0.95)
    else:
        table = layout.table(point_columns(fit))
    flows = spillovers_of(fit).table()
    flows = flows.rename(columns={"efficiency": "total_efficiency"})
    table = table.join(flows.drop(columns=table.columns, errors="ignore"))
    table["residual"] = layout.restore(fit.residuals)
    if fit.effects is not None:
        table["effect"] = layout.restore(layout.between(fit.effects))
    is_each = isinstance(time, str) and time == "each"
    return table if is_each else by_unit(table, layout, time)


def by_unit(table: pd.DataFrame, layout: Layout, time: Any) -> pd.DataFrame:
    """One period's rows or, for ``None``, each unit's means."""
    if time is not None:
        period = layout.periods[layout.period_position(time)]
        return table[table.index.get_level_values(1) == period].droplevel(1)
    if not layout.is_panel:
        return table
    return table.groupby(level=0, sort=False, observed=True).mean()


def with_geometry(
    fit: Fit, table: pd.DataFrame, shapes: Any, shape_id: Any
) -> geopandas.GeoDataFrame:
    """The table, whose first index level holds unit ids, with plain columns."""
    if shapes is None and fit.panel.source:
        shapes = fit.panel.source.geometry
    if shapes is None:
        raise InputError(
            "The model has no geometry. Pass shapes=, or give from_formula a "
            "GeoDataFrame."
        )
    geometry = shapes_of(table.index.get_level_values(0), shapes, shape_id)
    defaults = zip(table.index.names, ("unit", "time"), strict=False)
    names = [name or default for name, default in defaults]
    flat = table.rename_axis(names).reset_index()
    for name in names:
        # GIS formats have no type for quarters or categories.
        if isinstance(flat[name].dtype, pd.PeriodDtype | pd.CategoricalDtype):
            flat[name] = flat[name].astype(str)
    return geopandas.GeoDataFrame(flat, geometry=geometry.to_numpy(), crs=geometry.crs)


def backdrop(fit: Fit, used: geopandas.GeoSeries, shapes: Any) -> geopandas.GeoSeries:
    """The whole map: these shapes, and those that have no data."""
    source, parts = fit.panel.source, [used]
    if shapes is not None:
        parts.append(blanks_among(read_shapes(shapes).geometry, used))
    elif source:
        parts.append(source.geometry)
        if source.blank_shapes:
            parts.append(unpacked(source.blank_shapes, used.crs))
    land = pd.concat(parts, ignore_index=True)
    return land[~land.to_wkb().duplicated()]


def shapes_of(
    units: pd.Index, shapes: Any, shape_id: Any, argument: str = "shape_id"
) -> geopandas.GeoSeries:
    """One for each of the units, in their order."""
    shapes = read_shapes(shapes)
    if (
        shape_id is None
        and units.name is not None
        and units.name in [*shapes.columns, *shapes.index.names]
    ):
        shape_id = units.name
    geometry = one_row_each(indexed_by_unit(shapes, shape_id, argument).geometry)
    matches = match_ids(units.unique(), geometry.index)
    if absent := [unit for unit in units.unique() if unit not in matches]:
        raise InputError(
            "There is no shape for "
            f"{listing(absent, 5, lambda u: nearest(u, geometry.index))}. The shapes' "
            f"ids are {listing(geometry.index)}; name the right column with "
            f"{argument}=."
        )
    return geometry.loc[[matches[unit] for unit in units]]


def by_shape(frame: geopandas.GeoDataFrame, column: str) -> geopandas.GeoDataFrame:
    """One row for each distinct shape, with the mean of the units that share it."""
    codes = pd.factorize(frame.geometry.to_wkb())[0]
    is_first = ~pd.Index(codes).duplicated()
    if is_first.all():
        return frame
    if not holds_numbers(frame[column]):
        if (frame[column].groupby(codes).nunique() > 1).any():
            raise InputError(
                "Several units share a shape, and text has no mean. Map a column of "
                "numbers."
            )
        return frame[is_first]
    means = frame[column].astype(float).groupby(codes).transform("mean")
    return frame.assign(**{column: means})[is_first]
