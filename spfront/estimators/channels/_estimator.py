"""Frontiers with any of a lag of y, spatial noise and spatial inefficiency.

With spatial inefficiency alone, this is the model of Belotti, Ilardi and Piano Mortari
(BIP).
"""

from dataclasses import dataclass, replace

from ..._exceptions import InputError
from ..._typing import Array
from ...data._panel import Panel
from ...fit._options import Options
from ...spatial._structure import (
    CHANNELS,
    INEFFICIENCY,
    LAG,
    SPATIAL_INEFFICIENCY,
    Dependence,
    SpatialStructure,
)
from ..components._build import inefficiency_of
from ..components._effects import effects_of
from ..components._noise import Noise
from ..components._pattern import Pattern
from ..instruments._control_function import Exogenous
from ..results._channels import Channels, with_channels
from ..results._estimates import Estimates
from ..results._estimator import LikelihoodEstimator, Solution
from ..search._candidates import Candidate
from ..search._driver import Driver
from ._alternatives import ChannelAlternatives, is_approximate
from ._family import Propagated, Simulated
from ._maximum import ChannelMaxima
from .propagation._limits import refuse_if_too_large
from .propagation._propagation import Workspace

# Above this σᵤ/σᵥ, the error of expectation propagation starts to show in σᵥ.
_LITTLE_NOISE = 3.0
_COMPOSITE_NOTE = (
    "A composite likelihood leaves out the dependence between units. It has no AIC, "
    "and does not suit likelihood-ratio tests. The sandwich treats units as "
    "independent, as the paper does, so the standard errors of rho and the scales are "
    "too small: in simulations their 95% intervals covered 75-93% of the time. For "
    "inference on them, use estimator='ml' or bootstrap()."
)
_WALD_NOTE = (
    "The likelihood is far from a parabola in lambda and tau together: in simulations "
    "their z-statistics' 95% intervals covered 81-91% of the time. For inference on "
    "them, use the tests of the channels, or conf_int(method='profile')."
)
_LITTLE_NOISE_NOTE = (
    "With unit effects and so little noise, expectation propagation understates the "
    "log likelihood by up to about 0.01 for each row, and tends to overstate sigma_v."
)


@dataclass(frozen=True)
class SpatialChannels(LikelihoodEstimator):
    """BIP's model has the one channel, whose parameter they call ρ."""

    effects: str | None = None
    methods: tuple[str, ...] = ("ml",)
    is_bip: bool = False

    def channels(self, options: Options) -> list[Dependence]:
        if self.is_bip:
            return [SPATIAL_INEFFICIENCY]
        return [CHANNELS[name] for name in options.channels]

    def solved(self, panel: Panel, options: Options, control: Exogenous) -> Solution:
        design, chosen = control.design, {k.name: k for k in self.channels(options)}
        self._refuse_impossible(panel, options, list(chosen))
        kinds = (CHANNELS | chosen).values()
        channels = Channels(panel, design, options, kinds, chosen, is_latent=True)
        options, names = channels.with_labelled_start(options), channels.names
        is_full = options.estimator == "ml"
        family = Propagated(Workspace(panel.layout)) if is_full else Simulated(options)
        errors = inefficiency_of(options.dist), effects_of(self.effects), Pattern()
        whole = channels.problem(family, (Noise(), *errors))
        problem, driver = with_channels(whole, chosen), Driver(options.max_iter)

        search = ChannelMaxima(problem, names, options, driver)
        end, *others = search.asked_for()
        end = _with_final_hessian(end)
        best = search.estimates(control.refined(end))
        spatial, asked = channels.structure(best.params), family.simplest(problem)
        found = Solution(asked, options, spatial, best, others, search.estimates)
        if self.effects == "fixed" and INEFFICIENCY in chosen:
            found = replace(found, effect=_fixed_effect(best, spatial))
        if isinstance(family, Simulated):
            draws = [("Halton draws", str(options.draws))]
            if (effective := family.effective_draws(end)) is not None:
                draws.append(("Effective draws", f"{effective:.0f}"))
            family.release()
            return replace(found, notes=[_COMPOSITE_NOTE], draws=draws)
        parts = frozenset(chosen), whole, names, driver, end, best, control.logll
        alternatives = ChannelAlternatives(panel, design, options, *parts)
        error = alternatives.approximation_error if is_approximate(best) else None
        return replace(
            found,
            alternatives=alternatives,
            approximation_error=error,
            tests_channels=not self.is_bip,
            notes=_notes(best),
        )

    def _refuse_impossible(
        self, panel: Panel, options: Options, chosen: list[str]
    ) -> None:
        if options.estimator == "ml":
            every = [panel.weights_of(name) for name in chosen if name != LAG]
            cure = "estimator='scl'" if self.is_bip else "channels=['lag']"
            refuse_if_too_large(panel.layout, every, bool(self.effects), cure)
        elif options.dist == "truncnormal":
            raise InputError(
                f"estimator={options.estimator!r} scales one set of draws, so it needs "
                "a one-parameter distribution. For dist='truncnormal', use 'ml'."
            )


def _with_final_hessian(end: Candidate) -> Candidate:
    likelihood = end.problem.family.likelihood(end.problem, end.point)
    hessian = likelihood.final_hessian(likelihood.pack(end.point), end.hessian)
    return end if hessian is None else replace(end, hessian=hessian)


def _fixed_effect(best: Estimates, spatial: SpatialStructure) -> Array:
    """What BIP eq. 32 adds to a unit's mean residual: its mean of A⁻¹E[ũ]."""
    problem, point = best.problem, best.point
    own = problem.in_rows(point, problem.composed(point).mean_inefficiency())
    spread = spatial.channels[-1].multiplier.through_whole(problem.frontier.unit * own)
    return problem.frontier.sign * problem.layout.between(spread)


def _notes(best: Estimates) -> list[str]:
    noise, inefficiency = map(best.scales.__getitem__, best.problem.within)
    notes = []
    if is_approximate(best) and inefficiency > _LITTLE_NOISE * noise:
        notes.append(_LITTLE_NOISE_NOTE)
    if len(best.problem.filters_in(best.point)) > 1:
        notes.append(_WALD_NOTE)
    return notes
