"""How coarsely a column was rounded, judged from its values."""

from typing import NamedTuple

import numpy as np

from ..._typing import Array

# The relative precision of float32, in which Stata stores numbers by default.
_SINGLE = 2.0**-23
_TRIAL_ROWS = 2_000
# Residuals may be this many times the size that rounding gives on average.
_SLACK = 1.5


class Rounded(NamedTuple):
    """Each value is within half of its ``step`` of the true one.

    Whole numbers may be counts, which are exact. ``sure_steps`` treats them as exact.
    """

    values: Array
    steps: Array
    sure_steps: Array

    @classmethod
    def of(cls, column: Array) -> "Rounded":
        distinct = np.unique(column[:: len(column) // _TRIAL_ROWS + 1])
        least = _SINGLE * np.abs(column)
        if len(distinct) <= 2:
            return cls(column, least, least)
        gaps, sample = np.diff(distinct), distinct[distinct != 0]
        largest = _leading_unit(np.abs(sample).max())
        fixed = _coarsest(sample, largest) * largest
        # Centring or rescaling a rounded column hides its decimals, but not its grid.
        if _are_whole(gaps / gaps.min()):
            fixed = max(fixed, gaps.min())
        significant = _coarsest(sample, _leading_unit(sample)) * _leading_unit(column)
        steps = np.maximum(np.maximum(fixed, significant), least)
        is_even = np.ptp(gaps) < 1e-6 * gaps.min()
        is_count = _are_whole(gaps) and gaps.min() > 0.5
        is_count &= is_even or max(fixed, significant.max()) < 1.5
        return cls(column, steps, least if is_count else steps)

    def rows(self, positions: Array) -> "Rounded":
        return Rounded(*(part[positions] for part in self))

    def logged(self) -> "Rounded":
        """The logs, whose steps are h/x to first order."""
        values, *steps = self
        return Rounded(np.log(values), *(one / values for one in steps))


def is_rounding(sum_of_squares: Array, variances: Array) -> Array:
    """Whether rounding explains the residuals: Σe² ≤ 1.5²·Σ variances."""
    return sum_of_squares <= _SLACK**2 * variances.sum(axis=0)


def _leading_unit(values: Array) -> Array:
    """10^⌊log₁₀|x|⌋, and zero for zero."""
    with np.errstate(divide="ignore"):
        return 10.0 ** np.floor(np.log10(np.abs(values) * (1 + _SINGLE)))


def _coarsest(values: Array, unit: Array) -> float:
    """The largest 10⁻ᵏ for which the values are multiples of 10⁻ᵏ·unit, or zero."""
    for share in 10.0 ** -np.arange(16):
        counts = values / (share * unit)
        if (np.abs(counts - np.round(counts)) <= _SINGLE * np.abs(counts)).all():
            return float(share)
    return 0.0


def _are_whole(values: Array) -> bool:
    return bool((np.abs(values - np.round(values)) < 0.01).all())
