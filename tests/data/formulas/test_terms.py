"""Missing values, stored values, redundant columns and names in formulas."""

import pickle

import numpy as np
import pandas as pd
import pytest
from fitting import fit, fit_dropping
from numpy.testing import assert_allclose

import spfront as sf

KEYS = {"unit": "unit", "time": "time"}
ZONES = "{'a': 'N', 'b': 'S', 'c': 'S'}"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("term", "is_lost"),
    [
        (f"C(kind.map({ZONES}))", "kind == 'd'"),
        (f"I(kind.map({ZONES}) == 'N')", "kind == 'd'"),
        (f"C(kind.map({ZONES}).astype(str))", "kind == 'd'"),
        (f"x2:C(kind.map({ZONES}))", "kind == 'd'"),
        ("C(pd.cut(x1, [-1, 0, 1]))", "abs(x1) > 1"),
        ("I(pd.cut(x1, [-1, 0, 1]).cat.codes)", "abs(x1) > 1"),
        ("I(np.log(x1) > 0)", "x1 < 0"),
        ("I(x1**0.5 > 1)", "x1 < 0"),
        ("np.where(np.log(x1) > 0, 1, 0)", "x1 < 0"),
        ("np.where(x2 > 0, np.log(x1) > 0, 0)", "x1 < 0 and x2 > 0"),
        ("np.digitize(np.sqrt(x1), [1])", "x1 < 0"),
        ("C(np.sqrt(x1).astype(int) > 0)", "x1 < 0"),
        ("center(np.log(x1))", "x1 < 0"),
        ("scale(np.log(x1 + 2))", "x1 < -2"),
        ("bs(np.log(x1), df=4)", "x1 < 0"),
        ("translog(x1)", "x1 < 0"),
    ],
)
def test_a_missing_value_outlives_the_term(data, term, is_lost):
    lost = data.eval(is_lost)
    with pytest.raises(sf.InputError, match=f"missing .* in {lost.sum()} rows"):
        fit(f"y ~ center(x2) + {term}", data)
    model = fit_dropping(f"y ~ center(x2) + {term}", data)
    expected = fit(f"y ~ center(x2) + {term}", data[~lost])
    assert len(model.dropped) == lost.sum()
    assert_allclose(model.x, expected.x, atol=1e-12)


@pytest.mark.parametrize(
    "term",
    [
        "np.where(x1 > 0, 2 * np.log(x1) / 2, 0)",
        "np.log(x1).fillna(0)",
        "np.nan_to_num(np.log(x1))",
        "I(np.log(x1).where(x1 > 0, 0))",
        "np.select([x1 > 0], [np.log(x1)], 0)",
        "np.where(x1 > 0, np.log(np.maximum(x1, 0)), 0)",
        "I(logged.fillna(0))",
    ],
)
def test_the_user_may_say_what_a_missing_value_becomes(data, term):
    data["logged"] = np.log(data["x1"].where(data["x1"] > 0))
    assert_allclose(fit(f"y ~ {term}", data).x[:, 1], data["logged"].fillna(0))


def test_trimming_at_a_quantile_is_done_once(data):
    model = fit_dropping("y ~ x2 + I(x1.where(x1 < x1.quantile(0.9)))", data)
    assert model.n == (data["x1"] < data["x1"].quantile(0.9)).sum()


def test_overflow_and_invalid_arithmetic_are_never_silent(data):
    def is_large(column):
        return np.log(column) > 0

    for term in ("I(np.exp(500 * x1) > 2)", "np.tanh(1 / (time - 2))"):
        with pytest.warns(sf.DataWarning, match="is infinite in .* hides"):
            fit(f"y ~ x1 + {term}", data)
    for term in ("center(np.log(time))", "np.log(time):educ", "np.exp(900 * x1)"):
        with pytest.raises(sf.InputError, match="is infinite in"):
            fit_dropping(f"y ~ x1 + {term}", data)
    with pytest.warns(sf.DataWarning, match=r"Inside is_large\(x1\)"):
        sf.ML_Frontier.from_formula("y ~ x1 + x2 + is_large(x1)", data, **KEYS)
    data["date"] = pd.to_datetime((2000 + data["time"]).astype(str))
    cubes = fit("y ~ x1 + I(date.dt.year**3)", data).x[:, -1]
    assert_allclose(cubes, (2000.0 + data["time"]) ** 3)
    assert_allclose(fit("y ~ exp10(x1)", data).x[:, 1], 10 ** data["x1"])


