"""unbalanced="unobserved": rows that exist, and lack only their data."""

import pickle
import warnings

import libpysal
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import spfront as sf
from spfront.estimators.channels._likelihood import State
from spfront.estimators.channels.propagation._propagation import Propagation
from spfront.estimators.scaling._likelihood import Scaling
from spfront.spatial._period_correction import BarrierLogDeterminant
from spfront.spatial._weights import PanelWeights, Weights
from spfront.spatial.unobserved._calibration import Calibration
from spfront.spatial.unobserved._pattern import MissingPattern
from spfront.spatial.unobserved._surrogate import ApproximateLogDeterminant

pytestmark = pytest.mark.filterwarnings("ignore::spfront.BoundaryWarning")
LAG, EFFECTS = {"rho": 0.4}, {"sigma_effect": 1.0}
SIM = {"rho_inefficiency": 0.5, "gammas": [0.5]}
SCALING = LAG | SIM | {"lam_noise": 0.4, "scaling": True}
STATES = "np.log(gsp) ~ np.log(pcap) + np.log(pc) + np.log(emp) + unemp + C(year)"


def queen(side):
    return sf.weights.normalize(libpysal.weights.lat2W(side, side, rook=False).sparse)


def thinned(data, share, seed=0):
    return data.sample(frac=1 - share, random_state=seed)


def fit(name, data, w, formula="y ~ x1 + x2", **options):
    options = {"unit": "unit", "time": "time", "unbalanced": "unobserved"} | options
    return getattr(sf, name).from_formula(formula, data, w, **options)


@pytest.fixture(scope="module")
def states():
    return sf.examples.load_us_states()


def of_states(states, data, **options):
    options |= {"unit": "state", "time": "year", "lag": True, "robust": "cluster"}
    return fit("SS_Frontier", data, states.w, STATES, **options)


# The parts, against slow formulas.


def test_levels_are_those_of_a_regression_on_dummies():
    rng = np.random.default_rng(1)
    units, periods = np.tile(np.arange(9), 5), np.arange(5).repeat(9)
    rows = np.sort(rng.choice(45, 36, replace=False))
    values = rng.normal(size=(36, 2)) + units[rows, None]
    dummies = np.hstack([np.eye(9)[units[rows]], np.eye(5)[periods[rows]]])
    effects = np.linalg.lstsq(dummies, values, rcond=None)[0][:9]
    found = MissingPattern(units, periods, rows).levels(values, shrink=False).values
    assert found == pytest.approx(effects - effects.mean(axis=0), abs=1e-8)


def test_the_prediction_is_a_regression_over_the_links():
    rng, w = np.random.default_rng(2), sparse.csr_array(queen(7).sparse)
    whole = PanelWeights.by_period([Weights(w.copy(), pd.RangeIndex(49))])
    rows, w = np.flatnonzero(rng.random(49) > 0.2), w.toarray()
    x = rng.normal(size=49)
    y = np.linalg.solve(np.eye(49) - 0.7 * w, x + rng.normal(size=49))

    def features(i, without=None):
        others = [k for k in rows if w[i, k] and k != without]
        return [1, x[i], *(v[others or rows].mean() for v in (x, y))]

    links = [(i, j) for i in rows for j in rows if w[i, j]]
    roots = np.sqrt([w[link] for link in links])
    design = roots[:, None] * [features(*link) for link in links]
    target = roots * [y[j] for _, j in links]
    found = Calibration(whole, rows, x[rows, None]).lag(y[rows, None])

    def regressed(values):
        slopes = np.linalg.lstsq(design[:, :3], values, rcond=None)[0]
        return slopes, values - design[:, :3] @ slopes

    a, b = regressed(design[:, 3])[1], regressed(target)[1]
    slope = a @ b / (a @ a) * (0.6 + 0.4 * (a @ b) ** 2 / (a @ a) / (b @ b))
    slopes = [*regressed(target - slope * design[:, 3])[0], slope]
    among = w[np.ix_(rows, rows)]
    expected = among @ y[rows]
    expected += (1 - among.sum(axis=1)) * (np.array([*map(features, rows)]) @ slopes)
    assert found.values[:, 0] == pytest.approx(expected, abs=1e-9)


