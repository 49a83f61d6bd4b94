"""A fitted formula's columns for other data."""

from typing import Any

import numpy as np
import pandas as pd

from ..._exceptions import DataWarning, InputError, warn
from ..._text import counted, listing
from ..._typing import Array
from .._layout import describe_rows
from ._errors import unknown_column
from ._factor import Factor
from ._missing import faults_of, hidden_infinities, refuse_gaps, with_causes
from ._reader import as_frame
from ._records import Result
from ._source import Source
from ._table import Table
from ._values import Cause, Fault, are_equal, faulty_rows, merged


def columns_for(
    source: Source, data: Any, roles: list[str], dropped: pd.Index, drops: bool
) -> dict[str, pd.DataFrame]:
    """Without the rows that have no value, if the fit ``drops`` such rows.

    A lag that the new data lack comes from the fit's. The rows that the fit has
    ``dropped`` are not reported again.
    """
    new, factors = Table.of(data, source.unit, source.time), source.factors_of(*roles)
    variables = {name for one in factors.values() for name in one.traits.variables}
    for name in source.table.sources(variables):
        if name not in new.names:
            raise unknown_column(name, new.names, "")
    new.fitted_periods = source.table.fitted_periods
    has_shifts = any(one.traits.shifted for one in factors.values())
    table = new.followed_by(source.table) if has_shifts else new
    rows = np.arange(len(new))
    results = {k: _evaluated(one, table, rows, source) for k, one in factors.items()}

    faults = merged(faults_of(result, rows) for result in results.values())
    gaps = faulty_rows(faults, len(table))[rows]
    if not drops:
        outside = faulty_rows(with_causes(faults, Cause.OUTSIDE_PANEL), len(table))
        refuse_gaps({fault: mask & ~outside for fault, mask in faults.items()}, table)
    origins = listing(dict.fromkeys(fault.origin for fault in faults))
    if gaps.all():
        raise InputError(f"No row can be predicted: values are missing in {origins}.")
    if gaps.any() and (unreported := gaps & ~new.labels.isin(dropped)).any():
        warn(
            DataWarning(
                f"There is no prediction for {counted(unreported.sum(), 'row')} with "
                f"missing values in {origins}: "
                f"{describe_rows(new.labels[unreported])}.",
                code="rows_without_prediction",
                subject=new.labels[unreported],
            )
        )
    rows = rows[~gaps]
    results = {
        k: one._replace(rows=rows, values=one.at(rows)) for k, one in results.items()
    }
    for warning in hidden_infinities(results, table.labels):
        warn(warning)
    recipes = {role: source.recipes[role] for role in roles}
    return {
        role: as_frame(recipe.values(results, len(rows)), recipe, new.index[rows])
        for role, recipe in recipes.items()
    }


def _evaluated(factor: Factor, table: Table, rows: Array, source: Source) -> Result:
    old = source.table
    if not factor.has_changed(old) and factor.is_by_row(old):
        return factor.on(table, rows)
    positions = old.labels.get_indexer(table.labels)
    is_unchanged = (positions >= 0).all() and all(
        are_equal(old.raw(name).take(positions), table.raw(name).set_axis(positions))
        for name in factor.traits.variables
    )
    if not is_unchanged:
        raise InputError(
            f"The term {factor.label} depends on other rows, or on a function or "
            "variable that has changed since the fit or could not be saved with the "
            "model, so its value for new data is not defined. Compute it first, add it "
            "to data as a column, and fit again."
        )
    fitted = factor.as_fitted(old)
    has_value = np.isin(positions, fitted.rows)
    faults = {Fault(Cause.UNDEFINED, factor.label): ~has_value}
    rows = rows[has_value[rows]]
    return fitted._replace(rows=rows, values=fitted.at(positions[rows]), faults=faults)
