"""A fit's variables, and which changes in them have an identified effect."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .._exceptions import DataWarning, InferenceWarning, warn
from .._text import listing
from .._typing import Array, Transform
from ..data.formulas._source import Source
from ..data.formulas._variables import Point, Variables
from ..fit._fit import Fit


def variables_of(fit: Fit, roles: Iterable[str], point: Point = "rows") -> Variables:
    """With the rows in the layout's order."""
    variables = _variables(fit, roles, point)
    if products := variables.uncertain_products():
        warn(
            DataWarning(
                "These columns look like squares or products of others: "
                f"{listing(products, 8, str)}. They are too coarsely rounded or too "
                "inexact to be sure of, or they enter further terms. So each counts as "
                "a variable of its own, and is held fixed when its parts change. If "
                "they are products, the effects are wrong: write them in the formula, "
                "as in I(a**2) and a:b, or compute them again without rounding.",
                code="possible_products",
                subject=products,
            )
        )
    return variables


def _variables(fit: Fit, roles: Iterable[str], point: Point) -> Variables:
    panel, layout = fit.panel, fit.layout
    if panel.source is None:
        every = {"x": panel.x, **panel.determinants}
        given = {role: every[role] for role in roles if role in every}
        source = Source.of_columns(given, layout.index.take(layout.order))
        return Variables(
            source, np.arange(layout.n_rows), given, point, layout.row_weights
        )
    return Variables.in_layout(panel.source, layout, roles, point)


class Identification:
    """Whether the effect of a change in the columns is identified.

    A column j that was left out is a linear combination of the others, xⱼ = Σₖ cₖxₖ. A
    change d has an identified effect only if dⱼ = Σₖ cₖdₖ too.
    """

    def __init__(
        self, values: Array, kept: list[int], absorb: Transform | None
    ) -> None:
        self._kept = {k: row for row, k in enumerate(kept)}
        self._omitted = [k for k in range(values.shape[1]) if k not in self._kept]
        if self._omitted:
            sizes = np.abs(values).max(axis=0)
            self._sizes = np.where(sizes > 0, sizes, 1.0)
            values = values / self._sizes
            values = values - (absorb(values) if absorb else values.mean(axis=0))
            self._combinations = np.linalg.lstsq(
                values[:, kept], values[:, self._omitted], rcond=None
            )[0]

    @classmethod
    def of(cls, fit: Fit) -> "Identification":
        """For the columns of x."""
        kept = [term.source for term in fit.design.positions if not term.order]
        absorb = fit.errors.unit_terms[0] if fit.has_fixed_effects else None
        return cls(fit.panel.x.values, kept, absorb)

    def identifies(self, change: Mapping[int, Any]) -> bool:
        if not (self._omitted and change):
            return True
        scaled = {k: np.atleast_1d(v) / self._sizes[k] for k, v in change.items()}
        largest = max(np.abs(values).max() for values in scaled.values())
        for omitted, weights in zip(self._omitted, self._combinations.T, strict=True):
            parts = (
                weights[self._kept[k]] * v for k, v in scaled.items() if k in self._kept
            )
            if np.abs(scaled.get(omitted, 0.0) - sum(parts)).max() > 1e-6 * largest:
                return False
        return True


def warn_of_unknown(names: list[str]) -> None:
    if names:
        warn(
            InferenceWarning(
                f"There is no effect (NaN) for {listing(names, 8)}: it depends on a "
                "column that was left out, because unit effects or other terms span "
                "it, or on a term that has no derivative.",
                code="unidentified_effects",
                subject=names,
            )
        )
