"""Tests on least-squares residuals, to run before choosing a frontier."""

from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from .._exceptions import InputError
from .._options import confidence_level, frontier_sign, whole_number
from .._typing import Array
from ..data._collinearity import refuse_exact_fit
from ..data._design import build_design, needs_panel, too_few_rows
from ..data._panel import Panel
from ..distributions._statistics import chi_square_tail, tabulated
from ..fit._options import Options
from ..spatial._weights import PanelWeights
from ._least_squares import (
    LeastSquares,
    mundlak_test,
    skewness_tests,
    unit_effects_test,
)
from ._moran import global_moran, local_moran, residual_moran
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
        build_design(panel, absorb=layout.between if self._is_fixed else None)
        fit = self._within if self._is_fixed else self._pooled
        if fit.freedom < 2:
            raise too_few_rows(layout.n_rows, layout.n_rows - fit.freedom + 2)
        refuse_exact_fit(panel.y, fit.residuals)
        self.residuals, self.tests = fit.residuals, self._tests(fit)

    @cached_property
    def by_period(self) -> pd.DataFrame:
        panel, layout = self.panel, self.panel.layout
        data = np.column_stack([panel.y, panel.x.values])
        data = layout.within(data) if self._is_fixed else data
        records = []
        for rows in layout.period_rows:
            weights = panel.weights.of_row(rows.start)
            x = np.column_stack([np.ones(weights.n), data[rows, 1:]])
            own = LeastSquares(data[rows, 0], x, PanelWeights.by_period([weights]))
            names = ["moran_i", "moran_z", "moran_p", "residual_z", "residual_p"]
            whole = global_moran(self.residuals[rows], weights)
            alone = residual_moran(own.residuals, own.basis, weights)
            record = dict(zip(names, whole + alone, strict=True))
            for name, value in own.lag_and_error_statistics().items():
                record |= {name: value, f"{name}_p": chi_square_tail(value, 1)}
            records.append(record)
        return pd.DataFrame(records, index=layout.periods.copy())

    def local_moran(
        self, time: Any, permutations: int, level: float, seed: int | None
    ) -> pd.DataFrame:
        panel, layout = self.panel, self.panel.layout
        if time is not None:
            rows = layout.period_rows[layout.period_position(time)]
            values = self.residuals[rows]
        elif len(panel.weights.blocks) == 1:
            rows, values = layout.period_rows[0], self._unit_residuals
        else:
            raise InputError(
                "The weights differ between periods. Choose one with time=."
            )
        columns = local_moran(
            values,
            panel.weights.of_row(rows.start),
            whole_number("permutations", permutations, least=1),
            self.options.seed if seed is None else whole_number("seed", seed),
            confidence_level(level),
        )
        table = pd.DataFrame(columns, index=layout.units[layout.unit_codes[rows]])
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
        for name in ("frontier", "unbalanced", "missing"):
            if getattr(options, name) != getattr(Options, name):
                keywords[name] = getattr(options, name)
        if model.startswith("ML_SIM") and self.panel.layout.n_units > 1000:
            keywords["estimator"] = "scl"
        rest = "".join(f", {k}={v!r}" for k, v in keywords.items() if v is not None)
        if source is None:
            return f"spfront.{model}(y, x, w{rest})"
        arguments = f"\n    {source.formula!r},\n    data, w{rest}"
        return f"spfront.{model}.from_formula({arguments})"

    @cached_property
    def _pooled(self) -> LeastSquares:
        panel = self.panel
        x = panel.x.values - panel.x.values.mean(axis=0)
        regressors = np.column_stack([np.ones(len(x)), x])
        return LeastSquares(panel.y, regressors, panel.weights)

    @cached_property
    def _within(self) -> LeastSquares:
        panel, layout = self.panel, self.panel.layout
        varies = [not layout.is_constant_within_units(x) for x in panel.x.values.T]
        x = panel.x.values[:, np.array(varies, dtype=bool)]
        return LeastSquares(panel.y, x, panel.weights, layout.between, layout.n_units)

    @property
    def _unit_residuals(self) -> Any:
        panel, layout = self.panel, self.panel.layout
        if not self._is_fixed:
            return layout.unit_means(self._pooled.residuals)
        sizes = np.abs(layout.within(panel.x.values)).max(axis=0, initial=0)
        x, y = panel.x.values / sizes, layout.within(panel.y)
        slopes = np.linalg.lstsq(layout.within(x), y, rcond=None)[0]
        effects = layout.unit_means(panel.y - x @ slopes)
        return effects - effects.mean()

    @cached_property
    def effects_tests(self) -> tuple[dict[str, pd.Series], bool]:
        if not self._is_panel:
            return {}, False
        panel = self.panel
        test, is_positive = unit_effects_test(self._pooled.residuals, panel.layout)
        mundlak = mundlak_test(self._pooled, panel.x.values, panel.layout)
        return {"unit_effects": test, "mundlak": mundlak}, is_positive

    def _tests(self, fit: LeastSquares) -> pd.DataFrame:
        return tabulated(
            fit.lag_and_error_tests()
            | fit.wx_tests(self.panel.x.values)
            | self.effects_tests[0]
            | skewness_tests(fit.residuals, self._sign)
        )

    @cached_property
    def evidence(self) -> Evidence:
        fit = self._within if self._is_fixed else self._pooled
        tests, effects = self.tests, None
        if self._is_fixed:
            effects = "fixed"
        elif is_significant(tests, "unit_effects") and self.effects_tests[1]:
            effects = "fixed" if is_significant(tests, "mundlak") else "random"
            # Unit effects invalidate the pooled tests; the rule uses within ones.
            fit, tests = self._within, self._tests(self._within)
        between = skewness_tests(self._unit_residuals, self._sign)["skew_dagostino"]
        # Two periods leave symmetric residuals, which say nothing against the skew.
        is_right = not self._sign * tests.loc["skew_coelli", "statistic"] > 1e-8
        beside_wx = partial(_tests_beside_wx, fit, self.panel.x.values)
        lasts = between["p_value"] < LEVEL
        return Evidence(tests, beside_wx, effects, self._is_panel, is_right, lasts)


def _tests_beside_wx(fit: LeastSquares, x: Array) -> pd.DataFrame:
    return tabulated(fit.with_lags_of(x).lag_and_error_tests())
