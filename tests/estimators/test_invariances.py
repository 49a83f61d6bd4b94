"""Changes to the data that must leave the fit alone, or change it in a known way."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import spfront
from spfront.dgp import simulate

pytestmark = pytest.mark.filterwarnings("ignore::spfront.FrontierWarning")

N, T = 49, 5
seeds = st.integers(0, 10_000)
magnitudes = st.floats(-6, 6).map(lambda power: 10.0**power)
LIKELIHOODS = [
    (spfront.ML_LagFrontier, {}),
    (spfront.ML_LagFrontier, {"estimator": "stepwise", "dist": "exponential"}),
    (spfront.ML_LagFrontierRE, {"persistent": False}),
    (spfront.ML_LagFrontierFE, {}),
]
every_model = pytest.mark.parametrize(("model_class", "options"), LIKELIHOODS)
few = settings(max_examples=5)


def sample(seed):
    return simulate(N, T, rho=0.4, sigma_effect=0.2, seed=seed)


def inefficiency(model):
    return model.spillovers()["total_in"].to_numpy()


@pytest.mark.slow
@every_model
@few
@given(seed=seeds)
def test_cost_frontier_mirrors_production(model_class, options, seed):
    s = sample(seed)
    production = model_class(s.y, s.x, s.w, **options)
    cost = model_class(-s.y, s.x, s.w, frontier="cost", **options)
    assert_allclose(cost.betas[:-1], -production.betas[:-1], atol=1e-6)
    assert_allclose(cost.std_err, production.std_err, rtol=1e-4)
    assert_allclose(inefficiency(cost), inefficiency(production), atol=1e-6)


@pytest.mark.slow
@every_model
@few
@given(seed=seeds, of_y=magnitudes, of_x=magnitudes, shift=st.floats(-1e3, 1e3))
def test_units_of_measurement(model_class, options, seed, of_y, of_x, shift):
    s = sample(seed)
    model = model_class(s.y, s.x, s.w, **options)
    moved = model_class(of_y * (s.y + shift), of_x * (s.x - shift), s.w, **options)
    assert_allclose(moved.betas[-3:-1] * of_x / of_y, model.betas[-3:-1], atol=1e-5)
    assert_allclose(moved.rho, model.rho, atol=1e-5)
    assert_allclose(inefficiency(moved) / of_y, inefficiency(model), atol=1e-4)
    rows = N * (T - (model_class is spfront.ML_LagFrontierFE))
    assert_allclose(moved.logll + rows * np.log(of_y), model.logll, atol=1e-5)


@pytest.mark.slow
@every_model
@few
@given(seed=seeds, order=st.permutations(range(N)))
def test_numbering_of_units(model_class, options, seed, order):
    s, order = sample(seed), np.array(order)
    rows = (N * np.arange(T)[::-1, None] + order).ravel()
    model = model_class(s.y, s.x, s.w, **options)
    moved = model_class(s.y[rows], s.x[rows], s.w[order][:, order], **options)
    assert_allclose(moved.params, model.params, atol=1e-5)
    assert_allclose(inefficiency(moved), inefficiency(model)[rows], atol=1e-5)


@given(seed=seeds, factor=st.floats(0.01, 100))
def test_scaling_w_scales_rho(seed, factor):
    s = sample(seed)
    model, moved = (spfront.ML_LagFrontier(s.y, s.x, w) for w in (s.w, factor * s.w))
    assert_allclose(moved.rho * factor, model.rho, atol=1e-7)
    assert_allclose(moved.impacts(), model.impacts(), atol=1e-6)


@few
@given(seed=seeds)
def test_fixed_effects_absorb_any_unit_constants(seed):
    s = sample(seed)
    constants = np.tile(np.random.default_rng(seed).normal(0, 100, N), T)[:, None]
    model = spfront.ML_FrontierFE(s.y, s.x, periods=T)
    moved = spfront.ML_FrontierFE(s.y + constants, s.x, periods=T)
    assert_allclose(moved.params, model.params, atol=1e-6)
    assert_allclose(moved.effects - model.effects, constants[:N, 0], atol=1e-6)


@given(seed=seeds, dist=st.sampled_from(["halfnormal", "exponential"]))
def test_what_is_exported_is_imported(seed, dist):
    s = sample(seed)
    model = spfront.ML_LagFrontier(s.y, s.x, s.w, dist=dist)
    totals = model.spillovers().groupby("time").sum()
    assert_allclose(totals["spill_in"], totals["spill_out"], atol=1e-10)
    table = model.efficiency()
    assert table["efficiency"].between(table["lower"], table["upper"]).all()
    assert (table["upper"] <= 1).all()
    assert (model.efficiency("bc")["efficiency"] >= table["efficiency"] - 1e-12).all()
