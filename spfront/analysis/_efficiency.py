"""Efficiency scores with their intervals."""

from typing import Any

import numpy as np
import pandas as pd

from .._options import confidence_level, one_of
from .._typing import Array
from ..fit._fit import Fit
from ..fit._inefficiency import TOTAL, FromBenchmark, Inefficiency, efficiency_of

ESTIMATORS = ("jlms", "bc", "mode")


def point_estimates(
    inefficiency: Inefficiency, estimator: str, component: str = TOTAL
) -> tuple[Array, Array]:
    """Inefficiency and efficiency, by the chosen estimator.

    They are E[u|ε] and exp(−E[u|ε]) for "jlms", E[u|ε] and E[exp(−u)|ε] for "bc", and
    the mode of u given ε and exp(−mode) for "mode".
    """
    point = (inefficiency.mode if estimator == "mode" else inefficiency.mean)(component)
    if estimator == "bc":
        return point, inefficiency.mean_efficiency(component)
    return point, efficiency_of(point)


def _log_efficiency(inefficiency: Any, estimator: str) -> Array:
    """The log of efficiency. A ratio needs it, since both efficiencies may
    underflow."""
    if estimator == "bc":
        return inefficiency.log_mean_efficiency(TOTAL)
    return -point_estimates(inefficiency, estimator)[0]


def efficiency_table(fit: Fit, estimator: str, level: float) -> pd.DataFrame:
    """Horrace and Schmidt's interval is between two quantiles of exp(−u) given ε."""
    estimator = one_of("estimator", estimator, ESTIMATORS)
    tail = (1 - confidence_level(level)) / 2
    # A negative τ can make inefficiency negative, and so efficiency as large as inf.
    with np.errstate(over="ignore"):
        return _table(fit, estimator, tail)


def _table(fit: Fit, estimator: str, tail: float) -> pd.DataFrame:
    inefficiency = fit.inefficiency

    def limits(component: str, prefix: str) -> dict[str, Array]:
        return {
            f"{prefix}lower": efficiency_of(inefficiency.quantile(1 - tail, component)),
            f"{prefix}upper": efficiency_of(inefficiency.quantile(tail, component)),
        }

    point, score = point_estimates(inefficiency, estimator)
    columns = {"inefficiency": point, "efficiency": score, **limits(TOTAL, "")}
    for part in inefficiency.parts:
        columns[part] = point_estimates(inefficiency, estimator, part)[1]
        columns |= limits(part, f"{part}_")
    if fit.intrinsic:
        own, own_score = point_estimates(fit.intrinsic, estimator)
        total_log = _log_efficiency(inefficiency, estimator)
        own_log = _log_efficiency(fit.intrinsic, estimator)
        columns |= {
            "intrinsic": own,
            "intrinsic_lower": fit.intrinsic.quantile(tail, TOTAL),
            "intrinsic_upper": fit.intrinsic.quantile(1 - tail, TOTAL),
            "intrinsic_efficiency": own_score,
            "spillover_efficiency": np.exp(total_log - own_log),
        }
    if isinstance(inefficiency, FromBenchmark):
        columns["rank"] = inefficiency.ranks()
    return fit.layout.table(columns)


def point_columns(fit: Fit) -> dict[str, Array]:
    """The columns of the efficiency table that need no interval."""
    inefficiency, total = fit.inefficiency, fit.inefficiency.mean(TOTAL)
    columns = {"inefficiency": total, "efficiency": efficiency_of(total)}
    columns |= {
        part: efficiency_of(inefficiency.mean(part)) for part in inefficiency.parts
    }
    return columns | ({"intrinsic": fit.intrinsic.mean(TOTAL)} if fit.intrinsic else {})


def factor_table(fit: Fit) -> pd.DataFrame:
    """E[qₜ|ε] for each period's common draw, with its 2.5% and 97.5% quantiles."""
    assert fit.factor is not None
    lower, upper = (fit.factor.quantile(tail) for tail in (0.025, 0.975))
    columns = {"factor": fit.factor.mean(), "lower": lower, "upper": upper}
    return pd.DataFrame(columns, fit.layout.periods.copy())
