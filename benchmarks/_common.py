"""What the benchmark scripts share."""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from _published import DRAFTS, RESULTS, changed_options, obstacle
from joblib import Parallel, delayed

import spfront


def arguments(description, reps, parts=()):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--reps", type=int, default=reps, help="replications in a cell")
    parser.add_argument("--jobs", type=int, default=-1, help="worker processes")
    parser.add_argument(
        "--out", type=Path, default=RESULTS, help="folder for the tables"
    )
    if parts:
        parser.add_argument("--only", choices=list(parts))
    options = parser.parse_args()
    options.changed = changed_options(options, vars(parser.parse_args([])))
    return options


def quietly(function, *args):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", spfront.FrontierWarning)
        return function(*args)


def replicate(function, cells, options):
    """A table of the records that ``function(*cell, seed)`` returns.

    Every replication of every cell has its own seed.
    """
    tasks = [
        delayed(quietly)(function, *cell, 100_000 * position + rep)
        for position, cell in enumerate(cells)
        for rep in range(options.reps)
    ]
    return pd.DataFrame(
        [r for records in Parallel(options.jobs)(tasks) for r in records]
    )


def errors_against(model, truth):
    """One record for each parameter. An estimate on its boundary has no interval."""
    standard_errors = pd.Series(np.sqrt(np.diag(model.cov_params)), model.params.index)
    records = []
    for name, value in truth.items():
        miss = model.params.get(name, 0.0 if "gamma" not in name else np.nan) - value
        covered = abs(miss) <= 1.959964 * standard_errors.get(name, 0.0)
        records.append({"parameter": name, "miss": miss, "covered": covered})
    return records


def publish(table, name, options, decimals=3):
    """Print a table, and write it where the manual includes it from.

    That of a shortened run goes among the drafts instead.
    """

    def cell(value):
        if not isinstance(value, float):
            return str(value)
        return "" if np.isnan(value) else f"{value:z.{decimals}f}"

    rows = [table.columns, ["---"] * table.shape[1], *table.astype(object).to_numpy()]
    text = "".join("| " + " | ".join(map(cell, row)) + " |\n" for row in rows)
    print(f"\n{name}\n{text}", flush=True)
    path = options.out / f"{name}.md"
    if reason := obstacle(text, path, options):
        path = DRAFTS / path.name
        print(f"NOT PUBLISHED: {reason}. The table is in {path}.", file=sys.stderr)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
