"""The full likelihood by expectation propagation, for any channels.

Each ũ's one-sided prior is replaced by a Gaussian site. That leaves a Gaussian model
whose precision has the pattern of W′W, and whose covariance is needed only there: one
sparse factorisation for each sweep of the sites.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import linalg

from ...._threads import in_threads
from ...._typing import Array
from ....data._layout import Layout
from ....spatial._period_correction import PeriodCorrected
from ...components._blocks import COEFFICIENTS, Point
from ...components._problem import Packing, Problem
from ...search._bfgs import negative_definite
from ...search._likelihood import Evaluation
from .._likelihood import ChannelLikelihood, Predictions, State, shifted
from ._integral import Integral, terms_of
from ._pieces import Pieces
from ._sites import Tolerance

Result = TypeVar("Result")


class _Differences(NamedTuple):
    """The step, in standard errors, and the sites' tolerance before and after it."""

    step: float
    before: Tolerance
    after: Tolerance


_SEARCHING = Tolerance(0.02, 1e-5)
_PRECISE = Tolerance(0.0, 1e-7)
_ROUGHLY = _Differences(0.05, Tolerance(0.0, 1e-4), Tolerance(0.01, 1e-5))
_CLOSELY = _Differences(1e-3, _PRECISE, Tolerance(0.0, 1e-6))
# Along a flat direction, a step is at most this many times its nominal size.
_LONGEST = 0.3
# On smaller pieces, threads spend more time waiting for each other than they save.
_THREADED_ROWS = 10_000
# For the differences that give the period correction its gradient.
_PERIOD_STEP = 1e-5


class Workspace:
    """What the evaluations of one search share: the pieces, and the latest sites."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self.release()

    def release(self) -> None:
        """A finished fit keeps none of it, and a later use starts afresh."""
        self.pieces = Pieces(self._layout)
        self.sites = np.ones((2, self._layout.n_rows))

    def __getstate__(self) -> Layout:
        return self._layout

    def __setstate__(self, layout: Layout) -> None:
        self._layout = layout
        self.release()


class Propagation(ChannelLikelihood):
    """Each evaluation settles the sites only as far as the size of its step demands."""

    checkpoint = 1e-3

    def __init__(
        self,
        problem: Problem,
        blocks: Iterable[str],
        workspace: Workspace | None = None,
    ) -> None:
        super().__init__(problem, blocks)
        self._workspace = workspace or Workspace(problem.layout)
        self.tolerance = _SEARCHING
        # X′ΛX, which an evaluation works out if it finds this empty.
        self._information: Array | None = np.eye(0)
        self._kept: tuple[Array, Any] | None = None
        self._gap = 0.0

    def __call__(self, theta: Array) -> Evaluation | None:
        kept, self._kept = self._kept, None
        if kept and np.array_equal(kept[0], theta):
            return kept[1]
        return super().__call__(theta)

    def precisely(self, theta: Array) -> Evaluation | None:
        return self._within(_PRECISE, theta)

    def first_hessian(self, theta: Array) -> Array | None:
        errors = np.eye(self.size) / np.sqrt(self.problem.layout.n_rows)
        return self._differenced(theta, errors, _ROUGHLY, False)

    def hessian(self, theta: Array, guess: Array) -> Array | None:
        return self._differenced(theta, _whitening(guess), _ROUGHLY, False)

    def final_hessian(self, theta: Array, guess: Array) -> Array | None:
        return self._differenced(theta, _whitening(guess), _CLOSELY, True)

    def predictions(self, state: State) -> Predictions:
        found = self._each(state, _PRECISE, Integral.predictions, insist=False)
        if found is None:
            raise FloatingPointError("Expectation propagation broke down")
        return Predictions(*map(np.concatenate, zip(*found, strict=True)))

    def _within(self, tolerance: Tolerance, theta: Array) -> Evaluation | None:
        usual, self.tolerance = self.tolerance, tolerance
        try:
            with np.errstate(all="ignore"):
                return super().__call__(theta)
        finally:
            self.tolerance = usual

    def _differenced(
        self, theta: Array, axes: Array, how: _Differences, is_whole: bool
    ) -> Array | None:
        """Along upper triangular ``axes``, each about one standard error long.

        Unless it ``is_whole``, the coefficients' own block is the Gaussian model's.
        """
        size = 0 if is_whole else self.problem.frontier.size
        self._information = None if size else np.eye(0)
        at = self._within(how.before, theta)
        information, self._information = self._information, np.eye(0)
        if at is None or information is None:
            return None
        # Where rounding limits the sites' accuracy, the steps must be longer.
        step = min(max(how.step, 1e3 * self._gap * is_whole), _ROUGHLY.step)
        moves = step * axes / np.maximum(np.abs(axes).max(axis=0) / _LONGEST, 1.0)
        sites, changes = self._workspace.sites.copy(), np.zeros_like(moves)
        for k in range(size, self.size):
            for side in (1, -1):
                moved = self._within(how.after, theta + side * moves[:, k])
                self._workspace.sites[:] = sites
                if moved is not None:
                    break
            else:
                return None
            changes[:, k] = side * (moved.gradient - at.gradient)
        turned, own = moves.T @ changes, moves[:size, :size]
        turned[:size, :size] = -own.T @ information @ own
        turned[size:, :size] = turned[:size, size:].T
        back = linalg.solve_triangular(moves, np.eye(self.size))
        hessian = back.T @ (turned + turned.T) @ back / 2
        self._kept = theta.copy(), at
        return hessian if np.isfinite(hessian).all() else None

    def density(self, point: Point) -> Evaluation | None:
        problem, frontier = self.problem, self.problem.frontier
        state = State(problem, point)
        design = frontier.design(point[COEFFICIENTS])
        wanted = design if self._information is None else None
        of_piece = partial(Integral.derivatives, design=wanted)
        found = self._each(state, self.tolerance, of_piece)
        if found is None:
            return None
        value = sum(one.value for one in found)
        in_error = np.concatenate([one.in_error for one in found])
        names = found[0].by_block
        by_block = {k: _joined([one.by_block[k] for one in found]) for k in names}
        for one in problem.filters_in(point):
            logdet, first, *_ = one.logdet.uncorrected(one.value(point))
            value, by_block[one.name] = value + logdet, by_block[one.name] + first
        gradient = self.chained(point, by_block)
        gradient -= in_error.sum() * self.chained(point, state.shift_derivatives())
        for column, derivatives in state.absent_derivatives():
            gradient += in_error @ column * self.chained(point, derivatives)
        gradient[self.slices[COEFFICIENTS]] = -in_error @ design
        if wanted is not None:
            self._information = np.sum([one.information for one in found], axis=0)
            for k, (*_, second) in frontier.jacobians(point[COEFFICIENTS]):
                self._information[k, k] -= second
        term, its_gradient = _period_correction(self, self.pack(point))
        # Erring on the low side, a rough value never hides a later gain.
        return Evaluation(value + term - self._gap**2, gradient + its_gradient)

    def _each(
        self,
        state: State,
        tolerance: Tolerance,
        result: Callable[[Integral], Result],
        insist: bool = True,
    ) -> list[Result] | None:
        """A result of each piece, or ``None`` if its sites do not settle."""
        workspace, terms = self._workspace, terms_of(state)
        links = [term.weights if term.is_in(state.point) else None for term in terms]
        pieces = workspace.pieces.of(links, bool(np.isfinite(state.effect_precision)))
        shared = tolerance._replace(least=tolerance.least / np.sqrt(len(pieces)))

        def one(k: int) -> tuple[Result, Array, float] | None:
            rows, piece = pieces[k]
            # Sites that suit another point can fail where the prior's own succeed.
            for start in (workspace.sites[:, rows], np.ones((2, piece.n_rows))):
                try:
                    with np.errstate(all="ignore"):
                        integral = Integral(state, rows, piece, start, shared)
                        if integral.is_settled or not insist:
                            return result(integral), integral.ending, integral.gap
                except np.linalg.LinAlgError:
                    continue
            return None

        each = in_threads if pieces[0][1].n_rows >= _THREADED_ROWS else map
        found = [part for part in each(one, range(len(pieces))) if part]
        if len(found) < len(pieces):
            return None
        results, sites, gaps = zip(*found, strict=True)
        workspace.sites, self._gap = np.hstack(sites), float(np.linalg.norm(gaps))
        return list(results)


class Uncentred(Propagation):
    """The same likelihood, as a function of the frontier's own constant."""

    def density(self, point: Point) -> Evaluation | None:
        if (at := super().density(shifted(self.problem, point, -1))) is None:
            return None
        of_shift = self.chained(point, State(self.problem, point).shift_derivatives())
        return at._replace(gradient=at.gradient - at.gradient[0] * of_shift)


