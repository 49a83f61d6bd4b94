"""The spatial pattern of residuals."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from .._exceptions import InputError
from .._memory import within_memory
from ..diagnostics._preliminary import PreliminaryTests
from ..fit._fit import Fitted, fit_of
from ._labels import name_points
from ._style import BLUE, RED, axes_or_new, dot_style, literal, period_suffix

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@within_memory
def moran_scatter(
    source: Fitted, *, time: Any = None, labels: Any = None, ax: "Axes | None" = None
) -> "Axes":
    """Standardised residuals against their spatial lags.

    Parameters
    ----------
    source : SpatialDiagnostics or fitted model
    time : label, optional
        By default every period is drawn, each centred on its own mean.
    labels : int, dict, Series or str, optional
        Name the points furthest from the centre, as in ``spill_balance``.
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
    units = layout.units[layout.unit_codes[rows]]
    points = pd.DataFrame({"own": own, "lagged": lagged}, units)
    name_points(ax, points, (points**2).sum(axis=1), labels, panel)
    suffix = "" if time is None else period_suffix(layout, time)
    title = literal("Moran scatterplot" + suffix)
    ax.set(xlabel="Standardised residual", ylabel="Its spatial lag", title=title)
    ax.legend(frameon=False)
    return ax
