"""The tests before a fit, tied to spreg, esda and SciPy."""

import tracemalloc

import brute
import esda
import numpy as np
import pandas as pd
import pytest
import spreg
from libpysal.weights import full2W
from numpy.testing import assert_allclose
from scipy import stats

import spfront
from spfront import SpatialDiagnostics
from spfront.dgp import simulate

N, T = 60, 4
MATRIX = brute.weights("knn", N)
W = full2W(MATRIX)
PANEL = simulate(MATRIX, T, rho=0.2, sigma_effect=0.1)
LM = ["lm_lag", "lm_error", "robust_lm_lag", "robust_lm_error"]


@pytest.fixture(scope="module")
def checks():
    return SpatialDiagnostics(PANEL.y, PANEL.x, MATRIX)


def test_panel_lm_tests_are_spregs(checks):
    theirs = [
        spreg.panel_LMlag,
        spreg.panel_LMerror,
        spreg.panel_rLMlag,
        spreg.panel_rLMerror,
    ]
    expected = np.array([test(PANEL.y, PANEL.x, W) for test in theirs])
    actual = checks.tests.loc[LM, ["statistic", "p_value"]]
    assert_allclose(actual[1:], expected[1:], rtol=1e-8)
    # Both ways of splitting the joint test must give the same sum.
    _, error, robust_lag, robust_error = expected[:, 0]
    assert_allclose(
        actual.loc["lm_lag", "statistic"], error + robust_lag - robust_error, rtol=1e-8
    )
    # Before 1.9.2, spreg's panel_LMlag has tr² where its other tests have T·tr.
    if tuple(map(int, spreg.__version__.split(".")[:3])) >= (1, 9, 2):
        assert_allclose(actual, expected, rtol=1e-8)


def test_cross_section_tests_are_spregs():
    y, x = PANEL.y[:N], PANEL.x[:N]
    theirs = spreg.LMtests(spreg.OLS(y, x), W)
    expected = [
        theirs.lml,
        theirs.lme,
        theirs.rlml,
        theirs.rlme,
        theirs.lmwx,
        theirs.rlmwx,
    ]
    tests = SpatialDiagnostics(y, x, W).tests
    actual = tests.loc[[*LM, "lm_wx", "robust_lm_wx"], ["statistic", "p_value"]]
    assert_allclose(actual, expected, rtol=1e-8)
    assert "unit_effects" not in tests.index


def test_fixed_effects_tests_are_pooled_ones_after_lee_and_yus_transformation():
    contrasts = np.linalg.svd(np.eye(T) - 1 / T)[0][:, : T - 1].T
    y, x = (np.kron(contrasts, np.eye(N)) @ v for v in (PANEL.y, PANEL.x))
    residuals = y - x @ np.linalg.lstsq(x, y, rcond=None)[0]
    variance = np.sum(residuals**2) / (len(y) - 2)
    trace = (T - 1) * np.trace(MATRIX.T @ MATRIX + MATRIX @ MATRIX)
    lagged_fit = brute.lag(MATRIX, y - residuals)
    lagged_fit -= x @ np.linalg.lstsq(x, lagged_fit, rcond=None)[0]
    lag, error = (
        np.vdot(residuals, brute.lag(MATRIX, v)) / variance for v in (y, residuals)
    )
    expected = [lag**2 / (np.sum(lagged_fit**2) / variance + trace), error**2 / trace]
    tests = SpatialDiagnostics(PANEL.y, PANEL.x, MATRIX, effects="fixed").tests
    assert_allclose(tests.loc[LM[:2], "statistic"], expected)


def test_unit_effects_test_is_breusch_and_pagans(checks):
    e = checks.u.reshape(T, N)
    expected = (
        N * T / (2 * (T - 1)) * (np.sum(e.sum(axis=0) ** 2) / np.sum(e**2) - 1) ** 2
    )
    assert_allclose(
        checks.tests.loc["unit_effects"], [expected, 1, stats.chi2.sf(expected, 1)]
    )


def test_mundlak_test_is_a_clustered_wald_test(checks):
    means = np.tile(PANEL.x.reshape(T, N, 2).mean(axis=0), (T, 1))
    x = np.column_stack([np.ones(N * T), PANEL.x, means])
    slopes = np.linalg.lstsq(x, PANEL.y, rcond=None)[0]
    scores, bread = (
        (x * (PANEL.y - x @ slopes)).reshape(T, N, 5).sum(axis=0),
        np.linalg.inv(x.T @ x),
    )
    covariance = (bread @ scores.T @ scores @ bread)[3:, 3:]
    expected = slopes[3:, 0] @ np.linalg.solve(covariance, slopes[3:, 0])
    assert_allclose(checks.tests.loc["mundlak", "statistic"], expected)


@pytest.mark.parametrize(
    ("frontier", "side"), [("production", "less"), ("cost", "greater")]
)
def test_skewness_tests_point_the_frontiers_way(frontier, side):
    checks = SpatialDiagnostics(PANEL.y, PANEL.x, MATRIX, frontier=frontier)
    e, tests = checks.u[:, 0], checks.tests[["statistic", "p_value"]]
    assert_allclose(tests.loc["skew_dagostino"], stats.skewtest(e, alternative=side))
    m3t = np.mean(e**3) / np.sqrt(6 * np.mean(e**2) ** 3 / len(e))
    p_value = stats.norm.cdf(m3t) if side == "less" else stats.norm.sf(m3t)
    assert_allclose(tests.loc["skew_coelli"], [m3t, p_value])