def _whitening(hessian: Array) -> Array:
    """The upper triangular R with R′(−H)R = I."""
    root = np.linalg.cholesky(-negative_definite(hessian))
    return linalg.solve_triangular(root.T, np.eye(len(root)))


def _joined(parts: list[Any]) -> Any:
    return np.concatenate(parts) if np.ndim(parts[0]) else sum(parts)


def _period_correction(packing: Packing, theta: Array) -> tuple[float, Array]:
    """The correction for period effects, where each term has its own filter.

    Estimating a period's effect lowers the expected score by the derivative of the log
    standard deviation of that period's mean error. Each filter enlarges its own part of
    that by exp(c), where c is the correction of a model whose whole error is spatial.
    So each period adds ½ ln[(e²ᶜ⁽λ⁾σᵥ² + e²ᶜ⁽τ⁾Var ũ)/(σᵥ² + Var ũ)], which is c if the
    filters are equal.
    """
    gradient = np.zeros(packing.size)
    filters = packing.problem.filters_in(packing.slices)
    if not any(isinstance(one.logdet, PeriodCorrected) for one in filters):
        return 0.0, gradient
    for k in range(packing.slices[COEFFICIENTS].stop, packing.size):
        step = _PERIOD_STEP * (np.arange(packing.size) == k)
        above, below = (_period_term(packing, theta + k) for k in (step, -step))
        gradient[k] = (above - below) / (2 * _PERIOD_STEP)
    return _period_term(packing, theta), gradient


def _period_term(packing: Packing, theta: Array) -> float:
    problem, point = packing.problem, packing.unpack(theta)
    variances, added = problem.composed(point).variances(), 0.0
    n_periods = problem.layout.n_periods
    for one, variance in zip(problem.filters, variances, strict=True):
        if one.is_in(point):
            correction = one.logdet.correction(one.value(point))[0]
            added += variance * np.expm1(2 * correction / n_periods)
    # Unit effects add to the variance of one direction: the mean over all periods.
    effect = problem.scale(point, problem.between.noise) or 0.0
    lasting = np.inf if problem.effects.kind == "fixed" else n_periods * effect**2
    each, overall = np.log1p(added / (sum(variances) + np.array([0, lasting])))
    return float((n_periods - 1) * each + overall) / 2
