"""Efficiency scores with their intervals."""

import numpy as np

from .._typing import Array
from ..likelihood._inefficiency import TOTAL, Inefficiency

ESTIMATORS = ("jlms", "bc", "mode")


def point_estimates(
    inefficiency: Inefficiency, estimator: str, component: str = TOTAL
) -> tuple[Array, Array]:
    """Inefficiency and efficiency."""
    point = (inefficiency.mode if estimator == "mode" else inefficiency.mean)(component)
    if estimator == "bc":
        return point, inefficiency.mean_efficiency(component)
    return point, np.exp(-point)


def efficiency_columns(
    inefficiency: Inefficiency, estimator: str, level: float
) -> dict[str, Array]:
    """Horrace and Schmidt's interval is between two quantiles of exp(−u) given ε."""

    def limits(component: str, prefix: str) -> dict[str, Array]:
        tail = (1 - level) / 2
        return {
            f"{prefix}lower": np.exp(-inefficiency.quantile(1 - tail, component)),
            f"{prefix}upper": np.exp(-inefficiency.quantile(tail, component)),
        }

    point, score = point_estimates(inefficiency, estimator)
    columns = {"inefficiency": point, "efficiency": score, **limits(TOTAL, "")}
    for part in inefficiency.parts:
        columns[part] = point_estimates(inefficiency, estimator, part)[1]
        columns |= limits(part, f"{part}_")
    return columns
