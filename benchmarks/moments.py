"""GM_ErrorFrontier: coverage of λ, its equality test, and the efficiency intervals."""

import numpy as np
from _common import arguments, publish, replicate

import spfront

# Units, noise, and λ in the odd and in the even of six periods.
CELLS = [
    (100, "normal", 0.0, 0.0),
    (100, "normal", 0.5, 0.5),
    (100, "skewed", 0.5, 0.5),
    (400, "normal", 0.5, 0.5),
    (400, "skewed", 0.8, 0.8),
    (100, "normal", 0.6, 0.3),
    (400, "normal", 0.6, 0.3),
]


def one(n_units, noise, odd, even, seed):
    scales = (
        {"sigma_v": 0.2, "sigma_u": 0.0}
        if noise == "normal"
        else {"sigma_v": 0.0, "sigma_u": 0.2}
    )
    first, second = (
        spfront.dgp.simulate(
            n_units,
            6,
            lam=lam,
            sigma_effect=0.3,
            dist="exponential",
            seed=seed,
            **scales,
        )
        for lam in (odd, even)
    )
    y = np.where(first.data[["time"]] % 2, second.y, first.y)
    pooled = spfront.GM_ErrorFrontier(y, first.x, first.w)
    grouped = spfront.GM_ErrorFrontier(y, first.x, first.w, groups=[0, 1] * 3)
    record = {"units": n_units, "noise": noise, "λ": f"{odd}, {even}"}
    record["bias, odd periods"] = grouped.lam[0] - odd
    record["coverage, odd periods"] = (
        abs(grouped.lam[0] - odd) < 1.96 * grouped.std_err[-2]
    )
    record["coverage, pooled"] = (
        abs(pooled.lam - odd) < 1.96 * pooled.std_err[-1] if odd == even else np.nan
    )
    for name, p_value in grouped.equality_test["p_value"].items():
        record[f"rejects equal {name}"] = p_value < 0.05
    if noise == "normal" and odd == even:
        effect, table = first.data["effect"].to_numpy(), pooled.efficiency()
        truth = np.exp(effect - effect.max())
        record["coverage, efficiency"] = np.mean(
            (table["lower"] <= truth) & (truth <= table["upper"])
        )
    return [record]


def main():
    options = arguments(__doc__, reps=500)
    results = (
        replicate(one, CELLS, options).set_index(["units", "noise", "λ"]).astype(float)
    )
    publish(
        results.groupby(level=[0, 1, 2], sort=False).mean().reset_index(),
        "moments",
        options,
    )


if __name__ == "__main__":
    main()
