"""One factor of a formula: fitted once, and then evaluated on any rows."""

import ast
import copy
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ..._exceptions import InputError
from ..._text import quoted
from ..._typing import Array
from .._columns import as_floats, holds_numbers
from ..periods._time import in_years
from ._errors import outside_data
from ._evaluation import evaluated
from ._namespace import Namespace
from ._records import Memory, Result, Setting, Traits
from ._table import AS_TIME, Table, Use
from ._tokens import function_of, leading_call, name_of, names_in, quote, syntax_tree
from ._translog import Technology
from ._values import Rows, are_equal, taken

# The functions that declare a variable to be categorical.
_CATEGORICAL = ("C", "factor")
# Probes multiply or divide the data by up to this much. The true data come last, since
# an object such as a scaler may remember what it saw.
_PROBE_REACH = 1000.0, 2.0, 1.0


@dataclass(frozen=True)
class Factor:
    """A variable or expression of a formula, such as ``np.log(x)``.

    If it may depend on other rows, or uses the caller's objects, it keeps its fitted
    ``values`` for the ``rows`` of the fit's table. In the second case it also keeps
    ``probes``: its values on rescaled data, which later show whether those objects have
    changed.
    """

    label: str
    code: str
    names: Namespace
    traits: Traits
    memory: Memory
    rows: Array | None = None
    values: Rows | None = None
    probes: list[Rows | None] | None = None

    @classmethod
    def fitted(
        cls, label: str, code: str, table: Table, rows: Array
    ) -> tuple["Factor", Result]:
        factor = cls(label, code, Namespace(), Traits(), Memory())
        result = factor._evaluated(table, rows, factor.traits, np.arange(len(table)))
        factor = replace(factor, memory=result.memory)
        has_callers_objects = factor.names.has_callers_objects
        if not (factor.traits.is_opaque or has_callers_objects):
            return factor, result
        if factor.traits.is_opaque:
            factor._refuse_row_order(table, rows, result)
        factor = replace(factor, rows=result.rows, values=result.values.copy())
        if has_callers_objects:
            # The probes fill it again, but not with the constants that memory holds.
            factor = replace(factor, names=Namespace())
            probes = list(factor._probed(table))
            if factor.names.has_callers_objects:
                factor = replace(factor, probes=probes)
        return factor, result

    @cached_property
    def use(self) -> Use:
        """Whether it is a column by itself, is under C(), or is any
        other expression."""
        if self.code == quote(self.label):
            return "bare"
        call = leading_call(syntax_tree(self.code))
        while call and call.args and function_of(call) in ("lag", "lead"):
            call = leading_call(call.args[0])
        return "declared" if function_of(call) in _CATEGORICAL else "inside"

    @property
    def variables(self) -> list[str]:
        """The variables that it reads, in the order in which they are written."""

        def position(name: str) -> tuple[int, str]:
            column, written = name.removesuffix(AS_TIME), self._written_names
            return written.index(column) if column in written else -1, name

        return sorted(self.traits.variables, key=position)

    @cached_property
    def is_column(self) -> bool:
        """Whether it is a column as it stands, or that column under C()."""
        if self.use != "declared":
            return self.use == "bare"
        call = leading_call(syntax_tree(self.code))
        return bool(
            call and call.args and name_of(call.args[0]) in self.traits.variables
        )

    @property
    def parts(self) -> list[ast.AST]:
        """Every node of its syntax tree, starting with the whole expression."""
        return list(ast.walk(syntax_tree(self.code)))

    def contains(self, other: "Factor") -> bool:
        """Whether the other factor's expression is a part of this one's."""
        return ast.dump(other.parts[0]) in map(ast.dump, self.parts)

    def has_operator(self, *kinds: type[ast.operator]) -> bool:
        return any(isinstance(part, kinds) for part in self.parts)

    @cached_property
    def _written_names(self) -> list[str]:
        return [self.label] if self.use == "bare" else names_in(self.code)

    @property
    def technology(self) -> Technology | None:
        return self.memory.states.get(self.label, {}).get("technology")

    def on(self, table: Table, rows: Array) -> Result:
        """Evaluate it on these rows, with the fit's means, categories and constants."""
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
        if self.rows is None or self.values is None or not self.traits.is_opaque:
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
        except InputError:
            return False

    def has_changed(self, table: Table) -> bool:
        """Whether the caller's objects now give other values than in the fit."""
        if self.probes is None:
            return False
        return not all(map(_are_same, self.probes, self._probed(table)))

    def refuse_if_changed(self, table: Table) -> None:
        if self.has_changed(table):
            raise InputError(
                f"The term {self.label} no longer gives the values of the fit. A "
                "function or object that it uses, or a variable which that reads, has "
                "changed since the fit or could not be saved with the model. Restore "
                "it, or fit again. The model keeps a value that the formula passes as "
                "an argument, as in f(x, limit)."
            )

    def as_fitted(self, table: Table) -> Result:
        """The fit's own values, for a factor that cannot be evaluated on other data."""
        assert self.rows is not None
        assert self.values is not None
        again = self.on(table, self.rows)
        return again._replace(rows=self.rows, values=self.values, faults={})

    def _probed(self, table: Table) -> Iterator[Rows | None]:
        """Its values for the fit's data, and for data near them and far from them,
        which derivatives and predictions reach. ``None`` where it fails."""
        assert self.rows is not None
        names = [k for k in self.variables if holds_numbers(table.raw(k))]
        data = {k: as_floats(table.raw(k)) for k in names}
        for reach in _PROBE_REACH:
            # The golden ratio spreads the multipliers evenly over any run of rows.
            places = np.arange(1, len(table) * len(names) + 1) * 0.6180339887 % 1
            scales = reach ** (2 * places.reshape(len(names), len(table)) - 1)
            moved = {k: data[k] * one for k, one in zip(names, scales, strict=True)}
            try:
                with warnings.catch_warnings(action="ignore"):
                    result = self.on(
                        table.changed(moved if reach > 1 else {}), self.rows
                    )
                values = result.at(self.rows).copy()
            except InputError:
                values = None
            yield values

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
        if self.traits.external_arrays:
            raise outside_data(self.traits.external_arrays[0])
        raise InputError(
            f"The term {self.label} changes when the rows of data are shuffled, so the "
            "fit would depend on their order. For another period's value, use lag(x), "
            "lead(x) or diff(x), which work within each unit, by period. Otherwise "
            "compute the term first, and add it to data as a column."
        )


def _are_same(first: Rows | None, second: Rows | None) -> bool:
    """Whether they are equal, judging each value relative to its own size."""
    if first is None or second is None:
        return first is second
    a, b = first.to_numpy(), second.to_numpy()
    if a.shape == b.shape and a.dtype.kind == b.dtype.kind == "f":
        least = (
            1e-12 * np.median(np.abs(a[np.isfinite(a)])) if np.isfinite(a).any() else 0
        )
        return np.allclose(a, b, rtol=1e-9, atol=least, equal_nan=True)
    return are_equal(first, second)


def is_categorical(result: Result) -> bool:
    if result.coding is not None:
        return result.coding.kind.value == "categorical"
    return isinstance(result.values, pd.Series) and result.values.dtype.kind == "O"


def is_discrete(result: Result) -> bool:
    """Whether the factor has levels, and no derivative."""
    is_flag = isinstance(result.values, pd.Series) and result.values.dtype == bool
    return is_flag or is_categorical(result)
