"""Maps of results."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._exceptions import DataWarning, InputError, warn
from .._memory import within_memory
from .._text import counted, listing
from ..analysis._geography import (
    backdrop,
    by_shape,
    by_unit,
    results_table,
    with_geometry,
)
from ..analysis.productivity._decomposition import Growth
from ..analysis.productivity._tables import MEASURE, growth_table, per_period
from ..data._blank_shapes import blanks_among
from ..data._columns import holds_numbers
from ..fit._fit import Fit, Fitted, fit_of
from ._colours import BLANK, DIVERGING, colour_style, drawable, fit_colour_bar
from ._labels import given_names, name_places, text_column
from ._style import (
    COLUMN_TITLES,
    GROWTH_TITLES,
    grid_of_axes,
    lacks_spillovers,
    literal,
    period_suffix,
    say_none,
)

_OF_NEIGHBOURS = {"spill_in", "spill_out", "share_indirect", "share_indirect_out"}
_OF_NEIGHBOURS |= {"spillover_efficiency", "indirect_of_in", "indirect_of_out"}
_WITH_INTERVALS = {"rank"} | {
    prefix + side
    for prefix in ("", "persistent_", "transient_", "intrinsic_")
    for side in ("lower", "upper")
}
_MOST_MAPS = 60


class Mapped(NamedTuple):
    """``values`` are by row or by unit. ``centre`` is the value for no change."""

    values: pd.Series
    title: str
    centre: float | None = None
    is_spillover: bool = False
    # Whether what spills over is inefficiency, and not another source of growth.
    is_of_inefficiency: bool = True


@within_memory
def choropleth(
    model: Fitted,
    column: str | pd.Series = "efficiency",
    *,
    time: Any = None,
    shapes: Any = None,
    shape_id: Any = None,
    labels: Any = None,
    ax: Any = None,
    **options: Any,
) -> Any:
    """Map a column of the results. Regions without data are grey.

    Units that share a shape, such as the firms of a region, are averaged.

    Parameters
    ----------
    model : fitted model
    column : str or Series, default "efficiency"
        A column of ``model.to_geodataframe()``; a part of ``productivity()``, such as
        ``"tfp"`` or ``"efficiency_change"``; or any numbers or text by row or by unit,
        such as ``model.spillovers("absolute")["total_in"]``.
    time : label, list or "each", optional
        Several periods get a map each, on one scale.
    shapes, shape_id : optional
        As in ``to_geodataframe``.
    labels : dict, Series, str or True, optional
        Names to write on the map, as in ``ranking``.
    ax : Axes, optional
        For several periods, one for each.
    **options
        For ``GeoDataFrame.plot``, such as ``scheme="quantiles"`` or ``cmap``.

    Returns
    -------
    Axes
        For several periods, an array of them.

    Examples
    --------
    >>> import spfront
    >>> states = spfront.examples.load_us_states()
    >>> model = spfront.SS_Frontier.from_formula(**states.arguments, lag=True, trend=1)
    >>> spfront.plot.choropleth(model, "spill_in", time=1986).get_title()
    'Imported inefficiency, 1986'
    >>> [ax.get_title() for ax in spfront.plot.choropleth(model, time=[1970, 1986])]
    ['1970', '1986']
    """
    fit = fit_of(model)
    is_each = isinstance(time, str) and time == "each"
    is_several = is_each or pd.api.types.is_list_like(time)
    mapped = _mapped(fit, column, time is not None or not fit.layout.is_panel)
    times = _periods(fit, mapped.values, time, is_each) if is_several else [time]
    tables = [_by_unit(fit, mapped.values, one) for one in times]
    whole = with_geometry(fit, pd.concat(tables), shapes, shape_id)
    whole = whole.set_axis(pd.concat(tables).index)
    ends = np.cumsum([0, *map(len, tables)])
    frames = [by_shape(whole.iloc[a:b], "value") for a, b in pairwise(ends)]
    title = mapped.title
    if sum(map(len, frames)) < len(whole):
        title += " (mean by region)"
    values = pd.concat([frame["value"] for frame in frames])
    names = given_names(fit.layout.units, labels, fit.panel.source)

    land = backdrop(fit, whole.geometry, shapes)
    axes = grid_of_axes(ax, len(times), land, is_several)
    if _says_no_spillover(fit, mapped, axes):
        return axes if is_several else axes[0]
    style = colour_style(values, mapped.centre, options, is_several)
    has_bar = holds_numbers(values) and not (
        style.get("scheme") or style.get("categorical")
    )
    for one, frame, period in zip(axes, frames, times, strict=True):
        has_legend = style["legend"] and not has_bar and one is axes[-1]
        with _hidden(one.figure):
            _draw(one, frame, land, style | {"legend": has_legend})
        name_places(one, frame.geometry, names)
        suffix = _suffix(fit, mapped, period)
        one.set_title(
            literal(suffix.removeprefix(", ") if is_several else title + suffix)
        )
    if has_bar and style["legend"]:
        _colour_bar(list(axes), style)
    if is_several and ax is None:
        axes[0].figure.suptitle(literal(title))
    return axes if is_several else axes[0]


def _mapped(fit: Fit, column: str | pd.Series, has_time: bool) -> Mapped:
    if isinstance(column, pd.Series):
        return _described(_by_label(fit, column))
    if not isinstance(column, str):
        raise InputError(
            "column must be a name or a Series, such as one column of a table, not a "
            f"{type(column).__name__}."
        )
    needs_intervals = has_time and column in _WITH_INTERVALS
    table = results_table(fit, "each", needs_intervals)
    if column in table:
        return _described(table[column])
    part = column.replace("_change", "")
    if part.removesuffix("_direct").removesuffix("_indirect") in GROWTH_TITLES:
        by = "row" if has_time else "unit"
        if part in (growth := growth_table(fit, Growth(fit), by)):
            return _described(growth[part])
        raise InputError(
            f"{column!r} needs more than the model. Map "
            f"model.productivity(shares=...)[{part!r}]."
        )
    if fit.panel.source and column in fit.panel.source.unit_texts:
        return _described(text_column(fit.panel.source, column))
    raise InputError(
        f"There is no column {column!r} to map. Choose from {listing(table, 40)}, or a "
        "part of productivity such as 'tfp'; intervals and ranks need time=."
    )


def _by_label(fit: Fit, values: pd.Series) -> pd.Series:
    """A column of the formula's data gets the labels of its rows."""
    source = fit.panel.source
    if not (source and values.index.equals(source.data_index)):
        return values
    if values.index.names == fit.layout.index.names:
        return values
    labels = source.table.labels
    ids = labels.get_level_values(0)
    if ids.is_unique and ids.isin(values.index).all() and not ids.equals(values.index):
        warn(
            DataWarning(
                "The index of these values could be the units' ids or the data's rows, "
                "and is read as ids. Name the index as the unit column, as "
                "data.set_index(unit)[column] does.",
                code="ambiguous_index",
            )
        )
        return values
    return values.set_axis(labels if fit.layout.is_panel else ids)


