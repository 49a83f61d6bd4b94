"""Predictions, counterfactuals and the bootstrap."""

import pickle
from dataclasses import replace

import brute
import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spfront as sf
from spfront import _progress
from spfront.dgp import simulate
from spfront.estimators.exact._estimator import ExactLikelihood
from spfront.estimators.results._errors import ComposedErrors

N, T = 49, 5
S = simulate(
    N, T, rho=0.3, rho_inefficiency=0.4, sigma_u=0.6, sigma_effect=0.3, gammas=[0.4]
)
W = brute.dense(S.w)
DATA = S.data.assign(
    soil=np.random.default_rng(0).choice(["clay", "loam", "sand"], N * T)
)
EVERY_MODEL = [
    (name, {"z": "z1"} if "Scaling" in name else {})
    for name in sf.__all__
    if name[:3] in ("ML_", "GM_", "SS_")
] + [
    ("SS_Frontier", {"lag": True, "trend": 1}),
    ("GM_ErrorFrontier", {"groups": list("aabbb"), "group_effects": True}),
    ("ML_LagFrontier", {"time_decay": True}),
    ("ML_LagFrontier", {"dist": "truncnormal", "z_mean": "z1"}),
    ("ML_LagFrontierRE", {"mundlak": True, "estimator": "stepwise"}),
    ("ML_SIMFrontierRE", {"estimator": "scl", "draws": 200, "z": "z1"}),
]
pytestmark = pytest.mark.filterwarnings("ignore::spfront.BoundaryWarning")


def fit(name="ML_LagFrontier", formula="y ~ x1 + x2", **options):
    return getattr(sf, name).from_formula(
        formula, DATA, S.w, unit="unit", time="time", **options
    )


@pytest.mark.slow
@pytest.mark.parametrize(("name", "options"), EVERY_MODEL, ids=str)
@pytest.mark.filterwarnings("ignore:The data cannot tell correlated noise")
@pytest.mark.filterwarnings("ignore:.*only 5 (draws|periods)")
def test_every_model_predicts_bootstraps_and_pickles(name, options):
    model = pickle.loads(pickle.dumps(fit(name, slx_lags=1, **options)))
    assert_allclose(model.predict(), model.predy_e[:, 0])
    later = DATA[DATA["time"] >= 3].drop(columns="y").sample(frac=1, random_state=0)
    for mean in (False, True):
        expected = model.predict(inefficiency=mean).iloc[later.index]
        pd.testing.assert_series_equal(
            model.predict(later, inefficiency=mean), expected
        )
    assert abs(np.mean(model.predict(inefficiency=True).to_numpy() - DATA["y"])) < 0.15
    gain = model.predict(DATA.assign(x1=DATA["x1"] + 1)) - model.predict()
    assert_allclose(gain.mean(), model.impacts().loc["x1", "total"])

    result = model.bootstrap(3, progress=False)
    assert result.failed == 0
    for table in (result.efficiency, result.ranks, result.spillovers):
        pd.testing.assert_index_equal(table.index, model.spillovers().index)
        assert np.isfinite(table.to_numpy()).all()
    assert_allclose(result.params["estimate"][: len(model.params)], model.params)
    misses = (result.draws["x1"] - model.params["x1"]) / model.std_err[
        model.name_x.index("x1")
    ]
    assert 0 < misses.abs().max() < 6


def test_counterfactual_passes_through_the_multiplier():
    model = fit(slx_lags=1, z="z1")
    changed = DATA.copy()
    changed.loc[7, "x1"] += 1
    multiplier = brute.multiplier(W, model.rho)
    effects = multiplier @ (model.params["x1"] * np.eye(N) + model.params["W_x1"] * W)
    gain = model.predict(changed) - model.predict()
    assert_allclose(gain, np.r_[effects[:, 7], np.zeros(N * (T - 1))], atol=1e-12)
    scale = np.exp(model.gammas.iloc[0] + model.gammas.iloc[1] * (DATA["z1"] + 1))
    changed["z1"] += 1
    expected_u = model.predict(changed) - model.predict(changed, inefficiency=True)
    assert_allclose(expected_u, brute.lag(multiplier, scale * np.sqrt(2 / np.pi)))


def test_transformations_and_categories_are_those_of_the_fit():
    def doubled(column):
        return 2 * column

    formula = "y ~ center(x1) + poly(x2, 2) + C(soil) + doubled(z1)"
    model = sf.ML_Frontier.from_formula(formula, DATA, unit="unit", time="time")
    sandy = DATA[DATA["soil"] == "sand"]
    assert_allclose(model.predict(sandy), model.predy[sandy.index, 0])
    with pytest.raises(sf.InputError, match="does not know.*bog"):
        model.predict(sandy.assign(soil="bog"))
    with pytest.raises(sf.InputError, match="'x2', which is not a column"):
        model.predict(sandy.drop(columns="x2"))


