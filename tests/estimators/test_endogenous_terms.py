"""However a formula holds an endogenous variable, and what then tests the fit."""

import brute
import numpy as np
import pandas as pd
import pytest
from fitting import fit, fit_dropping
from numpy.testing import assert_allclose

import spfront as sf

N, T = 225, 6
W = sf.dgp.simulate(N).w


def spread(values, rho):
    return brute.lag(brute.multiplier(brute.dense(W), rho), values)


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(1)
    k, p, e, g, rest, u = rng.normal(size=(6, N * T))
    v, labor, dummy = 0.2 * e + 0.15 * rest, 0.8 * k + p + e, rng.random(N * T) < 0.5
    frame = pd.DataFrame({"k": k, "l": labor, "p": p, "v": v, "g": g, "D": 1 * dummy})
    frame = frame.assign(unit=np.tile(range(N), T), time=np.repeat(range(T), N))
    frame = frame.assign(K=np.exp(k), L=np.exp(labor), lD=labor * dummy)
    frame["past"] = frame.groupby("unit")["l"].shift()
    return frame.assign(y=1 + 0.3 * k + 0.5 * labor + v - 0.3 * np.abs(u))


@pytest.mark.parametrize("model", [sf.ML_Frontier, sf.SS_Frontier])
@pytest.mark.parametrize(
    ("formula", "yend"),
    [
        ("y ~ np.log(K / L) + np.log(L)", "L"),
        ("I(y - l) ~ np.log(K / L) + np.log(L)", "L"),
        ("y ~ I(k - l) + I(k + l)", "l"),
    ],
)
def test_a_mixed_term_fits_as_its_parts_do(data, model, formula, yend):
    plain = fit("y ~ k + l", data, model=model, yend="l", q="p")
    mixed = fit(formula, data, model=model, yend=yend, q="p")
    assert_allclose(mixed.u, plain.u, atol=1e-5)


@pytest.mark.parametrize(
    ("formula", "yend"),
    [
        ("y ~ k + C(D):np.log(L)", "L"),
        ("y ~ k + I(l * D) + I(l * (1 - D))", "l"),
    ],
)
def test_the_variable_is_found_inside_interactions(data, formula, yend):
    plain = fit("y ~ k + l + l:D", data, yend="l", q="p")
    assert fit(formula, data, yend=yend, q="p").logll == pytest.approx(plain.logll)


def test_a_spline_or_a_ready_product_is_not_taken_for_the_variable(data):
    assert fit("y ~ k + bs(l, df=4)", data, yend="l", q="p").name_yend == ["l"]
    model = fit("y ~ k + l + lD", data, yend="l", q="p")
    assert "Endogenous columns: l, lD." in model.summary


def test_a_lag_in_time_is_predetermined(data):
    lagged, ready, differenced = (
        fit_dropping(f"y ~ k + l + {term}", data, yend="l", q="p")
        for term in ("lag(l)", "past", "diff(l)")
    )
    assert_allclose([lagged.logll, differenced.logll], ready.logll)
    with pytest.warns(sf.InferenceWarning, match="lag.l.*another period"):
        fit_dropping("y ~ k + l + lag(l)", data, model=sf.SS_Frontier, yend="l", q="p")


@pytest.mark.parametrize("model", [sf.ML_Frontier, sf.SS_Frontier])
def test_a_clustered_input_is_no_sign_of_spatial_dependence(data, model):
    shared = spread(data["g"].to_numpy(), 0.7)
    data = data.assign(l=data["l"] + shared, y=data["y"] + 0.5 * shared)
    fitted = fit("y ~ k + l", data, W, model, yend="l", q="p", checks=True)
    assert (fitted.spatial_tests["p_value"] > 0.01).all()
    assert fitted.checks.loc["spatial_dependence", "passed"]
    data["y"] = spread(data["y"].to_numpy(), 0.2)
    tests = fit("y ~ k + l", data, W, model, yend="l", q="p").spatial_tests
    assert tests.loc["robust_lm_lag", "p_value"] < 1e-4


