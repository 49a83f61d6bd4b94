"""Tables in workbooks: by path, in a buffer, and beside other sheets."""

import io

import openpyxl
import pandas as pd
import pytest

import spfront as sf

LABELS = {"var_1": "=1+1", "var_2": "#N/A", "sigma_u": "https://example.org"}


@pytest.fixture(scope="module")
def both():
    s = sf.dgp.simulate(100, 3, seed=1)
    return sf.compare({"=Plain": sf.ML_Frontier(s.y, s.x)})


@pytest.fixture(params=["openpyxl", "xlsxwriter"])
def engine(request):
    pytest.importorskip(request.param)
    return request.param


@pytest.fixture
def path(tmp_path):
    return tmp_path / "results.xlsx"


def cells(page):
    return {
        cell.coordinate: (
            cell.value if cell.data_type == "s" else f"{cell.value:.12e}",
            cell.data_type,
            cell.number_format,
            bool(cell.font.b),
            bool(cell.quotePrefix),
        )
        for row in page.iter_rows()
        for cell in row
        if cell.value is not None
    }


def test_a_writer_gets_the_sheet_that_a_path_gets(both, engine, path):
    options = {"labels": LABELS, "caption": "{=A1}"}
    with pd.ExcelWriter(path, engine=engine) as writer:
        both.fit.to_excel(writer, sheet_name="fit")
        both.to_excel(writer, **options)
        both.table(**options).to_excel(writer)
        both.to_excel(writer, sheet_name="Table 1", **options)
        both.fit.to_excel(writer)
    both.to_excel(alone := io.BytesIO(), **options)
    book, expected = (
        openpyxl.load_workbook(path),
        openpyxl.load_workbook(alone)["Sheet"],
    )
    assert book.sheetnames == ["fit", "Sheet", "Sheet2", "Table 1", "Sheet1"]
    for page in book.worksheets[1:4]:
        assert cells(page) == cells(expected)
        assert {kind for _, kind, *_ in cells(page).values()} == {"s", "n"}
        rows = dict(page.iter_rows(values_only=True))
        assert rows["=1+1"] == pytest.approx(both.coefficients.iloc[1, 0], rel=1e-14)


def test_a_name_that_is_taken_is_refused(both, engine):
    with pd.ExcelWriter(io.BytesIO(), engine=engine) as writer:
        both.fit.to_excel(writer, sheet_name="Fit")
        with pytest.raises(sf.InputError, match="already has a sheet 'Fit'"):
            both.to_excel(writer, sheet_name="fit")


@pytest.mark.parametrize(
    ("rule", "names", "keeps_old"),
    [
        ("replace", ["old", "last"], False),
        ("overlay", ["old", "last"], True),
        ("new", ["old", "last", "old2"], True),
    ],
)
def test_appending_follows_the_writers_rule(both, path, rule, names, keeps_old):
    with pd.ExcelWriter(path, engine="openpyxl") as writer:
        both.fit.to_excel(writer, sheet_name="old", startcol=5)
        both.fit.to_excel(writer, sheet_name="last")
    with pd.ExcelWriter(path, "openpyxl", mode="a", if_sheet_exists=rule) as writer:
        both.to_excel(writer, sheet_name="old")
    book = openpyxl.load_workbook(path)
    assert book.sheetnames == names
    assert book["old2" if rule == "new" else "old"]["A2"].value == "Constant"
    assert (book["old"]["F2"].value == "logll") == keeps_old


def test_a_path_takes_a_sheet_name(both, path):
    both.to_excel(path, sheet_name="Résultats")
    assert openpyxl.load_workbook(path).sheetnames == ["Résultats"]


@pytest.mark.parametrize("name", ["", " ", "a/b", "[a]", "'a", "x" * 32, "history", 0])
def test_names_that_excel_does_not_allow(both, path, name):
    with pytest.raises(sf.InputError, match="does not allow the sheet_name"):
        both.to_excel(path, sheet_name=name)
    assert not path.exists()


def test_targets_that_would_lose_the_table(both, engine, path):
    with pd.ExcelWriter(path, engine=engine) as writer:
        both.to_excel(writer)
        with pytest.raises(sf.InputError, match="Use to_excel"):
            both.to_csv(writer)
    with pytest.raises(sf.InputError, match="writer is closed"):
        both.to_excel(writer)
    for target in (io.StringIO(), openpyxl.Workbook(), None):
        with pytest.raises(sf.InputError, match="needs a path"):
            both.to_excel(target)
