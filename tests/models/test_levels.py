"""A confidence level that looks like a significance level."""

import matplotlib.figure
import numpy as np
import pytest

import spfront as sf

S = sf.dgp.simulate(49, 3, sigma_u=0.6, seed=1)
CALLS = {
    "conf_int": lambda model, level: model.conf_int(level),
    "efficiency": lambda model, level: model.efficiency(level=level),
    "bootstrap": lambda model, level: model.bootstrap(3, level=level),
    "productivity": lambda model, level: model.productivity(reps=3, level=level),
    "ranking": lambda model, level: sf.plot.ranking(
        model, time=0, level=level, ax=matplotlib.figure.Figure().subplots()
    ),
    "local_moran": lambda _, level: sf.SpatialDiagnostics(S.y, S.x, S.w).local_moran(
        0, 9, level
    ),
}


@pytest.fixture(scope="module")
def model():
    data = S.data.assign(a=np.exp(S.data["x1"]), b=np.exp(S.data["x2"]))
    formula = "y ~ np.log(a) + np.log(b)"
    return sf.ML_Frontier.from_formula(formula, data, unit="unit", time="time")


@pytest.mark.parametrize("name", CALLS)
def test_a_low_level_warns_once(model, name):
    with pytest.warns(sf.InferenceWarning, match="pass level=0.95") as seen:
        CALLS[name](model, 0.05)
    assert [one.filename for one in seen if "level=" in str(one.message)] == [__file__]
    CALLS[name](model, 0.5)
