"""Period labels that start again, and dates as trends."""

import io

import numpy as np
import pandas as pd
import pytest
from fitting import fit
from numpy.testing import assert_allclose

import spfront as sf

DATA = sf.dgp.simulate(60, 8, sigma_u=0, sigma_v=0.1, sigma_persistent=0.3).data
DATA["y"] -= DATA["persistent"] * np.expm1(0.15 * (7 - DATA["time"]))
DATA["land"] = np.exp(DATA["x1"])
MONTHS = [202009, 202010, 202011, 202012, 202101, 202102, 202103, 202104]
QUARTERS = [20201, 20202, 20203, 20204, 20211, 20212, 20213, 20214]
YEARS = [96, 97, 98, 99, 0, 1, 2, 3]
# With the number of periods in the unit that rates are given in.
LABELS = [
    (["Sep", "Oct", "Nov", "Dec", "Jan", "Feb", "Mar", "Apr"], 12),
    (YEARS, 1),
    (MONTHS, 1),
    (list(map(str, MONTHS)), 1),
    (list(map(float, MONTHS)), 1),
    ([month / 100 for month in MONTHS], 1),
    ([month % 100 * 10000 + month // 100 for month in MONTHS], 1),
    ([100 * month + 1 for month in MONTHS], 12),
    (QUARTERS, 1),
    ([quarter / 10 for quarter in QUARTERS], 1),
    ([20181, 20182, 20191, 20192, 20201, 20202, 20211, 20212], 1),
    ([202149, 202150, 202151, 202152, 202201, 202202, 202203, 202204], 1),
    ([199697, 199798, 199899, 199900, 200001, 200102, 200203, 200304], 1),
    (list(2020 + np.arange(8) / 4), 4),
    ([str(k) for k in range(-8, 0)], 1),
    (["t-3", "t-2", "t-1", "t", "t+1", "t+2", "t+3", "t+4"], 1),
    ([f"day {k}" for k in range(10, 90, 10)], 0.1),
    ([20200115 + 100 * k for k in range(8)], 12),
    ([199091 + 101 * k for k in range(8)], 1),
    (list(pd.to_timedelta(range(8), "D")), 365.25),
]


def labelled(labels):
    return DATA.assign(time=pd.Index(labels).take(DATA["time"]))


@pytest.mark.slow
@pytest.mark.parametrize(("labels", "unit"), LABELS)
def test_order_and_spacing(labels, unit):
    rows = labelled(labels).sample(frac=1, random_state=0)
    model, expected = (fit("y ~ x1 + x2", d, time_decay=True) for d in (rows, DATA))
    assert_allclose(model.decay / unit, expected.decay, rtol=1e-6)
    assert abs(expected.decay - 0.15) < 0.02
    model, expected = (fit("y ~ translog(land, trend=time)", d) for d in (rows, DATA))
    assert_allclose(model.params["trend"] / unit, expected.params["trend"], rtol=1e-6)
    last = rows[rows["time"] == labels[-1]]
    assert_allclose(
        model.predict(last), model.predict()[rows["time"].to_numpy() == labels[-1]]
    )


def test_read_panel_puts_short_years_in_order():
    text = labelled([f"{year:02}" for year in YEARS]).to_csv(index=False)
    data = sf.read_panel(io.StringIO(text), unit="unit", time="time")
    assert list(data["time"].unique()) == YEARS


@pytest.mark.parametrize(
    ("labels", "warning"),
    [
        ([9, 10, 11, 12, 1, 2, 3, 4], "gap of 5 between 4 and 9"),
        ([1909, 1910, 1911, 1912, 2001, 2002, 2003, 2004], "gap of 89"),
        ([9909, 9910, 9911, 9912, 1, 2, 3, 4], "starts again"),
        ([202001, 202002, 202003, 202004, 202101, 202102, 202103, 202104], "quarters"),
        ([20201, 20202, 20203, 20211, 20212, 20213, 20221, 20222], "thirds"),
        (
            ["Aug", "Sep", "Nov", "Dec", "Feb", "Mar", "May", "Jun"],
            "parts of one calendar year",
        ),
    ],
)
def test_a_guess_is_named_where_it_matters(labels, warning):
    fit("y ~ x1 + x2", labelled(labels))
    with pytest.warns(sf.DataWarning, match=warning):
        fit("y ~ x1 + x2", labelled(labels), model=sf.SS_Frontier, trend=1)


@pytest.mark.parametrize(
    "labels",
    [
        [1960, 1990, 1991, 1992, 1993, 1994, 1995, 1996],
        [0, 10, 20, 30, 45, 60, 75, 90],
        [1, 2, 3, 4, 5, 6, 8, 12],
        list(20089 + np.cumsum([0, 365, 366, 365, 365, 365, 366, 365])),
    ],
)
def test_plain_numbers_stay_as_they_are(labels):
    model = fit("y ~ translog(land, trend=time)", rows := labelled(labels))
    assert_allclose(model.x[:, 2], rows["time"] - rows["time"].mean())


def test_a_code_in_arithmetic_warns():
    with pytest.warns(sf.DataWarning, match="takes the periods as plain numbers"):
        fit("y ~ x1 + time", labelled(MONTHS))
    fit("y ~ x1 + C(time) + x2:I(time // 100)", labelled(MONTHS))


@pytest.mark.slow
@pytest.mark.parametrize(
    "spell",
    [
        lambda years: pd.to_datetime(years.astype(str)),
        lambda years: pd.to_datetime(years.astype(str)).dt.date,
        lambda years: pd.to_datetime(years.astype(str)).dt.to_period("Y"),
        lambda years: pd.to_datetime(years.astype(str)).dt.tz_localize("UTC"),
    ],
)
@pytest.mark.parametrize(
    "term", ["translog(land, trend={})", "x1 + poly({}, 2)", "x1 + center({})"]
)
def test_dates_count_in_years(spell, term):
    data = DATA.assign(year=2000 + DATA["time"], date=spell(2000 + DATA["time"]))
    model, expected = (fit(f"y ~ {term.format(k)}", data) for k in ("date", "year"))
    assert_allclose(model.params, expected.params, atol=1e-7)
    assert_allclose(
        model.marginal_effects()["total"],
        expected.marginal_effects()["total"],
        atol=1e-7,
    )
    later = data[:60].assign(year=2012, date=spell(pd.Series([2012] * 60)))
    assert_allclose(model.predict(later), expected.predict(later), atol=1e-7)


@pytest.mark.parametrize(
    "labels",
    [[194, 201, 202, 203, 204, 211, 212, 213], [f"T-{k}" for k in range(8, 0, -1)]],
)
def test_short_codes_are_doubted(labels):
    with pytest.warns(sf.DataWarning, match="were read, in that order"):
        model = fit("y ~ x1 + x2", labelled(labels), time_decay=True)
    assert model.decay > 0
