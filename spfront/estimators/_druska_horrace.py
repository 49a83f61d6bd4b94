"""Druska and Horrace's frontier with spatially correlated noise."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from .._exceptions import InputError
from ..data._layout import Layout
from ..data._panel import Panel
from ..data.periods._groups import PeriodGroups
from ..fit._fit import Fit
from ..fit._options import Options
from ..fit._specification import design_for
from ..spatial._multiplier import Multiplier
from ..spatial._structure import SPATIAL_NOISE, Channel, SpatialStructure
from .moments._distribution_free import distribution_free_fit
from .moments._period_noise import GroupedNoise
from .moments._unit_terms import FilteredEffects
from .moments._within import fit_within

_TITLE = "GM SPATIAL ERROR FRONTIER - FIXED EFFECTS"


class DruskaHorrace:
    effects = "fixed"

    def __call__(self, panel: Panel, options: Options) -> Fit:
        layout, weights = panel.layout, panel.weights
        design = first_design = design_for(panel, options, layout.between)
        groups = _period_groups(layout, options)
        shared, ones = groups.codes * options.group_effects, np.ones(layout.n_periods)
        if options.group_effects:
            means = FilteredEffects(layout, weights, 0 * ones, ones, shared)
            absorber = "The effects of the groups"
            design = design_for(
                panel, options, means.fit, absorber=absorber, drop_absorbed=True
            )
            design = replace(design, spans_periods=first_design.spans_periods)
        noise = GroupedNoise(panel, options, groups, first_design)

        # One group's σ is a common factor of the filter, and drops out.
        lams, variances = noise.lams[groups.codes], noise.variances[groups.codes]
        sigmas = np.sqrt(variances / variances.mean())
        terms = FilteredEffects(layout, weights, lams, sigmas, shared)
        y, x = (terms.whiten(one - terms.fit(one)) for one in (panel.y, design.values))
        within = fit_within(y, x, panel, options, terms.n_parameters)

        ends = [f"_{label}" for label in groups.labels] if groups.are_named else [""]
        multipliers = {
            SPATIAL_NOISE.label + end: Multiplier(weights, float(lam))
            for end, lam in zip(ends, noise.lams, strict=True)
        }
        by_row = groups.codes[layout.period_codes]
        channel = Channel(SPATIAL_NOISE, multipliers, groups=by_row)
        spatial = SpatialStructure(weights, (channel,))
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
        parts = self, panel, options, design, spatial, within, terms, design.values
        fit = distribution_free_fit(
            *parts, _TITLE, facts, notes, sigmas[layout.period_codes]
        )
        if options.lam is None:
            params = fit.coefficients.rename("estimate")
            matrix = block_diag(within.covariance, noise.covariance())
            covariance = pd.DataFrame(matrix, params.index, params.index)
            fit = replace(fit, params=params, cov_params=covariance)
        sig2 = groups.result(noise.variances, "sig2")
        doubts = (*noise.doubts, *fit.doubts)
        return replace(fit, sig2=sig2, doubts=doubts, period_noise=noise)


def _period_groups(layout: Layout, options: Options) -> PeriodGroups:
    groups = PeriodGroups.of(options.groups, layout.periods)
    if options.group_effects and len(groups.labels) == layout.n_periods:
        raise InputError(
            "group_effects=True gives each group its own effects, which leaves nothing "
            "to estimate from when every period is a group. Use larger groups, or "
            "group_effects=False."
        )
    return groups
