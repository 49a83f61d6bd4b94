"""The form that every test's result takes."""

import numpy as np
import pandas as pd
from scipy import stats

from .._typing import Array


def outcome(statistic: float, df: float, p_value: float) -> pd.Series:
    return pd.Series(
        {"statistic": statistic, "df": df, "p_value": p_value}, dtype=float
    )


def chi_square(statistic: float, df: int) -> pd.Series:
    return outcome(statistic, df, stats.chi2.sf(statistic, df) if df else np.nan)


def wald(gaps: Array, covariance: Array) -> pd.Series:
    """The test that estimates with this covariance are all zero."""
    errors = np.sqrt(covariance.diagonal())
    standard, correlation = gaps / errors, covariance / np.outer(errors, errors)
    inverse = np.linalg.pinv(correlation, rcond=1e-12, hermitian=True)
    rank = np.linalg.matrix_rank(inverse @ correlation, tol=0.5)
    return chi_square(float(standard @ inverse @ standard), int(rank))
