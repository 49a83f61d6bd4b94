"""The models that differ from a fit in their channels, for its tests and checks."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from ...data._design import Design
from ...data._panel import Panel
from ...data._period_effects import missing_period_effects
from ...fit._inefficiency import mean_efficiency
from ...fit._likelihood import Alternative, Alternatives
from ...fit._options import Options
from ..components._blocks import Point
from ..components._build import build_frontier
from ..components._posterior import Posteriors
from ..components._problem import Problem
from ..results._channels import with_channels
from ..results._estimates import Estimates
from ..search._boundaries import Search
from ..search._candidates import Candidate
from ..search._driver import Driver
from ..search._thresholds import BEHIND
from ._family import independent
from ._likelihood import shifted
from ._maximum import ChannelMaxima

# A score test that predicts a smaller gain than this stands in for the fit.
_SLIGHT_GAIN = 1.5
# A smaller model whose loss is in this range may have a maximum near the larger one's.
_OPEN_LOSS = 0.1, 5.0
# With more, dummies are costly, and the periods' means can be tested directly.
_MOST_PERIODS = 100


@dataclass
class ChannelAlternatives(Alternatives):
    """``whole`` has the fit's frontier, and both filters. ``best`` is the fit's maximum
    before any first stage joined it, which adds ``first_stage`` to each ``logll``."""

    panel: Panel
    design: Design
    options: Options
    channels: frozenset[str]
    whole: Problem
    names: list[str]
    driver: Driver
    best: Candidate
    estimates: Estimates
    first_stage: float
    _error: float | None = None
    _known: dict[frozenset[str], Alternative] = field(default_factory=dict)

    def with_channels(
        self, channels: Iterable[str], depth: float = np.inf
    ) -> Alternative:
        if (kept := frozenset(channels)) in self._known:
            return self._known[kept]
        problem, own = with_channels(self.whole, kept), self.estimates
        names, least = self.names[: problem.frontier.size], own.logll - depth - BEHIND
        search = ChannelMaxima(problem, names, self.options, self.driver)
        end = search.maxima(least=least)[0]
        is_open = _OPEN_LOSS[0] < own.logll - end.logll < _OPEN_LOSS[1]
        if is_open and kept < self.channels:
            end = search.improved(end, self.best)
        other = search.estimates(end)
        loss = own.logll - other.logll
        # Two approximate likelihoods are too low by about as much.
        if is_approximate(own) and not is_approximate(other):
            loss += self.approximation_error()
        elif is_approximate(other) and not is_approximate(own):
            loss -= _approximation_error(other, self.driver)
        found = self._alternative(other.logll, loss, other.posteriors, other.converged)
        if end.logll >= least:
            self._known[kept] = found
        return found

    def gain_from_noise(self, least: float) -> float | None:
        best, name = self.best, self.whole.filters[0].name
        is_exact = best.problem.family is not self.whole.family
        if is_exact or not best.problem.noise.is_in(best.point):
            return None
        blocks = {name: self.whole.blocks[name], **best.problem.blocks}
        search = Search(replace(best.problem, blocks=blocks), self.driver)
        start = best.point | {name: np.zeros(1)}
        if not 0 <= (gain := _predicted_gain(search, best, start, name)) < _SLIGHT_GAIN:
            search.least = best.value + least
            end = search.run(start)
            gain = max(end.value - best.value, 0.0) if end else np.nan
        return None if np.isnan(gain) else gain

    def with_period_effects(
        self, least: Callable[[int], float]
    ) -> tuple[Alternative, int] | None:
        own, plain, design = self.estimates, independent(self.whole), self.design
        layout, frontier = self.panel.layout, plain.frontier
        if not 1 < layout.n_periods <= _MOST_PERIODS:
            return None
        added = missing_period_effects(design.values, layout, not design.has_constant)
        if not (count := added.shape[1]):
            return None
        wider = replace(design, values=np.hstack([design.values, added]))
        frontier = build_frontier(self.panel, wider, frontier.sign, frontier.logdet)
        problem = replace(plain, frontier=frontier)
        # What least squares gains is a guide to whether the fit is worth making.
        gain = plain.log_unit - problem.log_unit
        hoped = self.driver.maxima(plain, least=np.inf)[0].logll + 2 * gain + BEHIND
        if hoped < own.logll + least(count):
            return None
        end = self.driver.local(problem)
        loss = own.logll + self.approximation_error() - end.exact_logll
        found = problem.family.posteriors(end.problem, end.point)
        return self._alternative(end.exact_logll, loss, found, end.converged), count

    def approximation_error(self) -> float:
        if self._error is None and is_approximate(self.estimates):
            self._error = _approximation_error(self.estimates, self.driver)
        return self._error or 0.0

    def _alternative(
        self, logll: float, loss: float, found: Posteriors, converged: bool
    ) -> Alternative:
        efficiency = mean_efficiency(found.inefficiency)
        return Alternative(logll + self.first_stage, loss, efficiency, converged)

    def release(self) -> None:
        self.whole.family.release()


def is_approximate(estimates: Estimates) -> bool:
    """Whether the likelihood is known to be too low, as it is with unit effects."""
    problem, point = estimates.problem, estimates.point
    has_both = problem.effects.is_in(point) and problem.inefficiency.is_in(point)
    return has_both and bool(problem.filters_in(point))


def _approximation_error(estimates: Estimates, driver: Driver) -> float:
    """The exact maximum less the approximate one at λ = τ = 0, where both exist."""
    problem = estimates.problem
    start = shifted(problem, estimates.point, -1)
    start = problem.dropped(start, *problem.filter_names)
    if (approximate := Search(problem, driver).run(start)) is None:
        return 0.0
    start = problem.family.uncentred(approximate)
    exact = Search(independent(problem), driver).run(start)
    return exact.value - approximate.value if exact else 0.0


def _predicted_gain(search: Search, best: Candidate, start: Point, name: str) -> float:
    """−g²/2(h + c′Vc): half the score statistic of one more parameter.

    g and h are its first and second derivatives, c its mixed ones with the others, and
    V the covariance of those.
    """
    likelihood = search.likelihood(start)
    theta, k = likelihood.pack(start), likelihood.slices[name].start
    step = 0.05 / np.sqrt(search.problem.layout.n_rows)
    here = likelihood.precisely(theta)
    there = likelihood.precisely(theta + step * (np.arange(len(theta)) == k))
    if not (here and there and best.converged) or best.covariance is None:
        return np.nan
    column = (there.gradient - here.gradient) / step
    mixed = np.delete(column, k)
    information = -column[k] - mixed @ best.covariance @ mixed
    return float(here.gradient[k] ** 2 / information / 2)
