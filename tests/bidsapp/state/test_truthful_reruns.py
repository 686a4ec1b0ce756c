"""A run says what it removes, points to nothing that is not there, and mends doubled names."""

import json
import re
from dataclasses import replace

import pytest
from app_datasets import contents, group, group_rows, make_dataset, save_image, unshade
from warps import TEMPLATE, write_atlas

from unshade.bidsapp import image
from unshade.bidsapp.inputs import dataset
from unshade.bidsapp.state import provenance
from unshade.interfaces.outputs.names import Destination
from unshade.stages.quality.flags import FLAGS, explain

pytestmark = pytest.mark.usefixtures("events")


def test_fewer_options_name_what_they_remove(bids, out, tmp_path, capsys):
    make_dataset(bids, "sub-01_T1w")
    atlas, table = write_atlas(tmp_path / f"halves_space-{TEMPLATE}.nii.gz")
    table.write_text(table.read_text().replace("left", "7Networks_LH_Default_PCC_1"))
    spaces = ("--output-spaces", TEMPLATE)
    assert unshade(bids, out, *spaces, "--modulate", "--atlases", atlas) == 0
    said = capsys.readouterr().err
    assert "removes" not in said and "correction of September 2019" in said
    assert unshade(bids, out, *spaces) == 0
    lost = "removes the regional table of atlas-halves (1 scan), the modulated maps (1 scan). To"
    assert lost in capsys.readouterr().err


def test_without_a_report_nothing_points_to_one(tmp_path, out, capsys, monkeypatch):
    assert not any(re.search("report|plot", explain(code, report=False).cure) for code in FLAGS)
    monkeypatch.setattr(image, "read_metadata", lambda _: {"flags": ["atlas_fit"]})
    assert image.main([str(save_image(tmp_path / "x.nii")), str(out), "--bias-only"]) == 0
    said = "".join(capsys.readouterr()).replace(str(out), "")
    assert "flagged atlas_fit" in said and "report" not in said.lower()


def test_a_label_that_was_doubled_opens_and_is_upgraded(bids, out, tmp_path, monkeypatch):
    make_dataset(bids, "sub-AB_01/ses-a_b/anat/sub-AB_01_ses-a_b_run-1_T1w")
    doubled, named = "sub-AB_01_ses-a_b_01_b_run-1", dataset._destination
    with monkeypatch.context() as old:
        old.setattr(provenance, "__version__", "0.2.0")
        old.setattr(dataset, "_destination", lambda *a: replace(named(*a), entities=doubled))
        assert unshade(bids, out, "--skip-bids-validation") == 0
    assert group(bids, out) == 0
    assert [row["bids_name"] for row in group_rows(out)] == [f"{doubled}_T1w"]
    for folder in (out, tmp_path / "clean"):
        assert unshade(bids, folder, "--skip-bids-validation") == group(bids, folder) == 0
    assert [row["bids_name"] for row in group_rows(out)] == ["sub-AB_01_ses-a_b_run-1_T1w"]
    assert contents(out).keys() == contents(tmp_path / "clean").keys()


def test_a_suffix_that_was_doubled_is_upgraded(out, tmp_path):
    command = [str(save_image(tmp_path / "x_FLAIR.nii")), str(out)]
    assert image.main(command) == 0
    new = contents(out).keys()
    assert {"x_desc-preproc_FLAIR.nii.gz", "x_desc-biasfield_FLAIR.json"} < new
    assert "x_FLAIR_dseg.nii.gz" in new  # which would otherwise be that of x_T1w.nii
    for path in list(out.glob("x_desc-*")):  # as 0.2.0 named them
        path.rename(path.with_name(path.name.replace("x_", "x_FLAIR_")))
    record = Destination.of_image(out, "x_FLAIR", "FLAIR").record
    stored = json.loads(record.read_text().replace('"x_desc-', '"x_FLAIR_desc-'))
    record.write_text(json.dumps(stored | {"version": "0.2.0"}))
    assert image.main(command) == 0
    assert contents(out).keys() == new
