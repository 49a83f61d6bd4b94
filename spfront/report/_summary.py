"""The summary of a fit."""

from collections.abc import Iterator

from .._text import number, shown_name
from .._typing import Fact
from ..analysis._efficiency import factor_table, point_columns
from ..analysis._impacts import Impacts
from ..analysis._intervals import allowed_inefficiency
from ..analysis._spillovers import spillover_warning, spillovers_of
from ..diagnostics._channels import channel_tests
from ..diagnostics._residual_dependence import dependence_by_period, spatial_tests
from ..diagnostics._restrictions import unit_means_test
from ..distributions._statistics import tabulated
from ..fit._fit import Fit
from ..fit._labels import SIGMA_PERSISTENT, SIGMA_U
from ._blocks import (
    channels_table,
    checks_table,
    coefficient_table,
    distribution_table,
    frame_table,
    impacts_table,
    statistics_table,
)
from ._document import Block, Document, Facts, Remarks
from ._parameters import error_tables, instrument_tables

# The summary lists the local maxima within this much log likelihood of the best.
_MAXIMA_RANGE = 10.0
_SPILLOVER_COLUMNS = ["own", "direct", "spill_in", "spill_out", "total_in"]
_SPILLOVER_COLUMNS += ["via_inefficiency", "via_lag", "share_indirect"]


def summary_document(fit: Fit) -> Document:
    spatial, options, warnings = fit.spatial, fit.options, list(fit.warnings)
    names, values = list(fit.coefficients.index), fit.coefficients.to_numpy()
    coefficients = coefficient_table("", names, values, fit.std_err)
    blocks = [_header(fit), coefficients, *instrument_tables(fit), *_error_blocks(fit)]
    blocks.append(_efficiency_block(fit))
    blocks.append(Remarks("WHAT THE DATA STILL ALLOW", list(_upper_limits(fit))))
    has_impacts = fit.mean_multipliers.labels or options.slx_lags
    if fit.panel.x.names and has_impacts and not fit.is_explosive:
        repeats = bool(fit.panel.source and fit.panel.source.repeats_variables)
        blocks.append(impacts_table(Impacts(fit).delta(), repeats))
    if any(spatial.spillover_parameters.values()) and not fit.is_explosive:
        blocks.append(_spillover_block(fit))
        warnings += filter(None, [spillover_warning(fit)])
    if options.spat_diag:
        caption = ""
        if len(spatial.parameters) > len(spatial.of_whole_error):
            caption = (
                "These ignore the estimation of the spatial parameter, and so reject "
                "too rarely."
            )
        title = "DIAGNOSTICS FOR SPATIAL DEPENDENCE"
        blocks.append(statistics_table(title, spatial_tests(fit), caption))
    if options.vm:
        blocks.append(frame_table("COEFFICIENTS VARIANCE MATRIX", fit.covariance))
    if fit.checks is not None and len(fit.checks):
        blocks.append(checks_table(fit.checks))
    notes = [*_period_note(fit), *fit.design.notes, *fit.description.notes]
    notes += [*_cluster_note(fit), *_weights_note(fit)]
    blocks.append(Remarks("NOTES", notes))
    blocks.append(Remarks("WARNINGS", [f"Warning: {warning}" for warning in warnings]))
    return Document(fit.description.title, blocks)


def _header(fit: Fit) -> Facts:
    panel, layout, description, y = fit.panel, fit.layout, fit.description, fit.panel.y
    wide: list[Fact] = [("Data set", shown_name(fit.options.name_ds))]
    if panel.weights.has_links or panel.slx_weights.has_links:
        wide.append(("Weights matrix", shown_name(fit.options.name_w)))
    left = [
        ("Dependent Variable", panel.name_y),
        ("Mean dependent var", number(y.mean(), 4)),
        ("S.D. dependent var", number(y.std(ddof=1), 4)),
        ("Pseudo R-squared", f"{fit.pseudo_r2(y - fit.residuals):.4f}"),
    ]
    if fit.mean_multipliers.labels:
        r2 = fit.pseudo_r2(fit.reduced_form)
        left.append(("Spatial Pseudo R-squared", f"{r2:.4f}"))
    size = len(fit.coefficients)
    freedom = layout.n_rows - size - fit.has_fixed_effects * layout.n_units
    periods = str(layout.n_periods) + ("" if layout.is_balanced else " at most")
    right = [
        ("Number of Observations", str(layout.n_rows)),
        ("Number of Variables", str(size)),
        ("Degrees of Freedom", str(description.degrees_of_freedom or freedom)),
        ("Number of Units", str(layout.n_units)),
        ("Number of Periods", periods),
    ]
    left.append(("Frontier", fit.options.frontier))
    return Facts(wide, left + description.left, right + description.right)


