"""The combined model's likelihood against exact cases, brute force and peers."""

import pickle
import tracemalloc

import brute
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, stats
from threadpoolctl import threadpool_limits

import spfront as sf
from spfront.dgp import simulate
from spfront.estimators.channels.propagation import _limits, _pieces, _propagation
from spfront.estimators.components._start import given_point, moment_start
from spfront.fit._options import Options

pytestmark = pytest.mark.filterwarnings("ignore::spfront.FrontierWarning")
CLASSES = {"": sf.ML_ComboFrontier, "RE": sf.ML_ComboFrontierRE}
CLASSES["FE"] = sf.ML_ComboFrontierFE
SPATIAL = {"rho": 0.3, "lam_noise": 0.5, "rho_inefficiency": 0.5}
TRUTH = {"CONSTANT": 1.0, "var_1": 0.5, "W_dep_var": 0.3, "lambda": 0.5, "tau": 0.5}
TRUTH |= {"sigma_v": 0.25, "sigma_u": 0.5, "sigma_effect": 0.25}


def sample(w, periods, ending="", **changes):
    scales = {"sigma_v": 0.25, "sigma_u": 0.5, "sigma_effect": 0.25 * bool(ending)}
    return simulate(w, periods, **{"slopes": [0.5]} | SPATIAL | scales | changes)


def unfitted(s, ending="", w=None, **options):
    options |= {"max_iter": 0, "search": "local", "checks": False}
    return CLASSES[ending](s.y, s.x, s.w if w is None else w, **options)


def likelihood(model, values):
    """The objective of the model that was asked for, and θ at these values."""
    profile = model._fit.likelihood.profile
    problem = profile.asked
    known = {k: v for k, v in values.items() if k in model.params}
    known |= {k: 0.0 for k, v in values.items() if v == 0}
    point = given_point(problem, profile._names, known, moment_start(problem))
    objective = problem.family.uncentred_likelihood(problem, point)
    return objective, objective.pack(point)


def logll(model, values):
    objective, theta = likelihood(model, values)
    problem = objective.problem
    shift = problem.n_observations * np.log(problem.frontier.unit)
    return objective.precisely(theta)[0] - shift


def dense_model(s, ending, ws, lam=0.5):
    """The errors, the covariance of all but inefficiency, its map, and the Jacobian."""
    w, w_noise, w_inefficiency = ws
    n, periods = len(w), len(s.y) // len(w)
    e = s.y[:, 0] - 0.3 * brute.lag(w, s.y[:, 0]) - 1 - 0.5 * s.x[:, 0]
    spread = brute.multiplier(w_noise, lam)
    noise = 0.25**2 * np.kron(np.eye(periods), spread @ spread.T)
    noise += (
        (ending == "RE") * 0.25**2 * np.kron(np.ones((periods, periods)), np.eye(n))
    )
    reach = np.kron(np.eye(periods), brute.multiplier(w_inefficiency, 0.5))
    if ending == "FE":
        d = np.kron(np.diff(np.eye(periods), axis=0), np.eye(n))
        e, noise, reach, periods = d @ e, d @ noise @ d.T, d @ reach, periods - 1
    return e, noise, reach, periods * np.linalg.slogdet(np.eye(n) - 0.3 * w)[1]


@pytest.mark.slow
@pytest.mark.parametrize("ending", CLASSES)
@pytest.mark.parametrize("seed", range(2))
def test_close_to_the_closed_skew_normal(ending, seed):
    ws = brute.dense(simulate(4).w), (1 - np.eye(4)) / 3, np.roll(np.eye(4), 1, axis=0)
    own = {"w_noise": ws[1], "w_inefficiency": ws[2]}
    s = sample(ws[0], 3, ending, seed=seed, **own)
    e, noise, reach, jacobian = dense_model(s, ending, ws)
    total = noise + 0.25 * reach @ reach.T
    gain = -0.25 * reach.T @ np.linalg.inv(total)
    mean, covariance = gain @ e, 0.25 * (np.eye(12) + gain @ reach)
    draws = np.random.default_rng(0).multivariate_normal(mean, covariance, 1_000_000)
    draws = draws[(draws > 0).all(axis=1)]
    orthant = stats.multivariate_normal(-mean, covariance, seed=0).cdf(np.zeros(12))
    exact = jacobian + stats.multivariate_normal(cov=total).logpdf(e)
    exact += 12 * np.log(2) + np.log(orthant)

    start = {k: v for k, v in TRUTH.items() if k != "sigma_effect" or ending == "RE"}
    start = {k: v for k, v in start.items() if k != "CONSTANT" or ending != "FE"}
    model = unfitted(s, ending, start=start, **own)
    assert_allclose(model.logll, exact, atol=0.03)
    error = 4 * draws.std(axis=0).max() / np.sqrt(len(draws))
    assert_allclose(
        model.efficiency()["intrinsic"], draws.mean(axis=0), atol=0.005 + error
    )


