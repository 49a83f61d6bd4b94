"""Bias, coverage and the size of the test, with an endogenous input and determinant."""

import argparse

import numpy as np
import pandas as pd
from _common import arguments, errors_against, publish, replicate

import spfront as sf

LAG, EFFECTS = {"rho": 0.4}, {"rho": 0.4, "sigma_effect": 0.2}
NOISE = {"lam_noise": 0.5}
# The truth, the options, and the share of the replications that a slow model gets.
MODELS = {
    "ML_Frontier": ({}, {}, 1),
    "ML_LagFrontier": (LAG, {}, 1),
    "ML_LagFrontier, z_noise": (LAG, {"z_noise": "x2"}, 0.5),
    "ML_LagFrontierRE": (EFFECTS, {"persistent": False}, 0.3),
    "ML_LagFrontierFE": (EFFECTS | {"effect_in_x": 1}, {}, 0.3),
    "ML_ComboFrontier": (LAG | NOISE, {"channels": ["lag", "noise"]}, 0.2),
    "SS_Frontier": (EFFECTS, {"lag": True}, 1),
    "GM_ErrorFrontier": (EFFECTS | NOISE, {"lag": True}, 1),
}
SCALING = LAG | NOISE | {"rho_inefficiency": 0.4, "gammas": [0.5], "scaling": True}
KEYS = {"unit": "unit", "time": "time", "checks": False, "progress": False}


def estimated(name, correlation, reps, seed):
    truth, options, share = MODELS[name]
    if seed % 100_000 >= share * reps:
        return []
    has_z = name.startswith("ML")
    rest = {"gammas": [0.5], "sigma_u": 0.3} if has_z else {"sigma_u": 0}
    # The simulator makes instruments only for a correlation that is not zero.
    s = sf.dgp.simulate(
        144,
        5,
        sigma_v=0.3,
        endogeneity=correlation or 1e-12,
        seed=seed,
        **truth,
        **rest,
    )
    noise = np.random.default_rng([seed, 1]).standard_normal(len(s.data))
    data, given = (
        s.data.assign(spare=s.data["q1"] + noise),
        {"yend": "x1", "q": "q1 + spare"},
    )
    if has_z:
        given = {"z": "z1", "yend": "x1 + z1", "q": "q1 + q2 + spare"}
    model = getattr(sf, name.partition(",")[0]).from_formula(
        "y ~ x1 + x2", data, s.w, **given, **options, **KEYS
    )
    true = {"x1": 0.5, "W_y": truth.get("rho"), "lambda": truth.get("lam_noise")}
    true["gamma_z1"] = 0.5 * has_z
    records = errors_against(model, {k: v for k, v in true.items() if v})
    cell = {"model": name, "correlation": correlation}
    cell["rejected"] = model.endogeneity_test["p_value"] < 0.05
    return [cell | record for record in records]


def scaled(units, periods, seed):
    s = sf.dgp.simulate(units, periods, seed=seed, **SCALING)
    model = sf.ML_ScalingFrontier.from_formula(
        "y ~ x1 + x2", s.data, s.w, z="z1", **KEYS
    )
    true = {"x1": 0.5, "W_y": 0.4, "lambda": 0.5, "tau": 0.4, "gamma_z1": 0.5}
    records = errors_against(model, true | {"gamma_CONSTANT": np.log(0.4)})
    return [{"size": f"{units} × {periods}"} | record for record in records]


def by_parameter(records, key):
    means = records.groupby([key, "parameter"], sort=False)[["miss", "covered"]].mean()
    cells = means.apply(lambda m: f"{m['miss']:z.3f} ({m['covered']:.1%})", axis=1)
    order = records[key].unique(), records["parameter"].unique()
    return cells.unstack().reindex(index=order[0], columns=order[1]).fillna("")


def endogenous(options):
    cells = [(name, r, options.reps) for name in MODELS for r in (0.3, 0.0)]
    records = replicate(estimated, cells, options)
    table = by_parameter(records[records["correlation"] > 0], "model")
    tests = records[records["parameter"] == "x1"].groupby(["correlation", "model"])
    rates = tests["rejected"].mean().map("{:.1%}".format)
    columns = {"size": rates[0.0], "power": rates[0.3], "samples": tests.size()[0.3]}
    table = table.join(pd.DataFrame(columns)).rename_axis("model")
    publish(table.reset_index(), "endogeneity", options)


def scaling(options):
    more = argparse.Namespace(**vars(options) | {"reps": options.reps * 5 // 4})
    records = replicate(scaled, [(49, 10), (100, 20)], more)
    table = by_parameter(records, "size").rename_axis("units × periods")
    publish(table.reset_index(), "scaling", options)


if __name__ == "__main__":
    parts = {"endogenous": endogenous, "scaling": scaling}
    options = arguments(__doc__, 800, parts)
    for name, part in parts.items():
        if options.only in (None, name):
            part(options)
