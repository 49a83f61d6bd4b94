"""Tests of restrictions, remaining dependence, comparison and determinants' effects."""

import brute
import numpy as np
import pytest
import spreg
from libpysal.weights import full2W
from numpy.testing import assert_allclose
from scipy import stats

import spfront as sf
from spfront import InputError, compare, lr_test, wald_test
from spfront.dgp import simulate

S = simulate(100, 5, rho=0.3, sigma_u=0.6, sigma_effect=0.15, gammas=[0.3])
pytestmark = pytest.mark.filterwarnings("ignore::spfront.BoundaryWarning")


def fit(
    model_class=sf.ML_LagFrontier, formula="y ~ x1 + x2", data=S.data, w=S.w, **options
):
    return model_class.from_formula(
        formula, data, w, unit="unit", time="time", **options
    )


def mixture(statistic, weights):
    return sum(p * stats.chi2.sf(statistic, df) for df, p in weights.items())


@pytest.mark.parametrize(
    ("small", "large", "weights"),
    [
        ((sf.ML_Frontier, {}), (sf.ML_LagFrontier, {}), {1: 1}),
        (
            (sf.ML_LagFrontier, {}),
            (sf.ML_LagFrontier, {"slx_lags": 1, "z": "z1"}),
            {3: 1},
        ),
        ((sf.ML_Frontier, {}), (sf.ML_FrontierRE, {"persistent": False}), {1: 0.5}),
        (
            (sf.ML_Frontier, {}),
            (sf.ML_LagFrontierRE, {"persistent": False}),
            {1: 0.5, 2: 0.5},
        ),
        ((sf.ML_Frontier, {}), (sf.ML_FrontierRE, {}), {1: 0.5, 2: 0.25}),
        ((sf.ML_Frontier, {}), (sf.ML_SIMFrontier, {}), {1: 0.5}),
        ((sf.ML_FrontierFE, {}), (sf.ML_LagFrontierFE, {}), {1: 1}),
    ],
)
def test_likelihood_ratio_uses_the_right_mixture(small, large, weights):
    restricted = fit(small[0], **small[1])
    full = fit(large[0], data=S.data.sample(frac=1, random_state=0), **large[1])
    test = lr_test(restricted, full)
    statistic = 2 * (full.logll - restricted.logll)
    expected = [statistic, max(weights), mixture(statistic, weights)]
    assert_allclose(test[["statistic", "df", "p_value"]], expected)


def test_a_scale_estimated_at_zero_gives_a_p_value_of_one(states):
    small = sf.ML_FrontierRE.from_formula(**states.arguments, persistent=False)
    test = lr_test(small, sf.ML_FrontierRE.from_formula(**states.arguments))
    assert test.tolist() == [0, 1, 1, 1]


def test_inefficiency_test_is_against_spregs_gaussian_model():
    w = full2W(brute.weights("knn", 200))
    s = simulate(w, rho=0.3, sigma_u=0.6)
    model = sf.ML_LagFrontier(s.y, s.x, w)
    statistic = 2 * (model.logll - spreg.ML_Lag(s.y, s.x, w).logll)
    expected = [statistic, 1, stats.chi2.sf(statistic, 1) / 2, 1]
    assert_allclose(model.inefficiency_test(), expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("small", "large", "message"),
    [
        ({"slx_lags": 1}, {}, "swap the two"),
        ({}, {}, "same size"),
        ({"formula": "y ~ z1"}, {}, "regressors are not among"),
        ({"z": "z1"}, {"slx_lags": 1}, "second has no z"),
        ({"dist": "exponential"}, {"slx_lags": 1}, "not a special case"),
        ({"w": brute.weights("knn", 100)}, {"z": "z1"}, "weights differ"),
        ({"model_class": sf.ML_ErrorFrontier}, {"z": "z1"}, "different kinds"),
        ({"estimator": "stepwise"}, {"z": "z1"}, "does not maximise"),
        ({"formula": "I(2 * y) ~ x1"}, {}, "different data"),
        ({}, {"model_class": sf.ML_LagFrontierFE}, "differenced"),
        ({"model_class": sf.SS_Frontier}, {}, "no likelihood"),
        (
            {},
            {"model_class": sf.ML_SIMFrontier, "estimator": "scl", "draws": 50},
            "composite",
        ),
    ],
)
def test_likelihood_ratio_refuses(small, large, message):
    with pytest.raises(InputError, match=message):
        lr_test(fit(**small), fit(**large))


