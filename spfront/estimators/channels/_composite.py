"""BIP's simulated composite likelihood: each unit's own density, averaged over draws.

Random effects are eq. 14, fixed effects eq. 22 (integrating a flat effect out gives
the density of the first differences), and dummy variables eq. 18.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.stats import qmc

from ..._exceptions import InputError
from ..._typing import Array
from ...distributions._families import DISTRIBUTIONS
from ...distributions._truncated import LOG_ROOT_2PI
from ...fit._options import Options
from ..components._blocks import COEFFICIENTS, Point
from ..components._problem import Problem
from ..search._likelihood import Evaluation, Scores, differenced_hessian
from ._likelihood import ChannelLikelihood, Predictions, State

_SEQUENCE_LENGTH = 2**18
_BLOCK_ENTRIES, _LARGEST_BLOCK = 60_000, 256
# Draws are kept between evaluations up to this many; beyond it they are made again.
_KEPT_ENTRIES = 40_000_000
# Beyond this, one evaluation takes over ten seconds.
_MOST_ENTRIES, _ALWAYS_ALLOWED = 200_000_000, 20_000


class HaltonDraws:
    """Unit-scale draws of ũ, the same on every pass.

    With one dimension for each row of the panel, Halton's large primes would cover
    the unit interval badly. So each row takes its own run of the base-2 sequence,
    shuffled, which keeps every margin even and the rows independent.
    """

    def __init__(self, options: Options, n_rows: int) -> None:
        family, count, seed = DISTRIBUTIONS[options.dist], options.draws, options.seed
        most = int(np.clip(_MOST_ENTRIES // n_rows, _ALWAYS_ALLOWED, _SEQUENCE_LENGTH))
        if count > most:
            raise InputError(
                f"draws={count:,} is too many for {n_rows:,} rows; the limit is "
                f"{most:,}. estimator='ml' needs no draws."
            )
        self.count, self._seed, self._n_rows = count, seed, n_rows
        points = qmc.Halton(1, scramble=False).random(_SEQUENCE_LENGTH)[:, 0]
        self._values = family.quantile(points + 0.5 / _SEQUENCE_LENGTH)
        self._size = int(np.clip(_BLOCK_ENTRIES // n_rows, 16, _LARGEST_BLOCK))
        self._kept = list(self._blocks()) if n_rows * count <= _KEPT_ENTRIES else None

    def __iter__(self) -> Iterator[Array]:
        """Arrays with axes (row, draw)."""
        return self._blocks() if self._kept is None else iter(self._kept)

    def _blocks(self) -> Iterator[Array]:
        rng = np.random.default_rng(self._seed)
        starts = rng.integers(_SEQUENCE_LENGTH, size=(self._n_rows, 1))
        for first in range(0, self.count, self._size):
            run = starts + np.arange(first, min(first + self._size, self.count))
            yield self._values.take(rng.permuted(run, axis=1), mode="wrap")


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
            ratios = self.effect_variances * (prior or 2 * np.pi)
            self._constants += 0.5 * np.log(ratios)

    def average(self, summaries: Callable[[_Draw], list[_Factors]]) -> _Averages:
        """The weighted means of products of two factors.

        Sums are kept relative to the running largest density, so none underflows.
        """
        largest = np.full(self._sum.shape[0], -np.inf)
        total, squares = np.zeros_like(largest), np.zeros_like(largest)
        sums: list[Any] = []
        count = 0
        for draw, log_density in self._weighted_draws():
            previous, largest = largest, np.maximum(largest, log_density.max(axis=1))
            shrink = np.exp(previous - largest)
            weights = np.exp(log_density - largest[:, None])
            total = total * shrink + weights.sum(axis=1)
            squares = squares * shrink**2 + np.einsum("gr,gr->g", weights, weights)
            by_row = weights[self.groups]
            new = [
                np.einsum("nr,nr->n", *np.broadcast_arrays(by_row * left, right))
                for left, right in summaries(draw)
            ]
            old = sums or [0.0] * len(new)
            sums = [a * shrink[self.groups] + b for a, b in zip(old, new, strict=True)]
            count += weights.shape[1]
        return _Averages(
            self._constants + largest + np.log(total / count),
            [one / total[self.groups] for one in sums],
            total**2 / squares,
        )

    def _weighted_draws(self) -> Iterator[tuple[_Draw, Array]]:
        state, precisions = self.state, self.precisions[:, None]
        has_inefficiency = state.problem.inefficiency.is_in(state.point)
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


class Composite(ChannelLikelihood):
    """Σᵢ ln (1/R) Σᵣ φ(eᵢ + (Sũᵣ)ᵢ), with φ the density of a unit's Gaussian errors.

    ``dummies`` estimates the fixed effects, concentrating them out at every θ.
    """

    def __init__(
        self,
        problem: Problem,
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
        return differenced_hessian(self, theta, at.gradient, 1e-6)

    def first_hessian(self, theta: Array) -> Array:
        """−(S′S + I) for the units' scores S. I keeps it invertible with few units."""
        scores = self.scores(self.unpack(theta)).values
        return -scores.T @ scores - np.eye(self.size)

    def scores(self, point: Point) -> Scores:
        return self._value_and_scores(State(self.problem, point))[1]

    def density(self, point: Point) -> Evaluation:
        value, scores = self._value_and_scores(State(self.problem, point))
        return Evaluation(value, scores.values.sum(axis=0))

    def effective_draws(self, state: State) -> float:
        """The median over groups of the effective number of draws, (Σw)²/Σw²."""
        averages = self._simulation(state).average(lambda draw: [])
        return float(np.median(averages.effective_draws))

    def predictions(self, state: State) -> Predictions:
        """BIP eqs. 28–31; fixed effects take the value of eq. 32."""
        layout = self.problem.layout
        simulation = self._simulation(state)
        if self.problem.effects.kind == "fixed" and not self._dummies:
            effects = layout.between(state.errors + state.mean_inefficiency)
            simulation = _Simulation(state, self._draws, True, effects)
        own, own_square, spread, spread_square, effect = simulation.average(
            lambda d: [*_moments(d.intrinsic), *_moments(d.spread), (d.effect, 1.0)]
        ).means
        return Predictions(own, own_square - own**2, spread_square - spread**2, effect)

    def _value_and_scores(self, state: State) -> tuple[float, Scores]:
        """A score is the weighted mean of the Gaussian scores given each draw."""
        problem, point, multiplier = self.problem, state.point, state.multiplier
        (noise, own), effect = problem.within, problem.between.noise
        tau = state.of_inefficiency
        determinants: Any = problem.blocks[own].columns.T[1:] if own in point else []
        simulation = self._simulation(state)

        def summaries(draw: _Draw) -> list[_Factors]:
            # The derivatives of Sũ in ln σ's constant, its other coefficients, and ρ.
            of_spread = [draw.spread]
            of_spread += [multiplier(z[:, None] * draw.intrinsic) for z in determinants]
            if tau.is_in(point):
                of_spread.append(multiplier(multiplier.weights.lag(draw.spread)))
            squares = [*_moments(draw.noise), (draw.effect, draw.effect)]
            return squares + [(draw.noise, one) for one in of_spread]

        averages = simulation.average(summaries)
        mean, square, effect_square, *products = averages.means
        precisions = simulation.precisions
        of_effect = simulation.effect_variances[simulation.groups]
        through = -precisions[:, None] * np.column_stack(products)
        in_noise, in_error = precisions * (square + of_effect) - 1, -precisions * mean
        blocks = {
            COEFFICIENTS: -in_error[:, None]
            * problem.frontier.design(point[COEFFICIENTS]),
            noise: in_noise[:, None] * problem.blocks[noise].columns,
            own: through[:, : 1 + len(determinants)],
        }
        if tau.is_in(point):
            blocks[tau.name] = through[:, -1:] * tau.derivative(point)
        if effect in point:
            per_unit = (effect_square + of_effect) * state.effect_precision - 1
            sizes = problem.layout.unit_sizes[simulation.groups]
            blocks[effect] = (per_unit / sizes)[:, None]
        scores = np.hstack([blocks[name] for name in self.slices])
        scores -= np.outer(in_error, self.chained(point, state.shift_derivatives()))
        for column, derivatives in state.absent_derivatives():
            scores += np.outer(in_error * column, self.chained(point, derivatives))
        by_unit = Scores(problem.layout.unit_sums(scores), True, in_error)
        return float(averages.log_likelihoods.sum()), by_unit

    def _simulation(self, state: State) -> _Simulation:
        if not self._dummies:
            return _Simulation(state, self._draws, by_row=not self.problem.effects.kind)
        layout = self.problem.layout
        centres = layout.unit_means(state.errors + state.mean_inefficiency)
        low, high = np.full(layout.n_units, -np.inf), np.full(layout.n_units, np.inf)
        offsets = self._offsets
        # The Hessian in the effects is diagonal, so each takes its own Newton steps.
        for _ in range(_MOST_DUMMY_STEPS):
            effects = (centres + offsets)[layout.unit_codes]
            simulation = _Simulation(state, self._draws, True, effects)
            mean, square = simulation.average(lambda d: _moments(d.noise)).means
            precisions = simulation.precisions
            first = layout.unit_sums(precisions * mean)
            by_row = precisions - precisions**2 * (square - mean**2)
            information = layout.unit_sums(by_row)
            information = np.maximum(information, 0.02 * layout.unit_sums(precisions))
            if not np.max(first**2 / information) > 1e-14:
                break
            low = np.where(first > 0, offsets, low)
            high = np.where(first < 0, offsets, high)
            stepped = offsets + np.clip(first / information, -0.5, 0.5)
            is_inside = (stepped >= low) & (stepped <= high)
            middle = (np.maximum(low, -1e9) + np.minimum(high, 1e9)) / 2
            offsets = np.where(is_inside, stepped, middle)
        if np.isfinite(offsets).all():
            self._offsets = offsets
        return simulation


def _moments(values: Array) -> list[_Factors]:
    return [(values, 1.0), (values, values)]
