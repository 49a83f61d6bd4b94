"""Turn a formula and a table into labelled y, x and z."""

import ast
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._exceptions import DataWarning, FrontierWarning, InputError
from ..._text import listing, quoted
from ..._typing import Array
from .._blank_shapes import BLANK_SHAPES
from .._collinearity import redundancy_note, redundant_columns
from ..periods._time import counts_evenly, in_time_order, order_warning
from ._errors import refuse_unnormalised_cost
from ._factor import Factor, is_discrete
from ._left_side import left_side_warnings
from ._missing import faults_of, hidden_infinities, refuse_gaps, with_causes
from ._recipe import Recipe
from ._records import Result
from ._source import Source
from ._syntax import Side, add_factor, labels_of, parse_terms, split_formula
from ._table import Table
from ._values import Cause, Faults, faulty_rows, merged


def read_formula(
    formula: str,
    determinants: Mapping[str, Any],
    table: Table,
    keys: tuple[Any, Any],
    has_constant: bool,
    drops: bool,
) -> tuple[dict[str, pd.DataFrame], Source]:
    """The columns by role, with NaN in the rows that a model must drop.

    ``keys`` name the columns of the unit and the time.
    """
    shapes = getattr(table.data, "active_geometry_name", None)
    taken = {str(name) for name in (*keys, shapes) if name is not None}
    others = [name for name in map(str, table.data.columns) if name not in taken]
    left, right = split_formula(formula, has_constant, table.names, others)
    sides = {"y": left, "x": right}
    sides |= {k: parse_terms(v, k, table.names) for k, v in determinants.items()}
    codes: dict[str, str] = {}
    for side in sides.values():
        for label, code in side.code.items():
            add_factor(codes, label, code)
    factors, results, rows, faults = _fitted(codes, table, drops)
    warnings = hidden_infinities(results, table.labels)
    warnings += _invalid_arithmetic_warnings(factors) + _time_warnings(
        factors, results, table, keys[1]
    )

    recipes, values, notes = {}, {}, []
    for role, side in sides.items():
        recipe, values[role] = Recipe.fitted(side, results, len(rows))
        # Those of x depend on the model's unit effects, so its design finds them.
        if role in determinants and np.isfinite(values[role]).all():
            redundant = redundant_columns(values[role], recipe.origins)
            recipe = replace(recipe, left_out=tuple(redundant))
            notes += redundancy_note([recipe.names[k] for k in redundant], role)
        recipes[role] = recipe
    if len(recipes["y"].names) != 1:
        raise InputError(
            "The left side of the formula must be one numeric variable, but it gives "
            f"{listing(recipes['y'].names) or 'none'}. Write a sum as I(a + b), and a "
            "negative as I(-a)."
        )
    of_y: list[FrontierWarning] = []
    if len(left.code) == 1 and not is_discrete(
        results[name_y := next(iter(left.code))]
    ):
        of_y = left_side_warnings(factors[name_y], results[name_y], table)
    for label in right.code:
        refuse_unnormalised_cost(recipes["y"].names[0], factors[label].technology)
    variables = {name for one in factors.values() for name in one.traits.variables}
    is_shorter = any(with_causes(one, Cause.OUTSIDE_PANEL) for one in faults.values())
    kept = table.only(variables), factors, recipes
    shows_log = bool(of_y) or any(factors[k].traits.logged for k in left.code)
    given = formula, *keys, table.geometry()
    source = Source(*kept, *given, is_shorter, shows_log, warnings + of_y, notes)
    source = replace(
        source,
        data_index=table.data.index.copy(),
        fractions=table.fractions(),
        unit_texts=table.unit_texts(),
        blank_shapes=table.data.attrs.get(BLANK_SHAPES),
    )
    return _labelled(values, recipes, rows, faults, table), source


def columns_of_terms(chosen: Any, source: Source) -> Any:
    """Let ``slx_vars`` name whole terms, such as 'C(variety)', beside columns."""
    if isinstance(chosen, str) and chosen.lower() != "all":
        side: Side = parse_terms(chosen, "slx_vars", source.table.names)
        chosen = [":".join(labels_of(term)) for term in side.terms][1:]
    if not isinstance(chosen, list | tuple):
        return chosen
    recipe = source.recipes["x"]
    exact = {
        ":".join(labels): [recipe.names[k] for k in columns]
        for labels, columns in recipe.terms.items()
    }
    spaceless = {term.replace(" ", ""): names for term, names in exact.items()}
    expanded = []
    for item in chosen:
        term = str(item)
        expanded += exact.get(term) or spaceless.get(term.replace(" ", ""), [item])
    return expanded


