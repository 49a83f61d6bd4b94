"""Orea and Álvarez's model."""

import pickle

import brute
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reference import read_reference
from scipy import integrate, special, stats

import spfront as sf

N, T = 20, 16
TRUTH = {"rho": 0.3, "lam_noise": 0.4, "rho_inefficiency": 0.4, "gammas": [0.6]}
KEYS = {"unit": "unit", "time": "time"}
CHINA = "lnY ~ lnK + lnL + t + lnK_lnL + t_lnK + t_lnL + t_2 + lnK_2 + lnL_2"


def sample(n=N, periods=T, **changes):
    return sf.dgp.simulate(n, periods, scaling=True, **TRUTH | changes)


def fitted(data, w, **options):
    options = {"z": "z1"} | options
    return sf.ML_ScalingFrontier.from_formula("y ~ x1 + x2", data, w, **KEYS, **options)


def stata_fit(example):
    name = example.partition("_")[0]
    w = sf.weights.read(read_reference(f"xtsfsp/w_{name}.csv"))
    data = read_reference(f"xtsfsp/{name}.csv")
    if name == "ex1":
        return sf.ML_ScalingFrontier.from_formula(
            "y ~ x", data, w, unit="id", time="t", z="z", slx_lags=1
        )
    only = {"channels": "inefficiency"} if example == "china_u" else {}
    return sf.ML_ScalingFrontier.from_formula(
        CHINA, data, w, unit="id", time="year", z="fiscal + trade + fdi", **only
    )


@pytest.mark.parametrize("example", ["ex1", "china_yuv", "china_u"])
def test_statas_logged_fits(example):
    logged = read_reference("xtsfsp/stata.csv").query("example == @example")
    model = stata_fit(example)
    errors = pd.Series(brute.errors(model), model.params.index)
    labels = {"const": "CONSTANT", "rho_y": f"W_{model.name_y}", "lambda_v": "lambda"}
    labels |= {"tau_u": "tau", "uhet_const": "gamma_CONSTANT"}
    for _, _, name, value, error in logged.itertuples():
        if name == "loglik":
            assert_allclose(model.logll, value, atol=1e-4, rtol=0)
            continue
        if name == "lnsigv2":
            own = 2 * np.log(model.sigma_v), 2 * errors["sigma_v"] / model.sigma_v
        else:
            label = labels.get(name, name.replace("uhet", "gamma"))
            own = np.array([model.params[label], errors[label]]) * (
                1 + ("uhet" in name)
            )
        assert_allclose(own[0], value, atol=5e-5, rtol=0)
        assert_allclose(own[1], error, rtol=5e-4)


def test_chinas_factor_takes_up_a_trend():
    with pytest.warns(sf.SpecificationWarning, match="common factor has a trend"):
        factors = stata_fit("china_yuv").factors
    assert factors.index.name == "year"
    assert_allclose([factors[1997], factors.max()], [0.32, 1.34], atol=0.006)


