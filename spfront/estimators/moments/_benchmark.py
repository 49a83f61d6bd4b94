"""Inefficiency as the distance from the best unit (Schmidt and Sickles)."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from ..._typing import Array
from ...data._layout import Layout
from ._unit_terms import UnitTerms

# Each unit is compared exactly with this many of the leaders, beyond those trimmed.
_LEADERS = 128
_CHUNK = 2_000_000


class EffectErrors(NamedTuple):
    """The parts of the sampling error of the estimated effects.

    The covariance of rows i and j is dᵢdⱼCᵢⱼ + lᵢ′lⱼ. C is the covariance of the unit
    ``terms`` for errors of variance one, d are the ``deviations``, and the ``loadings``
    l carry the error of the slopes.
    """

    terms: UnitTerms
    deviations: Array
    loadings: Array


class DistanceFromBest:
    """uᵢ = max(α* − αᵢ, 0), where α* is the best effect that ``trim`` leaves.

    ``performance`` is each row's effect α, signed so that more is better.
    """

    parts: tuple[str, ...] = ()

    def __init__(
        self,
        layout: Layout,
        performance: Array,
        errors: EffectErrors,
        trim: float = 0.0,
    ) -> None:
        self._layout, self.performance = layout, performance
        self._errors, self._trim = errors, trim

    def mean(self, component: str) -> Array:
        return self._distances

    def mode(self, component: str) -> Array:
        return self._distances

    def mean_efficiency(self, component: str) -> Array:
        return np.exp(-self._distances)

    def ranks(self) -> Array:
        """1 for the best unit of each period."""
        parts = [-self.performance[rows] for rows in self._layout.period_rows]
        return np.concatenate([rankdata(part, method="min") for part in parts])

    def quantile(self, probability: float, component: str) -> Array:
        """A one-sided confidence limit that holds whichever unit is truly best."""
        return self._by_effect_group(lambda rows: self._limit(rows, probability))

    def place(self, n_units: int) -> int:
        """The rank of the benchmark unit: 1 + ⌈trim·N⌉, and at most N."""
        return min(1 + int(np.ceil(self._trim * n_units - 1e-9)), n_units)

    @cached_property
    def _distances(self) -> Array:
        def gaps(rows: Array) -> Array:
            performance = self.performance[rows]
            return np.sort(performance)[-self.place(len(rows))] - performance

        return np.maximum(self._by_effect_group(gaps), 0.0)

    def _by_effect_group(self, measure: Callable[[Array], Array]) -> Array:
        """Apply ``measure`` to one row of each unit, among periods that share effects.

        So the best unit stays the benchmark in a period from which it is absent.
        """
        layout, result = self._layout, np.empty(self._layout.n_rows)
        groups = np.array([*map(self._errors.terms.group, range(layout.n_periods))])
        for group in set(groups):
            rows = np.flatnonzero(groups[layout.period_codes] == group)
            latest = layout.unit_rows[:, groups == group].max(axis=1)
            by_unit = np.empty(layout.n_units)
            by_unit[latest >= 0] = measure(latest[latest >= 0])
            result[rows] = by_unit[layout.unit_codes[rows]]
        return result

    def _limit(self, rows: Array, probability: float) -> Array:
        """Marginal comparisons with the best, after Kim and Schmidt.

        uᵢ is the largest of αⱼ − αᵢ. For an upper limit only the true leaders'
        comparisons must hold. For a lower one all N − 1 must, since the apparent leader
        is picked from them; Bonferroni's inequality gives the critical value z for
        both. The limit is the largest of α̂ⱼ − α̂ᵢ ± z·se(α̂ⱼ − α̂ᵢ), or with ``trim``
        the one whose rank is ``place``.
        """
        errors = self._errors
        performance, loadings = self.performance[rows], errors.loadings[rows]
        n_units = len(performance)
        place, is_upper = self.place(n_units), probability > 0.5
        comparisons = place if is_upper else max(n_units - 1, 1)
        critical = -ndtri(min(probability, 1 - probability) / comparisons)
        critical *= 1 if is_upper else -1

        order = np.argsort(-performance, kind="stable")
        leaders, rest = np.split(order, [place - 1 + _LEADERS])
        loadings = loadings - loadings[order[0]]
        deviations = errors.deviations[rows]
        own = deviations**2 * errors.terms.variances(rows)
        variances = own + np.sum(loadings**2, axis=1)
        shared = errors.terms.covariances(rows, leaders)
        limits, to_leader = np.empty(n_units), np.empty(n_units)
        n_chunks = 1 + n_units * len(leaders) // _CHUNK
        for units in np.array_split(np.arange(n_units), n_chunks):
            covariances = loadings[units] @ loadings[leaders].T
            if shared is not None:
                scales = np.outer(deviations[units], deviations[leaders])
                covariances += scales * shared[units]
            squares = variances[units, None] + variances[leaders] - 2 * covariances
            is_other = units[:, None] != leaders
            standard_errors = np.sqrt(np.maximum(squares, 0.0)) * is_other
            bounds = performance[leaders] + critical * standard_errors
            limits[units] = np.partition(bounds, -place, axis=1)[:, -place]
            to_leader[units] = standard_errors[:, 0]
        if is_upper and rest.size:
            # The triangle inequality bounds the comparisons that were not made.
            furthest = np.max(performance[rest] + critical * to_leader[rest])
            limits = np.maximum(limits, furthest + critical * to_leader)
        return np.maximum(limits - performance, 0.0)
