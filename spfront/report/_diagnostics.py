"""The report of the tests before a fit."""

from collections.abc import Iterator

from ..diagnostics._preliminary import PreliminaryTests
from ..diagnostics._suggestion import LEVEL, is_significant
from ._blocks import frame_table, statistics_table
from ._document import Block, Document, Facts, Remarks

_P_VALUES = ["moran_p", "lm_lag_p", "lm_error_p"]
_SHOWN_BY_PERIOD = ["moran_i", "moran_z", "moran_p", "lm_lag", "lm_lag_p"]
_SHOWN_BY_PERIOD += ["lm_error", "lm_error_p"]


def diagnostics_document(found: PreliminaryTests) -> Document:
    options, layout = found.options, found.panel.layout
    wide = [
        ("Data set", str(options.name_ds or "unknown")),
        ("Weights matrix", str(options.name_w or "unknown")),
    ]
    left = [
        ("Dependent Variable", found.panel.name_y),
        ("Frontier", options.frontier),
        ("Effects", options.effects),
    ]
    right = [
        ("Number of Observations", str(layout.n_rows)),
        ("Number of Units", str(layout.n_units)),
        ("Number of Periods", str(layout.n_periods)),
    ]
    side = "negative" if options.frontier == "production" else "positive"
    caption = (
        f"The skewness tests are one-sided: a {options.frontier} frontier needs "
        f"{side} skew."
    )
    blocks: list[Block] = [
        Facts(wide, left, right),
        statistics_table("DIAGNOSTICS", found.tests, caption),
    ]
    if found.evidence.tests is not found.tests:
        within = found.evidence.tests.drop(index=list(found.effects_tests[0]))
        caption = "Unit effects distort the tests above, so the suggestion uses these."
        blocks.append(statistics_table("DIAGNOSTICS WITHIN UNITS", within, caption))
    blocks += [
        frame_table(
            "BY PERIOD, WITHIN UNITS" if found.effects else "BY PERIOD",
            found.decisive_by_period[_SHOWN_BY_PERIOD],
            "Period",
            decimals=3,
            caption="Moran's I is of the whole fit's residuals; the LM tests are "
            "of each period's own fit.",
            p_values=_P_VALUES,
        ),
        Remarks("NOTES", [*_period_note(found), *found.notes]),
        Remarks(
            "WARNINGS", [f"Warning: {warning}" for warning in found.panel.warnings]
        ),
        Remarks("WHAT THE TESTS POINT TO, AT THE 5% LEVEL", _reasons(found)),
        Remarks("SUGGESTED MODEL", [found.suggested_call], verbatim=True),
    ]
    return Document("SPATIAL DIAGNOSTICS FOR A FRONTIER", blocks, "DIAGNOSTIC RESULTS")


def _period_note(found: PreliminaryTests) -> Iterator[str]:
    if found.corrects_periods:
        yield (
            "Period correction: the regressors give every period its own effect, and "
            "the LM tests allow for that; period_correction=False gives the textbook "
            "ones."
        )
    elif found.spans_periods:
        yield (
            "These are the textbook LM tests, as period_correction=False asks. The "
            "period effects make them reject too often."
        )


def _reasons(found: PreliminaryTests) -> list[str]:
    """The reasons for the suggestion, with a remark if single periods disagree."""
    first, *others = found.suggestion.reasons
    p_values = found.decisive_by_period[_P_VALUES]
    count, total = (p_values < LEVEL).any(axis=1).sum(), len(p_values)
    is_found = any(
        is_significant(found.evidence.tests, name) for name in ("lm_lag", "lm_error")
    )
    if is_found and not count and total > 1:
        first += (
            " No single period shows it: it is weak, or comes from shocks common to a "
            "period, which period dummies would remove."
        )
    elif count and not is_found and total == 1:
        first += " Moran's I rejects, so the evidence is mixed."
    elif count and not is_found:
        is_chance = not (p_values * p_values.size < LEVEL).any(axis=None)
        first += f" Some test rejects in {count} of the {total} periods, " + (
            "which may well be chance."
            if is_chance
            else "so dependence may come and go, or change its sign."
        )
    return [first, *others]
