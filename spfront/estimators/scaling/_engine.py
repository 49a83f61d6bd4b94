"""What intervals, tests and the bootstrap need from the scaling model after its fit."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..._typing import Array
from ...fit._labels import FACTOR_MU, SIGMA_U, TAU
from ..likelihood._engine import Engine
from ..problem._problem import Point, Problem
from ._likelihood import Periods, Scaling
from ._posterior import FactorInefficiency
from ._search import ScalingSearch


class ScalingEngine(Engine):
    def objectives(self, problem: Problem) -> Callable[[Any, Iterable[str]], Any]:
        return Scaling

    def inefficiency(self, problem: Any, point: Point) -> FactorInefficiency:
        at = Periods(problem, point)
        return posterior(problem, at, at.spread)

    def drawn(
        self, problem: Any, point: Point, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        at = Periods(problem, point)
        factors = posterior(problem, at, np.ones(len(at.own))).draw(rng)
        return factors * at.spread, factors * at.own

    def without_inefficiency(self, problem: Any, max_iter: int) -> tuple[float, int]:
        idle = problem.indexes.keys() & {SIGMA_U, TAU, FACTOR_MU}
        size = problem.n_parameters - sum(len(problem.indexes[k].names) for k in idle)
        return ScalingSearch(problem, max_iter).gaussian().exact_logll, size


def posterior(problem: Problem, at: Periods, loadings: Array) -> FactorInefficiency:
    unit, periods = problem.frontier.unit, problem.layout.period_codes
    return FactorInefficiency(unit * loadings, at.factor, periods)
