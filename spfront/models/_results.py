"""The attributes, named as in spreg, and the methods that every frontier has."""

from functools import cached_property
from typing import Any, ClassVar

import geopandas
import numpy as np
import pandas as pd
from scipy.special import ndtr
from spreg.utils import RegressionPropsY

from .._exceptions import InputError
from .._options import confidence_level, flag, one_of, whole_number
from .._text import shown_name
from .._typing import Array
from ..analysis._bootstrap import Bootstrap, run_bootstrap
from ..analysis._efficiency import efficiency_table
from ..analysis._geography import results_table, with_geometry
from ..analysis._impacts import Impacts
from ..analysis._intervals import confidence_intervals
from ..analysis._marginal import marginal_effects
from ..analysis._prediction import new_columns, new_panel, predicted
from ..analysis._replicates import Replicates
from ..analysis._spillovers import spillovers_of
from ..analysis._technology import elasticity_table, monotone_shares
from ..analysis._unit_means import unit_means
from ..analysis.productivity._decomposition import Growth
from ..analysis.productivity._tables import VIEWS, growth_table
from ..data._design import needs_panel
from ..data._panel import Panel
from ..data._unobserved import Outline
from ..diagnostics._esda import measure_of, permuted_moran
from ..diagnostics._residual_dependence import spatial_tests
from ..diagnostics.checks._review import reviewed
from ..fit._fit import Fit
from ..fit._labels import SIGMA_EFFECT, SIGMA_PERSISTENT, SIGMA_U, SIGMA_V
from ..fit._options import UNBALANCED, Options
from ..fit._protocols import Estimator
from ..report._document import Document
from ..report._summary import summary_document
from ..report.formats._html import document_html
from ..report.formats._latex import document_latex
from ..report.formats._text import document_text
from ._interface import UserInterface


