"""Weights that exhaust the memory get a refusal with their size and a cure."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from libpysal.graph import Graph
from scipy import sparse

import spfront as sf
from spfront.spatial import _convert, _multiplier
from spfront.weights import _distances, _finish

N = 210
POINTS = pd.DataFrame(np.random.default_rng(0).random((N, 2)), columns=["a", "b"])
PLACES = {"coordinates": ("a", "b"), "geographic": False}
W = sf.weights.inverse_distance(POINTS, **PLACES)
S = sf.dgp.simulate(W, 2, rho=0.3, sigma_u=0.6)
REFUSAL = r"not enough memory for weights of 210 units with 4\d,\d+ entries.* GB"


def exhausted(*_, **__):
    raise MemoryError


@pytest.mark.parametrize(
    "form",
    [
        lambda w: w,
        lambda w: w.sparse,
        lambda w: w.sparse.toarray(),
        lambda w: w.sparse.toarray().tolist(),
        lambda w: pd.DataFrame(w.sparse.toarray()),
        lambda w: Graph.from_sparse(w.sparse),
        lambda w: [w, w],
    ],
)
def test_any_form_of_weights(form, monkeypatch):
    w = form(W)
    monkeypatch.setattr(_convert, "_matrix_and_ids", exhausted)
    for call in (
        sf.weights.describe,
        sf.weights.normalize,
        lambda w: sf.ML_LagFrontier(S.y, S.x, w),
        lambda w: sf.SpatialDiagnostics(S.y, S.x, w=w),
        lambda w: sf.SS_Frontier.from_formula(
            "y ~ x1", S.data, w, unit="unit", time="time"
        ),
    ):
        with pytest.raises(sf.InputError, match=REFUSAL + ".*knn"):
            call(w)


@pytest.mark.parametrize("step", [(_distances, "_blocks"), (_finish, "as_libpysal")])
def test_builders(step, monkeypatch):
    monkeypatch.setattr(*step, exhausted)
    with pytest.raises(sf.InputError, match=REFUSAL + ".*cutoff="):
        sf.weights.inverse_distance(POINTS, **PLACES)


def test_results_are_refused_and_work_once_there_is_room(monkeypatch):
    model = sf.ML_LagFrontier(S.y, S.x, W)
    calls = [
        lambda: model.summary,
        lambda: model.predy_e,
        model.impacts,
        model.spillovers,
        lambda: sf.compare([model]).table("spillovers"),
    ]
    with monkeypatch.context() as patch:
        patch.setattr(_multiplier.Solver, "solve", exhausted)
        patch.setattr(_multiplier.Solver, "diagonal", exhausted)
        for call in calls:
            with pytest.raises(sf.InputError, match=REFUSAL):
                call()
    assert all(call() is not None for call in calls)


def test_small_weights_are_not_blamed(monkeypatch):
    monkeypatch.setattr(_convert, "_matrix_and_ids", exhausted)
    with pytest.raises(MemoryError):
        sf.weights.describe(sparse.eye_array(5000, k=1))


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on the address space")
def test_under_a_real_cap():
    script = """
import resource, numpy as np, spfront
w = np.broadcast_to(1.0, (100_000, 100_000))
pages = int(open("/proc/self/statm").read().split()[0])
resource.setrlimit(resource.RLIMIT_AS, (pages * resource.getpagesize() + 10**8,) * 2)
spfront.weights.describe(w)
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "InputError: There is not enough memory for weights of 100,000" in run.stderr


def test_a_file_of_weights_that_exhausts_the_memory(monkeypatch):
    def exhausted(*arguments):
        raise MemoryError

    monkeypatch.setattr("spfront.weights._read.links_in", exhausted)
    with pytest.raises(sf.InputError, match="not enough memory to read"):
        sf.weights.read("w.csv")
