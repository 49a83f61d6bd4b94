"""cluster=, and clustering in the bootstrap and in the limits of efficiency."""

import brute
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spfront as sf
from spfront.spatial import _cluster_scores

N, T = 120, 4
COLUMNS = {"unit": "unit", "time": "time"}
SAMPLE = sf.dgp.simulate(N, T, rho=0.4, sigma_u=0.6, sigma_effect=0.1)
DATA = SAMPLE.data.assign(village=[f"v{k // 6}" for k in SAMPLE.data["unit"]])


def fit(model_class=sf.ML_LagFrontier, data=DATA, **options):
    return model_class.from_formula("y ~ x1 + x2", data, SAMPLE.w, **COLUMNS, **options)


def persistent(rng, shape, correlation):
    draws = rng.normal(size=shape)
    for t in range(1, len(draws)):
        draws[t] = correlation * draws[t - 1] + np.sqrt(1 - correlation**2) * draws[t]
    return draws


@pytest.mark.parametrize("column", ["village", "cell"])
def test_the_sandwich_sums_the_scores_of_each_group(column):
    data = DATA.assign(cell=DATA["village"] + DATA["time"].astype(str))
    model = fit(sf.ML_Frontier, data, cluster=column)
    likelihood, at = brute.Likelihood(model), model.params.to_numpy()
    scores = pd.DataFrame(brute.jacobian(likelihood.rows, at, 1e-5))
    sums = scores.groupby(data[column]).sum().to_numpy()
    bread = np.linalg.inv(brute.hessian(likelihood, at, 1e-4))
    expected = bread @ sums.T @ sums @ bread * len(sums) / (len(sums) - 1)
    assert_allclose(model.cov_params, expected, rtol=1e-3, atol=1e-8)
    assert model.robust == "cluster"
    assert f"clustered in {len(sums)} groups" in model.summary


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model_class", "options"),
    [
        (sf.ML_LagFrontier, {}),
        (sf.ML_LagFrontierRE, {"estimator": "stepwise", "persistent": False}),
        (sf.ML_FrontierFE, {}),
        (sf.SS_Frontier, {"lag": True}),
        (sf.GM_ErrorFrontier, {}),
    ],
)
def test_every_way_of_giving_groups_agrees(model_class, options):
    by_unit = fit(model_class, robust="cluster", **options).cov_params
    assert_allclose(fit(model_class, cluster="unit", **options).cov_params, by_unit)
    expected = fit(model_class, cluster="village", **options).cov_params
    assert not np.allclose(expected, by_unit, rtol=0.01)
    shuffled, labels = DATA.sample(frac=1, random_state=0), DATA["village"][:N]
    for groups in ("village", shuffled["village"], labels[::-1], labels.to_dict()):
        model = fit(model_class, shuffled, cluster=groups, **options)
        assert_allclose(model.cov_params, expected, rtol=1e-6)
    for groups in (DATA["village"].to_numpy(), list(labels)):
        model = model_class(SAMPLE.y, SAMPLE.x, SAMPLE.w, cluster=groups, **options)
        assert_allclose(model.cov_params, expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("model_class", "options", "message"),
    [
        (sf.ML_Frontier, {"cluster": "vilage"}, "Did you mean 'village'"),
        (sf.ML_Frontier, {"cluster": "village", "robust": "white"}, "implies"),
        (sf.ML_Frontier, {"cluster": np.zeros(N * T)}, "every row in one group"),
        (sf.ML_Frontier, {"cluster": np.zeros((N * T, 2))}, "must be one column"),
        (sf.ML_Frontier, {"cluster": DATA["village"].shift()}, "'cluster' is missing"),
        (sf.ML_Frontier, {"cluster": [1, 2, 3]}, "cluster has 3 rows"),
        (sf.SS_Frontier, {"cluster": "time"}, "each unit must lie in one cluster"),
        (sf.ML_SIMFrontier, {"cluster": "village"}, "not defined for ML_SIMFrontier"),
    ],
)
def test_bad_groups_are_refused(model_class, options, message):
    with pytest.raises(sf.InputError, match=message):
        fit(model_class, **options)


