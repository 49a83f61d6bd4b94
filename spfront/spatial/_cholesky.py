"""Factorise positive definite matrices of one sparse pattern, and invert them on it.

Variables are eliminated in groups. Each group owns a dense panel, its rows of the upper
triangle, and all panels lie in one flat array. Groups that do not depend on each other
are padded to one shape and processed as a stack, so the work is a few dozen calls to
BLAS.

A matrix Q is given by the coefficients of the form x′Qx, in which an entry off the
diagonal counts twice. Both triangles of an update can then be added to the same places.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._typing import Array

# Estimated nanoseconds: for a stack, for each entry moved, and for each multiplication.
_STACK_COST, _ENTRY_COST, _PRODUCT_COST = 40_000, 3.0, 0.05
# Larger stacks leave the processor's cache.
_STACK_ENTRIES = 120_000
_LARGE_BLOCK = 64


def front_cost(own: float, border: float) -> float:
    """The approximate time in nanoseconds to factorise and invert one group, from its
    numbers of own and border variables.
    """
    products = own * (own**2 + 3 * own * border + 2 * border**2)
    return (
        _ENTRY_COST * (3 * own * (own + border) + border**2) + _PRODUCT_COST * products
    )


def front_entries(own: float, border: float) -> float:
    """The number of entries in one group's panel and in its update."""
    return own * (own + border) + border**2 / 2


class _Stack(NamedTuple):
    """``own`` and ``border`` list each group's variables; ``updates`` are the places
    of the border's entries. Padding is the variable after the last."""

    panels: slice
    own: Array
    border: Array
    updates: Array

    def of(self, entries: Array) -> Array:
        return entries[self.panels].reshape(*self.own.shape, -1)


class Pattern:
    """The sparsity pattern of the Cholesky factor, and its layout in a flat array.

    ``links`` are pairs of variables; ``groups`` are in the order of elimination.
    """

    def __init__(
        self, groups: Sequence[Array], links: Sequence[tuple[Array, Array]]
    ) -> None:
        order, sizes = np.concatenate(groups), np.array([len(g) for g in groups])
        self.n = n = len(order)
        self._rank = np.argsort(order)
        self._starts = np.r_[0, sizes.cumsum()]
        self._owner = np.repeat(np.arange(len(groups)), sizes)
        borders, heights = self._fill(links)

        self.size, self.stacks, padding = 0, [], []
        self._corners, self._widths = np.zeros((2, len(groups)), dtype=int)
        columns, updates = {}, {}
        for members in _stacked(heights, sizes, np.array([len(b) for b in borders])):
            own = np.full((len(members), sizes[members].max()), n)
            border = np.full((len(members), max(len(borders[g]) for g in members)), n)
            places = np.zeros((*border.shape, border.shape[1]), dtype=np.intp)
            start, height = self.size, own.shape[1]
            width = height + border.shape[1]
            for k, g in enumerate(members):
                reach = len(borders[g])
                own[k, : sizes[g]], border[k, :reach] = groups[g], order[borders[g]]
                columns[g] = np.r_[: sizes[g], height : height + reach]
                updates[g] = places[k, :reach, :reach]
                self._corners[g], self._widths[g] = self.size, width
                padding.append(self.size + np.arange(sizes[g], height) * (width + 1))
                self.size += height * width
            self.stacks.append(_Stack(slice(start, self.size), own, border, places))
        self.padding = np.concatenate(padding)

        fronts = [
            np.concatenate([np.arange(*self._starts[g : g + 2]), border])
            for g, border in enumerate(borders)
        ]
        self._keys = np.concatenate([g * n + front for g, front in enumerate(fronts)])
        self._columns = np.concatenate([columns[g] for g in range(len(groups))])
        for g in reversed(range(len(groups))):
            if len(borders[g]):
                parent = self._owner[borders[g][0]]
                within = np.searchsorted(fronts[parent], borders[g])
                self._inherit(updates[g], within, parent, columns, updates[parent])

    def places(self, rows: Array, columns: Array) -> Array:
        """Where these entries of the pattern lie in the flat array."""
        low, high = self._ranked(rows, columns)
        group = self._owner[low]
        column = self._columns[np.searchsorted(self._keys, group * self.n + high)]
        row = low - self._starts[group]
        return self._corners[group] + row * self._widths[group] + column

    def _ranked(self, rows: Array, columns: Array) -> tuple[Array, Array]:
        rows, columns = self._rank[rows], self._rank[columns]
        return np.minimum(rows, columns), np.maximum(rows, columns)

    def _fill(self, links: Sequence[tuple[Array, Array]]) -> tuple[list[Array], Array]:
        """The later variables that each group touches, and its height in the tree."""
        count, reached = len(self._starts) - 1, []
        for low, high in (self._ranked(*pairs) for pairs in links):
            group = self._owner[low]
            is_outside = high >= self._starts[group + 1]
            reached.append(_distinct(group[is_outside] * self.n + high[is_outside]))
        keys = _distinct(np.concatenate(reached))
        cuts = np.searchsorted(keys, np.arange(1, count) * self.n)
        touched = [[part] for part in np.split(keys % self.n, cuts)]
        borders, heights = [], np.zeros(count, dtype=int)
        for g, parts in enumerate(touched):
            border = _distinct(np.concatenate(parts))
            borders.append(border := border[border >= self._starts[g + 1]])
            if len(border):
                parent = self._owner[border[0]]
                touched[parent].append(border)
                heights[parent] = max(heights[parent], heights[g] + 1)
        return borders, heights

    def _inherit(
        self,
        places: Array,
        within: Array,
        parent: int,
        columns: dict[int, Array],
        of_parent: Array,
    ) -> None:
        """Fill in the ``places`` of a group's update. ``within`` gives the positions of
        its border in its parent's front.
        """
        size = self._starts[parent + 1] - self._starts[parent]
        cut = np.searchsorted(within, size)
        rows = self._corners[parent] + within[:cut] * self._widths[parent]
        places[:cut] = rows[:, None] + columns[parent][within]
        places[cut:, :cut] = places[:cut, cut:].T
        places[:cut, :cut] = np.minimum(places[:cut, :cut], places[:cut, :cut].T)
        places[cut:, cut:] = of_parent[within[cut:] - size][:, within[cut:] - size]


