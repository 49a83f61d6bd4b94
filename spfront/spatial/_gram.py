"""The form x′F′PFx of a filter F = I − ρW, for any ρ and any diagonal P.

The form is a sum of coefficients times xᵢxⱼ, over pairs that do not depend on ρ or P.
Given a covariance at the same pairs, the transposed map gives the variances of Fx.
"""

import weakref
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._typing import Array
from ._cholesky import cross_products
from ._weights import PanelWeights, Weights

# A product in a sparse matrix costs as much as this many in a dense one, and a call to
# NumPy as much as this many more.
_SPARSE_COST, _CALL_COST = 30, 200_000


class _Block(NamedTuple):
    """A dense component of W, with its rows by (period, unit) and its pairs."""

    w: Array
    rows: Array
    pairs: slice


class Gram:
    """The pairs of the form, for the rows of some periods. Pair k joins the rows
    ``first[k]`` and ``second[k]``.
    """

    def __init__(self, weights: PanelWeights) -> None:
        self.weights, self.blocks = weights, []
        self._latest: Filter | None = None
        cells, products, count = [], [], 0
        dense: list[tuple[Array, Array]] = []
        for one, rows in weights.blocks:
            components, is_sparse = _dense_components(one)
            dense += [(one.matrix[c][:, c].toarray(), rows[c].T) for c in components]
            first, second, pair, source, value, power = _products(one, is_sparse)
            for period in rows.T:
                cells.append((period[first], period[second]))
                products.append((pair + count, period[source], value, power))
                count += len(first)
        pair, source, self._values, powers = map(
            np.concatenate, zip(*products, strict=True)
        )
        self._powers, self.n_sparse = powers.astype(np.intp), count
        shape, starts = (weights.n_rows, count), np.arange(weights.n_rows + 1)
        order = np.argsort(source, kind="stable")
        self._values, self._powers = self._values[order], self._powers[order]
        pointers = np.searchsorted(source[order], starts)
        self._pattern = sparse.csr_array((self._values, pair[order], pointers), shape)

        for w, rows in dense:
            ends = np.broadcast_arrays(rows[:, :, None], rows[:, None, :])
            cells.append((ends[0].ravel(), ends[1].ravel()))
            self.blocks.append(_Block(w, rows, slice(count, count + ends[0].size)))
            count += ends[0].size
        self.first, self.second = map(np.concatenate, zip(*cells, strict=True))

    def filter(self, rho: float) -> "Filter":
        """F at this ρ. The latest is cached, since most steps leave ρ as it is."""
        latest = self._latest
        if latest is None or latest.rho != rho:
            latest = self._latest = Filter(self, rho)
        return latest

    def sparse_part(self, factors: list[float]) -> sparse.csr_array:
        """The rows × pairs matrix of products of two entries in a row of I + W.

        A product of k weights and 2 − k ones is multiplied by ``factors[k]``.
        """
        pattern, values = self._pattern, np.take(factors, self._powers) * self._values
        parts = values, pattern.indices, pattern.indptr
        return sparse.csr_array(parts, pattern.shape)


class Filter:
    """F at one value of ρ."""

    def __init__(self, gram: Gram, rho: float) -> None:
        # The Gram keeps its latest filter, and a cycle would delay freeing them.
        self.gram, self.rho = weakref.proxy(gram), rho
        self._by_row = gram.sparse_part([1.0, -rho, rho**2])
        self._by_pair = self._by_row.T
        self._dense = [np.eye(len(block.w)) - rho * block.w for block in gram.blocks]

    def __call__(self, values: Array) -> Array:
        """(I − ρW) times ``values``."""
        return values - self.rho * self.gram.weights.lag(values) if self.rho else values

    def transposed(self, values: Array) -> Array:
        """(I − ρW)′ times ``values``."""
        if not self.rho:
            return values
        return values - self.rho * self.gram.weights.transposed_lag(values)

    def coefficients(self, precisions: Array) -> Array:
        """The coefficient of each pair in x′F′PFx, where P = diag(precisions)."""
        parts = [self._by_pair @ precisions]
        for f, block in zip(self._dense, self.gram.blocks, strict=True):
            parts.append(
                cross_products(np.sqrt(precisions[block.rows])[:, :, None] * f).ravel()
            )
        return np.concatenate(parts)

    def variances(self, covariances: Array) -> Array:
        """diag(FΣF′), from the entries of Σ at the pairs."""
        return self._through(self._by_row, self._dense, covariances)

    def variance_derivatives(self, covariances: Array) -> Array:
        """The derivative of ``variances`` in ρ at a fixed Σ: −2·diag(WΣF′)."""
        return self._through(*self._derivatives, covariances)

    @cached_property
    def _derivatives(self) -> tuple[sparse.csr_array, list[Array]]:
        by_row = self.gram.sparse_part([0.0, -1.0, 2 * self.rho])
        return by_row, [-2 * block.w for block in self.gram.blocks]

    def _through(
        self, by_row: sparse.csr_array, dense: list[Array], covariances: Array
    ) -> Array:
        result = by_row @ covariances[: self.gram.n_sparse]
        for f, other, block in zip(self._dense, dense, self.gram.blocks, strict=True):
            moved = covariances[block.pairs].reshape(-1, len(f)) @ f.T
            by_period = moved.reshape(-1, *f.shape)
            result[block.rows] = np.einsum("tji,ij->ti", by_period, other)
        return result


def count_pairs(weights: Weights) -> float:
    """About how many numbers one period's form takes."""
    components, is_sparse = _dense_components(weights)
    links = np.diff(weights.matrix.indptr)[is_sparse] + 1.0
    return float(links @ links / 2 + sum(len(one) ** 2 for one in components))


def _dense_components(weights: Weights) -> tuple[list[Array], Array]:
    """The components that are quicker as dense matrices, and which rows are in none."""
    labels = csgraph.connected_components(weights.matrix, directed=False)[1]
    links = np.diff(weights.matrix.indptr) + 1.0
    sizes, pairs = np.bincount(labels) * 1.0, np.bincount(labels, links**2 / 2)
    is_dense = _SPARSE_COST * pairs > sizes**3 + 20 * _SPARSE_COST * sizes**1.5
    is_dense &= _SPARSE_COST * pairs > _CALL_COST
    chosen = [np.flatnonzero(labels == k) for k in np.flatnonzero(is_dense)]
    return chosen, ~is_dense[labels]


def _products(weights: Weights, is_kept: Array) -> tuple[Array, ...]:
    """The distinct pairs; and for each product of two entries in a kept row of I + W,
    its pair, its row, its value and how many of the two are weights."""
    (kept,) = np.nonzero(is_kept)
    rows = sparse.csr_array(sparse.eye_array(weights.n) + weights.matrix)[kept]
    rows.sort_indices()
    entries, sizes = np.arange(rows.nnz), np.diff(rows.indptr)
    source, later = kept.repeat(sizes), rows.indptr[1:].repeat(sizes) - entries
    left = entries.repeat(later)
    right = left + np.arange(len(left)) - (later.cumsum() - later).repeat(later)
    columns = rows.indices.astype(np.intp)
    keys, pair = np.unique(
        columns[left] * weights.n + columns[right], return_inverse=True
    )
    value = rows.data[left] * rows.data[right] * np.where(left == right, 1, 2)
    is_weight = (columns != source).astype(np.int8)
    power = is_weight[left] + is_weight[right]
    return *np.divmod(keys, weights.n), pair, source[left], value, power
