"""The Schmidt–Sickles frontier and its extensions."""

import numpy as np

from .._exceptions import InputError
from .._text import listing, number
from .._typing import Array
from ..data._design import Absorber, too_few_rows, with_lagged_y
from ..data._layout import Layout
from ..data._panel import Panel
from ..data._unobserved import Outline
from ..data.periods._time import time_values
from ..fit._fit import Fit
from ..fit._options import NO_SPATIAL_WEIGHTING, Options
from ..fit._specification import design_for, jacobian_for
from ..spatial._logdet import LogDeterminant
from ..spatial._structure import SPATIAL_LAG, SpatialStructure
from .moments._distribution_free import distribution_free_fit
from .moments._two_stage import TwoStage, refuse_idle_instruments
from .moments._unit_terms import UnitTrends
from .moments._within import WithinFit, fit_within
from .search._warnings import spatial_limit_warnings


class SchmidtSickles:
    effects = "fixed"

    def outline(self, options: Options) -> Outline:
        return Outline(self.effects, bool(options.slx_lags), options.lag)

    def __call__(self, panel: Panel, options: Options) -> Fit:
        layout, terms = panel.layout, _unit_trends(panel.layout, options.trend)
        absorber = Absorber.UNIT_TRENDS if options.trend else Absorber.FIXED_EFFECTS
        design = design_for(panel, options, terms.fit, absorber=absorber)
        regressors, logdet, kind = design.values, None, None
        if options.lag and layout.row_weights is not None:
            raise InputError(
                f"obs_weights cannot go with lag=True.{NO_SPATIAL_WEIGHTING}"
            )
        refuse_idle_instruments(options, bool(options.lag and panel.endogenous))
        if options.lag:
            kind = SPATIAL_LAG
            logdet = jacobian_for(panel, design, options, kind)
            regressors = with_lagged_y(panel, design, terms.fit)
        if panel.endogenous:
            stages = TwoStage(panel, options, design, terms, lambda v: v - terms.fit(v))
            within = stages.within()
        else:
            within = _least_squares(panel, options, terms, regressors, logdet)
        spatial = SpatialStructure.of(kind, within.multiplier, panel.name_y, logdet)
        authors = "CORNWELL-" * bool(options.trend) + "SCHMIDT-SICKLES"
        title = spatial.title(bool(options.slx_lags)) or "FIXED EFFECTS"
        facts = [
            ("Effects over time", ["constant", "linear", "quadratic"][options.trend]),
            ("Sigma-square", number(within.variance, 4)),
            ("S.E of regression", number(np.sqrt(within.variance), 4)),
        ]
        parts = self, panel, options, design, spatial, within, terms, regressors
        return distribution_free_fit(
            *parts, f"{authors} {title} FRONTIER", facts, [], np.ones(layout.n_rows)
        )


def _least_squares(
    panel: Panel,
    options: Options,
    terms: UnitTrends,
    regressors: Array,
    logdet: LogDeterminant | None,
) -> WithinFit:
    y, x = (values - terms.fit(values) for values in (panel.y, regressors))
    leverages = terms.variances(np.arange(panel.layout.n_rows))
    within = fit_within(y, x, panel, options, terms.n_parameters, logdet, leverages)
    if logdet:
        within.warnings.extend(
            spatial_limit_warnings(panel.weights, within.multiplier.rho)
        )
    return within


def _unit_trends(layout: Layout, trend: int) -> UnitTrends:
    if len(short := layout.units[layout.unit_sizes <= trend]):
        raise InputError(
            f"trend={trend} needs at least {trend + 1} periods for every unit, but "
            f"there are fewer for {listing(short)}. Lower trend, or leave them out."
        )
    if layout.n_rows <= layout.n_units * (trend + 1):
        raise too_few_rows(layout.n_rows, layout.n_units * (trend + 1) + 1)
    return UnitTrends(layout, time_values(layout.periods), trend)
