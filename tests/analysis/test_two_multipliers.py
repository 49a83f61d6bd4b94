"""The results of a model with three channels, against dense formulas."""

import functools

import brute
import numpy as np
import pytest
from numpy.testing import assert_allclose

import spfront as sf
from spfront.analysis import _replicates
from spfront.dgp import simulate

pytestmark = pytest.mark.filterwarnings("ignore::spfront.InferenceWarning")
N, T = 64, 5
W = brute.weights("knn", N)


@functools.cache
def fitted(kind="contiguity", ending=""):
    other = brute.weights(kind, N, seed=1)
    truth = {"rho": 0.3, "lam_noise": 0.5, "rho_inefficiency": 0.6, "gammas": [0.5]}
    s = simulate(W, T, w_inefficiency=other, sigma_effect=0.4 * bool(ending), **truth)
    model = getattr(sf, f"ML_ComboFrontier{ending}").from_formula(
        "y ~ x1 + x2", s.data, W, unit="unit", time="time", z="z1", w_inefficiency=other
    )
    return (
        s,
        model,
        other,
        brute.multiplier(W, model.rho),
        brute.multiplier(other, model.tau),
    )


@pytest.mark.parametrize("kind", ["contiguity", "distance"])
def test_spillovers_pass_through_both(kind):
    _, model, other, lag, spread = fitted(kind)
    own, both, table = (
        model.efficiency()["intrinsic"].to_numpy(),
        lag @ spread,
        model.spillovers(),
    )
    u = brute.lag(spread, own)
    assert_allclose(model.efficiency()["inefficiency"], u)
    assert_allclose(table["direct"], np.tile(both.diagonal(), T) * own)
    assert_allclose(table["total_in"], brute.lag(both, own))
    assert_allclose(table["total_out"], np.tile(both.sum(axis=0), T) * own)
    assert_allclose(table["via_inefficiency"], u - own)
    assert_allclose(table["via_lag"], brute.lag(lag, u) - u)
    pairs = model.spillover_pairs(time=1)["inefficiency"].to_numpy()
    assert_allclose(pairs.reshape(N, N), both * own[N : 2 * N], atol=1e-14)

    one, two = model.rho * W, model.tau * other
    second = model.spillovers_by_order(2).xs(2, level="order")
    paths = one @ one + one @ two + two @ two
    assert_allclose(second["direct"], np.tile(paths.diagonal(), T) * own)
    assert_allclose(second["total_in"], brute.lag(paths, own))
    assert_allclose(second["total_out"], np.tile(paths.sum(axis=0), T) * own)


def test_regressors_pass_through_the_lag_alone_and_determinants_through_both():
    s, model, _, lag, spread = fitted()
    impacts = model.impacts().loc["x1", ["direct", "total"]]
    assert_allclose(
        impacts, model.params["x1"] * np.array([lag.trace(), lag.sum()]) / N
    )
    mean = np.sqrt(2 / np.pi) * np.exp(np.c_[np.ones(N * T), s.z] @ model.gammas)
    total = brute.lag(lag @ spread, model.gammas["z1"] * mean).mean()
    assert_allclose(model.determinant_effects().loc["z1", "total"], total)
    frontier = brute.lag(lag, model.x @ model.betas[:3, 0])
    assert_allclose(model.predict(s.data), frontier)
    expected = frontier - brute.lag(lag @ spread, mean)
    assert_allclose(model.predict(s.data, inefficiency=True), expected)
    expected = frontier - brute.lag(lag @ brute.multiplier(W, model.tau), mean)
    assert_allclose(
        model.predict(s.data, inefficiency=True, w_inefficiency=W), expected
    )


def test_a_replicate_spreads_the_noise_but_not_the_effects(monkeypatch):
    _, model, _, lag, spread = fitted(ending="RE")
    fit = model._fit
    monkeypatch.setattr(type(fit), "refitted", lambda self, panel, **_: panel.y)
    effect, noise, own = fit.errors.draw(np.random.default_rng(0))
    assert np.array_equal(effect[:N], effect[-N:])
    errors = brute.lag(brute.multiplier(W, model.lam), noise) - brute.lag(spread, own)
    y = brute.lag(lag, model.x @ model.betas[:3, 0] + effect + errors)
    assert_allclose(_replicates.simulated_fit(fit, np.random.default_rng(0)), y)


@pytest.mark.slow
def test_profile_limits_are_where_the_likelihood_has_fallen():
    model = fitted()[1]
    limits = model.conf_int(method="profile", parameters=["rho", "lam", "tau"])
    assert list(limits.index) == ["W_y", "lambda", "tau"]
    assert (limits["lower"] < model.betas[-3:, 0]).all()
    assert (limits["upper"] > model.betas[-3:, 0]).all()
    # An interval ends at zero just where the test of that channel turns.
    level = 1 - model.channel_tests.at["noise", "p_value"]
    assert abs(model.conf_int(level, "profile", "lam").iat[0, 0]) < 2e-3
