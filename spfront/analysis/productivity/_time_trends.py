"""The variables that measure time, and their effect on the regressors."""

from typing import Any

import numpy as np
import pandas as pd

from ..._exceptions import InferenceWarning, InputError, warn
from ..._text import listing, quoted
from ...data.formulas._quantities import is_linear_in_time
from ...data.formulas._variables import Variables
from ...data.periods._time import time_values
from ...fit._fit import Fit
from ._steps import Step, last_seen_rows

# For each column of x, its change in each row.
ColumnChanges = dict[int, Any]


def time_trends_of(
    fit: Fit, variables: Variables, named: list[str] | None, inputs: set[str]
) -> list[str]:
    """The variables that measure time: trends, and dummies for single periods."""
    layout = fit.layout
    known = variables.source.table.sources(variables.names)
    if unknown := [name for name in named or () if name not in known]:
        raise InputError(
            f"trend names {listing(unknown)}, which is not among the variables: "
            f"{listing(known, 30)}."
        )
    firsts = [rows.start for rows in layout.period_rows]

    def is_time(name: str) -> bool:
        observed = variables.observed(name)
        codes = pd.factorize(observed)[0]
        if name in inputs:
            return False
        if not np.array_equal(codes, codes[firsts][layout.period_codes]):
            # Dummies for each region in each period.
            periods = pd.Series(layout.period_codes).groupby(codes).nunique()
            return bool(variables.declaration(name) and periods.max() == 1)
        if name == variables.source.time or fit.design.spans_periods:
            return True
        counts = np.bincount(codes[firsts] + 1)[1:]
        if not variables.is_continuous(name):
            return bool(
                len(counts) == layout.n_periods
                or sorted(counts) == [1, len(firsts) - 1]
            )
        values = observed.to_numpy(dtype=float)[firsts]
        return is_linear_in_time(
            values, time_values(layout.periods), np.arange(len(firsts))
        )

    return list(filter(is_time, known)) if named is None else named


def change_over_time(
    variables: Variables, trends: list[str], step: Step
) -> ColumnChanges:
    """The change in the columns x(a, t) that is due to time t alone.

    It is the mean of x(a, t₁) − x(a, t₀) at the earlier and at the later inputs a.
    """
    if not trends:
        return {}
    table, ends = variables.source.table, []
    for own, other in ((step.earlier, step.later), (step.later, step.earlier)):
        sources = np.arange(len(table))
        sources[variables.rows[own]] = variables.rows[other]
        moved = {k: table.raw(k).take(sources).reset_index(drop=True) for k in trends}
        change = variables.setting(moved)["x"]
        for label in variables.standalone:
            if set(table.sources(variables.factors[label].traits.variables)) <= set(
                trends
            ):
                change |= variables.taken_from(label, own, other)
        ends.append({k: values[own] for k, values in change.items()})
    return {k: (ends[0][k] - ends[1][k]) / 2 for k in ends[0]}


def warn_of_possible_trend(fit: Fit, variables: Variables, counted: set[str]) -> None:
    """In a model without a time trend, warn of a regressor that always rises."""
    earlier = last_seen_rows(fit.layout)
    (later,) = np.nonzero(earlier >= 0)
    for name in variables.names:
        if name in counted or not variables.is_continuous(name):
            continue
        values = variables.observed(name).to_numpy(dtype=float)
        steps = values[later] - values[earlier[later]]
        is_regular = 2 * len(np.unique(steps.round(9))) <= len(steps)
        if is_regular and (steps > 0).all():
            warn(
                InferenceWarning(
                    "The frontier has no trend or period dummies, so technical change "
                    f"is zero, and {quoted(name)} counts under 'other'. If it stands "
                    f"for time, pass trend={quoted(name)}; if not, trend=[].",
                    code="possible_trend",
                    subject=[name],
                    cures=[{"trend": name}, {"trend": []}],
                )
            )
            return
