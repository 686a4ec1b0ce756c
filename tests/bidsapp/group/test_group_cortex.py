"""The cortex at the group level."""

import json
import re

from report_scans import store_scan

from unshade.algorithms.cortex.parcels import LOBE_PARCELS, NAMES
from unshade.bidsapp.group.group_level import run_group
from unshade.stages.cortex import COLUMNS
from unshade.stages.files.tables import table_text
from unshade.stages.files.text_files import read_table

TABLE = "out/group_T1w_atlas-DKT_parcels.tsv"


def store(root, name, left, right):
    """The right side has three times the area of the left."""
    metrics = store_scan(root, name, thickness_mm=left)
    rows = [
        (None, region, 5, *((100, left) if "-lh-" in region else (300, right)), None)
        for region in (*NAMES, *LOBE_PARCELS)
    ]
    (path := metrics.with_name(f"{name}_atlas-DKT_cortex.tsv")).write_text(
        table_text([COLUMNS, *rows])
    )
    return path


def test_one_wide_table_and_a_plot_of_each_lobe(tmp_path, caplog):
    store(tmp_path, "sub-1", 2.0, 3.0)
    store(tmp_path, "sub-2", None, 2.5)
    store(tmp_path, "sub-3", 2.0, 2.0).write_text("name\tthickness_mm\nctx-lh-insula\tthick\n")
    store_scan(tmp_path, "sub-4")
    run_group(tmp_path / "bids", tmp_path / "out", None)

    rows = read_table(tmp_path / TABLE)
    assert len(rows[0]) == 2 + 3 * (62 + 12)
    assert [row["ctx-rh-insula_thickness_mm"] for row in rows] == ["3.0", "2.5", "n/a", "n/a"]
    assert "sub-3_atlas-DKT_cortex.tsv does not hold" in caplog.text
    assert "2 of 4 scans have no table of the cortex" in caplog.text
    sidecar = json.loads((tmp_path / TABLE).with_suffix(".json").read_text())
    assert list(sidecar) == list(rows[0])
    page = (tmp_path / "out/group_T1w.html").read_text(encoding="utf-8")
    plots = json.loads(re.search(r'id="data">(.*?)</script>', page)[1])["thickness"]
    assert [plot["title"] for plot in plots[:2]] == ["Cortical thickness (mm)", "Frontal (mm)"]
    assert [plot["values"] for plot in plots[1:]] == [[2.75, None, None, None]] * 6


def test_the_table_goes_when_no_scan_has_parcels(tmp_path):
    path = store(tmp_path, "sub-1", 2.0, 3.0)
    run_group(tmp_path / "bids", tmp_path / "out", None)
    assert (tmp_path / TABLE).exists()
    path.unlink()
    run_group(tmp_path / "bids", tmp_path / "out", None)
    assert not list(tmp_path.glob("out/*DKT*"))


def test_freesurfers_tables_leave_out_the_scans_that_were_rated_as_failed(tmp_path, caplog):
    for name in ("sub-1_ses-a", "sub-2"):
        store_scan(tmp_path, name, left_hippocampus_ml=3.21, right_hippocampus_ml=None)
    (tmp_path / "out/ratings.tsv").write_text("bids_name\trating\nsub-2_T1w\tfail\n")
    run_group(tmp_path / "bids", tmp_path / "out", None, freesurfer=True)
    (row,) = read_table(tmp_path / "out/group_T1w_aseg.volume.tsv")
    names = "Measure:volume", "Left-Hippocampus", "Right-Hippocampus", "SubCortGrayVol"
    assert [row[name] for name in names] == ["sub-1_ses-a", "3210.0", "NaN", "NaN"]
    assert "leave out sub-2_T1w" in caplog.text
