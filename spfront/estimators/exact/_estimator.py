"""Frontiers with an exact likelihood."""

from dataclasses import dataclass, replace
from functools import partial

from ..._exceptions import InputError
from ..._options import one_of
from ...data._panel import Panel
from ...fit._options import Options
from ...spatial._structure import Dependence
from ..components._build import inefficiency_of
from ..components._effects import effects_of
from ..components._noise import Noise
from ..components._pattern import Pattern
from ..components._start import moment_start
from ..instruments._control_function import Exogenous
from ..results._channels import Channels
from ..results._estimates import Estimates
from ..results._estimator import LikelihoodEstimator, Solution, searched, user_start
from ..search._driver import Driver, gaussian_maximum
from ._family import EXACT
from ._one_draw import Decay, OneDraw
from ._stepwise import Stepwise

# By the value of the option ``noise``.
NOISES = {
    "normal": Noise(),
}
# By the name of the option that chooses it.
PATTERNS = {
    "time_invariant": OneDraw(),
    "time_decay": Decay(),
}


@dataclass(frozen=True)
class ExactLikelihood(LikelihoodEstimator):
    """A frontier, plain or spatial, × a distribution × a treatment of unit effects."""

    effects: str | None = None
    dependence: Dependence | None = None
    methods: tuple[str, ...] = ("ml", "stepwise")

    def channels(self, options: Options) -> list[Dependence]:
        return [self.dependence] if self.dependence else []

    def solved(self, panel: Panel, options: Options, control: Exogenous) -> Solution:
        design, kinds = control.design, self.channels(options)
        channels = Channels(panel, design, options, kinds, [k.name for k in kinds])
        options, names = channels.with_labelled_start(options), channels.names
        pattern = PATTERNS[options.patterns[0]] if options.patterns else Pattern()
        noise = NOISES[one_of("noise", options.noise, NOISES)]
        if options.patterns and options.noise != "normal":
            raise InputError(f"{options.patterns[0]} needs noise='normal'.")
        inefficiency = inefficiency_of(options.dist, pattern.by_unit)
        effects = effects_of(self.effects, options.persistent)
        problem = channels.problem(EXACT, (noise, inefficiency, effects, pattern))

        estimated = partial(Estimates, problem, names=names)
        if options.estimator == "stepwise":
            steps = Stepwise(problem, gaussian_maximum(problem, options.max_iter))
            covariance, others = steps.covariance(options.robust), []
            best = estimated(steps.end, options=options, internal=covariance)
        else:
            start = user_start(problem, names, options, partial(moment_start, problem))
            end, *others = searched(Driver(options.max_iter), problem, options, start)
            best = estimated(control.refined(end), options=options)
        plainly = partial(estimated, options=replace(options, robust=None))
        spatial = channels.structure(best.params)
        return Solution(problem, options, spatial, best, others, plainly)