def _distinct(values: Array) -> Array:
    """The sorted distinct values. ``np.unique`` hashes, which is slower here."""
    values = np.sort(values)
    return values[np.diff(values, prepend=-1) > 0]


def _stacked(heights: Array, own: Array, border: Array) -> Iterator[list[int]]:
    """Split the groups into stacks. Groups of one height in the tree share a stack as
    long as the padding costs less than another stack would.
    """
    members: list[int] = []
    shape, useful = (0, 0), 0.0
    for g in np.lexsort((-border, -(own // 8), heights)).tolist():
        size = int(own[g]), int(border[g])
        shape = max(shape[0], size[0]), max(shape[1], size[1])
        useful, count = useful + front_cost(*size), len(members) + 1
        if members and (
            heights[g] != heights[members[0]]
            or count * front_cost(*shape) > useful + 2 * _STACK_COST
            or count * sum(shape) ** 2 > _STACK_ENTRIES
        ):
            yield members
            members, shape, useful = [], size, front_cost(*size)
        members.append(g)
    yield members


class Factor:
    """The block Cholesky factorisation of a matrix Q, with ln|Q| and Q⁻¹ on the
    pattern.

    Eliminating a group from [[A, B], [B′, D]] adds ln|A| to the log-determinant, and
    leaves D − B′A⁻¹B. Going back, with Z the inverse on the border and K = A⁻¹B, the
    inverse is A⁻¹ + KZK′ on the group and −KZ beside it.

    ``entries`` are overwritten with those of the inverse. Raises ``LinAlgError`` if Q
    is not positive definite.
    """

    def __init__(self, pattern: Pattern, entries: Array) -> None:
        self._pattern, self.log_determinant = pattern, 0.0
        # For each stack: its own block's inverse, and that times the border's columns.
        self._parts: list[tuple[Array, Array]] = []
        entries[pattern.padding] = 1.0
        for stack in pattern.stacks:
            half, size = 0.5 * stack.of(entries), stack.own.shape[1]
            root = _inverse_root(half[:, :, :size] + _transposed(half[:, :, :size]))
            self.log_determinant -= 2 * np.log(root.diagonal(0, 1, 2)).sum()
            across = root @ half[:, :, size:]
            if across.size:
                np.subtract.at(
                    entries, stack.updates.ravel(), cross_products(across).ravel()
                )
            self._parts.append((cross_products(root), _transposed(root) @ across))

        for stack, (inverse, coupling) in self._downwards():
            panels, size = stack.of(entries), stack.own.shape[1]
            beside = coupling @ entries.take(stack.updates, mode="wrap")
            np.negative(beside, out=panels[:, :, size:])
            np.add(inverse, beside @ _transposed(coupling), out=panels[:, :, :size])
        self.inverse = entries

    def solve(self, values: Array) -> Array:
        """Q⁻¹ times a vector, or times each column."""
        x = np.zeros((len(values) + 1, values.size // len(values)))
        x[:-1], width = values.reshape(len(values), -1), x.shape[1]
        for stack, (_, coupling) in zip(self._pattern.stacks, self._parts, strict=True):
            if coupling.size:
                passed = _transposed(coupling) @ x.take(stack.own, axis=0)
                cells = stack.border
                if width > 1:
                    cells = cells[:, :, None] * width + np.arange(width)
                np.subtract.at(x.ravel(), cells.ravel(), passed.ravel())
        for stack, (inverse, coupling) in self._downwards():
            own = inverse @ x.take(stack.own, axis=0)
            x[stack.own] = own - coupling @ x.take(stack.border, axis=0)
        return x[:-1].reshape(values.shape)

    def _downwards(self) -> Iterator[tuple[_Stack, tuple[Array, Array]]]:
        return zip(self._pattern.stacks[::-1], self._parts[::-1], strict=True)


def _inverse_root(blocks: Array) -> Array:
    """L⁻¹ for each block LL′ of a stack, with L lower triangular."""
    if (size := blocks.shape[1]) > _LARGE_BLOCK:
        # SciPy's LAPACK would start threads of its own, which compete with NumPy's.
        cut, roots = size // 2, np.zeros_like(blocks)
        roots[:, :cut, :cut] = first = _inverse_root(blocks[:, :cut, :cut])
        across = first @ blocks[:, :cut, cut:]
        roots[:, cut:, cut:] = last = _inverse_root(
            blocks[:, cut:, cut:] - cross_products(across)
        )
        roots[:, cut:, :cut] = -last @ (_transposed(across) @ first)
        return roots
    roots = np.linalg.cholesky(blocks)
    for root in roots:
        lapack.dtrtri(root.T, overwrite_c=True)
    return roots


def cross_products(stack: Array) -> Array:
    """X′X for each matrix X of a stack."""
    # NumPy halves the work if it sees one array twice, which pays only for large ones.
    is_large = min(stack.shape[1:]) > _LARGE_BLOCK
    return _transposed(stack) @ (stack if is_large else stack.copy())


def _transposed(stack: Array) -> Array:
    return stack.swapaxes(1, 2)
