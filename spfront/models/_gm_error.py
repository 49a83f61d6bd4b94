"""Druska and Horrace's frontier with spatially correlated noise."""

from collections.abc import Mapping
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._exceptions import BoundaryWarning, InputError
from .._text import listing, quoted
from .._typing import Array
from ..data._design import Design, build_design
from ..data._formula import FormulaReader
from ..data._groups import PeriodGroups, group_of_each_period
from ..diagnostics._moran import column_space, residual_moran
from ..diagnostics._statistics import chi_square_tail
from ..moments._kelejian_prucha import Moments, Solution
from ..moments._unit_terms import FilteredEffects
from ..moments._within import fit_within, within_residuals
from ..report._blocks import frame_table, statistics_table
from ..report._document import Block, Facts
from ._distribution_free import BaseDistributionFree, r_squared
from ._interface import UserInterface
from ._options import COMMON_OPTIONS, Options


class BaseGM_ErrorFrontier(BaseDistributionFree):
    _dependence = "noise"

    def _fit(self) -> None:
        panel, layout, groups = self._panel, self._panel.layout, self._groups
        self._moments = Moments(self._within_residuals, layout, panel.weights)
        solutions = self._solutions()
        lams, variances = (np.array([s[k] for s in solutions]) for k in (0, 1))
        self._check_range(lams)

        # One group's σ is a common factor of the filter, and drops out.
        sigmas = np.sqrt(variances / variances[groups.codes].mean())[groups.codes]
        terms = self._filter = self._filtered_effects(lams[groups.codes], sigmas)
        data = np.column_stack([panel.y, self._design.values])
        white = terms.whiten(data - terms.fit(data))
        fit = fit_within(
            white[:, 0],
            white[:, 1:],
            layout,
            panel.weights,
            terms.n_parameters,
            self._options.robust,
        )
        suffixes = (
            [f"_{label}" for label in groups.labels] if groups.are_named else [""]
        )
        spatial = {f"lambda{end}": lam for end, lam in zip(suffixes, lams, strict=True)}
        params = pd.Series(fit.coefficients, index=self._design.names)
        if self._options.lam is None:
            params = pd.concat([params, pd.Series(spatial)])
            covariance = np.zeros((len(params), len(params)))
            size = len(fit.coefficients)
            covariance[:size, :size] = fit.covariance
            covariance[size:, size:] = self._moments.covariance(
                solutions, lams[groups.codes]
            )
            self._store_fit(fit, terms, self._design.values, params, covariance)
        else:
            self._store_fit(
                fit, terms, self._design.values, params, fit.covariance, spatial
            )

        self.lam, self.sig2 = (
            groups.result(lams, "lam"),
            groups.result(variances, "sig2"),
        )
        self.sigma_v = float(np.sqrt(fit.variance))
        self.r2 = r_squared(terms.whiten(panel.y), terms.whiten(self._residuals))
        self.title = "GM SPATIAL ERROR FRONTIER - FIXED EFFECTS"
        self._note_attenuation()

    @cached_property
    def by_period(self) -> pd.DataFrame:
        """Each period's own estimates and tests for spatial dependence: DH's Table 2.

        The columns are ``lam``, ``lam_se``, ``sig2``, ``moran_z``, ``moran_p``,
        ``lm`` and ``lm_p``.
        """
        panel, layout, each = self._panel, self._panel.layout, self._moments.each
        residuals = self._within_residuals
        regressors = layout.within(self._design.values)
        lams = np.array([solution.lam for solution in each])
        covariance = self._moments.covariance(each, np.nan_to_num(lams))
        rows = []
        for t, part in enumerate(layout.period_rows):
            weights, u = panel.weights.of_row(part.start), residuals[part]
            with np.errstate(all="ignore"):
                score = u @ (weights.operator @ u) / np.float64(each[t].sig2)
                lm = score**2 / weights.symmetric_trace
            moran = residual_moran(u, column_space(regressors[part]), weights)
            error = np.sqrt(abs(covariance[t, t]))
            rows.append(
                [lams[t], error, each[t].sig2, *moran, lm, chi_square_tail(lm, 1)]
            )
        columns = ["lam", "lam_se", "sig2", "moran_z", "moran_p", "lm", "lm_p"]
        return pd.DataFrame(rows, index=layout.periods.copy(), columns=columns)

    @cached_property
    def equality_test(self) -> pd.DataFrame:
        """Tests that λ is the same in all ``periods`` and, if given, all ``groups``.

        The columns are ``statistic``, ``df`` and ``p_value``.
        """
        partitions = {"periods": list(np.arange(self.t)[:, None])}
        if 1 < len(self._groups.labels) < self.t:
            partitions["groups"] = self._groups.members
        rows = {name: self._moments.equality_test(p) for name, p in partitions.items()}
        columns = ["statistic", "df", "p_value"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns)

    @cached_property
    def _groups(self) -> PeriodGroups:
        groups = PeriodGroups.of(self._options.groups, self._panel.layout.periods)
        if self._options.group_effects and len(groups.labels) == self.t:
            raise InputError(
                "group_effects=True gives each group its own effects, which leaves "
                "nothing to estimate from when every period is a group. Use larger "
                "groups, or group_effects=False."
            )
        return groups

    def _whitened(self, residuals: Array) -> Array:
        return self._filter.whiten(residuals)

    def _simulated_errors(self, rng: np.random.Generator) -> Array:
        return self._filter.colour(super()._simulated_errors(rng))

    def _filtered_effects(self, lams: Array, sigmas: Array) -> FilteredEffects:
        shared = self._groups.codes * self._options.group_effects
        panel = self._panel
        return FilteredEffects(panel.layout, panel.weights, lams, sigmas, shared)

    def _build_design(self) -> Design:
        options = self._options
        self._first_design = super()._build_design()
        if not options.group_effects:
            return self._first_design
        means = self._filtered_effects(np.zeros(self.t), np.ones(self.t))
        return build_design(
            self._panel,
            options.slx_lags,
            options.slx_vars,
            absorb=means.fit,
            absorber="The effects of the groups",
            drop_absorbed=True,
        )

    @cached_property
    def _within_residuals(self) -> Array:
        panel, layout = self._panel, self._panel.layout
        y, x = layout.within(panel.y), layout.within(self._first_design.values)
        return within_residuals(y, x, layout.n_units)

    def _solutions(self) -> list[Solution]:
        options, members = self._options, self._groups.members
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
        return [
            self._moments.solve(*pair) for pair in zip(members, values, strict=True)
        ]

    def _check_range(self, lams: Array) -> None:
        weights, periods = self._panel.weights, self._panel.layout.periods
        for lam in lams:
            if np.isnan(lam) or abs(weights.room(lam)) < 1e-7 * weights.rho_scale:
                raise InputError(
                    f"lambda = {lam:.6g} makes I - lambda W singular or undefined, so "
                    "the effects cannot be estimated. Check that every period has "
                    "linked units, or fix lam= inside the admissible range."
                )
        named = dict(zip(self._groups.labels, lams, strict=True))
        outside = [
            f"{lam:.4f}"
            + (f" in group {quoted(label)}" if self._groups.are_named else "")
            for label, lam in named.items()
            if not weights.admits(lam)
        ]
        is_used = bool(outside)
        if len(named) < self.t:
            outside += [
                f"{solution.lam:.4f} in period {quoted(period)}"
                for period, solution in zip(periods, self._moments.each, strict=True)
                if np.isfinite(solution.lam) and not weights.admits(solution.lam)
            ]
        if outside:
            consequence = (
                "The slopes are still consistent, but their standard errors and the "
                "efficiency intervals are unreliable."
                if is_used
                else "The value used in the fit is inside it."
            )
            self.warnings.append(
                BoundaryWarning(
                    "lambda is outside its admissible range "
                    f"({weights.lower_bound:.4g}, {weights.upper_bound:.4g}): "
                    f"{listing(outside, 6, str)}. {consequence} This points to common "
                    "shocks or the wrong weights: add period dummies, try other "
                    "weights, or fix lam=."
                )
            )

    def _note_attenuation(self) -> None:
        differs = len(self._groups.labels) > 1 or len(self._panel.weights.blocks) > 1
        if differs and self._options.lam is None:
            self._notes.append(
                "The moments use within residuals, which mix each period's noise with "
                "the others'. Where lambda or W differs between periods, the estimates "
                f"of lambda carry a bias of order 1/T; here T is {self.t}."
            )

    def _fit_facts(self) -> Facts:
        options = self._options
        right = [
            ("Groups of periods", str(len(self._groups.labels))),
            ("Lambda", options.pooling if options.lam is None else "fixed"),
            ("Effects", "by group" if options.group_effects else "by unit"),
        ]
        return Facts([], self._shared_facts(), right)

    def _error_blocks(self) -> list[Block]:
        return [
            frame_table(
                "SPATIAL DEPENDENCE BY PERIOD", self.by_period, "Period", decimals=4
            ),
            statistics_table("EQUALITY OF LAMBDA ACROSS", self.equality_test),
        ]


