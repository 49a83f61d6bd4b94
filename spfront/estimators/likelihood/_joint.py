"""The likelihood of a frontier and its first stage together (Kutlu, Tran and Tsionas).

The frontier's problem has the control columns of some earlier point among its
regressors. What the true control term adds to those is an offset, and its derivatives
are further regressors with coefficients of zero. So any objective can say how it
responds to the first stage.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Array
from ...fit._labels import SIGMA_V
from ..problem._controls import Controls
from ..problem._problem import COEFFICIENTS, Blocks, Point, Problem
from ..search._newton import Evaluation
from ..search._objective import Scores
from ..search._secant import TOLERANCE, differenced_hessian

Objectives = Callable[[Any, Iterable[str]], Any]


class ControlTerm(NamedTuple):
    """``scale`` is each row's σᵥ over its geometric mean (Karakaplan and Kutlu)."""

    delta: Array
    eta: Array
    scale: Array
    columns: Array


class Joint:
    """A function of the problem's θ, followed by the first stage's Δ.

    ``given`` are the problem's control columns, at the places ``etas``.
    """

    checkpoint = TOLERANCE

    def __init__(
        self,
        blocks: Blocks,
        objectives: Objectives,
        controls: Controls,
        given: Array,
        etas: slice,
    ) -> None:
        self._blocks, self._objectives, self._controls = blocks, objectives, controls
        self._given, self._etas, problem = given, etas, blocks.problem
        self._of_noise = problem.indexes[SIGMA_V].columns[:, 1:]
        size, noise = blocks.size, blocks.slices[SIGMA_V]
        axes = np.eye(size + int(np.prod(controls.shape)))
        to_eta = problem.frontier.back[etas] @ axes[: problem.frontier.size]
        # From these parameters to the control term's: η, Δ and the noise's slopes.
        self._to_own = np.vstack([to_eta, axes[size:], axes[noise][1:]])
        self._at = int(problem.frontier.has_constant)
        self._chain = np.vstack([axes[: self._at], self._to_own, axes[self._at : size]])

    def __call__(self, theta: Array) -> Any:
        """With a Hessian if the frontier's objective has one."""
        return self._evaluated(theta, precisely=False)

    def first_hessian(self, theta: Array) -> Array | None:
        return differenced_hessian(lambda at: self._evaluated(at, True), theta)

    def hessian(self, theta: Array, guess: Array) -> Array | None:
        return self.first_hessian(theta)

    def term(self, theta: Array) -> ControlTerm:
        blocks, point = self._blocks, self._blocks.unpack(theta)
        delta = theta[blocks.size :].reshape(self._controls.shape)
        eta = blocks.problem.frontier.coefficients(point[COEFFICIENTS])[self._etas]
        scale = np.exp(self._of_noise @ point[SIGMA_V][1:])[:, None]
        return ControlTerm(delta, eta, scale, scale * self._controls.columns(delta))

    def problem_at(self, term: ControlTerm, extra: Array | None = None) -> Problem:
        """With this control term in place of the given one."""
        problem, as_regressors = self._blocks.problem, self._controls.as_regressors
        offset = as_regressors((term.columns - self._given) @ term.eta)
        extra = self._given[:, :0] if extra is None else as_regressors(extra)
        return replace(problem, frontier=problem.frontier.moved(offset, extra))

    def scores(self, theta: Array) -> Scores:
        term = self.term(theta)
        objective, point, _ = self._linearised(theta, term)
        scores, first = objective.scores(point), self._controls.scores(term.delta)
        values = scores.values @ self._chain
        layout = self._blocks.problem.layout
        values[:, self._blocks.size :] += (
            layout.unit_sums(first) if scores.by_unit else first
        )
        return scores._replace(values=values)

    def _linearised(self, theta: Array, term: ControlTerm) -> tuple[Any, Point, Array]:
        """The objective, its point, and the control term's derivatives."""
        in_noise = self._of_noise * (term.columns @ term.eta)[:, None]
        in_delta = term.scale * self._controls.slopes(term.eta)
        extra = np.hstack([term.columns - self._given, in_delta, in_noise])
        point = self._blocks.unpack(theta)
        point[COEFFICIENTS] = np.insert(
            point[COEFFICIENTS], self._at, np.zeros(extra.shape[1])
        )
        objective = self._objectives(self.problem_at(term, extra), point)
        return objective, point, np.hstack([term.columns, in_delta, in_noise])

    def _evaluated(self, theta: Array, precisely: bool) -> Any:
        term, first = self.term(theta), slice(self._blocks.size, None)
        objective, point, slopes = self._linearised(theta, term)
        at = (objective.precisely if precisely else objective)(objective.pack(point))
        if at is None:
            return None
        value, gradient = at[0] + self._controls.logll(term.delta), at[1] @ self._chain
        in_first, bend = self._controls.derivatives(term.delta)
        gradient[first] += in_first
        if not isinstance(at, Evaluation):
            return value, gradient
        in_error, frontier = (
            objective.scores(point).in_error,
            objective.problem.frontier,
        )
        pull = frontier.in_regressors(point[COEFFICIENTS], in_error)
        own = self._curvature(term, slopes, self._controls.as_regressors(pull))
        hessian = self._chain.T @ at.hessian @ self._chain
        hessian += self._to_own.T @ own @ self._to_own
        hessian[first, first] += bend
        return Evaluation(value, gradient, hessian)

    def _curvature(self, term: ControlTerm, slopes: Array, pull: Array) -> Array:
        """Σ pull × the control term's second derivatives, in its own parameters."""
        size, n_etas = slopes.shape[1], len(term.eta)
        noise, matrix = size - self._of_noise.shape[1], np.zeros((size, size))
        matrix[:n_etas, n_etas:noise] = self._controls.crossed(pull * term.scale[:, 0])
        matrix[:, noise:] = slopes.T @ (pull[:, None] * self._of_noise)
        return np.triu(matrix) + np.triu(matrix, 1).T
