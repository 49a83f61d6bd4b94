"""The weights helpers, against geometry worked out directly."""

import brute
import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
from libpysal.weights import Queen, Rook
from numpy.testing import assert_allclose

import spfront
from spfront import InputError, weights

PLACES = pd.DataFrame(
    {"id": list("dcbae"), "lon": [179.0, -179, 170, 10, 60], "lat": [0.0, 1, 0, 80, 80]}
)
ON_EARTH = {"coordinates": ("lon", "lat"), "geographic": True}


def kilometres():
    sphere, (lon, lat) = (
        pyproj.Geod(a=6371008.8, f=0),
        PLACES[["lon", "lat"]].to_numpy().T,
    )
    pairs = np.broadcast_arrays(lon[:, None], lat[:, None], lon, lat)
    return sphere.inv(*(part.copy() for part in pairs))[2] / 1000 + np.diag(
        [np.inf] * 5
    )


@pytest.mark.parametrize(("rook", "reference"), [(False, Queen), (True, Rook)])
def test_contiguity_from_the_long_table(states, rook, reference):
    w = weights.contiguity(
        states.data.sample(frac=1, random_state=0), "state", rook=rook
    )
    expected = reference.from_dataframe(
        states.data.drop_duplicates("state"), ids="state"
    )
    assert {k: set(v) for k, v in w.neighbors.items()} == {
        k: set(v) for k, v in expected.neighbors.items()
    }
    assert_allclose(w.sparse.sum(axis=1), 1)


@pytest.mark.parametrize("normalize", ["row", "eigenvalue", "symmetric", None])
def test_great_circle_distances(normalize):
    raw = kilometres() ** -2.0
    sums = raw.sum(axis=1)
    expected = {
        "row": raw / sums[:, None],
        "eigenvalue": raw / np.linalg.eigvalsh(raw).max(),
        "symmetric": raw / np.sqrt(np.outer(sums, sums)),
        None: raw,
    }[normalize]
    w = weights.inverse_distance(
        pd.concat([PLACES] * 2), "id", power=2, normalize=normalize, **ON_EARTH
    )
    assert w.id_order == list(PLACES["id"])
    assert_allclose(brute.dense(w), expected)


def test_nearest_neighbours_across_the_date_line_and_cutoffs():
    points = geopandas.points_from_xy(PLACES["lon"], PLACES["lat"], crs=4326)
    shapes = geopandas.GeoDataFrame(PLACES, geometry=points).set_index("id")
    w = weights.knn(shapes, k=1)
    assert w.neighbors == {"d": ["c"], "c": ["d"], "b": ["d"], "a": ["e"], "e": ["a"]}
    with pytest.warns(spfront.WeightsWarning, match="islands.*'b'"):
        w = weights.inverse_distance(shapes, cutoff=1000, normalize=None)
    assert_allclose(brute.dense(w), (kilometres() < 1000) / kilometres())


def test_same_group(rice):
    village = rice.data.groupby("farm")["village"].first().to_numpy()
    expected = brute.standardised((village[:, None] == village) - np.eye(171))
    assert_allclose(
        brute.dense(weights.same_group(rice.data, "farm", "village")), expected
    )


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (
            lambda: weights.knn(PLACES, "id", 2, coordinates=("lon", "lat")),
            "geographic=True",
        ),
        (
            lambda: weights.knn(
                PLACES, "id", 2, coordinates=("lat", "lon"), geographic=True
            ),
            "Swap",
        ),
        (lambda: weights.knn(PLACES, "id", 5, **ON_EARTH), "from 1 to 4"),
        (lambda: weights.knn(PLACES, "code", **ON_EARTH), "no column 'code'"),
        (
            lambda: weights.inverse_distance(PLACES.assign(lon=0), "id", **ON_EARTH),
            "'d' and 'b'.*same_place=",
        ),
        (
            lambda: weights.inverse_distance(
                PLACES.assign(lon=np.nan), "id", **ON_EARTH
            ),
            "missing for",
        ),
        (lambda: weights.same_group(PLACES.assign(id=1), "id", "lon"), "group differs"),
        (
            lambda: weights.same_group(pd.DataFrame({"g": [0] * 6000}), None, "g"),
            "limit is",
        ),
        (lambda: weights.contiguity(PLACES, "id"), "no geometry"),
        (
            lambda: weights.contiguity(geopandas.GeoSeries([shapely.Point(0, 0)])),
            "needs polygons",
        ),
    ],
)
def test_errors(build, message):
    with pytest.raises(InputError, match=message):
        build()
