"""Predict the frontier, or the mean of y, for the data of the fit or for new data."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._exceptions import DataWarning, InputError, warn
from .._text import counted, listing
from .._typing import Array
from ..data._design import regressors
from ..data._layout import Layout
from ..data._panel import Panel, Reading, read_arguments
from ..data._unobserved import with_unobserved
from ..data.arrays._tables import InputTable, aligned
from ..data.formulas._new_rows import columns_for
from ..fit._fit import Fit


def predicted(fit: Fit, panel: Panel, inefficiency: bool) -> pd.Series:
    """(I − ρW)⁻¹(Xβ + α), and with ``inefficiency`` less S·E[u] (plus, for cost).

    α holds any fixed effects, and S is the multiplier of inefficiency.
    """
    fit.refuse_explosive()
    design, layout = fit.design, panel.layout
    values = regressors(panel, design.terms)
    # For each row, its unit's position in the fit, or −1.
    units = fit.layout.units.get_indexer(layout.units)[layout.unit_codes]
    for k in design.unit_means:
        # The means represent the unit effects, which a counterfactual does not change.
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


def new_columns(
    fit: Fit, data: Any, determinants: dict[str, Any], inefficiency: bool
) -> dict[str, Any]:
    """The new regressors and determinants, built as those of the fit were."""
    source = fit.panel.source
    if source is None and fit.panel.endogenous and "yend" in determinants:
        data, determinants = _with_yend(data, determinants)
    roles = [r for r in fit.panel.determinants if inefficiency and r != "z_noise"]
    if unused := [role for role in determinants if source or role not in roles]:
        raise TypeError(f"predict has no use for {listing(unused)} here.")
    if source is not None:
        if isinstance(data, np.ndarray):
            raise InputError(
                "The model comes from a formula, so predict needs a DataFrame with "
                "the formula's columns, not an array."
            )
        drops = fit.options.missing == "drop"
        return columns_for(source, data, ["x", *roles], fit.panel.dropped, drops)
    if absent := [role for role in roles if role not in determinants]:
        role = absent[0]
        raise InputError(f"inefficiency=True needs the new {role}. Pass {role}=.")
    return {"x": data, **determinants}


def _with_yend(x: Any, others: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    rest = {role: values for role, values in others.items() if role != "yend"}
    tables, _ = aligned([InputTable.of(x, "x"), InputTable.of(others["yend"], "yend")])
    frames = [table.frame.set_axis(tables[0].frame.index) for table in tables]
    both = pd.concat(frames, axis=1, ignore_index=not all(t.has_names for t in tables))
    return both if tables[0].has_index else both.to_numpy(), rest


def new_panel(
    fit: Fit,
    columns: dict[str, Any],
    weights: dict[str, Any],
    inefficiency: bool,
    unbalanced: str | None,
) -> Panel:
    """The new data as a ``Panel``, by default with the weights of the fit."""
    own, options, x = fit.panel, fit.options, columns["x"]
    is_labelled = isinstance(getattr(x, "index", None), pd.MultiIndex)
    is_pandas = isinstance(x, pd.DataFrame | pd.Series)
    y = pd.Series(0.0, x.index) if is_pandas else np.zeros(len(x))
    spills = any(fit.spatial.spillover_parameters.values())
    spreads = fit.mean_multipliers.labels or (inefficiency and spills)
    lags_ones = options.lag_constant and "w" in own.given
    has_lags = options.slx_lags or (options.slx_z and inefficiency)
    uses_w = bool(spreads or lags_ones or (has_lags and "w_slx" not in own.given))
    has_units = fit.has_fixed_effects or options.mundlak or bool(options.patterns)
    if weights["w_inefficiency"] is not None and not fit.spatial.of_inefficiency_alone:
        raise InputError(
            "w_inefficiency has no effect: this model has no spatial inefficiency."
        )
    needed = {"w": uses_w or (has_units and not is_labelled), "w_slx": True}
    needed["w_inefficiency"] = inefficiency and spills
    weights = {
        name: copy.deepcopy(own.given.get(name)) if w is None and needed[name] else w
        for name, w in weights.items()
    }
    periods = None
    if has_units and not is_labelled and weights["w"] is None:
        periods = max(len(x) // fit.layout.n_units, 1)
    reading = Reading(uses_w, periods, unbalanced or options.unbalanced)
    panel = read_arguments({"y": y, **columns}, weights, reading)
    if reading.unbalanced == "unobserved":
        panel = with_unobserved(panel, fit.estimator.outline(options))
    is_unlabelled = not is_labelled and (fit.layout.is_panel or not hasattr(x, "iloc"))
    if is_unlabelled and (has_units or uses_w):
        _check_positions(fit, panel, has_units)
    for warning in panel.warnings:
        if isinstance(warning, DataWarning):
            warn(warning)
    for label, value in fit.spatial.at({}, panel.weights_of).inadmissible.items():
        if label in fit.spatial.spillover_parameters:
            raise InputError(
                f"The fitted spatial parameter, {value:.4g}, is outside the range that "
                "the new weights admit. Normalise them as in the fit."
            )
    new, old = ({"x": p.x, **p.determinants} for p in (panel, own))
    for role in columns:
        names, fitted_names = new[role].names, old[role].names
        if len(names) != len(fitted_names) or (
            names != fitted_names and set(names) == set(fitted_names)
        ):
            raise InputError(
                f"The new {role} has {counted(len(names), 'column')} "
                f"({listing(names)}); the fit needs {listing(fitted_names, 20)}, "
                "in that order."
            )
    lagged = own.lagged_determinants if inefficiency else {}
    return replace(panel, lagged_determinants=lagged)


def _check_positions(fit: Fit, panel: Panel, has_units: bool) -> None:
    """Refuse rows without labels unless their positions mean the same as in the fit."""
    old, new, options = fit.layout, panel.layout, fit.options
    has_times = options.uses_time or options.group_effects
    if (
        (np.diff(old.order) < 0).any()
        or (has_units and not new.units.equals(old.units))
        or (has_times and not new.periods[:1].equals(old.periods[:1]))
    ):
        raise InputError(
            "The fit matched its rows by their labels, and the new rows have none. "
            "Give x as a DataFrame with the same kind of (unit, time) index."
        )
