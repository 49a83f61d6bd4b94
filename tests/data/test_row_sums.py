"""Weights whose rows have different sums."""

import brute
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import spfront as sf

W = brute.weights("spectral", 60)
SAMPLE = sf.dgp.simulate(W, 5, rho=0.5, sigma_u=0.6, constant=0.0)
COLUMNS = {"unit": "unit", "time": "time"}


@pytest.mark.slow
@given(st.floats(-20, 20), st.floats(-20, 20), st.integers(0, 2))
def test_lag_constant_frees_the_fit_from_the_units(y_shift, x_shift, slx_lags):
    base, moved = (
        sf.ML_LagFrontier(
            SAMPLE.y + a, SAMPLE.x + b, W, lag_constant=True, slx_lags=slx_lags
        )
        for a, b in [(0, 0), (y_shift, x_shift)]
    )
    assert_allclose([moved.rho, moved.logll], [base.rho, base.logll], atol=1e-6)
    assert_allclose(moved.impacts(), base.impacts(), atol=1e-5)


def test_it_is_the_fit_with_the_row_sums_as_a_regressor():
    model = sf.ML_LagFrontier(SAMPLE.y, SAMPLE.x, W, lag_constant=True)
    sums = np.tile(W.sum(axis=1), 5)
    by_hand = sf.ML_LagFrontier(SAMPLE.y, np.column_stack([SAMPLE.x, sums]), W)
    assert model.name_x[-2] == "W_CONSTANT"
    assert_allclose(model.params, by_hand.params)
    assert_allclose(model.impacts(), by_hand.impacts()[:2])
    assert_allclose(model.predict(SAMPLE.x), by_hand.predict())


def test_separate_weights_for_x_get_their_own_constant():
    other = brute.weights("symmetric", 60, seed=1)
    options = {"slx_lags": 1, "w_slx": other, "lag_constant": True}
    base, moved = (
        sf.ML_LagFrontier(SAMPLE.y + k, SAMPLE.x - k, W, **options) for k in (0, 7)
    )
    assert base.name_x[-3:-1] == ["W_CONSTANT", "W_slx_CONSTANT"]
    assert_allclose(moved.logll, base.logll)


def test_row_sums_that_add_nothing_are_left_out():
    s = sf.dgp.simulate(60, 4, rho=0.4)
    assert (
        "W_CONSTANT" not in sf.ML_LagFrontier(s.y, s.x, s.w, lag_constant=True).name_x
    )
    model = sf.SS_Frontier(SAMPLE.y, SAMPLE.x, W, lag=True, lag_constant=True)
    assert "Row sums left out" in model.summary
    assert not sf.ML_LagFrontierFE(SAMPLE.y + 7, SAMPLE.x, W).warnings
    with pytest.raises(sf.InputError, match="lag_constant needs spatial weights"):
        sf.ML_Frontier(s.y, s.x, lag_constant=True)


@pytest.mark.parametrize("options", [{}, {"estimator": "stepwise"}, {"checks": False}])
def test_the_warning_gives_both_values_and_only_where_they_differ(options):
    assert not sf.ML_LagFrontier(SAMPLE.y, SAMPLE.x, W, **options).warnings
    free = sf.ML_LagFrontier(SAMPLE.y, SAMPLE.x, W, lag_constant=True, **options)
    with pytest.warns(
        sf.WeightsWarning, match=f"and {free.rho:.3g} in any units with lag_c"
    ):
        sf.ML_LagFrontier(SAMPLE.y + 7, SAMPLE.x, W, **options)


def test_efficiencies_from_fixed_effects_are_freed_too():
    s = sf.dgp.simulate(W, 5, rho=0.5, sigma_u=0, sigma_persistent=0.4)
    base, moved = (
        sf.SS_Frontier(s.y + k, s.x, W, lag=True, lag_constant=True).efficiency()
        for k in (0, 7)
    )
    assert_allclose(moved, base, atol=1e-6)
    assert not sf.SS_Frontier(s.y, s.x, W, lag=True).warnings
    with pytest.warns(
        sf.WeightsWarning, match=f"and {base['efficiency'].mean():.3f} in any"
    ):
        sf.SS_Frontier(s.y + 7, s.x, W, lag=True)


def test_lags_of_x_warn_too():
    s = sf.dgp.simulate(W, 5, slx_slopes=[0.4, 0.0])
    with pytest.warns(sf.WeightsWarning, match="W_var_1 is"):
        sf.ML_Frontier(s.y, s.x + 10, W, slx_lags=1)


@pytest.mark.filterwarnings("ignore:unbalanced=.* assumes that the absent")
def test_missing_rows_with_fixed_effects_warn():
    s = sf.dgp.simulate(100, 6, rho=0.5, sigma_effect=0.2)
    data = s.data.sample(frac=0.9, random_state=0)
    options = COLUMNS | {"lag": True, "unbalanced": "subset"}
    with pytest.warns(sf.WeightsWarning) as caught:
        sf.SS_Frontier.from_formula("I(y + 7) ~ x1 + x2", data, s.w, **options)
    assert any("different sums" in str(one.message) for one in caught)


def test_restandardize_restores_each_rows_own_sum():
    data = SAMPLE.data[1:]
    first = W[1:, 1:] * (W.sum(axis=1)[1:] / W[1:, 1:].sum(axis=1))[:, None]
    model = sf.ML_LagFrontier.from_formula(
        "y ~ x1 + x2", data, W, **COLUMNS, unbalanced="restandardize"
    )
    y = data["y"].to_numpy()
    lagged = np.r_[first @ y[:59], brute.lag(W, y[59:])]
    expected = y - model.rho * lagged - model.x @ model.betas[:-1, 0]
    assert_allclose(model.u[:, 0], expected, atol=1e-12)


def test_the_suggestion_includes_it():
    assert (
        "lag_constant=True" in sf.SpatialDiagnostics(SAMPLE.y, SAMPLE.x, W).suggestion
    )
