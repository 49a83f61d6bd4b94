"""Tests to run before choosing a frontier."""

from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from .._exceptions import FrontierWarning, InputError
from .._options import confidence_level, frontier_sign, whole_number
from .._typing import Array
from ..data._design import Design, build_design, too_few_rows
from ..data._panel import Panel
from ..diagnostics._least_squares import (
    LeastSquares,
    mundlak_test,
    skewness_tests,
    unit_effects_test,
)
from ..diagnostics._moran import global_moran, local_moran, residual_moran
from ..diagnostics._statistics import chi_square_tail, tabulated
from ..diagnostics._suggestion import (
    LEVEL,
    Evidence,
    Suggestion,
    is_significant,
    suggest,
)
from ..likelihood._frontier import refuse_exact_fit
from ..report._blocks import frame_table, statistics_table
from ..report._document import Block, Document, Facts, Remarks
from ..spatial._weights import PanelWeights
from ._interface import Source, UserInterface, needs_panel
from ._options import COMMON_OPTIONS, Options

_SHOWN_BY_PERIOD = [
    "moran_i",
    "moran_z",
    "moran_p",
    "lm_lag",
    "lm_lag_p",
    "lm_error",
    "lm_error_p",
]


class BaseSpatialDiagnostics:
    _source: Source | None = None

    def __init__(self, panel: Panel, options: Options) -> None:
        self._panel, self._options = panel, options
        layout, self._is_fixed = panel.layout, options.effects == "fixed"
        self._is_panel = layout.n_rows > layout.n_units
        if self._is_fixed and not self._is_panel:
            raise needs_panel("effects='fixed'")
        self.n, self.t, self.name_y = layout.n_rows, layout.n_periods, panel.name_y
        self.warnings: list[FrontierWarning] = list(panel.doubts)
        self._sign = frontier_sign(options.frontier)
        absorb = layout.between if self._is_fixed else None
        self._design: Design = build_design(panel, absorb=absorb)
        self._fit = self._within if self._is_fixed else self._pooled
        if self._fit.freedom < 2:
            raise too_few_rows(self.n, self.n - self._fit.freedom + 2)
        refuse_exact_fit(panel.y, self._fit.residuals)
        self.u = layout.restore(self._fit.residuals)[:, None]
        self.tests = self._tests(self._fit)

    @cached_property
    def by_period(self) -> pd.DataFrame:
        """Moran's I and the LM tests in each period.

        ``moran_i``, ``moran_z`` and ``moran_p`` are esda's, for the period's residuals.
        ``residual_z`` and ``residual_p``, which use the moments of regression
        residuals, and the LM tests (p-values end in ``_p``) come from the period's own
        regression, so that a shock common to all units does not count.
        """
        panel, layout = self._panel, self._panel.layout
        data = np.column_stack([panel.y, panel.x.values])
        data = layout.within(data) if self._is_fixed else data
        records = []
        for rows in layout.period_rows:
            weights = panel.weights.of_row(rows.start)
            x = np.column_stack([np.ones(weights.n), data[rows, 1:]])
            own = LeastSquares(data[rows, 0], x, PanelWeights.by_period([weights]))
            names = ["moran_i", "moran_z", "moran_p", "residual_z", "residual_p"]
            values = global_moran(self._fit.residuals[rows], weights)
            record = dict(
                zip(
                    names,
                    values + residual_moran(own.residuals, own.basis, weights),
                    strict=True,
                )
            )
            for name, value in own.lag_and_error_statistics().items():
                record |= {name: value, f"{name}_p": chi_square_tail(value, 1)}
            records.append(record)
        return pd.DataFrame(records, index=layout.periods.copy())

    def local_moran(
        self,
        time: Any = None,
        permutations: int = 999,
        level: float = 0.95,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """esda's local Moran statistics of the residuals, by unit.

        Parameters
        ----------
        time : label, optional
            One period. By default each unit's mean residual, which with
            ``effects="fixed"`` is its effect.
        permutations : int, default 999
        level : float, default 0.95
            ``cluster`` names the quadrant where the p-value is at most 1 − level.
            It is esda's one-sided permutation p-value, with no correction for
            testing many units.
        seed : int, optional
            By default, the one given to the constructor.

        Returns
        -------
        DataFrame
            ``residual``, its spatial lag ``neighbours``, ``local_i``, ``p_value``,
            ``quadrant`` and ``cluster``. Join it to the shapes by unit id.

        Examples
        --------
        >>> import spfront
        >>> states = spfront.examples.load_us_states()
        >>> checks = spfront.SpatialDiagnostics.from_formula(**states.arguments)
        >>> checks.local_moran(time=1986, permutations=99).shape
        (48, 6)
        """
        panel, layout = self._panel, self._panel.layout
        if time is not None:
            rows = layout.period_rows[layout.period_position(time)]
            values = self._fit.residuals[rows]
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
            self._options.seed if seed is None else whole_number("seed", seed),
            confidence_level(level),
        )
        table = pd.DataFrame(columns, index=layout.units[layout.unit_codes[rows]])
        given = layout.index.get_level_values(0).unique()
        return table.loc[given[given.isin(table.index)]]

    @property
    def suggested_model(self) -> str:
        """The name of the class that the evidence points to."""
        return self._suggestion.model

    @property
    def suggestion(self) -> str:
        """The call that fits it, in terms of ``data`` (or ``y``, ``x``) and ``w``."""
        options, source = self._options, self._source
        keywords: dict[str, Any] = (
            {"unit": source.unit, "time": source.time} if source else {}
        )
        keywords |= self._suggestion.options
        for name in ("frontier", "unbalanced", "missing"):
            if getattr(options, name) != getattr(Options, name):
                keywords[name] = getattr(options, name)
        if (
            self.suggested_model.startswith("ML_SIM")
            and self._panel.layout.n_units > 1000
        ):
            keywords["estimator"] = "scl"
        rest = "".join(f", {k}={v!r}" for k, v in keywords.items() if v is not None)
        if source is None:
            return f"spfront.{self.suggested_model}(y, x, w{rest})"
        return (
            f"spfront.{self.suggested_model}.from_formula(\n    {source.formula!r},\n  "
            f"  data, w{rest})"
        )

    @property
    def summary(self) -> str:
        """The tests as text, ending with the call that fits the suggested model."""
        return self._document.text(self._options.latex)

    def __repr__(self) -> str:
        return (
            f"<SpatialDiagnostics of {self.name_y!r}, pointing to "
            f"{self.suggested_model}; see .summary>"
        )

    def _repr_html_(self) -> str:
        return self._document.html()

    @cached_property
    def _pooled(self) -> LeastSquares:
        panel = self._panel
        x = panel.x.values - panel.x.values.mean(axis=0)
        return LeastSquares(
            panel.y, np.column_stack([np.ones(self.n), x]), panel.weights
        )

    @cached_property
    def _within(self) -> LeastSquares:
        panel, layout = self._panel, self._panel.layout
        varies = [
            not layout.is_constant_within_units(column) for column in panel.x.values.T
        ]
        x = panel.x.values[:, np.array(varies, dtype=bool)]
        return LeastSquares(panel.y, x, panel.weights, layout.between, layout.n_units)

    @property
    def _unit_residuals(self) -> Any:
        panel, layout = self._panel, self._panel.layout
        if not self._is_fixed:
            return layout.unit_means(self._pooled.residuals)
        x = panel.x.values / np.abs(layout.within(panel.x.values)).max(
            axis=0, initial=0
        )
        slopes = np.linalg.lstsq(layout.within(x), layout.within(panel.y), rcond=None)[
            0
        ]
        effects = layout.unit_means(panel.y - x @ slopes)
        return effects - effects.mean()

    @cached_property
    def _effects_tests(self) -> tuple[dict[str, pd.Series], bool]:
        if not self._is_panel:
            return {}, False
        panel = self._panel
        test, is_positive = unit_effects_test(self._pooled.residuals, panel.layout)
        mundlak = mundlak_test(self._pooled, panel.x.values, panel.layout)
        return {"unit_effects": test, "mundlak": mundlak}, is_positive

    def _tests(self, fit: LeastSquares) -> pd.DataFrame:
        return tabulated(
            fit.lag_and_error_tests()
            | fit.wx_tests(self._panel.x.values)
            | self._effects_tests[0]
            | skewness_tests(fit.residuals, self._sign)
        )

    @cached_property
    def _evidence(self) -> Evidence:
        fit, tests, effects = self._fit, self.tests, None
        if self._is_fixed:
            effects = "fixed"
        elif is_significant(tests, "unit_effects") and self._effects_tests[1]:
            effects = "fixed" if is_significant(tests, "mundlak") else "random"
            # Unit effects invalidate the pooled tests; the rule uses within ones.
            fit, tests = self._within, self._tests(self._within)
        between = skewness_tests(self._unit_residuals, self._sign)["skew_dagostino"]
        # Two periods leave symmetric residuals, which say nothing against the skew.
        is_right = not self._sign * tests.loc["skew_coelli", "statistic"] > 1e-8
        beside_wx = partial(_tests_beside_wx, fit, self._panel.x.values)
        return Evidence(
            tests,
            beside_wx,
            effects,
            self._is_panel,
            is_right,
            between["p_value"] < LEVEL,
        )

    @cached_property
    def _suggestion(self) -> Suggestion:
        return suggest(self._evidence)

    @cached_property
    def _document(self) -> Document:
        options, layout = self._options, self._panel.layout
        wide = [
            ("Data set", str(options.name_ds or "unknown")),
            ("Weights matrix", str(options.name_w or "unknown")),
        ]
        left = [
            ("Dependent Variable", self.name_y),
            ("Frontier", options.frontier),
            ("Effects", options.effects),
        ]
        right = [
            ("Number of Observations", str(self.n)),
            ("Number of Units", str(layout.n_units)),
            ("Number of Periods", str(self.t)),
        ]
        side = "negative" if self._sign > 0 else "positive"
        caption = (
            f"The skewness tests are one-sided: a {options.frontier} frontier needs "
            f"{side} skew."
        )
        blocks: list[Block] = [
            Facts(wide, left, right),
            statistics_table("DIAGNOSTICS", self.tests, caption),
        ]
        if self._evidence.tests is not self.tests:
            within = self._evidence.tests.drop(index=list(self._effects_tests[0]))
            caption = (
                "Unit effects distort the tests above, so the suggestion uses these."
            )
            blocks.append(statistics_table("DIAGNOSTICS WITHIN UNITS", within, caption))
        blocks += [
            frame_table(
                "BY PERIOD",
                self.by_period[_SHOWN_BY_PERIOD],
                "Period",
                decimals=3,
                caption="Moran's I is of the whole fit's residuals; the LM tests are "
                "of each period's own fit.",
            ),
            Remarks("WARNINGS", [f"Warning: {doubt}" for doubt in self.warnings]),
            Remarks(
                "WHAT THE TESTS POINT TO, AT THE 5% LEVEL", self._suggestion.reasons
            ),
            Remarks("SUGGESTED MODEL", [self.suggestion], verbatim=True),
        ]
        return Document(
            "SPATIAL DIAGNOSTICS FOR A FRONTIER", blocks, "DIAGNOSTIC RESULTS"
        )