def test_what_the_data_determine_is_lagged_exactly():
    s = sf.dgp.simulate(49, 5, **LAG)
    data = s.data.assign(area=np.sin(s.data["unit"]), t=s.data["time"] ** 2)
    data["age"] = data["unit"] % 5 + data["time"]
    kept, formula = thinned(data, 0.2), "y ~ x1 + area + t + age"
    model, full = (
        fit("ML_Frontier", one, s.w, formula, slx_lags=1) for one in (kept, data)
    )
    assert model.name_x == full.name_x
    assert model.x[:, -2:] == pytest.approx(full.x[kept.index, -2:], abs=1e-7)


@pytest.mark.parametrize("rho", [-0.5, 0.4, 0.8])
def test_the_surrogate_has_the_slope_of_the_log_determinant(rho):
    s = sf.dgp.simulate(queen(15), 3, lam=0.5)
    weights = fit("ML_ErrorFrontier", thinned(s.data, 0.2), s.w)._fit.panel.weights
    dense = [one.matrix.toarray() for one in weights.distinct]
    slope = -sum(np.trace(np.linalg.solve(np.eye(len(w)) - rho * w, w)) for w in dense)
    surrogate = ApproximateLogDeterminant(BarrierLogDeterminant(weights))
    assert surrogate.derivatives(rho)[1] == pytest.approx(slope, rel=0.01)
    exact = sum(np.linalg.slogdet(np.eye(len(w)) - rho * w)[1] for w in dense)
    assert surrogate.exact(rho) == pytest.approx(exact, rel=1e-10)


def differenced(function, theta, step=1e-5):
    steps = step * np.eye(len(theta))
    return (
        np.array([function(theta + h) - function(theta - h) for h in steps]) / step / 2
    )


@pytest.mark.slow
def test_absent_neighbours_keep_the_mean_of_inefficiency_and_its_gradient():
    s = sf.dgp.simulate(queen(6), 4, **SIM, sigma_u=0.6)
    model = fit("ML_SIMFrontier", thinned(s.data, 0.2), s.w, z="z1", checks=False)
    estimates = model._fit.errors.estimates
    objective = Propagation(estimates.problem, estimates.point)
    theta = objective.pack(estimates.point) + 0.1
    numeric = differenced(lambda at: objective.precisely(at)[0], theta)
    assert objective.precisely(theta)[1] == pytest.approx(numeric, abs=1e-4)

    # Without determinants, each row expects what it would in the whole panel.
    point = objective.unpack(theta)
    point["sigma_u"][1:] = 0
    state = State(estimates.problem, point)
    added = state.errors + state.shift
    added -= estimates.problem.frontier.residuals(point["coefficients"])
    whole = state.prior_means / (1 - state.tau)
    assert state.mean_inefficiency + added == pytest.approx(whole)


@pytest.mark.slow
def test_the_scaling_models_derivatives():
    s = sf.dgp.simulate(queen(6), 8, **SCALING)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sf.FrontierWarning)
        model = fit("ML_ScalingFrontier", thinned(s.data, 0.2), s.w, z="z1")
    estimates = model._fit.errors.estimates
    objective = Scaling(estimates.problem, estimates.point)
    theta = objective.pack(estimates.point) + 0.05
    at = objective(theta)
    assert at.gradient == pytest.approx(
        differenced(lambda t: objective(t).value, theta), rel=1e-5, abs=1e-5
    )
    assert at.hessian == pytest.approx(
        differenced(lambda t: objective(t).gradient, theta), rel=1e-4, abs=1e-4
    )


# The estimates.


