"""Which terms share a row, how rows are labelled, and how they are chosen."""

import copy
import csv
import io

import numpy as np
import pandas as pd
import pytest

import spfront as sf
from spfront.report.paper import _style

pytestmark = pytest.mark.filterwarnings("ignore::spfront.FrontierWarning")

S = sf.dgp.simulate(49, 4, rho=0.3, gammas=[0.4, 0.2], sigma_u=0.6, seed=1)
DATA = S.data.assign(
    a=np.exp(S.data["x1"]),
    b=np.exp(S.data["x2"]),
    soil=np.where(S.data["unit"] % 5, "1:2", "clay"),
    **{"K:L": S.data["z1"], "L:K": S.data["z2"], "W_x1": S.data["z1"]},
    W_x2=S.data["z2"],
)
LABELS = {"x1": "Land", "x2": "Labour", "a": "Seed", "b": "Fuel", "z1": "Age"}


def fitted(right, model=sf.ML_Frontier, **options):
    return model.from_formula(
        f"y ~ {right}", DATA, S.w, unit="unit", time="time", checks=False, **options
    )


def rows(table):
    return {row[0]: row[1:] for row in csv.reader(io.StringIO(table.to_csv()))}


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("x1*x2", "x2*x1"),
        ("x1 + x1:x2:z1", "x1 + z1:x2:x1"),
        ("x1*C(soil)", "C(soil)*x1"),
        ("x1 + I(x1*x2)", "x1 + x2:x1"),
        ("translog(a, b)", "translog(b, a)"),
        ("x1 + x1:`K:L`", "x1 + `K:L`:x1"),
    ],
)
def test_the_order_of_factors_makes_no_second_row(one, other):
    first, second = (fitted(right, slx_lags=1) for right in (one, other))
    both = sf.compare({"A": first, "B": second})
    for table in (both.coefficients, both.std_errors):
        assert list(table.index) == list(first.params.index)
        np.testing.assert_allclose(table["A"], table["B"], atol=1e-5)
    for of in ("coefficients", "impacts"):
        alone = sf.compare({"A": first, "B": first}).table(of, digits=3)
        assert repr(both.table(of, digits=3)) == repr(alone)
    assert (
        both.summary.split("RANK")[0]
        == (sf.compare({"A": first, "B": first}).summary.split("RANK")[0])
    )


def test_interactions_of_determinants():
    models = [fitted("x1", z=z, slx_z=True) for z in ("z1*z2", "z2*z1")]
    both = copy.deepcopy(sf.compare(models))
    assert not both.coefficients.isna().any(axis=None)
    shown = rows(both.table(labels=LABELS))
    assert all(shown["Age × z2"][::2] + shown["W × Age × z2"][::2])
    assert not [name for name in shown if ":" in name]


@pytest.mark.parametrize(
    ("one", "other"), [("`K:L`", "`L:K`"), ("W_x1:x2", "W_x2:x1")], ids=str
)
def test_different_variables_keep_their_own_rows(one, other):
    both = sf.compare([fitted(f"x1 + {one}"), fitted(f"x1 + {other}")])
    assert both.coefficients.isna().sum().tolist() == [1, 1]
    assert not [name for name in rows(both.table(labels={"K": "k"})) if "×" in name]


@pytest.mark.parametrize("is_product", [True, False])
def test_the_columns_of_an_array_are_judged_by_their_values(is_product):
    x = np.c_[S.x, S.x.prod(axis=1) if is_product else S.z[:, 0]]
    models = [sf.ML_Frontier(S.y, x, name_x=["a", "b", k]) for k in ("a:b", "b:a")]
    assert ("b:a" in sf.compare(models).coefficients.index) != is_product


@pytest.mark.parametrize(
    ("term", "text"),
    [
        ("x1:x2", "Land × Labour"),
        ("x1:z2", "Land × z2"),
        ("I(x1*x2)", "Land × Labour"),
        ("I(x1**2)", "Land²"),
        ("np.power(x1, 3)", "Land³"),
        ("np.square(x1):x2", "Land² × Labour"),
        ("I(0.5*np.log(a)**2)", "0.5 × (ln Seed)²"),
        ("I(np.log(a)**2/2)", "½ (ln Seed)²"),
        ("np.log(a):np.log(b)", "ln Seed × ln Fuel"),
        ("translog(a, b)", "ln Seed × ln Fuel"),
        ("translog(a, b)", "½ (ln Fuel)²"),
    ],
)
def test_labels_serve_interactions_powers_and_their_lags(term, text):
    both = sf.compare([fitted(term, slx_lags=2)])
    assert {text, f"W × {text}", f"W² × {text}"} <= set(rows(both.table(labels=LABELS)))
    assert text in rows(both.table("impacts", labels=LABELS))


def test_an_interaction_is_named_in_either_order():
    both = sf.compare([fitted("x1*x2", slx_lags=1)])
    shown = rows(both.table(labels=LABELS | {"x2:x1": "Both"}))
    assert {"Both", "W × Both", "Land"} <= set(shown)
    assert list(rows(both.table(keep=["W_x2:x1", "x2:x1"])))[1:4:2] == [
        "W_x1:x2",
        "x1:x2",
    ]
    assert "x1:x2" not in rows(both.table(drop="x2:x1"))
    assert "x1:x2" in rows(both.table(drop="x2*"))


def test_keep_looks_each_unit_up_once(monkeypatch):
    both, calls, original = sf.compare([fitted("x1")]), [], _style._comparable
    monkeypatch.setattr(
        _style, "_comparable", lambda name: calls.append(name) or original(name)
    )
    order = list(np.random.default_rng(0).permutation(49))
    kept, every = (rows(both.table("efficiency", keep=k)) for k in (order, None))
    assert list(kept)[1:-1] == list(map(str, order))
    assert kept == every
    assert len(calls) < 10 * len(order)


def test_dates_are_found_in_any_form():
    index = _style.RowIndex({"row": [pd.Timestamp("2020-01-01")]})
    assert index.matching(np.datetime64("2020-01-01")) == ["row"]
