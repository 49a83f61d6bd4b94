"""read_panel and weights.read beside pandas and libpysal, in separate processes."""

import argparse
import os
import tempfile
from functools import partial
from pathlib import Path

import libpysal
import numpy as np
import pandas as pd
from _common import RESULTS, publish
from speed import measure

import spfront

COMMAS = {"sep": ";", "decimal": ","}
# With the most that each may take, in times pandas' time.
KINDS = {"clean": 4, "text ids, gaps and a note": 4, "decimal commas": 10}
N_LINKS, N_UNITS = 300_000, 3_000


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


def write_gwt(path):
    """Each unit's eight nearest neighbours on a ring, with uneven weights."""
    size, rng = N_LINKS // 8, np.random.default_rng(0)
    focal = np.repeat(np.arange(size), 8)
    others = (focal + np.tile([-4, -3, -2, -1, 1, 2, 3, 4], size)) % size
    links = np.c_[focal + 1, others + 1, rng.uniform(0.1, 1, N_LINKS)]
    np.savetxt(path, links, "%d %d %.6f", header=f"0 {size} map id", comments="")


def write_matrix(path):
    pd.DataFrame(spfront.dgp.simulate(N_UNITS).w.toarray()).to_csv(path)


def weights_reader(path, is_ours):
    if is_ours:
        return partial(spfront.weights.read, path)
    if path.suffix == ".gwt":
        return lambda: libpysal.io.open(str(path)).read()
    return partial(pd.read_csv, path, index_col=0)


def weights_table(idle):
    files = [
        (f"GWT, {N_LINKS:,} links", "w.gwt", write_gwt, "libpysal", "time ≤ 3"),
        (f"matrix, {N_UNITS:,} units", "w.csv", write_matrix, "pandas", "memory ≤ 1.5"),
    ]
    rows = []
    for kind, name, save, peer, target in files:
        with tempfile.TemporaryDirectory() as folder:
            save(path := Path(folder, name))
            size = round(path.stat().st_size / 1e6)
            ours, theirs = (measure(weights_reader, path, k) for k in (True, False))
        memory = ours[1], ours[1] / theirs[1], (ours[1] - idle) / (theirs[1] - idle)
        rows.append([kind, size, peer, ours[0], ours[0] / theirs[0], *memory, target])
    columns = ["file", "MB", "against", "seconds", "time ratio", "GB", "memory ratio"]
    return pd.DataFrame(rows, columns=[*columns, "without Python's own", "target"])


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
    publish(weights_table(idle), "reading_weights", options, 2)


if __name__ == "__main__":
    main()
