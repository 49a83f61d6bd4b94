"""One draw of inefficiency for each unit: uᵢₜ = hₜ·uᵢ, with a profile h over time.

A unit's errors say one thing about uᵢ: their weighted regression on the profile. That
slope is a composed error with less noise; the rest of the errors is Gaussian.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ..._typing import Array
from ...data._columns import Columns
from ...data._layout import Layout
from ...data._panel import Panel
from ...data.periods._time import time_until
from ...distributions._families import E, M, U, V
from ...distributions._truncated import LOG_ROOT_2PI, TruncatedNormal
from ...fit._inefficiency import Posterior
from ...fit._labels import DECAY, SIGMA_U
from ..components._blocks import COEFFICIENTS, Block, Point
from ..components._component import Restriction
from ..components._effects import RandomEffects
from ..components._pattern import Pattern
from ..components._posterior import RowInefficiency
from ..components._problem import Problem
from ..components._start import gaussian_start
from ..search._likelihood import Designs, Evaluation, LogLikelihood, Scores, add_chained

# The argument ln h, beside those of the density.
H = "h"


class OneDraw(Pattern):
    """Pitt and Lee's model, in which hₜ = 1.

    A subclass with ln hₜ = Σₖ θₖ·termₖ(t) gives ``terms``, a ``title``, and in
    ``names`` the one name of the block that holds all of θ. One that has another form
    overrides ``declare``, ``multiples``, ``likelihood`` and ``posterior``.
    """

    title, shares_draws, by_unit = "TIME-INVARIANT", True, True

    def terms(self, remaining: Array) -> dict[str, Array]:
        """By the label of each θₖ, given each row's time until the last period."""
        return {}

    def declare(self, panel: Panel) -> list[Block]:
        if not self.names:
            return []
        columns = self._columns(panel.layout, panel.layout)
        return [Block.of(self.name, columns, needs=SIGMA_U)]

    def restrictions(self, problem: Problem) -> Iterator[Restriction]:
        """The pattern without its last term."""
        if self.is_in(problem.blocks):
            make = partial(replace, problem.without(self.name), pattern=OneDraw())
            if count := len(problem.blocks[self.name].names) - 1:
                make = partial(problem.with_first, self.name, count)
            yield Restriction(make, self.name, slice(-1, None))

    def multiples(self, problem: Problem, point: Point, layout: Layout) -> Array:
        if not self.is_in(point):
            return np.ones(layout.n_rows)
        block, theta = problem.blocks[self.name], point[self.name]
        if layout is problem.layout:
            return np.exp(block.values(theta))
        return np.exp(self._columns(layout, problem.layout).values @ block.back @ theta)

    def starts(self, problem: Problem) -> list[Point]:
        """From slopes that rest mostly on changes within units, and from pooled ones.

        Where lasting differences are correlated with the regressors, the two are far
        apart, and each can have a maximum near it.
        """
        layout, effects = problem.layout, RandomEffects()
        pooled = gaussian_start(problem)
        gls = {COEFFICIENTS: effects.gaussian_coefficients(layout, problem.frontier)}
        starts = []
        for point, most in ((pooled | gls, 1.0), (pooled, 0.95)):
            within, between = effects.variances(layout, problem.residuals(point))
            share, total = min(between / (within + between), most), within + between
            starts.append(problem.with_share(point, problem.within, share, total))
        return starts

    def likelihood(self, problem: Problem, blocks: Iterable[str]) -> LogLikelihood:
        return OneDrawLikelihood(problem, blocks)

    def posterior(self, problem: Problem, point: Point) -> Posterior:
        """Of each row's inefficiency, given all of its unit's errors."""
        at = _Regressions(problem, point)
        of_unit = at.composed.posterior(at.slope)
        by_row = TruncatedNormal(*(part[at.codes] for part in of_unit))
        return RowInefficiency(by_row, problem.frontier.unit * at.profile, at.codes)

    def _columns(self, layout: Layout, fitted: Layout) -> Columns:
        remaining = time_until(layout.periods, fitted.periods)
        terms = self.terms(remaining[layout.period_codes])
        return Columns(np.column_stack(list(terms.values())), list(terms))


class Decay(OneDraw):
    """Battese and Coelli's (1992) hₜ = exp(−η(t − T))."""

    title, names = "TIME DECAY", (DECAY,)

    def terms(self, remaining: Array) -> dict[str, Array]:
        return {DECAY: remaining}


