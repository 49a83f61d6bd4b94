"""The combined model: its accuracy, the data that it needs, and its alternatives."""

import argparse

import numpy as np
import pandas as pd
from _common import arguments, publish, replicate
from spatial_inefficiency import CELLS, KEYS, MODELS, sample_of

import spfront as sf

DESIGNS = [(0, 0, 0.6), (0, 0.5, 0.5), (0.3, 0.5, 0.5), (0, 0.6, 0)]
LABELS = {"ρ": "W_dep_var", "λ": "lambda", "τ": "tau"}


def simulated(n, rho, lam, tau, seed, **more):
    truth = {"rho": rho, "lam_noise": lam, "rho_inefficiency": tau} | more
    return sf.dgp.simulate(n, 5, sigma_v=0.25, sigma_u=0.5, seed=seed, **truth)


def efficiency_error(model, sample):
    truth = np.exp(-sample.data["inefficiency"]).mean()
    return model.efficiency("bc")["efficiency"].mean() - truth


def is_told(model):
    return any("cannot tell" in str(warning) for warning in model.warnings)


def accuracy(effects, design, seed):
    s = simulated(225, *design, seed, sigma_effect=0.25 * (effects == "random"))
    model_class = sf.ML_ComboFrontierRE if effects == "random" else sf.ML_ComboFrontier
    model = model_class(s.y, s.x, s.w, progress=False)
    record = {"effects": effects, "true ρ, λ, τ": ", ".join(map(str, design))}
    profile = model.conf_int(method="profile", parameters=list(LABELS.values()))
    wald, estimates = model.conf_int(), (model.rho, model.lam, model.tau)
    for (name, label), estimate, value in zip(
        LABELS.items(), estimates, design, strict=True
    ):
        lower, upper = wald.loc[label] if label in wald.index else (0, 0)
        record |= {name: estimate, f"{name}: Wald": lower <= value <= upper}
        lower, upper = profile.loc[label]
        record[f"{name}: profile"] = lower <= value <= upper
    record["error in mean efficiency"] = efficiency_error(model, s)
    record["warned: cannot tell"] = is_told(model)
    record["failed a check"] = not model.checks["passed"].all()
    return [record | {"converged": model.converged}]


def accuracy_tables(options):
    results = []
    for effects, share in (("none", 1), ("random", 2)):
        fewer = argparse.Namespace(**vars(options) | {"reps": options.reps // share})
        results.append(replicate(accuracy, [(effects, d) for d in DESIGNS], fewer))
    groups = pd.concat(results).groupby(["effects", "true ρ, λ, τ"], sort=False)
    means, deviations = groups.mean().astype(float), groups[[*LABELS]].std()
    table = groups.size().to_frame("samples")
    for name in LABELS:
        table[f"{name} (s.d.)"] = [
            f"{mean:z.2f} ({deviation:.2f})"
            for mean, deviation in zip(means[name], deviations[name], strict=True)
        ]
    table = table.join(means.loc[:, "error in mean efficiency":])
    publish(table.reset_index(), "channels_estimates", options)
    columns = [f"{name}: {kind}" for kind in ("profile", "Wald") for name in LABELS]
    means.loc[("all", ""), columns] = pd.concat(results)[columns].mean()
    publish(means[columns].reset_index(), "channels_coverage", options)


def separation(n, has_z, lam, tau, seed):
    s = simulated(n, 0, lam, tau, seed, gammas=[0.5] * has_z)
    channels = "noise", "inefficiency"
    model = sf.ML_ComboFrontier(s.y, s.x, s.w, z=s.z, channels=channels, progress=False)
    found = model.channel_tests["p_value"] < 0.05
    record = {"units": n, "z": "yes" if has_z else "no", "true λ, τ": f"{lam}, {tau}"}
    record |= {f"finds {name}": float(found[name]) for name in channels}
    record["warned: cannot tell"] = float(is_told(model))
    return [
        record | {"absolute error in mean efficiency": abs(efficiency_error(model, s))}
    ]


def separation_table(options):
    sizes = [(64, False), (64, True), (225, False), (900, False)]
    cells = [
        (*size, *design[1:]) for size in sizes for design in DESIGNS if not design[0]
    ]
    options = argparse.Namespace(**vars(options) | {"reps": options.reps // 4})
    results = replicate(separation, cells, options)
    table = results.groupby(["units", "z", "true λ, τ"], sort=False).mean()
    publish(table.reset_index(), "channels_data", options, decimals=2)


def alternative_record(model):
    passed = model.checks["passed"]
    failed = {
        k: not passed.get(k, True)
        for k in ("noise_instead", "noise_as_well", "shocks_instead")
    }
    ratio = model.checks["statistic"].get("noise_instead", np.nan)
    return failed | {
        "alternative more likely": ratio < 0,
        "any warning": bool(model.warnings),
    }


def alternative_in_bip(effects, ratio, rho, seed):
    s = sample_of(effects, ratio, rho, seed)
    model = MODELS[effects](s.y, s.x, s.w, z=s.z, progress=False)
    truth = ", ".join(
        f"{k} {v}" for k, v in zip(KEYS, (effects, ratio, rho), strict=True)
    )
    return [{"truth": f"BIP: {truth}"} | alternative_record(model)]


def alternative_is_true(truth, seed):
    """Independent inefficiency, in 64 units, with noise whose deviation is 0.2."""
    has_effects, has_shocks = "effects" in truth, "shocks" in truth
    lam, w = 0.6 * (not has_shocks), sf.dgp.simulate(64).w.toarray()
    spread = np.sqrt(np.sum(np.linalg.inv(np.eye(64) - lam * w) ** 2) / 64)
    scales = {
        "sigma_v": 0.2 / spread,
        "sigma_u": 0.3,
        "sigma_effect": 0.2 * has_effects,
    }
    s = sf.dgp.simulate(w, 5, slopes=[0.5], lam_noise=lam, seed=seed, **scales)
    shocks = 0.15 * has_shocks * np.random.default_rng([seed, 1]).normal(size=5)
    model_class = sf.ML_SIMFrontierRE if has_effects else sf.ML_SIMFrontier
    model = model_class(s.y[:, 0] + shocks.repeat(64), s.x, w, progress=False)
    return [{"truth": truth} | alternative_record(model)]


def alternative_table(options):
    truths = ["λ = 0.6", "λ = 0.6, unit effects", "common shocks"]
    results = replicate(alternative_is_true, [(truth,) for truth in truths], options)
    fewer = argparse.Namespace(**vars(options) | {"reps": options.reps // 4})
    groups = pd.concat([results, replicate(alternative_in_bip, CELLS, fewer)]).groupby(
        "truth", sort=False
    )
    table = groups.size().to_frame("samples").join(groups.mean())
    publish(table.reset_index(), "channels_alternative", options, decimals=2)


def main():
    parts = {
        "accuracy": accuracy_tables,
        "data": separation_table,
        "alternative": alternative_table,
    }
    options = arguments(__doc__, reps=160, parts=parts)
    for name, part in parts.items():
        if options.only in (None, name):
            part(options)


if __name__ == "__main__":
    main()
