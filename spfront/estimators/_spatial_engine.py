"""The likelihoods of spatial noise and inefficiency, for use during and after a fit."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._typing import Array
from ..distributions._truncated import TruncatedNormal
from ..fit._inefficiency import Posterior
from ..fit._labels import CARRIED, LAM, SHAPES, SIGMA_U, TAU
from ..fit._options import Options
from ..spatial._multiplier import Multiplier
from .composite._composite import Composite
from .composite._draws import HaltonDraws
from .likelihood._engine import Engine
from .likelihood._maximum import objective_for
from .likelihood._row_posterior import IndependentInefficiency
from .problem._problem import COEFFICIENTS, Point, Problem
from .problem._spatial_problem import SpatialProblem, State
from .problem._start import gaussian_start
from .propagation._propagation import Propagation, Workspace
from .search._faces import Search
from .search._spatial_faces import SpatialSearch
from .search._spatial_objective import SpatialObjective

Objectives = Callable[[SpatialProblem, Iterable[str]], SpatialObjective]


def objectives(
    problem: Problem, options: Options, workspace: Workspace | None = None
) -> Objectives:
    if options.estimator == "ml":
        return partial(Propagation, workspace=workspace or Workspace(problem.layout))
    n_rows, dummies = problem.layout.n_rows, options.estimator == "scl-dummy"
    draws = HaltonDraws(problem.distribution, n_rows, options.draws, options.seed)
    return partial(Composite, draws=draws, dummies=dummies)


def shifted(problem: SpatialProblem, point: Point, direction: int) -> Point:
    """With the constant moved from the mean of y to the frontier (+1), or back (−1)."""
    rise = direction * State(problem, point).shift
    moved = problem.frontier.with_mean_moved(point[COEFFICIENTS], rise)
    return point | {COEFFICIENTS: moved}


def posteriors(
    objective: SpatialObjective, state: State
) -> tuple[Posterior, Posterior, Array]:
    """Global inefficiency, intrinsic inefficiency and the unit effects."""
    predicted, frontier = objective.predictions(state), state.problem.frontier
    own = predicted.intrinsic_mean
    means = state.multiplier.through_whole(own), own
    variances = predicted.global_variance, predicted.intrinsic_variance
    spread, intrinsic = (
        IndependentInefficiency(TruncatedNormal.with_moments(*moments), frontier.unit)
        for moments in zip(means, variances, strict=True)
    )
    return spread, intrinsic, frontier.sign * frontier.unit * predicted.effect


class AtFrontier(Propagation):
    """The full likelihood, as a function of the frontier's own constant."""

    def _evaluated(self, theta: Array) -> tuple[float, Array] | None:
        point = self.unpack(theta)
        if not self.admits(point):
            return None
        at = super()._evaluated(self.pack(shifted(self.problem, point, -1)))
        slopes = self.chained(point, State(self.problem, point).shift_slopes())
        return at and (at[0], at[1] - at[1][0] * slopes)


class SpatialEngine(Engine):
    """``multiplier`` is the fit's A⁻¹, for estimates that lie on an exact face."""

    def __init__(self, multiplier: Multiplier, options: Options) -> None:
        self._multiplier, self._options = multiplier, options

    def objectives(self, problem: Problem) -> Callable[[Any, Iterable[str]], Any]:
        if not isinstance(problem, SpatialProblem):
            return objective_for
        return partial(AtFrontier, workspace=Workspace(problem.layout))

    def inefficiency(self, problem: Problem, point: Point) -> Posterior:
        if not isinstance(problem, SpatialProblem):
            return super().inefficiency(problem, point)
        return self._posteriors(problem, point)[0]

    def drawn(
        self, problem: Problem, point: Point, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Each row from its own conditional margin."""
        if not isinstance(problem, SpatialProblem):
            own = super().drawn(problem, point, rng)[0]
            return self._multiplier.through_whole(own), own
        spread, intrinsic, _ = self._posteriors(problem, point)
        drawn = spread.draw(rng)
        return drawn, intrinsic.draw(rng) if TAU in problem.indexes else drawn

    def without_inefficiency(
        self, problem: Problem, max_iter: int
    ) -> tuple[float, int]:
        if not isinstance(problem, SpatialProblem):
            return super().without_inefficiency(problem, max_iter)
        if LAM not in problem.indexes:
            return super().without_inefficiency(problem.plain, max_iter)
        idle = SIGMA_U, TAU, *SHAPES
        kept = {k: index for k, index in problem.indexes.items() if k not in idle}
        gaussian = replace(problem, indexes=kept, pins={})
        search = SpatialSearch(gaussian, objectives(gaussian, self._options), max_iter)
        best = search.run(gaussian_start(gaussian) | {LAM: np.zeros(1)})
        return best.exact_logll, gaussian.n_parameters

    def _posteriors(self, problem: SpatialProblem, point: Point) -> tuple[Any, ...]:
        objective = objectives(problem, self._options)(problem, point)
        return posteriors(objective, State(problem, shifted(problem, point, -1)))


def propagation_error(problem: Problem, point: Point, options: Options) -> float:
    """How much too low the approximate maximum is without λ and τ, where it can be
    checked."""
    assert isinstance(problem, SpatialProblem)
    start = {k: v for k, v in shifted(problem, point, -1).items() if k not in CARRIED}
    search = SpatialSearch(problem, objectives(problem, options), options.max_iter)
    if (approximate := search.climb(start)) is None:
        return 0.0
    exact = Search(problem.plain, objective_for, options.max_iter).climb(
        shifted(problem, approximate.point, +1)
    )
    return exact.value - approximate.value if exact else 0.0
