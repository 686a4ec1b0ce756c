"""Masks and atlases get the checks that a scan gets."""

import tracemalloc

import nibabel as nb
import numpy as np
import pytest
from app_datasets import make_dataset, unshade
from heads import head, write
from warps import TEMPLATE, write_atlas

from unshade.algorithms.core.grid import Grid
from unshade.algorithms.measures.morphometry import shares_within
from unshade.algorithms.registration.nonrigid import Warp
from unshade.interfaces import RefusalError, SkullStrip
from unshade.stages.atlases.parcellations import Parcellation, ParcellationFiles
from unshade.stages.images.accompanying import held_gb
from unshade.stages.images.image import Image
from unshade.stages.quality.flags import merged
from unshade.workflows import Settings
from unshade.workflows.spaces import init_spaces_wf

VALUES, AFFINE = head()
MASK = VALUES > 500
MIRROR = np.diag([-1, 1, 1, 1])


def in_doubt(path, code):
    image = nb.load(path, mmap=False)
    doubtful = nb.Nifti1Image(np.asarray(image.dataobj), None)
    doubtful.header.set_zooms(image.header.get_zooms())
    if code == "orientation_conflict":
        doubtful.set_sform(image.affine, 1)
        doubtful.set_qform(MIRROR @ image.affine, 1)
    doubtful.to_filename(path)
    return path


def stripped(folder, **masks):
    scan = write(folder / "head.nii", VALUES, AFFINE)
    return SkullStrip(in_file=scan, strategy="none", **masks).run(cwd=str(folder)).outputs


@pytest.mark.parametrize("code", ["orientation_conflict", "orientation_missing"])
@pytest.mark.parametrize("role", ["mask_file", "lesion_file"])
def test_a_mask_with_a_doubtful_header_is_flagged_by_name(tmp_path, role, code):
    mask = in_doubt(write(tmp_path / "drawn.nii", MASK.astype("u1"), AFFINE), code)
    flags = stripped(tmp_path, **{role: mask}).flags
    assert merged([code], flags) == [code, f"{code}: drawn"]


@pytest.mark.parametrize("code", ["orientation_conflict", "orientation_missing"])
def test_an_atlas_with_a_doubtful_header_flags_each_scan(tmp_path, code):
    image, _ = write_atlas(tmp_path / "halves.nii.gz")
    write(
        image, np.full((20, 20, 20), 7, "u1"), Grid.between(*np.outer([-19, 19], [1] * 3), 2).affine
    )
    settings = Settings(atlases=f"{in_doubt(image, code)}:space-{TEMPLATE}")
    workflow = init_spaces_wf(settings, 1.0)
    assert workflow.get_node("flags").run().outputs.out == [f"{code}: halves"]
    assert workflow.get_node("collect")


def test_an_atlas_too_large_for_the_memory_is_refused_from_its_header(tmp_path, capsys):
    image, _ = write_atlas(tmp_path / "huge.nii.gz")
    header = nb.Nifti1Image(np.zeros((2, 2, 2), "u1"), np.diag([0.25, 0.25, 0.25, 1])).header
    header.set_data_shape((800, 800, 800))
    with nb.openers.Opener(image, "wb") as file:
        file.write(header.binaryblock + np.random.default_rng(0).bytes(600_000))
    bids = make_dataset(tmp_path / "bids", "sub-01_T1w")
    options = "--atlases", f"{image}:space-{TEMPLATE}", "--mem-gb", 2
    assert unshade(bids, tmp_path / "out", *options) == 66
    assert "huge.nii.gz: it needs about 4.6 GiB of memory" in capsys.readouterr().err


def test_a_fine_atlas_takes_no_more_memory_than_is_reckoned(tmp_path):
    image, table = write_atlas(tmp_path / "fine.nii")
    grid = Grid.between(np.full(3, -50), np.full(3, 50), 0.4)
    write(image, np.full(grid.shape, 1002, "i2"), grid.affine)
    coarse = grid.coarser(20)
    warp = Warp(np.eye(4), np.zeros((3, *coarse.shape), "f4"), coarse)
    ParcellationFiles.locate(f"{write_atlas(tmp_path / 'small.nii')[0]}:space-{TEMPLATE}").checked()
    tracemalloc.start()
    ParcellationFiles.locate(f"{image}:space-{TEMPLATE}").checked()
    atlas = Parcellation.read(image, table)
    shares = shares_within(grid.crop(np.s_[:, :, :126]), atlas.regions, atlas.grid, warp, 3)
    peak_gb = tracemalloc.get_traced_memory()[1] / 2**30
    tracemalloc.stop()
    assert shares.max() == pytest.approx(0.5, abs=0.01)
    assert peak_gb < held_gb(Image.open(image))


@pytest.mark.parametrize(("peak", "inside"), [(0.02, 0), (0.8, 3 / 8), (1, 1 / 2)])
def test_a_probability_counts_from_a_half(peak, inside):
    ramp = np.linspace(0, peak, 8000, dtype="f4").reshape(20, 20, 20)
    image = Image.open(nb.Nifti1Image(ramp, np.diag([5, 5, 5, 1])))
    assert image.mask_on(image.grid).mean() == pytest.approx(inside, abs=1e-3)


def test_a_faint_map_is_no_brain_mask_but_a_scaled_mask_is(tmp_path):
    faint = write(tmp_path / "faint.nii", 0.02 * VALUES / VALUES.max(), AFFINE)
    with pytest.raises(RefusalError, match=r"^faint\.nii: .* probabilities stay below 0\.5"):
        stripped(tmp_path, mask_file=faint)
    found = stripped(tmp_path, mask_file=write(faint, MASK * np.float32(0.02), AFFINE))
    np.testing.assert_array_equal(Image.open(found.mask_file).data, MASK)
