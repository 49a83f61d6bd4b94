"""The composed error v − u at given parameters, with the exact limits at zero."""

from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from .._typing import Array
from ._families import Distribution, E, M, Terms, U, V, normal_terms
from ._truncated import Tail, TruncatedNormal


class Composed(NamedTuple):
    """``None`` stands for a scale, or a truncated normal's location, of zero."""

    distribution: Distribution
    noise: Any
    scale: Any
    location: Any = None

    def terms(self, e: Array, in_scales: bool = True) -> Terms:
        if self.scale is None:
            return normal_terms(e, self.noise, V)
        if self.location is not None:
            if self.noise is None:
                return _located_alone(e, self.scale, self.location)
            return _located(e, self.noise, self.scale, self.location, in_scales)
        if self.noise is None:
            return self.distribution.alone(e, self.scale)
        return self.distribution.composed(e, self.noise, self.scale, in_scales)

    def posterior(self, e: Array) -> TruncatedNormal:
        if self.scale is None:
            return TruncatedNormal(np.zeros_like(e), 0.0)
        if self.noise is None:
            return TruncatedNormal(-e, 0.0)
        centre, spread = self.distribution.posterior(e, self.noise, self.scale)
        if self.location is not None:
            centre = centre + self.location * (spread / self.scale) ** 2
        return TruncatedNormal(centre, spread)

    def select(self, index: Any) -> "Composed":
        """The parameters of some rows; one that does not vary stays a number."""
        chosen = (part[index] if np.ndim(part) else part for part in self[1:])
        return Composed(self.distribution, *chosen)

    def mean_inefficiency(self) -> Any:
        if self.location is not None:
            return TruncatedNormal(self.location, self.scale).mean()
        return 0.0 if self.scale is None else self.distribution.mean * self.scale

    def inefficiency_variance(self) -> Any:
        if self.location is not None:
            return TruncatedNormal(self.location, self.scale).variance()
        return 0.0 if self.scale is None else self.distribution.variance * self.scale**2

    def mean_slopes(self) -> dict[str, Any]:
        """The derivatives of E[u] in ln(scale) and any location."""
        if self.location is None:
            return {U: self.mean_inefficiency()}
        in_location = self.inefficiency_variance() / self.scale**2
        return {
            U: self.mean_inefficiency() - self.location * in_location,
            M: in_location,
        }

    def variances(self) -> tuple[float, float]:
        """The average variances of v and of u."""
        noise = 0.0 if self.noise is None else np.mean(self.noise**2)
        return float(noise), float(np.mean(self.inefficiency_variance()))

    def draw(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draws of v and of u."""
        noise, scale = (0.0 if s is None else s for s in (self.noise, self.scale))
        v, chances = noise * rng.standard_normal(size), rng.random(size)
        if self.location is not None:
            return v, TruncatedNormal(self.location, scale).quantile(chances)
        return v, scale * self.distribution.quantile(chances)


def _located(e: Array, noise: Any, scale: Any, location: Any, in_scales: bool) -> Terms:
    """ln φ(e/σᵥ) − ln σ + R(a) − R(b), with R = ln(Φ/φ).

    b is μ/σᵤ and a its posterior counterpart. This form keeps its digits far along
    the ridge towards the exponential, where the usual one loses them.
    """
    total = noise**2 + scale**2
    p, q = scale**2 / total, noise**2 / total
    of_location, of_error = np.sqrt(q) / scale, -np.sqrt(p) / noise
    one, two, square = location * of_location, e * of_error, (e / noise) ** 2
    after, before = Tail(one + two), Tail(location / scale)
    a, b = after.a, before.a
    own = normal_terms(e, noise, V)
    value = own.value + 0.5 * np.log(q) + after.log_ratio - before.log_ratio

    in_a = {E: of_error, V: p * one - (1 + q) * two, U: q * two - (1 + p) * one}
    in_a[M] = of_location
    in_b = {U: -b, M: 1 / scale}
    plain = {E: own.first[E], V: square - q, U: -p}
    # For each pair: the second derivatives of a, of b, and of the other terms.
    bends: dict[tuple[str, str], tuple[Any, Any, Any]] = {
        (E, V): (-(1 + q) * of_error, 0, own.second[E, V]),
        (E, E): (0, 0, own.second[E, E]),
    }
    if in_scales:
        mixed = 2 * p * q
        bends |= {
            (E, U): (q * of_error, 0, 0),
            (V, V): (
                p * p * one + (1 + q) ** 2 * two - mixed * a,
                0,
                -2 * square - mixed,
            ),
            (V, U): (mixed * a - p * (1 + p) * one - q * (1 + q) * two, 0, mixed),
            (U, U): ((1 + p) ** 2 * one + q * q * two - mixed * a, b, -mixed),
            (V, M): (p * of_location, 0, 0),
            (U, M): (-(1 + p) * of_location, -1 / scale, 0),
        }
    arguments = [E, V, U, M] if in_scales else [E]
    first = {
        x: plain.get(x, 0) + after.mean * in_a[x] - before.mean * in_b.get(x, 0)
        for x in arguments
    }
    second, spreads = {}, (after.variance, before.variance)
    for x, y in combinations_with_replacement(arguments, 2):
        of_a, of_b, rest = bends.get((x, y), (0, 0, 0))
        second[x, y] = (
            rest
            + (spreads[0] * in_a[x] * in_a[y] + after.mean * of_a)
            - (spreads[1] * in_b.get(x, 0) * in_b.get(y, 0) + before.mean * of_b)
        )
    return Terms(value, first, second)


def _located_alone(e: Array, scale: Any, location: Any) -> Terms:
    x, tail, ones = -e / scale, Tail(location / scale), np.ones_like(e)
    b, mean, variance = tail.a, tail.mean, tail.variance
    return Terms(
        x * (b - 0.5 * x) - tail.log_ratio - np.log(scale),
        {E: (x - b) / scale, U: x * (x - 2 * b) + mean * b - 1, M: (x - mean) / scale},
        {
            (E, E): -ones / scale**2,
            (E, M): -ones / scale**2,
            (M, M): -ones * variance / scale**2,
            (E, U): 2 * (b - x) / scale,
            (U, M): (variance * b + mean - 2 * x) / scale,
            (U, U): 2 * x * (2 * b - x) - b * (variance * b + mean),
        },
    )
