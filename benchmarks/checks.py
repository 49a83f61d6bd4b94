"""How often the checks cry wolf, and how misspecified models fare and are warned."""

import numpy as np
import pandas as pd
from _common import arguments, publish, replicate

import spfront as sf

N, T = 100, 5
EFFECTS, LAG, ERROR = {"sigma_effect": 0.3}, {"rho": 0.4}, {"lam": 0.4}
SIM, ONLY_NOISE = {"rho_inefficiency": 0.5}, {"sigma_u": 0.0}
FREE = ONLY_NOISE | {"sigma_persistent": 0.4}
WITH_Z = {"gammas": [0.7], "dist": "exponential", "sigma_u": 0.3}
# The class, the truth and the options. The slow ones get a quarter of the replications.
CORRECT = {
    "pooled": ("ML_Frontier", {}, {}),
    "no inefficiency": ("ML_Frontier", ONLY_NOISE, {}),
    "exponential with z": ("ML_Frontier", WITH_Z, {"dist": "exponential"}),
    "cross-section of 50": ("ML_LagFrontier", LAG | {"w": 50, "periods": 1}, {}),
    "lag": ("ML_LagFrontier", LAG, {}),
    "lag, 16 × 30": ("ML_LagFrontier", LAG | {"w": 16, "periods": 30}, {}),
    "Durbin, clustered": ("ML_LagFrontier", LAG, {"slx_lags": 1, "robust": "cluster"}),
    "error": ("ML_ErrorFrontier", ERROR, {}),
    "four components": (
        "ML_LagFrontierRE",
        EFFECTS | LAG | {"sigma_persistent": 0.5},
        {},
    ),
    "fixed effects": ("ML_LagFrontierFE", EFFECTS | LAG, {}),
    "spatial inefficiency": ("ML_SIMFrontier", SIM, {}),
    "spatial inefficiency, effects": (
        "ML_SIMFrontierRE",
        SIM | EFFECTS | {"w": 49},
        {},
    ),
    "three channels": ("ML_ComboFrontier", LAG | SIM | {"lam_noise": 0.5}, {}),
    "noise, effects": (
        "ML_ComboFrontierRE",
        EFFECTS | {"lam_noise": 0.5, "w": 49},
        {"channels": "noise"},
    ),
    "half-normal effects": ("SS_Frontier", FREE | LAG, {"lag": True}),
    "normal effects, trends": (
        "SS_Frontier",
        ONLY_NOISE | {"sigma_effect": 0.5},
        {"trend": 1},
    ),
    "moments": ("GM_ErrorFrontier", FREE | ERROR, {}),
}
# The fault, and the class that is fitted.
WRONG = [
    ("none", "ML_LagFrontier"),
    ("correlated noise", "ML_LagFrontier"),
    ("correlated noise", "ML_Frontier"),
    ("correlated noise", "ML_SIMFrontier"),
    ("correlated noise", "SS_Frontier"),
    ("lag of y", "ML_Frontier"),
    ("lag of y", "ML_FrontierFE"),
    ("lag of y", "ML_ErrorFrontier"),
    ("lag of y", "ML_SIMFrontier"),
    ("lag of y", "GM_ErrorFrontier"),
    ("common shocks", "ML_LagFrontier"),
    ("common shocks", "ML_LagFrontierRE"),
    ("common shocks", "ML_ErrorFrontier"),
    ("common shocks", "ML_SIMFrontier"),
    ("common shocks", "GM_ErrorFrontier"),
    ("unit effects", "ML_LagFrontier"),
    ("unit effects", "ML_ErrorFrontier"),
    ("unit effects", "ML_SIMFrontier"),
    ("serial correlation", "ML_LagFrontier"),
    ("serial correlation", "ML_LagFrontierFE"),
    ("serial correlation", "SS_Frontier"),
    ("1% upward outliers", "ML_LagFrontier"),
    ("1% upward outliers", "ML_FrontierRE"),
    ("1% slipped decimal points", "ML_LagFrontier"),
    ("one unit far ahead", "SS_Frontier"),
    ("t(4) noise", "ML_LagFrontier"),
    ("endogenous x", "ML_LagFrontier"),
]


