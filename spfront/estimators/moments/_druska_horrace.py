"""Druska and Horrace's frontier with spatially correlated noise."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from ..._exceptions import InputError
from ..._typing import Array
from ...data._design import Absorber
from ...data._layout import Layout
from ...data._panel import Panel
from ...data.periods._groups import PeriodGroups
from ...fit._fit import Fit
from ...fit._options import Options
from ...fit._specification import design_for
from ...spatial._logdet import LogDeterminant
from ...spatial._structure import SPATIAL_LAG, SpatialStructure
from ._distribution_free import DistributionFree, distribution_free_fit
from ._period_noise import GroupedNoise
from ._two_stage import TwoStage, refuse_unused_instrument_options
from ._unit_terms import FilteredEffects, UnitTrends
from ._within import fit_within, within_residuals


class DruskaHorrace(DistributionFree):
    """The estimator of yₜ = α + Xₜβ + eₜ, with eₜ = λₜWₜeₜ + εₜ and perhaps a lag of y.

    A first step gives within residuals. Their moments give λ and σ² for each group of
    periods. GLS with the filter (I − λₜWₜ)/σₜ then gives β and α.
    """

    def __call__(self, panel: Panel, options: Options) -> Fit:
        layout, weights = panel.layout, panel.weights
        design = first_design = design_for(panel, options, layout.between)
        groups, ones = _period_groups(layout, options), np.ones(layout.n_periods)
        effect_groups = groups.codes if options.group_effects else 0 * groups.codes
        if options.group_effects:
            means = FilteredEffects(layout, weights, 0 * ones, ones, effect_groups)
            absorber = Absorber.GROUP_EFFECTS
            design = design_for(
                panel, options, means.fit, absorber=absorber, drop_absorbed=True
            )
            design = replace(design, spans_periods=first_design.spans_periods)
        refuse_unused_instrument_options(options, options.lag)
        first = None
        if options.lag or panel.endogenous:
            first = TwoStage(panel, options, first_design, UnitTrends(layout, ones, 0))
            residuals = first.residuals
        else:
            y, x = layout.within(panel.y), layout.within(first_design.values)
            residuals = within_residuals(y, x, layout.n_units)
        noise = GroupedNoise(panel, options, groups, first_design, residuals)

        lams, covariance = noise.lams[groups.codes], None
        terms = FilteredEffects(layout, weights, lams, noise.sigmas, effect_groups)
        if first:
            # If all periods have one filter, Kelejian and Prucha's instruments need no
            # filtering, since they include the spatial lags.
            unfiltered = options.lag and terms.is_plain
            second = TwoStage(panel, options, design, terms, unfiltered)
            within = second.within()
            if options.lam is None:
                covariance = _joint_covariance(first, second, noise)
        else:
            within = fit_within(panel, options, terms, design.values)
            if options.lam is None:
                covariance = block_diag(within.covariance, noise.covariance())

        lag = SPATIAL_LAG if options.lag else None
        logdet = LogDeterminant(weights) if lag else None
        spatial = SpatialStructure.of(lag, within.multiplier, panel.name_y, logdet)
        spatial = replace(spatial, channels=(*spatial.channels, noise.channel))
        form = "LAG AND ERROR" if lag else "ERROR"
        title = f"GM SPATIAL {form} FRONTIER - FIXED EFFECTS"
        facts = [
            ("Groups of periods", str(len(groups.labels))),
            ("Lambda", options.pooling if options.lam is None else "fixed"),
            ("Effects", "by group" if options.group_effects else "by unit"),
        ]
        parts = self, panel, options, design, spatial, within
        return distribution_free_fit(*parts, title, facts, noise, covariance)


def _joint_covariance(first: TwoStage, second: TwoStage, noise: GroupedNoise) -> Array:
    """The covariance of the coefficients β and the λs after two-stage least squares.

    The error of the first step's β passes into λ, through the endogenous columns alone
    (Kelejian and Prucha 2010). With H the first step's influence matrix and ε the white
    errors, it adds (∂λ/∂β)′H′(I − λW)⁻¹σε to the error from the moments.
    """
    columns, channel = first.instrumented, noise.channel
    gradient = np.array([noise.derivatives(first.transformed[:, k]) for k in columns])
    weights, multipliers = channel.weights, channel.whole.multipliers.values()
    padded = weights.padded(first.influence[:, columns] @ gradient)
    each = np.array([s.transposed(padded)[weights.observed_rows] for s in multipliers])
    influence = each[channel.groups, np.arange(weights.n_rows)]
    influence *= noise.row_sigmas[:, None]
    matrix = second.covariance(np.hstack([second.influence, influence]))
    matrix[-len(noise.lams) :, -len(noise.lams) :] += noise.covariance()
    return matrix


def _period_groups(layout: Layout, options: Options) -> PeriodGroups:
    groups = PeriodGroups.of(options.groups, layout.periods)
    if options.group_effects and len(groups.labels) == layout.n_periods:
        raise InputError(
            "group_effects=True gives each group its own effects, which leaves nothing "
            "to estimate from when every period is a group. Use larger groups, or "
            "group_effects=False."
        )
    return groups
