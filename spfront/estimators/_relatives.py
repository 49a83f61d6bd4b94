"""The models that differ from a fit in their channels."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from ..data._period_effects import missing_period_effects
from ..fit._fit import Fit, likelihood_of
from ..fit._inefficiency import mean_efficiency
from ..fit._labels import CARRIED, LAM, SIGMA_EFFECT, SIGMA_U, SIGMA_V
from ..fit._likelihood import Alternative
from ..spatial._structure import LAG
from ._channel_parts import BLOCKS
from ._spatial_engine import propagation_error
from ._spatial_maximum import Peak, Searches, SpatialMaximum
from .likelihood._maximum import posterior
from .problem._build import build_frontier
from .problem._estimates import Estimates
from .problem._nesting import unlinked
from .problem._spatial_problem import SpatialProblem
from .search._candidates import Candidate
from .search._nested import BEHIND

# A score test that foresees a smaller gain than this stands in for the climb.
_SLIGHT_GAIN = 1.5
# A smaller model that loses less than this may have a maximum near the larger one's.
_OPEN_LOSS = 5.0
# With more, dummies are costly, and the periods' means speak for themselves.
_MOST_PERIODS = 100


class ChannelAlternatives:
    """``whole`` has the fit's frontier, and every error channel that has a W."""

    def __init__(
        self,
        fit: Fit,
        whole: SpatialProblem,
        names: list[str],
        by: Searches,
        best: Candidate,
        estimates: Estimates,
    ) -> None:
        self._whole, self._names, self._by = whole, names, by
        self._best, self._estimates = best, estimates
        self._channels = frozenset(fit.spatial.names)
        self._panel, self._design = fit.panel, fit.design
        self._first_stage = likelihood_of(fit).logll - estimates.logll
        self._shortfall: float | None = None
        self._known: dict[frozenset[str], Alternative] = {}

    def with_channels(
        self, channels: Iterable[str], depth: float = np.inf
    ) -> Alternative:
        kept = frozenset(channels)
        if kept in self._known:
            return self._known[kept]
        problem = self._whole.having(BLOCKS[name] for name in kept - {LAG})
        names, highest = self._names, self._estimates.logll
        if LAG in self._channels - kept:
            problem, names = unlinked(problem), names[:-1]
        maximum, least = (
            SpatialMaximum(problem, names, self._by),
            highest - depth - BEHIND,
        )
        peak = maximum.highest(least=least)[0]
        if kept < self._channels and 0.1 < highest - peak.logll < _OPEN_LOSS:
            peak = maximum.beside(peak, self._best)
        found = self._described(peak)
        if peak.logll >= least:
            self._known[kept] = found
        return found

    def gain_from_noise(self, least: float) -> float | None:
        best = self._best
        if not (isinstance(best.problem, SpatialProblem) and SIGMA_V in best.point):
            return None
        indexes = {LAM: self._whole.indexes[LAM], **best.problem.indexes}
        search = self._by.of(replace(best.problem, indexes=indexes))
        start = best.point | {LAM: np.zeros(1)}
        gain = search.foreseen_gain(best, start, LAM)
        if not 0 <= gain < _SLIGHT_GAIN:
            search.least = best.value + least
            end = search.climb(start)
            gain = max(end.value - best.value, 0.0) if end else np.nan
        return None if np.isnan(gain) else gain

    def with_period_effects(
        self, least: Callable[[int], float]
    ) -> tuple[Alternative, int] | None:
        own, plain, exact = self._estimates, self._whole.plain, self._by.exact
        panel, design, frontier = self._panel, self._design, plain.frontier
        if not 1 < panel.layout.n_periods <= _MOST_PERIODS:
            return None
        added = missing_period_effects(
            design.values, panel.layout, not design.has_constant
        )
        if not (count := added.shape[1]):
            return None
        wider = replace(design, values=np.hstack([design.values, added]))
        problem = replace(
            plain, frontier=build_frontier(panel, wider, frontier.sign, frontier.logdet)
        )
        # What least squares gains is a guide to whether a climb can get there.
        gain = plain.n_observations * np.log(frontier.unit / problem.frontier.unit)
        hoped = exact.maxima(plain, least=np.inf)[0].logll + 2 * gain + BEHIND
        if hoped < own.logll + least(count):
            return None
        end = exact.local(problem)
        efficiency = mean_efficiency(posterior(end.problem, end.point)[0])
        loss = own.logll + self.shortfall() - end.exact_logll
        return Alternative(
            end.exact_logll + self._first_stage, loss, efficiency, end.converged
        ), count

    def release(self) -> None:
        self._by.workspace.release()

    def _described(self, peak: Peak) -> Alternative:
        own, other = self._estimates, peak.estimates()
        loss = own.logll - other.logll
        if is_approximate(own) and not is_approximate(other):
            loss += self.shortfall()
        elif is_approximate(other) and not is_approximate(own):
            loss -= propagation_error(other.problem, other.point, self._by.options)
        efficiency = mean_efficiency(other.inefficiency)
        return Alternative(
            other.logll + self._first_stage, loss, efficiency, other.converged
        )

    def shortfall(self) -> float:
        own = self._estimates
        if self._shortfall is None and is_approximate(own):
            self._shortfall = propagation_error(
                own.problem, own.point, self._by.options
            )
        return self._shortfall or 0.0


def is_approximate(estimates: Estimates) -> bool:
    """Whether the likelihood is known to fall short, as it does with unit effects."""
    problem, point = estimates.problem, estimates.point
    has_effects = problem.effects == "fixed" or SIGMA_EFFECT in point
    return bool(has_effects and point.keys() & CARRIED and SIGMA_U in point)