class Dense:
    """Each period's density, as a normal's times a ratio of normal integrals."""

    def __init__(self, model, data, weights):
        self.model, self.weights = model, weights
        columns = ["unit", "y", "x1", "x2", "z1"]
        self.rows = [rows[columns].to_numpy().T for _, rows in data.groupby("time")]

    def periods(self, values):
        p = dict(zip(self.model.params.index, values, strict=True))
        sign = 1 if self.model.frontier == "production" else -1
        for t, (units, y, x1, x2, z1) in enumerate(self.rows):
            present = np.ix_(*[units.astype(int)] * 2)
            a, b, c = (
                np.eye(len(y)) - p.get(label, 0) * w(t)[present]
                for label, w in zip(("W_y", "lambda", "tau"), self.weights, strict=True)
            )
            e = a @ y - p["CONSTANT"] - p["x1"] * x1 - p["x2"] * x2
            noise = p.get("sigma_v") or np.exp(
                p["gamma_noise_CONSTANT"] + p["gamma_noise_x2"] * x2
            )
            root = np.linalg.inv(b) * noise
            h = np.exp(p["gamma_CONSTANT"] + p["gamma_z1"] * z1)
            yield a, sign * e, root @ root.T, np.linalg.solve(c, h), h

    def __call__(self, values):
        m, total = pd.Series(values, self.model.params.index).get("factor_mu", 0.0), 0
        for a, e, noise, g, _ in self.periods(values):
            whole = noise + np.outer(g, g)
            gain = np.linalg.solve(whole, g)
            cut = (m - gain @ (e + m * g)) / np.sqrt(1 - gain @ g)
            total += stats.multivariate_normal(-m * g, whole).logpdf(e)
            total += (
                special.log_ndtr(cut) - special.log_ndtr(m) + np.linalg.slogdet(a)[1]
            )
        return total


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"frontier": "cost", "z_noise": "x2"},
        {"dist": "truncnormal"},
        {"channels": ["noise"]},
        {"channels": []},
    ],
)
def test_estimates_maximise_the_dense_likelihood(options):
    s = sample(frontier=options.get("frontier", "production"))
    model = fitted(s.data, s.w, **options)
    brute.assert_is_maximum(
        model, Dense(model, s.data, [lambda t: brute.dense(s.w)] * 3)
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::spfront.WeightsWarning")
def test_missing_rows_and_weights_by_channel_and_period():
    s = sample()
    by_period = [brute.weights("knn", N, t % 3) for t in range(T)]
    data, far = s.data.drop([3, 47, 48]), brute.weights("distance", N)
    model = fitted(
        data, s.w, w_noise=by_period, w_inefficiency=far, unbalanced="subset"
    )
    weights = [lambda t: brute.dense(s.w), by_period.__getitem__, lambda t: far]
    brute.assert_is_maximum(model, Dense(model, data, weights))


@pytest.mark.filterwarnings("ignore::spfront.SpilloverWarning")
@pytest.mark.parametrize("tau", [0.4, -0.8])
def test_predictors_are_integrals_over_the_factor(tau):
    s = sample(rho_inefficiency=tau)
    model, q = fitted(s.data, s.w), np.linspace(0, 6, 6001)
    dense = Dense(model, s.data, [lambda t: brute.dense(s.w)] * 3)
    a, e, noise, g, h = next(dense.periods(model.params))
    density = stats.multivariate_normal(cov=noise).pdf(
        e + np.outer(q, g)
    ) * stats.norm.pdf(q)
    density /= integrate.simpson(density, x=q)
    mean = integrate.simpson(density * q, x=q)
    assert_allclose(model.factors.iloc[0], mean)
    table, flows = model.efficiency("bc").iloc[:N], model.spillovers().iloc[:N]
    assert_allclose(table["inefficiency"], g * mean)
    assert_allclose(
        table["efficiency"], integrate.simpson(density * np.exp(-np.outer(g, q)), x=q)
    )
    ends = np.interp(
        [0.025, 0.975], integrate.cumulative_simpson(density, x=q, initial=0), q
    )
    assert_allclose(
        table[["lower", "upper"]], np.sort(np.exp(-np.outer(g, ends))), atol=1e-4
    )
    assert_allclose(flows["total_in"], np.linalg.solve(a, g) * mean)
    assert_allclose(flows["own"], h * mean)


@pytest.mark.slow
def test_a_large_sample_recovers_the_truth_and_has_the_usual_results():
    s = sample(225, 30)
    model = fitted(s.data, s.w)
    brute.assert_recovers(
        model, {"W_y": 0.3, "lambda": 0.4, "tau": 0.4, "gamma_z1": 0.6}
    )
    assert model.checks["passed"].all()
    assert (model.channel_tests["p_value"] < 0.001).all()
    assert (
        np.corrcoef(model.efficiency()["inefficiency"], s.data["inefficiency"])[0, 1]
        > 0.99
    )
    scales = np.exp(model.gammas.iloc[0] + model.gammas.iloc[1] * s.data["z1"])
    mean = np.sqrt(2 / np.pi) * scales.mean() / (1 - model.rho) / (1 - model.tau)
    assert_allclose(
        (model.predict() - model.predict(inefficiency=True)).mean(), mean, rtol=0.01
    )
    total = model.determinant_effects().loc["z1", "total"]
    assert_allclose(total, mean * model.gammas["z1"], rtol=0.01)
    assert pickle.loads(pickle.dumps(model)).summary == model.summary


@pytest.mark.slow
def test_intervals_restarts_and_tests():
    s = sample(49)
    model = fitted(s.data, s.w)
    profile, wald = model.conf_int(method="profile"), model.conf_int()
    assert_allclose(profile.loc[["x1", "W_y"]], wald.loc[["x1", "W_y"]], atol=2e-3)
    assert_allclose(profile.loc["tau"], wald.loc["tau"], atol=0.03)
    spread = model.bootstrap(30).params["std_err"]
    assert_allclose(spread, brute.errors(model), rtol=0.45)
    again = fitted(s.data, s.w, start=model.maxima.iloc[0], search="local")
    assert_allclose(again.params, model.params, atol=1e-6)
    test = sf.lr_test(fitted(s.data, s.w, channels=["lag", "noise"]), model)
    assert test["on_boundary"] == 0
    assert_allclose(test["p_value"], model.channel_tests.loc["inefficiency", "p_value"])
    pooled = sf.ML_Frontier.from_formula("y ~ x1 + x2", s.data, z="z1", **KEYS)
    with pytest.raises(sf.InputError, match="for each period"):
        sf.lr_test(pooled, model)


@settings(max_examples=5)
@given(st.floats(-3, 3), st.integers(0, 100))
@pytest.mark.filterwarnings("ignore::spfront.FrontierWarning")
def test_units_mirror_and_row_order_do_not_matter(power, seed):
    s = sample(seed=seed)
    model, scale = fitted(s.data, s.w), 10.0**power
    other = s.data.assign(y=-scale * s.data["y"], z1=s.data["z1"] / scale + 5)
    other = fitted(other.sample(frac=1, random_state=seed), s.w, frontier="cost")
    assert_allclose(other.factors, model.factors, atol=1e-5)
    assert_allclose(other.betas[-3:], model.betas[-3:], atol=1e-5)


def test_the_traps_warn():
    short = sample(49, 8)
    with pytest.warns(sf.InferenceWarning, match="only 8 draws"):
        fitted(short.data, short.w)
    s = sample(49, gammas=[0.0])
    with pytest.warns(sf.InferenceWarning) as caught:
        model = fitted(s.data, s.w, z=None)
    assert (model.tau, model.at_boundary) == (0, ["tau"])
    assert "tau is not identified" in str(caught[0].message)
    assert "cannot rank" in str(caught[1].message)
    s = sample(49, rho_inefficiency=-0.8)
    with pytest.warns(sf.SpilloverWarning, match="efficiency above 1"):
        model = fitted(s.data, s.w)
    assert model.efficiency()["efficiency"].max() > 1
    assert model.conf_int().loc["tau", "lower"] < -0.8


def test_without_inefficiency_it_is_the_gaussian_model():
    s = sample(49, sigma_u=0, gammas=[], lam_noise=0, rho=0)
    data = s.data.assign(
        y=s.data["y"] - s.data.groupby("time")["noise"].transform("mean")
    )
    with pytest.warns(sf.BoundaryWarning, match="neither follow z"):
        model = fitted(data, s.w, z=None, channels=[])
    x = np.c_[np.ones(len(data)), s.x]
    e = data["y"] - x @ np.linalg.lstsq(x, data["y"], rcond=None)[0]
    assert_allclose(model.logll, stats.norm.logpdf(e, 0, e.std(ddof=0)).sum())
    assert (model.efficiency()["efficiency"] == 1).all()
    assert "WHAT THE DATA STILL ALLOW" in model.summary


def test_a_factor_that_hardly_varies_sends_its_location_away():
    s = sample(49, sigma_u=0, rho=0, lam_noise=0)
    data = s.data.assign(y=s.data["y"] - 0.5 * np.exp(0.6 * s.data["z1"]))
    data["y"] -= data.groupby("time")["noise"].transform("mean")
    with pytest.warns(sf.BoundaryWarning, match="factor_mu"):
        model = fitted(data, s.w, dist="truncnormal", channels=[])
    assert model.converged
    assert "factor_mu" in model.at_boundary
    assert_allclose(model.gammas["z1"], 0.6, atol=0.1)


def test_what_is_refused():
    s = sample(49, 1)
    with pytest.raises(sf.InputError, match="cross-section"):
        sf.ML_ScalingFrontier(s.y, s.x, s.w, z=s.z)
    s = sample()
    with pytest.raises(sf.InputError, match="normal cut at zero"):
        fitted(s.data, s.w, dist="exponential")
    with pytest.raises(sf.InputError, match="ties each row to its neighbours"):
        fitted(s.data, s.w, obs_weights="x1")
