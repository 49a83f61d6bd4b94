"""The spatial multiplier S = (I − ρW)⁻¹, never formed for a large sparse W."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .._typing import Array
from ._forms import Form
from ._inverse_diagonal import inverse_diagonal
from ._spectrum import SMALL
from ._weights import PanelWeights, Weights

# Below this share of its range, dividing S − I by ρ would lose digits.
_NEGLIGIBLE = 1e-7


class Solver:
    """The LU factors of I − ρW or, where W is small or dense, its inverse."""

    def __init__(self, weights: Weights, rho: float) -> None:
        self._weights, self._rho = weights, rho

    @property
    def _is_dense(self) -> bool:
        return self._weights.is_dense or self._weights.n <= SMALL

    def solve(self, values: Array, transposed: bool = False) -> Array:
        """S times ``values``, or S′ times them."""
        if self._rho == 0:
            return values.copy()
        if self._is_dense:
            return (self._factors.T if transposed else self._factors) @ values
        return self._factors.solve(values, trans="T" if transposed else "N")

    def diagonal(self) -> Array:
        """diag S. For a large sparse W it comes from selected inversion."""
        if self._rho == 0:
            return np.ones(self._weights.n)
        if self._is_dense:
            return self._factors.diagonal()
        return inverse_diagonal(self._weights.filter(self._rho))

    def feedback_trace(self, form: Form) -> float:
        """tr(WS·A), for the matrix A of a quadratic form.

        With A = K + UV′ this is tr(WSK) + tr(V′WSU). A dense S gives WS = (S − I)/ρ.
        """
        w, links = self._weights.operator, form.links
        trace = np.vdot(form.right, w @ self.solve(form.left))
        if not self._is_dense:
            moved = sparse.csr_array(links @ w)
            return trace + trace_of_product(self._weights, self._rho, moved)
        if abs(self._rho) < _NEGLIGIBLE * self._weights.rho_scale:
            return trace + (links * w.T).sum()
        within = (links * self._factors.T).sum() - links.diagonal().sum()
        return trace + within / self._rho

    @cached_property
    def _factors(self) -> Any:
        if self._is_dense:
            return np.linalg.inv(self._weights.dense_filter(self._rho))
        return _factorised(self._weights.filter(self._rho))

    def __getstate__(self) -> dict[str, Any]:
        # SuperLU's factors cannot be pickled; they are made again when needed.
        return {"_weights": self._weights, "_rho": self._rho}


class Multiplier:
    """S for every period of a panel. Vectors have one entry for each row."""

    def __init__(self, weights: PanelWeights, rho: float) -> None:
        self.weights, self.rho = weights, rho
        self.solvers = {one: Solver(one, rho) for one in weights.distinct}

    def __call__(self, values: Array) -> Array:
        """S times ``values``."""
        return self.weights.apply(lambda w, v: self.solvers[w].solve(v), values)

    def transposed(self, values: Array) -> Array:
        """S′ times ``values``."""
        return self.weights.apply(lambda w, v: self.solvers[w].solve(v, True), values)

    @property
    def whole(self) -> "Multiplier":
        """The multiplier among all the rows, including any that were not observed."""
        return self._whole if self.weights.has_gaps else self

    @cached_property
    def _whole(self) -> "Multiplier":
        return Multiplier(self.weights.whole, self.rho)

    def through_whole(self, values: Array) -> Array:
        """S times ``values`` at the observed rows, with predicted values for the
        unobserved rows.
        """
        return self.whole(self.weights.filled(values))[self.weights.observed_rows]

    @cached_property
    def diagonal(self) -> Array:
        """diag S, for each row of the panel."""
        return self.weights.per_row(lambda w: self.solvers[w].diagonal())

    @cached_property
    def column_sums(self) -> Array:
        """S′1."""
        return self.weights.per_row(
            lambda w: self.solvers[w].solve(np.ones(w.n), transposed=True)
        )

    @property
    def feedback(self) -> Array:
        """diag(WS) = (diag S − 1)/ρ. It tends to diag W = 0 as ρ goes to zero."""
        if abs(self.rho) < _NEGLIGIBLE * self.weights.rho_scale:
            return np.zeros(self.weights.n_rows)
        return (self.diagonal - 1) / self.rho

    def trace_with(self, matrix: sparse.csr_array) -> float:
        """tr(S·matrix), for a block-diagonal matrix."""
        blocks = self.weights.summed_blocks(matrix).items()
        return sum(trace_of_product(w, self.rho, block) for w, block in blocks)

    def series(self, values: Array, order: int) -> Iterator[tuple[Array, Array, Array]]:
        """For each term Sₖ = ρᵏWᵏ of S up to ``order``: diag Sₖ, Sₖ·values and Sₖ′1."""
        weights, rho, sums = self.weights, self.rho, np.ones_like(values)
        for k, diagonal in enumerate(weights.power_diagonals(order).T):
            yield rho**k * diagonal, values, sums
            values, sums = rho * weights.lag(values), rho * weights.transposed_lag(sums)

    def rows(self, weights: Weights, units: Array) -> Array:
        """The rows of one period's S for the units at these positions."""
        selectors = np.zeros((weights.n, len(units)))
        selectors[units, np.arange(len(units))] = 1.0
        return self.solvers[weights].solve(selectors, transposed=True).T


def trace_of_product(weights: Weights, rho: float, other: Any) -> float:
    """tr(S·other) for a sparse ``other``, from one factorisation.

    It is the derivative of ln|I − ρW + t·other| at t = 0. The complex-step method, with
    an imaginary t, gives that derivative to machine precision, because it subtracts no
    nearly equal numbers.
    """
    if weights.is_dense:
        return float(np.trace(Solver(weights, rho).solve(other.toarray())))
    return trace_of_solution(weights.filter(rho), other)


def trace_of_solution(matrix: Any, other: Any) -> float:
    """tr(A⁻¹B) = Σᵢ Im(uᵢ)/(h·Re(uᵢ)), where A is ``matrix`` and B is ``other``.

    The uᵢ are the pivots of the LU factorisation of A + ihB, for a tiny step h.
    """
    step = 1e-30
    pivots = _factorised(matrix + 1j * step * other).U.diagonal()
    return float(np.sum(pivots.imag / pivots.real) / step)


def _factorised(matrix: Any) -> Any:
    return splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01)
