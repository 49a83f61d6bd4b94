"""The endogenous variables, their instruments, and the columns that depend on them."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._exceptions import DataWarning, InferenceWarning, InputError
from .._text import counted, listing, quoted
from .._typing import Array
from ._columns import Columns
from ._panel import Endogenous, Panel
from .formulas._dependencies import (
    affected_columns,
    dependent_columns,
    form_of,
    variables_in,
    with_fixed,
)
from .formulas._precision import Rounded, is_rounding
from .formulas._products import find_products
from .formulas._source import Source
from .formulas._variables import Variables

# A role and a position among its columns.
Place = tuple[str, int]
# Among fewer values, a column can rise with a variable by chance.
_MANY_VALUES = 20


def are_names(yend: Any) -> bool:
    items = yend if isinstance(yend, list | tuple) else [yend]
    return all(isinstance(item, str) for item in items)


def with_endogenous(panel: Panel, names: list[str] | None) -> Panel:
    """Mark the endogenous columns. The panel comes with ``q`` among its determinants,
    and with either the values of ``yend`` or its ``names``.
    """
    roles = {"x": panel.x, **panel.determinants}
    instruments, given = roles.pop("q"), roles.pop("yend", None)
    dependent: set[Place] = set()
    parts = panel.x.values[:, :0]
    if given is None:
        variables = _named(names or [], roles)
    elif panel.source:
        variables, dependent, parts = _of_formula(panel, panel.source, given, roles)
    else:
        variables = given
        new = [k for k, d in enumerate(given.values.T) if not _is_among(d, roles)]
        panel.warnings.extend(_duplicate_warnings(panel.x, given.chosen(new)))
        roles["x"] = panel.x.beside(given.chosen(new))
    if not variables.names:
        raise InputError(
            "yend is empty. Give the endogenous variables, or leave q out."
        )
    if len(instruments.names) < len(variables.names):
        raise InputError(
            "There are too few instruments: "
            f"{counted(len(instruments.names), 'column')} in q for "
            f"{counted(len(variables.names), 'endogenous variable')} "
            f"({listing(variables.names)}). Give at least one for each."
        )
    dependent |= _dependent_by_value(
        panel, variables, roles | {"q": instruments}, dependent
    )
    of_neighbours = _neighbours_values(panel, variables, instruments.values)
    dependent -= {("q", k) for k in np.flatnonzero(of_neighbours)}
    _refuse_endogenous_instruments(panel.source, variables, instruments, dependent)
    if (is_y := _is_linear(instruments.values, panel.y)).any():
        raise InputError(
            f"q holds {listing(np.compress(is_y, instruments.names).tolist())}, which "
            "is y. Use instruments from outside, such as input prices."
        )
    if of_neighbours.any():
        panel.warnings.append(
            InferenceWarning(
                "q holds "
                f"{listing(np.compress(of_neighbours, instruments.names).tolist())}, "
                "the neighbours' endogenous variable. It is a valid instrument only if "
                "neighbours share no shocks and their inputs have no effect on y. "
                "Their instruments, such as prices, are safer.",
                code="neighbours_as_instruments",
                subject=np.compress(of_neighbours, instruments.names).tolist(),
            )
        )
    by_role = {role: {k for own, k in dependent if own == role} for role in roles}
    x = roles.pop("x")
    found = Endogenous(
        variables, instruments, by_role, len(x.names) - len(panel.x.names), parts
    )
    return replace(panel, x=x, determinants=roles, endogenous=found)


def _named(names: list[str], roles: dict[str, Columns]) -> Columns:
    known = {
        name: column
        for values, own in reversed(roles.values())
        for name, column in zip(own, values.T, strict=True)
    }
    if unknown := [name for name in names if name not in known]:
        raise InputError(
            f"yend names {listing(unknown)}, which is not among the columns of x and "
            f"z: {listing(known, 20)}. Name one of those, or give the values."
        )
    names = list(dict.fromkeys(names))
    return Columns(np.array([known[name] for name in names]).T, names)


def _of_formula(
    panel: Panel, source: Source, given: Columns, roles: dict[str, Columns]
) -> tuple[Columns, set[Place], Array]:
    """The variables as the model has them, such as in logs; the columns that depend on
    them; and those columns' exogenous parts.
    """
    recipe, dependent, chosen = source.recipes["yend"], set(), {}
    variables = Variables.in_layout(source, panel.layout, roles)
    parts: dict[Place, Array] = {}
    fixed = with_fixed(variables, variables_in(source, recipe.side.code))
    for labels, columns in recipe.terms.items():
        names = variables_in(source, labels)
        places = [(r, k) for r in roles for k in dependent_columns(variables, r, names)]
        if not places:
            raise InputError(
                f"yend names {quoted(':'.join(labels))}, which is neither in the "
                "formula nor among the determinants. Add it there: yend only marks it "
                "as endogenous."
            )
        is_shifted = any(source.factors[k].traits.shifted for k in labels)
        own = {}
        for role, k in places:
            written = source.recipes[role].kept[k]
            if written in affected_columns(variables, role, names) and not is_shifted:
                own[role, k] = fixed[role][:, written]
        lags = {
            p for p in own if np.allclose(own[p], roles[p[0]].values[:, p[1]], atol=0)
        }
        # If the variable appears only as a lag, that lag is what is endogenous.
        if len(lags) < len(places):
            parts |= {place: own[place] for place in own if place not in lags}
            places = [place for place in places if place not in lags]
        dependent |= set(places)
        is_bare = len(labels) == 1 and source.factors[labels[0]].use == "bare"
        form = is_bare and len(columns) == 1 and form_of(variables, *names)
        for k in [recipe.kept.index(k) for k in columns if k in recipe.kept]:
            one = form or given.chosen([k])
            chosen[one.names[0]] = one.values[:, 0]
    varying = [
        part
        for (role, k), part in parts.items()
        if np.ptp(part) > 1e-9 * np.ptp(roles[role].values[:, k])
    ]
    found = Columns(np.array(list(chosen.values())).T, list(chosen))
    return found, dependent, np.column_stack([given.values[:, :0], *varying])


def _is_among(column: Array, roles: dict[str, Columns]) -> bool:
    return any(_is_linear(own.values, column).any() for own in roles.values())


def _dependent_by_value(
    panel: Panel, variables: Columns, roles: dict[str, Columns], known: set[Place]
) -> set[Place]:
    """The columns whose values show that they were computed from an endogenous
    variable: copies, logs, spatial lags and products.
    """
    places = [(role, k) for role, own in roles.items() for k in range(len(own.names))]
    values = np.hstack([own.values for own in roles.values()] + [variables.values])
    is_dependent = np.array(
        [p in known for p in places] + [True] * len(variables.names)
    )
    for column in variables.values.T:
        is_dependent |= _is_linear(values, column)
        if len(np.unique(column)) >= _MANY_VALUES:
            is_dependent |= _is_rounded_form(values, column)
            is_dependent |= _is_monotone(values, column)
            is_dependent |= _is_switched(values, column)
    is_dependent |= _neighbours_values(panel, variables, values)
    certain, uncertain = find_products(values, np.flatnonzero(~is_dependent).tolist())
    for product in certain:
        is_dependent[product.position] = (
            is_dependent[product.first] or is_dependent[product.second]
        )
    names = [name for own in (*roles.values(), variables) for name in own.names]
    if unsure := [
        one.described(names)
        for one in uncertain
        if is_dependent[[one.first, one.second]].any()
    ]:
        panel.warnings.append(
            DataWarning(
                "These columns look like squares or products of an endogenous "
                f"variable: {listing(dict.fromkeys(unsure), 8, str)}. They are too "
                "coarsely rounded or too inexact to be sure of, so they count as "
                "exogenous. If they are products, the estimates are biased: write them "
                "in the formula, as in I(a**2) and a:b, or compute them again without "
                "rounding.",
                code="possible_endogenous_products",
                subject=dict.fromkeys(unsure),
            )
        )
    return {
        place
        for place, dependent in zip(places, is_dependent, strict=False)
        if dependent
    }


def _neighbours_values(panel: Panel, variables: Columns, values: Array) -> Array:
    found = np.zeros(values.shape[1], dtype=bool)
    for column in variables.values.T if panel.weights.has_links else ():
        lag = Rounded.of(column)._replace(values=panel.weights.lag(column))
        found |= _is_copy(values, lag)
    return found


def _duplicate_warnings(x: Columns, added: Columns) -> Iterator[DataWarning]:
    for name, column in zip(added.names, added.values.T, strict=True):
        is_form = _is_monotone(x.values, column)
        if is_form.any() and len(np.unique(column)) >= _MANY_VALUES:
            own = x.names[is_form.argmax()]
            yield DataWarning(
                f"yend adds {quoted(name)} to the regressors, where {quoted(own)} is "
                "already a form of it, such as its log. To mark that column as "
                f"endogenous and add nothing, pass yend={quoted(own)}.",
                code="doubled_endogenous",
                subject=[name],
                cures=[{"yend": own}],
            )


def _is_switched(values: Array, column: Array) -> Array:
    """Equal to the column in some rows, and zero in the rest."""
    is_zero = values == 0
    is_either = is_zero | np.isclose(values, column[:, None], rtol=1e-6, atol=0)
    distinct = [len(np.unique(one)) > 4 for one in values.T]
    return is_either.all(axis=0) & np.array(distinct)


def _is_rounded_form(values: Array, column: Array) -> Array:
    """A copy of the column, its log or its exponential, after rounding."""
    own = Rounded.of(column)
    found = _is_copy(values, own)
    if (column > 0).all():
        found |= _is_copy(values, own.logged())
    for k in np.flatnonzero((values > 0).all(axis=0) & ~found):
        found[k] = _is_copy(column[:, None], Rounded.of(values[:, k]).logged())[0]
    return found


def _is_copy(values: Array, original: Rounded) -> Array:
    """Linear in the column, but for what rounding both to their steps h explains: a
    residual variance of (h² + slope²·h_column²) / 12."""
    column, _, steps = original
    found = _is_linear(values, column)
    if len(np.unique(column)) < _MANY_VALUES:
        return found
    for k in np.flatnonzero(_is_linear(values, column, 1e-2) & ~found):
        own, centred = values[:, k] - values[:, k].mean(), column - column.mean()
        slope = own @ centred / (centred @ centred)
        noise = (Rounded.of(values[:, k]).sure_steps ** 2 + (slope * steps) ** 2) / 12
        found[k] = is_rounding(np.sum((own - slope * centred) ** 2), noise)
    return found


def _is_linear(values: Array, column: Array, tolerance: float = 1e-9) -> Array:
    """Whether each column's squared correlation with ``column`` is above 1
    − tolerance."""
    values, column = values - values.mean(axis=0), column - column.mean()
    sizes = (column @ column) * np.sum(values**2, axis=0)
    return (column @ values) ** 2 > (1 - tolerance) * sizes


def _is_monotone(values: Array, column: Array) -> Array:
    """Whether each column is a monotone function of ``column``."""
    order = np.argsort(column, kind="stable")
    steps, is_tie = np.diff(values[order], axis=0), np.diff(column[order]) == 0
    is_one_way = (steps > 0).any(axis=0) != (steps < 0).any(axis=0)
    # A dummy for one row may be that of the largest value.
    varies = np.sum(values != np.median(values, axis=0), axis=0) > 3
    return is_one_way & varies & ~steps[is_tie].any(axis=0)


def _refuse_endogenous_instruments(
    source: Source | None,
    variables: Columns,
    instruments: Columns,
    dependent: set[Place],
) -> None:
    faulty = [instruments.names[k] for role, k in sorted(dependent) if role == "q"]
    if source:
        names = variables_in(source, source.recipes["yend"].side.code)
        for label, factor in source.factors_of("q").items():
            traits = factor.traits
            lagged = set() if traits.is_difference else traits.shifted
            is_whole = any(
                variables_in(source, labels) <= traits.variables - lagged
                for labels in source.recipes["yend"].terms
            )
            if names and is_whole:
                faulty.append(label)
    if faulty:
        raise InputError(
            f"q holds {listing(dict.fromkeys(faulty))}, which is made from the "
            f"endogenous {listing(variables.names)} and so is correlated with the "
            "noise too. Use instruments from outside, such as input prices."
        )
