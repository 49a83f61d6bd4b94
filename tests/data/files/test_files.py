"""Files as people save them must give what a clean one gives."""

import gzip
import io
import re

import geopandas
import geopandas.testing
import libpysal
import numpy as np
import pandas as pd
import polars
import pytest
import shapely
import xlwt
from hypothesis import given
from hypothesis import strategies as st

import spfront
from spfront import DataWarning, InputError, read_panel, read_wide

CLEAN = pd.DataFrame(
    {
        "state": ["NA", "São Paulo"] * 2,
        "year": [9, 9, 10, 10],
        "output": [1250.5, 1234567.25, np.nan, -980.125],
        "workers": [1200, 35, 7, 45000],
        "kind": ["None", "firm", "family", "firm"],
    }
)
TEXT = (
    "state,year,output,workers,kind\n"
    "São Paulo,10,-980.125,45000,firm\n"
    "São Paulo,9,1234567.25,35,firm\n"
    "NA,10,,7,family\n"
    "NA,9,1250.5,1200,None\n"
)
GERMAN = (
    "state;year;output;workers;kind\r\n"
    "São Paulo;10;-980,125;45.000;firm\r\n"
    "São Paulo;9;1.234.567,25;35;firm\r\n"
    "NA;10;..;7;family\r\n"
    "NA;9;1.250,5;1.200;None\r\n"
)
VARIANTS = {
    "clean": TEXT.encode(),
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "UTF-16 with tabs": TEXT.replace(",", "\t").encode("utf-16"),
    "UTF-16 unmarked": TEXT.encode("utf-16-be"),
    "old Mac lines": TEXT.replace("\n", "\r").encode(),
    "decomposed accents": TEXT.replace("ã", "a\u0303").encode(),
    "compressed": gzip.compress(TEXT.encode()),
    "semicolons and decimal commas": GERMAN.encode(),
    "spaces for thousands": GERMAN.replace("..", "-").replace(".", "\u202f").encode(),
    "quoted thousands": TEXT.replace("1234567.25", '"1,234,567.25"')
    .replace("45000", '"45,000"')
    .encode(),
    "accounting": TEXT.replace("-980.125", "($980.125)")
    .replace("1250.5", "１２５０．５")
    .encode(),
    "title and empty rows": (
        "Farms, by year\n\n,,,,\n" + TEXT.replace("\nNA", "\n\n,,,,\nNA")
    ).encode(),
    "Excel's hint": ("sep=;\n" + GERMAN).encode(),
    "stray spaces": TEXT.replace(",", " ,\xa0").encode(),
    "trailing separators": TEXT.replace("\n", ",\n").encode(),
    "repeated header": TEXT.replace("NA,10", TEXT.split("\n")[0] + "\nNA,10").encode(),
    "header in capitals": TEXT.replace("state,year", "STATE,Year").encode(),
    "whole numbers as floats": TEXT.replace(",10,", ",10.0,").encode(),
    **{
        mark: TEXT.replace(",,", f",{mark},").encode()
        for mark in ["NA", "n/a", ".", "#N/A", ":", "NULL"]
    },
}


def read(content, **options):
    content = content.encode() if isinstance(content, str) else content
    return read_panel(
        io.BytesIO(content), **({"unit": "state", "time": "year"} | options)
    )


def assert_clean(frame):
    pd.testing.assert_frame_equal(frame, CLEAN, check_dtype=False)
    assert frame[["year", "output", "workers"]].dtypes.map(
        lambda d: d.kind
    ).tolist() == list("ifi")


@pytest.mark.parametrize("variant", VARIANTS)
def test_text_files(variant):
    assert_clean(read(VARIANTS[variant]))


def test_code_pages():
    with pytest.warns(DataWarning, match="Windows-1252.*'São'.*encoding="):
        assert_clean(read(GERMAN.encode("cp1252")))
    russian = TEXT.replace("São Paulo", "Москва").encode("cp1251")
    with pytest.raises(InputError, match="Line 2 is not UTF-8.*encoding="):
        read(russian)
    assert "Москва" in set(read(russian, encoding="cp1251")["state"])


