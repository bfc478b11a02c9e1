"""Headless Chromium, as the system has it installed."""

from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from tests.programs import need

DEADLINE = 60_000  # ms


@contextmanager
def chromium():
    """Keep this short-lived: while it is open, Playwright's event loop owns the thread."""
    path = need("chromium", "chromium-browser", "google-chrome")
    expect.set_options(timeout=DEADLINE)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path)
        yield browser
        browser.close()


@contextmanager
def tab(browser):
    """A page that must raise no script error, and load nothing from another host."""
    faults = []
    with browser.new_context(viewport={"width": 1280, "height": 900}) as context:
        context.set_default_timeout(DEADLINE)
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("console", lambda said: "Security Policy" in said.text and faults.append(said.text))
        page.on("request", lambda sent: "//127.0.0.1:" in sent.url or faults.append(sent.url))
        yield page
    assert faults == []
