"""A real head with changes on which rules of thumb go wrong, and a real old head."""

import nibabel as nb
import numpy as np
import pytest
import SimpleITK as sitk
from scipy import ndimage

import unshade

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
VENTRICLES, CEREBRAL_WM, CEREBELLAR_WM = (4, 43), (2, 41, 77), (7, 46)
FLUID = (*VENTRICLES, 5, 44, 14, 15, 24, 31, 63)


def codes_of(result):
    return np.asarray(result.aseg.dataobj)


def flags_of(result):
    return {flag.partition(":")[0] for flag in result.flags}


def dice(first, second):
    return 2 * (first & second).sum() / (first.sum() + second.sum())


def mm_from(shape, centre):
    return 2 * np.linalg.norm(np.moveaxis(np.indices(shape), 0, -1) - centre, axis=-1)


@pytest.fixture(scope="module")
def young(data):
    """A 2 mm head's values and result, and a function that segments other values on its grid."""
    image = nb.as_closest_canonical(nb.load(data / "ixi/sub-IXI059/anat/sub-IXI059_T1w.nii.gz"))

    def segment(values, **options):
        return unshade.segment(nb.Nifti1Image(values.astype("f4"), image.affine), **options)

    values = image.get_fdata()
    return values, segment(values), segment


def test_a_flair_with_pale_wm_has_its_bright_lesions_and_is_not_doubted(young):
    values, clean, segment = young
    codes = codes_of(clean)
    near = ndimage.distance_transform_edt(~np.isin(codes, VENTRICLES), 2) < 12
    lesions = near & ndimage.binary_erosion(np.isin(codes, CEREBRAL_WM))
    kinds = [lesions, np.isin(codes, (*CEREBRAL_WM, *CEREBELLAR_WM, 16)), np.isin(codes, FLUID)]
    scalp = 0.3 * values / np.median(values[codes > 0])
    paint = np.select([*kinds, codes > 0], [1.7, 1.05, 0.15, 1], scalp)
    noise = np.random.default_rng(0).normal(0, 0.04, paint.shape)
    found = segment(np.abs(ndimage.gaussian_filter(paint, 0.5) + noise), contrast="FLAIR")
    assert dice(codes_of(found) == 77, lesions) > 0.85
    assert "tissue_order" not in flags_of(found)


def test_a_dark_dentate_nucleus_is_no_lesion(young):
    values, clean, segment = young
    codes = codes_of(clean)
    core = ndimage.distance_transform_edt(np.isin(codes, CEREBELLAR_WM), 2) > 3
    grey = np.median(values[np.isin(codes, (8, 47))])
    found = segment(np.where(core, grey, values))
    assert core.sum() > 200 and not (codes_of(found)[core] == 77).any()
    assert found.metrics["wmh_ml"] == pytest.approx(clean.metrics["wmh_ml"], abs=0.3)


def test_a_lobe_that_fades_is_no_lesion(young):
    values, clean, segment = young
    centre = np.add(ndimage.center_of_mass(codes_of(clean) == 53), [11, 2.5, -9])
    away = mm_from(values.shape, centre)
    found = segment(values * (1 - 0.75 * np.exp(-(away**2) / (2 * 20**2))))
    there = (away < 30) & (codes_of(clean) > 0)
    assert found.metrics["wmh_ml"] < clean.metrics["wmh_ml"] + 1
    assert "dark_region" in flags_of(found) or (
        np.mean((codes_of(found) == codes_of(clean))[there]) > 0.9
    )


def test_very_wide_ventricles_have_their_volume_and_no_lesions_around_them(young):
    values, clean, segment = young
    codes = codes_of(clean)
    near = ndimage.distance_transform_edt(~np.isin(codes, VENTRICLES), 2) <= 10
    wide = near & (ndimage.distance_transform_edt(codes > 0, 2) > 16) | np.isin(codes, VENTRICLES)
    weight = ndimage.gaussian_filter(wide.astype(float), 0.5)
    found = segment(values * (1 - weight) + weight * np.median(values[np.isin(codes, VENTRICLES)]))
    assert found.metrics["ventricles_ml"] == pytest.approx(wide.sum() * 0.008, rel=0.07)
    assert found.metrics["wmh_ml"] < clean.metrics["wmh_ml"] + 2


def test_a_channel_that_is_not_its_stated_contrast_is_named(young):
    values, clean, segment = young
    found = segment(values, channels={"FLAIR": nb.Nifti1Image(values, clean.aseg.affine)})
    assert [flag for flag in found.flags if flag.startswith("tissue_order") and " in " in flag]


