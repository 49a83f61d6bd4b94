"""Effects through every term, against dense formulas and moved predictions."""

import warnings

import brute
import numpy as np
import pandas as pd
import pytest
from fitting import fit, fit_dropping
from numpy.testing import assert_allclose

import spfront as sf

N, T = 50, 5
W, OTHER = brute.weights("spectral", N), brute.weights("knn", N)
S = sf.dgp.simulate(W, T, rho=0.3, sigma_u=0.6, gammas=[0.3])
RNG = np.random.default_rng(0)
DATA = S.data.assign(
    lk=S.data["x1"] + 8,
    ll=S.data["x2"] + 5,
    y=S.data["y"] - 0.04 * S.data["x1"] ** 2 + 0.05 * S.data["x1"] * S.data["x2"],
    D=(RNG.random(N * T) < 0.4) * 1,
    soil=RNG.choice(["clay", "loam", "sand"], N * T),
).assign(K=lambda d: np.exp(d["lk"]), L=lambda d: np.exp(d["ll"]))
DATA = DATA.assign(
    kk=DATA["lk"] ** 2 / 2, lsq=DATA["ll"] ** 2, kl=DATA["lk"] * DATA["ll"]
)
KINDS = ["direct", "indirect", "total"]


def durbin(formula, data=DATA, **options):
    options = {"slx_lags": 1, "lag_constant": True} | options
    return fit(formula, data, W, sf.ML_LagFrontier, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("terms", "names"),
    [
        ("lk + ll + I(lk**2 / 2) + I(ll**2 / 2) + lk:ll", ["lk", "ll"]),
        ("lk + ll + kk + lsq + kl", ["lk", "ll"]),
        ("np.log(K) * np.log(L) + I(log(K)**2) + np.square(np.log(L))", None),
        ("np.log(K) * np.log(L) + kk + lsq", ["np.log(K)", "np.log(L)"]),
        (
            "poly(np.log(K), 2) + poly(np.log(L), 2) + I(np.log(K) * np.log(L))",
            ["K", "L"],
        ),
        ("translog(K, L)", ["ln_K", "ln_L"]),
    ],
)
def test_a_translog_is_the_same_however_it_is_written(terms, names):
    model, expected = durbin(f"y ~ {terms}"), durbin("y ~ translog(K, L)")
    for by_row in (False, True):
        assert_allclose(
            model.elasticities(names, by_row=by_row),
            expected.elasticities(by_row=by_row),
            atol=2e-5,
        )
    assert_allclose(model.monotonicity(names), expected.monotonicity())
    assert "marginal_effects()" in expected.summary


def test_products_made_beforehand_are_found_in_arrays_and_rounded_files():
    expected = fit("y ~ translog(K, L)", DATA).elasticities()["total"]
    x = DATA[["lk", "ll", "kk", "lsq", "kl"]].round(4)
    model = sf.ML_Frontier(DATA["y"], x, checks=False)
    assert_allclose(model.elasticities(["lk", "ll"])["total"], expected, atol=1e-3)
    assert list(model.marginal_effects().index) == ["lk", "ll"]


def test_plain_variables_get_their_impacts():
    model = durbin("y ~ x1 + x2 + D + C(soil)")
    assert_allclose(model.marginal_effects(), model.impacts(), rtol=1e-9)
    assert model.marginal_effects().index.equals(model.impacts().index)
    assert "marginal_effects()" not in model.summary
    assert len(model.marginal_effects("soil")) == 2
    with pytest.raises(sf.InputError, match="'x3' is not among the variables"):
        model.marginal_effects(["x3"])


