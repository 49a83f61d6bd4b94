"""Distributions of inefficiency u, and the density of the composed error v − u.

Derivatives are taken in the error e, in the logarithms of the two scales, and in
the location of a truncated normal.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from .._typing import Array
from ._truncated import LOG_ROOT_2PI, Tail, TruncatedNormal

ERROR, NOISE, INEFFICIENCY, LOCATION = E, V, U, M = "e", "v", "u", "m"


class Terms(NamedTuple):
    """A log density with its derivatives, each with the shape of e.

    ``first`` is keyed by argument, and ``second`` by pair, in either order but only
    once. The arguments are ``E``, the error; ``V`` and ``U``, the logarithms of the
    scales; ``M``, the location; and the name of any block of the noise's own, for its
    internal index.
    """

    value: Array
    first: dict[str, Any]
    second: dict[tuple[str, str], Any]

    def times(self, weights: Array) -> "Terms":
        return Terms(
            weights * self.value,
            {key: weights * part for key, part in self.first.items()},
            {key: weights * part for key, part in self.second.items()},
        )


class Distribution(ABC):
    """A family for u ≥ 0. The moments are those of the member with scale one."""

    name: str
    label: str
    mean: float
    variance: float
    third_moment: float
    has_location = False

    @abstractmethod
    def composed(self, e: Array, noise: Any, scale: Any, in_scales: bool) -> Terms:
        """The log density of v − u; with ``in_scales``, all its derivatives."""

    @abstractmethod
    def alone(self, e: Array, scale: Any) -> Terms:
        """The log density of −u, continued smoothly past e = 0."""

    @abstractmethod
    def posterior(self, e: Array, noise: Any, scale: Any) -> TruncatedNormal:
        """The distribution of u given v − u = e."""

    @abstractmethod
    def quantile(self, probability: Array) -> Array:
        """Quantiles at scale one, which turn uniform draws into draws of u."""


class HalfNormal(Distribution):
    name, label = "halfnormal", "half-normal"
    mean = np.sqrt(2 / np.pi)
    variance = 1 - 2 / np.pi
    third_moment = np.sqrt(2 / np.pi) * (4 / np.pi - 1)

    def composed(self, e: Array, noise: Any, scale: Any, in_scales: bool) -> Terms:
        """ln 2 − ln σ + ln φ(e/σ) + ln Φ(a), with σ² = σᵥ² + σᵤ² and a = −eσᵤ/σᵥσ."""
        total = noise**2 + scale**2
        steepness = scale / (noise * np.sqrt(total))
        tail = Tail(-steepness * e)
        a, mills, score = tail.a, tail.mills, e / total
        square, second = e * score, -tail.mills * tail.mean
        constant = np.log(2) - LOG_ROOT_2PI - 0.5 * np.log(total)
        terms = Terms(
            constant - 0.5 * square + tail.log_cdf,
            {E: -score - steepness * mills},
            {(E, E): steepness**2 * second - 1 / total},
        )
        if in_scales:
            p, q = scale**2 / total, noise**2 / total
            # ln Φ(a) depends on the scales through ln|a|, whose derivatives are
            # −(1 + q) and q.
            first = mills * a
            mixed = second * a + mills
            in_log = mixed * a
            excess = square - 1
            shared = 2 * p * q * (excess - first)
            terms.first[V] = q * excess - (1 + q) * first
            terms.first[U] = p * excess + q * first
            terms.second[E, V] = 2 * q * score + steepness * (1 + q) * mixed
            terms.second[E, U] = 2 * p * score - steepness * q * mixed
            terms.second[V, V] = shared - 2 * q * q * square + (1 + q) ** 2 * in_log
            terms.second[U, U] = shared - 2 * p * p * square + q * q * in_log
            terms.second[V, U] = -shared - 2 * p * q * square - q * (1 + q) * in_log
        return terms

    def alone(self, e: Array, scale: Any) -> Terms:
        terms = normal_terms(e, scale, U)
        return terms._replace(value=terms.value + np.log(2))

    def posterior(self, e: Array, noise: Any, scale: Any) -> TruncatedNormal:
        """N(−eσᵤ²/σ², σᵥ²σᵤ²/σ²) cut at zero (Jondrow et al.)."""
        total = noise**2 + scale**2
        return TruncatedNormal(-e * scale**2 / total, noise * scale / np.sqrt(total))

    def quantile(self, probability: Array) -> Array:
        return TruncatedNormal(0.0, 1.0).quantile(probability)


class Truncated(HalfNormal):
    """Stevenson's truncated normal. Without a location it is the half-normal."""

    name, label = "truncnormal", "trunc. normal"
    has_location = True


