"""Which columns of a formula hold a variable."""

from collections.abc import Collection

import numpy as np

from ._factor import Factor
from ._source import Source
from ._variables import Variables


def variables_in(source: Source, labels: Collection[str]) -> set[str]:
    """The data's columns behind these factors."""
    names = (name for k in labels for name in source.factors[k].traits.variables)
    return set(source.table.sources(names))


def columns_holding(variables: Variables, role: str, names: set[str]) -> list[int]:
    """The columns that depend on all these variables, by their position among the
    role's kept columns."""
    source, recipe = variables.source, variables.recipes[role]
    found: set[int] = set()
    for labels, columns in recipe.terms.items():
        if not names <= variables_in(source, labels):
            continue
        translogs = [k for k in labels if source.factors[k].technology]
        if translogs and not names <= variables_in(source, {*labels} - {*translogs}):
            found |= set(columns) & _translog_columns(variables, role, translogs, names)
        else:
            found |= set(columns)
    return [place for place, k in enumerate(recipe.kept) if k in found]


def _translog_columns(
    variables: Variables, role: str, translogs: list[str], names: set[str]
) -> set[int]:
    """The columns that use a part of these translogs which depends on the variables.

    Those parts are set to NaN in one row, and the NaN reaches just those columns.
    """
    row = {
        k: one._replace(values=one.values[:1]) for k, one in variables.results.items()
    }
    for label in translogs:
        parts = parts_moved(variables.source, variables.factors[label], names)
        values = row[label].values.assign(**dict.fromkeys(parts, np.nan))
        row[label] = row[label]._replace(values=values)
    columns = variables.recipes[role].holding(translogs, row, 1)
    return {k for k, values in columns.items() if np.isnan(values).any()}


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
