"""What a formula shows of whether its y is a natural logarithm."""

import ast

import numpy as np

from ..._exceptions import DataWarning, FrontierWarning, InputError
from ..._typing import Array
from .._columns import holds_numbers
from .._outcome import base_warning, multiple_warning
from ._derivatives import derivative
from ._factor import Factor
from ._records import Result
from ._table import Table
from ._tokens import QUOTE, function_of

_TRIAL_ROWS = 200
_BASES = {"log10": 10, "log2": 2}
_NATURAL_LOGS = {
    prefix + name for prefix in ("", "np.", "numpy.") for name in ("log", "log1p")
}


def left_side_warnings(
    factor: Factor, result: Result, table: Table
) -> list[FrontierWarning]:
    trial = np.unique(np.linspace(0, len(result.rows) - 1, _TRIAL_ROWS).astype(int))
    rows = result.rows[trial]
    y = result.values.to_numpy(dtype=float).ravel()[trial]
    if len(rows) < 5 or not np.isfinite(y).all() or not np.ptp(y):
        return []
    warning = base_warning(y, factor.label, _numbers(table, rows, factor))
    if warning is None and factor.use != "bare" and not _is_plain_log(factor):
        warning = _elasticity_warning(factor, table, rows)
    return [warning] if warning else []


def _is_plain_log(factor: Factor) -> bool:
    """Whether it is a natural log with no other call, product or power inside."""
    outer, *inner = map(function_of, factor.parts)
    is_simple = set(inner) <= {None, QUOTE} and not factor.has_operator(
        ast.Mult, ast.Pow
    )
    return outer in _NATURAL_LOGS and is_simple


def _other_base(factor: Factor) -> int | None:
    """10 or 2, if the factor takes a logarithm to that base."""
    calls = filter(None, map(function_of, factor.parts))
    names = (call.rpartition(".")[2] for call in calls)
    return next((_BASES[name] for name in names if name in _BASES), None)


def _numbers(table: Table, rows: Array, factor: Factor) -> dict[str, Array]:
    """The columns of the data that a ready-made y may be the log of."""
    if factor.use != "bare":
        return {}
    sample = table.data.iloc[rows, :_TRIAL_ROWS].select_dtypes(["integer", "floating"])
    return {
        str(name): column.to_numpy(dtype=float, na_value=np.nan)
        for name, column in sample.items()
        if name != factor.label
    }


def _elasticity_warning(
    factor: Factor, table: Table, rows: Array
) -> DataWarning | None:
    """Warn unless ∂y/∂ln x is about one, as it is for a natural log, for some variable
    x or for a sum of them.
    """
    names = [name for name in factor.variables if holds_numbers(table.raw(name))]
    try:
        spreads = {name: table.raw(name).astype(float).std() for name in names}
        elasticities = {
            name: derivative(factor, name, table, rows, True, spreads[name])
            .to_numpy()
            .ravel()
            for name in names
        }
    except InputError:
        return None
    if len(names) > 1:
        elasticities[" + ".join(names)] = sum(
            s for s in elasticities.values() if np.nanmean(s) > 0
        )
    sizes = {
        k: np.abs(s[np.isfinite(s)]) for k, s in elasticities.items() if np.ndim(s)
    }
    sizes = {name: values for name, values in sizes.items() if (values > 1e-6).any()}
    if any(map(_is_near_one, sizes.values())):
        return None
    if factor.traits.is_difference and (base := _other_base(factor)):
        return multiple_warning(factor.label, names[0], 1 / np.log(base))
    for name, values in sizes.items():
        low, middle, high = np.quantile(values, [0.25, 0.5, 0.75])
        allowance = 0.05 if _varies(table, name, rows) else 1e-6
        if middle > 1e-6 and high - low < allowance * middle:
            return multiple_warning(factor.label, name, middle)
    return None


def _is_near_one(elasticities: Array) -> bool:
    """The elasticity of y + 1 is a little below one, but a constant elasticity must be
    one.
    """
    middle = np.median(elasticities)
    is_constant = np.ptp(elasticities) < 1e-6
    return bool(abs(middle - 1) < 1e-3 if is_constant else 0.8 < middle < 1.02)


def _varies(table: Table, name: str, rows: Array) -> bool:
    """Whether the variable varies enough. If it hardly varies, any function of it looks
    like a logarithm.
    """
    if name not in table.names:
        return False
    low, high = np.nanquantile(
        np.abs(table.raw(name).take(rows).astype(float)), [0.25, 0.75]
    )
    return bool(high > 1.15 * low)
