"""conf_int, against the standard errors and against profiles found by SciPy."""

import pickle

import brute
import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import read_reference
from scipy import optimize, stats

import spfront as sf

pytestmark = pytest.mark.filterwarnings("ignore::spfront.BoundaryWarning")
simulate = sf.dgp.simulate


def deviance(model, likelihood, start, position, value):
    """The likelihood ratio against the best fit with one parameter fixed."""

    def loss(rest):
        return -likelihood(np.insert(rest, position, value))

    with np.errstate(all="ignore"):
        best = optimize.minimize(
            loss,
            np.delete(start, position),
            method="Nelder-Mead",
            options={"maxfev": 4000},
        )
    return 2 * (model.logll + best.fun)


def wrong_skew(**options):
    s = simulate(300, slopes=[1.0], frontier="cost", gammas=[0.0])
    return s, sf.ML_Frontier(s.y, s.x, **options)


def test_wald_intervals():
    s = simulate(100, 3, rho=0.4, sigma_effect=0.2)
    for model in (
        sf.ML_LagFrontier(s.y, s.x, s.w),
        sf.SS_Frontier(s.y, s.x, s.w, lag=True),
    ):
        table, reach = model.conf_int(0.9), stats.norm.ppf(0.95) * brute.errors(model)
        assert list(table.index) == list(model.params.index)
        assert_allclose(table["lower"], model.params - reach)
        assert_allclose(table["upper"], model.params + reach)
        assert model.conf_int(0.9, parameters="rho").equals(table.loc[["W_dep_var"]])


@pytest.mark.slow
@pytest.mark.parametrize(("frontier", "level"), [("production", 0.95), ("cost", 0.8)])
def test_every_limit_is_where_the_ratio_test_rejects(frontier, level):
    s = simulate(64, 4, slopes=[0.5], rho=0.4, gammas=[0.4], frontier=frontier)
    model = sf.ML_LagFrontier(s.y, s.x, s.w, z=s.z, frontier=frontier)
    likelihood, start = brute.Likelihood(model, s.w, s.z), model.params.to_numpy()
    for k, limits in enumerate(model.conf_int(level, "profile").to_numpy()):
        assert limits[0] < start[k] < limits[1]
        falls = [deviance(model, likelihood, start, k, limit) for limit in limits]
        assert_allclose(falls, stats.chi2.ppf(level, 1), atol=0.01)


def test_a_scale_at_zero_has_an_interval_and_the_summary_its_efficiency():
    s, model = wrong_skew()
    lower, upper = model.conf_int(method="profile").loc["sigma_u"]

    def loss(at):
        return -brute.log_density(
            s.y[:, 0] - at[0] - at[1] * s.x[:, 0], at[2], upper
        ).sum()

    best = optimize.minimize(loss, model.params, method="Nelder-Mead")
    assert lower == 0
    assert_allclose(2 * (model.logll + best.fun), 3.8415, atol=0.01)
    e = s.y[:, 0] - best.x[0] - best.x[1] * s.x[:, 0]
    u = brute.conditional(lambda u: u, e, best.x[2], upper, "halfnormal")
    sentence = f"{upper:.4f}. The mean efficiency there is {np.exp(-u).mean():.3f}"
    for options in ({}, {"estimator": "stepwise"}, {"dist": "truncnormal"}):
        other = model if not options else wrong_skew(**options)[1]
        if other.sigma_u == 0:
            assert sentence in " ".join(other.summary.split())
    with pytest.raises(sf.InputError, match="method='profile'"):
        model.conf_int(parameters="sigma_u")


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 3, 4])
def test_four_components_agree_with_the_tests_of_their_boundaries(seed):
    truth = {
        "sigma_v": 0.25,
        "sigma_u": 0.25,
        "sigma_effect": 0.5,
        "sigma_persistent": 0.5,
    }
    s = simulate(60, 4, slopes=[1.0], seed=seed, **truth)
    model = sf.ML_FrontierRE(s.y, s.x, s.w)
    table = model.conf_int(method="profile", parameters=list(truth))
    for name, (lower, upper) in table.iterrows():
        assert lower <= getattr(model, name) < upper < 2
    test = sf.lr_test(sf.ML_FrontierRE(s.y, s.x, s.w, persistent=False), model)
    assert (table.at["sigma_persistent", "lower"] == 0) == (test["statistic"] < 3.8415)


