"""Fits that end with a scale at zero, or do not end at all."""

import brute
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import spfront
from spfront.dgp import simulate


def assert_usable(model):
    assert model.converged
    for table in (model.params, model.cov_params, model.efficiency(), model.impacts()):
        assert np.isfinite(table.to_numpy()).all()
    assert np.isfinite(model.spillovers().to_numpy()).all()
    assert (model.std_err > 0).all()
    for name in model.at_boundary:
        assert getattr(model, name) == 0
        assert f"{name} is estimated at its boundary" in model.summary
    assert "nan" not in model.summary.lower().split()


@pytest.mark.parametrize("dist", ["halfnormal", "exponential"])
@pytest.mark.parametrize("estimator", ["ml", "stepwise"])
def test_wrong_skew_gives_exactly_least_squares(states, estimator, dist):
    with pytest.warns(spfront.BoundaryWarning, match="frontier='cost'.*z=.*free model"):
        model = spfront.ML_Frontier.from_formula(
            **states.arguments, dist=dist, estimator=estimator
        )
    assert model.at_boundary == ["sigma_u"]
    assert_usable(model)
    slopes = np.linalg.lstsq(model.x, model.y, rcond=None)[0]
    residuals = model.y - model.x @ slopes
    covariance = residuals.var() * np.linalg.inv(model.x.T @ model.x)
    assert_allclose(model.betas, slopes, atol=1e-8)
    assert_allclose(model.vm[1:, 1:], covariance[1:, 1:], rtol=1e-6)
    assert_allclose(model.logll, stats.norm.logpdf(residuals, 0, residuals.std()).sum())
    assert (model.efficiency()[["efficiency", "lower", "upper"]] == 1).all(axis=None)


def test_wrong_skew_with_a_lag_gives_the_gaussian_lag_model():
    s = simulate(100, 4, rho=0.4, frontier="cost")
    with pytest.warns(spfront.BoundaryWarning, match="wrong skew"):
        model = spfront.ML_LagFrontier(s.y, s.x, s.w)
    assert_usable(model)
    brute.assert_is_maximum(model, brute.Likelihood(model, s.w))
    assert model.aic == pytest.approx(2 * 6 - 2 * model.logll)


def test_slight_skew_of_the_right_sign_is_not_mistaken_for_the_boundary():
    normal = stats.norm.ppf((np.arange(2000) + 0.5) / 2000)
    y = normal - 0.002 * normal**2
    model = spfront.ML_Frontier(y, np.empty((2000, 0)))
    assert model.at_boundary == []
    assert model.logll > stats.norm.logpdf(y, y.mean(), y.std()).sum()


def without_noise(dist):
    s = simulate(60, sigma_v=0.0, dist=dist)
    with pytest.warns(spfront.BoundaryWarning, match="no noise"):
        model = spfront.ML_Frontier(s.y, s.x, dist=dist)
    assert model.at_boundary == ["sigma_v"]
    assert_usable(model)
    assert_allclose(model.efficiency()["inefficiency"], -model.u[:, 0], atol=1e-12)
    return model, model.x, model.y[:, 0]


def test_no_noise_and_exponential_is_the_linear_programme():
    model, x, y = without_noise("exponential")
    exact = optimize.linprog(x.sum(axis=0), A_ub=-x, b_ub=-y, bounds=(None, None)).x
    assert_allclose(model.betas[:, 0], exact, atol=1e-7)
    assert_allclose(model.logll, -60 * (1 + np.log(np.mean(x @ exact - y))), atol=1e-6)


