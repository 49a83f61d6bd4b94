"""What a productivity index needs of a formula: its quantities, in logs, by role."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._exceptions import InputError
from ..._text import listing, quoted
from ..._typing import Array
from ._quantities import (
    Quantity,
    is_outcome,
    logged_quantities,
    place_of,
    response_along,
    response_to,
    technology_of,
    trends_among,
    variables_behind,
)
from ._translog import TREND
from ._variables import Change, Variables


class Measured(NamedTuple):
    """A quantity's log in each row, and how the columns follow it."""

    logs: Array
    change: Change
    # What else the user may call it, such as the numerator of a ratio.
    aliases: frozenset[str] = frozenset()
    # Whether it is one of a distance function's ratios.
    is_ratio: bool = False


class Roles(NamedTuple):
    """``scaled`` are the inputs, or a cost frontier's outputs. ``relative`` are prices
    over the numeraire, and the ratios of a distance function."""

    scaled: dict[str, Measured]
    relative: dict[str, Measured]


def roles_of(
    variables: Variables,
    columns: list[str],
    scaled: list[str] | None,
    relative: list[str],
    is_cost: bool,
    time_trends: set[str],
) -> Roles:
    """Sort the quantities into their roles. Those that the user did not name are found
    from the formula. ``columns`` are the fit's names for x.
    """
    outcomes, divisors = _left_side(variables)
    found = technology_of(variables)
    places = {k: v for k, v in found[1].items() if k != TREND} if found else {}
    ratios = _ratios(variables, places, outcomes)
    shown = {k: places[k] for k in (found[0].prices if found else [])} | ratios
    numeraires = divisors - set(scaled or places) if is_cost else set()
    for name, place in _ratios(variables, places, numeraires).items():
        if variables_behind(variables, place) - divisors:
            shown[name] = place
    of_relative = {
        k: _along(variables, place)._replace(is_ratio=k in ratios)
        for k, place in shown.items()
    }
    for name in relative:
        is_known = any(
            name == k or name in one.aliases for k, one in of_relative.items()
        )
        if not is_known and name not in outcomes | divisors:
            of_relative[name] = _measured(variables, name, columns, places, True)
    if scaled is None:
        taken = {
            *of_relative,
            *(n for one in of_relative.values() for n in one.aliases),
        }
        taken |= trends_among(variables, places)
        scaled = _default(variables, places, taken | time_trends, divisors, is_cost)
    if both := [name for name in scaled if name in of_relative]:
        raise InputError(
            f"inputs names {listing(both)}, which is a price, or a ratio to the "
            "variable on the left side. Name only the inputs; or the outputs, for a "
            "cost or an input distance function."
        )
    if not scaled:
        raise InputError("inputs is empty. Name at least one.")
    return Roles(
        {k: _measured(variables, k, columns, places, False) for k in scaled},
        of_relative,
    )


def left_direction(variables: Variables) -> int:
    """Whether the left side rises (1) or falls (−1) with the variable that it logs; 0
    if the formula does not show that."""
    for name in filter(variables.is_logged, _left_side(variables)[0]):
        if derivatives := variables.derivative(name, True)["y"]:
            return int(np.sign(np.mean(derivatives[0])))
    return 0


def _left_side(variables: Variables) -> tuple[set[str], set[str]]:
    """The variables of the left side's numerator, and those that it is divided by."""
    left = variables.source.factors_of("y") if "y" in variables.recipes else {}
    names = {name for one in left.values() for name in one.traits.variables}
    outcomes = {name for name in names if is_outcome(variables, name)}
    return outcomes, names - outcomes


def _ratios(
    variables: Variables, places: dict[str, Quantity], outcomes: set[str]
) -> dict[str, Quantity]:
    """The right side's terms that hold one of these variables of the left side."""
    found = {
        k: one
        for k, one in places.items()
        if variables_behind(variables, one) & outcomes
    }
    logs = [
        label
        for label, one in variables.source.factors_of("x").items()
        if (one.traits.logged - one.traits.shifted) & outcomes
        and _is_log(variables, label)
    ]
    # A term that is made from a ratio, such as its square, is not a further ratio.
    factors = [variables.factors[label] for label in logs]
    plain = [
        one.label
        for one in factors
        if not any(one.contains(other) for other in factors if other is not one)
    ]
    return found | {label: Quantity(label) for label in plain}


def _default(
    variables: Variables,
    places: dict[str, Quantity],
    taken: set[str],
    divisors: set[str],
    is_cost: bool,
) -> list[str]:
    names = [k for k in places or logged_quantities(variables) if k not in taken]
    per_unit = [
        k
        for k in names
        if k in places and variables_behind(variables, places[k]) & divisors
    ]
    if not names or (is_cost and not places) or set(per_unit) - divisors:
        what, example = (
            ("outputs", "'output'") if is_cost else ("inputs", "'land', 'labor'")
        )
        raise InputError(
            f"Name the {what}, as in productivity([{example}]). Each may be a variable "
            "that the formula logs, or a regressor that holds a log. If the formula "
            "divides by one of them, name that too."
        )
    return names


def _measured(
    variables: Variables,
    name: Any,
    columns: list[str],
    places: dict[str, Quantity],
    is_relative: bool,
) -> Measured:
    if name in places:
        return _along(variables, places[name])
    place = place_of(variables, name, columns)
    if isinstance(place, Quantity):
        return _along(variables, place)
    change = response_to(variables, name, columns)
    if place is not None:
        return Measured(variables.matrix("x")[:, place], change)
    values = variables.observed(name).to_numpy(dtype=float)
    if not variables.is_logged(name):
        return Measured(values, change)
    terms = [
        label
        for label in sorted(variables.dependent_factors(name), key=len)
        if label in variables.recipes["x"].side.code and _is_log(variables, label)
    ]
    own = terms and variables.factors[terms[0]].traits
    if own and not own.shifted and (is_relative or own.variables == {name}):
        # As the formula has it: over its numeraire, or as np.log1p.
        return _along(variables, Quantity(terms[0]))
    if not (values > 0).all():
        raise InputError(
            f"{quoted(name)} is not always positive, so it has no growth rate. Name "
            "the term that holds it."
        )
    return Measured(np.log(values), change)


def _is_log(variables: Variables, label: str) -> bool:
    is_column = isinstance(variables.results[label].values, pd.Series)
    is_smooth = label not in variables.discrete
    return is_column and is_smooth and bool(variables.factors[label].traits.logged)


def _along(variables: Variables, place: Quantity) -> Measured:
    values = variables.results[place.label].values
    logs = (values if place.column is None else values[place.column]).to_numpy(float)
    aliases = variables_behind(variables, place) - set.union(*_left_side(variables))
    return Measured(logs, response_along(variables, place), frozenset(aliases))
