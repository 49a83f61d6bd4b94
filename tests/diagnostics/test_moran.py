"""moran(), and a report whose text agrees with its tables."""

import brute
import esda
import numpy as np
import pytest
from numpy.testing import assert_allclose

import spfront as sf


@pytest.fixture(scope="module")
def model(states):
    shuffled = states.data.sample(frac=1, random_state=0)
    return sf.SS_Frontier.from_formula(
        **states.arguments | {"data": shuffled}, lag=True
    )


def test_it_is_esdas_for_the_values_by_id(states, model):
    table = model.efficiency().assign(residuals=model.u[:, 0])
    for of in ("residuals", "efficiency"):
        moran = model.moran(of, time=1986)
        values = table[of].xs(1986, level="year")
        expected = esda.Moran(
            values[states.w.id_order].to_numpy(), states.w, permutations=0
        )
        assert isinstance(moran, esda.Moran)
        assert_allclose([moran.I, moran.z_norm], [expected.I, expected.z_norm])
        assert_allclose(moran.y, values[moran.w.id_order])
        assert len(moran.sim) == 999
    assert_allclose(model.moran().y, model.effects[moran.w.id_order])


def test_permutations_repeat_and_leave_numpys_generator_alone(model):
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    assert_allclose(model.moran().sim, model.moran().sim)
    assert not np.allclose(model.moran().sim, model.moran(seed=1).sim)
    assert (np.random.get_state()[1] == before).all()  # noqa: NPY002


def test_weights_are_used_as_given_and_missing_rows_allowed():
    w = brute.weights("spectral", 40)
    data = sf.dgp.simulate(w, 3, lam=0.6).data.drop(index=[0, 41, 82])
    checks = sf.SpatialDiagnostics.from_formula(
        "y ~ x1", data, w, unit="unit", time="time", unbalanced="subset"
    )
    means = data.assign(e=checks.u[:, 0]).groupby("unit")["e"].mean().to_numpy()
    z = means - means.mean()
    assert_allclose(checks.moran().I, 40 / w.sum() * (z @ w @ z) / (z @ z))
    assert_allclose(checks.moran(time=1).I, checks.by_period.at[1, "moran_i"])


def test_an_error_models_filter_takes_the_dependence_out():
    s = sf.dgp.simulate(400, lam=0.7)
    model = sf.ML_ErrorFrontier(s.y, s.x, s.w)
    assert abs(model.moran("filtered").I) < 0.1 < 0.3 < model.moran().I


def test_refusals(model):
    s = sf.dgp.simulate(100, frontier="cost", sigma_u=0.6)
    with pytest.warns(sf.BoundaryWarning):
        none = sf.ML_Frontier(s.y, s.x, s.w)
    calls = {
        "same value": lambda: none.moran("efficiency"),
        "needs spatial weights": sf.ML_Frontier(s.y, s.x, frontier="cost").moran,
        "no period 1900": lambda: model.moran(time=1900),
        "of must be": lambda: model.moran("noise"),
    }
    for message, call in calls.items():
        with pytest.raises(sf.InputError, match=message):
            call()


def text_of(*arguments, **options):
    return " ".join(sf.SpatialDiagnostics(*arguments, **options).summary.split())


def test_clustered_effects_are_not_shown_under_a_finding_of_no_dependence():
    s = sf.dgp.simulate(100, 4)
    effects = brute.multiplier(brute.dense(s.w), 0.9) @ np.random.default_rng(0).normal(
        size=100
    )
    y = s.y[:, 0] + np.tile(effects, 4)
    assert (sf.SpatialDiagnostics(y, s.x, s.w).by_period["moran_p"] < 5e-4).all()
    text = text_of(y, s.x, s.w)
    assert " 0.000 " not in text[text.index("BY PERIOD, WITHIN UNITS") :]
    assert "Within units, neither lm_lag nor lm_error" in text
    assert "dependence in the first table is that of the unit effects" in text


def test_dependence_that_changes_sign_is_not_called_absent():
    # On a chessboard, turning the black squares' signs turns the dependence's.
    s = sf.dgp.simulate(400, lam=0.4, constant=0, slopes=[0.0], sigma_u=0)
    signs = (-1.0) ** np.add(*np.divmod(np.arange(400), 20))[:, None]
    x = np.random.default_rng(0).normal(size=800)
    text = text_of(np.r_[s.y, signs * s.y], x, s.w)
    assert "rejects in 2 of the 2 periods, so dependence may come and go" in text


def test_it_says_why_effects_are_fixed():
    s = sf.dgp.simulate(100, 4, sigma_effect=0.5, effect_in_x=1.0)
    found, asked = text_of(s.y, s.x, s.w), text_of(s.y, s.x, s.w, effects="fixed")
    assert "(mundlak), so they are treated as fixed" in found
    assert "effects='fixed'" not in found
    assert "as effects='fixed' asks" in asked