@pytest.mark.slow
@pytest.mark.parametrize("share", [0.01, 0.05, 0.2])
def test_the_us_states_keep_their_rho(states, share):
    full = of_states(states, states.data).rho
    drawn = [thinned(states.data, share, seed) for seed in range(8)]
    rhos = [of_states(states, data, checks=False).rho for data in drawn]
    assert full == pytest.approx(0.21, abs=0.005)
    assert np.mean(rhos) == pytest.approx(full, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "truth", "options", "expected"),
    [
        ("ML_LagFrontier", LAG, {}, {"W_y": 0.4}),
        ("ML_LagFrontier", {"rho": 0.7}, {}, {"W_y": 0.7}),
        ("ML_LagFrontierFE", LAG | EFFECTS, {}, {"W_y": 0.4}),
        ("ML_LagFrontierRE", LAG | EFFECTS, {"persistent": False}, {"W_y": 0.4}),
        ("ML_ErrorFrontier", {"lam": 0.6}, {}, {"lambda": 0.6}),
        ("ML_Frontier", {"slx_slopes": [0.4, 0]}, {"slx_lags": 1}, {"W_x1": 0.4}),
        (
            "GM_ErrorFrontier",
            LAG | EFFECTS | {"lam": 0.4},
            {"lag": True},
            {"W_y": 0.4, "lambda": 0.4},
        ),
        ("ML_SIMFrontier", SIM, {"z": "z1"}, {"rho": 0.5}),
    ],
)
def test_a_fifth_of_the_rows_can_be_missing(name, truth, options, expected):
    s = sf.dgp.simulate(queen(30), 5, **truth)
    model = fit(name, thinned(s.data, 0.2), s.w, checks=False, **options)
    errors = np.sqrt(np.diag(model.cov_params.loc[[*expected], [*expected]]))
    misses = model.params[[*expected]] - [*expected.values()]
    assert (np.abs(misses) < 3 * errors).all()
    assert errors.max() < 0.05


@pytest.mark.parametrize("periods", [1, 4])
def test_cross_sections_and_units_that_are_never_observed(periods):
    s = sf.dgp.simulate(queen(50), periods, **LAG, constant=20.0)
    model = fit("ML_LagFrontier", s.data[s.data["unit"] * 7 % 11 > 1], s.w)
    assert model.rho == pytest.approx(0.4, abs=3 * model.std_err[-1])
    assert model.std_err[-1] < 0.025
    assert "including all those of 455 units" in " ".join(model.summary.split())


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.floats(0.1, 100))
def test_fixed_effects_ignore_levels_units_and_order(seed, scale):
    s, rng = sf.dgp.simulate(36, 5, **LAG), np.random.default_rng(seed)
    data = thinned(s.data, 0.15, seed)
    of_units, of_periods = scale * rng.normal(size=(2, 36)), scale * rng.normal(size=5)
    moved = data.assign(
        y=scale * data["y"] + of_units[0, data["unit"]] + of_periods[data["time"]],
        x1=data["x1"] + of_units[1, data["unit"]],
    )
    order = rng.permutation(36)
    w = pd.DataFrame(s.w.toarray()).iloc[order, order]
    options = {"formula": "y ~ x1 + x2 + C(time)", "lag": True, "slx_lags": 1}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sf.FrontierWarning)
        one = fit("SS_Frontier", data, s.w, **options)
        other = fit("SS_Frontier", moved[::-1], w, **options)
    assert other.rho == pytest.approx(one.rho, abs=1e-5)


def test_a_full_panel_is_unchanged():
    s = sf.dgp.simulate(49, 3, **LAG)
    plain = fit("ML_LagFrontier", s.data, s.w, unbalanced=None)
    assert fit("ML_LagFrontier", s.data, s.w).params.equals(plain.params)


# The results.


@pytest.fixture(scope="module")
def lagged():
    s = sf.dgp.simulate(64, 5, **LAG, sigma_u=0.6)
    data = thinned(s.data.assign(a=np.exp(s.data["x1"]), b=np.exp(s.data["x2"])), 0.15)
    return s, data, fit("ML_LagFrontier", data, s.w, "y ~ np.log(a) + np.log(b)")


def test_impacts_use_the_whole_weights(lagged):
    s, _, model = lagged
    multiplier = np.linalg.inv(np.eye(64) - model.rho * s.w.toarray())
    slope, row = model.params.iloc[1], model.impacts().iloc[0]
    assert row["direct"] == pytest.approx(slope * np.trace(multiplier) / 64)
    assert row["total"] == pytest.approx(slope / (1 - model.rho))
    by_row = model.elasticities(by_row=True)["a", "total"]
    assert by_row.to_numpy() == pytest.approx(row["total"])