def test_spatial_inefficiency():
    s = simulate(49, 4, slopes=[1.0], rho_inefficiency=0.5)
    model = pickle.loads(pickle.dumps(sf.ML_SIMFrontier(s.y, s.x, s.w, progress=False)))
    table = model.conf_int(method="profile", parameters=["var_1", "rho"])
    assert_allclose(table.loc["var_1"], model.conf_int().loc["var_1"], atol=0.002)
    # The interval just reaches zero at the level at which the ratio test rejects it.
    fall = 2 * (model.logll - sf.ML_Frontier(s.y, s.x).logll)
    near, beyond = (
        model.conf_int(stats.chi2.cdf(share * fall, 1), "profile", "rho").iat[0, 0]
        for share in (0.95, 1.05)
    )
    assert beyond == 0 < near < 0.03


def at_limit(count):
    samples = (simulate(300, slopes=[1.0], seed=seed) for seed in range(100))
    models = (sf.ML_Frontier(s.y, s.x, dist="truncnormal") for s in samples)
    limits = (model for model in models if model.mu == -np.inf)
    return [next(limits) for _ in range(count)]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::spfront.InferenceWarning")
def test_the_exponential_limit_is_not_taken_as_known():
    for model in at_limit(2):
        profile, wald = model.conf_int(method="profile"), model.conf_int()
        assert profile.at["mu", "lower"] == -np.inf
        # As mu grows the model becomes Gaussian.
        is_skewed = model.inefficiency_test()["statistic"] > 3.8415
        assert np.isfinite(profile.at["mu", "upper"]) == is_skewed
        assert (
            profile.at["sigma_u", "lower"]
            < model.sigma_u
            < profile.at["sigma_u", "upper"]
        )
        result = model.bootstrap(40)
        for table in (profile, result.params):
            assert table.at["CONSTANT", "upper"] > wald.at["CONSTANT", "upper"] + 0.01
        assert np.isfinite(result.params).all(axis=None)


@pytest.mark.filterwarnings("ignore:The likelihood has another maximum")
def test_what_inefficiency_alone_identifies_is_unbounded_if_there_may_be_none():
    rng = np.random.default_rng(5)
    x = rng.normal(size=200)
    y = 1 + x + 0.3 * rng.normal(size=200) - 0.3 * np.abs(rng.normal(size=200))
    for sign, frontier in [(1, "production"), (-1, "cost")]:
        model = sf.ML_Frontier(sign * y, x, dist="truncnormal", frontier=frontier)
        table = model.conf_int(method="profile")
        assert table.loc[["sigma_u", "mu"]].to_numpy().tolist() == [
            [0, np.inf],
            [-np.inf, np.inf],
        ]
        assert sorted(np.isinf(table.loc["CONSTANT"])) == [False, True]
        assert sign * np.inf in table.loc["CONSTANT"].to_numpy()
        assert np.isfinite(table.loc[["var_1", "sigma_v"]]).all(axis=None)


@pytest.mark.filterwarnings("ignore::spfront.InferenceWarning")
def test_a_location_with_determinants_at_its_limit():
    data = read_reference("peers/airports2011.csv")
    model = sf.ML_Frontier.from_formula(
        "ly ~ pop + routes + gdp", data, dist="truncnormal", z_mean="island"
    )
    table = model.conf_int(method="profile")
    assert list(table.index) == list(model.params.index)
    assert ((table["lower"] < model.params) & (model.params < table["upper"])).all()
    assert table.at["delta_island", "upper"] == table.at["sigma_u", "upper"] == np.inf


def test_a_profile_widens_with_the_sandwich(states):
    model = sf.ML_ErrorFrontier.from_formula(**states.arguments, robust="cluster")
    labels = model.name_x[1:3]
    widths = [
        np.diff(model.conf_int(method=method, parameters=labels))
        for method in ("wald", "profile")
    ]
    assert_allclose(*widths, rtol=0.1)


@pytest.mark.parametrize(
    ("model_class", "options", "call", "message"),
    [
        (sf.SS_Frontier, {}, {"method": "profile"}, "distribution-free"),
        (
            sf.ML_Frontier,
            {"estimator": "stepwise"},
            {"method": "profile"},
            "estimator='ml'",
        ),
        (sf.ML_Frontier, {}, {"method": "score"}, "'wald' or 'profile'"),
        (sf.ML_Frontier, {}, {"level": 95}, "between 0 and 1"),
        (sf.ML_Frontier, {}, {"parameters": ["slope"]}, "does not have"),
    ],
)
def test_refusals(model_class, options, call, message):
    s = simulate(50, 3)
    with pytest.raises(sf.InputError, match=message):
        model_class(s.y, s.x, s.w, **options).conf_int(**call)
