"""The spatial channels of a likelihood model: their labels, Jacobians and filters."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from functools import partial

import pandas as pd

from ..._options import frontier_sign
from ...data._design import Design, refuse_repeated_names
from ...data._panel import Panel
from ...fit._labels import LAM, SIGMA_U, SIGMA_V, TAU
from ...fit._options import Options
from ...fit._specification import jacobian_for
from ...spatial._logdet import LogDeterminant
from ...spatial._multiplier import Multiplier
from ...spatial._structure import (
    ERROR,
    INEFFICIENCY,
    LAG,
    NOISE,
    Channel,
    Dependence,
    SpatialStructure,
)
from ..components._build import Errors, build_frontier, build_problem
from ..components._filter import SpatialFilter
from ..components._problem import Problem
from ..components._start import with_labels
from ..search._family import Family

# For each channel that filters one term: its block, and the scale of that term.
_FILTERS = {NOISE: (LAM, SIGMA_V), INEFFICIENCY: (TAU, SIGMA_U)}


class Channels:
    """Of the ``kinds`` that a family can have, the model has those ``chosen``.

    ``names`` label the frontier's coefficients, with those of a lag of y or of a filter
    on the whole error.
    """

    def __init__(
        self,
        panel: Panel,
        design: Design,
        options: Options,
        kinds: Collection[Dependence],
        chosen: Iterable[str],
        is_latent: bool = False,
    ) -> None:
        self._panel, self._design, self._chosen = panel, design, list(chosen)
        self._sign = frontier_sign(options.frontier)
        self._kinds = {kind.name: kind for kind in kinds}
        self._labels = {k.name: k.label.format(y=panel.name_y) for k in kinds}
        refuse_repeated_names(design.names + [self._labels[k] for k in self._chosen])
        self._logdets: dict[str, LogDeterminant] = {}
        # Channels with one W share the work, unless a lag's Jacobian is its own.
        known: dict[object, LogDeterminant] = {}
        for name, kind in self._kinds.items():
            weights = panel.weights_of(name)
            is_own = kind.of_regressors and (design.spans_periods or weights.has_gaps)
            if (key := (weights, is_own)) not in known:
                known[key] = jacobian_for(panel, design, options, kind, is_latent)
            self._logdets[name] = known[key]
        whole = [self._labels[k] for k in self._chosen if k not in _FILTERS]
        self.names = design.names + whole

    def problem(self, family: Family, errors: Errors) -> Problem:
        """With the frontier's channels, and every filter among the ``kinds``."""
        lag, error = (
            self._logdets[k] if k in self._chosen else None for k in (LAG, ERROR)
        )
        filters = tuple(
            SpatialFilter(
                *names, self._labels[k], self._logdets[k], self._kinds[k].is_bounded
            )
            for k, names in _FILTERS.items()
            if k in self._kinds
        )
        panel, size = self._panel, len(self._design.names) + len(self._chosen)
        frontier = partial(build_frontier, panel, self._design, self._sign, lag, error)
        return build_problem(panel, family, frontier, size, errors, filters)

    def with_labelled_start(self, options: Options) -> Options:
        if not options.start:
            return options
        aliases = {self._kinds[k].attribute: self._labels[k] for k in self._chosen}
        aliases = {k: v for k, v in aliases.items() if k not in (v, *self.names)}
        return replace(options, start=with_labels(options.start, aliases))

    def structure(self, params: pd.Series) -> SpatialStructure:
        channels = []
        for name in self._chosen:
            label, logdet = self._labels[name], self._logdets[name]
            own = Multiplier(logdet.weights, float(params.get(label, 0.0)))
            channels.append(Channel(self._kinds[name], {label: own}, logdet))
        return SpatialStructure(self._panel.weights, tuple(channels))


def with_channels(problem: Problem, channels: Iterable[str]) -> Problem:
    """The problem with only these of its channels."""
    kept = set(channels)
    problem = problem.without(*(v[0] for k, v in _FILTERS.items() if k not in kept))
    has_idle_lag = problem.frontier.logdet is not None and LAG not in kept
    return problem.without_rho() if has_idle_lag else problem
