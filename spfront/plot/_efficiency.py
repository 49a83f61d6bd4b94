"""Plots of efficiency."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from scipy.stats import gaussian_kde

from ..analysis._efficiency import efficiency_table
from ..analysis._geography import by_unit
from ..fit._fit import Fitted, fit_of, named_models
from ..fit._inefficiency import TOTAL
from ._style import BLUE, COLOURS, SKY, axes_or_new, literal, period_suffix

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DASHES = ("-", "--", "-.", ":")
_MOST_LABELS = 60


def densities(
    models: Mapping[str, Fitted] | Iterable[Fitted], *, ax: "Axes | None" = None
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
    ax = axes_or_new(ax)
    named = named_models([cast(Fitted, models)] if hasattr(models, "betas") else models)
    lines = []
    for k, model in enumerate(named.values()):
        scores = np.exp(-fit_of(model).inefficiency.mean(TOTAL))
        style: dict[str, Any] = {"color": COLOURS[k % 6], "linestyle": _DASHES[k % 4]}
        if np.ptp(scores) < 1e-9:
            lines.append(ax.axvline(scores[0], **style))
            continue
        kernel = gaussian_kde(scores[:: 1 + len(scores) // 20_000])
        margin = 3 * np.sqrt(kernel.covariance.item())
        low, high = max(scores.min() - margin, 0), min(scores.max() + margin, 1)
        grid = np.linspace(low, high, 200)
        # Reflection keeps the mass that the kernel would put above one.
        lines += ax.plot(grid, kernel(grid) + kernel(2 - grid), **style)
    ax.set(xlabel="Efficiency", ylabel="Density", ylim=(0, None))
    # Named afterwards, since Matplotlib may skip a label that starts with "_".
    legend = ax.legend(lines, [" "] * len(lines), frameon=False)
    for text, name in zip(legend.get_texts(), named, strict=True):
        text.set_text(literal(name))
    return ax


def ranking(
    model: Fitted, *, time: Any = None, level: float = 0.95, ax: "Axes | None" = None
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
    fit = fit_of(model)
    layout = fit.layout
    time = layout.periods[-1] if time is None and layout.is_panel else time
    table = by_unit(efficiency_table(fit, "jlms", level), layout, time)
    table = table.sort_values("efficiency", ascending=False)
    ranks, is_few = np.arange(1, len(table) + 1), len(table) <= _MOST_LABELS
    ax = axes_or_new(ax, (6.4, max(4.8, 0.17 * len(table)) if is_few else 4.8))
    label, limits = f"{100 * level:g}% interval", (table["lower"], table["upper"])
    if is_few:
        ax.hlines(ranks, *limits, color=SKY, label=label)
        ax.set_yticks(ranks, [literal(unit) for unit in table.index], fontsize="small")
    else:
        ax.fill_betweenx(ranks, *limits, color=SKY, alpha=0.5, lw=0, label=label)
        ax.set_ylabel("Rank")
    marks = "o" if is_few else "-"
    ax.plot(table["efficiency"], ranks, marks, color=BLUE, ms=4, label="Estimate")
    title = literal("Efficiency" + period_suffix(layout, time))
    ax.set(xlabel="Efficiency", ylim=(len(table) + 1, 0), title=title)
    ax.legend(frameon=False, loc="upper left")
    return ax
