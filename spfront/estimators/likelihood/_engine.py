"""What intervals, tests and the bootstrap need from a likelihood after the fit."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..._typing import Array
from ...fit._inefficiency import Posterior
from ..problem._problem import Point, Problem
from ._maximum import objective_for, posterior, without_inefficiency


class Engine:
    """For an exact likelihood. Points have the frontier's own constant."""

    def objectives(self, problem: Problem) -> Callable[[Any, Iterable[str]], Any]:
        return objective_for

    def inefficiency(self, problem: Problem, point: Point) -> Posterior:
        return posterior(problem, point)[0]

    def drawn(
        self, problem: Problem, point: Point, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Reported and own inefficiency, given the problem's data."""
        drawn = posterior(problem, point)[0].draw(rng)
        return drawn, drawn

    def without_inefficiency(
        self, problem: Problem, max_iter: int
    ) -> tuple[float, int]:
        """The Gaussian model's log likelihood, and its number of parameters."""
        return without_inefficiency(problem, max_iter)