@pytest.mark.parametrize(
    "term",
    [
        "np.log(land / land.mean())",
        "np.log(land / np.max(land))",
        "I((np.log(land) - np.log(land).mean()) / np.log(land).std())",
        "I(np.log(land) - np.mean(np.log(land.to_numpy())))",
        "np.log(land / land.quantile([0.2, 0.5]).iloc[1])",
        "np.log(land * len(land))",
    ],
)
def test_predict_keeps_the_means_of_the_fit(data, term):
    model, plain = fit(f"y ~ {term} + x2", data), fit("y ~ np.log(land) + x2", data)
    doubled = data.assign(land=2 * data["land"])[::7]
    assert_allclose(model.predict(doubled), plain.predict(doubled), atol=1e-7)


def test_predict_keeps_the_callers_variables(data):
    base, zones = 10, {"a": "N", "b": "S", "c": "S", "d": "N"}
    edges = np.array([-9, 0, 9])
    formula = "y ~ x1 + np.log(x2 + base) + kind.map(zones) + C(pd.cut(x1, edges))"
    model = sf.ML_Frontier.from_formula(formula, data, **KEYS)
    base, zones["a"], edges[1] = 100, "S", 1  # noqa: F841
    assert_allclose(model.predict(data), model.predict())
    copy = pickle.loads(pickle.dumps(model))
    assert_allclose(copy.predict(data.assign(base=5.0)), model.predict())
    x1 = data["x1"].to_numpy()  # noqa: F841
    with pytest.raises(sf.InputError, match="'x1', which is not a column"):
        model.predict(data.drop(columns="x1"))


@pytest.mark.parametrize(
    "term",
    [
        "I(x1.groupby(unit).transform('mean'))",
        "I(x1.rank())",
        "C(pd.qcut(x1, 3))",
        "relative(x1)",
        "plus_offset(x1)",
    ],
)
def test_predict_refuses_a_term_that_it_cannot_repeat(data, term):
    def relative(column):
        return column / column.max()

    def plus_offset(column):
        return column + offset

    offset = 1
    model = sf.ML_Frontier.from_formula(f"y ~ x2 + {term}", data, **KEYS)
    offset = 2
    other = data.assign(x2=data["x2"] + 1)[:40]
    assert_allclose(model.predict(other), model.predict()[:40] + model.params["x2"])
    with pytest.raises(sf.InputError, match="depends on other rows") as error:
        model.predict(data.assign(x1=2 * data["x1"]))
    assert term in str(error.value)


@pytest.mark.parametrize(
    ("terms", "model", "left_out"),
    [
        ("translog(land, trend=time) + C(time)", "ML_Frontier", "trend, trend^2/2"),
        ("C(time) + translog(land, trend=time)", "SS_Frontier", "trend, trend^2/2"),
        ("x1 + C(time) * educ", "ML_FrontierFE", "educ"),
        ("x1 + C(time) * educ - educ", "SS_Frontier", "C(time)[0]:educ"),
        ("x1 + C(time) + C(time):educ", "SS_Frontier", "C(time)[0]:educ"),
        ("center(x1) + C(kind):x1", "ML_Frontier", "C(kind)[a]:x1"),
        ("x1 + C(time > 2) + C(time)", "ML_Frontier", "C(time > 2)[T.True]"),
        ("x1 + C(time, levels=range(7))", "ML_Frontier", "[T.6]"),
    ],
)
def test_generated_columns_that_say_nothing_are_left_out(data, terms, model, left_out):
    model = fit(f"y ~ {terms}", data, model=getattr(sf, model))
    note = " ".join(model.summary.split()).partition("makes them redundant: ")[2]
    assert note.partition(". ")[0].endswith(left_out)
    assert_allclose(model.predict(data), model.predict())
    assert np.isfinite(model.impacts()).all(axis=None)


