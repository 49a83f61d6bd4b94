"""Tests between channels, and the alternatives to spatial inefficiency."""

import functools

import brute
import channels as study
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2

import spfront as sf
from spfront.dgp import simulate

pytestmark = pytest.mark.filterwarnings("ignore::spfront.FrontierWarning")
ALL = "lag", "noise", "inefficiency"
S = simulate(64, 5, rho=0.2, lam_noise=0.5, rho_inefficiency=0.4, sigma_effect=0.2)


@functools.cache
def fit(name="ML_ComboFrontier", **options):
    return getattr(sf, name)(S.y, S.x, S.w, **options)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ML_ComboFrontier", "ML_ComboFrontierRE"])
def test_each_row_is_the_ratio_against_a_separate_fit(name):
    model = fit(name)
    assert tuple(model.channel_tests.index) == model.channels == ALL
    for channel, row in model.channel_tests.iterrows():
        smaller = fit(name, channels=tuple(c for c in ALL if c != channel))
        test = sf.lr_test(smaller, model)
        assert test["on_boundary"] == (channel == "inefficiency")
        assert_allclose(row[["statistic", "df", "p_value"]], test[:3], atol=2e-3)
        assert_allclose(row["logll"], smaller.logll, atol=1e-4)
        mean = smaller.efficiency()["efficiency"].mean()
        assert_allclose(row["mean_efficiency"], mean, atol=1e-3)
    assert "TESTS OF THE CHANNELS" in model.summary
    assert "conf_int(method='profile')" in model.summary


@pytest.mark.parametrize(
    ("name", "options", "df", "on_boundary"),
    [
        ("ML_Frontier", {}, 3, 1),
        ("ML_LagFrontier", {}, 2, 1),
        ("ML_SIMFrontier", {}, 2, 0),
        ("ML_ErrorFrontier", {}, 2, 0),
        ("ML_ComboFrontier", {"channels": "noise"}, 2, 1),
    ],
)
def test_other_models_are_nested(name, options, df, on_boundary):
    test = sf.lr_test(fit(name, **options), fit())
    assert (test["df"], test["on_boundary"]) == (df, on_boundary)
    assert_allclose(test["statistic"], 2 * (fit().logll - fit(name, **options).logll))
    tails = chi2.sf(test["statistic"], [df, df - on_boundary])
    assert_allclose(test["p_value"], tails.mean())


def test_models_that_are_not_nested():
    other = sf.ML_ComboFrontier(S.y, S.x, S.w, w_noise=brute.weights("knn", 64))
    with pytest.raises(sf.InputError, match="weights differ"):
        sf.lr_test(fit("ML_ErrorFrontier"), other)
    with pytest.raises(sf.InputError, match="different kinds"):
        sf.lr_test(fit("ML_ErrorFrontier"), fit(channels=("lag", "noise")))
    with pytest.raises(AttributeError, match="use lr_test"):
        _ = fit("ML_LagFrontier").channel_tests


def test_inefficiency_is_tested_against_the_gaussian_model_with_the_same_channels():
    model = fit(channels=("lag", "noise"))
    options = {"channels": model.channels, "start": {"sigma_u": 0}, "search": "local"}
    gaussian = sf.ML_ComboFrontier(S.y, S.x, S.w, **options)
    ratio = 2 * (model.logll - gaussian.logll)
    assert_allclose(model.inefficiency_test()["statistic"], ratio, atol=1e-5)


@pytest.mark.slow
def test_rice_farms_cannot_tell_noise_from_inefficiency(rice):
    model = sf.ML_ComboFrontier.from_formula(**rice.arguments)
    assert (model.channel_tests["p_value"] > 0.05).all()
    (told,) = [str(w) for w in model.warnings if "cannot tell" in str(w)]
    assert "1.000 if only noise is correlated" in told
    assert "0.34" in told
    assert model.maxima["mean_efficiency"].round(1).tolist() == [0.3, 1.0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("truth", "check"),
    [
        ("λ = 0.6", "noise_instead"),
        ("λ = 0.6, unit effects", "noise_instead"),
        ("common shocks", "shocks_instead"),
    ],
)
def test_false_spatial_inefficiency_is_usually_caught(truth, check):
    assert (
        sum(study.alternative_is_true(truth, seed)[0][check] for seed in range(8)) >= 6
    )


