"""Productivity growth, against dense formulas on hand-made regressors."""

import numpy as np
import pandas as pd
import pytest
from fitting import fit
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import spfront as sf

N, T = 30, 6
PARTS = ["technical", "efficiency", "scale"]
TRANSLOG = "ly ~ a + b + I(a**2) + I(b**2) + a:b + time + I(time**2) + a:time + rain"
LOGS = "np.log(y) ~ np.log(land) + np.log(labor)"


@pytest.fixture(scope="module")
def w():
    rng = np.random.default_rng(0)
    links = rng.random((N, N)) * (rng.random((N, N)) < 0.2)
    links[np.arange(N), np.arange(N) - 1] = 1
    np.fill_diagonal(links, 0)
    return links / links.sum(axis=1, keepdims=True)


@pytest.fixture(scope="module")
def farms(w):
    rng = np.random.default_rng(1)
    a, b, c, rain = rng.normal(0, 0.5, (4, T, N))
    time = np.arange(1, T + 1)[:, None] + 0 * a
    noise = rng.normal(0, 0.03, a.shape) - np.abs(rng.normal(0, 0.2, a.shape))
    right = 0.6 * a + 0.5 * b + 0.05 * a * b + 0.03 * time + 0.1 * rain + noise
    right += rng.normal(0, 0.1, N)
    ly = np.linalg.solve(np.eye(N) - 0.3 * w, right.T).T
    columns = {"a": a, "b": b, "c": c, "rain": rain, "ly": ly, "time": time.astype(int)}
    columns |= {"land": np.exp(a), "labor": np.exp(b), "y": np.exp(ly)}
    columns |= {"s": rng.uniform(0.3, 0.7, a.shape), "own": right}
    data = pd.DataFrame({k: v.ravel() for k, v in columns.items()})
    return data.assign(unit=np.tile(np.arange(N), T), rest=1 - data["s"])


def wide(values):
    """Periods by units."""
    return values.unstack("unit").to_numpy()


def columns_of(data, *names):
    return [wide(data.set_index(["unit", "time"])[name]) for name in names]


def change(values):
    return np.diff(values, axis=0)


def mean(values):
    return (values[1:] + values[:-1]) / 2


def assert_adds_up(table):
    parts = table.reindex(columns=["tfp", "other", "noise", "reweighting"])
    assert_allclose(parts.sum(axis=1), table["growth"], atol=1e-10)
    names = [name for name in [*PARTS, "allocative"] if name in table]
    for end in ("", "_direct", "_indirect"):
        total = table[[name + end for name in names]].sum(axis=1)
        assert_allclose(total, table["tfp" + end], atol=1e-12)


def tornqvist(data):
    """Since each unit's last row, straight from the data."""
    rows = data.set_index(["unit", "time"]).sort_index()
    before = rows.groupby("unit").shift()
    share, moved = (rows["s"] + before["s"]) / 2, rows - before
    return (moved["ly"] - share * moved["a"] - (1 - share) * moved["b"]).dropna()


@pytest.mark.filterwarnings("ignore::spfront.SpilloverWarning")
def test_a_durbin_translog_matches_dense_elasticities(farms, w):
    model = fit(TRANSLOG, farms, w, sf.ML_LagFrontier, slx_lags=1)
    table = model.productivity(["a", "b"], {"a": "s", "b": "rest"})
    a, b, t, s, rain = columns_of(farms, "a", "b", "own", "s", "rain")
    t = np.arange(1.0, T + 1)[:, None] + 0 * t
    solve = np.linalg.inv(np.eye(N) - model.rho * w)

    def slopes(prefix):
        def p(name):
            return model.params.get(prefix + name, 0.0)

        return {
            "a": p("a") + 2 * p("I(a ** 2)") * a + p("a:b") * b + p("a:time") * t,
            "b": p("b") + 2 * p("I(b ** 2)") * b + p("a:b") * a,
            "t": p("time") + 2 * p("I(time ** 2)") * t + p("a:time") * a,
            "rain": p("rain") + 0 * a,
        }

    f, g = slopes(""), slopes("W_")
    e = {k: solve * f[k][:, None] + solve @ w * g[k][:, None] for k in f}
    own = {k: np.einsum("tii->ti", e[k]) for k in e}
    moves = {"a": change(a), "b": change(b), "t": change(t), "rain": change(rain)}
    total = {k: np.einsum("tij,tj->ti", mean(e[k]), moves[k]) for k in e}
    weight = {k: mean(own[k] / (own["a"] + own["b"])) for k in "ab"}
    lost = change(wide(model.spillovers()["own"]))
    expected = {
        "technical": total["t"],
        "technical_direct": mean(own["t"]),
        "efficiency": -lost @ solve.T,
        "efficiency_direct": -lost * np.diag(solve),
        "scale": sum(total[k] - weight[k] * moves[k] for k in "ab"),
        "scale_direct": sum((mean(own[k]) - weight[k]) * moves[k] for k in "ab"),
        "allocative": (weight["a"] - mean(s)) * (moves["a"] - moves["b"]),
        "allocative_indirect": 0 * lost,
        "other": total["rain"],
    }
    assert np.abs(lost).max() > 0.1
    for name, values in expected.items():
        assert_allclose(wide(table[name]), values, atol=1e-8, err_msg=name)
    assert_allclose(table["growth"].sort_index(), tornqvist(farms), atol=1e-12)
    assert_adds_up(table)


