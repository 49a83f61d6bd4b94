"""From a maximum with spatial noise or inefficiency to its estimates."""

from typing import NamedTuple, cast

import numpy as np

from .._exceptions import BoundaryWarning, FrontierWarning, InferenceWarning
from .._typing import Array
from ..distributions._truncated import TruncatedNormal
from ..fit._inefficiency import TOTAL, Posterior
from ..fit._labels import CARRIED, LAM, SIGMA_U, SIGMA_V, TAU
from ..fit._options import Options
from ..spatial._multiplier import Multiplier
from ._spatial_engine import Objectives, posteriors, shifted
from .composite._composite import Composite
from .likelihood._maximum import concluded
from .likelihood._row_posterior import IndependentInefficiency
from .problem._estimates import Estimates
from .problem._problem import COEFFICIENTS, WITHIN, Problem
from .problem._spatial_problem import SpatialProblem, State
from .search._candidates import Candidate
from .search._covariance import Meat, inverse_information
from .search._spatial_objective import is_at_edge
from .search._verdict import add_verdict
from .search._warnings import spatial_limit_warnings

_FEW_EFFECTIVE_DRAWS = 3.0
# BIP's guide to when the bias from estimating the effects is negligible.
_LONG_PANEL = 10


class SpatialEstimates(NamedTuple):
    """In ``estimates`` the inefficiency is global, A⁻¹ũ; ``intrinsic`` is ũ."""

    estimates: Estimates
    intrinsic: Posterior
    multiplier: Multiplier
    mean_shortfall: Array
    effective_draws: float | None = None


def approximated(
    asked: SpatialProblem,
    best: Candidate,
    names: list[str],
    options: Options,
    objectives: Objectives,
) -> SpatialEstimates:
    """From a maximum of the propagated or the composite likelihood."""
    problem, point = cast(SpatialProblem, best.problem), dict(best.point)
    objective = objectives(problem, point)
    state, frontier = State(problem, point), problem.frontier
    internal, n_clusters, effective = inverse_information(best.hessian), None, None
    warnings: list[FrontierWarning] = []
    if is_composite := isinstance(objective, Composite):
        filling = Meat(objective.scores(state), 0.0, 0).matrix()
        internal = internal._replace(matrix=internal.matrix @ filling @ internal.matrix)
        n_clusters = problem.layout.n_units
        effective = objective.effective_draws(state) if SIGMA_U in point else None
        warnings += _simulation_warnings(problem, options, effective)
    warnings += [
        _zero_warning(asked, k, best, options) for k in _blocks(asked) if k not in point
    ]
    if frontier.logdet is not None:
        rho = frontier.rho(point[COEFFICIENTS])
        warnings += spatial_limit_warnings(frontier.logdet.weights, rho)
    for block in _blocks(asked):
        label, logdet = problem.channels[block]
        warnings += spatial_limit_warnings(
            logdet.weights, problem.value(point, block), label
        )
    # At the top of a range the climb is stopped on purpose, with its own warning.
    is_at_top = is_at_edge(problem, point)

    to_frontier = np.eye(objective.size)
    to_frontier[0] += objective.chained(point, state.shift_slopes())
    internal = internal._replace(matrix=to_frontier @ internal.matrix @ to_frontier.T)
    point = shifted(problem, point, +1)

    spread, intrinsic, effect = posteriors(objective, state)
    has_dummies = options.estimator == "scl-dummy"
    n_numbers = problem.layout.n_rows if has_dummies else problem.n_observations
    logll = best.value - n_numbers * np.log(frontier.unit)
    logll = logll if is_composite else best.exact_logll
    parts = (
        logll,
        best.converged or is_at_top,
        spread,
        effect if problem.effects else None,
    )
    estimates = Estimates(problem, point, names, internal.matrix, *parts)
    add_verdict(estimates, asked, best, internal, options, n_clusters)
    estimates.warnings += warnings
    shortfall = frontier.unit * state.multiplier.through_whole(state.prior_means)
    return SpatialEstimates(
        estimates, intrinsic, state.multiplier, shortfall, effective
    )


def with_independent_errors(
    asked: SpatialProblem, best: Candidate, names: list[str], options: Options
) -> SpatialEstimates:
    """From a maximum of the exact likelihood at λ = τ = 0."""
    estimates, _ = concluded(asked.plain, best, asked.weights, names, options)
    _add_zeros(estimates, asked, _blocks(asked), best, options)
    return _from_exact(estimates, Multiplier(asked.weights_of(TAU), 0.0))


