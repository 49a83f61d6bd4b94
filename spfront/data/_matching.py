"""Match the rows of the data to the ids of the weights."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._exceptions import DataWarning, FrontierWarning, InputError
from .._text import counted, listing
from ..spatial._convert import as_weights, is_by_period
from ..spatial._weights import PanelWeights, Weights, shared
from ._layout import Layout, describe_rows


class GivenWeights:
    """What the user gave as ``w``: one W, or one for each period."""

    def __init__(self, w: Any, name: str) -> None:
        self.name = name
        self.varies = is_by_period(w)
        self.keys = pd.Index(list(w)) if isinstance(w, Mapping) else None
        self.is_list = self.varies and self.keys is None
        given = list(w.values()) if isinstance(w, Mapping) else w
        given = given if self.varies else [w]
        if not given:
            raise InputError(f"{name} is empty. Give weights for each period.")
        # Periods with equal weights share one W, which is factorised once.
        converted = {
            key: as_weights(one, name) for key, one in _by_identity(given).items()
        }
        converted = dict(zip(converted, shared(converted.values()), strict=True))
        self._sequence = [converted[id(one)] for one in given]
        self.distinct = list(dict.fromkeys(converted.values()))
        self.ids = self.distinct[0].ids
        if len(self.distinct) > 1:
            self.ids = self.ids.append([one.ids for one in self.distinct[1:]]).unique()

    @classmethod
    def of(cls, w: Any, name: str) -> "GivenWeights":
        return w if isinstance(w, cls) else cls(w, name)

    @property
    def has_positional_ids(self) -> bool:
        return bool(self.ids.equals(pd.RangeIndex(len(self.ids))))

    def relabel(self, ids: pd.Index) -> None:
        """Replace row numbers by the labels of the rows that they number."""
        self.ids = ids
        for one in self.distinct:
            one.ids = ids[one.ids]

    def check_ids(self, index: pd.Index, allow_absent: bool) -> None:
        """Refuse units that are not in w and, unless allowed, the reverse."""
        units = index.get_level_values(0).unique()
        only_in_data = units[self.ids.get_indexer(units) < 0]
        only_in_w = self.ids[units.get_indexer(self.ids) < 0]
        if len(only_in_data) or (len(only_in_w) and not allow_absent):
            raise InputError(
                f"The unit ids in the data do not match the ids of {self.name}. "
                f"In the data but not in {self.name}: {listing(only_in_data) or 'none'}"
                f". In {self.name} but not in the data: {listing(only_in_w) or 'none'}"
                f". {self._cure(index, only_in_data)}"
            )

    def order_warnings(self, leading: "GivenWeights") -> list[FrontierWarning]:
        """Warn of a matrix without ids, if the ids of the ``leading`` weights are row
        numbers in another order.
        """
        ids = leading.ids
        if not isinstance(self.ids, pd.RangeIndex) or ids.is_monotonic_increasing:
            return []
        fault = (
            f"{self.name} has no ids, and those of {leading.name} are not in order, so "
            f"its rows could follow {leading.name} or be the units 0, 1, 2, ..."
        )
        cure = "Label it with pd.DataFrame(matrix, index=ids, columns=ids)."
        if self.name != "w_slx":
            raise InputError(f"{fault} {cure}")
        return [
            DataWarning(
                f"{fault} They were taken to be the units 0, 1, 2, ... in that order. "
                f"{cure}",
                code="unlabelled_weights",
                subject=[self.name],
            )
        ]

    def for_panel(
        self, layout: Layout, unbalanced: str | None, periods: pd.Index
    ) -> PanelWeights:
        """Each period's W among the units present.

        ``periods`` are those of the data before any rows were dropped.
        """
        self._name_periods(periods)
        wholes = self.by_period(layout)
        cut: dict[tuple[Weights, bytes], Weights] = {}
        result = []
        for rows, whole in zip(layout.period_rows, wholes, strict=True):
            key = (whole, layout.unit_codes[rows].tobytes())
            if key not in cut:
                present = layout.units[layout.unit_codes[rows]]
                is_partial = len(present) < whole.n
                if not present.isin(whole.ids).all() or (is_partial and not unbalanced):
                    raise self._rows_error(layout, wholes)
                restandardize = is_partial and unbalanced == "restandardize"
                cut[key] = whole.among(present, restandardize)
            result.append(cut[key])
        # Weights with the same links in another order are equal only now.
        return PanelWeights.by_period(shared(result) if self.varies else result)

    def _name_periods(self, periods: pd.Index) -> None:
        """Key a list of weights by these periods, so that new data can find their W."""
        if not self.varies or self.keys is not None:
            return
        if len(self._sequence) != len(periods):
            raise InputError(
                f"{self.name} is a list of {len(self._sequence)} weights, but the data "
                f"have {counted(len(periods), 'period')}. Give one for each period, "
                "earliest first, or a dict from period to weights."
            )
        self.keys = periods

    def by_period(self, layout: Layout) -> list[Weights]:
        """Each period's W, whole."""
        if (keys := self.keys) is None:
            return self._sequence * layout.n_periods
        positions = keys.get_indexer(layout.periods)
        if (positions < 0).any():
            raise InputError(
                f"{self.name} has no weights for period "
                f"{listing(layout.periods[positions < 0])}. Its keys are "
                f"{listing(keys)}; they must be the labels of the time column."
            )
        return [self._sequence[position] for position in positions]

    def _rows_error(self, layout: Layout, wholes: list[Weights]) -> InputError:
        expected = wholes[0].ids.append([whole.ids for whole in wholes[1:]])
        if layout.is_panel:
            times = layout.periods.repeat([whole.n for whole in wholes])
            expected = pd.MultiIndex.from_arrays([expected, times])
        expected = expected.set_names(layout.index.names)
        unknown = layout.index[~layout.index.isin(expected)]
        if len(unknown):
            return InputError(
                f"Some rows are not in their period's {self.name}: "
                f"{describe_rows(unknown, 5)}. Build each period's weights from the "
                "units of that period."
            )
        absent = expected[~expected.isin(layout.index)]
        return InputError(
            f"The panel is unbalanced. The missing rows are {describe_rows(absent, 5)}"
            ". If those units existed and only their data are missing, pass unbalanced="
            '"unobserved". If they did not exist then, pass unbalanced="restandardize" '
            f'(scale each row of {self.name} back to its sum) or unbalanced="subset" '
            "(leave the weights as they are)."
        )

    def _cure(self, index: pd.Index, only_in_data: pd.Index) -> str:
        unit = index.names[0] or "id"
        if not len(only_in_data):
            return (
                'If those units affect the others, pass unbalanced="unobserved". If '
                f"not, build {self.name} from the units in the data, or pass "
                'unbalanced="restandardize".'
            )
        if index.nlevels == 2 and set(index.get_level_values(1)) == set(self.ids):
            return "The index must be (unit, time), not (time, unit): use .swaplevel()."
        if index.names[0] is None and pd.api.types.is_integer_dtype(only_in_data):
            return "The data have only row numbers. Name their ids with unit=."
        if np.isin(only_in_data.astype(str), self.ids.astype(str)).all():
            return (
                "They differ only in type: convert with .astype(int) or .astype(str)."
            )
        rebuild = (
            f"Queen.from_dataframe(shapes, ids={unit!r}) or "
            f"Graph.build_contiguity(shapes.set_index({unit!r}))"
        )
        if self.has_positional_ids:
            return (
                f"The ids of {self.name} are only the row numbers 0..N-1, and spfront "
                f"never guesses a match by position. Build it with ids, as in {rebuild}"
                ", or label a matrix with pd.DataFrame(matrix, index=ids, columns=ids)."
            )
        return f"Correct the spelling, or build it from the same ids, as in {rebuild}."


def _by_identity(items: Any) -> dict[int, Any]:
    return {id(item): item for item in items}
