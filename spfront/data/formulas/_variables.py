"""How the columns of a formula respond to the variables behind them."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from ..._typing import Array
from .._columns import holds_numbers
from .._layout import Layout
from ._derivatives import derivative
from ._factor import Factor, is_categorical, is_discrete
from ._products import Product, Products, find_products
from ._records import Result
from ._source import Source
from ._table import AS_TIME
from ._values import Rows

# By role and column, an amount for each row or for all; the other columns' are zero.
Change = dict[str, dict[int, Any]]
Point = Literal["rows", "mean", "geometric mean"]


class Variables:
    """The formula at the fit's ``rows``, or with the continuous variables at their
    means.

    A geometric mean is used only for variables that are logged. The ``discrete``
    factors have levels and no derivative. The ``standalone`` factors, such as those
    that depend on other rows, are treated as variables of their own. Both kinds always
    keep their observed values.
    """

    def __init__(
        self,
        source: Source,
        rows: Array,
        roles: Iterable[str],
        point: Point = "rows",
        weights: Array | None = None,
    ) -> None:
        self.source, self.rows, self.table = source, rows, source.table
        self.recipes = {role: source.recipes[role] for role in roles}
        self.factors = source.factors_of(*self.recipes)
        for factor in self.factors.values():
            factor.refuse_if_changed(self.table)
        standalone = {
            k for k, one in self.factors.items() if not one.is_by_row(self.table)
        }
        self.results = {
            label: self._aligned(
                one.as_fitted(self.table)
                if label in standalone
                else one.on(self.table, rows)
            )
            for label, one in self.factors.items()
        }
        self.discrete = {k for k, result in self.results.items() if is_discrete(result)}
        self._derivatives: dict[tuple[str, str, bool], Rows] = {}
        self._observed = dict(self.results)
        # These have no usable derivative in any other variable.
        self.standalone = standalone | {
            k for k in self.factors.keys() - standalone if self._is_fixed(k)
        }
        self.standalone |= self._differences()
        self.discrete |= set(
            filter(self._is_flat, self.factors.keys() - self.standalone)
        )
        if point != "rows":
            self._move_to_means(point == "geometric mean", weights)

    @classmethod
    def in_layout(
        cls, source: Source, layout: Layout, roles: Iterable[str], point: Point = "rows"
    ) -> "Variables":
        own = source.table.labels
        own = own if own.nlevels > 1 else own.get_level_values(0)
        rows = own.get_indexer(layout.index.take(layout.order))
        return cls(source, rows, roles, point, layout.row_weights)

    @cached_property
    def names(self) -> list[str]:
        """In the order of the formula."""
        every = (name for one in self.factors.values() for name in one.variables)
        return list(dict.fromkeys(every))

    def dependent_factors(self, name: str) -> list[str]:
        """The labels of the factors that depend on a variable."""
        return [
            label
            for label, one in self.factors.items()
            if {name, name + AS_TIME} & one.traits.variables
            and label not in self.standalone
        ]

    def observed(self, name: str) -> pd.Series:
        return self.source.table.raw(name).take(self.rows)

    def declaration(self, name: str) -> str | None:
        """The factor that is just this variable's categories, if there is one."""
        name = self.source.table.sources([name])[0]
        for label in self.dependent_factors(name):
            if is_categorical(self.results[label]) and self.factors[label].is_column:
                return label
        return None

    def is_binary(self, name: str) -> bool:
        values = self.observed(name)
        return holds_numbers(values) and bool(values.dropna().isin([0, 1]).all())

    def is_continuous(self, name: str) -> bool:
        is_numeric = holds_numbers(self.observed(name))
        return is_numeric and not (self.declaration(name) or self.is_binary(name))

    def has_only_steps(self, name: str) -> bool:
        """Whether it acts through steps alone, as in ``I((rain > 50) * x)``."""
        return not any(
            self.derivative_of(label, name, self.is_logged(name)).to_numpy().any()
            for label in self.dependent_factors(name)
            if label not in self.discrete
        )

    def is_logged(self, name: str) -> bool:
        return any(name in one.traits.logged for one in self.factors.values())

    def is_product(self, label: str) -> bool:
        """Whether the factor is a column that holds a product of others."""
        return any(
            recipe.terms.get((label,)) == [product.position]
            for role, recipe in self.recipes.items()
            for product in self._products[role]
        )

    def uncertain_products(self) -> list[str]:
        """The columns that may be products of others, but are not treated
        as products."""
        every = (
            product.described(self.recipes[role].names)
            for role, found in self._found_products.items()
            for product in found.uncertain
        )
        return list(dict.fromkeys(every))

    def derivative_of(self, label: str, name: str, in_logs: bool = False) -> Rows:
        """The derivative of one factor."""
        factor = self.factors[label]
        if (key := (label, name, in_logs)) not in self._derivatives:
            if factor.use == "bare" and not in_logs:
                self._derivatives[key] = pd.Series(np.ones(len(self.rows)))
            else:
                how = (
                    self.table,
                    self.rows,
                    in_logs,
                    self.observed(name).astype(float).std(),
                )
                self._derivatives[key] = derivative(factor, name, *how)
        return self._derivatives[key]

    def derivative(self, name: str, in_logs: bool = False) -> Change:
        """The derivative of the columns in a variable, or in its log."""
        smooth = [
            label
            for label in self.dependent_factors(name)
            if label not in self.discrete
        ]
        return self.along({k: self.derivative_of(k, name, in_logs) for k in smooth})

    def along(self, derivatives: Mapping[str, Rows]) -> Change:
        """The derivative of the columns by the product rule, from the derivatives of
        some factors.
        """
        change: Change = {role: {} for role in self.recipes}
        for role, columns in change.items():
            for label, rate in derivatives.items():
                for k, values in self._columns(role, {label: rate}).items():
                    columns[k] = columns.get(k, 0.0) + values
            for product in self._products[role]:
                parents = product.first, product.second
                if columns.keys() & parents:
                    rates = product.derivatives(*self.matrix(role)[:, parents].T)
                    columns[product.position] = sum(
                        rate * columns.get(k, 0.0)
                        for rate, k in zip(rates, parents, strict=True)
                    )
        return change

    def setting(self, values: Mapping[str, Any]) -> Change:
        """What giving variables these values adds to the columns."""
        table = self.table.changed(values)
        labels = {label for name in values for label in self.dependent_factors(name)}
        moved = {k: self.factors[k].on(table, self.rows).at(self.rows) for k in labels}
        for label in labels - self.discrete:
            moved[label] = moved[label].replace([np.inf, -np.inf], np.nan)
        return {
            role: self._added(role, self._columns(role, moved)) for role in self.recipes
        }

    def at_level(self, label: str, level: Any) -> Change:
        """What putting every row at one level of a factor adds to the columns."""
        values = self.results[label].values
        row = int(np.argmax(values.to_numpy(dtype=object) == level))
        change = {}
        for role, recipe in self.recipes.items():
            terms = [labels for labels in recipe.terms if label in labels]
            if terms == [(label,)]:
                columns = {k: self.matrix(role)[row, k] for k in recipe.terms[label,]}
            else:
                same = values.take(np.full(len(values), row)).reset_index(drop=True)
                columns = self._columns(role, {label: same})
            change[role] = self._added(role, columns)
        return change

    def taken_from(self, label: str, rows: Array, others: Array) -> dict[int, Any]:
        """What it adds to x when these rows get the others' values of a factor."""
        sources = np.arange(len(self.rows))
        sources[rows] = others
        values = self.results[label].values.take(sources).reset_index(drop=True)
        return self._added("x", self._columns("x", {label: values}))

    def matrix(self, role: str) -> Array:
        return self._matrices[role]

    @cached_property
    def _matrices(self) -> dict[str, Array]:
        matrices = {}
        for role, recipe in self.recipes.items():
            values = np.array(recipe.values(self.results, len(self.rows)), order="F")
            for product in (
                self._products[role] if self.table is not self.source.table else ()
            ):
                parents = values[:, product.first], values[:, product.second]
                values[:, product.position] = product.of(*parents)
            matrices[role] = values
        return matrices

    @cached_property
    def _products(self) -> dict[str, list[Product]]:
        return {role: found.certain for role, found in self._found_products.items()}

    @cached_property
    def _found_products(self) -> dict[str, Products]:
        found = {}
        for role, recipe in self.recipes.items():
            uses = [label for labels in recipe.terms for label in labels]
            bare = {
                columns[0]: label
                for (label, *others), columns in recipe.terms.items()
                if not others
                and self.factors[label].use == "bare"
                and label not in self.discrete
            }
            if not bare:
                found[role] = Products([], [])
                continue
            values = recipe.values(self._observed, len(self.rows))
            certain, uncertain = find_products(values, list(bare))
            # The other terms that hold such a column would not move with it.
            alone = {
                k
                for k, label in bare.items()
                if uses.count(label) == 1 and self.dependent_factors(label) == [label]
            }
            others = uncertain + [one for one in certain if one.position not in alone]
            # A column is not a product of its own transforms, such as its square root.
            behind = [origin.variables for origin in recipe.origins]
            found[role] = Products(
                [one for one in certain if one.position in alone],
                [
                    one
                    for one in others
                    if bare[one.position] not in behind[one.first] | behind[one.second]
                ],
            )
        return found

    def _columns(self, role: str, moved: Mapping[str, Rows]) -> dict[int, Any]:
        others = {k: self.results[k]._replace(values=v) for k, v in moved.items()}
        return self.recipes[role].columns_of(
            moved, self.results | others, len(self.rows)
        )

    def _added(self, role: str, columns: dict[int, Any]) -> dict[int, Any]:
        matrix = self.matrix(role)
        for product in self._products[role]:
            if columns.keys() & (parents := (product.first, product.second)):
                new = product.of(*(columns.get(k, matrix[:, k]) for k in parents))
                old = product.of(*matrix[:, parents].T)
                columns[product.position] = matrix[:, product.position] + new - old
        return {k: values - matrix[:, k] for k, values in columns.items()}

    def _is_fixed(self, label: str) -> bool:
        """Whether a smooth factor looks its values up, as ``farm.map(area)`` does."""
        factor = self.factors[label]
        if label in self.discrete or not factor.traits.is_opaque:
            return False
        numeric = [
            n for n in factor.traits.variables if holds_numbers(self.observed(n))
        ]
        return not numeric or any(
            self.derivative_of(label, name).isna().to_numpy().all() for name in numeric
        )

    def _is_flat(self, label: str) -> bool:
        """Whether its numbers are steps, as those of ``np.where(x > 5, 1, 0)`` are."""
        factor, values = self.factors[label], self.results[label].values
        if label in self.discrete or factor.use == "bare" or values.ndim > 1:
            return False
        names = list(filter(self.is_continuous, factor.variables))
        is_coarse = 2 * values.nunique() <= len(values)
        derivatives = (
            self.derivative_of(label, name).to_numpy().any() for name in names
        )
        return bool(names) and is_coarse and not any(derivatives)

    def _differences(self) -> set[str]:
        """The ``diff`` terms to treat as variables of their own.

        A permanent change leaves a difference at zero. That is not a useful effect if y
        is a difference too, or if the variable appears in no other way.
        """
        every = self.source.factors
        found = {k for k, one in self.factors.items() if one.traits.is_difference}
        left = self.source.factors_of("y") if "y" in self.source.recipes else {}
        if any(one.traits.is_difference for one in left.values()):
            return found
        others = self.factors.keys() - found - left.keys()
        in_levels = {name for k in others for name in every[k].traits.variables}
        return {k for k in found if not every[k].traits.variables & in_levels}

    def _move_to_means(self, is_geometric: bool, weights: Array | None) -> None:
        means = {}
        for name in filter(self.is_continuous, self.names):
            if not self._has_smooth_term(name) and self.has_only_steps(name):
                continue
            is_known = self.observed(name).notna().to_numpy()
            values = self.observed(name)[is_known].to_numpy(dtype=float)
            in_logs = is_geometric and self.is_logged(name) and (values > 0).all()
            own = None if weights is None else weights[is_known]
            mean = np.average(np.log(values) if in_logs else values, weights=own)
            means[name] = np.exp(mean) if in_logs else mean
        self.table, self._derivatives = self.table.changed(means), {}
        for label in self.factors.keys() - self.discrete - self.standalone:
            factor: Factor = self.factors[label]
            if is_geometric and factor.technology:
                logs = np.zeros(len(factor.technology.labels))
                if weights is not None:
                    own = self.results[label].values[factor.technology.labels]
                    logs = np.average(own, axis=0, weights=weights)
                factor = factor.recentred(self.table, self.rows, logs)
                self.factors[label] = factor
            self.results[label] = self._aligned(factor.on(self.table, self.rows))

    def _has_smooth_term(self, name: str) -> bool:
        """A quick test that the variable has a derivative: it has a smooth factor of
        its own, or is logged in a translog.
        """
        smooth = (
            self.factors[k]
            for k in self.dependent_factors(name)
            if k not in self.discrete
        )
        return any(
            one.traits.variables == {name}
            or (one.technology and name in one.traits.logged)
            for one in smooth
        )

    def _aligned(self, result: Result) -> Result:
        return result._replace(rows=self.rows, values=result.at(self.rows))


def difference(first: Change, second: Change) -> Change:
    return {
        role: {
            k: gap
            for k in sorted(columns.keys() | second[role].keys())
            if np.any(gap := columns.get(k, 0.0) - second[role].get(k, 0.0))
        }
        for role, columns in first.items()
    }


def divided(change: Change, by: Array) -> Change:
    """The change divided by ``by``, and zero in the rows where ``by`` is zero."""
    scale = np.divide(1.0, by, out=np.zeros(len(by)), where=by != 0)
    return {
        role: {k: v * scale for k, v in one.items()} for role, one in change.items()
    }