def test_new_units_with_new_weights_and_plain_arrays():
    model = sf.ML_LagFrontier(S.y, S.x, S.w, z=S.z)
    other, x = brute.weights("knn", 20), np.random.default_rng(0).normal(size=(40, 2))
    mean = model.betas[0] + x @ model.betas[1:3, 0]
    assert_allclose(
        model.predict(x, other), brute.lag(brute.multiplier(other, model.rho), mean)
    )
    assert_allclose(
        model.predict(S.x, z=S.z, inefficiency=True), model.predict(inefficiency=True)
    )
    fixed = sf.ML_FrontierFE(S.y, S.x, periods=T)
    assert_allclose(fixed.predict(S.x[N : 3 * N]), fixed.predy[N : 3 * N, 0])
    with pytest.raises(sf.InputError, match="needs the new z"):
        model.predict(S.x, inefficiency=True)
    with pytest.raises(sf.InputError, match="has 1 column"):
        model.predict(S.x[:, 0])
    with pytest.raises(sf.InputError, match="outside the range"):
        model.predict(x, 10 * other)


def test_prediction_refuses_what_it_cannot_know():
    with pytest.raises(sf.InputError, match="No fixed effect was estimated"):
        fit("ML_FrontierFE").predict(DATA.assign(unit=DATA["unit"] + 1))
    with pytest.raises(sf.InputError, match="do not match the ids of w"):
        fit().predict(DATA[DATA["unit"] > 0])
    named = sf.ML_Frontier(DATA["y"], DATA[["x1", "x2"]])
    with pytest.raises(sf.InputError, match="in that order"):
        named.predict(DATA[["x2", "x1"]])


def test_prediction_follows_weights_that_change():
    weights = [brute.weights("knn", N, seed) for seed in range(T)]
    model = sf.ML_LagFrontier.from_formula(
        "y ~ x1", DATA, weights, unit="unit", time="time"
    )
    assert_allclose(
        model.predict(DATA[DATA["time"] == 3]), model.predy_e[3 * N : 4 * N, 0]
    )


@pytest.fixture(scope="module")
def bootstrapped():
    s = simulate(144, 5, rho=0.4, frontier="cost", gammas=[0.3])
    model = sf.ML_LagFrontier(s.y, s.x, s.w, z=s.z, frontier="cost")
    return s, model, model.bootstrap(200, progress=False)


@pytest.mark.slow
def test_bootstrap_errors_agree_with_the_hessian(bootstrapped):
    _, model, result = bootstrapped
    assert_allclose(result.params["std_err"], brute.errors(model), rtol=0.2)
    assert (
        np.abs(result.draws.mean() - model.params) < 0.4 * brute.errors(model)
    ).all()


@pytest.mark.slow
def test_bootstrap_intervals_cover_the_truth(bootstrapped):
    s, model, result = bootstrapped
    u = s.data["inefficiency"]
    total = brute.lag(brute.multiplier(brute.dense(s.w), 0.4), u)
    cases = [
        (result.efficiency, "", np.exp(-u)),
        (result.ranks, "", u.groupby(s.data["time"]).rank()),
        (result.spillovers, "total_in_", total),
    ]
    for table, prefix, truth in cases:
        truth = np.asarray(truth)
        covered = (table[prefix + "lower"] <= truth) & (
            truth <= table[prefix + "upper"]
        )
        assert 0.9 < covered.mean() < 0.99
    assert_allclose(result.efficiency["efficiency"], model.efficiency()["efficiency"])


@pytest.mark.slow
def test_draws_with_unit_effects_follow_the_conditional_distribution():
    model = fit("ML_FrontierRE")
    rng = np.random.default_rng(0)
    draws = np.array(
        [model._fit.errors.draw_given(model._fit, rng, {})[0] for _ in range(300)]
    )
    table = model.efficiency(level=0.8)
    assert_allclose(draws.mean(axis=0), table["inefficiency"], atol=0.1)
    inside = (table["lower"].to_numpy() <= np.exp(-draws)) & (
        np.exp(-draws) <= table["upper"].to_numpy()
    )
    assert_allclose(inside.mean(), 0.8, atol=0.02)


def assert_identical(one, other):
    for name in ("draws", "efficiency", "ranks", "spillovers"):
        pd.testing.assert_frame_equal(
            getattr(one, name), getattr(other, name), check_exact=True
        )


@pytest.mark.slow
def test_results_do_not_depend_on_the_workers():
    model = fit()
    alone = model.bootstrap(8, seed=3)
    assert_identical(alone, model.bootstrap(8, seed=3, n_jobs=2, progress=False))
    assert not alone.draws.equals(model.bootstrap(8, seed=4).draws)


