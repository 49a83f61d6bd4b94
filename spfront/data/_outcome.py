"""Whether y is a natural logarithm, as efficiency = exp(−u) takes it to be."""

import numpy as np

from .._exceptions import DataWarning, SpecificationWarning
from .._text import quoted
from .._typing import Array

# Residuals this large would put a typical unit 50 times above or below the frontier.
_LARGE_RESIDUAL = 4.0
# The log of any real quantity is far below this.
LARGE_LOG = 60.0
# How much better, in log likelihood for each row and in all, the log of y must fit.
_GAIN_BY_ROW, _GAIN = 0.05, 5.0
_MOST_ROWS = 5000


def levels_warning(
    y: Array, x: Array, name: str, is_cost: bool
) -> SpecificationWarning | None:
    """Warn if y seems to be in levels: from its size, or because its log fits far
    better.

    With s the residual standard deviation, ln y gains ln(s_y/s_ln y) − mean(ln y) in
    log likelihood for each row. The last term is the Jacobian of the logarithm.
    """
    is_positive = y.min() > 0
    if y.std() <= 1.0 and not is_positive:
        return None
    rows = np.arange(len(y))
    if len(y) > max(_MOST_ROWS, 10 * x.shape[1]):
        # Evenly through the sorted y, so that the order of the rows plays no part.
        rows = np.argsort(y)[:: len(y) // max(_MOST_ROWS, 10 * x.shape[1])]
    y, x = y[rows], x[rows] - x[rows].mean(axis=0)
    both = np.column_stack([y, np.log(y) if is_positive else y])
    both = both - both.mean(axis=0)
    x = x / np.maximum(np.linalg.norm(x, axis=0), 1e-300)
    residuals = both - x @ np.linalg.lstsq(x, both, rcond=None)[0]
    # A robust estimate of the standard deviation, from the mean absolute deviation.
    deviations = np.abs(residuals - np.median(residuals, axis=0))
    spread, of_log = 1.35 * np.minimum(
        deviations, np.quantile(deviations, 0.95, axis=0)
    ).mean(axis=0)
    if spread > _LARGE_RESIDUAL or (spread > 1 and np.median(np.abs(y)) > LARGE_LOG):
        sign = f"its mean is {y.mean():.4g}, and its residuals spread by {spread:.3g}"
    elif is_positive and min(spread, of_log) > 1e-9 * y.max():
        gain = np.log(spread / of_log) - np.log(y).mean()
        # A cost frontier's own skew favours the log a little.
        if gain < _GAIN_BY_ROW * (1 + is_cost) or gain * len(y) < _GAIN:
            return None
        sign = "its logarithm fits far better"
    else:
        return None
    return SpecificationWarning(
        f"{quoted(name)} seems to be in levels, not a natural logarithm: {sign}. "
        "Efficiency is exp(-u), which then means nothing. Take np.log of the dependent "
        "variable and, as a rule, of the inputs. If levels are meant, use only the "
        "column `inefficiency`, which is in the units of y.",
        code="y_in_levels",
        subject=[name],
    )


def base_warning(
    y: Array, name: str, candidates: dict[str, Array]
) -> DataWarning | None:
    """Warn if y is an exact multiple of the log of one of the ``candidates``, and is
    not the natural log of any.
    """
    slopes = {}
    for key, values in candidates.items():
        if (values > 0).all() and np.ptp(logs := np.log(values)) > 0.5:
            slope, constant = np.polyfit(logs, y, 1)
            misfit = np.std(y - slope * logs - constant) / y.std()
            # A stored logarithm may have been rounded.
            usual = [k for k in 1 / np.log([np.e, 2, 10]) if abs(slope / k - 1) < 3e-3]
            if misfit < (0.02 if usual else 1e-4):
                slopes[key] = usual[0] if usual else abs(slope)
    if not slopes or any(abs(slope - 1) < 1e-3 for slope in slopes.values()):
        return None
    return multiple_warning(name, *next(iter(slopes.items())))


def multiple_warning(name: str, variable: str, multiple: float) -> DataWarning:
    bases = {10: "to base 10", 2: "to base 2"}
    kind = next(
        (
            f"a logarithm {text}"
            for base, text in bases.items()
            if np.isclose(multiple * np.log(base), 1, rtol=1e-4)
        ),
        f"{multiple:.4g} times a logarithm",
    )
    return DataWarning(
        f"{quoted(name)} is {kind} (of {quoted(variable)}), not a natural logarithm. "
        "Efficiency is exp(-u), so every efficiency is wrong. Use np.log for the "
        "dependent variable and the inputs, with no other factor.",
        code="y_not_natural_log",
        subject=[name],
    )
