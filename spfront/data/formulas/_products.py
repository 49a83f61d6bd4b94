"""Columns that were made beforehand as squares or products of others."""

from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Array

# Of what the two columns leave unexplained, their product may leave this much, by
# norm. It allows for a file that holds few decimals.
_TOLERANCE = 2e-3
_TRIAL_ROWS = 400


class Product(NamedTuple):
    """Column ``made`` is a + b·first + c·second + d·first·second."""

    made: int
    first: int
    second: int
    weights: Array

    def of(self, first: Any, second: Any) -> Any:
        a, b, c, d = self.weights
        return a + b * first + c * second + d * first * second

    def slopes(self, first: Any, second: Any) -> tuple[Any, Any]:
        _, b, c, d = self.weights
        return b + d * second, c + d * first


def products_among(values: Array, candidates: list[int]) -> list[Product]:
    """Each after those that it is made of."""
    step = max(len(values) // _TRIAL_ROWS, 1)
    trial = values[np.random.default_rng(0).permutation(len(values))[::step]]
    varied = [k for k, column in enumerate(trial.T) if len(np.unique(column)) > 2]
    candidates = [k for k in candidates if k in varied]
    found: list[tuple[float, Product]] = []
    for first in varied if candidates and len(values) > 12 else ():
        for second in range(values.shape[1]):
            if second in varied and second < first:
                continue
            shares = _unexplained(trial, first, second, candidates)[0]
            for made in np.compress(shares < _TOLERANCE, candidates):
                if made not in (first, second):
                    found += _confirmed(values, int(made), first, second)
    chosen: dict[int, Product] = {}
    order: list[int] = []
    for _, product in sorted(found, key=lambda pair: pair[0]):
        more = {product.made: product} | chosen
        graph = {k: (one.first, one.second) for k, one in more.items()}
        try:
            order, chosen = list(TopologicalSorter(graph).static_order()), more
        except CycleError:
            continue
    return [chosen[k] for k in order if k in chosen]


def _confirmed(
    values: Array, made: int, first: int, second: int
) -> list[tuple[float, Product]]:
    (share,), weights = _unexplained(values, first, second, [made])
    # Through so few points anything is a polynomial; only a plain product counts.
    is_few = len(np.unique(values[:, [first, second]], axis=0)) <= 4
    is_plain = np.abs(weights[:3, 0]).max() < 1e-4 * abs(weights[3, 0])
    is_product = share < _TOLERANCE and (is_plain or not is_few)
    return [(share, Product(made, first, second, weights[:, 0]))] * bool(is_product)


def _unexplained(
    values: Array, first: int, second: int, columns: list[int]
) -> tuple[Array, Array]:
    (m, n), made = values[:, [first, second]].mean(axis=0), values[:, columns]
    a, b = values[:, first] - m, values[:, second] - n
    basis = np.column_stack([np.ones(len(a)), a, b, a * b])
    sizes = np.maximum(np.linalg.norm(basis, axis=0), 1e-300)
    basis /= sizes
    left = []
    for some in (basis[:, :3], basis):
        weights = np.linalg.lstsq(some, made, rcond=1e-10)[0]
        left.append(np.linalg.norm(made - some @ weights, axis=0))
    is_linear = left[0] <= 1e-9 * np.linalg.norm(made, axis=0)
    shares = np.where(is_linear, np.inf, left[1] / np.where(is_linear, 1.0, left[0]))
    uncentred = [[1, -m, -n, m * n], [0, 1, 0, -n], [0, 0, 1, -m], [0, 0, 0, 1]]
    return shares, np.array(uncentred) @ (weights / sizes[:, None])
