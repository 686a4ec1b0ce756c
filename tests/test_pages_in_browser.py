"""Both pages, driven in headless Chromium. Every test also fails on an error or a request."""

import base64
import io
import json
import re
import shutil
from pathlib import Path

import nibabel as nb
import numpy as np
import pytest
from app_datasets import group_rows
from PIL import Image
from report_scans import (
    add_blocks,
    anatomy,
    draw,
    fit_record,
    phantom,
    report_inputs,
    save,
    store_failure,
    store_group,
    store_scan,
    world,
)

from unshade.bidsapp.group.group_level import run_group
from unshade.bidsapp.group.ratings import Ratings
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
# As in Firefox, where each file has a storage of its own.
ISOLATED = """{
    const real = localStorage, own = location.pathname + "|";
    const store = Object.create({
        getItem: (key) => real.getItem(own + key),
        setItem: (key, text) => real.setItem(own + key, text),
    });
    for (const key of Object.keys(real)) if (key.startsWith(own)) store[key.slice(own.length)] = 1;
    Object.defineProperty(window, "localStorage", { value: store });
}"""
FORBIDDEN = 'Object.defineProperty(window, "localStorage", { get() { throw new Error("no"); } })'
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
    image = phantom().volume.image.copy()
    image[:26] *= 0.2  # the left half
    plain = report_inputs(root / "1", "sub-x_ses-1", axes="LIA", image=image)
    dark = np.zeros(image.shape)
    dark[14:19, 40:45, 30:35] = -1
    add_blocks(root / "1", plain, "LIA")["misfit"] = save(root / "1/misfit.nii", dark, world())
    rich = report_inputs(root / "2", "sub-x_ses-2")
    first = rich["results"][0]
    first["metrics"]["flags"] = [f"low_contrast: {MARKUP}"]
    first["preproc"] *= 2
    rich["in_files"] *= 2
    rich["results"].append(first | {"fit": fit_record("em", slice_gains=[2, -2] * 9)})
    sections = [draw(root / "1", plain), draw(root / "2", rich, ("T1w", "T2w"))]
    page = subject_page("sub-x", sections, {"sub-x_ses-3_T1w": MARKUP})
    (root / "out/sub-x.html").write_text(page, encoding="utf-8")
    thumbnail = json.loads(sections[1].read_text())["thumbnail"].partition(",")[2]
    (figures := root / "out/sub-x/figures").mkdir()
    (figures / "sub-x_ses-2_desc-thumbnail_T1w.jpg").write_bytes(base64.b64decode(thumbnail))
    run_group(root / "bids", root / "out", None)
    return root / "out"


@pytest.fixture
def study(site, tmp_path):
    """Five scans, of which the three worst have pages that show the same phantom."""
    section = json.loads((site.parent / "1/section.json").read_text())
    for label, snr in zip("abcde", (5, 8, 11, 25, 26), strict=True):
        metrics = store_scan(tmp_path, f"sub-{label}", snr=snr, flags=["noise"] * (snr < 20))
        section["results"][0]["metrics"] = json.loads(metrics.read_text())
        write_section(section | {"name": f"sub-{label}_T1w"}, path := tmp_path / "section.json")
        page = subject_page(f"sub-{label}", [path], {})
        (tmp_path / f"out/sub-{label}.html").write_text(page, encoding="utf-8")
    run_group(tmp_path / "bids", tmp_path / "out", None)
    return tmp_path / "out"


@pytest.fixture
def visit(browser, site, tmp_path):
    page, problems, pages = browser.new_page(viewport={"width": 1200, "height": 900}), [], set()
    page.on("console", lambda message: problems.append(message.text))
    page.on("pageerror", problems.append)
    page.on("request", lambda request: pages.add(request.url.partition("#")[0]))

    def open_page(name, script=""):
        page.add_init_script(script)
        page.goto((site / name).as_uri())
        return page

    yield open_page
    assert page.locator("#injected").count() == 0
    page.close()
    assert problems == []
    files = (path for root in (site, tmp_path) for path in root.rglob("*.*"))
    assert pages <= {path.as_uri() for path in files if path.suffix in (".html", ".jpg")}


def pixels(locator):
    return np.array(Image.open(io.BytesIO(locator.screenshot())).convert("L"), float)


def column(page, table, index):
    return page.locator(f"#{table} td:nth-child({index})").all_text_contents()


def viewer_on(page):
    viewer = page.locator(".viewer:not(.away)")
    viewer.locator(".readout", has_text="voxel").wait_for()
    return viewer


