"""Tune the Gaussian sites that stand in for the priors of inefficiency.

Sites are for −ũ, and have two rows: the precision p and the shift h. Each is tuned
until the Gaussian model gives its ũ the mean and variance that the true prior would.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...._typing import Array
from ....distributions._composed import Composed
from ._gaussian import Gaussian, Means

_MOST_SWEEPS = 200
# A site keeps at least this share of its cavity's precision, so that it stays proper.
_LEAST_PRECISION = 1e-6
# And a cavity this share of its site's, below which it is lost in rounding.
_LEAST_CAVITY = 1e-9
_MEMORY = 6
# Where rounding stops the gap from closing, this much is accepted.
_STALLED_GAP = 1e-3
_ROUNDING = 1e-15
_WIDEST_GAP = 0.1
# A factorisation still serves while no marginal's precision moves by a larger share.
_SLIGHT_CHANGE = 0.2


class Tolerance(NamedTuple):
    """The gap is the length of the changes still wanted, in standard deviations. It
    may be this ``share`` of the first sweep's, and need not be below ``least``."""

    share: float
    least: float


class Sweep(NamedTuple):
    """The Gaussian model at some sites. A cavity is what all the rest says of −ũ."""

    gaussian: Gaussian
    means: Means
    sites: Array
    variances: Array
    cavity_variances: Array

    @property
    def gradients(self) -> Array:
        """h − pm: the derivatives of the sites' logarithms at the means m."""
        return self.sites[1] - self.sites[0] * self.filtered

    @property
    def cavity_means(self) -> Array:
        return self.filtered - self.cavity_variances * self.gradients

    @property
    def filtered(self) -> Array:
        return self.means.filtered[self.gaussian.of_sites]


def prior_sites(prior: Composed, n_rows: int) -> Array:
    """p = 1/Var ũ and h = −p·E ũ."""
    precisions = np.full(n_rows, 1 / prior.inefficiency_variance())
    return np.array([precisions, -precisions * prior.mean_inefficiency()])


def settled(
    model: Callable[[Array], Gaussian],
    prior: Composed,
    sites: Array,
    tolerance: Tolerance,
) -> tuple[Sweep, Array, float]:
    """The last sweep, the sites for another, and the gap: infinite if it stays open."""
    mixer, least = _Mixer(), None
    for _ in range(_MOST_SWEEPS):
        sweep = _swept(model(sites[0]), sites)
        wanted, units = _matched(prior, sweep)
        gap = float(np.linalg.norm((wanted - sites) * units))
        least = least or max(min(tolerance.share * gap, _WIDEST_GAP), tolerance.least)
        rounding = _ROUNDING * np.sqrt(len(wanted[0])) * sites[0].max()
        is_stalled = gap < _STALLED_GAP and mixer.is_stalled
        if gap < max(least, min(rounding, _STALLED_GAP)) or is_stalled:
            return sweep, wanted, gap
        if not np.isfinite(gap) or mixer.is_lost:
            break
        if np.max(np.abs(wanted[0] - sites[0]) * sweep.variances) < _SLIGHT_CHANGE:
            wanted, units = _matched(prior, _with_means_moved(sweep, wanted))
        sites = mixer.next(sites, wanted, units)
    return sweep, sites, np.inf


def _swept(gaussian: Gaussian, sites: Array) -> Sweep:
    variances = gaussian.variances(gaussian.of_sites)
    left = np.maximum(1 - sites[0] * variances, _LEAST_CAVITY)
    return Sweep(gaussian, gaussian.means(sites[1]), sites, variances, variances / left)


def _with_means_moved(sweep: Sweep, wanted: Array) -> Sweep:
    """The neighbours' response to the wanted sites, without another factorisation."""
    precisions = sweep.sites[0]
    shifts = wanted[1] + (precisions - wanted[0]) * sweep.filtered
    sites = np.array([precisions, shifts])
    return sweep._replace(means=sweep.gaussian.means(shifts), sites=sites)


def _matched(prior: Composed, sweep: Sweep) -> tuple[Array, Array]:
    """The sites as they should be, and the units of a change in them.

    With the cavity N(m, s²) and the tilted moments (a, v) of ũ, those are
    p = 1/v − 1/s² and h = −ap − (a + m)/s².
    """
    mean, variance = sweep.cavity_means, sweep.cavity_variances
    tilted = replace(prior, noise=np.sqrt(variance)).posterior(mean)
    target_mean, target_variance = tilted.moments()
    least = _LEAST_PRECISION / variance
    precision = np.maximum(1 / target_variance - 1 / variance, least)
    shift = -target_mean * precision - (target_mean + mean) / variance
    # Sizes at which a change moves a marginal by about one standard deviation.
    size = np.sqrt(target_variance)
    units = np.array([target_variance, target_variance / (size + target_mean)])
    return np.array([precision, shift]), units


class _Mixer:
    """Anderson acceleration of the site updates, with damping as the fallback."""

    def __init__(self) -> None:
        self._history: list[tuple[Array, Array]] = []
        self._damping, self._best, self._since_best = 1.0, np.inf, 0

    @property
    def is_stalled(self) -> bool:
        """Whether rounding has stopped the gap from closing further."""
        return self._since_best > 2 * _MEMORY

    @property
    def is_lost(self) -> bool:
        return self._since_best > 5 * _MEMORY

    def next(self, current: Array, wanted: Array, units: Array) -> Array:
        gap = wanted - current
        size = np.linalg.norm(gap * units)
        self._since_best = 0 if size < self._best else self._since_best + 1
        if self._history and size > 2 * np.linalg.norm(self._history[-1][1] * units):
            self._history, self._damping = [], max(0.6 * self._damping, 0.1)
        self._best = min(self._best, float(size))
        plain = current + self._damping * gap
        self._history = [*self._history[-_MEMORY:], (plain, gap)]
        if len(self._history) == 1:
            return plain
        points, gaps = (np.diff(k, axis=0) for k in zip(*self._history, strict=True))
        scaled = (gaps * units).reshape(len(gaps), -1)
        products = scaled @ (gap * units).ravel()
        weights = np.linalg.lstsq(scaled @ scaled.T, products, rcond=1e-12)[0]
        mixed = plain - np.tensordot(weights, points, axes=1)
        # Extrapolation may not take a precision far below both of its plain values.
        is_safe = mixed[0] > 0.3 * np.minimum(current[0], wanted[0])
        return np.where(is_safe, mixed, plain)