class Scaled(HalfNormal):
    """The moments and quantiles of multiples of N(location, 1) cut at zero."""

    def __init__(self, location: float) -> None:
        self._unit = TruncatedNormal(location, 1.0)
        self.mean, self.variance = map(float, self._unit.moments())

    def quantile(self, probability: Array) -> Array:
        return self._unit.quantile(probability)


class Exponential(Distribution):
    name = label = "exponential"
    mean, variance, third_moment = 1.0, 1.0, 2.0

    def composed(self, e: Array, noise: Any, scale: Any, in_scales: bool) -> Terms:
        """−ln σᵤ + rw + r²/2 + ln Φ(−w − r), with w = e/σᵥ and r = σᵥ/σᵤ."""
        w, r = e / noise, noise / scale
        tail = Tail(-w - r)
        a, mean = tail.a, tail.mean
        # The two forms are equal; each is free of cancellation on its own side.
        value = np.where(
            a > 0,
            r * (w + 0.5 * r) + tail.log_cdf,
            tail.log_ratio - 0.5 * w**2 - LOG_ROOT_2PI,
        )
        terms = Terms(
            value - np.log(scale),
            {E: np.where(a > 0, r - tail.mills, -w - mean) / noise},
            {(E, E): -tail.mills * mean / noise**2},
        )
        if in_scales:
            variance, gap, is_inside = tail.variance, w - r, a > 0
            first = np.where(is_inside, tail.mills, mean)
            second = np.where(is_inside, -tail.mills * mean, variance)
            square, outer = np.where(is_inside, r**2, w**2), ~is_inside * w
            terms.first[V] = square + first * gap
            terms.first[U] = mean * r - 1
            terms.second[E, V] = (2 * outer - second * gap + first) / noise
            terms.second[E, U] = -variance / scale
            terms.second[V, V] = (
                second * gap**2 + first * a + 2 * (square - 2 * outer**2)
            )
            terms.second[U, U] = r * (variance * r - mean)
            terms.second[V, U] = r * (variance * gap + mean)
        return terms

    def alone(self, e: Array, scale: Any) -> Terms:
        ratio, rate = e / scale, np.ones_like(e) / scale
        return Terms(
            ratio - np.log(scale),
            {E: rate, U: -1 - ratio},
            {(E, E): 0 * rate, (E, U): -rate, (U, U): ratio},
        )

    def posterior(self, e: Array, noise: Any, scale: Any) -> TruncatedNormal:
        """N(−e − σᵥ²/σᵤ, σᵥ²) cut at zero."""
        return TruncatedNormal(-e - noise**2 / scale, noise)

    def quantile(self, probability: Array) -> Array:
        return -np.log1p(-probability)


DISTRIBUTIONS: dict[str, Distribution] = {
    one.name: one for one in (HalfNormal(), Exponential(), Truncated())
}


def normal_terms(e: Array, scale: Any, argument: str) -> Terms:
    """The N(0, scale²) log density, with ln(scale) as the named argument."""
    score = e / scale**2
    square = e * score
    return Terms(
        -0.5 * square - np.log(scale) - LOG_ROOT_2PI,
        {E: -score, argument: square - 1},
        {
            (E, E): -np.ones_like(e) / scale**2,
            (E, argument): 2 * score,
            (argument, argument): -2 * square,
        },
    )
