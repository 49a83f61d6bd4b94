"""Endogenous variables in the likelihood models."""

import pickle

import brute
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

import spfront as sf

KEYS = {"unit": "unit", "time": "time", "checks": False}


def simulated(n=64, periods=5, **truth):
    sample = sf.dgp.simulate(n, periods, **{"endogeneity": 0.5, "seed": 1} | truth)
    rng = np.random.default_rng(2)
    data = sample.data.assign(f=rng.normal(size=n * periods))
    data["spare"] = data["q1"] + rng.normal(size=len(data))
    data["third"] = rng.normal(size=len(data))
    return data, sample.w


def fitted(model_class, data, w, formula="y ~ x1 + x2", **options):
    options = {"yend": "x1", "q": "q1 + spare"} | options
    return model_class.from_formula(formula, data, w, **KEYS | options)


class Joint:
    """The density of y and the endogenous variables, in ``params`` and then Π."""

    def __init__(self, model, data, w, endogenous, exogenous, weights=1.0):
        self.model, self.data, self.w = model, data, brute.dense(w)
        self.names, self.weights = endogenous, weights * np.ones(len(data))
        self.is_fixed = type(model).__name__.endswith("FE")
        self.d = self.cleaned(data[endogenous].to_numpy())
        self.n = self.cleaned(data[exogenous].to_numpy())
        if not self.is_fixed:
            self.n = np.column_stack([np.ones(len(data)), self.n])

    def cleaned(self, values):
        wide = values.reshape(self.model.t, -1, values.shape[1])
        return (wide - self.is_fixed * wide.mean(axis=0)).reshape(values.shape)

    def parts(self, values):
        """By row, or by unit where there are effects."""
        model, data, size = self.model, self.data, len(self.model.params)
        p = pd.Series(values[:size], model.params.index)
        errors = self.d - self.n @ values[size:].reshape(-1, len(self.names))
        f = data[["f"]].to_numpy()
        sigma_v = brute.scale_of(p, "sigma_v", "gamma_noise_", f) * np.ones(len(f))
        z = data[model.name_z].to_numpy()
        sigma_u = brute.scale_of(p, "sigma_u", "gamma_", z) * np.ones(len(f))
        control = errors @ p[[f"eta_{name}" for name in self.names]].to_numpy()
        control *= sigma_v / stats.gmean(sigma_v)
        y, k = model.y[:, 0], model.x.shape[1]
        e = y - p.get("W_y", 0) * brute.lag(self.w, y) - model.x @ values[:k] - control
        e = e - p.get("lambda", 0) * brute.lag(self.w, e)
        e *= 1 if model.frontier == "production" else -1
        spatial = np.eye(len(self.w)) - p.get("W_y", p.get("lambda", 0)) * self.w
        share = 1 - self.is_fixed / model.t
        covariance = errors.T @ (errors * self.weights[:, None]) / (len(e) * share)
        first = stats.multivariate_normal(cov=covariance).logpdf(errors)
        first -= (1 - share) * stats.multivariate_normal(cov=covariance).logpdf(
            0 * errors
        )
        first -= self.is_fixed * errors.shape[1] * np.log(model.t) / (2 * model.t)
        first += share * np.linalg.slogdet(spatial)[1] / len(spatial)
        if model.effects is None:
            return self.weights * (first + brute.log_density(e, sigma_v, sigma_u))
        between = None if self.is_fixed else (p["sigma_effect"], 0.0)
        rows = zip(
            *(v.reshape(model.t, -1).T for v in (e, sigma_v, sigma_u)), strict=True
        )
        own = [
            brute.Unit(*row, between, "halfnormal", 301).log_likelihood for row in rows
        ]
        return own + first.reshape(model.t, -1).sum(axis=0)

    def __call__(self, values):
        return self.parts(values).sum()

    def top(self):
        """With the best Π for the model's parameters; and a guide to the steps."""
        own = self.model.params.to_numpy()
        start = np.linalg.lstsq(self.n, self.d, rcond=None)[0].ravel()
        best = optimize.minimize(lambda pi: -self(np.r_[own, pi]), start, tol=1e-5).x
        return np.r_[own, best], np.r_[brute.errors(self.model), 0.03 + 0 * best]


