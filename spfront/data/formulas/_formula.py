"""Turn a formula and a DataFrame into labelled y, x and z."""

import difflib
import inspect
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, SimpleFormula, model_matrix
from formulaic.errors import DataMismatchWarning, FormulaicError

from ..._exceptions import InputError
from ..._text import listing, quoted
from ..._typing import Array
from .._columns import (
    as_floats,
    holds_numbers,
    refuse_missing,
    refuse_numbers_as_text,
    without_categories,
)
from .._layout import check_labels
from ._misleading_terms import refuse_misleading_terms
from ._translog import short_name, translog

_VARIABLE = re.compile(
    r"""`([^`]+)`|Q\(['"](.+?)['"]\)|'[^']*'|"[^"]*"|(?<![\w.])([^\W\d]\w*)\b(?!\s*\()"""
)


class FormulaReader:
    """Evaluates formulas on one DataFrame, and again on new data for prediction."""

    def __init__(
        self, data: Any, unit: Any, time: Any, context: Mapping[str, Any]
    ) -> None:
        if hasattr(data, "to_pandas"):
            data = data.to_pandas()
        if not isinstance(data, pd.DataFrame):
            raise InputError(
                f"data must be a pandas DataFrame, not a {type(data).__name__}. The "
                "order of the arguments is from_formula(formula, data, w)."
            )
        if not len(data):
            raise InputError("data has no rows. Check the filter that selected it.")
        self.data = data
        self.labels = self._labels(unit, time)
        check_labels(self.labels)
        self._context = {**context, "translog": translog}
        self._is_complete = np.ones(len(data), dtype=bool)

    def evaluate(self, side: Any, drop_intercept: bool = True) -> tuple[Any, Any]:
        """One side of a formula as labelled columns, and the recipe that made them.

        ``side`` is a parsed formula, or a recipe from an earlier call.
        """
        frame = self._prepared(side)
        complete = frame if self._is_complete.all() else frame[self._is_complete]
        with (
            _as_input_error(self.data),
            np.errstate(all="ignore"),
            warnings.catch_warnings(),
        ):
            # formulaic would code a category that it has not seen as the base one.
            warnings.simplefilter("error", DataMismatchWarning)
            matrix = model_matrix(
                side,
                _without_unused_categories(complete),
                context=self._context,
                na_action="ignore",
            )
        columns = pd.DataFrame(matrix)
        if not self._is_complete.all():
            # Mark only the columns that a gap spoils, so that the report names them.
            columns = columns.astype(float).reindex(frame.index, fill_value=0.0)
            for term, positions in matrix.model_spec.term_indices.items():
                used = list(self._uses([term]))
                columns.iloc[self._gaps(used), positions] = np.nan
        columns.index, columns.columns = self._index, list(map(short_name, columns))
        return columns.iloc[:, int(drop_intercept) :], matrix.model_spec

    def set_aside_incomplete(self, sides: Iterable[Any]) -> None:
        """Keep rows with missing values out of the categories and means of terms."""
        for side in sides:
            self._is_complete &= ~self._gaps(self._uses(side))
        if not self._is_complete.any():
            raise InputError("No row of data has all the variables of the formula.")

    def geometry(self) -> Any:
        """Each unit's first shape, if the data have any."""
        if getattr(self.data, "active_geometry_name", None) is None:
            return None
        shapes = self.data.geometry.set_axis(self.labels.get_level_values(0))
        return shapes[~shapes.index.duplicated()]

    def column(self, name: Any, argument: str) -> pd.Index:
        """A column of the data, or a level of its index."""
        if not isinstance(name, list) and name in self.data.columns:
            return pd.Index(self._only_column(name))
        if name in self.data.index.names:
            return self.data.index.get_level_values(name)
        raise InputError(
            f"{argument}={quoted(name)} is not a column of data. "
            + _suggestion(str(name), self.data)
        )

    def groups(self, given: Any, argument: str) -> Any:
        """Labels under the rows' own index, if ``given`` names or is a column."""
        if isinstance(given, str):
            return pd.Series(self.column(given, argument), self._index)
        is_column = isinstance(given, pd.Series) and given.index.equals(self.data.index)
        return given.set_axis(self._index) if is_column else given

    @property
    def _index(self) -> pd.MultiIndex:
        # A MultiIndex, even of one level, tells the constructor to match by label.
        if isinstance(self.labels, pd.MultiIndex):
            return self.labels
        return pd.MultiIndex.from_arrays([self.labels])

    def _labels(self, unit: Any, time: Any) -> pd.Index:
        index = self.data.index
        if unit is None and time is None and index.nlevels <= 2:
            return index
        if unit is None and index.nlevels > 1:
            raise InputError(
                f"Name the unit with unit=, such as one of {listing(index.names)}."
            )
        units = index if unit is None else self.column(unit, "unit")
        if time is None:
            return units
        return pd.MultiIndex.from_arrays([units, self.column(time, "time")])

    def _only_column(self, name: Any) -> pd.Series:
        column = self.data[name]
        if column.ndim > 1:
            raise InputError(
                f"data has several columns called {quoted(name)}. Rename or drop "
                "all but one."
            )
        return column

    def _gaps(self, names: Iterable[str]) -> Array:
        gaps = np.zeros(len(self.data), dtype=bool)
        for name in names:
            gaps |= self.column(name, "formula").isna()
        return gaps

    def _uses(self, side: Any) -> dict[str, list[str]]:
        """For each column that the terms mention, the expressions that mention it."""
        known = {*self.data.columns, *self.data.index.names}
        terms = getattr(side, "formula", side)
        uses: dict[str, list[str]] = {}
        for factor in sorted({f.expr for term in terms for f in term.factors}):
            found = {"".join(groups) for groups in _VARIABLE.findall(factor)}
            for name in sorted({factor} & known or found & known):
                uses.setdefault(name, []).append(factor)
        return uses

    def _prepared(self, side: Any) -> pd.DataFrame:
        """The columns that the terms use, in types that formulaic reads rightly."""
        columns = {}
        for name, expressions in self._uses(side).items():
            column = pd.Series(self.column(name, "formula"))
            # Checked before evaluation, since I(x > 0) would turn a gap into False.
            refuse_missing(
                column.isna().to_numpy() & self._is_complete, name, self.labels
            )
            columns[name] = self._converted(column, name, expressions)
        return pd.DataFrame(columns, index=pd.RangeIndex(len(self.data)))

    def _converted(self, column: pd.Series, name: str, uses: list[str]) -> pd.Series:
        if column.dtype == np.float64:
            return column
        is_declared = any(use.startswith("C(") for use in uses)
        is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
        if is_categorical and (is_declared or name in uses):
            return column
        if holds_numbers(column):
            plain = without_categories(column)
            kind = pd.api.types.infer_dtype(plain, skipna=True)
            # Integers become floats, or squaring a large one would overflow.
            keeps_type = kind == "boolean" or (kind == "integer" and is_declared)
            values = as_floats(plain)
            if keeps_type and kind == "boolean":
                return pd.Series(values == 1)
            if keeps_type:
                return plain.where(plain.notna(), plain.dropna().iloc[0]).astype(
                    np.int64
                )
            return pd.Series(values)
        if column.dtype.kind in "mM":
            if name not in uses:
                return column
            raise InputError(
                f"Column {quoted(name)} holds dates. Write C({name}) for period "
                "dummies, or add a numeric column for a trend."
            )
        if not all(use.startswith("C(") or re.search("['\"]", use) for use in uses):
            refuse_numbers_as_text(column, name, self.labels)
        return column.astype(object)


