"""The stored transforms of a fine warp that is known, as ITK reads them."""

from pathlib import Path

import nibabel as nb
import numpy as np
import pytest
import SimpleITK as sitk
import warps

from unshade.algorithms.core.grid import resample
from unshade.algorithms.registration.nonrigid import Warp
from unshade.stages.errors import RefusalError
from unshade.stages.images.transforms import read_warp, write_warp

LPS = np.array([-1, -1, 1])


def test_both_transforms_are_the_warp_and_their_files_are_small(tmp_path):
    files = warps.registration(tmp_path)
    there, back = (sitk.ReadTransform(files[way]) for way in ("to_template", "from_template"))
    grid = warps.scan_grid((9, 9, 9))
    scan, template = (
        p.reshape(3, -1).T * LPS for p in (warps.points(grid), warps.in_template(grid))
    )
    inside = np.linalg.norm(template, axis=1) < 55
    errors = [
        np.linalg.norm(
            [*map(transform.TransformPoint, start[inside].tolist())] - end[inside], axis=1
        )
        for transform, start, end in ((back, scan, template), (there, template, scan))
    ]
    assert np.max(errors) < 0.05
    raw_bytes = 3 * 4 * np.prod(warps.cube(70, 2.0).shape)
    assert Path(files["to_template"]).stat().st_size < raw_bytes / 3


def test_a_round_trip_is_short_between_the_nodes_of_a_field_with_sharp_bends():
    grid, between = warps.cube(30, 2.0), warps.cube(20, 0.7)
    forward = (1.5 * np.sin(warps.points(grid)[[1, 2, 0]] / 3)).astype("f4")
    inverse = Warp(np.eye(4), forward, grid).inverse_displacement()
    out = resample(inverse, grid, between)
    error = np.linalg.norm(out + resample(forward, grid, between, out), axis=0)
    assert error.max() < 0.2  # the exact inverse at the nodes would give 0.24


def test_a_fivefold_stretch_is_inverted_without_a_fold():
    grid = warps.cube(30, 2.0)
    forward = np.zeros((3, *grid.shape), "f4")
    forward[0] = 12 * np.tanh(warps.points(grid)[0] / 3 - 0.2)
    inverse = Warp(np.eye(4), forward, grid).inverse_displacement()
    back = (warps.points(grid) + inverse)[0, 3:-3]
    assert np.diff(back, axis=0).min() > 0.2
    assert np.abs(inverse + resample(forward, grid, grid, inverse))[:, 3:-3].max() < 0.3


def test_the_warp_between_stages_is_exact_and_itk_reads_it(tmp_path):
    grid = warps.cube(70, 4.0)
    warp = Warp(warps.POSE, warps.bend(*warps.points(grid)).astype("f4"), grid)
    stored = read_warp(path := write_warp(warp, tmp_path / "warp.h5"))
    np.testing.assert_array_equal(stored.displacement, warp.displacement)
    np.testing.assert_allclose(stored.affine, warp.affine, atol=1e-12)
    scan = warps.scan_grid((30, 30, 30))
    there = sitk.ReadTransform(path).TransformPoint((scan.world(np.full(3, 2)) * LPS).tolist())
    np.testing.assert_allclose(there * LPS, warp.places(scan)[:, 2, 2, 2], atol=1e-3)


def test_the_published_files_are_read_as_a_warp_and_its_inverse(tmp_path):
    files, scan = warps.registration(tmp_path), warps.cube(20, 5.0).moved(warps.POSE)
    there = read_warp(files["from_template"]).places(scan)
    np.testing.assert_allclose(there, warps.in_template(scan), atol=0.05)
    template = warps.cube(20, 5.0)
    back = read_warp(files["to_template"]).places(template)
    aligned = nb.affines.apply_affine(np.linalg.inv(warps.POSE), back.T).T
    np.testing.assert_allclose(aligned + warps.bend(*aligned), warps.points(template), atol=0.05)


def test_a_file_that_is_no_warp_is_refused(tmp_path):
    (tmp_path / "warp.h5").write_text("text")
    with pytest.raises(RefusalError, match=r"^warp\.h5: it is no ITK file"):
        read_warp(tmp_path / "warp.h5")
