"""The derivative of a factor in a variable, by central differences."""

from typing import Any

import numpy as np
import pandas as pd

from ..._exceptions import InputError
from ..._typing import Array
from ._factor import Factor
from ._table import Table
from ._values import Rows

_STEP = 1e-5
# One side's slope this many times the other's means that it has crossed a jump.
_JUMP = 1e3


def derivative(
    factor: Factor, name: str, table: Table, rows: Array, in_logs: bool, spread: float
) -> Rows:
    """In the variable, or in its log. Its lags move with it, as in a lasting change.

    ``spread`` is the variable's standard deviation in the fit.
    """
    values = table.raw(name).to_numpy(dtype=float, na_value=np.nan)
    is_proportional = in_logs and not (values <= 0).any()
    if is_proportional:
        steps = np.full(len(values), _STEP)
        ends = values * np.exp(steps), values * np.exp(-steps)
    else:
        steps = _steps(values, spread)
        if name in factor.traits.shifted:
            units = table.labels.get_level_values(0).to_numpy()
            steps = pd.Series(steps).groupby(units).transform("min").to_numpy()
        ends = values + steps, values - steps

    def at(moved: Array) -> Array:
        found = factor.on(table.changed({name: moved}), rows).at(rows)
        shape = len(rows), -1
        return found.to_numpy(dtype=float, na_value=np.nan).reshape(shape)

    here = factor.on(table, rows).at(rows)
    centre, sides = at(values), []
    for end, sign in zip(ends, (1, -1), strict=True):
        try:
            moved = at(end)
        except InputError:
            # A spline refuses values beyond those of the fit.
            inside = (np.nanmin(values) <= end) & (end <= np.nanmax(values))
            moved = at(np.where(inside, end, values))
            moved = np.where(inside[rows, None], moved, np.nan)
        with np.errstate(invalid="ignore"):
            sides.append(sign * (moved - centre) / steps[rows, None])
    slopes = _combined(*sides)
    if in_logs and not is_proportional:
        slopes = slopes * values[rows, None]
    return _like(here, slopes)


def _steps(values: Array, spread: float) -> Array:
    """Small beside the distance to zero too, where a logarithm or a ratio may end."""
    sizes = np.abs(values)
    if not (spread > 0 and (sizes > 0).any()):
        return _STEP * np.where(sizes > 0, sizes, 1.0)
    has_both_signs = (values < 0).any() and (values > 0).any()
    least = 1e-2 * spread if has_both_signs else sizes[sizes > 0].min()
    return _STEP * np.fmin(spread, np.fmax(sizes, least))


def _combined(up: Array, down: Array) -> Array:
    up, down = (np.where(np.isfinite(side), side, np.nan) for side in (up, down))
    takes_up = np.isnan(down) | (np.abs(down) > _JUMP * np.abs(up))
    takes_down = np.isnan(up) | (np.abs(up) > _JUMP * np.abs(down))
    return np.where(takes_up, up, np.where(takes_down, down, (up + down) / 2))


def _like(model: Rows, values: Any) -> Rows:
    if isinstance(model, pd.Series):
        return pd.Series(values[:, 0])
    return pd.DataFrame(values, columns=model.columns)
