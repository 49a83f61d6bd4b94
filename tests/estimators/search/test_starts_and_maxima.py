"""``maxima``, ``start`` and ``search``, and the models nested in a fit."""

import pickle
import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import spfront as sf
from spfront import _progress
from spfront.dgp import simulate
from spfront.estimators.components._start import moment_start
from spfront.estimators.exact._family import EXACT
from spfront.estimators.search._deterministic import deterministic_bound
from spfront.estimators.search._likelihood import Evaluation, differenced_hessian
from spfront.estimators.search._newton import newton

pytestmark = pytest.mark.filterwarnings("ignore::spfront.FrontierWarning")
TRUNCATED = {"dist": "truncnormal"}
LIKELIHOODS = [name for name in sf.__all__ if name.startswith("ML_")]
S = simulate(36, 4, rho=0.3, rho_inefficiency=0.5, sigma_effect=0.2, gammas=[0.5, 0])


def fit(name="ML_LagFrontier", s=S, **options):
    return getattr(sf, name)(s.y, s.x, s.w, **options)


def assert_each_row_is_a_start(name, s=S, **options):
    model = fit(name, s, **options)
    maxima = model.maxima
    assert maxima["logll"].is_monotonic_decreasing
    assert maxima.loc[0, "logll"] == model.logll
    assert_allclose(maxima.loc[0, model.params.index], model.params)
    for _, row in maxima.iterrows():
        again = fit(name, s, **options, start=row, search="local")
        assert_allclose(again.logll, row["logll"], atol=1e-3)
        assert len(again.maxima) == 1
        mean = again.spillovers()["own_efficiency"]
        if "inefficiency" in model.channels:
            mean = again.efficiency()["efficiency"]
        assert_allclose(mean.mean(), row["mean_efficiency"], atol=5e-3)
    return model


@pytest.mark.slow
@pytest.mark.parametrize("name", LIKELIHOODS)
def test_every_likelihood_lists_its_maxima_and_starts_from_them(name):
    model = assert_each_row_is_a_start(name, z=S.z[:, 0])
    spatial = {"Lag": "rho", "SIM": "rho", "Err": "lam"}.get(name[3:6])
    assert spatial is None or model.maxima.loc[0, spatial] == getattr(model, spatial)
    assert pickle.loads(pickle.dumps(model)).maxima.equals(model.maxima)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ML_Frontier", "ML_ErrorFrontier", "ML_SIMFrontier"])
@pytest.mark.parametrize("dist", ["halfnormal", "truncnormal"])
@pytest.mark.parametrize("seed", range(3))
def test_corners_and_limits_are_starts_too(name, dist, seed):
    s = simulate(49, rho_inefficiency=0.4, dist="exponential", seed=seed)
    assert_each_row_is_a_start(name, s, dist=dist)


def test_other_maxima_warn_only_if_they_are_close_and_differ():
    seen = set()
    for seed in range(25):
        model = fit("ML_Frontier", simulate(64, seed=seed))
        gaps = (model.maxima - model.maxima.iloc[0]).abs()
        is_close = (gaps["logll"] < 2) & (gaps["mean_efficiency"] > 0.05)
        text = " ".join(map(str, model.warnings))
        for k in gaps.index[is_close][:1]:
            assert f"{model.maxima.loc[k, 'mean_efficiency']:.3f}" in text
            assert f"start=model.maxima.iloc[{k}], search='local'" in text
        assert is_close.any() or "report both" not in text
        seen.add(is_close.any())
    assert seen == {True, False}


def test_right_skew_leaves_no_maximum_without_inefficiency():
    for seed in range(15):
        s = simulate(144, rho=0.4, sigma_u=0.25, seed=seed)
        model = fit(s=s)
        gaussian = fit(s=s, start={"sigma_u": 0}, search="local")
        if np.mean(gaussian.u**3) < 0:
            assert (model.maxima["sigma_u"] > 0).all()


