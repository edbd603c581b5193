"""Hand-made charts and reports as figures, HTML and centers' copies."""

import json
import re
from dataclasses import replace
from html import escape
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.image import imread
from pypdf import PdfReader

from centerwise._model.chart import Axis, Chart, Line, Marks
from centerwise._model.document import Grid, Page, Paragraph
from centerwise._report.copies.pictures import Pictures
from centerwise._report.copies.writer import write_copies
from centerwise._report.figures import figure_svg, save_charts
from centerwise._report.html.numbers import packed, rounded
from centerwise._report.html.page import report_html
from centerwise._report.plots import draw
from centerwise._report.svg.drawing import WIDE, Drawing
from tests.report import handmade
from tests.support import HOSTILE

LABELS = [*HOSTILE, '#panic("x") *b* _i_ @ref <a> \\ // -- ~']
SVG = "{http://www.w3.org/2000/svg}"


def sheets(file):
    return [" ".join(sheet.extract_text().split()) for sheet in PdfReader(file).pages]


def test_a_funnel_keeps_its_lines_and_marks_in_order():
    chart = handmade.funnel(LABELS)
    ax = draw(replace(chart, own=LABELS[5]), None)
    assert [line.get_ydata()[0] for line in ax.lines] == pytest.approx([0.02, 1.98, 1])
    labels = [marks.get_label() for marks in ax.collections[:4]]
    assert labels == ["not assessed (1)", "as expected (6)", "better (1)", "worse (1)"]
    assert ax.collections[3].get_offsets().tolist() == [[4, 2.3]]
    assert ax.get_title(loc="left") == chart.title
    assert [text.get_text() for text in ax.texts][1:] == [LABELS[1], LABELS[5], chart.remark]


def test_numbered_bands_differ_by_more_than_colour():
    ax = draw(handmade.small_charts(0)[3], None)
    assert [band.get_hatch() or "" for band in ax.collections[:2]] == ["", "///"]


def test_figures_are_saved_with_labels_as_text(tmp_path):
    charts = [handmade.ranking(LABELS), replace(handmade.small_charts(0, HOSTILE[2])[0], title=HOSTILE[2])]
    names = save_charts(tmp_path, charts, ["png", "pdf"])
    assert names == [f"figures/{name}.{suffix}" for name in ("ranking", "curve") for suffix in ("png", "pdf")]
    assert (tmp_path / names[0]).read_bytes().startswith(b"\x89PNG")
    assert sheets(tmp_path / names[3])[0].count(HOSTILE[2]) == 2


def test_a_figure_has_every_center_where_its_axes_say():
    count = 3000
    x, flags = np.arange(1.0, count + 1), ["as expected"] * (count - 1) + ["worse"]
    marks = Marks([f"Ward {k}" for k in range(count)], x, np.append(np.ones(count - 1), 2), flags)
    chart = Chart("all", "Everybody", Axis("x"), Axis("y", range=(0, 4)), [marks], "A remark.", own="Ward 7")
    svg = figure_svg(chart)
    places = {text.text: text.attrib for text in ElementTree.fromstring(svg).iter(f"{SVG}text")}
    assert {"Everybody", "A remark.", "as expected (2,999)", "worse (1)"} <= set(places)
    assert [name for name in places if name.startswith("Ward")] == ["Ward 2999", "Ward 7"]
    heights = [float(y) for y in re.findall(r"M[\d.]+ ([\d.]+)h\.01", svg) if float(y)]
    assert heights[: count - 1] == pytest.approx([float(places["1"]["y"]) - 3.5] * (count - 1))
    assert float(places["Ward 2999"]["y"]) + 4 == pytest.approx(float(places["2"]["y"]) - 3.5)


@pytest.mark.parametrize("remark", ["", "Long words. " * 70])
def test_a_figures_words_stay_on_its_page(remark, tmp_path):
    chart = replace(handmade.ranking(LABELS), remark=remark)
    page = ElementTree.fromstring(figure_svg(chart))
    lowest = max(float(text.get("y")) for text in page.iter(f"{SVG}text") if not text.get("transform"))
    assert 350 < lowest + 28 < float(page.get("viewBox").split()[3])
    (name,) = save_charts(tmp_path, [chart], ["png"])
    assert imread(tmp_path / name).shape[:2] == (720, 1200)


@pytest.mark.parametrize("count", [2, 5, 9, 30])
@pytest.mark.parametrize("letters", [1, 8, 60])
def test_a_figure_names_every_center_that_has_a_tick(count, letters):
    labels = [f"W{k:02}" + "x" * (letters if k % 2 else 0) for k in range(count)]
    places = np.arange(count) * 1.0
    across = Axis("x", ticks=list(zip(places, labels, strict=True)))
    svg = figure_svg(Chart("all", "", across, Axis("y"), [Marks(labels, places, places, ["worse"] * count)]))
    assert re.findall(r">(W\d\d)", svg) == [label[:3] for label in labels]