def test_absent_units_pass_on_their_expected_inefficiency(lagged):
    s, data, model = lagged
    table, pairs = model.spillovers(), model.spillover_pairs(time=2)["inefficiency"]
    assert list(table.index) == list(zip(data["unit"], data["time"], strict=True))
    multiplier = np.linalg.inv(np.eye(64) - model.rho * s.w.toarray())
    own = table["own"].xs(2, level="time")
    receiver = own.index[0]
    passed = pairs[receiver].sort_index() / multiplier[receiver]
    assert passed[own.index].to_numpy() == pytest.approx(own.to_numpy(), rel=1e-6)
    absent = passed.drop(own.index)
    assert len(absent) == 64 - len(own) > 0
    assert absent.to_numpy() == pytest.approx(own.mean(), rel=0.3)
    totals = table["total_in"].xs(2, level="time")
    assert pairs.groupby("receiver").sum()[own.index].tolist() == pytest.approx(
        [*totals]
    )
    orders = model.spillovers_by_order(order=20)["total_in"].groupby(level=[0, 1]).sum()
    assert orders[table.index].tolist() == pytest.approx([*table["total_in"]], rel=1e-6)


def test_predictions_productivity_and_the_bootstrap(lagged):
    _, data, model = lagged
    assert model.predict(data).tolist() == pytest.approx(model.predict().tolist())
    gain = model.predict(data.assign(a=np.e * data["a"])) - model.predict()
    assert gain.to_numpy() == pytest.approx(model.impacts()["total"].iloc[0])
    parts = model.productivity()
    assert "reweighting" not in parts
    total = parts[["tfp", "other", "noise"]].sum(axis=1)
    assert total.tolist() == pytest.approx(parts["growth"].tolist())
    draws = pickle.loads(pickle.dumps(model)).bootstrap(40).draws["W_y"]
    assert draws.mean() == pytest.approx(model.rho, abs=0.6 * model.std_err[-1])
    assert draws.std() == pytest.approx(model.std_err[-1], rel=0.4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::spfront.FrontierWarning")
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("ML_Frontier", {"z": "z1", "slx_z": True, "slx_lags": 2, "spat_diag": True}),
        ("ML_LagFrontier", {"robust": "cluster", "yend": "x1", "q": "q1"}),
        ("ML_LagFrontier", {"estimator": "stepwise", "lag_constant": True}),
        ("ML_ErrorFrontier", {"frontier": "cost", "robust": "white"}),
        ("ML_FrontierRE", {"slx_lags": 1, "mundlak": True, "persistent": False}),
        ("ML_SIMFrontier", {"z": "z1", "estimator": "scl", "draws": 50}),
        ("ML_SIMFrontierFE", {"z": "z1", "slx_z": True}),
        ("ML_ComboFrontier", {"z": "z1", "w_noise": queen(6)}),
        ("ML_ScalingFrontier", {"z": "z1"}),
        ("SS_Frontier", {"lag": True, "trend": 1, "slx_lags": 1, "w_slx": queen(6)}),
        ("GM_ErrorFrontier", {"lag": True, "groups": [0, 0, 0, 1, 1, 1]}),
    ],
)
def test_every_kind_of_model_gives_its_results_for_the_users_rows(name, options):
    s = sf.dgp.simulate(36, 6, rho=0.2, **SIM, endogeneity=0.2)
    data = thinned(s.data, 0.1)
    model, rows = (
        fit(name, data, s.w, **options),
        data.set_index(["unit", "time"]).index,
    )
    assert "Unobserved: 22 of 216 rows" in model.summary
    scores, flows = model.efficiency(), model.spillovers()
    for table in (scores, flows, model.predict(data, inefficiency=True)):
        assert table.index.equals(rows)
        assert np.isfinite(table).all(axis=None)
    if "SIM" in name:
        assert flows["total_in"].tolist() == pytest.approx([*scores["inefficiency"]])
    if "z" in options:
        assert np.isfinite(model.determinant_effects()).all(axis=None)
    assert model.bootstrap(2).failed == 0


