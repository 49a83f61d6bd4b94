"""Time and memory of the models with channels, and their targets.

Each job runs in a process of its own, with its checks and summary, on one thread.
``--baseline`` names a checkout of release 0.1.0.
"""

import argparse
import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from _common import RESULTS, publish
from speed import measure, ours, peer

import spfront

THREADS = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"


def rice():
    farms = spfront.examples.load_rice_farms()
    arguments = farms.arguments | {"z": farms.z, "progress": False}
    return lambda: spfront.ML_SIMFrontierRE.from_formula(**arguments).summary


def released(checkout, *job):
    sys.path.insert(0, str(checkout))
    try:
        return measure(*job)
    finally:
        sys.path.pop(0)


def against_release(checkout):
    jobs = [
        ("ML_SIMFrontier, 1,000 × 5", (ours, "ML_SIMFrontier", 1000, 5), "≤ 0.067"),
        ("ML_SIMFrontierRE, 1,000 × 5", (ours, "ML_SIMFrontierRE", 1000, 5), "≤ 0.2"),
        ("ML_SIMFrontierRE, rice farms", (rice,), "≤ 0.1"),
        (
            "ML_SIMFrontier, 500 × 5, dense W",
            (ours, "ML_SIMFrontier", 500, 5, "inverse distance"),
            "",
        ),
    ]
    for work, job, target in jobs:
        yield work, measure(*job), "release 0.1.0", released(checkout, *job), target


def combined():
    name = "ML_ComboFrontier"
    medium, spreg = (
        measure(f, n, 3136, 10) for f, n in [(ours, name), (peer, "ML_LagRE")]
    )
    yield f"{name}, 3,136 × 10", medium, "spreg.ML_LagRE", spreg, "≤ 5, under 1.5 GB"
    small, large = (measure(ours, name, n, 5) for n in (1024, 10_000))
    target = f"≤ {(10_000 / 1024) ** 1.6:.1f}, under 3 GB"
    yield f"{name}, 10,000 × 5", large, "1,024 × 5", small, target
    effects = measure(ours, f"{name}RE", 3136, 5)
    yield f"{name}RE, 3,136 × 5", effects, "", (np.nan, np.nan), "under 4 GB"


def first_example(name):
    """xtsfsp's, without the summary."""
    folder = Path(os.environ["SPFRONT_REFERENCE_DATA"]) / "xtsfsp"
    data, w = (
        pd.read_csv(folder / "ex1.csv"),
        spfront.weights.read(folder / "w_ex1.csv"),
    )
    options = {"unit": "id", "time": "t", "z": "z", "slx_lags": 1}
    return lambda: getattr(spfront, name).from_formula("y ~ x", data, w, **options)


def scaling():
    name, lag = "ML_ScalingFrontier", "ML_LagFrontier"
    if os.environ.get("SPFRONT_REFERENCE_DATA"):
        own, theirs = (measure(first_example, one) for one in (name, lag))
        yield f"{name}, xtsfsp's 300 × 20", own, lag, theirs, "≤ 30"
    large = measure(ours, name, 10_000, 10)
    yield f"{name}, 10,000 × 10", large, "", (np.nan, np.nan), "under 1 GB"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--baseline", type=Path, help="the root of another checkout")
    parser.add_argument("--out", type=Path, default=RESULTS, help="folder for tables")
    parser.add_argument("--only", choices=["channel", "scaling"])
    options = parser.parse_args()
    os.environ.update(dict.fromkeys(THREADS, "1"))
    if options.only != "scaling":
        earlier = against_release(options.baseline) if options.baseline else []
        publish(tabulated([*earlier, *combined()]), "channel_speed", options)
    if options.only != "channel":
        publish(tabulated(scaling()), "scaling_speed", options)


def tabulated(rows):
    return pd.DataFrame(
        [
            [work, *own, baseline, *theirs, own[0] / theirs[0], target]
            for work, own, baseline, theirs, target in rows
        ],
        columns=[
            "work",
            "seconds",
            "GB",
            "baseline",
            "its seconds",
            "its GB",
            "time ratio",
            "target",
        ],
    )


if __name__ == "__main__":
    main()
