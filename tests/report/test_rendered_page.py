"""Hand-made reports in headless Chromium."""

import io
import re
import shutil
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect, sync_playwright
from pypdf import PdfReader

from centerwise._model.chart import Axis, Chart, Line, Marks
from centerwise._model.document import Figures, Section
from centerwise._report.copies.writer import write_copies
from centerwise._report.html import payload
from centerwise._report.html.page import report_html
from tests.report import handmade
from tests.support import HOSTILE, unavailable

ROWS = "#center-table tbody th"
CENTERS = [*HOSTILE, *(str(k) for k in range(300, 350))]


@pytest.fixture(scope="module")
def browser():
    if not (program := shutil.which("chromium")):
        unavailable("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


def written(folder, report):
    (folder / "report.html").write_text(report_html(report), encoding="utf-8")
    return folder / "report.html"


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return written(tmp_path_factory.mktemp("report"), handmade.report(CENTERS, title="<b>Board</b>"))


@contextmanager
def opened(browser, file, link="", width=1280):
    """Any console message, error, dialog or request beyond the file itself fails the test."""
    page, trouble = browser.new_page(viewport={"width": width, "height": 900}), []
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda what: trouble.append(str(what)))
    page.on("request", lambda request: request.url.startswith(file.as_uri()) or trouble.append(request.url))
    page.goto(file.as_uri() + link)
    yield page
    drawn = page.locator("main").evaluate_all("parts => parts.map(part => part.innerHTML).join()")
    assert not re.search(r"NaN|undefined|\bnull\b", drawn)
    page.close()
    assert trouble == []


def printed(page):
    return "\n".join(sheet.extract_text() for sheet in PdfReader(io.BytesIO(page.pdf())).pages)


def test_search_sort_and_filter(browser, file):
    with opened(browser, file) as page:
        assert page.locator(ROWS).all_inner_texts() == CENTERS[::-1][:25]
        page.get_by_role("button", name="Excess").click()
        page.get_by_role("button", name="Excess").press("Enter")
        page.get_by_role("button", name="Show more").click()
        assert page.locator(ROWS).all_inner_texts() == [*CENTERS[1:], CENTERS[0]]
        assert page.locator("#center-table tbody td").all_inner_texts()[2] == "−5.0"
        for query, found in (("sao", HOSTILE[4]), ("CENTER 342", "342")):
            page.get_by_label("Search").fill(query)
            assert page.locator(ROWS).all_inner_texts() == [found]
        page.get_by_role("link", name="All that were better").click()
        assert page.locator(ROWS).all_inner_texts() == [CENTERS[1]]
        expect(page.locator("#count")).to_have_text("Showing 1 of 1")


def test_printing_lists_every_matching_center(browser, file):
    with opened(browser, file) as page:
        page.get_by_label("Search").fill("center 3")
        text = printed(page)
        assert "50 of 58 centers" in text
        assert re.findall(r"^(3\d\d) \d\d ", text, re.MULTILINE) == CENTERS[:7:-1]
        assert "1.04" in text  # from a folded table
        expect(page.locator(ROWS)).to_have_count(25)


def test_every_hostile_label_has_a_page(browser, file):
    with opened(browser, file) as page:
        expect(page.locator("h1")).to_have_text("<b>Board</b>")
        for label in HOSTILE:
            page.get_by_label("Search").fill(label)
            page.locator(f"{ROWS} a").first.dispatch_event("click")
            expect(page.locator("#center-page h1")).to_have_text(label)
            assert page.locator("img, r").count() == 0
            page.go_back()
        page.locator(".card a").first.click()
        expect(page.locator("#center-page h1")).to_have_text(HOSTILE[0])


def test_a_printed_page_stands_alone(browser, file):
    with opened(browser, file, "#center=342") as page:
        assert page.locator("#center-page figure svg").count() == 6
        assert page.locator("#center-page circle.own").count() == 2
        text = printed(page)
        for words in ("<b>board</b>", "center 342", "2 centers are hidden", "made by centerwise"):
            assert words in text.lower()
        assert "=1+1" not in text
        page.get_by_role("link", name="All centers").click()
        expect(page.locator("#charts svg").first).to_be_visible()


def test_pointing_and_the_keyboard_name_a_center(browser, file):
    with opened(browser, file) as page:
        plot = page.locator("#charts svg").first
        plot.press("ArrowRight")
        expect(page.locator("#tip")).to_have_text(f"{CENTERS[0]} Ratio: 2.3 Expected deaths: 4 worse")
        ring = plot.locator("circle").last.bounding_box()
        plot.press("Escape")
        expect(page.locator("#tip")).to_be_hidden()
        page.mouse.move(ring["x"] + ring["width"] / 2, ring["y"] + ring["height"] / 2)
        expect(page.locator("#tip")).to_be_visible()
        plot.press("Enter")
        expect(page.locator("#center-page h1")).to_be_focused()
        expect(page.locator("#center-page h1")).to_have_text(CENTERS[0])


@pytest.mark.parametrize("link", ["", "#center=342", "#center=%E0%A4"])
def test_nothing_overflows_a_phone(browser, file, link):
    with opened(browser, file, link, width=360) as page:
        assert page.evaluate("document.documentElement.scrollWidth") <= 360


@pytest.mark.parametrize("link", ["", "#center=%3D1%2B1"])
def test_axe_finds_no_violation(browser, file, link):
    with opened(browser, file, link) as page:
        results = Axe().run(page)
        assert results.violations_count == 0, results.generate_report()


def test_a_copy_is_accessible_and_fits_a_phone(browser, tmp_path):
    write_copies(tmp_path, handmade.report(CENTERS), {0: "first"})
    with opened(browser, tmp_path / "first.html", width=360) as page:
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        results = Axe().run(page)
        assert results.violations_count == 0, results.generate_report()


def test_compressed_pages_are_the_same_pages(browser, file, tmp_path, monkeypatch):
    monkeypatch.setattr(payload, "MOST_PLAIN_PAGES", 10)
    small = written(tmp_path, handmade.report(CENTERS, title="<b>Board</b>"))
    assert small.stat().st_size < file.stat().st_size / 2
    pages = []
    for source in (file, small):
        with opened(browser, source, "#center=349") as page:
            expect(page.locator("#center-page h1")).to_have_text("Center 349")
            pages.append(page.inner_html("#center-page"))
    assert pages[0] == pages[1]


def test_a_line_meets_the_marks_that_share_its_values(browser, tmp_path):
    x, y = np.array([1.0, 2, 3, 4]), np.array([1000.02, 1000.07, 1000.01, np.nan])
    layers = [Line(x[:3], y[:3], width=7), Marks(CENTERS[:4], x, y, ["better"] * 4, y - 0.01, y + np.inf)]
    charts = [
        Chart("both", "Both", Axis("x"), Axis("y"), layers),
        Chart("none", "None", Axis("x", log=True), Axis("y"), []),
    ]
    report = replace(handmade.report(CENTERS[:4]), sections=[Section("charts", "Charts", [Figures(charts)])])
    with opened(browser, written(tmp_path, report)) as page:
        line, marks = (
            page.locator(f"path[{style}]").evaluate("path => [path.getBBox().y, path.getBBox().height]")
            for style in ("stroke-linejoin", "fill='#0072b2'")
        )
        assert marks == pytest.approx([line[0] - 4, line[1] + 8], abs=0.2)
        expect(page.locator(".legend").first).to_contain_text("better (3)")
