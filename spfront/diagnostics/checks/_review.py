"""Run the checks on a fit, and add their warnings to it."""

from dataclasses import replace

import pandas as pd

from ..._exceptions import FrontierWarning, SpecificationWarning, reworded
from ...analysis._prediction_error import with_prediction_error
from ...fit._fit import Fit
from ...fit._labels import SIGMA_PERSISTENT, SIGMA_U
from .._channels import ambiguity_warning
from ._alternatives import alternative_checks
from ._check import Check, Residuals
from ._dynamics import lagged_y_warning
from ._gaps import prediction_warning, unbalanced_warning, unseen_units_warning
from ._in_space import common_shocks, omitted_lag, spatial_dependence
from ._in_time import factor_trend, serial_correlation, unit_effects
from ._instruments import (
    first_stage_dependence,
    neighbours_controls,
    overidentification,
)
from ._outliers import benchmark, outliers, outlying_units
from ._sensitivity import regressor_bias_warning, row_sums_warning

# In the order in which to cure them: the earlier faults can cause the later ones.
_CHECKS = (
    outliers,
    outlying_units,
    benchmark,
    factor_trend,
    common_shocks,
    unit_effects,
    overidentification,
    neighbours_controls,
    omitted_lag,
    spatial_dependence,
    serial_correlation,
    first_stage_dependence,
)
_WARNINGS = (
    unbalanced_warning,
    prediction_warning,
    unseen_units_warning,
    ambiguity_warning,
    row_sums_warning,
    regressor_bias_warning,
)
# The scale whose skew each of these checks is about.
_SKEWS = {"outliers": SIGMA_U, "outlying_units": SIGMA_PERSISTENT}


def reviewed(fit: Fit) -> Fit:
    fit = with_prediction_error(fit)
    warnings, table = list(fit.own_warnings), None
    warnings += filter(None, [lagged_y_warning(fit)])
    if fit.converged:
        warnings += filter(None, [warning(fit) for warning in _WARNINGS])
    if fit.options.checks:
        residuals = Residuals(fit)
        found = {run.__name__: check for run in _CHECKS if (check := run(residuals))}
        found |= alternative_checks(fit)
        table = _tabulated(found)
        for name, scale in _SKEWS.items():
            if name in found and found[name].has_failed:
                warnings = [
                    _with_outliers_as_cause(warning, scale) for warning in warnings
                ]
        if failed := {name: check for name, check in found.items() if check.has_failed}:
            warnings.append(_warning(failed))
    fit.release()
    if table is None and len(warnings) == len(fit.own_warnings):
        return fit
    return replace(fit, own_warnings=tuple(warnings), checks=table)


def _tabulated(found: dict[str, Check]) -> pd.DataFrame:
    rows = [(one.statistic, one.p_value, not one.has_failed) for one in found.values()]
    kinds = {"statistic": float, "p_value": float, "passed": bool}
    return pd.DataFrame(rows, pd.Index(found, name="check"), list(kinds)).astype(kinds)


def _warning(failed: dict[str, Check]) -> FrontierWarning:
    messages = [check.message for check in failed.values()]
    message = f"A check failed. {messages[0]}"
    if len(failed) > 1:
        numbered = " ".join(f"({k}) {one}" for k, one in enumerate(messages, start=1))
        message = (
            f"{len(failed)} checks failed; curing the first may cure the others. "
            f"{numbered}"
        )
    cures = [cure for check in failed.values() for cure in check.cures]
    return SpecificationWarning(
        message, code="failed_checks", subject=failed, cures=cures
    )


def _with_outliers_as_cause(warning: FrontierWarning, scale: str) -> FrontierWarning:
    if (warning.code, warning.subject) != ("scale_at_zero", (scale,)):
        return warning
    message = (
        f"{scale} is estimated at its boundary, zero, and a few outliers push the skew "
        "away from inefficiency; the failed check names them. Standard errors come "
        "from the model without it."
    )
    return reworded(warning, message, cures=[])
