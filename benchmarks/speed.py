"""Time and peak memory beside the peers, and as the data grow.

Each job runs in a process of its own, on one thread. A time is that of the whole fit
with standard errors and summary; quick jobs take their best of several runs.
"""

import argparse
import contextlib
import io
import multiprocessing
import os
import resource
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import spreg
from _common import RESULTS, publish
from libpysal.weights import WSP
from scipy import sparse

import spfront
from spfront.diagnostics.checks import _review
from spfront.models import _results

TRUTHS = {
    "Lag": {"rho": 0.4},
    "SS_": {"rho": 0.4, "sigma_effect": 0.2},
    "GM_": {"lam": 0.4, "sigma_effect": 0.2},
    "Error": {"lam": 0.4},
    "SIM": {"rho_inefficiency": 0.5, "gammas": [0.5], "sigma_u": 0.3, "sigma_v": 0.25},
    "Combo": {"rho": 0.3, "lam_noise": 0.5, "rho_inefficiency": 0.5},
    "Scaling": {"rho": 0.3, "lam_noise": 0.3, "rho_inefficiency": 0.3},
    "ScalingFrontier": {"gammas": [0.5], "scaling": True},
    "RE": {"sigma_effect": 0.2},
    "FE": {"sigma_effect": 0.2},
    "_FrontierRE": {"sigma_persistent": 0.4},
    "LagFrontierRE": {"sigma_persistent": 0.4},
}
# Each peer runs on the data of the job that it is the baseline for.
COUNTERPARTS = {
    "GM_KKP": "GM_ErrorFrontier",
    "ML_LagRE": "ML_LagFrontier",
    "LM": "SpatialDiagnostics",
}


def is_propagated(name):
    """Those that channel_speed.py times."""
    return "SIM" in name or "Combo" in name or "Scaling" in name


def sample_for(name, n_units, periods, weights="rook"):
    w = n_units
    if weights != "rook":
        points = pd.DataFrame(
            np.random.default_rng(0).random((n_units, 2)), columns=["x", "y"]
        )
        if weights == "knn":
            w = spfront.weights.knn(
                points, k=6, coordinates=("x", "y"), geographic=False
            ).sparse
        else:
            xy = points.to_numpy() @ [1, 1j]
            w = 1 / (np.abs(xy[:, None] - xy) + np.diag(np.full(n_units, np.inf)))
            w /= w.sum(axis=1, keepdims=True)
    truth = {
        k: v for part, one in TRUTHS.items() if part in name for k, v in one.items()
    }
    return spfront.dgp.simulate(w, periods, slopes=[0.2] * 5, **truth)


class Once(partial):
    """A job that must not be repeated."""


def ours(name, n_units, periods, weights="rook", then=None, **options):
    s = sample_for(name, n_units, periods, weights)
    options |= {} if s.z is None else {"z": s.z, "progress": False}
    options |= {"lag": True} if name == "SS_Frontier" else {}
    w = None if name == "ML_Frontier" else s.w

    def fit():
        return getattr(spfront, name)(s.y, s.x, w, **options)

    if then is None:
        return lambda: fit().summary
    # A model keeps what it has worked out, so only its first run can be timed.
    return Once(getattr(fit(), then))


def peer(name, n_units, periods):
    s = sample_for(COUNTERPARTS.get(name, "ML_Frontier"), n_units, periods)
    if name == "splogdet":
        matrix = (sparse.eye_array(n_units) - 0.4 * s.w).tocsc()
        return lambda: spreg.sputils.splogdet(matrix)
    w = WSP(sparse.csr_matrix(s.w)).to_W(silence_warnings=True)
    if name == "LM":
        tests = (
            spreg.panel_LMlag,
            spreg.panel_LMerror,
            spreg.panel_rLMlag,
            spreg.panel_rLMerror,
        )
        return lambda: [test(s.y, s.x, w) for test in tests]
    if name in ("ML_LagRE", "GM_KKP"):
        return lambda: getattr(spreg, name)(s.y, s.x, w).summary
    if name == "panelsfa":
        from panelsfa import CrossSectionalSFA

        return lambda: CrossSectionalSFA().fit(s.x, s.y[:, 0])
    if name == "pysfa":
        from pysfa.SFA import SFA

        return lambda: SFA(s.y[:, 0], s.x).summary()
    from panelbox.frontier import StochasticFrontier

    columns = [f"x{k}" for k in range(1, 6)]
    return lambda: StochasticFrontier(s.data, "y", columns).fit().summary()


def _measured(prepare, args, options):
    warnings.simplefilter("ignore")
    with contextlib.redirect_stdout(io.StringIO()):
        job, times = prepare(*args, **options), []
        while sum(times) < 3 and len(times) < (1 if isinstance(job, Once) else 50):
            start = time.perf_counter()
            job()
            times.append(time.perf_counter() - start)
    status = Path("/proc/self/status")
    if status.exists():
        # ru_maxrss would carry over the peak of the parent process.
        return min(times), int(status.read_text().split("VmHWM:")[1].split()[0]) / 1e6
    return min(times), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def in_own_process(function, *args):
    """A new process starts on the one thread that ``main`` allows; this one has not."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def measure(prepare, *args, **options):
    """Seconds, and the process's peak gigabytes with Python and the data included."""
    return in_own_process(_measured, prepare, args, options)


