"""GAL files, archives, large matrices, and what stands around a matrix."""

import gzip
import io
import tarfile
import tracemalloc
import zipfile

import brute
import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spfront
from spfront import InputError, WeightsWarning, weights

GAL = "0 3 map id\n1 2\n2 3\n2 1\n1\n3 1\n1\n"
GWT = "0 3 map id\n1 2 1\n1 3 1\n2 1 1\n3 1 1\n"
STAR = {1: [2, 3], 2: [1], 3: [1]}
CODES = [704, 701, 709, 702, 705]
CHAIN = np.eye(5, k=1) + np.eye(5, k=-1)


def file_of(content, name="w.csv"):
    file = io.BytesIO(content.encode() if isinstance(content, str) else content)
    file.name = name
    return file


def raw(source, ids=None, **options):
    source = file_of(source) if isinstance(source, str) else source
    w = weights.read(source, ids, None, **options)
    return pd.DataFrame(brute.dense(w), w.id_order, w.id_order)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GAL.replace("2 3\n", "2\n"), "Line 2 gives '1' 2 neighbours.*line 3 lists 1"),
        (GAL.replace("1 2\n", "1 1\n"), "1 neighbour, but line 3 lists 2"),
        (GAL[:-2], "Line 6 gives '3' 1 neighbour"),
        (GAL.replace("0 3", "0 2"), "2 units, but more follow in line 6"),
        (GAL.replace("0 3", "0 4"), "4 units, but the file ends after 3"),
        (GAL.replace("3 1\n", "2 1\n"), "Line 6 repeats"),
        (GAL.replace("3 1\n", "New York 1\n"), "Line 6 must hold an id.*quotes"),
        (GAL.replace("2 3\n", "2 9\n"), "not among them: '9'"),
        ("id n\n", "Line 1.*number of units"),
    ],
)
def test_a_gal_must_keep_to_its_counts(text, message):
    with pytest.raises(InputError, match=message):
        weights.read(file_of(text, "w.gal"))


