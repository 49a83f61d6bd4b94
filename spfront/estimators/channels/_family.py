"""The families of spatial noise and inefficiency: full, composite and noise-free."""

from abc import abstractmethod
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..._exceptions import FrontierWarning, InferenceWarning
from ..._typing import Array
from ...distributions._truncated import TruncatedNormal
from ...fit._inefficiency import TOTAL
from ...fit._options import Options
from ...spatial._multiplier import Multiplier
from ..components._blocks import COEFFICIENTS, Point
from ..components._component import Restriction
from ..components._filter import HIGHEST
from ..components._posterior import Posteriors, RowInefficiency
from ..components._problem import Problem
from ..components._start import gaussian_start
from ..exact._family import EXACT, Exact
from ..search._boundaries import Search
from ..search._candidates import Candidate
from ..search._covariance import Covariance, Meat, inverse_information
from ..search._family import Family, Restart
from ..search._likelihood import LogLikelihood
from ..search._thresholds import TINY_SAMPLE
from ._composite import Composite, HaltonDraws
from ._likelihood import ChannelLikelihood, State, shifted
from .propagation._propagation import Propagation, Uncentred, Workspace

# Starts as (τ·r_max, inefficiency's share of the variance).
_STARTS = [(0.3, 0.5), (0.7, 0.5), (0.9, 0.3), (0.6, 0.85)]
# A high internal τ to start from, and a gain from inefficiency below which to try it.
_COMMON_TAU, _FAINT = 4.0, 5.0
_FEW_EFFECTIVE_DRAWS = 3.0
# BIP's guide to when the bias from estimating the effects is negligible.
_LONG_PANEL = 10


def independent(problem: Problem) -> Problem:
    """The model with λ = τ = 0, whose likelihood is exact."""
    return replace(problem.without(*problem.filter_names), family=EXACT)


class Approximate(Family):
    """A likelihood in which the error's terms are spatial."""

    is_centred = True
    # Determinants can drive some rows' scale to zero, where a precision would swamp all
    # the others in rounding.
    least_scale = 1e-4
    # The least share of the variance that noise can have.
    resolution: float

    def __init__(self) -> None:
        self._best_start: dict[Hashable, int] = {}

    @abstractmethod
    def likelihood(
        self, problem: Problem, blocks: Iterable[str]
    ) -> ChannelLikelihood: ...

    def starts(self, search: Search) -> list[Point]:
        problem = search.problem
        if problem.filters[0].is_in(problem.blocks):
            return [_from_gaussian(search)]
        starts = [_start(problem, *start) for start in _STARTS]
        # Problems that differ only in the determinants of u share the choice.
        key = problem.without_inefficiency().identity, problem.inefficiency.distribution
        if key not in self._best_start:
            self._best_start[key] = int(np.argmax(list(map(search.value, starts))))
        return [starts[self._best_start[key]]]

    def restarts(self, search: Search, best: Candidate) -> Iterator[Restart]:
        problem, point, (lam, tau) = search.problem, best.point, search.problem.filters
        has_tau, has_location = tau.is_in(problem.blocks), problem.inefficiency.location
        # Weak evidence for τ can hide a second maximum: slight but smooth inefficiency.
        is_weak = not np.expm1(tau.internal(point)) > best.error(tau.name)
        if has_tau and is_weak and not lam.is_in(problem.blocks):
            yield "smooth", _start(problem, 0.9, 0.3)
        if has_tau and lam.is_in(point) and not has_location:
            yield from _common_to_all(search, best)
        is_tiny = problem.layout.n_rows < TINY_SAMPLE and has_location not in point
        if is_tiny and lam.is_in(point) and problem.inefficiency.is_in(point):
            yield "little noise", problem.with_share(point, problem.within, 0.99)

    def searches(self, restriction: Restriction) -> bool:
        return restriction.null is not None

    def is_stuck(self, problem: Problem, point: Point) -> bool:
        can_drop = self.can_drop(problem, point, problem.noise.name)
        return not can_drop and self.lacks_noise(problem, point)

    def lacks_noise(self, problem: Problem, point: Point) -> bool:
        noise, inefficiency = problem.composed(point).variances()
        noise *= problem.filters[0].amplification(point) ** 2
        return 0 < noise < self.resolution * inefficiency

    def posteriors(self, problem: Problem, point: Point) -> Posteriors:
        """Each row's is the truncated normal that has its conditional moments."""
        state, frontier = State(problem, shifted(problem, point, -1)), problem.frontier
        found = self.likelihood(problem, point).predictions(state)
        own, unit = found.intrinsic_mean, frontier.unit
        spread = state.multiplier.through_whole(own), found.global_variance
        intrinsic = TruncatedNormal.with_moments(own, found.intrinsic_variance)
        has_own = state.of_inefficiency.is_in(problem.blocks)
        return Posteriors(
            RowInefficiency(TruncatedNormal.with_moments(*spread), unit),
            frontier.sign * unit * found.effect if problem.effects.kind else None,
            RowInefficiency(intrinsic, unit) if has_own else None,
        )

    def covariance(self, best: Candidate, options: Options) -> Covariance:
        """JVJ′, where J adds the derivatives of the shift to the constant's."""
        likelihood = self.likelihood(best.problem, best.point)
        state = State(best.problem, best.point)
        found, jacobian = self._centred_covariance(best), np.eye(likelihood.size)
        jacobian[0] += likelihood.chained(best.point, state.shift_derivatives())
        return found._replace(matrix=jacobian @ found.matrix @ jacobian.T)

    def _centred_covariance(self, best: Candidate) -> Covariance:
        return inverse_information(best.hessian)

    def uncentred(self, best: Candidate) -> Point:
        return shifted(best.problem, best.point, +1)

    def simplest(self, problem: Problem) -> Problem:
        return problem if problem.filters_in(problem.blocks) else independent(problem)


