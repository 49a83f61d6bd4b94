"""Predictions for new data, and the parametric bootstrap."""

import copy
from abc import abstractmethod
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from .._exceptions import DataWarning, InputError, warn
from .._options import confidence_level, flag, one_of, whole_number
from .._text import counted, listing
from .._typing import Array
from ..analysis._bootstrap import Bootstrap, Outcome, run_bootstrap
from ..data._design import regressors
from ..data._formula import FormulaReader, callers_names
from ..data._panel import Panel, Reading, read_arguments
from ..likelihood._inefficiency import TOTAL
from ..spatial._multiplier import Multiplier
from ._base import BaseFrontier
from ._interface import Source


class PredictingFrontier(BaseFrontier):
    """Adds what needs the model as a generator of data."""

    _source: Source | None = None

    def predict(
        self,
        data: Any = None,
        w: Any = None,
        *,
        inefficiency: bool = False,
        w_slx: Any = None,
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
            needed. Terms keep their fitted means and categories. Otherwise the new
            ``x``, in long form. By default, the data of the fit.
        w, w_slx : weights, optional
            New weights. By default, those of the fit.
        inefficiency : bool, default False
            Subtract expected inefficiency (add it, for cost), which gives the mean of
            y. The effects of a distribution-free model include it already.
        unbalanced : {"restandardize", "subset"}, optional
            How to treat units of the weights that the new data lack. By default, as in
            the fit.
        **determinants : array_like
            With ``inefficiency=True`` and arrays, the new ``z`` and its relatives.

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
        roles = self._mean_determinants if flag("inefficiency", inefficiency) else []
        if data is None and (w is not None or w_slx is not None or determinants):
            raise InputError(
                "To predict with new weights or determinants, give the data too."
            )
        choices = [None, "restandardize", "subset"]
        unbalanced = one_of("unbalanced", unbalanced, choices)
        panel = self._panel
        if data is not None:
            columns = self._new_columns(
                data, determinants, roles, callers_names(depth=1)
            )
            panel = self._new_panel(columns, w, w_slx, inefficiency, unbalanced)

        design = self._design
        values = regressors(panel, design.terms)
        if any(term.is_mean for term in design.terms):
            self._keep_fitted_means(values, panel)
        slopes = self.betas[: len(design.names), 0]
        mean = (
            values @ slopes[design.has_constant :] + slopes[: design.has_constant].sum()
        )
        mean = mean + self._effects_for(panel)
        multiplier = Multiplier(panel.weights, self._multiplier.rho)
        if self._logdet is not None:
            mean = multiplier(mean)
        if inefficiency:
            mean = mean - self._sign * multiplier(self._expected_inefficiency(panel))
        return panel.layout.table({self.name_y: mean})[self.name_y]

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
        and spillovers rest on those of ``efficiency()``.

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
        own = self._own_inefficiency(TOTAL)
        estimate = Outcome(
            self._all_params, self._inefficiency.mean(TOTAL), own, self._multiplier
        )
        lams: Any = [] if self.lam is None else np.atleast_1d(self.lam)
        if not all(self._panel.weights.admits(lam) for lam in lams):
            raise InputError(
                "lambda is outside its admissible range, so it cannot be simulated."
            )
        return run_bootstrap(
            estimate,
            self._replicate,
            self._panel.layout,
            whole_number("reps", reps, least=2),
            self._options.seed if seed is None else whole_number("seed", seed),
            n_jobs,
            confidence_level(level),
            flag("progress", progress),
            self._inefficiency_limits(confidence_level(level)),
        )

    @abstractmethod
    def _simulated_errors(self, rng: np.random.Generator) -> Array:
        """A draw of y − ρWy − Xβ − any fixed effects."""

    @abstractmethod
    def _drawn_with(self, other: Self, rng: np.random.Generator) -> tuple[Array, Array]:
        """Reported and own inefficiency, given this y and the other's parameters."""

    @property
    def _mean_determinants(self) -> list[str]:
        return [role for role in self._panel.determinants if role != "z_noise"]

    def _expected_inefficiency(self, panel: Panel) -> Array:
        return np.zeros(panel.layout.n_rows)

    @property
    def _all_params(self) -> pd.Series:
        """``params``, and the value zero of what is on that boundary."""
        zeros = pd.Series(
            0.0, index=[name for name in self.at_boundary if name != "mu"]
        )
        return pd.concat([self.params, zeros]) if len(zeros) else self.params

    def _replicate(self, rng: np.random.Generator) -> Outcome | str:
        y = self._exogenous_part + self._simulated_errors(rng)
        panel = replace(self._panel, y=self._multiplier(y) if self._logdet else y)
        other = self._refitted(panel, **self._options_of_replicates)
        if not other.converged:
            return "no convergence"
        return Outcome(
            self._params_of(other), *self._drawn_with(other, rng), other._multiplier
        )

    @property
    def _options_of_replicates(self) -> dict[str, Any]:
        return {}

    def _params_of(self, other: Self) -> pd.Series:
        """A replicate's parameters, with the meanings that they have in this fit."""
        return other._all_params

    def _inefficiency_limits(self, level: float) -> tuple[Array, Array] | None:
        """Limits to use where the replicates' own would not cover."""
        return None

    def _new_columns(
        self, data: Any, determinants: dict[str, Any], roles: list[str], context: Any
    ) -> dict[str, Any]:
        source = self._source
        if spare := [role for role in determinants if source or role not in roles]:
            raise TypeError(f"predict has no use for {listing(spare)} here.")
        if source is not None:
            if isinstance(data, np.ndarray):
                raise InputError(
                    "The model comes from a formula, so predict needs a DataFrame with "
                    "the formula's columns, not an array."
                )
            reader = FormulaReader(data, source.unit, source.time, context)
            return {r: reader.evaluate(source.recipes[r])[0] for r in ["x", *roles]}
        if absent := [role for role in roles if role not in determinants]:
            raise InputError(
                f"inefficiency=True needs the new {absent[0]}. Pass {absent[0]}=."
            )
        return {"x": data, **determinants}

    def _new_panel(
        self,
        columns: dict[str, Any],
        w: Any,
        w_slx: Any,
        inefficiency: bool,
        unbalanced: str | None,
    ) -> Panel:
        fit, options, x = self._panel, self._options, columns["x"]
        is_labelled = isinstance(getattr(x, "index", None), pd.MultiIndex)
        y = (
            pd.Series(0.0, x.index)
            if isinstance(x, pd.DataFrame | pd.Series)
            else np.zeros(len(x))
        )
        spreads = self._logdet or (inefficiency and self._multiplier.rho)
        uses_w = bool(spreads or (options.slx_lags and fit.given[1] is None))
        has_units = self._effects == "fixed" or options.mundlak or options.time_decay
        if w is None and (uses_w or (has_units and not is_labelled)):
            w = copy.deepcopy(fit.given[0])
        w_slx = copy.deepcopy(fit.given[1]) if w_slx is None else w_slx
        periods = None
        if has_units and not is_labelled and w is None:
            periods = max(len(x) // fit.layout.n_units, 1)
        reading = Reading(uses_w, periods, unbalanced or options.unbalanced)
        panel = read_arguments({"y": y, **columns}, w, w_slx, reading)
        is_plain = not is_labelled and (fit.layout.is_panel or not hasattr(x, "iloc"))
        if is_plain and (has_units or uses_w):
            self._check_positions(panel, has_units)
        for doubt in panel.doubts:
            if isinstance(doubt, DataWarning):
                warn(doubt)
        if not panel.weights.admits(self._multiplier.rho):
            raise InputError(
                f"The fitted spatial parameter, {self._multiplier.rho:.4g}, is outside "
                "the range that the new weights admit. Normalise them as in the fit."
            )
        new, old = ({"x": p.x, **p.determinants} for p in (panel, fit))
        for role in columns:
            names, fitted_names = new[role].names, old[role].names
            if len(names) != len(fitted_names) or (
                names != fitted_names and set(names) == set(fitted_names)
            ):
                raise InputError(
                    f"The new {role} has {counted(len(names), 'column')} "
                    f"({listing(names)}); the fit needs {listing(fitted_names, 20)}, "
                    "in that order."
                )
        return panel

    def _check_positions(self, panel: Panel, has_units: bool) -> None:
        """Rows without labels will do only if positions mean what they did before."""
        old, new, options = self._panel.layout, panel.layout, self._options
        has_times = options.time_decay or options.trend or options.group_effects
        if (
            (np.diff(old.order) < 0).any()
            or (has_units and not new.units.equals(old.units))
            or (has_times and not new.periods[:1].equals(old.periods[:1]))
        ):
            raise InputError(
                "The fit matched its rows by their labels, and the new rows have none. "
                "Give x as a DataFrame with the same kind of (unit, time) index."
            )

    def _fitted_units(self, panel: Panel) -> Array:
        """For each row, its unit's position in the fit, or −1."""
        return self._panel.layout.units.get_indexer(panel.layout.units)[
            panel.layout.unit_codes
        ]

    def _keep_fitted_means(self, values: Array, panel: Panel) -> None:
        """The means stand in for the unit effects, which a counterfactual keeps."""
        units, layout = self._fitted_units(panel), self._panel.layout
        for k, term in enumerate(self._design.terms):
            if term.is_mean:
                means = layout.unit_means(
                    self._design.values[:, self._design.positions[term]]
                )
                values[:, k] = np.where(units < 0, values[:, k], means[units])

    def _effects_for(self, panel: Panel) -> Any:
        if self._effects != "fixed" or panel is self._panel:
            return self._row_effects
        layout, units = self._panel.layout, self._fitted_units(panel)
        rows = layout.unit_rows.max(axis=1)[units]
        if self._options.trend or self._options.group_effects:
            periods = layout.periods.get_indexer(panel.layout.periods)[
                panel.layout.period_codes
            ]
            rows = np.where(periods < 0, -1, layout.unit_rows[units, periods])
        if (unknown := (units < 0) | (rows < 0)).any():
            labels = panel.layout.index[panel.layout.restore(unknown)]
            raise InputError(
                f"No fixed effect was estimated for {listing(labels)}. Predict only "
                "for units of the fit and, where effects change over time, its "
                "periods."
            )
        return self._row_effects[rows]
