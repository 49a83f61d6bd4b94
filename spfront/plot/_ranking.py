"""Units in order of efficiency."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..analysis._efficiency import efficiency_table
from ..analysis._geography import by_unit
from ..fit._fit import Fitted, fit_of
from ._labels import unit_names
from ._style import BLUE, SKY, axes_or_new, literal, period_suffix

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# New axes grow until they can name this many units, with so many inches for each.
_MOST_NAMES, _LINE = 120, 0.125


def ranking(
    model: Fitted,
    *,
    time: Any = None,
    level: float = 0.95,
    labels: Any = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Units in order of efficiency, with their intervals.

    If not all the names fit, evenly spaced units are named, with their ranks.

    Parameters
    ----------
    model : fitted model
    time : label, optional
        By default the last period, since intervals do not average.
    level : float, default 0.95
    labels : dict, Series or str, optional
        The units' names, or the column of the formula's data that holds them.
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
    fit = fit_of(model)
    layout, names = fit.layout, unit_names(fit, labels)
    time = layout.periods[-1] if time is None and layout.is_panel else time
    table = by_unit(efficiency_table(fit, "jlms", level), layout, time)
    table = table.sort_values("efficiency", ascending=False, kind="stable")
    size, ranks = len(table), np.arange(1, len(table) + 1)
    if ax is None:
        room = size if size <= _MOST_NAMES else 40
        ax = axes_or_new(
            None, (6.4, max(4.4, 1.3 + _LINE * max(room, min(1.3 * size, 60))))
        )
    else:
        room = max(int(ax.get_window_extent().height / ax.figure.dpi / _LINE), 2)

    width, is_crowded = np.clip(1.5 * room / size, 0.3, 1.5), size > 2000
    limits, label = (table["lower"], table["upper"]), f"{100 * level:g}% interval"
    ax.hlines(ranks, *limits, color=SKY, lw=width, label=label, rasterized=is_crowded)
    style: dict[str, Any] = {"ms": 1 + 2 * width, "mew": 0, "rasterized": is_crowded}
    ax.plot(table["efficiency"], ranks, "o", color=BLUE, label="Estimate", **style)
    named = np.unique(np.linspace(1, size, min(room, size)).round().astype(int))
    texts = [names[table.index[k - 1]] for k in named]
    if room < size:
        texts = [f"{text} (rank {k})" for text, k in zip(texts, named, strict=True)]
    ax.set_yticks(named, texts, fontsize=7.5)
    margin = max(1, size / 100)
    title = literal("Efficiency" + period_suffix(layout, time))
    ax.set(xlabel="Efficiency", ylim=(size + margin, 1 - margin))
    ax.set_title(title, pad=22)
    above: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1)}
    ax.legend(frameon=False, ncols=2, borderaxespad=0, **above)
    return ax