@pytest.mark.parametrize("suffix", ["xlsx", "dta", "parquet", "frame", "indexed frame"])
def test_other_formats(tmp_path, suffix):
    path, table = tmp_path / f"panel.{suffix}", CLEAN[::-1]
    if suffix == "xlsx":
        with pd.ExcelWriter(path) as book:
            pd.DataFrame({"About": ["a survey"]}).to_excel(book, sheet_name="notes")
            typed = (
                table.astype({"output": object})
                .fillna("n/a")
                .replace({1250.5: " 1,250.5"})
            )
            typed.to_excel(book, sheet_name="data", index=False, startrow=3, startcol=1)
    elif suffix == "dta":
        table.to_stata(path, write_index=False, version=118)
    elif suffix == "parquet":
        table.to_parquet(path)
    else:
        path = (
            table.set_index(["state", "year"]) if "indexed" in suffix else table.copy()
        )
    assert_clean(read_panel(path, unit="state", time="year"))


def test_workbook_with_two_tables(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "two.xlsx") as book:
        CLEAN[:2].to_excel(book, sheet_name="old", index=False)
        CLEAN.to_excel(book, sheet_name="new", index=False)
    with pytest.raises(InputError, match="'old', 'new' all fit.*sheet="):
        read_panel(path, unit="state", time="year")
    assert_clean(read_panel(path, unit="state", time="year", sheet="new"))


@given(
    st.lists(st.floats(-1e9, 1e9).map(lambda v: round(v, 2)), min_size=1, max_size=5),
    st.booleans(),
)
def test_numbers_survive_either_convention(values, is_german):
    cells = [f"{value:,.2f}" for value in values]
    cells = (
        [c.translate(str.maketrans(",.", ".,")) for c in cells] if is_german else cells
    )
    text = "state;year;v\n" + "".join(f"a;{k};{cell}\n" for k, cell in enumerate(cells))
    assert read(text)["v"].tolist() == values


