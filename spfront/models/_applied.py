"""Results in the terms of the application: its technology and its map."""

from typing import Any

import geopandas
import pandas as pd

from .._exceptions import InputError
from .._text import listing
from ..analysis._technology import elasticity_table, monotone_shares
from ..data._translog import Technology, technology_of
from ..report._tables import by_unit, with_geometry
from ._prediction import PredictingFrontier


class AppliedFrontier(PredictingFrontier):
    def elasticities(self, quantities: list[str] | None = None) -> pd.DataFrame:
        """Elasticities at the sample mean, and returns to scale.

        For a production frontier, returns to scale are the sum of the inputs'
        elasticities. For a cost frontier they are one over the sum of the outputs',
        and their indirect part is the total less the direct.

        Parameters
        ----------
        quantities : list of str, optional
            For a Cobb–Douglas frontier, the regressors that are logs of inputs (of
            outputs, for cost). A formula with ``translog(...)`` needs none.

        Returns
        -------
        DataFrame
            The columns of ``impacts``, for each variable and ``returns_to_scale``.
            In that last row, ``direct_p`` and ``total_p`` test constant returns.

        Examples
        --------
        >>> import spfront
        >>> rice = spfront.examples.load_rice_farms()
        >>> model = spfront.SS_Frontier.from_formula(
        ...     "np.log(output) ~ translog(land, labor, seed)", rice.data, rice.w,
        ...     unit="farm", time="season", lag=True)
        >>> list(model.elasticities().index)
        ['land', 'labor', 'seed', 'returns_to_scale']
        """
        if quantities is None:
            technology = self._technology()
            columns = [
                technology.first_column + k for k in range(len(technology.variables))
            ]
        else:
            names = self._panel.x.names
            quantities = (
                [quantities] if isinstance(quantities, str) else list(quantities)
            )
            if unknown := [name for name in quantities if name not in names]:
                raise InputError(
                    f"{listing(unknown)} is not among the regressors: "
                    f"{listing(names, 30)}."
                )
            technology = Technology(quantities, [], None, False)
            columns = [names.index(name) for name in quantities]
        size = self._n_mean_coefficients
        effects, gradients = self._impacts.linearised(self.betas[:size, 0])
        is_cost = self.frontier == "cost"
        return elasticity_table(
            technology,
            effects[columns],
            gradients[columns],
            self.vm[:size, :size],
            is_cost,
        )

    def monotonicity(self) -> pd.Series:
        """The share of rows at which a translog's direct elasticities are not negative.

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
        direct = self.impacts()["direct"].to_numpy()
        return monotone_shares(self._technology(), self._panel.x.values, direct)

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
        return self._mapped(self._results(time), shapes, shape_id)

    def _results(self, time: Any = "each", intervals: bool = True) -> pd.DataFrame:
        layout = self._panel.layout
        is_averaged = time is None and layout.is_panel
        if intervals and not is_averaged:
            table = self.efficiency()
        else:
            table = layout.table(self._point_columns())
        spillovers = self.spillovers().rename(
            columns={"efficiency": "total_efficiency"}
        )
        table = table.join(spillovers.drop(columns=table.columns, errors="ignore"))
        table["residual"] = self.u[:, 0]
        if self.effects is not None:
            table["effect"] = self.effects.reindex(
                table.index.get_level_values(0)
            ).to_numpy()
        if isinstance(time, str) and time == "each":
            return table
        return by_unit(table, layout, time)

    def _mapped(self, table: pd.DataFrame, shapes: Any, shape_id: Any) -> Any:
        if shapes is None and (self._source is None or self._source.geometry is None):
            raise InputError(
                "The model has no geometry. Pass shapes=, or give from_formula a "
                "GeoDataFrame."
            )
        own = self._source.geometry if self._source else None
        return with_geometry(table, own if shapes is None else shapes, shape_id)

    def _technology(self) -> Technology:
        technology = self._source and technology_of(self._source.recipes["x"])
        if technology is None:
            raise InputError(
                "This needs a formula with one translog(...) term, not interacted with "
                "others. For a Cobb-Douglas frontier, pass the logged inputs' names "
                "to elasticities."
            )
        return technology
