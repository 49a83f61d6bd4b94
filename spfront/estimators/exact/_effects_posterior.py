"""Conditional inefficiency when a unit effect ties a unit's periods together.

Given the effect a, transient and persistent inefficiency are independent truncated
normals, so each summary is an average over the quadrature nodes for a.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Array
from ...distributions._composed import Composed
from ...distributions._mixture import mixture_quantile
from ...distributions._truncated import TruncatedNormal
from ...fit._inefficiency import PERSISTENT, TOTAL, TRANSIENT
from ._effects import UnitBatches
from ._quadrature import Rule, Units

# For quantiles, panels are cut into pieces no longer than this many noise
# deviations, but into no more than this many.
_PIECE, _MOST_PIECES = 7.0, 12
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
            summary = partial(_quantile, parts=live, probability=probability)
            self._quantiles[key] = self._per_row(summary, refined=True)
        return self._quantiles[key]

    def draw(self, rng: np.random.Generator) -> Array:
        def one_draw(mixture: _Mixture) -> Array:
            below = mixture.masses.cumsum(axis=1)[:, :-1]
            node = np.sum(below < rng.random((len(below), 1, 1)), axis=1, keepdims=True)
            total: Any = 0.0
            for part in (mixture.transient, mixture.persistent):
                whole = np.broadcast_arrays(*part)
                sides = [np.take_along_axis(side, node, 1) for side in whole]
                given = TruncatedNormal(*sides)
                total = total + given.quantile(rng.random(given.location.shape))
            return total[:, 0]

        return self._per_row(one_draw)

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
        """The most likely (u₁, ..., u_T, η, κ), which reduces to a search over a.

        Bisection finds the root of Σₜ(eₜ − a + uₜ)/σᵥ² − (a + η)/σ_κ², with each of u
        and η at its mode given a.
        """
        batches, everyone = self._batches, slice(None)
        units = batches.select(everyone)
        within, between = (
            one
            and replace(one, noise=one.noise if _has_noise(one) else _ALMOST_NO_NOISE)
            for one in (units.within, units.between)
        )
        assert within is not None
        low, high = units.bracket()
        for _ in range(60):
            a = (low + high) / 2
            transient = within.posterior(units.errors - a).mode()
            persistent = between.posterior(a).mode() if between else 0 * a
            noise = units.errors - a + transient
            derivative = units.over_periods(noise / within.noise**2)
            if between:
                derivative = derivative - (a + persistent) / between.noise**2
            rises = derivative > 0
            low, high = np.where(rises, a, low), np.where(rises, high, a)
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
    given_effect = [_blurred(getattr(mixture, part), mixture.cells) for part in parts]
    return mixture_quantile(mixture.masses, given_effect, probability)


def _blurred(given_effect: TruncatedNormal, cells: Array) -> TruncatedNormal:
    """Spread a part that a all but fixes over its node's cell, to fill the gaps."""
    location, spread = given_effect
    blur = 0.5 * np.minimum(cells, np.abs(np.gradient(location, axis=1)))
    return TruncatedNormal(location, np.maximum(spread, blur))
