"""Blocks of parameters, each with its labels, its transform and its range.

The optimiser works on unbounded *internal* parameters θ. A block's θ gives each row an
index, ``columns @ θ``. Users see the coefficients of that index in the units of the
data; or, if it is only a constant, one value such as σ = exp(index).
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ..._exceptions import InputError
from ..._text import quoted
from ..._typing import Array
from ...data._collinearity import CONSTANT, refuse_collinear
from ...data._columns import Columns
from ...data._panel import Panel
from ._frontier import Orthonormal

# Internal parameters by block. A scale that is absent from a point is exactly zero.
Point = dict[str, Array]
# The name of the frontier's block: β, then any ρ.
COEFFICIENTS = "coefficients"
UNBOUNDED = (-np.inf, np.inf)
# This near to its bound, in residual deviations or in ρ's range, a parameter is on it.
NEAR_BOUND = 2e-3
# Scales further than this from the residuals', in logs, are zero or infinite.
_LOG_RANGE = 40.0


def bounded_exp(logarithm: Any) -> Any:
    return np.exp(np.minimum(np.maximum(logarithm, -_LOG_RANGE), _LOG_RANGE))


class Report(NamedTuple):
    """A block as users see it, and its derivative in the internal parameters."""

    labels: list[str]
    values: Array
    jacobian: Array


class Parameter(NamedTuple):
    """At a value of the parameter, ``direction @ point[block]`` is ``level(value)``.

    ``edges`` are the nearest to the ``bounds`` that the parameter can be fixed.
    """

    block: str
    direction: Array
    level: Callable[[float], float]
    bounds: tuple[float, float] = UNBOUNDED
    edges: tuple[float, float] = UNBOUNDED


@dataclass(frozen=True, eq=False)
class Block:
    """Parameters that users see as they are. A subclass transforms or bounds them.

    ``names`` are those of the ``columns``, and ``back @ θ`` their coefficients before
    standardising. ``needs`` is the scale without which the block means nothing.
    ``role`` is the option that holds its determinants, whose labels take the
    ``prefix``. ``starts`` are values of its first internal parameter: the usual one,
    then any that the search should also try.
    """

    name: str
    columns: Array
    back: Array
    names: list[str]
    needs: str | None = None
    role: str = ""
    prefix: str = ""
    starts: tuple[float, ...] = (0.0,)

    # Blocks stand in this order in ``params``: spatial ones, scales, then shapes.
    order: ClassVar[int] = 2

    @classmethod
    def of(cls, name: str, columns: Columns, **more: Any) -> Self:
        """With one parameter for each column, labelled as that is."""
        values, names = columns
        return cls(name, values, np.eye(len(names)), list(names), **more)

    @classmethod
    def index(
        cls, name: str, panel: Panel, role: str = "", by_unit: bool = False, **more: Any
    ) -> Self:
        """A constant and the determinants of this role. With no role, one number."""
        values, names = _determinants(panel, role, by_unit)
        ones = np.ones((len(values), 1))
        columns = Columns(np.hstack([ones, values]), [CONSTANT, *names])
        return cls.of(name, columns, role=role, **more)

    def standardised(self) -> Self:
        """With determinants made orthonormal, and any other columns at most one."""
        if len(self.names) > 1:
            own = Columns(self.columns[:, self.varies :], self.names[self.varies :])
            refuse_collinear(own, self.role or self.name)
        if self.varies:
            columns, back = Orthonormal.of(self.columns)
            # Exactly, so that a nested model is searched just as it is alone.
            columns[:, 0] = back[0, 0] = 1.0
            return replace(self, columns=columns, back=back)
        back = np.diag(1 / np.abs(self.columns).max(axis=0))
        return replace(self, columns=self.columns @ back, back=back)

    def first(self, count: int) -> Self:
        """With only so many of its parameters."""
        columns, back = self.columns[:, :count], self.back[:count, :count]
        return replace(self, columns=columns, back=back, names=self.names[:count])

    @cached_property
    def is_single(self) -> bool:
        """Whether the block is one number, the same in every row."""
        return self.names == [CONSTANT]

    @property
    def varies(self) -> bool:
        """Whether it has determinants."""
        return len(self.names) > 1 and self.names[0] == CONSTANT

    @property
    def is_shape(self) -> bool:
        return self.order == Block.order

    @property
    def label(self) -> str:
        """What users call the block as a whole."""
        return self.name

    @property
    def labels(self) -> list[str]:
        return [self.label] if self.is_single else [self.prefix + k for k in self.names]

    def values(self, internal: Array) -> Any:
        """The index: one value for each row, or a single number."""
        if self.is_single:
            return self.columns[0, 0] * internal[0]
        return self.columns @ internal

    def constant(self, level: float) -> Array:
        """The internal parameters that give every row this index."""
        internal = np.zeros(len(self.names))
        internal[0] = level
        return internal

    def start(self) -> Array:
        return self.constant(self.starts[0])

    # The transform. ``unit`` is the size, in y's units, of one internal unit.

    def affine(self, unit: float) -> tuple[Array, Array]:
        """M and c, such that Mθ + c are the coefficients in the units of the data."""
        return self.back, np.zeros(len(self.names))

    def to_user(self, index: Any) -> tuple[Any, Any]:
        """From a single index to the value that users see, and its derivative."""
        return index, 1.0

    def from_user(self, value: float) -> float:
        return value

    def rescaled(self, internal: Array, ratio: float) -> Array:
        """For errors that are ``ratio`` times as large."""
        return internal

    # The range.

    @property
    def boundary(self) -> float | None:
        """The value, if any, at which the block is left out of a point."""
        return None

    def admits(self, value: float) -> bool:
        """Whether a user may give this value."""
        return True

    def range(self, unit: float) -> tuple[tuple[float, float], tuple[float, float]]:
        """The ``bounds`` and ``edges`` of a ``Parameter``."""
        return UNBOUNDED, UNBOUNDED

    def allows(self, internal: Array) -> bool:
        """Whether the likelihood may be evaluated here."""
        return True

    def is_at_edge(self, internal: Array) -> bool:
        """Whether a run must stop here, before ``to_user`` rounds to an end."""
        return False

    def ends(self) -> tuple[str, str]:
        """What messages call the lower and the upper end."""
        return "minus infinity", "infinity"

    # What follows from those.

    def report(self, internal: Array, unit: float) -> Report:
        matrix, origin = self.affine(unit)
        values, derivative = matrix @ internal + origin, 1.0
        if self.is_single:
            values, derivative = self.to_user(values)
        return Report(self.labels, values, derivative * matrix)

    def given(
        self, values: Mapping[str, float], usual: Array, unit: float
    ) -> Array | None:
        """The θ nearest to ``usual`` with these values; ``None`` on the boundary."""
        value = values.get(self.label)
        if value is not None and self.names[0] == CONSTANT:
            if value == self.boundary:
                return None
            if not self.admits(value):
                raise out_of_range(self.label, values)
            _, direction, level, *_ = self.parameter(self.label, unit, is_bounded=False)
            usual = self.constant(level(value) / direction[0])
        labels = [] if self.is_single else self.labels
        return nearest(usual, *self.affine(unit), labels, values)

    def parameter(self, label: str, unit: float, is_bounded: bool = True) -> Parameter:
        matrix, origin = self.affine(unit)
        if label == self.label and self.names[0] == CONSTANT:
            whole = self.name, matrix[0, :1], lambda v: self.from_user(v) - origin[0]
            return Parameter(*whole, *(self.range(unit) if is_bounded else ()))
        k = self.labels.index(label)
        return Parameter(self.name, matrix[k], lambda value: value - origin[k])


class Scale(Block):
    """A scale σ ≥ 0, with ln σ = γ₀ + z′γ."""

    order = 1

    def affine(self, unit: float) -> tuple[Array, Array]:
        return self.back, self.constant(np.log(unit))

    def to_user(self, index: Any) -> tuple[Any, Any]:
        return np.exp(index), np.exp(index)

    def from_user(self, value: float) -> float:
        return np.log(value)

    def rescaled(self, internal: Array, ratio: float) -> Array:
        return internal + self.constant(np.log(ratio))

    @property
    def boundary(self) -> float:
        return 0.0

    def admits(self, value: float) -> bool:
        return value > 0

    def range(self, unit: float) -> tuple[tuple[float, float], tuple[float, float]]:
        return (0, np.inf), (NEAR_BOUND * unit, np.inf)

    def ends(self) -> tuple[str, str]:
        return ("zero", "infinity") if self.is_single else super().ends()


def nearest(
    internal: Array,
    matrix: Array,
    origin: Array,
    labels: list[str],
    values: Mapping[str, float],
) -> Array:
    """Move θ by the shortest step that makes the labelled rows of Mθ + c agree."""
    rows = [k for k, label in enumerate(labels) if label in values]
    if not rows:
        return internal.copy()
    gaps = [values[labels[k]] for k in rows] - (origin + matrix @ internal)[rows]
    basis, triangle = np.linalg.qr(matrix[rows].T)
    return internal + basis @ np.linalg.solve(triangle.T, gaps)


def out_of_range(label: str, values: Mapping[str, float]) -> InputError:
    return InputError(
        f"start sets {quoted(label)} to {values.get(label)}, outside its range. Give a "
        "value that the parameter can take, or leave it out."
    )


def _determinants(panel: Panel, role: str, by_unit: bool) -> Columns:
    layout, columns = panel.layout, panel.index_columns(role)
    if not by_unit:
        return columns
    for name, column in zip(columns.names, columns.values.T, strict=True):
        is_own = name in panel.determinants[role].names
        if is_own and not layout.is_constant_within_units(column):
            other = ", or move it to z" if role == "z_persistent" else ""
            raise InputError(
                f"Here {role} describes a unit's lasting inefficiency, but {name!r} "
                f"varies within units. Use its unit mean{other}."
            )
    # A spatial lag changes as neighbours enter and leave, so it is averaged.
    return Columns(layout.unit_means(columns.values), columns.names)
