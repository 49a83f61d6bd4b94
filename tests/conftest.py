import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, settings
from reference import read_reference

import spfront

settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=20,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def rice():
    return spfront.examples.load_rice_farms()


@pytest.fixture(scope="session")
def states():
    return spfront.examples.load_us_states()


@pytest.fixture(scope="session")
def europe():
    """GKS's specification, as arguments of from_formula."""
    data = read_reference("europe.csv")
    data["t"] = data["year"] - 2000.5
    data["openness"] = data["csh_x"] + data["csh_m"]
    capitals = data.groupby("isocode")[["lat", "lon"]].first()
    lat, lon = np.radians(capitals.to_numpy()).T
    haversine = (
        np.sin((lat[:, None] - lat) / 2) ** 2
        + np.outer(np.cos(lat), np.cos(lat)) * np.sin((lon[:, None] - lon) / 2) ** 2
    )
    distance = np.arcsin(np.sqrt(haversine))
    np.fill_diagonal(distance, np.inf)
    w = pd.DataFrame(1 / distance, index=capitals.index, columns=capitals.index)
    return {
        "formula": "np.log(rgdpna) ~ np.log(emp) + np.log(ck) + t + I(t**2)"
        " + openness + csh_g + eu",
        "data": data,
        "w": w.div(w.sum(axis=1), axis=0),
        "unit": "isocode",
        "time": "year",
    }


@pytest.fixture(scope="session")
def agriculture():
    """GKSW's cost frontier on ten years, as arguments of from_formula."""
    import geopandas
    import libpysal

    raw = read_reference("us_agriculture.csv")
    inputs = ["capital", "land", "labor", "materials"]
    cost = sum(raw[f"p.{name}"] * raw[f"q.{name}"] for name in inputs)
    data = pd.DataFrame({"state": raw["States"], "year": raw["Years"]})
    data["cost"] = np.log(cost / raw["p.capital"])
    for name in ["livestock", "crop", "other"]:
        data[name] = np.log(raw[f"q.{name}"])
    for name in inputs[1:]:
        data[name] = np.log(raw[f"p.{name}"] / raw["p.capital"])
    shapes = geopandas.read_file(libpysal.examples.get_path("us48.shp"))
    w = libpysal.weights.Queen.from_dataframe(shapes, ids="STATE_ABBR")
    w.transform = "r"
    return {
        "formula": "cost ~ livestock + crop + other + land + labor + materials + year",
        "data": data,
        "w": w,
        "unit": "state",
        "time": "year",
        "frontier": "cost",
    }
