"""Maps of results, and the spatial pattern of residuals."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from .._exceptions import InputError
from .._text import listing
from ..analysis._geography import by_shape, by_unit, results_table, with_geometry
from ..diagnostics._preliminary import PreliminaryTests
from ..fit._fit import Fitted, fit_of
from ._style import (
    BLUE,
    COLUMN_TITLES,
    RED,
    axes_or_new,
    dot_style,
    literal,
    period_suffix,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def choropleth(
    model: Fitted,
    column: str | pd.Series = "efficiency",
    *,
    time: Any = None,
    shapes: Any = None,
    shape_id: Any = None,
    ax: "Axes | None" = None,
    **options: Any,
) -> "Axes":
    """Map a column of the results.

    Units that share a shape, such as the firms of a region, are averaged.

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
    fit = fit_of(model)
    layout = fit.layout
    if isinstance(column, pd.Series):
        name, table = str(column.name), column.to_frame("value")
        table = by_unit(table, layout, time) if table.index.nlevels > 1 else table
        title = name.replace("_", " ").capitalize()
    else:
        table = results_table(fit, time, column.endswith(("lower", "upper", "rank")))
        if column not in table:
            raise InputError(
                f"There is no column {column!r} to map. Choose from "
                f"{listing(table, 40)}; intervals and ranks need time=."
            )
        table = table[[column]].set_axis(["value"], axis=1)
        title = COLUMN_TITLES.get(column, column.replace("_", " ").capitalize())
    frame = by_shape(with_geometry(fit, table, shapes, shape_id), "value")
    title += " (mean by region)" * (len(frame) < len(table))
    ax = axes_or_new(ax, (8, 4.8))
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
    ax.set_title(literal(title + period_suffix(layout, time)))
    ax.set_axis_off()
    return ax


def moran_scatter(
    source: Fitted, *, time: Any = None, ax: "Axes | None" = None
) -> "Axes":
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
    given = getattr(source, "__spfront__", None)
    found = given if isinstance(given, PreliminaryTests) else fit_of(source)
    panel, layout = found.panel, found.panel.layout
    if not panel.weights.has_links:
        raise InputError(
            "A Moran scatterplot needs spatial weights. Fit the model with w."
        )
    means = pd.Series(found.residuals).groupby(layout.period_codes).transform("mean")
    centred = found.residuals - means.to_numpy()
    rows = slice(None)
    if time is not None:
        rows = layout.period_rows[layout.period_position(time)]
    size = centred[rows].std()
    own, lagged = centred[rows] / size, panel.weights.lag(centred)[rows] / size
    slope, ax = own @ lagged / (own @ own), axes_or_new(ax)
    ax.axhline(0, color="grey", lw=0.5)
    ax.axvline(0, color="grey", lw=0.5)
    ax.scatter(own, lagged, color=BLUE, **dot_style(len(own)))
    ax.axline((0, lagged.mean()), slope=slope, color=RED, label=f"Slope {slope:.3f}")
    suffix = "" if time is None else period_suffix(layout, time)
    title = literal("Moran scatterplot" + suffix)
    ax.set(xlabel="Standardised residual", ylabel="Its spatial lag", title=title)
    ax.legend(frameon=False)
    return ax