def test_every_spelling_of_a_translog_gives_one_answer(farms, w):
    formulas = {
        "ly ~ a + b + I(a**2) + I(b**2) + a:b + time + I(time**2) + a:time + b:time": [
            "a",
            "b",
        ],
        "np.log(y) ~ translog(land, labor, trend=time)": None,
        "np.log(y / labor) ~ translog(land, labor, trend=time)": None,
        "np.log(y) ~ (np.log(land) + np.log(labor) + time)**2 + I(np.log(land)**2)"
        " + I(np.log(labor)**2) + I(time**2)": None,
    }
    first, *others = (
        fit(formula, farms, model=sf.SS_Frontier).productivity(inputs)
        for formula, inputs in formulas.items()
    )
    for other in others:
        pd.testing.assert_frame_equal(first, other, atol=1e-7)


MODELS = [
    *((name, {}) for name in sf.__all__ if "Frontier" in name.partition("_")[2]),
    ("SS_Frontier", {"lag": True, "slx_lags": 2}),
    ("GM_ErrorFrontier", {"lag": True}),
    ("ML_LagFrontier", {"z": "c", "slx_lags": 1}),
    ("ML_LagFrontier", {"time_invariant": True}),
    ("ML_LagFrontier", {"yend": "land", "q": "I(a + c)"}),
]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::spfront.FrontierWarning")
@pytest.mark.parametrize(("name", "options"), MODELS)
def test_the_parts_add_up_to_observed_growth(farms, w, name, options):
    if "Scaling" in name:
        options = {"z": "c"}
    if "SIM" in name or "Combo" in name:
        farms = farms[farms["time"] <= 3]
    model = fit(LOGS + " + time + rain", farms, w, getattr(sf, name), **options)
    table = model.productivity(shares={"land": "s", "labor": "rest"})
    assert_adds_up(table)
    assert_allclose(table["growth"].sort_index(), tornqvist(farms), atol=1e-12)
    scores = model.spillovers()["total_in"].sort_index()
    lost = scores.groupby("unit").diff().dropna()
    assert_allclose(table["efficiency"].sort_index(), -lost, atol=1e-8)


def test_period_dummies_are_technical_change(farms):
    model = fit(LOGS + " + C(time)", farms)
    levels = np.r_[0, model.params.filter(like="C(time)")]
    table = model.productivity(by="period")
    assert_allclose(table["technical"], np.diff(levels))
    assert_allclose(table["other"], 0, atol=1e-12)


def test_a_common_regressor_is_not_technology(farms):
    data = farms.assign(oil=np.sin(farms["time"]), t=farms["time"] / 10)
    model = fit(LOGS + " + t + oil", data)
    table = model.productivity(by="period")
    assert_allclose(table["technical"], model.params["t"] / 10)
    oil = model.params["oil"] * np.diff(np.sin(np.arange(1, T + 1)))
    assert_allclose(table["other"], oil)
    named = model.productivity(by="period", trend=["t", "oil"])
    assert_allclose(named["technical"], table["technical"] + oil)


