"""Efficiency, spillovers and impacts against their definitions."""

import pickle

import brute
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import spfront
from spfront.dgp import simulate

N, T = 60, 4
AMOUNTS = ["own", "direct", "spill_in", "spill_out", "total_in", "total_out"]
pytestmark = pytest.mark.filterwarnings("ignore::spfront.WeightsWarning")


def fitted(kind="knn", rho=0.4, **options):
    shared = {k: options[k] for k in ("dist", "frontier") if k in options}
    s = simulate(brute.weights(kind, N), T, rho=rho, sigma_u=0.5, **shared)
    return spfront.ML_LagFrontier(s.y, s.x, s.w, **options), s.w


@pytest.mark.parametrize("dist", ["halfnormal", "exponential"])
@pytest.mark.parametrize("frontier", ["production", "cost"])
def test_efficiency_estimators_and_intervals(dist, frontier):
    model, _ = fitted(dist=dist, frontier=frontier)
    e = model.u[:, 0] * (1 if frontier == "production" else -1)
    given = (e, model.sigma_v, model.sigma_u, dist)
    table = model.efficiency(level=0.9)
    assert list(table) == ["inefficiency", "efficiency", "lower", "upper"]
    assert_allclose(table["inefficiency"], brute.conditional(lambda u: u, *given))
    assert_allclose(table["efficiency"], np.exp(-table["inefficiency"]))
    expected = brute.conditional(lambda u: np.exp(-u), *given)
    assert_allclose(model.efficiency("bc")["efficiency"], expected)
    for limit, probability in [("lower", 0.95), ("upper", 0.05)]:
        upper = -np.log(table[limit].to_numpy())
        assert_allclose(brute.conditional(np.ones_like, *given, upper), probability)

    prior, modes = brute.inefficiency(dist, model.sigma_u), model.efficiency("mode")
    for row in (e.argmin(), e.argmax()):
        best = optimize.minimize_scalar(
            lambda u, row=row: (
                0.5 * ((e[row] + u) / model.sigma_v) ** 2 - prior.logpdf(u)
            ),
            bounds=(0, 10),
        )
        assert_allclose(modes["inefficiency"].iloc[row], best.x, atol=1e-4)


def dense_split(matrix, own):
    passed = matrix * own
    direct, inward, outward = passed.diagonal(), passed.sum(axis=1), passed.sum(axis=0)
    parts = [own, direct, inward - direct, outward - direct, inward, outward]
    return pd.DataFrame(dict(zip(AMOUNTS, parts, strict=True)))


@pytest.mark.parametrize("kind", ["knn", "distance", "spectral", "islands", "blocks"])
@pytest.mark.parametrize("scale", ["inefficiency", "absolute", "relative"])
def test_spillovers(kind, scale):
    model, w = fitted(kind)
    u = model.efficiency()["inefficiency"].xs(2, level="time").to_numpy()
    own = u if scale == "inefficiency" else np.exp(-u)
    expected = dense_split(brute.multiplier(w, model.rho), own)
    actual = model.spillovers(scale).xs(2, level="time")
    for suffix, side in [("", "in"), ("_out", "out")]:
        total = expected[f"total_{side}"]
        assert_allclose(actual[f"share_direct{suffix}"], expected["direct"] / total)
        indirect = expected[f"spill_{side}"] / total
        assert_allclose(actual[f"share_indirect{suffix}"], indirect, atol=1e-12)
    if scale == "inefficiency":
        assert_allclose(actual["efficiency"], np.exp(-expected["total_in"]))
        assert_allclose(actual["own_efficiency"], np.exp(-u))
        product = actual["own_efficiency"] * actual["spillover_efficiency"]
        assert_allclose(product, actual["efficiency"])
    expected = expected / expected.max() if scale == "relative" else expected
    assert_allclose(actual[AMOUNTS], expected, atol=1e-12)


@pytest.mark.parametrize("scale", ["inefficiency", "absolute", "relative"])
@pytest.mark.parametrize("kind", ["knn", "distance"])
def test_orders_add_up_to_the_whole(kind, scale):
    model, _ = fitted(kind)
    by_order = model.spillovers_by_order(40, scale=scale)
    assert by_order.index.names == ["unit", "time", "order"]
    summed = by_order[AMOUNTS].groupby(["unit", "time"], sort=False).sum()
    pd.testing.assert_frame_equal(summed, model.spillovers(scale)[AMOUNTS], atol=1e-9)


