"""The text, LaTeX and notebook forms of a fit."""

import inspect
import re

import pytest

import spfront
from spfront.dgp import simulate

SAMPLE = simulate(100, 4, rho=0.4, gammas=[0.4])
HOSTILE = ["<script>alert(1)</script>", r"[R&D]_100% $x$ #{a}~^\input"]


def fit(**options):
    return spfront.ML_LagFrontier(SAMPLE.y, SAMPLE.x, SAMPLE.w, z=SAMPLE.z, **options)


def test_layout_is_spregs(capsys):
    model = fit(name_y="rice", name_ds="farms", name_w="rook", slx_lags=1, vm=True)
    text = model.summary
    assert capsys.readouterr() == ("", "")
    assert text.startswith(
        "REGRESSION RESULTS\n------------------\n\nSUMMARY OF OUTPUT: "
    )
    assert text.endswith("= END OF REPORT " + "=" * 37)
    assert max(map(len, fit(slx_lags=1).summary.splitlines())) == 84
    for line in [
        "SPATIAL DURBIN FRONTIER",
        "Data set            :       farms",
        "Dependent Variable  :        rice                Number of Observations:   ",
        f"Log likelihood      :{model.logll:12.4f}",
        "            Variable     Coefficient       Std.Error     z-Statistic     Prob",
        f"              W_rice{model.rho:16.5f}{model.std_err[-1]:16.5f}",
        f"{model.impacts().loc['var_1', 'indirect']:.4f}",
        f"{model.spillovers()['spill_in'].mean():.4f}",
    ]:
        assert line in text
    titles = re.findall(r"\n\n([A-Z ]+)\n", text)
    assert titles == [
        "ERROR COMPONENTS",
        "DETERMINANTS OF INEFFICIENCY",
        "EFFICIENCY",
        "SPATIAL IMPACTS",
        "INEFFICIENCY SPILLOVERS",
        "COEFFICIENTS VARIANCE MATRIX",
        "AUTOMATIC CHECKS",
    ]


def test_long_names_are_not_cut():
    names = ["np.log(a very long name for an input)" + end for end in "12"]
    assert all(name in fit(name_x=names).summary for name in names)


def test_latex_escapes_users_text():
    text = fit(latex=True, name_x=HOSTILE).summary
    assert text.count(r"\begin{tabular}") == text.count(r"\end{tabular}") == 7
    assert r"\textless{}script\textgreater{}" in text
    escaped = (
        r"{[}R\&D{]}\_100\% \$x\$ \#\{a\}\textasciitilde{}\textasciicircum{}"
        r"\textbackslash{}input"
    )
    assert escaped in text


def test_notebook_display_escapes_users_text():
    model = fit(
        name_x=HOSTILE, name_y=HOSTILE[0], name_ds=HOSTILE[0], name_z=HOSTILE[:1]
    )
    html = model._repr_html_()
    assert "<script>" not in html
    assert "&lt;script&gt;" in html
    assert f"<td>{model.rho:.5f}</td>" in html
    assert (
        repr(fit())
        == "<ML_LagFrontier of 'dep_var': 100 units, 4 periods; see .summary>"
    )


@pytest.mark.parametrize(
    "name", [n for n in spfront.__all__ if re.match("[A-Z]{2}_", n)]
)
def test_help_lists_every_option(name):
    model_class = getattr(spfront, name)
    parameters = list(inspect.signature(model_class).parameters)
    assert parameters[:3] == ["y", "x", "w"]
    assert "frontier" in parameters
    for parameter in parameters:
        assert f"\n{parameter} : " in model_class.__doc__


def test_a_column_named_like_a_p_value_keeps_its_digits():
    plain, alike = (
        spfront.ML_Frontier(SAMPLE.y, 1e4 * SAMPLE.x, name_x=["land", name], vm=True)
        for name in ("fert_n", "fert_p")
    )
    assert f"{alike.vm[2, 2]:.3e}" in alike.summary
    assert alike.summary == plain.summary.replace("fert_n", "fert_p")
