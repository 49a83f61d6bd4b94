"""Archives, workbooks and Stata's dates."""

import bz2
import gzip
import io
import lzma
import zipfile

import geopandas
import numpy as np
import openpyxl
import pandas as pd
import pytest
import shapely

import spfront
from spfront import DataWarning, InputError, read_panel, read_wide, weights

ROWS = [["id", "t", "y"], [1, 2000, 1.5], [2, 2000, 2.5]]
TEXT, OTHER = "id,t,y\n1,2000,1.5\n2,2000,2.5\n", "id,t,y\n1,2000,9\n2,2000,9\n"


def zipped(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def members_of(data):
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def read(data, **options):
    source = io.BytesIO(data) if isinstance(data, bytes) else data
    return read_panel(source, unit="id", time="t", **options)


def assert_read(data, **options):
    assert read(data, **options).to_numpy().tolist() == ROWS[1:]


def excel(rows=ROWS, change=lambda xml: xml):
    book = openpyxl.Workbook()
    book.active.title = "notes"
    book.active.append(["=1+1"])
    sheet = book.create_sheet("data")
    for row in rows:
        sheet.append(row)
    book.save(file := io.BytesIO())
    return zipped({k: change(xml) for k, xml in members_of(file.getvalue()).items()})


def open_document(rows=ROWS):
    def cell(value):
        if not isinstance(value, str):
            return (
                f'<table:table-cell office:value-type="float" office:value="{value}"/>'
            )
        if value.startswith("="):
            return f'<table:table-cell table:formula="of:{value}"/>'
        text = f"<text:p>{value}</text:p>"
        return f'<table:table-cell office:value-type="string">{text}</table:table-cell>'

    lines = (
        f"<table:table-row>{''.join(map(cell, k))}</table:table-row>" for k in rows
    )
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text", "manifest")
    )
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": f"<manifest:manifest {spaces}/>",
            "content.xml": f"<office:document-content {spaces}><office:body>"
            f'<office:spreadsheet><table:table table:name="data">{"".join(lines)}'
            "</table:table></office:spreadsheet></office:body>"
            "</office:document-content>",
        }
    )


def strict(xml):
    usual, pure = b"schemas.openxmlformats.org/", b"purl.oclc.org/ooxml/"
    for part in (b"spreadsheetml/%smain", b"officeDocument/%srelationships"):
        xml = xml.replace(usual + part % b"2006/", pure + part % b"")
    return xml


@pytest.mark.parametrize(
    "name", ["farms.csv", "production_units.csv", "postcodes.csv", "panel.dat", "a.ods"]
)
def test_two_tables_in_an_archive(name):
    with pytest.raises(InputError, match=f"holds '{name}', 'draft.csv'"):
        read(zipped({name: TEXT, "draft.csv": OTHER}))


@pytest.mark.parametrize("name", ["codes.csv", "farms_units.csv", "metadata.txt"])
def test_a_table_beside_its_codes_is_named(name):
    with pytest.warns(DataWarning, match="'farms.csv' was read"):
        assert_read(zipped({name: OTHER, "farms.csv": TEXT}))


def test_what_is_packed_beside_a_table(tmp_path):
    lists = ["All_Data_NOFLAG", "AreaCodes", "Elements", "Flags"]
    others = {f"Crops_E_{name}.csv": OTHER for name in lists}
    assert_read(zipped(others | {"Crops_E_All_Data.csv": TEXT}))
    others = dict.fromkeys(["ReadMe.txt", "datapackage.json", "__MACOSX/._a.csv"], "{}")
    (path := tmp_path / "a.zip").write_bytes(zipped(others | {"metadata/a.csv": TEXT}))
    assert_read(path)
    assert_read(zipped({"a.xlsx": excel()}))


def shapes_in_zip(folder, others):
    boxes = [shapely.box(k, 0, k + 1, 1) for k in range(2)]
    shapes = geopandas.GeoDataFrame(
        {"id": [1, 2], "y1": 1, "y2": 2}, None, geometry=boxes
    )
    shapes.set_crs(3857).to_file(folder / "map.shp")
    parts = {path.name: path.read_bytes() for path in folder.glob("map.*")}
    (path := folder / "all.zip").write_bytes(zipped(parts | others))
    return path