@pytest.mark.filterwarnings("ignore::spfront.FrontierWarning")
@pytest.mark.parametrize("model_class", [sf.ML_Frontier, sf.ML_LagFrontier])
def test_growth_spans_a_gap(farms, w, model_class):
    data = farms.drop([35, 65, 3, 100, 170]).sample(frac=1, random_state=0)
    data["time"] = data["time"].replace({6: 9})
    model = fit(LOGS + " + time", data, w, model_class, unbalanced="subset")
    table = model.productivity(shares=data[["s", "rest"]].to_numpy())
    assert_adds_up(table)
    assert_allclose(table["growth"].sort_index(), tornqvist(data), atol=1e-12)
    if model_class is sf.ML_Frontier:
        steps = table["technical"] / model.params["time"]
        assert_allclose([steps[5, 4], steps[0, 9], steps[0, 2]], [3, 4, 1])
        for by in ("unit", "all"):
            assert_allclose(
                model.productivity(by=by)["technical"], model.params["time"]
            )


def test_a_cost_frontier_follows_its_own_identity(farms):
    data = farms.assign(out=farms["land"], wage=farms["labor"], rent=np.exp(farms["c"]))
    relative = farms["b"] - farms["c"]
    noise = farms["own"] - 0.6 * farms["a"] - 0.5 * farms["b"]
    data["lc"] = 0.8 * farms["a"] + 0.4 * relative + farms["c"] - noise
    data["cost"] = np.exp(data["lc"])
    model = fit(
        "np.log(cost / rent) ~ np.log(out) + np.log(wage / rent) + time",
        data,
        frontier="cost",
    )
    table = model.productivity(["out"], {"wage": "s", "rent": "rest"})
    y, wage, rent, s, cost = columns_of(data, "a", "b", "c", "s", "lc")
    _, of_output, of_wage, of_time = model.params.iloc[:4]
    prices = mean(s) * change(wage) + (1 - mean(s)) * change(rent)
    expected = {
        "technical": -of_time + 0 * prices,
        "scale": (1 - of_output) * change(y),
        "allocative": (mean(s) - of_wage) * change(wage - rent),
        "efficiency": -change(wide(model.efficiency()["inefficiency"])),
        "growth": change(y) - change(cost) + prices,
    }
    for name, values in expected.items():
        assert_allclose(wide(table[name]), values, atol=1e-8, err_msg=name)
    assert_adds_up(table)
    pd.testing.assert_frame_equal(table, model.productivity(["out"], {"wage": "s"}))


def test_an_output_distance_function_weighs_its_outputs(farms):
    data = farms.assign(y1=np.exp(farms["own"] - 0.3 * farms["c"]))
    data["y2"] = data["y1"] * np.exp(farms["c"])
    right = "np.log(land) + np.log(labor) + time"
    one = fit(f"np.log(y1) ~ np.log(y2 / y1) + {right}", data)
    table = one.productivity()
    _, ratio, land, labor = one.params.iloc[:4]
    y1, y2 = np.log(columns_of(data, "y1", "y2"))
    a, b = columns_of(data, "a", "b")
    growth = (1 + ratio) * y1 - ratio * y2 - (land * a + labor * b) / (land + labor)
    assert_allclose(wide(table["growth"]), change(growth), atol=1e-8)
    assert_adds_up(table)
    other = fit(f"np.log(y2) ~ np.log(y1 / y2) + {right}", data).productivity()
    pd.testing.assert_frame_equal(table, other, atol=1e-5)


def test_an_input_distance_function_credits_saved_inputs(farms):
    model = fit("I(-np.log(land)) ~ np.log(labor / land) + np.log(y) + time", farms)
    table = model.productivity()
    _, ratio, output = model.params.iloc[:3]
    a, b, y = columns_of(farms, "a", "b", "ly")
    assert_allclose(wide(table["scale"]), (1 + output) * change(y), atol=1e-8)
    growth = y - (1 - ratio) * a - ratio * b
    assert_allclose(wide(table["growth"]), change(growth), atol=1e-8)
    assert_adds_up(table)


