"""The SIM's estimators against exact likelihoods, dense formulas and the truth."""

import functools
import pickle
import tracemalloc

import brute
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import spfront
from spfront import ML_SIMFrontier, ML_SIMFrontierFE, ML_SIMFrontierRE, _progress
from spfront.data._design import build_design
from spfront.dgp import simulate
from spfront.estimators.channels import _composite
from spfront.estimators.channels._composite import Composite
from spfront.estimators.channels._family import Propagated, independent
from spfront.estimators.channels._likelihood import State
from spfront.estimators.channels.propagation._propagation import Propagation, Workspace
from spfront.estimators.components._build import (
    build_frontier,
    build_problem,
    inefficiency_of,
)
from spfront.estimators.components._effects import effects_of
from spfront.estimators.components._filter import SpatialFilter
from spfront.estimators.components._noise import Noise
from spfront.estimators.components._pattern import Pattern
from spfront.fit._options import Options
from spfront.spatial._logdet import LogDeterminant

DISTS = ["halfnormal", "exponential"]
EFFECTS = [None, "random", "fixed"]
CLASSES = dict(
    zip(EFFECTS, [ML_SIMFrontier, ML_SIMFrontierRE, ML_SIMFrontierFE], strict=True)
)


class Setting:
    """A problem at the true parameters of its simulated data."""

    def __init__(
        self, w, periods, effects, dist="halfnormal", rho=0.5, sigma_v=0.25, **extra
    ):
        self.tau, self.rho, self.sigma_v = 0.25 * (effects == "random"), rho, sigma_v
        self.sample = s = simulate(
            w,
            periods,
            slopes=[1.0],
            rho_inefficiency=rho,
            sigma_v=sigma_v,
            sigma_effect=self.tau,
            dist=dist if dist in DISTS else "halfnormal",
            gammas=[0.5],
        )
        self.scales = 0.4 * np.exp(0.5 * s.z[:, 0])
        self.errors = (s.y - 1 - s.x)[:, 0]
        panel = ML_SIMFrontier._read(s.y, s.x, s.w, Options(z=s.z, **extra))
        design = build_design(
            panel, absorb=panel.layout.between if effects == "fixed" else None
        )
        self.frontier = frontier = build_frontier(panel, design, 1, None)
        logdet = LogDeterminant(panel.weights)
        filters = (
            SpatialFilter("lambda", "sigma_v", "lambda", logdet),
            SpatialFilter("tau", "sigma_u", "rho", logdet, is_bounded=True),
        )
        errors = Noise(), inefficiency_of(dist), effects_of(effects), Pattern()
        family = Propagated(Workspace(panel.layout))
        whole = build_problem(panel, family, lambda: frontier, 3, errors, filters)
        self.problem, self.plain = whole.without("lambda"), independent(whole)

        origin, unit = frontier.coefficients(np.zeros(frontier.size)), frontier.unit
        gammas = [np.log(0.4 / unit), 0.5]
        self.exact_point = {
            "coefficients": np.linalg.solve(frontier.back, 1 - origin),
            "sigma_v": self.plain.blocks["sigma_v"].constant(np.log(sigma_v / unit)),
            "sigma_u": np.linalg.solve(self.plain.blocks["sigma_u"].back, gammas),
        }
        if self.tau:
            self.exact_point["sigma_effect"] = np.log([self.tau / unit])
        if "mu" in self.plain.blocks:
            self.exact_point["mu"] = np.array([0.3])
        self.point = self.exact_point | {"tau": -np.log1p([-rho])}
        shift = State(self.problem, self.point).shift
        self.point["coefficients"] = frontier.with_mean_moved(
            self.point["coefficients"], -shift
        )
        self.constant = -self.plain.n_observations * np.log(unit)

    def objective(self, estimator="ml", draws=40, without=()):
        blocks = self.point.keys() - set(without)
        if estimator == "ml":
            return Propagation(self.problem, blocks)
        dist = self.plain.inefficiency.distribution.name
        self.draws = _composite.HaltonDraws(
            Options(dist=dist, draws=draws), len(self.errors)
        )
        return Composite(self.problem, blocks, self.draws, estimator != "scl")

    def value(self, objective):
        return objective.precisely(objective.pack(self.point))[0] + self.constant

    def exact_without_rho(self):
        objective = self.plain.family.likelihood(self.plain, self.exact_point)
        return objective(objective.pack(self.exact_point)).value + self.constant


