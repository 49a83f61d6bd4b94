"""The ways in, and the input that trips people in other packages."""

import copy
import re
from decimal import Decimal

import brute
import numpy as np
import pandas as pd
import pytest
from libpysal.graph import Graph
from libpysal.weights import W, lat2W
from numpy.testing import assert_allclose
from scipy import sparse

import spfront
from spfront import InputError, ML_Frontier, ML_LagFrontier
from spfront.dgp import simulate

N, T = 40, 5
IDS = [f"farm {k}" for k in range(N)]
MATRIX = brute.weights("knn", N)
LABELLED = pd.DataFrame(MATRIX, index=IDS, columns=IDS)
SAMPLE = simulate(LABELLED, T, rho=0.4, sigma_u=0.6, gammas=[0.4])
DATA = SAMPLE.data.rename(columns={"unit": "farm"}).assign(
    year=lambda d: d["time"] + 2001
)
SHUFFLED = DATA.sample(frac=1, random_state=0)
ORDER = np.random.default_rng(0).permutation(N)


def fit(data=DATA, w=LABELLED, formula="y ~ x1 + x2", model=ML_LagFrontier, **options):
    return model.from_formula(formula, data, w, unit="farm", time="year", **options)


def libpysal_w(frame):
    neighbours = {i: list(row.index[row > 0]) for i, row in frame.iterrows()}
    weights = {i: list(row[row > 0]) for i, row in frame.iterrows()}
    return W(neighbours, weights, id_order=list(frame.index), silence_warnings=True)


def changed(column, rows, value, data=DATA):
    data = data.astype({column: object}) if isinstance(value, str) else data.copy()
    data.loc[rows, column] = value
    return data


@pytest.fixture(scope="module")
def clean():
    return ML_LagFrontier(SAMPLE.y, SAMPLE.x, MATRIX, z=SAMPLE.z)


def assert_same_fit(model, clean, rows=slice(None)):
    assert_allclose(model.params, clean.params, atol=1e-8)
    assert_allclose(model.u, clean.u[rows], atol=1e-8)
    assert_allclose(model.x, clean.x[rows])
    assert_allclose(model.spillovers(), clean.spillovers().iloc[rows], atol=1e-8)


REORDERED = LABELLED.iloc[ORDER, ORDER]
FORMS_OF_W = {
    "W": lambda: libpysal_w(REORDERED),
    "Graph": lambda: Graph.from_W(libpysal_w(REORDERED)),
    "DataFrame": lambda: REORDERED,
    "columns in another order": lambda: LABELLED.iloc[:, ORDER],
}


@pytest.mark.parametrize("form", FORMS_OF_W)
def test_rows_and_ids_in_any_order(clean, form):
    model = fit(SHUFFLED, FORMS_OF_W[form](), z="z1")
    assert_same_fit(model, clean, SHUFFLED.index)
    expected = pd.MultiIndex.from_frame(SHUFFLED[["farm", "year"]])
    pd.testing.assert_index_equal(model.efficiency().index, expected)
    pd.testing.assert_index_equal(
        model.spillovers_by_order(0).index.droplevel(2), expected
    )
    pairs = model.spillover_pairs(time=2002, units="farm 3")["inefficiency"]
    expected = clean.spillover_pairs(time=1, units=3)["inefficiency"]
    assert_allclose(pairs["farm 3"][IDS], expected, atol=1e-8)


@pytest.mark.parametrize(
    "form", [sparse.csr_array, sparse.coo_matrix, np.ndarray.tolist]
)
def test_unlabelled_weights(clean, form):
    assert_same_fit(
        ML_LagFrontier(SAMPLE.y[:, 0], SAMPLE.x, form(MATRIX), z=SAMPLE.z), clean
    )


def test_multiindex_is_aligned_by_label(clean):
    one, other = SHUFFLED.set_index(["farm", "year"]), DATA.set_index(["farm", "year"])
    model = ML_LagFrontier(
        one["y"], other[["x1", "x2"]], REORDERED, z=other["z1"][::-1]
    )
    assert_same_fit(model, clean, SHUFFLED.index)
    assert model.name_x == ["CONSTANT", "x1", "x2", "W_y"]
    indexed = ML_LagFrontier.from_formula("y ~ x1 + x2", one, REORDERED, z=["z1"])
    assert_same_fit(indexed, clean, SHUFFLED.index)


