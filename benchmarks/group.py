"""Time the group level on made-up metrics, and its page in a browser."""

import io
import json
import shutil
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from common import publish
from PIL import Image
from playwright.sync_api import sync_playwright

from unshade.bidsapp.group.group_level import run_group

SCANS = 10_000
# Each metric's median, and the standard deviation of its logarithm.
_TYPICAL = {
    "cjv_before": (0.8, 0.15),
    "cjv_after": (0.5, 0.1),
    "wm_cv_before": (9, 0.2),
    "wm_cv_after": (5, 0.1),
    "snr": (22, 0.12),
    "cnr": (6, 0.12),
    "field_range": (1.5, 0.08),
}
_QUIET = (
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
)


def write_study(bids: Path, output: Path, scans: int) -> None:
    """Two sessions for each subject; one scan in a hundred is noisy, and half are rated."""
    rng = np.random.default_rng(0)
    people = ["participant_id\tage\tsite"]
    ratings, thumbnail = ["bids_name\trating"], io.BytesIO()
    Image.effect_noise((700, 260), 8).save(thumbnail, "jpeg")  # about as large as a real one
    for index in range(scans // 2):
        subject = f"sub-{index:05}"
        people.append(f"{subject}\t{rng.integers(18, 90)}\t{rng.choice(['north', 'south'])}")
        volumes = rng.lognormal(0, 0.09) * rng.lognormal(
            np.log([700, 500, 250]), [0.03, 0.04, 0.15]
        )
        ratings.append(f"{subject}_ses-1_T1w\tpass")
        (figures := output / subject / "figures").mkdir(parents=True)
        for session in ("ses-1", "ses-2"):
            gm, wm, csf = volumes * rng.lognormal(0, 0.01, 3)
            metrics = {"gm_ml": gm, "wm_ml": wm, "csf_ml": csf, "brain_ml": gm + wm + csf}
            metrics |= {name: mid * rng.lognormal(0, sd) for name, (mid, sd) in _TYPICAL.items()}
            noisy = rng.random() < 0.01
            for name, factor in {"cjv_after": 2, "snr": 0.4, "cnr": 0.4}.items():
                metrics[name] *= factor if noisy else 1
            stored = json.dumps(metrics | {"flags": ["low_contrast"] if noisy else []})
            picture = figures / f"{subject}_{session}_desc-thumbnail_T1w.jpg"
            picture.write_bytes(thumbnail.getvalue())
            for root, end, text in ((bids, "T1w.nii.gz", ""), (output, "metrics.json", stored)):
                folder = root / subject / session / "anat"
                folder.mkdir(parents=True, exist_ok=True)
                (folder / f"{subject}_{session}_{end}").write_text(text)
    (bids / "participants.tsv").write_text("\n".join(people) + "\n")
    (output / "ratings.tsv").write_text("\n".join(ratings) + "\n")


def timed(what: str, action: Callable[[], object]) -> tuple[str, str]:
    start = time.perf_counter()
    action()
    return what, f"{time.perf_counter() - start:.2f} s"


def time_page(path: Path, chromium: str) -> list[tuple[str, str]]:
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium, args=_QUIET).new_page()
        plot = page.locator(".overlay").first
        actions = {
            "Opening the page": lambda: page.goto(path.resolve().as_uri()),
            "Turning the gallery's page": lambda: page.locator('[data-page="1"]').click(),
            "Rating a scan": lambda: page.keyboard.press("p"),
            "Scrolling to the plots": lambda: plot.scroll_into_view_if_needed(),
            "Pointing at a dot": lambda: plot.hover(position={"x": 150, "y": 34}),
            "Sorting the table": lambda: page.locator("#scans th", has_text="SNR").click(),
            "Searching the table": lambda: page.locator("#scans input").fill("sub-00042"),
        }
        painted = "new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))"
        return [
            timed(what, lambda action=action: (action(), page.evaluate(painted)))
            for what, action in actions.items()
        ]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        bids, output = Path(folder, "bids"), Path(folder, "derivatives")
        write_study(bids, output, SCANS)
        rows = [timed("The group level", lambda: run_group(bids, output, None))]
        page = output / "group_T1w.html"
        rows.append(("Size of the page", f"{page.stat().st_size / 1e6:.1f} MB"))
        if chromium := shutil.which("chromium"):
            rows += time_page(page, chromium)
    publish("group", (f"{SCANS:,} scans", "Cost"), rows)
