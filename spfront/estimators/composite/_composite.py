"""BIP's simulated composite likelihood: each unit's own density, averaged over draws.

Random effects are eq. 14, fixed effects eq. 22 (integrating a flat effect out gives
the density of the first differences), and dummy variables eq. 18.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._typing import Array
from ...distributions._truncated import LOG_ROOT_2PI
from ...fit._labels import SIGMA_EFFECT, SIGMA_U, SIGMA_V, TAU
from ..problem._problem import COEFFICIENTS
from ..problem._spatial_problem import SpatialProblem, State
from ..search._secant import differenced_hessian
from ..search._spatial_objective import Predictions, SpatialObjective
from ._draws import HaltonDraws

_MOST_DUMMY_STEPS = 100
_Factors = tuple[Array, Any]


class _Draw(NamedTuple):
    """A block of draws, with axes (row, draw). ``noise`` and ``effect`` given each."""

    intrinsic: Array
    spread: Array
    noise: Array
    effect: Any


class _Averages(NamedTuple):
    log_likelihoods: Array
    means: list[Array]
    effective_draws: Array


class _Simulation:
    """Averages over draws, weighted by each group's Gaussian density given the draw.

    A group is a unit or, with ``by_row``, a single row whose effect is known.
    """

    def __init__(
        self, state: State, draws: HaltonDraws, by_row: bool, effects: Any = 0.0
    ) -> None:
        self.state, self._draws = state, draws
        layout = state.problem.layout
        self.groups = np.arange(layout.n_rows) if by_row else layout.unit_codes
        identity = sparse.eye_array(layout.n_rows, format="csr")
        self._sum = identity if by_row else layout.membership
        self._errors = (state.errors - effects)[:, None]
        self.precisions = 1 / state.noise_variances
        prior = np.inf if by_row else state.effect_precision
        self.effect_variances = 1 / (self._sum @ self.precisions + prior)
        self._constants = self._sum @ (0.5 * np.log(self.precisions) - LOG_ROOT_2PI)
        self._prior = prior if np.isfinite(prior) else None
        if self._prior is not None:
            self._constants += 0.5 * np.log(
                self.effect_variances * (prior or 2 * np.pi)
            )

    def average(self, summaries: Callable[[_Draw], list[_Factors]]) -> _Averages:
        """The weighted means of products of two factors.

        Sums are kept relative to the running largest density, so none underflows.
        """
        top = np.full(self._sum.shape[0], -np.inf)
        total, squares = np.zeros_like(top), np.zeros_like(top)
        sums: list[Any] = []
        count = 0
        for draw, log_density in self._weighted_draws():
            previous, top = top, np.maximum(top, log_density.max(axis=1))
            shrink, weights = np.exp(previous - top), np.exp(log_density - top[:, None])
            total = total * shrink + weights.sum(axis=1)
            squares = squares * shrink**2 + np.einsum("gr,gr->g", weights, weights)
            by_row = weights[self.groups]
            new = [
                np.einsum(
                    "nr,nr->n", by_row * left, np.broadcast_to(right, by_row.shape)
                )
                for left, right in summaries(draw)
            ]
            old = sums or [0.0] * len(new)
            sums = [a * shrink[self.groups] + b for a, b in zip(old, new, strict=True)]
            count += weights.shape[1]
        return _Averages(
            self._constants + top + np.log(total / count),
            [one / total[self.groups] for one in sums],
            total**2 / squares,
        )

    def _weighted_draws(self) -> Iterator[tuple[_Draw, Array]]:
        state, precisions = self.state, self.precisions[:, None]
        has_inefficiency = SIGMA_U in state.point
        scale = np.c_[state.within.scale] if has_inefficiency else 1
        for unit_scale in self._draws if has_inefficiency else [0 * self._errors]:
            intrinsic = unit_scale * scale
            spread = state.multiplier(intrinsic)
            noise = self._errors + spread
            effect = np.zeros_like(self._errors)
            penalty = 0.0
            if self._prior is not None:
                sums = self._sum @ (precisions * noise)
                mean = self.effect_variances[:, None] * sums
                effect, penalty = mean[self.groups], self._prior * mean**2
                noise -= effect
            squares = self._sum @ (precisions * noise * noise) + penalty
            yield _Draw(intrinsic, spread, noise, effect), -0.5 * squares


class Composite(SpatialObjective):
    """``dummies`` estimates the fixed effects, concentrating them out at every θ."""

    def __init__(
        self,
        problem: SpatialProblem,
        blocks: Iterable[str],
        draws: HaltonDraws,
        dummies: bool = False,
    ) -> None:
        super().__init__(problem, blocks)
        self._draws, self._dummies = draws, dummies
        self._offsets = np.zeros(problem.layout.n_units)

    def hessian(self, theta: Array, guess: Array) -> Array | None:
        """A gradient that is exact to rounding allows short forward differences."""
        if self._dummies or (at := self(theta)) is None:
            return super().hessian(theta, guess)
        return differenced_hessian(self, theta, at[1], 1e-6)

    def first_hessian(self, theta: Array) -> Array:
        scores = self.scores(State(self.problem, self.unpack(theta)))
        # The ridge keeps it invertible when there are few units.
        return -scores.T @ scores - np.eye(self.size)

    def scores(self, state: State) -> Array:
        """Each unit's gradient, for the sandwich of BIP eq. 16."""
        return self._value_and_scores(state)[1]

    def _gradient(self, state: State) -> tuple[float, Array]:
        value, scores = self._value_and_scores(state)
        return value, scores.sum(axis=0)

    def effective_draws(self, state: State) -> float:
        """The median over groups of the effective number of draws."""
        averages = self._simulation(state).average(lambda draw: [])
        return float(np.median(averages.effective_draws))

    def predictions(self, state: State) -> Predictions:
        """BIP eqs. 28–31; fixed effects take the value of eq. 32."""
        layout = self.problem.layout
        simulation = self._simulation(state)
        if self.problem.effects == "fixed" and not self._dummies:
            effects = layout.between(state.errors + state.mean_shortfall)
            simulation = _Simulation(state, self._draws, True, effects)
        own, own_square, spread, spread_square, effect = simulation.average(
            lambda d: [*_moments(d.intrinsic), *_moments(d.spread), (d.effect, 1.0)]
        ).means
        return Predictions(own, own_square - own**2, spread_square - spread**2, effect)

    def _value_and_scores(self, state: State) -> tuple[float, Array]:
        problem, point, multiplier = self.problem, state.point, state.multiplier
        indexes, simulation = problem.indexes, self._simulation(state)
        determinants: Any = indexes[SIGMA_U].columns.T[1:] if SIGMA_U in point else []

        def summaries(draw: _Draw) -> list[_Factors]:
            # How Sũ moves with ln σ's constant, its other coefficients, and ρ.
            motions = [draw.spread]
            motions += [multiplier(z[:, None] * draw.intrinsic) for z in determinants]
            if TAU in point:
                motions.append(multiplier(multiplier.weights.lag(draw.spread)))
            own = [*_moments(draw.noise), (draw.effect, draw.effect)]
            return own + [(draw.noise, motion) for motion in motions]

        averages = simulation.average(summaries)
        noise, noise_square, effect_square, *moved = averages.means
        precisions = simulation.precisions
        doubt = simulation.effect_variances[simulation.groups]
        through = -precisions[:, None] * np.column_stack(moved)
        in_noise = precisions * (noise_square + doubt) - 1
        blocks = {SIGMA_V: in_noise[:, None] * indexes[SIGMA_V].columns}
        if SIGMA_U in point:
            blocks[SIGMA_U] = through[:, : 1 + len(determinants)]
        if TAU in point:
            blocks[TAU] = through[:, -1:] * problem.reports[TAU](point[TAU]).jacobian
        if SIGMA_EFFECT in point:
            per_unit = (effect_square + doubt) * state.effect_precision - 1
            sizes = problem.layout.unit_sizes[simulation.groups]
            blocks[SIGMA_EFFECT] = (per_unit / sizes)[:, None]
        in_error = -precisions * noise
        design = problem.frontier.slopes(point[COEFFICIENTS])
        blocks[COEFFICIENTS] = -in_error[:, None] * design
        scores = np.hstack([blocks[name] for name in self.slices])
        scores -= np.outer(in_error, self.chained(point, state.shift_slopes()))
        for column, slopes in state.absent_slopes() if state.has_absent else ():
            scores += np.outer(in_error * column, self.chained(point, slopes))
        return float(averages.log_likelihoods.sum()), problem.layout.unit_sums(scores)

    def _simulation(self, state: State) -> _Simulation:
        if not self._dummies:
            return _Simulation(state, self._draws, by_row=self.problem.effects is None)
        layout = self.problem.layout
        centres = layout.unit_means(state.errors + state.mean_shortfall)
        low, high = np.full(layout.n_units, -np.inf), np.full(layout.n_units, np.inf)
        offsets = self._offsets
        # The Hessian in the effects is diagonal, so each takes its own Newton steps.
        for _ in range(_MOST_DUMMY_STEPS):
            effects = (centres + offsets)[layout.unit_codes]
            simulation = _Simulation(state, self._draws, True, effects)
            mean, square = simulation.average(lambda d: _moments(d.noise)).means
            precisions = simulation.precisions
            slope = layout.unit_sums(precisions * mean)
            bend = layout.unit_sums(precisions - precisions**2 * (square - mean**2))
            bend = np.maximum(bend, 0.02 * layout.unit_sums(precisions))
            if not np.max(slope**2 / bend) > 1e-14:
                break
            low = np.where(slope > 0, offsets, low)
            high = np.where(slope < 0, offsets, high)
            stepped = offsets + np.clip(slope / bend, -0.5, 0.5)
            is_inside = (stepped >= low) & (stepped <= high)
            middle = (np.maximum(low, -1e9) + np.minimum(high, 1e9)) / 2
            offsets = np.where(is_inside, stepped, middle)
        if np.isfinite(offsets).all():
            self._offsets = offsets
        return simulation


def _moments(values: Array) -> list[_Factors]:
    return [(values, 1.0), (values, values)]
