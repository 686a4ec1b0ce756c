"""Cut the README's picture from the demo's report: `make picture`, which needs Chromium."""

import io
import shutil
import sys
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

QUIET = ("--disable-background-networking", "--disable-component-update", "--no-first-run")
# Leaves the summary, and the first row of slices of the pictures that are named.
EXCERPT = """names => {
    const kept = names.flatMap(name => {
        const figure = document.querySelector(`figure[data-name="${name}"]`);
        const slices = figure.querySelector(".frame svg"), row = slices.querySelector("rect");
        slices.viewBox.baseVal.height = row.height.baseVal.value;
        return [figure.previousElementSibling.previousElementSibling, figure];
    });
    for (const part of document.querySelectorAll(".details > :not(svg), #methods, footer")) {
        if (!kept.includes(part)) part.style.display = "none";
    }
}"""

if __name__ == "__main__":
    report, picture = map(Path, sys.argv[1:])
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
        page = browser.new_page(viewport={"width": 1180, "height": 600})
        page.goto(report.resolve().as_uri())
        page.evaluate(EXCERPT, ["Bias field", "Tissues", "Structures"])
        Image.open(io.BytesIO(page.screenshot(full_page=True))).save(picture, optimize=True)
