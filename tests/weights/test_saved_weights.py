"""Weights as other programs save them."""

import gzip
import io

import brute
import libpysal
import numpy as np
import pandas as pd
import polars
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from libpysal.examples import get_path
from numpy.testing import assert_allclose
from scipy import sparse

from spfront import InputError, WeightsWarning, weights

IDS = [7, 3, 12, 5, 40]
RAW = np.array(
    [
        [0, 1, 0.5, 0, 0],
        [2, 0, 0, 0, 9],
        [0.25, 0, 0, 3, 0],
        [0, 0, 1, 0, 1],
        [0, 4, 0, 0.5, 0],
    ]
)
MATRIX = pd.DataFrame(RAW, IDS, IDS)
LINKS = MATRIX.stack().rename_axis(["focal", "neighbor"]).loc[lambda w: w > 0]
LINKS = LINKS.reset_index(name="weight")
TEXTS = {
    "ids on both sides": MATRIX.to_csv(),
    "columns in another order": MATRIX.iloc[:, ::-1].to_csv(index_label="id"),
    "blank cells": MATRIX.replace(0, np.nan).to_csv(),
    "decimal commas": MATRIX.to_csv(sep=";", decimal=","),
    "a title": "Trade weights\n\n" + MATRIX.to_csv(),
    "ids above": MATRIX.to_csv(index=False),
    "ids beside": MATRIX.to_csv(header=False),
    "R's names": MATRIX.iloc[:, ::-1].add_prefix("X").to_csv(),
    "R's table": MATRIX.to_csv(sep=" ", index_label=False),
    "placeholders": MATRIX.set_axis([f"m{k}" for k in range(1, 6)], axis=1).to_csv(),
    "ids and names": MATRIX.set_index([list("abcde"), IDS]).to_csv(),
    "Stata's export": "5\n" + MATRIX.to_csv(sep=" ", header=False),
    "links": LINKS.to_csv(index=False),
    "links with row numbers": LINKS.to_csv(),
    "links in other columns": LINKS.iloc[:, ::-1].to_csv(index=False),
    "links without a header": LINKS.to_csv(index=False, header=False, sep="\t"),
    "links under other names": LINKS.to_csv(index=False, header=["a", "b", "c"]),
}
BARE = {
    "numbers": MATRIX.to_csv(index=False, header=False),
    "blank cells": MATRIX.replace(0, np.nan).to_csv(index=False, header=False),
    "spaces": MATRIX.to_csv(index=False, header=False, sep=" "),
    "Stata's noid": "5\n" + MATRIX.to_csv(index=False, header=False, sep=" "),
    "V1, V2": MATRIX.to_csv(index=False, header=[f"V{k}" for k in range(1, 6)]),
}


def raw(source, ids=None, **options):
    source = io.StringIO(source) if isinstance(source, str) else source
    w = weights.read(source, ids, None, **options)
    return pd.DataFrame(brute.dense(w), w.id_order, w.id_order)


def by_libpysal(name):
    return libpysal.io.open(get_path(name)).read()


@pytest.mark.parametrize("layout", TEXTS)
def test_tables_with_ids(layout):
    assert_allclose(raw(TEXTS[layout]).loc[IDS, IDS], RAW)
    codes = [f"{k:03}" for k in sorted(IDS)]
    found = raw(TEXTS[layout], pd.Series(codes * 2))
    assert list(found.index) == codes
    assert_allclose(found, MATRIX.sort_index().sort_index(axis=1))


@pytest.mark.parametrize("layout", BARE)
def test_tables_without_ids(layout):
    assert raw(BARE[layout]).equals(pd.DataFrame(RAW))
    assert raw(BARE[layout], IDS).equals(MATRIX)
    with pytest.raises(InputError, match="by position.*4 units"):
        raw(BARE[layout], IDS[:4])


