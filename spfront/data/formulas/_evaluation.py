"""Evaluate a factor's Python one operation at a time.

Because every step is seen, a missing value stays missing after a comparison, a mean
keeps its fitted value for new data, and a column can share its name with a function.
"""

import ast
import pickle
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from formulaic import FactorValues

from ..._exceptions import InputError
from ..._typing import Array
from .._columns import holds_numbers, refuse_numbers_as_text
from ..periods._time import counts_evenly, holds_dates, in_years, plain_labels
from ._errors import failure, outside_data, unknown_column
from ._namespace import SHIFTS, works_by_row
from ._records import Memory, Result, Setting
from ._table import AS_TIME
from ._tokens import (
    QUOTE,
    SCOPES,
    arguments_of,
    free_names,
    shown,
    take_children,
    unpacked,
)
from ._translog import short_name, translog
from ._values import (
    Cause,
    Fault,
    Faults,
    Rows,
    Value,
    as_condition,
    as_rows,
    faulty_rows,
    infinite_error,
    logged_by,
    merged,
    missing_and_infinite,
    undecided_faults,
    without_overflow,
)

# With these the user says what becomes of missing and infinite values. The first
# argument of a chooser is a condition, which must itself be known.
_CHOOSERS = {"where", "mask", "select"}
_HANDLERS = _CHOOSERS | {"fillna", "combine_first", "replace", "nan_to_num", "fmax"}
_HANDLERS |= {"fmin", "isna", "isnull", "notna", "notnull", "isnan", "isfinite"}
_FILLERS = {"fill_value", "na"}
_LOGARITHMS = {"log", "log1p", "log2", "log10", "arcsinh", "asinh"}
_CONTAINERS = dict, list, tuple, set, range, np.ndarray, pd.Index, pd.Series


def evaluated(
    code: str, rows: Array, setting: Setting, memory: Memory | None = None
) -> Result:
    """Evaluate the code on those of the ``rows`` that have a value. The other rows are
    left out of any means.
    """
    faults: Faults = {}
    earlier: Result | None = None
    while True:
        walk = _Walk(setting, rows, memory or Memory())
        value = walk.result(code)
        found = {k: _spread(mask, rows, setting) for k, mask in value.faults.items()}
        gaps = faulty_rows(value.faults, len(rows))
        is_repeat = any(k in faults and k.cause is Cause.UNDEFINED for k in found)
        if earlier and is_repeat:
            # As with trimming at a quantile, the first answer is the one meant.
            setting.traits.drops_more_rows = True
            return earlier._replace(rows=rows, values=earlier.at(rows))
        faults = merged([faults, found])
        if gaps.all():
            nothing = pd.Series(dtype=float)
            return Result(rows[:0], nothing, None, walk.memory, faults, value.variables)
        values = as_rows(value.data, len(rows))
        if not value.variables and setting.traits.external_arrays:
            values = None
        coding = getattr(value.data, "__formulaic_metadata__", None)
        if values is not None:
            earlier = Result(rows, values, coding, walk.memory, faults, value.variables)
        if gaps.any():
            rows = rows[~gaps]
        elif values is None or earlier is None:
            raise _shape_error(setting)
        else:
            return earlier


class _UnusableRowsError(Exception):
    """An operation failed on rows that are missing anyway."""

    def __init__(self, faults: Faults) -> None:
        self.faults = faults


