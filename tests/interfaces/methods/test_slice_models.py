"""`slices="auto"` chooses the simplest model that the jumps between slices call for."""

import nibabel as nb
import numpy as np
import pytest
from heads import read

from unshade import interfaces
from unshade.bidsapp.demo import simulate_head


@pytest.fixture(scope="module")
def head(tmp_path_factory):
    """A head, and the inputs that give its mask and priors."""
    folder, image = tmp_path_factory.mktemp("head"), simulate_head(3.0)
    image.to_filename(path := folder / "head.nii")
    priors = interfaces.AtlasRegistration(in_file=path).run(cwd=str(folder)).outputs.priors_file
    strip = interfaces.SkullStrip(in_file=path, priors_file=priors).run(cwd=str(folder)).outputs
    return image, {"priors_file": priors, "mask_file": strip.mask_file}


def corrected(head, folder, gains, **options):
    image, brain = head
    folder.mkdir()
    striped = (image.get_fdata() * np.exp(gains)).astype("f4")
    nb.Nifti1Image(striped, image.affine).to_filename(path := folder / "striped.nii")
    return interfaces.EMCorrection(in_files=[path], **options, **brain).run(cwd=str(folder)).outputs


@pytest.mark.parametrize(
    ("jump", "acquisition", "model"),
    [
        (lambda x, y: 0 * x, "2D", "none"),
        (lambda x, y: 0 * x + 0.05, "2D", "offset"),
        (lambda x, y: 0.1 * x, "2D", "polynomial"),
        (lambda x, y: 0.05 + 0.1 * y, "2D", "polynomial"),
        (lambda x, y: 0.1 * x, "3D", "none"),
    ],
)
def test_the_model_follows_the_data(head, tmp_path, jump, acquisition, model):
    x, y, z = np.indices(head[0].shape)
    gains = (-1.0) ** z * jump(2 * x / x.max() - 1, 2 * y / y.max() - 1)
    found = corrected(head, tmp_path / "striped", gains, acquisition=acquisition)
    assert found.fit["parameters"]["slices"] == model
    if model == "none":
        return
    mask = read(head[1]["mask_file"])[..., 1:] > 0
    jumps = np.diff(gains)[mask]
    left = np.diff(np.log(read(found.field_files)))[mask] - jumps
    # Slice terms take up some anatomy even without stripes: in this coarse head, a quarter as much
    # as the jumps of the pure tilt. That case can meet the third only once this is taken off.
    clean = corrected(head, tmp_path / "clean", 0, slices=model, acquisition="2D")
    anatomy = np.diff(np.log(read(clean.field_files)))[mask]
    assert (left - anatomy).std() < jumps.std() / 3
    assert left.std() < jumps.std() / (3 if jump(0, 0) else 2)
