"""What stays the same from one evaluation to the next: the pattern of the precision.

The error is α plus two terms, noise and minus inefficiency. The unknowns are α and the
first term; the last term is what they leave of the error. Without effects, periods are
independent, and are worked on in pieces of a convenient size.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy import sparse

from ..._typing import Array
from ...data._layout import Layout
from ...spatial._cholesky import Pattern
from ...spatial._gram import Gram
from ...spatial._weights import PanelWeights, Weights
from ._ordering import fronts_of, with_effects

# A piece has about this many rows, which repays NumPy's calls and still fits the cache.
_PIECE_ROWS = 3_000
# For each term, each period's W.
Links = tuple[tuple[Weights, ...], ...]


class Piece:
    """``units`` gives each row's effect, if there are effects.

    ``places`` lists, for each term, where the pairs of its ``Gram`` lie in the
    precision: the last term is a sum of unknowns, so each of its pairs lies in several.
    """

    def __init__(self, links: Links, units: Array | None) -> None:
        grams = {own: Gram(PanelWeights.by_period(own)) for own in set(links)}
        self.grams, self.units = [grams[own] for own in links], units
        self.n_rows = n_rows = self.grams[0].weights.n_rows
        self.n_own = n_rows * (len(links) - 1)
        self.n_effects = 0 if units is None else int(units.max()) + 1
        if units is not None:
            self.unit_sums = sparse.csr_array((np.ones(n_rows), (units, range(n_rows))))
        own = [np.arange(n_rows)] if self.n_own else []
        last = own + ([] if units is None else [self.n_own + units])
        cells = [
            [(a[gram.first], b[gram.second]) for a in unknowns for b in unknowns]
            for gram, unknowns in zip(
                self.grams, [own, last][-len(links) :], strict=True
            )
        ]
        self.pattern: Pattern | None = None
        self.places: list[list[Array]] = [[]]
        if not last:
            return
        groups = (
            self._by_period(links) if units is None else self._by_unit(links, units)
        )
        every = [one for term in cells for one in term]
        first, second = map(np.concatenate, zip(*every, strict=True))
        self.pattern = Pattern([g for g in groups if len(g)], (first, second))
        self.places = [[self.pattern.places(*one) for one in term] for term in cells]
        effects = self.n_own + np.arange(self.n_effects)
        self.effect_places = self.pattern.places(effects, effects)

    def _by_period(self, links: Links) -> list[Array]:
        groups, start, known = [], 0, {}
        for period in zip(*links, strict=True):
            n = period[0].n
            if period not in known:
                first, second = self._pairs()
                is_own = (first >= start) & (first < start + n)
                known[period] = fronts_of(
                    first[is_own] - start, second[is_own] - start, n
                )
            groups += [front.own + start for front in known[period]]
            start += n
        return groups

    def _by_unit(self, links: Links, units: Array) -> list[Array]:
        periods = np.repeat(np.arange(len(links[0])), [one.n for one in links[0]])
        variables = np.full((self.n_effects, len(links[0]) * bool(self.n_own) + 1), -1)
        if self.n_own:
            variables[units, periods] = np.arange(self.n_rows)
        variables[:, -1] = self.n_own + np.arange(self.n_effects)
        first, second = self._pairs()
        fronts = fronts_of(units[first], units[second], self.n_effects)
        return list(with_effects(fronts, variables, self.grams[-1].weights.has_links))

    def _pairs(self) -> tuple[Array, Array]:
        grams = list(dict.fromkeys(self.grams))
        first = np.concatenate([gram.first for gram in grams])
        return first, np.concatenate([gram.second for gram in grams])


class Pieces:
    """Makes each piece once."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        unlinked = cache(lambda n: Weights.unconnected(layout.units[:n]))
        self._unlinked = tuple(unlinked(r.stop - r.start) for r in layout.period_rows)
        self._known: dict[tuple[Links, bool], Piece] = {}

    def of(
        self, terms: Sequence[PanelWeights | None], has_effects: bool
    ) -> list[tuple[slice, Piece]]:
        layout, periods = self._layout, self._layout.period_rows
        links = [
            tuple(one.of_row(r.start) for r in periods) if one else self._unlinked
            for one in terms
        ]
        count = 1 if has_effects else max(round(layout.n_rows / _PIECE_ROWS), 1)
        found = []
        for chosen in np.array_split(np.arange(len(periods)), min(count, len(periods))):
            start, stop = chosen[0], chosen[-1] + 1
            key = tuple(one[start:stop] for one in links), has_effects
            if key not in self._known:
                units = layout.unit_codes if has_effects else None
                self._known[key] = Piece(key[0], units)
            rows = slice(periods[start].start, periods[stop - 1].stop)
            found.append((rows, self._known[key]))
        return found
