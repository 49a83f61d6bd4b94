"""Profile-likelihood intervals, which hold on a boundary too."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ...fit._inefficiency import mean_efficiency
from ...fit._likelihood import Limits
from ..components._blocks import COEFFICIENTS, Parameter, Point
from ..components._component import Pair
from ..components._filter import spatial_range
from ..components._problem import Problem
from ..components._start import given_point, known_labels, moment_start
from ..components._truncated import Truncated
from ..search._driver import gaussian_maximum
from ..search._profile import (
    ConstrainedFit,
    Limit,
    Profiler,
    Trial,
    constrained_fit,
    interior,
)
from ..search._thresholds import STRICTLY_DETERMINED
from ._estimates import Estimates

# The values of −μ/σᵤ that may stand in for the exponential limit.
_DEPTHS = (3.0, 10.0, 30.0, 100.0)
_MOST_STEPS = 200


@dataclass(frozen=True)
class ProfileLikelihood:
    """An interval spans every maximum that lies within its depth of the best."""

    asked: Problem
    best: Estimates
    maxima: Callable[[float], pd.DataFrame]

    def limits(self, label: str, critical: float) -> Limits:
        parameter, best = self._parameter(self.asked, label), self.best
        open_sides, block = self._open_sides(label, critical), parameter.block
        on_ridge = block == self._location and self._has_free_level
        is_unbounded = block == COEFFICIENTS or self.asked.blocks[block].is_shape
        diverges = label in best.at_boundary and label in best.params
        if on_ridge or (diverges and is_unbounded):
            is_single = block != COEFFICIENTS and self.asked.blocks[block].is_single
            value = best.point[block][0] if is_single else best.params[label]
            open_sides.add(1 if value > 0 else -1)
        ends, converged = dict(zip((-1, 1), parameter.bounds, strict=True)), True
        sides = [side for side in ends if side not in open_sides]
        for side, found in self._limits(label, critical, sides).items():
            # Along the ridge, a coefficient of the location grows with either sign.
            if not (on_ridge and side * found.at > 0):
                ends[side], converged = found.at, converged and found.converged
        self.asked.family.release()
        return Limits(ends[-1], ends[1], converged)

    def efficiency_at_upper(self, scale: str, critical: float) -> tuple[float, float]:
        upper, problem = self._limits(scale, critical, [1])[1], self._profiled(scale)
        inefficiency = problem.family.posteriors(problem, upper.fit.point).inefficiency
        problem.family.release()
        return upper.at, mean_efficiency(inefficiency, problem.layout.row_weights)

    @property
    def _location(self) -> str:
        """The block of μ, if the model is a truncated normal."""
        own = self.asked.inefficiency
        return own.location if isinstance(own, Truncated) else ""

    @property
    def _has_free_level(self) -> bool:
        """Whether μ is on its way to a limit, and still among the parameters."""
        best, location = self.best, self._location
        return location in best.at_boundary and location in best.point

    def _open_sides(self, label: str, critical: float) -> set[int]:
        """Where a path that no run would follow leads to the end of the range."""
        asked, own = self.asked, self.asked.inefficiency.name
        name = self._parameter(asked, label).block
        needs = asked.blocks[name].needs if name in asked.blocks else None
        if needs == asked.noise.name and needs not in self.best.point:
            return {-1, 1}
        is_level = label in (own, asked.blocks[own].labels[0])
        if is_level and self._has_free_level:
            return {-1, 1} if self._may_be_efficient(critical) else {1}
        is_constant = asked.frontier.has_constant and label == self._names[0]
        is_idle = own in (name, needs) or (is_constant and self._location)
        if not (is_idle and self._may_be_efficient(critical)):
            return set()
        # Without inefficiency its shape is free. A truncated normal also vanishes as
        # μ → −∞, and becomes a mere constant as μ → ∞.
        if is_constant:
            return {asked.frontier.sign}
        is_truncated = self._location and self._location not in self.best.at_boundary
        return {-1} if is_level and not is_truncated else {-1, 1}

    def _may_be_efficient(self, critical: float) -> bool:
        return 2 * (self.best.logll - self._without_inefficiency) < critical**2

    @cached_property
    def _without_inefficiency(self) -> float:
        return gaussian_maximum(self.asked, _MOST_STEPS).exact_logll

    def _limits(
        self, label: str, critical: float, sides: list[int]
    ) -> dict[int, Limit]:
        if not sides:
            return {}
        problem, best = self._profiled(label), self.best
        rows = self.maxima(critical**2 / 2)
        scale, location = problem.inefficiency.name, self._location
        # Other maxima count only if the label means in them what it does in the best.
        is_exponential = rows.get(location, 0 * rows["logll"]) == -np.inf
        if is_exponential[0] and label in best.labels.get(scale, []):
            rows = rows[is_exponential]
        origins = [self._origin(problem, row, label) for _, row in rows.iterrows()]
        highest, parameter = origins[0][1], self._parameter(problem, label)
        if problem.effects.kind and problem.filters_in(problem.blocks):
            # The fit may be of an exact boundary model, which lies above the
            # approximate likelihood.
            highest = constrained_fit(problem, highest, None) or highest
        profiler = Profiler(problem, highest.value, parameter, self._uncertain(problem))
        found, known = {}, [one for one in origins if not np.isnan(one[0])]
        for side in sides:
            at, fit = max(known, key=lambda one: side * one[0])
            is_ridge = (label, side) in [(location, -1), (scale, 1)]
            diverges = is_ridge and location in problem.blocks and is_exponential.any()
            if diverges or side * at >= side * parameter.edges[side > 0]:
                found[side] = Limit(parameter.bounds[side > 0], fit)
                continue
            root = np.sqrt(2 * max(best.logll + problem.log_unit - fit.value, 0))
            step = side * critical * self._error(label, at)
            found[side] = profiler.limit(Trial(at, root, fit), step, critical)
        return found

    @property
    def _names(self) -> list[str]:
        return self.best.labels[COEFFICIENTS][: self.asked.frontier.size]

    def _parameter(self, problem: Problem, label: str) -> Parameter:
        frontier = problem.frontier
        if label not in self._names:
            blocks = problem.blocks.values()
            block = next(b for b in blocks if label in (b.label, *b.labels))
            return block.parameter(label, frontier.unit)
        k = self._names.index(label)
        origin = frontier.coefficients(np.zeros(frontier.size))[k]
        linear = COEFFICIENTS, frontier.back[k], lambda value: value - origin
        if frontier.logdet is None or k != frontier.rho_position:
            return Parameter(*linear)
        weights = frontier.logdet.weights
        bounds = weights.lower_bound, weights.upper_bound
        return Parameter(*linear, *spatial_range(*bounds))

    def _profiled(self, label: str) -> Problem:
        """What a scale at zero leaves without meaning is held at zero too."""
        problem, best, own = self.asked, self.best, self.asked.inefficiency
        if not own.is_in(best.point):
            idle = [one.name for one in problem.filters if one.needs == own.name]
            problem = problem.family.simplest(problem.without(*idle))
            if own.location:
                problem = own.without_location(problem, "halfnormal")
        elif own.location not in best.point and label in best.labels[own.name]:
            # At the limit, sigma_u is reported as the exponential's scale.
            problem = own.exponential(problem) or problem
        for scale in [name for name in problem.scales if name not in best.point]:
            problem = problem.with_first(scale)
        return problem

    def _origin(
        self, problem: Problem, row: pd.Series, label: str
    ) -> tuple[float, ConstrainedFit]:
        """The parameter's value at one maximum, and that maximum."""
        own, known = problem.inefficiency, known_labels(problem, self._names)
        values = {k: v for k, v in row.dropna().items() if k in known}
        point = given_point(problem, self._names, values, moment_start(problem))
        point = interior(problem, own.with_location(problem, point))
        at = row.get(label, np.nan)
        if isinstance(own, Truncated) and own.is_on_ridge(problem, point):
            point = _before_limit(problem, own, point)
            if (name := self._parameter(problem, label).block) in own.names:
                report = problem.blocks[name].report(point[name], problem.frontier.unit)
                at = report.values[report.labels.index(label)]
        return at, ConstrainedFit(row["logll"] + problem.log_unit, point)

    def _uncertain(self, problem: Problem) -> list[Pair]:
        scales, errors = self.best.scales, self.best.scale_errors
        limit = STRICTLY_DETERMINED
        rough = {k for k in scales if errors.get(k, np.inf) > limit * scales[k]}
        return [k for k in problem.pairs if k[1] in problem.blocks and rough & {*k}]

    def _error(self, label: str, at: float) -> float:
        """A guess that errs on the small side, since the search widens it."""
        best, unit = self.best, self.asked.frontier.unit
        is_free = label in best.params
        error = np.sqrt(best.cov_params.at[label, label]) if is_free else np.inf
        if label in (*self.asked.scales, self._location):
            return min(error, 0.3 * max(unit, abs(at)))
        block, direction, _, bounds, _ = self._parameter(self.asked, label)
        if self.asked.filters_in({block}):
            return min(error, 0.1 * bounds[1])
        return min(error, 0.5 * float(np.linalg.norm(direction)) + 0.3 * abs(at))


def _before_limit(problem: Problem, own: Truncated, point: Point) -> Point:
    """The first point along the ridge that is nearly as likely as its limit."""
    likelihood = problem.family.uncentred_likelihood(problem, point)
    least = likelihood.value(point) - 0.2
    for depth in _DEPTHS:
        if likelihood.value(finite := own.along_ridge(problem, point, depth)) > least:
            break
    return finite
