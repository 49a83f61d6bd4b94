"""Effects on y by original variable, through every term that contains it.

A change of d in the columns of x moves y by Σₖ SWᵏ·diag(d·βₖ), where βₖ are the
coefficients on the k-th spatial lag of those columns.
"""

import re
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._exceptions import InputError
from .._options import names_in
from .._text import listing
from .._typing import Array
from ..data.formulas._contrasts import contrasts
from ..data.formulas._variables import difference
from ..fit._fit import Fit
from ..spatial._row_multipliers import RowMultipliers
from ._impacts import Impacts, delta_errors, effect_columns, effects_table
from ._variables import Identification, variables_of, warn_of_unknown

Columns = Mapping[int, Any]


class Effect(NamedTuple):
    """Direct, indirect and total, perhaps for each row; and their gradients."""

    values: Array
    gradients: Array


class Estimate(NamedTuple):
    values: Array
    errors: Array


class Effects:
    """``at`` is "mean", "overall" for the mean of the rows' effects, or "rows"."""

    def __init__(self, fit: Fit, at: str) -> None:
        self._fit, self._at, self._impacts = fit, at, Impacts(fit)
        design = fit.design
        self._identification = Identification.of(fit)
        self._rows = RowMultipliers(fit.spatial, fit.panel.slx_weights, design.order)
        self._spatial = list(range(len(design.names), len(self._impacts.covariance)))

    def coefficients_of(self, changes: Iterable[Columns]) -> list[int]:
        """The positions of the coefficients that these changes' effects depend on."""
        moved = {k for change in changes for k in change}
        positions = self._fit.design.positions.items()
        return [k for term, k in positions if term.source in moved] + self._spatial

    def of(self, change: Columns, coefficients: list[int]) -> Effect:
        if self._at == "mean":
            change = {k: self._fit.layout.mean(values) for k, values in change.items()}
            effect = self._at_mean(change, coefficients)
        else:
            effect = self._by_row(change, coefficients)
        if self._at == "overall":
            weighted = map(self._fit.layout.weighted, effect)
            effect = Effect(*(part.mean(axis=0) for part in weighted))
        if not self._identification.identifies(change):
            return Effect(*(part * np.nan for part in effect))
        return effect

    def estimate(self, effect: Effect, coefficients: list[int]) -> Estimate:
        covariance = self._impacts.covariance[np.ix_(coefficients, coefficients)]
        return Estimate(effect.values, delta_errors(effect.gradients, covariance))

    def table(
        self, estimates: Mapping[str, Estimate], nulls: Mapping[str, Array]
    ) -> pd.DataFrame:
        """``nulls`` are the values to test against, where those are not zero."""
        names = list(estimates)
        warn_of_unknown([k for k in names if np.isnan(estimates[k].values).any()])
        if self._at != "rows":
            values, errors = (
                np.array(list(estimates.values())).reshape(-1, 2, 3).swapaxes(0, 1)
            )
            null = np.array([nulls.get(name, np.zeros(3)) for name in names]).reshape(
                -1, 3
            )
            return effects_table(names, values, errors, null)
        columns: dict[Any, Array] = {
            (name, measure): values
            for name, estimate in estimates.items()
            for measure, values in effect_columns(
                *estimate, nulls.get(name, 0.0)
            ).items()
        }
        return self._fit.layout.table(columns).rename_axis(
            columns=["variable", "measure"]
        )

    @cached_property
    def _of_columns(self) -> tuple[Array, Array]:
        effects, gradients = self._impacts.linearised()
        return np.nan_to_num(effects), np.nan_to_num(gradients)

    def _at_mean(self, change: Columns, coefficients: list[int]) -> Effect:
        """Σⱼ dⱼ·(the mean impacts of column j), for the mean change d."""
        moved, amounts = list(change), np.array(list(change.values()))
        effects, gradients = (part[moved] for part in self._of_columns)
        return Effect(
            amounts @ effects, np.tensordot(amounts, gradients[..., coefficients], 1)
        )

    def _by_row(self, change: Columns, coefficients: list[int]) -> Effect:
        """Row i's direct effect Σₖ(SWᵏ)ᵢᵢ·dᵢ′βₖ and total effect Σₖ(SWᵏ·dβₖ)ᵢ.

        Their difference, the indirect effect, is what the row gets from all the others'
        changes.
        """
        fit, rows = self._fit, self._rows
        gradients = np.zeros((fit.layout.n_rows, 3, len(coefficients)))
        values, direct_derivative = np.zeros((fit.layout.n_rows, 3)), 0.0
        for term, position in fit.design.positions.items():
            if term.source not in change:
                continue
            moved = change[term.source] * np.ones(fit.layout.n_rows)
            own, total = (
                rows.diagonals[:, term.order] * moved,
                rows.totals(moved, term.order),
            )
            parts = np.column_stack([own, total - own, total])
            gradients[:, :, coefficients.index(position)] = parts
            values += parts * fit.slopes[position]
            if self._spatial:
                direct_derivative += (
                    rows.diagonal_derivatives[:, term.order]
                    * moved
                    * fit.slopes[position]
                )
        if self._spatial:
            total_derivative = rows.total_derivative(values[:, 2])
            gradients[:, 0, -1], gradients[:, 2, -1] = (
                direct_derivative,
                total_derivative,
            )
            gradients[:, 1, -1] = total_derivative - direct_derivative
        return Effect(values, gradients)


def marginal_effects(fit: Fit, chosen: Any, at: str) -> pd.DataFrame:
    variables = variables_of(fit, ["x"], "mean" if at == "mean" else "rows")
    effects, estimates, known = Effects(fit, at), {}, []
    wanted = names_in("variables", chosen)
    for name, change, start in contrasts(variables):
        aliases = _aliases(name)
        known += aliases
        if wanted is None or any(alias in wanted for alias in aliases):
            columns = (change if start is None else difference(change, start))["x"]
            coefficients = effects.coefficients_of([columns])
            estimates[name] = effects.estimate(
                effects.of(columns, coefficients), coefficients
            )
    if unknown := [name for name in wanted or () if name not in known]:
        raise InputError(
            f"{listing(unknown)} is not among the variables: "
            f"{listing(dict.fromkeys(known), 30)}."
        )
    if not estimates:
        raise InputError("There are no variables, so there are no marginal effects.")
    return effects.table(estimates, {})


def _aliases(name: str) -> list[str]:
    """'soil' and 'C(soil)' choose 'C(soil)[T.clay]' too."""
    factor = name.partition("[T.")[0]
    declared = re.match(r"(?:C|factor)\(`?([^,`()]+)", factor)
    return [*([declared[1]] if declared else []), factor, name]
