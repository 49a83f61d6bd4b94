"""Outlying rows that decide the skew, and outlying units that set the benchmark."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, ndtri, stdtr

from ..._text import counted, listing
from ..._typing import Array
from ...data._layout import describe_rows
from ...distributions._families import DISTRIBUTIONS, HalfNormal
from ...fit._fit import Fit
from ...fit._inefficiency import TOTAL, FromBenchmark
from ...fit._labels import SIGMA_EFFECT, SIGMA_PERSISTENT
from ._check import LEVEL, Check, Residuals

# P(Z ≥ z) for a standardised value, given the number of the other values.
Tail = Callable[[Array, int], Array]
_FEWEST = 12
# Values are extreme if fewer than this many would be expected as far out.
_EXPECTED = 1.0
# Inefficiency makes the tail on the frontier's side thinner than the normal's, so the
# true level is lower than this.
_HIGH_LEVEL = 0.015
# Outliers decide the skew if they move the σᵤ that it implies by this share.
_DECISIVE = 0.15
# Below this p-value, outliers count even if the skew has the wrong sign both with and
# without them.
_GROSS = 1e-6
# Outlying units matter if they lower all log efficiencies by _MATERIAL_GAP. Above
# _LARGE_GAP they halve all efficiencies, and the test uses _LARGE_GAP_LEVEL.
_MATERIAL_GAP, _LARGE_GAP, _LARGE_GAP_LEVEL = 0.1, np.log(2), 0.04


class Extremes(NamedTuple):
    """The positions, most extreme first, and how far out the first one is."""

    positions: Array
    distance: float
    p_value: float


class Outliers(NamedTuple):
    """``positions`` are of the outliers that decide the skew, if any do."""

    check: Check
    positions: Array
    hide_inefficiency: bool = False


def outliers(residuals: Residuals) -> Check | None:
    """Whether a few rows decide the skew. Each residual is studentised: e/√(1 − h).

    h is the row's leverage in the unit terms.
    """
    fit, layout, basis = residuals.fit, residuals.layout, residuals.basis
    residual_share = (
        np.ones(layout.n_rows) if basis is None else 1 - np.sum(basis**2, axis=1)
    )
    (rows,) = np.nonzero(residual_share > 1e-8)
    e = residuals.scaled[rows] / np.sqrt(residual_share[rows])
    if fit.likelihood is None or fit.factor or len(e) < _FEWEST or not np.ptp(e):
        return None
    if fit.options.noise != "normal":
        # The limits below are those of normal noise.
        return None
    below = _tail_of(fit)
    others = max(float(np.median(layout.unit_sizes)) - 1, 1)

    def above(z: Array, count: int) -> Array:
        # Subtracting a unit's mean turns one very low row into a gain for its other
        # rows.
        passed_on = 0.0 if basis is None else others * below(others * z, count)
        return _normal_tail(z, count) + passed_on

    outlying = _decisive_outliers(e, above, below, _HIGH_LEVEL)
    labels = layout.index[layout.order[rows[outlying.positions]]]
    return _with_message(
        fit, outlying, describe_rows(labels, 10) if len(labels) else "", ""
    )


def outlying_units(residuals: Residuals) -> Check | None:
    """The same for the units' mean errors, whose skew shows persistent inefficiency.

    Each is divided by √(σ̄ᵢ²/Tᵢ + σ_κ² + Var η), where σ̄ᵢ² is its rows' mean variance.
    """
    fit, layout, scales = residuals.fit, residuals.layout, residuals.fit.scales
    has_one_scale = "z_persistent" not in fit.panel.determinants
    if not (SIGMA_PERSISTENT in scales and has_one_scale) or layout.n_units < _FEWEST:
        return None
    errors = fit.sign * (fit.residuals - fit.control)
    errors = errors + fit.errors.expected_inefficiency(fit.panel)
    family = DISTRIBUTIONS[fit.options.dist]
    variances = layout.unit_means(residuals.variances) / layout.unit_sizes
    variances += (
        scales[SIGMA_EFFECT] ** 2 + family.variance * scales[SIGMA_PERSISTENT] ** 2
    )
    means = layout.unit_means(errors) / np.sqrt(variances)
    outlying = _decisive_outliers(means, _normal_tail, _tail_of(fit), LEVEL / 2)
    named = (
        f"{layout.units.name or 'unit'} {listing(layout.units[outlying.positions], 10)}"
    )
    return _with_message(fit, outlying, named, "persistent ")


def _decisive_outliers(
    e: Array, above: Tail, below: Tail, high_level: float
) -> Outliers:
    """Test both tails, and keep the outliers only if they change the implied σᵤ."""
    high, low = _highest_values(e, above), _highest_values(-e, below)
    worst = min(high, low, key=lambda side: side.p_value)
    check, none = (
        Check(worst.distance, min(2 * worst.p_value, 1.0)),
        np.empty(0, int),
    )
    sides = [(high, high_level), (low, LEVEL / 2)]
    if not (found := [side.positions for side, level in sides if side.p_value < level]):
        return Outliers(check, none)
    flagged = np.concatenate(found)
    before, after = _implied_scale(e), _implied_scale(np.delete(e, flagged))
    if worst.p_value > _GROSS:
        before, after = max(before, 0.0), max(after, 0.0)
    if abs(after - before) <= _DECISIVE * max(abs(after), abs(before)):
        return Outliers(check, none)
    worst_first = flagged[np.argsort(-np.abs(e[flagged]), kind="stable")]
    return Outliers(check, worst_first, after > before)


def _with_message(fit: Fit, outlying: Outliers, named: str, kind: str) -> Check:
    if not (count := len(outlying.positions)):
        return outlying.check
    cure, cures = "Check them for errors, and fit again without them", []
    if (fit.spatial.channels or fit.options.slx_lags) and not fit.options.unbalanced:
        cure += ", with unbalanced='unobserved'"
    if fit.options.dist == "halfnormal" and not outlying.hide_inefficiency:
        cure += "; or allow a longer tail with dist='exponential'"
        cures = [{"dist": "exponential"}]
    return outlying.check._replace(
        has_failed=True,
        cures=cures,
        message=f"The skew, and so the level of {kind}efficiency, is decided by "
        f"{counted(count, 'outlier')}: {named}. Without them it would point to "
        f"{'more' if outlying.hide_inefficiency else 'less'} {kind}inefficiency. "
        f"{cure}.",
    )


def benchmark(residuals: Residuals) -> Check | None:
    """Whether the best units' effects are too high for a normal distribution."""
    fit, layout = residuals.fit, residuals.layout
    if not isinstance(fit.inefficiency, FromBenchmark) or layout.n_units < _FEWEST:
        return None
    performance = layout.unit_means(fit.inefficiency.performance)
    if not np.ptp(performance):
        return None
    best = _highest_values(performance, _normal_tail, 0.8)
    count, ranked = len(best.positions), np.sort(performance)[::-1]
    gap = ranked[min(fit.inefficiency.place(layout.n_units) - 1, count)] - ranked[count]
    level = _LARGE_GAP_LEVEL if gap > _LARGE_GAP else LEVEL
    if not (best.p_value < level and gap > _MATERIAL_GAP):
        return Check(best.distance, best.p_value)
    u = fit.inefficiency.mean(TOTAL)
    now, trimmed = (np.exp(-np.maximum(u - less, 0)).mean() for less in (0, gap))
    name = layout.units.name or "unit"
    return Check(
        best.distance,
        best.p_value,
        True,
        f"The benchmark is set by {counted(count, 'unit')} far from all others: {name} "
        f"{listing(layout.units[best.positions])}. That lowers the mean efficiency "
        f"from {trimmed:.2f} to {now:.2f}. Check the data, or pass "
        f"trim={_trim_share(count, layout.n_units)}.",
        [{"trim": float(_trim_share(count, layout.n_units))}],
    )


