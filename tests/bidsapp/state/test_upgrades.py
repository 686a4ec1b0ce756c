"""The output folders of earlier releases stay readable, and a rerun upgrades them.

written/ has what each release wrote at both levels, for a simulated head and an empty file: 0.1.0
with `--method joint fcm`, and 0.2.0 with an output space, `--modulate` and an atlas of two regions.
The images, transforms, pages and log are left out, as are the sidecars of 0.2.0's images. Each
picture of the report is one pixel, and the dataset's path is /data/bids.
"""

import json
import shutil
from pathlib import Path

import pytest
from app_datasets import contents, group, group_rows, make_dataset, place, unshade

from unshade import __version__
from unshade.bidsapp.state import provenance

WRITTEN = Path(__file__).with_name("written")
SCAN = "sub-01_ses-a_run-1"
only_first = pytest.mark.parametrize("release", ["0.1.0"])

pytestmark = pytest.mark.usefixtures("events", "stored")


@pytest.fixture(params=sorted(path.name for path in WRITTEN.iterdir()))
def release(request):
    return request.param


@pytest.fixture
def stored(release, bids, out):
    """The folder with empty files for those left out, and a dataset that passes for its source."""
    shutil.copytree(WRITTEN / release, out)
    record = json.loads((out / f"sub-01/log/{SCAN}_record.json").read_text())
    for name in record["files"]:
        (out / name).touch()
    make_dataset(bids, f"{SCAN}_T1w", "sub-02_T1w")
    return record


@pytest.fixture
def same_input(stored, monkeypatch):
    monkeypatch.setattr(provenance, "_digest", lambda _: stored["inputs"]["channel0"]["sha256"])


@pytest.mark.usefixtures("same_input")
def test_the_group_level_gives_the_same_columns_and_values(release, bids, out):
    regions = {path: path.read_text() for path in out.glob("group_*_regions.tsv")}
    assert len(regions) == (release != "0.1.0")
    assert group(bids, out, "--freesurfer-tables") == 0
    (then,), (now,) = group_rows(WRITTEN / release), group_rows(out)
    assert then.items() <= now.items()
    assert (now["unshade_version"], now.get("thickness_mm", "n/a")) == (release, "n/a")
    assert regions == {path: path.read_text() for path in regions}
    assert "sub-02_T1w.nii.gz: the file is empty" in (out / "group_T1w.html").read_text()


def test_its_report_is_drawn_with_its_own_methods(release, bids, out):
    before = contents(out / "sub-01")
    (out / "logs/CITATION.md").unlink()
    assert unshade(bids, out, "--reports-only") == 0
    assert contents(out / "sub-01") == before
    page = (out / "sub-01.html").read_text()
    assert f"</span> {SCAN}_T1w</h2>" in page and "verdict failed" not in page
    methods = (out / "logs/CITATION.md").read_text()
    assert f"processed with unshade {release}" in methods
    assert "network" not in methods and "thickness" not in methods


@only_first
@pytest.mark.usefixtures("same_input")
@pytest.mark.parametrize("version", ["0.1.0", __version__])
def test_with_the_same_input_and_options_only_the_version_decides(bids, out, version, monkeypatch):
    monkeypatch.setattr(provenance, "__version__", version)
    assert unshade(bids, out, "--method", "joint", "fcm", "--participant-label", "01") == 0
    assert bool(place(out, f"{SCAN}_dseg.nii.gz").stat().st_size) == (version != "0.1.0")
    assert group(bids, out) == 0
    (row,) = group_rows(out)
    assert (row["unshade_version"], row["outdated"]) == (version, "n/a")


def test_a_rerun_replaces_all_of_its_files_and_none_of_the_users(bids, out, tmp_path):
    names = ("group_T1w_model.tsv", "sub-01/figures/mine.svg", "sub-01/ses-a/anat/mine.txt")
    for name in names:
        (out / name).write_text("mine")
    assert unshade(bids, out) == unshade(bids, tmp_path / "clean") == 0
    assert contents(out) == contents(tmp_path / "clean") | dict.fromkeys(names, b"mine")


@only_first
@pytest.mark.parametrize("level", [unshade, group])
def test_a_users_table_under_a_new_name_is_kept(level, bids, out, capsys):
    (out / "group_T1w_changes.tsv").write_text("mine")
    assert level(bids, out) == 0
    copy = out / "sourcedata/edits-1/group_T1w_changes.tsv"
    assert copy.read_text() == "mine" and str(copy) in capsys.readouterr().err
