"""Several models' parameters side by side, with rows that describe each fit."""

from collections.abc import Collection, Iterator, Mapping
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ...data._collinearity import CONSTANT
from ...fit._fit import Fit
from ...fit._labels import (
    DECAY,
    FACTOR_MU,
    MU,
    SIGMA_EFFECT,
    SIGMA_PERSISTENT,
    SIGMA_U,
    SIGMA_V,
)
from ...spatial._structure import INEFFICIENCY, SPATIAL_LAG
from .._document import DAGGER, Cell, Row, Table
from .._parameters import block_title, further_blocks
from ._style import Entry, Style
from ._terms import Terms

FIT_LABELS = {
    "logll": "Log likelihood",
    "aic": "AIC",
    "bic": "BIC",
    "mean_efficiency": "Mean efficiency",
    "n": "Observations",
}
# A block of parameters that has no symbol or heading here gets one from its name.
_SYMBOLS = {
    SIGMA_V: "σᵥ",
    SIGMA_U: "σᵤ",
    SIGMA_EFFECT: "σ, unit effect",
    SIGMA_PERSISTENT: "σ, persistent",
    MU: "μ",
    FACTOR_MU: "μ/σᵤ",
    DECAY: "Decay",
}
_SPATIAL_SYMBOLS = {"rho": "ρ", "lam": "λ", "tau": "τ"}
# The parts of the table that are not one block of parameters.
_SLOPES, _SPATIAL, _CONTROLS, _COMPONENTS = "slopes", "spatial", "controls", "scales"
_HEADINGS = {
    SIGMA_U: "Inefficiency, ln σᵤ",
    MU: "Location of inefficiency",
    SIGMA_PERSISTENT: "Persistent inefficiency, ln σ",
    SIGMA_V: "Noise, ln σᵥ",
    _CONTROLS: "Control function",
}


class Key(NamedTuple):
    """A row: its part of the table, its name there, and its default text."""

    part: str
    name: str
    text: str | None = None


def coefficients_side_by_side(
    fits: Mapping[str, Fit], measures: pd.DataFrame, style: Style
) -> Table:
    keys = [
        {
            key._replace(name=style.terms.shared_name(fit, key.name)): label
            for key, label in _keys(fit)
        }
        for fit in fits.values()
    ]
    names: dict[Key, list[str]] = {}
    for key, label in (pair for own in keys for pair in own.items()):
        names.setdefault(key, []).append(label)
        if key.name != CONSTANT and key.part != _CONTROLS:
            names[key].append(key.name)
    parts = [_SLOPES, _SPATIAL, *_HEADINGS]
    parts += [key.part for key in names if key.part != _COMPONENTS] + [_COMPONENTS]
    ordered = sorted(names, key=lambda k: (parts.index(k.part), k.name != CONSTANT))
    facts = facts_of(fits, measures, style)
    chosen = style.chosen({key: names[key] for key in ordered}, [*facts, *FIT_LABELS])
    if style.keep is None:
        folded = folded_dummies(fits.values())
        chosen = [k for k in chosen if k.part != _SLOPES or k.name not in folded]

    rows: list[Row] = []
    chosen.sort(key=lambda k: parts.index(k.part))
    for part, group in groupby(chosen, lambda k: k.part):
        if part not in (_SLOPES, _SPATIAL, _COMPONENTS):
            rows.append(Row(style.label(_HEADINGS.get(part, block_title(part))), []))
        elif part == _COMPONENTS and any(not row.cells for row in rows):
            # Without a heading, these rows would seem to belong to the last one.
            rows.append(Row(style.label("Error components"), []))
        for key in group:
            labelled = (k for k in names[key] if style.labels.own(k) is not None)
            given = next(labelled, key.name)
            entries = [
                entry_of(fit, own.get(key))
                for fit, own in zip(fits.values(), keys, strict=True)
            ]
            rows += style.rows(style.label(given, key.text), entries)
    dropped = [
        FIT_LABELS.get(name, name) for name in style.drop if isinstance(name, str)
    ]
    below = [
        Row(style.label(k), cells) for k, cells in facts.items() if k not in dropped
    ]
    groups = [(style.label(name), list[str]()) for name in fits]
    notes = style.legend + boundary_note(rows)
    return Table("", groups, list(filter(None, [rows, below])), notes)


