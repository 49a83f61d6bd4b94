"""Frontiers with an exact likelihood, and what every likelihood's fit shares."""

from dataclasses import dataclass, replace
from functools import partial

from .._exceptions import InputError
from .._options import frontier_sign, one_of
from .._text import number
from ..data._design import Design, needs_panel
from ..data._panel import Panel
from ..data._unobserved import Outline
from ..distributions._families import DISTRIBUTIONS
from ..fit._fit import Fit
from ..fit._labels import SIGMA_U, SIGMA_V
from ..fit._likelihood import Likelihood
from ..fit._options import Options
from ..fit._protocols import Description, Estimator
from ..fit._specification import design_for, jacobian_for
from ..spatial._structure import Dependence, SpatialStructure
from ._maxima import Maxima
from ._profile import ProfileLikelihood
from .likelihood._control_function import Exogenous, with_controls
from .likelihood._engine import Engine
from .likelihood._errors import ComposedErrors
from .likelihood._maximum import estimate
from .likelihood._response import determinant_slopes
from .problem._build import build_frontier, build_problem
from .problem._estimates import Estimates
from .problem._given import with_labels
from .problem._problem import Problem

_EFFECTS_TITLES = {None: "", "random": " - RANDOM EFFECTS", "fixed": " - FIXED EFFECTS"}


@dataclass(frozen=True)
class ExactLikelihood:
    """A frontier, plain or spatial, × a distribution × a treatment of unit effects."""

    effects: str | None = None
    dependence: Dependence | None = None
    methods: tuple[str, ...] = ("ml", "stepwise")

    def outline(self, options: Options) -> Outline:
        effects = self.effects or ("random" if options.has_one_draw else None)
        has_lag = bool(self.dependence and self.dependence.of_regressors)
        return Outline(effects, bool(options.slx_lags), has_lag)

    def __call__(self, panel: Panel, options: Options) -> Fit:
        design, options = prepared(panel, options, self.effects, self.methods)
        return with_controls(
            partial(self._fitted, panel),
            panel,
            design,
            options,
            [self.dependence] if self.dependence else [],
        )

    def _fitted(self, panel: Panel, options: Options, control: Exogenous) -> Fit:
        design = control.design
        kind, names, logdet = self.dependence, list(design.names), None
        if kind:
            logdet = jacobian_for(panel, design, options, kind)
            names.append(kind.label.format(y=panel.name_y))
        sign = frontier_sign(options.frontier)
        logdets = (logdet, None) if kind and kind.of_regressors else (None, logdet)
        frontier = partial(build_frontier, panel, design, sign, *logdets)
        family = DISTRIBUTIONS[options.dist]
        extras = options.persistent, options.has_one_draw, options.time_decay
        problem = build_problem(
            panel, design, frontier, family, self.effects, *extras, bool(kind)
        )
        if options.start and kind and kind.attribute not in names:
            start = with_labels(options.start, {kind.attribute: names[-1]})
            options = replace(options, start=start)
        estimates, multiplier = estimate(
            problem, panel.weights, names, options, control
        )
        spatial = SpatialStructure.of(kind, multiplier, panel.name_y, logdet)
        return likelihood_fit(
            self, panel, options, control, spatial, estimates, problem, Engine()
        )


def prepared(
    panel: Panel, options: Options, effects: str | None, methods: tuple[str, ...]
) -> tuple[Design, Options]:
    """The regressors, and options that are known to suit each other and the data."""
    absorb = panel.layout.between if effects == "fixed" else None
    design = design_for(panel, options, absorb)
    method = one_of("estimator", options.estimator, methods)
    given = list(panel.determinants)
    lasting = [k for k in ("time_decay", "time_invariant") if getattr(options, k)]
    extras = given + lasting + ["obs_weights"] * (panel.layout.row_weights is not None)
    extras += ["dist='truncnormal'"] * (options.dist == "truncnormal")
    if method != "ml" and panel.endogenous:
        raise InputError(
            f"estimator={method!r} has no control function for yend. Use "
            "estimator='ml'."
        )
    if method == "stepwise" and extras:
        raise InputError(
            f"estimator='stepwise' cannot take {extras[0]}: its steps assume errors "
            "with one mean and variance, split by a single ratio. Use estimator='ml'."
        )
    if method == "stepwise" and (options.start or options.search != "global"):
        raise InputError(
            "estimator='stepwise' does not climb the likelihood, so it has no use for "
            "start or search. Use estimator='ml'."
        )
    if "z_persistent" in given and not options.persistent:
        raise InputError(
            "z_persistent describes persistent inefficiency, which persistent=False "
            "leaves out. Remove one of the two."
        )
    if "z_mean" in given and options.dist != "truncnormal":
        raise InputError(
            "z_mean moves the location of a truncated normal. Add dist='truncnormal', "
            "or pass the determinants as z."
        )
    if len(lasting) > 1:
        raise InputError(
            "time_invariant is time_decay with a rate of zero. Choose one of the two."
        )
    if lasting and panel.layout.n_rows == panel.layout.n_units:
        raise needs_panel(lasting[0])
    return design, replace(options, estimator=method)


