"""Cost shares, as the user gives them after a fit."""

import re
from collections import Counter
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..._exceptions import InputError
from ..._options import names_in
from ..._text import counted, listing, quoted
from ..._typing import Array
from ...data._columns import as_floats, holds_numbers
from ...data._frames import as_pandas
from ...data._layout import describe_rows
from ...data.formulas._inputs import Measured
from ...fit._fit import Fit

# Rounded shares may add up to one only within this much.
_ROUNDING = 0.02


def by_name(fit: Fit, shares: Any) -> dict[Any, Any]:
    """Each share's values, by the name of its input, or by position if unnamed."""
    shares = as_pandas(shares)
    if isinstance(shares, pd.DataFrame):
        keys = list(fit.layout.index.names)
        shares = shares.set_index(keys) if set(keys) <= set(shares) else shares
    elif isinstance(shares, np.ndarray) and shares.ndim == 2:
        return dict(enumerate(shares.T))
    elif isinstance(shares, str):
        if fit.panel.source and shares in fit.panel.source.fractions:
            return {0: shares}
        return dict(enumerate(name.strip() for name in shares.split("+")))
    elif isinstance(shares, list | tuple):
        return dict(enumerate(names_in("shares", shares) or []))
    elif not isinstance(shares, Mapping):
        raise InputError(
            "shares must be a dict or a DataFrame with a share for each input, such as "
            f"{{'land': data['land_share'], ...}}, not a {type(shares).__name__}."
        )
    return dict(shares.items())


def matched(
    fit: Fit, given: dict[Any, Any], wanted: dict[str, Measured], has_numeraire: bool
) -> dict[str, Array]:
    """A numeraire's share may be left out, since it is one less the others."""
    if not wanted:
        raise InputError(
            "shares need the input prices, or a distance function's ratios, and the "
            "formula shows none. Name them in prices=."
        )
    if paired := _paired_by_words(given, wanted):
        given = paired
    elif all(isinstance(key, int) for key in given):
        given = dict(zip([*wanted, *range(len(given))], given.values(), strict=False))
    values = {key: _in_row_order(fit, key, one) for key, one in given.items()}
    keys = {
        name: next((k for k in given if k == name or k in one.aliases), None)
        for name, one in wanted.items()
    }
    spare = [key for key in given if key not in keys.values()]
    if None in keys.values() or len(spare) > has_numeraire:
        raise InputError(
            f"shares needs one entry for each of {listing(wanted, 12)}, and has "
            f"{listing(given, 12)}. Name each as what it is the share of."
        )
    total = np.sum(list(values.values()), axis=0)
    is_whole = not has_numeraire or spare
    gaps = np.abs(total - 1) if is_whole else total - 1
    is_negative = np.min(list(values.values()), axis=0) < 0
    if (is_faulty := (gaps > _ROUNDING) | is_negative).any():
        rows = fit.layout.index[fit.layout.restore(is_faulty)]
        raise InputError(
            f"shares must be positive and add up to one, and do not in "
            f"{counted(len(rows), 'row')}: {describe_rows(rows)}. Divide each cost by "
            "the total cost of these inputs."
        )
    return {name: values[key] for name, key in keys.items()}


def _paired_by_words(
    given: dict[Any, Any], wanted: dict[str, Measured]
) -> dict[Any, Any]:
    """Match shares to inputs by a common word, as ``s_land`` to ``p_land``.

    The result is empty unless every input gets exactly one share in this way.
    """
    texts = {
        k: one if isinstance(k, int) and isinstance(one, str) else k
        for k, one in given.items()
    }
    theirs = _own_words({k: [text] for k, text in texts.items()})
    ours = _own_words({k: one.aliases or [k] for k, one in wanted.items()})
    pairs = [(key, name) for key in theirs for name in ours if theirs[key] & ours[name]]
    names = dict(pairs)
    is_exact = all(
        k in given or given.keys() & one.aliases for k, one in wanted.items()
    )
    if is_exact or not len(pairs) == len(names) == len({*names.values()}) == len(
        wanted
    ):
        return {}
    return {names.get(key, key): values for key, values in given.items()}


def _own_words(texts: dict[Any, Any]) -> dict[Any, set[str]]:
    """For each key, the words in its texts that no other key's texts have."""
    words = {
        k: set(re.findall(r"[^\W_]+", " ".join(map(str, own)).lower()))
        for k, own in texts.items()
    }
    counts = Counter(word for own in words.values() for word in own)
    return {
        k: {word for word in own if counts[word] == 1 and not word.isdigit()}
        for k, own in words.items()
    }


def _in_row_order(fit: Fit, key: Any, given: Any) -> Array:
    layout, source = fit.layout, fit.panel.source
    if isinstance(given, Real):
        return np.full(layout.n_rows, float(given))
    if isinstance(given, str):
        given = _column(fit, given)
    labels = source.table.labels if source else layout.index.append(fit.panel.dropped)
    if not isinstance(given, pd.Series) or not (source or given.index.nlevels > 1):
        given = _by_position(
            np.ravel(given), key, layout.index, labels if source else None
        )
    elif source and given.index.equals(source.data_index):
        given = given.set_axis(labels)
    elif source and given.index.nlevels == 1 and source.data_index.is_unique:
        given = (
            given[~given.index.duplicated(False)]
            .reindex(source.data_index)
            .set_axis(labels)
        )
    elif given.index.nlevels == 2 and list(given.index.names) == labels.names[::-1]:
        given = given.swaplevel() if labels.names[0] != labels.names[1] else given
    if not (holds_numbers(given) and given.index.is_unique):
        raise InputError(
            f"The shares of {quoted(key)} must be numbers, one for each row."
        )
    values = as_floats(given.reindex(layout.index))
    if (is_missing := ~np.isfinite(values)).any():
        raise InputError(
            f"The shares of {quoted(key)} are missing in "
            f"{counted(is_missing.sum(), 'row')}: "
            f"{describe_rows(layout.index[is_missing])}. Give a column of the fit's "
            "data, or a Series by unit and period."
        )
    return values[layout.order]


def _by_position(values: Array, key: Any, *indexes: pd.Index | None) -> pd.Series:
    for index in indexes:
        if index is not None and len(index) == len(values):
            return pd.Series(values, index)
    raise InputError(
        f"The shares of {quoted(key)} have {counted(len(values), 'value')}. Give one "
        "for each row of the fit, in its order, or a Series by unit and period."
    )


def _column(fit: Fit, name: str) -> pd.Series:
    source = fit.panel.source
    if source is None or name not in source.fractions:
        known = listing(source.fractions, 12) if source else ""
        hint = f" ({known})" if known else ""
        raise InputError(
            f"shares names {quoted(name)}, which is no column of fractions in the "
            f"fit's data{hint}. Give its values instead."
        )
    return source.fractions[name].set_axis(source.table.labels)
