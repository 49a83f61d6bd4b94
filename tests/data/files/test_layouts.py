"""Tables separated by blanks, and the marks and legends of statistical agencies."""

import io

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

from spfront import DataWarning, InputError, read_panel, read_wide

ROWS = [["New York", 1, 1.125], ["Ohio", 1, np.nan], ["Ohio", 2, 12.375]]
QUOTED = '"id" "t" "y"\n"New York" 1 1.125\n"Ohio" 1 NA\n"Ohio" 2 12.375\n'
NUMBERED = (
    '"id" "t" "y"\n"1" "New York" 1 1.125\n"2" "Ohio" 1 NA\n"7" "Ohio" 2 12.375\n'
)


def read(text, **options):
    return read_panel(io.StringIO(text), **({"unit": "id", "time": "t"} | options))


def assert_rows(frame, rows=ROWS):
    expected = pd.DataFrame(rows, columns=["id", "t", "y"])
    pd.testing.assert_frame_equal(frame[["id", "t", "y"]], expected, check_dtype=False)


@pytest.mark.parametrize("sep", [None, " ", r"\s+"])
@pytest.mark.parametrize(
    "text",
    [
        QUOTED,
        NUMBERED,
        QUOTED.replace(".", ","),
        QUOTED.replace("NA", ""),
        QUOTED.replace("\n", "  \r\n   ").replace('" 1', '" \t 1'),
        "Output by id and t, in tonnes of wheat\n\n" + QUOTED,
    ],
)
def test_rs_tables(text, sep):
    assert_rows(read(text, sep=sep, decimal="," if "1,1" in text else None))


def test_rs_tables_without_quotes_or_with_other_separators():
    rows = [["NY", *ROWS[0][1:]], *ROWS[1:]]
    for text in (QUOTED, NUMBERED):
        text = text.replace("New York", "NY")
        assert_rows(read(text.replace('"', "")), rows)
        for separator in "\t,":
            assert_rows(read(text.replace(" ", separator), decimal="."), rows)
    assert read('"id" "t"\n"a \\"b\\"" 1\n')["id"].tolist() == ['a "b"']


def test_row_names_that_could_be_something_else():
    with pytest.warns(DataWarning, match="R's row name, such as 'North'"):
        read("id t y\nNorth Dakota 1 2\nNew York 1 3\n")
    with pytest.raises(InputError, match="Line 2 has 3 cells"):
        read("id,y\n1,2,5\n2,3,5\n", time=None)


@pytest.mark.parametrize("line", ["Utah 1", "New Mexico 1 2.5"])
def test_cells_never_shift_between_blanks(line):
    with pytest.raises(InputError, match="Line 5 has . cells.*NA.*quotes"):
        read(QUOTED + line)


@pytest.mark.parametrize("n_units", [2, 40])
@pytest.mark.parametrize(
    ("form", "separator"), [("%12.6f", ""), ("%.3f", " "), ("%.8e", " "), ("%g", ",")]
)
def test_frontiers_data_have_no_header(form, separator, n_units):
    rows = [[i, t, 2.125 + i, 1.25] for t in (1, 2) for i in range(1, n_units + 1)]
    np.savetxt(file := io.StringIO(), rows, form, separator, "\r\n")
    frame = read(file.getvalue(), unit=0, time=1)
    assert frame.to_numpy().tolist() == rows
    assert frame.dtypes.to_dict() == {0: "int64", 1: "int64", 2: float, 3: float}
    with pytest.raises(InputError, match="without a header.*unit=0, time=1"):
        read(file.getvalue())


def test_columns_by_number():
    assert len(read("0,1,2\n5,1,2.5\n6,1,3.5\n", unit=0, time=1)) == 2
    assert len(read("0,1,2.5\n1,1,3.5\n", unit=0, time=1)) == 2
    assert read("1 1 2,5\n2 1 3,5\n", unit=0, time=1)[2].tolist() == [2.5, 3.5]
    assert read(QUOTED.partition("\n")[2], unit=0, time=1)[0][0] == "New York"
    for text in (QUOTED, "id,t,y\n5,1,2\n0,1,3\n6,1,4\n"):
        with pytest.raises(InputError, match="no column 0"):
            read(text, unit=0, time=1)
    with pytest.warns(DataWarning, match="Line 1.*taken for the header"):
        read("0 1 5 7\n1 1 6 8\n", unit=0, time=1)
    shapes = geopandas.GeoDataFrame({"id": ["01"]}, geometry=[shapely.Point(0, 0)])
    joined = read("1 1 2.5\n", unit=0, time=1, shapes=shapes, shape_id="id")
    assert joined.drop(columns="geometry").to_numpy().tolist() == [["01", 1, 2.5]]


@pytest.mark.parametrize("n_rows", [2, 200])
@pytest.mark.parametrize("mark", ["(NA)", "(D)", "(L)", "(NM)", "(T)", "(S)", "(X)"])
def test_the_beas_marks(mark, n_rows):
    rows = "".join(f"{k},{k if k else mark},{mark},2.5\n" for k in range(n_rows))
    values = read_wide(io.StringIO("id,2020,2021,2022\n" + rows), "id")["value"]
    expected = [np.nan, *range(1, n_rows), *[np.nan] * n_rows, *[2.5] * n_rows]
    np.testing.assert_equal(values.to_numpy(), expected)


def test_marks_among_other_text_stay():
    assert read("id,t,party\na,1,(D)\nb,1,(R)\n")["party"].tolist() == ["(D)", "(R)"]


def test_an_unknown_mark_that_fills_a_period():
    text = "id,2020,2021\na,1.5,s.d.\nb,2.5,s.d.\n"
    with pytest.warns(
        DataWarning, match="'2021' holds text, such as 's.d.'.*na_values"
    ):
        read_wide(io.StringIO(text), "id")
    assert read_wide(io.StringIO(text), "id", na_values=["s.d."])["value"].sum() == 4


@pytest.mark.parametrize("n_rows", [3, 200])
@pytest.mark.parametrize("pad", ["", ";"])
@pytest.mark.parametrize("source", ["", "Fonte: IBGE\n\n"])
def test_sidras_header_and_legend(n_rows, pad, source):
    rows = "".join(f"{k};UF {k};0,5\n" for k in range(n_rows))
    legend = f"Legenda{pad * 2}\nSímbolo;Significado{pad}\n-;Zero{pad}\nX;Sigilo{pad}\n"
    text = f"Cód.;UF;2021\n{rows}{source}{legend}"
    for upper in ("Cód.;UF;Ano\n", "Cód.;Ano\n"):
        with pytest.raises(InputError, match="more than one row: line 3"):
            read("Tabela 1\n" + upper + text, unit="Cód.", time=None)
    footer = 4 + bool(source)
    with pytest.raises(InputError, match=f"line {n_rows + 2}.*skipfooter={footer} "):
        read(text, unit="Cód.", time=None)
    frame = read(text, unit="Cód.", time=None, skipfooter=footer)
    assert frame["2021"].tolist() == [0.5] * n_rows