def split_formula(formula: Any, has_constant: bool) -> tuple[Any, Any]:
    """The parsed left and right sides of 'y ~ x'; the right has an intercept."""
    if not isinstance(formula, str) or formula.count("~") < 1:
        raise InputError(
            f"The formula must have the form 'y ~ x1 + x2', not {quoted(formula)}."
        )
    with _as_input_error(None):
        parsed: Any = Formula(formula)
    refuse_misleading_terms(formula)
    if not hasattr(parsed, "lhs") or isinstance(parsed.rhs, tuple):
        raise InputError(
            f"The formula must have the form 'y ~ x1 + x2', not {quoted(formula)}. "
            "Give determinants of inefficiency as z='z1 + z2'."
        )
    if "1" in parsed.rhs:
        return parsed.lhs, parsed.rhs
    if has_constant:
        raise _needs_constant("The formula")
    return split_formula(formula + " + 1", has_constant)


def parse_determinants(terms: Any, role: str) -> Any:
    """'a + b', '~ a + b' or a list of column names as a formula with an intercept."""
    if isinstance(terms, list | tuple) and all(isinstance(t, str) for t in terms):
        terms = " + ".join(t if re.search(r"[(:`]", t) else f"`{t}`" for t in terms)
    if not isinstance(terms, str):
        raise InputError(
            f"In from_formula, {role} must be text such as 'owner + age', or a list "
            f"of column names, not a {type(terms).__name__}. Add the values to data."
        )
    with _as_input_error(None):
        parsed: Any = Formula(terms.strip().removeprefix("~"))
    refuse_misleading_terms(terms)
    if not isinstance(parsed, SimpleFormula):
        raise InputError(f"{role} must be one side of a formula, such as 'a + b'.")
    if "1" not in parsed:
        raise _needs_constant(role)
    return parsed