def _described(values: pd.Series) -> Mapped:
    name = "" if values.name is None else str(values.name)
    part, _, side = name.partition("_")
    measure = values.attrs.get(MEASURE)
    if measure and part in GROWTH_TITLES:
        title, is_index = GROWTH_TITLES[part], measure == "index"
        if side:
            title += f", {side.replace('_', ' ')}"
        if is_index:
            title += ", as an index"
        centre = 1.0 if is_index else 0.0
        return Mapped(values, title, centre, side == "indirect", part == "efficiency")
    plain = name.replace("_", " ")
    title = COLUMN_TITLES.get(name, plain[:1].upper() + plain[1:])
    return Mapped(values, title, is_spillover=name in _OF_NEIGHBOURS)


def _suffix(fit: Fit, mapped: Mapped, time: Any) -> str:
    if time is None and mapped.centre == 0:
        return ", mean per period"
    is_mean = mapped.values.index.nlevels > 1 and holds_numbers(mapped.values)
    return period_suffix(fit.layout, time) if is_mean or time is not None else ""


def _periods(fit: Fit, values: pd.Series, time: Any, is_each: bool) -> list[Any]:
    if not fit.layout.is_panel or values.index.nlevels == 1:
        raise InputError("Maps of several periods need values by unit and period.")
    periods = fit.layout.periods
    chosen = list(
        periods[periods.isin(values.index.get_level_values(1))] if is_each else time
    )
    if not 0 < len(chosen) <= _MOST_MAPS:
        raise InputError(
            f"That is {counted(len(chosen), 'map')}. List 1 to {_MOST_MAPS} periods in "
            "time=."
        )
    return chosen


