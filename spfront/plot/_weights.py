"""A map of who is whose neighbour."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from .._exceptions import InputError
from .._memory import within_memory
from .._text import counted
from .._typing import Array
from ..analysis._geography import shapes_of
from ..data.files._shapes import indexed_by_unit, read_shapes
from ..spatial._convert import is_by_period, square_matrix
from ._labels import anchor, given_names, name_places
from ._style import BLUE, ORANGE, RED, axes_or_new, dot_style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# More lines than this would hide the map.
_MOST_LINES, _LINES_BY_UNIT = 200_000, 12


@within_memory
def weights(
    w: Any,
    shapes: Any,
    unit: Any = None,
    *,
    labels: Any = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the links on the map, with those that go one way and the islands marked.

    Parameters
    ----------
    w : weights
        Where units have very many links, only the strongest are drawn.
    shapes : GeoDataFrame or path
        With one row for each unit, or the long panel.
    unit : str, optional
        The column of ids. By default, the index.
    labels : dict, Series, str or True, optional
        Names to write on the map, or the column of ``shapes`` that holds them.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import spfront
    >>> states = spfront.examples.load_us_states()
    >>> spfront.plot.weights(states.w, states.data, "state").get_title()
    '48 units, 214 links'
    """
    if is_by_period(w):
        raise InputError("w has weights for each period. Draw one of them.")
    matrix, ids = square_matrix(w)
    geometry = shapes_of(ids.rename(None), shapes, unit, "unit")
    if (geometry.isna() | geometry.is_empty).any():
        raise InputError("Some units have no geometry. Add it, or leave them out of w.")
    matrix = sparse.csr_array(matrix - sparse.diags_array(matrix.diagonal()))
    points = np.array([anchor(shape) for shape in geometry])
    ax, lines = axes_or_new(ax, (8, 4.8)), import_module("matplotlib.collections")
    geometry[~geometry.to_wkb().duplicated().to_numpy()].plot(
        ax=ax, facecolor="#f0f0f0", edgecolor="#b0b0b0", linewidth=0.4, markersize=0
    )
    is_geographic = geometry.crs is not None and geometry.crs.is_geographic
    rows, columns = _strongest(matrix)
    is_mutual = matrix[columns, rows] != 0 if rows.size else np.zeros(0, dtype=bool)
    pairs, width = (
        np.column_stack([rows, columns]),
        np.clip(20 / np.sqrt(rows.size + 1), 0.15, 1),
    )
    for chosen, colour, label in (
        (is_mutual, BLUE, "Both ways"),
        (~is_mutual, ORANGE, "One way"),
    ):
        if chosen.any():
            segments = _segments(
                points[np.unique(np.sort(pairs[chosen]), axis=0)], is_geographic
            )
            drawn = lines.LineCollection(
                segments, colors=colour, linewidths=width, label=label
            )
            ax.add_collection(drawn, autolim=False)
    ax.scatter(
        *points.T, color="black", zorder=3, **dot_style(len(points)) | {"s": 6 * width}
    )
    if isinstance(labels, str):
        labels = _column(shapes, unit, labels)
    name_places(ax, geometry.set_axis(ids), given_names(ids, labels))
    title = f"{counted(len(ids), 'unit')}, {counted(matrix.nnz, 'link')}"
    if (is_island := np.diff(matrix.indptr) == 0).any():
        ax.scatter(
            *points[is_island].T, color=RED, marker="x", zorder=4, label="Island"
        )
    if is_island.any() or not is_mutual.all():
        ax.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    if rows.size < matrix.nnz:
        title += f" (the strongest {rows.size:,} drawn)"
    ax.set_title(title)
    ax.set_axis_off()
    return ax


def _column(shapes: Any, unit: Any, name: str) -> Any:
    table = indexed_by_unit(read_shapes(shapes), unit, "unit")
    if name != unit and name not in table:
        raise InputError(f"labels names {name!r}, which is no column of the shapes.")
    return name == unit or table[name]


def _strongest(matrix: sparse.csr_array) -> tuple[Array, Array]:
    size, counts = matrix.shape[0], np.diff(matrix.indptr)
    rows, kept = np.repeat(np.arange(size), counts), np.arange(matrix.nnz)
    if matrix.nnz > min(_MOST_LINES, max(2 * _LINES_BY_UNIT * size, 5000)):
        most = np.clip(_MOST_LINES // size, 1, _LINES_BY_UNIT)
        kept = np.concatenate(
            [
                start
                + np.argsort(-matrix.data[start : start + count], kind="stable")[:most]
                for start, count in zip(matrix.indptr, counts, strict=False)
            ]
        )
    return rows[kept], matrix.indices[kept]


def _segments(ends: Array, is_geographic: bool) -> Array:
    """A link across 180° leaves the map at one side, and comes back at the other."""
    steps = ends[:, 1, 0] - ends[:, 0, 0]
    wraps = is_geographic & (np.abs(steps) > 180)
    out, back = ends[wraps], ends[wraps]
    out[:, 1, 0] -= 360 * np.sign(steps[wraps])
    back[:, 0, 0] += 360 * np.sign(steps[wraps])
    return np.concatenate([ends[~wraps], out, back])