def test_models_of_the_same_rows_can_be_tested(lagged):
    s, data, model = lagged
    formula = "y ~ np.log(a) + np.log(b)"
    durbin = fit("ML_LagFrontier", data, s.w, formula, slx_lags=1)
    plain = fit("ML_Frontier", data, None, formula)
    assert sf.lr_test(plain, model)["p_value"] < 1e-6
    wider = fit(
        "ML_LagFrontier",
        data.assign(c=np.cos(data.index)),
        s.w,
        formula + " + c",
        slx_lags=1,
    )
    for small, large, added in [(model, durbin, slice(3, 5)), (durbin, wider, [3, 6])]:
        slopes, covariance = large.betas[added, 0], large.vm[added][:, added]
        wald = slopes @ np.linalg.solve(covariance, slopes)
        assert sf.lr_test(small, large)["statistic"] == pytest.approx(wald, rel=0.25)
    with pytest.warns(sf.InferenceWarning, match="each predict the unobserved"):
        assert not sf.compare([model, durbin]).comparable
    assert sf.compare([plain, durbin]).comparable
    tests = fit("SpatialDiagnostics", data, s.w, formula)
    assert tests.tests.loc["lm_lag", "p_value"] < 1e-6
    assert "unbalanced='unobserved'" in tests.summary
    moved = fit("SpatialDiagnostics", data.assign(y=data["y"] + 10), s.w, formula)
    pd.testing.assert_frame_equal(moved.by_period, tests.by_period)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:About .* of the residuals' variance")
def test_a_durbin_model_whose_regressors_have_weights_of_their_own():
    s = sf.dgp.simulate(queen(40), 5, **LAG, slx_slopes=[1.0, 0.0])
    data, w = thinned(s.data, 0.2), sparse.csr_array(s.w.sparse)
    nearly = sf.weights.normalize(w + sparse.eye_array(1600, k=80) / 1000)
    same, equal, near = (
        fit("ML_LagFrontier", data, w, slx_lags=1, w_slx=one, checks=False)
        for one in (None, w.copy(), nearly)
    )
    assert same.rho == pytest.approx(0.4, abs=3 * same.std_err[-1])
    assert equal.params.equals(same.params)
    assert near.rho == pytest.approx(same.rho, abs=0.01)


# Messages.


def test_the_refusal_names_this_option_first(states):
    for data in (states.data.iloc[1:], states.data[states.data["state"] != "Iowa"]):
        with pytest.raises(sf.InputError, match=r'^[^=]*unbalanced="unobserved"'):
            of_states(states, data, unbalanced=None)


@pytest.mark.filterwarnings("ignore::spfront.WeightsWarning")
@pytest.mark.parametrize("other", ["restandardize", "subset"])
def test_another_option_warns_with_both_values(states, other):
    data = thinned(states.data, 0.05)
    right = of_states(states, data).rho
    with pytest.warns(sf.DataWarning, match="unobserved") as caught:
        model = of_states(states, data, unbalanced=other)
    expected = f"rho is {model.rho:.3g} here, and {right:.3g} with"
    assert expected in str(caught.pop(sf.DataWarning).message)


def test_another_option_is_quiet_where_it_does_not_matter():
    s = sf.dgp.simulate(100, 5, **LAG)
    assert not fit(
        "ML_LagFrontier", s.data[1:], s.w, unbalanced="restandardize"
    ).warnings


def test_weights_by_period_say_which_units_exist():
    s = sf.dgp.simulate(49, 3, **LAG)
    w = pd.DataFrame(s.w.toarray())
    by_period = {0: sf.weights.normalize(w.iloc[1:, 1:]), 1: w, 2: w}
    assert not fit(
        "ML_LagFrontier", s.data[1:], by_period, unbalanced="subset"
    ).warnings
    model = fit("ML_LagFrontier", s.data[2:], by_period)
    assert "Unobserved: 1 of 146 rows" in model.summary
    for data in (s.data[1:], s.data[2:]):
        with pytest.raises(sf.InputError, match="only one of w and w_slx has 0"):
            fit("ML_LagFrontier", data, by_period, slx_lags=1, w_slx=w)


def test_a_large_error_of_prediction_warns():
    s = sf.dgp.simulate(100, 5, rho=0.7, slopes=[2.0, 1.0])
    with pytest.warns(sf.InferenceWarning, match="error in predicting"):
        fit("ML_LagFrontier", thinned(s.data, 0.2), s.w)


def test_scores_beside_a_unit_that_was_never_observed_warn():
    s = sf.dgp.simulate(49, 5, **LAG, **EFFECTS)
    with pytest.warns(sf.InferenceWarning, match="efficiency in 2 units: 1, 7"):
        fit("SS_Frontier", s.data[s.data["unit"] > 0], s.w, lag=True)
