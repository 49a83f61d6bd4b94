"""The truncated normal, heteroskedastic noise, time decay and spatial errors."""

import brute
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import spfront as sf
from spfront.dgp import simulate
from spfront.distributions._composed import Composed
from spfront.distributions._families import DISTRIBUTIONS

TRUNCATED = {"dist": "truncnormal"}
EVERY_LIKELIHOOD = [name for name in sf.__all__ if name.startswith("ML_")]


def stevenson(e, sigma_v, sigma_u, mu):
    if not np.any(sigma_v):
        return stats.truncnorm.logpdf(-e, -mu / sigma_u, np.inf, mu, sigma_u)
    sigma = np.hypot(sigma_u, sigma_v)
    a = (mu * sigma_v / sigma_u - e * sigma_u / sigma_v) / sigma
    return (
        stats.norm.logpdf(e, -mu, sigma)
        + stats.norm.logcdf(a)
        - stats.norm.logcdf(mu / sigma_u)
    )


def truncated(mu, sigma_u, size, seed=1):
    return stats.truncnorm.rvs(
        -mu / sigma_u, np.inf, mu, sigma_u, size, random_state=seed
    )


def with_inefficiency(sample, u, rho=0.0):
    return sample.y[:, 0] - brute.lag(brute.multiplier(brute.dense(sample.w), rho), u)


@pytest.mark.parametrize("noise", [0.05, 1.0, None])
@pytest.mark.parametrize("mu", [-6.0, 0.0, 2.0])
def test_truncated_density_and_derivatives(noise, mu):
    e = np.linspace(-4, 1 if noise else -0.1, 11)

    def terms(d):
        parts = noise and noise * np.exp(d[1]), 0.8 * np.exp(d[2]), mu + d[3]
        return Composed(DISTRIBUTIONS["truncnormal"], *parts).terms(e + d[0])

    origin = np.zeros(4)
    at = terms(origin)
    assert_allclose(at.value, stevenson(e, noise or 0, 0.8, mu), atol=1e-8)
    slopes = brute.jacobian(lambda d: terms(d).value, origin, 1e-5)
    for name, first in at.first.items():
        assert_allclose(first, slopes[:, "evum".index(name)], rtol=1e-5, atol=1e-5)
    assert len(at.second) == (10 if noise else 6)
    for (one, other), second in at.second.items():
        bends = brute.jacobian(lambda d, one=one: terms(d).first[one], origin, 1e-5)
        assert_allclose(second, bends[:, "evum".index(other)], rtol=1e-5, atol=1e-5)


