"""Plots of spillovers."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._exceptions import InputError
from .._options import whole_number
from ..analysis._geography import by_unit
from ..analysis._spillovers import spillovers_of
from ..fit._fit import Fitted, fit_of
from ._style import (
    BLUE,
    COLUMN_TITLES,
    ORANGE,
    axes_or_new,
    dot_style,
    literal,
    period_suffix,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def unit_history(model: Fitted, unit: Any, *, ax: "Axes | None" = None) -> "Axes":
    """One unit's direct, imported and total inefficiency over time.

    Parameters
    ----------
    model : fitted model
    unit : label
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
    for column, (name, colour, marks) in lines.items():
        ax.plot(times, table[column], marks, color=colour, label=name, ms=4)
    step = 1 + len(table) // 10
    ticks = [literal(period) for period in layout.periods.astype(str)[::step]]
    ax.set_xticks(times[::step], ticks)
    xlabel = literal(layout.index.names[1] or "time").capitalize()
    title = literal(f"{layout.index.names[0] or 'unit'} {label}")
    ax.set(xlabel=xlabel, ylabel="Inefficiency", title=title)
    ax.axhline(0, color="grey", lw=0.5)
    bottom, top = ax.get_ylim()
    ax.set_ylim(bottom, top + 0.12 * (top - bottom))
    ax.legend(frameon=False, ncols=3, loc="upper center")
    return ax


def spill_balance(
    model: Fitted, *, time: Any = None, labels: int = 5, ax: "Axes | None" = None
) -> "Axes":
    """Imported against exported inefficiency. Net exporters lie above the line.

    Parameters
    ----------
    model : fitted model
    time : label, optional
    labels : int, default 5
        How many of the units furthest from the line to name, where the names fit.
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
    table = by_unit(spillovers_of(fit).table(), fit.layout, time)
    imported, exported, ax = table["spill_in"], table["spill_out"], axes_or_new(ax)
    ax.scatter(imported, exported, color=BLUE, **dot_style(len(table)))
    middle = (imported.mean(),) * 2
    ax.axline(
        middle, slope=1, color="grey", ls="--", lw=1, label="Imports equal exports"
    )
    named: list[Any] = []
    spacing = np.array([0.15 * np.ptp(imported), 0.04 * np.ptp(exported)])
    for unit in (exported - imported).abs().nlargest(labels).index:
        place = imported[unit], exported[unit]
        if any((np.abs(np.subtract(place, other)) <= spacing).all() for other in named):
            continue
        named.append(place)
        ax.annotate(
            literal(unit), place, (4, 2), textcoords="offset points", fontsize="small"
        )
    title = literal("Spillovers" + period_suffix(fit.layout, time))
    xlabel, ylabel = COLUMN_TITLES["spill_in"], COLUMN_TITLES["spill_out"]
    ax.set(xlabel=xlabel, ylabel=ylabel, title=title)
    ax.margins(0.12)
    ax.legend(frameon=False)
    return ax


def decay(
    model: Fitted, order: int = 6, *, ax: "Axes | None" = None, **options: Any
) -> "Axes":
    """How the mean spillover fades with the order of the neighbours.

    Parameters
    ----------
    model : fitted model
    order : int, default 6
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
    ax.bar(orders - 0.2, means["direct"], 0.4, color=BLUE, label="Own, or fed back")
    style: dict[str, Any] = {"color": ORANGE, "hatch": "//", "edgecolor": "white"}
    ax.bar(orders + 0.2, means["spill_in"], 0.4, label="Imported", **style)
    scale = options.get("scale", "inefficiency")
    what = scale if scale == "inefficiency" else f"{scale} efficiency"
    xlabel = "Order of neighbour (0 is the unit itself)"
    ax.set(xlabel=xlabel, ylabel=f"Mean {what}", xticks=orders)
    ax.legend(frameon=False)
    return ax