def _by_unit(fit: Fit, values: pd.Series, time: Any) -> pd.DataFrame:
    table = drawable(values).to_frame("value")
    if (
        values.attrs.get(MEASURE) == "growth"
        and values.index.nlevels > 1
        and time is None
        and holds_numbers(table["value"])
    ):
        return per_period(fit.layout, table["value"]).to_frame("value")
    if table.index.nlevels > 1 and time is None and not holds_numbers(table["value"]):
        groups = table.groupby(level=0, sort=False, observed=True)
        if (groups.nunique() > 1).any(axis=None):
            raise InputError(
                "This text changes over time, and has no mean. Choose a period with "
                "time=."
            )
        return groups.first()
    table = by_unit(table, fit.layout, time) if table.index.nlevels > 1 else table
    if table["value"].isna().all():
        raise InputError(
            f"There are no values to map{period_suffix(fit.layout, time)}. Growth "
            "starts in the second period."
            if values.attrs.get(MEASURE)
            else "There are no values to map: all are missing."
        )
    return table


def _says_no_spillover(fit: Fit, mapped: Mapped, axes: Any) -> bool:
    """If the column is a spillover that the model lacks, say so in place of a map."""
    values = mapped.values
    if not (mapped.is_spillover and holds_numbers(values) and values.nunique() == 1):
        return False
    if mapped.is_of_inefficiency:
        return lacks_spillovers(fit, *axes)
    say_none(f"{mapped.title}: this model has no such spillover.", axes)
    return True


@contextmanager
def _hidden(figure: Any) -> Iterator[None]:
    """GeoPandas renders the whole figure after each layer, unless it is invisible."""
    was_visible = figure.get_visible()
    figure.set_visible(False)
    try:
        yield
    finally:
        figure.set_visible(was_visible)


def _draw(ax: Any, frame: Any, land: Any, style: dict[str, Any]) -> None:
    edges: dict[str, Any] = {}
    if frame.geom_type.str.endswith("Polygon").all():
        edges = {
            "edgecolor": "#8c8c8c" if style["cmap"] == DIVERGING else "white",
            "linewidth": 0.4 if len(land) < 500 else 0,
        }
    known = frame[frame["value"].notna()]
    known.plot("value", ax=ax, **(edges | style))
    if len(blanks := blanks_among(land, known.geometry, is_whole=True)):
        blank = {"color": BLANK} | edges | style.get("missing_kwds", {})
        blanks.plot(ax=ax, zorder=0.5, **blank)
    ax.set_axis_off()


def _colour_bar(axes: list[Any], style: dict[str, Any]) -> None:
    colours, maps = (import_module(f"matplotlib.{k}") for k in ("colors", "cm"))
    norm = style.get("norm") or colours.Normalize(style["vmin"], style["vmax"])
    given = dict(style["legend_kwds"] or {})
    given |= {"cax": style["cax"]} if "cax" in style else {}
    bar = axes[0].figure.colorbar(
        maps.ScalarMappable(norm, style["cmap"]), ax=axes, **given
    )
    if not given.keys() & {
        "cax",
        "orientation",
        "location",
        "shrink",
        "aspect",
        "extend",
    }:
        fit_colour_bar(bar.ax, axes)
