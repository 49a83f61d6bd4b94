"""Weights without ids, beside a table that read_panel has sorted."""

import io
import warnings

import brute
import geopandas
import numpy as np
import pandas as pd
import pytest
import scipy.io
import shapely

from spfront import InputError, WeightsWarning, read_panel, read_wide, weights

NAMES = ["Maine", "Ohio", "Iowa", "Utah", "Idaho", "Alaska"]
PROVINCES = ["北京", "天津", "河北", "山西", "内蒙古", "辽宁"]
CHAIN = np.eye(6, k=1) + np.eye(6, k=-1)
BARE = pd.DataFrame(CHAIN).to_csv(index=False, header=False)
GAL = "6\n1 1\n2\n2 2\n1 3\n3 2\n2 4\n4 2\n3 5\n5 2\n4 6\n6 1\n5\n"
SHOWN = "by position.*'Maine' has 'Ohio'; 'Iowa' has 'Ohio', 'Utah'"


def table(names=NAMES):
    return pd.DataFrame({"id": names * 2, "t": np.repeat([1, 2], len(names))}).assign(
        y=lambda frame: np.arange(len(frame)) * 7 % 5
    )


def panel(rows=None, **options):
    text = (table() if rows is None else rows).to_csv(index=False)
    return read_panel(io.StringIO(text), unit="id", time="t", **options)


def squares(names):
    boxes = [shapely.box(k, 0, k + 1, 1) for k in range(len(names))]
    return geopandas.GeoDataFrame({"id": names}, geometry=boxes, crs=3857)


def read(ids, text=BARE, name="w.csv"):
    file = io.BytesIO(text.encode() if isinstance(text, str) else text)
    file.name = name
    return weights.read(file, ids, None)


def assert_chain(w, names=NAMES):
    found = pd.DataFrame(brute.dense(w), w.id_order, w.id_order).loc[names, names]
    np.testing.assert_array_equal(found, CHAIN[: len(names), : len(names)])


def test_a_yearbook_and_its_matrix():
    wide = pd.DataFrame({"地区": PROVINCES, "y2010": 1.0, "y2011": 2.0})
    data = read_wide(io.StringIO(wide.to_csv(index=False)), "地区")
    assert data["地区"][:6].tolist() == sorted(PROVINCES)
    assert_chain(w := read(data["地区"]), PROVINCES)
    assert w.id_order == sorted(PROVINCES)


def through_parquet(data, reader):
    data.to_parquet(file := io.BytesIO())
    return reader(io.BytesIO(file.getvalue()))


CHANGES = {
    "none": lambda d: d,
    "one period": lambda d: d[d["t"] == 2],
    "sorted again": lambda d: d.sort_values("y"),
    "new columns": lambda d: d.assign(z=1).dropna(),
    "categories": lambda d: d.astype({"id": "category"}),
    "capitals": lambda d: d.assign(id=d["id"].str.upper().str.title()),
    "read again": lambda d: read_panel(d, unit="id", time="t"),
    "shapes joined later": lambda d: read_panel(d, squares(NAMES), "id", "t"),
    "Parquet": lambda d: through_parquet(d, pd.read_parquet),
    "Parquet, read again": lambda d: through_parquet(
        d, lambda file: read_panel(file, unit="id", time="t")
    ),
}


@pytest.mark.parametrize("change", CHANGES)
def test_the_files_order_outlives_changes_to_the_table(change):
    with pytest.warns(WeightsWarning, match=SHOWN):
        assert_chain(read(CHANGES[change](panel())["id"]))


def test_other_files_without_ids():
    scipy.io.savemat(file := io.BytesIO(), {"W": CHAIN})
    numbered = pd.DataFrame(CHAIN).to_csv()
    for text, name in ((file.getvalue(), "w.mat"), (GAL, "w.gal"), (numbered, "w.csv")):
        with pytest.warns(WeightsWarning, match=SHOWN):
            assert_chain(read(panel()["id"], text, name))


def test_one_order_needs_no_warning():
    assert_chain(read(panel(table(sorted(NAMES)))["id"]), sorted(NAMES))
    assert_chain(read(NAMES))


@pytest.mark.parametrize(
    "ids",
    [
        lambda d: d["id"].unique(),
        lambda d: d["id"].tolist(),
        lambda d: d["id"].unique().tolist(),
        lambda d: d.set_index("id").index,
        lambda d: d.merge(pd.DataFrame({"id": NAMES, "z": 1}))["id"],
        lambda d: d.assign(name=d["id"])["name"],
    ],
)
def test_ids_that_lost_the_files_order_warn(ids):
    with pytest.warns(WeightsWarning, match="order of ids.*'Alaska' has 'Idaho'"):
        assert_chain(read(ids(panel())), sorted(NAMES))


def test_a_unit_that_the_first_period_lacks_keeps_its_place():
    with pytest.warns(WeightsWarning, match=SHOWN):
        assert_chain(read(panel(table().drop(1))["id"]))
    for rows in (table(PROVINCES).drop([1, 8]), table(PROVINCES).sort_values("y")):
        with pytest.warns(WeightsWarning, match="does not show one order"):
            read(panel(rows)["id"])


def test_units_that_were_filtered_out():
    data = panel(table([*PROVINCES[:2], "全国", *PROVINCES[2:]]))
    assert_chain(read(data.query("id != '全国'")["id"]), PROVINCES)
    with pytest.raises(InputError, match="6 rows.*7 units"):
        read(data["id"])
    with pytest.warns(WeightsWarning, match="Left out 1 row"):
        w = read(panel(table(PROVINCES)).query("id != '辽宁'")["id"])
    assert_chain(w, PROVINCES[:5])


def test_row_numbers_follow_the_map_and_a_bare_matrix_the_table():
    on_map = NAMES[3:] + NAMES[:3]
    ids = panel(shapes=squares(on_map))["id"]
    with pytest.warns(WeightsWarning, match="order of the shapes.*different orders"):
        assert_chain(read(ids, GAL, "w.gal"), on_map)
    with pytest.warns(WeightsWarning, match="table's file.*different orders"):
        assert_chain(read(ids))


def test_the_cure_for_row_numbers_that_look_like_ids():
    gwt, ids = "0 4 map id\n3 1 1\n1 3 1\n1 4 1\n4 1 1\n", [2, 4, 6, 8]
    with pytest.raises(InputError, match=r"ids=range\(1, n \+ 1\).*remap_ids"):
        read(ids, gwt, "w.gwt")
    with warnings.catch_warnings(action="ignore"):
        w = read(range(1, 5), gwt, "w.gwt")
    w.remap_ids(ids)
    assert w.neighbors == {2: [6, 8], 4: [], 6: [2], 8: [2]}
