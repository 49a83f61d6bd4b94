"""Fixed-effects frontiers, with inefficiency measured from the best unit."""

from functools import cached_property
from typing import Any

import pandas as pd

from ..data._panel import Panel
from ..data.formulas._source import Source
from ..data.formulas._table import Table
from ..data.periods._groups import group_of_each_period
from ..diagnostics._residual_dependence import dependence_by_period
from ..estimators.moments._druska_horrace import DruskaHorrace
from ..estimators.moments._schmidt_sickles import SchmidtSickles
from ..fit._options import COMMON_OPTIONS, ENDOGENOUS_OPTIONS, Options
from ._results import FrontierResults

_OPTIONS = (
    COMMON_OPTIONS
    | ENDOGENOUS_OPTIONS
    | {"trim", "robust", "cluster", "lag", "w_lags", "lag_q"}
)


class DistributionFreeResults(FrontierResults):
    # There is no likelihood, and no distribution of inefficiency.
    logll = aic = schwarz = signal_to_noise = gammas = maxima = None

    def _run(self, panel: Panel, options: Options) -> None:
        super()._run(panel, options)
        self.r2 = self._fit.r2


class SS_Frontier(DistributionFreeResults):
    """The distribution-free frontier y = αᵢ + Xβ + v of Schmidt and Sickles.

    Efficiency is exp(αᵢ − max α), mirrored for a cost frontier. It needs no skew,
    but it counts every lasting difference between units as inefficiency.

    Parameters
    ----------
    {parameters}

    Attributes
    ----------
    effects : Series
        The αᵢ; with a trend, their means over each unit's periods.
    sig2, sigma_v : float
        The variance of the noise, corrected for degrees of freedom, and its root.
    r2 : float
        R², counting the effects as explained.

    See Also
    --------
    ML_LagFrontier : The other attributes. Those of a likelihood are ``None`` here.

    Notes
    -----
    ``efficiency()`` adds each period's ``rank``. Its intervals allow for not knowing
    which unit is best, and its three estimators coincide. The estimator is least
    squares; with ``lag``, Gaussian quasi-likelihood; with ``yend``, two-stage least
    squares.

    Examples
    --------
    >>> import spfront
    >>> states = spfront.examples.load_us_states()
    >>> model = spfront.SS_Frontier.from_formula(**states.arguments, lag=True)
    >>> round(model.rho, 3)
    0.275
    >>> model.efficiency().xs(1986, level="year")["rank"].idxmin()
    'California'
    """

    _accepts = _OPTIONS | {"trend", "method", "max_iter", "obs_weights"}
    _estimator = SchmidtSickles()

    @classmethod
    def _uses_w(cls, options: Options) -> bool:
        return options.lag


class GM_ErrorFrontier(DistributionFreeResults):
    """The distribution-free frontier y = αᵢ + Xβ + u with u = λWu + ε.

    This is Druska and Horrace's (DH) model: Kelejian and Prucha's moments give λ,
    and GLS gives β and α. The noise spills over, not the inefficiency. Efficiency is
    exp(αᵢ − max α), mirrored for a cost frontier. ``lag=True`` adds ρWy, by Kelejian
    and Prucha's two-stage least squares; that spreads inefficiency too.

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
        The slopes, any ρ, then λ for each group.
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

    _accepts = _OPTIONS | {"groups", "pooling", "group_effects", "lam"}
    _estimator = DruskaHorrace()
    _needs_w = True

    def _run(self, panel: Panel, options: Options) -> None:
        super()._run(panel, options)
        assert self._fit.period_noise is not None
        self._noise, self.lam = self._fit.period_noise, self._fit.period_noise.lam

    @cached_property
    def by_period(self) -> pd.DataFrame:
        """Each period's own estimates and tests for spatial dependence: DH's Table 2.

        The columns are ``lam``, ``lam_se``, ``sig2``, ``moran_z``, ``moran_p``,
        ``lm`` and ``lm_p``.
        """
        return dependence_by_period(self._fit)

    @cached_property
    def equality_test(self) -> pd.DataFrame:
        """Tests that λ is the same in all ``periods`` and, if given, all ``groups``.

        The columns are ``statistic``, ``df`` and ``p_value``.
        """
        return self._noise.equality_tests()

    @classmethod
    def _from_columns(
        cls, options: Options, table: Table, source: Source
    ) -> dict[str, Any]:
        named = super()._from_columns(options, table, source)
        if isinstance(options.groups, str) and options.groups != "each":
            column = table.column(options.groups, "groups")
            named["groups"] = group_of_each_period(column, table.labels)
        return named
