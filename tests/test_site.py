"""The manual's site works from a folder, with no network."""

import shutil
import subprocess
import sys

from playwright.sync_api import expect, sync_playwright

from tests.support import ROOT, unavailable


def test_search_finds_an_argument_and_a_flag_offline(tmp_path):
    if not (program := shutil.which("chromium")):
        unavailable("Chromium is not installed")
    build = ["mkdocs", "build", "--quiet", "--config-file=manual/mkdocs.yml", f"--site-dir={tmp_path}"]
    subprocess.run([sys.executable, "-m", *build], cwd=ROOT, check=True)
    with sync_playwright() as playwright:
        page, fetched = playwright.chromium.launch(executable_path=program).new_page(offline=True), []
        page.on("request", lambda request: fetched.append(request.url))
        page.goto((tmp_path / "methods/rmst.html").as_uri())
        box = page.get_by_role("textbox", name="Search")
        for words, title in (("censoring_horizon", "Functions and classes"), ("bom", "The command's help")):
            box.clear()
            box.press_sequentially(words)
            expect(page.locator("[data-md-component=search-result]")).to_contain_text(title, timeout=60_000)
    assert [url for url in fetched if not url.startswith("file:")] == []
