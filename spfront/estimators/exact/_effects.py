"""The likelihood with a random or fixed unit effect integrated out."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import softmax

from ..._typing import Array
from ...distributions._families import ERROR, Terms
from ..components._blocks import Point
from ..components._problem import Problem
from ..search._likelihood import Designs, Evaluation, LogLikelihood, Scores, add_chained
from ._quadrature import Rule, Units, breakpoints

# Rows whose modes are found together, and rows × nodes evaluated together. The
# second is small so that the many temporary arrays stay in the processor's cache.
_BATCH_ROWS = 16_000
_CHUNK_POINTS = 20_000


class UnitBatches:
    """The errors at one point of the parameters, served some units at a time."""

    def __init__(self, problem: Problem, point: Point) -> None:
        self.layout = problem.layout
        self.errors = problem.residuals(point)
        self.within = problem.composed(point)
        is_fixed = problem.effects.kind == "fixed"
        self.between = None if is_fixed else problem.composed(point, problem.between)

    def rows(self, units: slice) -> tuple[Array, Array | None]:
        """Each unit's rows, with a row of its own standing in where it is absent."""
        rows = self.layout.unit_rows[units]
        if self.layout.is_balanced:
            return rows, None
        return np.where(rows < 0, rows.max(axis=1, keepdims=True), rows), rows >= 0

    def select(self, units: slice) -> Units:
        rows, present = self.rows(units)
        cells = rows[:, None, :]
        return Units(
            self.errors[cells],
            None if present is None else present[:, None, :],
            self.within.select(cells),
            self.between and self.between.select((units, None, None)),
        )

    def with_breaks(self, smoothing: float = 0.0) -> Iterator[tuple[slice, Any]]:
        """Slices of units with their breakpoints; ``None`` if they are impossible."""
        n_units, n_periods = self.layout.unit_rows.shape
        for batch in _slices(0, n_units, _BATCH_ROWS // n_periods):
            breaks = breakpoints(self.select(batch), smoothing)
            if breaks is None:
                yield batch, None
                return
            n_nodes = Rule.between(breaks[:1]).nodes.size
            step = _CHUNK_POINTS // (n_periods * n_nodes)
            for part in _slices(batch.start, batch.stop, step):
                yield part, breaks[part.start - batch.start : part.stop - batch.start]

    def scatter(self, target: Array, units: slice, values: Array) -> None:
        """Write values with axes (unit, period) to the rows that they belong to."""
        rows, present = self.rows(units)
        keep = slice(None) if present is None else present
        target[rows[keep]] = np.broadcast_to(values, rows.shape)[keep]


class UnitEffects(LogLikelihood):
    """Σᵢ ln ∫ Πₜ f(eᵢₜ − a) g(a) da.

    The gradient is the posterior mean of the gradient given a. The Hessian is the
    posterior mean of the Hessian given a, plus the posterior variance of that
    gradient (Louis's identity).
    """

    smooths_without_noise = True

    def scores(self, point: Point) -> Scores:
        integrated = self._integrate(point)
        assert integrated is not None
        return integrated[1]

    def density(self, point: Point) -> Evaluation | None:
        integrated = self._integrate(point)
        return None if integrated is None else integrated[0]

    def _integrate(self, point: Point) -> tuple[Evaluation, Scores] | None:
        problem = self.problem
        layout, batches = problem.layout, UnitBatches(problem, point)
        designs = [self.designs(point, k) for k in (problem.within, problem.between)]
        value, hessian = 0.0, np.zeros((self.size, self.size))
        scores = np.empty((layout.n_units, self.size))
        in_error = np.empty(layout.n_rows)
        sampling = layout.weighted(np.ones(layout.n_units), by_unit=True)
        for part, breaks in batches.with_breaks(self.smoothing):
            if breaks is None:
                return None
            chunk = _Chunk(batches, part, breaks, designs, self.size)
            value += float(sampling[part] @ chunk.log_likelihoods)
            weights = sampling[part, None]
            scores[part] = chunk.add_derivatives(hessian, weights, self.smoothing)
            batches.scatter(in_error, part, chunk.in_error)
        at = Evaluation(value, scores.sum(axis=0), hessian)
        return at, Scores(scores, True, layout.weighted(in_error))


class _Chunk:
    """The integrals of a few units."""

    def __init__(
        self,
        batches: UnitBatches,
        part: slice,
        breaks: Array,
        designs: list[Designs],
        size: int,
    ) -> None:
        self.units, self.size = batches.select(part), size
        rows, present = batches.rows(part)
        mask = 1.0 if present is None else present[:, :, None]
        within = {k: (s, d[rows] * mask) for k, (s, d) in designs[0].items()}
        between = {k: (s, d[part, None]) for k, (s, d) in designs[1].items()}
        self.designs = within, between
        rule = Rule.between(breaks)
        self.terms, log_integrand = self._terms(rule.nodes)
        self.largest = log_integrand.max(axis=1, keepdims=True)
        masses = rule.weights * np.exp(log_integrand - self.largest)
        self.total = masses.sum(axis=1, keepdims=True)
        self.posterior = masses / self.total
        self.log_likelihoods = (self.largest + np.log(self.total)).ravel()
        self.in_error = self._mean(self.terms[0].first[ERROR])

    def add_derivatives(
        self, hessian: Array, sampling: Array, smoothing: float
    ) -> Array:
        """Add these units' weighted Hessian to ``hessian``; return their gradients."""
        for terms, designs in zip(self.terms, self.designs, strict=False):
            flat = {k: (s, _flat(d)) for k, (s, d) in designs.items()}
            means = {
                pair: (sampling * self._mean(values)).ravel()
                for pair, values in terms.second.items()
                if set(pair) <= set(designs)
            }
            add_chained(hessian, means, flat)
        given_a = self._gradients(self.terms)
        mean = self._mean(given_a)
        masses = sampling[:, None] * self.posterior
        spread = _flat((given_a - mean[:, None]) * np.sqrt(masses))
        hessian += spread.T @ spread
        if self.units.within.noise is None:
            mean = mean + self._add_moving_floor(hessian, mean, sampling, smoothing)
        return sampling * mean

    def _add_moving_floor(
        self, hessian: Array, mean: Array, sampling: Array, smoothing: float
    ) -> Array:
        """Leibniz's terms: without noise the range starts at m = maxₜ eₜ, which moves.

        The gradient gains −p(m)·∂m/∂θ, where p is the posterior density of a.
        """
        units = self.units
        floor = units.highest_error(smoothing)
        log_integrand, derivative, _ = units.log_integrand(floor)
        density = (np.exp(log_integrand - self.largest) / self.total)[:, 0]
        errors = units.errors[:, 0]
        if units.present is not None:
            errors = np.where(units.present[:, 0], errors, -np.inf)
        shares = softmax(errors / max(smoothing, 1e-12), axis=1)
        self.in_error = self.in_error - density * shares

        part, design = self.designs[0][ERROR]
        of_floor = np.zeros_like(mean)
        of_floor[:, part] = np.einsum("ut,utp->up", shares, design)
        gap = self._gradients(self._terms(floor)[0])[:, 0] - mean
        weighted = sampling * density
        cross = (weighted * gap).T @ of_floor
        hessian -= cross + cross.T
        hessian -= (weighted * (derivative[:, 0] + density) * of_floor).T @ of_floor
        if smoothing:
            centred = design - of_floor[:, None, part]
            spread = _flat(centred * np.sqrt(weighted * shares / smoothing)[:, :, None])
            hessian[part, part] -= spread.T @ spread
        return -density * of_floor

    def _terms(self, a: Array) -> tuple[list[Terms], Array]:
        terms = [self.units.within.terms(self.units.errors - a)]
        log_integrand = self.units.over_periods(terms[0].value)
        if self.units.between is not None:
            terms.append(self.units.between.terms(a))
            log_integrand = log_integrand + terms[1].value
        return terms, log_integrand

    def _gradients(self, all_terms: list[Terms]) -> Array:
        """The gradient in θ given a, with axes (unit, node, parameter)."""
        gradients = np.empty((*all_terms[0].value.shape[:2], self.size))
        for terms, designs in zip(all_terms, self.designs, strict=False):
            for argument, (part, design) in designs.items():
                gradients[:, :, part] = terms.first[argument] @ design
        return gradients

    def _mean(self, values: Array) -> Array:
        return (self.posterior.transpose(0, 2, 1) @ values)[:, 0]


def _flat(values: Array) -> Array:
    return values.reshape(values.shape[0] * values.shape[1], values.shape[2])


def _slices(start: int, stop: int, step: int) -> list[slice]:
    step = max(step, 1)
    return [slice(k, min(k + step, stop)) for k in range(start, stop, step)]
