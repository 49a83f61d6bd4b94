"""From the values of factors to columns, by formulaic's rules for categories."""

import math
import re
import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from formulaic import FactorValues, model_matrix
from formulaic.errors import DataMismatchWarning, FormulaicError

from ..._exceptions import InputError
from ..._typing import Array
from .._collinearity import Origin
from .._columns import refuse_too_wide
from ._errors import failure
from ._factor import is_categorical
from ._records import Result
from ._syntax import MARK, Side, labels_of
from ._translog import short_name

# By label, all for the same rows.
Factors = Mapping[str, Result]


@dataclass(frozen=True)
class Recipe:
    """Columns are numbered without the intercept. Those ``left_out`` are redundant."""

    side: Side
    spec: Any
    origins: list[Origin]
    left_out: tuple[int, ...] = ()

    @classmethod
    def fitted(
        cls, side: Side, factors: Factors, n_rows: int
    ) -> tuple["Recipe", Array]:
        sizes = {label: _size(factors[label]) for label in side.code}
        widths = {
            ":".join(labels): math.prod(sizes[label] for label in labels)
            for term in side.terms
            if (labels := labels_of(term))
        }
        refuse_too_wide(widths, n_rows)
        matrix = _encoded(side.terms, side.code, factors, n_rows)
        origins = []
        for number, (term, own) in enumerate(matrix.model_spec.term_indices.items()):
            if labels := labels_of(term):
                is_alone = len(labels) == 1 and labels[0] in side.alone
                has_levels = any(is_categorical(factors[label]) for label in labels)
                is_variable = is_alone and (has_levels or len(own) == 1)
                names = frozenset().union(*(factors[k].variables for k in labels))
                origin = Origin(number, is_variable, has_levels, len(labels), names)
                origins += [origin] * len(own)
        recipe = cls(side, matrix.model_spec, origins)
        return recipe, np.asarray(matrix, dtype=float)[:, recipe._start :]

    @cached_property
    def names(self) -> list[str]:
        names = self.spec.column_names[self._start :]
        return [short_name(name.replace(MARK, "")) for name in names]

    @property
    def kept(self) -> list[int]:
        return [k for k in range(len(self.names)) if k not in self.left_out]

    @cached_property
    def terms(self) -> dict[tuple[str, ...], list[int]]:
        """The columns of each term, by the labels of its factors."""
        return {
            labels: [k - self._start for k in own]
            for term, own in self.spec.term_indices.items()
            if (labels := labels_of(term))
        }

    def values(self, factors: Factors, n_rows: int) -> Array:
        matrix = _encoded(self.spec, self.side.code, factors, n_rows)
        return np.asarray(matrix, dtype=float)[:, self._start :]

    def columns_of(
        self, labels: Collection[str], factors: Factors, n_rows: int
    ) -> dict[int, Array]:
        """The columns that these factors are part of, by position."""
        terms = [
            term
            for term in self.spec.term_indices
            if any(label in labels for label in labels_of(term))
        ]
        if not terms:
            return {}
        used = {label for term in terms for label in labels_of(term)}
        spec = self.spec.subset(terms)
        matrix = np.asarray(_encoded(spec, used, factors, n_rows), dtype=float)
        return {
            k: matrix[:, j]
            for term, own in spec.term_indices.items()
            for k, j in zip(self.terms[labels_of(term)], own, strict=True)
        }

    def levels(self, label: str) -> list[Any]:
        """The levels of a categorical factor, with the base first."""
        state = self.spec.encoder_state[MARK + label][1]
        if "categories" not in state:
            raise InputError(f"The term {label} has no base category. Use C() for it.")
        levels = list(state["categories"])
        base: Any = getattr(state["contrasts"].contrasts, "base", None)
        return sorted(levels, key=lambda level: not np.array_equal(level, base))

    @property
    def _start(self) -> int:
        return int("1" in self.side.terms)


def _size(factor: Result) -> int:
    if isinstance(factor.values, pd.DataFrame):
        return factor.values.shape[1]
    return max(factor.values.nunique() - 1, 1) if is_categorical(factor) else 1


def _encoded(spec: Any, labels: Collection[str], factors: Factors, n_rows: int) -> Any:
    context = {MARK + label: _for_formulaic(factors[label]) for label in labels}
    rows = pd.DataFrame(index=pd.RangeIndex(n_rows))
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            # formulaic would code a category that it has not seen as the base one.
            warnings.simplefilter("error", DataMismatchWarning)
            return model_matrix(spec, rows, context=context, na_action="ignore")
    except DataMismatchWarning as error:
        unseen = re.search(r"\{.*\}", str(error))
        raise InputError(
            "The data have categories that the model does not know: "
            f"{unseen[0] if unseen else error}. Use only those of the fit."
        ) from None
    except (FormulaicError, ValueError, TypeError, MemoryError) as error:
        raise failure(" + ".join(labels), [], error) from error


def _for_formulaic(factor: Result) -> Any:
    values: Any = factor.values
    if isinstance(values, pd.DataFrame):
        values = dict(values.items())
    elif isinstance(values.dtype, pd.CategoricalDtype):
        values = values.cat.remove_unused_categories()
    if factor.coding is None:
        return values
    return FactorValues(values, metadata=factor.coding)
