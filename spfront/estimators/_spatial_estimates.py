"""From a maximum of spatial inefficiency to its estimates and predictions."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from .._exceptions import BoundaryWarning, FrontierWarning, InferenceWarning
from .._typing import Array
from ..distributions._truncated import TruncatedNormal
from ..fit._inefficiency import TOTAL, Posterior
from ..fit._labels import SIGMA_U
from ..fit._options import Options
from ..spatial._multiplier import Multiplier
from ..spatial._weights import PanelWeights
from .composite._composite import Composite
from .composite._draws import HaltonDraws
from .likelihood._maximum import (
    concluded,
    objective_for,
    posterior,
)
from .likelihood._row_posterior import IndependentInefficiency
from .problem._estimates import Estimates
from .problem._problem import COEFFICIENTS, WITHIN, Point, Problem
from .problem._spatial_problem import RHO, SpatialProblem, State
from .propagation._propagation import Propagation
from .search._candidates import Candidate
from .search._covariance import Meat, inverse_information
from .search._faces import Search
from .search._spatial_faces import SpatialSearch
from .search._spatial_objective import HIGHEST, SpatialObjective
from .search._verdict import add_verdict
from .search._warnings import spatial_limit_doubts

_FEW_EFFECTIVE_DRAWS = 3.0
# BIP's guide to when the bias from estimating the effects is negligible.
_LONG_PANEL = 10


class SpatialEstimates(NamedTuple):
    """In ``estimates`` the inefficiency is global, Sũ; ``intrinsic`` is ũ."""

    estimates: Estimates
    intrinsic: Posterior
    multiplier: Multiplier
    mean_shortfall: Array
    effective_draws: float | None = None


def objectives(
    problem: SpatialProblem, options: Options
) -> Callable[[SpatialProblem, Iterable[str]], SpatialObjective]:
    if options.estimator == "ml":
        return Propagation
    n_rows, dummies = problem.layout.n_rows, options.estimator == "scl-dummy"
    draws = HaltonDraws(problem.distribution, n_rows, options.draws, options.seed)
    return partial(Composite, draws=draws, dummies=dummies)


def approximated(
    asked: SpatialProblem, best: Candidate, names: list[str], options: Options
) -> SpatialEstimates:
    """From a maximum of the propagated or the composite likelihood."""
    problem, point = cast(SpatialProblem, best.problem), dict(best.point)
    objective = objectives(problem, options)(problem, point)
    state, frontier = State(problem, point), problem.frontier
    internal, n_clusters, effective = inverse_information(best.hessian), None, None
    doubts: list[FrontierWarning] = []
    if isinstance(objective, Composite):
        filling = Meat(objective.scores(state), 0.0, 0).matrix()
        internal = internal._replace(matrix=internal.matrix @ filling @ internal.matrix)
        n_clusters = problem.layout.n_units
        effective = objective.effective_draws(state) if SIGMA_U in point else None
        doubts += _simulation_doubts(problem, options, effective)
    if RHO not in point:
        doubts.append(_rho_doubt(SIGMA_U not in point))
    doubts += spatial_limit_doubts(problem.logdet.weights, state.rho)
    # At the top of ρ's range the climb is stopped on purpose, with its own warning.
    converged = best.converged or point.get(RHO, [0])[0] >= HIGHEST

    to_frontier = np.eye(objective.size)
    to_frontier[0] += objective.chained(point, state.shift_slopes())
    internal = internal._replace(matrix=to_frontier @ internal.matrix @ to_frontier.T)
    point = shifted(problem, point, +1)

    spread, intrinsic, effect = _posteriors(objective, state)
    has_dummies = options.estimator == "scl-dummy"
    n_numbers = problem.layout.n_rows if has_dummies else problem.n_observations
    logll = best.value - n_numbers * np.log(frontier.unit)
    parts = logll, converged, spread, effect if problem.effects else None
    estimates = Estimates(problem, point, names, internal.matrix, *parts)
    add_verdict(estimates, asked, best, internal, options, n_clusters)
    estimates.doubts += doubts
    shortfall = frontier.unit * state.mean_shortfall
    return SpatialEstimates(
        estimates, intrinsic, state.multiplier, shortfall, effective
    )


def without_rho(
    plain: Problem,
    best: Candidate,
    weights: PanelWeights,
    names: list[str],
    options: Options,
) -> SpatialEstimates:
    """From a maximum of the exact likelihood at ρ = 0."""
    fit = _from_exact(*concluded(plain, best, weights, names, options))
    fit.estimates.at_boundary.insert(0, RHO)
    fit.estimates.doubts.insert(0, _rho_doubt(SIGMA_U not in best.point))
    return fit


def without_noise(
    filtered: Problem,
    best: Candidate,
    weights: PanelWeights,
    names: list[str],
    options: Options,
) -> SpatialEstimates:
    """From a maximum of the exact likelihood of (I − ρW)e = −ũ."""
    fit = _from_exact(*concluded(filtered, best, weights, [*names, RHO], options))
    spread = TruncatedNormal(fit.multiplier(fit.intrinsic.mean(TOTAL)), 0.0)
    fit.estimates.inefficiency = IndependentInefficiency(spread, 1.0)
    return fit


def drawn_inefficiency(
    multiplier: Multiplier,
    options: Options,
    problem: Problem,
    point: Point,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Global and intrinsic inefficiency, each row from its own conditional margin."""
    if not isinstance(problem, SpatialProblem):
        own = posterior(problem, point)[0].draw(rng)
        return multiplier(own), own
    objective = objectives(problem, options)(problem, point)
    state = State(problem, shifted(problem, point, -1))
    spread, intrinsic, _ = _posteriors(objective, state)
    return spread.draw(rng), intrinsic.draw(rng)


