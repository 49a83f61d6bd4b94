"""What stays the same from one evaluation to the next: the pattern of the precision.

The error is α plus two terms, noise and minus inefficiency. The unknowns are α and the
first term; the last term is what they leave of the error. Without effects, periods are
independent, and are worked on in pieces of a convenient size.
"""

from collections.abc import Iterator, Sequence
from functools import cache, cached_property

import numpy as np
from scipy import sparse

from ...._typing import Array
from ....data._layout import Layout
from ....spatial._cholesky import Pattern
from ....spatial._gram import Gram
from ....spatial._weights import PanelWeights, Weights
from ._ordering import by_period, by_unit

# A piece has about this many rows, which repays NumPy's calls and still fits the cache.
_PIECE_ROWS = 3_000


class Piece:
    """``units`` gives each row's effect, if there are effects.

    ``places`` lists, for each term, where the pairs of its ``Gram`` lie in the
    precision: the last term is a sum of unknowns, so each of its pairs lies in several.
    A ``pattern`` that holds them all may be given.
    """

    def __init__(
        self, grams: list[Gram], units: Array | None, pattern: Pattern | None = None
    ) -> None:
        self.grams, self.units, self.pattern = grams, units, pattern
        self.n_rows = n_rows = grams[0].weights.n_rows
        self.n_own = n_rows * (len(grams) - 1)
        self.n_effects = 0 if units is None else int(units.max()) + 1
        self.places: list[list[Array]] = [[]]
        own = [np.arange(n_rows)] if self.n_own else []
        last = own + ([] if units is None else [self.n_own + units])
        if not last:
            return
        cells = [
            [(a[gram.first], b[gram.second]) for a in unknowns for b in unknowns]
            for gram, unknowns in zip(grams, [own, last][-len(grams) :], strict=True)
        ]
        if self.pattern is None:
            groups = by_period(grams) if units is None else by_unit(grams, units)
            self.pattern = Pattern(groups, [one for term in cells for one in term])
        self.places = [[self.pattern.places(*one) for one in term] for term in cells]
        if units is not None:
            self.unit_sums = sparse.csr_array((np.ones(n_rows), (units, range(n_rows))))
            effects = self.n_own + np.arange(self.n_effects)
            self.effect_places = self.pattern.places(effects, effects)


class Pieces:
    """Makes each piece once."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._gram = cache(lambda links: Gram(PanelWeights.by_period(links)))
        self._patterns: dict[frozenset[Gram], Pattern | None] = {}
        self._pieces: dict[object, Piece] = {}
        self._divisions: dict[object, list[tuple[slice, Piece]]] = {}

    def of(
        self, terms: Sequence[PanelWeights | None], has_effects: bool
    ) -> list[tuple[slice, Piece]]:
        """Each piece with its rows. A term without weights has no filter."""
        if (key := (*terms, has_effects)) not in self._divisions:
            self._divisions[key] = list(self._divided(terms, has_effects))
        return self._divisions[key]

    def _divided(
        self, terms: Sequence[PanelWeights | None], has_effects: bool
    ) -> Iterator[tuple[slice, Piece]]:
        periods = self._layout.period_rows
        links = [
            tuple(map(one.of_row, one.starts)) if one else self._unlinked
            for one in terms
        ]
        count = 1 if has_effects else max(round(self._layout.n_rows / _PIECE_ROWS), 1)
        for chosen in np.array_split(np.arange(len(periods)), min(count, len(periods))):
            start, stop = chosen[0], chosen[-1] + 1
            grams = [self._gram(one[start:stop]) for one in links]
            if (key := (*grams, has_effects)) not in self._pieces:
                self._pieces[key] = self._piece(grams, has_effects)
            yield slice(periods[start].start, periods[stop - 1].stop), self._pieces[key]

    def _piece(self, grams: list[Gram], has_effects: bool) -> Piece:
        if has_effects or len(grams) == 1:
            return Piece(grams, self._layout.unit_codes if has_effects else None)
        # Every pattern holds the diagonal, so only terms with links tell them apart.
        key = frozenset([gram for gram in grams if gram.weights.has_links] or grams)
        piece = Piece(grams, None, self._patterns.get(key))
        self._patterns[key] = piece.pattern
        return piece

    @cached_property
    def _unlinked(self) -> tuple[Weights, ...]:
        sizes = [rows.stop - rows.start for rows in self._layout.period_rows]
        by_size = {n: Weights.unconnected(self._layout.units[:n]) for n in set(sizes)}
        return tuple(by_size[n] for n in sizes)
