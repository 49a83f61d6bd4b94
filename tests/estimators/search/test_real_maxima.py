"""Real data on which a search can end at the wrong maximum, or at none."""

import re
import warnings

import numpy as np
import pytest
from _textbook import exact_logll
from numpy.testing import assert_allclose
from real_data import peer_arguments
from reference import read_reference

import spfront as sf

TRUNCATED = {"dist": "truncnormal"}


def arguments(data, translog=False, **changes):
    """A model of the peers' list. True stands for the list's determinants."""
    rows = read_reference("peers/fits.csv").query("data == @data")
    rows = rows[rows["formula"].str.contains("_") == translog]
    row = rows.dropna(subset="z_noise").iloc[0].to_dict()
    options = {
        k: row["z"] if v is True and k[0] == "z" else v for k, v in changes.items()
    }
    plain = {"dist": "halfnormal", "z": None, "z_noise": None, "z_mean": None}
    return peer_arguments(row | plain | options)


def fit(data, translog=False, start=None, **changes):
    given = arguments(data, translog, **changes)
    local = {} if start is None else {"start": start, "search": "local"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sf.FrontierWarning)
        model = sf.ML_Frontier.from_formula(
            **given, **local, progress=False, checks=False
        )
    assert_allclose(model.logll, exact_logll(model, given), rtol=0, atol=1e-5)
    assert model.converged
    return model


def said(model):
    return " ".join(map(str, model.warnings))


def test_decay_has_a_maximum_near_the_within_slopes():
    model = fit("worldprod", time_decay=True)
    assert_allclose([model.logll, model.params["lk"]], [1251.675, 0.56], atol=0.005)
    assert_allclose(model.maxima.loc[1, ["logll", "lk"]], [1237.676, 0.85], atol=0.005)
    assert not model.warnings
    # R's frontier stops at 1272.02.
    assert fit("worldprod", time_decay=True, **TRUNCATED).logll > 1273.378


@pytest.mark.parametrize("data", ["utility", "insurance", "dairyspain"])
def test_a_level_that_is_not_identified_is_named_and_the_ranking_kept(data):
    model = fit(data, time_decay=True, **TRUNCATED)
    (warning,) = model.warnings
    assert "level of efficiency is not identified" in str(warning)
    assert "dist='halfnormal'" in str(warning)
    scores, half = model.efficiency(), fit(data, time_decay=True).efficiency()
    assert scores["efficiency"].min() > 0
    assert scores["efficiency"].corr(half["efficiency"], "spearman") > 0.7


@pytest.mark.parametrize("data", ["produc", "ricephil", "swissrailways", "pwt56"])
def test_a_level_that_is_identified_raises_nothing(data):
    assert not fit(data, time_decay=True, **TRUNCATED).warnings


@pytest.mark.slow
@pytest.mark.parametrize(
    ("data", "translog", "z", "peer"),
    [
        ("swissrailways", False, True, 9.1787),
        ("swissrailways", True, None, 167.0966),
        ("utility", False, True, 70.3809),
    ],
)
def test_a_location_with_vanishing_noise_does_not_overflow(data, translog, z, peer):
    model = fit(data, translog, z=z, z_mean=True, **TRUNCATED)
    assert peer - 1e-3 < model.logll < peer + 20


@pytest.mark.parametrize(
    ("data", "smaller", "added"),
    [
        ("apples", {}, TRUNCATED),
        ("apples", {"z": True}, {"z_mean": True, **TRUNCATED}),
        ("electricity", {"z": True, "z_noise": True}, {"z_mean": True, **TRUNCATED}),
    ],
)
def test_no_model_ends_below_one_nested_in_it(data, smaller, added):
    inner, outer = fit(data, True, **smaller), fit(data, True, **smaller, **added)
    assert outer.logll > inner.logll - 1e-6


def test_a_finite_location_beats_the_exponential_limit():
    model = fit("ricephil", True, **TRUNCATED)
    assert model.logll > -73.67165
    assert np.isfinite(model.mu)


