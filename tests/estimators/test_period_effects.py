"""The correction for period effects, against dense formulas and simulations."""

import brute
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize

import spfront as sf

pytestmark = pytest.mark.filterwarnings("ignore::spfront.WeightsWarning")
COLUMNS = {"unit": "unit", "time": "time"}


def sample(w, periods, seed=0, **truth):
    return sf.dgp.simulate(w, periods, slopes=[0.3], seed=seed, **truth).data


def fit(model_class, data, w, terms="C(time)", **options):
    return model_class.from_formula(f"y ~ x1 + {terms}", data, w, **COLUMNS, **options)


def correction(w, rho):
    def slope(r):
        return (w @ brute.multiplier(w, r)).sum() / len(w)

    return integrate.quad(slope, 0, rho, epsabs=1e-12)[0]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The likelihood has another maximum")
@pytest.mark.parametrize(
    ("kind", "n", "rho"),
    [
        ("distance", 40, 0.4),
        ("spectral", 40, 0.8),
        ("islands", 40, -0.6),
        ("spectral", 210, 0.4),
    ],
)
def test_the_lag_likelihood_gains_the_integral(kind, n, rho):
    w = brute.weights(kind, n)
    model = fit(sf.ML_LagFrontier, sample(w, 5, rho=rho), w)
    plain, k = brute.Likelihood(model, w), model.k - 1
    brute.assert_is_maximum(
        model, lambda at: plain(at) + 5 * correction(w, at[k]), covariance=n < 100
    )
    assert "Period correction" in model.summary
    slope = model.params["x1"] * np.trace(brute.multiplier(w, model.rho)) / n
    assert_allclose(model.impacts().at["x1", "direct"], slope, rtol=1e-7)


@pytest.mark.parametrize(
    ("model_class", "options", "count"),
    [(sf.ML_LagFrontierFE, {}, 4), (sf.ML_LagFrontierRE, {"persistent": False}, 5)],
)
def test_fixed_effects_take_one_correction_fewer(model_class, options, count):
    w = brute.weights("distance", 40)
    data = sample(w, 5, rho=0.4, sigma_effect=0.3, sigma_u=0.6)
    model = fit(model_class, data, w, **options)
    plain = brute.Likelihood(model, w)(model.params.to_numpy())
    assert_allclose(model.logll, plain - count * np.log(1 - model.rho), atol=1e-5)


@pytest.mark.parametrize("kind", ["distance", "spectral"])
def test_an_error_model_loses_the_filtered_direction(kind):
    w = brute.weights(kind, 40)
    model = fit(sf.ML_ErrorFrontier, sample(w, 6, lam=0.4), w)

    def likelihood(at):
        filtered = np.eye(40) - at[-3] * w
        e = brute.lag(filtered, model.y[:, 0] - model.x @ at[:-3])
        lost = np.log(np.mean(filtered.sum(axis=1) ** 2)) / 2
        jacobian = np.linalg.slogdet(filtered)[1] - lost
        return brute.log_density(e, *at[-2:]).sum() + 6 * jacobian

    brute.assert_is_maximum(model, likelihood)


def test_schmidt_sickles_maximises_the_recentred_gaussian_likelihood():
    w = brute.weights("distance", 40)
    data = sample(w, 8, rho=0.4, sigma_effect=0.3)
    y, x = (data[name].to_numpy().reshape(8, 40) for name in ("y", "x1"))

    def loss(rho):
        both = np.array([y - rho * y @ w.T, x])
        for axis in (1, 2):
            both = both - both.mean(axis=axis, keepdims=True)
        squares = np.linalg.lstsq(both[1].reshape(-1, 1), both[0].ravel(), rcond=None)[
            1
        ][0]
        jacobian = np.linalg.slogdet(np.eye(40) - rho * w)[1] - np.log(1 - rho)
        return 20 * np.log(squares) - jacobian

    expected = optimize.minimize_scalar(
        loss, bounds=(-1, 0.99), options={"xatol": 1e-9}
    ).x
    assert_allclose(fit(sf.SS_Frontier, data, w, lag=True).rho, expected, atol=1e-6)


def test_the_textbook_fit_is_on_request():
    w = brute.weights("distance", 40)
    data = sample(w, 10, rho=0.4)
    model = fit(sf.ML_LagFrontier, data, w, period_correction=False)
    brute.assert_is_maximum(model, brute.Likelihood(model, w), covariance=False)
    assert "textbook" in model.summary
    assert model.rho < fit(sf.ML_LagFrontier, data, w).rho - 0.1


@pytest.mark.parametrize(
    "terms",
    [
        "C(time, contr.sum)",
        "time + I(time**2) + I(time**3)",
        "C(time // 2) * C(time % 2)",
    ],
)
def test_period_effects_are_found_however_they_are_spelled(terms):
    w = brute.weights("knn", 40)
    data = sample(w, 4, rho=0.4)
    expected = fit(sf.ML_LagFrontier, data, w).rho
    assert_allclose(fit(sf.ML_LagFrontier, data, w, terms).rho, expected, atol=1e-6)