def test_an_endogenous_input_is_no_omitted_lag(data):
    data = data.assign(
        y=0.3 * data["k"] + 0.5 * data["l"] + spread(data["v"].values, 0.6)
    )
    model = fit("y ~ k + l", data, W, sf.GM_ErrorFrontier, yend="l", q="p", checks=True)
    assert model.checks.loc["omitted_lag", "passed"]


def test_the_error_test_after_two_stages_is_anselin_and_kelejians(data):
    data = data.assign(y=spread(data["y"].to_numpy(), 0.4))
    model = fit("y ~ k + l", data, W, sf.SS_Frontier, lag=True, yend="l", q="p")
    w, e = brute.dense(W), model.u[:, 0]
    lagged = brute.lag(w, data["y"].to_numpy())
    slope = e @ brute.lag(w + w.T, lagged)
    variance = (T - 1) * np.trace(w @ w + w.T @ w) * model.sig2**2
    variance += slope**2 * model.cov_params.loc["W_y", "W_y"]
    assert model.spatial_tests.loc["lm_error", "statistic"] == pytest.approx(
        (e @ brute.lag(w, e)) ** 2 / variance
    )


def test_doubtful_instruments_and_doubled_variables(data):
    with pytest.raises(sf.InputError, match="which is y"):
        fit("y ~ k + l", data, model=sf.SS_Frontier, yend="l", q="y")
    data = data.assign(near=brute.lag(brute.dense(W), data["l"].to_numpy()))
    with pytest.warns(sf.InferenceWarning, match="neighbours' endogenous"):
        fit("y ~ k + l", data, W, yend="l", q="p + near")
    with pytest.warns(sf.DataWarning, match="pass yend='l'"):
        sf.ML_Frontier(data["y"], data[["k", "l"]], yend=data["L"], q=data["p"])


def test_tests_refuse_fits_that_differ_in_their_controls(data):
    given = {"yend": "l", "q": "p"}
    fixed = fit("y ~ k + l", data, model=sf.ML_FrontierFE, **given)
    random = fit("y ~ k + l", data, model=sf.ML_FrontierRE, persistent=False)
    with pytest.raises(sf.InputError, match="differ in yend"):
        sf.hausman_test(fixed, random)
    small = fit("y ~ k + l", data, W, slx_controls=True, **given)
    large = fit("y ~ k + l + D + g", data, W, **given)
    with pytest.raises(sf.InputError, match="slx_controls"):
        sf.lr_test(small, large)


def test_sampling_weights_reach_the_means(rice):
    data = rice.data.assign(unit=rice.data["farm"], time=rice.data["season"])
    data["count"] = 1 + 2 * (data.groupby("unit")["land"].transform("mean") > 0.4)
    copies = data[data["count"] > 1]
    whole = pd.concat(
        [data, *(copies.assign(unit=-k * copies["unit"]) for k in (1, 999))]
    )
    formula = "np.log(output) ~ translog(land, labor)"
    weighted = fit(formula, data, z="family_share", obs_weights="count")
    repeated = fit(formula, whole, z="family_share")
    for method in ("marginal_effects", "elasticities"):
        one, other = (getattr(m, method)()["total"] for m in (weighted, repeated))
        assert_allclose(one, other, rtol=1e-4)
    assert weighted.sigma_u == pytest.approx(repeated.sigma_u, rel=1e-4)
    assert "Akaike" not in weighted.summary


def test_a_translog_of_named_ratios(data):
    plain, mixed = (
        fit(f"y ~ translog({terms})", data, yend="L", q="p")
        for terms in ("K, L", "a=K / L, b=L")
    )
    assert mixed.name_yend == ["ln_b"]
    assert mixed.logll == pytest.approx(plain.logll)
    assert_allclose(mixed.predict(data[:9]), plain.predict(data[:9]), atol=1e-5)
    with pytest.raises(sf.InputError, match="needs a quantity"):
        fit("y ~ translog(trend=time)", data)


def test_a_translog_for_each_category(data):
    labels = fit("y ~ translog(K, L):C(D)", data).params.index
    assert labels.is_unique
    assert len(labels) == 13
