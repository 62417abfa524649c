"""A page of ours in Chromium."""

import shutil
from contextlib import contextmanager

import pytest

_QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


def reload(page):
    """On a busy machine, Chromium gives about one reload in a hundred of a file an empty storage of its own.

    The next reload has the real one again, which the mark shows.
    """
    page.evaluate("localStorage.mark = 'kept'")
    for _ in range(3):
        page.reload()
        if page.evaluate("localStorage.mark"):
            return


@contextmanager
def opened(path, *, later=(), **options):
    """Open a file, and require in the end that no tab made a request or drew a complaint.

    `later` are the other files that the test itself opens.
    """
    playwright = pytest.importorskip("playwright.sync_api")
    if not shutil.which("chromium"):
        pytest.skip("Chromium is not installed")
    requests, complaints = [], []
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=_QUIET)
        context = browser.new_context(**options)
        context.on("request", lambda request: requests.append(request.url))
        context.on("console", lambda message: complaints.append(message.text))
        context.on("weberror", lambda error: complaints.append(error.error))
        page = context.new_page()
        page.goto(path.as_uri())
        yield page
    fetched = {url for url in requests if not url.startswith(("data:", "blob:"))}
    assert (fetched, complaints) == ({each.as_uri() for each in (path, *later)}, [])