@pytest.mark.parametrize(
    ("text", "message", "cure", "column", "expected"),
    [
        (
            "state;year;v\na;1;1.234\n",
            "ambiguous: '1.234' in line 2.*decimal=",
            {"decimal": ","},
            "v",
            1234,
        ),
        (
            'state,year,v\na,1,"1,234"\n',
            "ambiguous.*decimal=",
            {"thousands": ","},
            "v",
            1234,
        ),
        (
            "state,year,v\na,01/02/2024,1\n",
            "ambiguous.*dayfirst=",
            {"dayfirst": True},
            "year",
            pd.Timestamp("2024-02-01"),
        ),
        (
            "state,year,v\na,1,5\nTotal,,5\n",
            "'year' is empty in line 3.*skipfooter=",
            {"skipfooter": 1},
            "v",
            5,
        ),
        ("state~year~v\na~1~5\n", "no column.*sep=", {"sep": "~"}, "v", 5),
    ],
)
def test_ambiguity_names_the_argument_that_settles_it(
    text, message, cure, column, expected
):
    with pytest.raises(InputError, match=message):
        read(text)
    assert read(text, **cure)[column].tolist() == [expected]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "state;year;v\na;1;1.5\na;2;2,5\n",
            "one decimal mark: '2,5' in line 3 and '1.5' in line 2",
        ),
        ("state,year,v\na,1,1,5\n", "Line 2 has 4 cells"),
        ('state,year,v\na,1,"1\nb,1,2\nc,1,3\n', "quotation mark"),
        ("state,year,v,v\na,1,1,2\n", "Several columns are called 'v'"),
        ("state,year,v\na,1,1\na,1,2\n", "repeated"),
        ("stat,year,v\na,1,1\n", r"no column 'state' \(nearest: 'stat'\)"),
        ("state,year,v\n", "no data below the header"),
        ("state,year,v\na,1,1\x00\nb,1,2\n", "NUL"),
        ("PK\x03\x04 not a workbook", "damaged"),
    ],
)
def test_broken_files(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_nothing_is_left_out_or_left_as_text_silently():
    with pytest.warns(DataWarning, match="below the table: 'Source: a survey'"):
        assert_clean(read(TEXT + "\nSource: a survey\n"))
    spoiled = TEXT.replace(",,", ",k.A.,")
    with pytest.warns(DataWarning, match="'output' was left as text.*'k.A.' in line 4"):
        read(spoiled)
    assert_clean(read(spoiled, na_values=["k.A."]))
    assert_clean(read(TEXT.replace(",,", ",-999.0,"), na_values=[-999]))


def test_codes_keep_their_form():
    frame = read(
        "state,year,zip,iso,long\n01,1,01234,NA,123456789012345678901\n02,1,99,US,1\n"
    )
    assert frame.iloc[0].tolist() == ["01", 1, "01234", "NA", "123456789012345678901"]


@pytest.mark.parametrize(
    "in_order",
    [
        ["9", "10"],
        ["wave 9", "wave 10"],
        ["Q4 2019", "Q1 2020"],
        ["2019q4", "2020-Q1"],
        ["Dec 2019", "Jan 2020", "Feb 2020"],
        ["2020M9", "2020M10"],
        ["31/12/2019", "01/02/2020"],
        ["12/31/2019", "02/01/2020"],
        ["2019-12-31", "2020-01-01"],
        ["2009-10", "2010-11", "2012-13"],
        ["Dec-99", "Feb-00", "Jan-01"],
        ["01dec2019", "01jan2020", "01feb2020"],
        ["01-Dec-19", "01-Jan-20", "01-Feb-20"],
        ["4Q19", "1Q20", "2Q20"],
        ["H1 2019", "H2 2019", "H1 2020"],
        ["FY99", "FY00", "FY01"],
        ["January", "February", "March"],
    ],
    ids=str,
)
def test_periods_sort_by_the_calendar(in_order):
    rows = [f"a,{label},{k}\n" for k, label in enumerate(in_order)]
    frame = read("state,year,v\n" + "".join(rows[::-1]))
    assert frame["v"].tolist() == list(range(len(rows)))
    assert frame[::-1].sort_values("year")["v"].is_monotonic_increasing
    labels = pd.Index(in_order[::-1])
    assert list(spfront.data.periods._time.in_time_order(labels)) == in_order


def test_periods_that_cannot_be_placed_in_time_warn():
    with pytest.warns(DataWarning, match="sorted as text: 'Fall 2019', 'Spring 2019'"):
        read("state,year,v\na,Spring 2019,1\na,Fall 2019,2\n")


def test_stata_codes_behind_value_labels(tmp_path):
    table, path = pd.DataFrame({"id": [1, 2], "v": [0, 1]}), tmp_path / "table.dta"
    table.to_stata(path, value_labels={"id": {1: "one", 2: "two"}})
    assert read_panel(path, unit="id")["id"].tolist() == ["one", "two"]
    joined = read_panel(path, squares(["01", "02"], "id"), "id", value_labels=False)
    assert joined["id"].tolist() == ["01", "02"]


def squares(ids, column="code"):
    boxes = [shapely.box(k, 0, k + 1, 1) for k in range(len(ids))]
    return geopandas.GeoDataFrame({column: ids}, geometry=boxes, crs=3857)


@pytest.mark.parametrize(
    ("in_table", "in_shapes"),
    [
        (["01", "2.0"], [1, 2]),
        ([1.0, 2.0], ["01", "02"]),
        (["NEW  YORK ", "na"], ["New York", "NA"]),
        (["ab", "AB"], ["ab", "AB"]),
    ],
)
def test_ids_match_across_spellings(in_table, in_shapes, tmp_path):
    squares(in_shapes).to_file(path := tmp_path / "shapes.gpkg")
    table = pd.DataFrame({"id": in_table * 2, "t": [1, 1, 2, 2], "v": [0, 1, 0, 1]})
    panel = read_panel(table, path, unit="id", time="t", shape_id="code")
    assert isinstance(panel, geopandas.GeoDataFrame)
    assert panel.crs == "EPSG:3857"
    assert (panel.bounds["minx"] == panel["v"]).all()
    assert panel["id"].tolist() == [in_shapes[v] for v in panel["v"]]


def test_underscores_stand_for_spaces_only_between_letters():
    table = pd.DataFrame({"id": ["NEW_YORK", "1_12", "11_2"], "v": [0, 1, 2]})
    panel = read_panel(table, squares(["New York", "1_12", "11_2"], "id"), "id")
    assert (panel.bounds["minx"] == panel["v"]).all()
    with pytest.raises(InputError, match="'11_2'"):
        read_panel(table, squares(["New York", "1_12"], "id"), "id")


def test_ids_that_do_not_match():
    table = pd.DataFrame({"id": ["Ohio", "Tennesse"], "v": [1, 2]})
    shapes = squares(["Ohio", "Tennessee"], "id")
    with pytest.raises(
        InputError, match=r"'Tennesse' \(nearest: 'Tennessee'\).*rename="
    ):
        read_panel(table, shapes, "id")
    assert len(read_panel(table, shapes, "id", rename={"tennesse": "Tennessee"})) == 2
    with pytest.warns(DataWarning, match="1 row.*dropped"):
        assert len(read_panel(table, shapes, "id", unmatched="drop")) == 1
    with pytest.warns(DataWarning, match="No rows.*'Tennessee'"):
        read_panel(table[:1], shapes, "id")
    with pytest.raises(InputError, match="could be any of the shapes 'OHIO', 'ohio'"):
        read_panel(table[:1], squares(["OHIO", "ohio"], "id"), "id")
    with pytest.raises(
        InputError, match="differs between the rows of 'Ohio'.*dissolve"
    ):
        read_panel(table[:1], squares(["Ohio", "Ohio"], "id"), "id")
    with pytest.raises(InputError, match="shape_id="):
        read_panel(table, squares(["Ohio"]), "id")


def test_spellings_within_a_table():
    with pytest.warns(DataWarning, match="'Ohio' = 'OHIO'"):
        frame = read("state,year,v\nOhio,1,1\nOHIO,2,1\nOhio,3,1\n")
    assert set(frame["state"]) == {"Ohio"}
    assert read("state,year,v\n1,1,1\n01,1,2\n")["state"].nunique() == 2


def test_wide_shapefile():
    shapes = squares(["b", "a"]).assign(
        GDP90=[1.5, 2], GDP00=[3, 4], POP_90=[5, 6], POP_00=[7, 8], area=9
    )
    long = read_wide(shapes, "code", time="year")
    assert isinstance(long, geopandas.GeoDataFrame)
    expected = [
        ["a", 1990, 2, 6, 9],
        ["b", 1990, 1.5, 5, 9],
        ["a", 2000, 4, 8, 9],
        ["b", 2000, 3, 7, 9],
    ]
    assert long.drop(columns="geometry").to_numpy().tolist() == expected
    assert long.bounds["minx"].tolist() == [1, 0, 1, 0]
    with pytest.raises(InputError, match="same periods.*stubs="):
        read_wide(shapes.assign(GDP80=0), "code")
    with pytest.raises(InputError, match="no columns like EMP80"):
        read_wide(shapes, "code", stubs=["EMP"])


def test_wide_columns_of_a_real_shapefile():
    path = libpysal.examples.get_path("sids2.shp")
    long, wide = (
        read_wide(path, "FIPSNO", stubs=["BIR", "SID"]),
        geopandas.read_file(path),
    )
    assert long.groupby("time")["BIR"].sum().to_dict() == {
        74: wide["BIR74"].sum(),
        79: wide["BIR79"].sum(),
    }


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_long_file_reads_as_its_rows_do(variant, monkeypatch):
    """Short files are read line by line, and long ones by Arrow."""
    content = VARIANTS[variant]
    if "São Paulo".encode() in content and b"\n" in content:
        top, mark, rest = content.partition("São Paulo".encode())
        body = mark + rest
        copies = (re.sub(rb"(?m)^(S\S+o|NA)", rb"\g<1>%d" % k, body) for k in range(60))
        content = top + b"".join(copies)
    quick = read(content)
    monkeypatch.setattr(spfront.data.files._delimited, "_body", lambda *args: None)
    pd.testing.assert_frame_equal(quick, read(content))


@pytest.mark.parametrize(
    ("late", "expected"),
    [("007", "007"), ("2.5", 2.5), ("(4)", -4), ('"1,234.5"', 1234.5), ("+3", 3)],
)
def test_a_cell_far_down_a_long_file(late, expected):
    cells = [late if k == 300 else k for k in range(400)]
    rows = "".join(f"{k},1,{cell},0.1\n" for k, cell in enumerate(cells))
    with pytest.warns(DataWarning, match="below the table"):
        frame = read(f"state,year,v,w\n{rows}\nNote: a, b")
    assert frame["v"][300] == expected
    assert (frame["w"] == 0.1).all()
    frame.loc[0, "w"] = 1.0
    with pytest.warns(DataWarning, match="'x' in line 302"):
        read("state,year,v,w\n" + rows.replace(f",{late},0", ",x,0"))


def test_long_files_keep_every_digit():
    table = pd.DataFrame({"state": range(500), "year": 1})
    table["v"] = np.random.default_rng(0).lognormal(0, 9, 500)
    for options in ({}, {"sep": ";", "decimal": ","}):
        assert read(table.to_csv(index=False, **options)).equals(table)


def test_stata_numbers_with_a_labelled_code(tmp_path):
    table = pd.DataFrame({"id": [1, 2, 3], "age": [30, 99, 41], "sex": [1, 2, 9]})
    labels = {"age": {99: "refused"}, "sex": {1: "f", 2: "m", 9: "refused"}}
    table.to_stata(path := tmp_path / "t.dta", write_index=False, value_labels=labels)
    with pytest.warns(DataWarning, match="'age' was read as numbers.*99 = 'refused'"):
        assert read_panel(path, unit="id")["age"].tolist() == [30, 99, 41]
    for marks in (["refused"], [9, 99]):
        frame = read_panel(path, unit="id", na_values=marks)
        np.testing.assert_equal(frame["age"].to_numpy(), [30, np.nan, 41])
        assert list(frame["sex"].cat.categories) == ["f", "m"]


@pytest.mark.parametrize("suffix", ["dta", "dta.gz", "dta.zip", "dta.xz", "parquet"])
def test_stored_tables_compressed_open_and_with_a_footer(tmp_path, suffix):
    path, table = tmp_path / f"t.{suffix}", pd.concat([CLEAN, CLEAN[:1]])
    if suffix == "parquet":
        table.to_parquet(path, index=False)
    else:
        table.to_stata(path, write_index=False, version=114)
    with path.open("rb") as binary, path.open(encoding="utf-8") as text:
        for source in (path, binary, text):
            assert_clean(read_panel(source, unit="state", time="year", skipfooter=1))


def test_old_excel_geoparquet_and_polars(tmp_path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for (k, j), cell in np.ndenumerate(np.vstack([CLEAN.columns, CLEAN])):
        sheet.write(k, j, "" if pd.isna(cell) else cell)
    book.save(path := tmp_path / "old.xls")
    for source in (path, polars.from_pandas(CLEAN), polars.from_pandas(CLEAN).lazy()):
        assert_clean(read_panel(source, unit="state", time="year"))
    squares([1, 2]).to_parquet(path := tmp_path / "shapes.parquet")
    geopandas.testing.assert_geodataframe_equal(
        read_panel(path, unit="code"), squares([1, 2])
    )
