"""What each channel adds to a model, and whether the data can tell them apart."""

import numpy as np
import pandas as pd

from .._exceptions import Cure, InferenceWarning, InputError
from ..fit._fit import Fit, likelihood_of
from ..fit._inefficiency import MATERIAL
from ..fit._likelihood import Alternative, Alternatives
from ..spatial._structure import INEFFICIENCY, NOISE
from ._likelihood_ratio import CLEAR_LOSS, likelihood_ratio

LEVEL = 0.05
# At this level, every test of one parameter rejects if the log likelihood falls by
# more.
DECISIVE_LOSS = 2.0


def channel_tests(fit: Fit) -> pd.DataFrame:
    """For each channel, the likelihood ratio 2(ℓ − ℓ without it)."""
    if not fit.converged:
        raise InputError(
            "The fit did not converge, so there is no maximum to test from. See its "
            "warning."
        )
    rows = []
    for channel in fit.spatial.names:
        without = _without(fit, channel)
        statistic, df, p_value, _ = _test(fit, without, channel)
        rows.append([statistic, df, p_value, without.logll, without.mean_efficiency])
    fit.release()
    columns = ["statistic", "df", "p_value", "logll", "mean_efficiency"]
    index = pd.Index(fit.spatial.names, name="channel")
    return pd.DataFrame(rows, index, columns, dtype=float)


def ambiguity_warning(fit: Fit) -> InferenceWarning | None:
    """Warn if efficiency depends on which of noise and inefficiency is correlated."""
    if not (NOISE in fit.spatial.names and fit.spatial.bounded):
        return None
    return _indistinguishable(fit) or _offsetting(fit)


def _offsetting(fit: Fit) -> InferenceWarning | None:
    """Warn of a λ so negative that it cancels a part of a positive τ.

    The limit is −1/r_max. Only a W with many neighbours admits a λ below it.
    """
    noise, inefficiency = (channel.multiplier for channel in fit.spatial.channels[-2:])
    if not (inefficiency.rho and noise.rho < -noise.weights.rho_scale):
        return None
    without = _without(fit, INEFFICIENCY)
    return InferenceWarning(
        f"lambda = {noise.rho:.3g} leaves neighbours almost no noise in common, so "
        "every shock that they share is read as inefficiency. Mean efficiency is then "
        f"{fit.mean_efficiency:.3f}, and {without.mean_efficiency:.3f} if only noise "
        "is correlated. Unless such noise is credible, report both, from fits with "
        "channels=.",
        code="offsetting_channels",
        subject=[NOISE, INEFFICIENCY],
        cures=[_dropping(fit, INEFFICIENCY)],
    )


def _indistinguishable(fit: Fit) -> InferenceWarning | None:
    """Warn if a model with one channel is not rejected, and has another efficiency."""
    own, candidates = fit.mean_efficiency, {}
    for dropped, kept in ((INEFFICIENCY, NOISE), (NOISE, INEFFICIENCY)):
        without = _without(fit, dropped, DECISIVE_LOSS)
        if (p_value := _test(fit, without, dropped)["p_value"]) > LEVEL:
            candidates[kept] = without.mean_efficiency, p_value
    if (
        np.ptp([own, *(efficiency for efficiency, _ in candidates.values())])
        <= MATERIAL
    ):
        return None
    listed = "; ".join(
        f"{efficiency:.3f} if only {kept} is correlated (p = {p_value:.2f})"
        for kept, (efficiency, p_value) in candidates.items()
    )
    return InferenceWarning(
        "The data cannot tell correlated noise from correlated inefficiency, and the "
        f"level of efficiency depends on it. Its mean is {own:.3f} here; {listed}. "
        "Report both, from fits with channels=. More data, or determinants (z=), would "
        "help.",
        code="ambiguous_channels",
        subject=[NOISE, INEFFICIENCY],
        cures=[
            _dropping(fit, NOISE if k == INEFFICIENCY else INEFFICIENCY)
            for k in candidates
        ],
    )


def _dropping(fit: Fit, channel: str) -> Cure:
    return {"channels": tuple(name for name in fit.spatial.names if name != channel)}


def alternatives_of(fit: Fit) -> Alternatives:
    alternatives = likelihood_of(fit).alternatives
    assert alternatives is not None
    return alternatives


def _without(fit: Fit, channel: str, depth: float = np.inf) -> Alternative:
    return alternatives_of(fit).with_channels(set(fit.spatial.names) - {channel}, depth)


def _test(fit: Fit, without: Alternative, channel: str) -> pd.Series:
    is_bounded = channel == INEFFICIENCY and fit.spatial.bounded
    test = likelihood_ratio(without.loss, 1, int(bool(is_bounded)))
    is_valid = without.converged and without.loss > -CLEAR_LOSS
    return test if is_valid else test * np.array([np.nan, 1, np.nan, 1])
