"""What is to be estimated: a frontier, and the components of its error."""

from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._typing import Array
from ...data._layout import Layout
from ...distributions._composed import Composed
from ...distributions._families import INEFFICIENCY, LOCATION, NOISE
from ._blocks import COEFFICIENTS, Block, Point, bounded_exp
from ._component import Component, Pair, Restriction
from ._effects import Effects, effects_of
from ._filter import SpatialFilter
from ._frontier import Frontier
from ._inefficiency import Inefficiency
from ._noise import Noise
from ._pattern import Pattern

if TYPE_CHECKING:
    from ..search._family import Family


@dataclass(frozen=True)
class Problem:
    """The ``family`` supplies the likelihood. ``blocks`` are the free parameters, but
    that ``fixed`` holds the first of some blocks at a given internal value.

    ``filters`` are that of the noise and that of inefficiency, or neither. One whose
    block is not among the ``blocks`` is idle.
    """

    family: "Family"
    frontier: Frontier
    layout: Layout
    blocks: dict[str, Block]
    noise: Noise
    inefficiency: Inefficiency
    effects: Effects
    pattern: Pattern
    filters: tuple[SpatialFilter, ...] = ()
    fixed: dict[str, float] = field(default_factory=dict)

    @property
    def components(self) -> list[Component]:
        errors = self.noise, self.inefficiency, self.pattern, self.effects
        return [*errors, *self.filters_in(self.blocks)]

    @property
    def filter_names(self) -> list[str]:
        return [one.name for one in self.filters]

    def filters_in(self, blocks: Container[str]) -> list[SpatialFilter]:
        return [one for one in self.filters if one.name in blocks]

    @cached_property
    def within(self) -> Pair:
        """The composed error of each row, v − u."""
        return Pair(self.noise.name, self.inefficiency.name)

    @cached_property
    def between(self) -> Pair:
        """That of each unit, κ − η."""
        return self.effects.pair

    @cached_property
    def pairs(self) -> list[Pair]:
        is_random = self.effects.kind == "random"
        return [self.within, self.between] if is_random else [self.within]

    @cached_property
    def scales(self) -> list[str]:
        return [name for pair in self.pairs for name in pair if name in self.blocks]

    @cached_property
    def bounded_shapes(self) -> list[str]:
        """The noise's own blocks that have a boundary, at zero."""
        names = [name for name in self.noise.names[1:] if name in self.blocks]
        return [name for name in names if self.blocks[name].boundary == 0]

    @property
    def has_persistent(self) -> bool:
        return self.between.inefficiency in self.blocks

    @property
    def ties_periods(self) -> bool:
        """Whether some part of the error lasts within each unit."""
        return bool(self.effects.kind or self.pattern.by_unit)

    @property
    def n_parameters(self) -> int:
        return self.frontier.size + sum(len(b.names) for b in self.blocks.values())

    @property
    def n_observations(self) -> float:
        """How many numbers the likelihood is the density of."""
        is_fixed = self.effects.kind == "fixed"
        return self.layout.n_rows - (self.layout.weighted_units if is_fixed else 0)

    @property
    def log_unit(self) -> float:
        """n·ln(unit): a value on the internal scale, less the log likelihood of y."""
        return float(self.n_observations * np.log(self.frontier.unit))

    # The error at one point.

    def residuals(self, point: Point) -> Array:
        return self.frontier.residuals(point[COEFFICIENTS])

    def scale(self, point: Point, name: str) -> Any:
        """σ = exp(index), or (σ⁴ + c⁴)^¼ if it varies and has a least value c."""
        if name not in point:
            return None
        scale = bounded_exp(self.blocks[name].values(point[name]))
        if (least := self.family.least_scale) and np.ndim(scale):
            return np.sqrt(np.hypot(scale**2, least**2))
        return scale

    def composed(self, point: Point, pair: Pair | None = None) -> Composed:
        """The distribution of a pair's error; by default, of each row's."""
        if pair == self.between:
            scales = (self.scale(point, name) for name in pair)
            return Composed(self.inefficiency.distribution, *scales)
        noise = self.scale(point, self.noise.name)
        normal = self.inefficiency.composed(self, point, noise)
        has_own = point.keys() >= {*self.noise.names}
        return self.noise.composed(self, point, normal) if has_own else normal

    def arguments(self, pair: Pair) -> dict[str, str]:
        """For each argument of the pair's density, the block that sets it."""
        found = {NOISE: pair.noise, INEFFICIENCY: pair.inefficiency}
        if pair == self.within:
            found[LOCATION] = self.inefficiency.location
            found |= {name: name for name in self.noise.names[1:]}
        return found

    def in_rows(self, point: Point, values: Any, pair: Pair | None = None) -> Array:
        """From an amount of the pair's inefficiency to what it is in each row."""
        if pair != self.between:
            return self.pattern.in_rows(self, point, values)
        return (values * np.ones(self.layout.n_units))[self.layout.unit_codes]

    def is_deterministic(self, point: Point) -> bool:
        """Whether the error is only inefficiency, with no row above the frontier."""
        return not (self.noise.is_in(point) or self.effects.is_in(point))

    def is_near_limit(self, point: Point) -> bool:
        """Whether a truncated normal is on its way to one of its limits."""
        own = self.inefficiency
        return own.is_on_ridge(self, point) or own.is_untruncated(self, point)

    def at_edge(self, point: Point) -> set[str]:
        """The blocks that have come as near to an end of their range as they may."""
        present = point.keys() & self.blocks.keys()
        return {k for k in present if self.blocks[k].is_at_edge(point[k])}

    def spatial_values(self, point: Point) -> list[float]:
        """The free spatial parameters: of a lag, of noise, of inefficiency."""
        of_errors = [one.value(point) for one in self.filters_in(point)]
        return self.frontier.rhos(point[COEFFICIENTS]) + of_errors

    def jacobian_error(self, point: Point) -> float:
        """What makes the log-determinants exact, where an interpolant stood in."""
        filters = self.family.with_jacobians(self, point)
        errors = (one.logdet.interpolation_error(one.value(point)) for one in filters)
        return self.frontier.jacobian_error(point[COEFFICIENTS]) + sum(errors)

    # Other points.

    def dropped(self, point: Point, *names: str) -> Point:
        """Without these blocks, and those that need them."""
        idle = [k for k, block in self.blocks.items() if block.needs in names]
        return {k: part for k, part in point.items() if k not in (*names, *idle)}

    def completed(self, point: Point, *scales: str) -> Point:
        """With the start of each missing block that needs one of these scales."""
        needed = (b for b in self.blocks.values() if b.needs in point.keys() & scales)
        return {block.name: block.start() for block in needed} | point

    def with_share(
        self, point: Point, pair: Pair, share: float, variance: float | None = None
    ) -> Point:
        """Give inefficiency this share of the pair's variance; keep the mean of y."""
        before = self.composed(point, pair)
        variance = sum(before.variances()) if variance is None else variance
        wanted = {pair[0]: (1 - share) * variance, pair[1]: share * variance}
        moved = self.dropped(point, *(name for name in pair if wanted[name] <= 0))
        present = [name for name in pair if wanted[name] > 0]
        for name, block in self.blocks.items():
            is_new = block.needs == pair.inefficiency or name not in moved
            is_reset = block.is_shape and is_new
            if name in present or (block.needs in present and is_reset):
                moved[name] = block.start()
        at_unit_scale = self.composed(moved, pair).variances()
        for name, unit in zip(pair, at_unit_scale, strict=True):
            if name in present:
                moved[name][0] = 0.5 * np.log(wanted[name] / unit)
        after = self.composed(moved, pair)
        rise = np.mean(after.mean_inefficiency()) - np.mean(before.mean_inefficiency())
        return self.with_same_mean(moved, rise)

    def with_same_mean(self, point: Point, rise: float) -> Point:
        """With the constant that keeps the mean of y, after E[u] has risen."""
        return self.raised(point, 0.0 if self.family.is_centred else rise)

    def raised(self, point: Point, rise: float) -> Point:
        moved = self.frontier.with_mean_moved(point[COEFFICIENTS], rise)
        return point | {COEFFICIENTS: moved}

    def rescaled(self, point: Point, ratio: float) -> Point:
        """For errors that are ``ratio`` times as large."""
        present = point.keys() & self.blocks.keys()
        return point | {k: self.blocks[k].rescaled(point[k], ratio) for k in present}

    def embedded(self, point: Point, inner: "Problem") -> Point:
        """A nested problem's point as one of this problem's, with new blocks at their
        starts. It is as likely, if those are the values that the restrictions give."""
        if (own := inner.frontier) is not self.frontier:
            point = inner.rescaled(point, own.unit / self.frontier.unit)
            point[COEFFICIENTS] = self.frontier.from_non_spatial(point[COEFFICIENTS])
        point = self.completed(point, *self.scales)
        for name in point.keys() & self.blocks.keys():
            missing = len(self.blocks[name].names) - len(point[name])
            point[name] = np.concatenate([point[name], np.zeros(missing)])
        return point

    # Nested problems.

    def restrictions(self) -> Iterator[Restriction]:
        """One step down each way: the models nested in those follow by recursion."""
        if self.fixed:
            return
        for name, block in self.blocks.items():
            if block.varies:
                yield Restriction(partial(self.with_first, name), name, slice(1, None))
            elif name in self.bounded_shapes:
                yield Restriction(partial(self.without, name), name, null=None)
        for component in self.components:
            yield from component.restrictions(self)
        if (frontier := self.frontier).logdet is not None:
            at_zero = frontier.with_rho(np.zeros(frontier.size), 0.0)[-1:]
            yield Restriction(self.without_rho, COEFFICIENTS, slice(-1, None), at_zero)

    def without(self, *names: str) -> "Problem":
        """Without these blocks, and those that need them."""
        blocks = self.blocks.items()
        kept = {k: b for k, b in blocks if k not in names and b.needs not in names}
        return replace(self, blocks=kept)

    def with_first(self, name: str, count: int = 1) -> "Problem":
        """With only the first parameters of a block; by default, its constant."""
        return replace(
            self, blocks=self.blocks | {name: self.blocks[name].first(count)}
        )

    def pooled(self) -> "Problem":
        return replace(self.without(*self.between), effects=Effects())

    def without_rho(self) -> "Problem":
        return replace(self, frontier=self.frontier.non_spatial)

    def without_inefficiency(self) -> "Problem":
        noisy = self.without(*(pair.inefficiency for pair in self.pairs))
        noisy = self.inefficiency.without_location(noisy, "halfnormal")
        effects = effects_of(self.effects.kind)
        return replace(noisy, effects=effects, pattern=Pattern(), fixed={})

    @cached_property
    def identity(self) -> tuple[object, ...]:
        """The same for a nested problem, by whichever way it was reached."""
        sizes = tuple((name, len(block.names)) for name, block in self.blocks.items())
        kinds = map(type, (self.noise, self.effects, self.pattern))
        parts = self.family, self.frontier, self.inefficiency.distribution.name
        return *parts, *kinds, sizes, tuple(self.fixed.items())


class Packing:
    """The vector θ of the model that has just these blocks of parameters."""

    def __init__(self, problem: Problem, blocks: Iterable[str]) -> None:
        self.problem = problem
        self.slices = {COEFFICIENTS: slice(0, problem.frontier.size)}
        self.size = problem.frontier.size
        present = set(blocks)
        for name, block in problem.blocks.items():
            if name in present:
                self.slices[name] = slice(self.size, self.size + len(block.names))
                self.size += len(block.names)

    def pack(self, point: Point) -> Array:
        return np.concatenate([point[name] for name in self.slices])

    def unpack(self, theta: Array) -> Point:
        return {name: theta[part].copy() for name, part in self.slices.items()}
