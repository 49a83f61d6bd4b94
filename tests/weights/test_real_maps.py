"""Maps as they are really drawn: with T-junctions, slivers, ties and the date line."""

import brute
import geopandas
import numpy as np
import pandas as pd
import polars
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from libpysal.examples import get_path
from libpysal.graph import Graph
from numpy.testing import assert_allclose
from scipy import sparse
from shapely import box

import spfront
from spfront import InputError, WeightsWarning, weights

BRICKS = geopandas.GeoSeries(
    [
        box(0, 0, 2, 1),
        box(2, 0, 4, 1),
        box(0, 1, 1, 2),
        box(1, 1, 3, 2),
        box(3, 1, 4, 2),
    ],
    list("abcde"),
)
BRICKS["f"] = box(4, 1.5, 5, 2).union(box(4.5, 0, 5, 2)).union(box(4, -1, 5, 0))
PACIFIC = geopandas.GeoSeries(
    {
        "Fiji": shapely.MultiPolygon(
            [box(177, -19, 180, -16), box(-180, -18, -178.5, -16)]
        ),
        "Tonga": box(-176, -22, -174, -20),
        "Vanuatu": box(166, -18, 169, -14),
        "Mozambique": box(33, -20, 38, -15),
    },
    crs=4326,
)
PLANE = {"coordinates": ("x", "y"), "geographic": False}


def links(w):
    return {"".join(sorted(k + j)) for k, own in w.neighbors.items() for j in own}


@given(st.floats(0, 360), st.sampled_from([1e-3, 1, 1e4]))
def test_bricks_touch_however_they_are_turned(angle, size):
    shapes = (
        BRICKS.rotate(angle, (0, 0)).translate(300, 4000).scale(size, size, 1, (0, 0))
    )
    edges = {"ab", "ac", "ad", "bd", "be", "cd", "de", "ef"}
    assert links(weights.contiguity(shapes, rook=True)) == edges
    assert links(weights.contiguity(shapes)) == edges | {"bf"}


def test_tokyo():
    shapes = geopandas.read_file(get_path("tokyomet262.shp"))
    with pytest.warns(WeightsWarning) as caught:
        w = weights.contiguity(shapes, normalize=None)
    assert w.sparse.nnz == 2 * 668
    assert not (w.sparse != Graph.build_fuzzy_contiguity(shapes).sparse).nnz
    messages = " ".join(str(one.message) for one in caught)
    assert "invalid" in messages
    assert "23 pairs of shapes nearly touch" in messages


@pytest.mark.parametrize("rook", [False, True])
def test_slivers(rook):
    shrunk = BRICKS.buffer(-5e-4, join_style="mitre")
    with pytest.warns(WeightsWarning) as caught:
        weights.contiguity(shrunk, rook=rook)
    tolerance = float(str(caught[0].message).partition("tolerance=")[2][:-1])
    found = weights.contiguity(shrunk, rook=rook, tolerance=tolerance)
    assert links(found) == links(weights.contiguity(BRICKS, rook=rook))
    with pytest.warns(WeightsWarning, match="large compared with the shapes"):
        weights.contiguity(shrunk, tolerance=10)


@pytest.mark.parametrize("name", ["columbus", "us48", "sids2", "G_utm", "virginia"])
@pytest.mark.parametrize("rook", [False, True])
def test_clean_maps_are_quiet_and_as_libpysal_has_them(name, rook):
    shapes = geopandas.read_file(get_path(f"{name}.shp"))
    w = weights.contiguity(shapes, rook=rook, normalize=None)
    assert not (w.sparse != Graph.build_contiguity(shapes, rook=rook).sparse).nnz


def test_stray_lines_from_clipping_make_no_links():
    clipped = BRICKS.copy()
    clipped["c"] = BRICKS["c"].union(shapely.LineString([(1, 2), (1, 3), (4, 2)]))
    assert links(weights.contiguity(clipped)) == links(weights.contiguity(BRICKS))


def test_a_total_among_its_parts():
    with pytest.warns(WeightsWarning, match="on top of others.*'a' with 'all'"):
        weights.contiguity(
            pd.concat([BRICKS, geopandas.GeoSeries({"all": box(0, 0, 5, 2)})])
        )


def test_borders_along_the_date_line():
    shapes = geopandas.GeoSeries(
        {"a": box(170, 0, 180, 5), "b": box(-180, 1, -170, 4)}, crs=4326
    )
    assert links(weights.contiguity(shapes, rook=True)) == {"ab"}


def distances(shapes):
    return 1 / weights.inverse_distance(shapes, normalize=None).sparse.data