@pytest.mark.parametrize("dist", [*DISTS, "truncnormal"])
def test_exact_for_pooled_data_without_correlation(dist):
    setting = Setting(49, 3, None, dist, rho=0.0)
    actual = setting.value(setting.objective())
    assert_allclose(actual, setting.exact_without_rho(), rtol=0, atol=1e-7)
    if dist in DISTS:
        expected = brute.log_density(setting.errors, 0.25, setting.scales, dist).sum()
        assert_allclose(actual, expected, rtol=0, atol=1e-7)


@pytest.mark.parametrize("dist", DISTS)
@pytest.mark.parametrize("effects", ["random", "fixed"])
@pytest.mark.parametrize(("sigma_v", "per_row"), [(0.25, 1e-3), (0.05, 1e-2)])
def test_close_to_quadrature_for_unit_effects(effects, dist, sigma_v, per_row):
    setting = Setting(121, 5, effects, dist, rho=0.0, sigma_v=sigma_v)
    error = setting.value(setting.objective()) - setting.exact_without_rho()
    assert abs(error) < per_row * 605


@pytest.mark.slow
@pytest.mark.parametrize("effects", [None, "random"])
@pytest.mark.parametrize("rho", [0.3, 0.7, 0.9])
def test_close_to_the_closed_skew_normal(effects, rho):
    """BIP eq. 10, with 2ⁿ and DD′, and eq. 24 by importance sampling."""
    setting = Setting(4, 2, effects, rho=rho)
    spread = np.kron(np.eye(2), brute.multiplier(brute.dense(setting.sample.w), rho))
    noise = 0.25**2 * np.eye(8) + setting.tau**2 * np.kron(np.ones((2, 2)), np.eye(4))
    prior = np.diag(setting.scales**2)
    total = noise + spread @ prior @ spread.T
    gain = -prior @ spread.T @ np.linalg.inv(total)
    mean, covariance = gain @ setting.errors, prior + gain @ spread @ prior
    rng = np.random.default_rng(0)
    draws = rng.multivariate_normal(mean, covariance, 2_000_000)
    draws = draws[(draws > 0).all(axis=1)]
    orthant = stats.multivariate_normal(-mean, covariance, seed=0).cdf(np.zeros(8))
    gaussian = stats.multivariate_normal(cov=total).logpdf(setting.errors)
    objective = setting.objective()
    assert_allclose(
        setting.value(objective), 8 * np.log(2) + gaussian + np.log(orthant), atol=0.02
    )
    predicted = objective.predictions(State(setting.problem, setting.point))
    unit = setting.frontier.unit
    assert_allclose(unit * predicted.intrinsic_mean, draws.mean(axis=0), atol=0.01)
    deviations = (draws @ spread.T).std(axis=0)
    assert_allclose(unit * np.sqrt(predicted.global_variance), deviations, rtol=0.05)