@pytest.mark.slow
@pytest.mark.parametrize("ending", CLASSES)
@pytest.mark.parametrize("kind", ["knn", "distance", "blocks", "islands"])
def test_without_inefficiency_it_is_the_gaussian_likelihood(ending, kind):
    w, other = brute.weights("contiguity", 90), brute.weights(kind, 90, seed=1)
    s = sample(w, 3, ending, w_noise=other)
    e, noise, _, jacobian = dense_model(s, ending, (w, other, w))
    exact = jacobian + stats.multivariate_normal(cov=noise).logpdf(e)
    model = unfitted(s, ending, w_noise=other)
    assert_allclose(logll(model, TRUTH | {"sigma_u": 0}), exact, atol=1e-6)


@pytest.mark.parametrize("dist", ["halfnormal", "exponential"])
@pytest.mark.parametrize("kind", ["knn", "distance"])
def test_with_equal_filters_it_is_the_error_frontier(dist, kind):
    w = brute.weights(kind, 80)
    s = sample(w, 3, dist=dist)
    e = dense_model(s, "", (w, w, w))[0]
    exact = brute.log_density(e - 0.5 * brute.lag(w, e), 0.25, 0.5, dist).sum()
    exact += 3 * sum(np.linalg.slogdet(np.eye(80) - r * w)[1] for r in (0.3, 0.5))
    assert_allclose(logll(unfitted(s, dist=dist), TRUTH), exact, atol=1e-7)


def test_with_equal_filters_the_period_correction_is_the_error_frontiers():
    s = simulate(brute.weights("spectral", 40), 4, lam=0.5)
    panel = "y ~ x1 + C(time)", s.data, s.w
    error = sf.ML_ErrorFrontier.from_formula(*panel, unit="unit", time="time")
    both = sf.ML_ComboFrontier.from_formula(
        *panel, unit="unit", time="time", channels=["noise", "inefficiency"]
    )
    assert_allclose(
        logll(both, {**error.params, "tau": error.lam}), error.logll, atol=1e-6
    )
    assert both.logll > error.logll