def test_wide_arrays_and_frames(clean):
    wide = DATA.pivot(index="farm", columns="year").loc[IDS]
    y, x, z = wide["y"], wide[["x1", "x2"]], wide["z1"]
    assert_same_fit(
        ML_LagFrontier(y.to_numpy(), x.to_numpy(), MATRIX, z=z.to_numpy()), clean
    )
    x = x.set_axis(
        [f"{name}_{year}" for name in ("land", "labor") for year in y], axis=1
    )
    model = ML_LagFrontier(y, x.iloc[ORDER], REORDERED, z=z)
    assert_same_fit(model, clean)
    assert model.name_x == ["CONSTANT", "land", "labor", "W_dep_var"]
    assert model.efficiency().index[N] == ("farm 0", 2002)
    with pytest.raises(InputError, match="period by period.*variable by variable"):
        ML_LagFrontier(y, x[sorted(x, key=lambda name: name[-4:])], LABELLED)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::spfront.BoundaryWarning")
def test_cross_section_is_matched_by_its_index():
    one = DATA[DATA["year"] == 2001]
    expected = ML_LagFrontier(one["y"].to_numpy(), one[["x1"]].to_numpy(), MATRIX)
    shuffled = one.iloc[ORDER].set_index("farm")
    for model in (
        ML_LagFrontier.from_formula("y ~ x1", shuffled, LABELLED),
        ML_LagFrontier.from_formula(
            "y ~ x1", shuffled.reset_index(), LABELLED, unit="farm"
        ),
        ML_LagFrontier(shuffled["y"], shuffled[["x1"]], LABELLED),
    ):
        assert_allclose(model.u, expected.u[ORDER], atol=1e-7)
        pd.testing.assert_index_equal(model.efficiency().index, shuffled.index)
    with pytest.warns(spfront.DataWarning, match="matched to w by that index"):
        model = ML_LagFrontier(one["y"].iloc[ORDER], one[["x1"]].iloc[ORDER], MATRIX)
    assert_allclose(model.u, expected.u[ORDER], atol=1e-7)
    named = one.set_index("farm")
    model = ML_LagFrontier(named["y"], named[["x1"]], MATRIX)
    assert list(model.efficiency().index) == IDS
    assert_allclose(model.u, expected.u)


def test_arguments_are_left_unchanged():
    w, data = libpysal_w(REORDERED), SHUFFLED.copy()
    before, matrix = copy.deepcopy(w.weights), sparse.csr_array(MATRIX)
    names, y, x = ["a", "b"], SAMPLE.y.copy(), SAMPLE.x.copy()
    fit(data, w, slx_lags=1).summary  # noqa: B018
    model = ML_LagFrontier(y, x, matrix, name_x=names, slx_lags=1)
    pd.testing.assert_frame_equal(data, SHUFFLED)
    assert (w.weights, w.transform, names) == (before, "O", ["a", "b"])
    assert (matrix.toarray() == MATRIX).all() and (y == SAMPLE.y).all()  # noqa: PT018
    table = model.spillovers()
    matrix.data[:], y[:], x[:] = 0, 0, 0
    pd.testing.assert_frame_equal(model.spillovers(), table)


