"""Errors for formulas that cannot be evaluated, or that do not mean what their writer
intended. Each gives the spelling that works.
"""

import difflib
import keyword
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..._exceptions import InputError
from ..._text import listing, quoted
from ._tokens import Token
from ._translog import Technology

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
_LOGGED_ARGUMENT = re.compile(r"translog\(.*?(?<![a-z_])log(?:1p|2|10)?\(", re.DOTALL)
_INSTRUMENTS = (
    "Write an endogenous variable among the regressors, and name it and its "
    "instruments as yend='x1' and q='q1 + q2'."
)


def unreadable(text: str, columns: Iterable[str], cause: Any) -> InputError:
    message = re.sub(r"\x1b\[[\d;]*m", "", str(cause)).splitlines()[0]
    return InputError(
        f"The formula could not be evaluated: {quoted(text)}. {message.rstrip('.')}. "
        + (_cure(text, columns) or "Check its operators and brackets.")
    )


def failure(label: str, columns: Iterable[str], error: Exception) -> InputError:
    is_power = "xor" in str(error) or "for ^" in str(error)
    cure = "Inside a function, write a power as x**2." if is_power else ""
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
        order = f", {stata[2]}" if stata[2] else ""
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


def refuse_misleading_terms(tokens: list[str]) -> None:
    for before, operator, after in zip(tokens, tokens[1:], tokens[2:], strict=False):
        is_power = operator in ("**", "^") and before != ")"
        if is_power or (operator in ("*", ":") and before == after):
            raise InputError(
                f"In a formula, {before}{operator}{after} is the term's interaction "
                "with itself, which is only the term again. For a power, write "
                f"I({before}**{after if is_power else 2})."
            )
    if any(_LOGGED_ARGUMENT.match(token) for token in tokens):
        raise InputError(
            "translog takes the logarithms itself. Give it variables in levels, as in "
            "translog(land, labor)."
        )


def refuse_further_parts(tokens: list[Token]) -> None:
    """Other packages write instruments, determinants and fixed effects after | or a
    second ~, or as Stata's (x = q)."""
    operators = "".join(text for kind, text in tokens if kind == "operator")
    form = "The formula must have the form 'y ~ x1 + x2', with no further part."
    if operators.count("~") > 1 or Token("operator", "=") in tokens:
        raise InputError(f"{form} {_INSTRUMENTS}")
    if "|" in operators:
        raise InputError(
            f"{form} Give determinants of inefficiency as z='z1 + z2'. {_INSTRUMENTS} "
            "For fixed effects, add C(group) or use a fixed-effects model."
        )


def refuse_unnormalised_cost(left: str, technology: Technology | None) -> None:
    """Dividing the prices by a numeraire is right only if cost is divided too."""
    if not (numeraire := technology and technology.numeraire):
        return
    division = rf"(/|-\s*[\w.]*log\()[\s(`]*(Q\(.)?{re.escape(numeraire)}(?!\w)"
    if not re.search(division, left):
        raise InputError(
            f"The prices are divided by {numeraire}, so cost must be too. Write the "
            f"left side as np.log(cost / {numeraire})."
        )