def test_each_order_is_a_power_of_w():
    model, w = fitted()
    u = model.efficiency()["inefficiency"].xs(1, level="time").to_numpy()
    table = model.spillovers_by_order().xs(1, level="time")
    for order in range(5):
        expected = dense_split(np.linalg.matrix_power(model.rho * w, order), u)
        actual = table.xs(order, level="order")
        assert_allclose(actual[AMOUNTS[1:]], expected[AMOUNTS[1:]], atol=1e-14)


def test_pairs():
    model, w = fitted()
    u = model.efficiency()["inefficiency"].xs(3, level="time").to_numpy()
    passed = brute.multiplier(w, model.rho) * u
    pairs = model.spillover_pairs(time=3)
    assert_allclose(pairs["inefficiency"].unstack("source"), passed, atol=1e-14)
    assert_allclose(pairs["efficiency"].unstack("source"), np.exp(-passed))
    shares = passed / passed.sum(axis=1, keepdims=True)
    assert_allclose(pairs["share"].unstack("source"), shares, atol=1e-14)
    chosen = model.spillover_pairs(units=[9, 2])
    assert chosen.index.names == ["receiver", "source", "time"]
    pd.testing.assert_frame_equal(chosen.xs(3, level="time"), pairs.loc[[9, 2]])
    with pytest.raises(spfront.InputError, match="no period 9"):
        model.spillover_pairs(time=9)
    with pytest.raises(spfront.InputError, match="no unit 'x'"):
        model.spillover_pairs(units="x")


def test_too_many_pairs_are_refused():
    s = simulate(2500, rho=0.3)
    with pytest.raises(spfront.InputError, match=r"6,250,000 rows.*units="):
        spfront.ML_LagFrontier(s.y, s.x, s.w).spillover_pairs()


def test_negative_rho_reports_the_values_and_warns():
    model, w = fitted(rho=-0.5)
    for method in (model.spillovers, model.spillovers_by_order, model.spillover_pairs):
        with pytest.warns(spfront.SpilloverWarning, match="negative"):
            method()
    with pytest.warns(spfront.SpilloverWarning):
        table = model.spillovers()
    expected = brute.lag(brute.multiplier(w, model.rho), table["own"].to_numpy())
    assert_allclose(table["total_in"], expected)
    assert "multiplier has negative entries" in " ".join(model.summary.split())


def test_without_a_lag_nothing_spills():
    s = simulate(200)
    model = spfront.ML_Frontier(s.y, s.x)
    table = model.spillovers()
    assert (table[["spill_in", "spill_out"]] == 0).all(axis=None)
    assert_allclose(table["efficiency"], model.efficiency()["efficiency"])
    assert_allclose(model.impacts()["total"], model.betas[1:, 0])
    assert_allclose(model.impacts()["direct_se"], model.std_err[1:])


def dense_impacts(model, w, w_slx):
    def impacts(values):
        betas = dict(zip(model.name_x, values, strict=True))
        s, rows = brute.multiplier(w, betas.get("W_dep_var", 0)), []
        for name in ["var_1", "var_2"]:
            matrix = s @ sum(
                betas.get(prefix + name, 0) * np.linalg.matrix_power(w_slx, order)
                for order, prefix in enumerate(["", "W_", "W2_", "W3_"])
            )
            direct, total = np.trace(matrix) / len(w), matrix.sum() / len(w)
            rows += [direct, total - direct, total]
        return np.array(rows)

    gradient = brute.jacobian(impacts, model.betas[:, 0], 1e-6)
    errors = np.sqrt(np.diag(gradient @ model.vm @ gradient.T))
    return impacts(model.betas[:, 0]).reshape(2, 3), errors.reshape(2, 3)


