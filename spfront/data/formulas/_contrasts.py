"""The contrasts whose effects a user is shown: one for each variable, or for each
level.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ._factor import is_categorical
from ._table import AS_TIME
from ._variables import Change, Variables, divided


class Contrast(NamedTuple):
    """The derivative of the columns or, with a ``start``, the discrete change from
    ``start`` to ``change``.
    """

    name: str
    change: Change
    start: Change | None = None


def contrasts(variables: Variables, as_written: bool = False) -> Iterator[Contrast]:
    """The contrasts of all the variables, in the order of the formula.

    ``as_written`` measures a variable as its own term does, such as ``np.log(age)``,
    and starts each of several exclusive dummies from their common base.
    """
    done: set[str] = set()
    explained: set[str] = set()
    for label, factor in variables.factors.items():
        own = factor.variables
        for name in [] if label in variables.standalone else own:
            name = _column_behind(variables, name)
            if name in done or variables.is_product(label):
                continue
            dependents = variables.dependent_factors(name)
            if _has_levels(variables, name):
                yield from _levels_of_variable(variables, name, as_written)
                explained.update(dependents)
            elif label in variables.discrete:
                continue
            elif as_written and _stands_for_its_variables(variables, label):
                yield Contrast(label, along_factor(variables, label))
                done.update(own)
            else:
                yield _derivative(variables, name, as_written)
            done.add(name)
        if label in variables.discrete and label not in explained:
            yield from _levels_of_factor(variables, label)
        elif label in variables.standalone:
            yield from _columns_of_factor(variables, label)


def along_factor(variables: Variables, label: str) -> Change:
    return variables.along({label: pd.Series(np.ones(len(variables.rows)))})


def _column_behind(variables: Variables, name: str) -> str:
    """A trend in periods that have their own dummies moves with those."""
    return name.removesuffix(AS_TIME) if variables.declaration(name) else name


def _has_levels(variables: Variables, name: str) -> bool:
    """Whether the variable gets a contrast for each level. If it appears in only one
    discrete factor, that factor gets them instead.
    """
    dependents = variables.dependent_factors(name)
    is_one_step = len(dependents) == 1 and dependents[0] in variables.discrete
    return _is_flag(variables, name) or not (
        variables.is_continuous(name) or is_one_step
    )


def _is_flag(variables: Variables, name: str) -> bool:
    return variables.is_binary(name) and not variables.declaration(name)


def _stands_for_its_variables(variables: Variables, label: str) -> bool:
    """Whether it is one column, of variables that appear nowhere else."""
    names = variables.factors[label].traits.variables
    is_single = isinstance(variables.results[label].values, pd.Series)
    return is_single and all(
        variables.dependent_factors(name) == [label] for name in names
    )


def _derivative(variables: Variables, name: str, as_written: bool) -> Contrast:
    change, shown = variables.derivative(name), name.removesuffix(AS_TIME)
    if variables.has_only_steps(name) and not variables.is_logged(name):
        return Contrast(shown, divided(change, np.full(len(variables.rows), np.nan)))
    own = [
        label
        for label in variables.dependent_factors(name)
        if variables.factors[label].traits.variables == {name}
        and label not in variables.discrete
        and isinstance(variables.results[label].values, pd.Series)
    ]
    if not (as_written and own) or name in own:
        return Contrast(shown, change)
    label = min(own, key=len)
    rate = variables.derivative_of(label, name).to_numpy()
    is_monotone = (rate > 0).all() or (rate < 0).all()
    return (
        Contrast(label, divided(change, rate))
        if is_monotone
        else Contrast(shown, change)
    )


def _levels_of_variable(
    variables: Variables, name: str, from_common_base: bool
) -> Iterator[Contrast]:
    if _is_flag(variables, name):
        others = _exclusive_of(variables, name) if from_common_base else []
        start, end = (
            variables.setting(
                {k: _typed(variables, k, v * (k == name)) for k in [name, *others]}
            )
            for v in (0, 1)
        )
        only, *more = variables.dependent_factors(name)
        is_own = not more and variables.factors[only].traits.variables == {name}
        if not (from_common_base and is_own) or is_categorical(variables.results[only]):
            yield Contrast(name, end, start)
        elif _falls_with(variables, only, name):
            yield Contrast(only, start, end)
        else:
            yield Contrast(only, end, start)
        return
    label = variables.declaration(name)
    observed = variables.observed(name).dropna()
    levels = (
        _levels(variables, label)
        if label
        else list(observed.drop_duplicates().sort_values())
    )
    start, *ends = (
        variables.setting({name: _typed(variables, name, k)}) for k in levels
    )
    for level, end in zip(levels[1:], ends, strict=True):
        yield Contrast(f"{label or name}[T.{level}]", end, start)


def _falls_with(variables: Variables, label: str, name: str) -> bool:
    """Whether the factor falls when the dummy goes from 0 to 1, as ``I(1 -
    wet)`` does."""
    off, on = (
        variables.factors[label]
        .on(variables.table.changed({name: _typed(variables, name, k)}), variables.rows)
        .values.to_numpy(dtype=float)
        .mean()
        for k in (0, 1)
    )
    return bool(on < off)


def _typed(variables: Variables, name: str, level: Any) -> pd.Series:
    """A whole column at one level, in the column's own type."""
    column = variables.source.table.raw(name)
    row = np.flatnonzero((column == level).to_numpy(dtype=bool, na_value=False))[:1]
    if not row.size:
        return pd.Series(level, column.index)
    return column.take(row.repeat(len(column))).reset_index(drop=True)


def _exclusive_of(variables: Variables, name: str) -> list[str]:
    """The dummies that are never 1 together with this one."""
    is_on = variables.observed(name).eq(1).to_numpy(dtype=bool, na_value=False)
    return [
        other
        for other in variables.names
        if other != name
        and _is_flag(variables, other)
        and not variables.observed(other)[is_on].any()
    ]


def _levels(variables: Variables, label: str) -> list[Any]:
    recipe = next(r for r in variables.recipes.values() if label in r.side.code)
    seen = set(variables.results[label].values.unique())
    return [level for level in recipe.levels(label) if level in seen]


def _levels_of_factor(variables: Variables, label: str) -> Iterator[Contrast]:
    has_names = is_categorical(variables.results[label])
    if not (has_names or variables.results[label].values.isin([0, 1]).all()):
        yield from _columns_of_factor(variables, label)
        return
    base, *others = _levels(variables, label) if has_names else (False, True)
    start = variables.at_level(label, base)
    for level in others:
        name = f"{label}[T.{level}]" if has_names else label
        yield Contrast(name, variables.at_level(label, level), start)


def _columns_of_factor(variables: Variables, label: str) -> Iterator[Contrast]:
    values = variables.results[label].values
    if isinstance(values, pd.Series):
        yield Contrast(label, along_factor(variables, label))
        return
    for column in values:
        derivatives = pd.DataFrame(0.0, values.index, values.columns)
        derivatives[column] = 1.0
        yield Contrast(f"{label}[{column}]", variables.along({label: derivatives}))