def propagation_error(problem: Problem, point: Point, options: Options) -> float:
    """How much too low the approximate maximum is at ρ = 0, where it can be checked."""
    if not isinstance(problem, SpatialProblem) or not problem.effects:
        return 0.0
    start = {k: v for k, v in shifted(problem, point, -1).items() if k != RHO}
    make = objectives(problem, options)
    approximate = SpatialSearch(problem, make, options.max_iter, True).climb(start)
    if approximate is None:
        return 0.0
    exact = Search(problem.plain, objective_for, options.max_iter).run(
        shifted(problem, approximate.point, +1)
    )
    return exact.value - approximate.value


def shifted(problem: SpatialProblem, point: Point, direction: int) -> Point:
    """With the constant moved from the mean of y to the frontier (+1), or back (−1)."""
    rise = direction * State(problem, point).shift
    moved = problem.frontier.with_mean_moved(point[COEFFICIENTS], rise)
    return point | {COEFFICIENTS: moved}


class AtFrontier(Propagation):
    """The full likelihood, as a function of the frontier's own constant."""

    def __call__(self, theta: Array) -> tuple[float, Array] | None:
        point = self.unpack(theta)
        if not self.admits(point):
            return None
        at = super().__call__(self.pack(shifted(self.problem, point, -1)))
        slopes = self.chained(point, State(self.problem, point).shift_slopes())
        return at and (at[0], at[1] - at[1][0] * slopes)


def _posteriors(
    objective: SpatialObjective, state: State
) -> tuple[Posterior, Posterior, Array]:
    """Global inefficiency, intrinsic inefficiency and the unit effects."""
    predicted, frontier = objective.predictions(state), state.problem.frontier
    means = state.multiplier(predicted.intrinsic_mean), predicted.intrinsic_mean
    variances = predicted.global_variance, predicted.intrinsic_variance
    spread, intrinsic = (
        IndependentInefficiency(TruncatedNormal.with_moments(*moments), frontier.unit)
        for moments in zip(means, variances, strict=True)
    )
    return spread, intrinsic, frontier.sign * frontier.unit * predicted.effect


def _from_exact(estimates: Estimates, multiplier: Multiplier) -> SpatialEstimates:
    problem, point = estimates.problem, estimates.point
    means = problem.composed(point, WITHIN).mean_inefficiency()
    shortfall = multiplier(
        problem.frontier.unit * problem.spread_over_rows(point, means)
    )
    return SpatialEstimates(estimates, estimates.inefficiency, multiplier, shortfall)


def _rho_doubt(no_inefficiency: bool) -> BoundaryWarning:
    cause = (
        "there is no inefficiency to spread"
        if no_inefficiency
        else "neighbours' inefficiencies are no more alike than any others', and the "
        "model cannot describe negative correlation"
    )
    return BoundaryWarning(
        f"rho is estimated at its boundary, zero: {cause}. The results and standard "
        "errors are those of the non-spatial model. Try other weights, or a spatial "
        "lag or error model."
    )


def _simulation_doubts(
    problem: Problem, options: Options, effective: float | None
) -> list[FrontierWarning]:
    doubts: list[FrontierWarning] = []
    if effective is not None and effective < _FEW_EFFECTIVE_DRAWS:
        doubts.append(
            InferenceWarning(
                f"Of {options.draws} draws, only {effective:.1f} carry the weight "
                "for a typical unit, so the simulated likelihood overstates noise and "
                "understates inefficiency. Raise draws, or use estimator='ml'."
            )
        )
    periods = problem.layout.unit_sizes.mean()
    if options.estimator == "scl-dummy" and periods <= _LONG_PANEL:
        doubts.append(
            InferenceWarning(
                f"With {periods:.3g} periods for each unit, estimator='scl-dummy' "
                "understates sigma_v, because it estimates every effect. It is meant "
                f"for more than {_LONG_PANEL}; use 'ml' or 'scl'."
            )
        )
    return doubts
