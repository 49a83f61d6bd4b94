"""esda's global and local Moran statistics, with their permutations."""

import inspect
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

from .._exceptions import InputError
from .._options import one_of, whole_number
from .._typing import Array
from ..data._panel import Panel
from ..fit._fit import Fit
from ..fit._inefficiency import TOTAL, efficiency_of
from ..spatial._libpysal import as_libpysal
from ..spatial._weights import Weights

_MOST_PERMUTATIONS = 1_000_000
_QUADRANTS = np.array(["high-high", "low-high", "low-low", "high-low"])


def cross_section(panel: Panel, values: Array, time: Any) -> tuple[Array, Weights]:
    """One period's values, or each unit's mean, in the order of their weights."""
    layout, given = panel.layout, panel.given.get("w")
    if given is None:
        raise InputError("Moran's I needs spatial weights. Fit the model with w.")
    if time is not None:
        rows = layout.period_rows[layout.period_position(time)]
        return values[rows], panel.weights.of_row(rows.start)
    means = layout.unit_means(values)
    if whole := [one for one in panel.weights.distinct if one.n == layout.n_units]:
        if len(given.distinct) == 1 or len(panel.weights.blocks) == 1:
            return means, whole[0]
    elif len(given.distinct) == 1:
        return means, given.distinct[0].among(layout.units)
    raise InputError("The weights differ between periods. Choose one with time=.")


def measure_of(fit: Fit, of: str, time: Any) -> tuple[Array, Weights]:
    of = one_of("of", of, ["residuals", "filtered", "efficiency"])
    if of == "efficiency":
        return cross_section(
            fit.panel, efficiency_of(fit.inefficiency.mean(TOTAL)), time
        )
    # With fixed effects a unit's mean residual is zero, so its effect is added.
    values = fit.residuals + (fit.fixed_effects if time is None else 0.0)
    values = fit.spatial.filtered(values) if of == "filtered" else values
    return cross_section(fit.panel, values, time)


def permuted_moran(
    values: Array, weights: Weights, permutations: int, seed: int
) -> Any:
    permutations = whole_number("permutations", permutations, most=_MOST_PERMUTATIONS)
    if np.ptp(values) <= 1e-12 * np.abs(values).max():
        raise InputError(
            "Moran's I is undefined, because every unit has the same value. A model "
            "that finds no inefficiency gives every unit an efficiency of 1."
        )
    if weights.n < 4 or not weights.matrix.nnz:
        raise InputError("Moran's I needs four units and a link. Choose another time=.")
    w = as_libpysal(weights.matrix, weights.ids)
    # esda permutes with NumPy's global generator, whose state belongs to the user.
    state = np.random.get_state()  # noqa: NPY002
    np.random.seed(np.random.SeedSequence(seed).generate_state(1))  # noqa: NPY002
    try:
        return _esda().Moran(values, w, transformation="O", permutations=permutations)
    finally:
        np.random.set_state(state)  # noqa: NPY002


def local_moran(
    values: Array, weights: Weights, permutations: int, seed: int, level: float
) -> dict[str, Array]:
    # esda stores permutations × the largest number of neighbours.
    most = min(
        _MOST_PERMUTATIONS,
        max(10**8 // np.diff(weights.matrix.indptr).max(initial=1), 10**4),
    )
    permutations = whole_number("permutations", permutations, 1, most)
    # esda is changing its default p-value; this keeps the one that it has always had.
    can_choose = "alternative" in inspect.signature(_esda().Moran_Local).parameters
    with np.errstate(all="ignore"):
        local = _esda().Moran_Local(
            values,
            as_libpysal(weights.matrix),
            transformation="O",
            permutations=permutations,
            keep_simulations=False,
            seed=seed,
            **({"alternative": "directed"} if can_choose else {}),
        )
    is_island = weights.row_sums == 0
    quadrant = np.where(is_island, "island", _QUADRANTS[local.q - 1])
    p_value = np.where(is_island, np.nan, local.p_sim)
    return {
        "residual": values,
        "neighbours": weights.operator @ values,
        "local_i": local.Is,
        "p_value": p_value,
        "quadrant": quadrant,
        "cluster": np.where(p_value > 1 - level, "not significant", quadrant),
    }


def _esda() -> ModuleType:
    # Importing esda takes a second or more, so it is imported only when it is used.
    return import_module("esda")