def without_noise(
    asked: SpatialProblem,
    filtered: Problem,
    best: Candidate,
    names: list[str],
    options: Options,
) -> SpatialEstimates:
    """From a maximum of the exact likelihood of (I − τW)e = −ũ."""
    labels, weights = [*names, asked.label(TAU)], asked.weights_of(TAU)
    fit = _from_exact(*concluded(filtered, best, weights, labels, options))
    _add_zeros(
        fit.estimates, asked, [k for k in _blocks(asked) if k == LAM], best, options
    )
    own = fit.intrinsic.mean(TOTAL)
    spread = TruncatedNormal(fit.multiplier.through_whole(own), 0.0)
    fit.estimates.inefficiency = IndependentInefficiency(spread, 1.0)
    return fit


def _blocks(problem: SpatialProblem) -> list[str]:
    return [block for block in CARRIED if block in problem.indexes]


def _add_zeros(
    estimates: Estimates,
    asked: SpatialProblem,
    blocks: list[str],
    best: Candidate,
    options: Options,
) -> None:
    estimates.at_boundary[:0] = map(asked.label, blocks)
    estimates.warnings[:0] = [
        _zero_warning(asked, block, best, options) for block in blocks
    ]


def _from_exact(estimates: Estimates, multiplier: Multiplier) -> SpatialEstimates:
    problem, point = estimates.problem, estimates.point
    means = problem.composed(point, WITHIN).mean_inefficiency()
    shortfall = multiplier.through_whole(
        problem.frontier.unit * problem.spread_over_rows(point, means)
    )
    return SpatialEstimates(estimates, estimates.inefficiency, multiplier, shortfall)


def _zero_warning(
    asked: SpatialProblem, block: str, best: Candidate, options: Options
) -> BoundaryWarning:
    if block == LAM:
        return BoundaryWarning(
            "lambda is reported as zero: there is no noise to be correlated.",
            code="spatial_at_zero",
            subject=[asked.label(LAM)],
        )
    label = asked.label(TAU)
    if options.search == "local" and (options.start or {}).get(label) == 0:
        return BoundaryWarning(
            f"{label} is at its boundary, zero, because start puts it there. Leave "
            "start out to see whether the data agree.",
            code="held_at_zero",
            subject=[label],
            cures=[{"start": None, "search": "global"}],
        )
    cause = (
        "neighbours' inefficiencies are no more alike than any others', and the model "
        "cannot describe negative correlation"
        if SIGMA_U in best.point
        else "there is no inefficiency to spread"
    )
    rest = "model without the channel 'inefficiency'."
    if LAM not in asked.indexes and asked.frontier.logdet is None:
        rest = "non-spatial model. Try other weights, or a spatial lag or error model."
    return BoundaryWarning(
        f"{label} is estimated at its boundary, zero: {cause}. The results "
        f"and standard errors are those of the {rest}",
        code="spatial_at_zero",
        subject=[label],
    )


def _simulation_warnings(
    problem: Problem, options: Options, effective: float | None
) -> list[FrontierWarning]:
    warnings: list[FrontierWarning] = []
    if effective is not None and effective < _FEW_EFFECTIVE_DRAWS:
        warnings.append(
            InferenceWarning(
                f"Of {options.draws} draws, only {effective:.1f} carry the weight "
                "for a typical unit, so the simulated likelihood overstates noise and "
                "understates inefficiency. Raise draws, or use estimator='ml'.",
                code="few_effective_draws",
                cures=[{"estimator": "ml"}],
            )
        )
    periods = problem.layout.unit_sizes.mean()
    if options.estimator == "scl-dummy" and periods <= _LONG_PANEL:
        warnings.append(
            InferenceWarning(
                f"With {periods:.3g} periods for each unit, estimator='scl-dummy' "
                "understates sigma_v, because it estimates every effect. It is meant "
                f"for more than {_LONG_PANEL}; use 'ml' or 'scl'.",
                code="short_panel_for_dummies",
                subject=[SIGMA_V],
                cures=[{"estimator": "ml"}, {"estimator": "scl"}],
            )
        )
    return warnings