@pytest.mark.slow
@pytest.mark.parametrize("ending", CLASSES)
@pytest.mark.parametrize("dist", ["halfnormal", "exponential", "truncnormal"])
@pytest.mark.parametrize("channels", [("noise",), ("lag", "noise", "inefficiency")])
def test_gradient_with_everything_at_once(ending, dist, channels):
    s = sample(brute.weights("spectral", 36), 4, ending, gammas=[0.3, 0.0])
    by_period = [brute.weights(kind, 36, 1) for kind in ("knn", "distance") * 2]
    model = CLASSES[ending].from_formula(
        "y ~ x1 + C(time)",
        s.data.drop([3, 40, 41, 100]),
        s.w,
        **{"unit": "unit", "time": "time", "z": "z1", "z_noise": "z2", "dist": dist},
        **{"w_noise": by_period, "unbalanced": "restandardize", "channels": channels},
        **{"max_iter": 0, "search": "local", "checks": False},
    )
    objective, theta = likelihood(model, dict(model.params))
    theta += 0.05
    numerical = brute.jacobian(lambda t: objective.precisely(t)[0], theta, 1e-4)
    assert_allclose(objective.precisely(theta)[1], numerical, rtol=1e-5, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("ending", CLASSES)
def test_standard_errors_are_those_of_the_hessian(ending):
    s = sample(81, 4, ending, gammas=[0.5])
    model = CLASSES[ending](s.y, s.x, s.w, z=s.z, checks=False)
    assert not model.at_boundary
    labels = model.params.index

    def value(values):
        return logll(model, dict(zip(labels, values, strict=True)))

    root = np.linalg.cholesky(model.cov_params)
    directions = [*root.T, root.sum(axis=1) / np.sqrt(len(root))]
    for step in 0.02 * np.array(directions):
        up, down = (value(model.params + side * step) - model.logll for side in (1, -1))
        assert abs(up - down) / 0.04 < 2e-3
        assert_allclose((up + down) / 0.02**2, -1, atol=5e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ending", "channels", "name", "options"),
    [
        ("", [], "ML_Frontier", {}),
        ("", ["lag"], "ML_LagFrontier", {}),
        ("RE", ["lag"], "ML_LagFrontierRE", {"persistent": False}),
        ("FE", ["lag"], "ML_LagFrontierFE", {}),
        ("", ["inefficiency"], "ML_SIMFrontier", {}),
        ("FE", ["inefficiency"], "ML_SIMFrontierFE", {}),
    ],
)
def test_one_channel_is_the_model_of_that_name(ending, channels, name, options):
    s = sample(49, 4, ending)
    model = CLASSES[ending](s.y, s.x, s.w, channels=channels)
    other = getattr(sf, name)(s.y, s.x, s.w, **options)
    assert_allclose([model.logll, model.aic], [other.logll, other.aic])
    assert_allclose(model.cov_params, other.cov_params)
    pd.testing.assert_frame_equal(model.efficiency(), other.efficiency())
    pd.testing.assert_frame_equal(model.spillovers(), other.spillovers())
    assert model.lam is None
    assert (model.tau if "SIM" in name else model.rho) == other.rho
    if ending:
        assert_allclose(model.effects, other.effects)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("channels", "height", "estimates", "efficiency"),
    [
        ([], -312.323, {}, 1),
        (["lag"], -284.798, {"rho": 0.212}, 1),
        (["noise"], -229.524, {"lam": 0.663}, 1),
        (["lag", "noise"], -229.495, {"rho": 0.018, "lam": 0.657}, 1),
        (["inefficiency"], -228.823, {"tau": 0.999}, 0.34),
    ],
)
def test_rice_farms(rice, channels, height, estimates, efficiency):
    model = sf.ML_ComboFrontier.from_formula(**rice.arguments, channels=channels)
    assert_allclose(model.logll, height, atol=1e-3)
    for name, value in estimates.items():
        assert_allclose(getattr(model, name), value, atol=1e-3)
    assert_allclose(model.efficiency()["efficiency"].mean(), efficiency, atol=0.005)


def test_gaussian_values_of_spatialreg_and_splm(states):
    options = {"channels": ["lag", "noise"], "start": {"sigma_u": 0}, "search": "local"}
    pooled = sf.ML_ComboFrontier.from_formula(**states.arguments, **options)
    assert_allclose(pooled.logll, 897.4130, atol=1e-4)
    assert_allclose([pooled.rho, pooled.lam], [0.005638, 0.522802], atol=2e-6)
    fixed = sf.ML_ComboFrontierFE.from_formula(**states.arguments, **options)
    printed = [-0.010350, 0.190578, 0.755237, -0.003061, 0.088576, 0.455312]
    assert_allclose(fixed.betas[:, 0], printed, atol=2e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ending", "frontier", "dist"),
    [
        ("", "cost", "exponential"),
        ("RE", "production", "halfnormal"),
        ("FE", "cost", "halfnormal"),
    ],
)
def test_recovers_three_channels_with_their_own_weights(ending, frontier, dist):
    own = {"w_noise": brute.weights("knn", 225), "frontier": frontier, "dist": dist}
    s = sample(225, 5, ending, gammas=[0.5], slopes=[1.0], slx_slopes=[0.5], **own)
    model = CLASSES[ending](s.y, s.x, s.w, z=s.z, slx_lags=1, **own)
    assert model.name_x[-3:] == ["W_dep_var", "lambda", "tau"]
    assert_allclose(model.betas[-3:, 0], [model.rho, model.lam, model.tau])
    brute.assert_recovers(model, {k: TRUTH[k] for k in model.name_x[-3:]})
    brute.assert_recovers(model, {"var_1": 1.0, "W_var_1": 0.5, "gamma_z_1": 0.5})
    table, truth = model.efficiency(), np.exp(-s.data["inefficiency"].to_numpy())
    assert np.corrcoef(table["efficiency"], truth)[0, 1] > 0.8
    assert not model.warnings


