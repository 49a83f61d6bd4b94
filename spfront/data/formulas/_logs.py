"""Which of a formula's variables are quantities in logs."""

import re
from collections.abc import Iterable

import numpy as np

from ._trends import follows_time, is_trend
from ._variables import Change, Variables

_NAMED_AS_LOG = re.compile(r"(?i)^(ln|log(?![a-z])|l_)|[_.](ln|log)$")


def logged_quantities(variables: Variables) -> list[str]:
    """Those that the right side logs; never y, a dummy, or one that follows time."""
    return [name for name in _logged(variables) if not follows_time(variables, name)]


def uncounted_logs(variables: Variables, counted: Iterable[Change]) -> list[str]:
    """The logged variables and stored logs with a column that these changes miss.

    A trend is rightly missed.
    """
    moved = {k for change in counted for k, v in change["x"].items() if np.any(v)}
    stored = [
        name
        for name in variables.names
        if _NAMED_AS_LOG.search(name)
        and variables.is_continuous(name)
        and not is_outcome(variables, name)
    ]
    missed = {
        name
        for labels, columns in variables.recipes["x"].terms.items()
        if not moved & set(columns)
        for label in set(labels) - variables.stepped
        for name in variables.factors[label].traits.variables
    }
    every = dict.fromkeys([*_logged(variables), *stored])
    return [name for name in every if name in missed and not is_trend(variables, name)]


def is_outcome(variables: Variables, name: str) -> bool:
    """Whether the left side rises with it; it falls with a divisor."""
    left = variables.source.factors_of("y") if "y" in variables.recipes else {}
    for label, factor in left.items():
        if name in factor.traits.variables:
            if label in variables.tied:
                return name == factor.variables[0]
            slopes = variables.slope_of(label, name, variables.is_logged(name))
            return len(factor.variables) == 1 or bool(slopes.mean() > 0)
    return False


def _logged(variables: Variables) -> list[str]:
    factors = variables.source.factors_of("x").values()
    logged = {name for one in factors for name in one.traits.logged}
    return [
        name
        for name in variables.names
        if name in logged
        and variables.is_continuous(name)
        and not is_outcome(variables, name)
    ]
