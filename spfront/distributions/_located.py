"""The density of v − u when u is a truncated normal with a location μ.

With b = μ/σᵤ, a its posterior counterpart and σ² = σᵥ² + σᵤ², the log density is
ln φ((e + μ)/σ) − ln σ + ln Φ(a) − ln Φ(b). Where a or b is negative its ln Φ holds a
large square, which the first term all but cancels. So that ln Φ is replaced by
ln(Φ/φ), and the squares are gathered by hand, in a different way for each sign.
"""

from typing import Any, NamedTuple

import numpy as np

from .._typing import Array
from ._families import E, M, Terms, U, V
from ._truncated import LOG_ROOT_2PI, Tail


class _Mass(NamedTuple):
    """ln Φ(x), plus x²/2 where x ≤ 0, with two derivatives."""

    value: Array
    first: Array
    second: Array

    @classmethod
    def of(cls, x: Any) -> "_Mass":
        tail = Tail(x)
        is_plain = tail.a > 0
        if is_plain.all():
            return cls(tail.log_cdf, tail.mills, -tail.mills * tail.mean)
        ratio = -np.log(tail.mills) - LOG_ROOT_2PI
        if not is_plain.any():
            return cls(ratio, tail.mean, tail.variance)
        return cls(
            np.where(is_plain, tail.log_cdf, ratio),
            np.where(is_plain, tail.mills, tail.mean),
            np.where(is_plain, -tail.mills * tail.mean, tail.variance),
        )


def located(e: Array, noise: Any, scale: Any, location: Any, in_scales: bool) -> Terms:
    total = noise**2 + scale**2
    p, q = scale**2 / total, noise**2 / total
    of_location, of_error = np.sqrt(q) / scale, -np.sqrt(p) / noise
    one, two, b = location * of_location, e * of_error, location / scale
    a = one + two
    is_inside, is_high = a > 0, np.greater(b, 0)
    after, before = _Mass.of(a), _Mass.of(b)

    # Outside the frontier the squares are (e/σᵥ)² and, for b > 0, b². Inside they are
    # (e + μ)²/σ² less, for b ≤ 0, b². Each weight is zero where it does not apply.
    outer, inner = ~is_inside / noise**2, is_inside / total
    high, low = (
        (is_high & ~is_inside) / scale**2,
        (is_inside & ~is_high) * (q / scale**2),
    )
    moved = e + is_high * location
    of_noise, score, shift = outer * e * e, inner * (e + location), inner * moved
    gap = shift * (moved + 2 * (location * ~is_high))
    of_high, of_low = high * location**2, low * location**2
    value = 0.5 * (of_low - of_high - of_noise - gap - np.log(total)) - LOG_ROOT_2PI
    # The first and second derivatives of the term in a.
    d1, d2 = after.first, after.second
    terms = Terms(
        value + after.value - before.value,
        {E: d1 * of_error - outer * e - score},
        {(E, E): d2 * of_error**2 - outer - inner},
    )
    if not in_scales:
        return terms

    # The derivatives of a in the logarithms of the two scales.
    in_v, in_u = p * one - (1 + q) * two, q * two - (1 + p) * one
    d2_v, d2_u, excess = d2 * in_v, d2 * in_u, gap - 1
    shared = 2 * p * q * (excess - d1 * a - of_low)
    prior, first, second = before.second * b + before.first, terms.first, terms.second
    first[V] = d1 * in_v + of_noise + q * excess + p * of_low
    first[U] = d1 * in_u + of_high + p * excess - (1 + p) * of_low + before.first * b
    first[M] = d1 * of_location + (low - high) * location - shift - before.first / scale
    second[E, V] = of_error * (d2_v - (1 + q) * d1) + 2 * (outer * e + q * score)
    second[E, U] = of_error * (d2_u + q * d1) + 2 * p * score
    second[E, M] = of_error * of_location * d2 - inner
    d1_one, d1_two = d1 * one + 2 * of_low, d1 * two
    second[V, V] = (d2_v * in_v + p * p * d1_one + (1 + q) ** 2 * d1_two) + (
        shared - 2 * q * q * gap - 2 * of_noise
    )
    second[V, U] = (d2_v * in_u - p * (1 + p) * d1_one - q * (1 + q) * d1_two) - (
        shared + 2 * p * q * gap
    )
    second[U, U] = (d2_u * in_u + (1 + p) ** 2 * d1_one + q * q * d1_two) + (
        shared - 2 * p * p * gap - 2 * of_high - prior * b
    )
    through = d1 * of_location + 2 * low * location
    second[V, M] = d2_v * of_location + p * through + 2 * q * shift
    second[U, M] = (
        d2_u * of_location - (1 + p) * through + 2 * (p * shift + high * location)
    ) + prior / scale
    second[M, M] = (
        d2 * of_location**2 + low - high - inner * is_high - before.second / scale**2
    )
    return terms


def located_alone(e: Array, scale: Any, location: Any) -> Terms:
    """Without noise: ln φ((e + μ)/σᵤ) − ln σᵤ − ln Φ(b), continued past e = 0."""
    b, ones = location / scale, np.ones_like(e)
    is_high, mass = np.greater(b, 0), _Mass.of(b)
    distance, moved = (e + location) / scale, (e + is_high * location) / scale
    square, prior = moved * (moved + 2 * (b * ~is_high)), mass.second * b + mass.first
    return Terms(
        -0.5 * square - mass.value - np.log(scale) - LOG_ROOT_2PI,
        {
            E: -distance / scale,
            U: square + mass.first * b - 1,
            M: -(moved + mass.first) / scale,
        },
        {
            (E, E): -ones / scale**2,
            (E, M): -ones / scale**2,
            (M, M): -ones * (is_high + mass.second) / scale**2,
            (E, U): 2 * distance / scale,
            (U, M): (2 * moved + prior) / scale,
            (U, U): -2 * square - prior * b,
        },
    )
