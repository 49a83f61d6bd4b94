"""Druska and Horrace's tables, dense least squares, and spreg."""

import pickle
import tracemalloc

import brute
import libpysal
import numpy as np
import pandas as pd
import pytest
import spreg
from numpy.testing import assert_allclose
from scipy import linalg, optimize, stats

import spfront
from spfront import GM_ErrorFrontier, InputError, SS_Frontier
from spfront.dgp import simulate

DH = (
    "np.log(output) ~ np.log(seed) + np.log(urea) + np.log1p(phosphate) + np.log(labor)"
    " + np.log(land) + pesticide + variety + wet"
)
N, T = 60, 4


def on_rice(model_class, rice, **options):
    return model_class.from_formula(**(rice.arguments | {"formula": DH} | options))


def assert_printed(actual, printed, decimals=4):
    """``printed`` is in units of the last digit shown; one either way is allowed."""
    assert_allclose(np.round(np.array(actual) * 10**decimals), printed, atol=1, rtol=0)


def test_fixed_effects_are_dh_column_one_and_table_7(rice):
    model = on_rice(SS_Frontier, rice)
    assert_printed(
        model.betas[:, 0], [1208, 918, 892, 2431, 4521, 338, 1788, 1754, 533]
    )
    assert_printed(model.std_err, [30, 21, 13, 32, 35, 32, 41, 57, 22], decimals=3)
    assert_printed(model.r2, 910228, decimals=6)
    farms = [164, 118, 163, 152, 13, 166, 15, 40, 86, 143, 117, 45]
    table = model.efficiency().xs(1, level="season").loc[farms]
    printed = [10000, 9323, 9303, 8993, 5562, 5547, 5540, 5535, 3980, 3837, 3790, 3655]
    assert_printed(table["efficiency"], printed)
    assert table["rank"].tolist() == [1, 2, 3, 4, 84, 85, 86, 87, 168, 169, 170, 171]


def test_by_period_is_dh_table_4(rice):
    table = on_rice(GM_ErrorFrontier, rice).by_period
    assert_printed(table["lam"], [5682, 4803, 7875, 7889, 6875, 6501])
    assert_printed(table["sig2"], [407, 842, 774, 718, 481, 661])
    printed = [57.0245, 21.6164, 1409.1248, 1386.3032, 256.7318, 153.0266]
    # The paper divided by its sigma-squared as printed, to four decimals.
    as_in_paper = table["lm"] * (table["sig2"] / table["sig2"].round(4)) ** 2
    assert_allclose(as_in_paper, printed, atol=1e-3, rtol=0)
    assert (table[["moran_p", "lm_p"]] < 1e-4).all(axis=None)


@pytest.mark.parametrize(
    ("options", "lam", "slopes", "errors", "r2"),
    [
        (
            {"pooling": "average"},
            6604,
            [1035, 909, 356, 2385, 4855, -189, 1116, 1080, 789],
            [25, 18, 12, 29, 31, 28, 38, 49, 51],
            9240,
        ),
        (
            {"lam": 0.9882},
            9882,
            [996, 901, 239, 2376, 4934, -306, 928, 947, 844],
            [24, 17, 12, 28, 30, 28, 38, 48, 1424],
            9271,
        ),
    ],
    ids=["column II", "column III"],
)
def test_dh_table_3(rice, options, lam, slopes, errors, r2):
    model = on_rice(GM_ErrorFrontier, rice, **options)
    assert_printed(model.betas[:, 0], [*slopes, lam])
    assert_printed(model.std_err[:9], errors, decimals=3)
    assert_printed(model.r2, r2)


def test_pooled_moments_and_seasons(rice):
    model = on_rice(GM_ErrorFrontier, rice)
    assert_printed([model.lam, model.sig2], [7187, 650])
    seasons = ["wet", "dry"] * 3
    average = on_rice(GM_ErrorFrontier, rice, groups=seasons, pooling="average")
    assert_printed(average.lam[["wet", "dry"]], [6811, 6398])
    model = on_rice(GM_ErrorFrontier, rice, groups=seasons, group_effects=True)
    assert_printed(model.lam[["wet", "dry"]], [7388, 6999])
    assert_printed(model.betas[:8, 0], [1134, 903, 355, 2261, 4925, -129, 1139, 836])
    assert model.name_x[8:] == ["lambda_wet", "lambda_dry"]
    assert "absorb them: wet" in model.summary
    assert list(model.equality_test.index) == ["periods", "groups"]


