"""Plots of spillovers."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._exceptions import InputError
from .._memory import within_memory
from .._options import whole_number
from ..analysis._geography import by_unit
from ..analysis._spillovers import spillovers_of
from ..fit._fit import Fitted, fit_of
from ._labels import FEW, given_names, legend, name_points
from ._style import (
    BLUE,
    COLUMN_TITLES,
    ORANGE,
    axes_or_new,
    dot_style,
    lacks_spillovers,
    literal,
    period_suffix,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@within_memory
def unit_history(
    model: Fitted, unit: Any, *, labels: Any = None, ax: "Axes | None" = None
) -> "Axes":
    """One unit's direct, imported and total inefficiency over time.

    Parameters
    ----------
    model : fitted model
    unit : label
    labels : dict, Series or str, optional
        The units' names, as in ``ranking``.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import spfront
    >>> sample = spfront.dgp.simulate(100, periods=6, rho=0.4)
    >>> model = spfront.ML_LagFrontier(sample.y, sample.x, sample.w)
    >>> ax = spfront.plot.unit_history(model, 7)
    """
    fit = fit_of(model)
    layout = fit.layout
    if not layout.is_panel:
        raise InputError("unit_history needs a panel; this model has one period.")
    label = layout.units[layout.unit_positions([unit])[0]]
    table = spillovers_of(fit).table().xs(label, level=0).reindex(layout.periods)
    is_numeric = pd.api.types.is_numeric_dtype(layout.periods)
    times, ax = layout.periods if is_numeric else np.arange(len(table)), axes_or_new(ax)
    lines = {
        "total_in": ("Total", "black", "o-"),
        "direct": ("Direct", BLUE, "s--"),
        "spill_in": ("Imported", ORANGE, "^:"),
    }
    if not table["spill_in"].any():
        lines = {
            "total_in": ("Total; this model has no spillovers here", "black", "o-")
        }
    for column, (name, colour, marks) in lines.items():
        ax.plot(times, table[column], marks, color=colour, label=name, ms=4)
    step = 1 + len(table) // 10
    ticks = [literal(period) for period in layout.periods.astype(str)[::step]]
    ax.set_xticks(times[::step], ticks)
    xlabel = literal(layout.index.names[1] or "time").capitalize()
    title = literal(f"{layout.index.names[0] or 'unit'} {label}")
    title = given_names(layout.units, labels, fit.panel.source).get(label, title)
    ax.set(xlabel=xlabel, ylabel="Inefficiency", title=title)
    ax.axhline(0, color="grey", lw=0.5)
    bottom, top = ax.get_ylim()
    ax.set_ylim(bottom, top + 0.12 * (top - bottom))
    ax.legend(frameon=False, ncols=3, loc="upper center")
    return ax


@within_memory
def spill_balance(
    model: Fitted, *, time: Any = None, labels: Any = FEW, ax: "Axes | None" = None
) -> "Axes":
    """Imported against exported inefficiency. Net exporters lie above the line.

    Parameters
    ----------
    model : fitted model
    time : label, optional
    labels : int, dict, Series or str, default 5
        How many of the units furthest from the line to name, where the names fit. Or
        their names, as in ``ranking``; of a dozen or fewer, all are shown.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import spfront
    >>> sample = spfront.dgp.simulate(100, periods=3, rho=0.4)
    >>> ax = spfront.plot.spill_balance(
    ...     spfront.ML_LagFrontier(sample.y, sample.x, sample.w))
    """
    fit = fit_of(model)
    table, ax = by_unit(spillovers_of(fit).table(), fit.layout, time), axes_or_new(ax)
    if lacks_spillovers(fit, ax):
        return ax
    imported, exported = table["spill_in"], table["spill_out"]
    ax.scatter(imported, exported, color=BLUE, **dot_style(len(table)))
    middle = (imported.mean(),) * 2
    ax.axline(
        middle, slope=1, color="grey", ls="--", lw=1, label="Imports equal exports"
    )
    points = table[["spill_in", "spill_out"]]
    name_points(ax, points, (exported - imported).abs(), labels, fit.panel)
    title = literal("Spillovers" + period_suffix(fit.layout, time))
    xlabel, ylabel = COLUMN_TITLES["spill_in"], COLUMN_TITLES["spill_out"]
    ax.set(xlabel=xlabel, ylabel=ylabel, title=title)
    ax.margins(0.12)
    ax.legend(frameon=False)
    return ax


@within_memory
def decay(
    model: Fitted,
    order: int = 6,
    *,
    labels: Any = None,
    ax: "Axes | None" = None,
    **options: Any,
) -> "Axes":
    """How the mean spillover fades with the order of the neighbours.

    Parameters
    ----------
    model : fitted model
    order : int, default 6
    labels : dict, optional
        Other text for the legend's entries.
    ax : Axes, optional
    **options
        ``scale`` and ``component``, for ``spillovers_by_order``.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import spfront
    >>> sample = spfront.dgp.simulate(100, periods=3, rho=0.4)
    >>> ax = spfront.plot.decay(spfront.ML_LagFrontier(sample.y, sample.x, sample.w))
    """
    flows = spillovers_of(fit_of(model), **options)
    means = flows.by_order(whole_number("order", order)).groupby("order").mean()
    ax, orders = axes_or_new(ax), means.index
    if lacks_spillovers(fit_of(model), ax):
        return ax
    own = ax.bar(orders - 0.2, means["direct"], 0.4, color=BLUE)
    style: dict[str, Any] = {"color": ORANGE, "hatch": "//", "edgecolor": "white"}
    imported = ax.bar(orders + 0.2, means["spill_in"], 0.4, **style)
    scale = options.get("scale", "inefficiency")
    what = scale if scale == "inefficiency" else f"{scale} efficiency"
    xlabel = "Order of neighbour (0 is the unit itself)"
    ax.set(xlabel=xlabel, ylabel=f"Mean {what}", xticks=orders)
    names = {"direct": "Own, or fed back", "spill_in": "Imported"}
    legend(ax, [own, imported], names, labels)
    return ax
