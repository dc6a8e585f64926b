"""Headless Chromium, which may read files and nothing else."""

import os
import shutil

import pytest

FLAGS = [
    *("--disable-gpu", "--disable-quic", "--no-first-run"),
    *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
]


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api", reason="needs the Python package playwright")
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        pytest.skip("needs Chromium on the PATH")
    root = hasattr(os, "geteuid") and os.geteuid() == 0  # as root, Chromium cannot start in its sandbox
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program, args=FLAGS, chromium_sandbox=not root)


@pytest.fixture
def visit(browser):
    """Opens a report. Fails the test if the page logs anything, or asks for anything outside its folder."""
    pages, noise = [], []

    def visit(folder, width=390):
        page = browser.new_page(viewport={"width": width, "height": 800}, has_touch=True, offline=True)
        allowed = (folder.as_uri(), "data:")
        page.on("console", lambda message: noise.append(message.text))
        page.on("pageerror", lambda error: noise.append(error))
        page.on("request", lambda request: request.url.startswith(allowed) or noise.append(request.url))
        page.goto((folder / "report.html").as_uri())
        pages.append(page)
        return page

    yield visit
    for page in pages:
        page.close()
    assert noise == []
