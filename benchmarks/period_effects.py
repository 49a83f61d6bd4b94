"""Spatial parameters and tests where every period has its own effect."""

import numpy as np
import pandas as pd
from _common import arguments, publish, replicate

import spfront as sf

TRUTH = 0.4
LAG, ERROR = {"rho": TRUTH}, {"lam": TRUTH}
SIM = {"rho_inefficiency": TRUTH, "sigma_u": 0.5}
EFFECTS = {"sigma_effect": 0.2}
MODELS = {
    "ML_LagFrontier": (LAG, {}),
    "ML_LagFrontierRE": (LAG | EFFECTS, {"persistent": False}),
    "ML_LagFrontierFE": (LAG | EFFECTS, {}),
    "SS_Frontier": (LAG | EFFECTS, {"lag": True}),
    "ML_ErrorFrontier": (ERROR, {}),
    "GM_ErrorFrontier": (ERROR | EFFECTS, {}),
    "ML_SIMFrontier": (SIM, {}),
    "ML_SIMFrontierFE": (SIM | EFFECTS, {}),
}
# The slow fits get a share of the replications.
SHARES = {"ML_SIMFrontier": 0.15, "ML_SIMFrontierFE": 0.075}
SHARES |= {"ML_LagFrontierRE": 0.4, "ML_LagFrontierFE": 0.4}
PERIODS = {"inverse distance": 22, "contiguity": 17, "villages": 6, "eigenvalue": 22}


def weights(kind):
    if kind == "contiguity":
        return sf.dgp.simulate(49).w
    if kind == "villages":
        links = np.kron(np.eye(6), 1 - np.eye(28))
    else:
        places = np.random.default_rng(0).random((41, 2)) @ [1, 1j]
        links = 1 / (np.abs(places[:, None] - places) + np.diag(np.full(41, np.inf)))
    if kind == "eigenvalue":
        return links / np.linalg.eigvalsh(links).max()
    return links / links.sum(axis=1, keepdims=True)


def arguments_for(kind, truth, seed):
    w, periods = weights(kind), PERIODS[kind]
    truth = {"sigma_u": 0.3} | truth
    data = sf.dgp.simulate(w, periods, slopes=[0.3], seed=seed, **truth).data
    shocks = np.outer(
        np.ones(w.shape[0]), np.random.default_rng([seed, 1]).normal(0, 0.2, periods)
    )
    data["y"] += np.linalg.solve(
        np.eye(w.shape[0]) - truth.get("rho", 0) * w, shocks
    ).T.ravel()
    return {
        "formula": "y ~ x1 + C(time)",
        "data": data,
        "w": w,
        "unit": "unit",
        "time": "time",
    }


def estimated(name, kind, reps, seed):
    if seed % 100_000 >= SHARES.get(name, 1) * reps:
        return []
    truth, options = MODELS[name]
    given = (
        arguments_for(kind, truth, seed)
        | options
        | {"progress": False, "checks": False}
    )
    record = {"model": name, "W": kind}
    # The textbook's faults show in few replications.
    for prefix in ["", "textbook "][: 1 + (seed % 8 == 0)]:
        model = getattr(sf, name).from_formula(**given, period_correction=not prefix)
        miss = model.betas[-1, 0] - TRUTH
        record[f"{prefix}bias"] = miss
        record[f"{prefix}coverage"] = float(abs(miss) < 1.959964 * model.std_err[-1])
    return [record]


def tested(effects, kind, seed):
    given = arguments_for(kind, EFFECTS if effects == "fixed" else {}, seed)
    checks, textbook = (
        sf.SpatialDiagnostics.from_formula(
            **given, effects=effects, period_correction=is_on
        )
        for is_on in (True, False)
    )
    p_values = checks.tests["p_value"].iloc[:4].to_dict()
    p_values["textbook lm_error"] = textbook.tests.at["lm_error", "p_value"]
    record = {name: float(p < 0.05) for name, p in p_values.items()}
    if seed % 8 == 0:
        record["Moran, by period"] = (checks.by_period["moran_p"] < 0.05).mean()
    return [{"effects": effects, "W": kind} | record]


def main():
    options = arguments(__doc__, reps=800)
    cells = [(name, kind, options.reps) for name in MODELS for kind in PERIODS]
    groups = replicate(estimated, cells, options).groupby(["model", "W"], sort=False)
    table = pd.concat([groups.size().rename("samples"), groups.mean()], axis=1)
    publish(table.reset_index(), "period_estimates", options)
    cells = [(effects, kind) for effects in ("pooled", "fixed") for kind in PERIODS]
    sizes = replicate(tested, cells, options).groupby(["effects", "W"], sort=False)
    publish(sizes.mean().reset_index(), "period_tests", options)


if __name__ == "__main__":
    main()