def test_altitude_weights_give_dh_table_6_and_an_estimate_outside_the_range(rice):
    village = rice.data.groupby("farm")["village"].first()
    # The paper does not say which village is where; only this choice gives its table.
    altitude = village.map({"wargabinangun": 0, "langan": 0, "sukaambit": 1})
    altitude = altitude.fillna(2).astype(int)
    gap = np.abs(altitude.to_numpy()[:, None] - altitude.to_numpy())
    links = np.choose(gap, [0.75, 0.5, 0.0])
    links[village.to_numpy()[:, None] == village.to_numpy()] = 1
    matrix = brute.standardised(links - np.eye(171))
    w = pd.DataFrame(matrix, index=village.index, columns=village.index)
    with pytest.warns(spfront.BoundaryWarning, match="outside its admissible range"):
        model = on_rice(GM_ErrorFrontier, rice, w=w, groups="each")
    assert_printed(model.lam, [7510, 7129, 10384, 9044, 9497, 8325])
    assert_printed(model.sig2, [415, 811, 765, 764, 501, 661])
    assert np.isfinite(model.efficiency().to_numpy()).all()
    assert "nan" not in model.summary.lower().split()
    assert "admissible" in model.summary


def varying_weights():
    return [brute.weights("knn", N, seed=t % 3) for t in range(T)]


def dense_moments(residuals, weights):
    def gaps(p):
        e = [u - p[0] * w @ u for u, w in zip(residuals, weights, strict=True)]
        return sum(
            np.array(
                [x @ x - p[1] * N, (w @ x) @ (w @ x) - p[1] * (w**2).sum(), x @ w @ x]
            )
            for x, w in zip(e, weights, strict=True)
        )

    return optimize.least_squares(
        gaps, [0.3, 0.1], xtol=1e-14, ftol=1e-14, gtol=1e-14
    ).x


@pytest.mark.parametrize("varying", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"groups": "each"},
        {"groups": list("abba")},
        {"groups": list("abba"), "group_effects": True},
    ],
    ids=["restricted", "each", "groups", "group effects"],
)
def test_gm_against_dense_gls(options, varying):
    s = simulate(brute.weights("knn", N), T, lam=0.4, sigma_effect=0.5)
    weights = varying_weights() if varying else [s.w] * T
    model = GM_ErrorFrontier(s.y, s.x, weights if varying else s.w, **options)
    labels = options.get("groups", [0] * T)
    codes = pd.factorize(pd.Index(range(T) if labels == "each" else labels))[0]

    dummies = np.tile(np.eye(N), (T, 1))
    lsdv = np.hstack([s.x, dummies])
    within = (s.y - lsdv @ np.linalg.lstsq(lsdv, s.y, rcond=None)[0]).reshape(T, N)
    solutions = np.array(
        [
            dense_moments(within[codes == g], np.array(weights)[codes == g])
            for g in range(codes.max() + 1)
        ]
    )
    assert_allclose(np.column_stack([model.lam, model.sig2]), solutions, atol=1e-6)

    filters = [
        (np.eye(N) - solutions[g, 0] * w) / np.sqrt(solutions[g, 1])
        for g, w in zip(codes, weights, strict=True)
    ]
    if options.get("group_effects"):
        dummies = np.kron(np.eye(2)[codes], np.eye(N))
    phi = linalg.block_diag(*filters)
    design = phi @ np.hstack([s.x, dummies])
    coefficients, squares = np.linalg.lstsq(design, phi @ s.y[:, 0], rcond=None)[:2]
    covariance = squares / (N * T - design.shape[1]) * np.linalg.inv(design.T @ design)
    assert_allclose(model.betas[:2, 0], coefficients[:2], atol=1e-6)
    assert_allclose(model.vm[:2, :2], covariance[:2, :2], rtol=1e-5)
    assert_comparisons(model, coefficients[2 : N + 2], covariance[2 : N + 2, 2 : N + 2])


