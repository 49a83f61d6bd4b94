"""The errors and warnings for rows in which a term is missing or infinite."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..._exceptions import DataWarning, FrontierWarning
from ..._text import counted
from ..._typing import Array
from .._columns import refuse_missing
from .._layout import describe_rows
from ._records import Result
from ._table import Table
from ._values import Cause, Faults, infinite_error, merged, missing_and_infinite

_CURES = {
    Cause.UNDEFINED: (
        "The term has no value there, as with the log of a negative number, a key that "
        "a mapping lacks or a value outside every bin. Give it one, for example with "
        ".fillna(...) or np.where(...)"
    ),
    Cause.ABSENT_ROW: (
        "The unit has no row in the period that the term needs, counting in the "
        "shortest interval between periods. Add those rows; or, for waves that are "
        "unevenly spaced, number them 1, 2, 3, ..."
    ),
}


def with_causes(faults: Faults, *causes: Cause) -> Faults:
    return {fault: mask for fault, mask in faults.items() if fault.cause in causes}


def faults_of(result: Result, rows: Array) -> Faults:
    """The faults that leave some of these rows without a value."""
    gaps = {
        k: mask for k, mask in result.faults.items() if k.cause is not Cause.INFINITE
    }
    return _among(gaps, rows)


def refuse_gaps(faults: Faults, table: Table) -> None:
    """Refuse missing values, except those of a lag or lead that reaches outside the
    panel.
    """
    for (cause, origin), mask in faults.items():
        if cause is not Cause.OUTSIDE_PANEL:
            cure = [_CURES[cause]] if cause in _CURES else []
            refuse_missing(mask, origin, table.labels, *cure)


def hidden_infinities(
    results: Mapping[str, Result], labels: pd.Index
) -> list[FrontierWarning]:
    """An infinite value is an error; one that a later step hides gets a warning."""
    warnings: list[FrontierWarning] = []
    for label, result in results.items():
        faults = _among(with_causes(result.faults, Cause.INFINITE), result.rows)
        if faults and np.any(missing_and_infinite(result.values)):
            raise infinite_error(faults, labels)
        warnings += [
            DataWarning(
                f"{origin} is infinite in {counted(mask.sum(), 'row')}, which the term "
                f"{label} hides: {describe_rows(labels[mask])}. The log of zero, "
                "division by zero and overflow give infinity. Say what those rows get, "
                "with np.where(...).",
                code="hidden_infinity",
                subject=[label],
            )
            for (_, origin), mask in faults.items()
        ]
    return warnings


def _among(faults: Faults, rows: Array) -> Faults:
    if not faults:
        return {}
    is_chosen = np.zeros(len(next(iter(faults.values()))), dtype=bool)
    is_chosen[rows] = True
    return merged([{fault: mask & is_chosen for fault, mask in faults.items()}])
