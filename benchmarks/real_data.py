"""The search on real data: against R's packages, nested models and exact arithmetic.

The data are in the folder that SPFRONT_REFERENCE_DATA names. ``peers/fits.csv`` there
lists the models, with the best log likelihood that sfaR or frontier reached.
"""

import argparse
import os
import time
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from _common import RESULTS, publish, quietly
from _textbook import exact_logll
from joblib import Parallel, delayed

import spfront

TOLERANCE = 1e-3
DETERMINANTS = ["z", "z_noise", "z_mean"]
# Each class, with the classes nested in it that have the same options.
NESTED_CLASSES = {
    "ML_Frontier": [],
    "ML_LagFrontier": ["ML_Frontier"],
    "ML_ErrorFrontier": ["ML_Frontier"],
    "ML_SIMFrontier": ["ML_Frontier"],
    "true RE": ["ML_Frontier"],
    "ML_FrontierRE": ["true RE"],
    "true lag RE": ["true RE", "ML_LagFrontier"],
    "ML_LagFrontierRE": ["ML_FrontierRE", "true lag RE"],
    "ML_FrontierFE": [],
    "ML_LagFrontierFE": ["ML_FrontierFE"],
}


def folder():
    return Path(os.environ["SPFRONT_REFERENCE_DATA"])


def peer_arguments(row):
    data = pd.read_csv(folder() / "peers" / f"{row['data']}.csv")
    options = {k: row[k] for k in ["formula", "frontier", "dist", *DETERMINANTS]}
    options = {k: value for k, value in options.items() if isinstance(value, str)}
    decay = bool(row["time_decay"])
    return {"data": data, "unit": "id", "time": "t", "time_decay": decay, **options}


def timed(name, arguments):
    if name.startswith("true"):
        name = "ML_LagFrontierRE" if "lag" in name else "ML_FrontierRE"
        arguments = arguments | {"persistent": False}
    start = time.process_time()
    model = getattr(spfront, name).from_formula(**arguments)
    seconds = time.process_time() - start
    return model, {
        "logll": model.logll,
        "converged": model.converged,
        "seconds": seconds,
    }


def peer_fit(row):
    arguments = peer_arguments(row)
    model, record = timed("ML_Frontier", arguments)
    record["inexact"] = not abs(exact_logll(model, arguments) - model.logll) < TOLERANCE
    return row | record | {"bounded": bool(model.at_boundary), "model": "ML_Frontier"}


def spatial_data():
    """Arguments of ``from_formula`` by name, each with its determinants."""
    rice, states = spfront.examples.load_rice_farms(), spfront.examples.load_us_states()
    europe = pd.read_csv(folder() / "europe.csv")
    capitals = europe.drop_duplicates("isocode")
    w = spfront.weights.knn(
        capitals, "isocode", k=5, coordinates=("lon", "lat"), geographic=True
    )
    formula = "np.log(rgdpna) ~ np.log(emp) + np.log(ck) + year"
    countries = {
        "formula": formula,
        "data": europe,
        "w": w,
        "unit": "isocode",
        "time": "year",
    }
    return {
        "rice farms": (rice.arguments, "owner + family_share"),
        "US states": (states.arguments, states.z),
        "Europe": (countries, "eu"),
    }


def other_cases(peers):
    """Every class on the spatial data, and unit effects on the peers' panels."""
    shapes = [
        ("halfnormal", []),
        ("halfnormal", ["z"]),
        ("halfnormal", ["z", "z_noise"]),
    ]
    shapes += [("truncnormal", [])]
    data = {
        name: (*pair, list(NESTED_CLASSES)) for name, pair in spatial_data().items()
    }
    plain = [name for name in NESTED_CLASSES if "lag" not in name.lower()]
    plain = [name for name in plain if name.endswith("E") or name == "ML_Frontier"]
    for name in ["insurance", "ricephil", "swissrailways", "utility"]:
        row = peers[(peers["data"] == name) & peers["z"].notna()].iloc[0]
        arguments = peer_arguments(row)
        del arguments["time_decay"], arguments["dist"]
        data[name] = arguments, arguments.pop("z"), plain
    for name, (arguments, z, classes) in data.items():
        for model, (dist, roles) in product(classes, shapes):
            options = {"dist": dist, **dict.fromkeys(roles, z)}
            yield {"data": name, "model": model, **options}, arguments | options


def other_fit(row, arguments):
    model, record = timed(row["model"], arguments)
    return row | record | {"bounded": bool(model.at_boundary)}


def below_nested(fits, same):
    """How far each fit ends below the best of those nested in it."""
    gaps = []
    for _, row in fits.iterrows():
        inner = fits[(fits[same] == row[same]).all(axis=1)]
        inner = inner[
            inner["model"].isin([row["model"], *NESTED_CLASSES[row["model"]]])
        ]
        inner = inner[(inner["dist"] == row["dist"]) | (row["dist"] == "truncnormal")]
        for role in DETERMINANTS:
            if role in fits and pd.isna(row[role]):
                inner = inner[inner[role].isna()]
        gaps.append(inner["logll"].max() - row["logll"])
    return np.array(gaps)


def counts(fits, by, columns):
    both = pd.concat([fits, fits.assign(**{by: "all"})])
    groups = both.assign(fits=1).groupby(by, sort=False)
    table = groups[["fits", *columns]].sum().astype(int)
    table["median seconds"] = groups["seconds"].median()
    table["longest"] = groups["seconds"].max()
    return table.reset_index()


def kind(row):
    extras = [role for role in DETERMINANTS if isinstance(row[role], str)]
    return ", ".join([row["dist"], *["time_decay"] * row["time_decay"], *extras])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["peers", "nesting"])
    parser.add_argument("--jobs", type=int, default=-1, help="worker processes")
    parser.add_argument("--out", type=Path, default=RESULTS, help="folder for tables")
    options = parser.parse_args()
    peers = pd.read_csv(folder() / "peers" / "fits.csv")
    parts = {
        "peers": (peer_fit, [(row,) for row in peers.to_dict("records")]),
        "nesting": (other_fit, other_cases(peers)),
    }
    for name, (function, cases) in parts.items():
        if options.only not in (None, name):
            continue
        tasks = (delayed(quietly)(function, *case) for case in cases)
        fits = pd.DataFrame(Parallel(options.jobs)(tasks))
        same = ["data", "formula", "time_decay"] if name == "peers" else ["data"]
        fits["below a nested fit"] = below_nested(fits, same) > TOLERANCE
        fits["on a boundary or ridge"] = fits["bounded"] & fits["converged"]
        fits["not converged"] = ~fits["converged"]
        faults = ["below a nested fit", "not converged"]
        columns = [*faults, "on a boundary or ridge"]
        if name == "peers":
            gaps = fits["logll"] - fits["peer_logll"]
            fits["above the peer"], fits["below the peer"] = (
                gaps > 0.01,
                gaps < -TOLERANCE,
            )
            fits["model"] = fits.apply(kind, axis=1)
            fits = fits.sort_values("model")
            columns = ["above the peer", "below the peer", "inexact", *columns]
            faults += ["below the peer", "inexact"]
        publish(counts(fits, "model", columns), f"real_{name}", options, decimals=2)
        print(fits[fits[faults].any(axis=1)].to_string())


if __name__ == "__main__":
    main()
