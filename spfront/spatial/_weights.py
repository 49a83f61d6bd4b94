"""The one internal form of W, and which W applies to which rows of a panel."""

import copy
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .._typing import Array
from ._spectrum import Spectrum

# Above this share of non-zero entries, dense arithmetic beats sparse.
_DENSE_SHARE = 0.25
# The most entries held at once while raising W to a power.
POWER_ENTRIES = 4_000_000
_MANY_ENTRIES = 2_000


def row_standardised(matrix: sparse.csr_array, to: Any = 1.0) -> sparse.csr_array:
    """wᵢⱼ·tᵢ/Σₖwᵢₖ, so that row i sums to tᵢ, given as ``to``. Empty rows
    stay empty."""
    sums = matrix.sum(axis=1)
    return sparse.csr_array(sparse.diags_array(to / np.where(sums, sums, 1)) @ matrix)


def densely_if_full(rows: Any) -> Any:
    """A sparse matrix as a dense one, once over 5% of its entries are not zero."""
    is_full = sparse.issparse(rows) and rows.nnz > 0.05 * np.prod(rows.shape)
    return rows.toarray() if is_full else rows


class Weights:
    """A checked N × N weights matrix with the ids of its rows."""

    def __init__(self, matrix: sparse.csr_array, ids: pd.Index) -> None:
        # SuperLU and csgraph work with 32-bit indices.
        matrix.indices = matrix.indices.astype(np.int32, copy=False)
        matrix.indptr = matrix.indptr.astype(np.int32, copy=False)
        self.matrix = matrix
        self.ids = ids
        self.n = len(ids)
        self.is_dense = matrix.nnz > _DENSE_SHARE * self.n**2
        self.spectrum = Spectrum(matrix)
        self._powers: dict[int, Any] = {}

    @classmethod
    def unconnected(cls, ids: pd.Index) -> "Weights":
        """The W of a non-spatial model: no unit has a neighbour."""
        return cls(sparse.csr_array((len(ids), len(ids))), ids)

    @cached_property
    def operator(self) -> Any:
        """W in whichever storage multiplies faster."""
        return self.matrix.toarray() if self.is_dense else self.matrix

    def elementwise(self, power: int) -> Any:
        """The ``operator`` with each entry raised to a power."""
        if power not in self._powers:
            self._powers[power] = self.operator**power if power > 1 else self.operator
        return self._powers[power]

    @cached_property
    def row_sums(self) -> Array:
        return self.matrix.sum(axis=1)

    @cached_property
    def symmetrised(self) -> sparse.csr_array:
        """(W + W′)/2."""
        return (self.matrix + self.matrix.T) / 2

    @cached_property
    def symmetric_trace(self) -> float:
        """tr(W′W + WW), the variance of ε′Wε for standard normal ε."""
        return float(2 * self.symmetrised.data @ self.symmetrised.data)

    @property
    def rho_scale(self) -> float:
        """The size of a large ρ: 1/r_max. If r_max is zero, the largest row sum takes
        its place.
        """
        return 1 / (self.spectrum.radius or self.row_sums.max() or 1.0)

    def distance_to_bound(self, rho: float) -> float:
        """The distance from ρ to the nearer end of its range, capped so that it is
        finite. It is not positive if ρ is inadmissible.
        """
        return min(self.spectrum.distance_to_bound(rho), self.rho_scale + abs(rho))

    def among(self, ids: pd.Index, restandardize: bool = False) -> "Weights":
        """The weights between these units, in this order.

        With ``restandardize``, each row keeps the sum that it had.
        """
        if ids.equals(self.ids) and not restandardize:
            return self
        positions = self.ids.get_indexer(ids)
        matrix = self.matrix[positions][:, positions]
        if restandardize:
            matrix = row_standardised(matrix, self.row_sums[positions])
        return Weights(matrix, ids)

    @property
    def fingerprint(self) -> int:
        """A hash that equal weights share, and that most others do not."""
        ramp = 2 + np.cos(np.arange(self.n))
        return hash((self.matrix.nnz, f"{ramp @ (self.matrix @ ramp):.7e}"))

    def equals(self, other: "Weights") -> bool:
        """Whether the ids and entries are equal, apart from rounding errors."""
        if not self.ids.equals(other.ids):
            return False
        return bool(abs(self.matrix - other.matrix).max() <= 1e-13 * self.matrix.max())

    def filter(self, rho: float) -> sparse.csc_array:
        """I − ρW."""
        return (sparse.eye_array(self.n) - rho * self.matrix).tocsc()

    def dense_filter(self, rho: float) -> Array:
        """I − ρW as a dense array."""
        matrix = -rho * (self.operator if self.is_dense else self.matrix.toarray())
        matrix.flat[:: self.n + 1] = 1.0
        return matrix

    def power_diagonals(self, order: int) -> Array:
        """The diagonals of W⁰ to W^order, one in each row."""
        diagonals = np.zeros((order + 1, self.n))
        diagonals[0] = 1.0
        if order < 2 or not self.matrix.nnz:
            return diagonals
        # Powers fill in, so take a few rows of them at a time.
        step = max(1, POWER_ENTRIES // self.n)
        for start in range(0, self.n, step):
            rows = self.operator[start : start + step]
            for power in range(2, order + 1):
                rows = densely_if_full(rows @ self.operator)
                diagonals[power, start : start + step] = rows.diagonal(start)
        return diagonals


class SharedWeights(NamedTuple):
    """The periods that share one W. ``rows[i, t]`` is the panel row of unit i."""

    weights: Weights
    rows: Array

    @property
    def periods(self) -> int:
        return self.rows.shape[1]


class PanelWeights:
    """The block-diagonal weights of a panel, never formed as a matrix.

    Where some rows were not observed, a subclass keeps the ``whole`` weights too, and
    predicts the absent neighbours in the lags of data and of errors.
    """

    # The panel's rows, among those of ``whole``.
    observed_rows: Any = slice(None)
    # The weight that each row's lag of errors gives to the mean error, in place of its
    # unobserved neighbours.
    mean_weight: Array

    def __init__(self, blocks: Sequence[SharedWeights]) -> None:
        self.blocks = list(blocks)
        self.n_rows = sum(block.rows.size for block in self.blocks)
        self.n_periods = sum(block.periods for block in self.blocks)

    @classmethod
    def by_period(cls, weights: Sequence[Weights]) -> "PanelWeights":
        """Weights for rows stacked period by period, from each period's W."""
        rows: dict[Weights, list[Array]] = {}
        start = 0
        for one in weights:
            rows.setdefault(one, []).append(np.arange(start, start + one.n))
            start += one.n
        return cls(
            [SharedWeights(one, np.column_stack(own)) for one, own in rows.items()]
        )

    @property
    def distinct(self) -> list[Weights]:
        return [block.weights for block in self.blocks]

    @property
    def whole(self) -> "PanelWeights":
        """The weights of all the rows, including any that were not observed."""
        return self

    @property
    def has_gaps(self) -> bool:
        return self.whole is not self

    @cached_property
    def row_sums(self) -> Array:
        return self.per_row(lambda weights: weights.row_sums)

    @cached_property
    def starts(self) -> list[int]:
        """The first row of each period."""
        return sorted(int(row) for block in self.blocks for row in block.rows[0])

    def of_row(self, row: int) -> Weights:
        """The W of the period that starts at this row."""
        return next(block.weights for block in self.blocks if row in block.rows[0])

    def equals(self, other: "PanelWeights") -> bool:
        if self.starts != other.starts:
            return False
        pairs = {(self.of_row(start), other.of_row(start)) for start in self.starts}
        return all(a is b or a.equals(b) for a, b in pairs)

    @property
    def has_links(self) -> bool:
        return any(weights.matrix.nnz for weights in self.distinct)

    @property
    def has_equal_row_sums(self) -> bool:
        """Whether all rows have one sum, apart from the rounding of weights that were
        stored in a file.
        """
        sums = np.concatenate([weights.row_sums for weights in self.distinct])
        return bool(np.ptp(sums) <= 1e-4 * sums.max())

    @cached_property
    def common_row_sum(self) -> float | None:
        """The sum of every row, if they are equal to rounding."""
        sums = np.concatenate([weights.row_sums for weights in self.distinct])
        return float(sums[0]) if np.ptp(sums) <= 1e-12 * sums.max() else None

    def apply(
        self, operation: Callable[[Weights, Array], Array], values: Array
    ) -> Array:
        """Apply an N × N operation to every period of every column of ``values``."""
        result = np.empty(values.shape)
        if values.ndim == 2 and values.size >= _MANY_ENTRIES * self.n_periods:
            # A period's rows are contiguous, and there is enough work in each.
            for weights, rows in self.blocks:
                for start in rows[0]:
                    period = slice(start, start + weights.n)
                    result[period] = operation(weights, values[period])
            return result
        for weights, rows in self.blocks:
            gathered = values.take(rows, axis=0)
            flat = gathered.reshape(weights.n, gathered.size // weights.n)
            result[rows] = operation(weights, flat).reshape(gathered.shape)
        return result

    def per_row(self, per_unit: Callable[[Weights], Array]) -> Array:
        """Repeat a quantity that has one row per unit over the rows of the panel."""
        parts = [per_unit(weights) for weights in self.distinct]
        result = np.empty((self.n_rows, *parts[0].shape[1:]))
        for block, part in zip(self.blocks, parts, strict=True):
            result[block.rows] = part[:, None]
        return result

    def lag(self, values: Array) -> Array:
        """W times ``values``, period by period."""
        return self.apply(lambda weights, v: weights.operator @ v, values)

    def transposed_lag(self, values: Array) -> Array:
        """W′ times ``values``, period by period."""
        return self.apply(lambda weights, v: weights.operator.T @ v, values)

    def lag_of_data(self, values: Array) -> Array:
        """The ``lag`` of variables in which each unit has a level of its own."""
        return self.lag(values)

    def lag_of_errors(self, values: Array) -> Array:
        """The ``lag`` of errors, whose mean need not be zero."""
        return self.lag(values)

    def transposed_lag_of_errors(self, values: Array) -> Array:
        """The transpose of ``lag_of_errors``."""
        return self.transposed_lag(values)

    def padded(self, values: Array) -> Array:
        """The values for the rows of ``whole``, with zeros for the unobserved rows."""
        result = np.zeros((self.whole.n_rows, *values.shape[1:]))
        result[self.observed_rows] = values
        return result

    def filled(self, values: Array) -> Array:
        """The values for the rows of ``whole``, with predictions for the unobserved
        rows.
        """
        return values

    def links(self) -> sparse.csr_array:
        """The block-diagonal matrix, for work on each link of each period."""
        periods = [self.of_row(start).matrix for start in self.starts]
        return sparse.csr_array(sparse.block_diag(periods, format="csr"))

    def summed_blocks(self, matrix: sparse.csr_array) -> dict[Weights, Any]:
        """For each distinct W, the sum of a block-diagonal matrix's blocks over the
        periods that have that W.
        """
        return {
            weights: sum(matrix[k : k + weights.n, k : k + weights.n] for k in rows[0])
            for weights, rows in self.blocks
        }

    def power_diagonals(self, order: int) -> Array:
        """The diagonals of W⁰ to W^order, one in each column."""
        return self.per_row(lambda weights: weights.power_diagonals(order).T)

    @property
    def bounding(self) -> list[Weights]:
        """The matrices whose eigenvalues bound ρ."""
        return self.distinct

    @cached_property
    def upper_bound(self) -> float:
        return min(weights.spectrum.upper_bound for weights in self.bounding)

    @property
    def lower_bound(self) -> float:
        return max(weights.spectrum.lower_bound for weights in self.bounding)

    def admits(self, rho: float) -> bool:
        """Whether ρ lies in (1/r_min, 1/r_max) for every period."""
        return self.distance_to_bound(rho) > 0

    def distance_to_bound(self, rho: float) -> float:
        """The distance from ρ to the nearer end of the range that all periods admit."""
        return min(weights.distance_to_bound(rho) for weights in self.bounding)

    @cached_property
    def rho_scale(self) -> float:
        return min(weights.rho_scale for weights in self.bounding)


def shared(every: Iterable[Weights]) -> list[Weights]:
    """The same weights, in which those with equal ids and entries are one object."""
    known: dict[int, list[Weights]] = {}
    found: dict[Weights, Weights] = {}
    every = list(every)
    for one in dict.fromkeys(every):
        alike = known.setdefault(one.fingerprint, [])
        found[one] = next((other for other in alike if other.equals(one)), one)
        if found[one] is one:
            alike.append(one)
    return [found[one] for one in every]


def with_same_blocks(every: Sequence[PanelWeights]) -> list[PanelWeights]:
    """The same weights, regrouped so that two periods are in one block only if they
    share their W in every one of them.
    """
    periods = [tuple(one.of_row(start) for one in every) for start in every[0].starts]
    copies = {period: list(map(copy.copy, period)) for period in periods}
    return [
        one
        if len(one.blocks) == len(copies)
        else PanelWeights.by_period([copies[period][k] for period in periods])
        for k, one in enumerate(every)
    ]
