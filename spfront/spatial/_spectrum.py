"""Eigenvalues of W, and the range of ρ that they allow."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse import linalg as sparse_linalg

from .._typing import Array

# Up to this size, all the eigenvalues cost less than a few factorisations.
SMALL = 200
# Up to this size, the lower bound comes from all the eigenvalues.
_EXACT_LOWER_BOUND = 1_500
# ρ keeps this relative distance from a bound, where I − ρW is singular.
_MARGIN = 1e-9


class Spectrum:
    """The extreme real eigenvalues of a non-negative matrix, found when needed."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self._matrix = matrix
        self._n = matrix.shape[0]

    @cached_property
    def eigenvalues(self) -> Array:
        """All the eigenvalues, from a dense matrix. They may be complex."""
        dense = self._matrix.toarray()
        if np.array_equal(dense, dense.T):
            return np.linalg.eigvalsh(dense)
        return np.linalg.eigvals(dense)

    @cached_property
    def radius(self) -> float:
        """The largest eigenvalue r_max. For a non-negative matrix it is also the
        largest modulus of any eigenvalue.
        """
        sums = self._cyclic.sum(axis=1)
        sums = sums[sums > 0]
        if not sums.size:
            return 0.0
        if np.ptp(sums) <= 1e-12 * sums.max():
            return float(sums.max())
        if self._n <= SMALL:
            return float(self.eigenvalues.real.max())
        # No eigenvalue exceeds the largest row sum, so that is a safe fallback.
        return self._extreme_real_part("LR", fallback=float(sums.max()))

    @property
    def upper_bound(self) -> float:
        """The upper end of the admissible range of ρ: 1/r_max."""
        return 1 / self.radius if self.radius else np.inf

    @cached_property
    def lower_bound(self) -> float:
        """The lower end of the admissible range of ρ: 1/r_min.

        For a large W, r_min is the leftmost real part of any eigenvalue. That is
        exact if the eigenvalue is real, and narrows the range otherwise.
        """
        if not self.radius:
            return -np.inf
        if self._n <= _EXACT_LOWER_BOUND:
            is_real = np.abs(self.eigenvalues.imag) <= 1e-6 * self.radius
            smallest = float(self.eigenvalues.real[is_real].min())
        else:
            smallest = self._extreme_real_part("SR", fallback=-self.radius)
        return 1 / smallest if smallest < -1e-9 * self.radius else -np.inf

    def distance_to_bound(self, rho: float) -> float:
        """The distance from ρ to the nearer end of its range: min(1/r_max − ρ, ρ −
        1/r_min). It is not positive if ρ is inadmissible.

        r_min is costly and never below −r_max. So −1/r_max is used as the lower end,
        until ρ comes near it.
        """
        upper = self.upper_bound
        lower = -upper if rho > -0.8 * upper else self.lower_bound
        return min(upper * (1 - _MARGIN) - rho, rho - lower * (1 - _MARGIN))

    @cached_property
    def _cyclic(self) -> sparse.csr_array:
        """The links that lie on a cycle. The others do not affect the eigenvalues."""
        count, component = csgraph.connected_components(
            self._matrix, connection="strong"
        )
        if count == 1:
            return self._matrix
        links = self._matrix.tocoo()
        keep = component[links.row] == component[links.col]
        return sparse.csr_array(
            (links.data[keep], (links.row[keep], links.col[keep])), shape=links.shape
        )

    def _extreme_real_part(self, which: str, fallback: float) -> float:
        """The largest ("LR") or smallest ("SR") real part of an eigenvalue,
        by ARPACK."""
        start = np.random.default_rng(0).uniform(0.5, 1.5, self._n)
        try:
            (value,) = sparse_linalg.eigs(
                self._cyclic,
                k=1,
                which=which,
                v0=start,
                ncv=40,
                tol=1e-8,
                maxiter=300,
                return_eigenvectors=False,
            )
        except sparse_linalg.ArpackError:
            return fallback
        return float(value.real)
