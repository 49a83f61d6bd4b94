"""The summary's tables for the error's parameters and for endogenous variables."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from .._text import listing, number
from ..distributions._statistics import tabulated
from ..fit._fit import Fit
from ..fit._labels import (
    DECAY,
    DETERMINANTS,
    FACTOR_MU,
    MU,
    SIGMA_PERSISTENT,
    SIGMA_U,
    SIGMA_V,
)
from ..fit._likelihood import Likelihood
from ._blocks import coefficient_table, statistics_table
from ._document import Block, Table

# A block of parameters that these two tables do not list gets a title from its name.
_DETERMINANT_TITLES = {
    SIGMA_V: "DETERMINANTS OF NOISE",
    SIGMA_U: "DETERMINANTS OF INEFFICIENCY",
    SIGMA_PERSISTENT: "DETERMINANTS OF PERSISTENT INEFFICIENCY",
}
_TITLES_AND_CAPTIONS = {
    MU: ("LOCATION OF INEFFICIENCY", "The mean of the normal before truncation."),
    FACTOR_MU: ("LOCATION OF THE FACTOR", "mu/sigma_u, the same in every row."),
    DECAY: (
        "DECAY OF INEFFICIENCY",
        "Positive if it falls. Per unit of time, or per year for calendar periods.",
    ),
}


def further_blocks(fit: Fit) -> dict[str, list[str]]:
    """The labels of the free parameters that no other table shows, by block.

    These are all but the slopes, the spatial parameters, the control function, and the
    scales with their determinants.
    """
    if fit.likelihood is None:
        return {}
    shown = set(fit.coefficients.index)
    if fit.endogeneity:
        shown.update(fit.endogeneity.labels)
    blocks = {
        block: [label for label in labels if label not in shown]
        for block, labels in fit.likelihood.labels.items()
        if block not in fit.scales
    }
    return {block: labels for block, labels in blocks.items() if labels}


def block_title(block: str) -> str:
    """'Noise df' for the block 'noise_df'."""
    return block.replace("_", " ").capitalize()


def error_tables(fit: Fit, likelihood: Likelihood) -> list[Block]:
    """The scales, their determinants, and then a table for each further block."""
    params, free = fit.params, likelihood.labels
    errors = pd.Series(np.sqrt(np.abs(np.diag(fit.cov_params))), params.index)

    def table(title: str, names: list[str], labels: list[str], caption: str) -> Table:
        values = params[labels].to_numpy(), errors[labels].to_numpy()
        return coefficient_table(title, names, *values, caption)

    blocks: list[Block] = [_components(fit, likelihood)]
    for scale, gammas in likelihood.gammas.items():
        if len(gammas) > 1 and scale in free:
            title = f"DETERMINANTS OF {block_title(scale).upper()}"
            title = _DETERMINANT_TITLES.get(scale, title)
            caption = (
                f"Effects of {DETERMINANTS.get(scale, 'its determinants')} on "
                f"ln({scale}). The {scale} above is its mean."
            )
            blocks.append(table(title, list(gammas.index), free[scale], caption))
    for block, labels in further_blocks(fit).items():
        default = block_title(block).upper(), ""
        title, caption = _TITLES_AND_CAPTIONS.get(block, default)
        blocks.append(table(title, labels, labels, caption))
    return blocks


def _components(fit: Fit, likelihood: Likelihood) -> Table:
    """The scales have no z-tests, which do not apply at their boundary of zero."""
    errors = {name: number(error) for name, error in likelihood.scale_errors.items()}
    rows = [
        [name, number(value), errors.get(name, "at boundary")]
        for name, value in fit.scales.items()
    ]
    rows.append(["signal_to_noise", number(fit.signal_to_noise), ""])
    return Table.of_text(
        "ERROR COMPONENTS", ["Parameter", "Estimate", "Std.Error"], rows
    )


def instrument_tables(fit: Fit) -> Iterator[Block]:
    if (found := fit.endogeneity) is None:
        return
    if labels := found.labels:
        errors = np.sqrt(np.diag(fit.cov_params.loc[labels, labels]))
        caption = (
            "The noise's slopes on the first stage's errors. sigma_v is of the rest of "
            "the noise, and the log likelihood includes the first stage."
        )
        values = fit.params[labels].to_numpy()
        yield coefficient_table("CONTROL FUNCTION", labels, values, errors, caption)
    rows = [
        [
            name,
            number(value, 2),
            f"{df:g}",
            f"{p:.4f}",
            f"{r2:.4f}",
            number(conditional, 2),
        ]
        for name, value, df, p, r2, conditional in found.first_stage.itertuples()
    ]
    header = ["Instrumented", "F", "DF", "PROB", "Partial R2", "Conditional F"]
    yield Table.of_text("FIRST STAGE", header, rows, _instruments(fit))
    if found.test is not None:
        caption = "A small probability says that the instruments are needed."
        yield statistics_table("ENDOGENEITY", tabulated({"wald": found.test}), caption)


def _instruments(fit: Fit) -> str:
    """The caption that lists the endogenous columns and the excluded instruments."""
    given, options = fit.panel.endogenous, fit.options
    named = [listing(given.instruments.names, 12, str)] if given else []
    if fit.spatial.of_regressors and not fit.likelihood:
        lagged = "the exogenous regressors" + (" and q" if options.lag_q else "")
        named.append(f"the spatial lags of {lagged}, up to order {options.w_lags}")
    text = f"Excluded instruments: {'; '.join(named)}."
    if not given:
        return text
    roles = {"x": fit.panel.x, **fit.panel.determinants}
    columns = (
        roles[role].names[k] for role in roles for k in sorted(given.dependent[role])
    )
    return f"Endogenous columns: {listing(dict.fromkeys(columns), 30, str)}. {text}"
