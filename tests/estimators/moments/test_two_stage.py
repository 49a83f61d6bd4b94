"""Instruments in the distribution-free frontiers."""

import brute
import numpy as np
import pytest
import spreg
from numpy.testing import assert_allclose

import spfront as sf

PUBLIC = {"yend": "pcap", "q": "np.log(hwy) + np.log(water)"}
KEYS = {"unit": "unit", "time": "time"}


@pytest.mark.filterwarnings("ignore::spfront.BoundaryWarning")
@pytest.mark.parametrize(
    ("model_class", "options", "expected"),
    [
        (
            sf.GM_ErrorFrontier,
            {"lag": True},
            [-0.020583, 0.193687, 0.729175, -0.0037, 0.132709, 0.32548],
        ),
        (
            sf.GM_ErrorFrontier,
            {"lag": True, **PUBLIC},
            [0.026432, 0.188595, 0.713135, -0.004263, 0.12448, 0.33848],
        ),
        (sf.SS_Frontier, PUBLIC, [0.074678, 0.276196, 0.723023, -0.006667]),
    ],
)
def test_us_states_are_splms_spgm(states, model_class, options, expected):
    model = model_class.from_formula(**states.arguments, **options)
    assert_allclose(model.betas[:, 0], expected, atol=1e-6)


def within(values, periods):
    wide = np.asarray(values).reshape(periods, len(values) // periods, -1)
    return (wide - wide.mean(axis=0)).reshape(len(values), -1)


@pytest.mark.parametrize(("w_lags", "lag_q"), [(1, True), (2, False)])
def test_lag_is_spregs_on_demeaned_data(w_lags, lag_q):
    s = sf.dgp.simulate(49, 5, rho=0.4, endogeneity=0.5, sigma_effect=0.3)
    given = {"yend": s.x[:, :1], "q": s.data[["q1"]].to_numpy()}
    lags = {"w_lags": w_lags, "lag_q": lag_q}
    model = sf.SS_Frontier(s.y, s.x[:, 1:], s.w, lag=True, **given, **lags)
    w = sf.weights.normalize(np.kron(np.eye(5), brute.dense(s.w)))
    y, x, yend, q = (within(v, 5) for v in (s.y, s.x[:, 1:], *given.values()))
    theirs = spreg.GM_Lag(
        y, x, yend, q, w=w, **lags, spat_impacts=None, spat_diag=False
    )
    assert_allclose(model.betas, theirs.betas[1:])
    assert_allclose(model.vm, theirs.vm[1:, 1:] * 245 / (196 - 3))
    assert model.name_x == ["var_1", "yend_1", "W_dep_var"]


def test_tests_and_sandwich_follow_the_textbook():
    data = sf.dgp.simulate(49, 5, endogeneity=0.3).data
    y, d, x, q = within(data[["y", "x1", "x2", "q1"]], 5).T
    given = {"formula": "y ~ x1 + x2", "data": data, "yend": "x1", "q": "q1", **KEYS}
    h, z = np.c_[q, x], np.c_[d, x]
    control = d - h @ np.linalg.lstsq(h, d, rcond=None)[0]
    b, (squares,), *_ = np.linalg.lstsq(np.c_[z, control], y, rcond=None)
    variance = (
        np.linalg.inv(np.c_[z, control].T @ np.c_[z, control])[2, 2] * squares / 194
    )
    test = sf.SS_Frontier.from_formula(**given).endogeneity_test
    assert_allclose(test["statistic"], b[2] ** 2 / variance)
    parts = (h * (y - z @ b[:2])[:, None]).reshape(5, 49, 2).sum(axis=0)
    bread = np.linalg.inv(h.T @ z)
    robust = sf.SS_Frontier.from_formula(**given, robust="cluster")
    assert_allclose(robust.vm, bread @ parts.T @ parts @ bread.T * 49 / 48)


def test_products_and_lags_of_an_endogenous_input_get_their_own_instruments():
    s = sf.dgp.simulate(400, 5, rho=0.3, endogeneity=0.6, slx_slopes=[0.2, 0])
    model = sf.SS_Frontier.from_formula(
        "y ~ x1 * x2 + I(x1 ** 2)",
        s.data,
        s.w,
        yend="x1",
        q="q1",
        lag=True,
        slx_lags=1,
        slx_vars="x1",
        **KEYS,
    )
    truth = {"x1": 0.5, "x1:x2": 0, "I(x1 ** 2)": 0, "W_x1": 0.2, "W_y": 0.3}
    brute.assert_recovers(model, truth, within=0.4)
    assert set(model.first_stage.index) == set(truth)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{}, {"groups": [0, 0, 1, 1, 1]}, {"robust": "cluster"}]
)
def test_lag_and_error_model_has_impacts_and_spillovers(options):
    s = sf.dgp.simulate(400, 5, rho=0.4, lam_noise=0.5, sigma_u=0, sigma_persistent=0.4)
    model = sf.GM_ErrorFrontier(s.y, s.x, s.w, lag=True, **options)
    brute.assert_recovers(model, {"var_1": 0.5, "W_dep_var": 0.4})
    assert_allclose(model.lam, 0.5, atol=0.12)
    multiplier = brute.multiplier(brute.dense(s.w), model.rho)
    direct = model.betas[0, 0] * multiplier.diagonal().mean()
    assert_allclose(model.impacts().loc["var_1", "direct"], direct)
    own = model.efficiency()["inefficiency"].to_numpy()[:400]
    assert_allclose(model.spillovers()["total_in"].iloc[:400], multiplier @ own)
    assert model.endogeneity_test is None
    assert "SPATIAL IMPACTS" in model.summary
    assert model.checks["passed"].all()
    spread = model.bootstrap(40).params["std_err"]
    assert_allclose(spread, model.std_err, rtol=0.4)


def test_a_lag_outside_its_range_warns_and_has_no_impacts():
    s = sf.dgp.simulate(49, 5, sigma_u=0, sigma_v=0.05)
    y = brute.lag(brute.multiplier(brute.dense(s.w), 1.3), s.y)
    with pytest.warns(sf.BoundaryWarning, match="rho = 1.3.* is outside"):
        model = sf.GM_ErrorFrontier(y, s.x, s.w, lag=True, lam=0)
    assert "SPATIAL IMPACTS" not in model.summary
    for method in (model.impacts, model.spillovers, model.predict, model.bootstrap):
        with pytest.raises(sf.InputError, match="outside its admissible range"):
            method()


def test_a_lag_needs_instruments_and_their_options_need_a_lag():
    s = sf.dgp.simulate(100, 5, rho=0.4, endogeneity=0.3)
    given = {
        "formula": "y ~ x1",
        "data": s.data,
        "w": s.w,
        "yend": "x1",
        "q": "q1",
        **KEYS,
    }
    with pytest.raises(sf.InputError, match="lag_q=True adds more"):
        sf.SS_Frontier.from_formula(**given, lag=True)
    assert sf.SS_Frontier.from_formula(**given, lag=True, lag_q=True).rho > 0.2
    with pytest.raises(sf.InputError, match="no lag of y that is estimated with"):
        sf.SS_Frontier.from_formula(**given, w_lags=1)
