"""Seeded fits of every model on awkward data: no crash, silent NaN or lower maximum.

Each likelihood is set against the best of many further runs from random starts,
for which this script reaches into the package's internals.
"""

import signal
import time
import traceback

import numpy as np
import pandas as pd
from _common import arguments, publish, replicate
from scipy import sparse

import spfront
from spfront.estimators.components._start import gaussian_start
from spfront.estimators.search._boundaries import Search
from spfront.estimators.search._driver import Driver
from spfront.estimators.search._limits import Runs

# Each model's share of the fits, and its largest number of units.
MODELS = {
    "ML_Frontier": (14, 1000),
    "ML_LagFrontier": (26, 1000),
    "ML_ErrorFrontier": (14, 1000),
    "ML_FrontierRE": (4, 1000),
    "ML_LagFrontierRE": (6, 1000),
    "ML_FrontierFE": (4, 1000),
    "ML_LagFrontierFE": (6, 1000),
    "ML_SIMFrontier": (3, 100),
    "ML_SIMFrontierRE": (2, 100),
    "ML_SIMFrontierFE": (2, 100),
    "SS_Frontier": (10, 1000),
    "GM_ErrorFrontier": (9, 1000),
}
HANG_SECONDS = 600


def draw_case(seed):
    rng = np.random.default_rng(seed)
    shares = np.array([share for share, _ in MODELS.values()])
    name = str(rng.choice(list(MODELS), p=shares / shares.sum()))
    n = int(np.exp(rng.uniform(np.log(15), np.log(MODELS[name][1] + 1))))
    has_effects = name.endswith("E") or not name.startswith("ML")
    periods = int(rng.choice([2, 3, 5, 8] if has_effects else [1, 1, 3, 5]))
    w = spfront.dgp.simulate(n).w
    if rng.random() < 0.15:
        keep = sparse.diags_array((np.arange(n) > 1).astype(float))
        w = keep @ w @ keep
    ratio = rng.choice([0, 0.3, 1, 2, 5, 20])
    options = {"frontier": str(rng.choice(["production", "cost"]))}
    truth = {
        "sigma_v": 0.4 / np.hypot(1, ratio),
        "sigma_u": 0.4 * ratio / np.hypot(1, ratio),
    }
    rho = rng.choice([-0.9, -0.4, 0, 0.3, 0.7, 0.9, 0.98])
    if "SIM" in name:
        truth["rho_inefficiency"] = max(rho, 0)
    elif name not in ("ML_Frontier", "ML_FrontierRE", "ML_FrontierFE"):
        truth["lam" if "Error" in name else "rho"] = rho
    if has_effects:
        truth["sigma_effect"], truth["sigma_persistent"] = rng.choice([0, 0.1, 0.5], 2)
    if name.startswith("ML"):
        options["dist"] = str(rng.choice(["halfnormal", "exponential"]))
        truth["gammas"] = [0.5] * int(rng.random() < 0.25)
    sample = spfront.dgp.simulate(w, periods, seed=seed, **truth, **options)

    y, x = sample.y.copy(), sample.x
    if rng.random() < 0.15:
        y[rng.integers(len(y), size=2), 0] += rng.normal(0, 4, 2)
    if rng.random() < 0.3:
        x = x * [1e6, 1e-4] + [1e7, 0]
    if sample.z is not None:
        options["z"] = sample.z
    if name == "SS_Frontier":
        options["lag"] = True
    if "SIM" in name:
        options["progress"] = False
    return name, (y, x, w), options


def draw_combined_case(seed):
    """Any channels, fitted to data that have any others."""
    rng = np.random.default_rng(seed)
    name = "ML_ComboFrontier" + rng.choice(["", "", "RE", "FE"])
    n = int(np.exp(rng.uniform(np.log(15), np.log(101))))
    periods = int(rng.choice([2, 3, 5, 8] if name[-1] == "E" else [1, 3, 5]))
    channels = [c for c in ("lag", "noise", "inefficiency") if rng.random() < 0.75]
    options = {"frontier": str(rng.choice(["production", "cost"]))}
    options["dist"] = str(rng.choice(["halfnormal", "exponential"]))
    if "noise" in channels and rng.random() < 0.25:
        groups = np.arange(n) * 4 // n
        links = (groups[:, None] == groups) - np.eye(n)
        options["w_noise"] = links / links.sum(axis=1, keepdims=True)
    ratio = rng.choice([0, 1, 2, 2, 5, 20])
    sample = spfront.dgp.simulate(
        n,
        periods,
        rho=rng.choice([-0.4, 0, 0.3, 0.7]),
        lam_noise=rng.choice([-0.4, 0, 0.5, 0.9]),
        rho_inefficiency=rng.choice([0, 0.5, 0.9]),
        sigma_v=0.4 / np.hypot(1, ratio),
        sigma_u=0.4 * ratio / np.hypot(1, ratio),
        sigma_effect=rng.choice([0, 0.1, 0.5]) * (name[-1] == "E"),
        gammas=[0.5] * int(rng.random() < 0.25),
        seed=seed,
        **options,
    )
    y, x = sample.y.copy(), sample.x
    if rng.random() < 0.15:
        y[rng.integers(len(y), size=2), 0] += rng.normal(0, 4, 2)
    if periods > 2 and rng.random() < 0.2:
        x = np.c_[x, np.eye(periods)[:, 1:].repeat(n, axis=0)]
    if rng.random() < 0.1:
        options["dist"] = "truncnormal"
    options |= {"channels": channels, "z": sample.z, "progress": False}
    return name, (y, x, sample.w), options


