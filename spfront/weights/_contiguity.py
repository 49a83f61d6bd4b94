"""Neighbours by a common border."""

from typing import Any

from libpysal.weights import W

from .._options import flag, positive_number
from ._finish import finished
from ._places import unit_geometry
from ._touching import touching


def contiguity(
    data: Any,
    unit: Any = None,
    *,
    rook: bool = False,
    tolerance: float = 0.0,
    normalize: str | None = "row",
) -> W:
    """Link the units whose shapes touch, whether or not they share a vertex.

    Parameters
    ----------
    data : GeoDataFrame or path
        Polygons, with one row for each unit or the long panel.
    unit : str, optional
        The column of ids. By default, the index.
    rook : bool, default False
        Require a shared edge, not just a shared corner.
    normalize : {"row", "eigenvalue", "symmetric", None}, default "row"
    tolerance : float, default 0
        Link shapes across gaps up to this wide, in the coordinates' own unit. Without
        it, gaps that look like slivers get a warning, which suggests a value.

    Returns
    -------
    libpysal.weights.W

    Examples
    --------
    >>> import spfront
    >>> states = spfront.examples.load_us_states().data
    >>> spfront.weights.contiguity(states, "state")["Maine"]
    {'New Hampshire': 1.0}
    """
    tolerance = positive_number("tolerance", tolerance, allow_zero=True)
    shapes = unit_geometry(data, unit)
    return finished(
        touching(shapes, flag("rook", rook), tolerance), shapes.index, normalize
    )
