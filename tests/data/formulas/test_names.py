"""A column's name is text, whatever it holds; and other packages' spellings."""

import numpy as np
import pytest
from fitting import fit
from numpy.testing import assert_allclose

import spfront as sf

SAMPLE = sf.dgp.simulate(49, 4, gammas=[0.5], endogeneity=0.3, seed=1)
DATA = SAMPLE.data
NAMES = ["1", "0", "2.5", "Intercept", ".", "*", "a~b", "a:b", "x1 + x2", "{x2}"]
NAMES += ["x2` + fails(x2) + `x2", "farmer`s", "share\\", 'it\'s "x"', "fails(x2)"]


def fails(x):
    raise AssertionError("A name was run as code.")


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_a_regressor_may_have_any_name(name):
    data = DATA[["unit", "time", "y", "x1", "x2"]]
    options = {"w": SAMPLE.w, "slx_lags": 1}
    plain = fit("y ~ .", data, slx_vars="x1", **options)
    model = fit("y ~ .", data.rename(columns={"x1": name}), slx_vars=name, **options)
    assert_allclose(model.params, plain.params)
    assert_allclose(model.marginal_effects(name), plain.marginal_effects("x1"))
    assert_allclose(model.predict(data.rename(columns={"x1": name})), plain.predict())
    assert_allclose(
        sf.wald_test(model, f"`{name}` + `x2` = 0.75"),
        sf.wald_test(plain, "x1 + x2 = 0.75"),
    )
    x = data[["x1", "x2"]].to_numpy()
    of_arrays = sf.ML_Frontier(data["y"], x, name_x=[name, "2"], checks=False)
    assert_allclose(
        of_arrays.marginal_effects()["total"], of_arrays.params[[name, "2"]]
    )


@pytest.mark.parametrize(
    ("column", "options"),
    [
        ("z1", lambda name: {"z": name}),
        ("z1", lambda name: {"z": [name, "x2"]}),
        ("q1", lambda name: {"yend": "x1", "q": [name]}),
        ("group", lambda name: {"cluster": name}),
        ("group", lambda name: {"obs_weights": [name]}),
    ],
)
def test_an_option_may_name_any_column(column, options):
    data = DATA.assign(group=DATA["unit"] % 24 + 1)
    plain = fit("y ~ x1 + x2", data, **options(column))
    for name in ["1", "x2` + fails(x2) + `x2", "share\\", "unit + time"]:
        model = fit("y ~ x1 + x2", data.rename(columns={column: name}), **options(name))
        assert_allclose(model.cov_params, plain.cov_params)


def test_an_endogenous_variable_may_have_any_name():
    plain = fit("y ~ x1 + x2", DATA, yend="x1", q="q1")
    for name, term in [("1", "`1`"), ("a\\", "`a\\`"), ("a`b", "Q('a`b')")]:
        data = DATA.rename(columns={"x1": name})
        model = fit(f"y ~ {term} + x2", data, yend=name, q="q1")
        assert_allclose(model.params, plain.params, rtol=1e-6)


def test_a_dot_leaves_out_only_what_the_left_side_reads():
    data = DATA[["y", "x1", "x2"]].set_axis(["y 2", 1, "y"], axis=1)
    model = sf.ML_Frontier.from_formula(
        "I(`y 2`.clip(-99) + 1) ~ .", data, checks=False
    )
    assert list(model.params.index[:3]) == ["CONSTANT", "1", "y"]
    assert_allclose(model.predict(data), model.predict())


def test_a_name_that_is_also_a_term_is_refused():
    data = DATA.rename(columns={"z1": "np.exp(x2)"})
    with pytest.raises(sf.InputError, match="both the name of a column and a term"):
        fit("y ~ x1 + np.exp(x2)", data, z=["np.exp(x2)"])


def test_an_apostrophe_does_not_let_numbers_pass_as_text():
    data = DATA.assign(**{"owner's": (DATA["unit"] % 5).astype(str)})
    with pytest.raises(sf.InputError, match=r"pd\.to_numeric"):
        fit("y ~ x1 + `owner's`", data)


@pytest.mark.parametrize(
    ("names", "text", "expected"),
    [
        (["1", "2", "c"], "`1` + `2` = 1", "a + b = 1"),
        (["1", "2", "c"], "1 = 0, 2 = 0", "a = 0, b = 0"),
        (["1", "2", "c"], "c = 1.0 + 1e-1", "c = 1.1"),
        (["1", "2", "c"], "c = 1", "number or the parameter '1'"),
        (["1", "2", "c"], "1 + 2 = 1", "number or the parameter '1'"),
        (["a", "b", "a-b"], "`a` - `b`", "a - b"),
        (["a", "b", "a-b"], "`a-b` = 1", "c = 1"),
        (["a", "b", "a-b"], "a - b = 0", "arithmetic on others"),
        (["10-20", "20-30", "c"], "10-20 = 20-30", "a = b"),
        (["a b", "ab", "p0_"], "ab = 2 * a b + p0_", "b = 2*a + c"),
        (["a", "b", "c"], "a#2 = 0", "not a linear restriction"),
    ],
)
def test_labels_in_restrictions(names, text, expected):
    model, plain = (
        sf.ML_Frontier(DATA["y"], DATA[["x1", "x2", "z1"]], name_x=own, checks=False)
        for own in (names, ["a", "b", "c"])
    )
    if len(expected.split()[0]) == 1:
        assert_allclose(sf.wald_test(model, text), sf.wald_test(plain, expected))
    else:
        with pytest.raises(sf.InputError, match=expected):
            sf.wald_test(model, text)


@pytest.mark.parametrize(
    "cluster",
    [
        ["unit", "time"],
        ("unit", "year"),
        "unit + time",
        "~unit+time",
        "unit, time",
        "unit time",
        DATA[["unit", "time"]],
    ],
)
def test_two_way_clusters_are_refused_as_such(cluster):
    with pytest.raises(sf.InputError, match="two-way clusters are not offered"):
        fit("y ~ x1", DATA, cluster=cluster)


def test_a_list_may_still_hold_the_labels_of_clusters():
    labels = [["y", "x1", "c", "d"][k % 4] + "x" * (k // 4 % 6) for k in DATA["unit"]]
    by_list, by_array = (
        fit("y ~ x1", DATA, cluster=given) for given in (labels, np.array(labels))
    )
    assert_allclose(by_list.cov_params, by_array.cov_params)


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ x2 + [x1 ~ q1]",
        "y ~ 1 + [x1 ~ q1 + z1] + x2",
        "y ~ x2 | x1 ~ q1",
        "y ~ x2 | unit | x1 ~ q1",
        "y ~ x2 | 0 | (x1 ~ q1)",
        "y ~ x1 + x2 | q1 + x2",
        "y ~ x2 | x1 | q1",
        "y ~ x2 + (x1 = q1)",
    ],
)
def test_instruments_in_a_formula_name_the_options(formula):
    with pytest.raises(sf.InputError, match="yend='x1' and q="):
        fit(formula, DATA)
