"""Large requests are served in pieces that change no number, or are refused."""

import warnings

import brute
import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose

import spfront as sf
from spfront.analysis import _impacts
from spfront.estimators.moments import _kelejian_prucha
from spfront.spatial import _forms, _mean_multipliers

S = sf.dgp.simulate(64, 5, rho=0.4, sigma_u=0.6)


@pytest.fixture(scope="module")
def model():
    return sf.ML_LagFrontier(S.y, S.x, S.w, slx_lags=1)


def test_many_draws_give_what_few_do(model, monkeypatch):
    expected = model.impacts("simulation", draws=3000)
    monkeypatch.setattr(_mean_multipliers, "_MOST_EXACT", 10)
    monkeypatch.setattr(_impacts, "_DRAWN_AT_ONCE", 7000)
    assert_allclose(model.impacts("simulation", draws=3000), expected, atol=1e-7)


@pytest.mark.parametrize("pooling", ["moment", "average"])
def test_periods_a_few_at_a_time(monkeypatch, pooling):
    rows = sf.dgp.simulate(S.w, 12, lam=0.3, sigma_effect=0.3).data.drop([3, 70, 200])

    def results():
        with warnings.catch_warnings(action="ignore"):
            fit = sf.GM_ErrorFrontier.from_formula(
                "y ~ x1",
                rows,
                S.w,
                unit="unit",
                time="time",
                unbalanced="subset",
                pooling=pooling,
            )
        return np.r_[fit.vm.ravel(), fit.by_period["lam_se"], fit.equality_test.iloc[0]]

    expected = results()
    monkeypatch.setattr(_kelejian_prucha, "_PAIRS_AT_ONCE", 60)
    monkeypatch.setattr(_forms, "_DENSE_ENTRIES", 0)
    assert_allclose(results(), expected)


@pytest.mark.parametrize("rho", [0.0, 1e-4, 0.004, 0.05, -0.6, 0.9])
def test_direct_effects_of_higher_lags(rho):
    fit = sf.ML_LagFrontier(S.y, S.x, S.w, slx_lags=3)._fit
    spatial = fit.spatial.at({fit.mean_multipliers.labels[0]: rho})
    means = _mean_multipliers.MeanMultipliers(spatial, fit.panel.slx_weights, 3)
    w = brute.dense(S.w)
    inverse, powers = (
        np.linalg.inv(np.eye(64) - rho * w),
        [np.eye(64), w, w @ w, w @ w @ w],
    )
    values, (slopes,) = means.with_derivatives
    assert_allclose(values[0], [np.trace(inverse @ p) / 64 for p in powers], atol=1e-7)
    expected = [np.trace(inverse @ w @ inverse @ p) / 64 for p in powers]
    assert_allclose(slopes[0], expected, rtol=1e-4, atol=1e-5)


def test_high_orders_add_up(model):
    total = (
        model.spillovers_by_order(200)["direct"].groupby(level=[0, 1], sort=False).sum()
    )
    assert_allclose(total, model.spillovers()["direct"])


@pytest.mark.parametrize(
    "ask",
    [
        lambda model: model.spillovers_by_order(10_000),
        lambda model: sf.plot.decay(model, 10_000),
        lambda model: model.impacts("simulation", draws=10**9),
        lambda model: model.moran(permutations=10**8),
        lambda model: sf.ML_LagFrontier(S.y, S.x, S.w, slx_lags=10_000),
        lambda model: sf.ML_SIMFrontier(S.y, S.x, S.w, estimator="scl", draws=10**7),
        lambda model: sf.SpatialDiagnostics(S.y, S.x, S.w).local_moran(
            permutations=10**8
        ),
    ],
)
def test_refusals(model, ask):
    with pytest.raises(sf.InputError, match="the limit is|whole number, from"):
        ask(model)


@pytest.mark.parametrize("backend", ["multiprocessing", "threading"])
def test_other_joblib_backends(model, backend):
    with joblib.parallel_config(backend=backend):
        draws = model.bootstrap(4, n_jobs=2).draws
    assert_allclose(draws, model.bootstrap(4).draws)
