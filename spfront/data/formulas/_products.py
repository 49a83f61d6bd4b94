"""Find columns that were computed beforehand as squares or products of others.

The regression is m = a + b·f + c·s + d·f·s. If it holds before rounding, with steps h,
the residual of a row has the variance

    [hₘ² + (b + d·s)²·h_f² + (c + d·f)²·hₛ²] / 12,

where a square's last two errors are one and the same. The fewer coefficients that have
to be estimated, the stronger is the evidence, and the coarser the data may be.
"""

from collections.abc import Iterator, Sequence
from enum import IntEnum
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._text import quoted
from ..._typing import Array
from ._precision import Rounded, is_rounding

_TRIAL_ROWS = 400
# The positions of a column, and of the two that it may be made of.
_Triple = tuple[int, int, int]
# Limits on the ratio of two residual norms: with the term f·s, and without it.
_EXACT, _NEAR, _SMALL, _CLEAR, _VISIBLE = 2e-3, 0.05, 0.1, 0.5, 0.7
# Limits on the norm of m − d·f·s, relative to that of m about its mean.
_PLAIN_NEAR, _PLAIN_CLEAR = 0.01, 0.2
# Any four points fit a product exactly, and smooth series are close to one.
_FEW_POINTS, _SOME_POINTS, _MANY_POINTS = 4, 12, 30


class Grade(IntEnum):
    """From the strongest evidence to the weakest."""

    PLAIN = 0  # d·f·s, where d is a round number
    CENTRED = 1  # d is 1 or ½
    EXACT = 2
    UNCERTAIN_FORM = 3  # it has one of the first two forms, but not clearly
    ROUNDED = 4
    UNCERTAIN = 5

    @property
    def is_certain(self) -> bool:
        return self not in (Grade.UNCERTAIN_FORM, Grade.UNCERTAIN)


class Evidence(NamedTuple):
    grade: Grade
    share: float
    weights: Array


class _Regression(NamedTuple):
    weights: Array
    residuals: Array
    leverages: Array


def may_be_products(
    first: Rounded, second: Rounded, made: Rounded, is_square: bool
) -> Array:
    """A quick screen of many columns at once, which ``made`` holds side by side."""
    f, s, m = first.values, second.values, made.values
    full = _regression(f, s, m, True)
    linear = _squares(_regression(f, s, m, False).residuals)
    left = _squares(full.residuals)
    steps = [first.steps[:, None], second.steps[:, None], made.steps]
    noise = _variances(full.weights, f[:, None], s[:, None], steps, is_square)
    is_near = left <= (2 * _NEAR) ** 2 * linear
    is_near |= left <= _PLAIN_NEAR**2 * _squares(m - m.mean(axis=0))
    return is_near | is_rounding(left, noise)


def evidence_of(
    first: Rounded, second: Rounded, made: Rounded, is_square: bool
) -> Evidence | None:
    # A row that is repeated, as a trend is in each unit, repeats its rounding error.
    rows = pd.DataFrame(np.array([first.values, second.values, made.values]).T)
    distinct = np.flatnonzero(~rows.duplicated())
    columns = (one.rows(distinct) for one in (first, second, made))
    return _ProductTest(*columns, is_square=is_square).evidence()


