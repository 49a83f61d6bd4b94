"""The user's choices for a table: its rows, their names, and how numbers look."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._exceptions import InputError
from ..._options import one_of, whole_number
from ..._text import listing, quoted
from .._document import Cell, Row
from ._labels import Labels
from ._terms import Terms

# The level at the end of a dummy's name, as in 'C(soil)[T.clay]'.
_LEVEL = re.compile(r"\[[^\[\]]*\]$")


class Entry(NamedTuple):
    """A coefficient or an effect. It gets no stars if ``p_value`` is NaN."""

    value: float = np.nan
    error: float = np.nan
    z: float = np.nan
    p_value: float = np.nan
    is_at_boundary: bool = False


@dataclass(frozen=True)
class Style:
    """``levels`` are the significance levels of one, two and three stars."""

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
        notes = [f"{shown} in parentheses."]
        return [*notes, ", ".join(marks) + "."] if marks else notes

    def label(self, name: Any, default: str | None = None) -> str:
        return self.labels.text(name, default)

    def chosen(
        self, names: Mapping[Any, Iterable[Any]], others: Iterable[str] = ()
    ) -> list[Any]:
        """The keys of the rows that are shown, in the order of ``keep``.

        ``names`` gives all the names by which a user can select each row. ``drop`` may
        also name one of ``others``.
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
        """A row of estimates and, if any has one, a row of errors or z-statistics."""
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


class RowIndex:
    """Finds rows by a whole name, a category's term, or a pattern with a star.

    ``names`` gives all the names of each row. Spaces in them are ignored.
    """

    def __init__(self, names: Mapping[Any, Iterable[Any]]) -> None:
        self._rows = list(names)
        self._positions: dict[Any, set[int]] = {}
        for position, own in enumerate(names.values()):
            for name in map(_comparable, own):
                self._positions.setdefault(name, set()).add(position)
                if isinstance(name, str):
                    term = _LEVEL.sub("", name)
                    self._positions.setdefault(term, set()).add(position)

    def matching(self, wanted: Any) -> list[Any]:
        """The rows that match, in the table's order."""
        wanted, found = _comparable(wanted), set()
        if isinstance(wanted, str) and "*" in (wanted[:1], wanted[-1:]):
            pattern = re.compile(re.sub(r"^\\\*|\\\*$", ".*", re.escape(wanted)))
            for name, positions in self._positions.items():
                if isinstance(name, str) and pattern.fullmatch(name):
                    found |= positions
        elif pd.api.types.is_hashable(wanted):
            found = self._positions.get(wanted, found)
        return [self._rows[position] for position in sorted(found)]


def _comparable(name: Any) -> Any:
    if isinstance(name, np.datetime64):
        return pd.Timestamp(name)
    return "".join(name.split()) if isinstance(name, str) else name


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