class Propagated(Approximate):
    """The full likelihood, by expectation propagation."""

    resolution = 1e-6

    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self.workspace = workspace

    def likelihood(self, problem: Problem, blocks: Iterable[str]) -> Propagation:
        return Propagation(problem, blocks, self.workspace)

    def uncentred_likelihood(self, problem: Problem, point: Point) -> LogLikelihood:
        return Uncentred(problem, point, self.workspace)

    def can_drop(self, problem: Problem, point: Point, name: str) -> bool:
        """It needs noise or a unit effect."""
        is_lost = problem.is_deterministic(problem.dropped(point, name))
        return super().can_drop(problem, point, name) and not is_lost

    def visibility(self, problem: Problem) -> float:
        """BFGS steps crawl towards σᵤ = 0, so that model is tried sooner."""
        return 0.2

    def release(self) -> None:
        self.workspace.release()


class Simulated(Approximate):
    """The composite likelihood, averaged over Halton draws."""

    resolution = 1e-2

    def __init__(self, options: Options) -> None:
        super().__init__()
        self._options, self._has_dummies = options, options.estimator == "scl-dummy"
        self._draws: HaltonDraws | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_draws": None}

    def likelihood(self, problem: Problem, blocks: Iterable[str]) -> Composite:
        if self._draws is None:
            self._draws = HaltonDraws(self._options, problem.layout.n_rows)
        return Composite(problem, blocks, self._draws, self._has_dummies)

    def can_drop(self, problem: Problem, point: Point, name: str) -> bool:
        return name != problem.noise.name and super().can_drop(problem, point, name)

    def _centred_covariance(self, best: Candidate) -> Covariance:
        """The sandwich of BIP eq. 16."""
        scores = self.likelihood(best.problem, best.point).scores(best.point).values
        found = inverse_information(best.hessian).around(Meat(scores).matrix())
        return found._replace(n_clusters=len(scores))

    def logll(self, best: Candidate) -> float:
        problem = best.problem
        count = problem.layout.n_rows if self._has_dummies else problem.n_observations
        return float(best.value - count * np.log(problem.frontier.unit))

    def effective_draws(self, best: Candidate) -> float | None:
        if not best.problem.inefficiency.is_in(best.point):
            return None
        likelihood = self.likelihood(best.problem, best.point)
        return likelihood.effective_draws(State(best.problem, best.point))

    def warnings(self, best: Candidate, options: Options) -> list[FrontierWarning]:
        found: list[FrontierWarning] = []
        effective = self.effective_draws(best)
        if effective is not None and effective < _FEW_EFFECTIVE_DRAWS:
            found.append(
                InferenceWarning(
                    f"Of {options.draws} draws, only {effective:.1f} carry the weight "
                    "for a typical unit, so the simulated likelihood overstates noise "
                    "and understates inefficiency. Raise draws, or use estimator='ml'.",
                    code="few_effective_draws",
                    cures=[{"estimator": "ml"}],
                )
            )
        periods = best.problem.layout.unit_sizes.mean()
        if self._has_dummies and periods <= _LONG_PANEL:
            found.append(
                InferenceWarning(
                    f"With {periods:.3g} periods for each unit, estimator='scl-dummy' "
                    "understates sigma_v, because it estimates every effect. It is "
                    f"meant for more than {_LONG_PANEL}; use 'ml' or 'scl'.",
                    code="short_panel_for_dummies",
                    subject=[best.problem.noise.name],
                    cures=[{"estimator": "ml"}, {"estimator": "scl"}],
                )
            )
        return found

    def release(self) -> None:
        self._draws = None