def test_weights_that_change_get_a_part(farms, w):
    each = {t: w if t < 4 else w[::-1, ::-1] for t in range(1, T + 1)}
    table = fit(LOGS, farms, each, sf.ML_LagFrontier).productivity()
    sizes = table["reweighting"].abs().groupby("time").max()
    assert list(sizes.index[sizes > 1e-10]) == [4]
    assert_adds_up(table)


def test_arrays_give_what_a_formula_gives(farms, w):
    x = farms[["a", "b", "time"]].to_numpy(float)
    bare = sf.SS_Frontier(farms["ly"].to_numpy(), x, w, lag=True, checks=False)
    named = fit(LOGS + " + time", farms, w, sf.SS_Frontier, lag=True)
    shares = farms[["s", "rest"]]
    assert_allclose(
        bare.productivity(["var_1", "var_2"], shares.to_numpy()),
        named.productivity(shares="s + rest"),
        atol=1e-7,
    )


@pytest.fixture(scope="module")
def model(farms, w):
    return fit(LOGS + " + time", farms, w, sf.ML_LagFrontier)


def test_averages_and_the_index(model):
    rows = model.productivity()
    for by, level in (("unit", "unit"), ("period", "time")):
        assert_allclose(model.productivity(by=by), rows.groupby(level).mean())
    assert_allclose(model.productivity(by="all").iloc[0], rows.mean())
    index = model.productivity(cumulative=True)
    assert (index.xs(1, level="time") == 1).all(axis=None)
    assert_allclose(index.xs(T, level="time"), np.exp(rows.groupby("unit").sum()))
    overall = model.productivity(by="period", cumulative=True)
    assert_allclose(overall.iloc[-1], np.exp(rows.groupby("time").mean().sum()))


@pytest.mark.slow
def test_limits_agree_with_the_delta_method(model):
    table = model.productivity(by="all", reps=60).iloc[0]
    trend = model.impacts().loc["time"]
    assert table["technical"] == pytest.approx(trend["total"])
    assert table["technical_lower"] < table["technical"] < table["technical_upper"]
    width = table["technical_upper"] - table["technical_lower"]
    assert width == pytest.approx(2 * 1.96 * trend["total_se"], rel=0.3)


@pytest.mark.slow
@given(st.integers(0, 99), st.floats(0.01, 100))
def test_units_and_the_order_of_rows_do_not_matter(farms, seed, factor):
    def table(data):
        model = fit(LOGS + " + time", data, model=sf.SS_Frontier)
        shares = {"labor": farms["rest"], "land": farms["s"]}
        return model.productivity(shares=shares).sort_index()

    other = farms.assign(land=farms["land"] * factor).sample(frac=1, random_state=seed)
    pd.testing.assert_frame_equal(table(farms), table(other), atol=1e-7)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"shares": {"land": 0.5}}, "one entry for each"),
        ({"shares": {"land": 50, "labor": 50}}, "add up to one"),
        ({"shares": {"land": "cost", "labor": "s"}}, "no column of fractions"),
        ({"shares": {"land": [0.5], "labor": [0.5]}}, "1 value"),
        ({"inputs": ["lnad"]}, "lnad"),
        ({"trend": ["year"]}, "not among the variables"),
        ({"by": "unit", "cumulative": True}, "runs over time"),
    ],
)
def test_bad_arguments_are_named(model, arguments, message):
    with pytest.raises(sf.InputError, match=message):
        model.productivity(**arguments)


def test_a_cross_section_has_no_growth(farms):
    with pytest.raises(sf.InputError, match="panel"):
        fit(LOGS, farms[farms["time"] == 1]).productivity()


def test_weights_that_explode_warn(farms):
    model = fit("ly ~ c + time", farms)
    with pytest.warns(sf.InferenceWarning, match="almost nothing"):
        model.productivity(["c"])


def test_the_states_add_up_without_a_warning(states):
    formula = "np.log(gsp) ~ translog(pc, emp, trend=year) + unemp"
    arguments = states.arguments | {"formula": formula, "checks": False}
    model = sf.SS_Frontier.from_formula(**arguments, lag=True, slx_lags=1)
    assert_adds_up(model.productivity())
    assert 0 < model.productivity(by="all")["tfp"].item() < 0.02


SHARES = {"land": "s", "labor": "rest"}


