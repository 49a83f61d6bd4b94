"""The frontier's regressors: the constant, X, WX and Mundlak's unit means."""

from collections import Counter
from dataclasses import dataclass
from enum import Enum
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._exceptions import InputError
from .._text import counted, listing
from .._typing import Array, Transform
from ..spatial._weights import PanelWeights
from ._collinearity import (
    CONSTANT,
    collinearity_error,
    dependencies,
    redundancy_note,
    redundant_columns,
)
from ._columns import Columns
from ._panel import Panel
from ._period_effects import spans_periods
from ._unobserved import unobserved_note

# The sources of a term that lags a column of ones: by w, or by a separate w_slx.
_ONES, _SLX_ONES = -1, -2


class Absorber(Enum):
    """The unit terms that are removed from the data, with their name in messages."""

    FIXED_EFFECTS = "Fixed effects"
    UNIT_TRENDS = "Unit trends"
    GROUP_EFFECTS = "The effects of the groups"


class Term(NamedTuple):
    """How a regressor is made: column ``source`` of x, lagged, perhaps averaged."""

    source: int
    order: int = 0
    is_mean: bool = False

    @property
    def is_of_x(self) -> bool:
        return self.source >= 0

    def name(self, names: list[str]) -> str:
        lag = {0: "", 1: "W_"}.get(self.order, f"W{self.order}_")
        source = [*names, f"slx_{CONSTANT}", CONSTANT][self.source]
        return ("mean_" if self.is_mean else "") + lag + source


@dataclass(frozen=True)
class Design:
    """Regressors of full rank. ``terms`` describes the columns after the constant."""

    values: Array
    names: list[str]
    terms: list[Term]
    has_constant: bool
    notes: list[str]
    spans_periods: bool
    # The lagged constants that were asked for, but that fixed effects absorb.
    absorbed_sums: Array
    # The columns of x that a formula generated, and that are collinear with others.
    redundant: tuple[int, ...] = ()

    @property
    def positions(self) -> dict[Term, int]:
        """The positions of the columns that carry the effects of x: x itself and its
        lags.
        """
        return {
            term: k
            for k, term in enumerate(self.terms, self.has_constant)
            if term.is_of_x and not term.is_mean
        }

    @property
    def order(self) -> int:
        """The highest power of W among the lags of x."""
        return max((term.order for term in self.positions), default=0)

    @property
    def unit_means(self) -> list[int]:
        """The positions of Mundlak's columns."""
        return [k for k, t in enumerate(self.terms, self.has_constant) if t.is_mean]


def build_design(
    panel: Panel,
    slx_lags: int = 0,
    slx_vars: Any = "all",
    mundlak: bool = False,
    absorb: Transform | None = None,
    absorber: Absorber = Absorber.FIXED_EFFECTS,
    drop_absorbed: bool = False,
    lag_constant: bool = False,
    redundant: tuple[int, ...] = (),
) -> Design:
    """Assemble the regressors, leaving out only added ones that are collinear with
    others.

    ``absorb`` gives the part of a column that unit effects explain; with it there
    is no constant.
    """
    layout, x = panel.layout, panel.x
    terms = [Term(k) for k in range(len(x.names))]
    lagged = _lagged_columns(panel, slx_lags, slx_vars)
    terms += [Term(k, order) for order in range(1, slx_lags + 1) for k in lagged]
    terms = [term for term in terms if term.source not in redundant]
    terms += _lagged_constants(panel, slx_lags) if lag_constant else []
    if mundlak:
        terms += [term._replace(is_mean=True) for term in terms]
    names = [term.name(x.names) for term in terms]
    values = regressors(panel, terms)
    if layout.n_rows <= len(x.names) + 1:
        raise too_few_rows(layout.n_rows, len(x.names) + 2)

    varying = values if absorb is None else unabsorbed(values, absorb)
    found = dependencies(varying)
    absorbed = [k for k in found if absorb and not varying[:, k].any()]
    own = [] if drop_absorbed else [names[k] for k in absorbed if not terms[k].order]
    is_plain, by = absorber is Absorber.FIXED_EFFECTS, absorber.value.lower()
    left_out: dict[int, str] = {}
    for k in found:
        if drop_absorbed and k in absorbed:
            left_out[k] = f"Left out, because {by} absorb them"
        elif terms[k].is_mean:
            left_out[k] = "Unit means left out, because they are collinear"
        elif not terms[k].is_of_x:
            left_out[k] = "Row sums left out, because the other terms span them"
        elif not is_plain and layout.varies_only_over_time(values[:, k]):
            left_out[k] = f"Period effects left out, because {by} span them"
        elif terms[k].order and layout.varies_only_over_time(
            x.values[:, terms[k].source]
        ):
            left_out[k] = (
                "Spatial lags left out, because these variables vary only over time "
                "and their lags are collinear"
            )
    faulty = {k: partners for k, partners in found.items() if k not in left_out}
    if (own or faulty) and panel.source and not redundant:
        origins = panel.source.recipes["x"].origins
        if generated := redundant_columns(varying[:, : len(origins)], origins):
            added = slx_lags, slx_vars, mundlak, absorb, absorber, drop_absorbed
            return build_design(panel, *added, lag_constant, tuple(generated))
    if own:
        raise InputError(
            f"{absorber.value} absorb regressors that do not vary within units"
            f"{'' if is_plain else ' in any other way'}: "
            f"{listing(own, 12)}. Leave them out, or use a random-effects model (with "
            "mundlak=True if the effects may be correlated with x)."
        )
    if faulty:
        if layout.n_rows <= len(terms) + 1:
            raise too_few_rows(layout.n_rows, len(terms) + 2)
        raise collinearity_error(
            names,
            faulty,
            "x, once the unit effects are removed," if absorb else "x",
            "Use slx_vars to leave out the lags of these variables."
            if all(terms[k].order for k in faulty)
            else "Leave out one column of each set; of a full set of dummies, any one.",
        )

    notes = [*panel.source.notes] if panel.source else []
    notes += unobserved_note(panel)
    notes += redundancy_note([x.names[k] for k in redundant], "x")
    for why in dict.fromkeys(left_out.values()):
        own = [names[k] for k in left_out if left_out[k] == why]
        notes.append(f"{why}: {listing(own, 30, str)}.")
    kept = [k for k in range(len(terms)) if k not in left_out]
    columns = Columns(values[:, kept], [names[k] for k in kept])
    if absorb is None:
        columns = Columns(np.ones((layout.n_rows, 1)), [CONSTANT]).beside(columns)
    spans = spans_periods(varying, layout, absorb)
    sums = values[:, [k for k in absorbed if not terms[k].is_of_x]]
    return Design(
        *columns,
        [terms[k] for k in kept],
        absorb is None,
        notes,
        spans,
        sums,
        redundant,
    )