def is_spared(name, reps, seed):
    is_slow = "SIM" in name or "Combo" in name or name.endswith(("RE", "FE"))
    return is_slow and seed % 100_000 >= reps / 4


def is_warned(model):
    return float(any(type(w) is sf.SpecificationWarning for w in model.warnings))


def correct(design, reps, seed):
    name, truth, options = CORRECT[design]
    if is_spared(name, reps, seed):
        return []
    s = sf.dgp.simulate(**{"w": N, "periods": T} | truth, seed=seed)
    options = options | ({} if s.z is None else {"z": s.z})
    model = getattr(sf, name)(s.y, s.x, s.w, progress=False, **options)
    failed = (~model.checks["passed"]).astype(float)
    return [{"design": design, "model": name, "warned": is_warned(model), **failed}]


def faulty(fault, name, rng):
    """y, x and W, with the true ρ and the true efficiency."""
    w = sf.dgp.simulate(N).w.toarray()
    x, v, u = rng.normal(size=(3, T, N)) * np.array([1, 0.2, 0.3])[:, None, None]
    u = np.abs(u[:1] if name[:2] in ("SS", "GM") else u) * np.ones((T, 1))
    truth = np.exp((name[:2] in ("SS", "GM")) * u.min() - u)
    is_hit = rng.random((T, N)) < 0.01
    if fault == "correlated noise":
        spread = np.linalg.inv(np.eye(N) - 0.6 * w)
        v = v @ spread.T / np.sqrt(np.sum(spread**2) / N)
    elif fault == "serial correlation":
        for t in range(1, T):
            v[t] = 0.8 * v[t - 1] + 0.6 * v[t]
            x[t] = 0.8 * x[t - 1] + 0.6 * x[t]
    elif fault == "t(4) noise":
        v = 0.2 * rng.standard_t(4, (T, N)) / np.sqrt(2)
    elif fault == "endogenous x":
        x = np.sqrt(0.91) * x + 0.3 * (v - u + u.mean()) / (v - u).std()
    v = v + {
        "common shocks": 0.15 * rng.normal(size=(T, 1)),
        "unit effects": 0.2 * rng.normal(size=N),
        "1% upward outliers": 1.0 * is_hit,
        "1% slipped decimal points": np.log(10) * is_hit * rng.choice([-1, 1], (T, N)),
        "one unit far ahead": 1.0 * (np.arange(N) == 0),
    }.get(fault, 0.0)
    rho = 0.4 * ("Lag" in name or fault == "lag of y")
    y = np.linalg.solve(np.eye(N) - rho * w, (1 + 0.5 * x + v - u).T).T
    return (y.ravel(), x.ravel(), w), rho, truth


def wrong(fault, name, reps, seed):
    if is_spared(name, reps, seed):
        return []
    data, rho, truth = faulty(fault, name, np.random.default_rng(seed))
    model = getattr(sf, name)(*data, progress=False)
    lower, upper = model.conf_int().loc["var_1"]
    spatial = model.rho if model.lam is None else model.lam
    record = {
        "fault": fault,
        "model": name,
        "ρ or λ, true": rho if "Lag" in name else np.nan if spatial is None else 0.0,
        "ρ or λ, estimated": np.nan if spatial is None else spatial,
        "slope covered": float(lower < 0.5 < upper),
        "efficiency, true": truth.mean(),
        "efficiency, estimated": model.efficiency()["efficiency"].mean(),
        "failed a check": is_warned(model),
        "any warning": float(bool(model.warnings)),
    }
    return [record]


def summarised(results, keys):
    groups = results.groupby(keys, sort=False)
    return pd.concat(
        [groups.size().rename("samples"), groups.mean()], axis=1
    ).reset_index()


def main():
    options = arguments(__doc__, reps=1000)
    results = replicate(correct, [(name, options.reps) for name in CORRECT], options)
    publish(summarised(results, ["design", "model"]), "false_alarms", options)
    options.reps = max(options.reps // 5, 4)
    results = replicate(wrong, [(*cell, options.reps) for cell in WRONG], options)
    publish(
        summarised(results, ["fault", "model"]), "misspecified", options, decimals=2
    )


if __name__ == "__main__":
    main()
