"""What the options make of a panel, whichever estimator follows."""

from typing import Any

from .._typing import Transform
from ..data._design import Design, build_design, lagged_sources
from ..data._panel import Panel
from ..spatial._logdet import LogDeterminant
from ..spatial._period_correction import BarrierLogDeterminant, PeriodCorrected
from ..spatial._spectrum import SMALL
from ..spatial._structure import Dependence
from ..spatial._weights import PanelWeights
from ..spatial.unobserved._jacobian import Durbin, ObservedLag
from ..spatial.unobserved._surrogate import ApproximateLogDeterminant
from ..spatial.unobserved._weights import ObservedWeights
from ._options import Options


def design_for(
    panel: Panel, options: Options, absorb: Transform | None, **how: Any
) -> Design:
    added = options.slx_lags, options.slx_vars, options.mundlak
    return build_design(panel, *added, absorb, lag_constant=options.lag_constant, **how)


def corrects_periods(design: Design, options: Options) -> bool:
    return design.spans_periods and options.period_correction


def jacobian_for(
    panel: Panel,
    design: Design,
    options: Options,
    kind: Dependence,
    is_latent: bool = False,
) -> LogDeterminant:
    """A channel ``is_latent`` if its filter acts on a part of the error's variance."""

    def plain(weights: PanelWeights) -> LogDeterminant:
        if corrects_periods(design, options):
            return PeriodCorrected(weights, options.method, kind.of_regressors)
        return (BarrierLogDeterminant if weights.has_gaps else LogDeterminant)(
            weights, options.method
        )

    weights = panel.weights_of(kind.name)
    if kind.of_regressors and isinstance(weights, ObservedWeights):
        durbin, slx = None, panel.slx_weights
        if design.order and isinstance(slx, ObservedWeights):
            durbin = Durbin(slx, lagged_sources(panel, design))
        data = panel.y, design.values, durbin
        return panel.lag_jacobian or ObservedLag(weights, plain(weights.whole), *data)
    logdet, largest = plain(weights), max(one.n for one in weights.distinct)
    if isinstance(logdet, BarrierLogDeterminant) and weights.has_gaps and not is_latent:
        return ApproximateLogDeterminant(logdet) if largest > SMALL else logdet
    return logdet
