"""The user's choices for a table: its rows, their names, and how numbers look."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._exceptions import InputError
from ..._options import one_of, whole_number
from ..._text import listing, quoted
from ._labels import Labels
from ._selection import RowIndex
from ._sheet import Cell, Row
from ._terms import Terms


class Entry(NamedTuple):
    """A coefficient or an effect. ``z`` tests it; NaN leaves it without stars."""

    value: float = np.nan
    error: float = np.nan
    z: float = np.nan
    p_value: float = np.nan
    is_at_boundary: bool = False


@dataclass(frozen=True)
class Style:
    """``levels`` are those of one star, two and three."""

    levels: tuple[float, ...]
    digits: int
    labels: Labels
    keep: list[Any] | None
    drop: list[Any]
    statistic: str
    terms: Terms

    @classmethod
    def checked(
        cls,
        stars: Any,
        digits: Any,
        labels: Any,
        keep: Any,
        drop: Any,
        statistic: Any,
        terms: Terms,
    ) -> "Style":
        if not isinstance(labels, Mapping | pd.Series | None):
            raise InputError(
                "labels must be a dict from a row's name to its text, such as "
                f"{{'np.log(land)': 'Land'}}, not a {type(labels).__name__}."
            )
        return cls(
            _levels(stars),
            whole_number("digits", digits, most=12),
            Labels({} if labels is None else dict(labels.items()), terms),
            None if keep is None else _listed(keep),
            [] if drop is None else _listed(drop),
            one_of("statistic", statistic, ["se", "z"]),
            terms,
        )

    @property
    def legend(self) -> list[str]:
        shown = "Standard errors" if self.statistic == "se" else "z-statistics"
        marks = [
            f"{'*' * k} p < {level:g}" for k, level in enumerate(self.levels, start=1)
        ]
        return [f"{shown} in parentheses.", *[", ".join(marks) + "."] * bool(marks)]

    def label(self, name: Any, default: str | None = None) -> str:
        return self.labels.text(name, default)

    def chosen(
        self, names: Mapping[Any, Iterable[Any]], others: Iterable[str] = ()
    ) -> list[Any]:
        """The keys of ``names`` whose rows stay, in the order of ``keep``.

        Each has the names that it answers to. ``drop`` may also name ``others``.
        """
        index = RowIndex(names)

        def matching(wanted: Any) -> list[Any]:
            return index.matching(wanted) or index.matching(
                self.terms.respelled(wanted)
            )

        for argument, given in (("keep", self.keep or []), ("drop", self.drop)):
            spare = [*others] if argument == "drop" else []
            if unknown := [k for k in given if not matching(k) and k not in spare]:
                known = dict.fromkeys(next(iter(own)) for own in names.values())
                raise InputError(
                    f"{argument} names {listing(unknown)}, which is no row of this "
                    f"table. Its rows are {listing([*known, *spare], 40)}."
                )
        kept = (
            names
            if self.keep is None
            else [k for one in self.keep for k in matching(one)]
        )
        dropped = {k for one in self.drop for k in matching(one)}
        return [key for key in dict.fromkeys(kept) if key not in dropped]

    def number(self, value: float) -> Cell:
        return Cell(value, self.digits)

    def rows(self, label: str, entries: list[Entry]) -> list[Row]:
        """The estimates, and under them any errors."""
        values = [
            Cell(
                one.value,
                self.digits,
                sum(one.p_value < level for level in self.levels),
                is_at_boundary=one.is_at_boundary,
            )
            for one in entries
        ]
        below = [one.error if self.statistic == "se" else one.z for one in entries]
        if np.isnan(below).all():
            return [Row(label, values)]
        cells = [Cell(value, self.digits, is_bracketed=True) for value in below]
        return [Row(label, values), Row("", cells, f"{label} ({self.statistic})")]


def _levels(stars: Any) -> tuple[float, ...]:
    levels = [] if stars is None or stars is False else _listed(stars)
    are_levels = all(isinstance(k, Real) and 0 < float(k) < 1 for k in levels)
    if not are_levels or len(set(levels)) < len(levels) or len(levels) > 3:
        raise InputError(
            "stars must be up to three different levels between 0 and 1, such as "
            f"(0.1, 0.05, 0.01), or None; not {quoted(stars)}."
        )
    return tuple(sorted(map(float, levels), reverse=True))


def _listed(given: Any) -> list[Any]:
    return list(given) if pd.api.types.is_list_like(given) else [given]
