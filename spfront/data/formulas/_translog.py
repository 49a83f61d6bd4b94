"""The ``translog(...)`` formula term."""

import re
from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from ..._exceptions import InputError
from ..._text import listing
from ..._typing import Array

TREND = "trend"


class Technology(NamedTuple):
    """The variables of a translog."""

    quantities: list[str]
    prices: list[str]
    numeraire: str | None
    has_trend: bool

    @property
    def variables(self) -> list[str]:
        names = [*self.quantities, *self.prices]
        return [*names, TREND] if self.has_trend else names

    @property
    def labels(self) -> list[str]:
        """The labels of the first-order columns."""
        return [name if name == TREND else f"ln_{name}" for name in self.variables]

    @property
    def products(self) -> list[tuple[int, int]]:
        """The second-order columns, which follow the first-order ones."""
        return list(combinations_with_replacement(range(len(self.variables)), 2))


def translog(
    *quantities: Any,
    prices: Sequence[Any] = (),
    numeraire: Any = None,
    trend: Any = None,
    _state: Any = None,
    **named: Any,
) -> dict[str, Array]:
    """The columns zᵢ, zᵢ²/2 and zᵢzⱼ of a translog, from variables in levels.

    zᵢ is ln xᵢ less its mean in the fit. Prices are first divided by any ``numeraire``,
    and the ``trend`` is centred but not logged.
    """
    if not (quantities or named):
        raise InputError("translog needs a quantity, as in translog(land, labor).")
    _state = {} if _state is None else _state
    prices = prices if isinstance(prices, list | tuple) else [prices]
    if numeraire is not None:
        prices = [
            price for price in prices if _name(price, "") != _name(numeraire, "?")
        ]
    if numeraire is not None and not prices:
        raise InputError(
            "numeraire divides the other input prices. List them in prices=."
        )
    names = [_name(one, f"x{k + 1}") for k, one in enumerate(quantities)] + list(named)
    technology = Technology(
        names,
        [_name(price, f"price{k + 1}") for k, price in enumerate(prices)],
        None if numeraire is None else _name(numeraire, "numeraire"),
        trend is not None,
    )
    variables = technology.variables
    if len(set(variables)) < len(variables):
        raise InputError(
            f"translog has two variables of one name: {listing(variables)}. Name them, "
            "as in translog(a=..., b=...)."
        )
    divisor = 1.0 if numeraire is None else np.asarray(numeraire, dtype=float)
    logs = [
        np.log(np.asarray(one, dtype=float)) for one in (*quantities, *named.values())
    ]
    logs += [np.log(np.asarray(price, dtype=float) / divisor) for price in prices]
    values = np.array(
        logs + ([] if trend is None else [np.asarray(trend, dtype=float)])
    )
    if "means" not in _state:
        # A bad value must not spread through the mean, or its row could not be named.
        _state["means"] = np.ma.masked_invalid(values).mean(axis=1).filled(0.0)
        _state["technology"] = technology
    values = values - _state["means"][:, None]

    labels = technology.labels
    columns = dict(zip(labels, values, strict=True))
    for i, j in technology.products:
        label = f"{labels[i]}^2/2" if i == j else f"{labels[i]}:{labels[j]}"
        columns[label] = values[i] * values[j] / (1 + (i == j))
    return columns


def short_name(column: str) -> str:
    """'ln_land' for formulaic's 'translog(land, labor)[ln_land]'."""
    return re.sub(r"^translog\((?:(?!\]:).)*\)\[([^\[\]]*)\]$", r"\1", column)


def _name(column: Any, fallback: str) -> str:
    name = getattr(column, "name", None)
    return fallback if name is None else str(name)