def test_a_start_is_used_as_given_and_completed():
    start = {"var_1": 0.9, "rho": 0.1, "sigma_v": 0.5, "gamma_z_1": 0.7}
    model = fit(z=S.z, start=start, search="local", max_iter=0)
    assert_allclose(
        model.params[["var_1", "W_dep_var", "sigma_v", "gamma_z_1"]], [*start.values()]
    )
    assert_allclose(fit(z=S.z, start=start).logll, fit(z=S.z).logll)
    assert_allclose(fit(z=S.z, search="local").logll, fit(z=S.z).logll)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": [1.0, 0.5]}, "dict or Series"),
        ({"start": {"sigma_u": "1"}}, "one number for 'sigma_u'"),
        ({"start": {"sigma": 1}}, "'sigma', which this model does not have"),
        ({"start": {"mu": 1}}, "'mu', which this model does not have"),
        ({"start": {"sigma_u": -1}}, "outside its range"),
        ({"start": {"var_1": np.inf}}, "outside its range"),
        ({"start": {"rho": 1.5}}, "outside its range"),
        ({"start": {"rho": 0.1, "W_dep_var": 0.2}}, "one parameter"),
        ({"start": {"sigma_u": 0, "sigma_v": 0}}, "not defined"),
        ({"start": {"sigma_u": 1}, "estimator": "stepwise"}, "no use for start"),
        ({"search": "wide"}, "'global' or 'local'"),
        ({"name": "ML_SIMFrontier", "start": {"rho": -0.1}}, "outside its range"),
    ],
)
def test_bad_starts_are_refused(options, message):
    with pytest.raises(sf.InputError, match=message):
        fit(**options)


def test_a_bootstrap_stays_with_the_chosen_maximum():
    s = simulate(100, dist="exponential", seed=1)
    best = fit("ML_Frontier", s, **TRUNCATED)
    again = fit(
        "ML_Frontier", s, **TRUNCATED, start=best.maxima.iloc[0], search="local"
    )
    assert again.bootstrap(5).failed == 0


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("ML_LagFrontier", {"z": S.z, "z_noise": S.z, "z_mean": S.z, **TRUNCATED}),
        ("ML_ErrorFrontier", {"frontier": "cost", **TRUNCATED}),
        ("ML_LagFrontierRE", {}),
        ("ML_LagFrontierRE", {"persistent": False}),
        ("ML_LagFrontierFE", {"z": S.z}),
        ("ML_LagFrontier", {"time_decay": True}),
    ],
)
def test_a_nested_point_is_as_likely_in_the_larger_model(name, options):
    outer = fit(
        name, **options, search="local", max_iter=0
    )._fit.errors.estimates.problem
    for restriction in outer.restrictions():
        inner = restriction.make()
        point = moment_start(inner)
        own, theirs = (
            EXACT.likelihood(problem, at).value(at) - problem.log_unit
            for problem, at in [(inner, point), (outer, outer.embedded(point, inner))]
        )
        assert_allclose(own, theirs, rtol=1e-10)


@pytest.mark.slow
@settings(max_examples=4)
@given(st.integers(0, 10_000), st.sampled_from(["ML_LagFrontier", "ML_ErrorFrontier"]))
def test_a_larger_model_is_never_less_likely(seed, name):
    s = simulate(49, rho=0.1, gammas=[0.3], seed=seed)
    chain = [
        ("ML_Frontier", {}),
        (name, {}),
        (name, {"z": s.z}),
        (name, {"z": s.z, **TRUNCATED}),
    ]
    values = [fit(one, s, **options).logll for one, options in chain]
    assert (np.diff(values) > -1e-4).all()


