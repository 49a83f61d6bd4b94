"""One piece's part of the likelihood, with its derivatives and conditional moments.

At the sites' fixed point, the gradient is that of the Gaussian model with the sites
held fixed, and that of each prior given its cavity.
"""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...._typing import Array
from ....distributions._families import ERROR, NOISE
from ....distributions._truncated import LOG_ROOT_2PI
from ....spatial._gram import Filter
from ...components._filter import SpatialFilter
from .._likelihood import Predictions, State
from ._gaussian import Gaussian, Setting
from ._pieces import Piece
from ._sites import Tolerance, prior_sites, settled


class Derivatives(NamedTuple):
    """A log likelihood without its Jacobians, and its derivatives.

    A block has one for each row's index, or a single one for λ, τ and the effects.
    """

    value: float
    in_error: Array
    by_block: dict[str, Any]
    # X′ΛX for a design, where Λ is the Gaussian model's precision of the errors.
    information: Any


def terms_of(state: State) -> list[SpatialFilter]:
    """The terms of the error, each known by its filter, which may be idle.

    Unit effects go with the last, which is sparsest if that has no filter.
    """
    lam, tau, point = state.of_noise, state.of_inefficiency, state.point
    order = (tau, lam) if tau.is_in(point) and not lam.is_in(point) else (lam, tau)
    return [one for one in order if one.needs in point]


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
        self._state, self._rows, self._terms = state, rows, terms_of(state)
        self._prior, self.ending = state.within.select(rows), start
        variances = state.noise_variances[rows]
        setting = Setting(
            piece,
            [term.value(state.point) for term in self._terms],
            [1 / variances if term is state.of_noise else None for term in self._terms],
            state.effect_precision,
            state.errors[rows],
        )
        if state.of_inefficiency not in self._terms:
            self.gaussian, self.gap = Gaussian(setting), 0.0
            self._means = self.gaussian.means()
            return
        units = prior_sites(self._prior, piece.n_rows)
        model, first = partial(Gaussian, setting), units * start
        self._sweep, sites, self.gap = settled(model, self._prior, first, tolerance)
        self.gaussian, self._means = self._sweep[:2]
        self.ending = sites / units

    @property
    def is_settled(self) -> bool:
        return bool(np.isfinite(self.gap))

    def derivatives(self, design: Array | None = None) -> Derivatives:
        """The value is that of the Gaussian integral: the terms' log densities at the
        means, less ½ ln|Q/2π|, with Q the precision of the unknowns."""
        gaussian, means, piece = self.gaussian, self._means, self.gaussian.piece
        value = (piece.n_own + piece.n_effects) * LOG_ROOT_2PI
        value -= gaussian.log_determinant / 2
        by_block: dict[str, Any] = {}
        for k, term in enumerate(self._terms):
            of_term, precisions = gaussian.filters[k], gaussian.precisions[k]
            covariances = gaussian.covariances(k)
            if term is self._state.of_inefficiency:
                gradients = self._sweep.gradients
                value += self._of_inefficiency(by_block)
            else:
                gradients = -precisions * means.filtered[k]
                squares = precisions * means.filtered[k] ** 2
                value += np.sum(np.log(precisions) - squares - 2 * LOG_ROOT_2PI) / 2
                spread = precisions * of_term.variances(covariances)
                by_block[term.needs] = squares + spread - 1
            if term.is_in(self._state.point):
                by_block[term.name] = (
                    -gradients @ of_term.gram.weights.lag(means.values[k])
                    - precisions @ of_term.variance_derivatives(covariances) / 2
                )
        if 0 < self._state.effect_precision < np.inf:
            value += self._of_effects(by_block)
        gram = 0.0 if design is None else gaussian.information(design[self._rows])
        return Derivatives(float(value), of_term.transposed(gradients), by_block, gram)

    def predictions(self) -> Predictions:
        gaussian, piece = self.gaussian, self.gaussian.piece
        zeros = np.zeros(piece.n_rows)
        effect = zeros if piece.units is None else self._means.effects[piece.units]
        if self._state.of_inefficiency not in self._terms:
            return Predictions(zeros, zeros, zeros, effect)
        posterior = self._given_cavities.posterior(self._sweep.cavity_means)
        mean, variance = posterior.moments()
        unfiltered = Filter(piece.grams[gaussian.of_sites], 0.0)
        spread = unfiltered.variances(gaussian.covariances(gaussian.of_sites))
        return Predictions(mean, variance, spread, effect)

    @property
    def _given_cavities(self) -> Any:
        return replace(self._prior, noise=np.sqrt(self._sweep.cavity_variances))

    def _of_inefficiency(self, by_block: dict[str, Any]) -> float:
        """Swaps each site's normaliser, given its cavity, for the true prior's.

        With the cavity N(m, s²), that adds ln f(m; s, σᵤ) + ½[ln(s²/v) + s²g²], where
        v is the marginal variance and g the derivative of the site's logarithm.
        """
        sweep, cavities = self._sweep, self._sweep.cavity_variances
        terms = self._given_cavities.terms(sweep.cavity_means)
        blocks = self._state.problem.arguments(self._state.problem.within)
        for argument in terms.first.keys() - {ERROR, NOISE}:
            by_block[blocks[argument]] = terms.first[argument]
        sites = np.log(cavities / sweep.variances) + cavities * sweep.gradients**2
        return float(np.sum(terms.value + sites / 2))

    def _of_effects(self, by_block: dict[str, Any]) -> float:
        """Σ ln N(α; 0, σ²) at the means. Its derivative in ln σ is E[α′α]/σ² − N."""
        precision, effects = self._state.effect_precision, self._means.effects
        squares, count = precision * effects @ effects, len(effects)
        spread = precision * self.gaussian.effect_variances().sum()
        by_block[self._state.problem.between.noise] = squares + spread - count
        return count * (np.log(precision) / 2 - LOG_ROOT_2PI) - squares / 2