@pytest.mark.parametrize(
    ("text", "matrix", "values"),
    [
        ("x1 + I(x2 * 2) = 1", [[0, 1, 1, 0, 0]], [1]),
        ("x1 = I(x2*2), W_x1", [[0, 1, -1, 0, 0], [0, 0, 0, 1, 0]], [0, 0]),
        (["2*`x1` - W_y/2 == 5e-1"], [[0, 2, 0, 0, -0.5]], [0.5]),
        ("x1 = 0.5, 2 * x1 = 1", [[0, 1, 0, 0, 0]], [0.5]),
    ],
)
def test_wald_test(text, matrix, values):
    model = fit(formula="y ~ x1 + I(x2 * 2)", slx_lags=1, slx_vars=["x1"])
    gap, matrix = matrix @ model.betas[:, 0] - values, np.array(matrix)
    statistic = gap @ np.linalg.solve(matrix @ model.vm @ matrix.T, gap)
    expected = [statistic, len(gap), stats.chi2.sf(statistic, len(gap))]
    assert_allclose(wald_test(model, text), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x3 = 0", "not a linear restriction.*'x1', 'x2'"),
        ("x1 * x2 = 0", "not a linear restriction"),
        ("x1 = 0, x1 = 1", "contradict"),
        ("sigma_u = 0", "boundary"),
        (3, "must be text"),
    ],
)
def test_wald_test_refuses(text, message):
    with pytest.raises(InputError, match=message):
        wald_test(fit(), text)


def test_common_factor_test_is_spregs():
    model = fit(slx_lags=1)
    statistic, p_value = spreg.diagnostics_sp.comfac_test(
        model.rho, model.betas[1:3], model.betas[3:5], model.vm[1:, 1:]
    )
    assert_allclose(
        sf.common_factor_test(model), [np.squeeze(statistic), 2, np.squeeze(p_value)]
    )
    with pytest.raises(InputError, match="needs a spatial Durbin model"):
        sf.common_factor_test(fit())


def test_hausman_test():
    fixed, random = fit(sf.ML_LagFrontierFE), fit(sf.ML_LagFrontierRE, persistent=False)
    with_means = fit(sf.ML_LagFrontierRE, persistent=False, mundlak=True)
    assert_allclose(sf.hausman_test(random, fixed), with_means.mundlak_test)
    assert_allclose(sf.hausman_test(fixed, with_means), with_means.mundlak_test)
    with pytest.raises(InputError, match="one fixed-effects and one random"):
        sf.hausman_test(fixed, fixed)
    for other in (fit(sf.ML_FrontierFE), fit(sf.ML_LagFrontierFE, frontier="cost")):
        with pytest.raises(InputError, match="Fit the same model"):
            sf.hausman_test(other, random)


@pytest.mark.slow
def test_hausman_test_keeps_its_size_when_the_estimators_are_nearly_as_precise():
    def p_value(seed):
        s = simulate(49, 5, rho=0.4, sigma_effect=0.3, sigma_u=0.6, seed=seed)
        random = sf.ML_LagFrontierRE(s.y, s.x, s.w, persistent=False)
        return sf.hausman_test(sf.ML_LagFrontierFE(s.y, s.x, s.w), random)["p_value"]

    assert sum(p_value(seed) < 0.01 for seed in range(12)) <= 1


def test_chained_restrictions_and_the_name_rho():
    model = fit()
    assert wald_test(model, "x1 = x2 = 0").equals(wald_test(model, "x1 = x2, x2 = 0"))
    assert_allclose(wald_test(model, "x1=x2=rho=0"), wald_test(model, "x1, x2, W_y"))


