"""Elasticities, returns to scale and monotonicity."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy.stats import norm

from .._exceptions import InputError
from .._text import listing
from .._typing import Array
from ..data.formulas._translog import Technology, technology_of
from ..fit._fit import Fit
from ._impacts import Impacts, delta_errors, effects_table


def elasticity_table(fit: Fit, quantities: list[str] | None) -> pd.DataFrame:
    """From the impacts of the first-order columns."""
    technology, columns = _first_order(fit, quantities)
    impacts = Impacts(fit)
    effects, gradients = impacts.linearised()
    rows = {
        name: (effects[k], gradients[k])
        for name, k in zip(technology.variables, columns, strict=False)
    }

    def summed(names: list[str]) -> tuple[Array, Array]:
        value, gradient = (
            np.sum([rows[name][k] for name in names], axis=0) for k in (0, 1)
        )
        return value, gradient

    neutral = np.array([1.0, 0.0, 1.0])
    if technology.numeraire:
        # Cost is homogeneous of degree one in the input prices.
        value, gradient = summed(technology.prices)
        rows[technology.numeraire] = neutral - value, -gradient
    if technology.quantities:
        value, gradient = summed(technology.quantities)
        if fit.options.frontier == "cost":
            own, total = 1 / value[0], 1 / value[2]
            ends = -(own**2) * gradient[0], -(total**2) * gradient[2]
            value = np.array([own, total - own, total])
            gradient = np.array([ends[0], ends[1] - ends[0], ends[1]])
        rows["returns_to_scale"] = value, gradient

    values, slopes = (np.array(part) for part in zip(*rows.values(), strict=True))
    errors = delta_errors(slopes, impacts.covariance)
    table = effects_table(list(rows), values, errors)
    if technology.quantities:
        z = (values[-1] - neutral)[::2] / errors[-1, ::2]
        table.loc["returns_to_scale", ["direct_p", "total_p"]] = 2 * norm.sf(np.abs(z))
    return table


def monotone_shares(fit: Fit) -> pd.Series:
    technology, x = _translog(fit), fit.panel.x.values
    direct = Impacts(fit).linearised()[0][:, 0]
    start, size = technology.first_column, len(technology.variables)
    second = np.zeros((size, size))
    for k, (i, j) in enumerate(technology.products, start + size):
        second[i, j] = second[j, i] = direct[k]
    slopes = direct[start : start + size] + x[:, start : start + size] @ second
    by_row = pd.DataFrame(slopes, columns=technology.variables)[
        technology.quantities + technology.prices
    ]
    if technology.numeraire:
        by_row[technology.numeraire] = 1 - by_row[technology.prices].sum(axis=1)
    is_monotone = by_row >= 0
    shares = pd.concat(
        [is_monotone.mean(), pd.Series({"all": is_monotone.all(axis=1).mean()})]
    )
    return shares.rename("share_monotone")


def _first_order(
    fit: Fit, quantities: list[str] | None
) -> tuple[Technology, Iterable[int]]:
    """The technology, and the columns of x that hold its variables."""
    names = fit.panel.x.names
    if quantities is None:
        technology = _translog(fit)
        return technology, range(technology.first_column, len(names))
    quantities = [quantities] if isinstance(quantities, str) else list(quantities)
    if unknown := [name for name in quantities if name not in names]:
        raise InputError(
            f"{listing(unknown)} is not among the regressors: {listing(names, 30)}."
        )
    return Technology(quantities, [], None, False), map(names.index, quantities)


def _translog(fit: Fit) -> Technology:
    technology = fit.panel.source and technology_of(fit.panel.source.recipes["x"])
    if technology is None:
        raise InputError(
            "This needs a formula with one translog(...) term, not interacted with "
            "others. For a Cobb-Douglas frontier, pass the logged inputs' names to "
            "elasticities."
        )
    return technology