def assert_is_joint_maximum(joint, groups=None):
    model, (at, steps) = joint.model, joint.top()
    assert_allclose(model.logll, joint(at), atol=2e-5, rtol=0)
    scores = brute.jacobian(joint.parts, at, 1e-3 * steps)
    assert_allclose(scores.sum(axis=0) * steps, 0, atol=2e-3)
    if model.effects is not None:
        return
    covariance = np.linalg.inv(-brute.hessian(joint, at, 5e-3 * steps))
    tolerance = 5e-3
    if model.robust:
        scores = pd.DataFrame(scores).groupby(groups).sum().to_numpy()
        meat = scores.T @ scores * len(scores) / (len(scores) - 1)
        # Ω is concentrated out, which moves each row's score but not their sum.
        covariance, tolerance = covariance @ meat @ covariance, 0.03
    size = len(model.params)
    scaling = np.outer(steps, steps)[:size, :size]
    assert_allclose(
        model.cov_params / scaling, covariance[:size, :size] / scaling, atol=tolerance
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model_class", "truth", "options"),
    [
        (sf.ML_Frontier, {}, {}),
        (sf.ML_LagFrontier, {"rho": 0.4, "frontier": "cost"}, {"frontier": "cost"}),
        (sf.ML_LagFrontier, {"rho": 0.4}, {"z_noise": "f"}),
        (sf.ML_ErrorFrontier, {"lam": 0.4}, {"z_noise": "f"}),
    ],
)
def test_an_input_and_a_determinant_maximise_the_joint_density(
    model_class, truth, options
):
    data, w = simulated(gammas=[0.5], **truth)
    given = {"z": "z1", "yend": "x1 + z1", "q": "q1 + q2 + spare"}
    model = fitted(model_class, data, w, **given, **options)
    exogenous = ["x2", "q1", "q2", "spare"] + ["f"] * ("z_noise" in options)
    assert_is_joint_maximum(Joint(model, data, w, ["x1", "z1"], exogenous))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model_class", "options"),
    [
        (sf.ML_LagFrontierRE, {"persistent": False}),
        (sf.ML_LagFrontierFE, {"z_noise": "f"}),
    ],
)
def test_with_unit_effects_too(model_class, options):
    data, w = simulated(25, 6, rho=0.3, sigma_effect=0.3, sigma_v=0.25, sigma_u=0.6)
    model = fitted(model_class, data, w, **options)
    exogenous = ["x2", "q1", "spare"] + ["f"] * ("z_noise" in options)
    assert_is_joint_maximum(Joint(model, data, w, ["x1"], exogenous))


@pytest.mark.slow
@pytest.mark.parametrize("how", [{"robust": "cluster"}, {"obs_weights": "share"}])
def test_sandwiches_include_the_first_stages_scores(how):
    data, w = simulated(100)
    data["share"] = np.exp(data["third"] / 2) / np.exp(data["third"] / 2).mean()
    model = fitted(sf.ML_Frontier, data, w, **how)
    weights = data["share"].to_numpy() if "obs_weights" in how else 1.0
    joint = Joint(model, data, w, ["x1"], ["x2", "q1", "spare"], weights)
    groups = data["unit"] if "robust" in how else data.index
    assert_is_joint_maximum(joint, groups.to_numpy())