def likelihood_fit(
    estimator: Estimator,
    panel: Panel,
    options: Options,
    control: Exogenous,
    spatial: SpatialStructure,
    estimates: Estimates,
    asked: Problem,
    engine: Engine,
) -> Fit:
    problem, scales, effects = estimates.problem, estimates.scales, estimates.effect
    design = control.design
    if estimator.effects == "fixed":
        slopes = estimates.params.to_numpy()[: len(design.names)]
        residuals = spatial.unlagged(panel.y) - design.values @ slopes
        effects = effects + panel.layout.between(residuals)
    maxima = Maxima(estimates, spatial.aliases, control.logll)
    profile = ProfileLikelihood(asked, estimates, maxima.given_first_stage, engine)
    likelihood = Likelihood(
        estimates.logll + control.logll,
        asked.n_parameters + control.n_parameters,
        problem.n_observations,
        estimates.labels,
        estimates.scale_errors,
        estimates.gammas,
        *estimates.location,
        determinant_slopes(estimates, spatial),
        partial(_without_inefficiency, engine, asked, options.max_iter, control),
        maxima.table,
        maxima.count,
        profile if options.estimator == "ml" else None,
        n_first_stage=control.n_parameters,
    )
    return Fit(
        estimator=estimator,
        panel=panel,
        options=options,
        design=design,
        spatial=spatial,
        params=estimates.params,
        cov_params=estimates.cov_params,
        scales=scales,
        sig2=scales[SIGMA_V] ** 2 + scales[SIGMA_U] ** 2,
        effects=effects,
        errors=ComposedErrors(estimates, options, engine),
        inefficiency=estimates.inefficiency,
        converged=estimates.converged,
        at_boundary=tuple(estimates.at_boundary),
        own_warnings=tuple(maxima.warnings()),
        description=_description(estimates, options, spatial, likelihood),
        likelihood=likelihood,
    )


def _without_inefficiency(
    engine: Engine, asked: Problem, max_iter: int, control: Exogenous
) -> tuple[float, int]:
    logll, size = engine.without_inefficiency(asked, max_iter)
    return logll + control.logll, size + control.n_parameters


def _description(
    estimates: Estimates,
    options: Options,
    spatial: SpatialStructure,
    likelihood: Likelihood,
) -> Description:
    effects, robust = estimates.problem.effects, options.robust
    by_unit = robust == "cluster" or (robust and (effects or options.has_one_draw))
    errors = "clustered" if by_unit else "White" if robust else "Hessian"
    if estimates.scales[SIGMA_V] == 0 and options.estimator == "ml":
        errors = "see warning"
    left = [
        ("Inefficiency", DISTRIBUTIONS[options.dist].label),
        ("Log likelihood", number(likelihood.logll, 4)),
        ("Standard errors", errors),
    ]
    right = [
        ("Akaike info criterion", f"{likelihood.aic:.3f}"),
        ("Schwarz criterion", f"{likelihood.schwarz:.3f}"),
        ("Converged", "yes" if estimates.converged else "NO"),
    ]
    if estimates.problem.layout.row_weights is not None:
        # The criteria need a true likelihood.
        left[1], right = ("Pseudo-likelihood", left[1][1]), right[2:]
    method = {"ml": "MAXIMUM LIKELIHOOD", "stepwise": "STEPWISE"}.get(
        options.estimator, "SIMULATED COMPOSITE LIKELIHOOD"
    )
    kind = spatial.title(bool(options.slx_lags)) or "STOCHASTIC"
    ending = _EFFECTS_TITLES[effects] + " - TIME DECAY" * options.time_decay
    ending += " - TIME-INVARIANT" * options.time_invariant
    return Description(
        f"{method} {kind} FRONTIER{ending}", left, right, "exp(-E[u|e]).", []
    )