@pytest.mark.parametrize("gap", ["", "\n"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_islands_in_a_gal(gap, end):
    text = f"4\n1 1\n2\n3 0\n{gap}2 1\n1\n4 0\n{gap}".replace("\n", end)
    with pytest.warns(WeightsWarning, match=r"islands\): 3, 4"):
        w = weights.read(file_of(text, "w.gal"))
    assert w.neighbors == {1: [2], 3: [], 2: [1], 4: []}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1250"])
def test_a_gal_in_any_encoding(encoding):
    text = '2\nŁódź 1\n"Nowy Sącz"\n"Nowy Sącz" 1\nŁódź\n'.encode(encoding)
    stated = None if "utf" in encoding else encoding
    w = weights.read(file_of(text, "w.gal"), encoding=stated)
    assert w.id_order == ["Łódź", "Nowy Sącz"]


@pytest.mark.parametrize(("name", "text"), [("w.gal", GAL), ("maps/W.GWT", GWT)])
@pytest.mark.parametrize("kind", ["zip", "gz", "tar.gz", "tar.xz", "gz.zip"])
def test_the_format_is_that_of_the_file_inside(tmp_path, name, text, kind):
    path, data = tmp_path / f"download.{kind}", text.encode()
    if kind == "gz":
        with path.open("wb") as file, gzip.GzipFile(name, "wb", fileobj=file) as packed:
            packed.write(data)
    elif kind.endswith("zip"):
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("README.txt", "Queen contiguity")
            archive.writestr("__MACOSX/._w.gal", "x")
            member = (
                (name, data) if kind == "zip" else (name + ".gz", gzip.compress(data))
            )
            archive.writestr(*member)
    else:
        with tarfile.open(path, "w:" + kind[4:]) as archive:
            (member := tarfile.TarInfo(name)).size = len(data)
            archive.addfile(member, io.BytesIO(data))
    assert weights.read(path).neighbors == STAR
    assert weights.read(io.BytesIO(path.read_bytes())).neighbors == STAR


def test_an_archive_of_weights_and_data(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "both.zip", "w") as archive:
        archive.writestr("data.csv", "a,b\n1,2\n2,1\n")
        archive.writestr("w.gal", GAL)
    with pytest.raises(InputError, match=r"'data.csv', 'w.gal'.*open\(name\)"):
        weights.read(path)
    with zipfile.ZipFile(path) as archive:
        assert weights.read(archive.open("w.gal")).neighbors == STAR


@pytest.mark.parametrize("codes", [CODES, [3, 0, 4, 1, 2], list("daebc")])
@pytest.mark.parametrize("first", [0, 1])
def test_ids_after_row_numbers(codes, first):
    numbers = range(first, first + 5)
    frame = pd.DataFrame(CHAIN, numbers, numbers)
    frame.insert(0, "district", codes)
    saved = frame.to_csv()
    for source in (saved, pd.read_csv(io.StringIO(saved))):
        for ids in (None, sorted(codes)):
            assert_allclose(raw(source, ids).loc[codes, codes], CHAIN)


@pytest.mark.parametrize("codes", [CODES, [3, 0, 4, 1, 2], list("daebc")])
def test_ids_in_a_frames_index(codes):
    for frame in (
        pd.DataFrame(CHAIN, codes),
        pd.DataFrame(CHAIN, codes).add_prefix("V"),
    ):
        assert_allclose(raw(frame, sorted(codes)).loc[codes, codes], CHAIN)


def test_either_column_of_ids_will_do():
    names = list("daebc")
    frame = pd.DataFrame(CHAIN, [CODES, names], CODES).rename_axis(["code", "name"])
    assert raw(frame.to_csv()).index.tolist() == CODES
    assert_allclose(raw(frame.to_csv(), sorted(names)).loc[names, names], CHAIN)
    frame = frame.set_axis(pd.MultiIndex.from_arrays([CODES, sorted(CODES)]))
    with pytest.warns(WeightsWarning, match="Two columns"):
        raw(frame.rename_axis(["new", "old"]).to_csv(), CODES)


def random_matrix(size, is_text=True):
    rng = np.random.default_rng(size)
    values = (rng.random((size, size)) < 0.3) + np.roll(np.eye(size), 1, 1)
    values = (values + values.T > 0) * rng.uniform(0.1, 2, (size, size)).round(3)
    np.fill_diagonal(values, 0)
    ids = [f"u{k}" if is_text else k for k in 100 + rng.permutation(size)]
    return pd.DataFrame(values, ids, ids)


@pytest.mark.parametrize("size", [6, 60])
@pytest.mark.parametrize("is_text", [False, True])
@pytest.mark.parametrize(("above", "beside"), [(1, 1), (1, 0), (0, 1), (0, 0)])
@pytest.mark.parametrize("where", ["row", "column", "both", "empty corner"])
def test_totals_are_named(size, is_text, above, beside, where):
    frame = random_matrix(size, is_text)
    if where != "row":
        frame["Suma"] = frame.sum(axis=1)
    if where != "column":
        frame.loc["Suma"] = frame.sum()
    if where == "empty corner":
        frame.iloc[-1, -1] = np.nan
    line, column = f"line {size + 1 + above}", f"column {size + 1 + beside}"
    places = {"row": line, "column": column}.get(where, f"{line}.* and {column}")
    with pytest.raises(InputError, match=f"totals in {places}.*Remove"):
        raw(frame.to_csv(header=bool(above), index=bool(beside)))


def test_other_rows_and_columns_beside_the_units():
    frame = random_matrix(6)
    with pytest.raises(InputError, match=r"line 8 \('Mean'\) has no column"):
        raw(pd.concat([frame, frame.mean().to_frame("Mean").T]).to_csv())
    with pytest.raises(InputError, match=r"column 8 \('Links'\) has no row"):
        raw(frame.assign(Links=(frame > 0).sum()).to_csv())
    triangle = pd.DataFrame(1 - np.eye(3), list("abc"), list("abc"))
    assert raw(triangle.to_csv()).equals(triangle)
    kernel = pd.DataFrame(CHAIN / 2 + np.eye(5)).to_csv(index=False, header=False)
    with pytest.warns(WeightsWarning, match="diagonal"):
        assert_allclose(raw(kernel), CHAIN / 2)


LAYOUTS = {
    "ids on both sides": lambda m: m.to_csv(),
    "columns reversed": lambda m: m.iloc[:, ::-1].to_csv(index_label="id"),
    "blank cells": lambda m: m.replace(0, np.nan).to_csv(),
    "blank cells, no ids": lambda m: m.replace(0, np.nan).to_csv(
        index=False, header=False
    ),
    "decimal commas": lambda m: m.to_csv(sep=";", decimal=","),
    "a title": lambda m: "Trade weights\n\n" + m.to_csv(),
    "trailing separators": lambda m: m.to_csv().replace("\n", ",\r\n"),
    "all quoted": lambda m: m.to_csv(quoting=1),
    "ids above": lambda m: m.to_csv(index=False),
    "ids beside": lambda m: m.to_csv(header=False),
    "no ids": lambda m: m.to_csv(index=False, header=False, float_format="%.6e"),
    "row numbers too": lambda m: m.reset_index(names="id").to_csv(),
    "R's table": lambda m: m.to_csv(sep=" ", index_label=False),
    "Stata's export": lambda m: f"{len(m)}\n" + m.to_csv(sep=" ", header=False),
    "a frame": lambda m: m,
}


@pytest.mark.parametrize("is_text", [False, True])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_wide_matrix_is_read_in_parts(layout, is_text, monkeypatch):
    monkeypatch.setattr(spfront.weights.files._blocks, "_CELLS_AT_ONCE", 200)
    monkeypatch.delattr(spfront.weights.files._tables, "_block")
    matrix = random_matrix(60, is_text)
    assert_allclose(raw(LAYOUTS[layout](matrix), matrix.index.tolist()), matrix)


def test_a_sparse_matrix_takes_less_memory_than_its_cells():
    size = 600
    file = file_of(pd.DataFrame(np.eye(size, k=1) + np.eye(size, k=-1)).to_csv())
    tracemalloc.start()
    try:
        weights.read(file)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 2 * 8 * size**2


@pytest.mark.parametrize("size", [6, 60])
@pytest.mark.parametrize("mark", ["(D)", "x"])
def test_a_mark_among_the_weights_is_no_zero(size, mark):
    frame = random_matrix(size).astype(object)
    frame.iloc[1, 5] = mark
    with pytest.raises(InputError, match=r"(\(D\)|x)' in line 3"):
        raw(frame.to_csv())


def test_a_formula_without_a_value_is_no_zero():
    book = openpyxl.Workbook()
    for row in (["", "a", "b"], ["a", 0, 1], ["b", "=C2", 0]):
        book.active.append(row)
    book.save(file := io.BytesIO())
    with pytest.raises(InputError, match="row 3 have no stored value.*save"):
        raw(file_of(file.getvalue()))
