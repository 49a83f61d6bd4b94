"""Neighbours by distance, on the map or in other variables."""

from typing import Any

from libpysal.weights import W

from .._exceptions import InputError, WeightsWarning, warn
from .._options import names_in, positive_number, whole_number
from .._text import listing
from ..data.files._shapes import one_row_each
from ._finish import finished
from ._near import inverse_distances, nearest_links
from ._places import unit_numbers, unit_points


def knn(
    data: Any,
    unit: Any = None,
    k: int = 4,
    *,
    coordinates: tuple[str, str] | None = None,
    geographic: bool | None = None,
    normalize: str | None = "row",
) -> W:
    """Link each unit to the ``k`` whose centroids are nearest.

    Neighbours that tie for the last places share their weight, with a warning.

    Parameters
    ----------
    data, unit, normalize
        As in ``contiguity``. With ``coordinates``, a plain DataFrame will do.
    k : int, default 4
    coordinates : pair of str, optional
        The columns of x and y (longitude, then latitude), in place of the geometry.
    geographic : bool, optional
        Whether the coordinates are degrees, so that distances are great circles. By
        default the coordinate reference system says.

    Returns
    -------
    libpysal.weights.W

    Examples
    --------
    >>> import spfront
    >>> states = spfront.examples.load_us_states().data
    >>> sorted(spfront.weights.knn(states, "state", k=2)["Maine"])
    ['New Hampshire', 'Vermont']
    """
    ids, points, _ = unit_points(data, unit, coordinates, geographic)
    k = whole_number("k", k, least=1, most=len(ids) - 1)
    return finished(nearest_links(points, ids, k), ids, normalize)


def inverse_distance(
    data: Any,
    unit: Any = None,
    *,
    power: float = 1.0,
    cutoff: float | None = None,
    same_place: float | None = None,
    coordinates: tuple[str, str] | None = None,
    geographic: bool | None = None,
    normalize: str | None = "row",
) -> W:
    """Weight each pair of units by the inverse of the distance between centroids.

    Distances are great circles in kilometres for geographic coordinates, and in the
    coordinates' own unit otherwise.

    Parameters
    ----------
    data, unit, coordinates, geographic, normalize
        As in ``knn``.
    power : float, default 1
        The weight is distance to the power of minus this.
    cutoff : float, optional
        Units further apart are not linked. It is needed above 5,000 units.
    same_place : float, optional
        The distance to use for units at one place, such as farms in a village.

    Returns
    -------
    libpysal.weights.W

    Examples
    --------
    >>> import pandas as pd, spfront
    >>> farms = pd.DataFrame({"x": [0, 0, 30], "y": [0, 0, 40]}, index=list("abc"))
    >>> w = spfront.weights.inverse_distance(
    ...     farms, coordinates=("x", "y"), geographic=False, same_place=10,
    ...     normalize=None)
    >>> w["a"]
    {'b': 0.1, 'c': 0.02}
    """
    decay = _decay(power, cutoff, same_place)
    ids, points, is_sphere = unit_points(data, unit, coordinates, geographic)
    return finished(inverse_distances(points, ids, is_sphere, *decay), ids, normalize)


def economic_distance(
    data: Any,
    unit: Any,
    variables: str | list[str],
    *,
    power: float = 1.0,
    cutoff: float | None = None,
    same_place: float | None = None,
    k: int | None = None,
    normalize: str | None = "row",
) -> W:
    """Weight each pair of units by how alike they are, as in 1 / abs(GDP_i − GDP_j).

    It always warns that W must be exogenous, which no test here can show.

    Parameters
    ----------
    data, unit, normalize
        As in ``same_group``. In a panel, each unit has the means of its rows; pass
        the rows of one period to use that period.
    variables : str or list of str
        One counts in its own unit. Several are each divided by their standard
        deviation over the units, and the distance is Euclidean.
    power, cutoff, same_place
        As in ``inverse_distance``.
    k : int, optional
        In place of those, link each unit equally to the ``k`` most like it.

    Returns
    -------
    libpysal.weights.W

    Examples
    --------
    >>> import pandas as pd, spfront, warnings
    >>> regions = pd.DataFrame({"region": list("abc"), "income": [10, 12, 20]})
    >>> with warnings.catch_warnings(action="ignore"):
    ...     w = spfront.weights.economic_distance(
    ...         regions, "region", "income", normalize=None)
    >>> w["a"]
    {'b': 0.5, 'c': 0.1}
    """
    decay, names = _decay(power, cutoff, same_place), names_in("variables", variables)
    if not names or len(set(names)) < len(names):
        raise InputError("variables must name one or more columns, each once.")
    table = unit_numbers(data, unit, names, "variables")
    means = one_row_each(
        table.groupby(level=0, sort=False, dropna=False, observed=True).mean()
    )
    if len(flat := means.columns[~(means.std() > 1e-12 * means.abs().max())]):
        raise InputError(
            f"{listing(flat)} has the same mean in every unit. Leave it out."
        )
    ids, points = (
        means.index,
        (means / (means.std() if len(names) > 1 else 1)).to_numpy(),
    )
    if k is None:
        links = inverse_distances(points, ids, False, *decay)
    elif decay != (1.0, None, None):
        raise InputError("With k, leave out power, cutoff and same_place.")
    else:
        links = nearest_links(points, ids, whole_number("k", k, 1, len(ids) - 1))
    warn(
        WeightsWarning(
            f"W must be exogenous. If {listing(names)} is related to y, its noise or "
            "inefficiency, units with like outcomes become neighbours, and rho is "
            "biased upwards even without spillovers. Use values from before the "
            "sample, and never y itself.",
            code="endogenous_weights",
            subject=names,
        )
    )
    return finished(links, ids, normalize)


def _decay(
    power: Any, cutoff: Any, same_place: Any
) -> tuple[float, float | None, float | None]:
    return (
        positive_number("power", power),
        None if cutoff is None else positive_number("cutoff", cutoff),
        None if same_place is None else positive_number("same_place", same_place),
    )
