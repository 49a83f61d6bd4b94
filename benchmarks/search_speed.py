"""What the search costs, beside another checkout of spfront and as dummies are added.

The two checkouts take turns at each fit, so that both see the same load.
"""

import argparse
import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pandas as pd
import real_data
from _common import RESULTS, publish, quietly

import spfront


def seconds(name, arguments):
    """The best of up to five runs, without the checks that release 0.1.0 lacks."""
    if hasattr(spfront, "SpecificationWarning"):
        arguments = arguments | {"checks": False}
    times = []
    while len(times) < 5 and sum(times) < 1:
        times.append(quietly(real_data.timed, name, arguments)[1]["seconds"])
    return min(times)


def worker(checkout):
    """A process that imports spfront from ``checkout``."""
    sys.path.insert(0, str(checkout))
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
    pool.submit(time.time).result()
    sys.path.pop(0)
    return pool


def against(baseline):
    peers = pd.read_csv(real_data.folder() / "peers" / "fits.csv")
    cases = [
        (real_data.kind(row), "ML_Frontier", real_data.peer_arguments(row))
        for row in peers.to_dict("records")
    ]
    cases += [
        (row["model"], row["model"], arguments)
        for row, arguments in real_data.other_cases(peers)
        if row["model"] != "ML_Frontier"
    ]
    with worker(Path(spfront.__file__).parents[1]) as ours, worker(baseline) as theirs:
        rows = [
            [kind, *(pool.submit(seconds, *case).result() for pool in (ours, theirs))]
            for kind, *case in cases
        ]
    fits = pd.DataFrame(rows, columns=["model", "seconds", "baseline"])
    fits["time ratio"] = fits["seconds"] / fits["baseline"]
    others = fits[~fits["model"].str.contains("time_decay")]
    both = pd.concat(
        [fits.sort_values("model"), others.assign(model="all without decay")]
    )
    groups = both.groupby("model", sort=False)
    table = groups.median().assign(**{"largest ratio": groups["time ratio"].max()})
    return table.reset_index()


def dummies():
    sample, rows = spfront.dgp.simulate(2500, periods=4, rho=0.4), []
    for count in (125, 250, 500):
        data = sample.data.assign(group=sample.data["unit"] % count)
        arguments = {"formula": "y ~ x1 + x2 + C(group)", "data": data, "w": sample.w}
        rows.append(
            [
                count,
                seconds("ML_LagFrontier", arguments | {"unit": "unit", "time": "time"}),
            ]
        )
    table = pd.DataFrame(rows, columns=["dummies", "seconds"])
    return table.assign(**{"time ratio": table["seconds"] / table["seconds"].shift()})


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--baseline", type=Path, help="the root of another checkout")
    parser.add_argument("--out", type=Path, default=RESULTS, help="folder for tables")
    options = parser.parse_args()
    publish(dummies(), "dummies", options, decimals=2)
    if options.baseline:
        publish(against(options.baseline), "search_speed", options)


if __name__ == "__main__":
    main()