def test_seasons_are_not_corrected_and_warn_only_where_it_matters():
    w = brute.weights("distance", 40)
    with pytest.warns(sf.InferenceWarning, match=r"bias rho downwards.*add C\(time\)"):
        model = fit(sf.ML_LagFrontier, sample(w, 24, rho=0.4), w, "C(time % 12)")
    brute.assert_is_maximum(model, brute.Likelihood(model, w), covariance=False)
    w = brute.weights("knn", 100)
    assert not fit(sf.ML_LagFrontier, sample(w, 6, rho=0.4), w, "time").warnings


def test_what_the_correction_leaves_with_very_few_units_warns():
    w = brute.weights("distance", 6)
    data = sample(w, 150, rho=0.4, sigma_effect=0.2)
    with pytest.warns(sf.InferenceWarning, match="so few units"):
        fit(sf.SS_Frontier, data, w, lag=True)


def test_dummies_for_each_region_and_period_warn():
    w = sf.dgp.simulate(100).w
    data = sample(w, 5, rho=0.4, sigma_effect=0.2)
    data["cell"] = data["unit"] // 10 * 5 + data["time"]
    dummies = np.eye(50)[data["cell"]][:, np.arange(50) % 5 > 0]
    x = np.column_stack([data["x1"], dummies])
    with pytest.warns(sf.InferenceWarning, match="regions' own dummies"):
        sf.SS_Frontier(data["y"].to_numpy(), x, w, lag=True)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::spfront.BoundaryWarning")
@pytest.mark.parametrize(("kind", "lam"), [("distance", 0.4), ("spectral", 0.7)])
def test_moments_are_unbiased_and_their_errors_right(kind, lam):
    w = brute.weights(kind, 40)
    x = np.kron(np.eye(20)[:, 1:], np.ones((40, 1)))
    models = [
        sf.GM_ErrorFrontier(s.y, np.hstack([s.x, x]), w, checks=False)
        for s in (sf.dgp.simulate(w, 20, lam=lam, seed=k) for k in range(100))
    ]
    lams, errors = np.array([[m.lam, m.std_err[-1]] for m in models]).T
    assert abs(lams.mean() - lam) < 0.04
    assert_allclose(errors.mean(), lams.std(), rtol=0.2)


def test_spatial_inefficiency_is_recovered():
    w = brute.weights("distance", 30)
    data = sample(w, 20, rho_inefficiency=0.7, sigma_u=0.6)
    model = fit(sf.ML_SIMFrontier, data, w)
    brute.assert_recovers(model, {"rho": 0.7})
    with pytest.warns(sf.BoundaryWarning, match="rho is estimated at its boundary"):
        fit(
            sf.ML_SIMFrontier,
            sample(w, 20, rho_inefficiency=0.3),
            w,
            period_correction=False,
        )


def test_a_likelihood_that_rises_to_the_top_of_the_range_converges_and_warns():
    w = brute.weights("blocks", 40)
    data = sample(w, 5)
    data["y"] += 300 * np.random.default_rng(0).normal(size=20).repeat(10)
    with pytest.warns(sf.FrontierWarning) as caught:
        model = fit(sf.SS_Frontier, data, w, lag=True)
    assert model.converged
    assert any("edge of its admissible range" in str(one.message) for one in caught)


@pytest.mark.parametrize("effects", ["pooled", "fixed"])
def test_lm_error_is_centred(effects):
    w, is_fixed = brute.weights("distance", 40), effects == "fixed"
    checks = fit(sf.SpatialDiagnostics, sample(w, 6), w, effects=effects)
    e, centring = checks.u[:, 0], np.eye(40) - 1 / 40
    variance = e @ e / ((6 - is_fixed) * 39 - 1)
    centred = centring @ w @ centring
    score = e @ brute.lag(w, e) / variance + 6 - is_fixed
    spread = (6 - is_fixed) * np.sum(centred * (centred + centred.T))
    assert_allclose(checks.tests.at["lm_error", "statistic"], score**2 / spread)
    assert "Period correction" in checks.summary


@pytest.mark.slow
def test_tests_before_and_after_a_fit_keep_their_size():
    w, p_values = brute.weights("distance", 40), []
    for seed in range(30):
        data = sample(w, 20, seed, sigma_effect=0.2)
        before = fit(sf.SpatialDiagnostics, data, w, effects="fixed").tests["p_value"]
        plain, lagged = (
            fit(sf.SS_Frontier, data, w, lag=lag).spatial_tests["p_value"]
            for lag in (False, True)
        )
        p_values.append([*before[:4], plain["lm_error"], lagged["lm_error"]])
    assert np.all(np.mean(np.array(p_values) < 0.05, axis=0) < 0.2)


def test_the_correction_is_no_evidence_for_the_dummies():
    w = brute.weights("knn", 60)
    data = sample(w, 6, rho=0.6)
    small = sf.ML_LagFrontier.from_formula("y ~ x1", data, w, **COLUMNS)
    large, textbook = (
        fit(sf.ML_LagFrontier, data, w, period_correction=on) for on in (True, False)
    )
    assert_allclose(
        sf.lr_test(small, large)["statistic"], 2 * (textbook.logll - small.logll)
    )
    with pytest.warns(sf.InferenceWarning, match="period_correction=False"):
        sf.compare([small, large]).ranking()
    plain = fit(sf.ML_Frontier, data, w)
    assert_allclose(
        sf.lr_test(plain, large)["statistic"], 2 * (large.logll - plain.logll)
    )