def readout(viewer):
    """The label's name, and the position in the world and in the file."""
    name, rest = viewer.locator(".readout strong, .readout span").all_text_contents()
    numbers = [int(text) for text in re.findall(r"-?\d+", rest.replace("−", "-"))]
    return name, numbers[-6:-3], numbers[-3:]


def saved(page, folder):
    with page.expect_download() as download:
        page.get_by_role("button", name="Save ratings").click()
    download.value.save_as(path := folder / download.value.suggested_filename)
    return path


def test_wheel_keys_and_drag_lead_to_a_known_voxel_and_its_label(visit, site):
    viewer = viewer_on(page := visit("sub-x.html"))
    aseg = nb.load(site.parent / "1/aseg.nii")
    corner = world() @ [19, 34, 34, 1]  # of the hippocampus
    for key, goal, now in zip("sca", corner, readout(viewer)[1], strict=False):
        page.keyboard.press(key)
        for _ in range(round(abs(goal - now) / 3)):
            page.keyboard.press("ArrowUp" if goal > now else "ArrowDown")
    name, mm, voxel = readout(viewer)
    assert (name, mm) == ("Left hippocampus", corner[:3].tolist())
    assert aseg.dataobj[*voxel] == 17
    assert nb.affines.apply_affine(aseg.affine, voxel).tolist() == mm
    page.keyboard.press("ArrowUp")
    assert readout(viewer)[0] == "Left cerebral WM"

    # The pointer names what is under it, and only a drag takes the other planes along.
    box = viewer.locator("canvas").first.bounding_box()
    page.mouse.move(box["x"] + 0.7 * box["width"], y := box["y"] + 0.55 * box["height"])
    page.mouse.wheel(0, 100)
    viewer.locator(".readout", has_text="Right thalamus").wait_for()
    _, under, voxel = readout(viewer)
    assert (under[2], aseg.dataobj[*voxel]) == (corner[2], 49)
    sagittal = viewer.get_by_label("Which sagittal slice")
    before = int(sagittal.input_value())
    page.mouse.down()
    page.mouse.move(box["x"] + 0.66 * box["width"], y)
    page.mouse.up()
    page.mouse.move(0, 0)
    moved = (readout(viewer)[1][0] - corner[0]) / 3
    page.wait_for_function(
        "([e, n]) => e.value == n", arg=[sagittal.element_handle(), before + moved]
    )
    assert 12 < moved < (under[0] - corner[0]) / 3


def test_a_structure_a_lesion_and_a_flagged_region_are_one_click_away(visit):
    viewer = viewer_on(page := visit("sub-x.html"))
    region = (world() @ [16, 42, 32, 1])[:3].tolist()
    assert readout(viewer)[1] == region
    viewer.get_by_role("group", name="Lesions").get_by_role("button", name="40.5 mL").click()
    assert readout(viewer)[0] == "WM lesions"
    page.locator(".structures tr", has_text="Thalamus").locator("td button").last.click()
    viewer.locator(".readout", has_text="Right thalamus").wait_for()
    assert 0 < viewer.locator("canvas").first.bounding_box()["y"] < 600
    viewer.get_by_role("group", name="Regions too dark").get_by_role("button").click()
    assert readout(viewer)[1] == region


def test_the_switches_the_window_and_the_zoom_change_the_picture(visit):
    viewer = viewer_on(page := visit("sub-x.html"))
    plane = viewer.locator('.plane[data-plane="coronal"]')
    canvas = plane.locator("canvas")
    with_layers = pixels(canvas)
    page.keyboard.press("0")
    bare = pixels(canvas)
    assert np.abs(with_layers - bare).mean() > 0.2
    left, right = (plane.get_by_text(side, exact=True).bounding_box()["x"] for side in "LR")
    halves = [half.mean() for half in np.array_split(bare, 2, axis=1)]
    assert left < right and halves[0] < 0.5 * halves[1]

    viewer.get_by_role("button", name="Uncorrected").click()  # the field rises to the right
    assert np.array_split(pixels(canvas) - bare, 2, axis=1)[1].mean() > 1
    page.keyboard.press("i")
    viewer.get_by_label("White").fill("100")
    assert pixels(canvas).mean() > 1.2 * bare.mean()
    page.keyboard.press("r")
    page.keyboard.type("++")
    assert (pixels(canvas) > 8).mean() > 1.3 * (bare > 8).mean()
    page.keyboard.type("r0")
    assert np.abs(pixels(canvas) - with_layers).mean() < 0.05