class GM_ErrorFrontier(UserInterface, BaseGM_ErrorFrontier):
    """The distribution-free frontier y = αᵢ + Xβ + u with u = λWu + ε.

    This is Druska and Horrace's (DH) model: Kelejian and Prucha's moments give λ,
    and GLS gives β and α. The noise spills over, not the inefficiency. Efficiency is
    exp(αᵢ − max α), mirrored for a cost frontier.

    Parameters
    ----------
    {parameters}

    Attributes
    ----------
    lam, sig2 : float, or Series by group
        The spatial parameter, and the moment estimate of the variance of ε. As in
        DH, that is not corrected for the effects: it estimates (1 − 1/T)σ².
    sigma_v : float
        The standard deviation of ε, corrected for degrees of freedom.
    betas : ndarray
        The slopes, then λ for each group.
    effects : Series
        The αᵢ; with ``group_effects``, their means over each unit's periods.
    by_period, equality_test : DataFrame
        Each period's own estimates and tests, and tests that λ does not vary.
    r2 : float
        R² of the spatially filtered regression.

    See Also
    --------
    SS_Frontier : The same frontier without spatial noise; describes the efficiencies.

    Examples
    --------
    >>> import spfront
    >>> rice = spfront.examples.load_rice_farms()
    >>> model = spfront.GM_ErrorFrontier.from_formula(
    ...     "np.log(output) ~ np.log(seed) + np.log(urea) + np.log1p(phosphate)"
    ...     " + np.log(labor) + np.log(land) + pesticide + variety + wet",
    ...     rice.data, rice.w, unit="farm", time="season", groups="wet")
    >>> model.lam.round(4).to_dict()
    {1: 0.7388, 0: 0.6999}
    """

    _accepts = COMMON_OPTIONS | {"groups", "pooling", "group_effects", "lam", "robust"}
    _needs_w = True

    @classmethod
    def _from_columns(
        cls, options: Options, reader: FormulaReader, recipe: Any
    ) -> dict[str, Any]:
        named = super()._from_columns(options, reader, recipe)
        if isinstance(options.groups, str) and options.groups != "each":
            column = reader.column(options.groups, "groups")
            named["groups"] = group_of_each_period(column, reader.labels)
        return named
