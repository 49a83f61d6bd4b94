"""A few rows that decide the skew, and a few units that decide the benchmark."""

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

# The chance of a standardised value as high, given the number of the other values.
Tail = Callable[[Array, int], Array]
_FEWEST = 12
# Values are extreme if fewer than this many would be expected as far out.
_EXPECTED = 1.0
# Any inefficiency thins the tail on the frontier's side, so this level overstates.
_HIGH_LEVEL = 0.015
# Outliers decide the skew if they move the σᵤ that it implies by this share.
_DECISIVE = 0.15
# Below this p-value they count even if the skew is wrong without them too.
_GROSS = 1e-6
# A benchmark matters if it lowers all log efficiencies by the first of these. Beyond
# the second, where it halves them all, less evidence will do.
_MATERIAL_GAP, _LARGE_GAP, _LARGE_GAP_LEVEL = 0.1, np.log(2), 0.04


class Extremes(NamedTuple):
    """The positions, most extreme first, and how far out the first one is."""

    positions: Array
    distance: float
    p_value: float


class Verdict(NamedTuple):
    """``positions`` are of the outliers that decide the skew, if any do."""

    check: Check
    positions: Array
    hide_inefficiency: bool = False


def outliers(residuals: Residuals) -> Check | None:
    fit, layout, basis = residuals.fit, residuals.layout, residuals.basis
    left = np.ones(layout.n_rows) if basis is None else 1 - np.sum(basis**2, axis=1)
    (rows,) = np.nonzero(left > 1e-8)
    e = residuals.standard[rows] / np.sqrt(left[rows])
    if fit.likelihood is None or fit.factor or len(e) < _FEWEST or not np.ptp(e):
        return None
    below = _tail_of(fit)
    others = max(float(np.median(layout.unit_sizes)) - 1, 1)

    def above(z: Array, count: int) -> Array:
        # A unit's mean passes a share of one row's shortfall to the others, as a gain.
        passed_on = 0.0 if basis is None else others * below(others * z, count)
        return _normal_tail(z, count) + passed_on

    verdict = _verdict(e, above, below, _HIGH_LEVEL)
    labels = layout.index[layout.order[rows[verdict.positions]]]
    return _complaint(
        fit, verdict, describe_rows(labels, 10) if len(labels) else "", ""
    )


def outlying_units(residuals: Residuals) -> Check | None:
    """The same for the units' means, whose skew shows persistent inefficiency."""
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
    verdict = _verdict(means, _normal_tail, _tail_of(fit), LEVEL / 2)
    named = (
        f"{layout.units.name or 'unit'} {listing(layout.units[verdict.positions], 10)}"
    )
    return _complaint(fit, verdict, named, "persistent ")


def _verdict(e: Array, above: Tail, below: Tail, high_level: float) -> Verdict:
    high, low = _extremes(e, above), _extremes(-e, below)
    worst = min(high, low, key=lambda side: side.p_value)
    check, none = (
        Check(worst.distance, min(2 * worst.p_value, 1.0)),
        np.empty(0, int),
    )
    sides = [(high, high_level), (low, LEVEL / 2)]
    if not (found := [side.positions for side, level in sides if side.p_value < level]):
        return Verdict(check, none)
    flagged = np.concatenate(found)
    before, after = _implied_scale(e), _implied_scale(np.delete(e, flagged))
    if worst.p_value > _GROSS:
        before, after = max(before, 0.0), max(after, 0.0)
    if abs(after - before) <= _DECISIVE * max(abs(after), abs(before)):
        return Verdict(check, none)
    worst_first = flagged[np.argsort(-np.abs(e[flagged]), kind="stable")]
    return Verdict(check, worst_first, after > before)


