"""The report of the tests before a fit."""

from ..diagnostics._preliminary import PreliminaryTests
from ._blocks import frame_table, statistics_table
from ._document import Block, Document, Facts, Remarks

_MORAN = ["moran_i", "moran_z", "moran_p"]
_SHOWN_BY_PERIOD = [*_MORAN, "lm_lag", "lm_lag_p", "lm_error", "lm_error_p"]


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
            "BY PERIOD",
            found.by_period[_SHOWN_BY_PERIOD],
            "Period",
            decimals=3,
            caption="Moran's I is of the whole fit's residuals; the LM tests are "
            "of each period's own fit.",
        ),
        Remarks("WARNINGS", [f"Warning: {doubt}" for doubt in found.panel.doubts]),
        Remarks("WHAT THE TESTS POINT TO, AT THE 5% LEVEL", found.suggestion.reasons),
        Remarks("SUGGESTED MODEL", [found.suggested_call], verbatim=True),
    ]
    return Document("SPATIAL DIAGNOSTICS FOR A FRONTIER", blocks, "DIAGNOSTIC RESULTS")