def _tests_beside_wx(fit: LeastSquares, x: Array) -> pd.DataFrame:
    return tabulated(fit.with_lags_of(x).lag_and_error_tests())


class SpatialDiagnostics(UserInterface, BaseSpatialDiagnostics):
    """Tests on least-squares residuals that say which frontier to fit.

    Parameters
    ----------
    {parameters}

    Attributes
    ----------
    tests : DataFrame
        ``statistic``, ``df`` and ``p_value`` of ``lm_lag``, ``lm_error``, their
        ``robust_`` forms, ``lm_wx`` and ``robust_lm_wx``; in a panel ``unit_effects``
        (Breusch and Pagan) and ``mundlak``; and the one-sided ``skew_coelli`` and
        ``skew_dagostino``, whose small p-values support the chosen ``frontier``.
    by_period : DataFrame
        Moran's I and the LM tests in each period.
    u : ndarray of shape (n, 1)
        The residuals, in the order of the rows given.
    suggested_model, suggestion : str
        The class that the evidence points to, and the call that fits it.
    summary : str

    Examples
    --------
    >>> import spfront
    >>> sample = spfront.dgp.simulate(400, periods=3, rho=0.4)
    >>> spfront.SpatialDiagnostics(sample.y, sample.x, sample.w).suggestion
    'spfront.ML_LagFrontier(y, x, w)'
    """

    _accepts = (
        COMMON_OPTIONS - {"slx_lags", "slx_vars", "w_slx", "vm", "spat_diag"}
    ) | {"effects"}
    _needs_w = True
    _effects = None

    @classmethod
    def _has_constant(cls, options: Options) -> bool:
        return options.effects != "fixed"