def boundary_note(rows: list[Row]) -> list[str]:
    if any(cell.is_at_boundary for row in rows for cell in row.cells):
        return [f"{DAGGER} On a boundary, or without a finite estimate."]
    return []


def shared_labels(fits: Mapping[str, Fit], terms: Terms) -> dict[str, dict[str, str]]:
    """For each model, the name of the row in which each of its estimates stands."""
    return {
        name: {label: terms.shared_name(fit, label) for label in estimates_of(fit)}
        for name, fit in fits.items()
    }


def in_order(fits: Mapping[str, Fit], terms: Terms) -> list[str]:
    """Every model's labels: the constant, the slopes, the spatial parameters."""
    every = list(fits.values())
    slopes = sorted(
        (terms.shared_name(m, k) for m in every for k in m.design.names),
        key=lambda k: k != CONSTANT,
    )
    spatial = [k for m in every for k in m.spatial.parameters]
    others = (k for own in shared_labels(fits, terms).values() for k in own.values())
    return list(dict.fromkeys([*slopes, *spatial, *others]))


def estimates_of(fit: Fit) -> dict[str, float]:
    """The free parameters, the fixed or boundary ones, and the mean scales."""
    return {**fit.coefficients, **fit.params, **fit.scales}


def _kind_of_errors(fit: Fit) -> str:
    """How the standard errors were computed."""
    likelihood, clusters = fit.likelihood, fit.layout.clusters
    if likelihood and likelihood.is_composite:
        return "sandwich"
    if likelihood and fit.options.estimator == "ml" and fit.scales[SIGMA_V] == 0:
        return "approximate"
    if fit.is_clustered:
        return (
            "clustered by unit" if clusters.are_units else f"{clusters.count} clusters"
        )
    if likelihood is None:
        return "classical"
    return "White" if fit.options.robust else "Hessian"


def _keys(fit: Fit) -> Iterator[tuple[Key, str]]:
    """The row of each of the fit's parameters, with the parameter's label."""
    for name in fit.design.names:
        yield _column_key(_SLOPES, name), name
    yield from _spatial_keys(fit)
    for label in fit.endogeneity.labels if fit.endogeneity else ():
        yield Key(_CONTROLS, label.removeprefix("eta_")), label
    for scale in fit.scales:
        if scale not in fit.design.names:
            yield _component_key(scale, scale), scale
    if (likelihood := fit.likelihood) is None:
        return
    for scale, gammas in likelihood.gammas.items():
        if len(labels := likelihood.labels.get(scale, [])) > 1:
            for name, label in zip(gammas.index, labels, strict=True):
                yield _column_key(scale, name), label
    for block, labels in further_blocks(fit).items():
        if len(labels) == 1:
            yield _component_key(block, labels[0]), labels[0]
            continue
        deltas = likelihood.deltas if block == MU else None
        names = labels if deltas is None else deltas.index
        for name, label in zip(names, labels, strict=True):
            yield _column_key(block, name), label


def _spatial_keys(fit: Fit) -> Iterator[tuple[Key, str]]:
    for channel in fit.spatial.channels:
        kind, symbol = channel.kind, _SPATIAL_SYMBOLS[channel.kind.attribute]
        if kind.name == INEFFICIENCY and kind.attribute == SPATIAL_LAG.attribute:
            # Belotti, Ilardi and Piano Mortari also call this ρ.
            symbol += ", inefficiency"
        for label in channel.multipliers:
            if kind.of_regressors:
                yield Key(_SPATIAL, kind.attribute, symbol), label
            elif label == kind.label:
                yield Key(_SPATIAL, label, symbol), label
            else:
                group = label.removeprefix(f"{kind.label}_")
                yield Key(_SPATIAL, label, f"{symbol}, {group}"), label


def _column_key(part: str, name: str) -> Key:
    return Key(part, name, "Constant" if name == CONSTANT else None)


