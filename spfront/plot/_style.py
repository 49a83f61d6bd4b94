"""What the plots share: colours, axes and titles."""

import textwrap
from collections.abc import Iterable
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

from .._exceptions import InputError, SpilloverWarning, warn
from .._optional import optional_module
from ..data._layout import Layout
from ..fit._fit import Fit
from ..fit._inefficiency import TOTAL

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which stay distinct under every kind of colour blindness.
COLOURS = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9", "#CC79A7"
BLUE, ORANGE, GREEN, RED, SKY, PURPLE = COLOURS
COLUMN_TITLES = {
    "spill_in": "Imported inefficiency",
    "spill_out": "Exported inefficiency",
    "direct": "Direct inefficiency",
    "total_in": "Total inefficiency",
    "total_out": "Direct and exported inefficiency",
    "own": "Own inefficiency",
    "share_indirect": "Imported share of inefficiency",
}
GROWTH_TITLES = {
    "technical": "Technical change",
    "efficiency": "Efficiency change",
    "scale": "Scale",
    "allocative": "Allocation",
    "tfp": "TFP growth",
    "other": "Growth from other regressors",
    "noise": "Change in noise",
    "reweighting": "Growth from changing weights",
    "growth": "Observed productivity growth",
}


def axes_or_new(ax: "Axes | None", size: tuple[float, float] = (6.4, 4.4)) -> "Axes":
    if ax is None:
        ax = _new_figure(size).subplots()
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def grid_of_axes(given: Any, count: int, land: Any, is_several: bool) -> Any:
    """An array of axes for so many maps. New ones have the land's proportions."""
    if given is not None:
        if len(axes := np.ravel(given)) != count:
            raise InputError(
                f"ax must hold {count} axes, one for each map, not {len(axes)}."
            )
        return axes
    west, south, east, north = land.total_bounds
    ratio = (north - south) / max(east - west, 1e-300)
    if land.crs and land.crs.is_geographic:
        ratio /= np.cos(np.radians((north + south) / 2))
    ratio = float(np.clip(np.nan_to_num(ratio, nan=0.6), 0.25, 2))
    columns = int(np.clip(np.round(np.sqrt(count * ratio * 1.5)), 1, count))
    rows = -(-count // columns)
    width = min((9 if is_several else 7) / columns, 7 / rows / ratio, 7)
    size = (
        columns * width + 1.2,
        rows * (width * ratio + 0.35) + (0.4 if is_several else 0) + 0.1,
    )
    figure = _new_figure(size)
    return np.array([figure.add_subplot(rows, columns, k + 1) for k in range(count)])


def _new_figure(size: tuple[float, float]) -> Any:
    optional_module("matplotlib", "plot")
    return import_module("matplotlib.pyplot").figure(figsize=size, layout="constrained")


def lacks_spillovers(fit: Fit, *axes: "Axes") -> bool:
    """Whether the model has no spillovers. If so, the axes and a warning say that."""
    if not any(fit.spatial.spillover_parameters.values()):
        why = "That takes a lag of y, or spatial inefficiency"
    elif not fit.own_inefficiency.mean(TOTAL).any():
        why = "It finds no inefficiency"
    else:
        return False
    say_none(f"This model has no spillovers of inefficiency. {why}.", axes)
    return True


def say_none(message: str, axes: Iterable["Axes"]) -> None:
    warn(SpilloverWarning(message, code="no_spillovers"))
    for ax in axes:
        text = textwrap.fill(literal(message), 48)
        ax.text(0.5, 0.5, text, ha="center", va="center", transform=ax.transAxes)
        ax.set_axis_off()


def dot_style(count: int) -> dict[str, Any]:
    """Smaller and fainter as they get more crowded."""
    size, alpha = np.clip(3000 / count, 2, 22), np.clip(25 / np.sqrt(count), 0.1, 0.8)
    return {"s": size, "alpha": alpha, "lw": 0, "rasterized": count > 5000}


def period_suffix(layout: Layout, time: Any) -> str:
    """The end of a title, such as ', 1986' or ', mean of 1970 to 1986'."""
    if not layout.is_panel:
        return ""
    labels = layout.periods.astype(str)
    first, last = labels[[0, -1]]
    # A year or a date explains itself; a bare 3 does not.
    name = f"{layout.index.names[1] or 'period'} " if len(last) < 4 else ""
    if time is None:
        return f", mean of {name}{first} to {last}"
    return f", {name}{labels[layout.period_position(time)]}"


def literal(text: Any) -> str:
    """Escape dollar signs, between which Matplotlib would typeset mathematics."""
    return str(text).replace("$", r"\$")
