"""Battese and Coelli's (1992) inefficiency uᵢₜ = exp(−η(t − T))·uᵢ.

A unit's errors say one thing about uᵢ: their weighted regression on the profile
hₜ = exp(−η(t − T)). That is a composed error with less noise; the rest is Gaussian.
"""

import numpy as np

from ..._typing import Array
from ...distributions._families import E, M, U, V
from ...distributions._truncated import LOG_ROOT_2PI, TruncatedNormal
from ...fit._labels import DECAY
from ..problem._problem import COEFFICIENTS, WITHIN, Point, Problem
from ..search._newton import Evaluation
from ..search._objective import Designs, Objective, Scores, add_chained

# The argument ln h, beside those of the density.
H = "h"


class _Regressions:
    """Each unit's errors on its profile. ``slope`` is the composed error."""

    def __init__(self, problem: Problem, point: Point) -> None:
        self.codes = codes = problem.layout.unit_codes
        e = problem.frontier.residuals(point[COEFFICIENTS])
        within = problem.composed(point, WITHIN)
        self.profile = np.exp(problem.indexes[DECAY].columns @ point[DECAY])
        self.precision = np.ones_like(e) / within.noise**2
        self.weights = self.precision * self.profile
        self.information = np.bincount(codes, self.weights * self.profile)
        self.slope = np.bincount(codes, self.weights * e) / self.information
        self.fitted = self.profile * self.slope[codes]
        self.rest = e - self.fitted
        self.composed = within._replace(noise=self.information**-0.5)


class Decaying(Objective):
    """ln f(slope) − ½ ln(information), plus the Gaussian density of the rest."""

    def scores(self, point: Point) -> Scores:
        return self._evaluate(point)[1]

    def posterior(self, point: Point) -> TruncatedNormal:
        """Of each row's inefficiency, given all of its unit's errors."""
        at = _Regressions(self.problem, point)
        of_unit = at.composed.posterior(at.slope)
        return TruncatedNormal(*(at.profile * part[at.codes] for part in of_unit))

    def _density(self, point: Point) -> Evaluation:
        return self._evaluate(point)[0]

    def _evaluate(self, point: Point) -> tuple[Evaluation, Scores]:
        at, layout = _Regressions(self.problem, point), self.problem.layout
        terms, designs = at.composed.terms(at.slope), self._designs(point, WITHIN)
        by_unit = {k: designs.pop(k) for k in (U, M) if k in designs}
        designs[H] = self.slices[DECAY], self.problem.indexes[DECAY].columns
        pull = at.precision * at.rest
        squares, tilt = pull * at.rest, pull * at.fitted
        of_rows = 0.5 * (np.log(at.precision) - squares) - LOG_ROOT_2PI
        of_units = terms.value - 0.5 * np.log(at.information) + LOG_ROOT_2PI
        value = layout.weighted(of_rows).sum() + layout.weighted(of_units, True).sum()

        # How the slope and the logarithm of its noise move with each row's arguments.
        reach = at.weights / at.information[at.codes]
        share, gap = reach * at.profile, reach * at.rest
        turn = gap - reach * at.fitted
        of_slope = {E: reach, V: -2 * gap, H: turn}
        moves = [of_slope, {V: share, H: -share}]
        in_slope, in_noise = terms.first[E], terms.first[V] + 1
        one, two = in_slope[at.codes], in_noise[at.codes] * share
        first = {
            E: one * reach - pull,
            V: squares - 1 - 2 * one * gap + two,
            H: tilt + one * turn - two,
        }
        second = {
            (E, E): -at.precision,
            (E, V): 2 * (pull - one * reach),
            (E, H): one * reach + at.precision * at.fitted,
            (V, V): 4 * one * gap - 2 * (squares + two),
            (V, H): 2 * (two - one * turn - tilt),
            (H, H): one * (3 * turn - 2 * gap)
            + tilt
            - at.precision * at.fitted**2
            - 2 * two,
        }
        hessian = np.zeros((self.size, self.size))
        add_chained(
            hessian, {k: layout.weighted(v) for k, v in second.items()}, designs
        )

        scores, slope, noise = self._summed([first, *moves], designs)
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

    def _summed(self, slopes: list[dict[str, Array]], designs: Designs) -> list[Array]:
        """From derivatives in each row's arguments to each unit's gradients in θ."""
        layout = self.problem.layout
        rows = np.zeros((layout.n_rows, len(slopes), self.size))
        for k, by_row in enumerate(slopes):
            for argument, values in by_row.items():
                part, design = designs[argument]
                np.multiply(values[:, None], design, out=rows[:, k, part])
        sums = layout.unit_sums(rows.reshape(layout.n_rows, -1))
        return list(sums.reshape(layout.n_units, len(slopes), -1).swapaxes(0, 1))
