"""Elasticities, returns to scale and monotonicity."""

import numpy as np
import pandas as pd
from scipy.stats import norm

from .._typing import Array
from ..data._translog import Technology
from ._impacts import effects_table


def elasticity_table(
    technology: Technology,
    effects: Array,
    gradients: Array,
    covariance: Array,
    is_cost: bool,
) -> pd.DataFrame:
    """From the impacts, by (variable, kind), of the first-order columns."""
    rows = dict(
        zip(technology.variables, zip(effects, gradients, strict=True), strict=True)
    )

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
        if is_cost:
            own, total = 1 / value[0], 1 / value[2]
            ends = -(own**2) * gradient[0], -(total**2) * gradient[2]
            value, gradient = (
                np.array([own, total - own, total]),
                np.array([ends[0], ends[1] - ends[0], ends[1]]),
            )
        rows["returns_to_scale"] = value, gradient

    values, slopes = (np.array(part) for part in zip(*rows.values(), strict=True))
    errors = np.sqrt(np.abs(np.sum(slopes @ covariance * slopes, axis=2)))
    table = effects_table(list(rows), values, errors)
    if technology.quantities:
        z = (values[-1] - neutral)[::2] / errors[-1, ::2]
        table.loc["returns_to_scale", ["direct_p", "total_p"]] = 2 * norm.sf(np.abs(z))
    return table


def monotone_shares(technology: Technology, x: Array, direct: Array) -> pd.Series:
    """``direct`` holds the direct impacts of the columns of ``x``."""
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