@pytest.mark.slow
def test_battese_coelli_1995():
    s = simulate(400, 8, rho=0.3, sigma_u=0, sigma_v=0.15, gammas=[0, 0])
    u = truncated(0.3 + 0.4 * s.z[:, 0], 0.4 * np.exp(0.2 * s.z[:, 1]), 3200)
    y = with_inefficiency(s, u, 0.3)
    model = sf.ML_LagFrontier(y, s.x, s.w, z_mean=s.z[:, 0], z=s.z[:, 1], **TRUNCATED)
    truth = [1, 0.5, 0.3, 0.3, 0.15, np.log(0.4), 0.2, 0.3, 0.4]
    brute.assert_recovers(model, dict(zip(model.params.index, truth, strict=True)))
    w = brute.dense(s.w)
    lagged, eigenvalues = brute.lag(w, y), np.linalg.eigvals(w).real

    def parts(p):
        e = y - model.x @ p[:3] - p[3] * lagged
        return e, p[4], np.exp(p[5] + p[6] * s.z[:, 1]), p[7] + p[8] * s.z[:, 0]

    brute.assert_is_maximum(
        model,
        lambda p: stevenson(*parts(p)).sum() + 8 * np.log(1 - p[3] * eigenvalues).sum(),
    )
    e, sigma_v, sigma_u, mu = parts(model.params.to_numpy())
    assert_allclose([model.mu, *model.deltas], [mu.mean(), *model.params[-2:]])

    def moment(power):
        def height(u):
            return stats.norm.pdf(e[0] + u, 0, sigma_v) * stats.norm.pdf(
                u, mu[0], sigma_u[0]
            )

        return integrate.quad(lambda u: u**power * height(u), 0, 5)[0]

    assert_allclose(model.efficiency()["inefficiency"].iloc[0], moment(1) / moment(0))

    def mean_u(step):
        location = mu + step * model.deltas.iloc[1]
        means = stats.truncnorm.mean(-location / sigma_u, np.inf, location, sigma_u)
        return brute.lag(brute.multiplier(w, model.rho), means).mean()

    slope = (mean_u(1e-4) - mean_u(-1e-4)) / 2e-4
    assert_allclose(
        model.determinant_effects().loc["z_mean_1", "total"], slope, rtol=1e-5
    )
    assert "LOCATION OF INEFFICIENCY" in model.summary


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::spfront.BoundaryWarning")
@pytest.mark.parametrize("name", [k for k in EVERY_LIKELIHOOD if "Scaling" not in k])
def test_location_and_noise_determinants_work_in_every_likelihood(name):
    rho = 0.4 * ("Lag" in name)
    spread = 0.4 * ("SIM" in name)
    s = simulate(
        100,
        8,
        rho=rho,
        sigma_u=0,
        sigma_v=0,
        sigma_effect=0.2 * name.endswith("E"),
        gammas=[0, 0],
    )
    noise = 0.2 * np.exp(0.5 * s.z[:, 1]) * np.random.default_rng(2).normal(size=800)
    u = brute.lag(
        brute.multiplier(brute.dense(s.w), spread),
        truncated(0.3 + 0.5 * s.z[:, 0], 0.4, 800),
    )
    y = with_inefficiency(s, u - noise, rho)
    model_class = getattr(sf, name)
    model = model_class(y, s.x, s.w, z_mean=s.z[:, 0], z_noise=s.z[:, 1], **TRUNCATED)
    truth = {"var_1": 0.5, "delta_z_mean_1": 0.5, "gamma_noise_z_noise_1": 0.5}
    brute.assert_recovers(model, truth)
    assert model.converged
    assert np.corrcoef(model.efficiency()["inefficiency"], u)[0, 1] > 0.7
    assert sf.lr_test(model_class(y, s.x, s.w), model)["df"] == 3


def test_truncated_normal_with_unit_effects_matches_integration():
    s = simulate(60, 6, sigma_u=0, sigma_v=0.1, sigma_effect=0.3, gammas=[0])
    mu = 0.3 + 0.5 * s.z[:, 0]
    y = with_inefficiency(s, truncated(mu, 0.4, 360))
    model = sf.ML_FrontierRE(y, s.x, s.w, z_mean=s.z, persistent=False, **TRUNCATED)
    e, mu = (
        model.u.reshape(6, 60, 1),
        (model.deltas.iloc[0] + s.z * model.deltas.iloc[1]).reshape(6, 60, 1),
    )
    a = np.linspace(-3, 3, 3001)
    heights = stevenson(e - a, model.sigma_v, model.sigma_u, mu).sum(axis=0)
    heights = np.exp(heights) * stats.norm.pdf(a, 0, model.sigma_effect)
    assert_allclose(
        model.logll, np.log(integrate.simpson(heights, x=a)).sum(), atol=1e-6
    )


def heavy_tailed(size, rate=1.0):
    """Heavier-tailed than any truncated normal, so the ridge is sure to be climbed."""
    return 0.4 / rate * stats.weibull_min.rvs(0.7, size=size, random_state=1)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ML_LagFrontier", "ML_FrontierFE", "ML_SIMFrontier"])
def test_the_ridge_ends_in_the_exponential_model(name):
    s = simulate(100, 6, sigma_u=0)
    y = with_inefficiency(s, heavy_tailed(600), 0.4 * ("SIM" in name))
    with pytest.warns(sf.BoundaryWarning, match="becomes an exponential"):
        model = getattr(sf, name)(y, s.x, s.w, **TRUNCATED)
    limit = getattr(sf, name)(y, s.x, s.w, dist="exponential")
    assert (model.at_boundary, model.mu, model.converged) == (["mu"], -np.inf, True)
    assert_allclose(
        [model.logll, *model.params], [limit.logll, *limit.params], atol=1e-4
    )
    assert model.aic == pytest.approx(limit.aic + 2, abs=1e-3)


