"""Modulated maps and regional volumes, over a warp that is known."""

import csv
from pathlib import Path

import nibabel as nb
import numpy as np
import pytest
import warps
from heads import read, write

from unshade.algorithms.core.grid import Grid
from unshade.interfaces import RegionalVolumes, ToTemplate
from unshade.stages.atlases import templates
from unshade.stages.atlases.templates import TemplateFiles


@pytest.fixture(scope="module")
def registration(tmp_path_factory):
    return warps.registration(tmp_path_factory.mktemp("warp"))


@pytest.fixture
def carry(tmp_path, monkeypatch, registration):
    """Run ToTemplate onto a grid of the test's choice."""

    def run(fractions, grid, target, **inputs):
        template = write(tmp_path / "template.nii", np.zeros(target.shape, "u1"), target.affine)
        monkeypatch.setattr(templates, "locate", lambda _: TemplateFiles(template, None, ()))
        files = warps.write_tissues(tmp_path, [*fractions, fractions.sum(0)], grid)
        inputs |= {"in_file": files[3], "mask_file": files[3], "probseg_files": files[:3]}
        interface = ToTemplate(space="Toy", registration=registration, **inputs)
        return interface.run(cwd=str(tmp_path)).outputs.result

    return run


@pytest.mark.parametrize(
    ("spacing", "step_mm"),
    [
        ((2, 2, 2), 1.0),
        ((2, 2, 2), 1.5),
        ((1.2, 1.2, 1.2), 4.0),
        ((1, 1, 5), 2.0),
        ((2, 2, 2), 9.0),
    ],
)
def test_a_modulated_map_sums_to_the_native_volume(carry, spacing, step_mm):
    grid, target = warps.scan_grid(spacing), warps.cube(52, step_mm)
    fractions = warps.tissues(grid)
    result = carry(fractions, grid, target, modulate=True)
    native = fractions.sum((1, 2, 3)) * grid.voxel_ml
    modulated = [read(path).sum() * target.voxel_ml for path in result["modulated"]]
    np.testing.assert_allclose(modulated, native, rtol=0.003)
    assert read(result["probseg"][1]).sum() * target.voxel_ml > 1.03 * native[1]


def test_modulation_is_the_local_change_of_volume_on_an_oblique_grid(carry):
    turn = nb.affines.from_matvec(nb.eulerangles.euler2mat(0.3, 0, 0.2))
    grid, target = warps.scan_grid(), warps.cube(20, 1.0).moved(turn)
    result = carry(np.ones((3, *grid.shape), "f4"), grid, target, modulate=True)
    aligned = wanted = warps.points(target)
    for _ in range(40):
        aligned = wanted - warps.bend(*aligned)
    slopes = [warps.bend(*(aligned.T + 1e-4 * axis).T) - warps.bend(*aligned) for axis in np.eye(3)]
    stretch = np.linalg.det(np.eye(3) + np.array(slopes).transpose(2, 3, 4, 0, 1) / 1e-4)
    inner = (slice(1, -1),) * 3
    expected = np.linalg.det(warps.POSE) / stretch
    assert expected.max() > 1.5 * expected.min()
    np.testing.assert_allclose(read(result["modulated"][0])[inner], expected[inner], rtol=0.04)


def test_structures_keep_their_codes_and_sides_and_lesions_their_place(carry, tmp_path):
    grid, target = warps.scan_grid(), warps.cube(50, 1.5)
    fractions, there = warps.tissues(grid), warps.in_template(grid)
    codes = np.where(there[0] < 0, 17, 53) * (fractions.sum(0) > 0.5)
    lesion = np.linalg.norm(there.T - (-12, 8, 5), axis=-1).T < 7
    aseg = write(tmp_path / "codes.nii", codes.astype("u1"), grid.affine)
    wmh = write(tmp_path / "lesion.nii", lesion.astype("f4"), grid.affine)
    result = carry(fractions, grid, target, aseg_file=aseg, wmh_file=wmh)
    found, points = read(result["aseg"]), warps.points(target)
    core = np.linalg.norm(points, axis=0) < 35
    assert set(np.unique(found)) == {0, 17, 53}
    assert (found[core & (points[0] < -2)] == 17).all() and (
        found[core & (points[0] > 2)] == 53
    ).all()
    weights = read(result["wmh"]).ravel()
    np.testing.assert_allclose(
        points.reshape(3, -1) @ weights / weights.sum(), (-12, 8, 5), atol=0.3
    )


def measure(folder, registration, fractions, grid, atlas):
    files = warps.write_tissues(folder, fractions, grid)
    interface = RegionalVolumes(
        probseg_files=files, labels_file=atlas[0], table_file=atlas[1], registration=registration
    )
    with Path(interface.run(cwd=str(folder)).outputs.result["volumes"]).open() as file:
        return list(csv.DictReader(file, delimiter="\t"))


@pytest.mark.parametrize("spacing", [(1.2, 1.2, 1.2), (2, 2, 2), (5, 1, 1)])
def test_each_region_has_the_tissue_that_lies_in_it(tmp_path, registration, spacing):
    grid, fine = warps.scan_grid(spacing), warps.scan_grid((1, 1, 1))
    atlas = warps.write_atlas(tmp_path / "halves.nii.gz", ("001", "=NA"))
    rows = measure(tmp_path, registration, warps.tissues(grid), grid, atlas)
    left, truth = warps.in_template(fine)[0] < 0, warps.tissues(fine)[:2] * fine.voxel_ml
    expected = [truth[:, side].sum(1) for side in (left, ~left)]
    assert [(row["index"], row["name"]) for row in rows] == [("7", "001"), ("1002", "'=NA")]
    found = [[float(row[tissue]) for tissue in ("gm_ml", "wm_ml")] for row in rows]
    np.testing.assert_allclose(found, expected, rtol=0.01)


def test_left_stays_left_in_a_scan_of_another_axis_order(tmp_path, registration):
    grid = warps.scan_grid()
    fractions = warps.tissues(grid)
    fractions[0] *= warps.in_template(grid)[0] < -3
    stored = fractions[:, ::-1].transpose(0, 2, 3, 1)
    turned = grid.crop((slice(None, None, -1), slice(None), slice(None)))
    turned = Grid(stored.shape[1:], turned.affine[:, [1, 2, 0, 3]])
    atlas = warps.write_atlas(tmp_path / "halves.nii.gz")
    left, right = measure(tmp_path, registration, stored, turned, atlas)
    assert float(left["gm_ml"]) == pytest.approx(fractions[0].sum() * grid.voxel_ml, rel=1e-4)
    assert float(right["gm_ml"]) == 0


@pytest.mark.parametrize("padded", [False, True])
def test_a_region_that_is_cut_off_or_empty_has_no_volume(tmp_path, registration, padded):
    grid = warps.scan_grid()
    fractions, kept = warps.tissues(grid), (slice(0, 38), slice(None), slice(None))
    if padded:
        fractions[:, kept[0].stop :] = 0
    else:
        fractions, grid = fractions[:, *kept], grid.crop(kept)
    atlas = warps.write_atlas(tmp_path / "halves.nii.gz")
    atlas[1].write_text(atlas[1].read_text() + "5\tabsent\n")
    left, right, absent = measure(tmp_path, registration, fractions, grid, atlas)
    assert float(left["gm_ml"]) > 20
    assert right["gm_ml"] == right["wm_ml"] == absent["gm_ml"] == "n/a"
