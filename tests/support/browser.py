"""A page in real Chromium that can reach nothing but local files."""

import shutil
from contextlib import contextmanager

QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
]


def find_chromium():
    return next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)


@contextmanager
def offline_page(width=1280, height=900):
    """The page, and a list that collects its console errors and its attempts to use the network."""
    from playwright.sync_api import sync_playwright

    problems = []

    def refuse(route):
        problems.append(f"request for {route.request.url}")
        route.abort()

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find_chromium(), args=QUIET)
        try:
            context = browser.new_context(offline=True, viewport={"width": width, "height": height})
            context.route(lambda url: not url.startswith(("file:", "data:")), refuse)
            page = context.new_page()
            page.on("console", lambda message: message.type == "error" and problems.append(message.text))
            page.on("pageerror", lambda error: problems.append(str(error)))
            yield page, problems
        finally:
            browser.close()
