"""Druska and Horrace's frontier with spatially correlated noise."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from .._exceptions import InputError
from .._typing import Array
from ..data._design import Absorber
from ..data._layout import Layout
from ..data._panel import Panel
from ..data._unobserved import Outline
from ..data.periods._groups import PeriodGroups
from ..fit._fit import Fit
from ..fit._options import Options
from ..fit._specification import design_for
from ..spatial._logdet import LogDeterminant
from ..spatial._multiplier import Multiplier
from ..spatial._structure import SPATIAL_LAG, SPATIAL_NOISE, Channel, SpatialStructure
from .moments._distribution_free import distribution_free_fit
from .moments._period_noise import GroupedNoise
from .moments._two_stage import TwoStage, refuse_idle_instruments
from .moments._unit_terms import FilteredEffects, UnitTrends
from .moments._within import fit_within, within_residuals

_TITLE = "GM SPATIAL {}ERROR FRONTIER - FIXED EFFECTS"


class DruskaHorrace:
    effects = "fixed"

    def outline(self, options: Options) -> Outline:
        return Outline(self.effects, bool(options.slx_lags), options.lag)

    def __call__(self, panel: Panel, options: Options) -> Fit:
        layout, weights = panel.layout, panel.weights
        design = first_design = design_for(panel, options, layout.between)
        groups = _period_groups(layout, options)
        shared, ones = groups.codes * options.group_effects, np.ones(layout.n_periods)
        if options.group_effects:
            means = FilteredEffects(layout, weights, 0 * ones, ones, shared)
            absorber = Absorber.GROUP_EFFECTS
            design = design_for(
                panel, options, means.fit, absorber=absorber, drop_absorbed=True
            )
            design = replace(design, spans_periods=first_design.spans_periods)
        refuse_idle_instruments(options, options.lag)
        first = None
        if options.lag or panel.endogenous:
            plain = UnitTrends(layout, ones, 0)
            first = TwoStage(panel, options, first_design, plain, layout.within)
            residuals = first.residuals
        else:
            y, x = layout.within(panel.y), layout.within(first_design.values)
            residuals = within_residuals(y, x, layout.n_units)
        noise = GroupedNoise(panel, options, groups, first_design, residuals)

        # One group's σ is a common factor of the filter, and drops out.
        lams, variances = noise.lams[groups.codes], noise.variances[groups.codes]
        sigmas = np.sqrt(variances / variances.mean())
        terms = FilteredEffects(layout, weights, lams, sigmas, shared)
        if first:
            # With one filter, the lags among Kelejian and Prucha's instruments span it.
            as_given = options.lag and terms.is_plain
            second = TwoStage(panel, options, design, terms, terms.cleaned, as_given)
            within, regressors = second.within(), second.regressors
        else:
            y, x, regressors = (
                *map(terms.cleaned, (panel.y, design.values)),
                design.values,
            )
            within = fit_within(y, x, panel, options, terms.n_parameters)

        ends = [f"_{label}" for label in groups.labels] if groups.are_named else [""]
        multipliers = {
            SPATIAL_NOISE.label + end: Multiplier(weights, float(lam))
            for end, lam in zip(ends, noise.lams, strict=True)
        }
        by_row = groups.codes[layout.period_codes]
        channel = Channel(SPATIAL_NOISE, multipliers, groups=by_row)
        lag = SPATIAL_LAG if options.lag else None
        logdet = LogDeterminant(weights) if lag else None
        spatial = SpatialStructure.of(lag, within.multiplier, panel.name_y, logdet)
        spatial = replace(spatial, channels=(*spatial.channels, channel))
        facts = [
            ("Groups of periods", str(len(groups.labels))),
            ("Lambda", options.pooling if options.lam is None else "fixed"),
            ("Effects", "by group" if options.group_effects else "by unit"),
        ]
        notes = []
        if options.lam is None and max(len(groups.labels), len(weights.blocks)) > 1:
            notes.append(
                "The moments use within residuals, which mix each period's noise with "
                "the others'. Where lambda or W differs between periods, the estimates "
                f"of lambda carry a bias of order 1/T; here T is {layout.n_periods}."
            )
        parts = self, panel, options, design, spatial, within, terms, regressors
        title = _TITLE.format("LAG AND " * options.lag)
        fit = distribution_free_fit(
            *parts, title, facts, notes, sigmas[layout.period_codes]
        )
        if options.lam is None:
            params = fit.coefficients.rename("estimate")
            matrix = block_diag(within.covariance, noise.covariance())
            if first:
                passed = _first_step_influence(first, noise, channel)
                passed *= sigmas[layout.period_codes, None]
                matrix = second.covariance(np.hstack([second.influence, passed]))
                matrix[-len(ends) :, -len(ends) :] += noise.covariance()
            covariance = pd.DataFrame(matrix, params.index, params.index)
            fit = replace(fit, params=params, cov_params=covariance)
        sig2 = groups.result(noise.variances, "sig2")
        warnings = (*noise.warnings, *fit.own_warnings)
        return replace(fit, sig2=sig2, own_warnings=warnings, period_noise=noise)


def _first_step_influence(
    first: TwoStage, noise: GroupedNoise, channel: Channel
) -> Array:
    """What the filtered errors do to each λ through the first step's coefficients.

    Only those of endogenous columns matter (Kelejian and Prucha 2010).
    """
    columns = first.instrumented
    slopes = np.array([noise.slopes(first.cleaned[:, k]) for k in columns])
    passed = first.influence[:, columns] @ slopes
    weights, multipliers = channel.weights, channel.whole.multipliers.values()
    padded, rows = weights.padded(passed), weights.observed_rows
    each = np.array([one.transposed(padded)[rows] for one in multipliers])
    return each[channel.groups, np.arange(len(passed))]


def _period_groups(layout: Layout, options: Options) -> PeriodGroups:
    groups = PeriodGroups.of(options.groups, layout.periods)
    if options.group_effects and len(groups.labels) == layout.n_periods:
        raise InputError(
            "group_effects=True gives each group its own effects, which leaves nothing "
            "to estimate from when every period is a group. Use larger groups, or "
            "group_effects=False."
        )
    return groups
