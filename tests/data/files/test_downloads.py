"""Wide tables, and made-up numbers in the layouts of the statistical agencies."""

import io
import zipfile

import numpy as np
import pandas as pd
import pytest

from spfront import DataWarning, InputError, read_panel, read_wide


def text(content):
    return io.StringIO(content)


@pytest.mark.parametrize("stub", ["", "gdp", "gdp_", "CO2_"])
@pytest.mark.parametrize(
    "in_order",
    [
        ["2019-Q4", "2020-Q1", "2020-Q2"],
        ["2019q4", "2020q1"],
        ["2019:Q3", "2019:Q4", "2020:Q1"],
        ["2019-12-31T00:00:00", "2020-01-31T00:00:00"],
        ["2019-02", "2019-12", "2020-01"],
        ["2019M12", "2020M01"],
        ["201912", "202001"],
        ["20194", "20201"],
        ["2019H2", "2020H1"],
        ["2019-12-31", "2020-01-31"],
        ["2009-10", "2010-11", "2012-13"],
        ["2019年12月", "2020年1月"],
        ["2019年第四季度", "2020年第一季度"],
    ],
    ids=str,
)
def test_every_spelling_of_a_period(stub, in_order):
    check_periods(stub, in_order)


@pytest.mark.parametrize("stub", ["", "gdp "])
@pytest.mark.parametrize(
    "in_order",
    [
        ["Q4 2019", "Q1 2020"],
        ["4Q19", "1Q20"],
        ["Dec-99", "Feb-00"],
        ["December 2019", "January 2020"],
        ["H2 2019", "H1 2020"],
        ["12/2019", "01/2020"],
        ["11.2019", "12.2019", "01.2020"],
        ["Dec 1, 2019", "Jan 1, 2020"],
        ["Q12019", "Q22019", "Q32019", "Q42019", "Q12020"],
        ["31/12/2019", "31/01/2020"],
        ["01dec2019", "01jan2020"],
        ["Jan", "Feb", "Mar"],
        ["1998/99", "1999/00"],
    ],
    ids=str,
)
def test_periods_that_do_not_start_with_the_year(stub, in_order):
    check_periods(stub, in_order)


def check_periods(stub, in_order):
    values = {stub + label: [k] for k, label in enumerate(in_order)}
    wide = pd.DataFrame({"geo": ["AT"]} | dict(reversed(values.items())))
    name = stub.strip("_ ") or "value"
    long = pd.DataFrame({"geo": "AT", "time": in_order, name: range(len(in_order))})
    expected = read_panel(long, unit="geo", time="time")
    for stubs in (None, [name]) if stub else (None,):
        pd.testing.assert_frame_equal(read_wide(wide, "geo", stubs), expected)


@pytest.mark.parametrize(
    ("columns", "variables", "periods"),
    [
        ("CO22019 CO22020", ["CO2"], [2019, 2020]),
        ("x12019 x12020 x22019 x22020", ["x1", "x2"], [2019, 2020]),
        ("x192001 x192002 x22001 x22002", ["x19", "x2"], [2001, 2002]),
        ("q1_2019 q1_2020 q2_2019 q2_2020", ["q1", "q2"], [2019, 2020]),
        (
            "mar2019 mar2020 dec_rate2019 dec_rate2020",
            ["mar", "dec_rate"],
            [2019, 2020],
        ),
        (
            "y90 y95 t_jan t_jul age15-19 age20-24",
            ["y", "t_jan", "t_jul", "age15-19", "age20-24"],
            [90, 95],
        ),
        ("mar2019 mar2020 dec2019 dec2020", ["mar", "dec"], [2019, 2020]),
        ("2019-W52 2020-W01", ["value"], [201952, 202001]),
        ("2019_gdp 2020_gdp", ["gdp"], [2019, 2020]),
        ("X2019.11 X2019.12", ["X"], [pd.Period("2019-11"), pd.Period("2019-12")]),
        ("y_2019_q1 y_2019_q2", ["y"], [pd.Period("2019Q1"), pd.Period("2019Q2")]),
    ],
)
def test_digits_go_to_the_right_side(columns, variables, periods):
    wide = pd.DataFrame([dict.fromkeys(["geo", *columns.split()], 1)])
    long = read_wide(wide, "geo")
    assert list(long.columns) == ["geo", "time", *variables]
    assert long["time"].tolist() == periods


def test_names_that_cannot_be_split_with_confidence():
    wide = pd.DataFrame({"geo": [1], "CO280": 1, "CO290": 2})
    with pytest.warns(DataWarning, match="periods '280', '290'.*stubs="):
        read_wide(wide, "geo")
    assert read_wide(wide, "geo", ["CO2"])["time"].tolist() == [80, 90]
    gases = text("geo,CO22019,CO22020,CO2019,CO2020\na,1,2,3,4\n")
    assert read_wide(gases, "geo", ["CO"])["CO"].tolist() == [3, 4]
    with pytest.warns(DataWarning, match="'2019 .e.' look like periods"):
        read_wide(text("geo,2017,2018,2019 (e)\na,1,2,3\n"), "geo")
    with pytest.raises(InputError, match="mix kinds of period"):
        read_wide(text("geo,2019,2019Q1\na,1,2\n"), "geo")
    with pytest.raises(InputError, match="same variable and period"):
        read_wide(text("geo,y_1,y1,y2\na,1,2,3\n"), "geo")


