"""Plots draw the model's own numbers, and results join the geometry."""

import io

import geopandas
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import trapezoid

import spfront as sf
from spfront import plot


@pytest.fixture(scope="module")
def model(states):
    arguments = states.arguments | {"data": states.data.sample(frac=1, random_state=0)}
    return sf.SS_Frontier.from_formula(**arguments, lag=True, trend=1)


def test_results_join_the_right_shapes(model, states, tmp_path):
    shapes = states.data.drop_duplicates("state").set_index("state")
    one = model.to_geodataframe(time=1980).set_index("state")
    assert one.geom_equals(shapes.geometry.loc[one.index]).all()
    assert_allclose(
        one["lower"], model.efficiency().xs(1980, level="year").loc[one.index, "lower"]
    )
    spillovers = model.spillovers().xs(1980, level="year").loc[one.index]
    assert_allclose(
        one[["spill_out", "total_efficiency"]], spillovers[["spill_out", "efficiency"]]
    )
    means = model.to_geodataframe().set_index("state")
    assert_allclose(
        means.loc["Ohio", "spill_in"], model.spillovers().loc["Ohio", "spill_in"].mean()
    )
    assert "lower" not in means

    model.to_geodataframe(time="each").to_file(path := tmp_path / "results.gpkg")
    assert geopandas.read_file(path).shape == (816, one.shape[1] + 2)
    assert "Ohio" in means.explore("efficiency").get_root().render()


def test_shapes_given_afterwards(states):
    plain = sf.SS_Frontier.from_formula(
        **states.arguments | {"data": states.data.drop(columns="geometry")}
    )
    shapes = states.data.drop_duplicates("state").assign(
        name=lambda d: d["state"].str.upper()
    )
    assert len(plain.to_geodataframe(shapes[["name", "geometry"]], "name")) == 48
    with pytest.raises(sf.InputError, match="Pass shapes="):
        plain.to_geodataframe()
    with pytest.raises(sf.InputError, match="no shape for 'Alabama'"):
        plain.to_geodataframe(shapes[1:])


def test_choropleth(model):
    ax = plt.subplots()[1]
    assert plot.choropleth(model, "spill_out", time=1975, ax=ax) is ax
    values = model.spillovers().xs(1975, level="year")["spill_out"]
    assert_allclose(np.unique(ax.collections[0].get_array()), np.unique(values))
    classed = plot.choropleth(
        model, model.spillovers("absolute")["total_in"], scheme="quantiles"
    )
    assert len(classed.get_legend().get_texts()) == 5
    assert classed.get_title() == "Total inefficiency, mean of 1970 to 1986"
    with pytest.raises(sf.InputError, match="no column 'lower'.*time="):
        plot.choropleth(model, "lower")


def test_lines_and_points_are_the_results(model, states):
    spillovers = model.spillovers()
    total = plot.unit_history(model, "Ohio").lines[0]
    assert_allclose(total.get_ydata(), spillovers.loc["Ohio", "total_in"].sort_index())
    points = plot.spill_balance(model, time=1980).collections[0].get_offsets()
    assert_allclose(
        points, spillovers.xs(1980, level="year")[["spill_in", "spill_out"]]
    )
    heights = [bar.get_height() for bar in plot.decay(model, 30).patches]
    assert_allclose(sum(heights), spillovers["total_in"].mean())
    ax, last = (
        plot.ranking(model),
        model.efficiency().xs(1986, level="year")["efficiency"],
    )
    assert_allclose(ax.lines[0].get_xdata(), last.sort_values(ascending=False))
    assert ax.get_yticklabels()[0].get_text() == last.idxmax()
    curve = plot.densities([model]).lines[0]
    assert_allclose(trapezoid(curve.get_ydata(), curve.get_xdata()), 1, atol=0.01)
    checks = sf.SpatialDiagnostics.from_formula(**states.arguments)
    label = plot.moran_scatter(checks, time=1980).get_legend().get_texts()[0].get_text()
    assert label == f"Slope {checks.by_period.loc[1980, 'moran_i']:.3f}"


@pytest.mark.filterwarnings("ignore::spfront.BoundaryWarning")
def test_users_text_and_a_fit_without_inefficiency(states):
    flat = sf.ML_Frontier.from_formula(**states.arguments)
    ax = plot.densities({r"_in $\bad{$": flat})
    ax.figure.savefig(io.BytesIO())
    assert ax.get_legend().get_texts()[0].get_text() == r"_in \$\bad{\$ (1 for all)"
