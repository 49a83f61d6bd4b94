"""The effects of the determinants on expected inefficiency."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .._exceptions import InputError
from .._typing import Array
from ..data.formulas._contrasts import Contrast, contrasts
from ..data.formulas._variables import Change, Variables, difference
from ..fit._fit import Fit, likelihood_of
from ..fit._likelihood import InefficiencyResponse
from ._impacts import delta_errors, effects_table
from ._variables import Identification, variables_of, warn_of_unknown

_STEP = 1e-4


def determinant_effects(fit: Fit) -> pd.DataFrame:
    """The mean direct, indirect and total effect of each determinant on S·E[u].

    Let D be the matrix of ∂E[uᵢ]/∂zⱼ, or of the changes in E[uᵢ] for a category. It is
    diagonal without ``slx_z``. The direct effect is tr(SD)/n and the total 1′SD1/n. The
    errors are by the delta method, with gradients from central differences.
    """
    theta, covariance, response_at = likelihood_of(fit).determinant_slopes
    if not (roles := list(response_at(theta).coefficients)):
        raise InputError(
            "There are no determinants of inefficiency, or the inefficiency that they "
            "describe was estimated as zero. Fit with z=, z_mean= or z_persistent=."
        )
    variables = variables_of(fit, roles)
    every = list(contrasts(variables, as_written=True))

    links = fit.panel.slx_weights.links() if fit.panel.lagged_determinants else None
    weighted = fit.layout.weighted

    def effects(theta: Array) -> Array:
        response = response_at(theta)
        at, found = fit.spatial.at(response.spatial).spillover, []
        shifts = _Shifts(response, variables, fit.panel.lagged_determinants)
        for move in every:
            own = weighted(_own_effect(move, response, shifts))
            direct, total = own @ at.diagonal, own @ at.column_sums
            if links is not None:
                effects_on_others = _neighbours_effect(move, response, shifts, links)
                direct += at.trace_with(effects_on_others)
                total += weighted(effects_on_others.sum(axis=1)) @ at.column_sums
            found.append([direct, total - direct, total])
        return np.array(found) / fit.layout.n_rows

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


class _Shifts(NamedTuple):
    """What a change in a row's determinants does to each role's index."""

    response: InefficiencyResponse
    variables: Variables
    lagged: dict[str, list[int]]

    def of(self, change: Change, in_neighbours: bool = False) -> dict[str, Array]:
        """The shift in the row's own index, or in a neighbour's per unit of weight."""
        by_role = {}
        for role, coefficients in self.response.coefficients.items():
            columns = self.variables.recipes[role].kept
            if in_neighbours:
                coefficients = coefficients[len(columns) :]
                columns = [columns[k] for k in self.lagged.get(role, [])]
            by_column = dict(zip(columns, coefficients, strict=False))
            parts = (
                by_column.get(k, 0.0) * amounts for k, amounts in change[role].items()
            )
            by_role[role] = sum(parts, np.zeros(len(self.variables.rows)))
        return by_role


def _own_effect(
    move: Contrast, response: InefficiencyResponse, shifts: _Shifts
) -> Array:
    ends = [shifts.of(end) for end in (move.change, move.start) if end is not None]
    return _effect(response, *ends)


def _neighbours_effect(
    move: Contrast,
    response: InefficiencyResponse,
    shifts: _Shifts,
    links: sparse.csr_array,
) -> sparse.csr_array:
    """Entry (i, j) is the effect of j's determinant on i's own inefficiency."""
    ends = [shifts.of(e, True) for e in (move.change, move.start) if e is not None]
    if move.start is None:
        diagonal = sparse.diags_array
        return sparse.csr_array(
            sum(
                diagonal(response.slopes[role]) @ links @ diagonal(shift)
                for role, shift in ends[0].items()
            )
        )
    effects_on_others, counts = links.copy(), np.diff(links.indptr)
    # A discrete change is not linear in the weight, so take each row's k-th neighbour
    # in turn.
    for k in range(counts.max()):
        has_more = counts > k
        entries = np.where(has_more, links.indptr[:-1] + k, 0)
        weight, source = has_more * links.data[entries], links.indices[entries]
        amounts = [{role: weight * v[source] for role, v in e.items()} for e in ends]
        effects_on_others.data[entries[has_more]] = _effect(response, *amounts)[
            has_more
        ]
    return effects_on_others


def _effect(
    response: InefficiencyResponse,
    shifts: dict[str, Array],
    start: dict[str, Array] | None = None,
) -> Array:
    """Σ(∂E[u]/∂index)·shift over the roles; or E[u] at ``shifts`` less at ``start``."""
    if start is not None:
        return response.mean(shifts) - response.mean(start)
    return np.sum([response.slopes[k] * shift for k, shift in shifts.items()], axis=0)


def _are_identified(every: list[Contrast], variables: Variables) -> Array:
    tests = {
        role: Identification(variables.matrix(role), recipe.kept, None)
        for role, recipe in variables.recipes.items()
        if recipe.left_out
    }
    steps = [
        m.change if m.start is None else difference(m.change, m.start) for m in every
    ]
    return np.array(
        [all(t.identifies(step[k]) for k, t in tests.items()) for step in steps]
    )


def _renamed(fit: Fit, variables: Variables) -> dict[str, str]:
    """From the formula's names of columns to those of ``name_z``."""
    return {
        recipe.names[k]: name
        for role, recipe in variables.recipes.items()
        for k, name in zip(recipe.kept, fit.panel.determinants[role].names, strict=True)
    }
