"""Pictures of efficiency and its spillovers. They need the ``plot`` extra.

Each function draws on the Matplotlib axes ``ax``, or on new ones, and returns them.
``time`` chooses a period; by default a unit's values are its means over the periods.
"""

from collections.abc import Iterable, Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.stats import gaussian_kde

from ._exceptions import InputError
from ._optional import optional_module
from ._text import listing
from .diagnostics._fitted import fitted, named_models
from .likelihood._inefficiency import TOTAL
from .report._tables import by_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = [
    "choropleth",
    "decay",
    "densities",
    "moran_scatter",
    "ranking",
    "spill_balance",
    "unit_history",
]

# Okabe and Ito's colours, which stay distinct under every kind of colour blindness.
_BLUE, _ORANGE, _GREEN, _RED, _SKY, _PURPLE = _COLOURS = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#56B4E9",
    "#CC79A7",
)
_DASHES = ("-", "--", "-.", ":")
_MOST_LABELS = 60
_TITLES = {
    "spill_in": "Imported inefficiency",
    "spill_out": "Exported inefficiency",
    "direct": "Direct inefficiency",
    "total_in": "Total inefficiency",
    "total_out": "Direct and exported inefficiency",
    "own": "Own inefficiency",
    "share_indirect": "Imported share of inefficiency",
}


def choropleth(
    model: Any,
    column: str | pd.Series = "efficiency",
    *,
    time: Any = None,
    shapes: Any = None,
    shape_id: Any = None,
    ax: "Axes | None" = None,
    **options: Any,
) -> "Axes":
    """Map a column of the results.

    Parameters
    ----------
    model : fitted model
    column : str or Series, default "efficiency"
        A column of ``model.to_geodataframe()``, or any result by row or by unit, such
        as ``model.spillovers("absolute")["total_in"]``.
    time : label, optional
    shapes, shape_id : optional
        As in ``to_geodataframe``.
    ax : Axes, optional
    **options
        For ``GeoDataFrame.plot``, such as ``scheme="quantiles"`` or ``cmap``.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import spfront
    >>> states = spfront.examples.load_us_states()
    >>> model = spfront.SS_Frontier.from_formula(**states.arguments, lag=True)
    >>> spfront.plot.choropleth(model, "spill_in", time=1986).get_title()
    'Imported inefficiency, 1986'
    """
    layout = fitted(model)._panel.layout
    if isinstance(column, pd.Series):
        name, table = str(column.name), column.to_frame("value")
        table = by_unit(table, layout, time) if table.index.nlevels > 1 else table
        title = name.replace("_", " ").capitalize()
    else:
        table = model._results(
            time, intervals=column.endswith(("lower", "upper", "rank"))
        )
        if column not in table:
            raise InputError(
                f"There is no column {column!r} to map. Choose from "
                f"{listing(table, 40)}; intervals and ranks need time=."
            )
        table, title = table[[column]].set_axis(["value"], axis=1), _title(column)
    frame, ax = model._mapped(table, shapes, shape_id), _axes(ax, (8, 4.8))
    legend: dict[str, Any] = {"shrink": 0.7}
    if "scheme" in options:
        legend = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "frameon": False}
    style = {"cmap": "viridis", "legend": True, "legend_kwds": legend}
    if frame.geom_type.str.endswith("Polygon").all():
        style |= {"edgecolor": "white", "linewidth": 0.4 if len(frame) < 500 else 0}
    if frame["value"].eq(1).all():
        # Or a fit that finds everyone efficient would be painted in the darkest colour.
        style |= {"vmin": 0, "vmax": 1}
    frame.plot("value", ax=ax, **(style | options))
    ax.set_title(_literal(title + _when(model, time)))
    ax.set_axis_off()
    return ax


