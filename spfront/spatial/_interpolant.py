"""A smooth stand-in for a costly function of ρ."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from .._typing import Array

_NODES = chebyshev.chebpts1(9)
# With the nearest singularity five half-widths away, each further Chebyshev
# coefficient is ten times smaller, so nine nodes give about nine digits.
_WIDTH = 0.2
_LAST_COEFFICIENT = 1e-6
_MOST_HALVINGS = 8


class _Window(NamedTuple):
    centre: float
    half_width: float
    series: list[Array]


class Interpolant:
    """Values and two derivatives of ``function``, from few calls to it.

    The first request near a point fits a polynomial on a window around it; later
    requests inside the window cost nothing. ``room(rho)`` is the distance from
    ``rho`` to the nearest singularity on the real line.
    """

    def __init__(
        self, function: Callable[[float], Any], room: Callable[[float], float]
    ) -> None:
        self._function = function
        self._room = room
        self._windows: list[_Window] = []

    def __call__(self, rho: float) -> Array:
        near = (w for w in self._windows if abs(rho - w.centre) <= w.half_width)
        window = next(near, None) or self._open_window(rho)
        position = (rho - window.centre) / window.half_width
        return np.array([chebyshev.chebval(position, c) for c in window.series])

    def _open_window(self, centre: float) -> _Window:
        # Complex eigenvalues put singularities off the real line, perhaps nearer.
        for halvings in range(_MOST_HALVINGS):
            half_width = _WIDTH * self._room(centre) / 2**halvings
            values = np.array([self._function(centre + half_width * x) for x in _NODES])
            series = chebyshev.chebfit(_NODES, values, len(_NODES) - 1)
            rounding = 1e-13 * (1 + np.abs(series[0]))
            allowed = _LAST_COEFFICIENT * np.abs(series[1:]).sum(axis=0) + rounding
            if np.all(np.abs(series[-1]) <= allowed):
                break
        derivatives = [chebyshev.chebder(series, m, 1 / half_width) for m in (1, 2)]
        self._windows.append(_Window(centre, half_width, [series, *derivatives]))
        return self._windows[-1]