def test_the_ridge_with_determinants_ends_in_an_exponential_with_linear_rate():
    s = simulate(1500, sigma_u=0)
    z = np.random.default_rng(0).random(1500)
    y = s.y[:, 0] - heavy_tailed(1500, 1 + z)
    with pytest.warns(sf.BoundaryWarning, match="only the rate"):
        model = sf.ML_Frontier(y, s.x, z_mean=z, **TRUNCATED)
    assert (model.at_boundary, model.converged) == (["mu"], True)
    scale = -(model.sigma_u**2) / (model.deltas.iloc[0] + model.deltas.iloc[1] * z)
    given = model.u[:, 0], model.sigma_v, scale, "exponential"
    assert_allclose(model.logll, brute.log_density(*given).sum(), atol=1e-2)
    assert np.isfinite(model.efficiency().to_numpy()).all()


def test_truncated_normal_with_wrong_skew(states):
    with pytest.warns(sf.BoundaryWarning, match="wrong skew"):
        model = sf.ML_Frontier.from_formula(**states.arguments, **TRUNCATED)
    assert model.at_boundary == ["sigma_u"]


@pytest.mark.parametrize("dist", ["halfnormal", "exponential"])
def test_heteroskedastic_noise(dist):
    s = simulate(100, 5, rho=0.3, sigma_v=0.1, gammas=[0.3], dist=dist)
    z_noise = s.x[:, :1]
    y = s.y + 0.15 * np.exp(0.5 * z_noise) * np.random.default_rng(1).normal(
        size=(500, 1)
    )
    model = sf.ML_LagFrontier(y, s.x, s.w, z=s.z, z_noise=z_noise, dist=dist)
    brute.assert_is_maximum(model, brute.Likelihood(model, s.w, s.z, z_noise))
    assert "DETERMINANTS OF NOISE" in model.summary


def decaying(dist, frontier="production"):
    s = simulate(200, 5, rho=0.3, sigma_u=0)
    years = np.array([0, 1, 2, 4, 7])
    data = s.data.assign(year=2000 + years[s.data["time"]])
    own = brute.inefficiency(dist, 0.4).rvs(200, random_state=1)
    u = np.exp(-0.1 * (data["year"] - 2007)) * np.tile(own, 5)
    return s, data.assign(
        y=with_inefficiency(s, u * (1 if frontier == "production" else -1), 0.3), u=u
    )


@pytest.mark.parametrize(
    ("dist", "frontier"), [("halfnormal", "cost"), ("exponential", "production")]
)
def test_time_decay_against_integration(dist, frontier):
    s, data = decaying(dist, frontier)
    options = {"dist": dist, "frontier": frontier, "time_decay": True}
    model = sf.ML_LagFrontier.from_formula(
        "y ~ x1 + x2", data, s.w, unit="unit", time="year", **options
    )
    truth = [1, 0.5, 0.3, 0.3, 0.2, 0.4, 0.1]
    brute.assert_recovers(model, dict(zip(model.params.index, truth, strict=True)))
    likelihood = brute.Likelihood(model, s.w)
    nodes, masses = np.polynomial.legendre.leggauss(150)
    own, masses = 2 * (nodes + 1), 2 * masses

    def heights(values):
        e, jacobian, (sigma_v, sigma_u, *_) = likelihood.parts(values)
        profile = np.exp(-values[-1] * (data["year"].to_numpy() - 2007))
        noise = (e[:, None] + profile[:, None] * own).reshape(5, 200, -1)
        density = (
            np.exp(-0.5 * np.sum(noise**2, axis=0) / sigma_v**2)
            / (sigma_v * np.sqrt(2 * np.pi)) ** 5
        )
        return (
            density * masses * brute.inefficiency(dist, sigma_u).pdf(own),
            jacobian,
            profile,
        )

    def total(values):
        weights, jacobian, _ = heights(values)
        return np.log(weights.sum(axis=1)).sum() + jacobian

    brute.assert_is_maximum(model, total)
    weights, _, profile = heights(model.params.to_numpy())
    expected = profile * np.tile(weights @ own / weights.sum(axis=1), 5)
    assert_allclose(model.efficiency()["inefficiency"], expected, atol=1e-7)
    assert model.decay == model.params["decay"]


