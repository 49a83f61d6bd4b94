"""What every fitted frontier offers, whatever estimated it."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy.stats import norm
from spreg.utils import RegressionPropsY

from .._exceptions import FrontierWarning, InputError, SpilloverWarning, warn
from .._options import confidence_level, frontier_sign, one_of, whole_number
from .._typing import Array
from ..analysis._efficiency import ESTIMATORS, efficiency_columns
from ..analysis._impacts import Impacts
from ..analysis._spillovers import SCALES, Spillovers
from ..data._design import Design, build_design
from ..data._panel import Panel
from ..data._time import order_doubt
from ..likelihood._inefficiency import PERSISTENT, TOTAL, TRANSIENT, Inefficiency
from ..spatial._logdet import LogDeterminant
from ..spatial._multiplier import Multiplier
from ._options import DETERMINANT_OPTIONS, Options


class BaseFrontier(RegressionPropsY, ABC):
    """A frontier fitted to a clean ``Panel``. Subclasses supply ``_fit``."""

    _effects: ClassVar[str | None] = None
    _inefficiency: Inefficiency
    # The multiplier that carries inefficiency from unit to unit.
    _multiplier: Multiplier
    # Set where y has a spatial lag.
    _logdet: LogDeterminant | None = None

    # How the model is spatial: "lag", "error", "inefficiency" or "noise".
    _dependence: str | None = None

    title: str
    is_composite = False
    rho: float | None = None
    lam: Any = None
    effects: pd.Series | None = None
    converged = True

    def __init__(self, panel: Panel, options: Options) -> None:
        # The panel has its own copy of the data, so the user's objects are let go.
        let_go: dict[str, Any] = dict.fromkeys((*DETERMINANT_OPTIONS, "w_slx"))
        self._panel, self._options = panel, replace(options, **let_go)
        self._sign = frontier_sign(options.frontier)
        self.frontier = options.frontier
        self.n, self.t = panel.layout.n_rows, panel.layout.n_periods
        self.y = self._column(panel.y)
        self.name_y = panel.name_y
        self.name_w = "unknown" if options.name_w is None else str(options.name_w)
        self.name_ds = "unknown" if options.name_ds is None else str(options.name_ds)
        self.dropped = panel.dropped
        self.at_boundary: list[str] = []
        self.warnings: list[FrontierWarning] = list(panel.doubts)
        if self._uses_order_of_periods and panel.layout.is_panel:
            times = panel.layout.index.get_level_values(1).unique()
            self.warnings += filter(None, [order_doubt(times)])
        self._multiplier = Multiplier(panel.weights, 0.0)
        self._design = self._build_design()
        self._notes = list(self._design.notes)
        self._fit()

    @abstractmethod
    def _fit(self) -> None: ...

    def efficiency(self, estimator: str = "jlms", level: float = 0.95) -> pd.DataFrame:
        """Each row's efficiency, in (0, 1] for production and cost alike.

        In a spatial lag model this is the unit's own efficiency; ``spillovers``
        adds what its neighbours pass to it.

        Parameters
        ----------
        estimator : {"jlms", "bc", "mode"}, default "jlms"
            exp(−E[u|ε]) as in the papers, Battese and Coelli's E[exp(−u)|ε], or
            exp(−u) at the conditional mode of u.
        level : float, default 0.95
            The probability of Horrace and Schmidt's interval. It takes the
            parameters as known; ``bootstrap`` does not.

        Returns
        -------
        DataFrame
            ``inefficiency`` (E[u|ε], or the mode), ``efficiency``, ``lower`` and
            ``upper``, in the order of the rows given. Four-component models add
            ``persistent`` and ``transient``, each with ``_lower`` and ``_upper``;
            spatial inefficiency models add ``intrinsic`` and its relatives;
            distribution-free models add ``rank``.

        Examples
        --------
        >>> import spfront
        >>> rice = spfront.examples.load_rice_farms()
        >>> model = spfront.ML_Frontier.from_formula(**rice.arguments, z=rice.z)
        >>> round(float(model.efficiency()["inefficiency"].mean()), 3)
        0.128
        """
        estimator = one_of("estimator", estimator, ESTIMATORS)
        columns = self._efficiency_columns(estimator, confidence_level(level))
        return self._panel.layout.table(columns)

    def spillovers(
        self, scale: str = "inefficiency", component: str = "total"
    ) -> pd.DataFrame:
        """What each unit keeps, imports from the others and exports to them.

        With S = (I − ρW)⁻¹ and a period's vector a, ``direct`` is the diagonal of
        S·diag(a), ``total_in`` its row sums and ``total_out`` its column sums.

        Parameters
        ----------
        scale : {"inefficiency", "absolute", "relative"}, default "inefficiency"
            a is inefficiency û (Kutlu); efficiency exp(−û), whose totals may exceed
            1 (GKSW); or efficiency with each measure divided by its largest size in
            the period (GKS).
        component : {"total", "persistent", "transient"}, default "total"
            The part of inefficiency to follow, in four-component models.

        Returns
        -------
        DataFrame
            ``own``, ``direct``, ``spill_in``, ``spill_out``, ``total_in``,
            ``total_out``; ``share_direct`` and ``share_indirect`` of ``total_in``;
            ``share_direct_out`` and ``share_indirect_out`` of ``total_out``. The
            inefficiency scale adds ``efficiency`` = exp(−``total_in``), and its
            factors ``own_efficiency`` and ``spillover_efficiency``.

        Examples
        --------
        >>> import spfront
        >>> rice = spfront.examples.load_rice_farms()
        >>> model = spfront.ML_LagFrontier.from_formula(**rice.arguments, z=rice.z)
        >>> round(float(model.spillovers()["share_indirect"].mean()), 1)
        0.2
        """
        return self._spillovers(scale, component).table()

    def spillovers_by_order(
        self, order: int = 4, scale: str = "inefficiency", component: str = "total"
    ) -> pd.DataFrame:
        """``spillovers`` for each term ρᵏWᵏ of the multiplier (GKSW eq. 16).

        Over all orders the amounts add up to those of ``spillovers`` and the
        efficiencies multiply to them. Shares are within an order.

        Parameters
        ----------
        order : int, default 4
            The highest power of W. Order 0 is the unit itself.
        scale, component : str
            As in ``spillovers``.

        Returns
        -------
        DataFrame
            The columns of ``spillovers``, with a last index level ``order``.

        Examples
        --------
        >>> import spfront
        >>> rice = spfront.examples.load_rice_farms()
        >>> model = spfront.ML_LagFrontier.from_formula(**rice.arguments, z=rice.z)
        >>> decay = model.spillovers_by_order(2).groupby("order")["total_in"].mean()
        >>> (decay / decay[0]).round(2).tolist()
        [1.0, 0.2, 0.04]
        """
        order = whole_number("order", order)
        return self._spillovers(scale, component).by_order(order)

    def spillover_pairs(
        self, time: Any = None, units: Any = None, component: str = "total"
    ) -> pd.DataFrame:
        """Who passes how much inefficiency to whom (Kutlu eqs. 9 and 10).

        Parameters
        ----------
        time : label, optional
            One period. By default, all of them.
        units : label or list of labels, optional
            The receiving units. By default, all of them.
        component : str
            As in ``spillovers``.

        Returns
        -------
        DataFrame
            Indexed by ``receiver``, ``source`` and, unless ``time`` is given, the
            period. Over its sources, a receiver's ``inefficiency`` adds up to its
            ``total_in``, ``efficiency`` multiplies to its total efficiency, and
            ``share`` adds up to 1.

        Examples
        --------
        >>> import spfront
        >>> rice = spfront.examples.load_rice_farms()
        >>> model = spfront.ML_LagFrontier.from_formula(**rice.arguments, z=rice.z)
        >>> pairs = model.spillover_pairs(time=1, units=[7])
        >>> len(pairs), round(float(pairs["share"].sum()), 6)
        (171, 1.0)
        """
        return self._spillovers("inefficiency", component).pairs(time, units)

    def impacts(
        self, inference: str = "delta", draws: int = 1000, seed: int | None = None
    ) -> pd.DataFrame:
        """The mean effect of each regressor on own y, on others' y, and in total.

        Parameters
        ----------
        inference : {"delta", "simulation"}, default "delta"
            Standard errors by the delta method, or from normal draws of the
            coefficients with an admissible ρ. The effects are the same in both.
        draws : int, default 1000
            The number of draws.
        seed : int, optional
            By default, the model's.

        Returns
        -------
        DataFrame
            By variable: ``direct``, ``indirect`` and ``total``, each with ``_se``
            and ``_p``.

        Examples
        --------
        >>> import spfront
        >>> rice = spfront.examples.load_rice_farms()
        >>> model = spfront.ML_LagFrontier.from_formula(**rice.arguments, z=rice.z)
        >>> land = model.impacts().loc["np.log(land)"]
        >>> round(float(land["indirect"] / land["total"]), 1)
        0.2
        """
        size = self._n_mean_coefficients
        coefficients, covariance = self.betas[:size, 0], self.vm[:size, :size]
        if one_of("inference", inference, ["delta", "simulation"]) == "delta":
            return self._impacts.delta(coefficients, covariance)
        seed = self._options.seed if seed is None else whole_number("seed", seed)
        draws = whole_number("draws", draws, least=2)
        return self._impacts.simulated(coefficients, covariance, draws, seed)

    @property
    def rho_bounds(self) -> tuple[float, float]:
        """The admissible range (1/r_min, 1/r_max) of a spatial parameter under W."""
        return self._panel.weights.lower_bound, self._panel.weights.upper_bound

    @cached_property
    def predy_e(self) -> Array:
        """The frontier's reduced form, which does not use the neighbours' y."""
        if self._logdet is None:
            return self.predy.copy()
        return self._column(self._multiplier(self._exogenous_part))

    @property
    def e_pred(self) -> Array:
        """y less ``predy_e``."""
        return self.y - self.predy_e

    @property
    def pr2(self) -> float:
        """The squared correlation of y with ``predy``."""
        return _squared_correlation(self.y, self.predy)

    @property
    def pr2_e(self) -> float:
        """The squared correlation of y with ``predy_e``."""
        return _squared_correlation(self.y, self.predy_e)

    @property
    def _uses_order_of_periods(self) -> bool:
        options, given = self._options, self._panel.given
        has_list = isinstance(options.groups, list | tuple | np.ndarray) or any(
            weights and weights.is_list for weights in given
        )
        return bool(options.time_decay or options.trend or has_list)

    def _refitted(self, panel: Panel, **changes: Any) -> Self:
        """The same model with other data or options, fitted without a word."""
        other = object.__new__(type(self))
        options = replace(self._options, progress=False, **changes)
        BaseFrontier.__init__(other, panel, options)
        return other

    def _build_design(self) -> Design:
        panel, options = self._panel, self._options
        absorb = panel.layout.between if self._effects == "fixed" else None
        return build_design(
            panel, options.slx_lags, options.slx_vars, options.mundlak, absorb
        )

    def _store(
        self,
        params: pd.Series,
        cov_params: pd.DataFrame,
        names: list[str],
        effects: Any = 0.0,
        held: dict[str, float] | None = None,
    ) -> None:
        """Set spreg's attributes for the coefficients with these ``names``.

        Those that are not free parameters are zero, or as ``held`` gives them.
        ``effects`` are any fixed effects, for each row.
        """
        self.params, self.cov_params = params, cov_params
        self.name_x, self.k = names, len(names)
        values = dict.fromkeys(names, 0.0) | (held or {}) | params.to_dict()
        self.betas = np.array([values[name] for name in names], dtype=float)[:, None]
        self.vm = cov_params.reindex(
            index=names, columns=names, fill_value=0.0
        ).to_numpy(copy=True)
        self.std_err = np.sqrt(np.maximum(self.vm.diagonal(), 0.0))
        z = self.betas[:, 0] / np.where(self.std_err > 0, self.std_err, np.nan)
        p = 2 * norm.sf(np.abs(z))
        self.z_stat = list(zip(z.tolist(), p.tolist(), strict=True))
        self.output = pd.DataFrame(
            {
                "var_names": self.name_x,
                "coefficients": self.betas[:, 0],
                "std_err": self.std_err,
                "zt_stat": z,
                "prob": p,
            }
        )
        self.x = self._panel.layout.restore(self._design.values)
        slopes = self.betas[: len(self._design.names), 0]
        self._row_effects = effects
        self._exogenous_part = self._design.values @ slopes + effects
        self._residuals = self._residuals_of(self.betas[:, 0]) - effects
        self.u = self._column(self._residuals)
        self.predy = self.y - self.u
        self.utu = float(self._residuals @ self._residuals)

    def _residuals_of(self, coefficients: Array) -> Array:
        """y − Xβ − ρWy, before any unit effects."""
        panel, size = self._panel, len(self._design.names)
        residuals = panel.y - self._design.values @ coefficients[:size]
        if self._logdet is None:
            return residuals
        return residuals - coefficients[size] * panel.weights.lag(panel.y)

    def _column(self, values: Array) -> Array:
        return self._panel.layout.restore(values)[:, None]

    def _point_columns(self) -> dict[str, Array]:
        """The columns of ``efficiency()`` that need no interval."""
        means = {
            part: self._inefficiency.mean(part)
            for part in (TOTAL, *self._inefficiency.parts)
        }
        total = means.pop(TOTAL)
        return {"inefficiency": total, "efficiency": np.exp(-total)} | {
            part: np.exp(-u) for part, u in means.items()
        }

    def _efficiency_columns(self, estimator: str, level: float) -> dict[str, Array]:
        return efficiency_columns(self._inefficiency, estimator, level)

    @property
    def _n_mean_coefficients(self) -> int:
        return len(self._design.names) + (self._logdet is not None)

    @cached_property
    def _impacts(self) -> Impacts:
        return Impacts(self._panel, self._design, self._logdet, self._multiplier)

    def _own_inefficiency(self, component: str) -> Array:
        """The inefficiency that arises in each row, before any spills over."""
        return self._inefficiency.mean(component)

    def _spillovers(
        self, scale: str, component: str, quiet: bool = False
    ) -> Spillovers:
        scale = one_of("scale", scale, SCALES)
        component = one_of("component", component, [TOTAL, PERSISTENT, TRANSIENT])
        if component not in (TOTAL, *self._inefficiency.parts):
            raise InputError(
                f"This model does not split inefficiency, so component={component!r} "
                "is undefined. ML_FrontierRE and ML_LagFrontierRE do, with "
                "persistent=True."
            )
        if not quiet and (doubt := self._spillover_doubt()):
            warn(doubt)
        own = self._own_inefficiency(component)
        return Spillovers(self._panel.layout, self._multiplier, own, scale)

    def _spillover_doubt(self) -> SpilloverWarning | None:
        if self._multiplier.rho >= 0:
            return None
        return SpilloverWarning(
            f"The spatial parameter is negative ({self._multiplier.rho:.4g}), so the "
            "multiplier has negative entries: spillovers can be negative, shares can "
            "leave [0, 1] and total efficiency can exceed 1. Kutlu's reading of them "
            "as efficiencies needs rho >= 0."
        )


def _squared_correlation(y: Array, fitted: Array) -> float:
    if np.ptp(fitted) <= 1e-12 * np.abs(fitted).max():
        return 0.0
    return float(np.corrcoef(y[:, 0], fitted[:, 0])[0, 1] ** 2)
