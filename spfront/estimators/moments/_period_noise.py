"""λ and σ² of the noise, for each group of periods and for each period."""

from collections.abc import Mapping
from numbers import Real

import numpy as np
import pandas as pd

from ..._exceptions import BoundaryWarning, FrontierWarning, InputError
from ..._text import listing, quoted
from ..._typing import Array
from ...data._design import Design
from ...data._panel import Panel
from ...data.periods._groups import PeriodGroups
from ...fit._options import Options
from ...fit._specification import corrects_periods
from ...spatial._multiplier import Multiplier
from ...spatial._structure import SPATIAL_NOISE, Channel
from ._kelejian_prucha import Moments, Solution


class GroupedNoise:
    """The estimates from the moments of the first step's ``residuals``.

    ``solutions`` and ``lams`` have an entry for each group. ``sigmas`` are each
    period's σ relative to the root mean square of all. ``is_biased`` says whether the
    λs have a bias of order 1/T, because λ or W differs between periods.
    """

    def __init__(
        self,
        panel: Panel,
        options: Options,
        groups: PeriodGroups,
        design: Design,
        residuals: Array,
    ) -> None:
        self._panel, self._groups, self.residuals = panel, groups, residuals
        self._is_centred = corrects_periods(design, options)
        self._pooling, self._moments = options.pooling, self._moments_of(residuals)
        self.solutions = self._solved(options)
        self.lams, variances = np.array([s[:2] for s in self.solutions]).T
        self.lam = groups.result(self.lams, "lam")
        self.sig2 = groups.result(variances, "sig2")
        self.warnings = self._check_range()
        # Only the ratios of the periods' σs matter to the filter.
        self.sigmas = np.sqrt(variances[groups.codes] / variances[groups.codes].mean())
        self.row_sigmas = self.sigmas[panel.layout.period_codes]
        ends = [f"_{label}" for label in groups.labels] if groups.are_named else [""]
        multipliers = {
            SPATIAL_NOISE.label + end: Multiplier(panel.weights, float(lam))
            for end, lam in zip(ends, self.lams, strict=True)
        }
        by_row = groups.codes[panel.layout.period_codes]
        self.channel = Channel(SPATIAL_NOISE, multipliers, groups=by_row)
        has_one_filter = len(groups.labels) == len(panel.weights.blocks) == 1
        self.is_biased = options.lam is None and not has_one_filter

    def covariance(self) -> Array:
        """The covariance of the groups' λs, from that of the moments."""
        return self._moments.covariance(self.solutions, self.lams[self._groups.codes])

    def derivatives(self, column: Array) -> Array:
        """∂λ/∂β for each group, by a central difference. β is the first step's
        coefficient of this column.
        """
        step, lams = 1e-4 * self.residuals.std() / column.std(), []
        for change in (-step * column, step * column):
            pooled = self._moments_of(self.residuals + change, self._moments).pooled
            lams.append([pooled(g, self._pooling).lam for g in self._groups.members])
        return (np.array(lams[0]) - lams[1]) / (2 * step)

    def estimates(self) -> pd.DataFrame:
        each, covariance = self._moments.each, self._moments.covariance
        lams, variances = np.array([s[:2] for s in each]).T
        squares = covariance(each, np.nan_to_num(lams), only_variances=True)
        columns = {"lam": lams, "lam_se": np.sqrt(np.abs(squares)), "sig2": variances}
        return pd.DataFrame(columns, index=self._panel.layout.periods.copy())

    def equality_tests(self) -> pd.DataFrame:
        n_periods = self._panel.layout.n_periods
        partitions = {"periods": list(np.arange(n_periods)[:, None])}
        if 1 < len(self._groups.labels) < n_periods:
            partitions["groups"] = self._groups.members
        rows = {name: self._moments.equality_test(p) for name, p in partitions.items()}
        columns = ["statistic", "df", "p_value"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns)

    def _moments_of(self, residuals: Array, like: Moments | None = None) -> Moments:
        panel = self._panel
        return Moments(residuals, panel.layout, panel.weights, self._is_centred, like)

    def _solved(self, options: Options) -> list[Solution]:
        members = self._groups.members
        if options.lam is None:
            return [self._moments.pooled(group, options.pooling) for group in members]
        given = options.lam
        if isinstance(given, Mapping | pd.Series):
            values = [given.get(label) for label in self._groups.labels]
        else:
            values = [given] * len(members)
        if not all(isinstance(v, Real) and np.isfinite(float(v)) for v in values):
            raise InputError(
                "lam must be a number, or a dict with a number for each group "
                f"({listing(self._groups.labels)}), not {quoted(given)}."
            )
        return list(map(self._moments.solve, members, values))

    def _check_range(self) -> list[FrontierWarning]:
        weights, periods = self._panel.weights, self._panel.layout.periods
        for lam in self.lams:
            edge = 1e-7 * weights.rho_scale
            if np.isnan(lam) or abs(weights.distance_to_bound(lam)) < edge:
                raise InputError(
                    f"lambda = {lam:.6g} makes I - lambda W singular or undefined, so "
                    "the effects cannot be estimated. Check that every period has "
                    "linked units, or fix lam= inside the admissible range."
                )
        named = dict(zip(self._groups.labels, self.lams, strict=True))
        outside = [
            f"{lam:.4f}"
            + (f" in group {quoted(label)}" if self._groups.are_named else "")
            for label, lam in named.items()
            if not weights.admits(lam)
        ]
        is_used = bool(outside)
        # Once common shocks are removed, a single period's estimate leaves the range
        # only by chance, so it is not reported.
        if len(named) < len(periods) and not self._is_centred:
            outside += [
                f"{solution.lam:.4f} in period {quoted(period)}"
                for period, solution in zip(periods, self._moments.each, strict=True)
                if np.isfinite(solution.lam) and not weights.admits(solution.lam)
            ]
        if not outside:
            return []
        consequence = (
            "The slopes are still consistent, but their standard errors and the "
            "efficiency intervals are unreliable."
            if is_used
            else "The value used in the fit is inside it."
        )
        cure = (
            "Try other weights, or fix lam=."
            if self._is_centred
            else "This points to common shocks or the wrong weights: add period "
            "dummies, try other weights, or fix lam=."
        )
        message = (
            "lambda is outside its admissible range "
            f"({weights.lower_bound:.4g}, {weights.upper_bound:.4g}): "
            f"{listing(outside, 6, str)}. {consequence} {cure}"
        )
        return [
            BoundaryWarning(message, code="spatial_out_of_range", subject=["lambda"])
        ]
