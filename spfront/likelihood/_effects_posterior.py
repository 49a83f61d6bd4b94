"""Conditional inefficiency when a unit effect ties a unit's periods together.

Given the effect a, transient and persistent inefficiency are independent truncated
normals, so each summary is an average over the quadrature nodes for a.
"""

from collections.abc import Callable, Iterator
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize.elementwise import find_root
from scipy.special import ndtri, roots_legendre

from .._typing import Array
from ._distributions import Composed
from ._effects import UnitBatches
from ._inefficiency import PERSISTENT, TOTAL, TRANSIENT
from ._quadrature import Rule, Units
from ._truncated import TruncatedNormal

_INNER_NODES, _INNER_WEIGHTS = roots_legendre(20)
# For quantiles, panels are cut into pieces no longer than this many noise
# deviations, but into no more than this many.
_PIECE, _MOST_PIECES = 7.0, 12
# A node with less posterior mass than this does not move a quantile.
_NEGLIGIBLE = 1e-10
# Stands in for a noise scale of zero, where the mode is its limit.
_ALMOST_NO_NOISE = 1e-6


class _Mixture(NamedTuple):
    """Axes are (unit, node, period). ``cells`` are the lengths that nodes stand for."""

    masses: Array
    cells: Array
    effect: Array
    transient: TruncatedNormal
    persistent: TruncatedNormal

    def average(self, values: Array) -> Array:
        return np.sum(self.masses * values, axis=1)


class UnitInefficiency:
    """Inefficiency given all of a unit's errors. ``unit`` converts to y's units."""

    def __init__(self, batches: UnitBatches, unit: float, has_persistent: bool) -> None:
        self._batches, self._unit = batches, unit
        self.parts: tuple[str, ...] = (PERSISTENT, TRANSIENT) if has_persistent else ()
        self._quantiles: dict[tuple[float, str], Array] = {}

    def mean(self, component: str) -> Array:
        return np.sum([self._means[part] for part in _summed(component)], axis=0)

    def mean_efficiency(self, component: str) -> Array:
        def given_effect(mixture: _Mixture) -> Array:
            factors = [getattr(mixture, p).mean_of_exp() for p in _summed(component)]
            return mixture.average(reduce(np.multiply, factors))

        return np.minimum(self._per_row(given_effect), 1.0)

    def mode(self, component: str) -> Array:
        return np.sum([self._joint_mode[part] for part in _summed(component)], axis=0)

    def quantile(self, probability: float, component: str) -> Array:
        composed = {TRANSIENT: self._batches.within, PERSISTENT: self._batches.between}
        live = [p for p in _summed(component) if _has_inefficiency(composed[p])]
        if not live:
            return np.zeros(self._batches.layout.n_rows)
        if len(live) == 2 and not any(_has_noise(one) for one in composed.values()):
            return self.mean(TOTAL)
        key = (probability, " ".join(live))
        if key not in self._quantiles:
            self._quantiles[key] = self._per_row(
                lambda mixture: _quantile(mixture, live, probability), refined=True
            )
        return self._quantiles[key]

    @cached_property
    def effect(self) -> Array:
        """E[a | the unit's errors], repeated over its rows."""
        return self._per_row(lambda mixture: mixture.average(mixture.effect))

    @cached_property
    def _means(self) -> dict[str, Array]:
        return {
            TRANSIENT: self._per_row(lambda m: m.average(m.transient.mean())),
            PERSISTENT: self._per_row(lambda m: m.average(m.persistent.mean())),
        }

    @cached_property
    def _joint_mode(self) -> dict[str, Array]:
        """The most likely (u₁, ..., u_T, η, κ), which reduces to a search over a."""
        batches, everyone = self._batches, slice(None)
        units = batches.select(everyone)
        within, between = (
            one
            and one._replace(noise=one.noise if _has_noise(one) else _ALMOST_NO_NOISE)
            for one in (units.within, units.between)
        )
        assert within is not None
        low, high = units.bracket()
        for _ in range(60):
            a = (low + high) / 2
            transient = within.posterior(units.errors - a).mode()
            persistent = between.posterior(a).mode() if between else 0 * a
            slope = units.over_periods((units.errors - a + transient) / within.noise**2)
            if between:
                slope = slope - (a + persistent) / between.noise**2
            low, high = np.where(slope > 0, a, low), np.where(slope > 0, high, a)
        modes = {part: np.empty(batches.layout.n_rows) for part in _summed(TOTAL)}
        batches.scatter(modes[TRANSIENT], everyone, self._unit * transient[:, 0])
        batches.scatter(modes[PERSISTENT], everyone, self._unit * persistent[:, 0])
        return modes

    def _per_row(
        self, summary: Callable[[_Mixture], Array], refined: bool = False
    ) -> Array:
        result = np.empty(self._batches.layout.n_rows)
        for part, mixture in self._mixtures(refined):
            self._batches.scatter(result, part, summary(mixture))
        return result

    @cached_property
    def _breaks(self) -> list[tuple[slice, Array]]:
        return list(self._batches.with_breaks())

    def _mixtures(self, refined: bool) -> Iterator[tuple[slice, _Mixture]]:
        for part, breaks in self._breaks:
            units = self._batches.select(part)
            a, cells = Rule.between(breaks, _pieces(units, breaks) if refined else 1)
            log_integrand = units.log_integrand(a)[0]
            masses = cells * np.exp(log_integrand - log_integrand.max(1, keepdims=True))
            masses /= masses.sum(axis=1, keepdims=True)
            posteriors = [
                units.within.posterior(units.errors - a),
                units.between.posterior(a) if units.between else (0 * a, 0.0),
            ]
            transient, persistent = (
                TruncatedNormal(self._unit * location, self._unit * spread)
                for location, spread in posteriors
            )
            unit = self._unit
            yield part, _Mixture(masses, unit * cells, unit * a, transient, persistent)