class _ProductTest:
    def __init__(self, *columns: Rounded, is_square: bool) -> None:
        self._columns, self._is_square = columns, is_square
        self._f, self._s, self._m = f, s, m = [one.values for one in columns]
        self._full = _regression(f, s, m, True)
        self._left = _squares(self._full.residuals)
        self._linear = _squares(_regression(f, s, m, False).residuals)

    def evidence(self) -> Evidence | None:
        if self._linear <= 1e-18 * _squares(self._m):
            return None
        found = [self._as_plain(), self._as_centred(), self._as_general()]
        graded = [
            Evidence(grade, self._share, weights)
            for grade, weights in found
            if grade is not None
        ]
        return min(graded, key=lambda one: one.grade, default=None)

    def _as_plain(self) -> tuple[Grade | None, Array]:
        product, m = self._f * self._s, self._m
        if not (moment := product @ m):
            return None, np.zeros(4)
        weights = np.array([0, 0, 0, _round_number(moment / _squares(product))])
        left = _squares(m - weights[3] * product)
        share = np.sqrt(left / _squares(m - m.mean()))
        if share > _VISIBLE or not self._needs_both(left):
            return None, weights
        if self._fits_as_well(left) and self._is_rounding(left, weights, False):
            return (
                Grade.PLAIN if share < _PLAIN_CLEAR else Grade.UNCERTAIN_FORM,
                weights,
            )
        is_near = share < _PLAIN_NEAR or self._is_rounding(left, weights, True)
        is_possible = is_near and len(m) >= _SOME_POINTS
        return Grade.UNCERTAIN_FORM if is_possible else None, weights

    def _as_centred(self) -> tuple[Grade | None, Array]:
        f, s, d = self._f, self._s, 1.0 if self._full.weights[3] > 0.75 else 0.5
        rest = _regression(f, s, self._m - d * f * s, False)
        weights, left = rest.weights + np.array([0, 0, 0, d]), _squares(rest.residuals)
        if self._fits_as_well(self._linear) or not self._fits_as_well(left):
            return None, weights
        enough = _SOME_POINTS if self._is_square else _MANY_POINTS
        limit = _CLEAR if len(f) >= enough else _NEAR
        is_clear = self._share < limit and not self._has_few_points
        if is_clear and self._is_rounding(left, weights, False):
            return Grade.CENTRED, weights
        is_possible = self._is_rounding(left, weights, True) and (
            len(f) >= _SOME_POINTS or self._share < _NEAR
        )
        return Grade.UNCERTAIN_FORM if is_possible else None, weights

    def _as_general(self) -> tuple[Grade | None, Array]:
        weights, residuals, leverages = self._full
        is_plain = np.abs(weights[:3]).max() < 1e-4 * abs(weights[3])
        # A few values on a coarse grid can fit a product exactly by chance.
        may_be_chance = self._has_few_points or (
            len(residuals) < _SOME_POINTS
            and not self._is_square
            and self._noise(weights, True).sum() > _SMALL**2 * self._linear
        )
        if self._share < _EXACT and (is_plain or not may_be_chance):
            return Grade.EXACT, weights
        if len(residuals) < _SOME_POINTS or self._fits_as_well(self._linear):
            return None, weights
        # With each row left out in turn, since a product can fit any one outlier.
        errors = residuals / np.maximum(1 - leverages, 1e-9)
        share = np.sqrt(_squares(errors) / self._linear)
        has_many = len(residuals) >= _MANY_POINTS
        if self._is_rounding(self._left, weights, True):
            if share < _SMALL and has_many:
                return Grade.ROUNDED, weights
            limit = _VISIBLE if has_many else _SMALL
        elif has_many and self._is_rounding(self._left, weights, False):
            limit = 2 * _SMALL
        else:
            limit = _NEAR if has_many else 0.0
        return Grade.UNCERTAIN if share < limit else None, weights

    @property
    def _share(self) -> float:
        return float(np.sqrt(self._left / self._linear))

    @cached_property
    def _has_few_points(self) -> bool:
        return len(np.unique(self._f + 1j * self._s)) <= _FEW_POINTS

    def _noise(self, weights: Array, counts_are_exact: bool) -> Array:
        steps = [c.sure_steps if counts_are_exact else c.steps for c in self._columns]
        return _variances(weights, self._f, self._s, steps, self._is_square)

    def _is_rounding(self, left: Array, weights: Array, counts_are_exact: bool) -> bool:
        return bool(is_rounding(left, self._noise(weights, counts_are_exact)))

    @cached_property
    def _chance(self) -> float:
        """Ten times what free weights take off the sum of squares by chance, which is
        Σ leverageᵢ·varianceᵢ."""
        weights, residuals, leverages = self._full
        return 10 * leverages @ np.maximum(self._noise(weights, True), residuals**2)

    def _fits_as_well(self, left: Array) -> bool:
        return bool(left - self._left <= self._chance)

    def _needs_both(self, left: Array) -> bool:
        """A column times one that hardly varies, such as the year, is only a copy."""
        alone = (_regression(one, one, self._m, False) for one in (self._f, self._s))
        return self._is_square or all(
            _squares(one.residuals) - left > self._chance for one in alone
        )


def _regression(f: Array, s: Array, made: Array, has_product: bool) -> _Regression:
    """Least squares of m on 1, f, s and perhaps f·s. The columns are centred for
    accuracy, but the coefficients returned are those of the uncentred columns.
    """
    m, n = f.mean(), s.mean()
    basis = np.column_stack(
        [np.ones(len(f)), f - m, s - n, has_product * (f - m) * (s - n)]
    )
    sizes = np.linalg.norm(basis, axis=0)
    sizes[sizes == 0] = 1.0
    u, singular, vt = np.linalg.svd(basis / sizes, full_matrices=False)
    kept = singular > 1e-10 * singular[0]
    u, inverse = u[:, kept], vt[kept].T / singular[kept] / sizes[:, None]
    uncentred = [[1, -m, -n, m * n], [0, 1, 0, -n], [0, 0, 1, -m], [0, 0, 0, 1]]
    parts = u.T @ made
    weights = np.array(uncentred) @ inverse @ parts
    return _Regression(weights, made - u @ parts, np.sum(u**2, axis=1))


def _variances(
    weights: Array, f: Array, s: Array, steps: list[Array], is_square: bool
) -> Array:
    """The variance of each row's residual that rounding alone would give."""
    (_, b, c, d), (step_f, step_s, step_made) = weights, steps
    of_f, of_s = (b + d * s) * step_f, (c + d * f) * step_s
    passed_on = (of_f + of_s) ** 2 if is_square else of_f**2 + of_s**2
    return (step_made**2 + passed_on) / 12


