"""Random and fixed effects against brute-force integration and the truth."""

import brute
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import spfront
from spfront.data._design import build_design
from spfront.dgp import simulate
from spfront.estimators.components._build import (
    build_frontier,
    build_problem,
    inefficiency_of,
)
from spfront.estimators.components._effects import effects_of
from spfront.estimators.components._noise import Noise
from spfront.estimators.components._pattern import Pattern
from spfront.estimators.components._start import moment_start
from spfront.estimators.exact._family import EXACT
from spfront.fit._options import Options
from spfront.spatial._logdet import LogDeterminant

RE, FE = spfront.ML_LagFrontierRE, spfront.ML_LagFrontierFE
DISTS = ["halfnormal", "exponential"]
FOUR = {"sigma_effect": 0.2, "sigma_persistent": 0.6, "rho": 0.3}
HARD_CASES = {
    "usual": (100, 5, {}),
    "two periods": (250, 2, {"sigma_u": 0.6}),
    "fifty periods": (36, 50, {}),
    "sharp edge": (150, 6, {"sigma_v": 0.05, "sigma_u": 0.5}),
}
allow_boundary = pytest.mark.filterwarnings("ignore::spfront.BoundaryWarning")


def problem_of(panel, design, logdet, dist, effects):
    frontier = build_frontier(panel, design, 1, logdet)
    errors = Noise(), inefficiency_of(dist), effects_of(effects, True), Pattern()
    return build_problem(panel, EXACT, lambda: frontier, frontier.size, errors)


def objective_at_start(effects, dist, without=(), smoothing=0.0, **truth):
    s = simulate(30, 4, gammas=[0.3], dist=dist, **(FOUR | truth))
    options = Options(z=s.z, z_noise=s.x[:, :1], z_persistent=s.x[:30, :1])
    panel = RE._read(s.y, s.x, s.w, options)
    design = build_design(
        panel, absorb=panel.layout.between if effects == "fixed" else None
    )
    logdet = LogDeterminant(panel.weights)
    problem = problem_of(panel, design, logdet, dist, effects)
    point = {k: v + 0.05 for k, v in moment_start(problem).items() if k not in without}
    if {"sigma_v", "sigma_effect"} <= set(without):
        point["coefficients"][0] += 3
    objective = EXACT.likelihood(problem, point)
    objective.smoothing = smoothing
    return objective, objective.pack(point)