def assert_comparisons(model, effects, covariance, place=1, period=0):
    """Efficiency and its limits from all the pairwise differences."""
    table = model.efficiency(level=0.9).xs(period, level="time")
    gaps = (effects - effects[:, None]) * (1 if model.frontier == "production" else -1)
    variances = covariance.diagonal()
    errors = np.sqrt(np.abs(variances + variances[:, None] - 2 * covariance))
    criticals = {
        "efficiency": 0,
        "lower": stats.norm.isf(0.05 / place),
        "upper": stats.norm.ppf(0.05 / (len(effects) - 1)),
    }
    for column, critical in criticals.items():
        distance = np.sort(gaps + critical * errors, axis=1)[:, -place]
        assert_allclose(table[column], np.exp(-np.maximum(distance, 0)), atol=1e-5)
    assert_allclose(table["rank"], (gaps > 0).sum(axis=1) + 1)


@pytest.mark.parametrize("frontier", ["production", "cost"])
@pytest.mark.parametrize(
    ("trend", "trim", "place"), [(0, 0, 1), (1, 0.05, 4), (2, 0, 1)]
)
def test_schmidt_sickles_against_dummy_variables(trend, trim, place, frontier):
    s = simulate(N, 6, sigma_effect=0.5, effect_in_x=1)
    years = np.array([0, 1, 2, 5, 6, 9])
    data = s.data.assign(time=years[s.data["time"]])
    options = {"trend": trend, "trim": trim, "frontier": frontier}
    model = SS_Frontier.from_formula(
        "y ~ x1 + x2", data, unit="unit", time="time", **options
    )
    dummies = np.kron(np.vander(years, trend + 1), np.eye(N))
    design = np.hstack([s.x, dummies])
    coefficients, squares = np.linalg.lstsq(design, s.y[:, 0], rcond=None)[:2]
    covariance = squares / (6 * N - design.shape[1]) * np.linalg.inv(design.T @ design)
    assert_allclose(model.params, coefficients[:2])
    assert_allclose(model.vm, covariance[:2, :2])
    assert_allclose(model.u[:, 0], s.y[:, 0] - design @ coefficients, atol=1e-10)
    fifth = dummies[3 * N : 4 * N]
    spread = fifth @ covariance[2:, 2:] @ fifth.T
    assert_comparisons(model, fifth @ coefficients[2:], spread, place, period=5)


def test_clustered_errors():
    s = simulate(N, T, sigma_effect=0.5)
    model = SS_Frontier(s.y, s.x, periods=T, robust="cluster")
    x = s.x - np.tile(s.x.reshape(T, N, 2).mean(axis=0), (T, 1))
    scores, bread = (x * model.u).reshape(T, N, 2).sum(axis=0), np.linalg.inv(x.T @ x)
    assert_allclose(
        model.vm, bread @ scores.T @ scores @ bread * N / (N - 1), rtol=1e-6
    )


@pytest.mark.parametrize("slx_lags", [0, 1])
def test_lag_has_spregs_coefficients(slx_lags):
    w = libpysal.weights.lat2W(10, 10)
    w.transform = "r"
    s = simulate(w, 8, rho=0.4, sigma_effect=0.5, effect_in_x=1)
    ours = SS_Frontier(s.y, s.x, w, lag=True, slx_lags=slx_lags)
    theirs = spreg.ML_LagFE(s.y, s.x, w, slx_lags=slx_lags, epsilon=1e-10)
    assert_allclose(ours.betas, theirs.betas[-ours.k :], atol=1e-6)
    multiplier = brute.multiplier(brute.dense(w), ours.rho)
    own = ours.efficiency()["inefficiency"].to_numpy()
    assert_allclose(ours.spillovers()["total_in"], brute.lag(multiplier, own))
    assert len(ours.spillovers_by_order(2, "relative")) == 3 * 800
    assert_allclose(ours.spillover_pairs(time=0, units=[3])["share"].sum(), 1)
    total = ours.betas[:-1].reshape(-1, 2).sum(axis=0) / (1 - ours.rho)
    assert_allclose(ours.impacts()["total"], total)


@pytest.mark.slow
@pytest.mark.parametrize("trend", [0, 2])
def test_lag_recovers_rho_with_honest_errors(trend):
    samples = [
        simulate(100, 5, rho=0.4, sigma_effect=1, seed=seed) for seed in range(150)
    ]
    fits = [SS_Frontier(s.y, s.x, s.w, lag=True, trend=trend) for s in samples]
    rhos = [fit.rho for fit in fits]
    assert_allclose(np.mean(rhos), 0.4, atol=0.015)
    assert_allclose(np.mean([fit.std_err[-1] for fit in fits]), np.std(rhos), rtol=0.17)