def _lagged_constants(panel: Panel, slx_lags: int) -> list[Term]:
    """The terms Wᵏ1. Adding a constant to y or x adds a multiple of these to
    its lags."""
    orders = range(1, slx_lags + 1)
    terms = [Term(_ONES, order) for order in orders or [1]]
    if panel.slx_weights is not panel.weights:
        terms = [Term(_ONES, 1), *(Term(_SLX_ONES, order) for order in orders)]
    return [term for term in terms if not _weights_of(panel, term).has_equal_row_sums]


def _weights_of(panel: Panel, term: Term) -> PanelWeights:
    return panel.weights if term.source == _ONES else panel.slx_weights


def with_lagged_y(panel: Panel, design: Design, absorb: Transform | None) -> Array:
    """The regressors, then Wy."""
    values = np.column_stack([design.values, panel.weights.lag_of_data(panel.y)])
    if dependencies(values[:, 1:] if absorb is None else unabsorbed(values, absorb)):
        raise InputError(
            f"The spatial lag of {panel.name_y!r} is collinear with the regressors, so "
            "rho cannot be estimated. Check that y varies and that its lag is not "
            "among the regressors: the model adds it."
        )
    return values


def regressors(panel: Panel, terms: list[Term]) -> Array:
    """The columns that ``terms`` describe, for this panel's x."""
    layout = panel.layout
    powers = [panel.x.values]
    for _ in range(max((term.order for term in terms if term.is_of_x), default=0)):
        powers.append(panel.slx_weights.lag_of_data(powers[-1]))
    values = np.empty((layout.n_rows, len(terms)), order="F")
    for k, term in enumerate(terms):
        if term.is_of_x:
            column = powers[term.order][:, term.source]
        else:
            weights = _weights_of(panel, term)
            column = np.ones(weights.whole.n_rows)
            for _ in range(term.order):
                column = weights.whole.lag(column)
            column = column[weights.observed_rows]
        values[:, k] = layout.between(column) if term.is_mean else column
    return values


def lagged_sources(panel: Panel, design: Design) -> Array:
    """For each regressor, the column of x whose first spatial lag it is, or zeros."""
    sources = np.zeros((panel.layout.n_rows, len(design.values.T)))
    for term, position in design.positions.items():
        if term.order == 1:
            sources[:, position] = panel.x.values[:, term.source]
    return sources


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


def _lagged_columns(panel: Panel, slx_lags: int, slx_vars: Any) -> list[int]:
    """As in spreg, a ``yend`` that joins x is lagged only if it is named."""
    names = panel.x.names
    own = names[: len(names) - (panel.endogenous.n_added if panel.endogenous else 0)]
    if slx_vars is None or (isinstance(slx_vars, str) and slx_vars.lower() == "all"):
        return list(range(len(own)))
    if not slx_lags:
        raise InputError("slx_vars has no effect without slx_lags. Add slx_lags=1.")
    chosen = list(slx_vars) if pd.api.types.is_list_like(slx_vars) else [slx_vars]
    if all(isinstance(item, bool | np.bool_) for item in chosen):
        if len(chosen) not in (len(own), len(names)):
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


def unabsorbed(values: Array, absorb: Transform) -> Array:
    """The residual of each column after the unit effects, set to exactly zero if it is
    only rounding error.
    """
    left = np.subtract(values, absorb(values), order="F")
    for rest, column in zip(left.T, values.T, strict=True):
        low, high = column.min(), column.max()
        rounding = 1e-10 * (high - low) + 1e-13 * max(high, -low)
        rest *= max(rest.max(), -rest.min()) > rounding
    return left


def needs_panel(what: str) -> InputError:
    return InputError(
        f"{what} needs a panel, but each unit has only one row. Name the period column "
        "with time= in from_formula, or pass periods= with plain arrays. For a "
        "cross-section, use a pooled model."
    )
