"""Both pages, driven in headless Chromium. Every test also fails on an error or a request."""

import io
import re
import shutil

import numpy as np
import pytest
from PIL import Image
from report_scans import (
    anatomy,
    draw,
    fit_record,
    phantom,
    report_inputs,
    store_failure,
    store_group,
    store_scan,
)

from unshade.bidsapp.group.group_level import run_group
from unshade.interfaces.report import layers
from unshade.interfaces.report.stored import write_section
from unshade.interfaces.report.subject import subject_page
from unshade.stages.change.columns import CHANGES, LESIONS

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
QUIET = (
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
)
MARKUP = "</script><script>console.error(1)</script><b id='injected'>&amp;"
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="chromium is not on the PATH")


@pytest.fixture(scope="module")
def browser():
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Sixty sound scans, a spoilt one with two sessions and a page, and one that failed."""
    root = tmp_path_factory.mktemp("site") / "a folder é"
    store_group(root, 60)
    store_scan(root, "sub-x_ses-1")
    store_scan(root, "sub-x_ses-2", snr=5, flags=[f"low_contrast: {MARKUP}"])
    store_failure(root, "sub-x_ses-3", MARKUP)
    people = (
        f"participant_id\tage\t{MARKUP}\nsub-01\t100\t{MARKUP}\nsub-02\t9.5\t\nsub-03\t9.25\t\n"
    )
    (root / "bids/participants.tsv").write_text(people)
    run_group(root / "bids", root / "out", None)

    image = phantom().volume.image.copy()
    image[:26] *= 0.2  # the left half
    plain = report_inputs(root / "1", "sub-x_ses-1", axes="LIA", image=image)
    rich = report_inputs(root / "2", "sub-x_ses-2")
    first = rich["results"][0]
    first["metrics"]["flags"] = [f"low_contrast: {MARKUP}"]
    first["preproc"] *= 2
    rich["in_files"] *= 2
    rich["results"].append(first | {"fit": fit_record("em", slice_gains=[2, -2] * 9)})
    sections = [draw(root / "1", plain), draw(root / "2", rich, ("T1w", "T2w"))]
    page = subject_page("sub-x", sections, {"sub-x_ses-3_T1w": MARKUP})
    (root / "out/sub-x.html").write_text(page, encoding="utf-8")
    return root / "out"


@pytest.fixture
def visit(browser, site):
    page, problems, pages = browser.new_page(viewport={"width": 1200, "height": 900}), [], set()
    page.on("console", lambda message: problems.append(message.text))
    page.on("pageerror", problems.append)
    page.on("request", lambda request: pages.add(request.url.partition("#")[0]))

    def open_page(name):
        page.goto((site / name).as_uri())
        return page

    yield open_page
    assert page.locator("#injected").count() == 0
    page.close()
    assert problems == []
    assert pages <= {path.as_uri() for path in site.glob("*.html")}


def pixels(locator):
    return np.array(Image.open(io.BytesIO(locator.screenshot())).convert("L"), float)


def column(page, table, index):
    return page.locator(f"#{table} td:nth-child({index})").all_text_contents()


def test_the_toggle_switches_between_before_and_after(visit):
    figure = visit("sub-x.html").locator('.picture[data-name="Before and after"]').last
    picture = figure.locator(".frame svg")
    after = pixels(picture)
    figure.get_by_role("button", name="Before").click()
    assert np.abs(pixels(picture) - after).mean() > 2
    assert figure.locator('[aria-pressed="true"]').text_content() == "Before"
    picture.click()
    assert np.abs(pixels(picture) - after).mean() < 0.01
    figure.get_by_role("button", name="Enlarge").click()
    assert picture.bounding_box()["width"] == pytest.approx(2 * after.shape[1], abs=4)


def test_the_letter_l_stands_on_the_side_of_the_left_hemisphere(visit):
    tile = visit("sub-x.html").locator('.picture [data-plane="coronal"]').nth(2)
    left, right = (tile.get_by_text(side, exact=True).bounding_box()["x"] for side in "LR")
    halves = [half.mean() for half in np.array_split(pixels(tile), 2, axis=1)]
    assert halves[int(left > right)] < 0.5 * halves[int(left < right)]


def test_the_subject_page_is_whole_and_its_links_lead_somewhere(visit, site):
    page = visit("sub-x.html")
    headings = page.locator(".details").last.locator("h3").all_text_contents()
    assert {"Alignment of T2w", "Slice gains", "Convergence", "Methods compared"} < set(headings)
    targets = page.locator("a, use").evaluate_all("all => all.map(e => e.getAttribute('href'))")
    ids = page.locator("[id]").evaluate_all("all => all.map(e => '#' + e.id)")
    assert len(ids) == len(set(ids))
    assert set(targets) <= set(ids)
    page.get_by_role("link", name="Methods compared").click()
    assert page.locator(":target").text_content() == "Methods compared"
    assert (site / "sub-x.html").stat().st_size < 6e6


def test_users_text_stays_text(visit):
    page = visit("sub-x.html")
    assert page.locator(".reason").text_content() == MARKUP
    assert MARKUP in page.locator(".flags").text_content()
    assert page.locator("#injected").count() == 0
    page = visit("group_T1w.html")
    for place in ("#flagged td", "#unfinished td", "#scans th", "#scans tbody tr:first-child td"):
        assert MARKUP in page.locator(place).last.text_content()


def test_the_table_sorts_pages_and_searches_all_of_its_rows(visit):
    page = visit("group_T1w.html")
    snr = page.locator("#scans th").all_text_contents().index("SNR") + 1
    page.locator("#scans").get_by_role("button", name="SNR").click()
    values = column(page, "scans", snr)
    page.locator("#scans").get_by_role("button", name="Next").click()
    values = [float(value) for value in values + column(page, "scans", snr)]
    assert (len(values), values[0]) == (62, 5)
    assert values == sorted(values)
    page.locator("#scans").get_by_role("button", name="SNR").click()
    assert float(column(page, "scans", snr)[0]) == values[-1]

    for expected in (["03", "02", "01"], ["01", "02", "03"]):  # those without an age come last
        page.locator("#scans").get_by_role("button", name="age").click()
        assert column(page, "scans", 1)[:3] == [f"sub-{label}_T1w" for label in expected]
    page.locator("#scans input").fill("look at")
    assert column(page, "scans", 1) == ["sub-x_ses-2_T1w"]


def test_the_first_outlier_links_to_its_place_on_the_subject_page(visit):
    page = visit("group_T1w.html")
    page.locator("#outliers td a").first.click()
    assert "sub-x_ses-2_T1w" in page.locator(".summary:target h2").text_content()


def test_every_dot_links_to_its_own_scan(visit):
    page = visit("group_T1w.html")
    strip = page.locator('.strips [data-name="snr"]')
    strip.scroll_into_view_if_needed()
    box = strip.locator(".overlay").bounding_box()
    scale = box["width"] / float(strip.locator(".overlay").get_attribute("viewBox").split()[2])

    def places(kind):
        found = re.findall(r"M([\d.]+),([\d.]+)", strip.locator(kind).get_attribute("d"))
        return [(box["x"] + scale * float(x), box["y"] + scale * float(y)) for x, y in found]

    links = []
    for place in places(".dots"):
        page.mouse.move(*place)
        links.append(strip.locator("a").get_attribute("href"))
    assert links[:60] == [f"sub-{i:02}.html#sub-{i:02}_T1w" for i in range(1, 61)]
    (outlier,) = places(".diamonds")
    page.mouse.click(*outlier)
    assert "sub-x_ses-2_T1w" in page.locator(".summary:target h2").text_content()


def test_volumes_are_plotted_against_age_in_either_unit(visit, site, tmp_path):
    for age, hippocampus, icv in ((20, 9, 1800), (50, 8, 1400), (80, 7, 1000)):
        volumes = anatomy(hippocampus_ml=hippocampus, icv_ml=icv)
        store_scan(tmp_path, f"sub-{age}", **volumes, thickness_mm=3 - age / 100)
    (tmp_path / "bids/participants.tsv").write_text("participant_id\tage\n20\t20\n50\t50\n80\t80\n")
    run_group(tmp_path / "bids", tmp_path / "out", None)
    shutil.copy(tmp_path / "out/group_T1w.html", site / "ages.html")
    page = visit("ages.html")

    def steps(name, card="#volumes"):
        """From dot to dot, rightwards and downwards."""
        dots = page.locator(f'{card} [data-name="{name}"] .dots').get_attribute("d")
        return np.diff(np.array(re.findall(r"M([\d.]+),([\d.]+)", dots), float), axis=0)

    assert (steps("hippocampus_ml") > 0).all()
    assert (steps("thickness_mm", "#thickness") > 0).all()
    page.get_by_role("button", name="% of intracranial volume").click()
    assert (steps("hippocampus_icv_share") * [1, -1] > 0).all()
    page.get_by_role("button", name="Distribution").click()
    assert (np.sign(steps("hippocampus_icv_share")) == [1, 0]).all()


def test_a_click_flips_to_the_next_session_with_its_own_layers(visit, site):
    def flat(level):
        return layers.grey(np.full((8, 8), level), 1)

    step = {"from_session": "ses-1", "to_session": MARKUP, "flags": "n/a"}
    sessions = [{"label": "ses-1", "scan": flat(0.2)}]
    sessions += [{"label": MARKUP, "scan": flat(0.5), "growth": flat(0.8), "lesions": flat(0)}]
    section = {
        "layout": {"width": 8, "height": 8, "tiles": []},
        "sessions": sessions,
        "steps": [{"earlier": "ses-1", "later": MARKUP, "flags": [f"protocol_change: {MARKUP}"]}],
        "rows": [dict.fromkeys(CHANGES, "1") | step | {"measure": "parenchyma_ml"}],
        "lesions": [dict.fromkeys(LESIONS, "1") | step],
        "people": 3,
    }
    write_section(section, site / "change.json")
    page = subject_page("sub-y", [], {}, change_section=site / "change.json")
    (site / "sub-y.html").write_text(page, encoding="utf-8")
    figure = visit("sub-y.html").locator(".sessions")
    picture, shown = figure.locator("svg"), []
    for control in (picture, figure.get_by_role("button", name="Local change"), picture):
        shown.append(np.median(pixels(picture)) / 255)
        control.click()
    assert [*shown, np.median(pixels(picture)) / 255] == pytest.approx(
        [0.5, 0.2, 0.2, 0.8], abs=0.02
    )
