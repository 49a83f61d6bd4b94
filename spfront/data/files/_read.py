"""Read a panel, long or wide."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..._exceptions import DataWarning, InputError, warn
from ..._options import names_in
from ..._text import listing, quoted
from .._columns import holds_numbers
from ._assemble import Options, assembled
from ._indicators import spread, usual_indicators, value_column
from ._order import keep_orders
from ._units import in_order
from ._wide_names import wide_columns


def read_panel(
    table: Any,
    shapes: Any = None,
    unit: Any = None,
    time: Any = None,
    shape_id: Any = None,
    *,
    rename: Mapping[Any, Any] | None = None,
    unmatched: str = "raise",
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    na_values: Collection[Any] = (),
    dayfirst: bool | None = None,
    sheet: str | int | None = None,
    skipfooter: int = 0,
    value_labels: bool = True,
    region: Any = None,
    variable: str | list[str] | None = None,
    value: str | None = None,
) -> pd.DataFrame:
    """Read a long panel, clean it, and give each row its unit's geometry.

    The encoding, separator, decimal mark, header row and marks for missing values
    are detected. Where a file is ambiguous, the error names the argument to pass.

    Parameters
    ----------
    table : path, file object or DataFrame
        A text, Excel, OpenDocument, Stata or Parquet file with a row for each unit and
        period. It may be compressed, up to 1 GB when unpacked.
    shapes : path or GeoDataFrame, optional
        Anything that geopandas reads, with a shape for each unit.
    unit : str or int
        The column of unit ids. They match those of the shapes across ``"01"``, ``1``
        and ``1.0``, letter case and spaces, and take the shapes' spelling. The columns
        of a text file without a header are called 0, 1, 2, ...
    time : str or int, optional
        The column of periods: numbers, dates, months, quarters or other labels.
        Leave it out for a cross-section.
    shape_id : str, optional
        The shapes' column of ids, if it is not called ``unit``.
    rename : dict, optional
        Corrections to the table's ids, such as ``{"Tennesse": "Tennessee"}``.
    unmatched : {"raise", "drop"}, default "raise"
        What to do with rows whose unit has no shape. Dropping them warns.
    encoding, sep, decimal, thousands : str, optional
        As in ``pandas.read_csv``. ``sep=" "`` stands for any run of blanks.
    na_values : list, optional
        Further marks for a missing value, such as ``[-999]``.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February.
    sheet : str or int, optional
        The sheet of a workbook.
    skipfooter : int, default 0
        How many rows, such as totals, to leave off the end.
    value_labels : bool, default True
        Read a Stata file's labelled numbers as their labels. False keeps the codes.
        A column whose values are only partly labelled stays numbers.
    region : str, optional
        The table's column to match to the shapes, for units such as firms that lie
        inside them. ``shape_id`` and ``rename`` then apply to it.
    variable : str or list of str, optional
        The columns that name the indicator, in a table with a row for each. Each
        indicator becomes a column. The usual names of agencies' downloads are found.
    value : str, optional
        The column of the indicators' numbers, if it is not ``Value`` or the only one.

    Returns
    -------
    GeoDataFrame, or DataFrame without ``shapes``
        Sorted by period, in time order, and then by unit. The file's own order of
        the units is kept in ``attrs``, for ``weights.read``.

    Examples
    --------
    >>> import io, spfront
    >>> text = "Farm survey\\n\\nfarm;wave;output\\nA;10;1.250,5\\nA;9;n/a\\n"
    >>> spfront.read_panel(io.StringIO(text), unit="farm", time="wave")
      farm  wave  output
    0    A     9     NaN
    1    A    10  1250.5
    """
    options = Options(
        shapes,
        shape_id,
        region,
        rename,
        unmatched,
        encoding,
        sep,
        decimal,
        thousands,
        na_values,
        dayfirst,
        sheet,
        skipfooter,
        value_labels,
    )
    indicators = names_in("variable", variable) or []
    read = assembled(table, unit, time, indicators, options)
    frame, keys = read.frame, [unit] if time is None else [unit, time]
    if indicators := indicators or usual_indicators(frame, keys, read.dimensions):
        numbers = value_column(frame, [*keys, *indicators], value)
        frame = spread(frame, keys, indicators, [numbers])
    elif value is not None:
        raise InputError(
            "value is for a table with a row for each indicator. Name their column "
            "with variable=."
        )
    orders = read.orders(unit, [*keys[1:], *indicators])
    return keep_orders(in_order(frame, unit, time), orders)


def read_wide(
    table: Any,
    unit: Any,
    stubs: Sequence[str] | None = None,
    time: str = "time",
    *,
    variable: str | list[str] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Turn columns such as ``GDP80`` and ``GDP90`` into a long panel.

    Parameters
    ----------
    table : path, DataFrame or GeoDataFrame
        One row for each unit: a shapefile, or anything that ``read_panel`` reads.
    unit : str
        The column of unit ids.
    stubs : list of str, optional
        The variables that vary over time, such as ``["GDP", "POP"]``. By default,
        every name that appears with two or more periods, in any spelling that
        ``read_panel`` reads; bare periods give ``value``. Other columns are repeated in
        each period.
    time : str, default "time"
        The name for the new column of periods. Two-digit years that straddle 2000,
        such as 90 and 00, are written in full so that they sort rightly.
    variable : str or list of str, optional
        As in ``read_panel``, where each unit has a row for each indicator.
    **options
        Passed to ``read_panel``.

    Returns
    -------
    GeoDataFrame, or DataFrame if there is no geometry

    Examples
    --------
    >>> import pandas as pd, spfront
    >>> wide = pd.DataFrame({"id": ["a"], "GDP90": [1.0], "GDP00": [2.0]})
    >>> spfront.read_wide(wide, "id", time="year")
      id  year  GDP
    0  a  1990  1.0
    1  a  2000  2.0
    """
    if unknown := [name for name in options if name not in Options._fields]:
        raise TypeError(
            f"read_wide() got an unexpected keyword argument {unknown[0]!r}"
        )
    chosen, indicators = Options(**options), names_in("variable", variable) or []
    read = assembled(table, unit, None, indicators, chosen)
    wide = read.frame
    indicators = indicators or usual_indicators(wide, [unit], read.dimensions)
    if not indicators:
        _refuse_repeated_units(wide, unit)
    names = wide.columns.drop([unit, *indicators])
    found, variables, periods = wide_columns(
        list(names), names_in("stubs", stubs), chosen.dayfirst
    )
    fixed = wide.drop(
        columns=[name for group in found.values() for name in group.values()]
    )
    if clash := [name for name in [time, *found] if name in fixed.columns]:
        raise InputError(f"The table already has a column {listing(clash)}. Rename it.")
    long = fixed.take(np.tile(np.arange(len(wide)), len(periods))).reset_index(
        drop=True
    )
    long[time] = periods.array.repeat(len(wide))
    for stub, group in found.items():
        _warn_of_text([wide[name] for name in group.values()])
        long[stub] = _stacked(
            [wide.get(group.get(text)) for text in periods.index], wide.index
        )
    long = long[[unit, time, *found, *fixed.columns.drop(unit)]]
    if indicators:
        long = spread(long, [unit, time], indicators, variables)
    return keep_orders(in_order(long, unit, time), read.orders(unit, indicators))