class _Walk:
    def __init__(self, setting: Setting, rows: Array, memory: Memory) -> None:
        self._setting, self._rows, self.memory = setting, rows, memory
        self._table, self._traits = setting.table, setting.traits
        self._is_fit, self._size = setting.all_rows is not None, len(rows)

    def result(self, code: str) -> Value:
        try:
            return self._value(ast.parse(code, mode="eval").body)
        except _UnusableRowsError as unusable:
            return Value(None, faults=unusable.faults)

    def _value(self, node: ast.expr) -> Value:
        if isinstance(node, ast.Constant):
            return Value(node.value)
        code, constants = ast.unparse(node), self.memory.constants
        if not self._is_fit and code in constants:
            return Value(constants[code])
        known = set(constants)
        value = self._computed(node, shown(code))
        if self._is_fit and self._is_constant(value) and (kept := _copies(value.data)):
            for part in constants.keys() - known:
                del constants[part]
            constants[code] = kept[0]
        return value

    def _computed(self, node: ast.expr, text: str) -> Value:
        if (name := self._name(node)) is not None:
            return (
                self._column(name) if name in self._table.names else self._other(name)
            )
        if isinstance(node, ast.Call):
            return self._call(node, text)
        if isinstance(node, SCOPES):
            self._traits.is_opaque = True
            parts = {name: self._value(ast.Name(name)) for name in free_names(node)}
        else:
            parts = {k: self._value(v) for k, v in take_children(node).items()}
        is_selection = isinstance(node, ast.Attribute | ast.Subscript)
        if is_selection and any(part.variables for part in parts.values()):
            self._traits.is_opaque = True
        code = compile(ast.fix_missing_locations(ast.Expression(node)), "", "eval")

        def operation(*data: Any) -> Any:
            names = dict(zip(parts, data, strict=True))
            return eval(code, names | {QUOTE: lambda name: self._column(name).data})

        sign = type(getattr(node, "op", None))
        if sign in (ast.BitAnd, ast.BitOr) and len(parts) == 2:
            first, second = map(as_condition, parts.values())
            value = self._applied(operation, [first, second], text, False)
            faults = undecided_faults(first, second, sign is ast.BitOr)
            return replace(value, faults=faults)
        is_arithmetic = isinstance(node, ast.BinOp)
        return self._applied(operation, list(parts.values()), text, is_arithmetic)

    def _name(self, node: ast.expr) -> str | None:
        """The name of the column or other variable that the node is, if it is one."""
        if isinstance(node, ast.Name):
            return node.id
        if isinstance(node, ast.Attribute):
            dotted, names = ast.unparse(node), self._table.names
            is_column = dotted in names and dotted.partition(".")[0] not in names
            return dotted if is_column else None
        if isinstance(node, ast.Call) and ast.unparse(node.func) in (QUOTE, "Q"):
            return str(self._value(node.args[0]).data) if node.args else None
        return None

    def _column(self, name: str) -> Value:
        column = self._table.read(name, self._rows, self._setting.use)
        is_text = column.dtype.kind == "O" and name not in self._traits.variables
        if is_text and not self._setting.allows_text and not holds_numbers(column):
            refuse_numbers_as_text(column, name, self._table.labels[self._rows])
        self._traits.variables.add(name)
        missing, infinite = missing_and_infinite(column)
        origin = name.removesuffix(AS_TIME)
        faults = {Fault(Cause.BLANK, origin): missing}
        faults[Fault(Cause.INFINITE, origin)] = infinite
        return Value(column, frozenset([name]), merged([faults]))

    def _other(self, name: str) -> Value:
        setting = self._setting
        try:
            data = setting.names.value(name)
        except KeyError:
            raise unknown_column(name, self._table.names, setting.label) from None
        if isinstance(data, (*_CONTAINERS, pd.DataFrame)) or hasattr(data, "nnz"):
            self._traits.is_opaque = True
            length = data.shape[:1] if hasattr(data, "shape") else (len(data),)
            if length == (len(self._table),) and not isinstance(data, dict | set):
                self._traits.external_arrays.append(name)
        return Value(data)

    def _call(self, node: ast.Call, text: str) -> Value:
        head, owners = node.func, []
        name = getattr(head, "id", None) or getattr(head, "attr", "")
        handles = name in _HANDLERS or any(k.arg in _FILLERS for k in node.keywords)
        if isinstance(head, ast.Name):
            function = self._setting.names.function(name)
            if function is None:
                return self._shifted(node, name, text)
        else:
            owner = head.value if isinstance(head, ast.Attribute) else head
            owners = [self._owner(owner, name, handles)]
            function = getattr(owners[0].data, name, None) if name else owners[0].data
        is_stateful = function is translog or getattr(
            function, "__is_stateful_transform__", False
        )
        arguments = [
            self._as_number(one, function is translog and key == "trend")
            if is_stateful
            else self._argument(one, handles and k >= (name in _CHOOSERS))
            for k, (key, one) in enumerate(arguments_of(node))
        ]
        if name in _LOGARITHMS or function is translog:
            for (key, _), argument in zip(arguments_of(node), arguments, strict=True):
                self._traits.logged |= set() if key == "trend" else argument.variables
        state = (
            {"_state": self.memory.states.setdefault(text, {})} if is_stateful else {}
        )
        is_known = works_by_row(function)
        self._traits.is_opaque |= not is_known

        def operation(*data: Any) -> Any:
            called = function if function is not None else getattr(data[0], name)
            args, keywords = unpacked(node, data[len(owners) :])
            return called(*args, **keywords, **state)

        alarms: list[str] = []
        with np.errstate(all="call", under="ignore", call=lambda *a: alarms.append("")):
            parts, is_ufunc = owners + arguments, isinstance(function, np.ufunc)
            value = self._applied(operation, parts, text, is_ufunc)
        if alarms and not value.faults and not is_known:
            self._traits.invalid_calls.append(text)
        if self._is_fit and not (is_stateful or handles or name == "I"):
            self._traits.logged |= logged_by(value.data, parts, self._size)
        if handles:
            return self._handled(value, arguments[:1] if name in _CHOOSERS else [])
        return value

    def _owner(self, node: ast.expr, method: str, handles: bool) -> Value:
        """What a method is called on; ``np.log`` is not a method of a column ``np``."""
        if isinstance(node, ast.Name) and node.id in self._table.names:
            is_method = hasattr(pd.Series, method) and node.id not in ("np", "pd")
            if not is_method:
                return self._other(node.id)
        return self._argument(node, handles)

    def _argument(self, node: ast.expr, shows_gaps: bool) -> Value:
        if shows_gaps and isinstance(node, ast.List | ast.Tuple):
            parts = [self._argument(one, True) for one in node.elts]
            return self._applied(lambda *data: list(data), parts, "", False)
        value = self._value(node)
        if not (shows_gaps and value.faults) or _is_group_statistic(node):
            return value
        return replace(value, data=value.with_gaps(self._size))

    def _handled(self, value: Value, conditions: list[Value]) -> Value:
        """The result of a call such as ``fillna``. It keeps the faults that are still
        visible in its values, and those of any condition.
        """
        rows = as_rows(value.data, self._size)
        if rows is None:
            return value
        shows = missing_and_infinite(rows)
        left = {
            k: m & shows[k.cause is Cause.INFINITE] for k, m in value.faults.items()
        }
        faults = merged([left, *(one.faults for one in conditions)])
        return Value(value.data, value.variables, faults)

    def _as_number(self, node: ast.expr, is_trend: bool) -> Value:
        """The argument of a transform such as ``center``, with dates as years."""
        name = self._name(node)
        if name in self._table.names:
            if self._is_time(name, is_trend):
                return self._column(name + AS_TIME)
            return self._column(name)
        value = self._value(node)
        if not isinstance(value.data, pd.Series):
            return value
        return Value(in_years(value.data), value.variables, value.faults)

    def _is_time(self, name: str, is_trend: bool) -> bool:
        if (name, is_trend) not in self.memory.as_time:
            column = self._table.column(name, "formula")
            self.memory.as_time[name, is_trend] = (
                not counts_evenly(plain_labels(column.dropna().unique()))
                if is_trend
                else holds_dates(column)
            )
        return self.memory.as_time[name, is_trend]

    def _shifted(self, node: ast.Call, name: str, text: str) -> Value:
        steps = [self._value(one).data for _, one in arguments_of(node)[1:]] or [1]
        is_named = all(word.arg in ("k", "offset") for word in node.keywords)
        is_whole = isinstance(steps[0], int | np.integer)
        if not (node.args and len(steps) == 1 and is_whole and is_named):
            raise InputError(
                f"{text} must have the form {name}(x) or {name}(x, k), where k is a "
                "whole number of periods."
            )
        sources, is_outside = self._table.earlier(SHIFTS[name] * steps[0])
        sources, is_outside = sources[self._rows], is_outside[self._rows]
        wanted = [sources, self._rows] if name == "diff" else [sources]
        every = self._setting.all_rows
        if every is None:
            every = np.setdiff1d(np.concatenate(wanted), [-1])
        faults = [{Fault(Cause.OUTSIDE_PANEL, text): is_outside}]
        faults.append({Fault(Cause.ABSENT_ROW, text): (sources < 0) & ~is_outside})
        if not every.size:
            raise _UnusableRowsError(merged(faults))
        code = ast.unparse(node.args[0])
        memory = None if self._is_fit else self.memory.shifted[code]
        inner = evaluated(code, every, self._setting, memory)
        self.memory.shifted[code], variables = inner.memory, inner.variables
        self._traits.shifted |= variables
        self._traits.is_difference |= name == "diff"
        for rows in wanted:
            for (cause, _), mask in inner.faults.items():
                cause = Cause.UNDEFINED if cause is Cause.BLANK else cause
                faults.append({Fault(cause, text): mask[rows] & (rows >= 0)})
        parts = [Value(inner.at(rows), variables, merged(faults)) for rows in wanted]

        def operation(before: Rows, *now: Rows) -> Any:
            values = now[0] * 1 - before * 1 if now else before
            if isinstance(values, pd.Series):
                values = values.rename(text)
            else:
                values = dict(values.items())
            return (
                FactorValues(values, metadata=inner.coding) if inner.coding else values
            )

        return self._applied(operation, parts, text, False)

    def _applied(
        self,
        operation: Callable[..., Any],
        parts: list[Value],
        text: str,
        may_overflow: bool,
    ) -> Value:
        faults = merged(part.faults for part in parts)
        variables = frozenset().union(*(part.variables for part in parts))
        gaps = faulty_rows(faults, self._size)
        try:
            data = operation(*(part.data for part in parts))
            if may_overflow:
                data = without_overflow(data, operation, parts)
        except InputError:
            raise
        except Exception as error:
            if self._traits.external_arrays:
                raise outside_data(self._traits.external_arrays[0]) from error
            if gaps.any():
                raise _UnusableRowsError(faults) from error
            raise failure(self._setting.label, self._table.names, error) from error
        rows = as_rows(data, self._size)
        if rows is None or not variables:
            self._traits.is_opaque |= rows is not None
            return Value(data, variables, faults)
        return Value(
            data, variables, merged([faults, self._arising(rows, faults, text)])
        )

    def _arising(self, rows: Rows, known: Faults, text: str) -> Faults:
        """The missing and infinite values that the operation itself created."""
        missing, infinite = missing_and_infinite(rows)
        if not (faulty := missing | infinite).any():
            return {}
        gaps, large = (faulty_rows(known, self._size, kind) for kind in (False, True))
        if (known and faulty.all()) and not (gaps | large).all():
            # They have spread through a mean. The next try leaves missing rows out.
            if gaps.any():
                return {}
            raise infinite_error(known, self._table.labels[self._rows])
        if isinstance(rows, pd.DataFrame):
            first = next(k for k in rows if np.any(missing_and_infinite(rows[k])))
            text = short_name(f"{text}[{first}]")
        return {
            Fault(Cause.UNDEFINED, text): missing & ~(gaps | large | infinite),
            Fault(Cause.INFINITE, text): infinite & ~large,
        }

    def _is_constant(self, value: Value) -> bool:
        def is_data(data: Any) -> bool:
            if value.variables and as_rows(data, self._size) is not None:
                return False
            if isinstance(data, list | tuple | dict):
                return all(
                    map(is_data, data.values() if isinstance(data, dict) else data)
                )
            return pd.api.types.is_scalar(data) or isinstance(data, _CONTAINERS)

        return is_data(value.data)


def _is_group_statistic(node: ast.expr) -> bool:
    """``x.groupby(g).transform("mean")`` has a value even where x has none."""
    if not isinstance(node, ast.Call) or getattr(node.func, "attr", "") != "transform":
        return False
    return bool(node.args) and isinstance(node.args[0], ast.Constant)


def _spread(mask: Array, rows: Array, setting: Setting) -> Array:
    whole = np.zeros(len(setting.table), dtype=bool)
    whole[rows] = mask
    return whole


def _shape_error(setting: Setting) -> InputError:
    if setting.traits.external_arrays:
        return outside_data(setting.traits.external_arrays[0])
    name = setting.label.strip("`")
    if name.isidentifier():
        return unknown_column(name, setting.table.names, name)
    return InputError(
        f"The term {setting.label} does not give one value for each row of data. Make "
        "it from the columns, or add it to data as one."
    )


def _copies(data: Any) -> list[Any]:
    """A list with a copy that later changes cannot affect; empty if it cannot be
    pickled.
    """
    try:
        return [pickle.loads(pickle.dumps(data))]
    except (pickle.PicklingError, AttributeError, TypeError):
        return []
