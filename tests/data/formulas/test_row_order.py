"""Terms that reach other rows: lags, and those that would depend on the order."""

import numpy as np
import pandas as pd
import pytest
from fitting import fit, fit_dropping
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import spfront as sf


def shifted(data, column, periods):
    """By a join, which knows nothing of the order of the rows."""
    other = data[["unit", "time", column]].assign(time=data["time"] + periods)
    return data[["unit", "time"]].merge(other, how="left")[column].to_numpy()


def test_a_lag_stays_within_the_unit_and_keeps_the_panel_balanced(data, w):
    data["last"] = shifted(data, "x1", 1)
    data["y"] += 0.8 * data["last"].fillna(0)
    expected = fit("y ~ x1 + x2 + last", data.dropna(), w, sf.ML_LagFrontier)
    for rows in (data, data.sort_values("unit"), data.sample(frac=1, random_state=0)):
        with pytest.warns(sf.DataWarning, match=r"Dropped 64 rows.*'lag\(x1\)'"):
            model = fit("y ~ x1 + x2 + lag(x1)", rows, w, sf.ML_LagFrontier)
        assert_allclose(model.params, expected.params, atol=1e-8)
        assert set(model.dropped.get_level_values("time")) == {0}
    assert abs(model.params["lag(x1)"] - 0.8) < 0.05


@pytest.mark.parametrize(
    ("term", "by_hand"),
    [
        ("lag(x1, 2)", lambda at: at(2)),
        ("lag(x1, k=-1)", lambda at: at(-1)),
        ("lag(x1, offset=1)", lambda at: at(1)),
        ("lead(x1)", lambda at: at(-1)),
        ("diff(x1, 2)", lambda at: at(0) - at(2)),
        ("diff(np.log(land))", lambda at: at(0) - at(1)),
        ("np.log(lag(land))", lambda at: at(1)),
        ("diff(diff(x1))", lambda at: at(0) - 2 * at(1) + at(2)),
        ("lag(x1):x2", None),
        ("I(lag(x1) > 0)", lambda at: np.where(np.isnan(at(1)), np.nan, at(1) > 0)),
        ("lag(x1).fillna(0)", lambda at: np.nan_to_num(at(1))),
    ],
)
def test_a_gap_gives_a_missing_value(data, term, by_hand):
    data = data.drop([70, 135, 140]).sample(frac=1, random_state=1)
    by_hand = by_hand or (lambda at: at(1) * data["x2"].to_numpy())
    expected = by_hand(lambda k: shifted(data, "x1", k))
    model = fit_dropping(f"y ~ x2 + {term}", data)
    assert_allclose(model.x[:, -1], expected[~np.isnan(expected)], atol=1e-12)
    if np.isnan(expected).any():
        with pytest.raises(sf.InputError, match='missing="drop"'):
            fit(f"y ~ x2 + {term}", data)


@pytest.mark.parametrize(
    "labels",
    [
        [1990, 1995, 2000, 2005, 2015, 2020],
        [98, 99, 0, 1, 3, 4],
        [202011, 202012, 202101, 202102, 202104, 202105],
        ["Nov", "Dec", "Jan", "Feb", "Apr", "May"],
        ["2020Q3", "2020Q4", "2021Q1", "2021Q2", "2021Q4", "2022Q1"],
        pd.to_datetime([f"2021-{month:02}-15" for month in (1, 2, 3, 4, 6, 7)]),
    ],
)
def test_a_period_that_nobody_has_is_a_gap_too(data, labels):
    labelled = data.assign(time=pd.Index(labels).take(data["time"]))
    model = fit_dropping("y ~ x1 + lag(x2)", labelled)
    kept = data["time"].isin([1, 2, 3, 5])
    assert_allclose(model.x[:, -1], shifted(data, "x2", 1)[kept])


