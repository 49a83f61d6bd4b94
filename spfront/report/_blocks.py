"""The tables that summaries are made of."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtr

from .._text import number
from .._typing import Array
from ..analysis._impacts import KINDS
from ._document import Table


def coefficient_table(
    title: str, names: Sequence[str], values: Array, errors: Array, caption: str = ""
) -> Table:
    """Estimates with z = estimate / standard error, and the p-value 2Φ(−|z|)."""
    rows = []
    for name, value, error in zip(names, values, errors, strict=True):
        z = value / error if error > 0 else np.nan
        test = ["", ""] if np.isnan(z) else [f"{z:.5f}", f"{2 * ndtr(-abs(z)):.5f}"]
        rows.append([name, number(value), number(error), *test])
    header = ["Variable", "Coefficient", "Std.Error", "z-Statistic", "Probability"]
    return Table.of_text(title, header, rows, caption)


def distribution_table(
    title: str, columns: Mapping[str, Array], caption: str = ""
) -> Table:
    statistics = (np.mean, np.std, np.min, np.median, np.max)
    rows = [
        [name, *(f"{statistic(values):z.4f}" for statistic in statistics)]
        for name, values in columns.items()
    ]
    return Table.of_text(
        title, ["Measure", "Mean", "S.D.", "Min", "Median", "Max"], rows, caption
    )


def impacts_table(impacts: pd.DataFrame, repeats_variables: bool) -> Table:
    rows = [
        [str(name)]
        + [number(row[kind + part], 4) for kind in KINDS for part in ("", "_se")]
        for name, row in impacts.iterrows()
    ]
    header = ["Variable"] + [part for kind in KINDS for part in (kind.title(), "S.E.")]
    caption = "Mean effects on y, with standard errors by the delta method."
    if repeats_variables:
        caption += (
            " Each row holds the other columns fixed. For a variable that is in several"
            " of them, see marginal_effects() and elasticities()."
        )
    return Table.of_text("SPATIAL IMPACTS", header, rows, caption)


def frame_table(
    title: str,
    frame: pd.DataFrame,
    corner: str = "",
    decimals: int = 5,
    caption: str = "",
    p_values: Collection[str] = (),
) -> Table:
    """The columns named in ``p_values`` never use scientific notation."""

    def cell(value: float, column: str) -> str:
        if column in p_values and np.isfinite(value):
            return f"{value:.{decimals}f}"
        return number(value, decimals)

    rows = [
        [str(label), *map(cell, row, frame.columns)]
        for label, row in zip(frame.index, frame.to_numpy(dtype=float), strict=True)
    ]
    return Table.of_text(title, [corner, *map(str, frame.columns)], rows, caption)


def statistics_table(title: str, tests: pd.DataFrame, caption: str = "") -> Table:
    """From the columns ``statistic``, ``df`` and ``p_value``, in spreg's order."""
    rows = [
        [str(name), f"{df:g}" if df > 0 else "", number(value, 4), f"{p:.4f}"]
        if np.isfinite(value)
        else [str(name), "", "undefined", ""]
        for name, (value, df, p) in zip(tests.index, tests.to_numpy(), strict=True)
    ]
    return Table.of_text(title, ["TEST", "DF", "VALUE", "PROB"], rows, caption)


def checks_table(checks: pd.DataFrame) -> Table:
    rows = [
        [name, number(statistic, 4), f"{p_value:.4f}", "passed" if passed else "FAILED"]
        for name, statistic, p_value, passed in checks.itertuples()
    ]
    return Table.of_text("AUTOMATIC CHECKS", ["CHECK", "VALUE", "PROB", "RESULT"], rows)


def channels_table(tests: pd.DataFrame) -> Table:
    rows = [
        [name, number(statistic, 4), f"{p_value:.4f}", f"{efficiency:.4f}"]
        if np.isfinite(statistic)
        else [name, "undefined", "", f"{efficiency:.4f}"]
        for name, statistic, _, p_value, _, efficiency in tests.itertuples()
    ]
    caption = "Likelihood ratios of dropping each channel, and what is then left."
    if tests["statistic"].isna().any():
        caption += " Undefined if that fit did not converge, or is the more likely."
    header = ["CHANNEL", "VALUE", "PROB", "MEAN EFFICIENCY"]
    return Table.of_text("TESTS OF THE CHANNELS", header, rows, caption)
