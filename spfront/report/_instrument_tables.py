"""The summary's tables for endogenous variables."""

from collections.abc import Iterator

import numpy as np

from .._text import listing, number
from ..distributions._statistics import tabulated
from ..fit._fit import Fit
from ._blocks import coefficient_table, statistics_table
from ._document import Block, Table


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
        [name, number(value, 2), f"{df:g}", f"{p:.4f}", f"{r2:.4f}", number(beyond, 2)]
        for name, value, df, p, r2, beyond in found.first_stage.itertuples()
    ]
    header = ["Instrumented", "F", "DF", "PROB", "Partial R2", "Conditional F"]
    yield Table.of_text("FIRST STAGE", header, rows, _instruments(fit))
    if found.test is not None:
        caption = "A small probability says that the instruments are needed."
        yield statistics_table("ENDOGENEITY", tabulated({"wald": found.test}), caption)


def _instruments(fit: Fit) -> str:
    given, options = fit.panel.endogenous, fit.options
    named = [listing(given.instruments.names, 12, str)] if given else []
    if fit.spatial.of_regressors and not fit.likelihood:
        lagged = "the exogenous regressors" + " and q" * options.lag_q
        named.append(f"the spatial lags of {lagged}, up to order {options.w_lags}")
    text = f"Excluded instruments: {'; '.join(named)}."
    if not given:
        return text
    roles = {"x": fit.panel.x, **fit.panel.determinants}
    held = (roles[role].names[k] for role in roles for k in sorted(given.held[role]))
    return f"Endogenous columns: {listing(dict.fromkeys(held), 30, str)}. {text}"