@pytest.mark.filterwarnings("ignore::spfront.BoundaryWarning")
def test_time_decay_with_missing_rows_determinants_and_truncation():
    _, data = decaying("halfnormal")
    data = data.assign(trait=data["unit"] % 5).sample(frac=0.8, random_state=0)
    options = {"unit": "unit", "time": "year", "time_decay": True, "robust": "white"}
    model = sf.ML_Frontier.from_formula(
        "y ~ x1 + x2", data, z="trait", **options, **TRUNCATED
    )
    brute.assert_recovers(model, {"decay": 0.1}, within=0.05)
    brute.assert_recovers(model, {"gamma_trait": 0.0}, within=0.25)
    assert np.corrcoef(model.efficiency()["inefficiency"], data["u"])[0, 1] > 0.85
    with pytest.raises(sf.InputError, match="'x1' varies within units"):
        sf.ML_Frontier.from_formula("y ~ x1 + x2", data, z="x1", **options)


@pytest.mark.parametrize("kind", ["knn", "spectral"])
@pytest.mark.parametrize(
    ("dist", "frontier"), [("halfnormal", "cost"), ("exponential", "production")]
)
def test_spatial_error_frontier(kind, dist, frontier):
    options = {"dist": dist, "frontier": frontier}
    s = simulate(brute.weights(kind, 100), 5, lam=0.5, gammas=[0.3], **options)
    model = sf.ML_ErrorFrontier(s.y, s.x, s.w, z=s.z, **options)
    truth = [1, 0.5, 0.3, 0.5, 0.2, np.log(0.4), 0.3]
    brute.assert_recovers(model, dict(zip(model.params.index, truth, strict=True)))

    def filtered(p):
        return brute.lag(np.eye(100) - p[3] * s.w, s.y[:, 0] - model.x @ p[:3])

    def likelihood(p):
        e = filtered(p) * (1 if frontier == "production" else -1)
        rows = brute.log_density(e, p[4], np.exp(p[5] + p[6] * s.z[:, 0]), dist)
        return rows.sum() + 5 * np.linalg.slogdet(np.eye(100) - p[3] * s.w)[1]

    brute.assert_is_maximum(model, likelihood)
    assert_allclose(model.e_filtered[:, 0], filtered(model.params.to_numpy()))
    assert (model.rho, model.lam) == (None, pytest.approx(model.betas[-1, 0]))
    own = model.efficiency()["inefficiency"].to_numpy()
    assert_allclose(
        model.spillovers()["total_in"], brute.lag(brute.multiplier(s.w, model.lam), own)
    )
    assert (model.impacts()["indirect"] == 0).all()


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("ML_LagFrontier", {"z_mean": "z1"}, "Add dist='truncnormal'"),
        ("ML_LagFrontier", {"estimator": "stepwise", **TRUNCATED}, "cannot take dist="),
        (
            "ML_LagFrontier",
            {"estimator": "stepwise", "time_decay": True},
            "cannot take time_decay",
        ),
        (
            "ML_LagFrontierFE",
            {"time_decay": True},
            "not defined.*ML_Frontier, ML_LagFrontier",
        ),
        ("ML_ErrorFrontier", {"estimator": "stepwise"}, "estimator must be 'ml'"),
        ("SS_Frontier", {"z_noise": "z1"}, "z_noise is not defined for SS_Frontier"),
        ("GM_ErrorFrontier", TRUNCATED, "dist is not defined"),
    ],
)
def test_undefined_combinations(name, options, message):
    s = simulate(25, 3, gammas=[0.2])
    with pytest.raises(sf.InputError, match=message):
        getattr(sf, name).from_formula(
            "y ~ x1", s.data, s.w, unit="unit", time="time", **options
        )
