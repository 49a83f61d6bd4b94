"""The summary's tables for the parameters of a composed error."""

import numpy as np
import pandas as pd

from ..likelihood._estimates import GAMMA_PREFIXES, Estimates
from ..likelihood._problem import (
    DECAY,
    DETERMINANTS,
    MU,
    SIGMA_PERSISTENT,
    SIGMA_U,
    SIGMA_V,
)
from ._blocks import coefficient_table
from ._document import Block, Table, number

_DETERMINANT_TITLES = {
    SIGMA_V: "DETERMINANTS OF NOISE",
    SIGMA_U: "DETERMINANTS OF INEFFICIENCY",
    SIGMA_PERSISTENT: "DETERMINANTS OF PERSISTENT INEFFICIENCY",
}
_SHAPES = {
    MU: ("LOCATION OF INEFFICIENCY", "The mean of the normal before truncation."),
    DECAY: (
        "DECAY OF INEFFICIENCY",
        "Positive if it falls. Per unit of time, or per year for calendar periods.",
    ),
}


def error_tables(estimates: Estimates, signal_to_noise: float) -> list[Block]:
    params, problem = estimates.params, estimates.problem
    errors = pd.Series(np.sqrt(np.abs(np.diag(estimates.cov_params))), params.index)

    def table(title: str, names: list[str], labels: list[str], caption: str) -> Table:
        values = params[labels].to_numpy(), errors[labels].to_numpy()
        return coefficient_table(title, names, *values, caption)

    blocks: list[Block] = [_components(estimates, signal_to_noise)]
    for scale, gammas in estimates.gammas.items():
        if len(gammas) > 1 and scale in estimates.point:
            labels = [GAMMA_PREFIXES[scale] + name for name in gammas.index]
            caption = (
                f"Effects of {DETERMINANTS[scale]} on ln({scale}). The {scale} above "
                "is its mean."
            )
            blocks.append(
                table(_DETERMINANT_TITLES[scale], list(gammas.index), labels, caption)
            )
    for shape, (title, caption) in _SHAPES.items():
        if shape in estimates.point:
            labels = problem.reports[shape](estimates.point[shape]).labels
            blocks.append(table(title, labels, labels, caption))
    return blocks


def _components(estimates: Estimates, signal_to_noise: float) -> Table:
    """No z-tests here: zero is on a scale's boundary, where they do not apply."""
    errors = {name: number(error) for name, error in estimates.scale_errors.items()}
    rows = [
        [name, number(value), errors.get(name, "at boundary")]
        for name, value in estimates.scales.items()
    ]
    rows.append(["signal_to_noise", number(signal_to_noise), ""])
    return Table("ERROR COMPONENTS", ["Parameter", "Estimate", "Std.Error"], rows)
