"""What a family of models supplies, so that one search and one builder serve all."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING

import numpy as np

from ..._exceptions import FrontierWarning
from ..._typing import Array
from ...fit._options import Options
from ..components._blocks import Point
from ..components._component import Restriction
from ..components._filter import SpatialFilter
from ..components._posterior import Posteriors
from ..components._problem import Problem
from ._candidates import Candidate
from ._covariance import Covariance, covariance
from ._likelihood import LogLikelihood

if TYPE_CHECKING:
    from ._boundaries import Search

# A start, with a key that stops it being tried twice.
Restart = tuple[Hashable, Point]


class Family(ABC):
    """One way to compute a likelihood, with what is known of its local maxima."""

    # Whether the search's constant is that of the mean of y, not of the frontier.
    is_centred = False
    # Where a scale that varies levels off, in residual deviations.
    least_scale = 0.0
    # Whether a parameter that reaches the edge of its range is fixed there, so that the
    # others can converge.
    fixes_at_edge = False

    @abstractmethod
    def likelihood(self, problem: Problem, blocks: Iterable[str]) -> LogLikelihood: ...

    def with_jacobians(self, problem: Problem, point: Point) -> list[SpatialFilter]:
        """The filters whose log-determinant is in the density."""
        return problem.filters_in(point)

    # For the search.

    @abstractmethod
    def starts(self, search: "Search") -> list[Point]:
        """Each is run from. A local search takes the first alone."""

    def restarts(self, search: "Search", best: Candidate) -> Iterable[Restart]:
        """Further starts, from which a run may find a higher maximum than ``best``."""
        return ()

    def last_runs(self, search: "Search", best: Candidate) -> Candidate:
        """The best, after any runs that follow all the restarts."""
        return best

    def uncertain_scales(self, search: "Search", best: Candidate) -> list[str]:
        """Those that may belong at zero."""
        return [k for k in search.problem.scales if not best.is_well_determined(k)]

    def is_cheap(self, problem: Problem) -> bool:
        """Whether a run costs too little to be worth sparing."""
        return False

    def searches(self, restriction: Restriction) -> bool:
        """Whether this nested model may hold a maximum that the starts would miss."""
        return True

    def can_drop(self, problem: Problem, point: Point, name: str) -> bool:
        """Whether the likelihood is defined with this scale at zero."""
        if name == problem.noise.name and problem.pattern.shares_draws:
            return False
        return name in problem.between or point.keys() >= {*problem.within}

    def visibility(self, problem: Problem) -> float:
        """How much more the data show of inefficiency than in independent rows."""
        return 1.0

    def is_stuck(self, problem: Problem, point: Point) -> bool:
        """Whether a run has come to where this likelihood is no longer accurate."""
        return False

    # For the results. Their points have the frontier's own constant.

    @abstractmethod
    def posteriors(self, problem: Problem, point: Point) -> Posteriors: ...

    def draw(
        self, problem: Problem, point: Point, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Reported and own inefficiency, drawn given the problem's data."""
        found = self.posteriors(problem, point)
        drawn = found.inefficiency.draw(rng)
        return drawn, found.intrinsic.draw(rng) if found.intrinsic else drawn

    def covariance(self, best: Candidate, options: Options) -> Covariance:
        """Of the internal parameters at ``uncentred(best)``."""
        likelihood = self.likelihood(best.problem, best.point)
        return covariance(likelihood, best, options.robust)

    def uncentred(self, best: Candidate) -> Point:
        return best.point

    def uncentred_likelihood(self, problem: Problem, point: Point) -> LogLikelihood:
        return self.likelihood(problem, point)

    def logll(self, best: Candidate) -> float:
        return best.exact_logll

    def warnings(self, best: Candidate, options: Options) -> list[FrontierWarning]:
        return []

    def simplest(self, problem: Problem) -> Problem:
        """The same model, in a cheaper family if it has one."""
        return problem

    def release(self) -> None:  # noqa: B027
        """Free any memory that evaluations share."""
