"""The product of two multipliers: that of inefficiency, followed by that of the lag of
y.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from .._typing import Array
from ._inverse_diagonal import inverse_diagonal
from ._multiplier import Multiplier, trace_of_solution
from ._weights import POWER_ENTRIES, PanelWeights, Weights, densely_if_full


class Chain:
    """G = LS, where S = (I − τW₁)⁻¹ is ``first`` and L = (I − ρW₂)⁻¹ is ``then``.

    It has the methods of a ``Multiplier`` that the spillovers use.
    """

    def __init__(self, first: Multiplier, then: Multiplier) -> None:
        self.first, self.then = first, then
        # The weights of one panel have the same blocks of periods.
        self._partners = dict(
            zip(then.weights.distinct, first.weights.distinct, strict=True)
        )

    @property
    def weights(self) -> PanelWeights:
        return self.then.weights

    def __call__(self, values: Array) -> Array:
        """G times ``values``."""
        return self.then(self.first(values))

    @cached_property
    def diagonal(self) -> Array:
        """diag G, for each row of the panel."""
        if not (self.first.rho and self.then.rho):
            return self.first.diagonal * self.then.diagonal
        return self.weights.per_row(self._diagonal_of)

    @cached_property
    def column_sums(self) -> Array:
        """G′1 = S′L′1."""
        return self.first.transposed(self.then.column_sums)

    def rows(self, weights: Weights, units: Array) -> Array:
        """The rows of one period's G for the units at these positions."""
        solver = self.first.solvers[self._partners[weights]]
        return solver.solve(self.then.rows(weights, units).T, transposed=True).T

    def trace_with(self, matrix: sparse.csr_array) -> float:
        """tr(G·matrix), for a block-diagonal matrix."""
        blocks = self.weights.summed_blocks(matrix).items()
        return sum(trace_of_solution(self._filter(w), block) for w, block in blocks)

    def series(self, values: Array, order: int) -> Iterator[tuple[Array, Array, Array]]:
        """For each term Gₖ of G up to ``order``: diag Gₖ, Gₖ·values and Gₖ′1.

        Gₖ = Σⱼ (ρW₂)ʲ(τW₁)ᵏ⁻ʲ, for j from 0 to k, holds the paths of k steps.
        """
        first, then = self.first, self.then
        diagonals = self.weights.per_row(lambda w: self._path_diagonals(w, order).T)
        inward = own = values
        outward = lagged = np.ones_like(values)
        for diagonal in diagonals.T:
            yield diagonal, inward, outward
            own = first.rho * first.weights.lag(own)
            inward = own + then.rho * then.weights.lag(inward)
            lagged = then.rho * then.weights.transposed_lag(lagged)
            outward = lagged + first.rho * first.weights.transposed_lag(outward)

    def _diagonal_of(self, weights: Weights) -> Array:
        other = self._partners[weights]
        if weights.is_dense or other.is_dense:
            return self.rows(weights, np.arange(weights.n)).diagonal()
        return inverse_diagonal(self._filter(weights))

    def _filter(self, weights: Weights) -> sparse.csc_array:
        """G⁻¹ = (I − τW₁)(I − ρW₂)."""
        other = self._partners[weights]
        return other.filter(self.first.rho) @ weights.filter(self.then.rho)

    def _path_diagonals(self, weights: Weights, order: int) -> Array:
        """diag Gₖ in row k, by the recursion Gₖ = (ρW₂)ᵏ + Gₖ₋₁τW₁."""
        lag = self.then.rho * weights.matrix
        own = self.first.rho * self._partners[weights].matrix
        if weights.is_dense or self._partners[weights].is_dense:
            lag, own = lag.toarray(), own.toarray()
        diagonals = np.ones((order + 1, weights.n))
        step = max(1, POWER_ENTRIES // weights.n)
        for start in range(0, weights.n, step):
            paths = lagged = sparse.eye_array(weights.n, format="csr")[
                start : start + step
            ]
            for k in range(1, order + 1):
                lagged = densely_if_full(lagged @ lag)
                paths = densely_if_full(lagged + paths @ own)
                diagonals[k, start : start + step] = paths.diagonal(start)
        return diagonals
