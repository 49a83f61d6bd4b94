"""Figures for a paper: names, grey regions, scales, and what a model lacks."""

import io
import warnings

import geopandas
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import LogNorm, to_hex
from numpy.testing import assert_allclose
from scipy.integrate import trapezoid

import spfront as sf
from spfront import plot

FORMULA = "np.log(gsp) ~ np.log(pc) + np.log(emp) + C(year)"
KEYS = {"unit": "state", "time": "year"}
ABSENT = ["Florida", "Kansas", "Oregon"]


@pytest.fixture(scope="module")
def shapes(states):
    return states.data.drop_duplicates("state")[["state", "geometry"]]


@pytest.fixture(scope="module")
def data(states, shapes):
    table = pd.DataFrame(states.data.drop(columns="geometry")).query("year > 1981")
    table = table[~table["state"].isin(ABSENT)]
    table["name"] = "$" + table["state"].str.upper() + "_^$"
    with pytest.warns(sf.DataWarning, match="No rows of the table match"):
        return sf.read_panel(table, shapes, **KEYS)


@pytest.fixture(scope="module")
def model(data):
    w = sf.weights.contiguity(data, "state")
    return sf.SS_Frontier.from_formula(FORMULA, data, w, **KEYS, lag=True, trend=1)


def drawn(ax):
    ax.figure.savefig(io.BytesIO(), dpi=ax.figure.dpi)
    return ax


def texts(things):
    return [one.get_text() for one in things]


def greys(ax):
    return sum(
        len(one.get_paths())
        for one in ax.collections
        if one.get_array() is None and to_hex(one.get_facecolor()[0]) == "#c8c8c8"
    )


def test_regions_without_data_are_grey(model, data, shapes, tmp_path):
    count = greys(plot.choropleth(model))
    assert count >= len(ABSENT)
    assert greys(plot.choropleth(model, shapes=shapes)) == count
    scores = model.efficiency()["efficiency"].drop("Utah", level=0)
    assert greys(plot.choropleth(model, scores)) == count + 1
    assert greys(plot.choropleth(model, scores.mask(scores > 0.99))) > count + 1

    data.to_crs(5070).to_parquet(tmp_path / "panel.parquet")
    assert len(geopandas.read_parquet(tmp_path / "panel.parquet")) == len(data)
    moved = sf.SS_Frontier.from_formula(FORMULA, data.to_crs(5070), **KEYS)
    ax = plot.choropleth(moved)
    assert ax.dataLim.y0 == pytest.approx(shapes.to_crs(5070).total_bounds[1])


@pytest.mark.parametrize("size", [None, (4, 9)])
def test_the_colour_bar_is_no_taller_than_the_map(model, size):
    ax = drawn(plot.choropleth(model, ax=size and plt.subplots(figsize=size)[1]))
    own, bar = (one.get_window_extent() for one in ax.figure.axes)
    assert 0.5 * own.height < bar.height <= own.height
    assert own.x1 < bar.x0 < bar.x1 < ax.figure.bbox.x1


def test_text_can_be_mapped(model, data):
    bands = pd.qcut(data["gsp"], 2, labels=["$0-$9", r"_$\bad{$"])
    ax = drawn(plot.choropleth(model, bands, time=1986))
    assert texts(ax.get_legend().get_texts()) == [r"\$0-\$9", r" _\$\bad{\$"]
    assert drawn(plot.choropleth(model, "name")).get_title() == "Name"
    with pytest.raises(sf.InputError, match="changes over time"):
        plot.choropleth(model, data["year"].astype(str))


@pytest.mark.parametrize("options", [{}, {"scheme": "quantiles"}])
def test_the_maps_of_all_periods_share_a_scale(model, options):
    rows = model.efficiency().index
    values = pd.Series(rows.codes[0] + 30.0 * (rows.get_level_values(1) == 1986), rows)
    axes = plot.choropleth(model, values, time="each", **options)
    drawn(axes[0])
    assert [ax.get_title() for ax in axes] == [str(k) for k in range(1982, 1987)]
    first, second, last = (
        {
            to_hex(c)
            for one in axes[k].collections
            if one.get_paths()
            for c in one.get_facecolor()
        }
        for k in (0, 1, -1)
    )
    assert first == second
    assert "#440154" in first - last


def test_productivity_maps(model):
    ax = plot.choropleth(model, "efficiency_change", time=1984)
    growth = model.productivity()["efficiency"].xs(1984, level="year")
    assert ax.get_title() == "Efficiency change, 1984"
    assert_allclose(np.unique(ax.collections[0].get_array()), np.unique(growth))
    ax = plot.choropleth(model, model.productivity(by="unit")["tfp_indirect"])
    assert ax.get_title() == "TFP growth, indirect, mean per period"
    assert len(plot.choropleth(model, "tfp", time="each")) == 4
    with pytest.raises(sf.InputError, match="second period"):
        plot.choropleth(model, "tfp", time=1982)


