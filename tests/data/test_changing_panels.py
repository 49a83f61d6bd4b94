"""Missing rows, weights that change over time, and separate weights for WX."""

import brute
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

import spfront as sf
from spfront.dgp import simulate

N, T = 50, 6
W = brute.weights("distance", N)
S = simulate(W, T, rho=0.3, sigma_u=0.6, sigma_effect=0.2, gammas=[0.3])
KEPT = S.data[np.random.default_rng(0).random(N * T) > 0.2]
SPATIAL = ["ML_LagFrontier", "ML_ErrorFrontier", "ML_LagFrontierRE", "ML_LagFrontierFE"]
SPATIAL += [
    "ML_SIMFrontier",
    "ML_SIMFrontierRE",
    "ML_SIMFrontierFE",
    "GM_ErrorFrontier",
]
pytestmark = pytest.mark.filterwarnings(
    "ignore::spfront.BoundaryWarning",
    # Here the absent units do not exist; test_unobserved.py holds this warning.
    "ignore:unbalanced=.* assumes that the absent",
)


def fit(model_class, data=KEPT, w=W, formula="y ~ x1 + x2", **options):
    return model_class.from_formula(
        formula, data, w, unit="unit", time="time", **options
    )


def whole_panel_w(data, weights, restandardize=False):
    blocks = [
        w[np.ix_(*[rows["unit"]] * 2)]
        for w, (_, rows) in zip(weights, data.groupby("time"), strict=True)
    ]
    matrix = linalg.block_diag(*blocks)
    return brute.standardised(matrix) if restandardize else matrix


def assert_same_as_one_big_cross_section(model_class, model, data, matrix):
    big = model_class(
        data["y"].to_numpy(), data[["x1", "x2"]].to_numpy(), matrix, slx_lags=1
    )
    assert_allclose(model.logll, big.logll, atol=1e-6)
    assert_allclose(model.params, big.params, atol=1e-4)
    assert_allclose(model.impacts(), big.impacts(), atol=1e-3)
    assert_allclose(model.spillovers(), big.spillovers(), atol=1e-3)
    assert_allclose(model.spillovers_by_order(3), big.spillovers_by_order(3), atol=1e-3)
    return big


@pytest.mark.filterwarnings("ignore::spfront.WeightsWarning")
@pytest.mark.parametrize("unbalanced", ["restandardize", "subset"])
@pytest.mark.parametrize("model_class", [sf.ML_LagFrontier, sf.ML_ErrorFrontier])
def test_each_period_has_the_weights_of_the_units_present(model_class, unbalanced):
    model = fit(model_class, unbalanced=unbalanced, slx_lags=1)
    matrix = whole_panel_w(KEPT, [W] * T, unbalanced == "restandardize")
    assert_same_as_one_big_cross_section(model_class, model, KEPT, matrix)
    pairs = model.spillover_pairs()["inefficiency"].groupby(["receiver", "time"]).sum()
    assert_allclose(pairs.loc[model.spillovers().index], model.spillovers()["total_in"])


def changing(periods, n=N):
    return [brute.weights("knn", n, seed=t % 3) for t in range(periods)]


@pytest.mark.slow
@pytest.mark.parametrize(
    "model_class", [sf.ML_LagFrontier, sf.ML_ErrorFrontier, sf.ML_SIMFrontier]
)
def test_weights_that_change_over_time(model_class):
    weights = changing(T)
    matrix = linalg.block_diag(*weights)
    truth = simulate(matrix, rho=0.2, rho_inefficiency=0.5, sigma_u=0.6).data
    data = truth.assign(unit=S.data["unit"], time=S.data["time"])
    model = fit(model_class, data, dict(reversed(list(enumerate(weights)))), slx_lags=1)
    assert_same_as_one_big_cross_section(model_class, model, data, matrix)
    listed = model_class(data["y"], data[["x1", "x2"]], weights, slx_lags=1)
    assert_allclose(listed.params, model.params)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::spfront.WeightsWarning")
