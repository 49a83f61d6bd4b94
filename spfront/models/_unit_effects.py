"""Frontiers with a random or fixed effect for each unit."""

from ..estimators.exact._estimator import ExactLikelihood
from ..spatial._structure import SPATIAL_LAG
from ._likelihood import LIKELIHOOD_OPTIONS, LikelihoodResults

_RANDOM_OPTIONS = LIKELIHOOD_OPTIONS | {"persistent", "z_persistent", "mundlak"}


class ML_FrontierRE(LikelihoodResults):
    """The four-component frontier y = Xβ + κᵢ − ηᵢ + vᵢₜ − uᵢₜ.

    κ is a normal unit effect, η ≥ 0 persistent inefficiency and u ≥ 0 transient
    inefficiency. ``persistent=False`` drops η, which gives Greene's true random
    effects.

    Parameters
    ----------
    {parameters}

    See Also
    --------
    ML_LagFrontierRE : Adds a spatial lag of y, and describes the estimators.

    Examples
    --------
    >>> import spfront
    >>> rice = spfront.examples.load_rice_farms()
    >>> model = spfront.ML_FrontierRE.from_formula(
    ...     **rice.arguments, z=rice.z, persistent=False)
    >>> round(model.logll, 3), round(model.sigma_effect, 3)
    (-289.675, 0.113)
    """

    _accepts = _RANDOM_OPTIONS | {"obs_weights"}
    _estimator = ExactLikelihood("random")


class ML_LagFrontierRE(LikelihoodResults):
    """The four-component spatial lag frontier y = ρWy + Xβ + κᵢ − ηᵢ + vᵢₜ − uᵢₜ.

    This is eq. 1 of Glass, Kenjegalieva, Sickles and Weyman-Jones (GKSW). κ is a
    normal unit effect, η ≥ 0 persistent inefficiency and u ≥ 0 transient
    inefficiency. In ``efficiency()``, ``persistent``, ``transient`` and
    ``efficiency`` are their NIE, NVE and GVE.

    Parameters
    ----------
    {parameters}

    Attributes
    ----------
    sigma_effect, sigma_persistent : float
        The scales of κ and η.
    gammas_persistent : Series
        The coefficients of ln σ_η, ``CONSTANT`` first.
    effects : Series
        E[κᵢ | the unit's residuals].

    See Also
    --------
    ML_LagFrontier : The other attributes.

    Notes
    -----
    ``estimator`` is ``"ml"``, the full likelihood by adaptive quadrature, or
    ``"stepwise"``, the three steps of GKSW section 2.2, which understate
    inefficiency in short panels.

    Examples
    --------
    >>> import spfront
    >>> sample = spfront.dgp.simulate(
    ...     400, periods=5, rho=0.4, sigma_effect=0.2, sigma_persistent=0.5)
    >>> model = spfront.ML_LagFrontierRE(sample.y, sample.x, sample.w)
    >>> round(model.rho, 1)
    0.4
    >>> lasting = model.spillovers("absolute", component="persistent")
    """

    _accepts = _RANDOM_OPTIONS
    _estimator = ExactLikelihood("random", SPATIAL_LAG)
    _needs_w = True


class ML_FrontierFE(LikelihoodResults):
    """The true fixed-effects frontier y = αᵢ + Xβ + v − u.

    Parameters
    ----------
    {parameters}

    See Also
    --------
    ML_LagFrontierFE : Adds a spatial lag of y, and describes the estimator.

    Examples
    --------
    >>> import spfront
    >>> rice = spfront.examples.load_rice_farms()
    >>> model = spfront.ML_FrontierFE.from_formula(**rice.arguments, z=rice.z)
    >>> round(model.logll, 3), len(model.effects)
    (-348.751, 171)
    """

    _accepts = LIKELIHOOD_OPTIONS | {"obs_weights"}
    _estimator = ExactLikelihood("fixed", None, ("ml",))


class ML_LagFrontierFE(LikelihoodResults):
    """The true fixed-effects spatial lag frontier y = ρWy + αᵢ + Xβ + v − u.

    There is no constant, and every regressor must vary within units. αᵢ absorbs
    any persistent inefficiency, so the efficiencies are transient.

    Parameters
    ----------
    {parameters}

    Attributes
    ----------
    effects : Series
        The αᵢ: each unit's mean residual, moved out to the frontier by its mean
        conditional inefficiency.

    See Also
    --------
    ML_LagFrontier : The other attributes.

    Notes
    -----
    The only ``estimator`` is ``"ml"``. The likelihood is the density of the first
    differences, so it is consistent with T fixed. It cannot be compared with the
    likelihood of a model in levels.

    Examples
    --------
    >>> import spfront
    >>> sample = spfront.dgp.simulate(400, periods=5, rho=0.4, sigma_effect=1.0)
    >>> model = spfront.ML_LagFrontierFE(sample.y, sample.x, sample.w)
    >>> round(model.rho, 1), model.name_x
    (0.4, ['var_1', 'var_2', 'W_dep_var'])
    """

    _accepts = LIKELIHOOD_OPTIONS
    _estimator = ExactLikelihood("fixed", SPATIAL_LAG, ("ml",))
    _needs_w = True