def test_lags_of_categories_determinants_and_the_left_side(data):
    data["crop"] = np.array([1, 2, 3])[(data["unit"] * data["time"] // 3) % 3]
    for term in ("C(lag(crop))", "lag(C(crop))"):
        model = fit_dropping(f"y ~ x1 + {term}", data, z="lag(x2)")
        assert model.name_x[-1] == f"{term}[T.3]"
        assert_allclose(model.x[:, -1], shifted(data, "crop", 1)[64:] == 3)
    model = fit_dropping("diff(y) ~ diff(x1)", data)
    assert_allclose(model.y[:, 0], (data["y"] - shifted(data, "y", 1))[64:])


def test_a_gap_in_x_is_a_gap_in_its_lag_a_period_later(data):
    data.loc[64, "x2"] = np.nan
    model = fit_dropping("y ~ x1 + lag(x2)", data)
    assert [row for row in model.dropped if row[1]] == [(0, 2)]


@pytest.mark.parametrize(
    "term",
    [
        "x1.shift(1)",
        "I(x1.diff())",
        "x1.cumsum()",
        "np.cumsum(x1)",
        "np.roll(x1, 1)",
        "I(x1.groupby(unit).shift())",
        "I(x1.rolling(3, min_periods=1).mean())",
        "I(time - time.iloc[0])",
        "np.sort(x1)",
        "np.arange(len(x1))",
        "C(pd.factorize(kind)[0])",
        "lag(x1.cumsum())",
        "previous(x1)",
        "np.random.normal(size=len(x1))",
    ],
)
def test_a_term_that_depends_on_the_order_is_refused(data, term):
    def previous(column):
        return np.r_[0, column[:-1]]

    with pytest.raises(sf.InputError, match=r"shuffled.*lag\(x\)"):
        sf.ML_Frontier.from_formula(f"y ~ x2 + {term}", data, unit="unit", time="time")


@pytest.mark.parametrize("kind", [list, tuple, np.array, pd.Series])
@pytest.mark.parametrize("term", ["extra", "np.exp(extra)", "I(x1 * extra)"])
def test_values_from_outside_are_not_matched_by_position(data, kind, term):
    extra = kind(data["x2"].tolist())  # noqa: F841
    for rows in (data, data.assign(x1=data["x1"].where(data.index != 3))):
        with pytest.raises(sf.InputError, match="'extra'.*only by position"):
            sf.ML_Frontier.from_formula(
                f"y ~ x1 + {term}", rows, unit="unit", time="time", missing="drop"
            )


@pytest.mark.parametrize(
    ("term", "message"),
    [("lag(x1, 0.5)", "whole number"), ("lag(x1, 9)", "No row"), ("lag()", "form")],
)
def test_lags_that_cannot_be_made(data, term, message):
    with pytest.raises(sf.InputError, match=message):
        fit(f"y ~ {term}", data)
    with pytest.raises(sf.InputError, match="unit= and time="):
        sf.ML_Frontier.from_formula("y ~ lag(x1)", data)


@pytest.mark.parametrize("term", ["lag(y)", "lag(y, 2):x2", "before"])
def test_a_lag_of_y_warns_only_with_unit_effects(data, term):
    data["before"] = shifted(data, "y", 1)
    fit_dropping(f"y ~ x1 + {term}", data)
    for model, bias in [(sf.SS_Frontier, "downwards"), (sf.ML_FrontierRE, "upwards")]:
        with pytest.warns(sf.InferenceWarning, match=f"lag of y is biased {bias}"):
            fit_dropping(f"y ~ x1 + {term}", data, model=model)
    fit_dropping("y ~ x1 + lag(x1)", data, model=sf.SS_Frontier)


def test_predict_takes_absent_lags_from_the_fit(data):
    model = fit_dropping("y ~ x1 + lag(x2)", data)
    assert_allclose(model.predict(data), model.predict())
    last = data[data["time"] == 5]
    forecast = model.predict(last.assign(time=6, x1=0.0))
    assert_allclose(forecast, model.betas[0] + model.betas[2] * last["x2"])
    gain = model.predict(data.assign(x2=data["x2"] + 1)) - model.predict()
    assert_allclose(gain, model.params["lag(x2)"])
    with pytest.warns(sf.DataWarning, match="no prediction for 1 row"):
        assert len(model.predict(pd.concat([last, last[:1].assign(time=9)]))) == 64


ARGUMENTS = ["x1", "np.log(land + 1)", "land / land.mean()", "x2 - np.median(x2)"]
ARGUMENTS += ["np.sqrt(x2 + 2)", "lag(x2)", "diff(land)", "np.where(x1 > 0, x1, x2)"]
WRAPPERS = ["I({})", "center({})", "scale({})", "poly({}, 2)", "I({} > 0.5)"]
WRAPPERS += ["C({} > 0.7)", "I({}):C(kind)", "np.tanh({}):x2", "lead({})"]
WRAPPERS += ["translog(a=np.exp({}), trend=time)", "I(({0}).clip(upper=({0}).std()))"]
TERMS = st.builds(str.format, st.sampled_from(WRAPPERS), st.sampled_from(ARGUMENTS))
FORMULAS = st.lists(TERMS, min_size=1, max_size=3).map(" + ".join)
S = sf.dgp.simulate(36, periods=5, sigma_u=0.6).data
S = S.assign(land=np.exp(S["x1"]), kind=np.array(list("abc"))[S["unit"] % 3])


def outcome(formula, rows):
    try:
        return fit_dropping(f"y ~ {formula}", rows, model=sf.SS_Frontier)
    except sf.InputError as error:
        return str(error)[:25]


@pytest.mark.slow
@settings(max_examples=60)
@given(FORMULAS, st.randoms())
def test_a_fit_never_depends_on_the_order_of_the_rows(formula, random):
    first = outcome(formula, S)
    second = outcome(formula, S.iloc[random.sample(range(len(S)), len(S))])
    if isinstance(first, str):
        assert first == second
        return
    assert first.name_x == second.name_x
    assert_allclose(second.params, first.params, rtol=1e-6, atol=1e-8)
    assert_allclose(second.predict()[first.predict().index], first.predict(), atol=1e-8)


@pytest.mark.slow
@settings(max_examples=60)
@given(FORMULAS, st.randoms(), st.integers(1, 60))
def test_some_rows_are_predicted_as_in_the_whole_table(formula, random, size):
    model = outcome(formula, S)
    assume(not isinstance(model, str))
    whole = model.predict()
    labels = whole.index[random.sample(range(len(whole)), min(size, len(whole)))]
    part = S.set_index(["unit", "time"]).loc[labels].reset_index()
    assert_allclose(model.predict(part), whole[labels], atol=1e-9)
    assert_allclose(model.predict(S), whole, atol=1e-9)
