"""One piece's part of the likelihood, with its derivatives and conditional moments.

At the sites' fixed point, the gradient is that of the Gaussian model with the sites
held still, and that of each prior given its cavity.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Array
from ...distributions._families import ERROR, NOISE
from ...distributions._truncated import LOG_ROOT_2PI
from ...fit._labels import CARRIED, LAM, SIGMA_EFFECT, SIGMA_U, SIGMA_V, TAU
from ...spatial._gram import Filter
from ..problem._problem import WITHIN, Point
from ..problem._spatial_problem import State
from ..search._spatial_objective import Predictions
from ._gaussian import Gaussian, Setting
from ._pieces import Piece
from ._sites import Tolerance, prior_sites, settled


class Slopes(NamedTuple):
    """A log likelihood without its Jacobians, and its derivatives.

    A block has one for each row's index, or a single one for λ, τ and the effects.
    """

    value: float
    in_error: Array
    by_block: dict[str, Any]
    # X′ΛX for a design, where Λ is the Gaussian model's precision of the errors.
    information: Any


def terms_of(point: Point) -> list[str]:
    """The terms of the error, each named by its spatial block.

    Unit effects go with the last, which is sparsest if that has no filter.
    """
    order = (TAU, LAM) if TAU in point and LAM not in point else (LAM, TAU)
    return [block for block in order if CARRIED[block] in point]


class Integral:
    """``start`` and ``ending`` are sites, as multiples of those of the prior."""

    def __init__(
        self,
        state: State,
        rows: slice,
        piece: Piece,
        start: Array,
        tolerance: Tolerance,
    ) -> None:
        self._state, self._rows, self._terms = state, rows, terms_of(state.point)
        self._prior, self.ending = state.within.select(rows), start
        variances = state.noise_variances[rows]
        setting = Setting(
            piece,
            [state.lam if term == LAM else state.tau for term in self._terms],
            [1 / variances if term == LAM else None for term in self._terms],
            state.effect_precision,
            state.errors[rows],
        )
        if TAU not in self._terms:
            self.gaussian, self.gap = Gaussian(setting), 0.0
            self._means = self.gaussian.means()
            return
        units = prior_sites(self._prior, piece.n_rows)
        self._sweep, sites, self.gap = settled(
            partial(Gaussian, setting),
            self._prior,
            units * start,
            tolerance,
        )
        self.gaussian, self._means = self._sweep[:2]
        self.ending = sites / units

    @property
    def is_settled(self) -> bool:
        return bool(np.isfinite(self.gap))

    def slopes(self, design: Array | None = None) -> Slopes:
        gaussian, means, piece = self.gaussian, self._means, self.gaussian.piece
        value = (piece.n_own + piece.n_effects) * LOG_ROOT_2PI
        value -= gaussian.log_determinant / 2
        by_block: dict[str, Any] = {}
        for k, term in enumerate(self._terms):
            of_term, precisions = gaussian.filters[k], gaussian.precisions[k]
            covariances = gaussian.covariances(k)
            if term == TAU:
                forces = self._sweep.forces
                value += self._of_inefficiency(by_block)
            else:
                forces = -precisions * means.filtered[k]
                squares = precisions * means.filtered[k] ** 2
                value += np.sum(np.log(precisions) - squares - 2 * LOG_ROOT_2PI) / 2
                spread = precisions * of_term.variances(covariances)
                by_block[SIGMA_V] = squares + spread - 1
            if term in self._state.point:
                by_block[term] = (
                    -forces @ of_term.gram.weights.lag(means.values[k])
                    - precisions @ of_term.variance_slopes(covariances) / 2
                )
        if SIGMA_EFFECT in self._state.point:
            value += self._of_effects(by_block)
        information = (
            0.0 if design is None else gaussian.information(design[self._rows])
        )
        return Slopes(float(value), of_term.transposed(forces), by_block, information)

    def predictions(self) -> Predictions:
        gaussian, piece = self.gaussian, self.gaussian.piece
        zeros = np.zeros(piece.n_rows)
        effect = zeros if piece.units is None else self._means.effects[piece.units]
        if SIGMA_U not in self._state.point:
            return Predictions(zeros, zeros, zeros, effect)
        mean, variance = self._given_cavities.posterior(
            self._sweep.cavity_means
        ).moments()
        unfiltered = Filter(piece.grams[gaussian.of_sites], 0.0)
        spread = unfiltered.variances(gaussian.covariances(gaussian.of_sites))
        return Predictions(mean, variance, spread, effect)

    @property
    def _given_cavities(self) -> Any:
        return self._prior._replace(noise=np.sqrt(self._sweep.cavity_variances))

    def _of_inefficiency(self, by_block: dict[str, Any]) -> float:
        """Swaps each site's normaliser, given its cavity, for the true prior's."""
        sweep, cavities = self._sweep, self._sweep.cavity_variances
        terms = self._given_cavities.terms(sweep.cavity_means)
        for argument in terms.first.keys() - {ERROR, NOISE}:
            by_block[self._state.problem.block_of(WITHIN, argument)] = terms.first[
                argument
            ]
        sites = np.log(cavities / sweep.variances) + cavities * sweep.forces**2
        return float(np.sum(terms.value + sites / 2))

    def _of_effects(self, by_block: dict[str, Any]) -> float:
        precision, effects = self._state.effect_precision, self._means.effects
        squares, count = precision * effects @ effects, len(effects)
        spread = precision * self.gaussian.effect_variances().sum()
        by_block[SIGMA_EFFECT] = squares + spread - count
        return count * (np.log(precision) / 2 - LOG_ROOT_2PI) - squares / 2
