"""From raw cells to a typed table with its ids, periods and shapes."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import geopandas
import pandas as pd

from ..._exceptions import InputError
from ..._options import flag, one_of, whole_number
from ._cells import Format
from ._grid import read_grid
from ._ids import id_key
from ._join import implied_region, with_shapes
from ._numbers import stated_decimal, typed_columns
from ._order import Order, kept_orders, order_in
from ._shapes import indexed_by_unit, read_shapes
from ._units import Labels, one_spelling


class Options(NamedTuple):
    """The options of ``read_panel``."""

    shapes: Any = None
    shape_id: Any = None
    region: Any = None
    rename: Mapping[Any, Any] | None = None
    unmatched: str = "raise"
    encoding: str | None = None
    sep: str | None = None
    decimal: str | None = None
    thousands: str | None = None
    na_values: Any = ()
    dayfirst: bool | None = None
    sheet: str | int | None = None
    skipfooter: int = 0
    value_labels: bool = True

    def format(self) -> Format:
        is_list = pd.api.types.is_list_like(self.na_values)
        return Format(
            self.encoding,
            self.sep,
            self.sheet,
            whole_number("skipfooter", self.skipfooter),
            flag("value_labels", self.value_labels),
            list(self.na_values) if is_list else [self.na_values],
            stated_decimal(self.decimal, self.thousands),
        )


class Assembled(NamedTuple):
    """A typed table in the file's order."""

    frame: pd.DataFrame
    # Those that the file itself names.
    dimensions: Sequence[str]
    # The column that was matched to the shapes, and their ids.
    joined: Any
    shape_ids: pd.Index | None
    # Of a frame or a Parquet file that ``read_panel`` has sorted before.
    earlier: dict[str, Order]

    def orders(self, unit: Any, within: list[Any]) -> dict[Any, Order]:
        """The orders of the units and of any regions, as ``order_in`` finds them."""
        orders = {}
        for name in dict.fromkeys([unit, self.joined]):
            order = order_in(self.frame, name, within)
            if earlier := self.earlier.get(str(name)):
                known = set(map(id_key, earlier.table))
                is_same = known.issuperset(map(id_key, order.table))
                order = earlier if is_same else order._replace(is_clear=False)
            elif self.earlier:
                order = order._replace(is_clear=False)
            if name == self.joined and self.shape_ids is not None:
                order = order._replace(shapes=[*map(str, self.shape_ids.unique())])
            orders[name] = order
        return orders


def assembled(
    table: Any, unit: Any, time: Any, indicators: list[str], options: Options
) -> Assembled:
    if unit is None:
        raise InputError("Name the column of unit ids with unit=.")
    unmatched = one_of("unmatched", options.unmatched, ["raise", "drop"])
    form, region, shapes = options.format(), options.region, None
    if region is not None and options.shapes is None:
        raise InputError(
            "region names the column to match to shapes. Pass shapes= too."
        )
    labels = [k for k in (unit, time, region, *indicators) if k is not None]
    grid = read_grid(table, labels, form)
    earlier = kept_orders(grid.cells.attrs)
    if options.shapes is not None:
        key = options.shape_id or (unit if region is None else region)
        shapes = indexed_by_unit(read_shapes(options.shapes), key, "shape_id")
        if region is None and options.shape_id is not None:
            region = implied_region(grid, unit, key, shapes.index)
    joined = unit if region is None else region
    columns = typed_columns(grid, [*labels, joined], form)

    ids = {name: Labels.of(grid, name) for name in dict.fromkeys([unit, joined])}
    if time is not None:
        columns[time] = Labels.of(grid, time).as_periods(options.dayfirst)
    columns |= {name: Labels.of(grid, name).as_written() for name in indicators}
    if options.rename:
        new = {id_key(old): label for old, label in options.rename.items()}
        ids[joined] = ids[joined].mapped(lambda label: new.get(id_key(label), label))
    if shapes is not None:
        columns[joined] = ids.pop(joined).as_written()
    if unit in ids:
        columns[unit] = one_spelling(ids[unit], [] if time is None else [columns[time]])
    frame = _like(grid.cells, columns)
    if shapes is not None:
        frame = with_shapes(frame, joined, shapes, unmatched)
    shape_ids = None if shapes is None else shapes.index
    return Assembled(frame, grid.dimensions, joined, shape_ids, earlier)


def _like(cells: pd.DataFrame, columns: dict[Any, Any]) -> pd.DataFrame:
    frame = pd.DataFrame(
        {name: columns[name] for name in cells.columns}, cells.index, copy=False
    )
    name = getattr(cells, "active_geometry_name", None)
    return frame if name is None else geopandas.GeoDataFrame(frame, geometry=name)