def test_centres_do_not_depend_on_where_the_globe_is_cut():
    assert weights.knn(PACIFIC, k=1).neighbors["Fiji"] == ["Tonga"]
    whole = PACIFIC.transform(lambda p: np.c_[p[:, 0] % 360 - 100, p[:, 1]])
    whole["Fiji"] = shapely.union_all(shapely.get_parts(whole["Fiji"]))
    assert_allclose(distances(PACIFIC), distances(whole))
    uncut = whole.transform(lambda p: np.c_[(p[:, 0] + 280.001) % 360 - 180, p[:, 1]])
    assert_allclose(distances(uncut), distances(whole))
    grads = PACIFIC.transform(lambda p: p / 0.9).set_crs(4807, allow_override=True)
    assert_allclose(distances(grads), distances(whole))


def test_a_centre_against_a_fine_grid():
    shape = shapely.Polygon([(0, 40), (90, 50), (30, 80)]).difference(
        box(20, 50, 40, 60)
    )
    lon, lat = np.meshgrid(np.arange(0.01, 90, 0.05), np.arange(40.01, 80, 0.05))
    inside = shapely.contains_xy(shape, lon, lat)
    lon, lat = np.radians([lon[inside], lat[inside]])
    x, y, z = [
        np.cos(lat) * np.cos(lon),
        np.cos(lat) * np.sin(lon),
        np.sin(lat),
    ] @ np.cos(lat)
    shapes = geopandas.GeoSeries([shape, shapely.Point(0, 90)], crs=4326)
    assert_allclose(distances(shapes), 6371.0088 * np.arctan2(np.hypot(x, y), z), 2e-4)


def test_projections_keep_their_units():
    assert_allclose(distances(BRICKS[:2].set_crs(2263)), 2)
    with pytest.warns(WeightsWarning, match="'Fiji' lies at both ends.*to_crs"):
        assert weights.knn(PACIFIC.to_crs(3857), k=1).neighbors["Fiji"] == ["Vanuatu"]


@given(st.integers(0, 99), st.integers(1, 7))
def test_ties_share_their_weight_in_any_order(seed, k):
    rng = np.random.default_rng(seed)
    points = pd.DataFrame(rng.integers(0, 4, (30, 2)) / 10 + 500, columns=["x", "y"])
    with pytest.warns(WeightsWarning, match="tie for the last"):
        w = weights.knn(points.sample(frac=1, random_state=seed), k=k, **PLANE)
    found = pd.DataFrame(brute.dense(w), w.id_order, w.id_order)
    places = points.to_numpy() @ [1, 1j]
    apart = pd.DataFrame(np.abs(places[:, None] - places).round(8) + 99 * np.eye(30))
    low, high = (apart.rank(axis=1, method=how) for how in ("min", "max"))
    expected = ((k + 1 - low) / (high + 1 - low)).clip(0, 1) / k
    assert_allclose(found.sort_index().sort_index(axis=1), expected)


def test_many_links_behave_as_a_few_do():
    points = pd.DataFrame(np.random.default_rng(0).random((800, 2)), columns=["x", "y"])
    w, raw = (
        weights.inverse_distance(points, **PLANE, normalize=k) for k in ("row", None)
    )
    expected = brute.standardised(brute.dense(raw))
    assert_allclose(brute.dense(w), expected)
    assert w[3][5] == pytest.approx(expected[3, 5])
    w.transform = "o"
    assert_allclose(brute.dense(w), brute.dense(raw))
    with pytest.raises(InputError, match="limit is.*smaller k"):
        weights.knn(pd.concat([points] * 25, ignore_index=True), k=5000, **PLANE)


@pytest.mark.parametrize(
    "coordinates",
    ["x", (), ("x", "y", "z"), ("x", "x"), 3, np.ones((2, 2)), ("x", "z")],
)
def test_bad_coordinates(coordinates):
    points = pd.DataFrame({"x": [1, 2], "y": [3, 4], "z": ["1,5", "2,5"]})
    with pytest.raises(InputError, match="coordinates must name"):
        weights.knn(points, k=1, coordinates=coordinates)


RAW = pd.DataFrame([[0, 1, 3], [1, 0, 8], [3, 8, 0]], list("cab"), list("cab"))
BY_ROW = brute.standardised(RAW.to_numpy())


def test_normalize_takes_every_form():
    w = weights.normalize(RAW, None)
    for given_w in (RAW, w, Graph.from_W(w), polars.from_pandas(RAW.reset_index())):
        assert weights.normalize(given_w).id_order == list("cab")
        assert_allclose(brute.dense(weights.normalize(given_w)), BY_ROW)
    by_period = weights.normalize(
        {1: RAW.to_numpy(), 2: sparse.csr_array(RAW.to_numpy())}
    )
    assert_allclose([brute.dense(one) for one in by_period.values()], [BY_ROW] * 2)
    assert_allclose(brute.dense(w), RAW)


