"""Several models' effects, or their means by unit, side by side."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import pandas as pd

from ..._exceptions import InputError
from ..._memory import within_memory
from ..._options import one_of
from ...analysis._determinants import determinant_effects
from ...analysis._impacts import KINDS, Impacts
from ...analysis._marginal import marginal_effects
from ...analysis._technology import SCALE, elasticity_table
from ...analysis._unit_means import unit_means
from ...fit._fit import Fit
from .._document import Cell, Row, Table
from ._coefficients import fact_rows, folded_dummies
from ._labels import Labels
from ._style import Entry, Style


def _impacts(fit: Fit) -> pd.DataFrame:
    return Impacts(fit).delta()


def _marginal_effects(
    fit: Fit, variables: Any = None, at: str = "mean"
) -> pd.DataFrame:
    return marginal_effects(fit, variables, one_of("at", at, ["mean", "overall"]))


def _elasticities(fit: Fit, quantities: Any = None) -> pd.DataFrame:
    return elasticity_table(fit, quantities, False)


def _determinant_effects(fit: Fit) -> pd.DataFrame | None:
    """``None`` for a model that has none, so that the others can still be shown."""
    response = fit.likelihood and fit.likelihood.determinant_slopes
    has_any = response and response.at(response.estimate).coefficients
    return determinant_effects(fit) if has_any else None


EFFECTS: dict[str, Callable[..., pd.DataFrame | None]] = {
    "impacts": _impacts,
    "marginal_effects": _marginal_effects,
    "elasticities": _elasticities,
    "determinant_effects": _determinant_effects,
}
MEANS = ("efficiency", "spillovers")
ARGUMENTS = {
    "marginal_effects": ("variables", "at"),
    "elasticities": ("quantities",),
    "spillovers": ("scale", "component", "order"),
}
_MEASURES = {
    "efficiency": "Efficiency",
    "persistent": "Persistent",
    "transient": "Transient",
    "direct": "Direct",
    "spill_in": "Imported",
    "spill_out": "Exported",
    "total_in": "Total in",
    "total_out": "Total out",
}
# More rows than this do not fit on a page.
_PAGE = 40


@within_memory
def effects_side_by_side(
    fits: Mapping[str, Fit], of: str, style: Style, how: dict[str, Any]
) -> Table:
    """The direct, indirect and total effects.

    For one model these are three columns. For several they are three panels of rows, so
    that the table fits on a page.
    """
    found = {name: EFFECTS[of](fit, **how) for name, fit in fits.items()}
    tables = {
        name: table.rename(index=partial(style.terms.shared_name, fits[name]))
        for name, table in found.items()
        if table is not None
    }
    if not tables:
        raise InputError(
            "None of these models has determinants of inefficiency. Fit with z=."
        )
    names = style.chosen(
        {name: [name] for table in tables.values() for name in table.index}
    )
    if style.keep is None:
        folded = folded_dummies([fits[name] for name in tables])
        names = [name for name in names if name not in folded]
    scale_row = SCALE if of == "elasticities" else None
    if of == "elasticities":
        given = style.labels.given
        of_logs = {k: given[f"np.log({k})"] for k in names if f"np.log({k})" in given}
        style = replace(style, labels=Labels(of_logs | given, style.terms))
    with_indirect = [
        k for k, table in tables.items() if table["indirect"].fillna(0).any()
    ]
    titles = {
        k: style.label(k, k.title()) for k in (KINDS if with_indirect else KINDS[-1:])
    }

    def rows_of(columns: list[tuple[str, str]]) -> Iterator[Row]:
        for name in names:
            entries = [
                _effect(tables[model], name, kind, name == scale_row)
                if model in with_indirect or kind != "indirect"
                else Entry()
                for model, kind in columns
            ]
            yield from style.rows(
                style.label(name, "Returns to scale" if name == scale_row else None),
                entries,
            )

    groups = [(style.label(model), list[str]()) for model in tables]
    sections, blanks = [], []
    if len(tables) == 1:
        groups = [(groups[0][0], list(titles.values()))]
        sections.append(list(rows_of(list(product(tables, titles)))))
        blanks = [Cell()] * (len(titles) - 1)
    else:
        for kind, title in titles.items():
            heading = [Row(title, [])] if with_indirect else []
            sections.append([*heading, *rows_of(list(product(tables, [kind])))])
    below = [
        Row(style.label(fact), [*blanks, *(Cell(text=text) for text in texts)])
        for fact, texts in fact_rows({name: fits[name] for name in tables}).items()
    ]
    notes = style.legend
    if scale_row in names:
        notes.append("Returns to scale are tested against 1.")
    if absent := [style.label(name) for name in found if name not in tables]:
        notes.append(f"No determinants in {', '.join(absent)}.")
    return Table("", groups, [*sections, below], notes)


def _effect(table: pd.DataFrame, name: str, kind: str, is_scale: bool) -> Entry:
    """z = (effect − h)/error, with h = 1 for direct and total returns to scale."""
    if name not in table.index:
        return Entry()
    value, error, p_value = table.loc[name, [kind, f"{kind}_se", f"{kind}_p"]]
    if not error > 0:
        return Entry(value)
    null = 1.0 if is_scale and kind != "indirect" else 0.0
    return Entry(value, error, (value - null) / error, p_value)


@within_memory
def means_side_by_side(
    fits: Mapping[str, Fit], of: str, style: Style, how: dict[str, Any]
) -> Table:
    tables = {name: unit_means(fit, of, **how) for name, fit in fits.items()}
    measures = {
        name: [k for k in table if k in _MEASURES] for name, table in tables.items()
    }
    both = pd.concat(tables, axis=1, sort=False)
    units = both.index.get_level_values(0)
    positions: dict[Any, list[int]] = {}
    for position, unit in enumerate(units):
        positions.setdefault(unit, []).append(position)
    columns = []
    for model, names in measures.items():
        for name in names:
            ranks = both[model, f"{name}_rank"]
            columns.append(list(map(style.number, both[model, name])))
            is_ranked = ranks.max() > 1
            columns.append([Cell(float(k)) if is_ranked else Cell() for k in ranks])
    rows = []
    for unit in style.chosen({unit: [unit, style.label(unit)] for unit in positions}):
        for k in positions[unit]:
            order = f", order {both.index[k][1]}" if both.index.nlevels > 1 else ""
            rows.append(Row(style.label(unit) + order, [one[k] for one in columns]))
    groups = [
        (
            style.label(model),
            [
                t
                for k in names
                for t in (style.label(k, _MEASURES[k]), style.label("Rank"))
            ],
        )
        for model, names in measures.items()
    ]
    what, scale = "", how.get("scale", "inefficiency")
    if of == "spillovers":
        what = (
            " of inefficiency" if scale == "inefficiency" else f" of {scale} efficiency"
        )
    notes = [f"Each unit's mean{what} over its periods. Rank 1 is the largest."]
    corner = style.label(units.name or "Unit")
    return Table(corner, groups, [rows], notes, is_long=len(rows) > _PAGE)