def test_world_bank_archive(tmp_path):
    rows = [
        '"Data Source","World Development Indicators",\n',
        '"Country","Country Code","Indicator Name","Indicator Code","1960","1961",',
        '"Korea, Rep.","KOR","GDP (US$)","NY.GDP","","2.5",',
        '"Korea, Rep.","KOR","Population","SP.POP","3","4",',
        '"Namibia","NAM","Population","SP.POP","5","6",',
    ]
    with zipfile.ZipFile(path := tmp_path / "API.zip", "w") as archive:
        archive.writestr("API_2.csv", "\ufeff" + "\n".join(rows))
        archive.writestr("Metadata_Country_API_2.csv", "Country Code\nKOR\n")
    panel = read_wide(path, "Country Code", time="year")
    assert list(panel) == ["Country Code", "year", "NY.GDP", "SP.POP", "Country"]
    np.testing.assert_equal(panel["NY.GDP"].to_numpy(), [np.nan, np.nan, 2.5, np.nan])
    assert panel["SP.POP"].tolist() == [3, 5, 4, 6]
    assert panel.attrs["variables"]["NY.GDP"]["Indicator Name"] == "GDP (US$)"
    assert "Population" in read_wide(path, "Country Code", variable="Indicator Name")


def test_databank():
    content = (
        "Series Name,Series Code,Country Code,2019 [YR2019],2020 [YR2020]\n"
        "GDP,G,KEN,1.5,..\nPeople,P,KEN,2,3\n,,,,\n"
        "Data from database: World Development Indicators,,,,\nLast Updated: 2024,,,,\n"
        "\nCode,License Type,Indicator Name\nG,CC BY-4.0,GDP\n"
    )
    with pytest.warns(DataWarning, match="below the table"):
        panel = read_wide(text(content), "Country Code")
    assert panel.fillna(0).to_numpy().tolist() == [
        ["KEN", 2019, 1.5, 2],
        ["KEN", 2020, 0, 3],
    ]


def test_eurostat():
    content = (
        "freq,na_item,geo\\TIME_PERIOD\t2020 \t2019 \n"
        "A,B1G,AT\t12.300 p\t1.100 \nA,B1G,BE\t: \t: c\nA,D1,AT\t-2.000 bep\t3.000 \n"
    )
    panel = read_wide(text(content), "geo").set_index(["geo", "time"])
    assert panel.loc["AT", ["B1G", "D1"]].to_numpy().tolist() == [[1.1, 3], [12.3, -2]]
    assert panel.loc["BE", "B1G"].isna().all()
    assert panel["B1G_flag"].dropna().to_dict() == {
        ("BE", 2019): "c",
        ("AT", 2020): "p",
    }
    sdmx = (
        "DATAFLOW,LAST UPDATE,na_item,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG\n"
        "E,01/01/24,B1G,AT,2019,1.5,p\nE,01/01/24,D1,AT,2019,3,\n"
    )
    long = read_panel(text(sdmx), unit="geo", time="TIME_PERIOD")
    assert long[["B1G", "D1"]].to_numpy().tolist() == [[1.5, 3]]


def test_faostat_long_and_wide():
    long = (
        "Area,Element,Item,Year Code,Year,Unit,Value,Flag\n"
        "Peru,Yield,Rice,2019,2019,kg/ha,7,A\nPeru,Yield,Rice,2020,2020,kg/ha,8,E\n"
        "Peru,Area,Rice,2019,2019,ha,1,A\nPeru,Yield,Oats,2019,2019,kg/ha,2,A\n"
    )
    wide = (
        "Area,Element,Item,Unit,Y2019,Y2019F,Y2020,Y2020F\n"
        "Peru,Yield,Rice,kg/ha,7,A,8,E\n"
        "Peru,Area,Rice,ha,1,A,,\nPeru,Yield,Oats,kg/ha,2,A,,\n"
    )
    for panel in (
        read_panel(text(long), unit="Area", time="Year"),
        read_wide(text(wide), "Area"),
    ):
        values = panel[["Rice_Yield", "Rice_Area", "Oats_Yield"]].fillna(0)
        assert values.to_numpy().tolist() == [[7, 1, 2], [8, 0, 0]]
        assert panel.filter(regex="(?i)Rice_Yield_flag").squeeze().tolist() == [
            "A",
            "E",
        ]
        assert panel.attrs["variables"]["Rice_Area"]["Unit"] == "ha"
    with pytest.raises(InputError, match="Add one of 'Item'.* to variable="):
        read_panel(text(long), unit="Area", time="Year", variable="Element")


def test_chinas_statistics_bureau():
    content = (
        "数据库：分省年度数据\n地区,2020年,2019年\n北京市,36.1,35.4\n天津市,14.0,14.1\n"
        "注：1.按当年价格计算,下同。\n2.另见说明\n数据来源：国家统计局\n"
    )
    with pytest.warns(DataWarning, match="below the table"):
        panel = read_wide(io.BytesIO(content.encode("gbk")), "地区")
    assert panel["time"].tolist() == [2019, 2019, 2020, 2020]
    assert panel["value"].tolist() == [35.4, 14.1, 36.1, 14.0]


def test_other_tables_name_their_indicator():
    content = "id,what,1,2\na,y,1,2\na,x,3,4\n"
    with pytest.raises(InputError, match="repeated.*variable="):
        read_wide(text(content), "id")
    assert read_wide(text(content), "id", variable="what")["x"].tolist() == [3, 4]
    with pytest.raises(InputError, match="value=: one of '1', '2'"):
        read_panel(text(content), unit="id", variable="what")
    assert read_panel(text(content), unit="id", variable="what", value="2")["x"][0] == 4
