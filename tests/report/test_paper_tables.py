"""Tables for papers, read back from each format."""

import csv
import io
import re
import shutil
import subprocess

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose

import spfront as sf

NASTY = ["Δ land ≥ 5%", "=1+1", r"a_b & $c$ <i>|#{\}~^"]
FORMATS = ["to_latex", "to_html", "to_markdown", "to_csv"]


@pytest.fixture(scope="module")
def models():
    s = sf.dgp.simulate(
        49, 4, rho=0.4, slopes=(0.5, -0.3, 0.02), gammas=[0.5], sigma_effect=0.1
    )
    data = s.data.rename(columns=dict(zip(["x1", "x2", "x3"], NASTY, strict=True)))
    data["y"] = np.exp(data["y"])
    right = " + ".join(f"`{name}`" for name in NASTY[:2])
    data["rain"] = data[NASTY[2]]
    given = {"data": data, "w": s.w, "unit": "unit", "time": "time", "checks": False}
    formula = f"np.log(y) ~ {right} + rain"
    return {
        "Within": sf.SS_Frontier.from_formula(
            formula, **given, lag=True, robust="cluster"
        ),
        "Plain": sf.ML_Frontier.from_formula(formula, **given),
        "=Lag": sf.ML_LagFrontier.from_formula(
            formula + " + C(time)", **given, z="z1", latex=True
        ),
    }


@pytest.fixture(scope="module")
def both(models):
    return sf.compare(models)


def rows_of(table):
    rows = csv.reader(io.StringIO(table.to_csv()))
    return {row[0]: row[1:] for row in reversed(list(rows))}


@pytest.mark.parametrize("method", FORMATS)
def test_every_format_has_the_legend_and_can_be_written(both, method, tmp_path):
    write = getattr(both, method)
    assert re.search(
        r"Standard errors in parentheses.*0\.05.*0\.01.*0\.001", write(), re.S
    )
    text = write(stars=(0.1, 0.05, 0.01), statistic="z", caption="Output")
    assert re.search(r"Output.*z-statistics.*0\.1,.*0\.05.*0\.01\.", text, re.S)
    assert write(tmp_path / "table", caption="Δ") is None
    assert "Constant" in (tmp_path / "table").read_text("utf-8")


def test_the_numbers_stars_and_rows(both, models):
    rows, lag = rows_of(both.table(digits=6, stars=(0.9, 0.5, 1e-9))), models["=Lag"]
    assert float(rows["ρ"][4]) == pytest.approx(lag.rho, abs=1e-6)
    error = both.std_errors.loc["W_np.log(y)", "=Lag"]
    assert float(rows["ρ (se)"][4]) == pytest.approx(error, abs=1e-6)
    p_value = lag.z_stat[list(lag.params.index).index("rain")][1]
    assert rows["rain"][5] == "*" * sum(p_value < k for k in (0.9, 0.5, 1e-9))
    assert rows["ρ"][2:4] == ["", ""]
    assert rows["Period dummies"][::2] == ["no", "no", "yes"]
    assert rows["Standard errors"][::2] == ["clustered by unit", "Hessian", "Hessian"]
    assert not any("C(time)" in name for name in rows)
    assert both.to_markdown().splitlines()[2].startswith("| Constant |")
    assert "−0." in both.to_markdown()
    assert "$-$0." in both.to_latex()


def test_keep_drop_and_labels(both):
    text = both.to_markdown(keep=["rain", "C(time)", "rho"], labels={"rain": "Rain"})
    names = [line.split("|")[1].strip() for line in text.splitlines()[2:12:2]]
    assert [names[0], names[-1]] == ["Rain", "ρ"]
    rows = rows_of(both.table(drop=["CONSTANT", "gamma_*", "n"]))
    assert not {"Constant", "z1", "Observations"} & set(rows)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"keep": "rian"}, "no row of this table"),
        ({"stars": (10, 5, 1)}, "between 0 and 1"),
        ({"digits": -1}, "digits"),
        ({"labels": ["a"]}, "must be a dict"),
        ({"reference": "tab:a"}, "needs a caption"),
    ],
)
def test_bad_options_are_named(both, options, message):
    with pytest.raises(sf.InputError, match=message):
        both.table(**options)


@pytest.mark.parametrize("of", ["impacts", "marginal_effects", "determinant_effects"])
def test_effects_side_by_side(both, models, of):
    name = "z1" if of == "determinant_effects" else "rain"
    rows = rows_of(sf.compare({"=Lag": models["=Lag"]}).table(of, digits=8, stars=None))
    own = getattr(models["=Lag"], of)().loc[name]
    kinds = ["direct", "indirect", "total"]
    assert rows[""][-3:] == [f"'=Lag: {kind.title()}" for kind in kinds]
    assert_allclose(np.array(rows[name][-3:], float), own[kinds], atol=1e-8)
    errors = own[[f"{kind}_se" for kind in kinds]]
    assert_allclose(np.array(rows[f"{name} (se)"][-3:], float), errors, atol=1e-8)
    lines = csv.reader(io.StringIO(both.to_csv(of=of, digits=8, stars=None)))
    rows = [line for line in lines if line[0] == name]
    values = rows[0][1:] if len(rows) == 1 else [row[-1] for row in rows]
    assert_allclose(np.array(values, float), own[kinds], atol=1e-8)


