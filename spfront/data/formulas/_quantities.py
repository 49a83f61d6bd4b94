"""A formula's inputs, outputs, prices and time trends, and the derivatives of its
columns in their logs.
"""

import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._exceptions import DataWarning, InputError, warn
from ..._text import listing, quoted
from ..._typing import Array
from .._columns import holds_numbers
from .._outcome import LARGE_LOG
from ..periods._time import in_time_order, time_values
from ._contrasts import along_factor
from ._dependencies import dependent_translog_parts
from ._translog import TREND, Technology
from ._variables import Change, Variables, difference, divided

_NAMED_AS_LOG = re.compile(r"(?i)^(ln|log(?![a-z])|l_)|[_.](ln|log)$")


class Quantity(NamedTuple):
    """A factor, or one ``column`` of it, that holds a quantity's log."""

    label: str
    column: Any = None


def technology_of(
    variables: Variables,
) -> tuple[Technology, dict[str, Quantity]] | None:
    """The technology of all the formula's translogs together, and where each of its
    quantities is.
    """
    found = {
        k: one.technology for k, one in variables.factors.items() if one.technology
    }
    if not found:
        return None
    every = [technology for technology in found.values() if technology]
    merged = Technology(
        list(dict.fromkeys(name for one in every for name in one.quantities)),
        list(dict.fromkeys(name for one in every for name in one.prices)),
        next((one.numeraire for one in every if one.numeraire), None),
        any(one.has_trend for one in every),
    )
    places = {
        name: Quantity(label, column)
        for label, one in zip(found, every, strict=True)
        for name, column in zip(one.variables, one.labels, strict=True)
    }
    return merged, places


def trends_among(variables: Variables, places: dict[str, Quantity]) -> set[str]:
    """The quantities of a translog that depend on a trend alone, as in
    translog(k, t)."""
    found = set()
    for name, place in places.items():
        logged = variables.factors[place.label].traits.logged
        trends = {k for k in logged if is_trend(variables, k)}
        if trends and name != TREND and variables_behind(variables, place) <= trends:
            found.add(name)
    return found


def variables_behind(variables: Variables, place: Quantity) -> set[str]:
    factor = variables.factors[place.label]
    names = set(factor.traits.variables)
    if place.column is None:
        return names
    positive = filter(variables.is_logged, names)
    return {
        k
        for k in positive
        if place.column in dependent_translog_parts(variables.source, factor, {k})
    }


def response_to(variables: Variables, name: Any, columns: list[str]) -> Change:
    """The derivative of the columns in the log of a variable, or of the regressor of
    this name among the fit's ``columns``.

    A variable that the formula does not log is taken to be a log already.
    """
    place = place_of(variables, name, columns)
    if place is None:
        _refuse_standalone(variables, name)
        _warn_of_levels(variables, name)
        return variables.derivative(name, in_logs=variables.is_logged(name))
    if isinstance(place, Quantity):
        return response_along(variables, place)
    return {role: {place: 1.0} if role == "x" else {} for role in variables.recipes}


def place_of(
    variables: Variables, name: Any, columns: list[str]
) -> Quantity | int | None:
    """Where the regressor of this name is; ``None`` for a variable."""
    is_variable = name in variables.names and holds_numbers(variables.observed(name))
    if is_variable and not variables.declaration(name):
        return None
    known = dict(_regressors(variables, columns))
    spaceless = {key.replace(" ", ""): key for key in known}
    if (
        key := name if name in known else spaceless.get(str(name).replace(" ", ""))
    ) is None:
        choices = dict.fromkeys(
            [*columns, *filter(variables.is_logged, variables.names)]
        )
        raise InputError(
            f"{quoted(name)} is not among the regressors: {listing(choices, 30)}."
        )
    return known[key]


