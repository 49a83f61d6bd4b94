"""The attributes and methods that only a likelihood has."""

from functools import cached_property

import numpy as np
import pandas as pd

from ..analysis._determinants import determinant_effects
from ..data._panel import Panel
from ..diagnostics._channels import channel_tests
from ..diagnostics._likelihood_ratio import inefficiency_test
from ..diagnostics._restrictions import unit_means_test
from ..fit._fit import likelihood_of
from ..fit._labels import DECAY, SIGMA_PERSISTENT, SIGMA_U, SIGMA_V
from ..fit._options import COMMON_OPTIONS, ENDOGENOUS_OPTIONS, Options
from ._results import FrontierResults

LIKELIHOOD_OPTIONS = (
    COMMON_OPTIONS
    | {"dist", "z", "z_noise", "z_mean", "name_z", "slx_z"}
    | ENDOGENOUS_OPTIONS
    | {"slx_controls"}
    | {"estimator", "method", "robust", "cluster", "max_iter", "start", "search"}
)


class LikelihoodResults(FrontierResults):
    def _run(self, panel: Panel, options: Options) -> None:
        super()._run(panel, options)
        fit, own = self._fit, likelihood_of(self._fit)
        self.estimator, self.dist = fit.options.estimator, options.dist
        self.logll, self.aic, self.schwarz = own.logll, own.aic, own.schwarz
        self.is_composite, self.signal_to_noise = own.is_composite, fit.signal_to_noise
        gammas = {name: values.copy() for name, values in own.gammas.items()}
        self.gammas, self.gammas_noise = gammas[SIGMA_U], gammas[SIGMA_V]
        self.gammas_persistent = gammas.get(SIGMA_PERSISTENT)
        self.name_z = list(self.gammas.index[1:])
        self.channels, self.mu = tuple(fit.spatial.names), own.mu
        self.deltas = own.deltas
        self.decay = fit.params.get(DECAY, 0.0) if options.time_decay else None

    @cached_property
    def maxima(self) -> pd.DataFrame:
        """The distinct local maxima that the search found, best first.

        The columns are ``logll``, the scales, any spatial parameter,
        ``mean_efficiency`` and then the other parameters. To take another maximum, fit
        again with its row as ``start`` and ``search="local"``.

        Examples
        --------
        >>> import spfront
        >>> rice = spfront.examples.load_rice_farms()
        >>> model = spfront.ML_LagFrontier.from_formula(**rice.arguments, z=rice.z)
        >>> list(model.maxima.columns[:5])
        ['logll', 'sigma_v', 'sigma_u', 'rho', 'mean_efficiency']
        >>> again = spfront.ML_LagFrontier.from_formula(
        ...     **rice.arguments, z=rice.z, start=model.maxima.iloc[0], search="local")
        >>> round(again.logll, 3)
        -279.57
        """
        return likelihood_of(self._fit).maxima(np.inf)

    @cached_property
    def channel_tests(self) -> pd.DataFrame:
        """For each channel of a combined model, the model without it.

        ``statistic``, ``df`` and ``p_value`` are those of ``lr_test``; ``logll`` and
        ``mean_efficiency`` are those of the smaller model. The test is NaN if that
        model's fit did not converge, or shows that this is not the highest maximum.

        Examples
        --------
        >>> import spfront
        >>> sample = spfront.dgp.simulate(144, periods=5, rho=0.3, lam_noise=0.6)
        >>> model = spfront.ML_ComboFrontier(
        ...     sample.y, sample.x, sample.w, channels=("lag", "noise"))
        >>> (model.channel_tests["p_value"] < 0.01).to_dict()
        {'lag': True, 'noise': True}
        """
        if not (likelihood_of(self._fit).alternatives and self.channels):
            raise AttributeError(
                "channel_tests needs a combined, SIM or scaling model with a channel. "
                "For other models, use lr_test."
            )
        return channel_tests(self._fit)

    def determinant_effects(self) -> pd.DataFrame:
        """The mean effect of each determinant on expected inefficiency.

        ``direct`` is the effect of a unit's determinant on its own total inefficiency,
        and ``indirect`` that on all the other units', through the multiplier. A
        variable in several of ``z``, ``z_mean`` and ``z_persistent`` gets the sum of
        its effects, through all its squares and products. It is measured as in its own
        term, such as ``np.log(age)``. A dummy or a category gets the change from its
        base. With ``slx_z``, its effect on the neighbours' own inefficiency counts too.

        Returns
        -------
        DataFrame
            By variable: ``direct``, ``indirect`` and ``total``, each with ``_se``
            (by the delta method) and ``_p``.

        Examples
        --------
        >>> import spfront
        >>> rice = spfront.examples.load_rice_farms()
        >>> model = spfront.ML_LagFrontier.from_formula(**rice.arguments, z=rice.z)
        >>> model.determinant_effects()["total"].round(2).to_dict()
        {'owner': 0.05, 'family_share': 0.03, 'high_wage': -0.06}
        """
        return determinant_effects(self._fit)

    def inefficiency_test(self) -> pd.Series:
        """The likelihood-ratio test against the same model with no inefficiency.

        Returns
        -------
        Series
            As from ``lr_test``.

        Examples
        --------
        >>> import spfront
        >>> sample = spfront.dgp.simulate(1000)
        >>> test = spfront.ML_Frontier(sample.y, sample.x).inefficiency_test()
        >>> bool(test["p_value"] < 0.01)
        True
        """
        return inefficiency_test(self._fit)

    @property
    def mundlak_test(self) -> pd.Series:
        """The Wald test that the unit means have zero coefficients (random effects).

        It has the ``statistic``, ``df`` and ``p_value``, and needs ``mundlak=True``.
        """
        if not self._fit.design.unit_means:
            raise AttributeError(
                "mundlak_test needs a random-effects model fitted with mundlak=True, "
                "and a regressor that varies both within and between units."
            )
        return unit_means_test(self._fit)