def test_means_by_unit_with_ranks(both, models):
    model = models["=Lag"]
    means = model.spillovers("relative")["total_in"].groupby("unit").mean()
    table = model.unit_means("spillovers", scale="relative")
    assert_allclose(table["total_in"], means)
    assert table["total_in_rank"].idxmin() == means.idxmax()
    scores = model.efficiency()["efficiency"].groupby("unit").mean()
    row = rows_of(both.table("efficiency", labels={7: "Seven"}))["Seven"]
    assert row[-2:] == [f"{scores[7]:.4f}", str((scores >= scores[7]).sum())]


def test_the_relative_totals_split_as_in_gks(models):
    flows = models["Within"].spillovers("relative")
    absolute = models["Within"].spillovers("absolute")
    best = absolute["total_in"].groupby("time").transform("max")
    assert_allclose(flows["direct_of_in"], absolute["direct"] / best)
    for side in ("in", "out"):
        parts = flows[f"direct_of_{side}"] + flows[f"indirect_of_{side}"]
        assert_allclose(parts, flows[f"total_{side}"])


def test_names_stay_text(both, models, tmp_path):
    labels = {"rain": NASTY[2]}
    both.to_excel(path := tmp_path / "table.xlsx", labels=labels, caption="=A1")
    cells = [c for row in openpyxl.load_workbook(path).active.iter_rows() for c in row]
    assert not any(cell.data_type == "f" for cell in cells)
    values = [cell.value for cell in cells]
    assert {*NASTY, "=A1", "=Lag"} <= set(values)
    assert pytest.approx(models["=Lag"].rho, abs=1e-14) in values
    assert any("p < 0.001" in str(value) for value in values)
    assert NASTY[2] in repr(both.table(labels=labels))
    assert "'=1+1" in rows_of(both.table())
    assert "<i>|" not in both.to_html(labels=labels)
    lines = both.to_markdown(labels=labels).split("\n\n")[0].splitlines()
    assert {len(re.findall(r"(?<!\\)\|", line)) for line in lines} == {5}


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_latex_compiles(both, models, tmp_path):
    options = {"labels": {"rain": NASTY[2]}, "caption": " ".join(NASTY)}
    kinds = ["coefficients", "impacts", "efficiency"]
    parts = [both.to_latex(of=of, **options) for of in kinds] + [models["=Lag"].summary]
    head = r"\documentclass{article}\usepackage{booktabs,longtable}\begin{document}"
    source = "\n\n".join([head, *parts, r"\end{document}"])
    (tmp_path / "paper.tex").write_text(source, "utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, check=False)
    assert run.returncode == 0, run.stdout[-1500:]


def test_rows_answer_to_the_names_that_they_show(both):
    assert "z1" in rows_of(both.table(keep="z1"))
    assert "z1" not in rows_of(both.table(drop="z1"))


def test_boundaries_and_unit_dummies_are_declared(states, tmp_path):
    formula = "np.log(gsp) ~ np.log(emp) + np.log(pc) + C(state)"
    with pytest.warns(sf.BoundaryWarning):
        model = sf.ML_Frontier.from_formula(**states.arguments | {"formula": formula})
    table = sf.compare([model]).table(drop="C(state)", labels={"emp": "Labour"})
    rows = rows_of(table)
    assert rows["σᵤ"] == ["0.0000", "†"]
    assert rows["Unit effects"][0] == "dummies"
    assert "ln Labour" in rows
    assert r"$\dagger$ On a boundary" in table.to_latex()
    table.to_excel(tmp_path / "table.xlsx")
    cells = openpyxl.load_workbook(tmp_path / "table.xlsx").active["B"]
    assert any("†" in cell.number_format for cell in cells)


def test_only_elasticities_have_returns_to_scale():
    s = sf.dgp.simulate(400)
    model = sf.ML_Frontier(s.y, s.x, name_x=["land", "returns_to_scale"], checks=False)
    table = sf.compare([model]).table("impacts", statistic="z")
    z = float(rows_of(table)["returns_to_scale (z)"][0])
    assert z == pytest.approx(model.z_stat[2][0], abs=1e-4)
    assert "against 1" not in repr(table)


@pytest.mark.filterwarnings("ignore::spfront.FrontierWarning")
@pytest.mark.parametrize(
    ("name", "options", "kind"),
    [
        ("ML_Frontier", {}, "Hessian"),
        ("ML_Frontier", {"robust": "white"}, "White"),
        ("ML_FrontierFE", {"robust": "white"}, "clustered"),
        ("ML_SIMFrontier", {"estimator": "scl"}, "sandwich"),
        ("SS_Frontier", {}, "classical"),
        ("GM_ErrorFrontier", {"robust": "white"}, "clustered"),
    ],
)
def test_the_table_and_the_summary_name_the_same_errors(name, options, kind):
    s = sf.dgp.simulate(36, 3)
    model = getattr(sf, name)(s.y, s.x, s.w, checks=False, **options)
    assert re.search(rf"Standard errors *: *{kind}", model.summary)
    assert rows_of(sf.compare([model]).table())["Standard errors"][0].startswith(kind)