def response_along(variables: Variables, quantity: Quantity) -> Change:
    """The derivative of the columns in the quantity's log, through every term that
    depends on its variable.
    """
    label, column = quantity
    if label in variables.standalone:
        return along_factor(variables, label)
    options = []
    for name in variables.factors[label].variables:
        observed = variables.observed(name)
        if not holds_numbers(observed):
            continue
        in_logs = variables.is_logged(name) and bool((observed.dropna() > 0).all())
        rate = variables.derivative_of(label, name, in_logs)
        rate = (rate if column is None else rate[column]).to_numpy()
        if rate.any():
            options.append((name, in_logs, rate))
    if not options and column is None:
        return along_factor(variables, label)
    if not options:
        derivatives = 0.0 * variables.results[label].values
        return variables.along({label: derivatives.assign(**{column: 1.0})})
    # Of a ratio's variables, use the one that changes the fewest columns. That is
    # usually the numerator.
    changes = [variables.derivative(name, in_logs) for name, in_logs, _ in options]
    best = min(range(len(options)), key=lambda k: _count_changed(changes[k]))
    name, _, rate = options[best]
    _refuse_standalone(variables, name)
    if column == TREND and variables.declaration(name):
        return _between_periods(variables, name)
    return divided(changes[best], rate)


def _regressors(
    variables: Variables, names: list[str]
) -> Iterator[tuple[str, Quantity | int]]:
    """Each under the fit's name for it; one that is no quantity, by its position."""
    yield from zip(names, range(len(names)), strict=True)
    for (label, *others), columns in variables.recipes["x"].terms.items():
        values, technology = (
            variables.results[label].values,
            variables.factors[label].technology,
        )
        if label in variables.discrete:
            continue
        if isinstance(values, pd.Series):
            yield label, Quantity(label)
        if others:
            continue
        if technology:
            for k, column in zip(columns, technology.labels, strict=False):
                yield names[k], Quantity(label, column)
        elif isinstance(values, pd.Series):
            yield names[columns[0]], Quantity(label)


def _count_changed(change: Change) -> int:
    return sum(bool(np.any(v)) for one in change.values() for v in one.values())


def _refuse_standalone(variables: Variables, name: str) -> None:
    for label in variables.standalone - variables.discrete:
        if (
            name in variables.factors[label].traits.variables
            and label in variables.recipes["x"].side.code
        ):
            raise InputError(
                f"The term {label} depends on other rows, so it has no derivative in "
                f"{quoted(name)}. Name the term, as in elasticities([{label!r}])."
            )


def _warn_of_levels(variables: Variables, name: str) -> None:
    size = variables.observed(name).astype(float).abs().max()
    is_time = name == variables.source.time
    if size > LARGE_LOG and not (variables.is_logged(name) or is_time):
        warn(
            DataWarning(
                f"{quoted(name)} reaches {size:.4g}, so it is unlikely to be a "
                "logarithm, and the formula does not log it. Its row is the effect of "
                f"one more unit, not an elasticity. Write np.log({name}), or use "
                "marginal_effects().",
                code="input_in_levels",
                subject=[name],
            )
        )


def _between_periods(variables: Variables, name: str) -> Change:
    """A trend beside period dummies: the change from the period before to the next."""
    (name,) = variables.source.table.sources([name])
    column = variables.source.table.raw(name)
    periods = in_time_order(pd.Index(variables.observed(name)).unique())
    here, times = periods.get_indexer(column), time_values(periods)
    ends = np.minimum(here + 1, len(periods) - 1), np.maximum(here - 1, 0)
    later, earlier = (variables.setting({name: periods.take(end)}) for end in ends)
    spans = (times[ends[0]] - times[ends[1]])[variables.rows]
    return divided(difference(later, earlier), spans)


def logged_quantities(variables: Variables) -> list[str]:
    """The variables that the right side logs, except y, dummies and those that only
    follow time.
    """
    return [name for name in _logged(variables) if not follows_time(variables, name)]


