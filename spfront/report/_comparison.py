"""Fitted models side by side."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from itertools import product

import numpy as np
import pandas as pd
from scipy.stats import norm

from .._exceptions import InferenceWarning, InputError, warn
from .._options import one_of
from .._text import listing, number
from ..analysis._efficiency import point_columns
from ..diagnostics._comparability import in_row_order, why_incomparable
from ..fit._fit import Fit, Fitted, fit_of, likelihood_of, named_models
from ._blocks import frame_table
from ._document import Block, Document, Remarks, Table, table_latex

_STARS = {0.001: "***", 0.01: "**", 0.05: "*"}
_FIT_LABELS = {
    "logll": "Log likelihood",
    "aic": "AIC",
    "bic": "BIC",
    "mean_efficiency": "Mean efficiency",
    "n": "Observations",
}


class Comparison:
    """Several fitted models side by side. Made by ``compare``.

    Attributes
    ----------
    coefficients, std_errors : DataFrame
        A row for each parameter and a column for each model.
    fit : DataFrame
        The rows ``logll``, ``aic``, ``bic``, ``mean_efficiency`` and ``n``. The two
        criteria are NaN unless all the likelihoods are ``comparable``.
    comparable : bool

    Examples
    --------
    >>> import spfront
    >>> rice = spfront.examples.load_rice_farms()
    >>> both = spfront.compare({
    ...     "plain": spfront.ML_Frontier.from_formula(**rice.arguments, z=rice.z),
    ...     "lag": spfront.ML_LagFrontier.from_formula(**rice.arguments, z=rice.z)})
    >>> both.ranking().index[0]
    'lag'
    >>> print(both.to_latex())
    \\begin{tabular}{lrr}
    ...
    """

    def __init__(self, models: dict[str, Fitted]) -> None:
        self._models = fits = {name: fit_of(model) for name, model in models.items()}
        self._obstacle = why_incomparable(fits)
        self.comparable = self._obstacle is None
        estimates = {name: _estimates(fit) for name, fit in fits.items()}
        labels = dict.fromkeys(n for m in fits.values() for n in m.coefficients.index)
        labels |= dict.fromkeys(n for values in estimates.values() for n in values)
        self.coefficients = pd.DataFrame(estimates, index=list(labels))
        errors = {
            name: pd.Series(np.sqrt(np.diag(model.cov_params)), model.params.index)
            for name, model in fits.items()
        }
        self.std_errors = pd.DataFrame(errors, index=list(labels))
        measures = {name: self._measures(name) for name in fits}
        self.fit = pd.DataFrame(measures, index=list(_FIT_LABELS), dtype=float)

    @cached_property
    def rank_correlations(self) -> pd.DataFrame:
        """Spearman's correlations of the efficiencies, over the rows in common.

        NaN where a model finds no inefficiency, or two share no rows.
        """
        fits, scores = self._models, self._efficiencies
        result = pd.DataFrame(np.nan, index=list(fits), columns=list(fits))
        for one, other in product(fits, repeat=2):
            own = scores[one]
            theirs = in_row_order(scores[other], fits[other], fits[one])
            if theirs.index.nlevels == own.index.nlevels:
                pair = pd.DataFrame({0: own, 1: theirs.reindex(own.index)})
                result.loc[one, other] = pair.round(12).corr("spearman").loc[0, 1]
        return result

    def ranking(self, criterion: str = "aic") -> pd.DataFrame:
        """The models from best to worst, by ``"aic"`` or ``"bic"``.

        The columns are the criterion, its ``difference`` from the best and Akaike's
        ``weight``. Raises ``InputError`` if the likelihoods are not comparable.
        """
        criterion = one_of("criterion", criterion, ["aic", "bic"])
        if self._obstacle:
            raise InputError(self._refusal)
        for doubt in self._ranking_doubts:
            warn(InferenceWarning(doubt))
        values = self.fit.loc[criterion].sort_values()
        support = np.exp((values.min() - values) / 2)
        columns = {criterion: values, "difference": values - values.min()}
        return pd.DataFrame(columns | {"weight": support / support.sum()})

    def to_frame(self) -> pd.DataFrame:
        """The table as numbers: each parameter, then its error as ``<name>_se``."""
        errors = self.std_errors.rename(index=lambda name: f"{name}_se")
        order = np.arange(2 * len(errors)).reshape(2, -1).T.ravel()
        return pd.concat([pd.concat([self.coefficients, errors]).iloc[order], self.fit])

    @property
    def summary(self) -> str:
        """The table and the rank correlations as text."""
        return self._document.text()

    def to_html(self) -> str:
        """The table and the rank correlations as HTML."""
        return self._document.html()

    def to_latex(self) -> str:
        """The table as a LaTeX tabular, for the booktabs package."""
        return table_latex(self._table)

    def __repr__(self) -> str:
        return self.summary

    def _repr_html_(self) -> str:
        return self.to_html()

    @property
    def _refusal(self) -> str:
        return (
            f"The likelihoods are not comparable, so the models are not ranked: "
            f"{self._obstacle}. To rank some of them, compare just those."
        )

    @property
    def _ranking_doubts(self) -> list[str]:
        return list(filter(None, [self._approximation_doubt, self._correction_doubt]))

    @property
    def _correction_doubt(self) -> str | None:
        spatial = {k: m for k, m in self._models.items() if m.spatial.channels}
        corrected = [name for name, fit in spatial.items() if fit.corrects_periods]
        if len(corrected) in (0, len(spatial)):
            return None
        return (
            "Not all the spatial models have the period correction (only "
            f"{listing(corrected, show=str)}), and it moves a likelihood without "
            "improving the fit. To rank models with and without period effects, fit "
            "with period_correction=False."
        )

    @cached_property
    def _approximation_doubt(self) -> str | None:
        """A caution where the error of an approximate likelihood could decide."""
        gaps = pd.Series(
            {k: likelihood_of(m).shortfall for k, m in self._models.items()}
        )
        for criterion in ("aic", "bic"):
            values = self.fit.loc[criterion]
            if (values.rank() != (values - 2 * gaps).rank()).any():
                name = gaps.abs().idxmax()
                return (
                    f"The likelihood of {name} is approximate, and about "
                    f"{gaps[name]:.2f} too low, which is enough to change the ranking."
                )
        return None

    @cached_property
    def _efficiencies(self) -> dict[str, pd.Series]:
        return {
            name: model.layout.table(point_columns(model))["efficiency"]
            for name, model in self._models.items()
        }

    def _measures(self, name: str) -> list[float | None]:
        fit = self._models[name]
        values: list[float | None] = [None] * 3
        if own := fit.likelihood:
            values[0] = own.logll
            if self.comparable:
                values[1:] = own.aic, own.schwarz
        return [*values, fit.mean_efficiency, fit.layout.n_rows]

    @property
    def _table(self) -> Table:
        rows = []
        for label, values in self.coefficients.iterrows():
            errors, is_scale = self.std_errors.loc[label], label.startswith("sigma_")
            cells = [
                number(v, 4) + ("" if is_scale else _stars(v, e))
                for v, e in zip(values, errors, strict=True)
            ]
            rows.append([label, *cells])
            rows.append(["", *(f"({number(e, 4)})" if e > 0 else "" for e in errors)])
        for key, values in self.fit.dropna(how="all").iterrows():
            cells = [f"{v:.0f}" if key == "n" else number(v, 3) for v in values]
            rows.append([_FIT_LABELS[key], *cells])
        caption = "Standard errors in parentheses; *, **, *** at 5%, 1%, 0.1%."
        return Table("", ["", *self._models], rows, caption)

    @property
    def _document(self) -> Document:
        notes = [self._refusal] if self._obstacle else []
        if self.comparable and len(self._models) > 1:
            best = [self.fit.loc[criterion].idxmin() for criterion in ("aic", "bic")]
            notes.append(f"Lowest AIC: {best[0]}. Lowest BIC: {best[1]}.")
            notes += self._ranking_doubts
        for name, model in self._models.items():
            if model.options.estimator == "stepwise":
                notes.append(
                    f"{name} is stepwise, so its likelihood is below the maximum."
                )
            if model.warnings:
                kinds = sorted({type(doubt).__name__ for doubt in model.warnings})
                notes.append(f"{name} raised {', '.join(kinds)}; see its summary.")
        title = "RANK CORRELATIONS OF EFFICIENCY"
        blocks: list[Block] = [self._table]
        blocks.append(frame_table(title, self.rank_correlations, decimals=3))
        blocks.append(Remarks("NOTES", notes))
        return Document("MODELS SIDE BY SIDE", blocks, "MODEL COMPARISON")


def compare(models: Mapping[str, Fitted] | Iterable[Fitted]) -> Comparison:
    """Set fitted models side by side, and rank them where that is valid.

    Likelihoods are ranked only if all are full likelihoods of the same numbers. The
    regressors, distributions and weights may differ, so this is also the way to
    choose among weights matrices.

    Parameters
    ----------
    models : list or dict of fitted models
        A dict gives the columns their names.

    Returns
    -------
    Comparison
        It displays as a table, and has ``ranking()``, ``rank_correlations``,
        ``summary``, ``to_frame()``, ``to_html()`` and ``to_latex()``.

    Examples
    --------
    >>> import spfront
    >>> sample = spfront.dgp.simulate(100, periods=5, rho=0.5)
    >>> choice = spfront.compare({
    ...     "rook": spfront.ML_LagFrontier(sample.y, sample.x, sample.w),
    ...     "none": spfront.ML_Frontier(sample.y, sample.x, periods=5)})
    >>> list(choice.ranking("bic").index)
    ['rook', 'none']
    """
    comparison = Comparison(named_models(models))
    likelihoods = {k: fit for k, fit in comparison._models.items() if fit.likelihood}
    if len(likelihoods) > 1 and why_incomparable(likelihoods):
        warn(InferenceWarning(comparison._refusal))
    return comparison


def _estimates(fit: Fit) -> dict[str, float]:
    """The parameters, with those on a boundary or held fixed, and the mean scales."""
    return {**fit.coefficients, **fit.params, **fit.scales}


def _stars(value: float, error: float) -> str:
    p_value = 2 * norm.sf(abs(value) / error) if error > 0 else 1.0
    return next((stars for level, stars in _STARS.items() if p_value < level), "")
