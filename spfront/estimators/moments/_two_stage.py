"""Two-stage least squares beside unit terms, with Kelejian and Prucha's instruments."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from ..._exceptions import BoundaryWarning, FrontierWarning, InputError
from ..._typing import Array
from ...data._collinearity import refuse_exact_fit
from ...data._columns import Columns
from ...data._design import Design, regressors, with_lagged_y
from ...data._layout import Layout
from ...data._panel import Panel
from ...data.formulas._products import products_among
from ...distributions._statistics import wald
from ...fit._endogeneity import Endogeneity
from ...fit._options import Options
from ...spatial._multiplier import Multiplier
from ...spatial._structure import SPATIAL_LAG
from ..components._filter import spatial_limit_warnings
from ..components._frontier import Orthonormal
from ..instruments._first_stage import (
    FirstStage,
    exogenous_columns,
    instrument_warnings,
    mixed_in,
    projected,
)
from ..results._convergence import cluster_warnings
from ._unit_terms import UnitTerms
from ._within import WithinFit


class TwoStage:
    """Two-stage least squares on the data after ``terms.transformed``.

    With X̂ the regressors at their first-stage values and Ω the sampling weights, the
    estimate is (X̂′ΩX̂)⁻¹X̂′Ωy. The instruments are transformed like the data. With
    ``keep_instruments`` they lose the unit terms, but are not filtered.
    """

    def __init__(
        self,
        panel: Panel,
        options: Options,
        design: Design,
        terms: UnitTerms,
        keep_instruments: bool = False,
    ) -> None:
        self._panel, self._options, self._layout = panel, options, panel.layout
        self._terms, transformed = terms, terms.transformed
        self.regressors, names = design.values, list(design.names)
        if options.lag:
            self.regressors = with_lagged_y(panel, design, terms.fit)
            names.append(SPATIAL_LAG.label.format(y=panel.name_y))
        own = exogenous_columns(panel, design)
        self.instrumented = [k for k in range(len(names)) if k not in own]
        self._y, self.transformed = transformed(panel.y), transformed(self.regressors)
        self.freedom = panel.layout.n_rows - terms.n_parameters - len(names)

        def absorb(values: Array) -> Array:
            return (
                terms.fit(values) if keep_instruments else values - transformed(values)
            )

        endogenous = Columns(self.regressors, names).chosen(self.instrumented)
        instruments = design.values[:, own], _excluded(panel, options, design, terms)
        has_more = options.lag and not options.lag_q
        cure = " For a lag of y, lag_q=True adds more." if has_more else ""
        self._stage = FirstStage(
            panel.layout, endogenous, *instruments, absorb, terms.n_parameters, cure
        )
        self._projected = projected(panel, design, self._stage)
        self._fitted = self._stage.fitted(self.transformed)
        # With this matrix H, the estimates are H′y and their error is H′ε.
        self.influence = _influence(self._layout, self._fitted)
        self.coefficients = self._y @ self.influence
        self.residuals = self._y - self.transformed @ self.coefficients
        refuse_exact_fit(self._y, self.residuals)

    def within(self) -> WithinFit:
        weights, options = self._panel.weights, self._options
        rho = float(self.coefficients[-1]) if options.lag else 0.0
        warnings = list(instrument_warnings(self._panel, self._table, True))
        n_clusters = self._layout.clusters.count if options.robust else None
        warnings += cluster_warnings(n_clusters, len(self.coefficients))
        return WithinFit(
            self.coefficients,
            self.covariance(self.influence),
            self._variance(self.residuals),
            self.freedom,
            Multiplier(weights, rho),
            True,
            warnings + self._range_warnings(rho) if options.lag else warnings,
            self._terms,
            self.regressors,
            self._endogeneity(),
        )

    def covariance(self, influence: Array, residuals: Array | None = None) -> Array:
        """The covariance of estimates whose error is H′ε, where H is ``influence``.

        It is σ²H′H. With G clusters it is G/(G − 1)·Σ ss′, where s sums Hᵢeᵢ over the
        rows of one cluster.
        """
        residuals = self.residuals if residuals is None else residuals
        if not self._options.robust:
            return self._variance(residuals) * influence.T @ influence
        parts = self._layout.clusters.sums(influence * residuals[:, None])
        return parts.T @ parts * len(parts) / (len(parts) - 1)

    def _endogeneity(self) -> Endogeneity:
        stage, count = self._stage, len(self.instrumented) - self._options.lag
        controls = (self.transformed - self._fitted)[:, self.instrumented[:count]]
        used = Orthonormal.of(self._fitted).columns
        every = stage.overidentifying
        unused = every - used @ (used.T @ every) / len(used)
        return Endogeneity(
            first_stage=self._table,
            test=self._hausman(controls) if count else None,
            residuals=stage.residuals[:, :count],
            predicted=stage.predicted[:, :count],
            overidentifying=unused,
            regressors=self._projected,
            controls=controls,
            labels=[],
        )

    @cached_property
    def _table(self) -> pd.DataFrame:
        return self._stage.table(self._options.robust and "cluster")

    def _variance(self, residuals: Array) -> float:
        return float(self._layout.weighted(residuals**2).sum() / self.freedom)

    def _hausman(self, controls: Array) -> pd.Series:
        """The Durbin–Wu–Hausman test: a Wald test of γ = 0 in y = Xβ + Vγ + ε.

        V are the first stage's residuals, which serve as their own instruments.
        """
        layout, size = self._layout, self.transformed.shape[1]
        added = controls @ (_influence(layout, controls).T @ self.transformed)
        influence = _influence(layout, np.hstack([self._fitted + added, controls]))
        estimates = self._y @ influence
        residuals = self._y - np.hstack([self.transformed, controls]) @ estimates
        return wald(estimates[size:], self.covariance(influence[:, size:], residuals))

    def _range_warnings(self, rho: float) -> list[FrontierWarning]:
        weights = self._panel.weights
        if weights.admits(rho):
            return spatial_limit_warnings(weights, rho)
        return [
            BoundaryWarning(
                f"rho = {rho:.4g} is outside its admissible range "
                f"({weights.lower_bound:.4g}, {weights.upper_bound:.4g}), which "
                "two-stage least squares does not impose. There are no impacts or "
                "spillovers, and the efficiencies are unreliable. Add period dummies "
                "or stronger instruments, or try other weights.",
                code="spatial_out_of_range",
                subject=["rho"],
            )
        ]


def refuse_unused_instrument_options(
    options: Options, lag_has_instruments: bool
) -> None:
    if not lag_has_instruments and (options.lag_q or options.w_lags != Options.w_lags):
        raise InputError(
            "w_lags and lag_q choose the instruments for a lag of y, but this model "
            "has no lag of y that is estimated with instruments. Leave them out."
        )


def _influence(layout: Layout, fitted: Array) -> Array:
    """H = ΩX̂(X̂′ΩX̂)⁻¹, where X̂ is ``fitted`` and Ω holds any sampling weights."""
    roots = np.sqrt(layout.weighted(np.ones((len(fitted), 1))))
    columns, back = Orthonormal.of(roots * fitted)
    return roots * columns @ back.T / len(fitted)


def _excluded(
    panel: Panel, options: Options, design: Design, terms: UnitTerms
) -> Array:
    """The excluded instruments: q; for a lag of y, the spatial lags of the exogenous
    columns; and predictions of the terms that are derived from an endogenous variable.
    """
    exogenous = design.values[:, exogenous_columns(panel, design)]
    q = panel.endogenous.instruments.values if panel.endogenous else exogenous[:, :0]
    derived = _derived_instruments(panel, design, terms, exogenous)
    found = [q, mixed_in(panel, design), *derived]
    lagged = np.hstack([exogenous, q]) if options.lag_q else exogenous
    for _ in range(options.w_lags if options.lag else 0):
        found.append(lagged := panel.weights.lag_of_data(lagged))
    return np.hstack(found)


def _derived_instruments(
    panel: Panel, design: Design, terms: UnitTerms, exogenous: Array
) -> list[Array]:
    """Products and spatial lags, with the variables at their first stage's values."""
    if panel.endogenous is None:
        return []
    dependent, x = sorted(panel.endogenous.dependent["x"]), panel.x.values.copy()
    products = products_among(x, dependent)
    positions = {product.position for product in products}
    wanted = [
        term
        for term in design.terms
        if term.source in dependent and (term.order or term.source in positions)
    ]
    if not wanted:
        return []
    plain = [k for k in dependent if k not in positions]
    q = panel.endogenous.instruments.values
    q = np.hstack([q, mixed_in(panel, design)])
    given = panel.layout, panel.x.chosen(plain), exogenous, q
    x[:, plain] -= FirstStage(*given, terms.fit, terms.n_parameters).residuals
    for product in products:
        x[:, product.position] = product.of(x[:, product.first], x[:, product.second])
    return [regressors(replace(panel, x=Columns(x, panel.x.names)), wanted)]
