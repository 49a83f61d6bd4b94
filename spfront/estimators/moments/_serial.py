"""The covariance of the noise over time, from residuals without their unit terms.

A sandwich estimator cannot give the error of an effect, since a unit's residuals sum to
zero. So the noise is assumed to be stationary: AR(1), plus white noise if the longer
lags need it. The residuals' moments are matched to their expected values after the unit
terms are removed.
"""

import numpy as np
from scipy.linalg import toeplitz

from ..._typing import Array
from ...data._layout import Layout

# Above the last of these, a persistent shock cannot be distinguished from the effect.
_CORRELATIONS = np.linspace(-0.9, 0.98, 941)
# The lags that each moment sums over.
_LAGS = ([0], [1], [2, 3, 4])


def serial_covariance(residuals: Array, basis: Array, layout: Layout) -> Array | None:
    """The T × T matrix Cₜₛ = a·[t = s] + b·r^|t − s|, with the variances a of white
    noise and b of an AR(1) process. ``None`` if the panel is too short to identify r.
    """
    e, lags = layout.wide(residuals), np.arange(layout.n_periods)
    distances = np.abs(lags[:, None] - lags)
    forms = [np.isin(distances, some).astype(float) for some in _LAGS]
    by_unit = np.array([np.sum(e @ form * e, axis=1) for form in forms])
    # The moments' expectations are linear in the autocovariances.
    projected = (_projected(form, basis, layout).ravel() for form in forms)
    kernels = np.array([np.bincount(distances.ravel(), one) for one in projected])
    curves, moments = kernels @ (_CORRELATIONS ** lags[:, None]), by_unit.sum(axis=1)
    ratios = curves[1] / curves[0]
    if np.ptp(ratios) < 1e-8:
        return None
    ratio = moments[1] / moments[0]
    # The variance is convex in the correlation, so the correlation is raised by one
    # standard error.
    error = np.linalg.norm(by_unit[1] - ratio * by_unit[0]) / moments[0]
    k = int(np.argmin(np.abs(ratios - ratio - error)))
    white, persistent = 0.0, moments[0] / curves[0, k]
    if _needs_white_noise(by_unit, curves[:, k]):
        mixture = _mixture(moments, kernels[:, 0], curves)
        k, white, persistent = mixture or (k, white, persistent)
    return toeplitz(white * (lags == 0) + persistent * _CORRELATIONS[k] ** lags)


def term_variances(covariance: Array, basis: Array, layout: Layout) -> Array:
    """The variance of each row's fitted unit term, relative to that under white noise
    of variance one: b′(B′CB)b/b′b, where B is the unit's ``basis`` and b is its row.
    """
    wide = layout.wide(basis)
    inner = wide.transpose(0, 2, 1) @ (covariance @ wide)
    variances = np.einsum("ra,rab,rb->r", basis, inner[layout.unit_codes], basis)
    return variances / np.sum(basis**2, axis=1)


def _projected(form: Array, basis: Array, layout: Layout) -> Array:
    """Σᵢ Qᵢ·form·Qᵢ, where Qᵢ takes out unit i's terms and its absent periods."""
    present, wide = layout.wide(np.ones(layout.n_rows)), layout.wide(basis)
    moved = form @ wide
    halved = present[:, :, None] * moved - wide @ (wide.transpose(0, 2, 1) @ moved) / 2
    cross = np.tensordot(halved, wide, axes=([0, 2], [0, 2]))
    return form * (present.T @ present) - cross - cross.T


def _needs_white_noise(by_unit: Array, expected: Array) -> bool:
    """Whether the longer lags are clearly more correlated than AR(1) allows."""
    _, first, longer = by_unit - np.outer(expected / expected[0], by_unit[0])
    own = longer - first * (first @ longer) / max(first @ first, 1e-300)
    return bool(longer.sum() > 2 * np.linalg.norm(own) + 1e-3 * by_unit[0].sum())


def _mixture(
    moments: Array, of_white: Array, curves: Array
) -> tuple[int, float, float] | None:
    """The correlation's position and the two variances that match all three moments."""
    with np.errstate(all="ignore"):
        persistent = (moments[1] * of_white[0] - moments[0] * of_white[1]) / (
            curves[1] * of_white[0] - curves[0] * of_white[1]
        )
        white = (moments[0] - persistent * curves[0]) / of_white[0]
        gaps = np.abs(white * of_white[2] + persistent * curves[2] - moments[2])
    (possible,) = np.nonzero((white >= 0) & (persistent > 0) & (_CORRELATIONS > 0))
    if not possible.size:
        return None
    k = int(possible[np.argmin(gaps[possible])])
    return k, white[k], persistent[k]
