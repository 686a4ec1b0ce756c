"""Images that are no anatomical head, and series, through `correct` and `unshade-image`."""

import json

import nibabel as nb
import numpy as np
import pytest
from heads import head, read

import unshade
from unshade.bidsapp import image as command

pytestmark = pytest.mark.filterwarnings("error::unshade.FlagWarning")

X, Y, Z = np.indices((48, 44, 30)) * 3.0 - np.reshape([70, 64, 44], (3, 1, 1, 1))
LIMB = np.hypot(X, Y) < 58
FIELD = np.exp(X / 250 + Z / 300)
GAINS = np.array([1, 0.98, 1.03, 0.6])


def limb():
    """Muscle with bones in it, which hold bright marrow."""
    bones = np.hypot(np.abs(X) - 22, Y)
    signal = np.select([bones < 8, bones < 12, LIMB], [900, 60, 400], 0) * FIELD
    real, imaginary = np.random.default_rng(0).normal(0, 6, (2, *X.shape))
    return np.hypot(signal + real, imaginary).astype("f4")


def series(volume, affine):
    image = nb.Nifti1Image((volume[..., None] * GAINS).astype("i2"), affine)
    image.header.set_xyzt_units("mm", "sec")
    image.header["pixdim"][4] = 2.5
    return image


def spread(field, where):
    return np.log(field[where]).std()


def test_a_limb_loses_its_shading():
    result = unshade.correct(nb.Nifti1Image(limb(), np.diag([3, 3, 3, 1])), contrast="other")
    field, mask = result.field.get_fdata(), result.mask.get_fdata() > 0
    assert spread(field / FIELD, LIMB) < spread(FIELD, LIMB) / 3
    assert np.log(field[mask]).mean() == pytest.approx(0, abs=0.01)
    np.testing.assert_allclose(result.image.get_fdata() * field, limb(), rtol=1e-5)


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1), (0, 2, 1)])
@pytest.mark.parametrize("shape", [(48, 44), (48, 44, 1)])
def test_a_single_slice_in_any_plane_keeps_its_shape(order, shape):
    affine = np.diag([3, 3, 3, 1])[[*order, 3]]
    image = nb.Nifti1Image(limb()[:, :, 15].reshape(shape), affine)
    result = unshade.correct(image, contrast="other")
    assert result.image.shape == result.field.shape == result.mask.shape == shape
    np.testing.assert_array_equal(result.image.affine, affine)
    field, truth, inside = result.field.get_fdata().reshape(48, 44), FIELD[..., 15], LIMB[..., 15]
    assert spread(field / truth, inside) < spread(truth, inside) / 2


def test_a_small_animal_is_not_refused_for_its_size():
    image = nb.Nifti1Image(limb(), np.diag([0.1, 0.1, 0.1, 1]))
    field = unshade.correct(image, contrast="other").field.get_fdata()
    assert spread(field / FIELD, LIMB) < spread(FIELD, LIMB) / 2


def test_a_series_of_heads_gets_the_field_of_one():
    image = series(*head()).as_reoriented([[1, -1], [2, 1], [0, -1]])
    result, one = unshade.correct(image), unshade.correct(image.slicer[..., 0])
    field, brain = result.field.get_fdata(), one.mask.get_fdata() > 0
    assert spread(field / one.field.get_fdata(), brain) < 0.005
    restored = result.image.get_fdata() * field[..., None]
    np.testing.assert_allclose(restored, image.get_fdata(), rtol=1e-5)


def test_the_command_corrects_a_series_and_calls_it_neither_a_t1w_nor_a_brain(tmp_path):
    series(limb(), np.diag([-3, 3, 3, 1])).to_filename(path := tmp_path / "bold.nii.gz")
    out = tmp_path / "out"
    assert command.main([str(path), str(out), "--contrast", "other", "--nprocs", "1"]) == 0
    saved = unshade.correct(path, contrast="other").save(tmp_path / "ours")
    names = ["biasfield_other", "foreground_mask", "preproc_other"]
    for files in (out.glob("*.nii.gz"), saved):
        assert sorted(file.name for file in files) == [f"bold_desc-{n}.nii.gz" for n in names]
    for file in saved:
        np.testing.assert_array_equal(read(file), read(out / file.name))
    header = nb.load(out / "bold_desc-preproc_other.nii.gz").header
    assert header.get_data_shape() == (*X.shape, len(GAINS))
    assert (header.get_zooms()[3], header.get_xyzt_units()) == (2.5, ("mm", "sec"))
    assert (
        json.loads((out / "bold_desc-foreground_mask.json").read_text())["Method"] == "foreground"
    )


@pytest.mark.parametrize("volumes", [0, slice(None)], ids=["volume", "series"])
def test_the_commands_refusal_names_the_option(tmp_path, capfd, volumes):
    series(limb(), np.diag([3, 3, 3, 1])).slicer[..., volumes].to_filename(tmp_path / "a.nii")
    assert command.main([str(tmp_path / "a.nii"), str(tmp_path / "out"), "--nprocs", "1"]) != 0
    assert "--contrast other" in " ".join("".join(capfd.readouterr()).split())


def test_a_method_that_needs_a_brain_is_refused():
    with pytest.raises(unshade.RefusalError, match="not a method for the contrast other; choose"):
        unshade.correct(nb.Nifti1Image(limb(), np.eye(4)), contrast="other", method="joint")