@pytest.mark.slow
@settings(max_examples=5)
@given(st.integers(0, 99), st.floats(0.01, 100), st.sampled_from(list(CLASSES)))
def test_invariant_to_order_scale_and_orientation(seed, scale, ending):
    s = sample(30, 4, ending, gammas=[0.5])
    rng, labels = (
        np.random.default_rng(seed),
        {"unit": "unit", "time": "time", "z": "z1"},
    )
    other = pd.DataFrame(brute.weights("knn", 30))
    order = rng.permutation(30)
    one, two = (
        CLASSES[ending].from_formula(
            "y ~ x1", data, s.w, **labels, **options, checks=False
        )
        for data, options in [
            (s.data, {"w_noise": other}),
            (
                s.data.assign(y=-scale * s.data["y"]).sample(frac=1, random_state=seed),
                {"w_noise": other.iloc[order, order], "frontier": "cost"},
            ),
        ]
    )
    rows = 120 - 30 * (ending == "FE")
    assert_allclose(two.logll + rows * np.log(scale), one.logll, atol=1e-5)
    assert_allclose(two.betas[-3:], one.betas[-3:], atol=1e-3)
    u, moved = (model.efficiency()["inefficiency"] for model in (one, two))
    assert_allclose(moved.loc[u.index] / scale, u, atol=1e-3)


@pytest.mark.slow
def test_pieces_and_threads_change_nothing(monkeypatch):
    s = sample(64, 5)
    whole = sf.ML_ComboFrontier(s.y, s.x, s.w, search="local")
    monkeypatch.setattr(_pieces, "_PIECE_ROWS", 100)
    monkeypatch.setattr(_propagation, "_THREADED_ROWS", 0)
    with threadpool_limits(2):
        split = sf.ML_ComboFrontier(s.y, s.x, s.w, search="local")
    assert_allclose(split.logll, whole.logll, atol=1e-6)
    assert_allclose(split.std_err, whole.std_err, rtol=1e-3)


def test_long_and_wide_panels_with_effects_are_ordered_differently_but_exact():
    for n, periods in [(12, 40), (700, 2)]:
        s = sample(n, periods, "RE")
        # A truncated normal far from zero is a normal, for which the sites are exact.
        far = unfitted(s, "RE", dist="truncnormal")
        w = brute.dense(s.w)
        e, noise, reach, jacobian = dense_model(s, "RE", (w, w, w))
        factor = linalg.cho_factor(noise + 0.25 * reach @ reach.T)
        e = e - 19 + reach @ np.full(len(e), 10.0)
        exact = jacobian - e @ linalg.cho_solve(factor, e) / 2
        exact -= np.log(np.sqrt(2 * np.pi) * factor[0].diagonal()).sum()
        assert_allclose(
            logll(far, TRUTH | {"mu": 10, "CONSTANT": 20}), exact, atol=1e-4
        )