@pytest.mark.parametrize(
    ("left", "frontier"), [("np.log(land)", "cost"), ("np.log(1 / land)", "production")]
)
def test_every_form_of_an_input_distance_function_agrees(farms, left, frontier):
    right = " ~ np.log(labor / land) + np.log(y) + time"
    usual = fit("I(-np.log(land))" + right, farms).productivity(["y"], SHARES)
    other = fit(left + right, farms, frontier=frontier).productivity(["y"], SHARES)
    pd.testing.assert_frame_equal(usual, other, atol=1e-5)
    assert_allclose(usual["growth"].sort_index(), tornqvist(farms), atol=1e-8)


def test_an_output_distance_function_as_a_cost_frontier(farms):
    right = " ~ np.log(land) + np.log(labor) + time"
    usual = fit("np.log(y)" + right, farms).productivity(shares=SHARES)
    other = fit("I(-np.log(y))" + right, farms, frontier="cost")
    pd.testing.assert_frame_equal(
        usual, other.productivity(["land", "labor"], SHARES), atol=1e-5
    )


def test_trends_in_other_forms(farms):
    data = farms.assign(t=farms["time"] + 2.0, lt=np.log(farms["time"] + 2))
    logged, stored = (fit(f"{LOGS} + {term}", data) for term in ("np.log(t)", "lt"))
    table = logged.productivity()
    assert_allclose(table["other"], 0, atol=1e-12)
    for other in (logged.productivity(trend="t"), stored.productivity(trend="lt")):
        pd.testing.assert_frame_equal(table, other, atol=1e-6)
    with pytest.warns(sf.InferenceWarning, match="pass trend='lt'"):
        stored.productivity()
    assert not stored.productivity(trend=[])["technical"].any()

    data["region"] = data["unit"] % 2
    data["cell"] = data["region"].astype(str) + "/" + data["time"].astype(str)
    one, other = (
        fit(f"{LOGS} + {term}", data).productivity()
        for term in ("C(cell)", "C(region) * C(time)")
    )
    pd.testing.assert_frame_equal(one, other, atol=1e-6)


def test_prices_are_found_or_asked_for(farms):
    data = farms.assign(cost=farms["y"] * 2, rent=np.exp(farms["c"] / 10))
    data = data.assign(
        real=data["cost"] / data["rent"], wage=data["labor"] / data["rent"]
    )
    options = {"model": sf.SS_Frontier, "frontier": "cost"}
    formula = "np.log(cost / rent) ~ np.log(land) + np.log(labor / rent)"
    shown = fit(formula, data, **options).productivity(["land"])
    hidden = fit("np.log(real) ~ np.log(land) + np.log(wage)", data, **options)
    pd.testing.assert_frame_equal(
        shown, hidden.productivity(["land"], prices="wage"), atol=1e-7
    )
    with pytest.warns(sf.InferenceWarning, match="no input prices.*'wage'"):
        hidden.productivity(["land"])
    with pytest.warns(sf.InferenceWarning, match="no input prices"):
        fit("np.log(real) ~ translog(land, wage)", data, **options).productivity()


def test_gaps_do_not_blur_the_periods_or_the_maps(states):
    data = states.data.sample(frac=0.8, random_state=1)
    arguments = states.arguments | {"data": data, "w": None}
    dummies, trend = (
        sf.SS_Frontier.from_formula(
            **arguments | {"formula": f"np.log(gsp) ~ np.log(emp) + {term}"}
        )
        for term in ("C(year)", "year")
    )
    index = dummies.productivity(by="period", cumulative=True)["technical"]
    assert_allclose(np.log(index)[1:], dummies.params.filter(like="C(year)"))
    ax = sf.plot.choropleth(trend, trend.productivity()["technical"])
    assert_allclose(ax.collections[0].get_array(), trend.params["year"])
    with pytest.raises(sf.InputError, match="has gaps"):
        sf.plot.productivity(trend.productivity())


def test_shares_are_matched_by_their_names_in_any_order(farms):
    data = farms.rename(columns={"s": "s_land", "rest": "s_labor"})
    model = fit(LOGS, data, model=sf.SS_Frontier)
    for shares in (["s_labor", "s_land"], data[["s_labor", "s_land"]]):
        growth = model.productivity(shares=shares)["growth"]
        assert_allclose(growth.sort_index(), tornqvist(farms), atol=1e-12)
