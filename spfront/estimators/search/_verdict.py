"""What the end of a search says about the estimates."""

import numpy as np
from scipy.special import ndtr

from ..._exceptions import (
    BoundaryWarning,
    ConvergenceWarning,
    FrontierWarning,
    InferenceWarning,
)
from ..._text import listing
from ...fit._inefficiency import TOTAL
from ...fit._labels import DECAY, DETERMINANTS, MU, SCALES, SIGMA_U
from ...fit._options import Options
from ..problem._estimates import Estimates
from ..problem._problem import WITHIN, Problem
from ._candidates import Candidate
from ._covariance import Covariance
from ._direction import running_parameters
from ._ridge import is_limit
from ._warnings import (
    boundary_warning,
    cluster_warnings,
    convergence_warning,
    ridge_warning,
)

# A standardised coefficient of ln σ with a larger standard error is running away.
_RUNAWAY = 10.0
# The level of inefficiency is in doubt if the truncation would have removed fewer
# draws than this, unless some unit is this efficient and μ's error is this small.
_FEW_TRUNCATED, _NEAR_FRONTIER, _KNOWN_LEVEL = 0.5, 0.7, 0.2


def add_verdict(
    estimates: Estimates,
    asked: Problem,
    best: Candidate,
    covariance: Covariance,
    options: Options,
    n_clusters: int | None,
) -> None:
    """Warn of all that the search found doubtful, and extend ``at_boundary``."""
    problem, warnings = best.problem, estimates.warnings
    running = running_parameters(best, estimates.labels)
    direction = " and ".join(f"{label} goes to {end}" for label, end in running.items())
    if best.is_spike:
        warnings.append(_spike_warning(direction))
    elif not estimates.converged:
        warnings.append(convergence_warning(options.max_iter, best.ran_out, direction))
    given = options.start if options.start and options.search == "local" else {}
    for name in [name for name in estimates.at_boundary if name in SCALES]:
        warnings.append(boundary_warning(problem, name, is_held=given.get(name) == 0))
    is_ridge = bool(running) and estimates.converged
    level = _level_warning(estimates, best)
    flatness = _flatness_warning(best, covariance, direction * is_ridge)
    is_told = best.is_spike or (level and running.keys() <= {*estimates.labels[MU]})
    warnings += filter(None, [level, None if is_told else flatness])
    warnings += cluster_warnings(n_clusters, best.blocks.size)
    if is_limit(problem, asked) and SIGMA_U in best.point:
        estimates.at_boundary.append(MU)
        warnings.append(ridge_warning(MU not in best.point))
    if is_ridge:
        estimates.at_boundary += [k for k in running if k not in estimates.at_boundary]


def _flatness_warning(
    best: Candidate, covariance: Covariance, direction: str
) -> FrontierWarning | None:
    errors, indexes = (
        np.sqrt(np.abs(covariance.matrix.diagonal())),
        best.problem.indexes,
    )
    runaway = [
        DETERMINANTS[name]
        for name, part in best.blocks.slices.items()
        if name in DETERMINANTS
        and indexes[name].varies
        and errors[part].max() > _RUNAWAY
    ]
    ridge = (
        f"The likelihood keeps rising, ever more slowly, as {direction}. The search "
        "stopped where it had levelled off, so the other estimates and the "
        "efficiencies are those of the limit. "
    ) * bool(direction)
    if runaway:
        return InferenceWarning(
            f"The effects of {listing(runaway, show=str)} are not identified: the "
            "likelihood is nearly flat in them, usually because they drive the "
            f"scale to zero for a group of rows. {ridge}Do not interpret those "
            "coefficients or their standard errors; use fewer determinants.",
            code="unidentified_determinants",
            subject=runaway,
        )
    if ridge:
        return BoundaryWarning(
            f"{ridge}Do not interpret the parameters that run away, or their standard "
            "errors. Simplify the model, or try another dist=.",
            code="ridge",
        )
    if covariance.is_regular:
        return None
    return InferenceWarning(
        "The likelihood is flat in some direction at the estimates, so the "
        "standard errors are unreliable. Simplify the model.",
        code="flat_likelihood",
    )


def _spike_warning(direction: str) -> ConvergenceWarning:
    way = f" as {direction}" * bool(direction)
    return ConvergenceWarning(
        f"The likelihood has no maximum: it rises without end{way}, because the "
        "frontier can pass exactly through some rows whose whole error the "
        "determinants shrink to nothing. Do not report these numbers. Use fewer "
        "determinants, and none that singles out a few rows.",
        code="unbounded_likelihood",
    )


def _level_warning(estimates: Estimates, best: Candidate) -> InferenceWarning | None:
    """Only the truncation at zero separates μ from the frontier's constant."""
    problem, point = best.problem, best.point
    if MU not in point:
        return None
    within = problem.composed(point, WITHIN)
    draws = problem.layout.n_units if DECAY in point else problem.layout.n_rows
    if draws * np.mean(ndtr(-within.location / within.scale)) > _FEW_TRUNCATED:
        return None
    highest = np.exp(-estimates.inefficiency.mean(TOTAL).min())
    k = best.blocks.slices[MU].start
    error = problem.frontier.unit * np.sqrt(abs(estimates.internal_covariance[k, k]))
    if highest > _NEAR_FRONTIER and error < _KNOWN_LEVEL:
        return None
    how = "can move together"
    if best.unreached > 0:
        how = (
            "grow together without end. They were stopped with about "
            f"{best.unreached:.2g} of log likelihood left to gain"
        )
    trend = ", put a time trend in the frontier" * (DECAY in point)
    return InferenceWarning(
        "The level of efficiency is not identified: mu is so far above zero that the "
        f"truncation does not bind, and mu and the frontier's constant {how}. The best "
        f"efficiency is {highest:.3g}. The ranking within a period still holds; the "
        f"level and the constant do not. Use dist='halfnormal'{trend}, or divide the "
        "efficiencies by each period's best.",
        code="unidentified_level",
        subject=[MU],
        cures=[{"dist": "halfnormal"}],
    )