def test_likelihood_ratio_allows_for_the_error_of_propagation():
    truth = {"sigma_v": 0.06, "sigma_effect": 0.3, "rho_inefficiency": 0.1}
    s = simulate(100, 5, **truth)
    plain = sf.ML_FrontierFE(s.y, s.x, s.w)
    spatial = sf.ML_SIMFrontierFE(s.y, s.x, s.w, progress=False)
    assert spatial.logll < plain.logll
    wald = (spatial.rho / spatial.std_err[-1]) ** 2
    assert_allclose(lr_test(plain, spatial)["statistic"], wald, rtol=0.15)
    spatial._fit.likelihood.__dict__["approximation_error"] += 5
    with pytest.warns(sf.InferenceWarning, match="enough to change the ranking"):
        compare([plain, spatial]).ranking()
    spatial._fit.likelihood.__dict__["approximation_error"] = 0
    with pytest.warns(sf.InferenceWarning, match="not the highest maximum"):
        lr_test(plain, spatial)


def test_fixed_effects_for_other_units_are_not_comparable():
    s = simulate(40, 6, sigma_u=0.6)
    models = [sf.ML_FrontierFE(s.y, s.x, periods=periods) for periods in (6, 3)]
    with pytest.raises(InputError, match="different units"):
        lr_test(*models)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [n for n in sf.__all__ if n[:3] in ("ML_", "GM_", "SS_")]
)
@pytest.mark.filterwarnings("ignore:tau is not identified", "ignore:.*periods")
def test_spat_diag_in_every_summary(name):
    model = fit(getattr(sf, name), spat_diag=True)
    assert "DIAGNOSTICS FOR SPATIAL DEPENDENCE" in model.summary
    assert model.spatial_tests["p_value"].dropna().between(0, 1).all()
    assert model.spatial_tests["p_value"].notna().any()


def test_non_spatial_models_get_the_least_squares_tests():
    before = sf.SpatialDiagnostics(S.y, S.x, S.w).tests
    assert_allclose(fit(sf.ML_Frontier).spatial_tests, before[:4])
    with pytest.raises(InputError, match="spat_diag needs spatial weights"):
        fit(sf.ML_Frontier, w=None, spat_diag=True)


def test_remaining_dependence_is_anselins_test():
    s = simulate(brute.weights("knn", 150), rho=0.3, sigma_u=0.6)
    model, w = sf.ML_LagFrontier(s.y, s.x, s.w, estimator="stepwise"), s.w
    e, g = model.u[:, 0] - model.u.mean(), w @ brute.multiplier(w, model.rho)
    variance = (
        np.trace(w @ w + w.T @ w) - np.trace(w @ g + w.T @ g) ** 2 * model.vm[-1, -1]
    )
    expected = (e @ w @ e / e.var()) ** 2 / variance
    assert_allclose(
        model.spatial_tests.loc["lm_error", "statistic"], expected, rtol=1e-5
    )


@pytest.mark.slow
def test_remaining_dependence_has_its_size_and_power():
    def p_value(seed, lam):
        s = simulate(100, 4, rho=0.4, lam=lam, seed=seed)
        return sf.SS_Frontier(s.y, s.x, s.w, lag=True).spatial_tests.loc[
            "lm_error", "p_value"
        ]

    assert (
        stats.kstest([p_value(seed, 0) for seed in range(100)], "uniform").pvalue > 0.01
    )
    assert p_value(0, 0.6) < 1e-3


