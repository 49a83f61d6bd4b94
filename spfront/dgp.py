"""Simulate data from the models."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import isqrt
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ._exceptions import InputError
from ._memory import within_memory
from ._options import frontier_sign, one_of, whole_number
from ._typing import Array
from .distributions._composed import Composed
from .distributions._families import DISTRIBUTIONS
from .spatial._convert import as_weights
from .spatial._multiplier import Multiplier
from .spatial._weights import PanelWeights, Weights, row_standardised

__all__ = ["Sample", "simulate"]


@dataclass(frozen=True, repr=False)
class Sample:
    """Simulated data, stacked period by period, with the truth behind them.

    Attributes
    ----------
    y, x, z : ndarray
        Ready for a model's constructor. ``z`` is ``None`` without ``gammas``.
    w : weights
        The weights given, or the lattice as a sparse matrix.
    data : DataFrame
        Ready for ``from_formula``: ``unit``, ``time``, ``y``, ``x1``, ..., ``z1``,
        ..., and the true ``noise``, ``effect``, ``transient`` and ``persistent``
        inefficiency, and their sum ``inefficiency``, which includes what
        ``rho_inefficiency`` spreads, as ``noise`` does what ``lam_noise`` spreads.

    Examples
    --------
    >>> from spfront import dgp
    >>> dgp.simulate(9, periods=2).y.shape
    (18, 1)
    """

    y: Array
    x: Array
    z: Array | None
    w: Any
    data: pd.DataFrame


@within_memory
def simulate(
    w: Any,
    periods: int = 1,
    *,
    constant: float = 1.0,
    slopes: Sequence[float] = (0.5, 0.3),
    slx_slopes: Sequence[float] | None = None,
    rho: float = 0.0,
    lam: float = 0.0,
    lam_noise: float = 0.0,
    rho_inefficiency: float = 0.0,
    w_noise: Any = None,
    w_inefficiency: Any = None,
    sigma_v: float = 0.2,
    sigma_u: float = 0.4,
    gammas: Sequence[float] = (),
    sigma_effect: float = 0.0,
    sigma_persistent: float = 0.0,
    effect_in_x: float = 0.0,
    endogeneity: float = 0.0,
    scaling: bool = False,
    frontier: str = "production",
    dist: str = "halfnormal",
    seed: int = 0,
) -> Sample:
    """Draw from y = ρWy + Xβ + WXθ + κ − η + v − u, or a variant of it.

    The regressors and determinants are standard normal. The defaults give the model
    of ``ML_Frontier``; each further parameter switches on one feature.

    Parameters
    ----------
    w : weights or int
        Spatial weights, or a number of units to lay out on a nearly square rook
        lattice, row-standardised.
    periods : int, default 1
    constant, slopes, slx_slopes : float, sequences of float
        The constant, β and θ.
    rho : float, default 0
        The spatial lag of y.
    lam : float, default 0
        Spatial correlation of the error: (I − λW)⁻¹(v − u).
    lam_noise, rho_inefficiency : float, default 0
        Spatial correlation of noise alone, (I − λW)⁻¹v, and of inefficiency alone,
        (I − τW)⁻¹u: the ``lam`` and ``tau`` of ``ML_ComboFrontier``.
    w_noise, w_inefficiency : weights, optional
        Their weights, if not ``w``, with the same ids.
    sigma_v, sigma_u : float
        The scales of noise and of transient inefficiency.
    gammas : sequence of float, optional
        Slopes on determinants: the scale of u is ``sigma_u``·exp(z′γ).
    sigma_effect, sigma_persistent : float, default 0
        The scales of the unit effect κ and of persistent inefficiency η.
    effect_in_x : float, default 0
        Adds this multiple of κ to each regressor, which calls for fixed effects.
    endogeneity : float, default 0
        The correlation of the noise with the first-stage error of ``x1``, and of any
        ``z1``. Half of each one's variance then comes from its instrument, ``q1`` or
        ``q2`` in ``data``. At most 0.7 in size with both.
    scaling : bool, default False
        Give all units one draw of inefficiency in each period, as in
        ``ML_ScalingFrontier``.
    frontier : {"production", "cost"}, default "production"
    dist : {"halfnormal", "exponential"}, default "halfnormal"
    seed : int, default 0

    Returns
    -------
    Sample

    Examples
    --------
    >>> import spfront
    >>> sample = spfront.dgp.simulate(400, periods=5, rho=0.3, frontier="cost")
    >>> model = spfront.ML_LagFrontier.from_formula(
    ...     "y ~ x1 + x2", sample.data, sample.w, unit="unit", time="time",
    ...     frontier="cost")
    >>> round(model.rho, 1), round(model.sigma_u, 1)
    (0.3, 0.4)
    """
    if isinstance(w, Integral):
        w = _rook_lattice(whole_number("w", w, least=2))
    weights, sign = as_weights(w), frontier_sign(frontier)
    panel = PanelWeights.by_period(
        [weights] * whole_number("periods", periods, least=1)
    )
    family = DISTRIBUTIONS[one_of("dist", dist, DISTRIBUTIONS)]
    of_noise, of_inefficiency = (
        panel if own is None else _like(weights, own, name, periods)
        for name, own in (("w_noise", w_noise), ("w_inefficiency", w_inefficiency))
    )
    spatial = {
        "rho": Multiplier(panel, rho),
        "lam": Multiplier(panel, lam),
        "lam_noise": Multiplier(of_noise, lam_noise),
        "rho_inefficiency": Multiplier(of_inefficiency, rho_inefficiency),
    }
    _check(spatial, [sigma_v, sigma_u, sigma_effect, sigma_persistent])
    if slx_slopes is not None and len(slx_slopes) != len(slopes):
        raise InputError(
            "slx_slopes needs one value for each of slopes; use 0 to skip."
        )

    rng, n_rows = np.random.default_rng(seed), panel.n_rows
    between = Composed(family, sigma_effect, sigma_persistent).draw(weights.n, rng)
    effect, persistent = (np.tile(part, periods) for part in between)
    x = rng.standard_normal((n_rows, len(slopes)))
    z = rng.standard_normal((n_rows, len(gammas)))
    scale = sigma_u * np.exp(z @ np.asarray(gammas, dtype=float))
    noise, transient = Composed(family, sigma_v, scale).draw(n_rows, rng)
    if scaling:
        transient = scale * family.quantile(rng.random(periods)).repeat(weights.n)
    instruments: dict[str, Array] = {}
    if endogeneity:
        chosen = [columns[:, 0] for columns in (x, z) if columns.size]
        noise, instruments = _made_endogenous(chosen, noise, sigma_v, endogeneity, rng)
    x += effect_in_x * effect[:, None]

    noise, spread = spatial["lam_noise"](noise), spatial["rho_inefficiency"](transient)
    error = spatial["lam"](noise - sign * spread) + effect - sign * persistent
    mean = constant + x @ np.asarray(slopes, dtype=float)
    if slx_slopes is not None:
        mean += panel.lag(x) @ np.asarray(slx_slopes, dtype=float)
    y = spatial["rho"](mean + error)

    data = pd.DataFrame(
        {
            "unit": np.tile(weights.ids, periods),
            "time": np.repeat(np.arange(periods), weights.n),
            "y": y,
            **{f"x{k + 1}": column for k, column in enumerate(x.T)},
            **{f"z{k + 1}": column for k, column in enumerate(z.T)},
            **instruments,
            "noise": noise,
            "effect": effect,
            "transient": transient,
            "persistent": persistent,
            "inefficiency": spread + persistent,
        }
    )
    return Sample(y[:, None], x, z if len(gammas) else None, w, data)


def _made_endogenous(
    columns: list[Array], noise: Array, scale: float, correlation: float, rng: Any
) -> tuple[Array, dict[str, Array]]:
    """Splits each standard normal column into an instrument and an error."""
    if (left := 1 - len(columns) * correlation**2) <= 0:
        raise InputError(
            f"endogeneity must be below {len(columns) ** -0.5:.3g} in size here, not "
            f"{correlation}."
        )
    noise, instruments = np.sqrt(left) * noise, {}
    for k, column in enumerate(columns, start=1):
        instrument = (column + rng.standard_normal(len(column))) / np.sqrt(2)
        error = np.sqrt(2) * column - instrument
        instruments[f"q{k}"] = instrument
        noise = noise + correlation * scale * error
    return noise, instruments


def _like(weights: Weights, w: Any, name: str, periods: int) -> PanelWeights:
    other = as_weights(w, name)
    if set(other.ids) != set(weights.ids):
        raise InputError(
            f"{name} must have the ids of w. Build it from the same units."
        )
    return PanelWeights.by_period([other.among(weights.ids)] * periods)


def _check(spatial: dict[str, Multiplier], scales: list[float]) -> None:
    for name, multiplier in spatial.items():
        panel, value = multiplier.weights, multiplier.rho
        if not panel.admits(value):
            raise InputError(
                f"{name} must lie between {panel.lower_bound:.4g} and "
                f"{panel.upper_bound:.4g} for these weights, not {value}."
            )
    if not all(scale >= 0 for scale in scales):
        raise InputError("The scales (sigma_v, sigma_u, ...) cannot be negative.")


def _rook_lattice(n_units: int) -> sparse.csr_array:
    side = isqrt(n_units - 1) + 1
    across = (np.arange(1, n_units) % side > 0).astype(float)
    links = sparse.diags_array(across, offsets=1) + sparse.eye_array(n_units, k=side)
    return row_standardised(sparse.csr_array(links + links.T))
