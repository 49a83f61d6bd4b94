"""Estimate the spatial inefficiency model."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._exceptions import BoundaryWarning, FrontierWarning, InferenceWarning
from ..._progress import progress_bar
from ..._typing import Array
from ...spatial._logdet import LogDeterminant
from ...spatial._multiplier import Multiplier
from .._covariance import Covariance, Meat, inverse_information
from .._doubts import fit_doubts, spatial_limit_doubts
from .._estimates import Estimates, Parameters
from .._fit import concluded, estimate, note_ridge, objective_for, posterior
from .._frontier import Frontier
from .._inefficiency import TOTAL, IndependentInefficiency, Posterior
from .._problem import (
    BETWEEN,
    COEFFICIENTS,
    SIGMA_EFFECT,
    SIGMA_U,
    WITHIN,
    Point,
    Problem,
)
from .._ridge import maximise_with_location
from .._search import Candidate, Search
from .._start import gaussian_start
from .._truncated import TruncatedNormal
from ._composite import Composite
from ._draws import HaltonDraws
from ._model import HIGHEST, RHO, SpatialObjective, SpatialProblem, State
from ._propagation import Propagation
from ._search import SpatialSearch

_FEW_EFFECTIVE_DRAWS = 3.0
# BIP's guide to when the bias from estimating the effects is negligible.
_LONG_PANEL = 10


class Settings(NamedTuple):
    estimator: str
    draws: int
    seed: int
    max_iter: int
    progress: bool


class SpatialEstimates(NamedTuple):
    """In ``estimates`` the inefficiency is global, Sũ; ``intrinsic`` is ũ."""

    estimates: Estimates
    intrinsic: Posterior
    multiplier: Multiplier
    mean_shortfall: Array
    effective_draws: float | None = None


def estimate_spatial(
    plain: Problem,
    filtered: Callable[[], Frontier],
    logdet: LogDeterminant,
    names: list[str],
    settings: Settings,
) -> SpatialEstimates:
    """``plain`` is the model with ρ = 0; ``filtered`` makes the one without noise."""
    problem, is_full = SpatialProblem.of(plain, logdet), settings.estimator == "ml"
    with progress_bar(settings.progress, "Fitting", " evaluations") as bar:
        make = _objectives(problem, settings, bar.update)

        def search(problem: SpatialProblem) -> SpatialSearch:
            return SpatialSearch(problem, make, settings.max_iter, is_full)

        problem, best = maximise_with_location(
            problem, lambda problem, start: search(problem).best(start)
        )
    fit = None
    if is_full and RHO not in best.point:
        # Without ρ the likelihood is known exactly.
        estimates, multiplier = estimate(
            plain, logdet.weights, names, "ml", None, settings.max_iter
        )
        fit = _from_exact(estimates, multiplier)
        estimates.at_boundary.insert(0, RHO)
        estimates.doubts.insert(0, _rho_doubt(SIGMA_U in estimates.at_boundary))
    if fit is None:
        fit = _concluded(make(problem, best.point), best, names, settings)
        note_ridge(fit.estimates, plain)

    has_effects = plain.effects == "fixed" or SIGMA_EFFECT in best.point
    if is_full and not has_effects and search(problem).doubts_noise(best):
        rival = _without_noise(replace(plain, frontier=filtered()), names, settings)
        if rival and rival.estimates.logll > fit.estimates.logll - 1e-6:
            return rival
    return fit


def _objectives(
    problem: SpatialProblem, settings: Settings, tick: Callable[[], object]
) -> Callable[[SpatialProblem, Iterable[str]], SpatialObjective]:
    if settings.estimator == "ml":
        return lambda problem, blocks: Propagation(problem, blocks, tick)
    n_rows, dummies = problem.layout.n_rows, settings.estimator == "scl-dummy"
    draws = HaltonDraws(problem.distribution, n_rows, settings.draws, settings.seed)
    return lambda problem, blocks: Composite(problem, blocks, tick, draws, dummies)


def _concluded(
    objective: SpatialObjective, best: Candidate, names: list[str], settings: Settings
) -> SpatialEstimates:
    problem, point = objective.problem, dict(best.point)
    state, frontier = State(problem, point), problem.frontier
    internal, n_clusters, effective = inverse_information(best.hessian), None, None
    doubts: list[FrontierWarning] = []
    if isinstance(objective, Composite):
        filling = Meat(objective.scores(state), 0.0, 0).matrix()
        internal = internal._replace(matrix=internal.matrix @ filling @ internal.matrix)
        n_clusters = problem.layout.n_units
        effective = objective.effective_draws(state) if SIGMA_U in point else None
        doubts += _simulation_doubts(problem, settings, effective)
    if RHO not in point:
        doubts.append(_rho_doubt(SIGMA_U not in point))
    doubts += spatial_limit_doubts(problem.logdet.weights, state.rho)
    # At the top of ρ's range the climb is stopped on purpose, with its own warning.
    converged = best.converged or point.get(RHO, [0])[0] >= HIGHEST

    to_frontier = np.eye(objective.size)
    to_frontier[0] += objective.chained(point, state.shift_slopes())
    internal = Covariance(
        to_frontier @ internal.matrix @ to_frontier.T, internal.is_regular
    )
    point = _shifted(problem, point, +1)
    parameters = Parameters(problem, point, names)

    spread, intrinsic, effect = _posteriors(objective, state)
    n_numbers = (
        problem.layout.n_rows
        if settings.estimator == "scl-dummy"
        else problem.n_observations
    )
    estimates = parameters.estimates(
        internal.matrix,
        best.value - n_numbers * np.log(frontier.unit),
        converged,
        spread,
        effect if problem.effects else None,
        fit_doubts(objective, internal, converged, settings.max_iter, n_clusters)
        + doubts,
    )
    shortfall = frontier.unit * state.mean_shortfall
    return SpatialEstimates(
        estimates, intrinsic, state.multiplier, shortfall, effective
    )


def drawn_inefficiency(
    problem: Problem,
    point: Point,
    multiplier: Multiplier,
    settings: Settings,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Global and intrinsic inefficiency, each row from its own conditional margin."""
    if not isinstance(problem, SpatialProblem):
        own = posterior(problem, point)[0].draw(rng)
        return multiplier(own), own
    objective = _objectives(problem, settings, lambda: None)(problem, point)
    state = State(problem, _shifted(problem, point, -1))
    spread, intrinsic, _ = _posteriors(objective, state)
    return spread.draw(rng), intrinsic.draw(rng)


