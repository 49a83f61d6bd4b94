"""The user class for the tests before a fit."""

from functools import cached_property
from typing import Any

import pandas as pd

from .._options import one_of, whole_number
from ..data._panel import Panel
from ..data._unobserved import Outline
from ..diagnostics._esda import permuted_moran
from ..diagnostics._preliminary import PreliminaryTests
from ..fit._options import COMMON_OPTIONS, Options
from ..report._diagnostics import diagnostics_document
from ..report.formats._html import document_html
from ..report.formats._latex import document_latex
from ..report.formats._text import document_text
from ._interface import UserInterface


class SpatialDiagnostics(UserInterface):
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
        COMMON_OPTIONS - {"slx_lags", "slx_vars", "w_slx", "vm", "spat_diag", "checks"}
    ) | {"effects"}
    _needs_w = True

    def _run(self, panel: Panel, options: Options) -> None:
        self._found = found = PreliminaryTests(panel, options)
        layout, self.name_y, self.tests = panel.layout, panel.name_y, found.tests
        self.n = layout.n_rows
        self.t = layout.n_periods
        self.warnings = list(panel.warnings)
        self.u = layout.restore(found.residuals)[:, None]

    @property
    def __spfront__(self) -> PreliminaryTests:
        return self._found

    @cached_property
    def by_period(self) -> pd.DataFrame:
        """Moran's I and the LM tests in each period.

        ``moran_i``, ``moran_z`` and ``moran_p`` are esda's, for the period's residuals.
        ``residual_z`` and ``residual_p``, which use the moments of regression
        residuals, and the LM tests (p-values end in ``_p``) come from the period's own
        regression, so that a shock common to all units does not count.
        """
        return self._found.by_period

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
        return self._found.local_moran(time, permutations, level, seed)

    def moran(
        self,
        of: str = "residuals",
        time: Any = None,
        permutations: int = 999,
        seed: int | None = None,
    ) -> Any:
        """Moran's I of the residuals, for esda's and splot's plots.

        Parameters
        ----------
        of : {"residuals"}
            A fitted model also has ``"efficiency"``.
        time, permutations, seed
            As in ``local_moran``.

        Returns
        -------
        esda.Moran
            Its ``y`` is in the order of ``w.id_order``, which holds the units' ids.

        Examples
        --------
        >>> import spfront
        >>> states = spfront.examples.load_us_states()
        >>> checks = spfront.SpatialDiagnostics.from_formula(**states.arguments)
        >>> bool(checks.moran(time=1986).p_sim < 0.05)
        True
        """
        one_of("of", of, ["residuals"])
        seed = self._found.options.seed if seed is None else whole_number("seed", seed)
        return permuted_moran(*self._found.cross_section(time), permutations, seed)

    @property
    def suggested_model(self) -> str:
        """The name of the class that the evidence points to."""
        return self._found.suggestion.model

    @property
    def suggestion(self) -> str:
        """The call that fits it, in terms of ``data`` (or ``y``, ``x``) and ``w``."""
        return self._found.suggested_call

    @property
    def summary(self) -> str:
        """The tests as text, ending with the call that fits the suggested model."""
        write = document_latex if self._found.options.latex else document_text
        return write(diagnostics_document(self._found))

    def __repr__(self) -> str:
        return (
            f"<SpatialDiagnostics of {self.name_y!r}, pointing to "
            f"{self.suggested_model}; see .summary>"
        )

    def _repr_html_(self) -> str:
        return document_html(diagnostics_document(self._found))

    @classmethod
    def _outline(cls, options: Options) -> Outline:
        effects = "fixed" if options.effects == "fixed" else None
        return Outline(effects, bool(options.slx_lags))
