"""A panel whose absent rows exist, and lack only their data."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._exceptions import InputError
from .._text import counted, listing
from .._typing import Array
from ..spatial._weights import PanelWeights, Weights, shared, with_same_blocks
from ..spatial.unobserved._pattern import MissingPattern
from ..spatial.unobserved._weights import Imputation, ObservedWeights
from ._layout import Layout
from ._panel import Panel

# A first estimate of ρ is kept within this share of its range.
_HIGHEST_RHO = 0.9


class Outline(NamedTuple):
    """Enough of a model for a first estimate of its errors.

    ``effects`` are ``None``, "random" or "fixed". With ``has_factor``, a period's rows
    share one draw of inefficiency.
    """

    effects: str | None
    has_wx: bool
    has_lag: bool = False
    has_factor: bool = False


def with_unobserved(panel: Panel, model: Outline) -> Panel:
    """The panel with weights that keep each period's whole W."""
    layout, given = panel.layout, panel.given.values()
    if all(sum(one.n for one in w.by_period(layout)) == layout.n_rows for w in given):
        return panel
    leading = next(iter(given))
    whole = _whole_layout(layout, leading.ids, leading.by_period(layout))
    units = whole.units.get_indexer(layout.units)[layout.unit_codes]
    rows = whole.unit_rows[units, layout.period_codes]
    gaps, covariates = (
        MissingPattern(whole.unit_codes, whole.period_codes, rows),
        _known(panel),
    )

    every = {"w": panel.weights} | {
        f"w_{k}": w for k, w in panel.channel_weights.items()
    }
    if panel.slx_weights is not panel.weights:
        every["w_slx"] = panel.slx_weights
    imputations = {
        name: Imputation(one, gaps, covariates, model.effects)
        for name, one in _whole_weights(panel, whole, list(every)).items()
    }
    if "w_slx" in every and imputations["w_slx"].whole.equals(imputations["w"].whole):
        del every["w_slx"], imputations["w_slx"]
    errors, share = _first_errors(panel, imputations, model)
    found = {
        name: ObservedWeights(cut, imputations[name], errors, share)
        for name, cut in every.items()
    }
    return replace(
        panel,
        weights=found["w"],
        slx_weights=found.get("w_slx", found["w"]),
        channel_weights={k: found[f"w_{k}"] for k in panel.channel_weights},
    )


def unobserved_note(panel: Panel) -> list[str]:
    if not isinstance(panel.weights, ObservedWeights):
        return []
    gaps, unseen = panel.weights.imputation.gaps, ""
    if count := int((~gaps.is_seen).sum()):
        unseen = f", including all those of {counted(count, 'unit')}"
    return [
        f"Unobserved: {gaps.n_absent:,} of {len(gaps.units):,} rows{unseen}. Their "
        "part in spatial lags and spillovers is predicted, which assumes that being "
        "missing is unrelated to noise and inefficiency."
    ]


def _whole_layout(layout: Layout, ids: pd.Index, periods: list[Weights]) -> Layout:
    units = periods[0].ids.append([one.ids for one in periods[1:]])
    positions = np.arange(len(periods)).repeat([one.n for one in periods])
    index = pd.MultiIndex.from_arrays([units, positions])
    return Layout(index, ids[ids.isin(units)])


def _whole_weights(
    panel: Panel, whole: Layout, names: list[str]
) -> dict[str, PanelWeights]:
    present = [whole.units[whole.unit_codes[rows]] for rows in whole.period_rows]
    found, leading = {}, next(iter(panel.given))
    for name in names:
        if name not in panel.given:
            found[name] = PanelWeights.by_period(
                list(map(Weights.unconnected, present))
            )
            continue
        ordered: dict[Weights, Weights] = {}
        periods = panel.given[name].by_period(panel.layout)
        for one, ids in zip(periods, present, strict=True):
            if one in ordered and ordered[one].ids.equals(ids):
                continue
            if len(odd := one.ids.symmetric_difference(ids, sort=False)):
                raise InputError(
                    f'With unbalanced="unobserved", the weights say which units exist, '
                    f"but only one of {leading} and {name} has {listing(odd)}. Build "
                    "them from the same units."
                )
            ordered[one] = one.among(ids)
        found[name] = PanelWeights.by_period(shared(ordered[one] for one in periods))
    if panel.channel_weights:
        channels = [name for name in names if name != "w_slx"]
        aligned = with_same_blocks([found[name] for name in channels])
        found |= dict(zip(channels, aligned, strict=True))
    return found


def _known(panel: Panel) -> Array:
    """The exogenous regressors and determinants, and any instruments."""
    endogenous, columns = panel.endogenous, []
    for role, own in {"x": panel.x, **panel.determinants}.items():
        if role != "z_noise":
            dependent = sorted(endogenous.dependent[role]) if endogenous else []
            columns.append(np.delete(own.values, dependent, axis=1))
    return np.hstack(
        [*columns, endogenous.instruments.values] if endogenous else columns
    )


def _first_errors(
    panel: Panel, imputations: dict[str, Imputation], model: Outline
) -> tuple[Array, float]:
    """Residuals of least squares, in two stages if there is a lag of y.

    They then hold ρr, where r is the error in predicting Wy. The second value is the
    share of their variance without it, 1 − (2ρ·Cov(e, r) + ρ²·Var r)/Var e.
    """
    of_y, x = imputations["w"], panel.x.values
    if model.has_wx and x.size:
        x = np.hstack([x, imputations.get("w_slx", of_y).lag(x).values])

    def centred(columns: Array) -> Array:
        if model.has_factor:
            return _without_factor(panel, columns)
        return of_y.gaps.within(columns) if model.effects else columns - columns.mean(0)

    regressors = centred(x)

    def unexplained(columns: Array) -> Array:
        columns = centred(columns)
        return (
            columns - regressors @ np.linalg.lstsq(regressors, columns, rcond=1e-10)[0]
        )

    errors = unexplained(panel.y[:, None])
    if not (model.has_lag and x.size and panel.weights.has_links):
        return errors, 1.0
    instruments = unexplained(of_y.lag(x).values)
    lag = of_y.lag(panel.y[:, None])
    lagged = unexplained(lag.values)
    fitted = instruments @ np.linalg.lstsq(instruments, lagged, rcond=1e-8)[0]
    rho = np.linalg.lstsq(fitted, errors, rcond=None)[0].item()
    highest = _HIGHEST_RHO * of_y.whole.rho_scale
    rho = np.clip(rho, -highest, highest)
    errors -= rho * lagged
    unknown = of_y.of_deviations.absent_share * (1 - np.clip(lag.slope.item(), 0, 1))
    added = 2 * rho * np.vdot(errors, lagged) * unknown / (1 - unknown)
    added += rho**2 * lag.errors.item() * len(errors)
    share = 1 - added / max(float(np.vdot(errors, errors)), 1e-300)
    return errors, float(np.clip(share, 1 - unknown, 1))


def _without_factor(panel: Panel, columns: Array) -> Array:
    """The residuals of each period's regression on z and Wz, which approximate the
    loadings of the common factor.
    """
    z = panel.index_columns("z").values
    z = z - z.mean(axis=0)
    loadings = np.column_stack([np.ones(len(z)), z, panel.weights.lag(z)])
    left = columns.copy()
    for rows in panel.layout.period_rows:
        own = loadings[rows]
        left[rows] -= own @ np.linalg.lstsq(own, left[rows], rcond=None)[0]
    return left
