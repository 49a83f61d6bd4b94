"""Nodes for integrating each unit's effect a out of Πₜ f(eₜ − a) g(a).

The integrand is log-concave, so it has one mode and falls steadily on each side.
Gauss–Legendre panels run from the mode to where it has become negligible. Where
noise is small beside inefficiency the integrand has a sharp edge, which gets
panels of its own; with no noise the edge is the end of the range.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp, roots_legendre

from ..._typing import Array
from ...distributions._composed import Composed
from ...distributions._families import ERROR

_NODES, _WEIGHTS = roots_legendre(15)
# The range ends where the log integrand has fallen this far.
_FALL = 24.0
# An edge is sharp when the range is longer than this many noise deviations.
_SHARP = 16.0
# Beyond this many noise deviations, an edge no longer curves the integrand.
_EDGE_WIDTH = 5.5
_REACH = 4.0
_MOST_STEPS = 100


class Units(NamedTuple):
    """Some units' errors, with axes (unit, node, period) and one node.

    ``present`` is ``None`` in a balanced panel. ``between`` is ``None`` for fixed
    effects, whose g is flat.
    """

    errors: Array
    present: Array | None
    within: Composed
    between: Composed | None

    def over_periods(self, values: Array) -> Array:
        """The sum over the periods in which each unit is present."""
        if self.present is not None:
            values = values * self.present
        return np.einsum("uqt->uq", values)[:, :, None]

    def highest_error(self, smoothing: float = 0.0) -> Array:
        """maxₜ eₜ, or a smooth function just above it."""
        errors = self.errors
        if self.present is not None:
            errors = np.where(self.present, errors, -np.inf)
        if smoothing:
            return smoothing * logsumexp(errors / smoothing, axis=2, keepdims=True)
        return errors.max(axis=2, keepdims=True)

    def log_integrand(self, a: Array) -> tuple[Array, Array, Array]:
        """Σₜ ln f(eₜ − a) + ln g(a), with its first and second derivatives in a."""
        terms = self.within.terms(self.errors - a, in_scales=False)
        value = self.over_periods(terms.value)
        first = -self.over_periods(terms.first[ERROR])
        second = self.over_periods(terms.second[ERROR, ERROR])
        if self.between is None:
            return value, first, second
        prior = self.between.terms(a, in_scales=False)
        value, first = value + prior.value, first + prior.first[ERROR]
        return value, first, second + prior.second[ERROR, ERROR]

    def support(self, smoothing: float = 0.0) -> tuple[Array, Array]:
        """Where the integrand is not zero: a ≥ max e without v, a ≤ 0 without κ."""
        everywhere = np.full((len(self.errors), 1, 1), np.inf)
        has_ceiling = self.between is not None and self.between.noise is None
        return (
            self.highest_error(smoothing) if self.within.noise is None else -everywhere,
            0 * np.ones_like(everywhere) if has_ceiling else everywhere,
        )

    def bracket(self) -> tuple[Array, Array]:
        """An interval that holds the mode of each factor, and so of their product."""
        low = self.errors.min(axis=2, keepdims=True)
        high = self.errors + 1.5 * self.within.mean_inefficiency()
        high = high.max(axis=2, keepdims=True)
        if self.between is not None:
            low = np.minimum(low, -1.5 * self.between.mean_inefficiency())
            high = np.maximum(high, 0.0)
        return low, high


class Rule(NamedTuple):
    """Nodes and weights, with axes (unit, node, 1)."""

    nodes: Array
    weights: Array

    @classmethod
    def between(cls, breaks: Array, pieces: int = 1) -> "Rule":
        """Gauss–Legendre on each interval of ``breaks``, cut into equal pieces."""
        offsets = ((_NODES + 1) / 2 + np.arange(pieces)[:, None]).ravel() / pieces
        widths = np.diff(breaks, axis=1)
        nodes = breaks[:, :-1] + widths * offsets
        weights = widths * np.tile(_WEIGHTS, pieces) / (2 * pieces)
        return cls(*(part.reshape(len(breaks), -1, 1) for part in (nodes, weights)))


def breakpoints(units: Units, smoothing: float = 0.0) -> Array | None:
    """The ends of each unit's panels; ``None`` if some unit's data are impossible."""
    floor, ceiling = units.support(smoothing)
    if (floor >= ceiling).any():
        return None
    mode = _mode(units, floor, ceiling)
    at_mode = units.log_integrand(mode)
    low = _where_negligible(units, mode, at_mode, floor, -1)
    high = _where_negligible(units, mode, at_mode, ceiling, +1)

    breaks = [low, mode, high]
    for edge, noise, inward in _edges(units):
        if (high - low > _SHARP * noise).any():
            breaks += [edge, edge + inward * _EDGE_WIDTH * noise]
    return np.sort(np.concatenate([np.clip(b, low, high) for b in breaks], 1), axis=1)


def _edges(units: Units) -> Iterator[tuple[Array, Any, int]]:
    """Where each edge lies, the noise that blurs it, and the side of the mass."""
    within, between = units.within, units.between
    if within.noise is not None and within.scale is not None:
        if np.ndim(within.noise):
            # The row that cuts the range off need not be the last one to curve it.
            present = True if units.present is None else units.present
            errors = np.where(present, units.errors, -np.inf)
            for side in (-1, 1):
                reach = errors + side * _REACH * within.noise
                row = np.argmax(reach, axis=2, keepdims=True)
                edge = np.take_along_axis(errors, row, 2)
                noise = np.take_along_axis(within.noise, row, 2)
                yield edge, noise, +1
        else:
            yield units.highest_error(), within.noise, +1
    if between is not None and between.noise is not None and between.scale is not None:
        yield np.zeros((len(units.errors), 1, 1)), between.noise, -1


def _mode(units: Units, floor: Array, ceiling: Array) -> Array:
    """Newton's method, falling back on bisection, to a hundredth of a deviation."""
    low, high = (np.clip(end, floor, ceiling) for end in units.bracket())
    if np.isfinite(floor).all():
        high = np.where(units.log_integrand(floor)[1] <= 0, floor, high)
    if np.isfinite(ceiling).all():
        low = np.where(units.log_integrand(ceiling)[1] >= 0, ceiling, low)
    mean = (units.errors + units.within.mean_inefficiency()).mean(axis=2, keepdims=True)
    a = np.clip(mean, low, high)
    for _ in range(_MOST_STEPS):
        _, first, second = units.log_integrand(a)
        low, high = np.where(first > 0, a, low), np.where(first > 0, high, a)
        is_done = (first**2 < -1e-4 * second) | (np.abs(first) * (high - low) < 1e-3)
        if (is_done | ~np.isfinite(first)).all():
            break
        newton = a + first / np.maximum(-second, 1e-100)
        is_inside = (newton > low) & (newton < high)
        a = np.where(is_done, a, np.where(is_inside, newton, (low + high) / 2))
    return a


def _where_negligible(
    units: Units,
    mode: Array,
    at_mode: tuple[Array, Array, Array],
    limit: Array,
    side: int,
) -> Array:
    """On a concave function, Newton's steps close in on the level from outside."""
    highest, first, second = at_mode
    descent = np.maximum(-side * first, 0.0)
    rate = descent + np.sqrt(descent**2 + 2 * _FALL * np.maximum(-second, 0.0))
    room = np.abs(limit - mode)
    distance = np.minimum(2 * _FALL / np.maximum(rate, 1e-2), room)
    for _ in range(_MOST_STEPS):
        value, first, _ = units.log_integrand(mode + side * distance)
        excess = highest - value - _FALL
        is_done = (np.abs(excess) < 1.5) | ((distance >= room) & (excess < 0))
        if (is_done | ~np.isfinite(excess)).all():
            break
        step = -excess / np.maximum(-side * first, 1e-100)
        moved = np.minimum(distance + np.minimum(step, 10 * distance), room)
        distance = np.where(is_done, distance, moved)
    return mode + side * distance