def in_turns(job, peer_job):
    """Quick jobs take five turns each, since a machine's speed drifts."""
    unchecked = {} if job[0] == "SpatialDiagnostics" else {"checks": False}
    turns = []
    while not turns or (len(turns) < 5 and max(turns[0])[0] < 1):
        own = measure(ours, *job, **unchecked)
        checked = measure(ours, *job) if unchecked and len(job) == 3 else own
        turns.append((own, checked, measure(peer, *peer_job)))
    return [min(side) for side in zip(*turns, strict=True)]


def against_peers():
    fastest = min(
        ("panelbox", "panelsfa", "pysfa"), key=lambda name: measure(peer, name, 529, 10)
    )
    small, medium, large = (529, 10), (3136, 10), (99856, 10)
    lag_re = "spreg.ML_LagRE", ("ML_LagRE", *medium)
    moments = "spreg.GM_KKP", ("GM_KKP", *medium)
    tests = "spreg's four LM tests", ("LM", *small)
    logdet = "one splogdet", ("splogdet", large[0], 1)
    jobs = [
        (("ML_LagFrontier", *medium), *lag_re, "≤ 0.05, under 0.6 GB"),
        (("ML_LagFrontierRE", *medium), *lag_re, "≤ 0.2"),
        (("ML_LagFrontierFE", *medium), *lag_re, "≤ 0.2"),
        (("ML_Frontier", *small), fastest, (fastest, *small), "≤ 0.33"),
        (("GM_ErrorFrontier", *medium), *moments, "≤ 1"),
        (("SpatialDiagnostics", *small), *tests, "≤ 0.05"),
        (("ML_LagFrontier", *large), *logdet, "≤ 40, under 2 GB"),
        (("ML_LagFrontier", *large, "rook", "spillovers"), *logdet, "≤ 40"),
    ]
    rows = []
    for job, baseline, peer_job, target in jobs:
        (seconds, gigabytes), (checked, _), theirs = in_turns(job, peer_job)
        work = f"{job[0]}{''.join(f'.{m}()' for m in job[4:])}, {job[1]:,} × {job[2]}"
        ratios = seconds / theirs[0], target, checked, checked / theirs[0]
        rows.append([work, seconds, gigabytes, baseline, *theirs, *ratios])
    columns = [
        "work",
        "seconds",
        "GB",
        "baseline",
        "its seconds",
        "its GB",
        "time ratio",
        "target",
        "seconds with checks",
        "ratio with checks",
    ]
    return pd.DataFrame(rows, columns=columns)


def growth():
    names = [
        n
        for n in spfront.__all__
        if n[:3] in ("ML_", "GM_", "SS_") and not is_propagated(n)
    ]
    jobs = [(name, (1024, 10_000), 10, {}) for name in names]
    jobs += [
        ("ML_LagFrontier", (1024, 10_000), 10, {"weights": "knn"}),
        ("ML_LagFrontier", (300, 3000), 10, {"weights": "inverse distance"}),
        ("ML_LagFrontierRE", (300, 3000), 10, {"then": "efficiency"}),
        ("SpatialDiagnostics", (10_000, 100_000), 10, {}),
        ("ML_SIMFrontierFE", (300, 3000), 5, {"estimator": "scl"}),
    ]
    rows = []
    for name, sizes, periods, options in jobs:
        small, large = (measure(ours, name, n, periods, **options) for n in sizes)
        work = " ".join([name, *(f"({value})" for value in options.values())])
        units = f"{sizes[0]:,} → {sizes[1]:,}"
        rows.append(
            [
                work,
                units,
                periods,
                small[0],
                large[0],
                large[0] / small[0],
                small[1],
                large[1],
            ]
        )
    columns = [
        "work",
        "units",
        "periods",
        "seconds, small",
        "seconds, large",
        "time ratio",
    ]
    return pd.DataFrame(rows, columns=[*columns, "GB, small", "GB, large"])


def _time_of_checks(name, *size):
    """Processor seconds of a bare fit, of the checks, and of the other models they fit.

    The step that runs the checks is timed by itself: the difference between two whole
    fits would be mostly their noise. Fits with and without take turns; the best counts.
    """
    warnings.simplefilter("ignore")
    s, runs = sample_for(name, *size), {False: [], True: []}
    options = {"progress": False} | ({"lag": True} if name[:2] == "SS" else {})
    spent = {}

    def timed(step, function):
        def run(*args, **kwargs):
            start = time.process_time()
            result = function(*args, **kwargs)
            spent[step] = time.process_time() - start
            return result

        return run

    with (
        mock.patch.object(_results, "reviewed", timed("review", _results.reviewed)),
        mock.patch.object(
            _review, "alternative_checks", timed("others", _review.alternative_checks)
        ),
    ):
        while len(runs[True]) < 3 or sum(run[0] for run in runs[True]) < 2:
            for checks, own in runs.items():
                spent["others"] = 0.0
                timed("fit", getattr(spfront, name))(
                    s.y, s.x, s.w, checks=checks, **options
                )
                own.append(
                    [spent["fit"], spent["review"] - spent["others"], spent["others"]]
                )
    bare, checked = (np.min(own, axis=0) for own in runs.values())
    return bare[0], checked[1] - bare[1], checked[2]


