"""Which columns of a formula depend on a variable, and in what form."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from ..._typing import Array
from .._columns import Columns, holds_numbers
from ..periods._time import in_time_order
from ._factor import Factor
from ._source import Source
from ._variables import Variables


def variables_in(source: Source, labels: Collection[str]) -> set[str]:
    """The data's columns behind these factors."""
    names = (name for k in labels for name in source.factors[k].traits.variables)
    return set(source.table.sources(names))


def dependent_columns(variables: Variables, role: str, names: set[str]) -> list[int]:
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
        parts = dependent_translog_parts(
            variables.source, variables.factors[label], names
        )
        values = row[label].values.assign(**dict.fromkeys(parts, np.nan))
        row[label] = row[label]._replace(values=values)
    columns = variables.recipes[role].columns_of(translogs, row, 1)
    return {k for k, values in columns.items() if np.isnan(values).any()}


def dependent_translog_parts(
    source: Source, translog: Factor, names: set[str]
) -> set[str]:
    """The translog's columns that depend on each of these variables."""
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


def form_of(variables: Variables, name: str) -> Columns | None:
    """The simplest factor that ranks the rows as the variable does, or else its log if
    it is logged. ``None`` leaves it as it is.
    """
    raw = variables.observed(name)
    if not holds_numbers(raw):
        return None
    raw = raw.to_numpy(dtype=float)
    forms: dict[str, pd.Series] = {}
    shifts: dict[str, pd.Series] = {}
    dependents = {
        k: f for k, f in variables.factors.items() if name in f.traits.variables
    }
    for label, factor in dependents.items():
        values = variables.results[label].values
        if factor.technology:
            forms |= {str(k): column for k, column in values.items()}
        elif values.ndim == 1 and label not in variables.discrete:
            (shifts if name in factor.traits.shifted else forms)[label] = values
    if all(name in factor.traits.shifted for factor in dependents.values()):
        forms = shifts
    else:
        forms = {k: one for k, one in forms.items() if _ranks_alike(one, raw)}
        if not forms and variables.is_logged(name) and (raw > 0).all():
            forms = {f"np.log({name})": pd.Series(np.log(raw))}
    if not forms:
        return None
    label = min(forms, key=len)
    return Columns(forms[label].to_numpy(dtype=float)[:, None], [label])


def with_fixed(variables: Variables, names: set[str]) -> dict[str, Array]:
    """Each role's columns with these variables at one value, from each row's period on.

    What still varies is exogenous: log K in log(K/L), a dummy in its product with L,
    or the whole of a lag.
    """
    table, fixed = variables.source.table, {}
    for name in names:
        if holds_numbers(observed := variables.observed(name)):
            fixed[name] = observed.quantile(0.75, interpolation="higher")
    found = {role: variables.matrix(role).copy() for role in variables.recipes}
    stages = np.zeros(len(table), dtype=int)
    if any(one.traits.shifted & names for one in variables.factors.values()):
        times = table.labels.get_level_values(1)
        stages = in_time_order(times.unique()).get_indexer(times)
    for stage in np.unique(stages[variables.rows]):
        values = {k: table.raw(k).where(stages < stage, v) for k, v in fixed.items()}
        rows = stages[variables.rows] == stage
        for role, columns in variables.setting(values).items():
            for k, added in columns.items():
                found[role][rows, k] += added[rows]
    return found


def affected_columns(variables: Variables, role: str, names: set[str]) -> set[int]:
    """The columns that ``with_fixed`` changes when it fixes these variables."""
    labels = {label for name in names for label in variables.dependent_factors(name)}
    numeric = all(holds_numbers(variables.observed(name)) for name in names)
    terms = variables.recipes[role].terms.items()
    return {k for own, columns in terms if numeric and labels & {*own} for k in columns}


def _ranks_alike(values: pd.Series, raw: Array) -> bool:
    order = np.argsort(raw)
    steps = np.diff(values.to_numpy(dtype=float)[order])
    # Rounding can merge values that are all but equal.
    rises = np.diff(raw[order]) > 1e-9 * np.abs(raw[order][1:])
    is_flat_between = np.allclose(steps[~rises], 0, atol=1e-7 * np.abs(steps).sum())
    return bool(abs(np.sign(steps[rises]).sum()) == rises.sum() and is_flat_between)
