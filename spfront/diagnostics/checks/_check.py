"""What the checks work on, and what each returns."""

from collections.abc import Sequence
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._exceptions import Cure
from ..._text import listing
from ..._typing import Array
from ...fit._fit import Fit
from ...spatial._structure import NOISE
from .._moran import column_space

# A fit gets at most six checks. This level keeps their joint false alarms rare.
LEVEL = 0.004


class Check(NamedTuple):
    """The result of one check.

    If it has failed, ``message`` gives the fault and how to cure it, and ``cures`` are
    those of the cures that are changes to the call.
    """

    statistic: float
    p_value: float
    has_failed: bool = False
    message: str = ""
    cures: Sequence[Cure] = ()


class Residuals:
    """A fit's spatially filtered errors, with any unit terms removed.

    The model itself may correlate the units of a period, with correlations Rᵢⱼ. Then
    ``sum_inflation`` = ΣᵢⱼRᵢⱼ/N multiplies the variance of a period's sum of errors,
    and ``variance_inflation`` = ΣᵢⱼRᵢⱼ²/N that of a sum of their products.
    """

    def __init__(self, fit: Fit) -> None:
        self.fit, self.layout, self.basis = fit, fit.layout, fit.errors.unit_basis
        self.innovations = fit.errors.innovations(fit)
        self.values = self.innovations.values
        self.variances = self.innovations.noise + self.innovations.inefficiency
        self.sum_inflation, self.variance_inflation = 1.0, 1.0
        spatial = fit.spatial
        is_correlated = NOISE in spatial.names and self.innovations.inefficiency.any()
        if is_correlated or any(
            one.rho for one in spatial.of_inefficiency_alone.values()
        ):
            self._allow_for_filters()
        if self.basis is not None and np.ptp(self.variances):
            # A unit's mean then weights each row by its precision.
            precisions = 1 / self.variances
            totals = self.layout.unit_sums(precisions)[self.layout.unit_codes]
            self.basis = np.sqrt(precisions / totals)[:, None]

    @cached_property
    def scaled(self) -> Array:
        return self.standardised(self.values)

    def standardised(self, values: Array) -> Array:
        """Divide by each row's standard deviation, then remove the unit terms."""
        values = values / np.sqrt(self.variances)
        if self.basis is None:
            return values - values.mean()
        return values - self.layout.projected(values, self.basis)

    @cached_property
    def period_demeaned(self) -> Array:
        """``scaled``, less each period's mean."""
        return self.layout.within_periods(self.scaled)

    def space_within_periods(self, columns: Array) -> Array:
        """An orthonormal basis for the columns, less fixed effects and period means."""
        if self.fit.has_fixed_effects and self.basis is not None:
            columns = columns - self.layout.projected(columns, self.basis)
        sizes, left = (
            np.linalg.norm(columns, axis=0),
            self.layout.within_periods(columns),
        )
        return column_space(left[:, np.linalg.norm(left, axis=0) > 1e-9 * sizes])

    def _allow_for_filters(self) -> None:
        """Use the covariance that the filters leave, in place of a diagonal one."""
        _, noise, inefficiency = self.innovations
        sums = np.zeros(3)
        for weights, rows in self.fit.panel.weights.blocks:
            parts = noise[rows].mean(axis=1), inefficiency[rows].mean(axis=1)
            covariance = self.fit.spatial.filtered_covariance(rows[0, 0], *parts)
            own = covariance.diagonal()
            self.variances[rows] += (own - sum(parts))[:, None]
            scale = sparse.diags_array(own**-0.5)
            links = sparse.csr_array(scale @ covariance @ scale).data
            sums += rows.shape[1] * np.array([weights.n, links.sum(), links @ links])
        self.sum_inflation, self.variance_inflation = sums[1:] / sums[0]


def period_dummies(fit: Fit) -> str:
    """The advice to add period dummies, in words."""
    source, x = fit.panel.source, fit.panel.x
    spanned = compress(x.names, map(fit.layout.varies_only_over_time, x.values.T))
    instead = f" in place of {names}" if (names := listing(spanned, 8, str)) else ""
    if source is None or source.time is None:
        return f"add period dummies to the regressors{instead}"
    return f"add {_dummies_term(source.time)} to the formula{instead}"


def period_dummy_cures(fit: Fit) -> list[Cure]:
    """That advice as a cure, unless the dummies must replace some of the terms."""
    source, x = fit.panel.source, fit.panel.x
    if source is None or source.time is None:
        return []
    if any(map(fit.layout.varies_only_over_time, x.values.T)):
        return []
    return [{"formula": f"{source.formula} + {_dummies_term(source.time)}"}]


def _dummies_term(time: object) -> str:
    name = str(time)
    return f"C({name})" if name.isidentifier() else f"C(`{name}`)"
