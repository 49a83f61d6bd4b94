"""The covariance of the scores of ρ between clusters."""

from collections import Counter

import numpy as np

from .._typing import Array
from ._logdet import LogDeterminant
from ._multiplier import Multiplier, Solver
from ._weights import Weights

# Up to this many units G is formed; beyond, the sum is taken from random probes.
_EXACT_UNITS, _PROBES = 2_000, 64


def between_cluster_trace(
    multiplier: Multiplier, logdet: LogDeterminant, clusters: Array
) -> float:
    """Σ GᵢⱼGⱼᵢ over the pairs of a period's rows in different clusters; G = WS."""
    total = 0.0
    for weights, rows in multiplier.weights.blocks:
        is_centred = logdet.common_feedback(weights, multiplier.rho) != 0
        solver = multiplier.solvers[weights]
        for codes, count in Counter(map(tuple, clusters[rows].T)).items():
            total += count * _one_period(weights, solver, np.array(codes), is_centred)
    return total


def _one_period(
    weights: Weights, solver: Solver, clusters: Array, is_centred: bool
) -> float:
    """tr(GG) less its terms within clusters. With ``is_centred``, G is (I
    − 11′/N)WS."""

    def feedback(values: Array) -> Array:
        result = weights.operator @ solver.solve(values)
        return result - is_centred * result.mean(axis=0)

    if weights.n <= _EXACT_UNITS:
        g = feedback(np.eye(weights.n))
        return float(np.sum(g * g.T, where=clusters[:, None] != clusters))
    # With a random sign for each cluster in D, tr(GDGD) keeps only pairs within one.
    rng = np.random.default_rng(0)
    probes = rng.choice([-1.0, 1.0], (weights.n, _PROBES))
    signs = rng.choice([-1.0, 1.0], (clusters.max() + 1, _PROBES))[clusters]
    across = feedback(feedback(probes) - signs * feedback(signs * probes))
    return float(np.vdot(probes, across) / _PROBES)
