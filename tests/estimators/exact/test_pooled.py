"""ML_Frontier and ML_LagFrontier against a dense likelihood and the truth."""

import brute
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import spfront
from spfront.dgp import simulate

DISTS = ["halfnormal", "exponential"]
SIDES = ["production", "cost"]


@pytest.mark.slow
@pytest.mark.parametrize("dist", DISTS)
@pytest.mark.parametrize("frontier", SIDES)
@pytest.mark.parametrize("gammas", [(), (0.4, -0.3)])
@pytest.mark.parametrize("model_class", [spfront.ML_Frontier, spfront.ML_LagFrontier])
def test_fit_is_the_maximum_of_the_dense_likelihood(
    model_class, gammas, frontier, dist
):
    options = {"dist": dist, "frontier": frontier}
    s = simulate(brute.weights("knn", 100), 4, rho=0.3, gammas=gammas, **options)
    model = model_class(s.y, s.x, s.w, z=s.z, slx_lags=1, **options)
    brute.assert_is_maximum(model, brute.Likelihood(model, s.w, s.z))


@pytest.mark.parametrize(
    "kind", ["knn", "distance", "blocks", "spectral", "symmetric", "downstream"]
)
@pytest.mark.filterwarnings("ignore::spfront.WeightsWarning")
def test_every_method_gives_the_same_exact_fit(kind):
    s = simulate(brute.weights(kind, 230), 2, rho=0.5)
    fits = [
        spfront.ML_LagFrontier(s.y, s.x, s.w, method=method)
        for method in ["auto", "full", "ord", "LU"]
    ]
    likelihood = brute.Likelihood(fits[0], s.w)
    for fit in fits:
        assert_allclose(fit.params, fits[2].params, atol=1e-7)
        assert_allclose(fit.std_err, fits[2].std_err, rtol=1e-5)
        assert_allclose(fit.logll, likelihood(fit.params.to_numpy()), rtol=0, atol=1e-9)


@pytest.mark.parametrize("n", [100, 400])
def test_rho_may_lie_below_minus_one(n):
    s = simulate(brute.weights("blocks", n), 5, rho=-2.5)
    model = spfront.ML_LagFrontier(s.y, s.x, s.w)
    assert_allclose(model.rho_bounds, [-9, 1])
    brute.assert_recovers(model, {"W_dep_var": -2.5})


@pytest.mark.parametrize("dist", DISTS)
@pytest.mark.parametrize("frontier", SIDES)
@pytest.mark.parametrize("estimator", ["ml", "stepwise"])
def test_recovers_simulated_parameters(estimator, frontier, dist):
    options = {"dist": dist, "frontier": frontier}
    s = simulate(900, 5, rho=0.4, slx_slopes=[0.2, -0.1], **options)
    model = spfront.ML_LagFrontier(
        s.y, s.x, s.w, slx_lags=1, estimator=estimator, **options
    )
    truth = [1.0, 0.5, 0.3, 0.2, -0.1, 0.4, 0.2, 0.4]
    brute.assert_recovers(model, dict(zip(model.params.index, truth, strict=True)))


def test_recovers_determinants():
    s = simulate(900, 5, rho=0.4, gammas=[0.5, -0.2])
    model = spfront.ML_LagFrontier(s.y, s.x, s.w, z=s.z, name_z=["age", "debt"])
    truth = {"gamma_CONSTANT": np.log(0.4), "gamma_age": 0.5, "gamma_debt": -0.2}
    brute.assert_recovers(model, truth)
    assert list(model.gammas.index) == ["CONSTANT", "age", "debt"]
    scales = np.exp(model.gammas.iloc[0] + s.z @ model.gammas.iloc[1:])
    assert_allclose(model.sigma_u, scales.mean())


@pytest.mark.parametrize("dist", DISTS)
def test_stepwise_is_gks_section_2_2(dist):
    s = simulate(100, 4, rho=0.3, dist=dist)
    model = spfront.ML_LagFrontier(s.y, s.x, s.w, estimator="stepwise", dist=dist)
    likelihood = brute.Likelihood(model, s.w)
    assert_allclose(model.logll, likelihood(model.params.to_numpy()))
    assert model.logll < spfront.ML_LagFrontier(s.y, s.x, s.w, dist=dist).logll

    residuals, family = model.u[:, 0] - model.u.mean(), brute.inefficiency(dist, 1.0)

    def loss(ratio):
        sigma_v = np.sqrt(residuals.var() / (1 + ratio**2 * family.var()))
        e = residuals - ratio * sigma_v * family.mean()
        return -brute.log_density(e, sigma_v, ratio * sigma_v, dist).sum()

    best = optimize.minimize_scalar(loss, bounds=(0.1, 10), options={"xatol": 1e-8})
    assert_allclose(model.signal_to_noise, best.x, rtol=1e-5)


@pytest.mark.parametrize("robust", ["white", "cluster"])
def test_sandwich_without_a_lag(robust):
    s = simulate(80, 5, sigma_effect=0.2, sigma_u=0.6, gammas=[0.3])
    model = spfront.ML_Frontier(s.y, s.x, periods=5, z=s.z, robust=robust)
    likelihood = brute.Likelihood(model, z=s.z)
    at = model.params.to_numpy()
    scores = brute.jacobian(likelihood.rows, at, 1e-5)
    if robust == "cluster":
        scores = scores.reshape(5, 80, -1).sum(axis=0)
    bread = np.linalg.inv(brute.hessian(likelihood, at, 1e-4))
    expected = bread @ scores.T @ scores @ bread * len(scores) / (len(scores) - 1)
    assert_allclose(model.cov_params, expected, rtol=1e-3, atol=1e-8)


@pytest.mark.parametrize("robust", ["white", "cluster"])
@pytest.mark.parametrize(
    "model_class", [spfront.ML_LagFrontier, spfront.ML_LagFrontierFE]
)
def test_sandwich_for_rho_allows_for_correlated_scores(model_class, robust):
    # With weak regressors, a plain outer product of scores is about 30% too small.
    s = simulate(1600, 4, rho=0.5, slopes=[0.01])
    plain = model_class(s.y, s.x, s.w)
    sandwich = model_class(s.y, s.x, s.w, robust=robust)
    assert_allclose(sandwich.std_err, plain.std_err, rtol=0.08)


@pytest.mark.slow
def test_clustered_error_of_rho_matches_its_spread_under_serial_correlation():
    fits = []
    for seed in range(150):
        s = simulate(
            100, 6, rho=0.4, slopes=[0.05], sigma_effect=0.3, sigma_u=0.8, seed=seed
        )
        fits.append(spfront.ML_LagFrontier(s.y, s.x, s.w, robust="cluster"))
    spread = np.std([fit.rho for fit in fits])
    assert_allclose(np.mean([fit.std_err[-1] for fit in fits]), spread, rtol=0.15)


@pytest.mark.slow
def test_stepwise_errors_match_the_spread_of_its_estimates():
    samples = [simulate(144, 5, rho=0.4, seed=seed) for seed in range(150)]
    fits = [
        spfront.ML_LagFrontier(s.y, s.x, s.w, estimator="stepwise") for s in samples
    ]
    spread = np.std([fit.params for fit in fits], axis=0)
    assert_allclose(np.mean([brute.errors(f) for f in fits], axis=0), spread, rtol=0.2)


def test_stepwise_refuses_determinants():
    s = simulate(50, gammas=[0.3])
    with pytest.raises(spfront.InputError, match=r"cannot take z.*estimator='ml'"):
        spfront.ML_LagFrontier(s.y, s.x, s.w, z=s.z, estimator="stepwise")
