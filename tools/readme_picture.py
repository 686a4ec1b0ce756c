"""Cut the README's picture from the demo's report: `make picture`, which needs Chromium."""

import io
import shutil
import sys
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

QUIET = ("--disable-background-networking", "--disable-component-update", "--no-first-run")
EXCERPT = ".details, #methods, .rating, .places, .hints, .help, nav { display: none !important; }"

if __name__ == "__main__":
    report, picture = map(Path, sys.argv[1:])
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
        page = browser.new_page(viewport={"width": 1180, "height": 900})
        page.goto(report.resolve().as_uri())
        page.add_style_tag(content=EXCERPT)
        page.locator(".readout", has_text="voxel").wait_for()
        Image.open(io.BytesIO(page.screenshot(full_page=True))).save(picture, optimize=True)