@pytest.mark.parametrize(
    ("estimator", "effects", "dist", "without"),
    [
        *[(e, f, d, ()) for e in ("ml", "scl") for f in EFFECTS for d in DISTS],
        ("ml", "random", "truncnormal", ()),
        ("ml", "random", "halfnormal", ("sigma_v",)),
        ("ml", "random", "halfnormal", ("sigma_u", "tau")),
        ("scl", "random", "halfnormal", ("sigma_effect",)),
        ("scl", "random", "halfnormal", ("sigma_u", "tau")),
        ("scl-dummy", "fixed", "halfnormal", ()),
    ],
)
def test_analytic_gradient(estimator, effects, dist, without):
    z_noise = np.random.default_rng(1).normal(size=120)
    setting = Setting(brute.weights("knn", 30), 4, effects, dist, z_noise=z_noise)
    objective = setting.objective(estimator, without=without)
    theta = objective.pack(setting.point) + 0.05
    numerical = brute.jacobian(lambda t: objective.precisely(t)[0], theta, 1e-4)
    assert_allclose(objective.precisely(theta)[1], numerical, rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize("effects", EFFECTS)
def test_composite_likelihood_is_bip_eqs_14_and_22(effects):
    n, t = 12, 4
    setting = Setting(n, t, effects)
    objective = setting.objective("scl", draws=600)
    intrinsic = setting.scales[:, None] * np.hstack(list(setting.draws))
    multiplier = brute.multiplier(brute.dense(setting.sample.w), 0.5)
    noise = (
        (setting.errors[:, None] + brute.lag(multiplier, intrinsic)).reshape(t, n, -1).T
    )
    covariance = 0.25**2 * np.eye(t) + setting.tau**2
    if effects == "fixed":
        differences = np.diff(np.eye(t), axis=0)
        noise, covariance = (
            noise @ differences.T,
            differences @ covariance @ differences.T,
        )
    densities = stats.multivariate_normal(cov=covariance).logpdf(noise)
    if effects is None:
        densities = stats.norm.logpdf(noise, 0, 0.25)
    expected = special.logsumexp(densities, axis=0, b=1 / 600).sum()
    assert_allclose(setting.value(objective), expected, rtol=1e-10)

    # Eqs. 28-32: the weights of the inefficiency predictor.
    if effects == "fixed":
        mean = brute.lag(multiplier, setting.scales * np.sqrt(2 / np.pi))
        alpha = np.tile((setting.errors + mean).reshape(t, n).mean(axis=0), t)
        noise = (setting.errors - alpha)[:, None] + brute.lag(multiplier, intrinsic)
        densities = stats.norm.logpdf(noise.reshape(t, n, -1).T, 0, 0.25)
    weights = special.softmax(densities, axis=0).reshape(600, n, -1)
    expected = np.sum(weights * intrinsic.reshape(t, n, -1).T, axis=0).T.ravel()
    predicted = objective.predictions(State(setting.problem, setting.point))
    assert_allclose(setting.frontier.unit * predicted.intrinsic_mean, expected)


def test_composite_likelihood_converges_to_the_exact_one_without_correlation():
    setting = Setting(30, 3, "random", rho=0.0)
    simulated = setting.value(setting.objective("scl", draws=20_000))
    assert_allclose(simulated, setting.exact_without_rho(), atol=0.1)


def test_draws_are_even_independent_and_bounded_in_memory(monkeypatch):
    options = Options(dist="exponential", draws=512)
    kept = np.hstack(list(_composite.HaltonDraws(options, 50)))
    uniform = np.sort(-np.expm1(-kept), axis=1)
    assert np.abs(uniform - (np.arange(512) + 0.5) / 512).max() < 1 / 512
    assert np.abs(np.corrcoef(kept) - np.eye(50)).max() < 0.25
    monkeypatch.setattr(_composite, "_KEPT_ENTRIES", 0)
    assert np.array_equal(np.hstack(list(_composite.HaltonDraws(options, 50))), kept)

    setting, peaks = Setting(30, 3, "random"), []
    for draws in (1_000, 30_000):
        objective = setting.objective("scl", draws)
        tracemalloc.start()
        setting.value(objective)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def test_rice_farms(rice):
    model = ML_SIMFrontierRE.from_formula(**rice.arguments, z=rice.z, progress=False)
    assert_allclose(model.logll, -198.76, atol=0.005)
    assert_allclose([model.sigma_v, model.sigma_effect], [0.260, 0.122], atol=0.001)
    # The likelihood is flat in rho: it is 0.0002 lower at the reference's 0.929.
    assert_allclose(model.rho, 0.929, atol=0.01)


@functools.cache
def fitted(effects="random", estimator="ml", frontier="production", dist="halfnormal"):
    truth = {"rho_inefficiency": 0.6, "gammas": [0.5], "sigma_v": 0.25, "sigma_u": 0.35}
    options = {"frontier": frontier, "dist": dist}
    size = (49, 25) if estimator == "scl-dummy" else (144, 5)
    s = simulate(
        *size,
        sigma_effect=0.25 * bool(effects),
        slx_slopes=[0.2, 0],
        **truth,
        **options,
    )
    options |= {"estimator": estimator, "slx_lags": 1, "progress": False}
    return s, CLASSES[effects](s.y, s.x, s.w, z=s.z, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        ("random", "ml", "production", "halfnormal"),
        ("random", "scl", "cost", "halfnormal"),
        ("fixed", "ml", "cost", "exponential"),
        ("fixed", "scl", "production", "halfnormal"),
        ("fixed", "scl-dummy", "cost", "halfnormal"),
        (None, "ml", "cost", "halfnormal"),
        (None, "scl", "production", "exponential"),
    ],
    ids=str,
)
def test_recovers_parameters_and_inefficiency(case):
    s, model = fitted(*case)
    truth = {
        "var_1": 0.5,
        "W_var_1": 0.2,
        "rho": 0.6,
        "sigma_v": 0.25,
        "gamma_z_1": 0.5,
    }
    brute.assert_recovers(model, truth)
    assert model.name_x[-1] == "rho"
    table = model.efficiency()
    assert np.corrcoef(table["inefficiency"], s.data["inefficiency"])[0, 1] > 0.75
    truth = s.data["transient"].to_numpy()
    covered = (table["intrinsic_lower"] <= truth) & (truth <= table["intrinsic_upper"])
    assert 0.88 < covered.mean() < 0.99
    if case[0]:
        misses = model.effects - s.data["effect"][: len(model.effects)]
        assert misses.std() < 1.3 * model.u.std() / np.sqrt(model.t)
    assert model.is_composite == np.isnan(model.aic) == (case[1] != "ml")
    assert ("COMPOSITE" in model.summary) == model.is_composite


