"""What a model keeps of its formula."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..._exceptions import FrontierWarning
from .._columns import Columns
from ._factor import Factor
from ._recipe import Recipe
from ._syntax import Side
from ._table import Table


@dataclass(frozen=True)
class Source:
    """How the columns were made, so that they can be made again from other values.

    ``recipes`` are by role: ``y``, ``x`` and the determinants.
    """

    table: Table
    factors: dict[str, Factor]
    recipes: dict[str, Recipe]
    formula: str = ""
    unit: Any = None
    time: Any = None
    geometry: Any = None
    # Whether lags or leads reach outside the panel, which costs it whole periods.
    loses_periods: bool = False
    # Whether the formula shows what kind of logarithm y is, so its values need not.
    shows_log_of_y: bool = False
    warnings: list[FrontierWarning] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    # For use after the fit: the data's own index, the columns that may be cost shares,
    # and each unit's first value of those that may name it.
    data_index: pd.Index = field(default_factory=lambda: pd.Index([]))
    fractions: pd.DataFrame = field(default_factory=pd.DataFrame)
    unit_texts: pd.DataFrame = field(default_factory=pd.DataFrame)
    # The map's regions that have no data.
    blank_shapes: Any = None

    @classmethod
    def of_columns(cls, by_role: dict[str, Columns], labels: pd.Index) -> "Source":
        """For a model given arrays: each column is a variable, and a term."""
        data = {
            name: column
            for values, names in by_role.values()
            for name, column in zip(names, values.T, strict=True)
        }
        table = Table(pd.DataFrame(data), labels)
        rows, factors, results = np.arange(len(labels)), {}, {}
        for label, code in Side.of_columns(list(data)).code.items():
            factors[label], results[label] = Factor.fitted(label, code, table, rows)
        recipes = {
            role: Recipe.fitted(Side.of_columns(columns.names), results, len(rows))[0]
            for role, columns in by_role.items()
        }
        return cls(table, factors, recipes)

    def factors_of(self, *roles: str) -> dict[str, Factor]:
        labels = (label for role in roles for label in self.recipes[role].side.code)
        return {label: self.factors[label] for label in labels}

    @property
    def repeats_variables(self) -> bool:
        """Whether a variable enters x through several terms, or a power."""
        counts: Counter[str] = Counter()
        for labels, columns in self.recipes["x"].terms.items():
            has_levels = (
                bool(columns) and self.recipes["x"].origins[columns[0]].has_levels
            )
            for label in labels:
                for name in self.factors[label].traits.variables:
                    counts[name] += 1 if has_levels else len(columns)
        return max(counts.values(), default=0) > 1
