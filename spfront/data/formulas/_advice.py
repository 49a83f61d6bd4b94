"""Errors for formulas that cannot be evaluated, with the spelling that can."""

import difflib
import keyword
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..._exceptions import InputError
from ..._text import listing, quoted

# R's and Stata's functions.
_FUNCTIONS = {
    "ln": "np.log(x)",
    "ifelse": "np.where(condition, a, b)",
    "cond": "np.where(condition, a, b)",
    "relevel": "C(x, Treatment('base'))",
    "cut": "C(pd.cut(x, edges))",
    "ns": "cr(x, df=4)",
    "pmax": "np.maximum(a, b)",
    "pmin": "np.minimum(a, b)",
    "L": "lag(x)",
    "F": "lead(x)",
    "D": "diff(x)",
}
_STATA = {"i": "C({})", "c": "{}", "l": "lag({}{})", "f": "lead({}{})"}
_STATA |= {"d": "diff({}{})"}
_HABITS = {
    r"as\.factor\(": "Write C(x) for as.factor(x).",
    r"as\.(numeric|double)\(": "Write I(x.astype(float)) for as.numeric(x).",
    "#": "Write a:b for Stata's a#b, and a*b for a##b.",
}


def unreadable(text: str, columns: Iterable[str], cause: Any) -> InputError:
    message = re.sub(r"\x1b\[[\d;]*m", "", str(cause)).splitlines()[0]
    return InputError(
        f"The formula could not be evaluated: {quoted(text)}. {message.rstrip('.')}. "
        + (_cure(text, columns) or "Check its operators and brackets.")
    )


def failure(label: str, columns: Iterable[str], error: Exception) -> InputError:
    is_power = "xor" in str(error) or "for ^" in str(error)
    cure = "Inside a function, write a power as x**2." * is_power
    return InputError(
        f"The formula could not be evaluated: {label} gives {type(error).__name__}: "
        f"{str(error).rstrip('.')}. {cure or _cure(label, columns)}".strip()
    )


def unknown_function(name: str) -> InputError:
    spelling = _FUNCTIONS.get(name)
    if spelling is None and callable(vars(np).get(name)):
        spelling = f"np.{name}(...)"
    return InputError(
        f"The formula calls {name}(), which is not defined here. "
        + (f"Write {spelling}." if spelling else "Define or import it first.")
    )


def unknown_column(name: str, columns: Iterable[Any], text: str) -> InputError:
    names = [str(column) for column in columns]
    stata = re.fullmatch(r"([icLFD])(\d*)\.(.+)", name, re.IGNORECASE)
    if stata and stata[3] in names:
        order = f", {stata[2]}" * bool(stata[2])
        cure = f"Write {_STATA[stata[1].lower()].format(stata[3], order)}."
    elif "." in name and name.partition(".")[0] in names:
        cure = f"Write I({name}) to run it as Python."
    else:
        cure = _cure(text, names) or similar_columns(name, names)
    return InputError(
        f"The formula uses {quoted(name)}, which is not a column of data. {cure}"
    )


def outside_data(name: str) -> InputError:
    return InputError(
        f"The formula uses {quoted(name)}, which is not a column of data, so its "
        "values could be matched to the rows only by position. Add them to data as a "
        "column."
    )


def similar_columns(name: str, columns: Iterable[Any]) -> str:
    names = [str(column) for column in columns]
    if close := difflib.get_close_matches(name, names, n=3):
        return f"Did you mean {listing(close)}?"
    return f"The columns are {listing(names, 15)}."


def _cure(text: str, columns: Iterable[str]) -> str:
    unquoted = re.sub(r"`[^`]*`", "``", text)
    for name in sorted(map(str, columns), key=len, reverse=True):
        is_odd = not name.isidentifier() or keyword.iskeyword(name)
        if is_odd and re.search(rf"(?<!\w){re.escape(name)}(?!\w)", unquoted):
            return f"Put backticks around the column's name: `{name}`."
    return next((cure for habit, cure in _HABITS.items() if re.search(habit, text)), "")
