"""The scaling model's family.

Its mean inefficiency is a nonlinear regression on z, which a large, flat h and a small,
steep one can both fit. So the search starts from each.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from ..._typing import Array
from ...distributions._truncated import TruncatedNormal
from ..components._blocks import Point
from ..components._component import Restriction
from ..components._filter import SpatialFilter
from ..components._posterior import Posteriors, RowInefficiency
from ..components._problem import Problem
from ..search._boundaries import Search
from ..search._candidates import Candidate, best_of
from ..search._family import Family, Restart
from ..search._thresholds import SMALL_SAMPLE, WELL_DETERMINED
from ._likelihood import Periods, Scaling

# Starting sizes of h, in residual deviations, and starts for τ on its internal scale.
_SIZES, _OTHER_TAUS = (6.0, 1.5, 0.4), (-0.55, 1.5)
# The size of h, and the coefficient of a standardised determinant, in a restart.
_SMALL, _STEEP = 0.1, 1.5


class ScalingFamily(Family):
    fixes_at_edge = True

    def likelihood(self, problem: Problem, blocks: Iterable[str]) -> Scaling:
        return Scaling(problem, blocks)

    def with_jacobians(self, problem: Problem, point: Point) -> list[SpatialFilter]:
        return [one for one in problem.filters[:1] if one.is_in(point)]

    def starts(self, search: Search) -> list[Point]:
        problem = search.problem
        errors = problem.residuals(best_of([search.gaussian]).point)
        # The determinants are orthonormal, so these are the errors' slopes on them.
        columns = problem.blocks[problem.inefficiency.name].columns[:, 1:]
        slopes = errors @ columns / len(errors)
        return [_start(search, size, np.clip(-slopes / size, -1, 1)) for size in _SIZES]

    def restarts(self, search: Search, best: Candidate) -> Iterator[Restart]:
        """With a location, the half-normal's search has made these."""
        problem, point, tau = search.problem, best.point, search.problem.filters[1]
        scale = problem.blocks.get(problem.inefficiency.name)
        if scale is None or problem.inefficiency.location:
            return
        is_small = problem.layout.n_rows < SMALL_SAMPLE
        if tau.is_in(point) and (is_small or not best.is_well_determined(tau.name)):
            for value in _OTHER_TAUS:
                # h changes so that C⁻¹h stays about the same.
                ratio = np.exp(tau.internal(point) - value)
                moved = {scale.name: scale.rescaled(point[scale.name], ratio)}
                yield ("tau", value), point | moved | {tau.name: np.array([value])}
        # With ten periods, ln h has an error of over 0.2 even in the best of data.
        if not best.error(scale.name) < 1.5 * WELL_DETERMINED:
            axes = np.eye(len(scale.names) - 1)
            for k, slopes in enumerate(_STEEP * np.vstack([axes, -axes])):
                yield ("steep", k), _start(search, _SMALL, slopes)

    def searches(self, restriction: Restriction) -> bool:
        return False

    def visibility(self, problem: Problem) -> float:
        """The factor is seen against the noise in a period's mean."""
        return 2 * np.sqrt(problem.layout.n_units)

    def posteriors(self, problem: Problem, point: Point) -> Posteriors:
        at, periods = Periods(problem, point), problem.layout.period_codes
        by_row = TruncatedNormal(*(part[periods] for part in at.factor))
        spread, own = (
            RowInefficiency(by_row, problem.frontier.unit * loadings, periods)
            for loadings in (at.spread, at.own)
        )
        return Posteriors(spread, None, own, at.factor)

    def draw(
        self, problem: Problem, point: Point, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        at, layout = Periods(problem, point), problem.layout
        factors = at.factor.quantile(rng.random(layout.n_periods))[layout.period_codes]
        return tuple(problem.frontier.unit * factors * k for k in (at.spread, at.own))


SCALING = ScalingFamily()


def _start(search: Search, size: float, slopes: Array) -> Point:
    problem, name = search.problem, search.problem.inefficiency.name
    point = best_of([search.gaussian]).point | {name: np.r_[np.log(size), slopes]}
    point = problem.completed(point, name)
    rise = np.mean(problem.composed(point).mean_inefficiency())
    return problem.raised(point, rise)