def test_the_advice_for_a_spreadsheet_works():
    raw = pd.DataFrame(np.sign(brute.dense(brute.weights("knn", 40))))
    raw += raw.T
    sample = spfront.dgp.simulate(weights.normalize(raw), 5, rho=0.4, sigma_u=0.6)

    def fit(w):
        return spfront.ML_LagFrontier(sample.y, sample.x, w, lag_constant=True)

    with pytest.warns(WeightsWarning, match="spfront.weights.normalize"):
        fit(raw)
    assert fit(weights.normalize(raw)).rho == pytest.approx(fit(sample.w).rho)
    for use in (fit, weights.normalize):
        with pytest.warns(WeightsWarning, match="columns of .* sum to one"):
            use(raw / raw.sum(axis=1))
    with pytest.raises(InputError, match=r"missing.*fillna\(0\)"):
        fit(raw.replace(0, np.nan))
    with pytest.raises(InputError, match="weights.read"):
        fit("w.gal")


def test_combine():
    other = pd.DataFrame([[0, 2, 0], [1, 0, 1], [0, 5, 0]], list("abc"), list("abc"))
    aligned = other.loc[RAW.index, RAW.index].to_numpy()
    product = brute.standardised(RAW.to_numpy() * aligned)
    assert_allclose(brute.dense(weights.combine(RAW, other)), product)
    mixed = 0.2 * BY_ROW + 0.8 * brute.standardised(aligned)
    assert_allclose(brute.dense(weights.combine(RAW, other, "sum", share=0.2)), mixed)
    with pytest.raises(InputError, match="Only in the first: 'c'"):
        weights.combine(RAW, other.iloc[:2, :2])
    with pytest.raises(InputError, match="Only one of the weights has ids"):
        weights.combine(RAW, aligned)


def test_economic_distance(states):
    means = states.data.groupby("state", sort=False)[["emp", "unemp"]].mean()
    places = (means / means.std()).to_numpy() @ [1, 1j]
    expected = 1 / (np.abs(places[:, None] - places) + np.diag([np.inf] * 48))
    table = polars.from_pandas(pd.DataFrame(states.data[["state", "emp", "unemp"]]))
    with pytest.warns(WeightsWarning, match="must be exogenous"):
        w = weights.economic_distance(table, "state", ["emp", "unemp"], normalize=None)
    assert_allclose(brute.dense(w), expected)


def test_describe():
    w = pd.DataFrame(
        np.pad(np.triu(RAW) + np.eye(3, k=-2), (0, 1)), *[list("abcd")] * 2
    )
    facts = weights.describe(w)
    assert facts[["links", "island_ids", "components"]].tolist() == [4, ["d"], 2]
    assert facts[["symmetric_links", "min_row_sum", "max_row_sum"]].tolist() == [
        0,
        1,
        8,
    ]
    assert weights.describe([RAW, BY_ROW]).loc["symmetric"].tolist() == [True, False]
    ax = spfront.plot.weights(w, BRICKS)
    drawn = {one.get_label(): one for one in ax.collections}
    assert [len(drawn[k].get_segments()) for k in ("Both ways", "One way")] == [1, 2]
    assert_allclose(drawn["Island"].get_offsets(), [[2, 1.5]])


@pytest.mark.parametrize("join", [{"region": "POLYID"}, {"shape_id": "POLYID"}])
def test_firms_inside_regions(join):
    path, regions = get_path("columbus.shp"), np.arange(147) % 49 + 1
    between = weights.contiguity(path, "POLYID", normalize=None)
    near = (brute.dense(between) + np.eye(49))[np.ix_(regions - 1, regions - 1)]
    expected = brute.standardised(near - np.eye(147))
    firms = spfront.dgp.simulate(expected, 2, rho=0.3, sigma_u=0.6).data
    firms["POLYID"] = regions[firms["unit"]]
    data = spfront.read_panel(firms, path, unit="unit", time="time", **join)
    w = weights.by_region(data, "unit", "POLYID")
    assert_allclose(brute.dense(w), expected)
    plain = weights.by_region(polars.from_pandas(firms), "unit", "POLYID", w=between)
    assert_allclose(brute.dense(plain), expected)
    model = spfront.ML_LagFrontier.from_formula(
        "y ~ x1 + x2", data, w, unit="unit", time="time"
    )
    means = model.efficiency()["efficiency"].groupby(data["POLYID"].to_numpy()).mean()
    assert_allclose(spfront.plot.choropleth(model).collections[0].get_array(), means)