def _summed(component: str) -> list[str]:
    return [TRANSIENT, PERSISTENT] if component == TOTAL else [component]


def _has_noise(composed: Composed | None) -> bool:
    return composed is None or composed.noise is not None


def _has_inefficiency(composed: Composed | None) -> bool:
    return composed is not None and composed.scale is not None


def _pieces(units: Units, breaks: Array) -> int:
    """P(u ≤ x | a) changes over one noise deviation in a; nodes must be that close."""
    longest = np.diff(breaks, axis=1).max()
    noises = [
        np.min(one.noise) if _has_noise(one) else 0.0
        for one in (units.within, units.between)
        if one is not None and _has_inefficiency(one)
    ]
    shortest = max(_PIECE * min(noises), longest / _MOST_PIECES)
    return int(np.ceil(longest / shortest))


def _quantile(mixture: _Mixture, parts: list[str], probability: float) -> Array:
    """A quantile of one part, or of the sum of both, with axes (unit, period)."""
    given_effect = [getattr(mixture, part) for part in parts]
    shape = np.broadcast_shapes(*(one.location.shape for one in given_effect))
    # A part that a fixes exactly is spread over its node's cell, to fill the gaps.
    blur = 0.5 * mixture.cells
    given_effect = [
        TruncatedNormal(one.location, np.where(_is_sharp(one, blur), blur, one.spread))
        for one in given_effect
    ]
    centres = sum(one.mean() for one in given_effect)
    mean = mixture.average(centres)
    variances = sum(one.variance() for one in given_effect)
    deviation = np.sqrt(mixture.average(variances + (centres - mean[:, None]) ** 2))

    masses = np.broadcast_to(mixture.masses, shape)
    is_kept = masses > _NEGLIGIBLE
    cell_of = np.broadcast_to(np.arange(mean.size).reshape(mean.shape)[:, None], shape)
    cell_of, masses = cell_of[is_kept], masses[is_kept]
    flat = [
        TruncatedNormal(*(np.broadcast_to(side, shape)[is_kept] for side in one))
        for one in given_effect
    ]
    survival = _survival_of_sum(*flat) if len(flat) == 2 else _survival_of_one(*flat)

    def gap(x: Array, cells: Array) -> Array:
        cells = cells.astype(int)
        points = np.full(mean.size, np.nan)
        points[cells] = x
        (active,) = np.nonzero(np.isfinite(points[cell_of]))
        tails = masses[active] * survival(points[cell_of[active]], active)
        tail = np.bincount(cell_of[active], tails, mean.size)[cells]
        # On the normal scale the distribution function is nearly straight.
        return -ndtri(np.clip(tail, 1e-12, 1 - 1e-12)) - ndtri(probability)

    # A log-concave density has tails no heavier than an exponential's.
    reach = 1.5 - np.log(min(probability, 1 - probability))
    low, high = mean - reach * deviation, mean + reach * deviation
    root = find_root(
        gap,
        (np.maximum(low, 0.0).ravel(), high.ravel()),
        args=(np.arange(mean.size, dtype=float),),
        tolerances={"fatol": 1e-7},
    )
    return np.where(np.isfinite(root.x), root.x, mean.ravel()).reshape(mean.shape)


def _is_sharp(given_effect: TruncatedNormal, blur: Array) -> Array:
    """Whether a part shifts with a, by more than its spread from node to node."""
    location = given_effect.location
    shift = np.abs(np.gradient(location, axis=1))
    return (given_effect.spread < np.minimum(blur, 0.5 * shift)) & (location > -blur)


def _survival_of_one(only: TruncatedNormal) -> Callable[[Array, Array], Array]:
    def survival(x: Array, active: Array) -> Array:
        return TruncatedNormal(*(side[active] for side in only)).survival(x)

    return survival


def _survival_of_sum(
    one: TruncatedNormal, other: TruncatedNormal
) -> Callable[[Array, Array], Array]:
    """Integrate over the narrower variable, across which the other changes gently."""
    swap = one.variance() > other.variance()
    narrow = TruncatedNormal(*np.where(swap, other, one))
    wide = TruncatedNormal(*np.where(swap, one, other))
    start, stop = narrow.quantile(1e-8), narrow.quantile(1 - 1e-8)

    def survival(x: Array, active: Array) -> Array:
        def pick(variable: Any) -> TruncatedNormal:
            return TruncatedNormal(*(side[active, None] for side in variable))

        low = start[active, None]
        width = np.clip(x[:, None], low, stop[active, None]) - low
        nodes = low + width * (_INNER_NODES + 1) / 2
        below = 1 - pick(wide).survival(x[:, None] - nodes)
        return 1 - (width / 2 * pick(narrow).density(nodes) * below) @ _INNER_WEIGHTS

    return survival
