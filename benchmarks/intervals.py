"""Coverage of profile, clustered and bootstrap intervals."""

import numpy as np
from _common import arguments, publish, replicate
from likelihoods import DESIGNS, sample_for

import spfront as sf

CLUSTERED = [
    ("SS_Frontier", 17, 0.0, {}),
    ("SS_Frontier", 17, 0.5, {}),
    ("SS_Frontier", 17, 0.8, {}),
    ("SS_Frontier", 5, 0.8, {}),
    ("SS_Frontier", 17, "0.9 and white", {}),
    ("SS_Frontier", 17, 0.8, {"trend": 1}),
    ("SS_Frontier", 17, 0.8, {"lag": True}),
    ("GM_ErrorFrontier", 17, 0.8, {}),
    ("ML_LagFrontier", 17, 0.8, {}),
    ("ML_LagFrontier", 5, "villages", {}),
]


def covers(table, truth):
    return np.mean(
        (table["lower"] <= truth + 1e-12) & (truth <= table["upper"] + 1e-12)
    )


def profiled(name, seed):
    design = DESIGNS[name][0]
    model = getattr(sf, name)(*sample_for(design, seed), checks=False, progress=False)
    scales = [key for key in design if key.startswith("sigma")]
    profile, wald = (
        model.conf_int(method="profile", parameters=scales),
        model.conf_int(),
    )
    return [
        {
            "model": name,
            "parameter": scale,
            "at zero": float(scale in model.at_boundary),
            "Wald": covers(wald.reindex([scale]), design[scale]),
            "profile": covers(profile.loc[[scale]], design[scale]),
        }
        for scale in scales
    ]


def dependent(rng, shape, kind):
    """Standard normal draws with this kind of dependence; the axes are (time, unit)."""
    draws = rng.normal(size=shape)
    if kind == "villages":
        shared = rng.normal(size=shape[1] // 6).repeat(6)
        return np.sqrt(0.7) * draws + np.sqrt(0.3) * shared
    if kind == "0.9 and white":
        return (draws + dependent(rng, shape, 0.9)) / np.sqrt(2)
    for t in range(1, len(draws)):
        draws[t] = kind * draws[t - 1] + np.sqrt(1 - kind**2) * draws[t]
    return draws


def clustered(name, periods, kind, options, reps, seed):
    rng, n_units = np.random.default_rng(seed), 180 if kind == "villages" else 48
    shape, w = (periods, n_units), sf.dgp.simulate(n_units).w.toarray()
    is_free, has_lag = name[:2] != "ML", "Lag" in name or "lag" in options
    x = dependent(rng, shape, kind if kind == "villages" else 0.8)
    u = 0.3 * np.abs(rng.normal(size=n_units if is_free else shape)) * np.ones(shape)
    v, spread = (
        0.15 * dependent(rng, shape, kind),
        np.linalg.inv(np.eye(n_units) - 0.4 * w).T,
    )
    y = x - u + (v @ spread if "GM" in name else v)
    data = (y @ spread if has_lag else y).ravel(), x.ravel(), w
    how = (
        {"cluster": np.arange(n_units) // 6}
        if kind == "villages"
        else {"robust": "cluster"}
    )
    model = getattr(sf, name)(*data, **options, **how, checks=False)
    truth = np.exp(is_free * u.min() - u).ravel()
    label = " ".join([name, *(f"{key}={value}" for key, value in options.items())])
    record = {"model": label, "periods": periods, "noise": str(kind)}
    if is_free:
        plain = getattr(sf, name)(*data, **options, checks=False)
        record["efficiency(), unclustered"] = covers(plain.efficiency(), truth)
        record["efficiency()"] = covers(model.efficiency(), truth)
    record["sandwich, slope"] = covers(model.conf_int().loc[["var_1"]], 1.0)
    if (has_lag or "GM" in name) and seed % 100_000 < reps / 2:
        result = model.bootstrap(100, progress=False)
        record["bootstrap, slope"] = covers(result.params.loc[["var_1"]], 1.0)
        record["bootstrap, efficiency"] = covers(result.efficiency, truth)
        if kind != "villages":
            record["bootstrap, ρ or λ"] = covers(
                result.params.loc[model.name_x[-1:]], 0.4
            )
    return [record]


def at_limit(seed):
    """Only the samples in which a truncated normal ends on its exponential limit."""
    s = sf.dgp.simulate(300, slopes=[1.0], seed=seed)
    model = sf.ML_Frontier(s.y, s.x, dist="truncnormal", checks=False)
    if model.mu != -np.inf:
        return []
    result, truth = (
        model.bootstrap(60, progress=False),
        np.exp(-s.data["inefficiency"].to_numpy()),
    )
    profile = model.conf_int(method="profile", parameters="CONSTANT")
    return [
        {
            "constant, Wald": covers(model.conf_int().loc[["CONSTANT"]], 1.0),
            "constant, bootstrap": covers(result.params.loc[["CONSTANT"]], 1.0),
            "constant, profile": covers(profile, 1.0),
            "efficiency, bootstrap": covers(result.efficiency, truth),
        }
    ]


def main():
    options = arguments(__doc__, reps=400)
    results = replicate(profiled, [("ML_LagFrontierRE",)], options)
    table = results.groupby(["model", "parameter"], sort=False).mean()
    publish(table.reset_index(), "profile", options)
    results = replicate(at_limit, [()] * 2, options)
    publish(results.mean().to_frame().T.assign(samples=len(results)), "limit", options)
    options.reps //= 2
    results = replicate(
        clustered, [(*cell, options.reps) for cell in CLUSTERED], options
    )
    table = results.groupby(["model", "periods", "noise"], sort=False).mean()
    publish(table.reset_index(), "clustered", options)


if __name__ == "__main__":
    main()