@pytest.mark.parametrize("options", [{}, {"slx_lags": 2}, {"w_slx": OTHER}])
def test_by_row_against_dense_matrices(options):
    shuffled = DATA.sample(frac=1, random_state=0)
    model = durbin("y ~ x1 * x2 + I(x1**3)", shuffled, **options)
    w, slx = brute.dense(W), brute.dense(options.get("w_slx", W))
    x1, x2 = (DATA[name].to_numpy().reshape(T, N) for name in ("x1", "x2"))

    def effects(betas):
        b = dict(zip(model.name_x, betas, strict=True))
        inverse, every = np.linalg.inv(np.eye(N) - b["W_y"] * w), 0
        for order, lag in enumerate(
            ["", "W_", "W2_"][: 1 + options.get("slx_lags", 1)]
        ):
            slope = (
                b[lag + "x1"]
                + b[lag + "x1:x2"] * x2
                + 3 * b[lag + "I(x1 ** 3)"] * x1**2
            )
            every += inverse @ np.linalg.matrix_power(slx, order) * slope[:, None]
        own, total = np.einsum("tii->ti", every).ravel(), every.sum(axis=2).ravel()
        return np.column_stack([own, total - own, total])

    def errors(function):
        gradient = brute.jacobian(function, model.betas[:, 0], 1e-6)
        return np.sqrt(np.sum(gradient @ model.vm * gradient, axis=1))

    table = model.marginal_effects(by_row=True)["x1"]
    assert table.index.equals(model.efficiency().index)
    table = table.sort_index(level=["time", "unit"])
    assert_allclose(table[KINDS], effects(model.betas[:, 0]), atol=1e-8)
    by_row = errors(lambda betas: effects(betas).ravel()).reshape(-1, 3)
    assert_allclose(table.iloc[:, 1::3], by_row, rtol=1e-5)
    overall = model.marginal_effects(at="overall").loc["x1"]
    assert_allclose(overall[KINDS], table[KINDS].mean())
    assert_allclose(overall[1::3], errors(lambda b: effects(b).mean(axis=0)), rtol=1e-5)


def test_at_the_mean():
    model = fit("y ~ np.log(K) * D + x2 + I(x2**3)", DATA)
    b, means = model.params, DATA.mean(numeric_only=True)
    elasticity = b["np.log(K)"] + b["np.log(K):D"] * means["D"]
    assert_allclose(model.elasticities(["np.log(K)"])["total"], elasticity)
    expected = {
        "K": elasticity / means["K"],
        "D": b["D"] + b["np.log(K):D"] * np.log(means["K"]),
        "x2": b["x2"] + 3 * b["I(x2 ** 3)"] * means["x2"] ** 2,
    }
    assert model.marginal_effects()["total"].to_dict() == pytest.approx(expected)


@pytest.mark.parametrize(
    "terms",
    [
        "bs(x1, df=5)",
        "x1 * C(soil)",
        "x1 + lag(x1) + diff(np.tanh(x1)):x2",
        "np.maximum(x1, 0) + x1:I(x2 > 0)",
        "I(x1 / x1.std()) + I(x1 * (soil == 'sand'))",
    ],
)
def test_a_derivative_is_what_predict_shows(terms):
    model = fit_dropping(
        f"y ~ x2 + {terms}", DATA, W, sf.ML_LagFrontier, lag_constant=True
    )
    inward = -1e-7 * np.sign(DATA["x1"]) if "bs" in terms else 1e-7
    if "bs" in terms:
        model = fit(f"y ~ x2 + {terms}", DATA)
    moved = model.predict(DATA.assign(x1=DATA["x1"] + inward)) - model.predict()
    slopes = model.marginal_effects("x1", by_row=True)["x1", "total"]
    assert_allclose(slopes, moved / np.asarray(inward), atol=2e-4)