@pytest.mark.parametrize("estimator", ["ml", "scl"])
def test_the_warning_gives_both_efficiencies_and_the_cure(estimator):
    s = simulate(100, 5, lam_noise=0.7, sigma_u=0.3)
    model = sf.ML_SIMFrontier(s.y, s.x, s.w, estimator=estimator, draws=1000)
    alternative = sf.ML_ComboFrontier(s.y, s.x, s.w, channels="noise")
    (warning,) = [str(w) for w in model.warnings if type(w) is sf.SpecificationWarning]
    for one in (model, alternative):
        assert f"{one.efficiency()['efficiency'].mean():.3f}" in warning
    assert "ML_ComboFrontier(..., channels=('noise', 'inefficiency'))" in warning
    assert not model.checks.at["noise_instead", "passed"]


def test_noise_beside_true_spatial_inefficiency_is_found():
    truth = {"lam_noise": 0.6, "rho_inefficiency": 0.6, "gammas": [0.7]}
    s = simulate(144, 5, **truth)
    model = sf.ML_SIMFrontier(s.y, s.x, s.w, z=s.z)
    both = sf.ML_ComboFrontier(s.y, s.x, s.w, z=s.z, channels=ALL[1:])
    assert model.checks["passed"].loc["noise_instead":].tolist() == [True, False]
    ratio = both.channel_tests.at["noise", "statistic"]
    assert_allclose(model.checks.at["noise_as_well", "statistic"], ratio, atol=1e-3)


@pytest.mark.slow
def test_true_spatial_inefficiency_is_left_alone():
    samples = [simulate(144, 5, rho_inefficiency=0.6, seed=seed) for seed in range(8)]
    assert sum(bool(sf.ML_SIMFrontier(s.y, s.x, s.w).warnings) for s in samples) <= 1


@pytest.mark.slow
@pytest.mark.parametrize("kind", [None, "knn"])
def test_filtered_errors_have_the_covariance_that_the_checks_assume(kind):
    w = brute.dense(S.w)
    other = brute.weights(kind, 64) if kind else None
    s = simulate(w, 5, lam_noise=0.6, rho_inefficiency=0.6, w_noise=other, gammas=[0.7])
    model = sf.ML_ComboFrontier(s.y, s.x, w, z=s.z, w_noise=other)
    spatial, (noise, own) = model._fit.spatial, np.random.default_rng(0).random((2, 64))
    of_noise = brute.multiplier(w if other is None else other, model.lam)
    spread = brute.multiplier(w, model.tau)
    covariance = of_noise * noise @ of_noise.T + spread * own @ spread.T
    both = np.array([spatial.filtered(np.tile(one, 5))[:64] for one in np.eye(64)]).T
    assumed = spatial.filtered_covariance(0, noise, own).toarray()
    assert_allclose(assumed, both @ covariance @ both.T, atol=3e-3 if kind else 1e-12)


@pytest.mark.slow
def test_two_approximate_likelihoods_are_compared_as_they_are():
    truth = {"lam_noise": 0.5, "rho_inefficiency": 0.5, "sigma_effect": 0.3}
    s = simulate(49, 4, sigma_u=0.5, seed=7, **truth)
    model = sf.ML_ComboFrontierFE(s.y, s.x, s.w)
    wald = sf.wald_test(model, "rho = 0")["statistic"]
    assert_allclose(model.channel_tests.at["lag", "statistic"], wald, atol=0.01)


@pytest.mark.slow
def test_noise_that_offsets_inefficiency_is_pointed_out(rice):
    formula = rice.formula.split(" + wet")[0] + " + C(season)"
    arguments = rice.arguments | {"formula": formula, "z": rice.z, "channels": ALL[1:]}
    model = sf.ML_ComboFrontierRE.from_formula(**arguments)
    assert model.lam < -1
    assert any("no noise in common" in str(warning) for warning in model.warnings)


def test_inefficiency_that_spreads_can_be_tested_too():
    with pytest.warns(sf.InferenceWarning, match="no meaning under the null"):
        test = fit().inefficiency_test()
    assert test["df"] == 2
    assert test["statistic"] >= fit(channels=ALL[:2]).inefficiency_test()["statistic"]


def test_hausman_test_notices_other_weights():
    other = {"w_noise": brute.weights("knn", 64), "channels": "noise"}
    fixed = sf.ML_ComboFrontierFE(S.y, S.x, S.w, **other)
    with pytest.warns(sf.InferenceWarning, match="different weights"):
        sf.hausman_test(fixed, fit("ML_ComboFrontierRE", channels="noise"))
