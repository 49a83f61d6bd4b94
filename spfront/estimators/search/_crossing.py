"""Follow a profile likelihood outwards, to where it falls a given depth."""

from typing import NamedTuple

import numpy as np

from ...fit._labels import MU, SIGMA_U
from ..problem._parameters import Parameter
from ..problem._problem import Pair
from ._held import Hold, Surface, Top

# In the signed root of the likelihood ratio, which is about linear in the parameter.
_CLOSE = 2e-3
_GROWTH, _MOST_STRIDES, _MOST_TRIALS, _MOST_BRANCHES = 3.0, 10, 30, 4


class Trial(NamedTuple):
    """``root`` is that of twice the fall from the maximum."""

    at: float
    root: float
    top: Top


class Crossing(NamedTuple):
    at: float
    top: Top
    is_sure: bool = True


class Profiler:
    """``doubtful`` are the pairs of scales that may have a second maximum."""

    def __init__(
        self,
        surface: Surface,
        highest: float,
        parameter: Parameter,
        doubtful: list[Pair],
    ) -> None:
        self._surface, self._highest, self._parameter = surface, highest, parameter
        self._doubtful = [pair for pair in doubtful if parameter.block not in pair]

    def crossing(self, origin: Trial, step: float, critical: float) -> Crossing:
        """From ``origin``, in the direction of ``step``, a guess of the distance."""
        for _ in range(_MOST_BRANCHES):
            found = self._followed(origin, step, critical)
            if found.at in self._parameter.bounds:
                break
            starts = self._surface.elsewhere(found.top.point, self._doubtful)
            others = [self._trial(found.at, start) for start in starts]
            origin = min(others, key=lambda one: one.root, default=origin)
            if not others or origin.root > critical - 5 * _CLOSE:
                break
            step /= 2
        return found

    def _followed(self, origin: Trial, step: float, critical: float) -> Crossing:
        side, parameter = int(step > 0), self._parameter
        bound, edge = parameter.bounds[side], parameter.edges[side]
        inside, outside, last, strides = origin, None, origin, 0
        at = origin.at + step
        for _ in range(_MOST_TRIALS):
            at = min(at, edge) if side else max(at, edge)
            is_nearer = outside and abs(outside.at - at) < abs(inside.at - at)
            near = (
                outside if outside and is_nearer and outside.top.converged else inside
            )
            before, last = last, self._trial(at, near.top)
            if last.root >= critical:
                outside = last
            elif at == edge or strides == _MOST_STRIDES or self._has_left(last, side):
                return Crossing(bound, last.top)
            else:
                inside, strides = last, strides + (outside is None)
            at = _secant(before, last, critical)
            if outside is None:
                far = origin.at + _GROWTH * (inside.at - origin.at)
                at = at if min(inside.at, far) < at < max(inside.at, far) else far
            elif not min(inside.at, outside.at) < at < max(inside.at, outside.at):
                at = (inside.at + outside.at) / 2
            if abs(last.root - critical) < _CLOSE:
                is_polished = abs(at - last.at) < 0.01 * abs(last.at - origin.at)
                return Crossing(
                    at if is_polished else last.at, last.top, last.top.converged
                )
            if outside and abs(outside.at - inside.at) < 1e-4 * abs(step):
                break
        # The climbs jump from one maximum to another here, or fail beyond.
        return Crossing(inside.at, inside.top, bool(outside and outside.top.converged))

    def _trial(self, at: float, near: Top) -> Trial:
        parameter = self._parameter
        hold = Hold(parameter.block, parameter.direction, parameter.level(at))
        if (top := self._surface.top(near, hold)) is None:
            return Trial(at, np.inf, near._replace(converged=False))
        return Trial(at, np.sqrt(2 * max(self._highest - top.value, 0.0)), top)

    def _has_left(self, trial: Trial, side: int) -> bool:
        """Whether the parameter is carrying a truncated normal to one of its limits."""
        problem, block = self._surface.problem, self._parameter.block
        point = trial.top.point
        if MU not in point or problem.indexes[block if block == MU else SIGMA_U].varies:
            return False
        if block == MU and side:
            return problem.is_untruncated(point)
        return (block, side) in [(MU, 0), (SIGMA_U, 1)] and problem.is_on_ridge(point)


def _secant(before: Trial, last: Trial, critical: float) -> float:
    rise = last.root - before.root
    if not rise or not np.isfinite(rise):
        return np.nan
    return last.at + (critical - last.root) * (last.at - before.at) / rise
