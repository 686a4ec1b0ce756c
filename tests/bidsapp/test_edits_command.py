"""From a correction by hand to the group's tables, with the real pipeline."""

import json
import shutil

import nibabel as nb
import numpy as np
import pandas as pd
import pytest
from app_datasets import group, group_rows, make_dataset, place, unshade
from heads import read
from scipy import ndimage

from unshade.bidsapp.demo import simulate_head

ASEG, VOXEL_ML = "sub-01_desc-aseg_dseg.nii.gz", 0.027


def metrics(out):
    return json.loads(place(out, "sub-01_metrics.json").read_text())


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """The left hippocampus takes in the WM beside it, in the output itself, which is then moved."""
    root = tmp_path_factory.mktemp("edits")
    bids, out = make_dataset(root / "bids", "sub-01_T1w"), root / "out"
    simulate_head(3.0).to_filename(place(bids, "sub-01_T1w.nii.gz"))
    assert unshade(bids, out, "--nprocs", 1) == 0
    shutil.copytree(out, root / "before")
    codes = read(place(out, ASEG))
    added = ndimage.binary_dilation(codes == 17) & (codes == 2)
    affine = nb.load(place(out, ASEG)).affine
    nb.Nifti1Image(np.where(added, 17, codes).astype("i2"), affine).to_filename(place(out, ASEG))
    place(root / "mine", ASEG).parent.mkdir(parents=True)
    place(out, ASEG).rename(place(root / "mine", ASEG))
    assert unshade(bids, out, "--nprocs", 1, "--derivatives", root / "mine") == 0
    assert group(bids, out, "--freesurfer-tables") == 0
    return root / "before", out, added


def test_an_edited_hippocampus_changes_its_volume_by_exactly_the_edit(study):
    earlier, out, added = study
    before, after, ml = metrics(earlier), metrics(out), added.sum() * VOXEL_ML
    assert after.pop("edited_aseg_voxels") == added.sum() > 20
    white, fluid, lesion = (
        VOXEL_ML * read(place(earlier, f"sub-01_label-{name}_probseg.nii.gz"))[added].sum()
        for name in ("WM", "CSF", "WMH")
    )
    expected = {key: 0 for key in before if key.endswith("_ml") and not key.startswith("wmh_")}
    expected |= {"left_hippocampus_ml": ml, "hippocampus_ml": ml}
    expected |= {"left_cerebral_wm_ml": -ml, "cerebral_wm_ml": -ml, "wmh_ml": -lesion}
    expected |= {"gm_ml": white + fluid, "wm_ml": -white, "csf_ml": -fluid, "parenchyma_ml": fluid}
    assert {key: after[key] - before[key] for key in expected} == pytest.approx(expected, abs=2e-4)
    assert after["flags"] == before["flags"]
    for name in ("dseg", "desc-aparcaseg_dseg"):
        old, new = (read(place(root, f"sub-01_{name}.nii.gz")) for root in (earlier, out))
        assert (old != new)[added].all()
        assert np.isin(new[(old != new) & ~added], range(1000, 3000)).all()  # parcels are voted on


def test_the_page_the_table_the_sidecar_and_the_methods_say_so(study):
    earlier, out, added = study
    assert f"were edited</strong> in {added.sum()} voxels" in (out / "sub-01.html").read_text()
    assert [(row["edited"], row["outdated"]) for row in group_rows(out)] == [("aseg", "n/a")]
    sidecar = json.loads(place(out, "sub-01_desc-aseg_dseg.json").read_text())
    assert sidecar["Manual"] and f"bids:mine:sub-01/anat/{ASEG}" in sidecar["Sources"]
    assert "labels were then edited" in (out / "logs/CITATION.md").read_text()
    assert "edited" not in (earlier / "logs/CITATION.md").read_text()
    assert not (out / "sourcedata").exists()