@pytest.mark.parametrize(
    ("terms", "row", "change"),
    [
        ("x1 * C(soil)", "C(soil)[T.sand]", ("soil", "clay", "sand")),
        ("C(soil, Sum):x1 + x2", "C(soil, Sum)[T.loam]", ("soil", "clay", "loam")),
        ("C(soil, Treatment('sand'))", None, ("soil", "sand", "clay")),
        ("soil + I(x1 * (soil == 'sand'))", "soil[T.sand]", ("soil", "clay", "sand")),
        ("x1 + I(x1 * D) + np.log1p(D)", "D", ("D", 0, 1)),
        ("translog(K, trend=time) + C(time)", "C(time)[T.3]", ("time", 0, 3)),
    ],
)
def test_a_category_gets_the_change_from_its_base(terms, row, change):
    model, (name, *levels) = fit(f"y ~ {terms}", DATA), change
    rows = DATA.assign(unit=np.arange(N * T))
    base, other = (model.predict(rows.assign(**{name: k})).mean() for k in levels)
    table = model.marginal_effects(at="overall")["total"]
    assert_allclose(table[row or table.index[0]], other - base)


def test_a_trend_beside_period_dummies_is_their_slope():
    model = fit("y ~ translog(K, trend=time) + C(time)", DATA)
    rows = DATA.assign(unit=np.arange(N * T))
    path = np.array([model.predict(rows.assign(time=t)) for t in range(T)])
    expected = np.gradient(path, axis=0)[DATA["time"], np.arange(N * T)]
    assert_allclose(model.elasticities(by_row=True)["trend", "total"], expected)


def test_what_the_effects_absorb_has_no_effect():
    data = DATA.assign(educ=DATA["unit"] % 7)
    model = fit("y ~ x1 + C(time) * educ", data, model=sf.SS_Frontier)
    with pytest.warns(sf.InferenceWarning, match="no effect .* 'educ'"):
        table = model.marginal_effects()
    assert list(table.index[table["total"].isna()]) == ["educ"]


def test_returns_to_scale_do_not_depend_on_dividing_by_labour():
    data = DATA.assign(Y=np.exp(DATA["y"]))
    model = fit("np.log(Y / L) ~ np.log(K / L) + np.log(L)", data)
    expected = fit("np.log(Y) ~ np.log(K) + np.log(L)", data).elasticities()
    assert_allclose(model.elasticities(), expected, atol=1e-6)
    assert_allclose(model.elasticities(model.name_x[1:]), expected, atol=1e-6)


def test_inputs_with_zeros(rice):
    model = sf.SS_Frontier.from_formula(
        "np.log(output) ~ np.log(land) + np.where(phosphate > 0, np.log(phosphate), 0)"
        " + I(phosphate == 0)",
        rice.data,
        unit="farm",
        time="season",
    )
    by_row = model.elasticities(by_row=True)["phosphate", "total"]
    assert_allclose(by_row, model.betas[1] * (rice.data["phosphate"] > 0), atol=1e-9)
    assert_allclose(
        model.elasticities(model.name_x[:2])["total"][:2], model.betas[:2, 0]
    )


def test_a_term_that_rests_on_other_rows_is_a_variable_of_its_own():
    term = "I(lk.groupby(unit).transform('mean'))"
    model = fit(f"y ~ lk + {term}", DATA)
    assert_allclose(model.marginal_effects(), model.impacts())
    with pytest.raises(sf.InputError, match="no derivative in 'lk'"):
        model.elasticities(["lk"])


def test_a_dummy_determinant():
    rng, n = np.random.default_rng(0), 5000
    is_urban, x = rng.random(n) < 0.15, rng.normal(size=n)
    u = np.abs(rng.normal(size=n)) * np.where(is_urban, 0.1, 0.6)
    y = 1 + 0.5 * x + rng.normal(0, 0.1, n) - u
    data = pd.DataFrame({"y": y, "x": x, "urban": np.where(is_urban, "yes", "no")})
    effects = sf.ML_Frontier.from_formula(
        "y ~ x", data, z="urban"
    ).determinant_effects()
    row = effects.loc["urban[T.yes]"]
    assert abs(row["total"] + 0.5 * np.sqrt(2 / np.pi)) < 2 * row["total_se"]
    assert_allclose(sf.ML_Frontier(y, x, z=is_urban).determinant_effects(), effects)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"z": "z1 * C(soil) + I(z1**2)"},
        {"z": "z1 + I(z1**2) + C(soil)", "dist": "exponential"},
        {"z": "z1", "z_mean": "z1:D + C(soil)", "dist": "truncnormal"},
    ],
)
def test_determinants_move_expected_inefficiency(options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sf.InferenceWarning)
        model = durbin("y ~ x1 * x2", slx_lags=0, **options)

    def expected_u(**columns):
        rows = DATA.assign(**columns)
        return (model.predict(rows) - model.predict(rows, inefficiency=True)).mean()

    total = model.determinant_effects()["total"]
    slope = (expected_u(z1=DATA["z1"] + 1e-5) - expected_u(z1=DATA["z1"] - 1e-5)) / 2e-5
    assert_allclose(total["z1"], slope, rtol=1e-5)
    change = expected_u(soil="sand") - expected_u(soil="clay")
    assert_allclose(total["C(soil)[T.sand]"], change)


