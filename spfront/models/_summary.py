"""The summary of a fitted frontier."""

from abc import abstractmethod
from functools import cached_property

import pandas as pd

from .._exceptions import InputError
from ..diagnostics._least_squares import LeastSquares, Transform
from ..diagnostics._remaining import Innovations, remaining_dependence
from ..diagnostics._restrictions import common_factor_test, has_common_factor
from ..diagnostics._statistics import tabulated
from ..likelihood._inefficiency import TOTAL
from ..report._blocks import (
    coefficient_table,
    distribution_table,
    frame_table,
    impacts_table,
    statistics_table,
)
from ..report._document import Block, Document, Fact, Facts, Remarks, number
from ._applied import AppliedFrontier

_SPILLOVER_ROWS = [
    "own",
    "direct",
    "spill_in",
    "spill_out",
    "total_in",
    "share_indirect",
]


class SummarisedFrontier(AppliedFrontier):
    """Adds the text and notebook displays. Subclasses supply their own blocks."""

    _efficiency_caption = "exp(-E[u|e])."

    @cached_property
    def summary(self) -> str:
        """The results as text, in spreg's layout."""
        return self._document.text(self._options.latex)

    @cached_property
    def spatial_tests(self) -> pd.DataFrame:
        """Tests for the spatial dependence that the model leaves unexplained.

        A non-spatial model gets the LM tests for a lag and an error. A spatial one
        gets tests for correlation with the neighbours and with theirs; a Durbin model
        adds the common-factor test. The columns are ``statistic``, ``df`` and
        ``p_value``.
        """
        panel = self._panel
        if not panel.weights.has_links:
            raise InputError(
                "spatial_tests needs spatial weights. Fit the model with w."
            )
        if self._dependence is None:
            y = panel.y + self._sign * self._expected_inefficiency(panel)
            fit = LeastSquares(y, self._design.values, panel.weights, *self._unit_terms)
            return tabulated(fit.lag_and_error_tests())
        tests = remaining_dependence(self._innovations(), self._multiplier)
        if has_common_factor(self):
            tests["common_factor"] = common_factor_test(self)
        return tabulated(tests)

    @property
    @abstractmethod
    def _unit_terms(self) -> tuple[Transform | None, int]:
        """What finds the part of a column that lasts within units, and its size."""

    @abstractmethod
    def _innovations(self) -> Innovations: ...

    def __repr__(self) -> str:
        layout = self._panel.layout
        return (
            f"<{type(self).__name__} of {self.name_y!r}: {layout.n_units} units, "
            f"{layout.n_periods} period{'s' * (self.t > 1)}; see .summary>"
        )

    def _repr_html_(self) -> str:
        return self._document.html()

    @abstractmethod
    def _fit_facts(self) -> Facts:
        """Lines of the header that depend on the estimator."""

    @abstractmethod
    def _error_blocks(self) -> list[Block]: ...

    @property
    def _spatial_kind(self) -> str:
        """For the title: how y depends on the neighbours, if it does."""
        if self._logdet:
            return "SPATIAL DURBIN" if self._options.slx_lags else "SPATIAL LAG"
        return "SLX" if self._options.slx_lags else ""

    @property
    def _degrees_of_freedom(self) -> int:
        return self.n - self.k - (self._effects == "fixed") * self._panel.layout.n_units

    @cached_property
    def _document(self) -> Document:
        blocks: list[Block] = [
            self._header(),
            coefficient_table("", self.name_x, self.betas[:, 0], self.std_err),
            *self._error_blocks(),
            self._efficiency_block(),
        ]
        if self._panel.x.names and (self._logdet or self._options.slx_lags):
            blocks.append(impacts_table(self.impacts()))
        doubts = list(self.warnings)
        if self._multiplier.rho:
            blocks.append(self._spillover_block())
            doubts += filter(None, [self._spillover_doubt()])
        if self._options.spat_diag:
            is_fitted = self._dependence in ("noise", "inefficiency")
            caption = (
                "These ignore the estimation of the spatial parameter, and so reject "
                "too rarely."
            )
            title = "DIAGNOSTICS FOR SPATIAL DEPENDENCE"
            blocks.append(
                statistics_table(title, self.spatial_tests, caption * is_fitted)
            )
        if self._options.vm:
            covariance = pd.DataFrame(self.vm, index=self.name_x, columns=self.name_x)
            blocks.append(frame_table("COEFFICIENTS VARIANCE MATRIX", covariance))
        blocks.append(Remarks("NOTES", self._notes))
        blocks.append(Remarks("WARNINGS", [f"Warning: {doubt}" for doubt in doubts]))
        return Document(self.title, blocks)

    def _header(self) -> Facts:
        layout, own = self._panel.layout, self._fit_facts()
        wide: list[Fact] = [("Data set", self.name_ds)]
        if self._panel.weights.has_links or self._panel.slx_weights.has_links:
            wide.append(("Weights matrix", self.name_w))
        left = [
            ("Dependent Variable", self.name_y),
            ("Mean dependent var", number(self.mean_y, 4)),
            ("S.D. dependent var", number(self.std_y, 4)),
            ("Pseudo R-squared", f"{self.pr2:.4f}"),
        ]
        if self._logdet:
            left.append(("Spatial Pseudo R-squared", f"{self.pr2_e:.4f}"))
        right = [
            ("Number of Observations", str(self.n)),
            ("Number of Variables", str(self.k)),
            ("Degrees of Freedom", str(self._degrees_of_freedom)),
            ("Number of Units", str(layout.n_units)),
            (
                "Number of Periods",
                str(self.t) + ("" if layout.is_balanced else " at most"),
            ),
        ]
        left += [("Frontier", self.frontier), *own.left]
        return Facts(wide + own.wide, left, right + own.right)

    def _efficiency_block(self) -> Block:
        columns = self._point_columns()
        del columns["inefficiency"]
        caption = self._efficiency_caption
        if self._logdet:
            caption += " Each unit's own, before spillovers."
        return distribution_table("EFFICIENCY", columns, caption)

    def _spillover_block(self) -> Block:
        table = self._spillovers("inefficiency", TOTAL, quiet=True).table()
        columns = {name: table[name].to_numpy() for name in _SPILLOVER_ROWS}
        columns["total efficiency"] = table["efficiency"].to_numpy()
        return distribution_table(
            "INEFFICIENCY SPILLOVERS",
            columns,
            "total_in = direct + spill_in, and total efficiency = exp(-total_in).",
        )
