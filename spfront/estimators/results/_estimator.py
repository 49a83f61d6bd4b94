"""What every likelihood estimator shares, and the one way from its maxima to a Fit."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

from ..._exceptions import FrontierWarning, InputError
from ..._options import one_of
from ..._text import number
from ..._typing import Array, Fact
from ...data._design import needs_panel
from ...data._panel import Panel
from ...data._unobserved import Outline
from ...distributions._families import DISTRIBUTIONS
from ...fit._fit import Fit
from ...fit._likelihood import Alternatives, Likelihood
from ...fit._options import Options
from ...fit._protocols import Description
from ...fit._specification import design_for
from ...spatial._structure import INEFFICIENCY, Dependence, SpatialStructure
from ..components._blocks import Point
from ..components._problem import Problem
from ..components._start import given_point
from ..instruments._control_function import Exogenous, with_controls
from ..search._candidates import Candidate
from ..search._covariance import sandwich_kind
from ..search._driver import Driver, gaussian_maximum
from ._errors import ComposedErrors, determinant_slopes
from ._estimates import Estimates
from ._intervals import ProfileLikelihood
from ._maxima import Maxima

_METHODS = {"ml": "MAXIMUM LIKELIHOOD", "stepwise": "STEPWISE"}


@dataclass(frozen=True)
class Solution:
    """What a family's estimator finds. The fields with defaults are its own extras."""

    asked: Problem
    options: Options
    spatial: SpatialStructure
    best: Estimates
    # The lower maxima, and what works out the estimates of one.
    others: list[Candidate]
    estimated: Callable[[Candidate], Estimates]
    # Each row's effect, where the posterior's is not the one to report.
    effect: Array | None = None
    alternatives: Alternatives | None = None
    approximation_error: Callable[[], float] | None = None
    warnings: list[FrontierWarning] = field(default_factory=list)
    # For the summary. ``draws`` are facts that only a simulated likelihood has.
    tests_channels: bool = False
    notes: list[str] = field(default_factory=list)
    draws: list[Fact] = field(default_factory=list)


class LikelihoodEstimator(ABC):
    effects: str | None = None
    methods: tuple[str, ...] = ("ml",)
    # Whether all the rows of a period share one draw of inefficiency.
    has_factor = False

    @abstractmethod
    def channels(self, options: Options) -> list[Dependence]: ...

    @abstractmethod
    def solved(self, panel: Panel, options: Options, control: Exogenous) -> Solution:
        """For the regressors ``control.design``."""

    def outline(self, options: Options) -> Outline:
        effects = self.effects or ("random" if options.patterns else None)
        has_lag = any(kind.of_regressors for kind in self.channels(options))
        return Outline(effects, bool(options.slx_lags), has_lag, self.has_factor)

    def __call__(self, panel: Panel, options: Options) -> Fit:
        absorb = panel.layout.between if self.effects == "fixed" else None
        design = design_for(panel, options, absorb)
        method = one_of("estimator", options.estimator, self.methods)
        options = replace(options, estimator=method)
        _refuse_conflicts(panel, options)
        solve, kinds = partial(self.solved, panel), self.channels(options)
        return self._fit(panel, *with_controls(solve, panel, design, options, kinds))

    def _fit(self, panel: Panel, control: Exogenous, found: Solution) -> Fit:
        asked, best = found.asked, found.best
        options, spatial = found.options, found.spatial
        posteriors, location = best.posteriors, asked.inefficiency.location
        effects = posteriors.effect if found.effect is None else found.effect
        if self.effects == "fixed":
            slopes = best.params.to_numpy()[: len(control.design.names)]
            residuals = spatial.unlagged(panel.y) - control.design.values @ slopes
            effects = effects + panel.layout.between(residuals)
        others = found.others, found.estimated, location
        maxima = Maxima(best, *others, spatial.aliases, control.logll)
        profile = ProfileLikelihood(asked, best, maxima.given_first_stage)
        shapes = [
            asked.blocks[k] for k in (*asked.noise.names[1:], *asked.pattern.names)
        ]
        likelihood = Likelihood(
            best.logll + control.logll,
            asked.n_parameters + control.n_parameters,
            asked.n_observations,
            best.labels,
            best.scale_errors,
            best.gammas,
            *best.location,
            determinant_slopes(best, spatial),
            partial(_without_inefficiency, asked, options.max_iter, control),
            maxima.table,
            maxima.count,
            profile if options.estimator == "ml" else None,
            found.approximation_error,
            is_composite=options.estimator not in _METHODS,
            alternatives=found.alternatives,
            tests_channels=found.tests_channels,
            n_first_stage=control.n_parameters,
            shapes={
                k: b.name in asked.bounded_shapes for b in shapes for k in b.labels
            },
        )
        given = asked, best.params, best.cov_params, best.converged
        covariance, endogeneity, warnings = control.results(*given)
        own = posteriors.intrinsic or posteriors.inefficiency
        return Fit(
            estimator=self,
            panel=panel,
            options=options,
            design=control.own,
            spatial=spatial,
            params=best.params,
            cov_params=covariance,
            scales=best.scales,
            sig2=sum(best.scales[name] ** 2 for name in asked.within),
            effects=effects,
            errors=ComposedErrors(best, options, location),
            inefficiency=posteriors.inefficiency,
            intrinsic=own if INEFFICIENCY in spatial.names else None,
            converged=best.converged,
            at_boundary=tuple(best.at_boundary),
            own_warnings=(*warnings, *maxima.warnings(), *found.warnings),
            description=self._description(found, likelihood),
            likelihood=likelihood,
            endogeneity=endogeneity,
            factor=posteriors.factor,
        )

    def _description(self, found: Solution, likelihood: Likelihood) -> Description:
        problem, options, best = found.asked, found.options, found.best
        kinds = {None: "Hessian", "white": "White", "cluster": "clustered"}
        errors, name = kinds[sandwich_kind(problem, options.robust)], "Log likelihood"
        right = [
            ("Akaike info criterion", f"{likelihood.aic:.3f}"),
            ("Schwarz criterion", f"{likelihood.schwarz:.3f}"),
        ]
        # The criteria need a true likelihood.
        if likelihood.is_composite:
            name, errors, right = "Composite log lik.", "sandwich", found.draws
        elif problem.layout.row_weights is not None:
            name, right = "Pseudo-likelihood", []
        if options.estimator == "ml" and not problem.noise.is_in(best.point):
            errors = "see warning"
        left = [
            ("Inefficiency", DISTRIBUTIONS[options.dist].label),
            *([("Noise", options.noise)] if options.noise != "normal" else []),
            (name, number(likelihood.logll, 4)),
            ("Standard errors", errors),
        ]
        right = [*right, ("Converged", "yes" if best.converged else "NO")]
        method = _METHODS.get(options.estimator, "SIMULATED COMPOSITE LIKELIHOOD")
        kind = found.spatial.title(bool(options.slx_lags)) or "STOCHASTIC"
        effects = self.effects and f"{self.effects.upper()} EFFECTS"
        noun = "SCALING FRONTIER" if self.has_factor else "FRONTIER"
        parts = f"{method} {kind} {noun}", effects, problem.pattern.title
        title = " - ".join(filter(None, parts))
        return Description(title, left, right, "exp(-E[u|e]).", found.notes)