class FrontierResults(UserInterface, RegressionPropsY):
    """Shows the ``Fit`` that the subclass's ``_estimator`` makes."""

    _estimator: ClassVar[Estimator]
    is_composite = False
    rho: float | None = None
    lam: Any = None
    tau: float | None = None
    effects: pd.Series | None = None
    first_stage: pd.DataFrame | None = None
    endogeneity_test: pd.Series | None = None
    name_yend: list[str] | None = None
    name_q: list[str] | None = None

    def _run(self, panel: Panel, options: Options) -> None:
        layout = panel.layout
        if self._estimator.effects and layout.n_rows == layout.n_units:
            raise needs_panel(type(self).__name__)
        if self._estimator.effects or options.patterns:
            layout.refuse_split_units()
        self._fit = fit = reviewed(self._estimator(panel, options))
        self.checks = None if fit.checks is None else fit.checks.copy()
        self.title, self.frontier = fit.description.title, options.frontier
        self.name_y, self.name_x = panel.name_y, list(fit.coefficients.index)
        self.name_w, self.name_ds = map(shown_name, (options.name_w, options.name_ds))
        self.n, self.t, self.k = layout.n_rows, layout.n_periods, len(self.name_x)
        self.y, self.u = self._column(panel.y), self._column(fit.residuals)
        self.x, self.predy = layout.restore(fit.design.values), self.y - self.u
        self.utu, self.dropped = float(fit.residuals @ fit.residuals), panel.dropped
        self.params, self.cov_params = fit.params.copy(), fit.cov_params.copy()
        betas, self.std_err = fit.coefficients.to_numpy(copy=True), fit.std_err
        self.betas, self.vm = betas[:, None], fit.covariance.to_numpy(copy=True)
        z = betas / np.where(self.std_err > 0, self.std_err, np.nan)
        p = 2 * ndtr(-np.abs(z))
        self.z_stat = list(zip(z.tolist(), p.tolist(), strict=True))
        columns = {"coefficients": betas, "std_err": self.std_err, "zt_stat": z}
        self.output = pd.DataFrame({"var_names": self.name_x, **columns, "prob": p})
        for name, label in fit.spatial.aliases.items():
            setattr(self, name, fit.spatial.parameters[label])
        self.sigma_v, self.sigma_u = fit.scales[SIGMA_V], fit.scales.get(SIGMA_U)
        self.sigma_effect = fit.scales.get(SIGMA_EFFECT)
        self.sigma_persistent = fit.scales.get(SIGMA_PERSISTENT)
        if fit.effects is not None:
            self.effects = layout.by_unit(layout.unit_means(fit.effects), "effect")
        self.sig2, self.robust, self.converged = fit.sig2, options.robust, fit.converged
        if found := fit.endogeneity:
            self.first_stage = found.first_stage.copy()
            self.endogeneity_test = None if found.test is None else found.test.copy()
        if given := panel.endogenous:
            self.name_yend = list(given.variables.names)
            self.name_q = list(given.instruments.names)
        self.at_boundary, self.warnings = list(fit.at_boundary), list(fit.warnings)

    @property
    def __spfront__(self) -> Fit:
        return self._fit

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
            spatial inefficiency models add ``intrinsic`` and related columns;
            distribution-free models add ``rank``.

        Examples
        --------
        >>> import spfront
        >>> rice = spfront.examples.load_rice_farms()
        >>> model = spfront.ML_Frontier.from_formula(**rice.arguments, z=rice.z)
        >>> round(float(model.efficiency()["inefficiency"].mean()), 3)
        0.128
        """
        return efficiency_table(self._fit, estimator, level)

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
            factors ``own_efficiency`` and ``spillover_efficiency``. Where S is the
            product of two multipliers, ``via_inefficiency`` and ``via_lag`` are what
            each adds to ``own`` to make ``total_in``. The relative scale splits its
            ``total_in`` into ``direct_of_in`` + ``indirect_of_in``, and ``total_out``
            likewise (GKS eqs. 21 and 22).

        Examples
        --------
        >>> import spfront
        >>> rice = spfront.examples.load_rice_farms()
        >>> model = spfront.ML_LagFrontier.from_formula(**rice.arguments, z=rice.z)
        >>> round(float(model.spillovers()["share_indirect"].mean()), 1)
        0.2
        """
        return spillovers_of(self._fit, scale, component).table()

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
        return spillovers_of(self._fit, scale, component).by_order(order)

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
        return spillovers_of(self._fit, component=component).pairs(time, units)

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
        if one_of("inference", inference, ["delta", "simulation"]) == "delta":
            return Impacts(self._fit).delta()
        draws = whole_number("draws", draws, least=2)
        return Impacts(self._fit).simulated(draws, self._seed(seed))

    def marginal_effects(
        self, variables: Any = None, *, at: str = "mean", by_row: bool = False
    ) -> pd.DataFrame:
        """``impacts`` by original variable, through every term that contains it.

        A continuous variable gets the derivative of y, as the formula writes y. A
        category or a dummy gets the change from its base. Lags and leads move with the
        variable, as in a lasting change.

        Parameters
        ----------
        variables : str or list of str, optional
            By default, all of them.
        at : {"mean", "overall"}, default "mean"
            With continuous variables at their means and categories at their shares, or
            the mean of the rows' own effects.
        by_row : bool, default False
            For each row, in place of either. Its ``indirect`` effect is what it gets
            when all the other units change.

        Returns
        -------
        DataFrame
            The columns of ``impacts``. With ``by_row``, those under each variable, in
            the order of the rows given.

        Examples
        --------
        >>> import spfront
        >>> rice = spfront.examples.load_rice_farms()
        >>> model = spfront.ML_LagFrontier.from_formula(
        ...     "np.log(output) ~ np.log(land) * wet + labor + I(labor**2)",
        ...     rice.data, rice.w, unit="farm", time="season", z=rice.z)
        >>> list(model.marginal_effects().index)
        ['land', 'wet', 'labor']
        >>> model.marginal_effects(by_row=True)["labor", "direct"].shape
        (1026,)
        """
        at = one_of("at", at, ["mean", "overall"])
        return marginal_effects(
            self._fit, variables, "rows" if flag("by_row", by_row) else at
        )

    def elasticities(
        self, quantities: list[str] | None = None, *, by_row: bool = False
    ) -> pd.DataFrame:
        """Elasticities through every term, and returns to scale.

        For a production frontier, returns to scale are the sum of the inputs'
        elasticities. For a cost frontier they are one over the sum of the outputs',
        and their indirect part is the total less the direct.

        Parameters
        ----------
        quantities : list of str, optional
            The inputs (the outputs, for cost): variables that the formula logs, or
            regressors that hold logs. By default those of ``translog(...)`` or, in a
            production frontier without it, every variable that the formula logs.
        by_row : bool, default False
            For each row, in place of at the mean of the logs. A row's ``indirect``
            elasticity is its response when all the other units change.

        Returns
        -------
        DataFrame
            The columns of ``impacts``, for each variable and ``returns_to_scale``,
            whose ``direct_p`` and ``total_p`` test constant returns. With ``by_row``,
            those under each variable, in the order of the rows given.

        Examples
        --------
        >>> import spfront
        >>> rice = spfront.examples.load_rice_farms()
        >>> model = spfront.SS_Frontier.from_formula(
        ...     "np.log(output) ~ translog(land, labor, seed)", rice.data, rice.w,
        ...     unit="farm", time="season", lag=True)
        >>> list(model.elasticities().index)
        ['land', 'labor', 'seed', 'returns_to_scale']
        >>> model.elasticities(by_row=True)["returns_to_scale", "total"].shape
        (1026,)
        """
        return elasticity_table(self._fit, quantities, flag("by_row", by_row))

    def monotonicity(self, quantities: list[str] | None = None) -> pd.Series:
        """The share of rows at which the direct elasticities are not negative.

        Parameters
        ----------
        quantities : list of str, optional
            As in ``elasticities``.

        Returns
        -------
        Series
            For each quantity and price, and for ``all`` of them together.

        Examples
        --------
        >>> import spfront
        >>> rice = spfront.examples.load_rice_farms()
        >>> model = spfront.SS_Frontier.from_formula(
        ...     "np.log(output) ~ translog(land, labor)", rice.data,
        ...     unit="farm", time="season")
        >>> bool(model.monotonicity()["all"] > 0.9)
        True
        """
        return monotone_shares(self._fit, quantities)

    def productivity(
        self,
        inputs: list[str] | None = None,
        shares: Any = None,
        *,
        prices: list[str] | None = None,
        trend: list[str] | None = None,
        by: str = "row",
        cumulative: bool = False,
        reps: int | None = None,
        level: float = 0.95,
        seed: int | None = None,
        n_jobs: int | None = None,
    ) -> pd.DataFrame:
        """Split the growth of total factor productivity into its sources.

        Growth is a change in logs since the unit's last period in the data. More is
        better, for a cost frontier too.

        Parameters
        ----------
        inputs : list of str, optional
            As in ``elasticities``: the inputs, or the outputs of a cost or an input
            distance function.
        shares : dict or DataFrame, optional
            Each input's share of cost, by the name of the input (of its price, for
            cost). A value is a Series, an array, a number, or a column's name.
        prices : list of str, optional
            Prices, or a distance function's ratios, that the formula does not show as
            such.
        trend : list of str, optional
            The variables that stand for time. By default the time column, straight
            trends and dummies for single periods.
        by : {"row", "unit", "period", "all"}, default "row"
            Each row that has an earlier period, or the mean growth in one period,
            which is the shortest interval between the panel's periods.
        cumulative : bool, default False
            Chain the growth into an index that starts at 1, by row or by period.
        reps : int, optional
            Add ``_lower`` and ``_upper`` limits from so many replicates.
        level, seed, n_jobs : optional
            As in ``bootstrap``.

        Returns
        -------
        DataFrame
            ``technical``, ``efficiency``, ``scale``, with shares ``allocative``, and
            their sum ``tfp``, each with a ``_direct`` and an ``_indirect`` part.
            ``tfp``, the ``other`` regressors, ``noise`` and, if W changes,
            ``reweighting`` add up to the observed ``growth``.

        Examples
        --------
        >>> import spfront
        >>> states = spfront.examples.load_us_states()
        >>> model = spfront.SS_Frontier.from_formula(
        ...     "np.log(gsp) ~ translog(pc, emp, trend=year) + unemp",
        ...     states.data, states.w, unit="state", time="year", lag=True)
        >>> growth = model.productivity()
        >>> parts = growth[["tfp", "other", "noise"]].sum(axis=1)
        >>> len(growth), bool((parts - growth["growth"]).abs().max() < 1e-12)
        (768, True)
        >>> float(model.productivity(by="period", cumulative=True)["tfp"].iloc[0])
        1.0
        """
        fit, view = self._fit, (one_of("by", by, VIEWS), flag("cumulative", cumulative))
        limits = None
        if reps is not None:
            limits = self._replicates(reps, seed, n_jobs, level, fit.options.progress)
        return growth_table(
            fit, Growth(fit, inputs, shares, prices, trend), *view, limits
        )

    def unit_means(
        self,
        of: str = "efficiency",
        *,
        scale: str = "inefficiency",
        component: str = "total",
        order: int | None = None,
    ) -> pd.DataFrame:
        """Each unit's mean over its periods, with its rank: the papers' tables.

        Parameters
        ----------
        of : {"efficiency", "spillovers"}, default "efficiency"
        scale, component : str
            As in ``spillovers``. GKS's Table 5 is ``"relative"``, and GKSW's Table 10
            ``"absolute"``.
        order : int, optional
            As in ``spillovers_by_order``, for GKSW's Table 11.

        Returns
        -------
        DataFrame
            Each measure, and its ``_rank``, which is 1 for the largest.

        Examples
        --------
        >>> import spfront
        >>> states = spfront.examples.load_us_states()
        >>> model = spfront.SS_Frontier.from_formula(**states.arguments, lag=True)
        >>> model.unit_means()["efficiency_rank"].idxmin()
        'California'
        """
        return unit_means(self._fit, of, scale, component, order)

    def to_geodataframe(
        self, shapes: Any = None, shape_id: Any = None, time: Any = None
    ) -> geopandas.GeoDataFrame:
        """All the results beside the geometry, for ``explore()`` or ``to_file()``.

        Parameters
        ----------
        shapes : GeoDataFrame or path, optional
            By default, the geometry of the data given to ``from_formula``.
        shape_id : str, optional
            The shapes' column of ids, if it is not named like the model's.
        time : label or "each", optional
            One period, or a row for ``"each"``. By default, means over the periods.

        Returns
        -------
        GeoDataFrame
            The columns of ``efficiency()`` and ``spillovers()``, whose ``efficiency``
            is called ``total_efficiency`` here; the ``residual``; and any ``effect``.
            Means leave out the intervals, which do not average.

        Examples
        --------
        >>> import spfront
        >>> states = spfront.examples.load_us_states()
        >>> model = spfront.SS_Frontier.from_formula(**states.arguments, lag=True)
        >>> len(model.to_geodataframe(time=1986))
        48
        """
        return with_geometry(
            self._fit, results_table(self._fit, time), shapes, shape_id
        )

    def predict(
        self,
        data: Any = None,
        w: Any = None,
        *,
        inefficiency: bool = False,
        w_slx: Any = None,
        w_inefficiency: Any = None,
        unbalanced: str | None = None,
        **determinants: Any,
    ) -> pd.Series:
        """The frontier for new data, passed through the spatial multiplier.

        A change to one unit's regressors moves its neighbours too, so the difference
        of two predictions is a counterfactual. Fixed effects and Mundlak's unit
        means keep their fitted values; random effects are set to zero.

        Parameters
        ----------
        data : DataFrame or array_like, optional
            For a model from ``from_formula``, a table with the same columns; y is not
            needed. Terms keep their fitted means, categories and constants, and a lag
            that the table lacks comes from the fit's data. Otherwise the new ``x``, in
            long form. By default, the data of the fit.
        w, w_slx, w_inefficiency : weights, optional
            New weights. By default, those of the fit.
        inefficiency : bool, default False
            Subtract expected inefficiency (add it, for cost), which gives the mean of
            y. The effects of a distribution-free model include it already.
        unbalanced : {"unobserved", "restandardize", "subset"}, optional
            How to treat units of the weights that the new data lack. By default, as in
            the fit.
        **determinants : array_like
            With ``inefficiency=True`` and arrays, the new ``z``, ``z_mean`` and so on.

        Returns
        -------
        Series
            On the scale of the dependent variable, in the order of the rows given.

        Examples
        --------
        What one farm's extra land does for a neighbour:

        >>> import spfront
        >>> rice = spfront.examples.load_rice_farms()
        >>> model = spfront.ML_LagFrontier.from_formula(**rice.arguments, z=rice.z)
        >>> larger = rice.data.copy()
        >>> larger.loc[larger["farm"] == 1, "land"] *= 2
        >>> gain = model.predict(larger) - model.predict()
        >>> gain.xs(1, level="season").loc[[1, 2]].round(3).tolist()
        [0.329, 0.005]
        """
        fit, inefficiency = self._fit, flag("inefficiency", inefficiency)
        unbalanced = one_of("unbalanced", unbalanced, UNBALANCED)
        weights = {"w": w, "w_slx": w_slx, "w_inefficiency": w_inefficiency}
        if data is not None:
            columns = new_columns(fit, data, determinants, inefficiency)
            panel = new_panel(fit, columns, weights, inefficiency, unbalanced)
            return predicted(fit, panel, inefficiency)
        if determinants or any(one is not None for one in weights.values()):
            raise InputError(
                "To predict with new weights or determinants, give the data too."
            )
        return predicted(fit, fit.panel, inefficiency)

    def conf_int(
        self, level: float = 0.95, method: str = "wald", parameters: Any = None
    ) -> pd.DataFrame:
        """Confidence intervals for the parameters.

        Parameters
        ----------
        level : float, default 0.95
        method : {"wald", "profile"}, default "wald"
            The estimate ± a multiple of its standard error, cut off at zero for a
            scale; or the values that a likelihood-ratio test does not reject. Use
            ``"profile"`` for scales: it stays accurate where they are poorly estimated,
            and also applies on a boundary. It needs ``estimator="ml"``, takes as long
            as a few fits for each parameter, and widens with ``robust``.
        parameters : str or list of str, optional
            Labels of ``params`` or ``at_boundary``. By default, all.

        Returns
        -------
        DataFrame
            ``lower`` and ``upper``. A limit that the data do not set is the end of the
            parameter's range, which may be infinite.

        Examples
        --------
        >>> import spfront
        >>> sample = spfront.dgp.simulate(500, sigma_v=0.2, sigma_u=0.4)
        >>> model = spfront.ML_Frontier(sample.y, sample.x)
        >>> lower, upper = model.conf_int(method="profile").loc["sigma_u"]
        >>> bool(lower < 0.4 < upper)
        True
        """
        return confidence_intervals(self._fit, level, method, parameters)

    def moran(
        self,
        of: str = "residuals",
        time: Any = None,
        permutations: int = 999,
        seed: int | None = None,
    ) -> Any:
        """Moran's I with permutation inference, for esda's and splot's plots.

        Parameters
        ----------
        of : {"residuals", "filtered", "efficiency"}, default "residuals"
            ``u``; the same with an error model's own dependence taken out; or the
            ``efficiency`` column of ``efficiency()``.
        time : label, optional
            One period. By default each unit's mean; a mean residual then includes any
            fixed effect, without which nothing would be left of it.
        permutations : int, default 999
        seed : int, optional
            By default, the model's.

        Returns
        -------
        esda.Moran
            Its ``y`` is in the order of ``w.id_order``, which holds the units' ids. The
            weights are used as given.

        Examples
        --------
        >>> import spfront
        >>> states = spfront.examples.load_us_states()
        >>> model = spfront.SS_Frontier.from_formula(**states.arguments)
        >>> moran = model.moran(time=1986)
        >>> moran.n, bool(moran.p_sim < 0.05)
        (48, True)
        """
        values, weights = measure_of(self._fit, of, time)
        return permuted_moran(values, weights, permutations, self._seed(seed))

    def bootstrap(
        self,
        reps: int = 200,
        seed: int | None = None,
        n_jobs: int | None = None,
        *,
        level: float = 0.95,
        progress: bool = True,
    ) -> Bootstrap:
        """Intervals that allow for the uncertainty in the parameters.

        Each replicate simulates y from the fitted model and fits it again. With the
        replicate's parameters, inefficiency is then drawn from its distribution given
        the real data. A distribution-free model simulates normal noise. Its replicates
        would repeat the upward bias of the best effect, so its limits for efficiency
        and spillovers come from those of ``efficiency()``. With ``robust`` or
        ``cluster``, the replicates are rescaled to match the robust covariance.

        Parameters
        ----------
        reps : int, default 200
        seed : int, optional
            By default, the model's. Results do not depend on ``n_jobs``.
        n_jobs : int, optional
            Workers for joblib; −1 for every core. Any joblib backend works, such as
            Dask's under ``joblib.parallel_config(backend="dask")``.
        level : float, default 0.95
        progress : bool, default True
            Show a progress bar after five seconds.

        Returns
        -------
        Bootstrap
            With the tables ``params``, ``efficiency``, ``ranks`` and ``spillovers``,
            and the number of ``failed`` replicates.

        Examples
        --------
        >>> import spfront
        >>> sample = spfront.dgp.simulate(100, periods=4, rho=0.4)
        >>> model = spfront.ML_LagFrontier(sample.y, sample.x, sample.w)
        >>> list(model.bootstrap(40).ranks)
        ['rank', 'lower', 'upper']
        """
        return run_bootstrap(
            self._fit, self._replicates(reps, seed, n_jobs, level, progress)
        )

    @cached_property
    def summary(self) -> str:
        """The results as text, in spreg's layout; with ``latex=True``, as LaTeX."""
        write = document_latex if self._fit.options.latex else document_text
        return write(self._document)

    @cached_property
    def spatial_tests(self) -> pd.DataFrame:
        """Tests for the spatial dependence that the model leaves unexplained.

        A non-spatial model gets the LM tests for a lag and an error. A spatial one
        gets tests for correlation with the neighbours and with theirs; a Durbin model
        adds the common-factor test. The columns are ``statistic``, ``df`` and
        ``p_value``.
        """
        return spatial_tests(self._fit)

    @property
    def rho_bounds(self) -> tuple[float, float]:
        """The admissible range (1/r_min, 1/r_max) of a spatial parameter under W."""
        return self._fit.panel.weights.lower_bound, self._fit.panel.weights.upper_bound

    @cached_property
    def predy_e(self) -> Array:
        """The frontier's reduced form, which does not use the neighbours' y."""
        return self._column(self._fit.reduced_form)

    @property
    def e_pred(self) -> Array:
        """y less ``predy_e``."""
        return self.y - self.predy_e

    @property
    def pr2(self) -> float:
        """The squared correlation of y with ``predy``."""
        return self._fit.pseudo_r2(self._fit.panel.y - self._fit.residuals)

    @property
    def pr2_e(self) -> float:
        """The squared correlation of y with ``predy_e``."""
        return self._fit.pseudo_r2(self._fit.reduced_form)

    def __repr__(self) -> str:
        layout = self._fit.layout
        return (
            f"<{type(self).__name__} of {self.name_y!r}: {layout.n_units} units, "
            f"{layout.n_periods} {'periods' if self.t > 1 else 'period'}; see .summary>"
        )

    def _repr_html_(self) -> str:
        return document_html(self._document)

    @cached_property
    def _document(self) -> Document:
        return summary_document(self._fit)

    @classmethod
    def _outline(cls, options: Options) -> Outline:
        return cls._estimator.outline(options)

    def _seed(self, seed: int | None) -> int:
        return self._fit.options.seed if seed is None else whole_number("seed", seed)

    def _replicates(
        self,
        reps: int,
        seed: int | None,
        n_jobs: int | None,
        level: float,
        progress: bool,
    ) -> Replicates:
        reps, level = whole_number("reps", reps, least=2), confidence_level(level)
        return Replicates(
            reps, self._seed(seed), n_jobs, level, flag("progress", progress)
        )

    def _column(self, values: Array) -> Array:
        return self._fit.layout.restore(values)[:, None]