@given(
    st.integers(2, 7), st.integers(0, 99), st.booleans(), st.booleans(), st.booleans()
)
def test_any_small_matrix_comes_back(size, seed, above, beside, is_text):
    rng = np.random.default_rng(seed)
    ids = [f"{'abcdefg'[k]} {k}" if is_text else 10 + k for k in rng.permutation(size)]
    values = (1 + rng.random((size, size)).round(2)) * (1 - np.eye(size))
    saved = pd.DataFrame(values, ids, ids).to_csv(header=above, index=beside)
    assert_allclose(raw(saved, ids, values="weights"), values)


@pytest.mark.filterwarnings("ignore:These units have no neighbours")
@pytest.mark.parametrize("is_excel", [False, True])
@pytest.mark.parametrize(("above", "beside"), [(1, 1), (1, 0), (0, 1)])
@pytest.mark.parametrize("ids", [IDS, list("edcba")])
@pytest.mark.parametrize("island", [0, 2, 4, None])
def test_blank_rows_and_columns_are_kept(
    tmp_path, is_excel, above, beside, ids, island
):
    values = (
        np.tril(RAW)
        if island is None
        else np.insert(np.insert(RAW[1:, 1:], island, 0, 0), island, 0, 1)
    )
    table, path = pd.DataFrame(values, ids, ids).replace(0, np.nan), tmp_path / "w.xlsx"
    save = table.to_excel if is_excel else table.to_csv
    save(path, header=bool(above), index=bool(beside))
    assert_allclose(raw(path, symmetric=False).loc[ids, ids], values)


def test_other_columns_beside_the_links():
    assert raw(
        LINKS.to_csv(index_label="id", header=["from", "to", "weight"]), IDS
    ).equals(MATRIX)
    with pytest.raises(InputError, match="'n' does not look like weights"):
        raw(LINKS.iloc[:, :2].to_csv(index_label="n"))
    assert raw(MATRIX.add_prefix("_").to_csv(index=False), IDS).equals(MATRIX)


@pytest.mark.parametrize("kind", ["xlsx", "dta", "parquet", "frame", "polars"])
@pytest.mark.parametrize("is_list", [False, True])
def test_other_containers(tmp_path, kind, is_list):
    path = tmp_path / f"w.{kind}"
    table = LINKS if is_list else MATRIX.add_prefix("w").rename_axis("id").reset_index()
    if kind == "xlsx":
        table.replace(0, np.nan).to_excel(path, index=False, startrow=2, startcol=1)
    elif kind == "dta":
        table.to_stata(path, write_index=False)
    elif kind == "parquet":
        table.to_parquet(path)
    else:
        path = table if kind == "frame" else polars.from_pandas(table)
    assert raw(path, IDS).equals(MATRIX)
    assert raw(MATRIX).equals(MATRIX)


@pytest.mark.parametrize("suffix", ["gal", "dat", "txt", "mtx", "mat", "wk1"])
def test_virginia_in_every_format(suffix):
    expected = by_libpysal("virginia_queen.gal")
    ids = [int(k) for k in expected.id_order]
    w = weights.read(get_path(f"virginia_queen.{suffix}"), ids)
    assert w.id_order == ids
    assert_allclose(brute.dense(w), brute.standardised(expected.full()[0]))


def test_row_numbers_in_place_of_ids():
    expected = weights.read(get_path("virginia_queen.gal"))
    with pytest.warns(WeightsWarning, match="row numbers.*by position"):
        w = weights.read(get_path("virginia_queen.swm"), expected.id_order)
    assert_allclose(brute.dense(w), brute.dense(expected))


def test_gal_ids_become_numbers(tmp_path):
    with open(get_path("columbus.gal"), "rb") as file:
        (path := tmp_path / "w.gal.gz").write_bytes(gzip.compress(file.read()))
    assert weights.read(path).id_order == list(range(1, 50))


def test_statas_lists_of_neighbours():
    with pytest.warns(WeightsWarning, match="islands"):
        full, lists = (raw(open_text(f"stata_{k}.txt")) for k in ("full", "sparse"))
    assert (full > 0).equals(lists > 0)


def open_text(name):
    with open(get_path(name)) as file:
        return file.read()