def test_no_noise_and_halfnormal_is_the_quadratic_programme():
    model, x, y = without_noise("halfnormal")
    exact = optimize.minimize(
        lambda b: np.sum((x @ b - y) ** 2),
        [3.0, 0, 0],
        constraints=optimize.LinearConstraint(x, lb=y),
        method="SLSQP",
        tol=1e-14,
    )
    assert_allclose(model.betas[:, 0], exact.x, atol=1e-6)
    assert_allclose(model.sigma_u, np.sqrt(exact.fun / 60), atol=1e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::spfront.FrontierWarning")
@pytest.mark.parametrize("seed", range(6))
def test_fifteen_observations_give_the_best_of_many_starts(seed):
    s = simulate(15, rho=0.3, seed=seed)
    model = spfront.ML_LagFrontier(s.y, s.x, s.w)
    assert_usable(model)
    w, y, rng = brute.dense(s.w), s.y[:, 0], np.random.default_rng(0)

    def loss(p):
        rho = np.tanh(p[3])
        e = y - rho * w @ y - model.x @ p[:3]
        value = brute.log_density(e, *np.exp(np.clip(p[4:], -20, 20))).sum()
        return -value - np.linalg.slogdet(np.eye(15) - rho * w)[1]

    for _ in range(3):
        start = np.r_[1, 0.5, 0.3, 0.3, -1.5, -1] + rng.normal(0, 0.5, 6)
        assert -optimize.minimize(loss, start).fun <= model.logll + 1e-5


def test_no_convergence_is_reported():
    s = simulate(100, 4, rho=0.3, gammas=[0.8])
    with pytest.warns(spfront.ConvergenceWarning, match="max_iter=1"):
        model = spfront.ML_LagFrontier(s.y, s.x, s.w, z=s.z, max_iter=1)
    assert model.converged is False
    assert "did not converge" in model.summary


def test_a_group_without_inefficiency_is_reported():
    skewed, wrong = (
        simulate(400),
        simulate(400, frontier="cost", sigma_v=0.1, sigma_u=0.1),
    )
    y, x = np.vstack([skewed.y, wrong.y]), np.vstack([skewed.x, wrong.x])
    with pytest.warns(
        spfront.InferenceWarning, match="effects of z are not identified"
    ):
        spfront.ML_Frontier(y, x, z=np.repeat([0, 1], 400))


def test_rho_at_the_edge_of_its_range_is_reported():
    s = simulate(400, 3, rho=0.9995)
    with pytest.warns(spfront.BoundaryWarning, match="edge of its admissible range"):
        spfront.ML_LagFrontier(s.y, s.x, s.w)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model_class",
    [
        spfront.ML_FrontierRE,
        spfront.ML_LagFrontierRE,
        spfront.ML_FrontierFE,
        spfront.ML_LagFrontierFE,
    ],
)
@pytest.mark.parametrize("data", ["states", "agriculture"])
def test_real_panels_end_in_the_exact_reduced_model(request, data, model_class):
    data = request.getfixturevalue(data)
    arguments = getattr(data, "arguments", data)
    with pytest.warns(spfront.BoundaryWarning):
        model = model_class.from_formula(**arguments)
    assert "sigma_u" in model.at_boundary
    assert_usable(model)


def shaped(size, skew):
    """Evenly spread draws with a chosen skew, so that the outcome is not luck."""
    normal = stats.norm.ppf((np.arange(size) + 0.5) / size)
    shapes = {
        "none": 0 * normal,
        "wrong": normal + 0.15 * normal**2,
        "right": normal - 0.08 * normal**2,
        "extreme": -stats.expon.ppf(stats.norm.cdf(normal)),
    }
    return np.random.default_rng(size).permutation(shapes[skew])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("within", "between", "expected"),
    [
        ("wrong", "right", ["sigma_u"]),
        ("right", "wrong", ["sigma_persistent"]),
        ("right", "extreme", ["sigma_effect"]),
        ("extreme", "right", ["sigma_v"]),
        ("right", "none", ["sigma_effect", "sigma_persistent"]),
        ("wrong", "none", ["sigma_u", "sigma_effect", "sigma_persistent"]),
        ("extreme", "extreme", ["sigma_v", "sigma_effect"]),
    ],
)
@pytest.mark.filterwarnings("ignore:The likelihood has another maximum")
def test_each_of_the_four_scales_can_land_on_zero(within, between, expected):
    n, t = 60, 6
    x = np.random.default_rng(0).normal(size=(n * t, 1))
    errors = shaped(n * t, within).reshape(t, n)
    if between == "none":
        errors = errors - 0.5 * errors.mean(axis=0)
    y = x[:, 0] + (0.2 * errors + shaped(n, between)).ravel()
    with pytest.warns(spfront.BoundaryWarning):
        model = spfront.ML_FrontierRE(y, x, periods=t)
    assert model.at_boundary == expected
    assert_usable(model)
    likelihood = brute.Likelihood(model)
    if between == "none":
        model.effects = None
    at, steps = model.params.to_numpy(), brute.errors(model)
    assert_allclose(model.logll, likelihood(at), rtol=0, atol=1e-6)
    for step in np.vstack([np.diag(steps), -np.diag(steps)]):
        assert likelihood(at + 1e-3 * step) < model.logll + 1e-6


def test_a_flat_top_just_above_zero_is_neither_a_boundary_nor_a_ridge():
    scales = {"sigma_v": 0.25, "sigma_u": 0.25, "sigma_effect": 0.5}
    sample = simulate(100, 5, slopes=[1.0], seed=300496, sigma_persistent=0.5, **scales)
    x = np.random.default_rng([300496, 1]).random(sample.x.shape)
    model = spfront.ML_FrontierRE(sample.y + x - sample.x, x, periods=5)
    assert not model.at_boundary
    assert_allclose(model.sigma_persistent, 0.1138, atol=5e-4)
