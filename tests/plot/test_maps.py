import xml.etree.ElementTree as ElementTree

import matplotlib
import numpy as np
import pytest

from epipipe.plot.line_plots import crossings
from epipipe.plot.look.colour_scale import NO_VALUE, scale_for
from epipipe.plot.look.dimensions import Dimension
from epipipe.plot.look.map_edges import edge_of
from epipipe.plot.maps import threshold_line
from epipipe.report.content import Chart
from epipipe.report.sections.layer_charts import heatmap, layer_charts, line_plot
from epipipe.report.writing.figure_files import drawn, write_chart
from tests.report.synthetic import size_of, span, synthetic

NAMED = {"baseline": {}, "strict": {"parameters": {"population": 2e6}}}


def map_of(results, name, **options):
    return heatmap(results.survey, results.survey.layers[name], **options)


def svg_texts(chart, folder):
    _, svg = write_chart(chart, folder / "chart")
    return [element.text for element in ElementTree.parse(svg).iter("{http://www.w3.org/2000/svg}text")]


def place_of(edge, value, log=False):
    """Where a reader would look for a value, going by the ticks alone."""
    scale = np.log if log else np.asarray
    slope, offset = np.polyfit(scale([float(text) for text in edge.ticks.values()]), list(edge.ticks), 1)
    return slope * scale(value) + offset


def colours_at(plot, points):
    """Read from the pixels, at these coordinates of the first panel, whose tick labels must be true."""
    with drawn(Chart("", "", plot.draw, plot.size, arranged=True)) as figure:
        figure.canvas.draw()
        pixels, axes = np.asarray(figure.canvas.buffer_rgba())[::-1], figure.axes[0]
        for axis in (axes.xaxis, axes.yaxis):
            np.testing.assert_allclose([float(each.get_text()) for each in axis.get_ticklabels()], axis.get_ticklocs())
        places = axes.transData.transform(points).astype(int)
    return [(*point, pixels[y, x, :3]) for point, (x, y) in zip(points, places, strict=True)]


@pytest.mark.parametrize("power", [1, 3], ids=["even", "uneven"])
def test_each_pixel_has_the_colour_of_the_value_that_its_ticks_name(tmp_path, power):
    shuffled = np.random.default_rng(0).permutation(np.linspace(0.3, 1, 15) ** power).tolist()
    results = synthetic(tmp_path, sweep={"beta": shuffled, "gamma": span(0.01, 1, 9, scale="log")})
    plot = map_of(results, "size")
    for beta, gamma, colour in colours_at(plot, [(1, 0.01), (0.5**power, 0.01), (0.3**power, 1), (0.9**power, 0.1)]):
        expected = plot.scale.palette()[round(255 * plot.scale.position(size_of(beta, gamma)))]
        np.testing.assert_allclose(colour, expected, atol=3)


def test_a_short_uneven_list_has_equal_cells_that_keep_their_coordinates(tmp_path):
    results = synthetic(tmp_path, sweep={"beta": [0.3, 5, 0.31], "gamma": [0.01, 0.2]})
    results.dataset["size"][1, 0], results.dataset["size"][2, 0] = np.nan, np.inf
    plot = map_of(results, "size")
    lowest, missing, infinite = (each[2] for each in colours_at(plot, [(0.3, 0.2), (5, 0.01), (0.31, 0.01)]))
    assert tuple(missing) == NO_VALUE
    np.testing.assert_allclose([lowest, infinite], plot.scale.palette()[[0, -1]], atol=1)
    with drawn(Chart("", "", plot.draw, plot.size, arranged=True)) as figure:
        axes = figure.axes[0]
        places = (axes.transData - axes.transAxes).transform([(0.3, 0.2), (0.31, 0.2), (5, 0.2)])
        np.testing.assert_allclose(places[:, 0], [1 / 6, 1 / 2, 5 / 6])


def test_the_contour_lies_where_beta_equals_gamma(tmp_path):
    plot = map_of(
        synthetic(tmp_path, sweep={"beta": span(0, 1, 41), "gamma": span(0.05, 0.9, 40, scale="log")}), "size"
    )
    x, y = threshold_line(plot.x, plot.y, plot.r0[0]).T
    exact = np.geomspace(0.05, 0.9, 500)
    np.testing.assert_allclose(x, np.interp(y, place_of(plot.y, exact, log=True), place_of(plot.x, exact)), atol=1e-3)
    assert np.ptp(y) > 0.95


def test_between_labelled_cells_the_contour_follows_their_border():
    edge = edge_of(Dimension("plan", np.array(["a", "b", "c", "d"]), categorical=True), np.arange(4), 12)
    x, y = threshold_line(edge, edge, np.tile([0.99, 5, 5, 5], (4, 1))).T
    np.testing.assert_allclose(x, 0.25, atol=1e-5)
    assert np.ptp(y) > 0.999