def test_no_noise_with_a_lag_is_exact():
    s = sample(49, 5, sigma_v=0.0)
    model = sf.ML_ComboFrontier(s.y, s.x, s.w)
    assert (model.at_boundary, model.converged) == (["lambda", "sigma_v"], True)
    w, u = brute.dense(s.w), -model.u[:, 0]
    own = np.maximum(u - model.tau * brute.lag(w, u), 0)
    exact = stats.halfnorm.logpdf(own, 0, model.sigma_u).sum()
    for value in (model.rho, model.tau):
        exact += 5 * np.linalg.slogdet(np.eye(49) - value * w)[1]
    assert_allclose(model.logll, exact, atol=1e-6)
    assert_allclose([model.rho, model.tau], [0.3, 0.5], atol=0.1)
    again = sf.ML_ComboFrontier(
        s.y, s.x, s.w, start=model.maxima.iloc[0], search="local"
    )
    assert_allclose(again.logll, model.logll, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ML_SIMFrontier", "ML_ComboFrontierRE"])
def test_a_determinant_that_removes_a_groups_inefficiency(name):
    s = simulate(64, 5, sigma_u=0.0, sigma_effect=0.2 * name.endswith("RE"))
    rng, group = np.random.default_rng(1), np.arange(320) % 2
    own = 0.5 * np.abs(rng.normal(size=320)) * group
    y = s.y[:, 0] - brute.lag(brute.multiplier(brute.dense(s.w), 0.5), own)
    start = {"gamma_CONSTANT": -20, "gamma_z_1": 19.3}
    far = getattr(sf, name)(y, s.x, s.w, z=group, start=start, search="local")
    assert far.converged
    assert_allclose(far.betas[-1], 0.5, atol=0.2)
    assert getattr(sf, name)(y, s.x, s.w, z=group).logll > far.logll - 0.01


def test_a_fit_keeps_no_factorisation():
    s = sample(400, 3, "RE")
    model = sf.ML_ComboFrontierRE(s.y, s.x, s.w, channels=["noise"])
    workspace = model._fit.likelihood.alternatives.whole.family.workspace
    assert not workspace.pieces._pieces
    copy = pickle.loads(pickle.dumps(model))
    assert copy.summary == model.summary


@pytest.mark.parametrize(
    ("name", "cure"),
    [("ML_SIMFrontierRE", "estimator='scl'"), ("ML_ComboFrontierRE", "channels=")],
)
def test_large_panels_are_refused_before_anything_large(name, cure):
    s = simulate(10_000, 30)
    tracemalloc.start()
    with pytest.raises(sf.InputError, match=f"too many.*{cure}"):
        getattr(sf, name)(s.y, s.x, s.w)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e8


@pytest.mark.parametrize(("n", "periods"), [(2000, 2), (1000, 20), (400, 312)])
def test_what_the_first_release_took_is_still_taken(n, periods):
    y = np.random.default_rng(0).normal(size=(2, n * periods))
    panel = sf.ML_Frontier._read(*y, brute.weights("distance", n), Options())
    assert _limits.refuse_if_too_large(panel.layout, [panel.weights], True, "") is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"channels": ["error"]}, "channels must be 'lag', 'noise' or 'inefficiency'"),
        ({"channels": "lag", "w_noise": np.eye(25, k=1)}, "w_noise has no effect"),
        ({"w_inefficiency": np.eye(24, k=1)}, "ids of w_inefficiency"),
        ({"w_noise": -np.eye(25, k=1)}, "^w_noise has negative"),
        ({"name_x": ["tau"]}, "both be called 'tau'"),
        ({"start": {"tau": -0.1}}, "outside its range"),
        ({"start": {"lam": -1.5}}, "outside its range"),
        ({"start": {"tau": 0.1}, "channels": ["noise"]}, "does not have"),
        ({"estimator": "scl"}, "estimator must be 'ml'"),
    ],
)
def test_errors(options, message):
    s = sample(25, 2)
    with pytest.raises(sf.InputError, match=message):
        sf.ML_ComboFrontier(s.y, s.x, s.w, **options)


def test_a_bare_matrix_beside_shuffled_ids_is_ambiguous():
    s = sample(25, 3)
    ids = np.random.default_rng(0).permutation(25)
    w = pd.DataFrame(s.w.toarray(), ids, ids)
    with pytest.raises(sf.InputError, match="w_noise has no ids"):
        sf.ML_ComboFrontier(s.y, s.x, w, w_noise=s.w)
    model = sf.ML_Frontier(s.y, s.x, w, w_slx=s.w, slx_lags=1)
    assert "w_slx has no ids" in str(model.warnings[0])


def test_bare_matrices_all_follow_the_index_of_a_cross_section():
    s, other = sample(49, 1), brute.weights("knn", 49)
    data = s.data.set_index(pd.Index([f"unit {k}" for k in range(49)]))
    options = {"w_noise": other, "channels": "noise"}
    labelled = sf.ML_ComboFrontier(data["y"], data[["x1"]], s.w, **options)
    assert labelled.logll == sf.ML_ComboFrontier(s.y, s.x, s.w, **options).logll


def test_a_small_sample_is_searched_without_noise_too():
    s = simulate(100, rho_inefficiency=0.6, sigma_v=0.1, sigma_u=0.5, seed=20)
    model = sf.ML_ComboFrontier(s.y, s.x, s.w)
    assert_allclose(model.logll, -28.200, atol=1e-3)
    assert (model.channel_tests["logll"] <= model.logll + 1e-6).all()


def test_a_lower_maximum_is_not_tested_or_explained_as_if_it_were_the_highest():
    s = sample(64, 5, gammas=[0.5])
    model = sf.ML_ComboFrontier(s.y, s.x, s.w, z=s.z, start={"tau": 0}, search="local")
    assert "because start puts it there" in str(model.warnings[0])
    lower = sf.ML_ComboFrontier(
        s.y, s.x, s.w, z=s.z, start={"sigma_u": 0}, search="local"
    )
    assert lower.channel_tests["p_value"].isna().any()
    assert not any("cannot tell" in str(warning) for warning in lower.warnings)


def test_a_regressor_may_be_called_lam():
    s = sample(36, 3)
    model = sf.ML_ComboFrontier(s.y, s.x, s.w, channels="noise", name_x=["lam"])
    assert_allclose(model.maxima.loc[0, ["lam", "lambda"]], model.betas[1:, 0])
