"""Fitted models side by side."""

import re
from collections.abc import Iterable, Mapping
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from .._exceptions import InferenceWarning, InputError, warn
from .._memory import within_memory
from .._options import flag, one_of
from .._text import listing
from ..analysis._efficiency import point_columns
from ..diagnostics._comparability import in_row_order, why_unrankable
from ..fit._fit import Fitted, fit_of, likelihood_of, named_models
from ._blocks import frame_table
from ._document import MINUS, Block, Document, Remarks, Row, Table
from .formats._html import document_html
from .formats._text import document_text
from .paper._coefficients import (
    FIT_LABELS,
    boundary_note,
    coefficients_side_by_side,
    entry_of,
    estimates_of,
    facts_of,
    in_order,
    shared_labels,
)
from .paper._results import (
    ARGUMENTS,
    EFFECTS,
    MEANS,
    effects_side_by_side,
    means_side_by_side,
)
from .paper._style import Style
from .paper._table import PaperTable, html_written
from .paper._terms import Terms

_STARS = (0.05, 0.01, 0.001)
_REFERENCE = re.compile(r"[\w:.-]+", re.ASCII)


class Comparison:
    """Several fitted models side by side. Made by ``compare``.

    Attributes
    ----------
    coefficients, std_errors : DataFrame
        A row for each parameter and a column for each model. An interaction has one
        row, under its first name, in whatever order the models write its factors.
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
        self._why_unrankable = why_unrankable(fits)
        self.comparable = self._why_unrankable is None
        self._terms = Terms(fits.values())
        self._row_names = shared_labels(fits, self._terms)
        estimates, errors = {}, {}
        for name, fit in fits.items():
            rows = self._row_names[name]
            estimates[name] = {rows[k]: v for k, v in estimates_of(fit).items()}
            own = [rows[label] for label in fit.params.index]
            errors[name] = pd.Series(np.sqrt(np.diag(fit.cov_params)), own)
        labels = in_order(fits, self._terms)
        self.coefficients = pd.DataFrame(estimates, index=labels)
        self.std_errors = pd.DataFrame(errors, index=labels)
        measures = {name: self._measures(name) for name in fits}
        self.fit = pd.DataFrame(measures, index=list(FIT_LABELS), dtype=float)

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
        ``weight``, which is proportional to exp(−difference/2). Raises ``InputError``
        if the likelihoods are not comparable.
        """
        criterion = one_of("criterion", criterion, ["aic", "bic"])
        if self._why_unrankable:
            raise InputError(self._refusal)
        for warning in self._ranking_warnings:
            warn(InferenceWarning(warning, code="doubtful_ranking"))
        values = self.fit.loc[criterion].sort_values()
        relative_likelihood = np.exp((values.min() - values) / 2)
        columns = {criterion: values, "difference": values - values.min()}
        return pd.DataFrame(
            columns | {"weight": relative_likelihood / relative_likelihood.sum()}
        )

    def to_frame(self) -> pd.DataFrame:
        """The table as numbers: each parameter, then its error as ``<name>_se``."""
        errors = self.std_errors.rename(index=lambda name: f"{name}_se")
        order = np.arange(2 * len(errors)).reshape(2, -1).T.ravel()
        return pd.concat([pd.concat([self.coefficients, errors]).iloc[order], self.fit])

    def table(
        self,
        of: str = "coefficients",
        *,
        stars: Any = _STARS,
        digits: int = 4,
        labels: Any = None,
        keep: Any = None,
        drop: Any = None,
        statistic: str = "se",
        caption: str | None = None,
        reference: str | None = None,
        **how: Any,
    ) -> PaperTable:
        """A table for a paper, with a column or a group of them for each model.

        Parameters
        ----------
        of : str, default "coefficients"
            Or the models' ``"impacts"``, ``"marginal_effects"``, ``"elasticities"`` or
            ``"determinant_effects"``; or each unit's mean ``"efficiency"`` or
            ``"spillovers"``, with ranks.
        stars : sequence of float or None, default (0.05, 0.01, 0.001)
            The levels of one, two and three stars. Many journals use
            ``(0.1, 0.05, 0.01)``. The legend states them.
        digits : int, default 4
            The number of decimals.
        labels : dict, optional
            Text for the names of rows, columns or units. A variable's label is also
            used for its log, powers, interactions and spatial lags, and for its row as
            a determinant.
        keep, drop : str or list, optional
            Rows to show, in this order, or to leave out. A name may be a whole term,
            such as ``"C(soil)"``, or start or end with ``*``. Period dummies are
            shown only if kept.
        statistic : {"se", "z"}, default "se"
            What stands in parentheses.
        caption : str, optional
        reference : str, optional
            With a caption, the key for LaTeX's ``\\ref``.
        **how
            For the method that gives the numbers, such as ``at="overall"`` or, as in
            ``unit_means``, ``scale="relative"``.

        Returns
        -------
        PaperTable

        Examples
        --------
        >>> import spfront
        >>> sample = spfront.dgp.simulate(100, periods=5, rho=0.5)
        >>> model = spfront.ML_LagFrontier(sample.y, sample.x, sample.w)
        >>> table = spfront.compare({"Lag": model}).table(
        ...     "impacts", stars=(0.1, 0.05, 0.01), labels={"var_1": "Land"})
        >>> print(table.to_markdown())
        |  | Lag: Direct | Lag: Indirect | Lag: Total |
        | :-- | --: | --: | --: |
        | Land | ...
        """
        of = one_of("of", of, ["coefficients", *EFFECTS, *MEANS])
        style = Style.checked(stars, digits, labels, keep, drop, statistic, self._terms)
        if unknown := [name for name in how if name not in ARGUMENTS.get(of, ())]:
            raise TypeError(f"A table of {of} has no option {listing(unknown)}.")
        if reference is not None and not (
            caption and _REFERENCE.fullmatch(str(reference))
        ):
            raise InputError(
                "reference needs a caption, and must be a plain key such as 'tab:main'."
            )
        if of == "coefficients":
            table = coefficients_side_by_side(self._models, self.fit, style)
        else:
            make = effects_side_by_side if of in EFFECTS else means_side_by_side
            table = make(self._models, of, style, how)
        caption = None if caption is None else str(caption)
        return PaperTable(table._replace(caption=caption, reference=reference))

    @property
    def summary(self) -> str:
        """The table, under the labels of ``params``, and the rank correlations."""
        blocks = [self._plain_table, *self._remarks]
        return document_text(
            Document("MODELS SIDE BY SIDE", blocks, "MODEL COMPARISON")
        )

    def to_html(self, path: Any = None, *, remarks: bool = True, **options: Any) -> Any:
        """``table(**options)`` as HTML; ``remarks`` adds correlations and notes."""
        html = self.table(**options).to_html()
        if flag("remarks", remarks):
            html += "\n" + document_html(Document("", self._remarks))
        return html_written(html, path)

    def to_latex(self, path: Any = None, **options: Any) -> Any:
        """``table(**options)`` as LaTeX, for the booktabs package."""
        return self.table(**options).to_latex(path)

    def to_markdown(self, path: Any = None, **options: Any) -> Any:
        """``table(**options)`` as Markdown."""
        return self.table(**options).to_markdown(path)

    def to_csv(self, path: Any = None, **options: Any) -> Any:
        """``table(**options)`` as CSV."""
        return self.table(**options).to_csv(path)

    def to_excel(
        self, path: Any, sheet_name: str | None = None, **options: Any
    ) -> None:
        """``table(**options)`` as an Excel sheet; see ``PaperTable.to_excel``."""
        self.table(**options).to_excel(path, sheet_name)

    def __repr__(self) -> str:
        return self.summary

    def _repr_html_(self) -> str:
        return self.to_html()

    @property
    def _refusal(self) -> str:
        return (
            f"The likelihoods are not comparable, so the models are not ranked: "
            f"{self._why_unrankable}. To rank some of them, compare just those."
        )

    @property
    def _ranking_warnings(self) -> list[str]:
        return list(
            filter(None, [self._approximation_warning, self._correction_warning])
        )

    @property
    def _correction_warning(self) -> str | None:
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
    def _approximation_warning(self) -> str | None:
        """A warning if the error of an approximate likelihood changes the ranking."""
        errors = pd.Series(
            {k: likelihood_of(m).approximation_error for k, m in self._models.items()}
        )
        for criterion in ("aic", "bic"):
            values = self.fit.loc[criterion]
            if (values.rank() != (values - 2 * errors).rank()).any():
                name = errors.abs().idxmax()
                return (
                    f"The likelihood of {name} is approximate, and about "
                    f"{errors[name]:.2f} too low, which is enough to change the "
                    "ranking."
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
    def _plain_table(self) -> Table:
        """Every parameter, under its own label."""
        style = Style.checked(_STARS, 4, None, None, None, "se", self._terms)
        labels = {
            name: {row: label for label, row in own.items()}
            for name, own in self._row_names.items()
        }
        rows = []
        for label in self.coefficients.index:
            entries = [
                entry_of(fit, labels[name].get(label))
                for name, fit in self._models.items()
            ]
            rows += style.rows(label, entries)
        rows += [
            Row(k, cells)
            for k, cells in facts_of(self._models, self.fit, style).items()
        ]
        texts = [
            [row.label, *(c.shown.replace(MINUS, "-") for c in row.cells)]
            for row in rows
        ]
        return Table.of_text(
            "", ["", *self._models], texts, " ".join(style.legend + boundary_note(rows))
        )

    @property
    def _remarks(self) -> list[Block]:
        notes = [self._refusal] if self._why_unrankable else []
        if self.comparable and len(self._models) > 1:
            best = [self.fit.loc[criterion].idxmin() for criterion in ("aic", "bic")]
            notes.append(f"Lowest AIC: {best[0]}. Lowest BIC: {best[1]}.")
            notes += self._ranking_warnings
        for name, model in self._models.items():
            if model.options.estimator == "stepwise":
                notes.append(
                    f"{name} is stepwise, so its likelihood is below the maximum."
                )
            if model.warnings:
                kinds = sorted({type(warning).__name__ for warning in model.warnings})
                notes.append(f"{name} raised {', '.join(kinds)}; see its summary.")
        title = "RANK CORRELATIONS OF EFFICIENCY"
        correlations = frame_table(title, self.rank_correlations, decimals=3)
        return [correlations, Remarks("NOTES", notes)]


@within_memory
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
        ``summary``, ``to_frame()`` and, for papers, ``table()`` and ``to_latex()``.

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
    if len(likelihoods) > 1 and why_unrankable(likelihoods):
        warn(InferenceWarning(comparison._refusal, code="incomparable_models"))
    return comparison