def test_gksw_equation_17_is_the_model_written_by_hand(data, w):
    data["a"], data["t"] = data["x1"] - data["x1"].mean(), data["time"] - 2.5
    first, second = (
        fit(f"y ~ x2 + {terms} + C(time)", data, w, sf.ML_LagFrontier, slx_lags=1)
        for terms in ("translog(land, trend=time)", "a + I(a**2 / 2) + a:t")
    )
    assert_allclose([first.logll, first.rho], [second.logll, second.rho], atol=1e-7)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("time + C(time)", "collinear"),
        ("C(time) + np.log1p(time)", "collinear"),
        ("translog(land) + np.log(land)", "collinear"),
        ("educ + C(time) * educ", "absorb.*'educ'"),
        ("(educ + x1) + C(time)", "absorb.*'educ'"),
        ("x1 + C(kind)", r"absorb.*C\(kind\)"),
    ],
)
def test_a_variable_written_alone_still_gets_the_error(data, terms, message):
    with pytest.raises(sf.InputError, match=message):
        fit(f"y ~ {terms}", data, model=sf.SS_Frontier)


def test_an_empty_cell_among_the_determinants(data):
    data["late"] = (data["time"] > 2) & (data["kind"] != "d")
    model = fit("y ~ x1 + x2", data, z="C(kind) * late")
    assert "Left out of z" in model.summary
    assert_allclose(
        model.predict(data, inefficiency=True), model.predict(inefficiency=True)
    )
    with pytest.warns(sf.InferenceWarning, match="no effect"):
        effects = model.determinant_effects()["total"]
    assert effects.isna().tolist() == [False, False, True, True]


@pytest.mark.parametrize("name", ["C", "I", "Q", "np", "lag", "center", "log"])
def test_a_column_may_share_its_name_with_a_function(data, name):
    formula = "y ~ np.log({0}) + I({0}**2) + C(time) + center(x2) + log({0} + 1)"
    expected = fit(formula.format("land"), data)
    model = fit(formula.format(name), data.rename(columns={"land": name}))
    assert_allclose(model.params, expected.params)


def test_and_so_may_a_variable(data):
    C, I, lag = 3.0, np.eye(3), 1  # noqa: E741, F841
    formula = "y ~ I(x1 * C) + C(time) + lag(x2, lag)"
    with pytest.warns(sf.DataWarning, match="Dropped"):
        model = sf.ML_Frontier.from_formula(formula, data, **KEYS)
    assert_allclose(model.x[:, 1], 3 * data["x1"][64:])


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["Age (years)", "yield", "a:b", "gdp.pc", "it's", "2x"]
)
def test_awkward_names(data, name):
    expected = fit("y ~ np.log(land) + x2", data, z="land").params
    data = data.rename(columns={"land": name})
    for z in ([name], name, f"`{name}`"):
        model = fit(f"y ~ np.log(`{name}`) + x2", data, z=z)
        assert_allclose(model.params, expected)
    assert list(model.elasticities().index) == [name, "returns_to_scale"]


def test_rs_spellings(data):
    assert_allclose(*(fit(f"y ~ x1 + {f}(time)", data).params for f in ("C", "factor")))
    data["Y"] = np.exp(data.pop("y"))
    model = fit("np.log(Y) ~ . - land - kind", data)
    assert model.name_x == ["CONSTANT", "x1", "x2", "educ"]


@pytest.mark.parametrize(
    ("term", "spelling"),
    [
        ("as.factor(time)", "C(x)"),
        ("i.time", "C(time)"),
        ("L2.x1", "lag(x1, 2)"),
        ("c.x1#c.x2", "a:b"),
        ("ln(land)", "np.log(x)"),
        ("sqrt(land)", "np.sqrt("),
        ("ifelse(x1 > 0, 1, 0)", "np.where("),
        ("Age (years)", "`Age (years)`"),
        ("np.log(yield)", "`yield`"),
        ("date", "center(date)"),
    ],
)
def test_other_spellings_get_the_one_that_works(data, term, spelling):
    data = data.assign(**{"Age (years)": 1.0, "yield": 1.0, "date": pd.Timestamp(0)})
    with pytest.raises(sf.InputError) as error:
        fit(f"y ~ {term}", data)
    assert spelling in str(error.value)


