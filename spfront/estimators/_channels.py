"""Frontiers with any of a lag of y, spatial noise and spatial inefficiency.

With spatial inefficiency alone, this is the model of Belotti, Ilardi and Piano Mortari
(BIP).
"""

from dataclasses import dataclass, replace
from functools import partial

from .._exceptions import InputError
from .._options import frontier_sign
from .._text import number
from ..data._panel import Panel
from ..data._unobserved import Outline
from ..distributions._families import DISTRIBUTIONS
from ..fit._fit import Fit, likelihood_of
from ..fit._labels import CARRIED
from ..fit._options import Options
from ..fit._protocols import Description
from ..spatial._structure import (
    CHANNELS,
    INEFFICIENCY,
    LAG,
    SPATIAL_INEFFICIENCY,
)
from ._channel_parts import ChannelParts
from ._exact import likelihood_fit, prepared
from ._relatives import ChannelAlternatives, is_approximate
from ._spatial_engine import SpatialEngine
from ._spatial_estimates import SpatialEstimates
from ._spatial_maximum import Searches, SpatialMaximum
from .likelihood._control_function import Exogenous, with_controls
from .problem._build import build_frontier, build_problem
from .problem._spatial_problem import SpatialProblem
from .propagation._limits import refuse_if_too_large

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
class SpatialChannels:
    """BIP's model has the one channel, whose parameter they call ρ."""

    effects: str | None = None
    methods: tuple[str, ...] = ("ml",)
    is_bip: bool = False

    def outline(self, options: Options) -> Outline:
        has_lag = not self.is_bip and LAG in options.channels
        return Outline(self.effects, bool(options.slx_lags), has_lag)

    def __call__(self, panel: Panel, options: Options) -> Fit:
        design, options = prepared(panel, options, self.effects, self.methods)
        kinds = [] if self.is_bip else [CHANNELS[name] for name in options.channels]
        return with_controls(
            partial(self._fitted, panel), panel, design, options, kinds
        )

    def _fitted(self, panel: Panel, options: Options, control: Exogenous) -> Fit:
        design = control.design
        kinds = CHANNELS | ({INEFFICIENCY: SPATIAL_INEFFICIENCY} if self.is_bip else {})
        chosen = [INEFFICIENCY] if self.is_bip else list(options.channels)
        self._refuse_impossible(panel, options, chosen)
        channels = ChannelParts(panel, design, options, kinds, chosen)
        sign, family = frontier_sign(options.frontier), DISTRIBUTIONS[options.dist]
        frontier = partial(build_frontier, panel, design, sign, channels.lag)
        plain = build_problem(
            panel, design, frontier, family, self.effects, n_spatial=len(chosen)
        )
        whole = SpatialProblem.of(plain, channels.error_channels)
        problem, names = whole.having(channels.blocks), channels.names
        options = channels.with_labelled_start(options)

        searches = Searches(problem, options)
        best, found = SpatialMaximum(problem, names, searches).estimated(control)
        estimates = found.estimates
        if self.effects == "fixed" and INEFFICIENCY in chosen:
            # BIP eq. 32: the mean residual, moved out by the expected inefficiency.
            estimates.effect = sign * panel.layout.between(found.mean_shortfall)
        spatial = channels.structure(estimates.params)
        asked = problem if problem.indexes.keys() & CARRIED else plain
        parts = spatial, estimates, asked, SpatialEngine(found.multiplier, options)
        fit = likelihood_fit(self, panel, options, control, *parts)
        alternatives = ChannelAlternatives(fit, whole, names, searches, best, estimates)
        return self._completed(fit, found, alternatives)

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

    def _completed(
        self, fit: Fit, found: SpatialEstimates, alternatives: ChannelAlternatives
    ) -> Fit:
        is_full = fit.options.estimator == "ml"
        falls_short = is_full and is_approximate(found.estimates)
        likelihood = replace(
            likelihood_of(fit),
            find_approximation_error=alternatives.shortfall if falls_short else None,
            is_composite=not is_full,
            alternatives=alternatives if is_full else None,
            tests_channels=not self.is_bip,
        )
        intrinsic = found.intrinsic if INEFFICIENCY in fit.spatial.names else None
        fit = replace(fit, likelihood=likelihood, intrinsic=intrinsic)
        return replace(fit, description=_description(fit, found))


def _description(fit: Fit, found: SpatialEstimates) -> Description:
    title, left, right, caption, *_ = fit.description
    if fit.options.estimator == "ml":
        is_rough = fit.estimator.effects and fit.signal_to_noise > _LITTLE_NOISE
        notes = (
            [_LITTLE_NOISE_NOTE] if is_rough and is_approximate(found.estimates) else []
        )
        notes += [_WALD_NOTE] * (found.estimates.point.keys() >= CARRIED.keys())
        return Description(title, left, right, caption, notes)
    logll = number(found.estimates.logll, 4)
    left = [left[0], ("Composite log lik.", logll), ("Standard errors", "sandwich")]
    right = [("Halton draws", str(fit.options.draws)), right[-1]]
    if found.effective_draws is not None:
        right.insert(1, ("Effective draws", f"{found.effective_draws:.0f}"))
    return Description(title, left, right, caption, [_COMPOSITE_NOTE])
