"""What the models that combine channels make of the ones chosen."""

from collections.abc import Iterable
from dataclasses import replace

import pandas as pd

from ..data._design import Design, refuse_repeated_names
from ..data._panel import Panel
from ..fit._labels import LAM, TAU
from ..fit._options import Options
from ..fit._specification import jacobian_for
from ..spatial._logdet import LogDeterminant
from ..spatial._multiplier import Multiplier
from ..spatial._structure import (
    INEFFICIENCY,
    LAG,
    NOISE,
    Channel,
    Dependence,
    SpatialStructure,
)
from .problem._given import with_labels
from .problem._spatial_problem import ErrorChannel

BLOCKS = {NOISE: LAM, INEFFICIENCY: TAU}


class ChannelParts:
    """``names`` are the frontier's, and ``blocks`` the chosen ones of λ and τ."""

    def __init__(
        self,
        panel: Panel,
        design: Design,
        options: Options,
        kinds: dict[str, Dependence],
        chosen: Iterable[str],
        is_latent: bool = True,
    ) -> None:
        self._weights, self._kinds, self._chosen = panel.weights, kinds, list(chosen)
        self._labels = {
            k: kind.label.format(y=panel.name_y) for k, kind in kinds.items()
        }
        refuse_repeated_names([*design.names, *(self._labels[k] for k in self._chosen)])
        self._logdets = _logdets(panel, design, options, kinds, is_latent)
        self.lag = self._logdets[LAG] if LAG in self._chosen else None
        self.names = design.names + [self._labels[LAG]] * (LAG in self._chosen)
        self.blocks = [BLOCKS[k] for k in self._chosen if k != LAG]
        self.error_channels = {
            block: ErrorChannel(self._labels[k], self._logdets[k])
            for k, block in BLOCKS.items()
        }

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
        return SpatialStructure(self._weights, tuple(channels))


def _logdets(
    panel: Panel,
    design: Design,
    options: Options,
    kinds: dict[str, Dependence],
    is_latent: bool,
) -> dict[str, LogDeterminant]:
    """Channels with one W share the work, unless a lag's Jacobian is its own."""
    known: dict[object, LogDeterminant] = {}
    found = {}
    for name, kind in kinds.items():
        weights = panel.weights_of(name)
        key = weights, kind.of_regressors and (design.spans_periods or weights.has_gaps)
        if key not in known:
            known[key] = jacobian_for(panel, design, options, kind, is_latent)
        found[name] = known[key]
    return found