@pytest.mark.parametrize("spillovers", [None, False])
def test_stacked_parts_add_up(model, spillovers):
    ax = drawn(plot.productivity(model, spillovers=spillovers, labels={"tfp": "$"}))
    total = 100 * model.productivity(by="period")["tfp"]
    assert_allclose(np.sum([bars.datavalues for bars in ax.containers], axis=0), total)
    assert len(ax.containers) == (3 if spillovers is False else 6)
    assert texts(ax.get_legend().get_texts())[-1] == r"\$"
    assert_allclose(plot.productivity(model.productivity()).lines[0].get_ydata(), total)


def test_ranking_names_units_and_keeps_its_legend_clear(model, rice):
    ax = drawn(plot.ranking(model, labels="name"))
    best = model.efficiency().xs(1986, level="year")["efficiency"].idxmax()
    assert texts(ax.get_yticklabels())[0] == rf"\${best.upper()}_^\$"
    assert ax.get_legend().get_window_extent().y0 >= ax.get_window_extent().y1 - 1
    ax = plot.ranking(sf.SS_Frontier.from_formula(**rice.arguments))
    assert len(ax.collections[0].get_segments()) == 171
    assert texts(ax.get_yticklabels())[-1].endswith("(rank 171)")


def test_every_plot_takes_labels(model, data):
    names = {"ohio": "OH"}
    for ax in (
        plot.choropleth(model, labels=names),
        plot.spill_balance(model, labels=names),
        plot.moran_scatter(model, labels=names),
        plot.weights(sf.weights.contiguity(data, "state"), data, "state", labels=names),
    ):
        assert texts(ax.texts) == ["OH"]
    assert plot.unit_history(model, "Ohio", labels=names).get_title() == "OH"
    assert drawn(plot.spill_balance(model, labels=data["name"])).texts
    legend = plot.decay(model, labels={"Imported": "In"}).get_legend()
    assert texts(legend.get_texts())[1] == "In"
    for labels, message in ({"x": "y"}, "units are"), ("x", "no column"), ([1], "dict"):
        with pytest.raises(sf.InputError, match=message):
            plot.ranking(model, labels=labels)


@pytest.mark.parametrize(
    "draw",
    [
        plot.spill_balance,
        plot.decay,
        plot.intrinsic,
        lambda model: plot.choropleth(model, "spill_in"),
        lambda model: plot.choropleth(model, "tfp_indirect"),
    ],
)
def test_a_model_without_spillovers_says_so(data, draw):
    plain = sf.SS_Frontier.from_formula(FORMULA, data, **KEYS)
    with pytest.warns(sf.SpilloverWarning, match="has no .*spillover"):
        ax = draw(plain)
    assert "has no" in ax.texts[0].get_text()
    assert not ax.collections


def test_the_papers_densities_have_the_results_means(model):
    def means(ax):
        return [
            trapezoid(np.prod(line.get_data(), 0), line.get_xdata())
            for line in ax.lines
        ]

    flows = model.spillovers()[["own", "total_in"]].mean()
    assert_allclose(means(plot.intrinsic(model)), flows, atol=0.01)
    assert_allclose(means(plot.effects(model)), 0, atol=0.01)
    sample = sf.dgp.simulate(100, 5, sigma_effect=0.1, sigma_persistent=0.4)
    split = sf.ML_FrontierRE(sample.y, sample.x, periods=5)
    scores = split.efficiency()[["persistent", "transient", "efficiency"]].mean()
    assert_allclose(means(plot.components(split)), scores, atol=0.01)
    with pytest.raises(sf.InputError, match="does not split"):
        plot.components(model)
    with pytest.raises(sf.InputError, match="no unit effects"):
        plot.effects(sf.ML_Frontier(sample.y, sample.x))


@pytest.mark.parametrize("options", [{}, {"vmin": None}, {"norm": LogNorm()}])
def test_the_colour_bar_has_the_maps_scale(model, options):
    ax = plot.choropleth(model, **options)
    means = model.efficiency()["efficiency"].groupby("state").mean()
    assert_allclose(ax.figure.axes[1].get_ylim(), [means.min(), means.max()])
    assert_allclose(ax.collections[0].get_clim(), [means.min(), means.max()])


def test_an_index_that_could_be_ids_or_rows_warns(states):
    data = states.data.query("year == 1970").reset_index(drop=True)
    data["id"] = data.index[::-1]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sf.BoundaryWarning)
        model = sf.ML_Frontier.from_formula(
            "np.log(gsp) ~ np.log(emp)", data, unit="id"
        )
    with pytest.warns(sf.DataWarning, match="is read as ids"):
        plot.choropleth(model, data["emp"])
    plot.choropleth(model, data.set_index("id")["emp"])