def test_freesurfers_table_has_its_layout_and_our_volumes(study):
    _, out, _ = study
    table = pd.read_csv(out / "group_T1w_aseg.volume.tsv", sep="\t")
    assert table.shape == (1, 65)
    places = {0: "Measure:volume", 1: "Left-Lateral-Ventricle", 5: "Left-Thalamus", 14: "CSF"}
    places |= {27: "Right-Hippocampus", 34: "WM-hypointensities", 45: "CC_Anterior"}
    places |= {46: "BrainSegVol", 64: "EstimatedTotalIntraCranialVol"}
    assert {index: table.columns[index] for index in places} == places
    row, codes, ours = table.iloc[0], read(place(out, ASEG)), metrics(out)
    subcortical = (10, 11, 12, 13, 17, 18, 26, 28, 49, 50, 51, 52, 53, 54, 58, 60)
    for name, own in {
        "Left-Lateral-Ventricle": 4,
        "Right-Inf-Lat-Vent": 44,
        "Left-Hippocampus": 17,
        "Right-VentralDC": 60,
        "Right-choroid-plexus": 63,
        "Brain-Stem": 16,
        "rhCortexVol": 42,
        "SubCortGrayVol": subcortical,
        "TotalGrayVol": (*subcortical, 3, 42, 8, 47),
    }.items():
        assert row[name] == pytest.approx(27 * np.isin(codes, own).sum(), abs=0.5), name
    whole = 27 * (~np.isin(codes, (0, 16, 24, 77))).sum() + 1000 * ours["wmh_ml"]
    assert row["BrainSegVol"] == pytest.approx(whole, abs=1)
    sides = row["lhCerebralWhiteMatterVol"] + row["rhCerebralWhiteMatterVol"]
    assert sides == pytest.approx(row["CerebralWhiteMatterVol"], abs=0.5)
    assert row["EstimatedTotalIntraCranialVol"] == pytest.approx(1000 * ours["icv_ml"])
    assert row["Measure:volume"] == "sub-01" and row[["CSF", "CC_Central"]].isna().all()


def test_freesurfers_tables_of_the_cortex(study):
    _, out, _ = study
    ours = pd.read_csv(place(out, "sub-01_atlas-DKT_cortex.tsv"), sep="\t", index_col="name")
    for measure, total in {
        "volume": [],
        "area": ["WhiteSurfArea"],
        "thickness": ["MeanThickness"],
    }.items():
        table = pd.read_csv(out / f"group_T1w_rh.aparc.DKTatlas.{measure}.tsv", sep="\t")
        last = [f"rh_{name}_{measure}" for name in ("insula", *total)]
        first = [f"rh.aparc.DKTatlas.{measure}", f"rh_caudalanteriorcingulate_{measure}"]
        assert [*table.columns[:2], *table.columns[31:]] == [
            *first,
            *last,
            "BrainSegVolNotVent",
            "eTIV",
        ]
        if measure == "volume":
            expected = 1000 * ours.volume_ml["ctx-rh-insula"]
            assert table.rh_insula_volume[0] == pytest.approx(expected)
        else:  # which these voxels are too coarse for
            assert table[last].isna().all(axis=None)


def test_each_viewers_table_names_and_colours_every_code(study):
    _, out, _ = study

    def rows(name):
        lines = (out / "colours" / name).read_text().splitlines()
        return {int(line.split()[0]): line.split()[1:] for line in lines if line[0] != "#"}

    freeview, fsleyes, itksnap = map(rows, ("freeview.txt", "fsleyes.lut", "itksnap.txt"))
    assert freeview[77] == ["wmh", "200", "70", "255", "0"]
    assert fsleyes[77] == ["0.78431", "0.27451", "1.00000", "wmh"]
    assert itksnap[2035] == ["255", "192", "32", "1", "1", "1", '"ctx-rh-insula"']
    written = [
        read(place(out, f"sub-01_desc-{name}_dseg.nii.gz")) for name in ("aseg", "aparcaseg")
    ]
    assert {*np.unique(written)} <= {0, *fsleyes} == {*freeview} == {*itksnap}
