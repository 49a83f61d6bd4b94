"""Whether an alternative model explains what looks like spatial inefficiency."""

from scipy.special import chdtri

from ..._exceptions import Cure, InputError
from ...fit._fit import Fit, likelihood_of
from ...fit._inefficiency import MATERIAL
from ...spatial._structure import INEFFICIENCY, NOISE
from .._channels import DECISIVE_LOSS, alternatives_of
from .._channels import LEVEL as CHANNEL_LEVEL
from .._likelihood_ratio import likelihood_ratio
from .._model_names import COMBO
from ._check import LEVEL, Check, period_dummies, period_dummy_cures


def alternative_checks(fit: Fit) -> dict[str, Check]:
    """These use the full likelihood, since a composite one cannot compare models."""
    if not any(one.rho for one in fit.spatial.bounded.values()):
        return {}
    found: dict[str, Check | None] = {}
    try:
        full = fit
        if likelihood_of(fit).is_composite:
            full = fit.refitted(fit.panel, estimator="ml", start=None, search="global")
        if not full.converged:
            return {}
        found["shocks_instead"] = _shocks_instead(fit, full)
        if NOISE not in fit.spatial.names:
            found["noise_instead"] = instead = _noise_instead(fit, full)
            # Both checks have the same cure, so one failure is enough.
            found["noise_as_well"] = (
                None if instead.has_failed else _noise_as_well(full)
            )
    except InputError:
        # Too large for the full likelihood.
        pass
    return {name: check for name, check in found.items() if check}


def _shocks_instead(fit: Fit, full: Fit) -> Check | None:
    """A lower bound on the likelihood ratio of adding period dummies."""
    if fit.design.spans_periods:
        return None
    found = alternatives_of(full).with_period_effects(lambda df: chdtri(df, LEVEL) / 2)
    if found is None:
        return None
    other, count = found
    statistic, _, p_value, _ = likelihood_ratio(-other.loss, count, 0)
    message = (
        "Shocks common to a period explain the data better than spatial inefficiency "
        f"does (LR = {statistic:.1f}), and give a mean efficiency of "
        f"{other.mean_efficiency:.3f} in place of {fit.mean_efficiency:.3f}: "
        f"{period_dummies(fit)}."
    )
    cures = period_dummy_cures(fit)
    return Check(statistic, p_value, p_value < LEVEL, message, cures)


def _noise_instead(fit: Fit, full: Fit) -> Check:
    """Compare with the model that has correlated noise and independent inefficiency.

    The statistic is 2(ℓ − ℓ_alternative). The model with both channels is at least as
    likely as this one, so that is a lower bound on its likelihood ratio for τ = 0.
    """
    channels = [NOISE if name == INEFFICIENCY else name for name in fit.spatial.names]
    other = alternatives_of(full).with_channels(channels, DECISIVE_LOSS)
    p_value, own = likelihood_ratio(other.loss, 1, 1)["p_value"], fit.mean_efficiency
    message = (
        "Correlated noise with independent inefficiency fits "
        f"{'better' if other.loss < 0 else 'about as well'} (log likelihood "
        f"{other.logll:.2f}, against {likelihood_of(full).logll:.2f}), and gives a "
        f"mean efficiency of {other.mean_efficiency:.3f} in place of {own:.3f}. So the "
        f"spillovers may not exist: {_cure(fit)}."
    )
    differs = abs(other.mean_efficiency - own) > MATERIAL
    has_failed = p_value > CHANNEL_LEVEL and differs
    return Check(2 * other.loss, p_value, has_failed, message, [_with_noise(fit)])


def _noise_as_well(fit: Fit) -> Check | None:
    """The likelihood ratio of adding correlated noise, which tests λ = 0."""
    if (gain := alternatives_of(fit).gain_from_noise(chdtri(1, LEVEL) / 2)) is None:
        return None
    statistic, _, p_value, _ = likelihood_ratio(gain, 1, 0)
    message = (
        f"The noise is spatially correlated (LR = {statistic:.1f}), and this model "
        f"mistakes that for inefficiency: {_cure(fit)}."
    )
    return Check(statistic, p_value, p_value < LEVEL, message, [_with_noise(fit)])


def _with_noise(fit: Fit) -> Cure:
    channels = (*fit.spatial.names[:-1], NOISE, INEFFICIENCY)
    return {"model": COMBO[fit.estimator.effects], "channels": channels}


def _cure(fit: Fit) -> str:
    model, channels = _with_noise(fit).values()
    return f"fit spfront.{model}(..., channels={channels}), and see its channel_tests"