def test_global_intervals_cover():
    s, model = fitted()
    table, truth = model.efficiency(), np.exp(-s.data["inefficiency"].to_numpy())
    assert 0.88 < ((table["lower"] <= truth) & (truth <= table["upper"])).mean() < 0.99


def test_results_are_bip_eqs_32_to_36():
    s, model = fitted("fixed", "ml", "cost", "exponential")
    w = brute.dense(s.w)
    multiplier, table = brute.multiplier(w, model.rho), model.efficiency()
    intrinsic = table["intrinsic"].to_numpy()
    assert_allclose(table["inefficiency"], brute.lag(multiplier, intrinsic))
    assert_allclose(table["intrinsic_efficiency"], np.exp(-intrinsic))
    product = table["intrinsic_efficiency"] * table["spillover_efficiency"]
    assert_allclose(product, table["efficiency"])

    spillovers = model.spillovers()
    assert_allclose(spillovers["efficiency"], table["efficiency"])
    assert_allclose(spillovers["direct"], intrinsic * np.tile(multiplier.diagonal(), 5))
    assert_allclose(
        spillovers["total_out"], intrinsic * np.tile(multiplier.sum(axis=0), 5)
    )
    first = model.spillovers_by_order(1).xs(1, level="order")["total_in"]
    assert_allclose(first, model.rho * brute.lag(w, intrinsic))

    expected = brute.lag(multiplier, np.exp(model.gammas @ np.c_[np.ones(720), s.z].T))
    residuals = (model.y - model.x @ model.betas[:-1])[:, 0]
    assert_allclose(model.effects, (residuals - expected).reshape(5, -1).mean(axis=0))
    # Regressors reach the neighbours only through WX.
    assert_allclose(model.impacts()["indirect"], model.betas[2:4, 0])
    assert pickle.loads(pickle.dumps(model)).summary == model.summary


def test_mundlak_test():
    s = simulate(100, 4, rho_inefficiency=0.5, sigma_effect=0.3, effect_in_x=2)
    model = ML_SIMFrontierRE(s.y, s.x, s.w, mundlak=True)
    means, covariance = model.betas[3:5, 0], model.vm[3:5, 3:5]
    assert_allclose(
        model.mundlak_test["statistic"], means @ np.linalg.solve(covariance, means)
    )
    assert model.mundlak_test["p_value"] < 1e-4
    assert "RANDOM AGAINST FIXED EFFECTS" in model.summary


@pytest.mark.parametrize("estimator", ["ml", "scl"])
def test_rho_on_its_boundary(estimator):
    s = simulate(81, 4, sigma_effect=0.2, gammas=[0.4], rho_inefficiency=-0.6)
    with pytest.warns(
        spfront.BoundaryWarning, match="rho is estimated at its boundary"
    ):
        model = ML_SIMFrontierRE(s.y, s.x, s.w, z=s.z, estimator=estimator)
    assert (model.rho, model.at_boundary, model.betas[-1, 0]) == (0, ["rho"], 0)
    assert "nan" not in model.summary.lower().split()
    if estimator == "ml":
        plain = spfront.ML_FrontierRE(s.y, s.x, s.w, z=s.z, persistent=False)
        assert_allclose([model.logll, *model.params], [plain.logll, *plain.params])
        assert_allclose(model.efficiency()["lower"], plain.efficiency()["lower"])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::spfront.BoundaryWarning")