def densities(
    models: Mapping[str, Any] | Iterable[Any], *, ax: "Axes | None" = None
) -> "Axes":
    """Compare the distributions of efficiency across models.

    Parameters
    ----------
    models : list or dict of fitted models
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import spfront
    >>> sample = spfront.dgp.simulate(200)
    >>> model = spfront.ML_Frontier(sample.y, sample.x)
    >>> ax = spfront.plot.densities({"half-normal": model})
    """
    ax = _axes(ax)
    named = named_models([models] if hasattr(models, "betas") else models)
    lines = []
    for k, model in enumerate(named.values()):
        scores = np.exp(-model._inefficiency.mean(TOTAL))
        style: dict[str, Any] = {"color": _COLOURS[k % 6], "linestyle": _DASHES[k % 4]}
        if np.ptp(scores) < 1e-9:
            lines.append(ax.axvline(scores[0], **style))
            continue
        kernel = gaussian_kde(scores[:: 1 + len(scores) // 20_000])
        margin = 3 * np.sqrt(kernel.covariance.item())
        grid = np.linspace(
            max(scores.min() - margin, 0), min(scores.max() + margin, 1), 200
        )
        # Reflection keeps the mass that the kernel would put above one.
        lines += ax.plot(grid, kernel(grid) + kernel(2 - grid), **style)
    ax.set(xlabel="Efficiency", ylabel="Density", ylim=(0, None))
    # Named afterwards, since Matplotlib may skip a label that starts with "_".
    legend = ax.legend(lines, [" "] * len(lines), frameon=False)
    for text, name in zip(legend.get_texts(), named, strict=True):
        text.set_text(_literal(name))
    return ax


def ranking(
    model: Any, *, time: Any = None, level: float = 0.95, ax: "Axes | None" = None
) -> "Axes":
    """Units in order of efficiency, with their intervals.

    Parameters
    ----------
    model : fitted model
    time : label, optional
        By default the last period, since intervals do not average.
    level : float, default 0.95
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import spfront
    >>> sample = spfront.dgp.simulate(200)
    >>> ax = spfront.plot.ranking(spfront.ML_Frontier(sample.y, sample.x))
    """
    layout = fitted(model)._panel.layout
    time = layout.periods[-1] if time is None and layout.is_panel else time
    table = by_unit(model.efficiency(level=level), layout, time)
    table = table.sort_values("efficiency", ascending=False)
    ranks, is_few = np.arange(1, len(table) + 1), len(table) <= _MOST_LABELS
    ax = _axes(ax, (6.4, max(4.8, 0.17 * len(table)) if is_few else 4.8))
    label = f"{100 * level:g}% interval"
    if is_few:
        ax.hlines(ranks, table["lower"], table["upper"], color=_SKY, label=label)
        ax.set_yticks(ranks, [_literal(unit) for unit in table.index], fontsize="small")
    else:
        ax.fill_betweenx(
            ranks,
            table["lower"],
            table["upper"],
            color=_SKY,
            alpha=0.5,
            lw=0,
            label=label,
        )
        ax.set_ylabel("Rank")
    ax.plot(
        table["efficiency"],
        ranks,
        "o" if is_few else "-",
        color=_BLUE,
        ms=4,
        label="Estimate",
    )
    ax.set(
        xlabel="Efficiency",
        ylim=(len(table) + 1, 0),
        title=_literal("Efficiency" + _when(model, time)),
    )
    ax.legend(frameon=False, loc="upper left")
    return ax


def unit_history(model: Any, unit: Any, *, ax: "Axes | None" = None) -> "Axes":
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
    layout = fitted(model)._panel.layout
    if not layout.is_panel:
        raise InputError("unit_history needs a panel; this model has one period.")
    label = layout.units[layout.unit_positions([unit])[0]]
    table = model.spillovers().xs(label, level=0).reindex(layout.periods)
    is_numeric = pd.api.types.is_numeric_dtype(layout.periods)
    times, ax = layout.periods if is_numeric else np.arange(len(table)), _axes(ax)
    lines = {
        "total_in": ("Total", "black", "o-"),
        "direct": ("Direct", _BLUE, "s--"),
        "spill_in": ("Imported", _ORANGE, "^:"),
    }
    for column, (name, colour, marks) in lines.items():
        ax.plot(times, table[column], marks, color=colour, label=name, ms=4)
    step = 1 + len(table) // 10
    ax.set_xticks(
        times[::step], [_literal(t) for t in layout.periods.astype(str)[::step]]
    )
    xlabel = _literal(layout.index.names[1] or "time").capitalize()
    ax.set(
        xlabel=xlabel,
        ylabel="Inefficiency",
        title=_literal(f"{layout.index.names[0] or 'unit'} {label}"),
    )
    ax.axhline(0, color="grey", lw=0.5)
    bottom, top = ax.get_ylim()
    ax.set_ylim(bottom, top + 0.12 * (top - bottom))
    ax.legend(frameon=False, ncols=3, loc="upper center")
    return ax


def spill_balance(
    model: Any, *, time: Any = None, labels: int = 5, ax: "Axes | None" = None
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
    table = by_unit(fitted(model).spillovers(), model._panel.layout, time)
    imported, exported, ax = table["spill_in"], table["spill_out"], _axes(ax)
    ax.scatter(imported, exported, color=_BLUE, **_dots(len(table)))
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
            _literal(unit), place, (4, 2), textcoords="offset points", fontsize="small"
        )
    title = _literal("Spillovers" + _when(model, time))
    ax.set(xlabel=_TITLES["spill_in"], ylabel=_TITLES["spill_out"], title=title)
    ax.margins(0.12)
    ax.legend(frameon=False)
    return ax


def decay(
    model: Any, order: int = 6, *, ax: "Axes | None" = None, **options: Any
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
    means = fitted(model).spillovers_by_order(order, **options).groupby("order").mean()
    ax, orders = _axes(ax), means.index
    ax.bar(orders - 0.2, means["direct"], 0.4, color=_BLUE, label="Own, or fed back")
    ax.bar(
        orders + 0.2,
        means["spill_in"],
        0.4,
        color=_ORANGE,
        hatch="//",
        edgecolor="white",
        label="Imported",
    )
    scale = options.get("scale", "inefficiency")
    ylabel = (
        "Mean inefficiency" if scale == "inefficiency" else f"Mean {scale} efficiency"
    )
    ax.set(
        xlabel="Order of neighbour (0 is the unit itself)", ylabel=ylabel, xticks=orders
    )
    ax.legend(frameon=False)
    return ax


def moran_scatter(source: Any, *, time: Any = None, ax: "Axes | None" = None) -> "Axes":
    """Standardised residuals against their spatial lags.

    Parameters
    ----------
    source : SpatialDiagnostics or fitted model
    time : label, optional
        By default every period is drawn, each centred on its own mean.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import spfront
    >>> states = spfront.examples.load_us_states()
    >>> checks = spfront.SpatialDiagnostics.from_formula(**states.arguments)
    >>> ax = spfront.plot.moran_scatter(checks, time=1986)
    """
    panel = (source if hasattr(source, "local_moran") else fitted(source))._panel
    layout = panel.layout
    if not panel.weights.has_links:
        raise InputError(
            "A Moran scatterplot needs spatial weights. Fit the model with w."
        )
    residuals = pd.Series(source.u[layout.order, 0])
    centred = (
        residuals - residuals.groupby(layout.period_codes).transform("mean")
    ).to_numpy()
    rows = (
        slice(None)
        if time is None
        else layout.period_rows[layout.period_position(time)]
    )
    own, lagged = (
        v[rows] / centred[rows].std() for v in (centred, panel.weights.lag(centred))
    )
    slope, ax = own @ lagged / (own @ own), _axes(ax)
    ax.axhline(0, color="grey", lw=0.5)
    ax.axvline(0, color="grey", lw=0.5)
    ax.scatter(own, lagged, color=_BLUE, **_dots(len(own)))
    ax.axline((0, lagged.mean()), slope=slope, color=_RED, label=f"Slope {slope:.3f}")
    title = _literal(
        "Moran scatterplot" + ("" if time is None else _when(source, time))
    )
    ax.set(xlabel="Standardised residual", ylabel="Its spatial lag", title=title)
    ax.legend(frameon=False)
    return ax


def _axes(ax: "Axes | None", size: tuple[float, float] = (6.4, 4.4)) -> "Axes":
    if ax is None:
        optional_module("matplotlib", "plot")
        ax = import_module("matplotlib.pyplot").subplots(
            figsize=size, layout="constrained"
        )[1]
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def _dots(count: int) -> dict[str, Any]:
    """Smaller and fainter as they get more crowded."""
    size, alpha = np.clip(3000 / count, 2, 22), np.clip(25 / np.sqrt(count), 0.1, 0.8)
    return {"s": size, "alpha": alpha, "lw": 0, "rasterized": count > 5000}


def _title(column: str) -> str:
    return _TITLES.get(column, column.replace("_", " ").capitalize())


def _when(model: Any, time: Any) -> str:
    layout = model._panel.layout
    if not layout.is_panel:
        return ""
    labels = layout.periods.astype(str)
    first, last = labels[[0, -1]]
    # A year or a date explains itself; a bare 3 does not.
    name = f"{layout.index.names[1] or 'period'} " if len(last) < 4 else ""
    if time is None:
        return f", mean of {name}{first} to {last}"
    return f", {name}{labels[layout.period_position(time)]}"


def _literal(text: Any) -> str:
    """Matplotlib would read what lies between two dollar signs as mathematics."""
    return str(text).replace("$", r"\$")