def test_a_gwt_of_distances():
    path = get_path("juvenile.gwt")
    with pytest.warns(
        WeightsWarning, match="look like distances, so they were ignored"
    ):
        assert set(weights.read(path, normalize=None).sparse.data) == {1}
    inverse = weights.read(path, normalize=None, values="distances")
    assert inverse[1][2] == pytest.approx(1 / 14.1421356)
    assert weights.read(get_path("baltim_k4.gwt")).sparse.nnz == 4 * 211


def test_a_table_of_distances_is_doubted_but_their_inverses_are_not():
    points = np.random.default_rng(0).random(30) + 1j * np.random.default_rng(1).random(
        30
    )
    distances = pd.DataFrame(np.abs(points[:, None] - points))
    with pytest.warns(WeightsWarning, match="look like distances, but were used"):
        raw(distances)
    inverse = (1 / distances).replace(np.inf, 0)
    assert_allclose(raw(distances, values="distances"), raw(inverse))


def test_a_gwt_loses_its_islands(tmp_path):
    (path := tmp_path / "w.gwt").write_text("0 3 map ID\n1 3 1\n3 1 1\n")
    with pytest.raises(InputError, match="gives 3 units, but only 2.*ids="):
        weights.read(path)
    with pytest.warns(WeightsWarning, match=r"islands\): 2"):
        assert weights.read(path, [1, 2, 3]).neighbors == {1: [3], 2: [], 3: [1]}
    with pytest.raises(InputError, match="no unit 2, 4"):
        weights.read(path, [1, 2, 3, 4])


def test_a_kwt_has_a_diagonal():
    with pytest.warns(WeightsWarning, match="diagonal was set to zero for 211"):
        w = weights.read(get_path("baltim.tri.k12.kwt"), normalize=None)
    assert w[1][16] == 0.361123
    assert not w.sparse.diagonal().any()


def test_matlab_files(tmp_path):
    stored = {"data": np.ones((5, 2)), "n": 5, "W": sparse.csc_array(RAW)}
    scipy.io.savemat(path := tmp_path / "w.mat", stored)
    assert_allclose(raw(path), RAW)
    scipy.io.savemat(path, stored | {"V": RAW.T})
    with pytest.raises(InputError, match="'W', 'V'.*variable="):
        raw(path)
    assert_allclose(raw(path, variable="V"), RAW.T)


def test_each_pair_once():
    pairs = "from,to\na,b\nb,c\na,c\nc,d\n"
    with pytest.warns(WeightsWarning) as caught:
        raw(pairs)
    assert "symmetric=True" in str(caught[0].message)
    assert raw(pairs, symmetric=True).sum().tolist() == [2, 2, 3, 1]


def test_units_of_the_file_that_the_data_lack():
    with pytest.warns(WeightsWarning, match="Left out 1 unit.*40"):
        w = weights.read(MATRIX, IDS[:4])
    assert_allclose(brute.dense(w), brute.standardised(RAW[:4, :4]))


@pytest.mark.parametrize(
    ("source", "ids", "message"),
    [
        ("w.spmat", None, "spmat export"),
        ("w.stswm", None, "spmatrix export"),
        ("w.mmat", None, "mata matuse"),
        ("absent.gal", None, "could not be opened"),
        (io.StringIO(""), None, "empty"),
        (io.StringIO(TEXTS["links"]), [7, 3, 12, 5, 41], "no unit 41.*file: '40'"),
        (io.StringIO(TEXTS["links"] + "7,3,8\n"), None, "several weights"),
        (io.StringIO(TEXTS["links"] + "7,5,x\n"), None, "'x' in line 12"),
        (io.StringIO(TEXTS["links"] + "7,5,-1\n"), None, "negative"),
        (io.StringIO("3\n1 2\n2 1\n"), None, "3 units, but 2 lines"),
        (io.StringIO("3\n1 2\n2 9\n3 1\n"), None, "not among them: '9'"),
        (MATRIX, "id", "ids themselves"),
    ],
)
def test_errors(source, ids, message):
    with pytest.raises(InputError, match=message):
        weights.read(source, ids)
