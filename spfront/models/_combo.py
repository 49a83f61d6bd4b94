"""Frontiers with several spatial channels at once."""

from ..estimators.channels._estimator import SpatialChannels
from ._likelihood import LIKELIHOOD_OPTIONS, LikelihoodResults

CHANNEL_OPTIONS = (LIKELIHOOD_OPTIONS - {"robust", "cluster"}) | {
    "channels",
    "w_noise",
    "w_inefficiency",
}


class ML_ComboFrontier(LikelihoodResults):
    """The frontier y = ρWy + Xβ + v − u, with v = λWv + ṽ and u = τWu + ũ.

    Any of the three channels can be left out, and each can have its own W. A model
    with only one channel attributes all the spatial correlation to it. This model
    estimates each, and warns if the data cannot tell them apart.

    Parameters
    ----------
    {parameters}

    Attributes
    ----------
    rho, lam, tau : float or None
        The parameters of the lag of y, of noise and of inefficiency, with
        0 ≤ τ < 1/r_max. They end ``betas`` in that order, as ``W_y``, ``lambda`` and
        ``tau``. ``None`` for a channel that was not asked for.
    sigma_v, sigma_u : float
        The scales of ṽ and ũ.
    channel_tests : DataFrame
        For each channel, the likelihood ratio of dropping it, and mean efficiency
        without it.

    See Also
    --------
    ML_LagFrontier : The other attributes.
    ML_SIMFrontier : The case with inefficiency alone, and the columns of its results.

    Notes
    -----
    The likelihood is approximated by sparse expectation propagation.

    ``efficiency()`` reports u, before the lag of y. ``spillovers()`` follows ũ through
    both multipliers, and splits what they add into ``via_inefficiency`` and
    ``via_lag``. λ carries no inefficiency.

    Examples
    --------
    >>> import spfront
    >>> sample = spfront.dgp.simulate(
    ...     400, periods=5, rho=0.3, lam_noise=0.5, rho_inefficiency=0.5, gammas=[0.5])
    >>> model = spfront.ML_ComboFrontier(sample.y, sample.x, sample.w, z=sample.z)
    >>> model.name_x[-3:]
    ['W_dep_var', 'lambda', 'tau']
    >>> bool(abs(model.tau - 0.5) < 3 * model.std_err[-1])
    True
    """

    _accepts = CHANNEL_OPTIONS
    _estimator = SpatialChannels()
    _needs_w = True


class ML_ComboFrontierRE(LikelihoodResults):
    """The frontier with several spatial channels and a normal unit effect.

    The effects are independent, and no channel but the lag of y spreads them. There
    is no persistent inefficiency.

    Parameters
    ----------
    {parameters}

    See Also
    --------
    ML_ComboFrontier : The model and its results.

    Examples
    --------
    >>> import spfront
    >>> sample = spfront.dgp.simulate(100, periods=5, lam_noise=0.6, sigma_effect=0.3)
    >>> model = spfront.ML_ComboFrontierRE(
    ...     sample.y, sample.x, sample.w, channels=["noise"])
    >>> model.rho, round(model.sigma_effect, 1)
    (None, 0.3)
    """

    _accepts = CHANNEL_OPTIONS | {"mundlak"}
    _estimator = SpatialChannels("random")
    _needs_w = True


class ML_ComboFrontierFE(LikelihoodResults):
    """The frontier with several spatial channels and fixed effects.

    The likelihood is that of the first differences, so it is consistent with T fixed,
    and cannot be compared with that of a model in levels.

    Parameters
    ----------
    {parameters}

    See Also
    --------
    ML_ComboFrontier : The model and its results.

    Examples
    --------
    >>> import spfront
    >>> sample = spfront.dgp.simulate(
    ...     100, periods=5, rho=0.3, lam_noise=0.6, sigma_effect=1.0)
    >>> model = spfront.ML_ComboFrontierFE(
    ...     sample.y, sample.x, sample.w, channels=["lag", "noise"])
    >>> model.name_x
    ['var_1', 'var_2', 'W_dep_var', 'lambda']
    """

    _accepts = CHANNEL_OPTIONS
    _estimator = SpatialChannels("fixed")
    _needs_w = True