@pytest.mark.parametrize("name", [*SPATIAL, "SS_Frontier"])
def test_recovery_with_missing_rows_and_changing_weights(name):
    n = 400 if "SIM" not in name else 200
    weights, rng = changing(5, n), np.random.default_rng(1)
    cells = pd.MultiIndex.from_product(
        [range(5), range(n)], names=["time", "unit"]
    ).to_frame(index=False)
    cells = cells[rng.random(5 * n) > 0.1].reset_index(drop=True)
    parameter = (
        "lam" if "Error" in name else "rho_inefficiency" if "SIM" in name else "rho"
    )
    matrix = whole_panel_w(cells, weights, restandardize=True)
    data = simulate(matrix, sigma_u=0.5, sigma_v=0.15, **{parameter: 0.5}).data.assign(
        **cells
    )
    if name[-2:] in ("RE", "FE") or name[:2] != "ML":
        effects = rng.normal(0, 0.3, n)[cells["unit"]]
        data["y"] += brute.multiplier(matrix, 0.5 * (parameter == "rho")) @ effects
    options = {"lag": True} if name == "SS_Frontier" else {}
    with pytest.raises(sf.InputError, match="unbalanced="):
        fit(getattr(sf, name), data, weights, **options)
    model = fit(getattr(sf, name), data, weights, unbalanced="restandardize", **options)
    truth = {"x1": 0.5, "x2": 0.3}
    if name == "GM_ErrorFrontier":
        # Within residuals mix the periods' different weights, as its summary notes.
        assert 0.35 < model.lam < 0.55
    else:
        truth[model.name_x[-1]] = 0.5
    brute.assert_recovers(model, truth, within=0.2 if "SIM" in name else 0.1)
    assert np.isfinite(model.efficiency().to_numpy()).all()


@pytest.mark.parametrize("model_class", [sf.ML_FrontierRE, sf.ML_FrontierFE])
def test_unit_effects_with_missing_rows_match_integration(model_class):
    data = KEPT[
        (KEPT["unit"] > 0) | (KEPT["time"] == KEPT["time"][KEPT["unit"] == 0].min())
    ]
    model = fit(model_class, data, None)
    is_random = model_class is sf.ML_FrontierRE
    between = (model.sigma_effect, model.sigma_persistent) if is_random else None
    e = pd.Series((model.y - model.x @ model.betas)[:, 0], index=data["unit"])
    scales = (model.sigma_v, model.sigma_u, between, "halfnormal")
    units = [brute.Unit(own.to_numpy(), *scales) for _, own in e.groupby("unit")]
    assert_allclose(model.logll, sum(unit.log_likelihood for unit in units), atol=1e-6)
    table = model.efficiency()
    for i in (0, 1, 2):
        given = brute.conditional(
            lambda u: u, units[i].e[0] - units[i].a, *scales[:2], "halfnormal"
        )
        own = -np.log(table.loc[i, "transient" if is_random else "efficiency"].iloc[0])
        assert_allclose(own, units[i].mean(given), atol=1e-6)


@pytest.mark.parametrize("trend", [0, 1])
def test_schmidt_sickles_with_missing_rows(trend):
    model = fit(sf.SS_Frontier, w=None, trend=trend)
    dummies = pd.get_dummies(KEPT["unit"]).to_numpy(float)
    design = np.hstack(
        [
            KEPT[["x1", "x2"]],
            *(dummies * KEPT[["time"]].to_numpy() ** k for k in range(trend + 1)),
        ]
    )
    assert_allclose(model.params, np.linalg.lstsq(design, KEPT["y"], rcond=None)[0][:2])
    assert_allclose(model.efficiency().groupby("time")["efficiency"].max(), 1)


@pytest.mark.parametrize("through_formula", [True, False])
def test_missing_rows_are_dropped_and_reported(through_formula):
    data = S.data.copy()
    gaps = data.index.difference(KEPT.index)
    data.loc[gaps[::2], "x1"], data.loc[gaps[1::2], "z1"] = np.nan, np.nan
    options = {"missing": "drop", "unbalanced": "restandardize"}

    def fit_with_gaps():
        if through_formula:
            return fit(sf.ML_LagFrontier, data, z="z1", **options)
        return sf.ML_LagFrontier(
            data["y"], data[["x1", "x2"]], W, z=data["z1"], **options
        )

    with pytest.warns(sf.DataWarning, match=f"Dropped {len(gaps)} rows.*'x1', 'z1':"):
        model = fit_with_gaps()
    expected = fit(sf.ML_LagFrontier, z="z1", unbalanced="restandardize")
    pd.testing.assert_frame_equal(model.efficiency(), expected.efficiency())
    assert list(model.dropped) == list(
        data.loc[gaps, ["unit", "time"]].itertuples(index=False)
    )
    assert "Dropped" in model.summary


