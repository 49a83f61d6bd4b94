"""Orea and Álvarez's frontier, whose inefficiency scales one draw in each period."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._exceptions import (
    FrontierWarning,
    InferenceWarning,
    InputError,
    SpilloverWarning,
)
from ..._text import counted
from ...data._panel import Panel
from ...distributions._families import DISTRIBUTIONS
from ...fit._fit import Fit
from ...fit._inefficiency import TOTAL, mean_efficiency
from ...fit._likelihood import Alternative, Alternatives
from ...fit._options import Options
from ...spatial._structure import CHANNELS, INEFFICIENCY, Dependence, SpatialStructure
from ..components._effects import Effects
from ..components._noise import Noise
from ..components._problem import Problem
from ..instruments._control_function import Exogenous
from ..results._channels import Channels, with_channels
from ..results._estimates import Estimates
from ..results._estimator import LikelihoodEstimator, Solution, searched, user_start
from ..search._driver import Driver
from ._components import CommonFactor, LocatedFactor, ScaledFactor
from ._family import SCALING

_KINDS = CHANNELS | {INEFFICIENCY: CHANNELS[INEFFICIENCY]._replace(is_bounded=False)}
# With fewer periods, the 95% interval of σᵤ spans more than a factor of two.
_LONG_PANEL = 15
_RANKING_NOTE = (
    "All units share one draw of inefficiency in each period, so within a period their "
    "ranking follows from z and W alone, and not from their own residuals."
)


class OreaAlvarez(LikelihoodEstimator):
    has_factor = True

    def channels(self, options: Options) -> list[Dependence]:
        return [_KINDS[name] for name in options.channels]

    def __call__(self, panel: Panel, options: Options) -> Fit:
        if panel.layout.n_periods < 2:
            raise InputError(
                "ML_ScalingFrontier has one draw of inefficiency for each period, so "
                "it needs a panel, and these data are a cross-section. Name the "
                "periods with time=, or use ML_ComboFrontier."
            )
        if options.dist == "exponential":
            raise InputError(
                "The scaling model's factor is a normal cut at zero. Use "
                "dist='halfnormal', or 'truncnormal', whose limit is the exponential."
            )
        return super().__call__(panel, options)

    def solved(self, panel: Panel, options: Options, control: Exogenous) -> Solution:
        design, distribution = control.design, DISTRIBUTIONS[options.dist]
        channels = Channels(panel, design, options, _KINDS.values(), options.channels)
        options, names = channels.with_labelled_start(options), channels.names
        kind = LocatedFactor if distribution.has_location else ScaledFactor
        errors = Noise(), kind(distribution), Effects(), CommonFactor()
        problem = with_channels(channels.problem(SCALING, errors), options.channels)
        tau = problem.filters[1]
        columns = panel.index_columns("z").values.T
        ranks_units = not all(map(panel.layout.varies_only_over_time, columns))
        is_idle = not ranks_units and tau.weights.has_equal_row_sums
        is_idle, given = is_idle and tau.is_in(problem.blocks), options
        if is_idle:
            problem = problem.without(tau.name)
            values = {k: v for k, v in (options.start or {}).items() if k != tau.label}
            given = replace(options, start=values)

        driver = Driver(options.max_iter)
        start = user_start(problem, names, given, partial(driver.usual_start, problem))
        end, *others = searched(driver, problem, options, start)
        estimated = partial(Estimates, problem, names=names, options=options)
        best = estimated(control.refined(end))
        if is_idle:
            best.at_boundary.append(tau.label)
            best.warnings.append(_unidentified_warning(tau.label))
        spatial = channels.structure(best.params)
        return Solution(
            *(problem, options, spatial, best, others, estimated),
            alternatives=_Alternatives(problem, end.exact_logll, control.logll, driver),
            warnings=list(_factor_warnings(best, spatial, ranks_units)),
            tests_channels=True,
            notes=[_RANKING_NOTE],
        )


@dataclass(frozen=True)
class _Alternatives(Alternatives):
    """The scaling models with fewer channels."""

    problem: Problem
    logll: float
    first_stage: float
    driver: Driver

    def with_channels(
        self, channels: Iterable[str], depth: float = np.inf
    ) -> Alternative:
        end = self.driver.maxima(with_channels(self.problem, channels))[0]
        found = SCALING.posteriors(end.problem, end.point).inefficiency
        logll, loss = end.exact_logll + self.first_stage, self.logll - end.exact_logll
        return Alternative(logll, loss, mean_efficiency(found), end.converged)


def _unidentified_warning(label: str) -> InferenceWarning:
    return InferenceWarning(
        "tau is not identified, and is fixed at zero: without a z that differs between "
        "units, and with equal row sums in W, it only rescales sigma_u. Add z, or "
        "leave the channel 'inefficiency' out.",
        code="unidentified_tau",
        subject=[label],
    )


def _factor_warnings(
    best: Estimates, spatial: SpatialStructure, ranks_units: bool
) -> Iterator[FrontierWarning]:
    """Of what one draw of inefficiency in each period cannot tell."""
    layout, own = best.problem.layout, best.problem.inefficiency
    if not own.is_in(best.point):
        return
    if (periods := layout.n_periods) < _LONG_PANEL:
        yield InferenceWarning(
            f"The panel is short for this model: its {periods} periods give only "
            f"{periods} draws of inefficiency, however many units there are. The "
            "standard error of ln sigma_u cannot fall much below "
            f"{np.sqrt(0.5 / periods):.2f}, and the level of efficiency is as "
            "uncertain. See conf_int(method='profile'), or fit ML_ComboFrontier, which "
            "has a draw for each row.",
            code="few_factors",
            subject=[own.name],
            cures=[{"model": "ML_ComboFrontier"}],
        )
    if not ranks_units:
        yield InferenceWarning(
            "Without a z that differs between units, this model gives them all the "
            "same own inefficiency in a period, and cannot rank them. Add z, or fit "
            "ML_ComboFrontier.",
            code="no_ranking",
            cures=[{"model": "ML_ComboFrontier"}],
        )
    before = best.posteriors.inefficiency.mean(TOTAL)
    is_negative = np.minimum(before, spatial.reduced_form(before)) < -1e-6
    if is_negative.any():
        yield SpilloverWarning(
            f"A negative tau or rho gives {counted(is_negative.sum(), 'row')} negative "
            "inefficiency, and so an efficiency above 1. Read those as signed amounts, "
            "or leave that channel out.",
            code="negative_inefficiency",
            subject=layout.index[layout.restore(is_negative)],
        )