@pytest.mark.filterwarnings("ignore::spfront.BoundaryWarning")
class TestStacking:
    @pytest.mark.parametrize("example", ["rice", "states"])
    @pytest.mark.parametrize("with_w", [True, False])
    def test_real_panels(self, request, example, with_w):
        example = request.getfixturevalue(example)
        model = ML_Frontier.from_formula(**example.arguments)
        position = example.data[example.unit].map(example.w.id2i)
        time = example.data[example.time]
        options = {"w": example.w} if with_w else {"periods": model.t}
        rows = np.lexsort([position, time])
        ML_Frontier(model.y[rows], model.x[rows, 1:], **options)
        rows = np.lexsort([time, position])
        with pytest.warns(spfront.DataWarning, match="unit by unit.*from_formula"):
            ML_Frontier(model.y[rows], model.x[rows, 1:], **options)

    @pytest.mark.parametrize("truth", [{"rho": 0.6}, {"sigma_effect": 0.5}])
    def test_simulated_panels(self, truth):
        s = simulate(100, 5, **truth)
        rows = np.arange(500).reshape(5, 100).T.ravel()
        with pytest.warns(spfront.DataWarning, match="unit by unit"):
            ML_LagFrontier(s.y[rows], s.x[rows], s.w)

    def test_no_false_alarm_from_a_regressor_whose_sums_cancel(self):
        s = simulate(100, 5, rho=0.4)
        by_unit = s.x.reshape(100, 5, 2)
        x = (by_unit - by_unit.mean(axis=0)).reshape(500, 2)
        assert not ML_LagFrontier(s.y + (x - s.x) @ [[0.5], [0.3]], x, s.w).warnings

    @pytest.mark.parametrize("periods", [2, 5, 10, 20])
    @pytest.mark.parametrize("rho", [0.0, 0.95])
    def test_no_false_alarm_from_smooth_maps_or_trends(self, periods, rho):
        s = simulate(100, periods, rho=rho)
        x = np.column_stack([s.x, s.data["time"], s.data["unit"] // 10])
        model = ML_LagFrontier(s.y, x, s.w)
        assert not any(isinstance(w, spfront.DataWarning) for w in model.warnings)


@pytest.mark.parametrize(
    ("data", "w", "message"),
    [
        (
            DATA.replace({"farm 7": "Farm 7"}),
            LABELLED,
            "not in w: 'Farm 7'. In w but not in the data: 'farm 7'. Correct the",
        ),
        (
            DATA[DATA["farm"] != "farm 7"],
            LABELLED,
            "none. In w but not.*'farm 7'. If those units",
        ),
        (DATA, LABELLED.iloc[1:, 1:], "In the data but not in w: 'farm 0'"),
        (DATA, lat2W(8, 5), r"'farm 0', .* and 35 more.*0, 1, .*0\.\.N-1.*ids='farm'"),
        (
            DATA.assign(farm=DATA.index % N + 1),
            MATRIX,
            "in w: 40. In w but.*: 0. The ids",
        ),
        (DATA.assign(farm=(DATA.index % N).astype(str)), MATRIX, "differ only in type"),
    ],
)
def test_ids_that_do_not_match(data, w, message):
    with pytest.raises(InputError, match=message):
        fit(data, w)


WHERE = re.escape("(farm 'farm 3', year 2001), (farm 'farm 4', year 2002)")


@pytest.mark.parametrize(
    ("value", "formula", "message"),
    [
        (np.nan, "y ~ x1", "'x1' is missing"),
        (np.nan, "y ~ I(x1 > 0)", "'x1' is missing"),
        (np.nan, "y ~ poly(x1, 2)", "'x1' is missing"),
        (np.inf, "y ~ x1", "'x1' is infinite"),
        (-np.inf, "x1 ~ y", "'x1' is infinite"),
        (-10.0, "y ~ np.log(x1 + 10)", r"'np.log\(x1 \+ 10\)' is infinite"),
        (-11.0, "y ~ np.log(x1 + 10)", r"'np.log\(x1 \+ 10\)' is missing"),
        ("n/a", "y ~ x1", "'x1' is text.*'n/a'"),
        ("n/a", "y ~ np.exp(x1)", "'x1' is text.*'n/a'"),
        ("1,5", "y ~ x1", "'x1' is text.*'1,5'"),
        ("..", "x1 ~ y", "'x1' is text"),
    ],
)
def test_bad_cells_are_named(value, formula, message):
    with pytest.raises(InputError, match=f"{message}.*2 rows: {WHERE}"):
        fit(changed("x1", [3, N + 4], value), formula=formula)


@pytest.mark.parametrize("value", [np.nan, np.inf, None, "n/a"])
def test_bad_cells_in_plain_arrays(value):
    x = SAMPLE.x.astype(object)
    x[N + 4, 1] = value
    with pytest.raises(InputError, match=r"'var_2' .* \(unit 'farm 4', time 1\)"):
        ML_LagFrontier(SAMPLE.y, x, LABELLED)


def test_missing_categories_determinants_and_labels():
    data = DATA.assign(soil=pd.Categorical(["clay", "sand"] * (N * T // 2)))
    with pytest.raises(InputError, match="'soil' is missing"):
        fit(changed("soil", 3, None, data), formula="y ~ C(soil)")
    with pytest.raises(InputError, match="'z1' is missing"):
        fit(changed("z1", 3, np.nan), z="z1")
    with pytest.raises(InputError, match="unit label 'farm' is missing.*position 3"):
        fit(changed("farm", 3, None))
    with pytest.raises(InputError, match="'var_1' is missing"):
        ML_Frontier(SAMPLE.y, np.ma.masked_greater(SAMPLE.x, 2))


def test_repeated_and_missing_rows():
    with pytest.raises(InputError, match=f"repeated.*{WHERE}"):
        fit(pd.concat([DATA, DATA.loc[[3, N + 4]]]))
    with pytest.raises(InputError, match=f"missing rows are {WHERE}.*unbalanced="):
        fit(DATA.drop([3, N + 4]))
    with pytest.raises(InputError, match="repeated.*time="):
        ML_LagFrontier.from_formula("y ~ x1", DATA, LABELLED, unit="farm")


def test_collinear_columns():
    data = DATA.join(pd.get_dummies(DATA["year"], prefix="in"))
    data = data.assign(sum=data["x1"] + 1e6 * data["x2"], one=1.0)
    dummies = " + ".join(f"in_{year}" for year in range(2001, 2006))
    message = (
        "'in_2005' is a linear combination of 'CONSTANT', 'in_2001', .*'in_2004'\\."
    )
    with pytest.raises(InputError, match=message):
        fit(data, formula=f"y ~ x1 + {dummies}")
    with pytest.raises(InputError, match="'x1' is a linear combination of 'sum', 'x2'"):
        fit(data.assign(sum=data["x1"] + 50 * data["x2"]), formula="y ~ sum + x2 + x1")
    with pytest.raises(InputError, match="'one' is constant"):
        fit(data, formula="y ~ x1 + one")
    with pytest.raises(InputError, match="Columns of z are collinear: 'one'"):
        fit(data, z="z1 + one")
    with pytest.raises(InputError, match="removes the intercept"):
        fit(data, formula="y ~ 0 + C(year)")
    with pytest.raises(InputError, match="fit y exactly"):
        fit(data, formula="sum ~ x1 + x2")


def test_lags_of_trends_and_year_dummies_are_left_out():
    for term in ("year + I(year**2)", "C(year)"):
        model = fit(formula=f"y ~ x1 + {term}", slx_lags=2)
        lags = [name for name in model.name_x if name.startswith("W")]
        assert lags == ["W_x1", "W2_x1", "W_y"]
        assert re.search(
            "vary only over time.*W_.*year", " ".join(model.summary.split())
        )


@pytest.mark.filterwarnings("ignore::spfront.WeightsWarning")
def test_lag_of_a_trend_stays_where_it_is_not_collinear():
    w = pd.DataFrame(brute.weights("spectral", N), index=IDS, columns=IDS)
    assert "W_time" in fit(w=w, formula="y ~ x1 + time", slx_lags=1).name_x


def test_other_collinear_lags_point_to_slx_vars():
    w = pd.DataFrame(brute.weights("blocks", N), index=IDS, columns=IDS)
    data = DATA.assign(village=(DATA.index % N // 10).astype(str))
    with pytest.raises(InputError, match=r"'W_C\(village\).*slx_vars"):
        fit(data, w, "y ~ x1 + x2 + C(village)", slx_lags=1)


@pytest.mark.parametrize(
    "chosen", [["x2"], "x2", [False, True], np.array([False, True])]
)
def test_slx_vars(chosen):
    model = fit(slx_lags=1, slx_vars=chosen)
    assert model.name_x == ["CONSTANT", "x1", "x2", "W_x2", "W_y"]
    assert_allclose(model.x[:, 3], brute.lag(MATRIX, DATA["x2"]))


@pytest.mark.filterwarnings("ignore:The likelihood has another maximum")
def test_slx_vars_may_name_a_whole_term():
    data = DATA.assign(soil=np.random.default_rng(0).choice(list("abc"), N * T))
    model = fit(data, formula="y ~ x1 + C(soil)", slx_lags=1, slx_vars=["C(soil)"])
    assert model.name_x[-3:-1] == ["W_C(soil)[T.b]", "W_C(soil)[T.c]"]


@pytest.mark.parametrize("as_graph", [False, True])
def test_islands_are_named(as_graph):
    w = libpysal_w(pd.DataFrame(brute.weights("islands", N), index=IDS, columns=IDS))
    with pytest.warns(
        spfront.WeightsWarning, match="3 islands.*'farm 0', 'farm 1', 'farm 2'"
    ):
        model = fit(w=Graph.from_W(w) if as_graph else w, lag_constant=True)
    assert "3 islands" in model.summary
    brute.assert_is_maximum(model, brute.Likelihood(model, w))


def test_weights_that_are_not_normalised():
    w = brute.weights("binary", 100)
    upper = 1 / np.linalg.eigvalsh(w).max()
    s = simulate(w, 5, rho=0.9 * upper)
    with pytest.warns(spfront.WeightsWarning, match="weights.normalize") as caught:
        model = ML_LagFrontier(s.y, s.x, w)
    assert caught[0].filename == __file__
    assert_allclose(model.rho_bounds[1], upper)
    brute.assert_recovers(model, {"W_dep_var": 0.9 * upper})


@pytest.mark.parametrize(
    ("cell", "value", "message"),
    [
        ((2, 2), 0.5, r"non-zero diagonal, at \('farm 2', 'farm 2'\)"),
        ((2, 3), -0.1, r"negative entries, at \('farm 2', 'farm 3'\)"),
        ((2, 3), np.nan, "missing or infinite"),
        ((2, 3), np.inf, "missing or infinite"),
    ],
)
def test_bad_entries_of_w(cell, value, message):
    w = LABELLED.copy()
    w.iloc[cell] = value
    with pytest.raises(InputError, match=message):
        fit(w=w)


@pytest.mark.parametrize(
    ("w", "message"),
    [
        (MATRIX[1:, 1:], "wrong size: its 39 units do not divide the 200 rows"),
        (MATRIX[1:], "must be square"),
        (LABELLED.reset_index(), "same ids on its rows and columns"),
        (0 * MATRIX, "no links"),
        ("queen", "name of a file.*weights.read"),
        (None, "needs spatial weights"),
    ],
)
def test_unusable_w(w, message):
    with pytest.raises(InputError, match=message):
        ML_LagFrontier(SAMPLE.y, SAMPLE.x, w)


def test_regressors_on_wildly_different_scales(clean):
    factors = np.array([1, 1e6, 1e-3, 1, 1, 1, 1e-7])
    data = DATA.assign(x1=DATA["x1"] * 1e6, x2=DATA["x2"] * 1e-3, z1=DATA["z1"] * 1e-7)
    model = fit(data, z="z1")
    assert_allclose(model.params * factors, clean.params, rtol=1e-8)
    assert_allclose(brute.errors(model) * factors, brute.errors(clean), rtol=1e-7)
    assert f"{model.betas[1, 0]:.3e}" in model.summary


TYPED = DATA.assign(count=(DATA["x2"] * 9).round(), wet=(DATA["z1"] > 0).astype(float))


@pytest.mark.slow
@pytest.mark.parametrize(
    "types",
    [
        {"x1": "Float64", "count": "Int64", "wet": "boolean", "farm": "string"},
        {"x1": "double[pyarrow]", "count": "int32[pyarrow]", "wet": "bool[pyarrow]"},
        {"farm": "string[pyarrow]", "year": "int64[pyarrow]", "y": "double[pyarrow]"},
        {"wet": "category", "farm": "category", "year": "category", "count": "int8"},
        {"x1": object, "count": object, "wet": bool, "year": float},
    ],
    ids=["nullable", "arrow", "arrow labels", "categorical", "objects"],
)
def test_column_types(types):
    data, formula = TYPED.astype(types), "y ~ x1 + count + I(count**2) + wet"
    expected = fit(TYPED, formula=formula, z="wet")
    model = fit(data, formula=formula, z="wet")
    assert_allclose(model.params, expected.params, atol=1e-9)
    assert len(model.spillover_pairs(time=2002, units=["farm 1"])) == N
    columns = ["x1", "count", "wet"]
    expected = ML_LagFrontier(TYPED["y"], TYPED[columns], MATRIX)
    assert_allclose(
        ML_LagFrontier(data["y"], data[columns], MATRIX).params, expected.params
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "dtype", [object, "string[pyarrow]", "category", "unused category"]
)
def test_text_categories_and_decimals(dtype):
    soil = pd.Series(np.where(TYPED["wet"], "sand", "clay"))
    unused = pd.CategoricalDtype(["bog", "clay", "sand"])
    data = TYPED.assign(
        soil=soil.astype(unused if dtype == "unused category" else dtype)
    )
    data["x1"] = data["x1"].map(Decimal)
    expected = fit(TYPED, formula="y ~ x1 + wet")
    assert_allclose(fit(data, formula="y ~ x1 + soil").params, expected.params)
    if "category" in str(dtype):
        model = ML_LagFrontier(data["y"], data[["x1", "soil"]], MATRIX)
        assert_allclose(model.params, expected.params)


def test_more_parameters_than_data():
    rng = np.random.default_rng(0)
    for columns in (4, 6, 20):
        with pytest.raises(InputError, match="parameters but only 6 observations"):
            ML_Frontier(rng.normal(size=6), rng.normal(size=(6, columns)))


def test_formulas_see_functions_but_not_arrays_of_the_caller():
    def halved(column):
        return column / 2

    outside = DATA["x2"].to_numpy()  # noqa: F841
    model = ML_Frontier.from_formula("y ~ halved(x1)", DATA)
    assert_allclose(model.x[:, 1], DATA["x1"] / 2)
    with pytest.raises(InputError, match="'outside', which is not a column"):
        ML_Frontier.from_formula("y ~ outside", DATA)


def test_awkward_column_names():
    data = DATA.rename(columns={"y": "yield", "x1": "farm size (ha)", "x2": "C"})
    model = fit(data, formula="`yield` ~ I(`farm size (ha)`) + C")
    assert_allclose(model.params, fit().params)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"formula": "y ~ x11"},
            "'x11', which is not a column of data. Did you mean 'x1'",
        ),
        ({"formula": "y ~ np.log(x11)"}, "'x11', which is not a column"),
        ({"formula": "x1 + x2"}, "form 'y ~ x1"),
        ({"formula": "y ~ x1 | z1"}, "z='z1"),
        ({"formula": "y + x1 ~ x2"}, "one numeric variable"),
        ({"formula": "y ~ x1 +* x2"}, "could not be evaluated"),
        ({"z": SAMPLE.z}, "z must be text"),
        ({"dist": "gamma"}, "dist must be"),
        ({"robust": "hac"}, "robust must be None, 'white' or 'cluster'"),
        ({"slx_lags": 1.5}, "whole number"),
        ({"slx_vars": ["x1"]}, "no effect without slx_lags"),
        ({"slx_lags": 1, "slx_vars": ["x3"]}, "'x3', which is not among"),
        ({"slx_lags": 1, "slx_vars": [True]}, "1 flag but x has 2 columns"),
        ({"name_x": ["a"]}, "1 name but x has 2 columns"),
        ({"name_x": ["a", "sigma_v"]}, "both be called 'sigma_v'"),
        ({"periods": 4}, "data have 5 periods"),
        ({"latex": "no"}, "True or False"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        fit(**options)


def test_misspelt_option():
    with pytest.raises(TypeError, match="Did you mean 'slx_lags'"):
        fit(slx_lag=1)


def test_pandas_arguments_that_disagree():
    with pytest.raises(InputError, match="different indexes"):
        ML_Frontier(SHUFFLED["y"], DATA[["x1"]])
    with pytest.raises(InputError, match="y has 200 rows but x has 199"):
        ML_Frontier(SAMPLE.y, SAMPLE.x[1:])
    by_farm = DATA.sort_values(["farm", "year"]).set_index("farm")
    with pytest.raises(InputError, match="not stacked period by period"):
        ML_LagFrontier(by_farm["y"], by_farm[["x1"]], LABELLED)
    swapped = DATA.set_index(["year", "farm"])
    with pytest.raises(InputError, match="swaplevel"):
        ML_LagFrontier(swapped["y"], swapped[["x1"]], LABELLED)