def test_the_combined_model_agrees_with_the_exact_one():
    data, w = simulated(rho=0.4)
    exact = fitted(sf.ML_LagFrontier, data, w)
    lag = fitted(sf.ML_ComboFrontier, data, w, channels="lag")
    assert_allclose(lag.params, exact.params, atol=1e-6)
    assert_allclose(lag.cov_params, exact.cov_params, atol=1e-8)
    both = fitted(
        sf.ML_ComboFrontier, data, w, channels=["lag", "noise"], slx_controls=False
    )
    assert 0 <= both.logll - exact.logll < 3
    assert_allclose(both.std_err[1], exact.std_err[1], rtol=0.03)
    assert_allclose(both.channel_tests.loc["noise", "logll"], exact.logll, atol=0.02)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::spfront.InferenceWarning")
@pytest.mark.filterwarnings("ignore::spfront.BoundaryWarning")
@pytest.mark.parametrize(
    ("model_class", "truth", "options"),
    [
        (sf.ML_Frontier, {}, {"dist": "truncnormal"}),
        (
            sf.ML_LagFrontierRE,
            {"sigma_effect": 0.2, "effect_in_x": 1},
            {"mundlak": True},
        ),
        (
            sf.ML_LagFrontier,
            {"sigma_u": 0, "sigma_persistent": 0.4},
            {"time_decay": True},
        ),
        (sf.ML_SIMFrontier, {"rho_inefficiency": 0.5}, {}),
        (
            sf.ML_ComboFrontierFE,
            {"rho": 0.3, "sigma_effect": 0.3},
            {"channels": "noise"},
        ),
        (sf.ML_ScalingFrontier, {"scaling": True, "rho": 0.3}, {"channels": "lag"}),
    ],
)
def test_every_family_recovers_the_slope_that_the_plain_fit_misses(
    model_class, truth, options
):
    data, w = simulated(196, **truth)
    model = fitted(model_class, data, w, **options)
    brute.assert_recovers(model, {"x1": 0.5})
    assert model.endogeneity_test["p_value"] < 1e-4
    plain = fitted(model_class, data, w, yend=None, q=None, **options)
    assert plain.params["x1"] > 0.55
    assert plain.first_stage is plain.endogeneity_test is None


def test_first_stage_is_the_textbook_f():
    data, w = simulated()
    model = fitted(sf.ML_Frontier, data, w)
    squares = [
        np.linalg.lstsq(data[columns].assign(one=1), data["x1"], rcond=None)[1][0]
        for columns in (["x2"], ["x2", "q1", "spare"])
    ]
    f = (squares[0] - squares[1]) / 2 / (squares[1] / (len(data) - 4))
    expected = [f, 2, stats.f.sf(f, 2, len(data) - 4), 1 - squares[1] / squares[0], f]
    assert_allclose(model.first_stage.loc["x1"], expected)
    assert "FIRST STAGE" in model.summary


def test_weak_instruments_warn_even_if_each_variable_has_a_strong_one():
    data, w = simulated(gammas=[0.5])
    with pytest.warns(sf.InferenceWarning, match="weak for x1"):
        fitted(sf.ML_Frontier, data, w, q="third")
    data["x2"] += 2 * data["q1"]
    with pytest.warns(sf.InferenceWarning, match="given the other endogenous"):
        model = fitted(sf.ML_Frontier, data, w, yend="x1 + x2", q="q1 + third")
    assert model.first_stage["statistic"].min() > 50


def test_the_control_term_is_noise():
    data, w = simulated(rho=0.4)
    model = fitted(sf.ML_LagFrontier, data, w)
    assert model.name_x == ["CONSTANT", "x1", "x2", "W_y"]
    assert list(model.impacts().index) == ["x1", "x2"]
    assert_allclose(model.predict(data.drop(columns=["q1", "y"])), model.predy_e[:, 0])
    assert_allclose(
        model.predy[:, 0],
        np.c_[model.x, brute.lag(brute.dense(w), model.y)] @ model.betas[:, 0],
    )
    errors = Joint(model, data, w, ["x1"], ["x2", "q1", "spare"])
    pi = errors.top()[0][len(model.params) :]
    e = model.u[:, 0] - model.params["eta_x1"] * (errors.d[:, 0] - errors.n @ pi)
    expected = brute.conditional(
        lambda u: u, e, model.sigma_v, model.sigma_u, "halfnormal"
    )
    assert_allclose(model.efficiency()["inefficiency"], expected, atol=1e-5)


