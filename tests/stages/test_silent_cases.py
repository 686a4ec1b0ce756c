"""Scans that are wrong in ways that no picture shows. Each is mended or flagged."""

import nibabel as nb
import numpy as np
import pytest
from app_datasets import make_dataset
from heads import head, write
from scipy import ndimage
from scipy.spatial.transform import Rotation

from unshade.bidsapp.inputs.dataset import find_scans
from unshade.bidsapp.inputs.selection import Selection
from unshade.interfaces import Conform, RefusalError
from unshade.stages.brain import Brain
from unshade.stages.head import Head
from unshade.stages.images.image import Image
from unshade.stages.images.priors import AtlasPriors
from unshade.stages.labelling import label
from unshade.stages.masking import strip
from unshade.stages.quality.geometry import check_shape, check_slices
from unshade.stages.registration import align, register
from unshade.stages.settings import Settings
from unshade.stages.volumes import measure_volumes


def upright(path):
    image = nb.as_closest_canonical(nb.load(path))
    return image.get_fdata(dtype="f4"), image.affine


def image_of(values, affine):
    return Image.open(nb.Nifti1Image(np.asarray(values, "f4"), affine))


def head_of(values, affine):
    return Head.of([nb.Nifti1Image(values, affine)], ["T1w"])


@pytest.fixture(scope="module")
def real(data):
    """A head that chose no constant: its values, its affine, its pose and its mask."""
    values, affine = upright(data / "ixi/sub-IXI059/anat/sub-IXI059_T1w.nii.gz")
    pose = register(whole := head_of(values, affine), fine=False)
    mask = strip(whole, pose.priors)
    assert mask.flags == []
    return values, affine, pose, mask.image.data > 0


@pytest.mark.parametrize("axis", range(3))
def test_lost_slices_are_named_as_the_file_counts_them(real, axis):
    values, affine, _, mask = real
    assert check_slices(image_of(values, affine), mask) == []
    first = round(ndimage.center_of_mass(mask)[axis]) + 10
    values, mask = (np.delete(x, np.s_[first : first + 7], axis) for x in (values, mask))
    stored = nb.Nifti1Image(values, affine).as_reoriented([[1, -1], [2, -1], [0, -1]])
    last = values.shape[axis] - first
    expected = f"lost_slices: between {'jki'[axis]} = {last - 1} and {last}"
    assert check_slices(Image.open(stored), mask) == [expected]