def uncounted_logs(variables: Variables, counted: Iterable[Change]) -> list[str]:
    """The logged variables, and stored logs, that have a column which none of the
    ``counted`` changes affects. Time trends are not listed.
    """
    moved = {k for change in counted for k, v in change["x"].items() if np.any(v)}
    stored = [
        name
        for name in variables.names
        if _NAMED_AS_LOG.search(name)
        and variables.is_continuous(name)
        and not is_outcome(variables, name)
    ]
    missed = {
        name
        for labels, columns in variables.recipes["x"].terms.items()
        if not moved & set(columns)
        for label in set(labels) - variables.discrete
        for name in variables.factors[label].traits.variables
    }
    every = dict.fromkeys([*_logged(variables), *stored])
    return [name for name in every if name in missed and not is_trend(variables, name)]


def is_outcome(variables: Variables, name: str) -> bool:
    """Whether the left side rises with it; it falls with a divisor."""
    left = variables.source.factors_of("y") if "y" in variables.recipes else {}
    for label, factor in left.items():
        if name in factor.traits.variables:
            if label in variables.standalone:
                return name == factor.variables[0]
            derivatives = variables.derivative_of(
                label, name, variables.is_logged(name)
            )
            return len(factor.variables) == 1 or bool(derivatives.mean() > 0)
    return False


def _logged(variables: Variables) -> list[str]:
    factors = variables.source.factors_of("x").values()
    logged = {name for one in factors for name in one.traits.logged}
    return [
        name
        for name in variables.names
        if name in logged
        and variables.is_continuous(name)
        and not is_outcome(variables, name)
    ]


def is_linear_in_time(values: Array, *scales: Array) -> bool:
    """Whether the values are linear in one of these measures of time."""
    return np.ptp(values) > 0 and any(
        abs(np.corrcoef(values, scale)[0, 1]) > 1 - 1e-9 for scale in scales
    )


def is_trend(variables: Variables, name: str) -> bool:
    """Whether it is the time, or a straight trend in levels or in logs."""
    if name == variables.source.time:
        return True
    rows = _by_unit_and_period(variables, name)
    if rows is None or not _is_common(rows):
        return False
    firsts = rows.drop_duplicates("period")
    values, *scales = firsts[["value", "time", "period"]].to_numpy().T
    forms = [values, np.exp(values - values.max())]
    forms += [np.log(values)] if (values > 0).all() else []
    return any(is_linear_in_time(form, *scales) for form in forms)


def follows_time(variables: Variables, name: str) -> bool:
    """Whether it is a trend, is the same for all units in each period, or rises in all
    by the same steps, as an age does."""
    if is_trend(variables, name):
        return True
    rows = _by_unit_and_period(variables, name)
    if rows is None:
        return False
    if len(rows) >= 2 * rows["period"].nunique() and _is_common(rows):
        return True
    steps = rows.groupby("unit")[["value", "time"]].diff().dropna()
    rates = steps["value"], steps["value"] / steps["time"]
    return len(steps) > 2 and any(np.ptp(rate) < 1e-6 * rate.min() for rate in rates)


def _by_unit_and_period(variables: Variables, name: str) -> pd.DataFrame | None:
    """In time order; ``None`` for a cross-section, or a variable with levels."""
    labels = variables.source.table.labels[variables.rows]
    if labels.nlevels < 2 or not holds_numbers(variables.observed(name)):
        return None
    periods = in_time_order(labels.get_level_values(1).unique())
    codes = periods.get_indexer(labels.get_level_values(1))
    rows = pd.DataFrame(
        {
            "unit": pd.factorize(labels.get_level_values(0))[0],
            "period": codes,
            "time": time_values(periods)[codes],
            "value": variables.observed(name).to_numpy(dtype=float, na_value=np.nan),
        }
    )
    return rows.dropna().sort_values("period")


def _is_common(rows: pd.DataFrame) -> bool:
    gaps = rows["value"] - rows.groupby("period")["value"].transform("first")
    return bool(gaps.abs().max() < 1e-9 * np.ptp(rows["value"]))