def _component_key(block: str, label: str) -> Key:
    return Key(_COMPONENTS, label, _SYMBOLS.get(block, block_title(block)))


def entry_of(fit: Fit, label: str | None) -> Entry:
    entry = _estimate(fit, label)
    is_marked = label in fit.at_boundary and not np.isnan(entry.value)
    return entry._replace(is_at_boundary=is_marked)


def _estimate(fit: Fit, label: str | None) -> Entry:
    """With z = estimate / standard error and p = 2Φ(−|z|), where that test applies."""
    if label is None or not (
        label in fit.params or label in fit.scales or label in fit.coefficients
    ):
        return Entry()
    if label in fit.scales and label not in fit.design.names:
        # Zero is on a scale's boundary, where a z-test does not apply.
        errors = fit.likelihood.scale_errors if fit.likelihood else {}
        return Entry(fit.scales[label], errors.get(label, np.nan))
    if label not in fit.params:
        return Entry(fit.coefficients[label])
    value, error = fit.params[label], np.sqrt(fit.cov_params.at[label, label])
    if label in fit.at_boundary or not error > 0:
        return Entry(value)
    return Entry(value, error, value / error, 2 * ndtr(-abs(value / error)))


def _period_dummies(fit: Fit) -> set[str]:
    """The regressors that mark single periods, and their spatial lags."""
    layout, x, design = fit.layout, fit.panel.x.values, fit.design
    firsts = x[[rows.start for rows in layout.period_rows]]
    marks = np.isin(firsts, (0, 1)).all(axis=0) & (firsts.sum(axis=0) == 1)
    columns = {
        k for k in np.flatnonzero(marks) if layout.varies_only_over_time(x[:, k])
    }
    terms = zip(design.terms, design.names[design.has_constant :], strict=True)
    return {
        name for term, name in terms if term.source in columns and design.spans_periods
    }


def folded_dummies(fits: Collection[Fit]) -> set[str]:
    """The regressors that are period dummies in every model that has them."""
    dummies = [_period_dummies(fit) for fit in fits]
    others = (set(m.design.names) - own for m, own in zip(fits, dummies, strict=True))
    return set().union(*dummies).difference(*others)


def _unit_effects(fit: Fit) -> str | None:
    if fit.estimator.effects:
        return fit.estimator.effects
    layout = fit.layout
    time_invariant = sum(map(layout.is_constant_within_units, fit.design.values.T))
    return "dummies" if time_invariant >= layout.n_units else None


def fact_rows(fits: Mapping[str, Fit]) -> dict[str, list[str]]:
    """The rows that describe the models. A feature that all lack gets no row."""
    every, rows = fits.values(), {}
    if any(dummies := [fit.design.spans_periods for fit in every]):
        rows["Period dummies"] = ["yes" if one else "no" for one in dummies]
    if any(effects := list(map(_unit_effects, every))):
        rows["Unit effects"] = [one or "no" for one in effects]
    if any(weighted := [fit.layout.row_weights is not None for fit in every]):
        rows["Sampling weights"] = ["yes" if one else "no" for one in weighted]
    rows["Standard errors"] = list(map(_kind_of_errors, every))
    if not all(fit.converged for fit in every):
        rows["Converged"] = ["yes" if fit.converged else "NO" for fit in every]
    return rows


def facts_of(
    fits: Mapping[str, Fit], measures: pd.DataFrame, style: Style
) -> dict[str, list[Cell]]:
    """The rows below the estimates: ``fact_rows``, then the measures of fit."""
    facts = {
        k: [Cell(text=text) for text in texts] for k, texts in fact_rows(fits).items()
    }
    tables = [
        m.endogeneity.first_stage if m.endogeneity else None for m in fits.values()
    ]
    if any(table is not None for table in tables):
        weakest = (np.nan if t is None else t["conditional"].min() for t in tables)
        facts["Least first-stage F"] = list(map(style.number, weakest))
    for key, values in measures.dropna(how="all").iterrows():
        facts[FIT_LABELS[key]] = [
            Cell(v) if key == "n" else style.number(v) for v in values
        ]
    return facts
