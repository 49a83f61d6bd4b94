"""Chebyshev interpolation of a function of ρ that is costly to evaluate."""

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
    """A Chebyshev series on centre ± half_width, and the series of two derivatives."""

    centre: float
    half_width: float
    series: list[Array]

    def at(self, rho: float) -> Array:
        position = (rho - self.centre) / self.half_width
        return np.array([chebyshev.chebval(position, c) for c in self.series])


class Interpolant:
    """Values and two derivatives of ``function``, from few calls to it.

    The first request near a point fits a polynomial on a window around it; later
    requests inside the window cost nothing. ``distance_to_bound(rho)`` is the distance
    from ``rho`` to the nearest singularity on the real line.
    """

    def __init__(
        self,
        function: Callable[[float], Any],
        distance_to_bound: Callable[[float], float],
    ) -> None:
        self._function = function
        self._room = distance_to_bound
        self._windows: list[_Window] = []

    def __call__(self, rho: float) -> Array:
        near = (w for w in self._windows if abs(rho - w.centre) <= w.half_width)
        if (window := next(near, None)) is None:
            self._windows.append(window := _window(self._function, self._room, rho))
        return window.at(rho)


class Integral:
    """∫₀^ρ ``function`` and its two derivatives, from a chain of windows."""

    def __init__(
        self,
        function: Callable[[float], float],
        distance_to_bound: Callable[[float], float],
    ) -> None:
        self._function, self._room = function, distance_to_bound
        # On each side of zero, from the nearest window outwards.
        self._chains: dict[int, list[_Window]] = {-1: [], 1: []}

    def __call__(self, rho: float) -> Array:
        side = 1 if rho >= 0 else -1
        chain = self._chains[side]
        while not chain or not _reaches(chain[-1], rho):
            edge = chain[-1].centre + side * chain[-1].half_width if chain else 0.0
            so_far = chain[-1].at(edge)[0] if chain else 0.0
            _, half_width, series = _window(self._function, self._room, edge)
            integral = chebyshev.chebint(series[0], k=so_far, scl=half_width)
            chain.append(_Window(edge, half_width, [integral, *series[:2]]))
        return next(window for window in chain if _reaches(window, rho)).at(rho)


def _reaches(window: _Window, rho: float) -> bool:
    return abs(rho) <= abs(window.centre) + window.half_width


def _window(
    function: Callable[[float], Any],
    distance_to_bound: Callable[[float], float],
    centre: float,
) -> _Window:
    """Fit Σₖ cₖTₖ((ρ − centre)/h) to the function at nine Chebyshev nodes.

    The half-width h is halved until the last coefficient is negligible.
    """
    # Complex eigenvalues put singularities off the real line, perhaps nearer.
    for halvings in range(_MOST_HALVINGS):
        half_width = _WIDTH * distance_to_bound(centre) / 2**halvings
        values = np.array([function(centre + half_width * x) for x in _NODES])
        series = chebyshev.chebfit(_NODES, values, len(_NODES) - 1)
        rounding = 1e-13 * (1 + np.abs(series[0]))
        allowed = _LAST_COEFFICIENT * np.abs(series[1:]).sum(axis=0) + rounding
        if np.all(np.abs(series[-1]) <= allowed):
            break
    derivatives = [chebyshev.chebder(series, m, 1 / half_width) for m in (1, 2)]
    return _Window(centre, half_width, [series, *derivatives])
