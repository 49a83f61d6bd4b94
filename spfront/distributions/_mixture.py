"""Quantiles of mixtures of truncated normals, and of sums of two of them."""

from collections.abc import Callable

import numpy as np
from scipy.special import gammaincinv, roots_legendre

from .._typing import Array
from ._truncated import TruncatedNormal

_NODES, _WEIGHTS = roots_legendre(20)
# A component with less mass than this does not move a quantile.
_NEGLIGIBLE = 1e-9
# After a Newton step this short, in standard deviations, the error is its square.
_LAST_STEP = 1e-3
_MOST_STEPS = 60

# From points and the components that they belong to, to P(u > x) and the density.
_Tails = Callable[[Array, Array], tuple[Array, Array]]


def mixture_quantile(
    masses: Array, summands: list[TruncatedNormal], probability: float
) -> Array:
    """The quantile of a sum of one or two variables, mixed along the second axis."""
    centres = sum(one.mean() for one in summands)
    mean = np.sum(masses * centres, axis=1, keepdims=True)
    spreads = sum(one.variance() for one in summands) + (centres - mean) ** 2
    variance = np.sum(masses * spreads, axis=1, keepdims=True)

    is_kept = np.broadcast_to(masses > _NEGLIGIBLE, spreads.shape)

    def kept(values: Array) -> Array:
        return np.broadcast_to(values, spreads.shape)[is_kept]

    mixture_of, masses = kept(np.arange(mean.size).reshape(mean.shape)), kept(masses)
    flat = [TruncatedNormal(*map(kept, one)) for one in summands]
    tails = _tails_of_sum(*flat) if len(flat) == 2 else _tails_of_one(*flat)

    def evaluate(x: Array, is_open: Array) -> list[Array]:
        (active,) = np.nonzero(is_open[mixture_of])
        owners = mixture_of[active]
        parts = tails(x[owners], active)
        return [np.bincount(owners, masses[active] * part, len(x)) for part in parts]

    quantile = _solve(evaluate, mean.ravel(), variance.ravel(), probability)
    return quantile.reshape(np.squeeze(mean, axis=1).shape)


def _solve(
    evaluate: Callable[[Array, Array], list[Array]],
    mean: Array,
    variance: Array,
    probability: float,
) -> Array:
    """Newton's method on the log of the nearer tail, from a gamma approximation."""
    mean, variance = np.maximum(mean, 1e-100), np.maximum(variance, 1e-200)
    deviation, target = np.sqrt(variance), min(probability, 1 - probability)
    # A log-concave density has tails no heavier than an exponential's.
    reach = (2 - np.log(target)) * deviation
    low, high = np.maximum(mean - reach, 0.0), mean + reach
    shape = np.clip(mean**2 / variance, 1e-2, 1e8)
    x = np.clip(gammaincinv(shape, probability) * mean / shape, low, high)
    is_open, side = np.ones(len(x), dtype=bool), 1 if probability > 0.5 else -1
    for _ in range(_MOST_STEPS):
        above, density = evaluate(x, is_open)
        tail = np.maximum(above if side > 0 else 1 - above, 1e-15)
        step = side * np.log(tail / target) * tail / np.maximum(density, 1e-100)
        low, high = np.where(step > 0, x, low), np.where(step > 0, high, x)
        is_inside = (x + step >= low) & (x + step <= high)
        x = np.where(is_open, np.where(is_inside, x + step, (low + high) / 2), x)
        is_open &= ~(is_inside & (np.abs(step) < _LAST_STEP * deviation))
        if not is_open.any():
            break
    return x


def _tails_of_one(only: TruncatedNormal) -> _Tails:
    def tails(x: Array, active: Array) -> tuple[Array, Array]:
        return TruncatedNormal(*(side[active] for side in only)).survival_and_density(x)

    return tails


def _tails_of_sum(one: TruncatedNormal, other: TruncatedNormal) -> _Tails:
    """Integrate over the narrower variable, across which the other changes gently."""
    swap = one.variance() > other.variance()
    narrow, wide = np.where(swap, other, one), np.where(swap, one, other)
    start, stop = (TruncatedNormal(*narrow).quantile(p) for p in (1e-8, 1 - 1e-8))

    def tails(x: Array, active: Array) -> tuple[Array, Array]:
        low = start[active]
        width = np.clip(x, low, stop[active]) - low
        nodes = low + width * (_NODES[:, None] + 1) / 2
        weights = TruncatedNormal(*narrow[:, active]).density(nodes)
        above, density = TruncatedNormal(*wide[:, active]).survival_and_density(
            np.maximum(x - nodes, 0.0)
        )
        below = width / 2 * (_WEIGHTS @ (weights * (1 - above)))
        return 1 - below, width / 2 * (_WEIGHTS @ (weights * density))

    return tails
