"""The likelihood of a frontier and its first stage together (Kutlu, Tran and Tsionas).

The frontier's problem has the control columns of some earlier point among its
regressors. What the true control term adds to those is an offset, and its derivatives
are further regressors with coefficients of zero. So any likelihood can say how it
responds to the first stage.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._typing import Array
from ..components._blocks import COEFFICIENTS, Point
from ..components._problem import Problem
from ..search._likelihood import Evaluation, LogLikelihood, Objective, Scores
from ._controls import Controls


class ControlTerm(NamedTuple):
    """``scale`` is each row's σᵥ over its geometric mean (Karakaplan and Kutlu)."""

    delta: Array
    eta: Array
    scale: Array
    columns: Array


class Joint(Objective):
    """A function of the problem's θ, followed by the first stage's Δ.

    ``given`` are the problem's control columns, at the places ``etas``.
    """

    def __init__(
        self, frontier: LogLikelihood, controls: Controls, given: Array, etas: slice
    ) -> None:
        self._packing, self._controls, problem = frontier, controls, frontier.problem
        self._given, self._etas, self.has_hessian = given, etas, frontier.has_hessian
        self._of_noise = problem.blocks[problem.noise.name].columns[:, 1:]
        size, noise = frontier.size, frontier.slices[problem.noise.name]
        axes = np.eye(size + int(np.prod(controls.shape)))
        to_eta = problem.frontier.back[etas] @ axes[: problem.frontier.size]
        # From these parameters to the control term's: η, Δ and the noise's slopes.
        self._to_own = np.vstack([to_eta, axes[size:], axes[noise][1:]])
        self._at = int(problem.frontier.has_constant)
        self._chain = np.vstack([axes[: self._at], self._to_own, axes[self._at : size]])

    def __call__(self, theta: Array) -> Evaluation | None:
        return self._evaluated(theta, precisely=False)

    def precisely(self, theta: Array) -> Evaluation | None:
        return self._evaluated(theta, precisely=True)

    def first_hessian(self, theta: Array) -> Array | None:
        return self.hessian(theta, np.eye(0))

    def term(self, theta: Array) -> ControlTerm:
        packing, point = self._packing, self._packing.unpack(theta)
        delta = theta[packing.size :].reshape(self._controls.shape)
        eta = packing.problem.frontier.coefficients(point[COEFFICIENTS])[self._etas]
        scale = np.exp(self._of_noise @ point[packing.problem.noise.name][1:])[:, None]
        return ControlTerm(delta, eta, scale, scale * self._controls.columns(delta))

    def problem_at(self, term: ControlTerm, extra: Array | None = None) -> Problem:
        """With this control term in place of the given one."""
        problem, as_regressors = self._packing.problem, self._controls.as_regressors
        offset = as_regressors((term.columns - self._given) @ term.eta)
        extra = self._given[:, :0] if extra is None else as_regressors(extra)
        return replace(problem, frontier=problem.frontier.moved(offset, extra))

    def scores(self, theta: Array) -> Scores:
        term = self.term(theta)
        likelihood, point, _ = self._linearised(theta, term)
        scores, first = likelihood.scores(point), self._controls.scores(term.delta)
        values = scores.values @ self._chain
        layout = self._packing.problem.layout
        first = layout.unit_sums(first) if scores.by_unit else first
        values[:, self._packing.size :] += first
        return scores._replace(values=values)

    def _linearised(
        self, theta: Array, term: ControlTerm
    ) -> tuple[LogLikelihood, Point, Array]:
        """The likelihood, its point, and the control term's derivatives."""
        in_noise = self._of_noise * (term.columns @ term.eta)[:, None]
        in_delta = term.scale * self._controls.jacobian(term.eta)
        extra = np.hstack([term.columns - self._given, in_delta, in_noise])
        point = self._packing.unpack(theta)
        zeros = np.zeros(extra.shape[1])
        point[COEFFICIENTS] = np.insert(point[COEFFICIENTS], self._at, zeros)
        problem = self.problem_at(term, extra)
        likelihood = problem.family.likelihood(problem, point)
        return likelihood, point, np.hstack([term.columns, in_delta, in_noise])

    def _evaluated(self, theta: Array, precisely: bool) -> Evaluation | None:
        term, first = self.term(theta), slice(self._packing.size, None)
        likelihood, point, jacobian = self._linearised(theta, term)
        at = (likelihood.precisely if precisely else likelihood)(likelihood.pack(point))
        if at is None:
            return None
        value = at.value + self._controls.logll(term.delta)
        gradient = at.gradient @ self._chain
        in_first, of_first = self._controls.derivatives(term.delta)
        gradient[first] += in_first
        if not self.has_hessian:
            return Evaluation(value, gradient)
        in_error = likelihood.scores(point).in_error
        frontier = likelihood.problem.frontier
        scores = frontier.in_regressors(point[COEFFICIENTS], in_error)
        own = self._curvature(term, jacobian, self._controls.as_regressors(scores))
        hessian = self._chain.T @ at.hessian @ self._chain
        hessian += self._to_own.T @ own @ self._to_own
        hessian[first, first] += of_first
        return Evaluation(value, gradient, hessian)

    def _curvature(self, term: ControlTerm, jacobian: Array, scores: Array) -> Array:
        """Σ scores × the control term's second derivatives, in its own parameters."""
        size, n_etas = jacobian.shape[1], len(term.eta)
        noise, matrix = size - self._of_noise.shape[1], np.zeros((size, size))
        mixed = self._controls.mixed_derivatives(scores * term.scale[:, 0])
        matrix[:n_etas, n_etas:noise] = mixed
        matrix[:, noise:] = jacobian.T @ (scores[:, None] * self._of_noise)
        return np.triu(matrix) + np.triu(matrix, 1).T
