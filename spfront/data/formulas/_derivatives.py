"""The derivative of a factor in a variable, by central differences."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..._exceptions import InputError
from ..._typing import Array
from ._factor import Factor
from ._table import Table
from ._values import Rows

_STEP = 1e-5


def derivative(
    factor: Factor, name: str, table: Table, rows: Array, in_logs: bool, spread: float
) -> Rows:
    """∂f/∂x ≈ [f(x + h) − f(x − h)]/2h, or with ``in_logs`` ∂f/∂ln x.

    The variable's lags change with it, as in a permanent change. ``spread`` is the
    variable's standard deviation in the fit.
    """
    values = table.raw(name).to_numpy(dtype=float, na_value=np.nan)
    is_proportional = in_logs and not (values <= 0).any()
    steps = np.full(len(values), _STEP) if is_proportional else _steps(values, spread)
    if name in factor.traits.shifted and not is_proportional:
        units = table.labels.get_level_values(0).to_numpy()
        steps = pd.Series(steps).groupby(units).transform("min").to_numpy()

    def at(moved: Array) -> Rows:
        return factor.on(table.changed({name: moved}), rows).at(rows)

    here = at(values)
    centre = _numbers(here)

    def side(share: float) -> Array:
        """The one-sided difference quotient over this share of a step."""
        step = share * steps
        end = values * np.exp(step) if is_proportional else values + step
        try:
            moved = _numbers(at(end))
        except InputError:
            # A spline refuses values beyond those of the fit.
            inside = (np.nanmin(values) <= end) & (end <= np.nanmax(values))
            moved = _numbers(at(np.where(inside, end, values)))
            moved = np.where(inside[rows, None], moved, np.nan)
        with np.errstate(invalid="ignore"):
            derivatives = (moved - centre) / step[rows, None]
        return np.where(np.isfinite(derivatives), derivatives, np.nan)

    rounding = 1e-11 * np.abs(np.nan_to_num(centre)).max(axis=0) / steps[rows, None]
    derivatives = _combined(side, rounding)
    if in_logs and not is_proportional:
        derivatives = np.where(
            values[rows, None] == 0, 0.0, derivatives * values[rows, None]
        )
    return _like(here, derivatives)


def _steps(values: Array, spread: float) -> Array:
    """Steps that are small compared with both the spread and the distance to zero,
    where a logarithm or a ratio may be undefined.
    """
    sizes = np.abs(values)
    if not (spread > 0 and (sizes > 0).any()):
        return _STEP * np.where(sizes > 0, sizes, 1.0)
    has_both_signs = (values < 0).any() and (values > 0).any()
    least = 1e-2 * spread if has_both_signs else sizes[sizes > 0].min()
    return _STEP * np.fmin(spread, np.fmax(sizes, least))


def _combined(side: Callable[[float], Array], rounding: Array) -> Array:
    """The mean of the one-sided derivatives on the sides where the factor is smooth.

    A row with only jumps beside it, such as a zero that replaces a log, gets zero. An
    infinite derivative is NaN.
    """
    sides = np.array([side(1.0), side(-1.0)])
    up, down = sides
    if (np.abs(up - down) <= 0.01 * np.abs(up) + rounding).all():
        return sides.mean(axis=0)
    # Over a quarter of the step a jump is four times as steep, and a root twice.
    near, far = np.abs([side(0.25), side(-0.25)]), np.abs(sides)
    is_jump = near > 3.6 * far + 4 * rounding
    is_smooth = near <= 1.1 * far + 4 * rounding
    count = is_smooth.sum(axis=0)
    derivatives = np.where(is_smooth, sides, 0.0).sum(axis=0) / np.maximum(count, 1)
    return np.where((count > 0) | is_jump.any(axis=0), derivatives, np.nan)


def _numbers(found: Rows) -> Array:
    return found.to_numpy(dtype=float, na_value=np.nan).reshape(len(found), -1)


def _like(model: Rows, values: Any) -> Rows:
    if isinstance(model, pd.Series):
        return pd.Series(values[:, 0])
    return pd.DataFrame(values, columns=model.columns)
