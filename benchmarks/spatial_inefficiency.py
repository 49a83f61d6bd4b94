"""Belotti, Ilardi and Piano Mortari's Monte Carlo design, with both estimators."""

import itertools
import time

import numpy as np
import pandas as pd
from _common import arguments, errors_against, publish, replicate

import spfront

MODELS = {"random": spfront.ML_SIMFrontierRE, "fixed": spfront.ML_SIMFrontierFE}
GAMMA_0 = {1: -1.5, 2: -0.8}
CELLS = list(itertools.product(MODELS, GAMMA_0, [0.3, 0.7]))
KEYS = ["effects", "ratio", "ρ"]
# Their Tables 1-4 at n = 121, in the order of CELLS.
PAPER = {
    "bias": [-0.0286, -0.0256, -0.0243, -0.0359, -0.0288, -0.0154, -0.0213, -0.0278],
    "MSE": [0.0387, 0.0148, 0.0162, 0.0099, 0.0417, 0.0150, 0.0189, 0.0127],
    "correlation": [0.7603, 0.8038, 0.8742, 0.8785, 0.7480, 0.7891, 0.8597, 0.8559],
}


def sample_of(effects, ratio, rho, seed):
    return spfront.dgp.simulate(
        121,
        5,
        slopes=[1.0],
        rho_inefficiency=rho,
        sigma_v=0.25,
        sigma_u=np.exp(GAMMA_0[ratio]),
        gammas=[0.5],
        sigma_effect=0.25 if effects == "random" else 1.0,
        effect_in_x=0.0 if effects == "random" else 0.5,
        seed=seed,
    )


def one(effects, ratio, rho, seed):
    sample = sample_of(effects, ratio, rho, seed)
    truth = {"rho": rho, "var_1": 1.0, "sigma_v": 0.25}
    truth |= {"gamma_CONSTANT": GAMMA_0[ratio], "gamma_z_1": 0.5}
    records = []
    for estimator in ("scl", "ml"):
        start = time.process_time()
        model = MODELS[effects](
            sample.y,
            sample.x,
            sample.w,
            z=sample.z,
            estimator=estimator,
            progress=False,
        )
        seconds = time.process_time() - start
        predicted = model.spillovers()["total_in"].to_numpy()
        shared = dict(zip(KEYS, (effects, ratio, str(rho)), strict=True)) | {
            "estimator": estimator,
            "seconds": seconds,
            "converged": model.converged,
            "correlation": np.corrcoef(predicted, sample.data["inefficiency"])[0, 1],
        }
        records += [shared | record for record in errors_against(model, truth)]
    return records


def main():
    options = arguments(__doc__, reps=200)
    results = replicate(one, CELLS, options)
    results["bias"], results["MSE"] = results["miss"], results["miss"] ** 2
    rho = results[results["parameter"] == "rho"]
    means = rho.groupby([*KEYS, "estimator"], sort=False)[list(PAPER)].mean()
    means = means.unstack("estimator", sort=False)
    table = pd.DataFrame(index=means.index)
    for measure, printed in PAPER.items():
        table[f"{measure}: paper"] = printed
        for estimator in ("scl", "ml"):
            table[f"{measure}: {estimator}"] = means[measure, estimator]
    table.insert(6, "MSE: ml/paper", table["MSE: ml"] / table["MSE: paper"])
    publish(table.reset_index(), "sim_rho", options, decimals=4)

    coverage = results.pivot_table(
        "covered", ["estimator", *KEYS], "parameter", sort=False
    )
    by_cell = rho.groupby(["estimator", *KEYS])
    coverage["converged"] = by_cell["converged"].mean()
    coverage["median seconds"] = by_cell["seconds"].median()
    publish(coverage.sort_index(level=0).reset_index(), "sim_coverage", options)


if __name__ == "__main__":
    main()
