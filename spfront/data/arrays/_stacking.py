"""Notice a panel that is sorted unit by unit where period by period is expected."""

import numpy as np

from ..._exceptions import DataWarning
from ..._typing import Array
from ...spatial._weights import Weights

# The likelihood-ratio evidence that counts as clear. Under pure noise each column's
# evidence has a standard deviation of about five, with a heavy tail.
_EVIDENCE = 45.0
_EVIDENCE_PER_ROOT_COLUMN = 12.0
_EVIDENCE_PER_ROW = 0.01
# Columns that are predicted almost exactly either way, such as trends, say nothing.
_FLOOR = 1e-3


def stacking_warning(
    y: Array, x: Array, n_periods: int, weights: Weights | None
) -> DataWarning | None:
    """A warning if the rows fit a panel far better when they are read unit by unit.

    Panel data resemble the same unit's other periods, the same period's other
    units and the neighbours. Each reading is scored by how well those three
    predict each column, y first. Data with no such structure cannot be judged.
    """
    chance = _EVIDENCE + _EVIDENCE_PER_ROOT_COLUMN * np.sqrt(1 + x.shape[1])
    # y must agree, since one regressor that is constant within villages can mislead.
    if (evidence := _evidence(y, n_periods, weights)) <= 0:
        return None
    evidence += sum(_evidence(column, n_periods, weights) for column in x.T)
    if evidence < max(chance, _EVIDENCE_PER_ROW * len(y)):
        return None
    return DataWarning(
        "The rows look sorted unit by unit, but plain arrays must be stacked period "
        "by period (all units of period 1, then period 2, ...). If so, these results "
        "are wrong. Use from_formula(formula, data, w, unit=..., time=...), which "
        "accepts rows in any order.",
        code="stacked_by_unit",
    )


def _evidence(column: Array, n_periods: int, weights: Weights | None) -> float:
    """n·ln(u₁/u₂), where u₁ is the unexplained share of variance with the rows stacked
    by period, and u₂ that with the rows stacked by unit.
    """
    if not np.ptp(column):
        return 0.0
    standard = (column - column.mean()) / column.std()
    as_given = _unexplained(standard.reshape(n_periods, -1).T, weights)
    by_unit = _unexplained(standard.reshape(-1, n_periods), weights)
    return len(column) * float(np.log((as_given + _FLOOR) / (by_unit + _FLOOR)))


def _unexplained(wide: Array, weights: Weights | None) -> float:
    """1 − R² of a standardised units × periods table, regressed on its spatial lag and
    on the sums of the other units and of the other periods.
    """
    wide = np.ascontiguousarray(wide)
    neighbours = np.roll(wide, 1, 0) if weights is None else weights.operator @ wide
    others = [wide.sum(axis=axis, keepdims=True) - wide for axis in (0, 1)]
    # Where the sums happen to be alike, "the others" is merely minus the value itself.
    predictors = [neighbours, *(one for one in others if np.vdot(one, wide) > 0)]
    design = np.array([predictor.ravel() for predictor in predictors])
    products = design @ wide.ravel()
    slopes = np.linalg.lstsq(design @ design.T, products, rcond=1e-10)[0]
    return max(1 - float(slopes @ products) / wide.size, 0.0)