def test_determinants_keep_the_measure_of_their_own_term():
    data = DATA.assign(age=np.exp(DATA["z1"]), **pd.get_dummies(DATA["soil"]))
    first, second = (
        fit("y ~ x1 + x2", data, z=z).determinant_effects()
        for z in (
            "np.log(age) + I(np.log(age)**2) + loam + sand",
            "z1 + I(z1**2) + soil",
        )
    )
    assert list(first.index) == ["np.log(age)", "loam", "sand"]
    assert_allclose(first, second, atol=1e-7)


def test_the_error_of_a_dummy_determinant_with_unit_effects():
    s = sf.dgp.simulate(150, 4, sigma_persistent=0.6, sigma_effect=0.1, sigma_u=0.4)
    data = s.data.assign(D=s.data["unit"] % 2)
    model = fit("y ~ x1 + x2", data, model=sf.ML_FrontierRE, z="D", z_persistent="D")
    labels = [k + n for k in ("gamma_", "gamma_persistent_") for n in ("CONSTANT", "D")]

    def change(g):
        return np.sqrt(2 / np.pi) * (np.exp(g[::2]) * np.expm1(g[1::2])).sum()

    at, row = model.params[labels].to_numpy(), model.determinant_effects().loc["D"]
    gradient = brute.jacobian(change, at, 1e-6)
    error = np.sqrt(gradient @ model.cov_params.loc[labels, labels] @ gradient)
    assert_allclose(row[["total", "total_se"]], [change(at), error], rtol=1e-5)


def on_rice(rice, terms, left="np.log(output)", **columns):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Dropped")
        return sf.SS_Frontier.from_formula(
            f"{left} ~ {terms}", rice.data.assign(**columns), unit="farm", time="season"
        )


@pytest.mark.parametrize("term", ["I(1 - D)", "I(D == 0)", "np.where(x2 > 0, 0, 1)"])
def test_a_dummy_made_in_the_formula_is_like_a_stored_one(term):
    data = DATA.assign(D=(DATA["x2"] > 0) * 1, off=(DATA["x2"] <= 0) * 1)
    made, stored = (fit("y ~ x1", data, z=z) for z in (term, "off"))
    assert_allclose(made.determinant_effects(), stored.determinant_effects(), atol=1e-7)


@pytest.mark.parametrize(
    "term",
    [
        "np.where(urea > 100, 1, 0)",
        "I((urea > 100) * 1)",
        "I((urea > 100).astype(int))",
        "pd.cut(urea, [0, 50, 100, 1e4], labels=False)",
        "I(season // 2)",
    ],
)
def test_a_step_gets_its_coefficient(rice, term):
    model = on_rice(rice, f"np.log(land) + {term}")
    assert_allclose(model.marginal_effects()["total"].iloc[1:], model.betas[1])


@pytest.mark.parametrize(
    "term", ["np.where(season > 3, 1, 0):np.log(land)", "I((season > 3) * log(land))"]
)
def test_a_switch_keeps_its_share_at_the_mean(rice, term):
    model = on_rice(rice, term)
    assert_allclose(model.elasticities().loc["land", "total"], model.betas[0] / 2)


