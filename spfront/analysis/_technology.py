"""Elasticities, returns to scale and monotonicity."""

from typing import Any

import numpy as np
import pandas as pd

from .._exceptions import InferenceWarning, InputError, warn
from .._options import names_in
from .._text import listing
from .._typing import Array
from ..data.formulas._quantities import (
    logged_quantities,
    response_along,
    response_to,
    technology_of,
    trends_among,
    uncounted_logs,
)
from ..data.formulas._translog import Technology
from ..data.formulas._variables import Change, Variables
from ..fit._fit import Fit
from ._marginal import Effect, Effects, Estimate
from ._variables import variables_of

SCALE = "returns_to_scale"
# An effect of one on a unit's own y, and none on the others'.
_UNIT_OWN_EFFECT = np.array([1.0, 0.0, 1.0])


def elasticity_table(fit: Fit, quantities: Any, by_row: bool) -> pd.DataFrame:
    effects = Effects(fit, "rows" if by_row else "mean")
    _, estimates, uncounted = _elasticities(fit, effects, quantities, by_row)
    if uncounted:
        warn(
            InferenceWarning(
                f"Returns to scale leave out {listing(uncounted)}, which the frontier "
                "also has in logs. To say which variables count, name them, as in "
                "elasticities(['land', 'labor']).",
                code="uncounted_inputs",
                subject=uncounted,
            )
        )
    return effects.table(estimates, {SCALE: _UNIT_OWN_EFFECT})


def monotone_shares(fit: Fit, quantities: Any) -> pd.Series:
    """The share of rows whose direct elasticity is at least zero, by variable."""
    technology, estimates, _ = _elasticities(
        fit, Effects(fit, "rows"), quantities, True
    )
    names = [*technology.quantities, *technology.prices]
    names += filter(None, [technology.numeraire])
    direct = pd.DataFrame({name: estimates[name].values[:, 0] for name in names})
    is_monotone = (direct >= 0).astype(float).where(direct.notna())
    is_monotone["all"] = is_monotone.min(axis=1, skipna=False)
    return is_monotone.mean(skipna=False).rename("share_monotone")


def _elasticities(
    fit: Fit, effects: Effects, quantities: Any, by_row: bool
) -> tuple[Technology, dict[str, Estimate], list[str]]:
    """∂y/∂ln x for each variable, and returns to scale.

    Those are the sum of the quantities' elasticities, or one over it for cost. By
    homogeneity, the numeraire's elasticity is one less those of the other prices. The
    last result lists the logged regressors that a default choice of quantities leaves
    out.
    """
    quantities = names_in("quantities", quantities)
    variables = variables_of(fit, ["x", "y"], "rows" if by_row else "geometric mean")
    technology, changes = _responses(fit, variables, quantities)
    coefficients = effects.coefficients_of(change["x"] for change in changes.values())
    rows: dict[str, Effect] = {}
    for name, change in changes.items():
        values, gradients = effects.of(change["x"], coefficients)
        # In a model of output for each worker, labour is on the left side too.
        on_left = np.asarray(change.get("y", {}).get(0, 0.0))
        on_left = on_left[..., None] if by_row else fit.layout.mean(on_left)
        rows[name] = Effect(values - on_left * _UNIT_OWN_EFFECT, gradients)

    def summed(names: list[str]) -> Effect:
        return Effect(
            *(np.sum([rows[name][k] for name in names], axis=0) for k in (0, 1))
        )

    if technology.numeraire:
        # The left side is divided by it, whether or not the formula shows that.
        if technology.numeraire in changes:
            values, gradients = effects.of(
                changes[technology.numeraire]["x"], coefficients
            )
        else:
            values, gradients = (-part for part in summed(technology.prices))
        rows[technology.numeraire] = Effect(_UNIT_OWN_EFFECT + values, gradients)
    if technology.quantities:
        total = summed(technology.quantities)
        rows[SCALE] = _reciprocal(total) if fit.options.frontier == "cost" else total
    estimates = {k: effects.estimate(v, coefficients) for k, v in rows.items()}
    is_chosen = quantities is not None
    return (
        technology,
        estimates,
        [] if is_chosen else uncounted_logs(variables, changes.values()),
    )


def _reciprocal(effect: Effect) -> Effect:
    """1/e for the direct and the total effect e, with the gradient −∇e/e².

    The indirect effect is their difference.
    """
    ends = 1 / effect.values[..., ::2]
    gradients = -(ends[..., None] ** 2) * effect.gradients[..., ::2, :]
    to_kinds: Array = np.array([[1.0, 0.0], [-1.0, 1.0], [0.0, 1.0]])
    return Effect(ends @ to_kinds.T, to_kinds @ gradients)


def _responses(
    fit: Fit, variables: Variables, quantities: Any
) -> tuple[Technology, dict[str, Change]]:
    if quantities is None and (found := technology_of(variables)):
        technology, places = found
        changes = {
            k: response_along(variables, places[k]) for k in technology.variables
        }
        if (numeraire := technology.numeraire) and _is_only_a_divisor(
            variables, numeraire
        ):
            changes[numeraire] = variables.derivative(numeraire, in_logs=True)
        trends = trends_among(variables, places)
        inputs = [name for name in technology.quantities if name not in trends]
        return technology._replace(quantities=inputs), changes
    names = _logged_inputs(fit, variables) if quantities is None else quantities
    changes = {k: response_to(variables, k, fit.panel.x.names) for k in names}
    return Technology(list(changes), [], None, False), changes


def _is_only_a_divisor(variables: Variables, name: str) -> bool:
    """Whether the numeraire is a column that no translog counts as a variable."""
    holders = (
        variables.factors[k].technology for k in variables.dependent_factors(name)
    )
    return name in variables.names and all(
        one.numeraire == name for one in holders if one
    )


def _logged_inputs(fit: Fit, variables: Variables) -> list[str]:
    """The logged variables. For cost, outputs and prices cannot be told apart."""
    logged = logged_quantities(variables)
    if not logged or fit.options.frontier == "cost":
        what = "outputs" if fit.options.frontier == "cost" else "inputs"
        raise InputError(
            f"Name the {what}, as in elasticities(['land', 'labor']), or write them in "
            "one translog(...) term. Each may be a variable that the formula logs, or "
            "a regressor that holds a log."
        )
    return logged
