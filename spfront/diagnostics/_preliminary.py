"""Tests on least-squares residuals, to run before choosing a frontier."""

from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from .._options import confidence_level, frontier_sign, whole_number
from .._typing import Array
from ..data._collinearity import refuse_exact_fit
from ..data._design import needs_panel, too_few_rows
from ..data._panel import Panel
from ..distributions._statistics import chi_square_tail, tabulated
from ..fit._options import Options
from ..fit._specification import corrects_periods, design_for
from ..spatial._weights import PanelWeights, Weights
from ._esda import cross_section, local_moran
from ._least_squares import (
    LeastSquares,
    mundlak_test,
    skewness_tests,
    unit_effects_test,
)
from ._moran import global_moran, residual_moran
from ._suggestion import LEVEL, Evidence, Suggestion, is_significant, suggest


class PreliminaryTests:
    def __init__(self, panel: Panel, options: Options) -> None:
        self.panel, self.options = panel, options
        layout, self._is_fixed = panel.layout, options.effects == "fixed"
        self._is_panel = layout.n_rows > layout.n_units
        if self._is_fixed and not self._is_panel:
            raise needs_panel("effects='fixed'")
        self._sign = frontier_sign(options.frontier)
        # This refuses regressors that no model could use.
        design = design_for(panel, options, layout.between if self._is_fixed else None)
        self.corrects_periods = corrects_periods(design, options)
        self.spans_periods, self.notes = design.spans_periods, design.notes
        self._x = design.values[:, design.has_constant :]
        fit = self._within if self._is_fixed else self._pooled
        if fit.freedom < 2:
            raise too_few_rows(layout.n_rows, layout.n_rows - fit.freedom + 2)
        refuse_exact_fit(panel.y, fit.residuals)
        self.residuals, self.tests = fit.residuals, self._tests(fit)

    @cached_property
    def by_period(self) -> pd.DataFrame:
        return self._by_period(self._is_fixed)

    @cached_property
    def decisive_by_period(self) -> pd.DataFrame:
        """``by_period`` for the residuals that the suggestion is based on."""
        is_other = self.effects and not self._is_fixed
        return self._by_period(True) if is_other else self.by_period

    def _by_period(self, is_within: bool) -> pd.DataFrame:
        panel, layout = self.panel, self.panel.layout
        data = np.column_stack([panel.y, self._x])
        data = layout.within(data) if is_within else data
        if panel.weights.has_gaps:
            # An absent neighbour then counts as its period's mean.
            data = layout.within_periods(data)
        residuals, records = (self._within if is_within else self._pooled).residuals, []
        for rows in layout.period_rows:
            weights = panel.weights.of_row(rows.start)
            x = np.column_stack([np.ones(weights.n), data[rows, 1:]])
            alone = PanelWeights.by_period([weights])
            own = LeastSquares(data[rows, 0], x, alone, None, 0, self.corrects_periods)
            names = ["moran_i", "moran_z", "moran_p", "residual_z", "residual_p"]
            whole = global_moran(residuals[rows], weights)
            morans = whole + residual_moran(own.residuals, own.basis, weights)
            record = dict(zip(names, morans, strict=True))
            for name, value in own.lag_and_error_statistics().items():
                record |= {name: value, f"{name}_p": chi_square_tail(value, 1)}
            records.append(record)
        return pd.DataFrame(records, index=layout.periods.copy())

    def cross_section(self, time: Any) -> tuple[Array, Weights]:
        """One period's residuals, or each unit's mean, with their weights."""
        by_unit = self.unit_residuals[self.panel.layout.unit_codes]
        return cross_section(
            self.panel, by_unit if time is None else self.residuals, time
        )

    def local_moran(
        self, time: Any, permutations: int, level: float, seed: int | None
    ) -> pd.DataFrame:
        values, weights = self.cross_section(time)
        columns = local_moran(
            values,
            weights,
            permutations,
            self.options.seed if seed is None else whole_number("seed", seed),
            confidence_level(level),
        )
        layout = self.panel.layout
        table = pd.DataFrame(columns, index=weights.ids.rename(layout.units.name))
        given = layout.index.get_level_values(0).unique()
        return table.loc[given[given.isin(table.index)]]

    @cached_property
    def suggestion(self) -> Suggestion:
        return suggest(self.evidence)

    @property
    def suggested_call(self) -> str:
        options, source = self.options, self.panel.source
        model = self.suggestion.model
        keywords = {"unit": source.unit, "time": source.time} if source else {}
        keywords |= self.suggestion.options
        for name in ("frontier", "unbalanced", "missing", "period_correction"):
            if getattr(options, name) != getattr(Options, name):
                keywords[name] = getattr(options, name)
        has_lag = self.suggestion.has_lag_of_y or "slx_lags" in keywords
        if options.lag_constant or (has_lag and self._has_uneven_sums):
            keywords["lag_constant"] = True
        rest = "".join(f", {k}={v!r}" for k, v in keywords.items() if v is not None)
        if source is None:
            return f"spfront.{model}(y, x, w{rest})"
        arguments = f"\n    {source.formula!r},\n    data, w{rest}"
        return f"spfront.{model}.from_formula({arguments})"

    @property
    def _has_uneven_sums(self) -> bool:
        """Whether W's row sums differ in a way that fixed effects do not absorb."""
        weights, is_fixed = self.panel.weights, self.suggestion.has_fixed_effects
        if weights.has_equal_row_sums:
            return False
        sums = weights.whole.row_sums[weights.observed_rows]
        return not (is_fixed and self.panel.layout.is_constant_within_units(sums))

    @cached_property
    def _pooled(self) -> LeastSquares:
        panel, x = self.panel, self._x - self._x.mean(axis=0)
        x = np.column_stack([np.ones(len(x)), x])
        return LeastSquares(panel.y, x, panel.weights, None, 0, self.corrects_periods)

    @cached_property
    def _within(self) -> LeastSquares:
        panel, layout = self.panel, self.panel.layout
        varies = [not layout.is_constant_within_units(x) for x in self._x.T]
        x = self._x[:, np.array(varies, dtype=bool)]
        terms = layout.between, layout.n_units, self.corrects_periods
        return LeastSquares(panel.y, x, panel.weights, *terms)

    @property
    def unit_residuals(self) -> Any:
        """Each unit's mean residual or, with fixed effects, its centred effect."""
        panel, layout = self.panel, self.panel.layout
        if not self._is_fixed:
            return layout.unit_means(self._pooled.residuals)
        sizes = np.abs(layout.within(self._x)).max(axis=0, initial=0)
        x, y = self._x / sizes, layout.within(panel.y)
        slopes = np.linalg.lstsq(layout.within(x), y, rcond=None)[0]
        effects = layout.unit_means(panel.y - x @ slopes)
        return effects - effects.mean()

    @cached_property
    def effects_tests(self) -> tuple[dict[str, pd.Series], bool]:
        if not self._is_panel:
            return {}, False
        panel = self.panel
        test, is_positive = unit_effects_test(self._pooled.residuals, panel.layout)
        mundlak = mundlak_test(self._pooled, self._x, panel.layout)
        return {"unit_effects": test, "mundlak": mundlak}, is_positive

    def _tests(self, fit: LeastSquares) -> pd.DataFrame:
        return tabulated(
            fit.lag_and_error_tests()
            | fit.wx_tests(self.panel.x.values)
            | self.effects_tests[0]
            | skewness_tests(fit.residuals, self._sign)
        )

    @property
    def effects(self) -> str | None:
        """The unit effects that were asked for, or that the tests point to."""
        if self._is_fixed:
            return "fixed"
        if is_significant(self.tests, "unit_effects") and self.effects_tests[1]:
            return "fixed" if is_significant(self.tests, "mundlak") else "random"
        return None

    @cached_property
    def evidence(self) -> Evidence:
        # Unit effects invalidate the pooled tests; the rule then uses within ones.
        fit = self._within if self.effects else self._pooled
        tests = self.tests if fit.residuals is self.residuals else self._tests(fit)
        between = skewness_tests(self.unit_residuals, self._sign)["skew_dagostino"]
        # Within residuals of two periods are symmetric, which is no evidence of wrong
        # skew.
        has_right_skew = not self._sign * tests.loc["skew_coelli", "statistic"] > 1e-8
        return Evidence(
            tests=tests,
            first_tests=self.tests,
            tests_beside_wx=partial(_tests_beside_wx, fit, self.panel.x.values),
            effects=self.effects,
            are_effects_given=self._is_fixed,
            is_panel=self._is_panel,
            has_right_skew=has_right_skew,
            has_persistent_skew=between["p_value"] < LEVEL,
            has_positive_error=fit.has_positive_error,
        )


def _tests_beside_wx(fit: LeastSquares, x: Array) -> pd.DataFrame:
    return tabulated(fit.with_lags_of(x).lag_and_error_tests())