@pytest.mark.parametrize(
    ("kind", "effects", "truth"),
    [
        ("contiguity", "random", {"rho_inefficiency": 0.98}),
        ("distance", "fixed", {"rho_inefficiency": 0.6}),
        ("blocks", "random", {"rho_inefficiency": 0.6}),
        ("symmetric", None, {"rho_inefficiency": 0.6, "sigma_v": 0.02}),
        (
            "knn",
            "fixed",
            {"rho_inefficiency": 0.6, "sigma_v": 0.02, "dist": "exponential"},
        ),
    ],
)
def test_hard_settings(kind, effects, truth):
    s = simulate(brute.weights(kind, 80), 6, sigma_effect=0.2 * bool(effects), **truth)
    model = CLASSES[effects](
        s.y, s.x, s.w, dist=truth.get("dist", "halfnormal"), progress=False
    )
    assert model.converged
    assert abs(model.rho - truth["rho_inefficiency"]) < 4 * model.std_err[-1]
    assert np.isfinite(model.efficiency().to_numpy()).all()


def test_no_noise_in_pooled_data_is_exact():
    s = simulate(49, 5, rho_inefficiency=0.5, sigma_v=0.0)
    with pytest.warns(spfront.BoundaryWarning, match="no noise"):
        model = ML_SIMFrontier(s.y, s.x, s.w, progress=False)
    assert (model.at_boundary, model.converged) == (["sigma_v"], True)
    assert_allclose(model.rho, 0.5, atol=0.1)
    assert_allclose(model.efficiency()["inefficiency"], -model.u[:, 0], atol=1e-9)


def test_little_noise_with_unit_effects_is_flagged():
    s = simulate(49, 5, rho_inefficiency=0.5, sigma_v=0.0)
    model = ML_SIMFrontierFE(s.y, s.x, s.w, progress=False)
    brute.assert_recovers(model, {"rho": 0.5, "sigma_u": 0.4})
    assert "overstate sigma_v" in " ".join(model.summary.split())


def test_failure_to_converge_is_reported():
    s = simulate(49, 4, rho_inefficiency=0.6, gammas=[0.8])
    with pytest.warns(spfront.FrontierWarning) as caught:
        model = ML_SIMFrontier(s.y, s.x, s.w, z=s.z, max_iter=1)
    assert not model.converged
    assert spfront.ConvergenceWarning in {warning.category for warning in caught}


@pytest.mark.slow
def test_dummies_in_a_short_panel_warn():
    s = simulate(36, 3, rho_inefficiency=0.5, sigma_effect=0.3)
    with pytest.warns(spfront.FrontierWarning) as caught:
        ML_SIMFrontierFE(s.y, s.x, s.w, estimator="scl-dummy", draws=50, progress=False)
    assert any("understates sigma_v" in str(warning.message) for warning in caught)


@pytest.mark.slow
def test_seed_fixes_the_draws():
    s = simulate(49, 4, rho_inefficiency=0.6, sigma_u=0.3, gammas=[0.5])
    one, again, other = (
        ML_SIMFrontier(
            s.y, s.x, s.w, z=s.z, estimator="scl", draws=100, seed=seed
        ).logll
        for seed in (0, 0, 1)
    )
    assert one == again != other


def test_long_fits_show_progress(monkeypatch, capsys):
    s = simulate(36, 3, rho_inefficiency=0.6)
    ML_SIMFrontier(s.y, s.x, s.w)
    assert capsys.readouterr() == ("", "")
    monkeypatch.setattr(_progress, "_QUIET_SECONDS", 0)
    ML_SIMFrontier(s.y, s.x, s.w)
    assert "Fitting" in capsys.readouterr().err
    ML_SIMFrontier(s.y, s.x, s.w, progress=False)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimator": "scl-dummy"}, "estimator must be 'ml' or 'scl'"),
        ({"estimator": "scl", "dist": "truncnormal"}, "one-parameter distribution"),
        ({"robust": "white"}, "robust is not defined for ML_SIMFrontier"),
        ({"draws": 1}, "at least 2"),
    ],
)
def test_errors(options, message):
    s = simulate(25, 2)
    with pytest.raises(spfront.InputError, match=message):
        ML_SIMFrontier(s.y, s.x, s.w, **options)