def test_compare():
    shuffled = S.data.sample(frac=1, random_state=0)
    models = {"plain": fit(sf.ML_Frontier), "<lag> & z": fit(data=shuffled, z="z1")}
    plain, lag = models.values()
    table = compare(models)
    frame = table.to_frame()
    assert frame.loc["W_y_se", "<lag> & z"] == lag.std_err[-1]
    assert np.isnan(frame.loc["W_y", "plain"])
    efficiency = plain.efficiency()["efficiency"]
    expected = [plain.logll, plain.aic, plain.schwarz, efficiency.mean(), 500]
    assert_allclose(
        frame.loc[["logll", "aic", "bic", "mean_efficiency", "n"], "plain"], expected
    )
    other = lag.efficiency()["efficiency"].loc[efficiency.index]
    assert_allclose(
        table.rank_correlations.iloc[0, 1], stats.spearmanr(efficiency, other)[0]
    )
    assert list(table.ranking().index) == ["<lag> & z", "plain"]
    assert f"{lag.rho:.4f}***" in str(table)
    assert "&lt;lag&gt; &amp; z" in table.to_html()
    assert r"\textless{}lag\textgreater{} \& z" in table.to_latex()


def test_compare_chooses_the_true_weights():
    fits = {kind: fit(w=brute.weights(kind, 100)) for kind in ("knn", "blocks")}
    assert compare(fits | {"rook": fit()}).ranking("bic").index[0] == "rook"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "I(y + 1) ~ x1"}, "different data"),
        ({"data": S.data[100:]}, "different data"),
        ({"model_class": sf.ML_LagFrontierFE}, "differenced"),
        (
            {"model_class": sf.ML_SIMFrontier, "estimator": "scl", "draws": 50},
            "composite",
        ),
    ],
)
def test_compare_refuses_to_rank(options, message):
    models = [fit(), fit(**options)]
    with pytest.warns(sf.InferenceWarning, match=message):
        table = compare(models)
    assert table.fit.loc[["aic", "bic"]].isna().all(axis=None)
    assert "AIC" not in table.to_latex()
    assert table.rank_correlations.notna().all(axis=None)
    with pytest.raises(InputError, match=message):
        table.ranking()


def test_compare_with_a_distribution_free_model():
    table = compare([fit(), fit(sf.GM_ErrorFrontier)])
    assert not table.comparable
    assert "nan" not in table.summary.lower().split()


@pytest.mark.parametrize(
    ("model_class", "options"),
    [
        (sf.ML_Frontier, {}),
        (sf.ML_LagFrontier, {"dist": "exponential"}),
        (sf.ML_LagFrontierFE, {}),
        (sf.ML_ErrorFrontier, {}),
        (sf.ML_SIMFrontier, {}),
    ],
)
def test_determinant_effects_by_moving_the_determinant(model_class, options):
    s = simulate(
        brute.weights("spectral", 60),
        6,
        rho=0.3,
        rho_inefficiency=0.3,
        gammas=[0.4, -0.2],
        sigma_u=0.6,
    )
    model = model_class(s.y, s.x, s.w, z=s.z, **options)
    family = brute.inefficiency(model.dist, 1.0)

    def effects(values):
        params = dict(zip(model.params.index, values, strict=True))
        rho = next(
            (params[n] for n in ("W_dep_var", "lambda", "rho") if n in params), 0
        )
        gammas = np.array([params[f"gamma_{name}"] for name in model.gammas.index])
        mean = family.mean() * np.exp(gammas[0] + s.z @ gammas[1:]).reshape(6, -1).mean(
            axis=0
        )
        passed = brute.multiplier(s.w, rho) * mean
        direct, total = passed.diagonal().mean(), passed.sum() / 60
        return np.outer(gammas[1:], [direct, total - direct, total]).ravel()

    at, table = model.params.to_numpy(), model.determinant_effects()
    gradient = brute.jacobian(effects, at, 1e-6)
    errors = np.sqrt(np.diag(gradient @ model.cov_params.to_numpy() @ gradient.T))
    assert_allclose(table.iloc[:, ::3].to_numpy().ravel(), effects(at), atol=1e-10)
    assert_allclose(
        table.iloc[:, 1::3].to_numpy().ravel(), errors, rtol=1e-5, atol=1e-10
    )


def test_determinant_effects_need_determinants():
    with pytest.raises(InputError, match="no determinants"):
        fit().determinant_effects()
