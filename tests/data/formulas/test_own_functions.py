"""The caller's functions after the fit: the fit's numbers, or a refusal."""

import copy
import pickle
import threading
from types import SimpleNamespace

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose

import spfront as sf

KEYS = {"unit": "unit", "time": "time", "checks": False}
# Each is run as a notebook's cell is, so that its names can be defined again.
FIT = "model = sf.ML_Frontier.from_formula(formula, data, **KEYS)"
RESULTS = """
results = [
    model.marginal_effects(),
    model.elasticities(["land"]),
    model.productivity(["land"], trend=[]),
    model.predict(data.assign(land=50 * data["land"])),
]"""


def session(data, setup, term):
    names = {"sf": sf, "np": np, "KEYS": KEYS, "data": data, "__name__": "__main__"}
    names |= {"formula": f"y ~ {term} + x2", "Box": SimpleNamespace}
    exec(f"{setup}\n{FIT}\n{RESULTS}", names)
    return names


def assert_same_results(names, model):
    expected, names["model"] = names["results"], model
    exec(RESULTS, names)
    for found, right in zip(names["results"], expected, strict=True):
        assert found.index.equals(right.index)
        assert_allclose(found, right)


def pickled(model):
    return pickle.loads(pickle.dumps(model))


@pytest.mark.slow
@pytest.mark.parametrize("carry", [lambda model: model, copy.deepcopy, pickled])
@pytest.mark.parametrize(
    ("setup", "term", "change"),
    [
        ("f = lambda x: np.log(x)", "f(land)", "f = lambda x: np.log(x + 1)"),
        ("f = lambda x: np.log(x)", "f(land)", "del f"),
        ("f = np.log", "f(land)", "f = np.sqrt"),
        ("", "log(land)", "log = np.log10"),
        ("box = Box(f=np.log)", "box.f(land)", "box = Box(f=np.sqrt)"),
        ("f, a = lambda x, a: np.log(x + a), 0.01", "f(land, a)", "a = 2"),
    ],
)
def test_a_name_keeps_its_meaning(data, setup, term, change, carry):
    names = session(data, setup, term)
    exec(change, names)
    assert_same_results(names, carry(names["model"]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("setup", "term", "change"),
    [
        ("a = 0\ndef f(x): return np.log(x + a)", "f(land)", "a = 1"),
        ("a = [0]\ndef f(x): return np.log(x + a[0])", "f(land)", "a[0] = 1e-4"),
        ("a = 900\ndef f(x): return np.log(np.fmin(x, a))", "f(land)", "a = 500"),
        ("box = Box(f=np.log)", "box.f(land)", "box.f = np.log1p"),
        ("a = 0\ndef f(x): return x + a", "translog(land=f(land))", "a = 1"),
    ],
)
def test_a_function_that_changed_is_refused(data, setup, term, change):
    names = session(data, setup, term)
    model, saved = names["model"], pickle.dumps(names["model"])
    exec(change, names)
    for method in (model.marginal_effects, model.elasticities, model.productivity):
        with pytest.raises(
            sf.InputError, match="no longer gives the values of the fit"
        ):
            method()
    with pytest.raises(sf.InputError, match="has changed since the fit"):
        model.predict(data.assign(land=2 * data["land"]))
    assert_allclose(model.predict(data), model.predict())
    assert_same_results(names, pickle.loads(saved))


def test_a_function_that_cannot_be_saved_does_not_stop_a_pickle(data):
    lock = threading.Lock()

    def log(x):
        with lock:
            return np.log1p(x)

    model = sf.ML_Frontier.from_formula("y ~ log(land)", data, **KEYS)
    assert_allclose(copy.deepcopy(model).marginal_effects(), model.marginal_effects())
    assert_allclose(pickled(model).marginal_effects(), model.marginal_effects())
    del log
    with pytest.raises(sf.InputError, match="could not be saved"):
        pickled(model).marginal_effects()


def test_a_function_may_refer_to_its_model(data):
    setup = "models = []\ndef f(x): return np.log(x) + 0 * len(models)"
    names = session(data, setup, "f(land)")
    names["models"].append(names["model"])
    assert_same_results(names, pickled(names["model"]))


@pytest.mark.slow
def test_a_worker_gets_the_function(data):
    names = session(data, "def f(x): return np.log(x)", "f(land)")
    task = joblib.delayed(sf.ML_Frontier.marginal_effects)(names["model"])
    assert_allclose(joblib.Parallel(2)([task])[0], names["results"][0])
