"""A block of parameters that the report has no title for is still shown."""

import re
from dataclasses import replace
from types import SimpleNamespace

import pandas as pd
import pytest

import spfront as sf
from spfront.report._summary import summary_document
from spfront.report.formats._text import document_text

BLOCKS = {"noise_df": ["noise_df"], "time_pattern": ["linear", "square"]}
VALUES = pd.Series({"noise_df": 7.25, "linear": 0.125, "square": -0.5})


@pytest.fixture(scope="module")
def fits():
    """A real fit, and the same as if its estimator had the further blocks."""
    s = sf.dgp.simulate(100, 4, rho=0.4)
    fit = sf.ML_LagFrontier(s.y, s.x, s.w, checks=False).__spfront__
    params = pd.concat([fit.params, VALUES])
    covariance = fit.cov_params.reindex(params.index, columns=params.index).fillna(0.0)
    for label in VALUES.index:
        covariance.loc[label, label] = 0.25**2
    likelihood = replace(fit.likelihood, labels=fit.likelihood.labels | BLOCKS)
    return fit, replace(
        fit, params=params, cov_params=covariance, likelihood=likelihood
    )


def test_the_summary_has_a_table_for_each(fits):
    plain, wider = (document_text(summary_document(fit)) for fit in fits)
    before, after = (re.findall(r"\n\n([A-Z ]+)\n", text) for text in (plain, wider))
    assert after == [before[0], "NOISE DF", "TIME PATTERN", *before[1:]]
    for label, value in VALUES.items():
        assert re.search(rf"{label} +{value:.5f} +0.25000", wider)


def test_comparisons_have_a_row_for_each(fits):
    both = sf.compare([SimpleNamespace(__spfront__=fit) for fit in fits])
    assert both.coefficients.iloc[:, 1][VALUES.index].tolist() == VALUES.tolist()
    assert re.search(r"noise_df +7.2500", both.summary)
    lines = both.to_csv(stars=None).splitlines()
    first = lines.index("Time pattern,,")
    assert lines[first + 1 : first + 6] == [
        "linear,,0.1250",
        "linear (se),,0.2500",
        "square,,-0.5000",
        "square (se),,0.2500",
        "Error components,,",
    ]
    assert "Noise df,,7.2500" in lines[first + 6 :]
    assert "Noise df" not in both.to_csv(drop="noise_df")
