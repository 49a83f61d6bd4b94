"""Frontiers for cross-sections and pooled panels."""

from ._interface import UserInterface
from ._likelihood import LIKELIHOOD_OPTIONS, BaseML_Frontier


class ML_Frontier(UserInterface, BaseML_Frontier):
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

    _accepts = LIKELIHOOD_OPTIONS


class ML_LagFrontier(UserInterface, BaseML_Frontier):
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
        Whether the optimiser reached a maximum.
    at_boundary : list of str
        The attributes estimated on their bound, such as ``["sigma_u"]``.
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

    _accepts = LIKELIHOOD_OPTIONS
    _needs_w = _has_lag = True
