"""Quadratic forms in one period's errors, with or without that period's mean."""

from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._typing import Array

_DENSE_ENTRIES = 50_000_000


class Form(NamedTuple):
    """The matrix ``links + left @ right.T``, where ``links`` may be sparse."""

    links: Any
    left: Array
    right: Array

    @classmethod
    def of(cls, links: Any) -> "Form":
        nothing = np.empty((links.shape[0], 0))
        return cls(links, nothing, nothing)

    @property
    def T(self) -> "Form":
        return Form(self.links.T, self.right, self.left)

    def __call__(self, values: Array) -> Array:
        """A times ``values``."""
        return self.links @ values + self.left @ (self.right.T @ values)

    def centred(self) -> "Form":
        """MAM, with M = I − 11′/N."""
        return self.without(np.full((len(self.left), 1), len(self.left) ** -0.5))

    def without(self, basis: Array) -> "Form":
        """MAM, with M = I − BB′ for the orthonormal columns B of ``basis``."""
        if not basis.size:
            return self
        rows, columns = self(basis), self.T(basis)
        left = np.hstack([self.left, basis @ (basis.T @ rows) - rows, -basis])
        return Form(self.links, left, np.hstack([self.right, basis, columns]))

    def times(self, matrix: Any) -> "Form":
        """A times ``matrix``."""
        return Form(self.links @ matrix, self.left, matrix.T @ self.right)

    def placed(self, units: Array, n_units: int) -> "Form":
        """The form among ``n_units`` units, with its own at the positions ``units`` and
        zeros elsewhere.
        """
        if len(units) == n_units:
            return self
        place = sparse.eye_array(n_units, format="csr")[units].T
        return Form(place @ self.links @ place.T, place @ self.left, place @ self.right)

    def diagonal(self) -> Array:
        return self.links.diagonal() + np.einsum("ij,ij->i", self.left, self.right)

    def inner(self, other: "Form") -> float:
        """tr(A′B)."""
        if not sparse.issparse(self.links):
            total = np.einsum("ij,ij->", self.links, other.links)
        elif other.links is self.links:
            total = self.links.data @ self.links.data
        else:
            total = (self.links * other.links).data.sum()
        if other.left.size:
            total += np.vdot(other.left, self(other.right))
        if self.left.size:
            total += np.vdot(self.left, other.links @ self.right)
        return float(total)


def inner_products(forms: list[Form]) -> Array:
    """The matrix of tr(Aᵢ′Aⱼ) between these forms."""
    size = len(forms[0].left)
    if size < 10 * len(forms) and len(forms) * size**2 <= _DENSE_ENTRIES:
        # Many small ones, as where a long panel has a W for each period.
        flat = np.array([form(np.eye(size)).ravel() for form in forms])
        return flat @ flat.T
    products = np.diag([form.inner(form) for form in forms])
    for i, j in combinations(range(len(forms)), 2):
        products[i, j] = products[j, i] = forms[i].inner(forms[j])
    return products
