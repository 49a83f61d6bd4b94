"""Which columns of a formula hold a variable."""

from collections.abc import Collection

import numpy as np

from ._factor import Factor
from ._source import Source


def variables_in(source: Source, labels: Collection[str]) -> set[str]:
    """The data's columns behind these factors."""
    names = (name for k in labels for name in source.factors[k].traits.variables)
    return set(source.table.sources(names))


def columns_holding(source: Source, role: str, names: set[str]) -> list[int]:
    """Those that rest on all these variables, by their position among the role's kept
    columns."""
    recipe = source.recipes[role]
    found: set[int] = set()
    written = recipe.full_names
    for labels, columns in recipe.terms.items():
        if not names <= variables_in(source, labels):
            continue
        translogs = [k for k in labels if source.factors[k].technology]
        if translogs and not names <= variables_in(source, {*labels} - {*translogs}):
            moved = [
                f"[{part}]"
                for label in translogs
                for part in parts_moved(source, source.factors[label], names)
            ]
            columns = [k for k in columns if any(p in written[k] for p in moved)]
        found |= set(columns)
    return [place for place, k in enumerate(recipe.kept) if k in found]


def parts_moved(source: Source, translog: Factor, names: set[str]) -> set[str]:
    """The translog's columns that move with each of these variables."""
    table = source.table
    every, moved = np.arange(len(table)), []
    is_by_row = translog.is_by_row(table)
    before = translog.on(table, every) if is_by_row else translog.as_fitted(table)
    for name in names & set(table.sources(translog.traits.variables)):
        changed = table.changed({name: table.raw(name).to_numpy(dtype=float) * 1.5})
        after = translog.on(changed, before.rows).at(before.rows)
        differs = ~np.isclose(after, before.values, rtol=1e-12, equal_nan=True)
        moved.append(set(after.columns[differs.any(axis=0)]))
    return set.intersection(*moved)