@pytest.mark.parametrize("values", [[0, 3], [2, 3], [0.2, 0.5], [0.05, 40], [1, 1], [np.nan], [0.5, np.inf]])
def test_r0_is_centred_on_one(values):
    scale = scale_for("reproduction", np.array(values, dtype=float))
    assert scale.position(1.0) == 0.5
    assert scale.ticks()[0.5] == "1"
    assert all(scale.stops[0] <= value <= scale.stops[-1] for value in values if np.isfinite(value))


@pytest.mark.parametrize("kind", ["reproduction", "amount", "signed", "probability"])
def test_no_value_has_a_colour_of_its_own(kind):
    scale = scale_for(kind, np.array([0.0, 2.0]))
    assert np.abs(scale.palette().astype(int) - NO_VALUE).max(axis=1).min() > 15


def test_rounding_is_not_painted_as_a_pattern():
    values = np.array([0.3, 0.1 + 0.2, 0.3 - 1e-16])
    assert np.ptp(scale_for("amount", values).position(values)) < 1e-9


def test_a_third_axis_makes_panels_and_a_fourth_is_stated(tmp_path):
    sweep = {"seeded": [1, 50], "beta": span(0.1, 1, 8), "gamma": span(0.1, 1, 7), "population": [1e4, 9e5, 1e7]}
    results = synthetic(tmp_path, sweep=sweep)
    plot = map_of(results, "size")
    np.testing.assert_array_equal(
        plot.values, results.dataset["size"].sel(population=9e5).transpose("seeded", "gamma", ...)
    )
    texts = svg_texts(layer_charts(results, ["size"])[0], tmp_path)
    stated = {
        "beta (1/day)",
        "gamma (1/day)",
        "seeded = 50 people",
        "Held fixed: population = 900,000 people.",
        "R0 = 1",
    }
    assert stated <= set(texts)


def test_named_scenarios_are_panels_with_their_differences(tmp_path):
    results = synthetic(tmp_path, sweep={"beta": [0.1, 0.5], "gamma": [0.2, 0.3]}, scenarios=NAMED)
    size = results.dataset["size"].transpose("scenario", "gamma", "beta").values
    assert map_of(results, "size").panel_titles == ["baseline", "strict"]
    np.testing.assert_array_equal(map_of(results, "size", difference=True).values, size[1:] - size[0])
    assert "does not change with scenario" in map_of(results, "R0").remarks


@pytest.mark.parametrize("sweep", [{"beta": [0.3, 0.4, 0.5]}, {"beta": [0.3, 0.4, 0.5], "gamma": [0.1, 0.2]}])
def test_failed_and_missing_cells_are_told_apart(tmp_path, sweep):
    results = synthetic(tmp_path, sweep=sweep, outcomes={"first": "first_time_above(I, 100)"})
    results.dataset["first"][:2], results.dataset["status"][0] = np.nan, 3
    assert {"scenario failed", "never happens"} <= set(svg_texts(layer_charts(results, ["first"])[0], tmp_path))
    assert not {"scenario failed", "never happens"} & set(svg_texts(layer_charts(results, ["R0"])[0], tmp_path))


def test_one_axis_gives_lines_with_bands(tmp_path):
    uncertainty = {"samples": 64, "parameters": {"gamma": {"uniform": [0.1, 0.3]}}}
    results = synthetic(tmp_path, sweep={"beta": [0.5, 0.1, 0.3]}, scenarios=NAMED, uncertainty=uncertainty)
    plot = line_plot(results, results.survey.layers["size"])
    size = results.dataset["size"].sortby("beta").values
    expected = [size.mean(axis=-1), *np.quantile(size, [0.05, 0.95], axis=-1)]
    np.testing.assert_allclose([plot.values, *plot.band], expected)
    assert "5% to 95% of draws" in svg_texts(layer_charts(results, ["size"])[0], tmp_path)


def test_crossings_follow_the_drawn_axis():
    x, r0 = np.array([1.0, 100, 200, 300]), np.array([0.5, 1.5, np.nan, 0.1])
    np.testing.assert_allclose([crossings(x, r0, log=False), crossings(x, r0, log=True)], [[50.5], [10]])


def test_text_is_never_mathtext_whatever_the_users_settings(tmp_path):
    def draw(figure):
        axes = figure.add_subplot(xscale="log", xlim=(1e-3, 1), title="$\\frac{a$ <b> \x01 日本")
        axes.plot([1e-3, 1], [0, 1])

    with matplotlib.rc_context({"text.usetex": True}):
        texts = svg_texts(Chart("", "", draw), tmp_path)
    assert {"$\\frac{a$ <b> \ufffd 日本", "0.001", "0.1"} <= set(texts)