@pytest.fixture(scope="module")
def old(data):
    """A head that chose no constant: its FLAIR, and its results without and with that."""
    t1w, flair = (data / f"elderly/sub-Subj2/anat/sub-Subj2_{c}.nii.gz" for c in ("T1w", "FLAIR"))
    return flair, unshade.segment(t1w), unshade.segment(t1w, channels={"FLAIR": flair})


def test_an_old_head_keeps_its_nuclei_and_a_flair_adds_only_lesions(old, data):
    _, alone, both = old
    theirs = nb.load(data / "elderly/derivatives/dlmuse/sub-Subj2_dseg.nii.gz").get_fdata()
    for ours, dlmuse in (((11, 50), (36, 37)), ((12, 51), (57, 58)), ((10, 49), (59, 60))):
        found = np.isin(codes_of(alone), ours)
        assert dice(found, np.isin(theirs, dlmuse)) > 0.8
        assert dice(found, np.isin(codes_of(both), ours)) > 0.98
    lesions = nb.load(data / "elderly/derivatives/dlwmls/sub-Subj2_mask.nii.gz").get_fdata() > 0
    assert dice(codes_of(both) == 77, lesions) > dice(codes_of(alone) == 77, lesions) > 0.4
    parts = (both.metrics[f"wmh_{part}_ml"] for part in ("periventricular", "deep"))
    assert sum(parts) == pytest.approx(both.metrics["wmh_ml"], abs=1e-3)


def test_itk_lays_the_lesions_over_the_flair_with_the_stored_transforms(old, tmp_path):
    flair, _, both = old
    both.save(tmp_path, "old")
    there, back = (
        sitk.ReadTransform(tmp_path / f"old_from-{a}_to-{b}_mode-image_xfm.txt")
        for a, b in (("T1w", "FLAIR"), ("FLAIR", "T1w"))
    )
    point, lps = np.array([20.0, -30, 40]), np.array([-1, -1, 1])
    expected = nb.affines.apply_affine(both.channels["FLAIR"].alignment, point)
    np.testing.assert_allclose(back.TransformPoint(point * lps), expected * lps)
    np.testing.assert_allclose(there.TransformPoint(expected * lps), point * lps)
    scan = sitk.ReadImage(flair)
    lesions = sitk.Resample(sitk.ReadImage(tmp_path / "old_label-WMH_probseg.nii.gz"), scan, there)
    values, inside = sitk.GetArrayFromImage(scan), sitk.GetArrayFromImage(lesions) > 0.5
    around = ndimage.binary_dilation(inside, iterations=3) & ~ndimage.binary_dilation(inside)
    assert np.median(values[inside]) > 1.3 * np.median(values[around])


def test_a_real_t2w_head_has_no_scalp_in_its_mask(data):
    found = unshade.correct(data / "stroke/sub-b/anat/sub-b_T2w.nii.gz", contrast="T2w")
    ml = np.count_nonzero(found.mask.dataobj) * np.prod(found.mask.header.get_zooms()) / 1000
    assert 1100 < ml < 1450


def test_a_flair_that_lies_far_from_its_t1w_is_found(data):
    t1w, flair = (data / f"elderly/sub-Subj23/anat/sub-Subj23_{c}.nii.gz" for c in ("T1w", "FLAIR"))
    found = unshade.segment(t1w, channels={"FLAIR": flair})
    lesions = nb.load(data / "elderly/derivatives/dlwmls/sub-Subj23_mask.nii.gz").get_fdata() > 0
    assert "channel_alignment" not in flags_of(found)
    assert dice(codes_of(found) == 77, lesions) > 0.5


def test_a_flair_whose_slices_hide_the_top_of_the_skull_has_no_scalp_inside_it(data):
    flair = data / "elderly/sub-Subj12/anat/sub-Subj12_FLAIR.nii.gz"
    theirs = nb.load(data / "elderly/derivatives/dlmuse/sub-Subj12_dseg.nii.gz").get_fdata()
    found = unshade.segment(flair, contrast="FLAIR", cortex=False)
    assert found.metrics["icv_ml"] == pytest.approx(np.count_nonzero(theirs) * 0.008, rel=0.08)


def test_gyri_between_wide_sulci_keep_their_crowns_in_the_mask(data):
    found = unshade.correct(data / "ixi/sub-IXI537/anat/sub-IXI537_T1w.nii.gz")
    theirs = nb.load(data / "ixi/derivatives/dlmuse/sub-IXI537_dseg.nii.gz").get_fdata()
    lost = np.isin(theirs, range(81, 96)) & (np.asarray(found.mask.dataobj) == 0)
    assert lost.sum() * 0.008 < 0.3