def user_start(
    problem: Problem, names: list[str], options: Options, usual: Callable[[], Point]
) -> Point | None:
    if not options.start:
        return None
    point = given_point(problem, names, options.start, usual())
    return problem.inefficiency.with_location(problem, point)


def searched(
    driver: Driver, problem: Problem, options: Options, start: Point | None
) -> list[Candidate]:
    """The maxima that the options ask for, best first."""
    if options.search == "local":
        return [driver.local(problem, start)]
    return driver.maxima(problem, *filter(None, [start]))


def _without_inefficiency(
    asked: Problem, max_iter: int, control: Exogenous
) -> tuple[float, int]:
    best = gaussian_maximum(asked, max_iter)
    asked.family.release()
    size = best.problem.n_parameters + control.n_parameters
    return best.exact_logll + control.logll, size


def _refuse_conflicts(panel: Panel, options: Options) -> None:
    method, given = options.estimator, list(panel.determinants)
    extras = {
        **dict.fromkeys([*given, *options.patterns], True),
        "obs_weights": panel.layout.row_weights is not None,
        "dist='truncnormal'": options.dist == "truncnormal",
        f"noise={options.noise!r}": options.noise != "normal",
    }
    if method != "ml" and panel.endogenous:
        raise InputError(
            f"estimator={method!r} has no control function for yend. Use "
            "estimator='ml'."
        )
    if method == "stepwise" and (extra := next(filter(extras.get, extras), None)):
        raise InputError(
            f"estimator='stepwise' cannot take {extra}: its steps assume errors "
            "with one mean and variance, split by a single ratio. Use estimator='ml'."
        )
    if method == "stepwise" and (options.start or options.search != "global"):
        raise InputError(
            "estimator='stepwise' does not maximise the likelihood, so it has no use "
            "for start or search. Use estimator='ml'."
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
    if len(options.patterns) > 1:
        raise InputError(
            f"{' and '.join(options.patterns)} each say how inefficiency changes over "
            "time. Choose one of them."
        )
    if options.patterns and panel.layout.n_rows == panel.layout.n_units:
        raise needs_panel(options.patterns[0])
