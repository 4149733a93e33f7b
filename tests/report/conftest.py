"""Chromium, for the tests of the pages."""

import shutil

import pytest
from playwright.sync_api import sync_playwright


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("Chromium is not on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture(scope="module")
def visit(browser):
    """Open a page, which must then ask for no file but pages and write nothing to the console."""
    context, events = browser.new_context(), []

    def note(asked):
        is_page = asked.url.startswith("file:") and asked.is_navigation_request()
        if not is_page and not asked.url.startswith(("data:", "blob:")):
            events.append(asked)

    def open_page(path, ready="html.explored"):
        page = context.new_page()
        for kind in ("console", "pageerror", "dialog"):
            page.on(kind, lambda event: events.append(event))
        page.on("request", note)
        page.goto(path.as_uri())
        page.wait_for_selector(ready)
        return page

    yield open_page
    context.close()
    assert events == []
