"""The traps of a model that has only one draw of inefficiency in each period."""

from collections.abc import Iterator

import numpy as np

from ..._exceptions import (
    BoundaryWarning,
    FrontierWarning,
    InferenceWarning,
    SpilloverWarning,
)
from ..._text import counted
from ...fit._fit import Fit
from ...fit._inefficiency import TOTAL
from ...fit._labels import FACTOR_MU, SIGMA_U, TAU

# With fewer periods, the 95% interval of σᵤ spans more than a factor of two.
_LONG_PANEL = 15
RANKING_NOTE = (
    "All units share one draw of inefficiency in each period, so within a period their "
    "ranking follows from z and W alone, and not from their own residuals."
)


def no_inefficiency_warning() -> BoundaryWarning:
    return BoundaryWarning(
        f"{SIGMA_U} is estimated at its boundary, zero: the residuals neither follow z "
        "nor move together from period to period, so efficiency is 1 everywhere. "
        "Standard errors come from the model without it. Try other determinants, or "
        "ML_ComboFrontier, which gives each row its own draw.",
        code="scale_at_zero",
        subject=[SIGMA_U],
        cures=[{"model": "ML_ComboFrontier"}],
    )


def unidentified_tau_warning() -> InferenceWarning:
    return InferenceWarning(
        "tau is not identified, and is held at zero: without a z that differs between "
        "units, and with equal row sums in W, it only rescales sigma_u. Add z, or "
        "leave the channel 'inefficiency' out.",
        code="unidentified_tau",
        subject=[TAU],
    )


def far_location_warning(location: float) -> BoundaryWarning:
    limit = (
        "minus infinity, where the factor is an exponential"
        if location < 0
        else "infinity, where the factor is never near zero, so that the level of "
        "efficiency rests on the exponential form of z's effect alone"
    )
    return BoundaryWarning(
        f"{FACTOR_MU} runs to {limit}. It is held at {location:.3g}; do not interpret "
        "it or sigma_u. A few periods say little of the factor's shape: consider "
        "dist='halfnormal'.",
        code="location_at_limit",
        subject=[FACTOR_MU],
        cures=[{"dist": "halfnormal"}],
    )


def trap_warnings(fit: Fit, ranks_units: bool) -> Iterator[FrontierWarning]:
    if not fit.scales[SIGMA_U]:
        return
    if (periods := fit.layout.n_periods) < _LONG_PANEL:
        yield InferenceWarning(
            f"The panel is short for this model: its {periods} periods give only "
            f"{periods} draws of inefficiency, however many units there are. The "
            "standard error of ln sigma_u cannot fall much below "
            f"{np.sqrt(0.5 / periods):.2f}, and the level of efficiency is as "
            "uncertain. See conf_int(method='profile'), or fit ML_ComboFrontier, which "
            "has a draw for each row.",
            code="few_factors",
            subject=[SIGMA_U],
            cures=[{"model": "ML_ComboFrontier"}],
        )
    if not ranks_units:
        yield InferenceWarning(
            "Without a z that differs between units, this model gives them all the "
            "same own inefficiency in a period, and cannot rank them. Add z, or fit "
            "ML_ComboFrontier.",
            code="no_ranking",
            cures=[{"model": "ML_ComboFrontier"}],
        )
    before = fit.inefficiency.mean(TOTAL)
    is_negative = np.minimum(before, fit.spatial.reduced_form(before)) < -1e-6
    if is_negative.any():
        yield SpilloverWarning(
            f"A negative tau or rho gives {counted(is_negative.sum(), 'row')} negative "
            "inefficiency, and so an efficiency above 1. Read those as signed amounts, "
            "or leave that channel out.",
            code="negative_inefficiency",
            subject=fit.layout.index[fit.layout.restore(is_negative)],
        )
