"""The translog term, elasticities, returns to scale and monotonicity."""

import brute
import numpy as np
import pytest
from numpy.testing import assert_allclose

import spfront as sf
from spfront.dgp import simulate

S = simulate(100, 5, rho=0.3, slopes=[0.5, 0.3, 0.1], sigma_u=0.5)
DATA = S.data.assign(
    land=np.exp(S.data["x1"] + 2),
    labor=np.exp(S.data["x2"]),
    rent=np.exp(S.data["x3"]),
    wage=np.exp(np.random.default_rng(1).normal(size=500)),
    y=S.data["y"] - 0.1 * S.data["x2"] ** 2,
)
KEYS = {"unit": "unit", "time": "time"}
KINDS = ["direct", "indirect", "total"]


def fit(formula, data=DATA, **options):
    return sf.ML_LagFrontier.from_formula(formula, data, S.w, **KEYS, **options)


def test_translog_columns():
    model = fit("y ~ translog(land, labor, trend=time)")
    a, b, t = (
        v - v.mean()
        for v in (np.log(DATA["land"]), np.log(DATA["labor"]), DATA["time"])
    )
    expected = [a, b, t, a * a / 2, a * b, a * t, b * b / 2, b * t, t * t / 2]
    assert_allclose(model.x[:, 1:], np.column_stack(expected))
    assert model.name_x[1:6] == [
        "ln_land",
        "ln_labor",
        "trend",
        "ln_land^2/2",
        "ln_land:ln_labor",
    ]
    assert sf.wald_test(model, "ln_land^2/2, ln_land:ln_labor")["df"] == 2
    later = DATA[DATA["time"] == 4]
    assert_allclose(model.predict(later), model.predy_e[400:, 0])


def test_elasticities_and_returns_to_scale():
    model = fit(
        "y ~ rent + translog(land, labor, trend=time)", slx_lags=1, slx_vars=["ln_land"]
    )
    table = model.elasticities()
    assert list(table.index) == ["land", "labor", "trend", "returns_to_scale"]
    assert_allclose(table[:3], model.impacts().loc[["ln_land", "ln_labor", "trend"]])
    scaled = DATA.assign(land=DATA["land"] * 1.00001, labor=DATA["labor"] * 1.00001)
    response = (model.predict(scaled) - model.predict()).mean() / np.log(1.00001)
    assert_allclose(table.loc["returns_to_scale", "total"], response, rtol=0.01)

    def total(betas):
        named = dict(zip(model.name_x, betas, strict=True))
        return (named["ln_land"] + named["ln_labor"] + named["W_ln_land"]) / (
            1 - named["W_y"]
        )

    gradient = brute.jacobian(total, model.betas[:, 0], 1e-6)
    assert_allclose(
        table.loc["returns_to_scale", "total_se"],
        np.sqrt(gradient @ model.vm @ gradient),
    )


def test_constant_returns_is_the_wald_test():
    model = sf.ML_Frontier.from_formula("y ~ x1 + x2 + x3", DATA)
    row = model.elasticities(["x1", "x2", "x3"]).loc["returns_to_scale"]
    assert_allclose(row["total_p"], sf.wald_test(model, "x1 + x2 + x3 = 1")["p_value"])
    with pytest.raises(sf.InputError, match="one translog"):
        model.elasticities()


def test_monotonicity():
    model = sf.ML_Frontier.from_formula("y ~ translog(land, labor)", DATA)
    rising = {
        name: model.predict(DATA.assign(**{name: DATA[name] * (1 + 1e-7)}))
        > model.predict()
        for name in ("land", "labor")
    }
    expected = [
        rising["land"].mean(),
        rising["labor"].mean(),
        (rising["land"] & rising["labor"]).mean(),
    ]
    assert_allclose(model.monotonicity()[["land", "labor", "all"]], expected)
    assert 0.8 < expected[1] < 1


def test_cost_function_does_not_depend_on_the_numeraire():
    u = DATA["inefficiency"] + DATA["noise"]
    data = DATA.assign(
        cost=DATA["land"] ** 0.8 * DATA["rent"] ** 0.3 * DATA["wage"] ** 0.7 * np.exp(u)
    )
    tables = []
    for numeraire in ("rent", "wage"):
        formula = (
            f"np.log(cost / {numeraire}) ~ translog(land, prices=[rent, wage], "
            f"numeraire={numeraire})"
        )
        model = sf.ML_Frontier.from_formula(formula, data, frontier="cost")
        tables.append(model.elasticities().sort_index())
    assert_allclose(tables[0], tables[1], atol=1e-7)
    assert_allclose(tables[0]["total"], [0.8, 0.3, 1 / 0.8, 0.7], atol=0.06)
    output, scale = tables[0].loc["land"], tables[0].loc["returns_to_scale"]
    assert_allclose(scale["total_se"], output["total_se"] / output["total"] ** 2)
    assert model.monotonicity()["all"] == 1
    with pytest.raises(sf.InputError, match=r"np.log\(cost / wage\)"):
        fit("np.log(cost) ~ translog(land, prices=[rent], numeraire=wage)", data)


def test_a_zero_input_is_named():
    data = DATA.copy()
    data.loc[103, "land"] = 0
    with pytest.raises(
        sf.InputError, match=r"'ln_land' is infinite in 1 row: \(unit 3, time 1\)"
    ):
        fit("y ~ translog(land, labor)", data)
    with pytest.raises(sf.InputError, match="List them in prices="):
        fit("y ~ translog(land, numeraire=wage)")


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("np.log(output) ~ translog(np.log(land), labor)", "logarithms itself"),
        ("np.log(output) ~ np.log(land)**2", r"I\(np.log\(land\)\*\*2\)"),
        ("output ~ land + land^2", r"I\(land\*\*2\)"),
        ("output ~ land*land", r"I\(land\*\*2\)"),
        ("output ~ I(land^2)", r"power as x\*\*2"),
        ("output ~ unheard_of(land)", r"calls unheard_of\(\)"),
        (
            "np.log(output * seed) ~ translog(land, prices=[urea], numeraire=seed)",
            "so cost must be too",
        ),
    ],
)
def test_formulas_that_do_not_mean_what_they_seem_to(rice, formula, message):
    with pytest.raises(sf.InputError, match=message):
        sf.SS_Frontier.from_formula(formula, rice.data, unit="farm", time="season")


def test_interactions_of_a_sum_are_still_allowed(rice):
    model = sf.SS_Frontier.from_formula(
        "output ~ (land + labor)**2", rice.data, unit="farm", time="season"
    )
    assert model.name_x == ["land", "labor", "land:labor"]
