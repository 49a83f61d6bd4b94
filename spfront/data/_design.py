"""The frontier's regressors: the constant, X, WX and Mundlak's unit means."""

from collections import Counter
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._exceptions import InputError
from .._text import counted, listing
from .._typing import Array
from ._collinearity import CONSTANT, collinearity_error, dependencies
from ._columns import Columns
from ._panel import Panel


class Term(NamedTuple):
    """How a regressor is made: column ``source`` of x, lagged, perhaps averaged."""

    source: int
    order: int = 0
    is_mean: bool = False

    def name(self, names: list[str]) -> str:
        lag = {0: "", 1: "W_"}.get(self.order, f"W{self.order}_")
        return ("mean_" if self.is_mean else "") + lag + names[self.source]


@dataclass(frozen=True)
class Design:
    """Regressors of full rank. ``terms`` describes the columns after the constant."""

    values: Array
    names: list[str]
    terms: list[Term]
    has_constant: bool
    notes: list[str]

    @property
    def positions(self) -> dict[Term, int]:
        return {term: k + self.has_constant for k, term in enumerate(self.terms)}


def build_design(
    panel: Panel,
    slx_lags: int = 0,
    slx_vars: Any = "all",
    fixed_effects: bool = False,
    mundlak: bool = False,
) -> Design:
    """Assemble the regressors, leaving out only added ones that say nothing new."""
    layout, x = panel.layout, panel.x
    terms = [Term(k) for k in range(len(x.names))]
    lagged = _lagged_columns(x.names, slx_lags, slx_vars)
    terms += [Term(k, order) for order in range(1, slx_lags + 1) for k in lagged]
    if mundlak:
        terms += [term._replace(is_mean=True) for term in terms]
    names = [term.name(x.names) for term in terms]
    values = regressors(panel, terms)
    if layout.n_rows <= len(x.names) + 1:
        raise too_few_rows(layout.n_rows, len(x.names) + 2)

    if fixed_effects:
        _refuse_time_invariant(panel)
    found = dependencies(layout.within(values) if fixed_effects else values)
    spare_means = [k for k in found if terms[k].is_mean]
    spare_lags = [
        k
        for k in found
        if terms[k].order
        and not terms[k].is_mean
        and layout.varies_only_over_time(x.values[:, terms[k].source])
    ]
    spare = spare_means + spare_lags
    if faulty := {k: partners for k, partners in found.items() if k not in spare}:
        if layout.n_rows <= len(terms) + 1:
            raise too_few_rows(layout.n_rows, len(terms) + 2)
        only_lags = all(terms[k].order for k in faulty)
        raise collinearity_error(
            names,
            faulty,
            "x, once unit means are removed," if fixed_effects else "x",
            "Use slx_vars to leave out the lags of these variables."
            if only_lags
            else "Leave out one column of each set; of a full set of dummies, any one.",
        )

    notes = []
    if spare_lags:
        left_out = listing((names[k] for k in spare_lags), 30, str)
        notes.append(
            "Spatial lags left out, because these variables vary only over time and "
            f"their lags are collinear: {left_out}."
        )
    if spare_means:
        notes.append(
            "Unit means left out, because they are collinear with other regressors: "
            f"{listing((names[k] for k in spare_means), 30, str)}."
        )
    kept = [k for k in range(len(terms)) if k not in spare]
    columns = Columns(values[:, kept], [names[k] for k in kept])
    if not fixed_effects:
        columns = Columns(np.ones((layout.n_rows, 1)), [CONSTANT]).beside(columns)
    return Design(*columns, [terms[k] for k in kept], not fixed_effects, notes)


def regressors(panel: Panel, terms: list[Term]) -> Array:
    """The columns that ``terms`` describe, for this panel's x."""
    layout = panel.layout
    powers = [panel.x.values]
    for _ in range(max((term.order for term in terms), default=0)):
        powers.append(panel.slx_weights.lag(powers[-1]))
    values = np.empty((layout.n_rows, len(terms)), order="F")
    for k, term in enumerate(terms):
        column = powers[term.order][:, term.source]
        is_mean = term.is_mean
        values[:, k] = (
            layout.unit_means(column)[layout.unit_codes] if is_mean else column
        )
    return values


def too_few_rows(
    n_rows: int, n_parameters: int, what: str = "observation"
) -> InputError:
    return InputError(
        f"The model has at least {n_parameters} parameters but only "
        f"{counted(n_rows, what)}. Use fewer regressors or more data."
    )


def refuse_repeated_names(names: list[str]) -> None:
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(
            f"Two parameters would both be called {listing(repeated)}. Rename the "
            "columns, so that each result has its own label."
        )


def _lagged_columns(names: list[str], slx_lags: int, slx_vars: Any) -> list[int]:
    if slx_vars is None or (isinstance(slx_vars, str) and slx_vars.lower() == "all"):
        return list(range(len(names)))
    if not slx_lags:
        raise InputError("slx_vars has no effect without slx_lags. Add slx_lags=1.")
    chosen = list(slx_vars) if pd.api.types.is_list_like(slx_vars) else [slx_vars]
    if all(isinstance(item, bool | np.bool_) for item in chosen):
        if len(chosen) != len(names):
            raise InputError(
                f"slx_vars has {counted(len(chosen), 'flag')} but x has "
                f"{counted(len(names), 'column')}: {listing(names, 20)}. Give one True "
                "or False for each, or the names of those to lag."
            )
        return [k for k, is_lagged in enumerate(chosen) if is_lagged]
    if unknown := [item for item in chosen if item not in names]:
        raise InputError(
            f"slx_vars names {listing(unknown)}, which is not among the regressors. "
            f"Choose from {listing(names, 20)}."
        )
    return [k for k, name in enumerate(names) if name in chosen]


def _refuse_time_invariant(panel: Panel) -> None:
    columns = zip(panel.x.names, panel.x.values.T, strict=True)
    if fixed := [n for n, c in columns if panel.layout.is_constant_within_units(c)]:
        raise InputError(
            "Fixed effects absorb regressors that do not vary within units: "
            f"{listing(fixed, 12)}. Leave them out, or use a random-effects model "
            "(with mundlak=True if the effects may be correlated with x)."
        )