@pytest.mark.parametrize("dist", ["halfnormal", "exponential", "truncnormal"])
def test_the_hessian_with_decay_is_the_gradients_derivative(dist):
    trait = np.tile(S.z[:36, 0], 4)
    shape = {"z_mean": trait} if dist == "truncnormal" else {}
    data = S.data.assign(trait=trait).iloc[3:]
    model = sf.ML_LagFrontier.from_formula(
        "y ~ x1 + x2", data, S.w, unit="unit", time="time", unbalanced="restandardize",
        dist=dist, time_decay=True, z="trait", z_noise="z2", search="local", max_iter=0,
        **dict.fromkeys(shape, "trait"),
    )  # fmt: skip
    estimates = model._fit.errors.estimates
    objective = EXACT.likelihood(estimates.problem, estimates.point)
    theta = objective.pack(estimates.point)
    theta += np.random.default_rng(0).normal(0, 0.2, len(theta))
    at, steps = objective(theta), 1e-5 * np.eye(len(theta))
    slopes = [
        (objective(theta + h).value - objective(theta - h).value) / 2e-5 for h in steps
    ]
    assert_allclose(at.gradient, slopes, rtol=1e-6, atol=1e-6)
    numerical = differenced_hessian(objective, theta, step=1e-5)
    assert_allclose(at.hessian, numerical, rtol=1e-5, atol=1e-5)


def test_a_curved_ridge_without_a_top_is_left_early():
    calls = []

    def ridge(theta):
        """−1/x, with y tied to ln x."""
        calls.append(theta)
        x, gap = theta[0], theta[1] - np.log(theta[0])
        gradient = np.array([1 / x**2 + 100 * gap / x, -100 * gap])
        corner = -2 / x**3 - 100 * (1 + gap) / x**2
        return Evaluation(
            -1 / x - 50 * gap**2,
            gradient,
            np.array([[corner, 100 / x], [100 / x, -100]]),
        )

    end = newton(ridge, np.array([1.0, 0.0]), 200)
    assert end.converged
    assert end.ridge[0] > 0
    assert end.at.value > -1e-4
    assert len(calls) < 100


def test_a_likelihood_without_a_maximum_is_not_reported_as_one():
    s = simulate(100, seed=3)
    alone = np.arange(100) == 0
    model = fit("ML_Frontier", s, z=alone, z_noise=alone)
    text = " ".join(map(str, model.warnings))
    assert not model.converged
    assert "rises without end as gamma_noise_z_noise_1 goes to minus infinity" in text
    assert "max_iter" not in text


@pytest.mark.parametrize("name", ["ML_Frontier", "ML_LagFrontier", "ML_ErrorFrontier"])
def test_the_bound_on_a_deterministic_frontier_is_above_it_and_close(name):
    s = simulate(196, rho=0.3)
    model = fit(name, s, start={"sigma_v": 0}, search="local")
    problem, point = (
        getattr(model._fit.errors.estimates, k) for k in ("problem", "point")
    )
    exact = EXACT.likelihood(problem, point).value(point)
    assert exact - 1e-6 < deterministic_bound(problem, point) < exact + 0.5


@pytest.mark.parametrize("name", ["ML_Frontier", "SS_Frontier", "GM_ErrorFrontier"])
def test_any_long_fit_shows_progress(name, monkeypatch, capsys):
    fit(name)
    assert not capsys.readouterr().err
    monkeypatch.setattr(_progress, "_QUIET_SECONDS", 0)
    fit(name, progress=False)
    assert not capsys.readouterr().err
    fit(name)
    assert "Fitting" in capsys.readouterr().err


def test_progress_appears_during_one_long_step(monkeypatch, capsys):
    monkeypatch.setattr(_progress, "_QUIET_SECONDS", 0.1)
    shown = ""
    with _progress.fitting(True):
        for _ in range(300):
            time.sleep(0.1)
            if shown := capsys.readouterr().err:
                break
    assert "Fitting" in shown


def test_a_shallow_maximum_before_the_corner_is_not_passed_over():
    maxima = fit("ML_Frontier", simulate(400, seed=28), **TRUNCATED).maxima
    assert_allclose(maxima["logll"][:2], [-96.249, -98.314], atol=1e-3)


def test_without_steps_a_start_on_the_ridge_stays_where_it_is():
    start = {"mu": -10, "sigma_u": 1, "sigma_v": 0.3}
    model = fit("ML_Frontier", **TRUNCATED, start=start, search="local", max_iter=0)
    assert_allclose(model.params[list(start)], list(start.values()))
