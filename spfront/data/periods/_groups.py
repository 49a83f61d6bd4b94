"""Groups of periods, such as wet and dry seasons."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._exceptions import InputError
from ..._text import counted, listing, quoted
from ..._typing import Array


class PeriodGroups(NamedTuple):
    """``codes`` gives each period's group; ``labels`` are in order of appearance."""

    codes: Array
    labels: pd.Index
    are_named: bool

    @classmethod
    def of(cls, groups: Any, periods: pd.Index) -> "PeriodGroups":
        if groups is None:
            return cls(np.zeros(len(periods), dtype=int), pd.Index(["all"]), False)
        if isinstance(groups, str) and groups == "each":
            return cls(np.arange(len(periods)), periods, True)
        if isinstance(groups, Mapping | pd.Series):
            groups = [groups.get(period) for period in periods]
        if not pd.api.types.is_list_like(groups):
            raise InputError(
                'groups must be None, "each", or a label for each period, not '
                f"{quoted(groups)}. A column name works in from_formula."
            )
        if len(groups) != len(periods):
            raise InputError(
                f"groups has {counted(len(groups), 'label')} but the data have "
                f"{counted(len(periods), 'period')}. Give one for each, earliest first."
            )
        codes, labels = pd.factorize(pd.Index(list(groups)))
        if (codes < 0).any():
            raise InputError(
                f"groups has no label for period {listing(periods[codes < 0])}. Give "
                "one for every period."
            )
        return cls(codes, labels.rename("group"), True)

    @property
    def members(self) -> list[Array]:
        return [np.flatnonzero(self.codes == code) for code in range(len(self.labels))]

    def result(self, values: Array, name: str) -> Any:
        """A Series by group, or a plain number if the user gave no groups."""
        if self.are_named:
            return pd.Series(values, index=self.labels.copy(), name=name)
        return float(values[0])


def group_of_each_period(column: pd.Index, labels: pd.Index) -> dict[Any, Any]:
    """From a column that holds one value in each period."""
    if labels.nlevels < 2:
        raise InputError("groups are groups of periods, so they need time=.")
    pairs = pd.DataFrame({"period": labels.get_level_values(1), "group": column})
    pairs = pairs.drop_duplicates()
    if (mixed := pairs["period"].duplicated()).any():
        raise InputError(
            f"groups={quoted(column.name)} must hold one value in each period, but it "
            f"varies within period {listing(pairs['period'][mixed].unique())}. The "
            "groups are groups of periods, such as wet and dry seasons, not of units."
        )
    return dict(zip(pairs["period"], pairs["group"], strict=True))