def _period_note(fit: Fit) -> Iterator[str]:
    is_biased = fit.design.spans_periods and fit.liable_channels
    if fit.corrects_periods:
        yield (
            "Period correction: the regressors give every period its own effect, which "
            "biases a spatial parameter downwards (Lee and Yu 2010). The estimates are "
            "corrected for that; period_correction=False gives the textbook ones."
        )
    elif is_biased and not fit.options.period_correction:
        yield (
            "These are the textbook estimates, as period_correction=False asks. The "
            "period effects bias the spatial parameter downwards."
        )


def _cluster_note(fit: Fit) -> Iterator[str]:
    if fit.is_clustered and not (clusters := fit.layout.clusters).are_units:
        yield f"Standard errors are clustered in {clusters.count} groups."


def _weights_note(fit: Fit) -> Iterator[str]:
    if (weights := fit.layout.row_weights) is not None:
        yield (
            f"The rows have sampling weights from {weights.min():.3g} to "
            f"{weights.max():.3g}, with mean 1. The weighted mean efficiency is "
            f"{fit.mean_efficiency:.4f}; the table of efficiency describes the sample."
        )


def _upper_limits(fit: Fit) -> Iterator[str]:
    """For a scale estimated as zero, the most inefficiency that the data allow."""
    for scale in (SIGMA_U, SIGMA_PERSISTENT):
        if fit.scales.get(scale) == 0 and (allowed := allowed_inefficiency(fit, scale)):
            shape = ", as a half-normal's," if fit.options.dist == "truncnormal" else ""
            yield (
                f"{scale} is estimated as zero, but the upper limit of its 95% profile "
                f"interval{shape} is {number(allowed[0], 4)}. The mean efficiency "
                f"there is {allowed[1]:.3f}."
            )


def _error_blocks(fit: Fit) -> Iterator[Block]:
    if fit.likelihood:
        yield from error_tables(fit, fit.likelihood)
    if fit.likelihood and fit.likelihood.n_maxima(_MAXIMA_RANGE) > 1:
        shown = fit.likelihood.maxima(_MAXIMA_RANGE).loc[:, :"mean_efficiency"]
        caption = "The first is reported; start= with search='local' gives another."
        yield frame_table("LOCAL MAXIMA", shown, "Row of maxima", 4, caption)
    if (
        fit.likelihood
        and fit.likelihood.tests_channels
        and fit.converged
        and fit.spatial.channels
    ):
        yield channels_table(channel_tests(fit))
    if fit.factor is not None and fit.scales[SIGMA_U]:
        caption = (
            "E[q|e] for each period's common draw of inefficiency, with 95% limits."
        )
        yield frame_table("COMMON FACTOR", factor_table(fit), "Period", 4, caption)
    if fit.design.unit_means:
        test = tabulated({"mundlak": unit_means_test(fit)})
        caption = "A small probability favours fixed effects, or keeping the means."
        yield statistics_table("RANDOM AGAINST FIXED EFFECTS", test, caption)
    if fit.period_noise:
        by_period, tests = dependence_by_period(fit), fit.period_noise.equality_tests()
        title = "SPATIAL DEPENDENCE BY PERIOD"
        yield frame_table(title, by_period, "Period", 4, p_values=["moran_p", "lm_p"])
        yield statistics_table("EQUALITY OF LAMBDA ACROSS", tests)


def _efficiency_block(fit: Fit) -> Block:
    columns, caption = point_columns(fit), fit.description.efficiency_caption
    del columns["inefficiency"]
    if fit.intrinsic:
        caption = (
            "Global: exp(-E[u|e]), with what the neighbours pass on; intrinsic is "
            "inefficiency."
        )
        if fit.spatial.of_regressors:
            caption += " Both are before the lag of y."
    elif fit.spatial.spillover_parameters:
        caption += " Each unit's own, before spillovers."
    return distribution_table("EFFICIENCY", columns, caption)


def _spillover_block(fit: Fit) -> Block:
    table = spillovers_of(fit, quiet=True).table()
    columns = {
        name: table[name].to_numpy() for name in _SPILLOVER_COLUMNS if name in table
    }
    columns["total efficiency"] = table["efficiency"].to_numpy()
    caption = "total_in = direct + spill_in, and total efficiency = exp(-total_in)."
    return distribution_table("INEFFICIENCY SPILLOVERS", columns, caption)
