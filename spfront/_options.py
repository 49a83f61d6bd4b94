"""Checks on the options that users pass."""

from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ._exceptions import InferenceWarning, InputError, warn
from ._text import quoted

Choice = TypeVar("Choice")


def one_of(name: str, value: Any, choices: Iterable[Choice]) -> Choice:
    """The choice that ``value`` names. Letter case is ignored, as in spreg."""
    choices = list(choices)
    for choice in choices:
        if isinstance(choice, str) and isinstance(value, str):
            if choice.lower() == value.lower():
                return choice
        elif choice is value:
            return choice
    *others, last = map(quoted, choices)
    allowed = f"{', '.join(others)} or {last}" if others else last
    raise InputError(f"{name} must be {allowed}, not {quoted(value)}.")


def some_of(name: str, value: Any, choices: Iterable[str]) -> tuple[str, ...]:
    """The choices that ``value`` names, in their own order."""
    choices = list(choices)
    if (
        isinstance(value, Mapping)
        or not isinstance(value, Iterable)
        or isinstance(value, str)
    ):
        value = [value]
    chosen = [one_of(f"Each of {name}", item, choices) for item in value]
    return tuple(choice for choice in choices if choice in chosen)


def names_in(name: str, value: Any) -> list[str] | None:
    if value is None:
        return None
    is_list = isinstance(value, Iterable) and not isinstance(value, str)
    names = list(value) if is_list else [value]
    if not all(isinstance(one, str) for one in names):
        raise InputError(f"{name} must be a name or a list of names, not {value!r}.")
    return [str(one) for one in names]


def whole_number(name: str, value: Any, least: int = 0, most: float = np.inf) -> int:
    """``value`` as an integer from ``least`` to ``most``."""
    if not isinstance(value, Integral) or not least <= int(value) <= most:
        limits = f"at least {least}" if most == np.inf else f"from {least} to {most}"
        raise InputError(
            f"{name} must be a whole number, {limits}, not {quoted(value)}."
        )
    return int(value)


def positive_number(name: str, value: Any, allow_zero: bool = False) -> float:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_number and (float(value) > 0 or (allow_zero and value == 0))):
        kind = "zero or a positive" if allow_zero else "a positive"
        raise InputError(f"{name} must be {kind} number, not {value!r}.")
    return float(value)


def flag(name: str, value: Any) -> bool:
    """``value`` as a boolean. Text is refused, because 'False' would be true."""
    if not isinstance(value, Integral | np.bool_) or value not in (0, 1):
        raise InputError(f"{name} must be True or False, not {quoted(value)}.")
    return bool(value)


def confidence_level(value: Any) -> float:
    """``value`` as a probability strictly between 0 and 1.

    A low one is probably a significance level, which statsmodels takes in its place.
    """
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(
            f"level must lie between 0 and 1, such as 0.95, not {quoted(value)}."
        )
    level = float(value)
    if level < 0.5:
        warn(
            InferenceWarning(
                f"level={level:g} asks for {100 * level:g}% confidence, and is used as "
                "given. It is the confidence level, not the significance level: for "
                f"{100 * (1 - level):g}%, pass level={1 - level:g}.",
                code="low_level",
                subject=["level"],
                cures=[{"level": 1 - level}],
            )
        )
    return level


def share_below_half(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not 0 <= float(value) < 0.5:
        raise InputError(
            f"{name} must be a share from 0 to below 0.5, such as 0.05, not "
            f"{quoted(value)}."
        )
    return float(value)


def frontier_sign(frontier: Any) -> int:
    """+1 where inefficiency lowers y (production), −1 where it raises y (cost)."""
    is_cost = one_of("frontier", frontier, ["production", "cost"]) == "cost"
    return -1 if is_cost else 1


def labelled_numbers(name: str, value: Any) -> dict[str, float]:
    """A copy of ``value``, without the entries that are NaN."""
    if not isinstance(value, Mapping | pd.Series):
        raise InputError(
            f"{name} must be a dict or Series by the labels of params, such as "
            f"{{'sigma_u': 0.3}} or model.maxima.iloc[1], not a {type(value).__name__}."
        )
    numbers = {}
    for label, number in value.items():
        if not isinstance(number, Real) or label in numbers:
            raise InputError(
                f"{name} needs one number for {quoted(label)}, not {quoted(number)}."
            )
        numbers[label] = float(number)
    return {label: number for label, number in numbers.items() if not np.isnan(number)}