@pytest.mark.parametrize("term", ["name", "C(x1)", "x1:C(pair)", "C(a):C(b)"])
def test_a_term_that_is_too_wide_is_refused_by_name(term):
    data = sf.dgp.simulate(2500, periods=10).data
    rows = np.arange(25_000)
    data = data.assign(name=[f"farm {k}" for k in rows], pair=rows // 2)
    with pytest.raises(sf.InputError, match="would make") as error:
        fit(f"y ~ x2 + {term}", data.assign(a=rows % 101, b=rows % 103))
    assert term in str(error.value)
    with pytest.raises(sf.InputError, match="'name' would make 24,999 columns"):
        sf.ML_Frontier(data["y"], data[["name"]].astype("category"))


@pytest.mark.parametrize(
    ("left", "message"),
    [
        ("np.log10(Y)", "to base 10"),
        ("log2(Y / land)", "to base 2"),
        ("np.log10(Y + 1)", "to base 10|times a logarithm"),
        ("I(np.log(Y) / np.log(10))", "to base 10"),
        ("I(100 * np.log(Y))", "100 times a logarithm"),
        ("scale(np.log(Y))", "times a logarithm"),
        ("ready_made", "to base 10"),
        ("Y", "in levels"),
        ("I(Y / 3000)", "in levels"),
        ("I(5000 + 1000 * y)", "in levels"),
    ],
)
def test_a_y_that_is_no_natural_log_warns(data, left, message):
    data["Y"] = 1000 * np.exp(data["y"])
    data["ready_made"] = np.log10(data["Y"])
    with pytest.warns(sf.FrontierWarning, match=f"({message}).*np.log"):
        fit(f"{left} ~ x1 + x2", data)


@pytest.mark.parametrize(
    "left",
    [
        "np.log(Y)",
        "np.log(Y / land)",
        "I(-np.log(Y))",
        "np.log(Y + land)",
        "y",
        "np.log1p(Y)",
        "np.arcsinh(Y)",
        "I(y + 9 - x1)",
        "center(np.log(Y))",
    ],
)
def test_a_natural_log_is_quiet(data, left):
    data["Y"] = 1000 * np.exp(data["y"])
    warnings = fit(f"{left} ~ x1 + x2", data).warnings
    assert not [one for one in warnings if "logarithm" in str(one)]


def test_levels_are_seen_in_real_data_and_arrays(rice, states):
    for example in (rice, states):
        logs = sf.SpatialDiagnostics.from_formula(**example.arguments)
        assert not logs.warnings
    y, x = rice.data["output"] / 1000, np.log(rice.data[["land", "labor"]])
    with pytest.warns(sf.SpecificationWarning, match="its logarithm fits far better"):
        sf.ML_Frontier(y, x, checks=False, frontier="cost")


@pytest.mark.parametrize(
    ("text", "same"),
    [
        ("x1 = -0.2", "x1 + 0.2 = 0"),
        ("x1 = -x2", "x1 + x2"),
        ("-x1 = 2 * -x2 + -1e-1", "x1 - 2*x2 = 0.1"),
        ("(x1 - x2) / 2 = −1", "x1 + 2 = x2"),
    ],
)
def test_signs_in_a_restriction(data, text, same):
    model = fit("y ~ x1 + x2", data)
    assert_allclose(sf.wald_test(model, text), sf.wald_test(model, same))


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        (
            "I(g.fillna(g.groupby(kind).transform('mean')))",
            lambda d: d["g"].fillna(d.groupby("kind")["g"].transform("mean")),
        ),
        ("I(g.add(x2, fill_value=0))", lambda d: d["g"].fillna(0) + d["x2"]),
        ("np.where(g.notna() & (g > 0), 1, 0)", lambda d: d["g"] > 0),
        ("I(g.isna() | (g > 0))", lambda d: ~(d["g"] <= 0)),
        ("I(a & b)", lambda d: d["a"] * d["b"]),
        ("I(code % 2)", lambda d: d["unit"] % 2),
    ],
)
def test_terms_that_have_a_value_in_every_row(data, term, expected):
    data = data.assign(
        g=data["x1"].mask(data["unit"] % 9 == 0),
        a=data["unit"] % 2,
        b=data["time"] % 2,
        code=2**60 + data["unit"],
    )
    stored = fit("y ~ v", data.assign(v=expected(data) * 1.0))
    assert fit(f"y ~ {term}", data).logll == pytest.approx(stored.logll)


@pytest.mark.parametrize("left", ["rounded", "I(0.9 * np.log(Y))", "diff(np.log10(Y))"])
def test_other_multiples_of_a_logarithm(data, left):
    data = data.assign(Y=np.exp(data["y"]), rounded=(data["y"] / np.log(10)).round(3))
    with pytest.warns(sf.DataWarning, match="not a natural logarithm"):
        fit_dropping(f"{left} ~ x1", data)
