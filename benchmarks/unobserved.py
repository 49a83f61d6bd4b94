"""Bias, coverage and cost of unbalanced="unobserved", where rows are missing."""

import time

import libpysal
import numpy as np
import pandas as pd
from _common import arguments, errors_against, publish, quietly, replicate

import spfront as sf

SIDE, PERIODS = 10, 6
LAG, EFFECTS = {"rho": 0.4}, {"sigma_effect": 1.0}
SIM, NOISE = {"rho_inefficiency": 0.5, "gammas": [0.5]}, {"lam_noise": 0.4}
# For each design: the class, its options, and the truth behind its samples.
MODELS = {
    "lag, pooled": ("ML_LagFrontier", {}, LAG),
    "lag, random effects": ("ML_LagFrontierRE", {"persistent": False}, LAG | EFFECTS),
    "lag, fixed effects": ("ML_LagFrontierFE", {}, LAG | EFFECTS),
    "Durbin, distribution-free": (
        "SS_Frontier",
        {"lag": True, "slx_lags": 1},
        LAG | EFFECTS | {"slx_slopes": [0.3, 0.0]},
    ),
    "error, pooled": ("ML_ErrorFrontier", {}, {"lam": 0.4}),
    "lag and error, GM": (
        "GM_ErrorFrontier",
        {"lag": True},
        LAG | EFFECTS | {"lam": 0.4},
    ),
    "inefficiency, pooled": ("ML_SIMFrontier", {"z": "z1"}, SIM),
    "three channels, pooled": ("ML_ComboFrontier", {"z": "z1"}, LAG | NOISE | SIM),
    "scaling": (
        "ML_ScalingFrontier",
        {"z": "z1"},
        LAG | NOISE | SIM | {"scaling": True},
    ),
}
# The slower designs get this share of the replications.
SLOW = {"inefficiency, pooled": 4, "three channels, pooled": 4, "scaling": 4}
MAIN = list(MODELS)[:3]


def weights(kind, side=SIDE):
    if kind == "groups":
        links = np.kron(np.eye(side), 1 - np.eye(side))
    else:
        links = libpysal.weights.lat2W(side, side, rook=kind == "rook").sparse
    return sf.weights.normalize(links)


def with_gaps(data, pattern, share, seed):
    """The rows that are left, when about this share is missing."""
    rng = np.random.default_rng([seed, 1])
    unit, period = data["unit"].to_numpy(), data["time"].to_numpy()
    n_units, periods = unit.max() + 1, period.max() + 1
    if pattern == "at random":
        return data[rng.random(len(data)) >= share]
    if pattern == "whole units":
        return data[(rng.random(n_units) >= share)[unit]]
    if pattern == "least efficient":
        ranks = data["inefficiency"].rank(pct=True)
        return data[rng.random(len(data)) >= 2 * share * ranks]
    length = periods // 2
    starts = rng.integers(0, periods - length + 1, n_units)
    is_hit = rng.random(n_units) < share * periods / length
    if pattern == "a region's first half":
        starts, is_hit = 0 * starts, np.arange(n_units) < 2 * share * n_units
    since = period - starts[unit]
    return data[~(is_hit[unit] & (since >= 0) & (since < length))]


def fitted(name, data, w, formula="y ~ x1 + x2", **options):
    model, own, _ = MODELS[name]
    return getattr(sf, model).from_formula(
        formula, data, w, unit="unit", time="time", progress=False, **own, **options
    )


def truths(name):
    truth = MODELS[name][2]
    own = "rho" if name.startswith("inefficiency") else "tau"
    labels = {"rho": "W_y", "lam": "lambda", "lam_noise": "lambda"}
    labels["rho_inefficiency"] = own
    found = {labels[k]: v for k, v in truth.items() if k in labels}
    return found | ({"W_x1": 0.3} if "slx_slopes" in truth else {})


def one(name, kind, pattern, share, seed):
    if seed % SLOW.get(name, 1):
        return []
    w, is_cut = weights(kind), pattern == "cross-section"
    size = (weights(kind, 24), 1) if is_cut else (w, PERIODS)
    sample = sf.dgp.simulate(*size, **MODELS[name][2], seed=seed)
    data = with_gaps(sample.data, "at random" if is_cut else pattern, share, seed)
    model = fitted(name, data, sample.w, unbalanced="unobserved", checks=False)
    cell = {"model": name, "W": kind, "gaps": pattern, "missing": f"{share:.0%}"}
    return [cell | record for record in errors_against(model, truths(name))]


def summarised(records, by):
    groups = records.groupby([*by, "parameter"], sort=False)
    columns = {"samples": ("miss", "size"), "bias": ("miss", "mean")}
    return groups.agg(**columns, coverage=("covered", "mean")).reset_index()


def at_random(options):
    cells = [
        (name, "queen", "at random", p) for name in MAIN for p in (0.01, 0.05, 0.2)
    ]
    cells += [(name, "queen", "at random", 0.2) for name in list(MODELS)[3:]]
    table = summarised(replicate(one, cells, options), ["model", "missing"])
    publish(table, "unobserved", options)


def patterns(options):
    kinds = ["runs of half the periods", "a region's first half", "whole units"]
    cells = [(name, "queen", k, 0.2) for k in kinds for name in MAIN[::2]]
    cells += [(MAIN[0], "queen", k, 0.2) for k in ("cross-section", "least efficient")]
    cells += [(MAIN[0], kind, "at random", 0.2) for kind in ("rook", "groups")]
    cells += [(MAIN[0], "queen", "at random", 0.5)]
    table = summarised(
        replicate(one, cells, options), ["gaps", "missing", "W", "model"]
    )
    publish(table.drop(columns="parameter"), "unobserved_patterns", options)


def cost(options):
    """A fit with its checks and summary, as a multiple of the full panel's."""
    rows = []
    for name in MODELS:
        row = {"model": name}
        for side, periods in ((7, 15), (20, 10), (56, 10)):
            if side > 20 and name in SLOW:
                continue
            w = weights("rook", side)
            full = sf.dgp.simulate(w, periods, **MODELS[name][2]).data
            both = full, with_gaps(full, "at random", 0.05, 0)
            times = [[seconds(name, data, w) for data in both] for _ in range(3)]
            whole, with_absent = np.min(times, axis=0)
            row[f"{side**2:,} × {periods}"] = with_absent / whole
        rows.append(row)
    publish(pd.DataFrame(rows), "unobserved_cost", options, decimals=1)


def seconds(name, data, w):
    start = time.process_time()
    quietly(lambda: fitted(name, data, w, unbalanced="unobserved").summary)
    return time.process_time() - start


if __name__ == "__main__":
    PARTS = {"random": at_random, "patterns": patterns, "cost": cost}
    options = arguments(__doc__, 400, PARTS)
    for key, part in PARTS.items():
        if options.only in (None, key):
            part(options)
