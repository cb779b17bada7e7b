import shutil

import pytest
from playwright.sync_api import sync_playwright

QUIET = (
    "disable-gpu disable-quic disable-background-networking disable-component-update disable-sync"
)


@pytest.fixture
def visit():
    """Opens a page in Chromium. At the end, none has complained or asked for anything outside."""
    complaints, chromium = [], shutil.which("chromium")
    assert chromium, "these tests need chromium on the path"
    with sync_playwright() as playwright:
        flags = [f"--{flag}" for flag in QUIET.split()]
        browser = playwright.chromium.launch(executable_path=chromium, args=flags)

        def visit(url):
            page, allowed = (
                browser.new_page(viewport={"width": 1440, "height": 900}),
                (url, "data:", "blob:"),
            )
            page.set_default_timeout(90_000)
            page.on("console", lambda message: complaints.append(message.text))
            page.on("pageerror", lambda error: complaints.append(error))
            page.on("dialog", lambda dialog: complaints.append(dialog))
            page.on("request", lambda r: r.url.startswith(allowed) or complaints.append(r.url))
            page.goto(url)
            page.wait_for_selector("body[data-drawn]")
            return page

        yield visit
        assert complaints == []
        browser.close()
