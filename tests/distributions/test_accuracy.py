"""Each density and its derivatives against 150-digit arithmetic, at the extremes."""

from itertools import product

import mpmath as mp
import numpy as np
import pytest

from spfront.distributions._composed import Composed
from spfront.distributions._families import DISTRIBUTIONS

ARGUMENTS = "evum"
# Pairs of σᵥ and σᵤ.
SCALES = [(None, 0.7), (1e-12, 0.7), (1e-3, 3e3), (0.4, 0.7), (1e-9, 1e-9), (0.7, 1e-6)]
STEP = mp.mpf(10) ** -45


def log_cdf(x):
    if x > -1e6:
        return mp.log(mp.ncdf(x))
    series = sum(mp.fac2(2 * k - 1) / (-x * x) ** k for k in range(16))
    return -x * x / 2 + mp.log(series / (-x * mp.sqrt(2 * mp.pi)))


def textbook(dist, has_noise, e, log_noise, log_scale, mu):
    noise, scale = has_noise * mp.exp(log_noise), mp.exp(log_scale)
    if dist == "exponential":
        mass = log_cdf(-e / noise - noise / scale) if has_noise else 0
        return mass + e / scale + noise**2 / (2 * scale**2) - log_scale
    sigma, mass = mp.hypot(noise, scale), 0
    if has_noise:
        mass = log_cdf((mu * noise / scale - e * scale / noise) / sigma)
    normal = -(((e + mu) / sigma) ** 2) / 2 - mp.log(sigma * mp.sqrt(2 * mp.pi))
    return normal + mass - log_cdf(mu / scale)


def exact(dist, e, noise, scale, mu):
    """The value and its derivatives, by central differences that lose no digit."""
    at = [mp.mpf(e), mp.log(noise or 1), mp.log(scale), mp.mpf(mu or 0)]

    def derivative(along, at):
        if not along:
            return textbook(dist, bool(noise), *at)
        k = ARGUMENTS.index(along[0])
        up, down = ([*at[:k], at[k] + s, *at[k + 1 :]] for s in (STEP, -STEP))
        return (derivative(along[1:], up) - derivative(along[1:], down)) / (2 * STEP)

    return lambda *along: float(derivative(along, at))


def cases(dist, noise, scale):
    is_located = dist == "truncnormal"
    for b in [-1e5, -300, -29, -2, 0.5, 25, 1e4] if is_located else [None]:
        mu = b and b * scale
        composed = Composed(DISTRIBUTIONS[dist], noise, scale, mu)
        mean, size = composed.mean_inefficiency(), np.sqrt(sum(composed.variances()))
        errors = [-mean + k * size for k in (-40, -1.3, 0.4, 40)]
        for e in errors + ([-2.5 * noise, 0.6 * noise] if noise else []):
            if noise or e < 0:
                yield composed, float(e), size


@pytest.mark.slow
@pytest.mark.parametrize("dist", DISTRIBUTIONS)
@pytest.mark.parametrize(("noise", "scale"), SCALES)
def test_density_and_derivatives_keep_their_digits(dist, noise, scale):
    with mp.workdps(150):
        for composed, e, size in cases(dist, noise, scale):
            terms = composed.terms(np.array([e]))
            truth = exact(dist, e, composed.noise, composed.scale, composed.location)
            # A derivative counts by the change that a natural step in it makes.
            steps = {"e": size, "v": 1, "u": 1, "m": max(scale, size)}
            if composed.location is not None and composed.location < 0:
                steps["m"] = max(scale, -composed.location)
            found = {(): terms.value, **terms.second}
            found |= {(one,): slope for one, slope in terms.first.items()}
            for along, value in found.items():
                wanted, step = truth(*along), np.prod([steps[one] for one in along])
                error = abs(value.item() - wanted) / (abs(wanted) + 1 / step)
                assert error < [1e-10, 1e-8, 1e-6][len(along)], (along, e, composed[1:])


@pytest.mark.parametrize(("noise", "b"), list(product([1e-9, 1e-3, 1], [-1e5, -3, 40])))
def test_the_short_form_for_quadrature_is_the_same(noise, b):
    composed = Composed(DISTRIBUTIONS["truncnormal"], noise, 0.5, 0.5 * b)
    e = np.linspace(-30, 3, 12)
    full, short = composed.terms(e), composed.terms(e, in_scales=False)
    assert np.array_equal(full.value, short.value)
    assert np.array_equal(full.second["e", "e"], short.second["e", "e"])
