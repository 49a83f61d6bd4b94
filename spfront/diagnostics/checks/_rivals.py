"""Whether what a model reads as spatial inefficiency could be something else."""

from scipy.special import chdtri

from ..._exceptions import Cure, InputError
from ...fit._fit import Fit, likelihood_of
from ...fit._inefficiency import MATERIAL
from ...spatial._structure import INEFFICIENCY, NOISE
from .._channels import DECISIVE_LOSS, alternatives_of
from .._channels import LEVEL as RIVAL_LEVEL
from .._likelihood_ratio import likelihood_ratio
from ._check import LEVEL, Check, model_name, period_dummies, period_dummy_cures


def rival_checks(fit: Fit) -> dict[str, Check]:
    """A composite likelihood cannot compare models, so the full one stands in."""
    if not any(one.rho for one in fit.spatial.bounded.values()):
        return {}
    found: dict[str, Check | None] = {}
    try:
        full = fit
        if likelihood_of(fit).is_composite:
            full = fit.refitted(fit.panel, estimator="ml", start=None, search="global")
        if not full.converged:
            return {}
        found["shocks_instead"] = _shocks(fit, full)
        if NOISE not in fit.spatial.names:
            found["noise_instead"] = instead = _instead(fit, full)
            # This has the same cure.
            found["noise_as_well"] = None if instead.complaint else _as_well(full)
    except InputError:
        # Too large for the full likelihood.
        pass
    return {name: check for name, check in found.items() if check}


def _shocks(fit: Fit, full: Fit) -> Check | None:
    """A lower bound on the likelihood ratio of adding period dummies."""
    if fit.design.spans_periods:
        return None
    found = alternatives_of(full).with_period_effects(lambda df: chdtri(df, LEVEL) / 2)
    if found is None:
        return None
    rival, count = found
    statistic, _, p_value, _ = likelihood_ratio(-rival.loss, count, 0)
    complaint = (
        "Shocks common to a period explain the data better than spatial inefficiency "
        f"does (LR = {statistic:.1f}), and give a mean efficiency of "
        f"{rival.mean_efficiency:.3f} in place of {fit.mean_efficiency:.3f}: "
        f"{period_dummies(fit)}."
    )
    cures = period_dummy_cures(fit)
    return Check(statistic, p_value, complaint * bool(p_value < LEVEL), cures)


def _instead(fit: Fit, full: Fit) -> Check:
    """The model with both channels is at least as likely as this one, so the ratio is
    a lower bound on that of its test of τ = 0."""
    channels = [NOISE if name == INEFFICIENCY else name for name in fit.spatial.names]
    rival = alternatives_of(full).with_channels(channels, DECISIVE_LOSS)
    p_value, own = likelihood_ratio(rival.loss, 1, 1)["p_value"], fit.mean_efficiency
    complaint = (
        "Correlated noise with independent inefficiency fits "
        f"{'better' if rival.loss < 0 else 'about as well'} (log likelihood "
        f"{rival.logll:.2f}, against {likelihood_of(full).logll:.2f}), and gives a "
        f"mean efficiency of {rival.mean_efficiency:.3f} in place of {own:.3f}. So the "
        f"spillovers may be none: {_cure(fit)}."
    )
    differs = abs(rival.mean_efficiency - own) > MATERIAL
    complaint = complaint if p_value > RIVAL_LEVEL and differs else ""
    return Check(2 * rival.loss, p_value, complaint, [_with_noise(fit)])


def _as_well(fit: Fit) -> Check | None:
    if (gain := alternatives_of(fit).gain_from_noise(chdtri(1, LEVEL) / 2)) is None:
        return None
    statistic, _, p_value, _ = likelihood_ratio(gain, 1, 0)
    complaint = (
        f"The noise is spatially correlated (LR = {statistic:.1f}), and this model "
        f"reads that as inefficiency: {_cure(fit)}."
    )
    complaint = complaint if p_value < LEVEL else ""
    return Check(statistic, p_value, complaint, [_with_noise(fit)])


def _with_noise(fit: Fit) -> Cure:
    channels = (*fit.spatial.names[:-1], NOISE, INEFFICIENCY)
    return {"model": model_name(fit, "Combo"), "channels": channels}


def _cure(fit: Fit) -> str:
    model, channels = _with_noise(fit).values()
    return f"fit spfront.{model}(..., channels={channels}), and see its channel_tests"