def test_by_period(checks):
    rows, row = slice(2 * N, 3 * N), checks.by_period.loc[2]
    moran = esda.Moran(checks.u[rows, 0], W, permutations=0)
    assert_allclose(
        row[["moran_i", "moran_z", "moran_p"]], [moran.I, moran.z_norm, moran.p_norm]
    )
    ols = spreg.OLS(PANEL.y[rows], PANEL.x[rows])
    moran, lm = spreg.MoranRes(ols, W, z=True), spreg.LMtests(ols, W)
    assert_allclose(row[["residual_z", "residual_p"]], [moran.zI, moran.p_norm])
    assert_allclose(
        row[["lm_lag", "lm_lag_p", "robust_lm_error"]], [*lm.lml, lm.rlme[0]]
    )


def test_local_moran_is_esdas_by_unit():
    data = PANEL.data.sample(frac=1, random_state=0)
    checks = SpatialDiagnostics.from_formula(
        "y ~ x1 + x2", data, W, unit="unit", time="time"
    )
    residuals = data.assign(e=checks.u).pivot(index="unit", columns="time", values="e")
    for time, values in [(1, residuals[1]), (None, residuals.mean(axis=1))]:
        theirs = esda.Moran_Local(values.to_numpy(), W, permutations=99, seed=0)
        ours = checks.local_moran(time, permutations=99)
        assert list(ours.index) == list(data["unit"].unique())
        ours = ours.sort_index()
        assert_allclose(ours["local_i"], theirs.Is)
        assert_allclose(ours["p_value"], theirs.p_sim)
        assert ((ours["quadrant"] == "high-high") == (theirs.q == 1)).all()
        assert (
            (ours["cluster"] == "not significant") == (theirs.p_sim > 0.05 + 1e-9)
        ).all()


def test_islands_trends_and_weights_that_are_not_row_standardised():
    w = brute.weights("islands", N) * np.linspace(0.5, 1, N)
    with pytest.warns(spfront.WeightsWarning):
        checks = SpatialDiagnostics.from_formula(
            "y ~ x1 + C(time)", PANEL.data, w, unit="unit", time="time", effects="fixed"
        )
    assert np.isfinite(checks.by_period.to_numpy()).all()
    assert list(checks.local_moran(permutations=9)["cluster"][:3]) == ["island"] * 3
    trending = SpatialDiagnostics.from_formula(
        "y ~ x1 + time", PANEL.data, W, unit="unit", time="time"
    )
    assert trending.tests.loc[["lm_wx", "mundlak"], "df"].tolist() == [1, 1]


ERRORS = "channels=('noise', 'inefficiency')"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("truth", "expected"),
    [
        ({}, "ML_Frontier(y, x, w)"),
        ({"rho": 0.4}, "ML_LagFrontier(y, x, w)"),
        ({"rho": 0.4, "slx_slopes": [0.4, 0]}, "ML_LagFrontier(y, x, w, slx_lags=1)"),
        ({"slx_slopes": [0.2, 0]}, "ML_Frontier(y, x, w, slx_lags=1)"),
        ({"lam": 0.4}, f"ML_ComboFrontier(y, x, w, {ERRORS})"),
        ({"rho": 0.3, "lam_noise": 0.7}, "ML_ComboFrontier(y, x, w, slx_lags=1)"),
        ({"rho": 0.4, "sigma_effect": 0.3}, "ML_LagFrontierRE(y, x, w)"),
        ({"sigma_effect": 0.3, "effect_in_x": 2}, "ML_FrontierFE(y, x, w)"),
        (
            {"rho_inefficiency": 0.5, "sigma_effect": 0.3},
            f"ML_ComboFrontierRE(y, x, w, {ERRORS})",
        ),
        ({"rho": 0.4, "frontier": "cost"}, "SS_Frontier(y, x, w, lag=True)"),
        ({"lam": 0.4, "frontier": "cost"}, "GM_ErrorFrontier(y, x, w)"),
    ],
)
def test_suggestion_is_usually_the_true_model(truth, expected):
    samples = [simulate(225, 4, sigma_u=0.5, seed=seed, **truth) for seed in range(12)]
    calls = [SpatialDiagnostics(s.y, s.x, s.w).suggestion for s in samples]
    assert calls.count(f"spfront.{expected}") >= 7


def test_summary_ends_with_a_call_that_runs(states):
    checks = SpatialDiagnostics.from_formula(**states.arguments)
    assert "wrong skew" in checks.summary
    assert "DIAGNOSTICS WITHIN UNITS" in checks.summary
    call = checks.summary.split("SUGGESTED MODEL\n")[1].rsplit("\n", 1)[0]
    model = eval(call, {"spfront": spfront, "data": states.data, "w": states.w})
    assert type(model).__name__ == checks.suggested_model == "GM_ErrorFrontier"
    assert "GM_ErrorFrontier" in checks._repr_html_()


def test_suggestion_keeps_the_users_options():
    s = simulate(100, 4, rho=0.4, frontier="cost", sigma_u=0.6)
    options = {
        "unit": "unit",
        "time": "time",
        "frontier": "cost",
        "unbalanced": "subset",
    }
    checks = SpatialDiagnostics.from_formula(
        'y ~ Q("x1") + x2', s.data[1:], s.w, **options
    )
    model = eval(checks.suggestion, {"spfront": spfront, "data": s.data[1:], "w": s.w})
    assert (model.frontier, model.n) == ("cost", 399)
    assert len(checks.local_moran(permutations=9)) == 100
    by_period = SpatialDiagnostics(
        s.y, s.x, [s.w, spfront.weights.normalize(s.w + s.w.T)] * 2
    )
    with pytest.raises(spfront.InputError, match="Choose one with time="):
        by_period.local_moran()


def test_memory_is_linear():
    s = simulate(10_000, 10, rho=0.2)
    tracemalloc.start()
    tests = SpatialDiagnostics(s.y, s.x, s.w).tests
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert isinstance(tests, pd.DataFrame)
    assert peak < 500 * len(s.y)
