"""The spatial inefficiency model of Belotti, Ilardi and Piano Mortari (BIP)."""

from dataclasses import dataclass, replace
from functools import partial

from .._exceptions import InputError
from .._options import frontier_sign
from .._text import number
from ..data._panel import Panel
from ..distributions._families import DISTRIBUTIONS
from ..fit._fit import Fit, likelihood_of
from ..fit._options import Options
from ..fit._protocols import Description
from ..fit._specification import jacobian_for
from ..spatial._structure import SPATIAL_INEFFICIENCY, SpatialStructure
from ._exact import likelihood_fit, prepared
from ._spatial_estimates import (
    AtFrontier,
    SpatialEstimates,
    drawn_inefficiency,
    propagation_error,
)
from ._spatial_maximum import SpatialMaximum
from .problem._build import build_frontier, build_problem
from .propagation._propagation import refuse_if_too_large

# Above this σᵤ/σᵥ, the error of expectation propagation starts to show in σᵥ.
_LITTLE_NOISE = 3.0
_CAPTION = (
    "Global: exp(-E[u|e]), with what the neighbours pass on; intrinsic is inefficiency."
)
_COMPOSITE_NOTE = (
    "A composite likelihood leaves out the dependence between units. It has no AIC, "
    "and does not suit likelihood-ratio tests. The sandwich treats units as "
    "independent, as the paper does, so the standard errors of rho and the scales are "
    "too small: in simulations their 95% intervals covered 75-93% of the time. For "
    "inference on them, use estimator='ml' or bootstrap()."
)
_LITTLE_NOISE_NOTE = (
    "With unit effects and so little noise, expectation propagation understates the "
    "log likelihood by up to about 0.01 for each row, and tends to overstate sigma_v."
)


@dataclass(frozen=True)
class SpatialInefficiency:
    effects: str | None = None
    methods: tuple[str, ...] = ("ml", "scl")

    def __call__(self, panel: Panel, options: Options) -> Fit:
        design, options = prepared(panel, options, self.effects, self.methods)
        if options.estimator == "ml":
            refuse_if_too_large(panel.layout)
        elif options.dist == "truncnormal":
            raise InputError(
                f"estimator={options.estimator!r} scales one set of draws, so it needs "
                "a one-parameter distribution. For dist='truncnormal', use 'ml'."
            )
        sign, family = frontier_sign(options.frontier), DISTRIBUTIONS[options.dist]
        frontier = partial(build_frontier, panel, design, sign)
        plain = build_problem(
            panel, design, partial(frontier, None), family, self.effects, n_spatial=1
        )
        logdet = jacobian_for(panel, design, options, SPATIAL_INEFFICIENCY)
        filtered = partial(frontier, logdet, True)
        maximum = SpatialMaximum(plain, filtered, logdet, design.names, options)
        found = maximum.estimated()
        estimates, multiplier = found.estimates, found.multiplier
        if self.effects == "fixed":
            # BIP eq. 32: the mean residual, moved out by the expected inefficiency.
            estimates.effect = sign * panel.layout.between(found.mean_shortfall)
        spatial = SpatialStructure.of(
            SPATIAL_INEFFICIENCY, multiplier, panel.name_y, logdet
        )
        drawn = partial(drawn_inefficiency, multiplier, options)
        asked = maximum.problem, drawn, AtFrontier
        fit = likelihood_fit(self, panel, options, design, spatial, estimates, *asked)
        error = partial(propagation_error, estimates.problem, estimates.point, options)
        is_composite = options.estimator != "ml"
        likelihood = replace(
            likelihood_of(fit), approximation_error=error, is_composite=is_composite
        )
        fit = replace(fit, likelihood=likelihood, intrinsic=found.intrinsic)
        return replace(fit, description=_description(fit, found))


def _description(fit: Fit, found: SpatialEstimates) -> Description:
    title, left, right, *_ = fit.description
    if fit.options.estimator == "ml":
        is_rough = fit.estimator.effects and fit.signal_to_noise > _LITTLE_NOISE
        notes = [_LITTLE_NOISE_NOTE] if is_rough and found.multiplier.rho else []
        return Description(title, left, right, _CAPTION, notes)
    logll = number(found.estimates.logll, 4)
    left = [left[0], ("Composite log lik.", logll), ("Standard errors", "sandwich")]
    right = [("Halton draws", str(fit.options.draws)), right[-1]]
    if found.effective_draws is not None:
        right.insert(1, ("Effective draws", f"{found.effective_draws:.0f}"))
    return Description(title, left, right, _CAPTION, [_COMPOSITE_NOTE])
