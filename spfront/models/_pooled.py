"""Frontiers for cross-sections and pooled panels."""

from ..data._panel import Panel
from ..estimators.exact._estimator import ExactLikelihood
from ..fit._options import PATTERN_OPTIONS, Options
from ..spatial._structure import SPATIAL_ERROR, SPATIAL_LAG
from ._likelihood import LIKELIHOOD_OPTIONS, LikelihoodResults


class ML_Frontier(LikelihoodResults):
    """The stochastic frontier y = Xβ + v − u, by maximum likelihood.

    v is normal noise and u ≥ 0 is inefficiency, added instead for a cost frontier.
    ``slx_lags=1`` adds WX. These are the NSF and LSF models of Glass, Kenjegalieva
    and Sickles (GKS). Constructing the model fits it.

    Parameters
    ----------
    {parameters}

    See Also
    --------
    ML_LagFrontier : Adds a spatial lag of y, and lists the attributes.

    Notes
    -----
    ``estimator`` is ``"ml"``, or ``"stepwise"`` for least squares followed by a
    pseudo-likelihood for σᵤ/σᵥ.

    Examples
    --------
    >>> import spfront
    >>> rice = spfront.examples.load_rice_farms()
    >>> model = spfront.ML_Frontier.from_formula(**rice.arguments, z=rice.z)
    >>> round(model.logll, 3), round(model.sigma_v, 3)
    (-303.599, 0.309)
    """

    _accepts = LIKELIHOOD_OPTIONS | {*PATTERN_OPTIONS, "noise", "obs_weights"}
    _estimator = ExactLikelihood()


class ML_LagFrontier(LikelihoodResults):
    """The spatial lag frontier y = ρWy + Xβ + v − u, by maximum likelihood.

    This is eq. 1 of Glass, Kenjegalieva and Sickles (GKS), their SARF;
    ``slx_lags=1`` gives the spatial Durbin frontier, their SDF. The coefficients
    are not elasticities: see ``impacts``. Constructing the model fits it.

    Parameters
    ----------
    {parameters}

    Attributes
    ----------
    summary : str
        The results as text.
    betas : ndarray of shape (k, 1)
        The coefficients: constant, X, WX, then ρ. ``name_x``, ``vm``, ``std_err``,
        ``z_stat`` and ``output`` follow the same order.
    rho : float
        The spatial lag parameter.
    u, predy : ndarray of shape (n, 1)
        The residuals (not inefficiency) and the frontier, in the order of the rows.
    n, k, t : int
        The numbers of rows, coefficients and periods.
    logll, aic, schwarz : float
        The log likelihood with all its constants, and the information criteria.
    sigma_v, sigma_u, signal_to_noise : float
        The scales of noise and inefficiency (their means, where they vary), and
        σᵤ/σᵥ.
    gammas : Series
        The coefficients of ln σᵤ, ``CONSTANT`` first.
    params, cov_params : Series, DataFrame
        Every free parameter, and their covariance matrix.
    converged : bool
        Whether the optimiser reached a maximum, or the flat end of a ridge.
    maxima : DataFrame
        The distinct local maxima found, best first.
    at_boundary : list of str
        The parameters that are estimated on a bound or diverge, such as
        ``["sigma_u"]``.
    checks : DataFrame or None
        ``statistic``, ``p_value`` and ``passed`` of each automatic check that applies;
        ``None`` with ``checks=False``.
    first_stage, endogeneity_test : DataFrame, Series or None
        With ``yend``: each variable's F ``statistic`` for the instruments, with ``df``,
        ``p_value``, ``partial_r2`` and the F ``conditional`` on the other variables;
        and the Wald test that they are exogenous.
    warnings : list of FrontierWarning
        The warnings raised by the fit.

    Notes
    -----
    ``estimator`` is ``"ml"``, the full likelihood, or ``"stepwise"``, GKS section
    2.2: Gaussian likelihood for ρ and β, a pseudo-likelihood for σᵤ/σᵥ, then a
    shift of the constant. ``"stepwise"`` takes no determinants.

    Examples
    --------
    >>> import spfront
    >>> rice = spfront.examples.load_rice_farms()
    >>> model = spfront.ML_LagFrontier.from_formula(**rice.arguments, z=rice.z)
    >>> round(model.rho, 3), round(model.logll, 3)
    (0.2, -279.57)

    With arrays, as in spreg:

    >>> sample = spfront.dgp.simulate(400, periods=5, rho=0.5)
    >>> model = spfront.ML_LagFrontier(sample.y, sample.x, sample.w)
    >>> round(model.rho, 1)
    0.5
    """

    _accepts = LIKELIHOOD_OPTIONS | {*PATTERN_OPTIONS, "noise"}
    _estimator = ExactLikelihood(None, SPATIAL_LAG)
    _needs_w = True


class ML_ErrorFrontier(LikelihoodResults):
    """The spatial error frontier (I − λW)(y − Xβ) = v − u, by maximum likelihood.

    Noise and inefficiency spread alike, through (I − λW)⁻¹, and the regressors do
    not. ``efficiency`` is each unit's own; ``spillovers`` adds its neighbours'.

    Parameters
    ----------
    {parameters}

    Attributes
    ----------
    lam : float
        The spatial parameter, and the last of ``betas``.
    e_filtered : ndarray of shape (n, 1)
        The spatially filtered residuals, which estimate v − u.

    See Also
    --------
    ML_LagFrontier : The other attributes.

    Notes
    -----
    The only ``estimator`` is ``"ml"``.

    Examples
    --------
    >>> import spfront
    >>> sample = spfront.dgp.simulate(400, periods=5, lam=0.5)
    >>> round(spfront.ML_ErrorFrontier(sample.y, sample.x, sample.w).lam, 1)
    0.5
    """

    _accepts = LIKELIHOOD_OPTIONS | {"noise"}
    _estimator = ExactLikelihood(None, SPATIAL_ERROR, ("ml",))
    _needs_w = True

    def _run(self, panel: Panel, options: Options) -> None:
        super()._run(panel, options)
        self.e_filtered = self._column(self._fit.spatial.filtered(self._fit.residuals))
