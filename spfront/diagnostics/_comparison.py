"""Fitted models side by side."""

from collections.abc import Iterable, Mapping
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.stats import norm

from .._exceptions import InferenceWarning, InputError, warn
from .._options import one_of
from ..likelihood._inefficiency import TOTAL
from ..report._blocks import frame_table
from ..report._document import Document, Remarks, Table, number, table_latex
from ._fitted import Fitted, in_row_order, named_models, why_incomparable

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
        self._models = models
        self._obstacle = why_incomparable(models)
        self.comparable = self._obstacle is None
        labels = dict.fromkeys(n for model in models.values() for n in model.name_x)
        labels |= dict.fromkeys(
            n for model in models.values() for n in _estimates(model)
        )
        self.coefficients = pd.DataFrame(
            {k: _estimates(m) for k, m in models.items()}, index=list(labels)
        )
        errors = {
            name: pd.Series(np.sqrt(np.diag(model.cov_params)), model.params.index)
            for name, model in models.items()
        }
        self.std_errors = pd.DataFrame(errors, index=list(labels))
        fits = {name: self._fit_of(name) for name in models}
        self.fit = pd.DataFrame(fits, index=list(_FIT_LABELS), dtype=float)

    @cached_property
    def rank_correlations(self) -> pd.DataFrame:
        """Spearman's correlations of the efficiencies, over the rows in common.

        NaN where a model finds no inefficiency, or two share no rows.
        """
        names, scores = list(self._models), self._efficiencies
        result = pd.DataFrame(np.nan, index=names, columns=names)
        for one in names:
            for other in names:
                theirs = in_row_order(
                    scores[other], self._models[other], self._models[one]
                )
                if theirs.index.nlevels == scores[one].index.nlevels:
                    pair = pd.DataFrame(
                        {0: scores[one], 1: theirs.reindex(scores[one].index)}
                    )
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
        if self._approximation_doubt:
            warn(InferenceWarning(self._approximation_doubt))
        values = self.fit.loc[criterion].sort_values()
        support = np.exp((values.min() - values) / 2)
        columns = {
            "difference": values - values.min(),
            "weight": support / support.sum(),
        }
        return pd.DataFrame({criterion: values, **columns})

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

    @cached_property
    def _approximation_doubt(self) -> str | None:
        """A caution where the error of an approximate likelihood could decide."""
        gaps = pd.Series({k: m._likelihood_shortfall for k, m in self._models.items()})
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
            name: model._panel.layout.table(
                {"": np.exp(-model._inefficiency.mean(TOTAL))}
            )[""]
            for name, model in self._models.items()
        }

    def _fit_of(self, name: str) -> list[float | None]:
        model = self._models[name]
        criteria = [model.aic, model.schwarz] if self.comparable else [None, None]
        return [model.logll, *criteria, self._efficiencies[name].mean(), model.n]

    @property
    def _table(self) -> Table:
        rows = []
        for label in self.coefficients.index:
            pairs = list(
                zip(
                    self.coefficients.loc[label],
                    self.std_errors.loc[label],
                    strict=True,
                )
            )
            is_scale = label.startswith("sigma_")
            rows.append(
                [
                    label,
                    *(
                        number(v, 4) + ("" if is_scale else _stars(v, e))
                        for v, e in pairs
                    ),
                ]
            )
            rows.append(["", *(f"({number(e, 4)})" if e > 0 else "" for _, e in pairs)])
        for key, label in _FIT_LABELS.items():
            if self.fit.loc[key].notna().any():
                rows.append(
                    [
                        label,
                        *(
                            f"{v:.0f}" if key == "n" else number(v, 3)
                            for v in self.fit.loc[key]
                        ),
                    ]
                )
        caption = "Standard errors in parentheses; *, **, *** at 5%, 1%, 0.1%."
        return Table("", ["", *self._models], rows, caption)

    @property
    def _document(self) -> Document:
        notes = [self._refusal] if self._obstacle else []
        if self.comparable and len(self._models) > 1:
            best = [self.fit.loc[criterion].idxmin() for criterion in ("aic", "bic")]
            notes.append(f"Lowest AIC: {best[0]}. Lowest BIC: {best[1]}.")
            notes += filter(None, [self._approximation_doubt])
        for name, model in self._models.items():
            if getattr(model, "estimator", "") == "stepwise":
                notes.append(
                    f"{name} is stepwise, so its likelihood is below the maximum."
                )
            if model.warnings:
                kinds = sorted({type(doubt).__name__ for doubt in model.warnings})
                notes.append(f"{name} raised {', '.join(kinds)}; see its summary.")
        title = "RANK CORRELATIONS OF EFFICIENCY"
        blocks = [self._table, frame_table(title, self.rank_correlations, decimals=3)]
        return Document(
            "MODELS SIDE BY SIDE",
            [*blocks, Remarks("NOTES", notes)],
            "MODEL COMPARISON",
        )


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
    named = named_models(models)
    comparison = Comparison(named)
    likelihoods = {
        name: model for name, model in named.items() if model.logll is not None
    }
    if len(likelihoods) > 1 and why_incomparable(likelihoods):
        warn(InferenceWarning(comparison._refusal))
    return comparison


def _estimates(model: Fitted) -> dict[str, float]:
    """The parameters, with those on a boundary or held fixed, and the mean scales."""
    values = (
        dict(zip(model.name_x, model.betas[:, 0], strict=True)) | model.params.to_dict()
    )
    for name in ("sigma_v", "sigma_u", "sigma_effect", "sigma_persistent"):
        if getattr(model, name) is not None:
            values[name] = getattr(model, name)
    return values


def _stars(value: float, error: float) -> str:
    p_value = 2 * norm.sf(abs(value) / error) if error > 0 else 1.0
    return next((stars for level, stars in _STARS.items() if p_value < level), "")
