"""Whether a run may replace a table of the manual. Only a full one may."""

import re
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
RESULTS, DRAFTS = ROOT / "docs" / "results", ROOT / "build" / "results"
# The options that change no table's design. Any other is taken to shorten a run.
_HARMLESS = {"jobs", "out", "only", "baseline"}
# The columns that give a row's size, and those that count the work behind it.
_SIZES, _COUNTS = {"units", "periods", "size", "MB"}, {"samples", "fits"}
_MEASUREMENT = re.compile(r"-?\d+\.\d+")


def changed_options(options, defaults):
    return [
        name
        for name, value in vars(options).items()
        if name not in _HARMLESS and (name not in defaults or value != defaults[name])
    ]


def obstacle(text, path, options):
    """Why ``text`` must not be written to ``path``, or None if it may."""
    if path.resolve().parent != RESULTS.resolve():
        return None
    # Scripts go on to change options.reps, so ``arguments`` notes this at the start.
    changed = vars(options).get("changed", changed_options(options, {}))
    if changed:
        return f"this run sets --{', --'.join(changed)}"
    if not path.exists():
        return None
    (columns, old), (new_columns, new) = map(_design, (path.read_text("utf-8"), text))
    lost = [name for name in columns if name not in new_columns]
    lost += [", ".join(row) for row in old - new]
    if not lost:
        return None
    return (
        f"this run lacks, or has fewer samples for, {lost}. If the design has changed "
        "on purpose, delete the published table first"
    )


def _design(text):
    """The columns, and the amount of work behind each named row."""
    columns, _, *rows = (line[2:-2].split(" | ") for line in text.splitlines())
    work = Counter()
    for row in rows:
        cells = dict(zip(columns, row, strict=True))
        names = [row[0], *(cells[k] for k in columns[1:] if k in _SIZES)]
        # A table without names for its rows has only results, even in its counts.
        if not _MEASUREMENT.fullmatch(row[0]):
            work[tuple(names)] += next(
                (int(cells[k]) for k in cells if k in _COUNTS), 1
            )
    return columns, work
