"""The effects of the determinants on expected inefficiency."""

import numpy as np
import pandas as pd

from .._exceptions import InputError
from .._typing import Array
from ..data.formulas._moves import Move, moves
from ..data.formulas._variables import Change, Variables, difference
from ..fit._fit import Fit, likelihood_of
from ..fit._likelihood import InefficiencyResponse
from ._impacts import delta_errors, effects_table
from ._variables import Identification, variables_of, warn_of_unknown

_STEP = 1e-4


def determinant_effects(fit: Fit) -> pd.DataFrame:
    """Means of S·diag(∂E[u]/∂z), or of S·diag(ΔE[u]) for a category, with errors by
    the delta method."""
    theta, covariance, response_at = likelihood_of(fit).determinant_slopes
    if not (roles := list(response_at(theta).coefficients)):
        raise InputError(
            "There are no determinants of inefficiency, or the inefficiency that they "
            "describe was estimated as zero. Fit with z=, z_mean= or z_persistent=."
        )
    variables = variables_of(fit, roles)
    every = list(moves(variables, as_written=True))

    def effects(theta: Array) -> Array:
        response = response_at(theta)
        at = fit.spatial.at(response.spatial).spillover
        reach = np.array([at.diagonal, at.column_sums - at.diagonal, at.column_sums])
        own = [_own_effect(move, response, variables) for move in every]
        return np.array(own) @ reach.T / fit.layout.n_rows

    changes = [
        effects(theta + s) - effects(theta - s) for s in _STEP * np.eye(len(theta))
    ]
    gradients = np.stack(changes, axis=2) / (2 * _STEP)
    values, errors = effects(theta), delta_errors(gradients, covariance)
    is_unknown = ~_are_identified(every, variables)
    values[is_unknown] = errors[is_unknown] = np.nan
    renamed = _renamed(fit, variables)
    names = [renamed.get(move.name, move.name) for move in every]
    warn_of_unknown(
        [k for k, row in zip(names, values, strict=True) if np.isnan(row[0])]
    )
    return effects_table(names, values, errors)


def _own_effect(
    move: Move, response: InefficiencyResponse, variables: Variables
) -> Array:
    def shifts(change: Change) -> dict[str, Array]:
        by_role = {}
        for role, coefficients in response.coefficients.items():
            by_column = dict(
                zip(variables.recipes[role].kept, coefficients, strict=True)
            )
            parts = (by_column.get(k, 0.0) * moved for k, moved in change[role].items())
            by_role[role] = sum(parts, np.zeros(len(variables.rows)))
        return by_role

    if move.start is not None:
        return response.mean(shifts(move.change)) - response.mean(shifts(move.start))
    parts = [response.slopes[k] * shift for k, shift in shifts(move.change).items()]
    return np.sum(parts, axis=0)


def _are_identified(every: list[Move], variables: Variables) -> Array:
    tests = {
        role: Identification(variables.matrix(role), recipe.kept, None)
        for role, recipe in variables.recipes.items()
        if recipe.left_out
    }
    steps = [
        m.change if m.start is None else difference(m.change, m.start) for m in every
    ]
    return np.array([all(t.holds(step[k]) for k, t in tests.items()) for step in steps])


def _renamed(fit: Fit, variables: Variables) -> dict[str, str]:
    """From the formula's names of columns to those of ``name_z``."""
    return {
        recipe.names[k]: name
        for role, recipe in variables.recipes.items()
        for k, name in zip(recipe.kept, fit.panel.determinants[role].names, strict=True)
    }
