"""Test statistics, and the form that every test's result takes."""

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import chdtrc

from .._typing import Array

_FIELDS = pd.Index(["statistic", "df", "p_value"])


def outcome(statistic: float, df: float, p_value: float) -> pd.Series:
    values = np.array([statistic, df, p_value], dtype=float)
    return pd.Series(values, index=_FIELDS.view(), copy=False)


def chi_square(statistic: float, df: int) -> pd.Series:
    return outcome(statistic, df, chi_square_tail(statistic, df))


def chi_square_tail(statistic: float, df: int) -> float:
    return float(chdtrc(df, np.maximum(statistic, 0.0))) if df else np.nan


def wald(gaps: Array, covariance: Array) -> pd.Series:
    """d′V⁻d, the test that estimates d with the covariance V are all zero."""
    errors = np.sqrt(covariance.diagonal())
    standard, correlation = gaps / errors, covariance / np.outer(errors, errors)
    inverse = np.linalg.pinv(correlation, rcond=1e-12, hermitian=True)
    rank = np.linalg.matrix_rank(inverse @ correlation, tol=0.5)
    return chi_square(float(standard @ inverse @ standard), int(rank))


def undefined() -> pd.Series:
    return outcome(np.nan, np.nan, np.nan)


def tabulated(tests: dict[str, pd.Series]) -> pd.DataFrame:
    values = np.array([test.to_numpy() for test in tests.values()])
    return pd.DataFrame(values, pd.Index(tests, name="test"), _FIELDS.view())


def chi_bar_square(statistic: float, df: int, n_on_boundary: int) -> pd.Series:
    """Where some of the restrictions put a parameter on its bound.

    Each such parameter is estimated on the bound half the time under the null, and
    then adds nothing. The binomial weights are exact for one, and for several
    whose estimates are uncorrelated.
    """
    if statistic <= 0:
        return outcome(0.0, df, 1.0)
    idle = np.arange(n_on_boundary + 1)
    tails = np.where(df > idle, stats.chi2.sf(statistic, np.maximum(df - idle, 1)), 0.0)
    return outcome(statistic, df, stats.binom.pmf(idle, n_on_boundary, 0.5) @ tails)


def covariance_root(matrix: Array) -> Array:
    """R with RR′ = ``matrix``, even if it is singular or badly scaled."""
    errors = np.sqrt(np.maximum(matrix.diagonal(), 1e-300))
    values, axes = np.linalg.eigh(matrix / np.outer(errors, errors))
    return errors[:, None] * axes * np.sqrt(np.maximum(values, 0.0))