@pytest.mark.slow
def test_bootstrap_on_a_local_dask_cluster():
    distributed = pytest.importorskip("distributed")
    model = fit()
    settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, **settings) as cluster,
        distributed.Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        remote = model.bootstrap(8, n_jobs=-1, progress=False)
    assert_identical(remote, model.bootstrap(8))


def test_failed_replicates_are_counted(monkeypatch, capsys):
    model, original = fit(), ExactLikelihood.__call__

    def sometimes_fails(*arguments):
        again = original(*arguments)
        return replace(again, converged=again.spatial.spillover.rho > model.rho)

    monkeypatch.setattr(ExactLikelihood, "__call__", sometimes_fails)
    monkeypatch.setattr(_progress, "_QUIET_SECONDS", 0)
    with pytest.warns(sf.InferenceWarning, match="of 12 failed: no convergence"):
        result = model.bootstrap(12)
    assert 0 < result.failed == 12 - len(result.draws)
    assert "Bootstrap" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("ML_FrontierRE", {"mundlak": True}),
        ("ML_FrontierFE", {}),
        ("ML_Frontier", {"time_decay": True}),
    ],
)
def test_plain_rows_are_not_matched_to_a_labelled_fit(name, options):
    labels = pd.MultiIndex.from_arrays([DATA["unit"] + 1, DATA["time"] + 2000])
    y, x = DATA["y"].set_axis(labels), DATA[["x1", "x2"]].set_axis(labels)
    model = getattr(sf, name)(y, x, **options)
    with pytest.raises(sf.InputError, match="new rows have none"):
        model.predict(x.to_numpy(), inefficiency=True)
    plain = getattr(sf, name)(S.y, S.x, periods=T, **options)
    assert_allclose(
        plain.predict(S.x, inefficiency=True), model.predict(x, inefficiency=True)
    )


def test_prediction_for_some_of_the_units():
    model, some = fit(), DATA[(DATA["time"] == 0) & (DATA["unit"] < 10)]
    mean = model.betas[0] + some[["x1", "x2"]] @ model.betas[1:3, 0]
    expected = brute.multiplier(W[:10, :10], model.rho) @ mean
    assert_allclose(model.predict(some, unbalanced="subset"), expected)
    with pytest.raises(sf.InputError, match="needs a DataFrame"):
        model.predict(S.x)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["SS_Frontier", "GM_ErrorFrontier"])
def test_distribution_free_bootstrap_covers_despite_the_luck_of_the_best(name):
    s = simulate(100, 5, sigma_u=0, sigma_v=0.3, sigma_persistent=0.2)
    options = {"lag": True} if name == "SS_Frontier" else {}
    result = getattr(sf, name)(s.y, s.x, s.w, **options).bootstrap(100, progress=False)
    u = s.data["persistent"] - s.data["persistent"].min()
    cases = [
        (result.efficiency, "", np.exp(-u)),
        (result.ranks, "", u.groupby(s.data["time"]).rank()),
        (result.spillovers, "total_in_", u),
    ]
    for table, prefix, truth in cases:
        lower, upper = (table[prefix + end].to_numpy() for end in ("lower", "upper"))
        assert truth.between(lower, upper).mean() > 0.9


@pytest.mark.slow
def test_bootstrap_keeps_replicates_at_the_end_of_the_ridge():
    s = simulate(300, dist="exponential", sigma_u=0.3, seed=4)
    result = sf.ML_Frontier(s.y, s.x, dist="truncnormal").bootstrap(30)
    at_limit = result.draws["mu"] == -np.inf
    assert 0 < at_limit.sum() < 30
    assert (result.draws["sigma_u"] == np.inf).equals(at_limit)
    assert result.params.loc["mu", "lower"] == -np.inf
    assert result.params.loc["sigma_u", "lower"] > 0.4


def test_bootstrap_reports_parameters_that_lose_their_meaning(monkeypatch):
    def wrong_skew(self, rng):
        return 0.0, rng.exponential(0.3, 300), np.zeros(300)

    s = simulate(300, dist="exponential", sigma_u=0.3, seed=4)
    model = sf.ML_Frontier(s.y, s.x, dist="truncnormal")
    monkeypatch.setattr(ComposedErrors, "draw", wrong_skew)
    with pytest.warns(sf.InferenceWarning, match="leaves 'mu' without meaning"):
        model.bootstrap(4)


@pytest.mark.slow
def test_bootstrap_of_a_zero_scale_that_has_determinants():
    s = simulate(300, frontier="cost", sigma_u=0.8)
    # With its own mean and noise, neither group has any use for inefficiency.
    group = np.arange(300) % 2
    model = sf.ML_Frontier(s.y, np.c_[s.x, group], z=group, z_noise=group)
    assert model.at_boundary == ["sigma_u"]
    result = model.bootstrap(10)
    assert result.draws["sigma_u"].notna().all()
    assert result.params.loc["sigma_u", "upper"] > 0