def _complaint(fit: Fit, verdict: Verdict, named: str, kind: str) -> Check:
    if not (count := len(verdict.positions)):
        return verdict.check
    cure, cures = "Check them for errors, and fit again without them", []
    if (fit.spatial.channels or fit.options.slx_lags) and not fit.options.unbalanced:
        cure += ", with unbalanced='unobserved'"
    if fit.options.dist == "halfnormal" and not verdict.hide_inefficiency:
        cure += "; or allow a longer tail with dist='exponential'"
        cures = [{"dist": "exponential"}]
    return verdict.check._replace(
        has_failed=True,
        cures=cures,
        message=f"The skew, and so the level of {kind}efficiency, is decided by "
        f"{counted(count, 'outlier')}: {named}. Without them it would point to "
        f"{'more' if verdict.hide_inefficiency else 'less'} {kind}inefficiency. "
        f"{cure}.",
    )


def benchmark(residuals: Residuals) -> Check | None:
    """Whether the best units lie further out than a normal spread of effects would."""
    fit, layout = residuals.fit, residuals.layout
    if not isinstance(fit.inefficiency, FromBenchmark) or layout.n_units < _FEWEST:
        return None
    performance = layout.unit_means(fit.inefficiency.performance)
    if not np.ptp(performance):
        return None
    best = _extremes(performance, _normal_tail, 0.8)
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
        f"{listing(layout.units[best.positions])}. That pulls the mean efficiency from "
        f"{trimmed:.2f} to {now:.2f}. Check the data, or pass "
        f"trim={_share(count, layout.n_units)}.",
        [{"trim": float(_share(count, layout.n_units))}],
    )


def _extremes(values: Array, tail: Tail, first_share: float = 0.5) -> Extremes:
    """The highest values, judged by the mean and spread of the others."""
    size, most = len(values), max(len(values) // 20, 3)
    top = np.argpartition(values, -most)[-most:]
    top = top[np.argsort(-values[top], kind="stable")]
    # Several outliers would mask each other, so at first the highest are drawn in.
    rest = np.minimum(values, values[top[max(size // 50, 1)]])
    for _ in range(2):
        z = (values[top] - rest.mean()) / (
            rest.std(ddof=1) * np.sqrt(1 + 1 / len(rest)) or 1e-300
        )
        # No tail is lighter than the normal's, which spares most of the work.
        far = z[: max(np.count_nonzero(z > -ndtri(_EXPECTED / size)), 1)]
        chances = np.minimum(tail(far, len(rest)), 1.0)
        count = max(int(np.sum(size * chances < _EXPECTED)), 1)
        rest = np.delete(values, top[:count])
    ranks = np.arange(1, count + 1)
    # Each rank's own test, with shares of the level that add up to one.
    shares = np.where(
        ranks == 1, first_share, (1 - first_share) / (ranks * np.maximum(ranks - 1, 1))
    )
    p_values = betainc(ranks, size - ranks + 1, chances[:count]) / shares
    return Extremes(
        top[: np.argmin(p_values) + 1], float(z[0]), min(p_values.min(), 1.0)
    )


def _tail_of(fit: Fit) -> Tail:
    return _half_normal_tail if fit.options.dist == "halfnormal" else _exponential_tail


def _normal_tail(z: Array, count: int) -> Array:
    """No composed error has a heavier tail on the side of the frontier."""
    return stdtr(count - 1, -z)


def _half_normal_tail(z: Array, count: int) -> Array:
    """On the other side, none has a heavier tail than inefficiency alone."""
    return 2 * stdtr(count / 2, -HalfNormal.mean - z * np.sqrt(HalfNormal.variance))


def _exponential_tail(z: Array, count: int) -> Array:
    return (1 + 2 * np.maximum(z + 1, 0) / count) ** (-count / 2)


def _implied_scale(e: Array) -> float:
    centred = e - e.mean()
    return float(np.cbrt(-np.mean(centred * centred * centred)))


def _share(count: int, total: int) -> str:
    """The shortest decimal that trims just this many units."""
    for digits in range(2, 12):
        share = np.floor(count / total * 10**digits + 1e-9) / 10**digits
        if share * total > count - 1 + 1e-6:
            break
    return f"{share:.{digits}f}"