def test_dropping_happens_before_categories_and_means_are_found():
    data = S.data.assign(
        soil=np.where(S.data.index % 2, "sand", "clay"), wet=S.data["x2"] > 0
    )
    data = data.astype({"wet": "boolean"})
    data.loc[0, ["soil", "y"]], data.loc[1, "wet"] = ["bog", np.nan], None
    formula = "y ~ center(x1) + soil + wet"
    with pytest.warns(sf.DataWarning, match="Dropped 2 rows"):
        model = fit(sf.ML_Frontier, data, None, formula, missing="drop")
    assert_allclose(model.params, fit(sf.ML_Frontier, data[2:], None, formula).params)
    with pytest.raises(sf.InputError, match="infinite"):
        fit(sf.ML_Frontier, data, None, "y ~ np.log(time)", missing="drop")


def test_separate_weights_for_the_regressors():
    other = brute.weights("blocks", N)
    model = fit(
        sf.ML_LagFrontier, S.data, slx_lags=1, w_slx=pd.DataFrame(other).iloc[::-1]
    )
    lagged = brute.lag(other, S.x)
    by_hand = sf.ML_LagFrontier(S.y, np.hstack([S.x, lagged]), W)
    assert_allclose(model.params, by_hand.params)
    data = S.data.assign(
        y=S.data["y"] + brute.lag(brute.multiplier(W, 0.3), lagged[:, 0])
    )
    brute.assert_recovers(
        fit(sf.ML_LagFrontier, data, slx_lags=1, w_slx=other), {"W_x1": 1.0}
    )
    alone = fit(sf.ML_Frontier, S.data, None, slx_lags=1, w_slx=other)
    assert_allclose(alone.x[:, 3:], lagged)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"w": [W] * 5}, "list of 5 weights, but the data have 6 periods"),
        ({"w": dict.fromkeys(range(1, 7), W)}, "no weights for period 0"),
        (
            {"w": [W] * 5 + [W[:-1, :-1]]},
            r"not in their period's w: \(unit 49, time 5\)",
        ),
        ({"w_slx": W}, "no effect without slx_lags"),
        ({"w_slx": W[1:, 1:], "slx_lags": 1}, "ids of w_slx"),
    ],
)
def test_errors(options, message):
    with pytest.raises(sf.InputError, match=message):
        fit(sf.ML_LagFrontier, S.data, **options)


@pytest.mark.parametrize(
    ("name", "options"), [("SS_Frontier", {"lag": True}), ("ML_LagFrontierFE", {})]
)
def test_fixed_effects_jacobian_when_short_units_have_strong_links(name, options):
    """Pairs are seen twice, and groups of ten eight times."""
    groups = np.r_[np.arange(60).repeat(2), 60 + np.arange(8).repeat(10)]
    w = brute.standardised((groups[:, None] == groups) - np.eye(200))
    s = simulate(w, 8, rho=0.4, sigma_u=0.6, sigma_effect=0.3)
    data = s.data[(s.data["unit"] >= 120) | (s.data["time"] < 2)]
    model = getattr(sf, name).from_formula(
        "y ~ x1 + x2", data, w, unit="unit", time="time", unbalanced="subset", **options
    )
    # The derivative of the Jacobian term, which the errors' own score must balance.
    feedback = np.diag(w @ brute.multiplier(w, model.rho))
    expected = feedback @ (data.groupby("unit").size() - 1)
    if name == "SS_Frontier":
        lagged = (s.y.reshape(8, -1) @ w.T).ravel()[data.index]
        score = (len(data) - 200) * (lagged @ model.u[:, 0]) / model.utu
    else:
        estimates = model._fit.errors.estimates
        frontier, point = estimates.problem.frontier, estimates.point
        score = -frontier.jacobian(point["coefficients"])[1] / frontier.rho_derivative
    assert_allclose(score, expected, rtol=2e-4)
    assert abs(model.rho - 0.4) < 3 * model.std_err[-1]


@pytest.mark.parametrize("options", [{}, {"yend": "x1", "q": "q1"}])
def test_equal_copies_of_the_weights_are_one(options):
    sample = sf.dgp.simulate(49, 4, rho=0.3, lam=0.3, endogeneity=0.2)
    w = pd.DataFrame(sample.w.toarray())
    copies = [w.copy(), w.iloc[::-1, ::-1], w * 3 / 3, sample.w]
    one, other = (
        sf.GM_ErrorFrontier.from_formula(
            "y ~ x1 + x2",
            sample.data,
            given,
            unit="unit",
            time="time",
            lag=True,
            **options,
        )
        for given in (w, copies)
    )
    pd.testing.assert_series_equal(other.params, one.params)
    pd.testing.assert_frame_equal(other.cov_params, one.cov_params)