def random_start(problem, gaussian, rng):
    point = gaussian | {"coefficients": gaussian["coefficients"].copy()}
    point["coefficients"][:-1] += rng.normal(0, 0.1, len(point["coefficients"]) - 1)
    for pair in problem.pairs:
        if pair.inefficiency in problem.blocks:
            share = rng.choice([rng.uniform(0.05, 0.95), 0.99])
            point = problem.with_share(point, pair, share)
    point["sigma_u"][1:] += rng.normal(0, 0.5, len(point["sigma_u"]) - 1)
    for block, lowest in {"lambda": -0.3, "tau": 0.1}.items():
        if block in problem.blocks:
            point[block] = rng.uniform(lowest, 3, 1)
    if "mu" in problem.blocks:
        point["mu"][0] = rng.normal()
    return point


def gap_to_best(model, seed):
    """How far the best of the further runs ends above the fit."""
    problem, rng = model._fit.likelihood.profile.asked, np.random.default_rng(seed)
    is_spatial = problem.filters_in(problem.blocks)
    gaussian, best = gaussian_start(problem), -np.inf
    for _ in range(4 if is_spatial else 6 if problem.effects.kind else 12):
        problem.family.release()
        runs = Runs(Search(problem, Driver(200)))
        end = runs.run(random_start(problem, gaussian, rng))
        if end is not None and end.converged:
            best = max(best, end.exact_logll)
    return best - model.logll


def give_up(*_):
    raise TimeoutError


def one(draw, seed):
    name, data, options = draw(seed)
    record = {"model": name, "seed": seed, "rows": len(data[0]), "crashed": False}
    if hasattr(signal, "SIGALRM"):
        signal.signal(signal.SIGALRM, give_up)
        signal.alarm(HANG_SECONDS)
    try:
        start = time.process_time()
        model = getattr(spfront, name)(*data, **options)
        record["seconds"] = time.process_time() - start
        tables = [model.params, model.cov_params, model.spillovers(), model.impacts()]
        tables += (
            [model.efficiency()]
            if model.n < 300 or model.sigma_persistent is None
            else []
        )
        is_finite = all(np.isfinite(table.to_numpy()).all() for table in tables)
        record["silent NaN"] = not (model.summary and (is_finite or model.warnings))
        record["any NaN"] = not is_finite
        record["not converged"] = not model.converged
        record["on a boundary"] = bool(model.at_boundary)
        if name.startswith("ML"):
            record["gap"] = gap_to_best(model, seed)
            record["beaten"] = record["gap"] > 1e-4
    except Exception:  # noqa: BLE001
        record |= {"crashed": True, "error": traceback.format_exc(limit=-2)}
    return [record]


def report(results, models, name, options):
    counts = [
        "crashed",
        "silent NaN",
        "any NaN",
        "not converged",
        "on a boundary",
        "beaten",
    ]
    results[counts] = results[counts].fillna(False).astype(int)
    both = pd.concat([results, results.assign(model="all")])
    drawn = [model for model in models if model in set(results["model"])]
    table = both.groupby("model")[counts].sum().loc[[*drawn, "all"]]
    table.insert(0, "fits", both.groupby("model").size())
    table["longest seconds"] = both.groupby("model")["seconds"].max()
    publish(table.reset_index(), name, options, decimals=1)
    faulty = results[
        results[["crashed", "any NaN", "not converged", "beaten"]].any(axis=1)
    ]
    print(faulty.drop(columns="error", errors="ignore").to_string())
    print(*faulty.get("error", pd.Series()).dropna().unique(), sep="\n")


def main():
    options = arguments(__doc__, reps=2000, parts=["combined"])
    if not options.only:
        report(replicate(one, [(draw_case,)], options), MODELS, "stress", options)
    options.reps = min(options.reps, 150)
    combined = [f"ML_ComboFrontier{ending}" for ending in ("", "RE", "FE")]
    results = replicate(one, [(draw_combined_case,)], options)
    report(results, combined, "stress_combined", options)


if __name__ == "__main__":
    main()
