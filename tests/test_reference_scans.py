"""Accuracy on the small reference scans. `make bench` has the large ones."""

import shutil

import nibabel as nb
import numpy as np
import pytest
from heads import process, read, write
from scipy import ndimage

import unshade
from unshade.interfaces import Segmentation


@pytest.mark.parametrize(
    "name",
    [
        "sub-n3/anat/sub-n3",
        "sub-head2mm/anat/sub-head2mm",
        "sub-flash/ses-prone/anat/sub-flash_ses-prone",
    ],
)
def test_real_scans_are_plausible_and_unflagged(data, tmp_path, name):
    result = process(shutil.copyfile(data / f"real/{name}_T1w.nii.gz", tmp_path / "scan.nii.gz"))
    metrics = result.metrics
    # N3's test volume was scaled to the template before it was published.
    expected = {"sub-flash": ["thick_slices"], "sub-n3": ["template_size"]}
    assert result.flags == expected.get(name.partition("/")[0], [])
    assert 1050 < metrics["brain_ml"] < 2150
    assert 0.32 < metrics["wm_ml"] / (metrics["gm_ml"] + metrics["wm_ml"]) < 0.55
    assert metrics["cjv_after"] < 0.9 * metrics["cjv_before"]


@pytest.mark.filterwarnings("ignore::unshade.FlagWarning")
def test_a_strip_along_the_cortex_leaves_it_grey(data):
    scan = nb.load(data / "real/sub-head2mm/anat/sub-head2mm_T1w.nii.gz")
    whole = np.asarray(unshade.segment(scan, cortex=False).dseg.dataobj)
    kept = ndimage.binary_fill_holes(np.isin(whole, (1, 2)))
    stripped = nb.Nifti1Image(scan.get_fdata(dtype="f4") * kept, scan.affine)
    tight = np.asarray(unshade.segment(stripped, contrast="T1w", cortex=False).dseg.dataobj)
    assert np.mean(tight[whole == 1] == 3) < 0.035


def test_brainweb_from_the_whole_head(data, tmp_path):
    result = process(
        shutil.copyfile(data / "brainweb/normal2mm_T1w.nii.gz", tmp_path / "scan.nii.gz")
    )
    truth = read(data / "brainweb/normal2mm_labels.nii.gz")
    assert result["mask"][np.isin(truth, (2, 3))].mean() > 0.996
    assert result["mask"][~np.isin(truth, (1, 2, 3, 8, 10))].sum() * 0.008 < 20
    # The atlas overrules the phantom on purpose in the nuclei, the brainstem and the pituitary.
    # Without the atlas's warp, the same scan is labelled by its brightness alone.
    stored = nb.load(result.files["priors"])
    maps = write(tmp_path / "maps.nii", stored.get_fdata(dtype="f4"), stored.affine)
    files = {"mask_file": result.files["mask"], "field_files": result.files["field"]}
    plain = Segmentation(in_files=tmp_path / "scan.nii.gz", priors_file=maps, **files)
    by_brightness = read(plain.run(cwd=str(tmp_path)).outputs.dseg_file)
    for labels, least in ((by_brightness, 0.92), (result["dseg"], 0.905)):
        for ours, theirs in ((1, 2), (2, 3)):
            found, true = (labels == ours) & ~np.isin(truth, (8, 10)), truth == theirs
            assert 2 * np.sum(found & true) / (found.sum() + true.sum()) > least
