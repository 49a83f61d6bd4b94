"""The Schmidt–Sickles frontier and its extensions."""

from functools import cached_property

import numpy as np
import pandas as pd

from .._exceptions import InputError
from .._text import listing
from ..data._design import Design, build_design, too_few_rows, with_lagged_y
from ..data._time import time_values
from ..likelihood._doubts import spatial_limit_doubts
from ..moments._unit_terms import UnitTrends
from ..moments._within import fit_within
from ..report._document import Block, Facts, number
from ..spatial._logdet import LogDeterminant
from ._distribution_free import BaseDistributionFree, r_squared
from ._interface import UserInterface
from ._options import COMMON_OPTIONS, Options


class BaseSS_Frontier(BaseDistributionFree):
    def _fit(self) -> None:
        panel, options, terms = self._panel, self._options, self._terms
        regressors, names = self._design.values, list(self._design.names)
        if options.lag:
            self._logdet = LogDeterminant(panel.weights, options.method)
            regressors = with_lagged_y(panel, self._design, terms.fit)
            names.append(f"W_{self.name_y}")
        fit = fit_within(
            panel.y - terms.fit(panel.y),
            regressors - terms.fit(regressors),
            panel.layout,
            panel.weights,
            terms.n_parameters,
            options.robust,
            self._logdet,
            options.max_iter,
            terms.variances(np.arange(self.n)),
        )
        params = pd.Series(fit.coefficients, index=names)
        self._store_fit(fit, terms, regressors, params, fit.covariance)
        self._multiplier = fit.multiplier
        if options.lag:
            self.rho, self._dependence = fit.multiplier.rho, "lag"
            self.warnings += spatial_limit_doubts(panel.weights, self.rho)
        self.sig2, self.sigma_v = fit.variance, float(np.sqrt(fit.variance))
        self.r2 = r_squared(panel.y, self._residuals)
        authors = "CORNWELL-SCHMIDT-SICKLES" if options.trend else "SCHMIDT-SICKLES"
        self.title = f"{authors} {self._spatial_kind or 'FIXED EFFECTS'} FRONTIER"
        if options.trim:
            self._notes.append(
                f"The best {100 * options.trim:g}% of units are left out of the "
                "benchmark and given efficiency 1."
            )

    @cached_property
    def _terms(self) -> UnitTrends:
        layout, trend = self._panel.layout, self._options.trend
        short = layout.units[layout.unit_sizes <= trend]
        if len(short):
            raise InputError(
                f"trend={trend} needs at least {trend + 1} periods for every unit, but "
                f"there are fewer for {listing(short)}. Lower trend, or leave them out."
            )
        if layout.n_rows <= layout.n_units * (trend + 1):
            raise too_few_rows(layout.n_rows, layout.n_units * (trend + 1) + 1)
        return UnitTrends(layout, time_values(layout.periods), trend)

    def _build_design(self) -> Design:
        options = self._options
        absorber = "Unit trends" if options.trend else "Fixed effects"
        return build_design(
            self._panel,
            options.slx_lags,
            options.slx_vars,
            absorb=self._terms.fit,
            absorber=absorber,
        )

    def _fit_facts(self) -> Facts:
        over_time = ["constant", "linear", "quadratic"][self._options.trend]
        right = [
            ("Effects over time", over_time),
            ("Sigma-square", number(self.sig2, 4)),
            ("S.E of regression", number(self.sigma_v, 4)),
        ]
        return Facts([], self._shared_facts(), right)

    def _error_blocks(self) -> list[Block]:
        return []


class SS_Frontier(UserInterface, BaseSS_Frontier):
    """The distribution-free frontier y = αᵢ + Xβ + v of Schmidt and Sickles.

    Efficiency is exp(αᵢ − max α), mirrored for a cost frontier. It needs no skew,
    but it counts every lasting difference between units as inefficiency.

    Parameters
    ----------
    {parameters}

    Attributes
    ----------
    effects : Series
        The αᵢ; with a trend, their means over each unit's periods.
    sig2, sigma_v : float
        The variance of the noise, corrected for degrees of freedom, and its root.
    r2 : float
        R², counting the effects as explained.

    See Also
    --------
    ML_LagFrontier : The other attributes. Those of a likelihood are ``None`` here.

    Notes
    -----
    ``efficiency()`` adds each period's ``rank``. Its intervals allow for not knowing
    which unit is best, and its three estimators coincide.

    Examples
    --------
    >>> import spfront
    >>> states = spfront.examples.load_us_states()
    >>> model = spfront.SS_Frontier.from_formula(**states.arguments, lag=True)
    >>> round(model.rho, 3)
    0.275
    >>> model.efficiency().xs(1986, level="year")["rank"].idxmin()
    'California'
    """

    _accepts = COMMON_OPTIONS | {"lag", "trend", "trim", "method", "robust", "max_iter"}

    @classmethod
    def _uses_w(cls, options: Options) -> bool:
        return options.lag
