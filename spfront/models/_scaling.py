"""The frontier whose inefficiency scales one draw in each period."""

from ..analysis._efficiency import factor_table
from ..data._panel import Panel
from ..estimators.scaling._estimator import OreaAlvarez
from ..fit._options import Options
from ._combo import CHANNEL_OPTIONS
from ._likelihood import LikelihoodResults


class ML_ScalingFrontier(LikelihoodResults):
    """Orea and Álvarez's frontier y = ρWy + Xβ + v − u, with u = τWu + h·qₜ.

    h = exp(γ₀ + z′γ) scales a draw qₜ ≥ 0 that all units share in period t, and
    v = λWv + ν. This is the model of Stata's xtsfsp. Within a period, units are ranked
    by z and W alone; ``ML_ComboFrontier`` gives each row a draw of its own.

    Parameters
    ----------
    {parameters}

    Attributes
    ----------
    rho, lam, tau : float or None
        As in ``ML_ComboFrontier``, but τ may be negative.
    factors : Series
        E[qₜ | data], by period.
    sigma_u, gammas : float, Series
        The mean of h, and the coefficients of ln h: half of xtsfsp's.
    mu : float or None
        With ``dist="truncnormal"``, qₜ is N(m, 1) cut at zero. m is ``factor_mu`` in
        ``params``, and ``mu`` is m times ``sigma_u``.

    See Also
    --------
    ML_ComboFrontier : The channels, and the columns of the results.

    Notes
    -----
    The likelihood is exact and sparse. It has one draw for each period, so it needs a
    long panel. ``dist`` is ``"halfnormal"`` or ``"truncnormal"``.

    Examples
    --------
    >>> import spfront
    >>> sample = spfront.dgp.simulate(
    ...     100, periods=20, rho=0.3, rho_inefficiency=0.4, gammas=[0.5], scaling=True)
    >>> model = spfront.ML_ScalingFrontier(
    ...     sample.y, sample.x, sample.w, z=sample.z, channels=["lag", "inefficiency"])
    >>> round(model.rho, 1), round(model.tau, 1), len(model.factors)
    (0.3, 0.4, 20)
    """

    _accepts = CHANNEL_OPTIONS - {"z_mean"}
    _estimator = OreaAlvarez()
    _needs_w = True

    def _run(self, panel: Panel, options: Options) -> None:
        super()._run(panel, options)
        self.factors = factor_table(self._fit)["factor"]