def _squares(values: Array) -> Array:
    return np.sum(values**2, axis=0)


def _round_number(value: float) -> float:
    """The nearest of 1, 2 or 5 times a power of ten."""
    near = np.array([1, 2, 5, 10]) * 10.0 ** np.floor(np.log10(abs(value)))
    return float(np.sign(value) * near[np.argmin(np.abs(np.log(near / abs(value))))])


class Product(NamedTuple):
    """The column at ``position`` is a + b·first + c·second + d·first·second."""

    position: int
    first: int
    second: int
    weights: Array

    def of(self, first: Any, second: Any) -> Any:
        a, b, c, d = self.weights
        return a + b * first + c * second + d * first * second

    def derivatives(self, first: Any, second: Any) -> tuple[Any, Any]:
        """The derivatives in ``first`` and in ``second``."""
        _, b, c, d = self.weights
        return b + d * second, c + d * first

    def described(self, names: Sequence[str]) -> str:
        made, first, second = (quoted(names[k]) for k in self[:3])
        if self.first == self.second:
            return f"{made} (the square of {first})"
        return f"{made} (the product of {first} and {second})"


class Products(NamedTuple):
    """Each ``certain`` one comes after those that it is made of. The ``uncertain`` are
    close to products, but the data's precision cannot settle it."""

    certain: list[Product]
    uncertain: list[Product]


def products_among(values: Array, candidates: list[int]) -> list[Product]:
    return find_products(values, candidates).certain


def find_products(values: Array, candidates: list[int]) -> Products:
    """Find the products among the ``candidates``, taking the strongest evidence first.
    No column may be derived from itself.

    That matters in rounded data, where k is as close to a quadratic in k² as k² is to
    one in k. So products that are not ``candidates`` are looked for too.
    """
    step = max(len(values) // _TRIAL_ROWS, 1)
    trial = values[np.random.default_rng(0).permutation(len(values))[::step]]
    varied = [k for k, column in enumerate(trial.T) if len(np.unique(column)) > 2]
    if len(values) <= 12 or not set(candidates) & set(varied):
        return Products([], [])
    found, originals = dict(_screened(trial, varied)), _originals(trial)
    chosen: dict[int, tuple[Product, Grade]] = {}
    order: list[int] = []
    for triple in sorted(found, key=lambda triple: found[triple][:2]):
        made, first, second = triple
        is_wanted = made in candidates
        if made in chosen or not (is_wanted or found[triple].grade <= Grade.CENTRED):
            continue
        longer = _in_order([triple, *(p[:3] for p, _ in chosen.values())], originals)
        evidence: Evidence | None = found[triple]
        if longer and is_wanted and step > 1:
            m, f, s = (Rounded.of(values[:, k]) for k in triple)
            evidence = evidence_of(f, s, m, first == second)
        if longer and evidence:
            grade, order = evidence.grade, longer
            if grade is Grade.ROUNDED and _is_reversible(triple, found):
                grade = Grade.UNCERTAIN
            chosen[made] = Product(*triple, evidence.weights), grade
    wanted = sorted(chosen.keys() & candidates, key=lambda k: order.index(originals[k]))
    return Products(
        [chosen[k][0] for k in wanted if chosen[k][1].is_certain],
        [chosen[k][0] for k in sorted(wanted) if not chosen[k][1].is_certain],
    )


def _screened(trial: Array, varied: list[int]) -> Iterator[tuple[_Triple, Evidence]]:
    columns = [Rounded.of(column) for column in trial.T]
    every = Rounded(*np.array([columns[k] for k in varied]).transpose(1, 2, 0))
    for first in varied:
        for second in range(len(columns)):
            if second in varied and second < first:
                continue
            pair, is_square = (columns[first], columns[second]), first == second
            for k in np.flatnonzero(may_be_products(*pair, every, is_square)):
                if (made := varied[k]) not in (first, second) and (
                    evidence := evidence_of(*pair, columns[made], is_square)
                ):
                    yield (made, first, second), evidence


def _originals(values: Array) -> list[int]:
    """For each column, the first that equals it."""
    seen: dict[bytes, int] = {}
    return [seen.setdefault(one.tobytes(), k) for k, one in enumerate(values.T)]


def _in_order(triples: list[_Triple], originals: list[int]) -> list[int]:
    """The columns, each after its parts; none if one would be made of itself."""
    graph: TopologicalSorter[int] = TopologicalSorter()
    for triple in triples:
        graph.add(*(originals[k] for k in triple))
    try:
        return list(graph.static_order())
    except CycleError:
        return []


def _is_reversible(triple: _Triple, found: dict[_Triple, Evidence]) -> bool:
    """Whether one of its parts is about as well explained as being made of it."""
    made, *parts = triple
    return any(
        other in parts and made in own and evidence.share < 1.2 * found[triple].share
        for (other, *own), evidence in found.items()
    )