def test_few_groups_warn():
    with pytest.warns(sf.InferenceWarning, match="only 4 independent"):
        fit(cluster="time")


def test_scores_of_rho_covary_only_between_groups(monkeypatch):
    channel = fit().__spfront__.spatial.of_regressors
    w, codes = brute.dense(SAMPLE.w), np.arange(N) // 6
    g = w @ brute.multiplier(w, channel.multiplier.rho)
    expected = T * np.sum(g * g.T * (codes[:, None] != codes))
    arguments = channel.multiplier, channel.logdet, np.tile(codes, T)
    assert_allclose(_cluster_scores.between_cluster_trace(*arguments), expected)
    monkeypatch.setattr(_cluster_scores, "_EXACT_UNITS", 0)
    assert_allclose(
        _cluster_scores.between_cluster_trace(*arguments), expected, rtol=0.1
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model_class", "options"),
    [(sf.SS_Frontier, {"lag": True}), (sf.GM_ErrorFrontier, {})],
)
def test_the_bootstrap_follows_the_sandwich(states, model_class, options):
    model = model_class.from_formula(**states.arguments, robust="cluster", **options)
    errors = model.bootstrap(200).params["std_err"]
    assert_allclose(errors, model.std_err, rtol=0.25)


@pytest.mark.slow
def test_so_does_that_of_a_likelihood():
    rng = np.random.default_rng(0)
    x, v = (persistent(rng, (15, 60), 0.9) for _ in range(2))
    y = x + 0.2 * v - 0.4 * np.abs(rng.normal(size=x.shape))
    model = sf.ML_Frontier(y.ravel(), x.ravel(), periods=15, robust="cluster")
    assert model.std_err[1] > 1.5 * sf.ML_Frontier(y.ravel(), x.ravel()).std_err[1]
    result = model.bootstrap(200)
    assert_allclose(result.params["std_err"], brute.errors(model), rtol=0.25)
    assert result.draws[:4].equals(model.bootstrap(4).draws)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::spfront.BoundaryWarning")
def test_a_scale_that_leaves_zero_is_not_magnified_into_the_efficiencies(states):
    plain, clustered = (
        sf.ML_Frontier.from_formula(**states.arguments, robust=kind).bootstrap(40)
        for kind in (None, "cluster")
    )
    lowest = [one.efficiency["lower"].mean() for one in (plain, clustered)]
    assert lowest[0] - 0.04 < lowest[1] < lowest[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("periods", "kept", "options"),
    [(17, 1, {}), (6, 1, {}), (17, 0.7, {}), (17, 1, {"trend": 1})],
)
def test_limits_of_efficiency_cover_with_serial_correlation(periods, kept, options):
    rng, covered = np.random.default_rng(0), []
    data = sf.dgp.simulate(48, periods).data
    for _ in range(30):
        u = np.tile(0.3 * np.abs(rng.normal(size=48)), periods)
        noise = 0.15 * persistent(rng, (periods, 48), 0.8).ravel()
        rows = data.assign(y=data["x1"] - u + noise, truth=np.exp(u.min() - u))
        rows = rows.sample(frac=kept, random_state=rng)
        table = sf.SS_Frontier.from_formula(
            "y ~ x1", rows, **COLUMNS, robust="cluster", **options
        ).efficiency()
        truth = rows["truth"].to_numpy()
        covered.append((table["lower"] <= truth) & (truth <= table["upper"]))
    assert np.mean(covered) > 0.9


def test_they_stay_as_narrow_without_it():
    s = sf.dgp.simulate(100, 12, sigma_u=0, sigma_persistent=0.4)
    plain, robust = (
        sf.SS_Frontier(s.y, s.x, periods=12, robust=kind).efficiency()
        for kind in (None, "cluster")
    )
    widths = [(table["upper"] - table["lower"]).mean() for table in (plain, robust)]
    assert_allclose(*widths, rtol=0.1)
    short = sf.SS_Frontier(s.y[:200], s.x[:200], periods=2, robust="cluster")
    assert "too short to show serial correlation" in short.summary