@pytest.mark.parametrize(
    ("data", "translog", "peer"),
    [
        ("pwt56", False, -54.8035),
        ("greece", False, -36.565),
        ("apples", True, -128.0684),
    ],
)
def test_a_corner_shows_the_maximum_that_other_packages_print(data, translog, peer):
    model = fit(data, translog)
    assert model.at_boundary == ["sigma_v"]
    assert_allclose(model.maxima.loc[1, "logll"], peer, atol=1e-3)
    assert f"log likelihood of {model.maxima.loc[1, 'logll']:.3f}" in said(model)
    assert "LOCAL MAXIMA" in model.summary
    assert ("wrong skew" in said(model)) == (data == "pwt56")
    other = fit(data, translog, start=model.maxima.iloc[1])
    assert_allclose(other.logll, peer, atol=1e-3)
    mean = other.efficiency()["efficiency"].mean()
    assert_allclose(mean, model.maxima.loc[1, "mean_efficiency"], atol=1e-6)


@pytest.mark.parametrize(
    ("data", "options", "direction"),
    [
        ("swissrailways", {"z": True}, "gamma_rack goes to infinity"),
        ("utility", {"z": True, "z_noise": True}, "gamma_noise_regu goes to"),
        ("swissrailways", {"z_mean": True, **TRUNCATED}, "sigma_u goes to zero"),
    ],
)
def test_a_ridge_is_named(data, options, direction):
    model = fit(data, **options)
    assert direction in said(model)
    assert direction.split()[0] in model.at_boundary
    assert "max_iter" not in said(model)


@pytest.mark.filterwarnings("ignore::spfront.FrontierWarning")
def test_weak_inefficiency_is_sought_at_each_end_of_its_determinants():
    given = arguments("insurance", z=True)
    del given["time_decay"]
    assert sf.ML_FrontierFE.from_formula(**given).logll > 587.365


def test_a_small_sample_is_searched_at_each_end_of_its_determinants():
    given = arguments("apples") | {"data": read_reference("peers/front41.csv")}
    with pytest.warns(sf.InferenceWarning, match="another maximum"):
        model = sf.ML_Frontier.from_formula(
            **given | {"formula": "ly ~ k + l", "z": "k"}
        )
    assert_allclose(model.maxima["logll"][:3], [-16.666, -16.696, -16.991], atol=1e-3)


@pytest.mark.filterwarnings("ignore::spfront.FrontierWarning")
def test_a_limit_from_which_the_way_leads_up_is_no_maximum():
    given = arguments("electricity", **TRUNCATED) | {"z_mean": "q"}
    for _, row in sf.ML_Frontier.from_formula(**given).maxima.iterrows():
        again = sf.ML_Frontier.from_formula(**given, start=row, search="local")
        assert_allclose(again.logll, row["logll"], atol=1e-3)


def test_a_location_that_is_cut_off_says_what_it_leaves():
    given = arguments("dairyspain", time_decay=True, **TRUNCATED)
    with pytest.warns(sf.InferenceWarning, match="left to gain") as caught:
        model = sf.ML_Frontier.from_formula(**given)
    left = float(re.search(r"about (\S+) of log", str(caught[0].message))[1])
    # The limit is the Gaussian model with random effects and a trend.
    trend = {"formula": given["formula"] + " + t", "start": {"sigma_u": 0}}
    del given["time_decay"], given["dist"]
    with pytest.warns(sf.BoundaryWarning, match="because start puts it there"):
        limit = sf.ML_FrontierRE.from_formula(
            **given | trend, persistent=False, search="local"
        )
    assert_allclose(limit.logll - model.logll, left, rtol=0.1)


def test_a_ridge_too_level_to_steer_on_is_still_named():
    given = arguments("airports2011", **TRUNCATED) | {"z": "island", "z_mean": "island"}
    with pytest.warns(sf.InferenceWarning, match="delta_CONSTANT goes to minus inf"):
        model = sf.ML_Frontier.from_formula(**given)
    assert model.converged
    assert_allclose(model.logll, -435.3075, atol=1e-3)