def test_a_table_beside_shapes(tmp_path):
    assert len(read_wide(shapes_in_zip(tmp_path, {"readme.txt": ""}), "id")) == 4
    with pytest.warns(DataWarning, match="'map.shp'.*not from 'a.csv'"):
        read_wide(shapes_in_zip(tmp_path, {"a.csv": TEXT}), "id")


PACKERS = {
    "zip": lambda data: zipped({"a.csv": data}),
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "twice": lambda data: zipped({"a.csv.gz": gzip.compress(data)}),
}


@pytest.mark.parametrize("kind", PACKERS)
def test_the_limit_on_unpacked_size(kind, monkeypatch):
    monkeypatch.setattr(spfront.data.files._archives, "_MOST_BYTES", 1000)
    assert_read(PACKERS[kind](TEXT.encode().ljust(1000, b"\n")))
    large = PACKERS[kind](TEXT.encode().ljust(1001, b"\n"))
    for reader in (read, weights.read):
        with pytest.raises(InputError, match="unpacks to.*limit.*unpack it yourself"):
            reader(io.BytesIO(large))


def test_workbooks_and_shapes_have_the_limit_too(tmp_path, monkeypatch):
    path = shapes_in_zip(tmp_path, {})
    table = pd.DataFrame(ROWS[1:], columns=ROWS[0])
    sources = [path, f"zip://{path}!map.shp", io.BytesIO(path.read_bytes())]
    for shapes in sources:
        assert len(read(table, shapes=shapes)) == 2
    monkeypatch.setattr(spfront.data.files._archives, "_MOST_BYTES", 100)
    for shapes in [*sources[:2], io.BytesIO(path.read_bytes())]:
        with pytest.raises(InputError, match="unpacks to"):
            weights.contiguity(shapes, "id")
    for book in (excel(), open_document()):
        with pytest.raises(InputError, match="unpacks to.*CSV"):
            read(book)


def test_other_kinds_of_workbook():
    assert_read(excel(change=strict))
    assert_read(open_document())
    matrix = [["id", "a", "b"], ["a", 0, 1], ["b", 1, 0]]
    assert weights.read(io.BytesIO(open_document(matrix)))["a"] == {"b": 1}


def storing(value):
    return lambda xml: (
        xml.replace(b"<v />", b"<v/>")
        .replace(b"<v></v>", b"<v/>")
        .replace(b"<v/>", b"<v>%s</v>" % value)
    )


@pytest.mark.parametrize(
    "save",
    [
        excel,
        open_document,
        lambda rows: excel(rows, strict),
        lambda rows: excel(rows, storing(b"0")),
    ],
)
def test_formulas_without_a_stored_value(save):
    with pytest.warns(DataWarning, match="column 'y', row 3, have no stored value"):
        frame = read(save([*ROWS[:2], [2, 2000, "=C2+1"]]))
    np.testing.assert_equal(frame["y"].to_numpy(), [1.5, np.nan])
    assert_read(save([*ROWS, ["Total", 2000, "=SUM(C2:C3)"]]), skipfooter=1)


def test_formulas_with_a_stored_value():
    assert_read(excel([*ROWS[:2], [2, 2000, "=C2+1"]], storing(b"2.5")))


@pytest.mark.parametrize("labels", [None, {"id": {1: "a", 2: "b"}}])
def test_statas_dates(labels):
    days = pd.to_datetime(["2000-01-01", "2001-01-01"])
    formats = {"t": "ty", "born": "ty", "q": "tq", "m": "tm", "h": "th", "d": "td"}
    table = pd.DataFrame({"id": [1, 2]} | dict.fromkeys(formats, days))
    table.loc[0, "born"] = pd.NaT
    file = io.BytesIO()
    table.to_stata(file, convert_dates=formats, write_index=False, value_labels=labels)
    frame = read(file.getvalue())
    assert frame["t"].tolist() == [2000, 2001]
    assert frame["t"].dtype == np.int64
    np.testing.assert_equal(frame["born"].to_numpy(), [np.nan, 2001])
    assert all(frame[name].tolist() == list(days) for name in "qmhd")
