"""Where periods lie in time, whatever their labels."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spfront as sf

YEARS = np.array([1998, 1999, 2000, 2008])
SAMPLE = sf.dgp.simulate(60, 4, sigma_u=0, sigma_v=0.1, sigma_persistent=0.3)
DATA = SAMPLE.data.assign(time=YEARS[SAMPLE.data["time"]])
DATA["y"] -= DATA["persistent"] * np.expm1(0.1 * (2008 - DATA["time"]))
SPELLINGS = {
    "text": str,
    "quarters as text": "{}Q1".format,
    "dates as text": "{}-01-01".format,
    "fiscal years": lambda year: f"FY{year % 100:02}",
    "crop years": lambda year: f"{year}/{(year + 1) % 100:02}",
    "short months": lambda year: f"Mar-{year % 100:02}",
    "months": lambda year: pd.Period(f"{year}-03", "M"),
    "dates": lambda year: pd.Timestamp(year, 12, 31),
    "dates in mid-month": lambda year: pd.Timestamp(year, 6, 15),
}


def fit(times, model_class=sf.ML_Frontier, w=None, **options):
    options = options or {"time_decay": True}
    return model_class.from_formula(
        "y ~ x1 + x2", DATA.assign(time=times), w, unit="unit", time="time", **options
    )


@pytest.mark.slow
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_gaps_count_in_years_under_any_spelling(spelling):
    spell = SPELLINGS[spelling]
    # Dates in mid-month count in days, and leap days move them a little.
    tolerance = 3e-4 if spelling == "dates in mid-month" else 1e-8
    times = DATA["time"].map(spell)
    model, expected = fit(times), fit(DATA["time"])
    assert_allclose(model.decay, expected.decay, rtol=tolerance)
    later = DATA[DATA["time"] == 2008]
    assert_allclose(
        model.predict(later.assign(time=spell(2011)), inefficiency=True),
        expected.predict(later.assign(time=2011), inefficiency=True),
        atol=tolerance,
    )
    trends = (fit(t, sf.SS_Frontier, trend=1) for t in (times, DATA["time"]))
    assert_allclose(*(one.sigma_v for one in trends), rtol=tolerance)


def test_a_day_later_is_a_day_later():
    model = fit(pd.to_datetime(DATA["time"].astype(str), format="%Y"))

    def shortfall(day):
        data = DATA[:60].assign(time=pd.Timestamp(day))
        return (model.predict(data) - model.predict(data, inefficiency=True)).to_numpy()

    change = np.log(shortfall("2003-01-03") / shortfall("2003-01-02"))
    assert_allclose(change, -model.decay / 365.25, rtol=1e-6)
    # The first of a month counts in twelfths of a year, less than a day apart.
    change = np.log(shortfall("2003-01-02") / shortfall("2003-01-01"))
    assert_allclose(change, -model.decay / 365.25, rtol=0.6)


def test_an_order_that_matters_is_not_guessed_silently():
    words = DATA["time"].map(
        dict(zip(YEARS, ["one", "two", "three", "four"], strict=True))
    )
    cases = [
        {"trend": 1},
        {"lag": True, "w": [SAMPLE.w] * 4},
    ]
    for options in cases:
        with pytest.warns(sf.DataWarning, match="sorted as text: 'four', 'one'"):
            fit(words, sf.SS_Frontier, **options)
    ordered = fit(pd.Categorical(words, words.unique(), ordered=True))
    assert_allclose(ordered.decay, fit(SAMPLE.data["time"]).decay)
    first = DATA[:60].assign(time="one")
    assert_allclose(
        ordered.predict(first, inefficiency=True),
        ordered.predict(inefficiency=True)[:60],
    )
    with pytest.raises(sf.InputError, match="'five' cannot be placed in time"):
        ordered.predict(first.assign(time="five"), inefficiency=True)
