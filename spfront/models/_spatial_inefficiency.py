"""Frontiers whose inefficiency, and nothing else, is spatially correlated."""

from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from .._exceptions import InputError
from .._typing import Array
from ..analysis._efficiency import point_estimates
from ..likelihood._inefficiency import TOTAL
from ..likelihood.sim._fit import (
    Settings,
    drawn_inefficiency,
    estimate_spatial,
    propagation_error,
)
from ..likelihood.sim._model import RHO
from ..likelihood.sim._propagation import refuse_if_too_large
from ..report._document import Facts, number
from ..spatial._logdet import LogDeterminant
from ._interface import UserInterface
from ._likelihood import LIKELIHOOD_OPTIONS, BaseML_Frontier

_OPTIONS = (LIKELIHOOD_OPTIONS - {"robust"}) | {"draws", "progress"}
# Above this σᵤ/σᵥ, the error of expectation propagation starts to show in σᵥ.
_LITTLE_NOISE = 3.0


class BaseML_SIMFrontier(BaseML_Frontier):
    _estimators: ClassVar[tuple[str, ...]] = ("ml", "scl")
    _dependence = "inefficiency"
    _efficiency_caption = (
        "Global: exp(-E[u|e]), with what the neighbours pass on; intrinsic is "
        "inefficiency."
    )

    def _fit(self) -> None:
        panel, options, design = self._panel, self._options, self._design
        self._choose_estimator()
        self.is_composite = self.estimator != "ml"
        if not self.is_composite:
            refuse_if_too_large(panel.layout)
        elif options.dist == "truncnormal":
            raise InputError(
                f"estimator={self.estimator!r} scales one set of draws, so it needs a "
                "one-parameter distribution. For dist='truncnormal', use 'ml'."
            )
        plain, logdet = (
            self._problem(lambda: self._linear_frontier(None), 1),
            LogDeterminant(panel.weights, options.method),
        )
        fit = estimate_spatial(
            plain,
            lambda: self._filtered_frontier(logdet),
            logdet,
            design.names,
            self._settings,
        )
        self._intrinsic, self._multiplier = fit.intrinsic, fit.multiplier
        self._effective_draws, self.rho = fit.effective_draws, fit.multiplier.rho
        if self._effects == "fixed":
            # BIP eq. 32: the mean residual, moved out by the expected inefficiency.
            fit.estimates.effect = self._sign * panel.layout.between(fit.mean_shortfall)
        self._store_estimates(
            fit.estimates, [*design.names, RHO], plain.n_parameters + 1
        )
        if self.is_composite:
            self.aic = self.schwarz = np.nan
            self._notes.append(
                "A composite likelihood leaves out the dependence between units. It "
                "has no AIC, and does not suit likelihood-ratio tests. The sandwich "
                "treats units as independent, as the paper does, so the standard "
                "errors of rho and the scales are too small: in simulations their 95% "
                "intervals covered 75-93% of the time. For inference on them, use "
                "estimator='ml' or bootstrap()."
            )
        elif self._effects and self.signal_to_noise > _LITTLE_NOISE and self.rho:
            self._notes.append(
                "With unit effects and so little noise, expectation propagation "
                "understates the log likelihood by up to about 0.01 for each row, and "
                "tends to overstate sigma_v."
            )

    @property
    def _settings(self) -> Settings:
        o = self._options
        return Settings(self.estimator, o.draws, o.seed, o.max_iter, o.progress)

    @cached_property
    def _likelihood_shortfall(self) -> float:
        estimates = self._estimates
        return propagation_error(estimates.problem, estimates.point, self._settings)

    def _composed(self, noise: Array, inefficiency: Array) -> Array:
        return noise - self._multiplier(inefficiency)

    def _drawn_with(self, other: Self, rng: np.random.Generator) -> tuple[Array, Array]:
        problem, point = self._with_parameters_of(other)
        return drawn_inefficiency(
            problem, point, other._multiplier, self._settings, rng
        )

    def _own_inefficiency(self, component: str) -> Array:
        return self._intrinsic.mean(component)

    def _point_columns(self) -> dict[str, Array]:
        return super()._point_columns() | {"intrinsic": self._intrinsic.mean(TOTAL)}

    def _efficiency_columns(self, estimator: str, level: float) -> dict[str, Array]:
        columns = super()._efficiency_columns(estimator, level)
        intrinsic, tail = self._intrinsic, (1 - level) / 2
        own = point_estimates(intrinsic, estimator)
        return columns | {
            "intrinsic": own[0],
            "intrinsic_lower": intrinsic.quantile(tail, TOTAL),
            "intrinsic_upper": intrinsic.quantile(1 - tail, TOTAL),
            "intrinsic_efficiency": own[1],
            "spillover_efficiency": columns["efficiency"] / own[1],
        }

    @property
    def _method_title(self) -> str:
        return (
            "SIMULATED COMPOSITE LIKELIHOOD"
            if self.is_composite
            else super()._method_title
        )

    @property
    def _spatial_kind(self) -> str:
        return "SPATIAL INEFFICIENCY"

    def _fit_facts(self) -> Facts:
        facts = super()._fit_facts()
        if not self.is_composite:
            return facts
        left = [
            facts.left[0],
            ("Composite log lik.", number(self.logll, 4)),
            ("Standard errors", "sandwich"),
        ]
        right = [("Halton draws", str(self._options.draws)), facts.right[-1]]
        if self._effective_draws is not None:
            right.insert(1, ("Effective draws", f"{self._effective_draws:.0f}"))
        return Facts([], left, right)


class ML_SIMFrontier(UserInterface, BaseML_SIMFrontier):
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

    Notes
    -----
    ``estimator="ml"`` is the full likelihood by expectation propagation. It uses
    dense matrices, and refuses more than 2,000 units or T·N³ above 2·10¹⁰.
    ``"scl"`` is BIP's simulated composite likelihood, which is sparse but estimates
    ρ less precisely.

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
    _needs_w = True


class ML_SIMFrontierRE(UserInterface, BaseML_SIMFrontier):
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
    _effects = "random"
    _needs_w = True


class ML_SIMFrontierFE(UserInterface, BaseML_SIMFrontier):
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
    _effects = "fixed"
    _estimators = ("ml", "scl", "scl-dummy")
    _needs_w = True
