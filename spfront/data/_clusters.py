"""The groups of rows whose errors may be correlated."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._exceptions import InputError
from .._text import quoted
from .._typing import Array
from ._frames import as_pandas


class Clusters:
    """``codes`` number each row's group; ``units`` each row's unit."""

    def __init__(self, codes: Array, units: Array) -> None:
        self.codes, self._units = codes, units
        self.count = int(codes.max()) + 1

    @cached_property
    def of_units(self) -> Array:
        """Each unit's cluster. For a unit that lies in several, one of them."""
        groups = np.empty(self._units.max() + 1, dtype=int)
        groups[self._units] = self.codes
        return groups

    @property
    def splits_units(self) -> Array:
        """Whether each row's group differs from that of another row of its unit."""
        return self.of_units[self._units] != self.codes

    @property
    def are_units(self) -> bool:
        return self.count == len(self.of_units) and not self.splits_units.any()

    def sums(self, values: Array, by_unit: bool = False) -> Array:
        """Each cluster's sum of values that are given for each row, or for
        each unit."""
        codes = self.of_units if by_unit else self.codes
        cells = (codes, np.arange(len(codes)))
        return sparse.csr_array((np.ones(len(codes)), cells)) @ values


def numbered(groups: Any) -> Any:
    """The user's labels as floats, which can be aligned like any other column."""
    groups = one_column(groups, "cluster")
    codes = pd.factorize(pd.Series(groups))[0]
    floats = np.where(codes < 0, np.nan, codes)
    return pd.Series(floats, groups.index) if isinstance(groups, pd.Series) else floats


def one_column(given: Any, argument: str) -> Any:
    """What the user gave for each row or each unit, with one dimension."""
    if isinstance(given, str):
        raise InputError(
            f"{argument}={quoted(given)} names a column, which works in from_formula. "
            "Here, give the values: one for each row, or one for each unit."
        )
    given = as_pandas(given)
    given = pd.Series(given) if isinstance(given, Mapping) else given
    if np.ndim(given) == 2 and np.shape(given)[1] == 1:
        is_table = isinstance(given, pd.DataFrame)
        given = given.iloc[:, 0] if is_table else np.asarray(given)[:, 0]
    if np.ndim(given) != 1:
        raise several_columns(argument)
    return given


def several_columns(argument: str) -> InputError:
    """For an option that takes one value for each row or each unit."""
    if argument == "cluster":
        return InputError(
            "cluster must be one column: two-way clusters are not offered. Cluster by "
            "the unit or by a group of units, and add period dummies for shocks that "
            "are common to a period."
        )
    return InputError(
        f"{argument} must be one column, with a value for each row or for each unit. "
        "To use several columns at once, combine them into one."
    )
