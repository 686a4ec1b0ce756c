"""Several contrasts, each on its own grid."""

import nibabel as nb
import numpy as np
import pytest
from heads import agreement, head, process, read, write
from scipy.spatial.transform import Rotation

from unshade.algorithms.core.grid import Grid
from unshade.bidsapp.demo import shading
from unshade.interfaces import AlignChannels, AtlasRegistration, JointCorrection, RefusalError
from unshade.interfaces.methods import interface_of
from unshade.stages.methods import METHODS

MOTION = nb.affines.from_matvec(Rotation.from_rotvec([0.1, -0.05, 0.07]).as_matrix(), [6, -9, 4])


@pytest.fixture
def session(tmp_path, clean, monkeypatch):
    monkeypatch.chdir(tmp_path)
    values, affine = head(2.5, "T2w")
    files = [
        write(tmp_path / "T1w.nii", *head()),
        write(tmp_path / "T2w.nii", values, MOTION @ affine),
    ]
    return {"in_files": files, "mask_file": clean().files["mask"]}


def test_motion_between_channels_is_found(session):
    outputs = AlignChannels(**session).run().outputs
    points = np.random.default_rng(0).uniform(-60, 60, (50, 3))
    found, true = (nb.affines.apply_affine(m, points) for m in (outputs.alignments[1], MOTION))
    assert np.linalg.norm(found - true, axis=1).max() < 1
    assert outputs.flags == []


def test_channel_of_something_else_is_flagged(session):
    values, affine = head(2.5, "T2w")
    write(
        session["in_files"][1],
        np.random.default_rng(0).permutation(values.ravel()).reshape(values.shape),
        affine,
    )
    assert AlignChannels(**session).run().outputs.flags == ["channel_alignment: T2w"]


@pytest.mark.parametrize("method", [name for name in METHODS if METHODS[name].multichannel])
def test_each_channel_gets_its_own_field_on_its_own_grid(session, method):
    priors = AtlasRegistration(in_file=session["in_files"][0]).run().outputs.priors_file
    correction = interface_of(method)(**session, priors_file=priors, alignments=[np.eye(4), MOTION])
    outputs = correction.run().outputs
    values, affine = head(2.5, "T2w")
    field = read(outputs.field_files[1])
    np.testing.assert_allclose(field * read(outputs.corrected_files[1]), values, rtol=1e-5)
    middle = np.s_[20:-20, 22:-22, 32:-20]
    true = shading(Grid(values.shape, affine))[middle]
    assert np.log(field[middle] / true).std() < 0.4 * np.log(true).std()


def test_channel_that_covers_part_is_flagged_and_little_is_refused(session):
    values, affine = head(2.5, "T2w")
    write(session["in_files"][1], values[:, :, :55], affine)
    assert JointCorrection(**session).run().outputs.flags[0].startswith("channel_coverage")
    write(session["in_files"][1], values[:, :, :30], affine)
    with pytest.raises(RefusalError, match=r"^T2w\.nii: it misses most of the brain"):
        JointCorrection(**session).run()


def test_em_needs_no_t1w(tmp_path, clean):
    result = process(write(tmp_path / "T2w.nii", *head(contrast="T2w")), "em", contrast="T2w")
    assert agreement(result["dseg"], clean()["dseg"]) > 0.75
    assert result.flags == []
