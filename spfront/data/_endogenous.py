"""The endogenous variables, their instruments, and the columns that hold them."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._exceptions import InputError
from .._text import counted, listing, quoted
from .._typing import Array
from ._columns import Columns
from ._panel import Endogenous, Panel
from .formulas._holding import columns_holding, variables_in
from .formulas._products import products_among
from .formulas._source import Source

# A role and a position among its columns.
Place = tuple[str, int]
# Among fewer values, a column can rise with a variable by chance.
_MANY_VALUES = 20


def are_names(yend: Any) -> bool:
    items = yend if isinstance(yend, list | tuple) else [yend]
    return all(isinstance(item, str) for item in items)


def with_endogenous(panel: Panel, names: list[str] | None) -> Panel:
    """From a panel that has ``q`` among its determinants, and ``yend`` or its names."""
    roles = {"x": panel.x, **panel.determinants}
    instruments, given = roles.pop("q"), roles.pop("yend", None)
    held: set[Place] = set()
    if given is None:
        variables = _named(names or [], roles)
    elif panel.source:
        variables, held = _of_formula(panel.source, given, roles)
    else:
        variables = given
        new = [k for k, d in enumerate(given.values.T) if not _is_among(d, roles)]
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
    held |= _held_by_value(panel, variables, roles | {"q": instruments}, held)
    _refuse_held_instruments(panel.source, variables, instruments, held)
    by_role = {role: {k for own, k in held if own == role} for role in roles}
    x = roles.pop("x")
    found = Endogenous(
        variables, instruments, by_role, len(x.names) - len(panel.x.names)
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
    source: Source, given: Columns, roles: dict[str, Columns]
) -> tuple[Columns, set[Place]]:
    """A bare variable is taken as the model has it, such as in logs."""
    recipe, held, chosen = source.recipes["yend"], set(), {}
    for labels, columns in recipe.terms.items():
        names = variables_in(source, labels)
        places = {
            (role, k): is_alone
            for role in roles
            for k, is_alone in columns_holding(source, role, names).items()
        }
        if not places:
            raise InputError(
                f"yend names {quoted(':'.join(labels))}, which is neither in the "
                "formula nor among the determinants. Add it there: yend only marks it "
                "as endogenous."
            )
        held |= set(places)
        is_bare = len(labels) == 1 and source.factors[labels[0]].use == "bare"
        for k in [recipe.kept.index(k) for k in columns if k in recipe.kept]:
            options = [given.chosen([k])]
            if is_bare and len(columns) == 1:
                own = [
                    roles[r].chosen([j]) for (r, j), alone in places.items() if alone
                ]
                options = _likeliest_forms(own, given.values[:, k]) + options
            chosen[options[0].names[0]] = options[0].values[:, 0]
    return Columns(np.array(list(chosen.values())).T, list(chosen)), held


def _likeliest_forms(columns: list[Columns], raw: Array) -> list[Columns]:
    """First those that rise or fall with the variable, and of those the plainest."""
    count = len(np.unique(raw))
    fine = [one for one in columns if 2 * len(np.unique(one.values)) > count]
    return sorted(
        fine, key=lambda one: (not _is_monotone(one.values, raw)[0], len(one.names[0]))
    )


def _is_among(column: Array, roles: dict[str, Columns]) -> bool:
    return any(_is_linear(own.values, column).any() for own in roles.values())


def _held_by_value(
    panel: Panel, variables: Columns, roles: dict[str, Columns], known: set[Place]
) -> set[Place]:
    """Copies, logs, spatial lags and products that were made beforehand."""
    places = [(role, k) for role, own in roles.items() for k in range(len(own.names))]
    values = np.hstack([own.values for own in roles.values()] + [variables.values])
    is_held = np.array([p in known for p in places] + [True] * len(variables.names))
    for column in variables.values.T:
        is_held |= _is_linear(values, column)
        if len(np.unique(column)) >= _MANY_VALUES:
            is_held |= _is_monotone(values, column)
        if panel.weights.has_links:
            is_held |= _is_linear(values, panel.weights.lag(column))
    for product in products_among(values, np.flatnonzero(~is_held).tolist()):
        is_held[product.made] = is_held[product.first] or is_held[product.second]
    return {place for place, held in zip(places, is_held, strict=False) if held}


def _is_linear(values: Array, column: Array) -> Array:
    values, column = values - values.mean(axis=0), column - column.mean()
    sizes = (column @ column) * np.sum(values**2, axis=0)
    return (column @ values) ** 2 > (1 - 1e-9) * sizes


def _is_monotone(values: Array, column: Array) -> Array:
    order = np.argsort(column, kind="stable")
    steps, is_tie = np.diff(values[order], axis=0), np.diff(column[order]) == 0
    is_one_way = (steps > 0).any(axis=0) != (steps < 0).any(axis=0)
    # A dummy for one row may be that of the largest value.
    moves = np.sum(values != np.median(values, axis=0), axis=0) > 3
    return is_one_way & moves & ~steps[is_tie].any(axis=0)


def _refuse_held_instruments(
    source: Source | None, variables: Columns, instruments: Columns, held: set[Place]
) -> None:
    faulty = [instruments.names[k] for role, k in sorted(held) if role == "q"]
    if source:
        names = variables_in(source, source.recipes["yend"].side.code)
        for label, factor in source.factors_of("q").items():
            traits = factor.traits
            lagged = set() if traits.is_difference else traits.shifted
            is_whole = any(
                variables_in(source, labels) <= traits.variables - lagged
                for labels in source.recipes["yend"].terms
            )
            faulty += [label] * bool(names and is_whole)
    if faulty:
        raise InputError(
            f"q holds {listing(dict.fromkeys(faulty))}, which is made from the "
            f"endogenous {listing(variables.names)} and so goes with the noise too. "
            "Use instruments from outside, such as input prices."
        )