def test_arrays_names_and_formulas_agree():
    data, w = simulated(gammas=[0.5], rho=0.3)
    both = fitted(
        sf.ML_LagFrontier, data, w, "y ~ x2 + x1", z="z1", yend="x1+z1", q="q1+q2"
    )
    rest = {"z": data[["z1"]], "q": data[["q1", "q2"]], "checks": False}
    for x, yend in [
        (["x2"], data[["x1", "z1"]]),
        (["x2", "x1"], data[["x1", "z1"]]),
        (["x2", "x1"], ["x1", "z1"]),
    ]:
        model = sf.ML_LagFrontier(data["y"], data[x], w, yend=yend, **rest)
        pd.testing.assert_series_equal(model.params, both.params)
    model = sf.ML_LagFrontier(
        data["y"], data[["x2"]], w, yend=data[["x1", "z1"]], **rest
    )
    assert_allclose(model.predict(data[["x2"]], yend=data["x1"]), both.predict())
    assert pickle.loads(pickle.dumps(model)).summary == model.summary


def test_terms_made_from_a_variable_share_its_one_equation():
    data, w = simulated()
    data = data.assign(a=np.exp(data["x1"]), b=np.exp(data["x2"]), c=data["x2"] ** 2)
    data = data.assign(square=data["x1"] ** 2, product=data["x1"] * data["x2"])
    models = [
        fitted(sf.ML_Frontier, data, w, formula, yend=yend)
        for formula, yend in [
            ("y ~ translog(a, b)", "a"),
            ("y ~ np.log(a) * x2 + I(np.log(a) ** 2) + c", "a"),
            ("y ~ np.log(a) * x2 + I(np.log(a) ** 2) + c", "np.log(a)"),
            ("y ~ x1 + x2 + square + product + c", "x1"),
        ]
    ]
    assert [one.name_yend for one in models] == [["ln_a"], *[["np.log(a)"]] * 2, ["x1"]]
    assert_allclose([one.logll for one in models], models[0].logll)
    joint = Joint(models[-1], data, w, ["x1"], ["x2", "c", "q1", "spare"])
    assert_allclose(joint(joint.top()[0]), models[0].logll, atol=1e-5)


@settings(max_examples=5)
@given(st.floats(-4, 4), st.floats(-4, 4), st.integers(0, 100))
def test_units_and_row_order_do_not_matter(first, second, seed):
    data, w = simulated(rho=0.3)
    model = fitted(sf.ML_LagFrontier, data, w)
    other = data.assign(x1=10**first * (data["x1"] + 3), q1=10**second * data["q1"] - 7)
    other = fitted(sf.ML_LagFrontier, other.sample(frac=1, random_state=seed), w)
    assert_allclose(other.rho, model.rho, atol=1e-7)
    assert_allclose(other.endogeneity_test, model.endogeneity_test, rtol=1e-4)
    assert_allclose(other.first_stage, model.first_stage, rtol=1e-5)


@pytest.mark.slow
def test_profile_and_bootstrap_allow_for_the_first_stage():
    data, w = simulated(100, endogeneity=0.9, sigma_v=0.4, sigma_u=0.3)
    model = fitted(sf.ML_Frontier, data, w)
    wald = model.conf_int().loc["x1"]
    profile = model.conf_int(method="profile", parameters="x1").loc["x1"]
    assert_allclose(np.ptp(profile), np.ptp(wald), rtol=0.03)
    spread = model.bootstrap(150).params.loc["x1", "std_err"]
    assert_allclose(spread, model.std_err[1], rtol=0.17)