@pytest.mark.parametrize("kind", ["knn", "distance", "spectral", "islands"])
@pytest.mark.parametrize("model_class", [spfront.ML_Frontier, spfront.ML_LagFrontier])
@pytest.mark.parametrize(
    "options",
    [
        {"slx_lags": 1},
        {"slx_lags": 3, "slx_vars": [False, True], "method": "LU"},
        {"slx_lags": 1, "w_slx": brute.weights("blocks", N)},
    ],
    ids=["durbin", "three lags", "own weights"],
)
def test_impacts_by_the_delta_method(kind, model_class, options):
    s = simulate(
        brute.weights(kind, N), T, rho=0.4, sigma_u=0.8, slx_slopes=[0.3, -0.2]
    )
    model = model_class(s.y, s.x, s.w, **options)
    effects, errors = dense_impacts(model, s.w, options.get("w_slx", s.w))
    table, kinds = model.impacts(), ["direct", "indirect", "total"]
    assert list(table) == [kind + part for kind in kinds for part in ("", "_se", "_p")]
    assert_allclose(table[kinds], effects, atol=1e-8)
    assert_allclose(
        table[[f"{kind}_se" for kind in kinds]], errors, rtol=1e-5, atol=1e-9
    )
    expected = 2 * stats.norm.sf(np.abs(effects[:, 2] / errors[:, 2]))
    assert_allclose(table["total_p"], expected, atol=1e-6)


@pytest.mark.parametrize("kind", ["knn", "spectral"])
def test_simulated_impacts_agree_and_repeat(kind):
    model, _ = fitted(kind, slx_lags=2)
    simulated, delta = model.impacts("simulation", draws=3000), model.impacts()
    assert_allclose(simulated.filter(like="_se"), delta.filter(like="_se"), rtol=0.1)
    assert_allclose(simulated["indirect"], delta["indirect"])
    few = model.impacts("simulation", draws=20)
    pd.testing.assert_frame_equal(few, model.impacts("simulation", draws=20))
    assert not few.equals(model.impacts("simulation", draws=20, seed=1))


def test_attributes_have_spregs_names_and_shapes():
    model, w = fitted(slx_lags=1)
    names = ["CONSTANT", "var_1", "var_2", "W_var_1", "W_var_2", "W_dep_var"]
    assert model.name_x == list(model.output["var_names"]) == names
    assert (
        list(model.params.index)
        == list(model.cov_params)
        == [*names, "sigma_v", "sigma_u"]
    )
    assert (model.n, model.k, model.t, model.lam) == (N * T, 6, T, None)
    assert (model.betas.shape, model.vm.shape, model.std_err.shape) == (
        (6, 1),
        (6, 6),
        (6,),
    )
    assert model.u.shape == model.predy.shape == (N * T, 1)
    assert model.rho == pytest.approx(model.betas[-1, 0])
    exogenous = model.x @ model.betas[:-1]
    assert_allclose(model.predy, exogenous + model.rho * brute.lag(w, model.y))
    assert_allclose(model.predy_e, brute.lag(brute.multiplier(w, model.rho), exogenous))
    assert_allclose(model.u, model.y - model.predy)
    assert_allclose([z for z, _ in model.z_stat], model.betas[:, 0] / model.std_err)
    assert model.aic == pytest.approx(16 - 2 * model.logll)
    assert model.schwarz == pytest.approx(8 * np.log(N * T) - 2 * model.logll)
    assert model.gammas["CONSTANT"] == pytest.approx(np.log(model.sigma_u))


@pytest.mark.parametrize(
    "model_class", [spfront.ML_LagFrontier, spfront.ML_LagFrontierFE]
)
def test_fitted_models_pickle(model_class):
    s = simulate(250, 3, rho=0.3, sigma_u=0.6)
    model = model_class.from_formula(
        "y ~ center(x1)", s.data, s.w, unit="unit", time="time"
    )
    table = model.spillovers()
    copy = pickle.loads(pickle.dumps(model))
    pd.testing.assert_frame_equal(copy.spillovers(), table)
    assert copy.summary == model.summary


def test_changing_a_result_leaves_the_model_alone():
    model, _ = fitted()
    before = model.spillovers()
    for table in (model.efficiency(), model.spillovers()):
        table.iloc[:] = 0.0
        table.index.names = ["a", "b"]
    pd.testing.assert_frame_equal(model.spillovers(), before)


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("efficiency", {"estimator": "mean"}, "'jlms', 'bc' or 'mode'"),
        ("efficiency", {"level": 95}, "such as 0.95"),
        ("spillovers", {"scale": "kutlu"}, "'absolute' or 'relative'"),
        ("spillovers", {"component": "persistent"}, "does not split inefficiency"),
        ("spillovers_by_order", {"order": -1}, "at least 0"),
        ("impacts", {"inference": "bootstrap"}, "'delta' or 'simulation'"),
    ],
)
def test_bad_arguments(method, options, message):
    with pytest.raises(spfront.InputError, match=message):
        getattr(fitted()[0], method)(**options)
