"""--modulate and --atlases, with the real pipeline."""

import csv
import json
import os
import subprocess
import sysconfig
from pathlib import Path

import nibabel as nb
import pytest
from app_datasets import make_dataset, place, unshade
from bids import BIDSLayout
from nilearn.image import resample_to_img
from warps import TEMPLATE, write_atlas

from unshade.bidsapp import cli
from unshade.bidsapp.command import exit_codes
from unshade.bidsapp.demo import simulate_head


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file, delimiter="\t"))


def test_volumes_agree_between_the_scan_the_template_and_the_regions(bids, out, tmp_path, capsys):
    make_dataset(bids, "sub-01_T1w")
    simulate_head(3.0).to_filename(place(bids, "sub-01_T1w.nii.gz"))
    image, table = write_atlas(tmp_path / f"halves_space-{TEMPLATE}.nii.gz")
    table.write_text(table.read_text().replace("left", "7Networks_LH_Default_PCC_1"))
    options = ("--output-spaces", TEMPLATE, "--modulate", "--atlases", image, "--nprocs", 1)
    assert unshade(bids, out, *options) == 0

    metrics = json.loads(place(out, "sub-01_metrics.json").read_text())
    name = f"sub-01_space-{TEMPLATE}_label-{{}}_desc-modulated_probseg.nii.gz"
    maps = {t: nb.load(place(out, name.format(t))).get_fdata() for t in ("GM", "WM", "CSF")}
    for tissue, values in maps.items():
        assert values.sum() / 1000 == pytest.approx(metrics[f"{tissue.lower()}_ml"], rel=0.01)
    atlas = resample_to_img(image, place(out, name.format("GM")), "nearest").get_fdata()
    for region in rows(place(out, "sub-01_atlas-halves_volumes.tsv")):
        expected = maps["GM"][atlas == int(region["index"])].sum() / 1000
        assert float(region["gm_ml"]) == pytest.approx(expected, rel=0.03)
    for ending in ("desc-aseg_dseg", "label-WMH_probseg"):
        assert nb.load(place(out, f"sub-01_space-{TEMPLATE}_{ending}.nii.gz")).shape == atlas.shape
    methods = (out / "logs/CITATION.md").read_text()
    assert "modulated by the Jacobian" in methods and "The regions of halves" in methods

    assert cli.main([str(bids), str(out), "group"]) == 0
    (row,) = rows(group := out / "group_T1w_atlas-halves_regions.tsv")
    assert row["right_gm_ml"] == region["gm_ml"]
    layout = BIDSLayout(out, validate=False, is_derivative=True)
    (stored,) = layout.get(suffix="volumes", extension="tsv")
    assert stored.get_metadata() == json.loads(Path(stored).with_suffix(".json").read_text())
    assert "September 2019" in stored.get_metadata()["Warning"]
    fractions = layout.get(suffix="probseg", desc=None, extension="nii.gz")
    assert len(fractions) == 8 and not any("modulated" in file.filename for file in fractions)
    validator = Path(sysconfig.get_path("scripts"), "bids-validator-deno")
    environment = os.environ | {"DENO_NO_UPDATE_CHECK": "1"}
    run = subprocess.run([validator, out], capture_output=True, text=True, env=environment)
    assert run.returncode == 0, run.stdout
    assert unshade(bids, out, *options) == 0
    assert "1 already finished" in capsys.readouterr().out and group.exists()


def test_an_edited_atlas_is_run_again_and_outdates_the_groups_table(
    bids, out, tmp_path, events, capsys
):
    make_dataset(bids, "sub-01_T1w")
    image, table = write_atlas(tmp_path / f"halves_space-{TEMPLATE}.nii.gz")
    assert unshade(bids, out, "--atlases", image) == 0
    (group := out / "group_T1w_atlas-halves_regions.tsv").touch()
    table.write_text(table.read_text().replace("left", "port"))
    assert unshade(bids, out, "--atlases", image) == 0
    assert "already finished" not in capsys.readouterr().out and not group.exists()


def test_a_faulty_atlas_stops_the_run_before_any_scan(bids, out, tmp_path, capsys):
    make_dataset(bids, "sub-01_T1w")
    image, table = write_atlas(tmp_path / "halves.nii.gz")
    assert unshade(bids, out, "--atlases", image) == exit_codes.USAGE
    table.unlink()
    assert unshade(bids, out, "--atlases", f"{image}:space-{TEMPLATE}") == exit_codes.INPUT_MISSING
    assert "put halves.tsv beside it" in capsys.readouterr().err
    assert not out.exists()
