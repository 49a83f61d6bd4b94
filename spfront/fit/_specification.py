"""What the options make of a panel, whichever estimator follows."""

from typing import Any

from .._typing import Transform
from ..data._design import Design, build_design
from ..data._panel import Panel
from ..spatial._logdet import LogDeterminant
from ..spatial._recentred import Recentred
from ..spatial._structure import Dependence
from ..spatial._weights import PanelWeights
from ._options import Options


def design_for(
    panel: Panel, options: Options, absorb: Transform | None, **how: Any
) -> Design:
    added = options.slx_lags, options.slx_vars, options.mundlak
    return build_design(panel, *added, absorb, lag_constant=options.lag_constant, **how)


def corrects_periods(design: Design, options: Options) -> bool:
    return design.spans_periods and options.period_correction


def jacobian_for(
    weights: PanelWeights, design: Design, options: Options, kind: Dependence
) -> LogDeterminant:
    if corrects_periods(design, options):
        return Recentred(weights, options.method, kind.of_regressors)
    return LogDeterminant(weights, options.method)
