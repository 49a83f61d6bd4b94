"""Time is no input, even in logs."""

import numpy as np
import pytest
from fitting import fit
from numpy.testing import assert_allclose

import spfront as sf

pytestmark = pytest.mark.filterwarnings("error::spfront.InferenceWarning")

DATA = sf.dgp.simulate(36, 6, sigma_u=0.5).data.assign(
    K=lambda d: np.exp(d["x1"]),
    L=lambda d: np.exp(d["x2"]),
    t=lambda d: d["time"] + 1,
    year=lambda d: 1990 + d["time"] ** 2,
    index=lambda d: 1.02 ** d["time"],
    ln_t=lambda d: np.log(d["t"]),
    age=lambda d: 20 + d["unit"] + d["time"],
    oil=lambda d: 2 + np.sin(d["time"]),
)


@pytest.mark.slow
@pytest.mark.parametrize(
    "terms",
    [
        "np.log(K) + np.log(L) + np.log(t)",
        "np.log(K) + np.log(L) * np.log1p(t)",
        "np.log(K) + np.log(L) + np.log(index)",
        "np.log(K) + np.log(L) + ln_t",
        "translog(K, L) + np.log(t)",
        "translog(K, L, t)",
    ],
)
@pytest.mark.parametrize("time", ["time", "year"])
def test_a_trend_is_left_out_of_returns_to_scale(terms, time):
    data = DATA.sample(frac=0.9, random_state=0).assign(time=lambda d: d[time])
    model = fit(f"y ~ {terms}", data)
    found, expected = (
        model.elasticities(names).loc["returns_to_scale"]
        for names in (None, ["K", "L"])
    )
    assert_allclose(found, expected)
    assert list(model.monotonicity().index) == ["K", "L", "all"]
    assert_allclose(
        model.productivity(trend=[]),
        model.productivity(["K", "L"], trend=[]),
        atol=1e-9,
    )


@pytest.mark.parametrize("name", ["age", "oil"])
def test_what_may_be_a_trend_is_left_out_with_a_warning(name):
    model = fit(f"y ~ np.log(K) + np.log(L) + np.log({name})", DATA)
    with pytest.warns(sf.InferenceWarning, match=f"leave out '{name}'"):
        assert_allclose(model.elasticities(), model.elasticities(["K", "L"]))
    with pytest.warns(sf.InferenceWarning, match=f"counts '{name}' under 'other'"):
        model.productivity(trend=[])
    assert name in model.elasticities(["K", "L", name]).index
