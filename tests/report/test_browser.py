"""The report in headless Chromium."""

import re
import shutil
from contextlib import contextmanager

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect, sync_playwright

import centerwise as cw
from tests.support import HOSTILE, cohort, expecting, patients, unavailable

ROWS = "#center-table tbody th"


@pytest.fixture(scope="module")
def browser():
    if not (program := shutil.which("chromium")):
        unavailable("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture(scope="module")
def profile():
    data = patients(n=4000, centers=40, causes=2)
    names = [*HOSTILE, *(f"Ward {k}" for k in range(40))]
    status = data.status.map({0: "waiting", 1: "<i>died</i>", 2: "transplant"})
    data = data.assign(center=[names[j] for j in data.center], status=status, group=data.group + "<u>")
    with expecting("The model predicts", "Censoring weights"):
        roles = {"causes": ["<i>died</i>", "transplant"], "favorable": ["transplant"], "entry": "entry"}
        return cw.profile(cohort(data, **roles), horizon=30, resamples=40, title="<b>Board</b>")


@pytest.fixture(scope="module")
def folder(profile, tmp_path_factory):
    return profile.save(tmp_path_factory.mktemp("report"), figures=None)


@contextmanager
def opened(browser, folder, width=1280, link=""):
    """Any console message, error, dialog or request beyond the file itself fails the test."""
    page, address, trouble = (
        browser.new_page(viewport={"width": width, "height": 900}),
        (folder / "report.html").as_uri(),
        [],
    )
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda what: trouble.append(str(what)))
    page.on("request", lambda request: request.url.startswith(address) or trouble.append(request.url))
    page.goto(address + link)
    yield page
    assert not re.search(r"NaN|undefined|\bnull\b(?! would|\))", page.inner_text("body"))
    page.close()
    assert trouble == []


def test_search_sort_and_filter(browser, folder, profile):
    smr = profile.centers.query("measure == 'smr' and cause == 'transplant'").sort_values("estimate")
    with opened(browser, folder) as page:
        heading = page.get_by_role("button", name="SMR", exact=True).nth(1)
        heading.click()
        assert page.locator(ROWS).all_inner_texts() == smr.center[::-1].tolist()[:25]
        heading.press("Enter")
        page.get_by_role("button", name="Show more").click()
        assert page.locator(ROWS).all_inner_texts() == smr.center.tolist()
        page.get_by_label("Search").fill("sao")
        assert page.locator(ROWS).all_inner_texts() == [HOSTILE[4]]
        page.get_by_label("Search").fill("")
        page.select_option("#filter", "worse")
        worse = profile.centers.query("flag == 'worse' and measure == 'smr'").center.nunique()
        expect(page.locator("#count")).to_contain_text(f"of {worse}")


def test_every_hostile_label_has_a_page_with_its_own_link(browser, folder):
    with opened(browser, folder) as page:
        expect(page.locator("h1")).to_have_text("<b>Board</b>")
        for label in HOSTILE:
            page.get_by_label("Search").fill(label)
            page.locator(f"{ROWS} a").first.click()
            expect(page.locator("#center-page h1")).to_have_text(label)
            assert page.locator("img, i, u, r").count() == 0
            link = page.evaluate("location.hash")
            page.go_back()
    with opened(browser, folder, link=link) as page:
        expect(page.locator("#overview")).to_be_hidden()
        headings = page.locator("#center-page h2").all_inner_texts()
        assert {"Among the other centers", "All measures", "Over the calendar (CUSUM)"} <= set(headings)
        assert page.locator("#center-page figure svg").count() >= 4
        assert len(re.findall(rb"/Type /Page\b", page.pdf())) <= 4
        page.get_by_role("link", name="All centers").click()
        expect(page.locator("#smr svg").first).to_be_visible()


def test_pointing_and_the_keyboard_name_a_center(browser, folder, profile):
    lowest = (
        profile.centers.query("measure == 'srr' and cause == 'transplant'")
        .nsmallest(1, "estimate")
        .center.item()
    )
    with opened(browser, folder) as page:
        plot = page.locator("#srr svg").nth(1)
        plot.press("ArrowRight")
        expect(page.locator("#tip")).to_contain_text(lowest)
        ring = plot.locator("circle").last.bounding_box()
        plot.press("Escape")
        expect(page.locator("#tip")).to_be_hidden()
        page.mouse.move(ring["x"] + ring["width"] / 2, ring["y"] + ring["height"] / 2)
        expect(page.locator("#tip")).to_contain_text(lowest)
        plot.press("Enter")
        expect(page.locator("#center-page h1")).to_be_focused()


@pytest.mark.parametrize("link", ["", "#center=Ward%203", "#center=%E0%A4"])
def test_nothing_overflows_a_phone(browser, folder, link):
    with opened(browser, folder, 360, link) as page:
        assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_restricted_copies_and_single_results_open(browser, profile, tmp_path):
    data = cohort(patients(), None, entry="entry")
    copies = [
        (profile, options)
        for options in ({"suppress": 11, "anonymize": True}, {"only": "=1+1"}, {"suppress": 9999})
    ]
    singles = [
        cw.smr(data, horizon=30).bayes("severe"),
        cw.frailty(data, horizon=30),
        cw.diagnostics(data, horizon=30),
    ]
    singles += [cw.cusum(data, horizon=30, limit=2), cw.compare(data, horizon=30, resamples=10)]
    for k, (result, options) in enumerate([*copies, *((single, {}) for single in singles)]):
        with opened(browser, result.save(tmp_path / str(k), figures=None, **options)) as page:
            assert "NaN" not in page.inner_html("#overview")
            page.locator(f"{ROWS} a").first.click()
            expect(page.locator("#center-page h1")).to_be_visible()


@pytest.mark.parametrize("link", ["", "#center=Ward%203"])
def test_axe_finds_no_violation(browser, folder, link):
    with opened(browser, folder, link=link) as page:
        expect(page.locator("#center-page h1" if link else ROWS).first).to_be_visible()
        results = Axe().run(page)
        assert results.violations_count == 0, results.generate_report()
