"""The SVG module puts things where the numbers say, and keeps text as text."""

import base64
import re
import struct
import zlib
from xml.etree import ElementTree

import numpy as np
import pytest

from hdmc.report.drawing.axes import Axes, Scale, round_ticks
from hdmc.report.drawing.canvas import Canvas
from hdmc.report.drawing.colours import SHAPES, group_style, shade
from hdmc.report.drawing.heat_map import HeatMap

GREYS = ("#000000", "#ffffff")


def elements(canvas, tag):
    return ElementTree.fromstring(canvas.render()).findall(f"{{*}}{tag}")


@pytest.mark.parametrize(
    ("low", "high", "ticks"),
    [
        (0, 10, [0, 2, 4, 6, 8, 10]),
        (-0.26, 0.26, [-0.2, -0.1, 0, 0.1, 0.2]),
        (101, 129, [105, 110, 115, 120, 125]),
        (0, 2.1e-9, [0, 5e-10, 1e-9, 1.5e-9, 2e-9]),
    ],
)
def test_ticks_are_round(low, high, ticks):
    assert round_ticks(low, high) == pytest.approx(ticks, rel=1e-12, abs=0)


@pytest.mark.parametrize("from_zero", [False, True])
@pytest.mark.parametrize("values", [[0, 0], [7], [np.nan, np.inf], [1e9, 1e9 + 1e-6], [1, np.inf]])
def test_a_scale_has_room_and_ticks_whatever_the_values(values, from_zero):
    scale = Scale.over(values, "", from_zero=from_zero)
    assert scale.start < scale.end and len(set(scale.ticks.values())) >= 2


def test_a_mark_lies_at_the_ticks_of_its_values():
    axes = Axes(Scale.over([0, 10], "x"), Scale.over([100, 500], "y"))
    axes.marks([4], [400], "red")
    (mark,) = elements(axes.canvas, "path")
    x, y = map(float, re.match(r"M(\S+) ([\d.]+)", mark.get("d")).groups())
    labels = {text.text: text for text in elements(axes.canvas, "text")}
    assert x == pytest.approx(float(labels["4"].get("x")), abs=0.1)
    assert 0 < float(labels["400"].get("y")) - y < 6  # a baseline is below the text's middle
    assert float(labels["500"].get("y")) < y


def test_text_and_attributes_stay_text():
    canvas, label = Canvas(100, 100), '</text><script>&amp;"对照'
    canvas.text(0, 0, label + "\x1b", fill='"><a')
    (text,) = elements(canvas, "text")
    assert (text.text, text.get("fill"), len(text)) == (label + "\ufffd", '"><a', 0)


def test_a_dense_cloud_is_thinned_but_keeps_a_lone_point():
    xs, ys = np.random.default_rng(0).uniform(0, 30, (2, 100_000))
    canvas = Canvas(100, 100)
    canvas.cloud(np.append(xs, 90), np.append(ys, 80), "red")
    dots = elements(canvas, "path")[0].get("d")
    assert 400 <= dots.count("M") <= 21**2 + 1 and "M90.0 80.0" in dots


def test_a_long_legend_stays_on_the_canvas_with_a_style_for_each_group():
    canvas = Canvas(300, 100)
    canvas.legend([(f"group {i}", *group_style(i)) for i in range(50)])
    places = {(float(t.get("x")), float(t.get("y"))) for t in elements(canvas, "text")}
    assert len(places) == 50 == len(set(map(group_style, range(50))))
    assert all(x < 260 and 100 < y < canvas.height for x, y in places)
    outlines = {mark.get("d").partition("m")[2] for mark in elements(canvas, "path")}
    assert len(outlines) == len(SHAPES)


def test_shades_follow_the_ramp_and_a_gap_is_white():
    assert shade(np.array([0, 0.2, np.nan]), GREYS).tolist() == [[0] * 3, [51] * 3, [255] * 3]


def test_few_cells_are_rectangles_row_by_row():
    grid = HeatMap(np.array([[0, 0.2], [0.4, 1]]), "ab", "cd", Scale(0, 1, "", {}), GREYS)
    fills = [cell.get("fill") for cell in elements(grid.canvas, "rect")[1:5]]
    assert fills == ["#000000", "#333333", "#666666", "#ffffff"]


def test_many_cells_are_a_png_of_the_same_values():
    values = np.random.default_rng(0).integers(256, size=(40, 60))
    (image,) = elements(HeatMap(values, [], [], Scale(0, 255, "", {}), GREYS).canvas, "image")
    data = base64.b64decode(image.get("{http://www.w3.org/1999/xlink}href").partition(",")[2])
    width, height = struct.unpack(">II", data[16:24])
    lines = np.frombuffer(zlib.decompress(data[41:-16]), np.uint8).reshape(height, -1)
    assert data.startswith(b"\x89PNG") and set(lines[:, 0]) == {2}
    reds = lines[:, 1::3].cumsum(axis=0) % 256
    np.testing.assert_array_equal(reds[:: height // 40, :: width // 60], values)
