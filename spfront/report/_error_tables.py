"""The summary's tables for the parameters of a composed error."""

import numpy as np
import pandas as pd

from .._text import number
from ..fit._fit import Fit
from ..fit._labels import (
    DECAY,
    DETERMINANTS,
    FACTOR_MU,
    MU,
    SIGMA_PERSISTENT,
    SIGMA_U,
    SIGMA_V,
)
from ..fit._likelihood import Likelihood
from ._blocks import coefficient_table
from ._document import Block, Table

_DETERMINANT_TITLES = {
    SIGMA_V: "DETERMINANTS OF NOISE",
    SIGMA_U: "DETERMINANTS OF INEFFICIENCY",
    SIGMA_PERSISTENT: "DETERMINANTS OF PERSISTENT INEFFICIENCY",
}
_SHAPES = {
    MU: ("LOCATION OF INEFFICIENCY", "The mean of the normal before truncation."),
    FACTOR_MU: ("LOCATION OF THE FACTOR", "mu/sigma_u, the same in every row."),
    DECAY: (
        "DECAY OF INEFFICIENCY",
        "Positive if it falls. Per unit of time, or per year for calendar periods.",
    ),
}


def error_tables(fit: Fit, likelihood: Likelihood) -> list[Block]:
    params, free = fit.params, likelihood.labels
    errors = pd.Series(np.sqrt(np.abs(np.diag(fit.cov_params))), params.index)

    def table(title: str, names: list[str], labels: list[str], caption: str) -> Table:
        values = params[labels].to_numpy(), errors[labels].to_numpy()
        return coefficient_table(title, names, *values, caption)

    blocks: list[Block] = [_components(fit, likelihood)]
    for scale, gammas in likelihood.gammas.items():
        if len(gammas) > 1 and scale in free:
            names, title = list(gammas.index), _DETERMINANT_TITLES[scale]
            caption = f"Effects of {DETERMINANTS[scale]} on ln({scale}). "
            caption += f"The {scale} above is its mean."
            blocks.append(table(title, names, free[scale], caption))
    for shape, (title, caption) in _SHAPES.items():
        if free.get(shape):
            blocks.append(table(title, free[shape], free[shape], caption))
    return blocks


def _components(fit: Fit, likelihood: Likelihood) -> Table:
    """No z-tests here: zero is on a scale's boundary, where they do not apply."""
    errors = {name: number(error) for name, error in likelihood.scale_errors.items()}
    rows = [
        [name, number(value), errors.get(name, "at boundary")]
        for name, value in fit.scales.items()
    ]
    rows.append(["signal_to_noise", number(fit.signal_to_noise), ""])
    return Table.of_text(
        "ERROR COMPONENTS", ["Parameter", "Estimate", "Std.Error"], rows
    )
