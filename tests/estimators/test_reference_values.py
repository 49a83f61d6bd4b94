"""Published values, and values from a separate brute-force implementation."""

import libpysal
import numpy as np
import pytest
import spreg
from numpy.testing import assert_allclose

import spfront

LAGGED = {"slx_lags": 1, "slx_vars": ["np.log(emp)", "np.log(ck)", "openness", "csh_g"]}
RICE_NAMES = [
    *["np.log(seed)", "np.log(urea)", "np.log1p(phosphate)", "np.log(labor)"],
    *["np.log(land)", "pesticide", "variety[T.high]", "variety[T.mixed]", "wet"],
    *["wet:pesticide", "season", "I(season ** 2)", "CONSTANT"],
]


def assert_printed(actual, printed, decimals=3):
    """To the last digit shown, give or take one."""
    assert_allclose(np.round(actual, decimals), printed, atol=1.01 * 10.0**-decimals)


def test_pooled_rice_frontier_is_bip_table_6(rice):
    model = spfront.ML_Frontier.from_formula(**rice.arguments, z=rice.z)
    table = model.output.set_index("var_names").loc[RICE_NAMES]
    slopes = [158, 110, 57, 214, 474, 14, 156, 124, 70, -17, -263, 39, 5551]
    errors = [25, 16, 10, 27, 29, 35, 27, 49, 26, 45, 30, 4]
    assert_printed(table["coefficients"], np.array(slopes) / 1000)
    assert_printed(table["std_err"][:-1], np.array(errors) / 1000)
    assert_printed(
        [model.logll, model.sigma_v, model.sigma_u], [-303.599, 0.309, 0.160]
    )
    assert_printed(model.gammas, np.array([-3.998, 0.848, 0.350, -1.122]) / 2)
    u = model.efficiency()["inefficiency"]
    assert_printed([u.mean(), u.std(), u.min(), u.max()], [0.128, 0.057, 0.047, 0.437])


def test_rice_spatial_lag_frontier(rice):
    model = spfront.ML_LagFrontier.from_formula(**rice.arguments, z=rice.z)
    assert_printed([model.logll, model.rho], [-279.570, 0.200])
    assert_allclose(model.gammas, [-2.173, 0.415, 0.183, -0.470], atol=0.01)


@pytest.mark.parametrize(
    ("model_class", "options", "expected", "sig2"),
    [
        (spfront.ML_Frontier, {}, [-69.523, 0, 2.059, 0.285, 0.673, 0.773], 0.1467),
        (spfront.ML_Frontier, LAGGED, [-14.784, 0, 1.598, 0.314, 0.639, 0.804], 0.1137),
        (
            spfront.ML_LagFrontier,
            {},
            [-53.623, 0.201, 2.06, 0.319, 0.646, 0.777],
            0.1415,
        ),
        (
            spfront.ML_LagFrontier,
            LAGGED,
            [-13.849, 0.151, 1.572, 0.318, 0.635, 0.805],
            0.1124,
        ),
    ],
    ids=["NSF", "LSF", "SARF", "SDF"],
)
def test_europe_by_full_likelihood(europe, model_class, options, expected, sig2):
    model = model_class.from_formula(**europe, **options)
    efficiency = model.efficiency()["efficiency"].mean()
    actual = [model.logll, model.rho or 0, model.signal_to_noise]
    assert_printed([*actual, *model.betas[1:3, 0], efficiency], expected)
    assert_printed(model.sig2, sig2, decimals=4)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [0.204, 1.370, 0.273, 0.689, 0.869, 0.982, 0.624]),
        (LAGGED, [0.166, 1.046, 0.294, 0.660, 0.907, 0.985, 0.634]),
    ],
    ids=["SARF", "SDF"],
)
def test_europe_stepwise(europe, options, expected):
    model = spfront.ML_LagFrontier.from_formula(
        **europe, **options, estimator="stepwise"
    )
    relative = model.spillovers("relative")[["direct", "spill_in", "spill_out"]].mean()
    actual = [model.rho, model.signal_to_noise, *model.betas[1:3, 0], *relative]
    assert_printed(actual, expected)


@pytest.mark.parametrize("slx_lags", [0, 1])
def test_stepwise_slopes_and_rho_are_spregs(slx_lags):
    w = libpysal.weights.lat2W(15, 15)
    w.transform = "r"
    sample = spfront.dgp.simulate(w, rho=0.4, sigma_u=0.6)
    ours = spfront.ML_LagFrontier(
        sample.y, sample.x, w, estimator="stepwise", slx_lags=slx_lags
    )
    theirs = spreg.ML_Lag(sample.y, sample.x, w, slx_lags=slx_lags, epsilon=1e-10)
    assert ours.name_x == theirs.name_x
    assert_allclose(ours.betas[1:], theirs.betas[1:], atol=1e-5)
    mean_u = ours.sigma_u * np.sqrt(2 / np.pi)
    assert_allclose(ours.betas[0] - mean_u, theirs.betas[0], atol=1e-5)
    # spreg uses the expected information, the paper the observed.
    assert_allclose(ours.std_err[1:], theirs.std_err[1:], rtol=0.05)


def test_rice_true_random_effects(rice):
    model = spfront.ML_FrontierRE.from_formula(
        **rice.arguments, z=rice.z, persistent=False
    )
    assert_printed(model.logll, -289.675)
    assert_printed([model.sigma_v, model.sigma_effect], [0.2744, 0.1132], decimals=4)
    printed = [153, 100, 60, 216, 473, 22, 167, 136, 73, -19, -257, 38]
    assert_allclose(model.params[RICE_NAMES[:-1]], np.array(printed) / 1000, atol=0.002)


def test_rice_true_fixed_effects(rice):
    model = spfront.ML_FrontierFE.from_formula(**rice.arguments, z=rice.z)
    assert_printed(
        [model.logll, *model.gammas], [-348.751, -1.396, 0.295, 0.078, -0.352]
    )
    assert_printed(model.sigma_v, 0.2552, decimals=4)


def test_us_agriculture_four_components(agriculture):
    with pytest.warns(spfront.BoundaryWarning):
        model = spfront.ML_LagFrontierRE.from_formula(**agriculture)
    assert model.logll >= 681.92
    assert_printed(model.rho, 0.32, decimals=2)
    assert model.at_boundary == ["sigma_u", "sigma_persistent"]


@pytest.mark.parametrize("slx_lags", [0, 1])
def test_first_step_with_random_effects_is_spregs(slx_lags):
    w = libpysal.weights.lat2W(12, 12)
    w.transform = "r"
    sample = spfront.dgp.simulate(
        w, 6, rho=0.4, sigma_u=0.6, sigma_effect=0.1, sigma_persistent=0.7
    )
    ours = spfront.ML_LagFrontierRE(
        sample.y, sample.x, w, estimator="stepwise", slx_lags=slx_lags
    )
    theirs = spreg.ML_LagRE(sample.y, sample.x, w, slx_lags=slx_lags, epsilon=1e-10)
    assert_allclose(ours.betas[1:], theirs.betas[1 : ours.k], atol=1e-4)
    moved = (ours.sigma_u + ours.sigma_persistent) * np.sqrt(2 / np.pi)
    assert_allclose(ours.betas[0] - moved, theirs.betas[0], atol=1e-4)
    within = ours.sigma_v**2 + (1 - 2 / np.pi) * ours.sigma_u**2
    between = ours.sigma_effect**2 + (1 - 2 / np.pi) * ours.sigma_persistent**2
    assert_allclose(np.sqrt(within / (within + 6 * between)), theirs.phi, atol=1e-4)