@pytest.mark.slow
@pytest.mark.parametrize("dist", DISTS)
@pytest.mark.parametrize(
    ("effects", "without"),
    [
        ("fixed", ()),
        ("fixed", ("sigma_v",)),
        ("random", ()),
        ("random", ("sigma_u",)),
        ("random", ("sigma_v",)),
        ("random", ("sigma_effect",)),
        ("random", ("sigma_persistent",)),
        ("random", ("sigma_v", "sigma_effect")),
    ],
)
def test_analytic_derivatives(effects, without, dist):
    objective, theta = objective_at_start(effects, dist, without, smoothing=0.05)
    at = objective(theta)
    gradient = brute.jacobian(lambda t: objective(t).value, theta, 1e-4)
    assert_allclose(at.gradient, gradient, rtol=1e-5, atol=1e-4)
    hessian = brute.jacobian(lambda t: objective(t).gradient, theta, 1e-4)
    assert_allclose(at.hessian, hessian, rtol=1e-4, atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("dist", DISTS)
@pytest.mark.parametrize("periods", [2, 50])
@pytest.mark.parametrize("ratio", [0.1, 1, 10, 100])
@pytest.mark.parametrize("between", [None, (0.3, 0.5), (0.005, 0.5)])
def test_quadrature_at_chosen_scales(between, ratio, periods, dist):
    scales = {"sigma_v": 0.5 / ratio, "sigma_u": 0.5}
    if between:
        scales |= dict(zip(["sigma_effect", "sigma_persistent"], between, strict=True))
    s = simulate(12, periods, slopes=[0.5], dist=dist, **scales)
    panel = spfront.ML_FrontierRE._read(s.y, s.x, None, Options(periods=periods))
    design = build_design(panel, absorb=None if between else panel.layout.between)
    effects = "random" if between else "fixed"
    problem = problem_of(panel, design, None, dist, effects)
    frontier = problem.frontier
    truth = np.array([1.0, 0.5])[-frontier.size :]
    origin = frontier.coefficients(np.zeros(frontier.size))
    point = {name: np.log([value / frontier.unit]) for name, value in scales.items()}
    point["coefficients"] = np.linalg.solve(frontier.back, truth - origin)
    objective = EXACT.likelihood(problem, point)
    actual = objective(objective.pack(point)).value
    actual -= problem.n_observations * np.log(frontier.unit)
    errors = (s.y - 1 - 0.5 * s.x).reshape(periods, -1).T
    units = [brute.Unit(e, 0.5 / ratio, 0.5, between, dist, 8001) for e in errors]
    assert_allclose(actual, sum(u.log_likelihood for u in units), rtol=0, atol=1e-6)


@pytest.mark.slow
@allow_boundary
@pytest.mark.parametrize("case", HARD_CASES)
@pytest.mark.parametrize(
    ("model_class", "dist", "frontier"),
    [
        (RE, "halfnormal", "production"),
        (RE, "exponential", "cost"),
        (FE, "halfnormal", "cost"),
        (FE, "exponential", "production"),
    ],
)
def test_likelihood_and_efficiency_match_integration(model_class, dist, frontier, case):
    n, t, truth = HARD_CASES[case]
    options = {"dist": dist, "frontier": frontier}
    s = simulate(n, t, gammas=[0.3], **FOUR, **truth, **options)
    model = model_class(s.y, s.x, s.w, z=s.z, **options)
    units, jacobian = brute.Likelihood(model, s.w, s.z).units()
    expected = sum(unit.log_likelihood for unit in units) + jacobian
    assert_allclose(model.logll, expected, rtol=0, atol=1e-6)

    jlms, bc = model.efficiency(), model.efficiency("bc")
    for i, unit in enumerate(units[:3]):
        within = (unit.e[-1] - unit.a, unit.sigma_v[-1], unit.sigma_u[-1], dist)
        between = (unit.a, *(unit.between or (1, 0)), dist)
        u, eta = (
            unit.mean(brute.conditional(lambda u: u, *p)) for p in (within, between)
        )
        factors = [
            brute.conditional(lambda u: np.exp(-u), *p) for p in (within, between)
        ]
        assert_allclose(jlms.loc[(i, t - 1), "inefficiency"], u + eta, atol=1e-6)
        expected = unit.mean(factors[0] * factors[1])
        assert_allclose(bc.loc[(i, t - 1), "efficiency"], expected, atol=1e-6)
        if model_class is RE:
            parts = jlms.loc[(i, t - 1), ["transient", "persistent"]]
            assert_allclose(parts, np.exp([-u, -eta]), atol=1e-6)
        sign = 1 if frontier == "production" else -1
        assert_allclose(model.effects[i], sign * (unit.mean(unit.a) + eta), atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("model_class", [RE, FE])
def test_standard_errors_are_the_inverse_hessian(model_class):
    s = simulate(25, 8, slopes=[0.5], sigma_u=0.5, **FOUR)
    options = {"persistent": False} if model_class is RE else {}
    model = model_class(s.y, s.x, s.w, **options)
    brute.assert_is_maximum(model, brute.Likelihood(model, s.w))


def test_sandwich_is_by_unit():
    s = simulate(40, 6, slopes=[0.5], sigma_u=0.6, sigma_effect=0.5)
    plain = spfront.ML_FrontierFE(s.y, s.x, periods=6)
    likelihood = brute.Likelihood(plain)

    def by_unit(values):
        return np.array([unit.log_likelihood for unit in likelihood.units(values)[0]])

    scores = brute.jacobian(by_unit, plain.params.to_numpy(), 1e-5)
    bread = plain.cov_params.to_numpy()
    for robust in ["white", "cluster"]:
        model = spfront.ML_FrontierFE(s.y, s.x, periods=6, robust=robust)
        expected = bread @ scores.T @ scores @ bread * 40 / 39
        assert_allclose(model.cov_params, expected, rtol=1e-4)


@pytest.fixture(scope="module", params=DISTS)
def four_components(request):
    s = simulate(400, 5, dist=request.param, **FOUR)
    return s, RE(s.y, s.x, s.w, dist=request.param)


@pytest.mark.slow
def test_intervals_hold_the_stated_probability(four_components):
    s, model = four_components
    table = model.efficiency(level=0.9)
    unit = brute.Likelihood(model, s.w).units()[0][7]
    within = (unit.e[2] - unit.a, model.sigma_v, model.sigma_u, model.dist)
    between = (unit.a, *unit.between, model.dist)
    for limit, probability in [("lower", 0.95), ("upper", 0.05)]:
        row = -np.log(table.loc[(7, 2)])
        for prefix, part in [("transient_", within), ("persistent_", between)]:
            below = brute.conditional(np.ones_like, *part, upper=row[prefix + limit])
            assert_allclose(unit.mean(below), probability, atol=1e-6)

        def gross_below(a, limit=row[limit]):
            def given_eta(eta):
                errors = np.full(eta.size, unit.e[2] - a)
                return brute.conditional(
                    np.ones_like, errors, *within[1:], limit - eta[0]
                )

            return brute.conditional(given_eta, a, *between[1:], upper=limit).item()

        below = [gross_below(a) for a in unit.a[::25]]
        weights = unit.posterior[::25]
        assert_allclose(weights @ below / weights.sum(), probability, atol=1e-5)


@pytest.mark.slow
def test_intervals_cover_the_true_efficiencies(four_components):
    s, model = four_components
    table = model.efficiency()
    truths = {
        "": "inefficiency",
        "transient_": "transient",
        "persistent_": "persistent",
    }
    for prefix, name in truths.items():
        truth = np.exp(-s.data[name].to_numpy())
        covered = (table[prefix + "lower"] <= truth) & (
            truth <= table[prefix + "upper"]
        )
        assert 0.88 < covered.mean() < 0.99


@pytest.mark.parametrize("between", ["sigma_effect", "sigma_persistent"])
def test_intervals_without_noise(between):
    s = simulate(40, 8, sigma_v=0.0, **{between: 0.5})
    with pytest.warns(spfront.BoundaryWarning):
        model = spfront.ML_FrontierFE(s.y, s.x, periods=8)
    assert model.at_boundary == ["sigma_v"]
    unit = brute.Likelihood(model).units()[0][3]
    cumulative = np.cumsum(unit.posterior) - unit.posterior / 2 - unit.posterior[0] / 2
    ends = np.interp([0.975, 0.025], cumulative / cumulative[-1], unit.a)
    actual = model.efficiency().loc[(3, 0), ["lower", "upper"]]
    assert_allclose(actual, np.exp(unit.e[0] - ends), atol=2e-4)


@pytest.mark.slow
def test_mode_is_the_joint_mode(four_components):
    _, model = four_components
    e = model.u.reshape(5, -1)[:, 7]

    def loss(p):
        u, eta, kappa = p[:5], p[5], p[6]
        return -(
            stats.norm.logpdf(e - kappa + eta + u, 0, model.sigma_v).sum()
            + brute.inefficiency(model.dist, model.sigma_u).logpdf(u).sum()
            + brute.inefficiency(model.dist, model.sigma_persistent).logpdf(eta)
            + stats.norm.logpdf(kappa, 0, model.sigma_effect)
        )

    bounds = [(0, None)] * 6 + [(None, None)]
    best = optimize.minimize(loss, np.full(7, 0.1), bounds=bounds, tol=1e-14).x
    actual = model.efficiency("mode").loc[7, "inefficiency"]
    assert_allclose(actual, best[:5] + best[5], atol=1e-5)


def test_components_build_gksw_tables(four_components):
    s, model = four_components
    table = model.efficiency()
    assert_allclose(table["persistent"] * table["transient"], table["efficiency"])
    assert (table.groupby("unit")["persistent"].std() < 1e-12).all()
    multiplier = brute.multiplier(brute.dense(s.w), model.rho)
    columns = {
        "total": "efficiency",
        "persistent": "persistent",
        "transient": "transient",
    }
    for component, column in columns.items():
        own = table[column].to_numpy()
        absolute = model.spillovers("absolute", component)
        assert_allclose(absolute["total_in"], brute.lag(multiplier, own))
        assert_allclose(absolute["total_out"], own * np.tile(multiplier.sum(axis=0), 5))
        assert_allclose(model.spillovers(component=component)["own_efficiency"], own)
        largest = (
            model.spillovers("relative", component).groupby("time")["direct"].max()
        )
        assert_allclose(largest, 1)
        by_order = model.spillovers_by_order(1, "absolute", component)
        first = model.rho * brute.lag(brute.dense(s.w), own)
        assert_allclose(by_order.xs(1, level="order")["spill_in"], first)


@pytest.mark.parametrize("frontier", ["production", "cost"])
@pytest.mark.parametrize("dist", DISTS)
def test_recovers_four_components(dist, frontier):
    options = {"dist": dist, "frontier": frontier}
    s = simulate(900, 5, slx_slopes=[0.2, 0.0], **FOUR, **options)
    model = RE(s.y, s.x, s.w, slx_lags=1, **options)
    truth = [1.0, 0.5, 0.3, 0.2, 0.0, 0.3, 0.2, 0.4, 0.2, 0.6]
    brute.assert_recovers(model, dict(zip(model.params.index, truth, strict=True)))


@pytest.mark.parametrize("frontier", ["production", "cost"])
def test_fixed_effects_have_no_incidental_parameter_bias(frontier):
    s = simulate(6400, 3, rho=0.3, sigma_effect=1, effect_in_x=1, frontier=frontier)
    model = FE(s.y, s.x, s.w, frontier=frontier)
    truth = [0.5, 0.3, 0.3, 0.2, 0.4]
    brute.assert_recovers(model, dict(zip(model.params.index, truth, strict=True)))
    # Unit dummies would shrink sigma_v by a fifth or more, often to zero.
    assert_allclose(model.sigma_v, 0.2, rtol=0.07)
    assert abs(np.mean(model.effects - 1 - s.data["effect"][:6400])) < 0.03


@pytest.mark.slow
def test_stepwise_is_close_in_a_long_panel():
    s = simulate(400, 40, **FOUR)
    model = RE(s.y, s.x, s.w, estimator="stepwise")
    brute.assert_recovers(
        model, {"var_1": 0.5, "W_dep_var": 0.3, "sigma_persistent": 0.6}
    )
    assert_allclose([model.sigma_v, model.sigma_u], [0.2, 0.4], rtol=0.1)
    likelihood = brute.Likelihood(model, s.w)
    units, jacobian = likelihood.units()
    assert_allclose(
        model.logll, sum(u.log_likelihood for u in units) + jacobian, atol=1e-5
    )


def test_mundlak_terms_remove_the_bias_from_correlated_effects():
    s = simulate(400, 4, sigma_effect=0.5, effect_in_x=2, rho=0.3)
    data = s.data.assign(size=s.data["unit"] % 7)
    arguments = ("y ~ x1 + x2 + time + size", data, s.w)
    options = {"unit": "unit", "time": "time", "persistent": False}
    assert RE.from_formula(*arguments, **options).params["x1"] > 0.55
    model = RE.from_formula(*arguments, **options, mundlak=True)
    brute.assert_recovers(model, {"x1": 0.5, "x2": 0.3})
    assert model.name_x[-3:] == ["mean_x1", "mean_x2", "W_y"]
    assert_allclose(model.x[:, -1], data.groupby("unit")["x2"].transform("mean"))
    assert list(model.impacts().index) == ["x1", "x2", "time", "size"]
    assert "mean_time, mean_size" in " ".join(model.summary.split())


@pytest.mark.slow
def test_determinants_of_persistent_inefficiency():
    s = simulate(600, 4, sigma_effect=0.15)
    rng = np.random.default_rng(1)
    trait = rng.normal(size=600)
    y = s.y[:, 0] - np.tile(0.5 * np.exp(0.6 * trait) * np.abs(rng.normal(size=600)), 4)
    model = spfront.ML_FrontierRE(y, s.x, periods=4, z_persistent=trait)
    truth = {
        "gamma_persistent_CONSTANT": np.log(0.5),
        "gamma_persistent_z_persistent_1": 0.6,
    }
    brute.assert_recovers(model, truth)
    likelihood = brute.Likelihood(model, z_persistent=trait[:, None])
    assert_allclose(model.logll, likelihood(model.params.to_numpy()), atol=1e-6)

    data = s.data.assign(y=y, trait=np.tile(trait, 4)).sample(frac=1, random_state=0)
    keys = {"unit": "unit", "time": "time"}
    named = spfront.ML_FrontierRE.from_formula(
        "y ~ x1 + x2", data, **keys, z_persistent="trait"
    )
    assert_allclose(named.gammas_persistent, model.gammas_persistent, atol=1e-7)
    indexed, by_unit = data.set_index(["unit", "time"]), pd.Series(trait)[::-1]
    labelled = spfront.ML_FrontierRE(
        indexed["y"], indexed[["x1", "x2"]], z_persistent=by_unit
    )
    assert_allclose(labelled.params, model.params, atol=1e-7)


@pytest.mark.parametrize(
    ("model_class", "formula", "options", "message"),
    [
        (FE, "y ~ x1 + size", {}, "do not vary within units: 'size'"),
        (FE, "y ~ time + age", {}, "'age' is a linear combination of 'time'"),
        (FE, "y ~ x1", {"estimator": "stepwise"}, "estimator must be 'ml'"),
        (
            FE,
            "y ~ x1",
            {"mundlak": True},
            "not defined for ML_LagFrontierFE.*FrontierRE",
        ),
        (RE, "y ~ x1", {"z_persistent": "x2"}, "'x2' varies within units"),
        (RE, "y ~ x1", {"z_persistent": "size", "persistent": False}, "Remove one"),
    ],
)
def test_errors(model_class, formula, options, message):
    s = simulate(30, 3)
    data = s.data.assign(size=s.data["unit"] % 7, age=s.data["unit"] + s.data["time"])
    with pytest.raises(spfront.InputError, match=message):
        model_class.from_formula(
            formula, data, s.w, unit="unit", time="time", **options
        )


def test_a_cross_section_has_no_unit_effects():
    s = simulate(50)
    with pytest.raises(spfront.InputError, match="needs a panel.*periods="):
        spfront.ML_FrontierRE(s.y, s.x)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::spfront.FrontierWarning")
def test_quadrature_holds_when_some_rows_have_almost_no_noise():
    s = simulate(12, 6, sigma_effect=0.3)
    quiet = (np.arange(72) % 5 == 0).astype(float)[:, None]
    start = {"gamma_noise_CONSTANT": -3, "gamma_noise_z_noise_1": -4, "sigma_u": 0.5}
    model = spfront.ML_FrontierFE(
        s.y, s.x, periods=6, z_noise=quiet, start=start, search="local", max_iter=0
    )
    errors, noise = (v.reshape(6, -1).T for v in (model.u, np.exp(-3 - 4 * quiet)))
    units = [
        brute.Unit(e, sigma_v, 0.5, None, "halfnormal", 200_001)
        for e, sigma_v in zip(errors, noise, strict=True)
    ]
    expected = sum(unit.log_likelihood for unit in units)
    assert_allclose(model.logll, expected, rtol=0, atol=1e-4)
