"""What the plots share: colours, axes and titles."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

from .._optional import optional_module
from ..data._layout import Layout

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


def axes_or_new(ax: "Axes | None", size: tuple[float, float] = (6.4, 4.4)) -> "Axes":
    if ax is None:
        optional_module("matplotlib", "plot")
        pyplot = import_module("matplotlib.pyplot")
        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def dot_style(count: int) -> dict[str, Any]:
    """Smaller and fainter as they get more crowded."""
    size, alpha = np.clip(3000 / count, 2, 22), np.clip(25 / np.sqrt(count), 0.1, 0.8)
    return {"s": size, "alpha": alpha, "lw": 0, "rasterized": count > 5000}


def period_suffix(layout: Layout, time: Any) -> str:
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
    """Matplotlib would read what lies between two dollar signs as mathematics."""
    return str(text).replace("$", r"\$")
