"""Squares and products that were made beforehand, and then rounded."""

import numpy as np
import pandas as pd
import pytest
from fitting import fit

import spfront as sf
from spfront.data.formulas._products import find_products

N, T = 40, 8
PARTS = ["kk", "ll", "kl", "tt", "kt", "lt"]
FORMULA = "y ~ k + l + t + " + " + ".join(PARTS)


def significant(digits):
    return lambda frame: frame.map(lambda value: float(f"{value:.{digits}g}"))


ROUNDINGS = {
    "3 decimals": lambda frame: frame.round(3),
    "2 decimals": lambda frame: frame.round(2),
    "1 decimal": lambda frame: frame.round(1),
    "4 digits": significant(4),
    "3 digits": significant(3),
    "float32": lambda frame: frame.astype("float32"),
    "2 decimals in float32": lambda frame: frame.round(2).astype("float32"),
}


def translog(rounding, is_centred=False, spread=1.0):
    rng = np.random.default_rng(0)
    k, p, e, v, u = rng.normal(size=(5, N * T))
    frame = pd.DataFrame({"k": 10 + spread * k, "p": p})
    frame["l"] = 7 + spread * (0.7 * k + 0.4 * p + 0.3 * e)
    frame["t"] = np.repeat(np.arange(1.0, T + 1), N)
    parts = frame - is_centred * frame.mean()
    for a, b in PARTS:
        frame[a + b] = parts[a] * parts[b] / (1 + (a == b))
    frame["y"] = frame.eval("0.3*k + 0.5*l + 0.04*kk - 0.05*kl + 0.01*kt")
    frame["y"] += 0.1 * v + 0.05 * e - 0.2 * np.abs(u)
    keys = {"unit": np.tile(range(N), T), "time": np.repeat(range(T), N)}
    return rounding(frame).assign(**keys)


@pytest.mark.slow
@pytest.mark.parametrize("rounding", ROUNDINGS)
def test_elasticities_follow_rounded_products(rounding):
    data = translog(ROUNDINGS[rounding])
    x = data[["k", "l", "t", *PARTS]]
    of_arrays = sf.ML_Frontier(
        data["y"].to_numpy(), x.to_numpy(), name_x=list(x), checks=False
    )
    for model in (fit(FORMULA, data), of_arrays):
        b, at = model.params, x.astype(float).mean()
        expected = b["k"] + b["kk"] * at["k"] + b["kl"] * at["l"] + b["kt"] * at["t"]
        assert model.elasticities(["k", "l"]).at["k", "total"] == pytest.approx(
            expected
        )
        assert list(model.marginal_effects().index) == ["k", "l", "t"]


@pytest.mark.parametrize("rounding", ROUNDINGS)
def test_products_of_centred_columns(rounding):
    x = translog(ROUNDINGS[rounding], is_centred=True)[["k", "l", "t", *PARTS]]
    certain, uncertain = find_products(x.to_numpy(float), list(range(9)))
    found = {x.columns[p.position]: "".join(x.columns[[*p[1:3]]]) for p in certain}
    assert (found, uncertain) == ({name: name for name in PARTS}, [])


def test_columns_that_were_centred_after_rounding():
    x = translog(ROUNDINGS["2 decimals"])[["k", "l", "kk", "kl"]]
    certain, _ = find_products((x - x.mean()).to_numpy(), list(range(4)))
    assert {product[:3] for product in certain} == {(2, 0, 0), (3, 0, 1)}


@pytest.mark.parametrize("model", [sf.ML_Frontier, sf.SS_Frontier])
@pytest.mark.parametrize("yend", ["l", "l + kl"])
def test_rounded_products_of_an_endogenous_variable(model, yend):
    data = translog(ROUNDINGS["2 decimals"])
    fitted = fit("y ~ k + l + kk + ll + kl", data, model=model, yend=yend, q="p + p:k")
    assert "Endogenous columns: l, ll, kl." in fitted.summary


def test_rounded_copies_and_spatial_lags_of_an_endogenous_variable():
    data, w = translog(lambda frame: frame), sf.dgp.simulate(N).w
    lag = (w @ data["l"].to_numpy().reshape(T, N).T).T.ravel()
    data = data.assign(wl=lag, level=np.exp(data["l"] - 5)).round(2)
    model = fit("y ~ k + l + wl + level", data, w, yend="l", q="p")
    assert "Endogenous columns: l, wl, level." in model.summary


@pytest.mark.filterwarnings("ignore:The instruments are weak")
def test_a_product_that_rounding_hides_gets_a_warning():
    data = translog(ROUNDINGS["1 decimal"], spread=0.06)
    model = fit("y ~ k + l + kk", data)
    with pytest.warns(sf.DataWarning, match=r"'kk' \(the square of 'k'\)"):
        model.marginal_effects()
    with pytest.warns(sf.DataWarning, match="'kk'.* count as exogenous"):
        sf.ML_Frontier.from_formula(
            "y ~ k + kk", data.assign(p=data["l"]), yend="k", q="p", checks=False
        )


def test_a_product_in_further_terms_gets_a_warning():
    data = translog(ROUNDINGS["2 decimals"])
    model = fit("y ~ k + l + kl + kl:t", data)
    with pytest.warns(sf.DataWarning, match=r"'kl' \(the product of 'k' and 'l'\)"):
        assert list(model.marginal_effects().index) == ["k", "l", "kl", "t"]


@pytest.mark.filterwarnings("error::spfront.DataWarning")
@pytest.mark.parametrize("term", ["np.sqrt(k)", "np.log(k)", "I(k**2)", "noisy"])
def test_other_columns_are_no_products(term):
    data = translog(ROUNDINGS["2 decimals"])
    data["noisy"] = data["kl"] + 0.5 * np.random.default_rng(1).normal(size=N * T)
    effects = fit(f"y ~ k + l + {term}", data).marginal_effects()
    assert list(effects.index) == ["k", "l", "noisy"][: 2 + (term == "noisy")]


@pytest.mark.slow
@pytest.mark.parametrize("rounding", ROUNDINGS)
@pytest.mark.parametrize(
    "load", [sf.examples.load_rice_farms, sf.examples.load_us_states]
)
def test_real_data_hold_no_products(load, rounding):
    levels = pd.DataFrame(load().data).select_dtypes("number").astype(float)
    for frame in (levels, np.log(levels.loc[:, (levels > 0).all()])):
        values = ROUNDINGS[rounding](frame).to_numpy(float)
        assert find_products(values, list(range(values.shape[1]))) == ([], [])
