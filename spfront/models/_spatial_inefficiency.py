"""Frontiers whose inefficiency, and nothing else, is spatially correlated."""

from ..estimators.channels._estimator import SpatialChannels
from ._likelihood import LIKELIHOOD_OPTIONS, LikelihoodResults

_OPTIONS = (LIKELIHOOD_OPTIONS - {"robust", "cluster"}) | {"draws"}


class ML_SIMFrontier(LikelihoodResults):
    """The frontier y = Xβ + v − u with spatial inefficiency u = ρWu + ũ.

    This is the spatial inefficiency model (SIM) of Belotti, Ilardi and Piano Mortari
    (BIP), for a cross-section or a pooled panel. ũ ≥ 0 is a unit's intrinsic
    inefficiency and u its global inefficiency; 0 ≤ ρ < 1/r_max.

    Parameters
    ----------
    {parameters}

    Attributes
    ----------
    rho : float
        The spatial parameter of inefficiency, and the last of ``betas``.
    sigma_u, gammas : float, Series
        The scale of ũ and its determinants.
    is_composite : bool
        Whether ``logll`` is a composite likelihood; ``aic`` and ``schwarz`` are then
        NaN.

    See Also
    --------
    ML_LagFrontier : The other attributes.
    ML_ComboFrontier : Adds correlated noise and a lag of y.

    Notes
    -----
    ``estimator="ml"`` is the full likelihood by expectation propagation. ``"scl"`` is
    BIP's simulated composite likelihood, which estimates ρ less precisely.

    This model mistakes correlated noise for inefficiency, so ``checks`` compares it
    with an alternative model that has correlated noise.

    ``efficiency()`` reports global inefficiency. It adds ``intrinsic`` inefficiency
    with the limits ``intrinsic_lower`` and ``intrinsic_upper``, and the factors
    ``intrinsic_efficiency`` × ``spillover_efficiency`` of BIP eq. 35.

    Examples
    --------
    >>> import spfront
    >>> sample = spfront.dgp.simulate(100, periods=5, rho_inefficiency=0.6)
    >>> model = spfront.ML_SIMFrontier(sample.y, sample.x, sample.w)
    >>> bool(abs(model.rho - 0.6) < 3 * model.std_err[-1])
    True
    """

    _accepts = _OPTIONS
    _estimator = SpatialChannels(None, ("ml", "scl"), is_bip=True)
    _needs_w = True


class ML_SIMFrontierRE(LikelihoodResults):
    """The spatial inefficiency frontier with a normal unit effect: BIP's SIM-TRE.

    Parameters
    ----------
    {parameters}

    Attributes
    ----------
    sigma_effect : float
        The scale of the effects, BIP's τ.
    mundlak_test : Series
        With ``mundlak=True``, BIP's Hausman-type test of random against fixed effects.

    See Also
    --------
    ML_SIMFrontier : The model, its estimators and its results.

    Examples
    --------
    >>> import spfront
    >>> sample = spfront.dgp.simulate(
    ...     100, periods=5, rho_inefficiency=0.6, sigma_effect=0.3)
    >>> model = spfront.ML_SIMFrontierRE(sample.y, sample.x, sample.w, mundlak=True)
    >>> bool(model.mundlak_test["p_value"] > 0.01)
    True
    """

    _accepts = _OPTIONS | {"mundlak"}
    _estimator = SpatialChannels("random", ("ml", "scl"), is_bip=True)
    _needs_w = True


class ML_SIMFrontierFE(LikelihoodResults):
    """The spatial inefficiency frontier with fixed effects: BIP's SIM-TFE.

    Parameters
    ----------
    {parameters}

    Attributes
    ----------
    effects : Series
        The αᵢ of BIP eq. 32.

    See Also
    --------
    ML_SIMFrontier : The model, its estimators and its results.

    Notes
    -----
    ``"ml"`` and ``"scl"`` use first differences and suit short panels. The further
    ``estimator="scl-dummy"`` estimates every effect, and needs more than ten periods.

    Examples
    --------
    >>> import spfront
    >>> sample = spfront.dgp.simulate(
    ...     100, periods=5, rho_inefficiency=0.6, sigma_effect=1.0)
    >>> model = spfront.ML_SIMFrontierFE(sample.y, sample.x, sample.w)
    >>> model.name_x
    ['var_1', 'var_2', 'rho']
    """

    _accepts = _OPTIONS
    _estimator = SpatialChannels("fixed", ("ml", "scl", "scl-dummy"), is_bip=True)
    _needs_w = True
