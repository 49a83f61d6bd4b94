"""Elasticities, returns to scale and monotonicity."""

from typing import Any

import numpy as np
import pandas as pd

from .._exceptions import InputError
from .._typing import Array
from ..data.formulas._quantities import response_along, response_to, technology_of
from ..data.formulas._translog import Technology
from ..data.formulas._variables import Change, Variables
from ..fit._fit import Fit
from ._marginal import Effect, Effects, Estimate
from ._variables import variables_of

_SCALE = "returns_to_scale"
# An effect of one on a unit's own y, and none on the others'.
_NEUTRAL = np.array([1.0, 0.0, 1.0])


def elasticity_table(fit: Fit, quantities: Any, by_row: bool) -> pd.DataFrame:
    effects = Effects(fit, "rows" if by_row else "mean")
    estimates = _elasticities(fit, effects, quantities, by_row)[1]
    return effects.table(estimates, {_SCALE: _NEUTRAL})


def monotone_shares(fit: Fit, quantities: Any) -> pd.Series:
    technology, estimates = _elasticities(fit, Effects(fit, "rows"), quantities, True)
    names = [*technology.quantities, *technology.prices]
    names += filter(None, [technology.numeraire])
    direct = pd.DataFrame({name: estimates[name].values[:, 0] for name in names})
    is_monotone = (direct >= 0).astype(float).where(direct.notna())
    is_monotone["all"] = is_monotone.min(axis=1, skipna=False)
    return is_monotone.mean(skipna=False).rename("share_monotone")


def _elasticities(
    fit: Fit, effects: Effects, quantities: Any, by_row: bool
) -> tuple[Technology, dict[str, Estimate]]:
    variables = variables_of(fit, ["x", "y"], "rows" if by_row else "geometric mean")
    technology, changes = _responses(fit, variables, quantities)
    coefficients = effects.coefficients_of(change["x"] for change in changes.values())
    rows: dict[str, Effect] = {}
    for name, change in changes.items():
        values, gradients = effects.of(change["x"], coefficients)
        # In a model of output for each worker, labour is on the left side too.
        on_left = np.asarray(change.get("y", {}).get(0, 0.0))
        on_left = on_left[..., None] if by_row else on_left.mean()
        rows[name] = Effect(values - on_left * _NEUTRAL, gradients)

    def summed(names: list[str]) -> Effect:
        return Effect(
            *(np.sum([rows[name][k] for name in names], axis=0) for k in (0, 1))
        )

    if technology.numeraire:
        # Cost is homogeneous of degree one in the input prices.
        values, gradients = summed(technology.prices)
        rows[technology.numeraire] = Effect(_NEUTRAL - values, -gradients)
    if technology.quantities:
        total = summed(technology.quantities)
        rows[_SCALE] = _inverted(total) if fit.options.frontier == "cost" else total
    return technology, {k: effects.estimate(v, coefficients) for k, v in rows.items()}


def _inverted(effect: Effect) -> Effect:
    """One over the direct and the total effect; the indirect is their difference."""
    ends = 1 / effect.values[..., ::2]
    slopes = -(ends[..., None] ** 2) * effect.gradients[..., ::2, :]
    to_kinds: Array = np.array([[1.0, 0.0], [-1.0, 1.0], [0.0, 1.0]])
    return Effect(ends @ to_kinds.T, to_kinds @ slopes)


def _responses(
    fit: Fit, variables: Variables, quantities: Any
) -> tuple[Technology, dict[str, Change]]:
    if quantities is None and (found := technology_of(variables)):
        technology, places = found
        names = technology.variables
        return technology, {k: response_along(variables, places[k]) for k in names}
    names = [quantities] if isinstance(quantities, str) else quantities
    if names is None:
        names = _logged_inputs(fit, variables)
    changes = {k: response_to(variables, k, fit.panel.x.names) for k in names}
    return Technology(list(changes), [], None, False), changes


def _logged_inputs(fit: Fit, variables: Variables) -> list[str]:
    """A cost frontier's outputs cannot be told from its prices."""
    of_x = variables.source.factors_of("x").values()
    logged = {name for one in of_x for name in one.traits.logged - one.traits.shifted}
    if not logged or fit.options.frontier == "cost":
        what = "outputs" if fit.options.frontier == "cost" else "inputs"
        raise InputError(
            f"Name the {what}, as in elasticities(['land', 'labor']), or write them in "
            "one translog(...) term. Each may be a variable that the formula logs, or "
            "a regressor that holds a log."
        )
    return [name for name in variables.names if name in logged]
