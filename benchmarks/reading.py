"""read_panel beside pandas.read_csv, each in a process of its own."""

import argparse
import os
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from _common import RESULTS, publish
from speed import measure

import spfront

COMMAS = {"sep": ";", "decimal": ","}
# With the most that each may take, in times pandas' time.
KINDS = {"clean": 4, "text ids, gaps and a note": 4, "decimal commas": 10}


def write(path, kind, n_rows):
    rng, rows = np.random.default_rng(0), np.arange(n_rows)
    table = pd.DataFrame((rng.random((n_rows, 19)) * 1000).round(5)).add_prefix("x")
    table.insert(0, "id", rows // 10)
    table.insert(1, "year", 2000 + rows % 10)
    if "text" in kind:
        table["id"] = "Farm " + table["id"].astype(str)
        table["x0"] = table["x0"].mask(rows % 7 == 0)
    table.to_csv(path, index=False, **COMMAS if "commas" in kind else {})
    if "note" in kind:
        with path.open("a") as file:
            file.write("Source: a simulation\n")


def reader(path, kind, is_ours):
    if path is None:
        return partial(sum, range(10**5))
    if is_ours:
        return partial(spfront.read_panel, path, unit="id", time="year")
    return partial(pd.read_csv, path, **COMMAS if "commas" in kind else {})


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=RESULTS)
    options = parser.parse_args()
    # It would hold Arrow to one thread, and not pandas.
    os.environ.pop("OMP_NUM_THREADS", None)
    idle, rows = measure(reader, None, "", False)[1], []
    for kind, target in KINDS.items():
        for n_rows in (10_500, 105_000, 1_050_000):
            with tempfile.TemporaryDirectory() as folder:
                write(path := Path(folder, "panel.csv"), kind, n_rows)
                size = round(path.stat().st_size / 1e6)
                ours, theirs = (measure(reader, path, kind, k) for k in (True, False))
            added = (ours[1] - idle) / (theirs[1] - idle)
            times = ours[0], ours[0] / theirs[0], target
            rows.append([kind, size, *times, ours[1], ours[1] / theirs[1], added])
    columns = ["file", "MB", "seconds", "time ratio", "target", "GB", "memory ratio"]
    table = pd.DataFrame(rows, columns=[*columns, "without Python's own"])
    publish(table, "reading", options, 2)


if __name__ == "__main__":
    main()
