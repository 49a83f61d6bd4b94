"""The Schmidt–Sickles frontier and its extensions."""

import numpy as np

from ..._exceptions import InputError
from ..._text import listing, number
from ...data._design import Absorber, too_few_rows, with_lagged_y
from ...data._layout import Layout
from ...data._panel import Panel
from ...data.periods._time import time_values
from ...fit._fit import Fit
from ...fit._options import NO_SPATIAL_WEIGHTING, Options
from ...fit._specification import design_for, jacobian_for
from ...spatial._structure import SPATIAL_LAG, SpatialStructure
from ._distribution_free import DistributionFree, distribution_free_fit
from ._two_stage import TwoStage, refuse_unused_instrument_options
from ._unit_terms import UnitTrends
from ._within import fit_within


class SchmidtSickles(DistributionFree):
    """The within estimator of yᵢₜ = αᵢₜ + xᵢₜ′β + ρ(Wy)ᵢₜ + vᵢₜ.

    αᵢₜ is a constant for each unit, or a polynomial in time of degree ``trend``. The
    lag of y is optional.
    """

    def __call__(self, panel: Panel, options: Options) -> Fit:
        layout, terms = panel.layout, _unit_trends(panel.layout, options.trend)
        absorber = Absorber.UNIT_TRENDS if options.trend else Absorber.FIXED_EFFECTS
        design = design_for(panel, options, terms.fit, absorber=absorber)
        regressors, logdet, kind = design.values, None, None
        if options.lag and layout.row_weights is not None:
            raise InputError(
                f"obs_weights cannot be used with lag=True.{NO_SPATIAL_WEIGHTING}"
            )
        refuse_unused_instrument_options(
            options, bool(options.lag and panel.endogenous)
        )
        if options.lag:
            kind = SPATIAL_LAG
            logdet = jacobian_for(panel, design, options, kind)
            regressors = with_lagged_y(panel, design, terms.fit)
        if panel.endogenous:
            within = TwoStage(panel, options, design, terms).within()
        else:
            leverages = terms.variances(np.arange(layout.n_rows))
            within = fit_within(panel, options, terms, regressors, logdet, leverages)
        spatial = SpatialStructure.of(kind, within.multiplier, panel.name_y, logdet)
        authors = "CORNWELL-SCHMIDT-SICKLES" if options.trend else "SCHMIDT-SICKLES"
        form = spatial.title(bool(options.slx_lags)) or "FIXED EFFECTS"
        title = f"{authors} {form} FRONTIER"
        facts = [
            ("Effects over time", ["constant", "linear", "quadratic"][options.trend]),
            ("Sigma-square", number(within.variance, 4)),
            ("S.E of regression", number(np.sqrt(within.variance), 4)),
        ]
        return distribution_free_fit(
            self, panel, options, design, spatial, within, title, facts
        )


def _unit_trends(layout: Layout, trend: int) -> UnitTrends:
    if len(short := layout.units[layout.unit_sizes <= trend]):
        raise InputError(
            f"trend={trend} needs at least {trend + 1} periods for every unit, but "
            f"there are fewer for {listing(short)}. Lower trend, or leave them out."
        )
    if layout.n_rows <= layout.n_units * (trend + 1):
        raise too_few_rows(layout.n_rows, layout.n_units * (trend + 1) + 1)
    return UnitTrends(layout, time_values(layout.periods), trend)
