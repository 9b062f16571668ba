"""Reports in headless Chromium: the one that GRIDCLEAR_CHROMIUM names, or else that on the PATH."""

import os
import shutil
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import sync_playwright

CHROMIUM = os.environ.get("GRIDCLEAR_CHROMIUM") or next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
SCREENS = {
    "desktop": {"viewport": {"width": 1200, "height": 900}},
    "phone": {"viewport": {"width": 390, "height": 800}, "is_mobile": True, "has_touch": True},
}


@contextmanager
def chromium():
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=CHROMIUM) as browser:
        yield browser


@contextmanager
def opened(browser, path, screen="desktop"):
    """The page with all its charts drawn. It fails on leaving if it logged an error or asked for anything."""
    faults, address = [], path.resolve().as_uri()
    own = address, "blob:", "data:"
    with browser.new_context(offline=True, **SCREENS[screen]) as context:
        page = context.new_page()
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda request: request.url.startswith(own) or faults.append(request.url))
        page.goto(address)
        page.wait_for_selector("body.drawn", timeout=120_000)
        yield page
    assert not faults, faults


def overprinted(page):
    """Pairs of labels in a chart that run into each other, and labels that the chart's edge cuts off."""
    return page.evaluate(Path(__file__).with_name("overprinted.js").read_text("utf-8"))
