"""One factor of a formula: fitted once, and then evaluated on any rows."""

import copy
import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._exceptions import InputError
from ..._text import quoted
from ..._typing import Array
from .._columns import as_floats, holds_numbers
from ..periods._time import in_years
from ._advice import outside_data
from ._evaluation import evaluated
from ._namespace import Namespace
from ._records import Memory, Result, Setting, Traits
from ._table import AS_TIME, Table, Use
from ._tokens import quote
from ._translog import Technology
from ._values import Rows, are_equal, taken

_DECLARED = re.compile(r"((lag|lead)\()*(C|factor)\(")


@dataclass(frozen=True)
class Factor:
    """An opaque one keeps its fitted ``values``, for ``rows`` of the fit's table."""

    label: str
    code: str
    names: Namespace
    traits: Traits
    memory: Memory
    rows: Array | None = None
    values: Rows | None = None

    @classmethod
    def fitted(
        cls, label: str, code: str, names: Namespace, table: Table, rows: Array
    ) -> tuple["Factor", Result]:
        factor = cls(label, code, names, Traits(), Memory())
        result = factor._evaluated(table, rows, factor.traits, np.arange(len(table)))
        factor = replace(factor, memory=result.memory)
        if not factor.traits.is_opaque:
            return factor, result
        factor._refuse_row_order(table, rows, result)
        return replace(factor, rows=result.rows, values=result.values.copy()), result

    @property
    def use(self) -> Use:
        if self.code == quote(self.label):
            return "bare"
        return "declared" if _DECLARED.match(self.code) else "inside"

    @property
    def variables(self) -> list[str]:
        """In the order in which they are written."""

        def place(name: str) -> tuple[int, str]:
            word = re.escape(name.removesuffix(AS_TIME))
            found = re.search(rf"(?<![\w.]){word}(?![\w(])", self.label)
            return found.start() if found else 0, name

        return sorted(self.traits.variables, key=place)

    @property
    def is_column(self) -> bool:
        """Whether it is a column as it stands, or that column under C()."""
        if self.use != "declared":
            return self.use == "bare"
        names = self.traits.variables
        spellings = [
            one for name in names for one in (name, quote(name), f"Q({name!r})")
        ]
        inside = self.code.partition("(")[2]
        return any(inside.startswith((f"{one})", f"{one},")) for one in spellings)

    @property
    def technology(self) -> Technology | None:
        return self.memory.states.get(self.label, {}).get("technology")

    def on(self, table: Table, rows: Array) -> Result:
        """With the fit's means, categories and constants."""
        return self._evaluated(table, rows, Traits(), None)

    def recentred(self, table: Table, rows: Array, logs: Array) -> "Factor":
        """A translog whose centred logs have these means in these rows."""
        memory = copy.deepcopy(self.memory)
        del memory.states[self.label]["means"]
        moved = replace(self, memory=memory)
        # Evaluating it takes a new centre from the rows.
        moved.on(table, rows)
        memory.states[self.label]["means"] -= logs
        return moved

    def is_by_row(self, table: Table) -> bool:
        """Whether any part of the fit's table, on its own, gives its fitted values."""
        if self.rows is None or self.values is None:
            return True
        order = np.random.default_rng(0).permutation(len(self.rows))
        trials = [order, *np.array_split(order, 2), *order[:4, None]]
        try:
            return all(
                are_equal(
                    taken(self.values, part),
                    self.on(table, self.rows[part]).at(self.rows[part]),
                )
                for part in trials
                if part.size
            )
        except InputError as error:
            if error.__cause__ is None and "is not defined here" in str(error):
                raise
            return False

    def as_fitted(self, table: Table) -> Result:
        """The fit's own values, for a factor that is not ``is_by_row``."""
        assert self.rows is not None
        assert self.values is not None
        again = self._evaluated(table, self.rows, Traits(), np.arange(len(table)))
        return again._replace(rows=self.rows, values=self.values, faults={})

    def _evaluated(
        self, table: Table, rows: Array, traits: Traits, all_rows: Array | None
    ) -> Result:
        setting = Setting(table, self.names, self.label, self.use, traits, all_rows)
        memory = self.memory if all_rows is None else None
        result = evaluated(self.code, rows, setting, memory)
        if isinstance(result.values, pd.DataFrame):
            return result
        return result._replace(values=self._typed(result.values))

    def _typed(self, values: pd.Series) -> pd.Series:
        """Floats, flags or categories, since formulaic goes by the type."""
        if values.dtype in (np.float64, bool):
            return values
        if isinstance(values.dtype, pd.CategoricalDtype):
            return values
        if self.use == "declared":
            return values
        if values.dtype.kind in "mM" and self.use == "bare":
            raise InputError(
                f"Column {quoted(self.label)} holds dates. Write C({self.label}) for "
                f"period dummies, or center({self.label}) for a trend in years."
            )
        values = values if self.use == "bare" else in_years(values)
        if values.dtype.kind == "c":
            raise InputError(f"The term {self.label} gives complex numbers.")
        if not holds_numbers(values):
            return values.astype(object)
        is_flag = pd.api.types.infer_dtype(values) == "boolean"
        return values.astype(bool) if is_flag else pd.Series(as_floats(values))

    def _refuse_row_order(self, table: Table, rows: Array, result: Result) -> None:
        every = np.arange(len(table))
        for order in (every[::-1], np.random.default_rng(0).permutation(every)):
            try:
                other = self._evaluated(
                    table, order[np.isin(order, rows)], Traits(), order
                )
            except InputError:
                break
            if len(other.rows) != len(result.rows):
                break
            if len(other.rows) and not are_equal(result.values, other.at(result.rows)):
                break
        else:
            return
        if self.traits.outsiders:
            raise outside_data(self.traits.outsiders[0])
        raise InputError(
            f"The term {self.label} changes when the rows of data are shuffled, so the "
            "fit would depend on their order. For another period's value, use lag(x), "
            "lead(x) or diff(x), which work within each unit, by period. Otherwise "
            "compute the term first, and add it to data as a column."
        )


def is_categorical(result: Result) -> bool:
    if result.coding is not None:
        return result.coding.kind.value == "categorical"
    return isinstance(result.values, pd.Series) and result.values.dtype.kind == "O"


def is_stepped(result: Result) -> bool:
    """Whether the factor has levels, and no derivative."""
    is_flag = isinstance(result.values, pd.Series) and result.values.dtype == bool
    return is_flag or is_categorical(result)
