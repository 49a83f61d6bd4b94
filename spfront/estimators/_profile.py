"""Profile-likelihood intervals, which hold on a boundary too."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..data._collinearity import CONSTANT
from ..fit._inefficiency import mean_efficiency
from ..fit._labels import (
    CARRIED,
    GAMMA_PREFIXES,
    LAM,
    MU,
    SCALES,
    SHAPES,
    SIGMA_U,
    SIGMA_V,
    TAU,
)
from ..fit._likelihood import Limits
from .likelihood._engine import Engine
from .problem._estimates import Estimates
from .problem._given import given_point, known_labels
from .problem._nesting import half_normal, with_constant
from .problem._parameters import Parameter, parameter_of
from .problem._problem import COEFFICIENTS, Pair, Point, Problem
from .problem._spatial_problem import SpatialProblem
from .problem._start import moment_start
from .search._crossing import Crossing, Profiler, Trial
from .search._held import Surface, Top
from .search._ridge import along_ridge, exponential, with_location

# A scale whose logarithm has a larger standard error may have a second maximum.
_WELL_DETERMINED = 0.1
# The values of −μ/σᵤ that may stand in for the exponential limit.
_DEPTHS = (3.0, 10.0, 30.0, 100.0)
_GAMMA_LEVEL, _MOST_STEPS = GAMMA_PREFIXES[SIGMA_U] + CONSTANT, 200


@dataclass(frozen=True)
class ProfileLikelihood:
    """An interval spans every maximum that lies within its depth of the best."""

    asked: Problem
    best: Estimates
    maxima: Callable[[float], pd.DataFrame]
    engine: Engine

    def limits(self, label: str, critical: float) -> Limits:
        parameter, best = self._parameter(label), self.best
        open_sides = self._open_sides(label, critical)
        runs_away = label in best.at_boundary and label in best.params
        if (
            runs_away and parameter.block not in (*SCALES, *CARRIED)
        ) or self._is_on_ridge(parameter.block):
            open_sides.add(1 if best.params[label] > 0 else -1)
        ends, is_sure = dict(zip((-1, 1), parameter.bounds, strict=True)), True
        sides = tuple(side for side in ends if side not in open_sides)
        for side, found in zip(
            sides, self._crossings(label, critical, sides), strict=True
        ):
            # Along the ridge, a coefficient of the location grows with either sign.
            if not (self._is_on_ridge(parameter.block) and side * found.at > 0):
                ends[side], is_sure = found.at, is_sure and found.is_sure
        return Limits(ends[-1], ends[1], is_sure)

    def efficiency_at_upper(self, scale: str, critical: float) -> tuple[float, float]:
        (upper,) = self._crossings(scale, critical, (1,))
        inefficiency = self.engine.inefficiency(
            self._surface(scale).problem, upper.top.point
        )
        return upper.at, mean_efficiency(inefficiency, self.asked.layout.row_weights)

    def _open_sides(self, label: str, critical: float) -> set[int]:
        """Where a path that no climb would follow leads to the end of the range."""
        asked, best = self.asked, self.best
        block = self._parameter(label).block
        if block == LAM and SIGMA_V not in best.point:
            return {-1, 1}
        has_location, is_level = MU in asked.indexes, label in (SIGMA_U, _GAMMA_LEVEL)
        if is_level and MU in best.at_boundary and MU in best.point:
            return {1} | ({-1} if self._may_be_efficient(critical) else set())
        is_constant = asked.frontier.has_constant and label == self._names[0]
        is_idle = block in (SIGMA_U, TAU, *SHAPES) or (is_constant and has_location)
        if not (is_idle and self._may_be_efficient(critical)):
            return set()
        # Without inefficiency its shape is free. A truncated normal also vanishes as
        # μ → −∞, and becomes a mere constant as μ → ∞.
        if is_constant:
            return {asked.frontier.sign}
        is_truncated = has_location and not (MU in best.at_boundary and is_level)
        return {-1} if is_level and not is_truncated else {-1, 1}

    def _is_on_ridge(self, block: str) -> bool:
        return block == MU and MU in self.best.at_boundary and MU in self.best.point

    def _may_be_efficient(self, critical: float) -> bool:
        return 2 * (self.best.logll - self._without_inefficiency) < critical**2

    @cached_property
    def _without_inefficiency(self) -> float:
        """The log likelihood at σᵤ = 0."""
        return self.engine.without_inefficiency(self.asked, _MOST_STEPS)[0]

    def _crossings(
        self, label: str, critical: float, sides: tuple[int, ...]
    ) -> list[Crossing]:
        if not sides:
            return []
        surface, best = self._surface(label), self.best
        problem, rows = surface.problem, self.maxima(critical**2 / 2)
        # Other maxima count only if the label means in them what it does in the best.
        is_exponential = rows.get(MU, 0 * rows["logll"]) == -np.inf
        if is_exponential[0] and label in best.labels.get(SIGMA_U, []):
            rows = rows[is_exponential]
        shift = problem.n_observations * np.log(problem.frontier.unit)
        origins = [
            self._origin(surface, row, label, shift) for _, row in rows.iterrows()
        ]
        highest = self._highest(surface, origins[0][1])
        parameter = parameter_of(problem, self._names, label)
        profiler = Profiler(surface, highest, parameter, self._doubtful(problem))
        found = []
        for side in sides:
            known = [one for one in origins if not np.isnan(one[0])]
            at, top = max(known, key=lambda one: side * one[0])
            bound, edge = parameter.bounds[side > 0], parameter.edges[side > 0]
            runs_off = (label, side) in [
                (MU, -1),
                (SIGMA_U, 1),
            ] and MU in problem.indexes
            if side * at >= side * edge or (runs_off and is_exponential.any()):
                found.append(Crossing(bound, top))
                continue
            origin = Trial(at, np.sqrt(2 * max(best.logll + shift - top.value, 0)), top)
            step = side * critical * self._error(label, at)
            found.append(profiler.crossing(origin, step, critical))
        return found

    @property
    def _names(self) -> list[str]:
        return self.best.labels[COEFFICIENTS][: self.asked.frontier.size]

    def _parameter(self, label: str) -> Parameter:
        return parameter_of(self.asked, self._names, label)

    def _surface(self, label: str) -> Surface:
        """What a scale at zero leaves without meaning is held at zero too."""
        problem, best = self.asked, self.best
        if SIGMA_U not in best.point:
            if isinstance(problem, SpatialProblem):
                problem = (
                    problem.having([LAM]) if LAM in problem.indexes else problem.plain
                )
            problem = (
                half_normal(problem) if problem.distribution.has_location else problem
            )
        elif (
            MU in problem.indexes
            and MU not in best.point
            and label in best.labels[SIGMA_U]
        ):
            # At the limit, sigma_u is reported as the exponential's scale.
            problem = exponential(problem) or problem
        for scale in [name for name in best.at_boundary if best.scales.get(name) == 0]:
            problem = with_constant(problem, scale)
        return Surface(problem, self.engine.objectives(problem))

    def _origin(
        self, surface: Surface, row: pd.Series, label: str, shift: float
    ) -> tuple[float, Top]:
        """The parameter's value at one maximum, and that maximum."""
        problem, names = surface.problem, self._names
        known, value = known_labels(problem, names), row["logll"] + shift
        values = {k: v for k, v in row.dropna().items() if k in known}
        point = given_point(problem, names, values, moment_start(problem))
        point = surface.restored(with_location(problem, point))
        if not problem.is_on_ridge(point):
            return row.get(label, np.nan), Top(value, point)
        for depth in _DEPTHS:
            finite = along_ridge(problem, point, depth)
            if surface.value(finite) > surface.value(point) - 0.2:
                break
        return self._value_at(problem, finite, label, row), Top(value, finite)

    def _value_at(
        self, problem: Problem, point: Point, label: str, row: pd.Series
    ) -> float:
        block, direction, level, *_ = parameter_of(problem, self._names, label)
        if label == SIGMA_U:
            return problem.frontier.unit * problem.scale(point, SIGMA_U)
        if block in (MU, SIGMA_U):
            return float(direction @ point[block] - level(0.0))
        return row.get(label, np.nan)

    def _highest(self, surface: Surface, best: Top) -> float:
        problem = surface.problem
        if isinstance(problem, SpatialProblem) and problem.effects:
            # The fit may be of an exact face, which the approximation lies below.
            return (surface.top(best, None) or best).value
        return best.value

    def _doubtful(self, problem: Problem) -> list[Pair]:
        best = self.best
        return [
            pair
            for pair in problem.pairs
            if pair.inefficiency in problem.indexes
            and any(
                best.scale_errors.get(name, np.inf)
                > _WELL_DETERMINED * best.scales[name]
                for name in pair
            )
        ]

    def _error(self, label: str, at: float) -> float:
        """A guess that errs on the small side, since the search widens it."""
        best, unit = self.best, self.asked.frontier.unit
        is_free = label in best.params
        error = np.sqrt(best.cov_params.at[label, label]) if is_free else np.inf
        if label in (*SCALES, MU):
            return min(error, 0.3 * max(unit, abs(at)))
        block, direction, _, bounds, _ = self._parameter(label)
        if block in CARRIED:
            return min(error, 0.1 * bounds[1])
        return min(error, 0.5 * float(np.linalg.norm(direction)) + 0.3 * abs(at))
