"""The Gaussian model in which each term's filtered values are independent.

Value i of a term has the factor exp(−pᵢrᵢ²/2 + hᵢrᵢ): the noise's own density, with
h = 0, or the site that stands in for the prior of inefficiency.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...._typing import Array
from ....spatial._cholesky import Factor
from ....spatial._gram import Gram
from ._pieces import Piece

# With a larger precision, one solve loses digits that the sites need.
_STIFF = 1e4


class Means(NamedTuple):
    """By term, its values and the same filtered; and each unit's effect."""

    values: list[Array]
    filtered: list[Array]
    effects: Array


class Setting:
    """All but the sites, for one piece. A term with no ``precisions`` has sites."""

    def __init__(
        self,
        piece: Piece,
        rhos: Sequence[float],
        precisions: Sequence[Array | None],
        effect_precision: float,
        errors: Array,
    ) -> None:
        self.piece, self.precisions, self.errors = piece, precisions, errors
        self.effect_precision = effect_precision
        self.filters = list(map(Gram.filter, piece.grams, rhos))
        self.of_sites = next((k for k, p in enumerate(precisions) if p is None), -1)
        self.entries = np.zeros(piece.pattern.size if piece.pattern else 0)
        if piece.n_effects:
            self.entries[piece.effect_places] = effect_precision
        for term, known in enumerate(precisions):
            if known is not None:
                self.add(self.entries, term, known)

    def add(self, entries: Array, term: int, precisions: Array) -> None:
        if places := self.piece.places[term]:
            coefficients = self.filters[term].coefficients(precisions)
            for one in places:
                np.add.at(entries, one, coefficients)


class Gaussian:
    def __init__(self, setting: Setting, sites: Array | None = None) -> None:
        """``sites`` are their precisions."""
        self.setting, self.of_sites = setting, setting.of_sites
        self.piece = piece = setting.piece
        self.filters = setting.filters
        known = setting.precisions
        self.precisions: list[Any] = [sites if one is None else one for one in known]
        entries = setting.entries.copy()
        if sites is not None:
            setting.add(entries, self.of_sites, sites)
        self._factor = Factor(piece.pattern, entries) if piece.pattern else None
        self.log_determinant = self._factor.log_determinant if self._factor else 0.0

    def means(self, shifts: Array | None = None, errors: Array | None = None) -> Means:
        """Given the sites' h. Other ``errors`` may have several columns."""
        piece, errors = self.piece, self.setting.errors if errors is None else errors
        unknowns = np.zeros((piece.n_own + piece.n_effects, *errors.shape[1:]))
        filtered = [0 * errors, self.filters[-1](errors)][-len(self.filters) :]
        means = Means([errors], filtered, unknowns)
        if self._factor is None:
            return means
        # Newton's step is exact but for rounding, which a second one removes.
        for _ in range(1 + (max(p.max() for p in self.precisions) > _STIFF)):
            gradients = [self._gradient(*k, shifts) for k in enumerate(means.filtered)]
            sides = [gradients[0] - gradients[-1]] if piece.n_own else []
            if piece.units is not None:
                prior = self.setting.effect_precision * unknowns[piece.n_own :]
                sides.append(-(piece.unit_sums @ gradients[-1]) - prior)
            unknowns = unknowns + self._factor.solve(np.concatenate(sides))
            own, effects = unknowns[: piece.n_own], unknowns[piece.n_own :]
            left = errors if piece.units is None else errors - effects[piece.units]
            values = [own, left - own] if piece.n_own else [left]
            filtered = [f(v) for f, v in zip(self.filters, values, strict=True)]
            means = Means(values, filtered, effects)
        return means

    def _gradient(self, term: int, filtered: Array, shifts: Array | None) -> Array:
        """F′(h − p∘r): the gradient of a term's log density, for its filter F."""
        gradients = -(self.precisions[term] * filtered.T).T
        if shifts is not None and term == self.of_sites:
            gradients += shifts
        if not gradients.any():
            return gradients
        return self.filters[term].transposed(gradients)

    def covariances(self, term: int) -> Array:
        """Of a term's values, at the pairs of its ``Gram``."""
        if self._factor is None:
            return np.zeros(len(self.piece.grams[term].first))
        first, *others = map(self._factor.inverse.take, self.piece.places[term])
        return sum(others, first)

    def variances(self, term: int) -> Array:
        """Of its filtered values."""
        return self.filters[term].variances(self.covariances(term))

    def effect_variances(self) -> Array:
        assert self._factor is not None
        return self._factor.inverse[self.piece.effect_places]

    def information(self, design: Array) -> Array:
        """X′ΛX, where Λ is the precision of the errors."""
        means = self.means(errors=design)
        weighted = self.precisions[-1][:, None] * means.filtered[-1]
        return self.filters[-1](design).T @ weighted
