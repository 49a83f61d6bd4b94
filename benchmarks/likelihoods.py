"""Bias, root mean squared error and 95% interval coverage of the likelihood models."""

import numpy as np
from _common import arguments, errors_against, publish, replicate

import spfront

PLAIN = {"sigma_v": 0.25, "sigma_u": 0.5}
# Glass, Kenjegalieva, Sickles and Weyman-Jones's scales; x is uniform, as there.
GKSW = {"sigma_v": 0.25, "sigma_u": 0.25, "sigma_effect": 0.5, "sigma_persistent": 0.5}
CORRELATED = PLAIN | {"sigma_effect": 0.5, "effect_in_x": 1.0}
BOTH = [{"estimator": "ml"}, {"estimator": "stepwise"}]
SANDWICHES = [{"robust": "white"}, {"robust": "cluster"}]
DESIGNS = {
    "ML_Frontier": (PLAIN, BOTH),
    "ML_LagFrontier": (PLAIN | {"rho": 0.4}, BOTH + SANDWICHES),
    "ML_ErrorFrontier": (PLAIN | {"lam": 0.4}, [{}]),
    "ML_FrontierRE": (GKSW, BOTH),
    "ML_LagFrontierRE": (GKSW | {"rho": 0.25}, BOTH),
    "ML_FrontierFE": (CORRELATED, [{}]),
    "ML_LagFrontierFE": (CORRELATED | {"rho": 0.4}, [{}]),
    "ML_SIMFrontier": (PLAIN | {"rho_inefficiency": 0.5}, [{"progress": False}]),
}
LABELS = {"rho": "W_dep_var", "lam": "lambda", "rho_inefficiency": "rho"}
N_UNITS, PERIODS = 100, 5


def sample_for(design, seed):
    sample = spfront.dgp.simulate(N_UNITS, PERIODS, slopes=[1.0], seed=seed, **design)
    y, x = sample.y, sample.x
    if "sigma_persistent" in design:
        x = np.random.default_rng([seed, 1]).random(x.shape)
        filtered = np.eye(N_UNITS) - design.get("rho", 0) * sample.w.toarray()
        change = np.linalg.solve(filtered, (x - sample.x).reshape(PERIODS, -1).T)
        y = y + change.T.reshape(-1, 1)
    return y, x, sample.w


def one(name, seed):
    design, variants = DESIGNS[name]
    data = sample_for(design, seed)
    truth = {"var_1": 1.0} | {LABELS[k]: v for k, v in design.items() if k in LABELS}
    truth |= {k: v for k, v in design.items() if k.startswith("sigma")}
    records = []
    for options in variants:
        model = getattr(spfront, name)(*data, **options)
        known = {k: v for k, v in truth.items() if getattr(model, k, 0) is not None}
        variant = options.get("robust") or options.get("estimator", "ml")
        shared = {"model": name, "fit": variant, "at zero": model.at_boundary}
        records += [shared | record for record in errors_against(model, known)]
    return records


def main():
    options = arguments(__doc__, reps=2000)
    results = replicate(one, [(name,) for name in DESIGNS], options)
    results["at zero"] = [
        p in zeros
        for p, zeros in zip(results["parameter"], results["at zero"], strict=True)
    ]
    results["parameter"] = results["parameter"].replace(
        {"var_1": "slope", "W_dep_var": "rho"}
    )
    table = (
        results.groupby(["model", "fit", "parameter"], sort=False)
        .agg(
            bias=("miss", "mean"),
            RMSE=("miss", lambda miss: np.sqrt(np.mean(miss**2))),
            coverage=("covered", "mean"),
            **{"at zero": ("at zero", "mean")},
        )
        .reset_index()
    )
    is_scale = table["parameter"].str.startswith("sigma")
    publish(table[~is_scale].drop(columns="at zero"), "likelihood_slopes", options)
    publish(
        table[is_scale & table["fit"].isin(["ml", "stepwise"])],
        "likelihood_scales",
        options,
    )


if __name__ == "__main__":
    main()