def test_print_has_a_fixed_picture_of_each_scan_with_its_left_on_the_left(visit):
    page = visit("sub-x.html")
    assert page.locator(".overview:visible").count() == 0
    page.emulate_media(media="print")
    assert [page.locator(f"{part}:visible").count() for part in (".overview", "canvas")] == [2, 0]
    tile = page.locator('.overview [data-plane="coronal"]').nth(2)
    left, right = (tile.get_by_text(side, exact=True).bounding_box()["x"] for side in "LR")
    halves = [half.mean() for half in np.array_split(pixels(tile), 2, axis=1)]
    assert halves[int(left > right)] < 0.7 * halves[int(left < right)]


def test_the_pictures_of_an_earlier_release_have_the_same_switches(visit, site):
    stored = next((Path(__file__).parent / "bidsapp/state/written/0.1.0").rglob("*report*"))
    section = json.loads(stored.read_text())  # of 0.1.0, to which 0.2.0 added these
    section["pictures"] |= dict.fromkeys(("structures", "wmh", "icv"), section["pictures"]["mask"])
    write_section(section, site / "old.json")
    (site / "old.html").write_text(subject_page("sub-01", [site / "old.json"], {}), "utf-8")
    page = visit("old.html")
    page.keyboard.type("i287")
    pictures = page.locator('.overview:visible image[visibility="visible"]')
    names = pictures.evaluate_all("all => all.map(e => e.dataset.picture)")
    assert names == ["before", "structures", "field", "icv"]


@pytest.mark.parametrize("storage", ["", ISOLATED], ids=["shared", "isolated"])
def test_three_scans_are_rated_by_keyboard_for_the_group_level(visit, study, storage, caplog):
    page = visit(study / "group_T1w.html", storage)
    page.locator(".cards a").first.click()
    for label, key, note in (("a", "f", f"={MARKUP}"), ("b", "d", 'Zoë; "so-so"'), ("c", "p", "")):
        viewer = viewer_on(page.frame_locator("iframe"))
        assert viewer.get_attribute("id") == f"sub-{label}_T1w"
        page.keyboard.press("i")
        viewer.get_by_role("button", name="Uncorrected", pressed=True).wait_for()
        if label == "b":  # then the frame has the keys
            viewer.locator("canvas").first.click()
        page.keyboard.press(key)
        if note:
            page.locator("[name=note]:focus").wait_for()
            page.keyboard.insert_text(note)
            page.keyboard.press("Enter")
    page.locator("#review header strong", has_text=re.compile("sub-[de]")).wait_for()
    page.reload()
    assert "4 of 5" in page.locator("#review .rating").text_content()
    assert page.locator(".cards .rated").all_text_contents() == ["fail", "doubt", "pass", "", ""]
    assert saved(page, study).name == "ratings.tsv"

    run_group(study.parent / "bids", study, None)
    assert "rating" not in caplog.text
    assert [(row["rating"], row["rating_note"]) for row in group_rows(study)] == [
        ("fail", f"'={MARKUP}"),
        ("doubt", 'Zoë; "so-so"'),
        ("pass", "n/a"),
        *[("n/a", "n/a")] * 2,
    ]
    page.keyboard.press("Escape")
    page.locator("#review").wait_for(state="hidden")
    page.reload()
    marks = page.locator('[data-name="snr"] :is(.dots, .diamonds)').all()
    assert sum(path.get_attribute("d").count("M") for path in marks) == 4
    assert "1 scan is rated fail" in page.locator(".card").first.text_content()


def test_saving_keeps_the_rest_of_the_folders_file_and_loading_keeps_later_work(visit, study):
    text = "bids_name;rating;note;rater\r\nsub-b_T1w;Fail;né;AB\r\nsub-z_T2w;odd;;CD\r\n"
    (study / "ratings.tsv").write_bytes(text.encode("cp1252"))
    run_group(study.parent / "bids", study, None)
    page = visit(study / "group_T1w.html")
    page.locator(".cards li").first.focus()
    page.keyboard.type("p")
    other = study.parent / "other.csv"
    other.write_text(
        'Note,BIDS name,rating\n,sub-a_T1w,fail\n"x, ""y""",sub-c_T1w,Doubt\n', "utf-16"
    )
    page.locator("[type=file]").set_input_files(other)
    page.get_by_text("Kept 1 later or unsaved rating").wait_for()
    assert page.locator(".cards .note").all_text_contents()[:3] == ["", "né", 'x, "y"']
    page.get_by_role("button", name="Unrated").click()
    assert page.locator(".cards li").count() == 2

    # This browser shares its storage, so a subject's page knows the whole study.
    page = visit(study / "sub-e.html")
    page.keyboard.type("dlate")
    rows = Ratings.read(saved(page, study).parent).rows
    assert [(name[4], row["rating"], row["note"], row["rater"]) for name, row in rows.items()] == [
        ("a", "pass", "", ""),
        ("b", "fail", "né", "AB"),
        ("c", "doubt", 'x, "y"', ""),
        ("e", "doubt", "late", ""),
        ("z", "odd", "", "CD"),
    ]


