"""Efficiency scores with their intervals."""

import numpy as np

from .._typing import Array
from ..likelihood._inefficiency import TOTAL, Inefficiency

ESTIMATORS = ("jlms", "bc", "mode")


def efficiency_columns(
    inefficiency: Inefficiency, estimator: str, level: float
) -> dict[str, Array]:
    """Horrace and Schmidt's interval is between two quantiles of exp(−u) given ε."""
    point = inefficiency.mode if estimator == "mode" else inefficiency.mean

    def score(component: str) -> Array:
        if estimator == "bc":
            return inefficiency.mean_efficiency(component)
        return np.exp(-point(component))

    def limits(component: str, prefix: str) -> dict[str, Array]:
        tail = (1 - level) / 2
        return {
            f"{prefix}lower": np.exp(-inefficiency.quantile(1 - tail, component)),
            f"{prefix}upper": np.exp(-inefficiency.quantile(tail, component)),
        }

    columns = {"inefficiency": point(TOTAL), "efficiency": score(TOTAL)}
    columns |= limits(TOTAL, "")
    for part in inefficiency.parts:
        columns |= {part: score(part), **limits(part, f"{part}_")}
    return columns
