"""Orea and Álvarez's frontier, whose inefficiency scales one draw in each period."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._exceptions import InputError
from .._options import frontier_sign
from ..data._columns import Columns
from ..data._panel import Panel
from ..data._unobserved import Outline
from ..distributions._families import DISTRIBUTIONS, HalfNormal
from ..fit._fit import Fit, likelihood_of
from ..fit._inefficiency import mean_efficiency
from ..fit._labels import CARRIED, FACTOR_MU, SIGMA_U, TAU
from ..fit._likelihood import Alternative
from ..fit._options import Options
from ..spatial._structure import CHANNELS, INEFFICIENCY, LAG
from ._channel_parts import BLOCKS, ChannelParts
from ._exact import likelihood_fit, prepared
from .likelihood._control_function import Exogenous, with_controls
from .problem._build import build_frontier, build_problem, linear_report
from .problem._estimates import Estimates, Rival
from .problem._given import given_point
from .problem._nesting import unlinked
from .problem._problem import COEFFICIENTS, Index
from .scaling import _warnings as traps
from .scaling._engine import ScalingEngine, posterior
from .scaling._likelihood import Periods, Scaling
from .scaling._problem import ScalingProblem, location_of
from .scaling._search import ScalingSearch
from .search._candidates import Candidate
from .search._covariance import inverse_information
from .search._verdict import add_verdict
from .search._warnings import spatial_limit_warnings

_KINDS = CHANNELS | {INEFFICIENCY: CHANNELS[INEFFICIENCY]._replace(is_bounded=False)}


class OreaAlvarez:
    effects = None

    def outline(self, options: Options) -> Outline:
        return Outline(None, bool(options.slx_lags), LAG in options.channels, True)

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
        design, options = prepared(panel, options, None, ("ml",))
        kinds = [_KINDS[name] for name in options.channels]
        return with_controls(
            partial(self._fitted, panel), panel, design, options, kinds
        )

    def _fitted(self, panel: Panel, options: Options, control: Exogenous) -> Fit:
        parts = ChannelParts(
            panel, control.design, options, _KINDS, options.channels, is_latent=False
        )
        varies = _differs_between_units(panel)
        is_idle = not varies and panel.weights_of(INEFFICIENCY).has_equal_row_sums
        blocks = [k for k in parts.blocks if not (k == TAU and is_idle)]
        problem: Any = _problem(panel, options, control, parts).having(blocks)
        options, names = parts.with_labelled_start(options), parts.names
        search, starts = ScalingSearch(problem, options.max_iter), []
        if options.start:
            given = {
                k: v for k, v in options.start.items() if not (k == TAU and is_idle)
            }
            starts.append(given_point(problem, names, given, search.usual_start()))
        if options.search == "local":
            best, others = search.local(*starts), []
        else:
            best, *others = search.maxima(*starts)
        estimates = _concluded(control.refined(best, Scaling), names, options)
        estimates.rivals = [
            Rival(one.logll, partial(_concluded, one, names, options)) for one in others
        ]
        if len(blocks) < len(parts.blocks):
            estimates.at_boundary.append(TAU)
            estimates.warnings.append(traps.unidentified_tau_warning())
        spatial = parts.structure(estimates.params)
        fit = likelihood_fit(
            self, panel, options, control, spatial, estimates, problem, ScalingEngine()
        )
        alternatives = _Alternatives(problem, best, control.logll, options.max_iter)
        fit = _with_factor(fit, estimates, alternatives)
        return replace(
            fit, own_warnings=(*fit.own_warnings, *traps.trap_warnings(fit, varies))
        )


class _Alternatives:
    """The scaling models with fewer channels."""

    def __init__(
        self,
        problem: ScalingProblem,
        best: Candidate,
        first_stage: float,
        max_iter: int,
    ) -> None:
        self._problem, self._logll = problem, best.exact_logll
        self._first_stage, self._max_iter = first_stage, max_iter

    def with_channels(
        self, channels: Iterable[str], depth: float = np.inf
    ) -> Alternative:
        kept = set(channels)
        problem: Any = self._problem.having(BLOCKS[name] for name in kept - {LAG})
        if problem.frontier.logdet is not None and LAG not in kept:
            problem = unlinked(problem)
        end = ScalingSearch(problem, self._max_iter).maxima()[0]
        efficiency = mean_efficiency(
            ScalingEngine().inefficiency(end.problem, end.point)
        )
        logll = end.exact_logll
        return Alternative(
            logll + self._first_stage, self._logll - logll, efficiency, end.converged
        )

    def gain_from_noise(self, least: float) -> None:
        return None

    def with_period_effects(self, least: Callable[[int], float]) -> None:
        return None

    def release(self) -> None:
        """The searches keep nothing."""


def _differs_between_units(panel: Panel) -> bool:
    columns = panel.index_columns("z").values.T
    return not all(map(panel.layout.varies_only_over_time, columns))


def _problem(
    panel: Panel, options: Options, control: Exogenous, parts: ChannelParts
) -> ScalingProblem:
    design, sign = control.design, frontier_sign(options.frontier)
    frontier = partial(build_frontier, panel, design, sign, parts.lag)
    plain = build_problem(
        panel, design, frontier, HalfNormal(), n_spatial=len(options.channels)
    )
    if options.dist == "truncnormal":
        plain = replace(
            plain,
            distribution=DISTRIBUTIONS[options.dist],
            indexes=plain.indexes | {FACTOR_MU: Index.of(Columns.empty(1))},
            reports={FACTOR_MU: partial(linear_report, [FACTOR_MU], np.eye(1))},
        )
    return ScalingProblem.of(plain, parts.error_channels)


def _concluded(best: Candidate, names: list[str], options: Options) -> Estimates:
    problem: Any = best.problem
    point, covariance = best.point, inverse_information(best.hessian)
    inefficiency = ScalingEngine().inefficiency(problem, point)
    parts = covariance.matrix, best.exact_logll, best.converged, inefficiency, None
    estimates = Estimates(problem, point, names, *parts)
    add_verdict(estimates, problem, best, covariance, options, None)
    estimates.warnings = [
        traps.no_inefficiency_warning()
        if (one.code, one.subject) == ("scale_at_zero", (SIGMA_U,))
        else one
        for one in estimates.warnings
    ]
    held = [
        k for k in map(problem.label, problem.pins) if k not in estimates.at_boundary
    ]
    estimates.at_boundary += held
    if FACTOR_MU in problem.pins:
        estimates.warnings.append(traps.far_location_warning(location_of(point)))
    if problem.frontier.logdet is not None:
        rho = problem.frontier.rho(point[COEFFICIENTS])
        estimates.warnings += spatial_limit_warnings(
            problem.frontier.logdet.weights, rho
        )
    for block in [block for block in CARRIED if block in point]:
        own = problem.weights_of(block), problem.value(point, block)
        estimates.warnings += spatial_limit_warnings(*own, problem.label(block))
    return estimates


def _with_factor(fit: Fit, estimates: Estimates, alternatives: _Alternatives) -> Fit:
    problem: Any = estimates.problem
    at, mu = Periods(problem, estimates.point), None
    if FACTOR_MU in estimates.point:
        mu = at.location * fit.scales[SIGMA_U]
    likelihood = replace(
        likelihood_of(fit), alternatives=alternatives, tests_channels=True, mu=mu
    )
    has_spread = INEFFICIENCY in fit.spatial.names
    title = fit.description.title.replace("FRONTIER", "SCALING FRONTIER")
    description = fit.description._replace(
        title=title,
        notes=[traps.RANKING_NOTE],
    )
    return replace(
        fit,
        likelihood=likelihood,
        intrinsic=posterior(problem, at, at.own) if has_spread else None,
        factor=at.factor,
        description=description,
    )