def test_a_page_with_a_storage_of_its_own_saves_a_part_and_hands_it_to_the_group(visit, study):
    page = visit(study / "sub-b.html", ISOLATED)
    page.keyboard.press("p")
    assert saved(page, study.parent).name == "ratings-part.tsv"
    page.goto((study / "group_T1w.html").as_uri())
    assert page.locator(".rated.pass").count() == 0
    page.locator(".cards a").nth(1).click()
    page.locator('#review [value="pass"][aria-pressed="true"]').wait_for()
    page.go_back()
    page.locator("#review").wait_for(state="hidden")


def test_without_a_storage_the_page_says_so_and_still_saves(visit, study):
    page = visit(study / "group_T1w.html", FORBIDDEN)
    page.locator(".cards li").first.focus()
    page.keyboard.type("pp")
    assert "cannot keep ratings" in page.get_by_role("status").text_content()
    assert [row["rating"] for row in Ratings.read(saved(page, study).parent).rows.values()] == [
        "pass"
    ] * 2


def test_the_subject_page_is_whole_and_its_links_lead_somewhere(visit, site):
    page = visit("sub-x.html")
    headings = page.locator(".details").last.locator("h3").all_text_contents()
    assert {"Slice gains", "Convergence", "Methods compared"} < set(headings)
    targets = page.locator("a").evaluate_all("all => all.map(e => e.getAttribute('href'))")
    ids = page.locator("[id]").evaluate_all("all => all.map(e => '#' + e.id)")
    assert len(ids) == len(set(ids))
    assert set(targets) <= set(ids)
    page.locator(".tabs a").last.click()
    assert viewer_on(page).get_by_role("button", name="T2w").is_visible()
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


def test_the_first_outlier_has_its_thumbnail_and_opens_in_the_viewer(visit):
    page = visit("group_T1w.html")
    picture = page.locator(".cards li").first.locator("img")
    page.wait_for_function("image => image.naturalWidth > 0", arg=picture.element_handle())
    page.locator("#outliers td a").first.click()
    assert viewer_on(page.frame_locator("iframe")).get_attribute("id") == "sub-x_ses-2_T1w"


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
    assert page.locator("iframe").get_attribute("src") == "sub-x.html#sub-x_ses-2_T1w"


def test_volumes_are_plotted_against_age_in_either_unit(visit, site, tmp_path):
    for age in (ages := (20, 35, 50, 65, 80)):
        volumes = anatomy(hippocampus_ml=9.5 - age / 30, icv_ml=1900 - 10 * age)
        store_scan(tmp_path, f"sub-{age}", **volumes, thickness_mm=3 - age / 100)
    people = "participant_id\tage\n" + "".join(f"{age}\t{age}\n" for age in ages)
    (tmp_path / "bids/participants.tsv").write_text(people)
    run_group(tmp_path / "bids", tmp_path / "out", None)
    shutil.copy(tmp_path / "out/group_T1w.html", site / "ages.html")
    page = visit("ages.html")

    def steps(name, card="#volumes"):
        """From dot to dot, rightwards and downwards."""
        dots = page.locator(f'{card} [data-name="{name}"] .dots').get_attribute("d")
        return np.diff(np.array(re.findall(r"M([\d.]+),([\d.]+)", dots), float), axis=0)

    assert (steps("hippocampus_ml") > 0).all()
    dots, trend = (
        page.locator(f'[data-name="hippocampus_ml"] .{kind}').get_attribute("d")
        for kind in ("dots", "trend")
    )
    assert set(re.findall(r"[\d.]+,[\d.]+", dots)) < set(re.findall(r"[\d.]+,[\d.]+", trend))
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
