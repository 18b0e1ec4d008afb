"""The system's Chromium, on a page that may log no error and ask no other host."""

from contextlib import contextmanager
from urllib.parse import urlsplit

from playwright.sync_api import expect, sync_playwright

from tests.support.servers import require

PATIENCE = 120_000  # ms

expect.set_options(timeout=PATIENCE)


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=require("chromium", "chromium"), args=["--disable-gpu"])
        try:
            yield browser
        finally:
            browser.close()


@contextmanager
def visit(browser, url, tolerated=(), **options):
    """A page at `url`, if there is one. `tolerated` are parts of the error messages that the test provokes."""
    defaults = {"viewport": {"width": 1440, "height": 900}, "reduced_motion": "reduce"}
    with browser.new_context(**defaults | options) as context:
        context.set_default_timeout(PATIENCE)
        page, errors, hosts = context.new_page(), [], set()
        page.on("console", lambda message: message.type in ("error", "warning") and errors.append(message.text))
        page.on("pageerror", lambda error: errors.append(error.stack or error.message))
        page.on("request", lambda request: hosts.add(urlsplit(request.url).netloc))
        try:
            if url:
                page.goto(url)
            yield page
        finally:
            print(*errors, sep="\n")  # shown when the test fails for another reason
        own = urlsplit(page.url).netloc
    assert not [error for error in errors if not any(part in error for part in tolerated)]
    assert hosts == {own}


def find(page, name):
    """Bring an element to the middle of the map, with its details shown."""
    search = page.get_by_label("Find a pipe, node or sensor")
    search.fill(name)
    search.press("Enter")


def download(page, label, folder):
    with page.expect_download() as saving:
        page.get_by_role("link", name=label).click()
    path = folder / saving.value.suggested_filename
    saving.value.save_as(path)
    return path