class WithoutNoise(Exact):
    """(I − τW)e = −ũ, which is exact. τ is the frontier's last coefficient."""

    def posteriors(self, problem: Problem, point: Point) -> Posteriors:
        own, effect, *_ = super().posteriors(problem, point)
        spread = TruncatedNormal(_spread(problem, point, own.mean(TOTAL)), 0.0)
        return Posteriors(RowInefficiency(spread, 1.0), effect, own)

    def draw(
        self, problem: Problem, point: Point, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        own = super().posteriors(problem, point).inefficiency.draw(rng)
        return _spread(problem, point, own), own


WITHOUT_NOISE = WithoutNoise()


def _spread(problem: Problem, point: Point, own: Array) -> Array:
    tau = problem.frontier.rho(point[COEFFICIENTS])
    return Multiplier(problem.filters[1].weights, tau).through_whole(own)


def _start(problem: Problem, tau: float, share: float) -> Point:
    point = problem.with_share(gaussian_start(problem), problem.within, share)
    # The multiplier adds variance, roughly by this factor on a lattice.
    point[problem.inefficiency.name][0] += 0.35 * np.log1p(-(tau**2))
    return point | {problem.filters[1].name: np.array([-np.log1p(-tau)])}


def _from_gaussian(search: Search) -> Point:
    """The maximum without inefficiency is cheap, and shows how much correlation the two
    terms have to share."""
    problem, (lam, tau), end = search.problem, search.problem.filters, search.gaussian
    point = gaussian_start(problem) | (end.point if end else {})
    has_tau = tau.is_in(problem.blocks)
    point = problem.with_share(point, problem.within, 0.5 if has_tau else 0.35)
    shared = np.minimum(point[lam.name], HIGHEST / 2)
    if has_tau:
        return point | {lam.name: shared, tau.name: np.maximum(shared, 0.05)}
    return point | {lam.name: shared * np.where(shared > 0, 1.2, 1.0)}


def _common_to_all(search: Search, best: Candidate) -> Iterator[Restart]:
    """With τ near its upper bound, u is one shock to all that W connects. That can
    be the highest maximum where skew gains little on the Gaussian model."""
    problem, gaussian = search.problem, search.gaussian
    lam, tau = problem.filters
    is_low = tau.internal(best.point) < _COMMON_TAU - 1
    if gaussian and is_low and gaussian.value > best.value - _FAINT:
        point, (noise, own) = gaussian.point, problem.within
        level = point[noise][0] + max(lam.internal(point), 0.0) - _COMMON_TAU + 0.5
        point = point | {own: problem.blocks[own].constant(level)}
        yield "common", point | {tau.name: np.array([_COMMON_TAU])}
