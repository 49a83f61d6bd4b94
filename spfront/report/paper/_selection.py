"""The rows that ``keep`` and ``drop`` name."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

_LEVEL = re.compile(r"\[[^\[\]]*\]$")


class RowIndex:
    """Finds rows by a whole name, a category's term, or a pattern with a star.

    ``names`` has the names that each row answers to. Blanks in them do not count.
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
        """In the table's order."""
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
