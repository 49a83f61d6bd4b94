"""Whether the regressors give every period an effect of its own."""

import numpy as np

from .._typing import Array, Transform
from ._layout import Layout

# A constant, or each unit's quadratic trend, spans at most this many periods.
_MOST_ABSORBED = 3


def spans_periods(varying: Array, layout: Layout, absorb: Transform | None) -> bool:
    """Whether the regressors span all period effects, however they are written.

    ``varying`` are the regressors, less what the unit terms ``absorb``. It is enough to
    test whether they span one random period effect.
    """
    size, n_periods = varying.shape[1], layout.n_periods
    if not 1 < n_periods <= size + _MOST_ABSORBED:
        return False
    effect = np.random.default_rng(0).standard_normal(n_periods)[layout.period_codes]
    effect = effect - (absorb(effect) if absorb else 0.0)
    # A few rows are usually enough to show that they do not.
    step = max(layout.n_rows // (4 * (size + n_periods)), 1)
    return all(
        _is_spanned(effect[::every], varying[::every])
        for every in dict.fromkeys([step, 1])
    )


def _is_spanned(column: Array, others: Array) -> bool:
    column, others = column - column.mean(), others - others.mean(axis=0)
    sizes = np.linalg.norm(others, axis=0)
    others /= np.where(sizes > 0, sizes, 1.0)
    left = column - others @ np.linalg.lstsq(others, column, rcond=None)[0]
    return bool(left @ left < 1e-12 * len(column))


def missing_period_effects(values: Array, layout: Layout, is_within: bool) -> Array:
    """Orthonormal columns for what period dummies would add to these regressors."""
    dummies = np.eye(layout.n_periods)[layout.period_codes]
    if is_within:
        values, dummies = layout.within(values), layout.within(dummies)
    basis = np.linalg.qr(values)[0]
    columns, sizes, _ = np.linalg.svd(dummies - basis @ (basis.T @ dummies), False)
    return columns[:, sizes > 1e-6]