def _fitted(
    codes: dict[str, str], table: Table, drops: bool
) -> tuple[dict[str, Factor], dict[str, Result], Array, dict[str, Faults]]:
    """The factors on the rows that they all have, which alone set their means."""
    rows = np.arange(len(table))
    factors: dict[str, Factor] = {}
    results: dict[str, Result] = {}
    faults: dict[str, Faults] = {label: {} for label in codes}
    settled: set[str] = set()
    while True:
        for label in [label for label in codes if label not in settled]:
            factors[label], results[label] = Factor.fitted(
                label, codes[label], table, rows
            )
        found = {k: faults_of(result, rows) for k, result in results.items()}
        # Whether a value is undefined may depend on a mean, so rows that are missing
        # for other reasons are dropped first.
        first = Cause.OUTSIDE_PANEL, Cause.BLANK, Cause.ABSENT_ROW
        for causes in (first[:1], first):
            if any(with_causes(one, *causes) for one in found.values()):
                found = {k: with_causes(one, *causes) for k, one in found.items()}
                break
        else:
            settled |= {
                k for k, factor in factors.items() if factor.traits.drops_more_rows
            }
        every = merged(found.values())
        if not every:
            break
        if not drops:
            refuse_gaps(every, table)
        faults = {k: merged([faults[k], found[k]]) for k in codes}
        rows = rows[~faulty_rows(every, len(table))[rows]]
        if not rows.size:
            origins = dict.fromkeys(f.origin for one in faults.values() for f in one)
            raise InputError(
                "No row of data has all the variables of the formula: values are "
                f"missing in {listing(origins)}."
            )
    aligned = {
        k: one._replace(rows=rows, values=one.at(rows)) for k, one in results.items()
    }
    return factors, aligned, rows, faults


def _labelled(
    values: dict[str, Array],
    recipes: dict[str, Recipe],
    rows: Array,
    faults: dict[str, Faults],
    table: Table,
) -> dict[str, pd.DataFrame]:
    if len(rows) < len(table):
        is_marked = np.zeros(len(table), dtype=bool)
        for role, recipe in recipes.items():
            whole = np.zeros((len(table), len(recipe.names)))
            whole[rows], values[role] = values[role], whole
            # Mark only the columns that depend on a missing value, so that the report
            # names them.
            for labels, columns in recipe.terms.items():
                gaps = faulty_rows(
                    merged(faults[label] for label in labels), len(table)
                )
                whole[np.flatnonzero(gaps)[:, None], columns] = np.nan
            is_marked |= np.isnan(whole[:, recipe.kept]).any(axis=1)
        is_marked[rows] = True
        values["y"][~is_marked] = np.nan
    return {role: as_frame(values[role], recipes[role], table.index) for role in values}


def as_frame(values: Array, recipe: Recipe, index: pd.Index) -> pd.DataFrame:
    frame = pd.DataFrame(values, index, recipe.names, copy=False)
    return frame.iloc[:, recipe.kept] if recipe.left_out else frame


def _invalid_arithmetic_warnings(factors: dict[str, Factor]) -> list[FrontierWarning]:
    calls = dict.fromkeys(
        c for one in factors.values() for c in one.traits.invalid_calls
    )
    return [
        DataWarning(
            f"Inside {call}, some arithmetic is invalid, divides by zero or overflows, "
            "though its result has a value in every row. Check those values, or make "
            "the function return NaN where it has none.",
            code="invalid_arithmetic",
            subject=[call],
        )
        for call in calls
    ]


def _time_warnings(
    factors: dict[str, Factor], results: dict[str, Result], table: Table, time: Any
) -> list[FrontierWarning]:
    """Where the order or the spacing of the periods enters a term."""
    warnings: list[FrontierWarning | None] = []
    for name in table.fitted_periods:
        labels = table.labels.get_level_values(-1) if name is None else table.raw(name)
        warnings.append(order_warning(pd.Index(labels).dropna().unique()))
    smooth = [one for k, one in factors.items() if not is_discrete(results[k])]
    for factor in smooth:
        if time in factor.traits.variables and factor.use != "declared":
            periods = pd.Index(table.raw(time)).unique()
            is_converted = factor.traits.is_opaque or factor.has_operator(
                ast.FloorDiv, ast.Mod
            )
            if periods.dtype.kind in "iuf" and not (
                is_converted or counts_evenly(periods)
            ):
                warnings.append(
                    DataWarning(
                        f"The term {factor.label} takes the periods as plain numbers, "
                        f"but {quoted(time)} is a code that jumps at a new year or "
                        f"century: {listing(in_time_order(periods), 8)}. Add a column "
                        "that counts the periods, and use that.",
                        code="period_codes_as_numbers",
                        subject=[factor.label],
                    )
                )
                break
    return list({str(warning): warning for warning in warnings if warning}.values())