def test_likelihoods_with_other_endogenous_variables_are_not_compared():
    data, w = simulated(rho=0.3)
    model, plain = (fitted(one, data, w) for one in (sf.ML_LagFrontier, sf.ML_Frontier))
    assert sf.lr_test(plain, model)["df"] == 1
    exogenous = fitted(sf.ML_LagFrontier, data, w, yend=None, q=None)
    with pytest.raises(sf.InputError, match="differ in yend"):
        sf.lr_test(exogenous, model)
    with pytest.warns(sf.InferenceWarning, match="differ in yend"):
        assert not sf.compare([exogenous, model]).comparable
    with pytest.warns(sf.InferenceWarning, match="first stages differ"):
        sf.lr_test(fitted(sf.ML_LagFrontier, data, w, "y ~ x1"), model)
    kept = fitted(sf.ML_LagFrontier, data, w, "y ~ x1", q="q1 + spare + x2")
    assert sf.lr_test(kept, model)["df"] == 1


def test_checks_find_bad_instruments_and_first_stages():
    data, w = simulated(196, rho=0.3)
    assert fitted(sf.ML_LagFrontier, data, w, checks=True).checks["passed"].all()
    spoilt = data.assign(spare=data["third"] + 3 * data["noise"])
    checks = fitted(sf.ML_LagFrontier, spoilt, w, checks=True).checks
    assert not checks.loc["overidentification", "passed"]

    lasting = np.random.default_rng(0).normal(size=(2, 196))[:, data["unit"]]
    data = data.assign(
        q1=data["q1"] + 2 * lasting[0], x1=data["x1"] + lasting.sum(axis=0)
    )
    data["y"] = 0.5 * data["x1"] + data["noise"] - data["inefficiency"]
    checks = fitted(sf.ML_Frontier, data, w, q="q1", checks=True).checks
    assert not checks.loc["first_stage_dependence", "passed"]


@pytest.mark.slow
def test_errors_that_spread_need_the_neighbours_controls():
    data, w = simulated(400, lam_noise=0.6, endogeneity=0.7, rho=0.3, sigma_v=0.3)
    options = {"channels": ["lag", "noise"], "checks": True}
    model = fitted(sf.ML_ComboFrontier, data, w, **options)
    brute.assert_recovers(model, {"W_y": 0.3, "x1": 0.5, "lambda": 0.6})
    assert model.endogeneity_test["df"] == 1
    without = fitted(sf.ML_ComboFrontier, data, w, **options, slx_controls=False)
    assert without.rho > 0.4
    assert not without.checks.loc["neighbours_controls", "passed"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"q": None}, "go together"),
        ({"yend": None}, "go together"),
        ({"yend": "x1 + x2", "q": "q1"}, "too few instruments"),
        ({"q": "x2"}, "too few instruments"),
        ({"q": "f", "z": "f"}, "too few instruments"),
        ({"yend": "third"}, "neither in the formula"),
        ({"q": "q1 + I(x1 ** 3)"}, "made from the endogenous"),
        ({"q": "twice"}, "made from the endogenous"),
        ({"q": "diff(x1)"}, "made from the endogenous"),
        ({"estimator": "stepwise"}, "no control function"),
        ({"yend": None, "q": None, "slx_controls": True}, "no effect"),
    ],
)
def test_what_is_refused(options, message):
    data, w = simulated()
    with pytest.raises(sf.InputError, match=message):
        fitted(sf.ML_Frontier, data.assign(twice=2 * data["x1"]), w, **options)


def test_doubtful_variables_and_instruments_warn():
    data, w = simulated(100)
    with pytest.warns(sf.InferenceWarning, match="only a few values"):
        fitted(sf.ML_Frontier, data.assign(x1=1.0 * (data["x1"] > 0)), w)
    with pytest.raises(sf.InputError, match="varies within units"):
        fitted(sf.ML_FrontierFE, data, w, q="unit")
    with pytest.warns(sf.FrontierWarning) as caught:
        fitted(sf.ML_FrontierFE, data, w, q="q1 + lag(x1)")
    assert any("another period's" in str(one.message) for one in caught)
