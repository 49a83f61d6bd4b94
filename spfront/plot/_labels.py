"""The names that a plot shows for units and for its lines."""

from collections.abc import Iterable, Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely

from .._exceptions import InputError
from .._text import listing, quoted
from .._typing import Array
from ..data.files._ids import match_ids
from ..fit._fit import Fit
from ._style import literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# FEW points are named by default. If the user gives at most _SEVERAL names, all are.
FEW, _SEVERAL = 5, 12


def given_names(units: pd.Index, labels: Any, source: Any = None) -> dict[Any, str]:
    """For the units that ``labels`` names. ``True`` names each by its id."""
    if labels is None or labels is False:
        return {}
    if labels is True:
        return {unit: literal(unit) for unit in units}
    if isinstance(labels, str):
        labels = text_column(source, labels)
    elif isinstance(labels, pd.Series):
        if (
            source
            and labels.index.equals(source.data_index)
            and len(labels) > len(units)
        ):
            labels = labels.set_axis(source.table.labels)
        labels = labels.set_axis(labels.index.get_level_values(0))
    elif not isinstance(labels, Mapping):
        raise InputError(
            "labels must be a dict or a Series from each unit to its name, a column of "
            f"the formula's data, or True for the ids; not a {type(labels).__name__}."
        )
    names = {key: text for key, text in labels.items() if not pd.isna(text)}
    matches = match_ids(units, names, "labels")
    if not matches:
        raise InputError(
            f"labels has names for {listing(names) or 'nothing'}, but the units are "
            f"{listing(units)}. Index the names by the units' ids."
        )
    return {unit: literal(names[key]) for unit, key in matches.items()}


def unit_names(fit: Fit, labels: Any) -> dict[Any, str]:
    """Every unit's name, which is its id unless it is given one."""
    units = fit.layout.units
    return given_names(units, True) | given_names(units, labels, fit.panel.source)


def name_points(
    ax: "Axes", points: pd.DataFrame, interest: pd.Series, labels: Any, panel: Any
) -> None:
    """Name the points of most ``interest``, unless their names would overlap."""
    is_count = isinstance(labels, int | np.integer) and not isinstance(labels, bool)
    names = given_names(panel.layout.units, is_count or labels, panel.source)
    count = labels if is_count else len(names) if len(names) <= _SEVERAL else FEW
    units = points.index.get_level_values(0)
    places, spacing = points.to_numpy(), np.ptp(points, axis=0) * np.array([0.15, 0.04])
    order = np.argsort(-interest.to_numpy(), kind="stable")
    order = order[units[order].isin(list(names)) & ~units[order].duplicated()]
    named: list[int] = []
    for k in order[:count]:
        if (
            not (np.abs(places[named] - places[k]) <= np.asarray(spacing))
            .all(axis=1)
            .any()
        ):
            named.append(k)
            style: dict[str, Any] = {"textcoords": "offset points", "fontsize": "small"}
            ax.annotate(names[units[k]], tuple(places[k]), (4, 2), **style)


def name_places(ax: "Axes", shapes: Any, names: Mapping[Any, str]) -> None:
    """``shapes`` are indexed by unit."""
    halo = import_module("matplotlib.patheffects").withStroke(
        linewidth=1.5, foreground="w"
    )
    style: dict[str, Any] = {"ha": "center", "va": "center", "path_effects": [halo]}
    for unit, shape in shapes.items():
        if unit in names and shape is not None and not shape.is_empty:
            size = 8 if len(names) <= _SEVERAL else 5.5
            ax.annotate(names[unit], tuple(anchor(shape)), fontsize=size, **style)


def anchor(shape: Any) -> Array:
    """The centroid of the shape's largest part, which is on land for a split shape."""
    parts = shapely.get_parts(shape)
    return shapely.get_coordinates(parts[shapely.area(parts).argmax()].centroid)[0]


def legend(
    ax: "Axes",
    handles: list[Any],
    names: Mapping[str, str],
    labels: Any,
    **options: Any,
) -> None:
    """``names`` gives each handle's key and default text; ``labels`` may use either."""
    if not isinstance(labels, Mapping | None):
        raise InputError(
            f"labels must be a dict that renames some of {listing(names, 12)}."
        )
    labels = labels or {}
    if unknown := [k for k in labels if k not in names and k not in names.values()]:
        raise InputError(
            f"labels names {listing(unknown)}, but this plot shows "
            f"{listing(names, 12)}."
        )
    # Named afterwards, since Matplotlib may skip a label that starts with "_".
    drawn = ax.legend(handles, [" "] * len(handles), frameon=False, **options)
    for text, (key, name) in zip(drawn.get_texts(), names.items(), strict=True):
        text.set_text(literal(labels.get(key, labels.get(name, name))))


def text_column(source: Any, name: str) -> pd.Series:
    known: Iterable[str] = source.unit_texts if source else []
    if name not in known:
        raise InputError(
            f"labels names {quoted(name)}, which is no column of text in the formula's "
            f"data ({listing(known, 12) or 'none'}). Give a dict from unit to name."
        )
    return source.unit_texts[name]