@pytest.mark.parametrize("case", ["repeated", "gains"])
def test_repeated_slices_and_their_gains_are_no_loss(real, case):
    values, affine, _, mask = real
    slices = np.arange(values.shape[2])
    changed = values[..., slices // 3 * 3] if case == "repeated" else values * (1 + (slices > 70))
    assert check_slices(image_of(changed, affine), mask) == []


def test_a_wrong_slice_spacing_is_flagged(real):
    values, affine, pose, _ = real
    assert check_shape(image_of(values, affine), pose.warp.affine) == []
    flat = head_of(values, affine @ np.diag([1, 1, 0.8, 1]))
    (doubt,) = check_shape(flat.image, register(flat, priors=False, fine=False).warp.affine)
    assert doubt.startswith("proportions: 7") and doubt.endswith("from top to bottom")


@pytest.mark.parametrize(
    ("code", "shape", "scale", "flagged"),
    [
        (4, (80, 90, 80), 1.0, True),
        (1, (91, 109, 91), 1.0, True),
        (1, (80, 90, 80), 1.0, False),  # a large head
        (4, (91, 109, 91), 0.9, False),  # only turned and moved into the template's space
    ],
)
def test_a_head_scaled_to_a_template_is_flagged(code, shape, scale, flagged):
    scan = nb.Nifti1Image(np.ones(shape, "u1"), None)
    scan.set_sform(np.diag([2, 2, 2, 1]), code)
    pose = nb.affines.from_matvec(scale * Rotation.from_rotvec([0.2, 0, 0]).as_matrix())
    assert check_shape(Image.open(scan), pose) == ["template_size"] * flagged


@pytest.mark.parametrize("clipped", [False, True])
def test_a_stripped_scan_is_recognised_after_splines(real, clipped):
    values, affine, pose, mask = real
    moved = ndimage.shift(values * mask, 0.4)
    scan = head_of(moved.clip(0) if clipped else moved, affine)
    found = strip(scan, pose.priors)
    inside = found.image.data > 0
    assert found.strategy == "stripped"
    assert inside[ndimage.binary_erosion(mask)].mean() > 0.999
    assert inside.sum() == pytest.approx(mask.sum(), rel=0.08)
    nothing = scan.image.with_values(np.zeros(mask.shape, "u1"))
    volumes = measure_volumes(Brain(scan, found.image), pose.priors, nothing, nothing, found.image)
    assert (volumes.ml["icv_ml"], volumes.icv_mask) == (None, None)


def test_dura_as_bright_as_grey_matter_is_peeled_off_and_flagged(real):
    values, affine, _, mask = real
    shell = ndimage.binary_dilation(mask, iterations=2) & ~mask
    shell[..., : round(ndimage.center_of_mass(mask)[2]) - 5] = False
    weight = ndimage.gaussian_filter(shell.astype("f4"), 0.5)
    scan = head_of(values * (1 - weight) + weight * np.percentile(values[mask], 35), affine)
    found = strip(scan, register(scan, fine=False).priors)
    inside = found.image.data > 0
    assert found.flags == ["bright_dura: a sheet was peeled off"]
    assert inside[shell].mean() < 0.3
    assert inside[mask].mean() > 0.96


def test_a_loose_mask_is_no_part_of_the_intracranial_volume(clean):
    files = clean().files
    scan, priors = head_of(*head()), AtlasPriors.open(files["priors"], files["warp"])
    mask, found = clean()["mask"] > 0, []
    for inside in (mask, ndimage.binary_dilation(mask, iterations=2)):
        brain = Brain(scan, scan.image.with_values(inside))
        labels = label(brain, priors, [Image.open(files["field"])])
        found.append(measure_volumes(brain, priors, labels.aseg, labels.wmh, labels.cavity))
    assert found[1].ml["icv_ml"] == pytest.approx(found[0].ml["icv_ml"], rel=0.01)
    assert [[flag.partition(":")[0] for flag in each.flags] for each in found] == [
        [],
        ["loose_mask"],
    ]


@pytest.mark.parametrize(
    ("other", "expected"),
    [
        ("07_FLAIR", []),
        ("19_FLAIR", ["channel_mismatch: image"]),
        ("07_T1w", ["channel_copy: image"]),
    ],
)
def test_a_stripped_channel_must_be_the_same_brain_in_another_contrast(data, other, expected):
    images = []
    for name in ("07_T1w", other):
        scan = nb.load(data / f"lesions/bids/sub-{name[:2]}/anat/sub-{name}.nii.gz")
        images.append(Image.open(scan.slicer[::2, ::2, ::2]))
    mask = images[0].with_values(images[0].data > 0)
    assert align(Head(images, ["T1w", "FLAIR"]), mask).flags == expected


def test_the_second_inversion_darkens_the_air_of_a_unit1_and_leaves_its_tissue(tmp_path, clean):
    (values, affine), (density, _) = head(), head(contrast="PDw")
    density = density * (density > 150)
    first = density * np.tan(np.arcsin(np.clip(values / 600 - 1, -1, 1)) / 2)
    noise = np.random.default_rng(0).normal(0, 10, (*values.shape, 4)).view(complex)
    first, second = first + noise[..., 0], density + noise[..., 1]
    uniform = 4095 * (0.5 + (first.conj() * second).real / (abs(first) ** 2 + abs(second) ** 2))
    scan = write(tmp_path / "a_UNIT1.nii", uniform.astype("f4"), affine)
    inversion = write(tmp_path / "inv.nii", abs(second).astype("f4"), affine)
    conform = Conform(in_file=scan, contrasts=["UNIT1"], inversion_file=inversion)
    found = Image.open(conform.run(cwd=str(tmp_path)).outputs.out_file).data
    air, brain = ~ndimage.binary_dilation(density > 0), np.isin(clean()["dseg"], (1, 2))
    assert found[air].mean() < 0.05 * uniform[air].mean()
    np.testing.assert_allclose(found[brain], uniform[brain], rtol=0.01)

    write(inversion, abs(second[1:]).astype("f4"), affine)
    with pytest.raises(RefusalError, match=r"^inv\.nii: its grid is not that of a_UNIT1\.nii"):
        conform.run(cwd=str(tmp_path))


def test_a_unit1_is_selected_with_its_own_second_inversion(tmp_path):
    others = ("inv-1_MP2RAGE", "inv-2_part-phase_MP2RAGE", "inv-2_part-mag_MP2RAGE")
    names = ("UNIT1", "run-2_UNIT1", *others)
    bids = make_dataset(tmp_path, *(f"sub-01_{name}" for name in names))
    settings = Settings(channels="UNIT1", methods="afcm", skull_strip="morphology")
    scans = find_scans(Selection(bids), settings.channels, {}, tmp_path / "out")
    assert [scan.inputs.get("inversion") for scan in scans] == [
        bids / "sub-01/anat/sub-01_inv-2_part-mag_MP2RAGE.nii.gz",
        None,
    ]
    assert Head([], settings.channels).contrast == "T1w"
