"""One colour scale for a map, or for several, and its key."""

from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from .._optional import optional_module
from ..data._columns import holds_numbers
from ._style import literal

BLANK, DIVERGING = "#c8c8c8", "BrBG"
# A longer legend would leave no room for the map.
_MOST_CATEGORIES = 75
_BESIDE = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "frameon": False}


def drawable(values: pd.Series) -> pd.Series:
    """Floats, or else categories whose names Matplotlib shows as they are."""
    if holds_numbers(values) and not (
        pd.api.types.is_bool_dtype(values)
        or isinstance(values.dtype, pd.CategoricalDtype)
    ):
        return values.astype(float).replace([np.inf, -np.inf], np.nan)
    if not isinstance(values.dtype, pd.CategoricalDtype):
        values = values.map(str, na_action="ignore").astype(object).astype("category")
    # A legend would skip a name that starts with an underscore.
    return values.cat.rename_categories(
        lambda name: (" " if str(name).startswith("_") else "") + literal(name)
    )


def colour_style(
    values: pd.Series, centre: float | None, options: dict[str, Any], is_shared: bool
) -> dict[str, Any]:
    """The arguments of ``GeoDataFrame.plot``. ``centre`` is what means no change."""
    options = {k: one for k, one in options.items() if one is not None}
    style: dict[str, Any] = {"legend": True, "cmap": "viridis", "legend_kwds": _BESIDE}
    if isinstance(values.dtype, pd.CategoricalDtype):
        count = len(values.cat.categories)
        if count > 12:
            style["legend_kwds"] = _BESIDE | {"ncols": 1 + count // 26, "fontsize": 6}
        style["legend"] = count <= _MOST_CATEGORIES
        if not values.cat.ordered:
            style["cmap"] = (
                "tab10" if count <= 10 else "tab20" if count <= 20 else "turbo"
            )
        return style | options
    if options.get("scheme"):
        # Two decimals would not tell classes of small values apart.
        places = 2 + int(
            np.clip(-np.floor(np.log10(values.std() * 2 + 1e-12)) - 1, 0, 6)
        )
        style["legend_kwds"] = _BESIDE | {"fmt": f"{{:z.{places}f}}"}
        return style | options | (_shared_classes(values, options) if is_shared else {})
    if options.get("categorical"):
        return style | {"categories": sorted(values.dropna().unique())} | options
    low, high = values.min(), values.max()
    if low == high == 1 and centre is None:
        # Otherwise a fit that finds every unit efficient would get the darkest colour.
        low = 0
    if centre is not None and low < centre < high:
        half_range = max(high - centre, centre - low)
        low, high, style["cmap"] = centre - half_range, centre + half_range, DIVERGING
    limits = {"vmin": low, "vmax": high}
    if "norm" in options:
        limits = {}
        options["norm"].autoscale_None(values.dropna())
    return style | {"legend_kwds": {}} | limits | options


def fit_colour_bar(bar: Any, maps: list[Any]) -> None:
    """Place the bar at drawing time, since only then is the maps' height known."""
    bar.set_box_aspect(None)
    bar.set_axes_locator(partial(_beside, maps))


def _beside(maps: list[Any], bar: Any, renderer: Any) -> Any:
    boxes = import_module("matplotlib.transforms").Bbox
    whole = boxes.union([ax.get_position() for ax in maps])
    width = 0.14 / bar.figure.bbox.width * bar.figure.dpi
    return boxes.from_bounds(
        whole.x1 + width, whole.y0 + 0.1 * whole.height, width, 0.8 * whole.height
    )


def _shared_classes(values: pd.Series, options: dict[str, Any]) -> dict[str, Any]:
    known = values.dropna().to_numpy()
    how = {"k": options.get("k", 5)} | (options.get("classification_kwds") or {})
    found = optional_module("mapclassify", "plot").classify(
        known, options["scheme"], **how
    )
    bins = {"bins": found.bins, "lowest": known.min()}
    return {"scheme": "UserDefined", "classification_kwds": bins}