@pytest.mark.parametrize(
    "term",
    [
        "np.log(phosphate.replace(0, 1))",
        "np.log(phosphate + (phosphate == 0))",
        "np.log(np.maximum(phosphate, none))",
    ],
)
def test_every_spelling_of_a_zero_input_agrees(rice, term):
    model, expected = (
        on_rice(rice, f"{one} + none", none=(rice.data["phosphate"] == 0) * 1)
        for one in (term, "np.where(phosphate > 0, np.log(phosphate), 0)")
    )
    assert_allclose(model.elasticities(), expected.elasticities(), atol=1e-8)
    effects = (m.marginal_effects("phosphate", at="overall") for m in (model, expected))
    assert_allclose(*effects, atol=1e-6)


def test_an_infinite_slope_is_no_number(rice):
    model = on_rice(rice, "np.sqrt(phosphate)")
    with pytest.warns(sf.InferenceWarning, match="no derivative"):
        slopes = model.marginal_effects(by_row=True)["phosphate", "direct"]
    assert (slopes.isna().to_numpy() == (rice.data["phosphate"] == 0)).all()


def own_log(values):
    return np.log(values + 1e-9)


@pytest.mark.parametrize("term", ["own_log(land)", "land.apply(np.log)"])
def test_a_log_is_known_by_what_it_does(rice, term):
    model = on_rice(rice, term)
    assert_allclose(model.elasticities(["land"])["total"], model.betas[0, 0], rtol=1e-6)


def test_returns_to_scale_say_what_they_leave_out(rice):
    stored = {"ln_seed": np.log(rice.data["seed"])}
    for terms in ("np.log(land) + ln_seed", "translog(land) + np.log(seed)"):
        with pytest.warns(sf.InferenceWarning, match="leave out '.*seed'"):
            on_rice(rice, terms, **stored).elasticities()
    with pytest.warns(sf.DataWarning, match="'labor' reaches"):
        on_rice(rice, "labor").elasticities(["labor"])
    model = on_rice(rice, "log(land) + lag(log(land)) + log(season) + family_share")
    assert_allclose(model.elasticities()["total"], [model.betas[:2].sum()] * 2)


def test_the_numeraire_answers_for_prices_outside_the_translog():
    data = DATA.assign(p=np.exp(DATA["z1"]), q=np.exp(DATA["x1"] ** 2 / 9))
    formula = "log(exp(y) / p) ~ translog(K, prices=[L], numeraire=p) + log(q / p)"
    model = fit(formula, data, frontier="cost")
    expected = 1 - model.params["ln_L"] - model.params["log(q / p)"]
    assert_allclose(model.elasticities().loc["p", "total"], expected)


def test_a_model_in_differences(rice):
    term = "diff(np.log(land))"
    model = on_rice(rice, term, "diff(np.log(output))")
    assert_allclose(model.marginal_effects(), model.impacts())
    assert_allclose(model.elasticities([term])["total"], model.betas[0, 0])
    with pytest.raises(sf.InputError, match="Name the term"):
        model.elasticities()


def test_a_group_without_inefficiency(rice):
    with pytest.warns(sf.InferenceWarning, match="not identified"):
        model = sf.ML_Frontier.from_formula(
            "np.log(output) ~ log(land) + log(labor) + log(seed)",
            rice.data,
            z="variety",
        )
    base = np.sqrt(2 / np.pi) * np.exp(model.params["gamma_CONSTANT"])
    assert_allclose(model.determinant_effects().loc["variety[T.high]", "total"], -base)


def test_names_come_in_any_list():
    model = fit("y ~ x1 + x2", DATA)
    assert list(model.marginal_effects(pd.Index(["x2"])).index) == ["x2"]
    for method in (model.marginal_effects, model.elasticities, model.monotonicity):
        for wrong in (True, [["x1"]]):
            with pytest.raises(sf.InputError, match="a list of names"):
                method(wrong)