class _Regressions:
    """Each unit's errors on its profile. ``slope`` is the composed error."""

    def __init__(self, problem: Problem, point: Point) -> None:
        self.codes = codes = problem.layout.unit_codes
        e, within = problem.residuals(point), problem.composed(point)
        self.profile = problem.pattern.multiples(problem, point, problem.layout)
        self.precision = np.ones_like(e) / within.noise**2
        self.weights = self.precision * self.profile
        self.information = np.bincount(codes, self.weights * self.profile)
        self.slope = np.bincount(codes, self.weights * e) / self.information
        self.fitted = self.profile * self.slope[codes]
        self.rest = e - self.fitted
        self.composed = replace(within, noise=self.information**-0.5)


class OneDrawLikelihood(LogLikelihood):
    """Σᵢ [ln f(bᵢ) − ½ ln(Iᵢ/2π) + Σₜ ln φ(eᵢₜ − hₜbᵢ; σᵥ)].

    Iᵢ = Σₜ hₜ²/σᵥ² is a unit's information, bᵢ = Σₜ hₜeᵢₜ/σᵥ²/Iᵢ its slope, and f the
    composed density with a noise variance of 1/Iᵢ.
    """

    def scores(self, point: Point) -> Scores:
        return self._evaluate(point)[1]

    def density(self, point: Point) -> Evaluation:
        return self._evaluate(point)[0]

    def _evaluate(self, point: Point) -> tuple[Evaluation, Scores]:
        at, layout = _Regressions(self.problem, point), self.problem.layout
        terms = at.composed.terms(at.slope)
        designs = self.designs(point)
        by_unit = {k: designs.pop(k) for k in (U, M) if k in designs}
        for name in self.problem.pattern.names:
            designs[H] = self.slices[name], self.problem.blocks[name].columns
        weighted = at.precision * at.rest
        squares, products = weighted * at.rest, weighted * at.fitted
        of_rows = 0.5 * (np.log(at.precision) - squares) - LOG_ROOT_2PI
        of_units = terms.value - 0.5 * np.log(at.information) + LOG_ROOT_2PI
        value = layout.weighted(of_rows).sum() + layout.weighted(of_units, True).sum()

        # How the slope and the logarithm of its noise move with each row's arguments.
        of_error = at.weights / at.information[at.codes]
        share, of_rest = of_error * at.profile, of_error * at.rest
        of_profile = of_rest - of_error * at.fitted
        of_slope = {E: of_error, V: -2 * of_rest, H: of_profile}
        derivatives = [of_slope, {V: share, H: -share}]
        in_slope, in_noise = terms.first[E], terms.first[V] + 1
        one, two = in_slope[at.codes], in_noise[at.codes] * share
        first = {
            E: one * of_error - weighted,
            V: squares - 1 - 2 * one * of_rest + two,
            H: products + one * of_profile - two,
        }
        second = {
            (E, E): -at.precision,
            (E, V): 2 * (weighted - one * of_error),
            (E, H): one * of_error + at.precision * at.fitted,
            (V, V): 4 * one * of_rest - 2 * (squares + two),
            (V, H): 2 * (two - one * of_profile - products),
            (H, H): one * (3 * of_profile - 2 * of_rest)
            + products
            - at.precision * at.fitted**2
            - 2 * two,
        }
        hessian = np.zeros((self.size, self.size))
        second = {pair: layout.weighted(values) for pair, values in second.items()}
        add_chained(hessian, second, designs)

        scores, slope, noise = self._summed([first, *derivatives], designs)
        for argument, (part, design) in by_unit.items():
            scores[:, part] = terms.first[argument][:, None] * design
        terms.second[E, E] += at.information
        terms.second[E, V] += 2 * in_slope
        terms.second[V, V] += 2 * in_noise
        by_unit |= {E: (slice(None), slope), V: (slice(None), noise)}
        second = {k: layout.weighted(v, True) for k, v in terms.second.items()}
        add_chained(hessian, second, by_unit)
        scores = layout.weighted(scores, True)
        evaluation = Evaluation(float(value), scores.sum(axis=0), hessian)
        return evaluation, Scores(scores, True, layout.weighted(first[E]))

    def _summed(
        self, derivatives: list[dict[str, Array]], designs: Designs
    ) -> list[Array]:
        """From derivatives in each row's arguments to each unit's gradients in θ."""
        layout = self.problem.layout
        rows = np.zeros((layout.n_rows, len(derivatives), self.size))
        for k, by_row in enumerate(derivatives):
            for argument in by_row.keys() & designs.keys():
                part, design = designs[argument]
                np.multiply(by_row[argument][:, None], design, out=rows[:, k, part])
        sums = layout.unit_sums(rows.reshape(layout.n_rows, -1))
        return list(sums.reshape(layout.n_units, len(derivatives), -1).swapaxes(0, 1))