def propagation_error(problem: Problem, point: Point, settings: Settings) -> float:
    """How much too low the approximate maximum is at ρ = 0, where it can be checked."""
    if not isinstance(problem, SpatialProblem) or not problem.effects:
        return 0.0
    start = {k: v for k, v in _shifted(problem, point, -1).items() if k != RHO}
    make = _objectives(problem, settings, lambda: None)
    approximate = SpatialSearch(problem, make, settings.max_iter, True).climb(start)
    if approximate is None:
        return 0.0
    exact = Search(problem.plain, objective_for, settings.max_iter).run(
        _shifted(problem, approximate.point, +1)
    )
    return exact.value - approximate.value


def _shifted(problem: SpatialProblem, point: Point, direction: int) -> Point:
    """With the constant moved from the mean of y to the frontier (+1), or back (−1)."""
    rise = direction * State(problem, point).shift
    moved = problem.frontier.with_mean_moved(point[COEFFICIENTS], rise)
    return point | {COEFFICIENTS: moved}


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


def _without_noise(
    problem: Problem, names: list[str], settings: Settings
) -> SpatialEstimates | None:
    """With no noise and no effects, (I − ρW)e = −ũ, whose likelihood is exact."""
    start = gaussian_start(replace(problem, effects=None))
    start = {
        k: v for k, v in problem.resplit(start, WITHIN, 1.0).items() if k not in BETWEEN
    }
    best = Search(problem, objective_for, settings.max_iter).climb(start)
    if (
        not best
        or not best.converged
        or problem.frontier.rho(best.point[COEFFICIENTS]) <= 0
    ):
        return None
    logdet = problem.frontier.logdet
    assert logdet is not None
    estimates, multiplier = concluded(
        problem, best, logdet.weights, [*names, RHO], None, settings.max_iter
    )
    fit = _from_exact(estimates, multiplier)
    spread = TruncatedNormal(multiplier(fit.intrinsic.mean(TOTAL)), 0.0)
    estimates.inefficiency = IndependentInefficiency(spread, 1.0)
    return fit


def _from_exact(estimates: Estimates, multiplier: Multiplier) -> SpatialEstimates:
    problem = estimates.problem
    within = problem.composed(estimates.point, WITHIN)
    means = (
        problem.frontier.unit
        * within.mean_inefficiency()
        * np.ones(problem.layout.n_rows)
    )
    return SpatialEstimates(
        estimates, estimates.inefficiency, multiplier, multiplier(means)
    )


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
    problem: Problem, settings: Settings, effective: float | None
) -> list[FrontierWarning]:
    doubts: list[FrontierWarning] = []
    if effective is not None and effective < _FEW_EFFECTIVE_DRAWS:
        doubts.append(
            InferenceWarning(
                f"Of {settings.draws} draws, only {effective:.1f} carry the weight "
                "for a typical unit, so the simulated likelihood overstates noise and "
                "understates inefficiency. Raise draws, or use estimator='ml'."
            )
        )
    periods = problem.layout.unit_sizes.mean()
    if settings.estimator == "scl-dummy" and periods <= _LONG_PANEL:
        doubts.append(
            InferenceWarning(
                f"With {periods:.3g} periods for each unit, estimator='scl-dummy' "
                "understates sigma_v, because it estimates every effect. It is meant "
                f"for more than {_LONG_PANEL}; use 'ml' or 'scl'."
            )
        )
    return doubts
