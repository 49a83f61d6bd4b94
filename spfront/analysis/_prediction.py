"""The frontier, or the mean of y, for any panel."""

from typing import Any

import numpy as np
import pandas as pd

from .._exceptions import InputError
from .._text import listing
from .._typing import Array
from ..data._design import regressors
from ..data._layout import Layout
from ..data._panel import Panel
from ..fit._fit import Fit


def predicted(fit: Fit, panel: Panel, inefficiency: bool) -> pd.Series:
    fit.refuse_explosive()
    design, layout = fit.design, panel.layout
    values = regressors(panel, design.terms)
    # For each row, its unit's position in the fit, or −1.
    units = fit.layout.units.get_indexer(layout.units)[layout.unit_codes]
    for k in design.unit_means:
        # The means stand in for the unit effects, which a counterfactual keeps.
        means = fit.layout.unit_means(design.values[:, k])
        column = k - design.has_constant
        values[:, column] = np.where(units < 0, values[:, column], means[units])
    constant, slopes = np.split(fit.slopes, [int(design.has_constant)])
    mean = values @ slopes + constant.sum() + _fixed_effects(fit, layout, units)
    spatial = fit.spatial.at({}, panel.weights_of)
    mean = spatial.reduced_form(mean)
    if inefficiency:
        mean -= fit.sign * spatial.spillover(fit.errors.expected_inefficiency(panel))
    return layout.table({fit.panel.name_y: mean})[fit.panel.name_y]


def _fixed_effects(fit: Fit, layout: Layout, units: Array) -> Any:
    if not fit.has_fixed_effects or layout is fit.layout:
        return fit.fixed_effects
    rows = fit.layout.unit_rows.max(axis=1)[units]
    if fit.options.trend or fit.options.group_effects:
        periods = fit.layout.periods.get_indexer(layout.periods)[layout.period_codes]
        rows = np.where(periods < 0, -1, fit.layout.unit_rows[units, periods])
    if (unknown := (units < 0) | (rows < 0)).any():
        labels = layout.index[layout.restore(unknown)]
        raise InputError(
            f"No fixed effect was estimated for {listing(labels)}. Predict only for "
            "units of the fit and, where effects change over time, its periods."
        )
    return fit.fixed_effects[rows]
