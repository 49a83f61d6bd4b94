"""The inputs and the results of evaluating a factor."""

import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._typing import Array
from ._namespace import Namespace
from ._table import Table, Use
from ._values import Faults, Rows, taken


@dataclass
class Memory:
    """What the fit stores for new data, by the text of each part: values that do not
    belong to one row, such as means and the caller's constants, and the states of
    transforms.
    """

    constants: dict[str, Any] = field(default_factory=dict)
    states: dict[str, dict[str, Any]] = field(default_factory=dict)
    # By column, and whether it is a trend: whether it is read as elapsed time.
    as_time: dict[tuple[str, bool], bool] = field(default_factory=dict)
    shifted: dict[str, "Memory"] = field(default_factory=dict)


@dataclass
class Traits:
    """What the evaluation shows of a factor."""

    variables: set[str] = field(default_factory=set)
    logged: set[str] = field(default_factory=set)
    shifted: set[str] = field(default_factory=set)
    is_difference: bool = False
    # Whether it may depend on other rows, in a way that only trials can show.
    is_opaque: bool = False
    # Whether dropping its missing rows would make other rows missing, as trimming at a
    # quantile does.
    drops_more_rows: bool = False
    # The caller's variables that are as long as the data.
    external_arrays: list[str] = field(default_factory=list)
    # Calls with invalid arithmetic inside, whose results have no missing value.
    invalid_calls: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Setting:
    """``all_rows`` is the order of the table's rows in a fit, and ``None`` after it."""

    table: Table
    names: Namespace
    label: str
    use: Use
    traits: Traits
    all_rows: Array | None

    @property
    def allows_text(self) -> bool:
        """Whether the factor shows that text is meant, even if it looks numeric."""
        if self.use == "inside":
            return "'" in re.sub(r"`[^`]*`", "", self.label)
        return self.use == "declared"


class Result(NamedTuple):
    """``values`` are for ``rows``; ``faults`` are over the whole table. ``coding`` is
    formulaic's account of how to make columns of the values."""

    rows: Array
    values: Rows
    coding: Any
    memory: Memory
    faults: Faults
    variables: frozenset[str]

    def at(self, rows: Array) -> Rows:
        if rows is self.rows or np.array_equal(rows, self.rows):
            return self.values
        return taken(self.values, pd.Index(self.rows).get_indexer(rows))
