"""What a fit with instruments has beyond the others."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._typing import Array


@dataclass(frozen=True, kw_only=True)
class Endogeneity:
    """Arrays are in the layout's row order."""

    first_stage: pd.DataFrame
    # ``None`` where only the lag of y has instruments.
    test: pd.Series | None
    # The first stage's residuals, and for each what its excluded instruments predict.
    residuals: Array
    predicted: Array
    # The instruments' directions that no estimate uses, which can test the others.
    overidentifying: Array
    # The design, with its endogenous columns at their fits.
    regressors: Array
    # Columns that make the regressors exogenous; a likelihood has them as ``labels``.
    controls: Array
    labels: list[str]
    # The part of the noise that they explain, and the same with its error drawn.
    term: Array | float = 0.0
    drawn_term: Callable[[np.random.Generator], Array] | None = None