def test_numbers_keep_their_gaps_dates_and_small_differences():
    values = np.array([0.00123456, 123456.7, np.nan, -np.inf])
    assert rounded(values) == [0.001235, 123457, None, "-Infinity"]
    assert rounded(np.array([1.00001, 1.00002])) == [1.00001, 1.00002]
    assert rounded(np.array(["1970-01-03", "NaT"], dtype="datetime64[ns]")) == [2, None]
    assert packed(np.array([0.5, 0.75, 0.25]), Axis(""), 200) == {"decimals": 3, "steps": [500, 250, -500]}


def test_the_overview_reads_without_its_script():
    text = report_html(handmade.report(LABELS))
    words, data = re.split(r'<script id="data" type="application/json">|</script>', text)[:2]
    assert '<h2 class="answer">One center did worse than expected</h2>' in words
    assert escape(HOSTILE[0]) in words
    assert "<img" not in text
    assert json.loads(data)["centers"] == LABELS


@pytest.fixture(scope="module")
def copies(tmp_path_factory):
    folder = tmp_path_factory.mktemp("copies")
    write_copies(folder, handmade.report(LABELS), {j: f"copy{j}" for j in range(len(LABELS))})
    return folder


@pytest.mark.parametrize("j", range(len(LABELS)))
def test_a_copy_names_its_recipient_and_nobody_else(copies, j):
    others = [label[:10] for label in LABELS if label != LABELS[j]]
    pages = sheets(copies / f"copy{j}.pdf")
    for number, page in enumerate(pages, 1):
        assert page.startswith(f"Stroke care, 2019 to 2023 {LABELS[j]}")
        assert page.endswith(f"Made by centerwise. Page {number} of {len(pages)}")
        assert [label for label in others if label in page] == []
    assert f"{LABELS[j]} was {[*handmade.FLAGS, 'as expected'][min(j, 3)]}." in pages[0]

    text = (copies / f"copy{j}.html").read_text("utf-8")
    assert not re.search(r"<script|<img|<r>|<a[ >]", text)
    assert [label for label in others if escape(label) in text] == []
    pictures = [ElementTree.fromstring(svg) for svg in re.findall(r"<svg.*?</svg>", text)]
    assert [len(picture.findall(f"{SVG}circle")) for picture in pictures] == [0, 0, 0, 0, 1, 1]
    assert [picture[-1].text for picture in pictures[4:]] == [LABELS[j]] * 2


def test_the_order_of_the_centers_leaves_no_trace():
    chart = handmade.funnel([str(k) for k in range(900)])
    marks = chart.layers[-1]
    turned = Marks(marks.centers[::-1], marks.x[::-1], marks.y[::-1], marks.flags[::-1])
    charts = [chart, replace(chart, layers=[*chart.layers[:-1], turned])]
    first, second = (Drawing(chart, WIDE, "a").picture("7", "Seven") for chart in charts)
    assert first == second


def test_thinning_keeps_the_recipient_and_the_counts():
    small, large = (
        Drawing(handmade.funnel([str(k) for k in range(count)]), WIDE, "a").picture("0", "Zero")
        for count in (600, 6000)
    )
    assert len(large.svg) < 1.1 * len(small.svg)
    assert "as expected (5,997)" in large.svg
    assert "A sample of the 6,000 centers" in large.remark
    # The recipient is the smallest center and has the highest ratio, so it is at the top left.
    ring = ElementTree.fromstring(large.svg).find(f"{SVG}circle")
    assert (float(ring.get("cx")), float(ring.get("cy"))) == pytest.approx((68, 17), abs=1)


def test_a_shared_chart_drops_other_names_and_says_who_is_missing():
    report = handmade.report(["Avon", "Bure", "Cam", "Dart"])
    line = Line(np.array([4.0, 9]), np.ones(2), label="Bure")
    funnel = replace(report.shared[0], layers=[line, handmade.funnel(report.centers[:3]).layers[-1]])
    picture = Pictures(replace(report, shared=[funnel])).shared["funnel"].picture("Dart", "Dart")
    assert "Bure" not in picture.svg
    assert picture.remark.endswith("Dart is not in this chart.")


def test_empty_things_can_be_drawn(tmp_path):
    nothing = Chart(
        "empty", "Empty", Axis("x", log=True), Axis("y"), [Marks([], np.empty(0), np.empty(0), [])]
    )
    assert "nan" not in Drawing(nothing, WIDE, "a").picture("1", "One").svg
    page = Page("One", [Paragraph(""), Grid("None", ["Term", "Ratio"], [], [False, True])], [])
    report = replace(handmade.report(["1", "2", "3"]), page=lambda j: page, shared=[nothing])
    write_copies(tmp_path, report, {0: "one"})
    assert "Term Ratio" in sheets(tmp_path / "one.pdf")[0]
    assert save_charts(tmp_path, [nothing], ["svg"]) == ["figures/empty.svg"]