def column_names(recipe: Any) -> list[str]:
    return [short_name(name) for name in recipe.column_names]


def columns_of_terms(chosen: Any, recipe: Any) -> Any:
    """Let ``slx_vars`` name whole terms, such as 'C(variety)', beside columns."""
    if isinstance(chosen, str) and chosen.lower() != "all":
        chosen = [str(term) for term in parse_determinants(chosen, "slx_vars")][1:]
    if not isinstance(chosen, list | tuple):
        return chosen
    names = column_names(recipe)
    terms = {
        str(term).replace(" ", ""): [names[k] for k in positions]
        for term, positions in recipe.term_indices.items()
    }
    expanded = []
    for item in chosen:
        expanded += terms.get(str(item).replace(" ", ""), [item])
    return expanded


def callers_names(depth: int) -> dict[str, Any]:
    """The functions and constants that a formula may use from the user's code.

    Arrays are left out: their rows could not be matched to the data by label.
    """
    frame = inspect.currentframe()
    for _ in range(depth + 1):
        frame = frame.f_back if frame else None
    names = {**frame.f_globals, **frame.f_locals} if frame else {}
    tabular = (np.ndarray, pd.Series, pd.DataFrame, pd.Index)
    return {k: value for k, value in names.items() if not isinstance(value, tabular)}


def _without_unused_categories(frame: pd.DataFrame) -> pd.DataFrame:
    names = [name for name, kind in frame.dtypes.items() if kind == "category"]
    trimmed = {name: frame[name].cat.remove_unused_categories() for name in names}
    return frame.assign(**trimmed) if trimmed else frame


def _needs_constant(what: str) -> InputError:
    return InputError(
        f"{what} removes the intercept ('0 +' or '- 1'), but the model needs it; a "
        "full set of dummies in its place would be collinear with the CONSTANT. "
        "Remove that part."
    )


def _suggestion(name: str, data: pd.DataFrame) -> str:
    columns = [str(column) for column in data.columns]
    if close := difflib.get_close_matches(name, columns, n=3):
        return f"Did you mean {listing(close)}?"
    return f"The columns are {listing(columns, 15)}."


@contextmanager
def _as_input_error(data: pd.DataFrame | None) -> Iterator[None]:
    try:
        yield
    except (FormulaicError, SyntaxError, DataMismatchWarning) as error:
        if isinstance(error.__cause__, InputError):
            raise error.__cause__ from None
        if unseen := re.search(r"nominated levels.*?: (\{.*\})", str(error)):
            raise InputError(
                f"The data have categories that the model does not know: {unseen[1]}. "
                "Use only those of the fit."
            ) from None
        message = re.sub(r"\x1b\[[\d;]*m", "", str(error))
        unknown = re.search(r"[`'](\w+)[`'] is not (?:present|defined)", message)
        if unknown and re.search(rf"\b{unknown[1]}\(", message):
            raise InputError(
                f"The formula calls {unknown[1]}(), which is not defined here. Define "
                "or import it first; a pickled model does not carry it along."
            ) from None
        if unknown and data is not None:
            raise InputError(
                f"The formula uses {quoted(unknown[1])}, which is not a column of "
                f"data. {_suggestion(unknown[1], data)}"
            ) from None
        cure = (
            "Inside a function, write a power as x**2."
            if "xor" in message
            else "Put backticks around column names that hold spaces or dots or are "
            "Python keywords, as in np.log(`yield`)."
        )
        raise InputError(
            f"The formula could not be evaluated: {message}\n{cure}"
        ) from error