def _warn_of_text(columns: list[pd.Series]) -> None:
    """Warn that text in one period turns a variable's numbers into text in
    all periods."""
    filled = [one.dropna() for one in columns if one.notna().any()]
    texts = [one for one in filled if not holds_numbers(one)]
    for text in texts if len(texts) < len(filled) else ():
        is_stray = pd.to_numeric(text.astype(str), errors="coerce").isna()
        # A column of mostly numbers has had a warning of its own.
        if not 0 < is_stray.mean() < 0.5:
            warn(
                DataWarning(
                    f"Column {quoted(text.name)} holds text, such as "
                    f"{quoted(text.iloc[is_stray.argmax()])}, where other periods hold "
                    "numbers, so the variable is not numeric. If that marks a missing "
                    "value, pass it in na_values=.",
                    code="text_among_numbers",
                    subject=[text.name],
                )
            )
            return


def _stacked(columns: list[pd.Series | None], index: pd.Index) -> pd.Series:
    """Periods without any values take the type of the others."""
    filled = [one for one in columns if one is not None and one.notna().any()]
    empty = (filled[0] if filled else pd.Series(dtype=float)).iloc[:0].reindex(index)
    parts = [one if one is not None and one.notna().any() else empty for one in columns]
    return pd.concat(parts, ignore_index=True)


def _refuse_repeated_units(wide: pd.DataFrame, unit: Any) -> None:
    if len(repeated := wide.loc[wide[unit].duplicated(), unit].unique()):
        raise InputError(
            f"Some rows are repeated (duplicates): {listing(repeated)}. If each row is "
            "an indicator, name their column with variable=; if a period, use "
            "read_panel."
        )