def test_trim_guards_the_benchmark():
    s = simulate(100, T, sigma_effect=0.2)
    spoiled = s.y + 5 * (s.data[["unit"]].to_numpy() == 0)

    def median(y, trim):
        return (
            SS_Frontier(y, s.x, periods=T, trim=trim)
            .efficiency()["efficiency"]
            .median()
        )

    assert median(spoiled, 0) < 0.05 * median(s.y, 0)
    assert_allclose(median(spoiled, 0.05), median(s.y, 0.05), rtol=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("spread", [0.0, 0.3])
def test_intervals_cover_although_the_best_unit_is_unknown(spread):
    covered = []
    for seed in range(30):
        s = simulate(200, T, lam=0.4, sigma_u=0, sigma_effect=spread, seed=seed)
        truth = np.exp(s.data["effect"] - s.data["effect"].max()).to_numpy()
        table = GM_ErrorFrontier(s.y, s.x, s.w).efficiency()
        covered.append((table["lower"] <= truth) & (truth <= table["upper"]))
    assert np.mean(covered) >= 0.95


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::spfront.BoundaryWarning")
def test_error_of_lambda_and_size_of_the_equality_test():
    fits = []
    for seed in range(200):
        s = simulate(225, 3, lam=0.5, dist="exponential", sigma_u=0.2, seed=seed)
        fits.append(GM_ErrorFrontier(s.y, s.x, s.w))
    lams = [fit.lam for fit in fits]
    assert_allclose(np.mean(lams), 0.5, atol=0.015)
    assert_allclose(np.mean([fit.std_err[-1] for fit in fits]), np.std(lams), rtol=0.15)
    p_values = [fit.equality_test.loc["periods", "p_value"] for fit in fits]
    assert stats.kstest(p_values, "uniform").pvalue > 0.01


def test_equality_test_has_power_and_needs_three_periods():
    calm, stormy = simulate(400, 3, lam=0.0), simulate(400, 3, lam=0.6, seed=1)
    y, x = np.vstack([calm.y, stormy.y]), np.vstack([calm.x, stormy.x])
    model = GM_ErrorFrontier(y, x, calm.w, groups=list("aaabbb"))
    assert (model.equality_test["p_value"] < 1e-6).all()
    assert model.equality_test["df"].tolist() == [5, 1]
    two = GM_ErrorFrontier(y[:800], x[:800], calm.w)
    assert two.equality_test["df"].tolist() == [0]
    assert "undefined" in two.summary


def test_moran_has_the_moments_of_regression_residuals():
    s = simulate(brute.weights("knn", N), T, lam=0.3)
    model = GM_ErrorFrontier(s.y, s.x, s.w)
    u, w = SS_Frontier(s.y, s.x, s.w).u[:N, 0], s.w
    x = s.x[:N] - s.x.reshape(T, N, 2).mean(axis=0)
    pw = (np.eye(N) - x @ np.linalg.pinv(x)) @ w
    pw_t = (np.eye(N) - x @ np.linalg.pinv(x)) @ w.T
    mean = np.trace(pw) / (N - 2)
    second = (np.trace(pw @ pw_t) + np.trace(pw @ pw) + np.trace(pw) ** 2) / (
        (N - 2) * N
    )
    expected = (u @ w @ u / (u @ u) - mean) / np.sqrt(second - mean**2)
    assert_allclose(model.by_period["moran_z"].iloc[0], expected)


def test_weights_and_groups_by_label():
    s = simulate(brute.weights("knn", N), T, lam=0.4)
    weights = varying_weights()
    expected = GM_ErrorFrontier(s.y, s.x, weights, groups=list("abba"))
    data = s.data.assign(year=s.data["time"] + 8, kind=np.repeat(list("abba"), N))
    by_year = {8 + t: pd.DataFrame(weights[t]).iloc[::-1] for t in (2, 0, 3, 1)}
    shuffled = data.sample(frac=1, random_state=0)
    model = GM_ErrorFrontier.from_formula(
        "y ~ x1 + x2", shuffled, by_year, unit="unit", time="year", groups="kind"
    )
    assert_allclose(model.betas, expected.betas)
    assert_allclose(model.efficiency(), expected.efficiency().iloc[shuffled.index])
    assert "bias of order 1/T" in " ".join(model.summary.split())
    pd.testing.assert_frame_equal(
        pickle.loads(pickle.dumps(model)).efficiency(), model.efficiency()
    )
    fixed = GM_ErrorFrontier(s.y, s.x, weights, groups=list("abba"), lam=expected.lam)
    assert_allclose(fixed.betas, expected.betas)
    assert list(fixed.params.index) == ["var_1", "var_2"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model_class", "options"),
    [(GM_ErrorFrontier, {"groups": "each"}), (SS_Frontier, {"lag": True, "trend": 1})],
)
def test_nothing_dense(model_class, options):
    n = 10_000
    s = simulate(n, 3, lam=0.3, sigma_effect=0.5)
    tracemalloc.start()
    model = model_class(s.y, s.x, s.w, **options)
    table = model.efficiency()
    assert "EFFICIENCY" in model.summary
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * n * n, "a dense matrix of floats would be four times as large"
    assert table["efficiency"].between(table["lower"], table["upper"]).all()


@pytest.mark.parametrize(
    ("model_class", "formula", "options", "message"),
    [
        (
            GM_ErrorFrontier,
            "y ~ x1",
            {"groups": [1, 2]},
            "2 labels but the data have 4",
        ),
        (GM_ErrorFrontier, "y ~ x1", {"groups": "unit"}, "varies within period"),
        (
            GM_ErrorFrontier,
            "y ~ x1",
            {"groups": {0: "a"}},
            "no label for period 1, 2, 3",
        ),
        (
            GM_ErrorFrontier,
            "y ~ x1",
            {"groups": "each", "group_effects": True},
            "larger",
        ),
        (GM_ErrorFrontier, "y ~ x1", {"lam": 1.0}, "singular"),
        (GM_ErrorFrontier, "y ~ x1", {"lam": "high"}, "lam must be a number"),
        (GM_ErrorFrontier, "y ~ x1 + unit", {}, "do not vary within units: 'unit'"),
        (GM_ErrorFrontier, "y ~ x1", {"z": "x2"}, "z is not defined for GM_Error"),
        (SS_Frontier, "y ~ x1 + time", {"trend": 1}, "Unit trends absorb.*'time'"),
        (SS_Frontier, "y ~ x1", {"trend": 3}, "from 0 to 2"),
        (SS_Frontier, "y ~ x1", {"trim": 5}, "such as 0.05"),
        (SS_Frontier, "y ~ x1", {"lag": True, "w": None}, "needs spatial weights"),
    ],
)
def test_errors(model_class, formula, options, message):
    s = simulate(N, T)
    options = {"w": s.w, "unit": "unit", "time": "time"} | options
    with pytest.raises(InputError, match=message):
        model_class.from_formula(formula, s.data, **options)


def test_trend_that_uses_up_the_data():
    s = simulate(N, 3)
    with pytest.raises(InputError, match="parameters but only 180"):
        SS_Frontier(s.y, s.x, periods=3, trend=2)


@pytest.mark.parametrize("model_class", [SS_Frontier, GM_ErrorFrontier])
def test_the_best_unit_stays_the_benchmark_while_absent(model_class):
    s = simulate(25, 4, sigma_effect=0.5)
    best = s.data["unit"] == s.data["effect"].idxmax()
    data = s.data[~(best & (s.data["time"] == 3))]
    model = model_class.from_formula(
        "y ~ x1 + x2", data, s.w, unit="unit", time="time", unbalanced="subset"
    )
    table = model.efficiency()
    expected = np.exp(model.effects - model.effects.max())
    assert_allclose(table["efficiency"], expected[data["unit"]])
    assert_allclose(table[["lower", "upper"]].groupby("unit").std(), 0, atol=1e-12)


def test_a_regressor_that_the_effects_absorb_has_no_impact_estimate(rice):
    model = on_rice(GM_ErrorFrontier, rice, groups="wet", group_effects=True)
    assert model.impacts().loc["wet"].isna().all()
    assert model.impacts().drop("wet").notna().all(axis=None)