def cost_of_checks():
    """Without the summary, whose time would dilute theirs."""
    jobs = [
        (name, 3136, 10, "rook")
        for name in spfront.__all__
        if name[:3] in ("ML_", "GM_", "SS_") and not is_propagated(name)
    ]
    jobs += [
        ("ML_LagFrontier", 100, 5, "rook"),
        ("ML_LagFrontier", 40_000, 5, "knn"),
        ("SS_Frontier", 40_000, 5, "rook"),
        ("GM_ErrorFrontier", 40_000, 5, "rook"),
        ("ML_ErrorFrontier", 1000, 5, "inverse distance"),
        ("GM_ErrorFrontier", 1000, 5, "inverse distance"),
        ("ML_SIMFrontier", 121, 5, "rook"),
    ]
    rows = []
    for name, *size in jobs:
        bare, added, others = in_own_process(_time_of_checks, name, *size)
        work = f"{name}, {size[0]:,} × {size[1]}, {size[2]}"
        rows.append([work, bare, added, bare / 4 + 0.02, others])
    columns = ["work", "seconds", "added by checks", "allowed", "alternative fits"]
    return pd.DataFrame(rows, columns=columns)


def _request(name, n_units, periods, options, then=None, *arguments):
    warnings.simplefilter("ignore")
    s = sample_for("Lag", n_units, periods)
    resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9, 3 * 10**9))
    start = time.perf_counter()
    try:
        if hasattr(spfront.weights, name):
            build = getattr(spfront.weights, name)
            build(s.data, coordinates=("x1", "x2"), geographic=False, **options)
        else:
            model = getattr(spfront, name)(s.y, s.x, s.w, progress=False, **options)
            if callable(result := getattr(model, then or "summary")):
                result(*arguments)
    except (spfront.InputError, MemoryError) as error:
        return type(error).__name__, time.perf_counter() - start
    return "ran", time.perf_counter() - start


def refusals():
    """Large requests, with the address space capped at 3 GB."""
    lag = "ML_LagFrontier"
    jobs = {
        'method="ord"': (lag, 40_000, 5, {"method": "ord"}),
        'method="full"': (lag, 40_000, 5, {"method": "full"}),
        "ML_ComboFrontierRE": ("ML_ComboFrontierRE", 40_000, 5, {}),
        "spillover_pairs()": (lag, 40_000, 5, {}, "spillover_pairs"),
        "inverse_distance": ("inverse_distance", 40_000, 1, {}),
        "inverse_distance, at its limit": ("inverse_distance", 5_000, 1, {}),
        "knn, k=5000": ("knn", 20_000, 1, {"k": 5000}),
        "knn, k=1250": ("knn", 20_000, 1, {"k": 1250}),
        "GM_ErrorFrontier": ("GM_ErrorFrontier", 49, 2000, {}),
        "spillovers_by_order(10000)": (lag, 900, 10, {}, "spillovers_by_order", 10**4),
        "spillovers_by_order(500)": (lag, 900, 10, {}, "spillovers_by_order", 500),
        "impacts, draws=10**7": (lag, 100, 5, {}, "impacts", "simulation", 10**7),
        "Halton draws=10**7": (
            "ML_SIMFrontier",
            100,
            5,
            {"estimator": "scl", "draws": 10**7},
        ),
        "slx_lags=3, the fit alone": (lag, 10_000, 2, {"slx_lags": 3}, "rho"),
        "slx_lags=3, with its summary": (lag, 10_000, 2, {"slx_lags": 3}),
    }
    os.environ["ARROW_DEFAULT_MEMORY_POOL"] = "system"
    rows = []
    for work, job in jobs.items():
        outcome = in_own_process(_request, *job)
        rows.append([work, f"{job[1]:,} × {job[2]:,}", *outcome])
    return pd.DataFrame(rows, columns=["request", "size", "outcome", "seconds"])


def main():
    parts = {"speed": against_peers, "growth": growth, "refusals": refusals}
    parts["check_times"] = cost_of_checks
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=list(parts))
    parser.add_argument(
        "--out", type=Path, default=RESULTS, help="folder for the tables"
    )
    options = parser.parse_args()
    os.environ.update(
        OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1"
    )
    for name, part in parts.items():
        if options.only in (None, name):
            publish(part(), name, options)


if __name__ == "__main__":
    main()
