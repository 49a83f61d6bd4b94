"""Several models' parameters side by side, with what a reader must know of each fit."""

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
    GAMMA_PREFIXES,
    MU,
    SIGMA_EFFECT,
    SIGMA_PERSISTENT,
    SIGMA_U,
    SIGMA_V,
)
from .._document import DAGGER, Cell, Row, Table
from ._style import Entry, Style
from ._terms import Terms

FIT_LABELS = {
    "logll": "Log likelihood",
    "aic": "AIC",
    "bic": "BIC",
    "mean_efficiency": "Mean efficiency",
    "n": "Observations",
}
_SYMBOLS = {
    CONSTANT: "Constant",
    SIGMA_V: "σᵥ",
    SIGMA_U: "σᵤ",
    SIGMA_EFFECT: "σ, unit effect",
    SIGMA_PERSISTENT: "σ, persistent",
    MU: "μ",
    FACTOR_MU: "μ/σᵤ",
    DECAY: "Decay",
}
_SPATIAL = {"rho": "ρ", "lam": "λ", "tau": "τ"}
_HEADINGS = {
    SIGMA_U: "Inefficiency, ln σᵤ",
    MU: "Location of inefficiency",
    SIGMA_PERSISTENT: "Persistent inefficiency, ln σ",
    SIGMA_V: "Noise, ln σᵥ",
    "controls": "Control function",
}
_ORDER = ["slopes", "spatial", *_HEADINGS, "scales"]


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
        names.setdefault(key, []).extend(
            [label, *[key.name] * (key.name != CONSTANT and key.part != "controls")]
        )
    ordered = sorted(names, key=lambda k: (_ORDER.index(k.part), k.name != CONSTANT))
    facts = facts_of(fits, measures, style)
    chosen = style.chosen({key: names[key] for key in ordered}, [*facts, *FIT_LABELS])
    if style.keep is None:
        folded = folded_dummies(fits.values())
        chosen = [k for k in chosen if k.part != "slopes" or k.name not in folded]

    rows: list[Row] = []
    for part, group in groupby(
        sorted(chosen, key=lambda k: _ORDER.index(k.part)), lambda k: k.part
    ):
        if part in _HEADINGS or (
            part == "scales" and any(not row.cells for row in rows)
        ):
            rows.append(Row(style.label(_HEADINGS.get(part, "Error components")), []))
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
    has_any = any(cell.is_at_boundary for row in rows for cell in row.cells)
    return [f"{DAGGER} On a boundary, or without a finite estimate."] * has_any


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
    """The parameters, with those on a boundary or held fixed, and the mean scales."""
    return {**fit.coefficients, **fit.params, **fit.scales}


def errors_row(fit: Fit) -> str:
    """The kind of standard errors."""
    kind, clusters = dict(fit.description.left)["Standard errors"], fit.layout.clusters
    if kind == "see warning":
        return "approximate"
    if kind != "clustered":
        return kind
    return "clustered by unit" if clusters.are_units else f"{clusters.count} clusters"


def _keys(fit: Fit) -> Iterator[tuple[Key, str]]:
    """With the label that each has in this fit."""
    for name in fit.design.names:
        yield Key("slopes", name, "Constant" if name == CONSTANT else None), name
    for kind, labels in ((c.kind, c.multipliers) for c in fit.spatial.channels):
        symbol = _SPATIAL[kind.attribute]
        if kind.label == "rho":
            # Belotti, Ilardi and Piano Mortari's ρ is no lag of y.
            symbol += ", inefficiency"
        for label in labels:
            group = label.partition("_")[2] if not kind.of_regressors else ""
            name = "rho" if kind.of_regressors else label
            yield Key("spatial", name, symbol + f", {group}" * bool(group)), label
    for label in fit.endogeneity.labels if fit.endogeneity else ():
        yield Key("controls", label.removeprefix("eta_")), label
    for block, members in fit.likelihood.labels.items() if fit.likelihood else ():
        if block in _HEADINGS and len(members) > 1:
            for label in members:
                name = label.removeprefix(GAMMA_PREFIXES.get(block, "delta_"))
                yield Key(block, name, "Constant" if name == CONSTANT else None), label
    for name in [*fit.scales, *(k for k in (MU, FACTOR_MU, DECAY) if k in fit.params)]:
        if name not in fit.design.names:
            yield Key("scales", name, _SYMBOLS[name]), name


def entry_of(fit: Fit, label: str | None) -> Entry:
    entry = _estimate(fit, label)
    is_marked = label in fit.at_boundary and not np.isnan(entry.value)
    return entry._replace(is_at_boundary=is_marked)


def _estimate(fit: Fit, label: str | None) -> Entry:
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


def _unit_effects(fit: Fit) -> str:
    if fit.estimator.effects:
        return fit.estimator.effects
    layout = fit.layout
    lasting = sum(map(layout.is_constant_within_units, fit.design.values.T))
    return "dummies" if lasting >= layout.n_units else "no"


def fact_rows(fits: Mapping[str, Fit]) -> dict[str, list[str]]:
    """The rows that say what each column is, where any column has that."""
    every = fits.values()
    facts = {
        "Period dummies": ["yes" if m.design.spans_periods else "no" for m in every],
        "Unit effects": list(map(_unit_effects, every)),
        "Sampling weights": [
            "no" if m.layout.row_weights is None else "yes" for m in every
        ],
        "Standard errors": list(map(errors_row, every)),
    }
    shown = {k: texts for k, texts in facts.items() if set(texts) != {"no"}}
    converged = ["yes" if m.converged else "NO" for m in every]
    return shown | ({"Converged": converged} if "NO" in converged else {})


def facts_of(
    fits: Mapping[str, Fit], measures: pd.DataFrame, style: Style
) -> dict[str, list[Cell]]:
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