def _highest_values(values: Array, tail: Tail, first_share: float = 0.5) -> Extremes:
    """Test the highest values against the mean m and deviation s of the n others.

    With z = (x − m)/(s√(1 + 1/n)) and p = tail(z), the k-th highest of N values has the
    p-value P(Binomial(N, p) ≥ k). That is divided by its share of the level, and the
    smallest result decides how many values are outliers.
    """
    size, most = len(values), max(len(values) // 20, 3)
    highest = np.argpartition(values, -most)[-most:]
    highest = highest[np.argsort(-values[highest], kind="stable")]
    # Several outliers would mask each other, so the first pass winsorises the highest.
    rest = np.minimum(values, values[highest[max(size // 50, 1)]])
    for _ in range(2):
        z = (values[highest] - rest.mean()) / (
            rest.std(ddof=1) * np.sqrt(1 + 1 / len(rest)) or 1e-300
        )
        # No tail is lighter than the normal's, so only these values can be extreme.
        far = z[: max(np.count_nonzero(z > -ndtri(_EXPECTED / size)), 1)]
        tail_probabilities = np.minimum(tail(far, len(rest)), 1.0)
        count = max(int(np.sum(size * tail_probabilities < _EXPECTED)), 1)
        rest = np.delete(values, highest[:count])
    ranks = np.arange(1, count + 1)
    # Bonferroni: each rank is tested at its own share of the level.
    shares = np.where(
        ranks == 1, first_share, (1 - first_share) / (ranks * np.maximum(ranks - 1, 1))
    )
    p_values = betainc(ranks, size - ranks + 1, tail_probabilities[:count]) / shares
    return Extremes(
        highest[: np.argmin(p_values) + 1], float(z[0]), min(p_values.min(), 1.0)
    )


def _tail_of(fit: Fit) -> Tail:
    return _half_normal_tail if fit.options.dist == "halfnormal" else _exponential_tail


def _normal_tail(z: Array, count: int) -> Array:
    """P(t > z) for Student's t with count − 1 degrees of freedom.

    On the frontier's side, no composed error has a heavier tail than the normal.
    """
    return stdtr(count - 1, -z)


def _half_normal_tail(z: Array, count: int) -> Array:
    """2·P(t > m + sz), where m and s² are the half-normal's mean and variance.

    t has count/2 degrees of freedom. On the side away from the frontier, no composed
    error has a heavier tail than inefficiency alone.
    """
    return 2 * stdtr(count / 2, -HalfNormal.mean - z * np.sqrt(HalfNormal.variance))


def _exponential_tail(z: Array, count: int) -> Array:
    """(1 + 2(z + 1)/n)^(−n/2), which tends to exp(−z − 1) for a large count n."""
    return (1 + 2 * np.maximum(z + 1, 0) / count) ** (-count / 2)


def _implied_scale(e: Array) -> float:
    """∛(−m₃) for the third central moment m₃, which is proportional to σᵤ."""
    centred = e - e.mean()
    return float(np.cbrt(-np.mean(centred * centred * centred)))


def _trim_share(count: int, total: int) -> str:
    """The shortest decimal that trims just this many units."""
    for digits in range(2, 12):
        share = np.floor(count / total * 10**digits + 1e-9) / 10**digits
        if share * total > count - 1 + 1e-6:
            break
    return f"{share:.{digits}f}"
