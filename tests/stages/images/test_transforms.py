"""The stored transforms of a fine warp that is known, as ITK reads them."""

from pathlib import Path

import numpy as np
import SimpleITK as sitk
import warps

from unshade.algorithms.core.grid import resample
from unshade.algorithms.registration.nonrigid import Warp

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
