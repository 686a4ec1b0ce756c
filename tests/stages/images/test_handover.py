"""Images that pass from stage to stage in memory."""

import numpy as np
import pytest

from unshade.algorithms.core.grid import Grid
from unshade.bidsapp.execution.processes import Child, wait_for_any
from unshade.stages.errors import RefusalError
from unshade.stages.images.handover import in_memory
from unshade.stages.images.image import Image

VALUES = np.random.default_rng(0).random((20, 21, 22), "f4")
IMAGE = Image.on_grid(VALUES, Grid.of(VALUES.shape, (1, 1, 1)))
ROOM_FOR_ONE = 1.5 * VALUES.nbytes / 2**30


def test_what_does_not_fit_is_written(tmp_path):
    first, second = tmp_path / "first.nii", tmp_path / "second.nii"
    with in_memory(ROOM_FOR_ONE):
        for path in (first, second):
            assert np.array_equal(Image.open(IMAGE.save(path)).data, VALUES)
    assert first.stat().st_size + VALUES.nbytes == second.stat().st_size
    with pytest.raises(RefusalError, match="shorter than its header"):
        Image.open(first)


def test_an_image_that_is_saved_again_replaces_the_first(tmp_path):
    larger = np.tile(VALUES, 2)
    with in_memory(ROOM_FOR_ONE):
        IMAGE.save(path := tmp_path / "image.nii")
        Image.on_grid(larger, Grid.of(larger.shape, (1, 1, 1))).save(path)
        assert np.array_equal(Image.open(path).data, larger)


def test_a_fork_reads_what_is_kept_and_writes_its_own(tmp_path):
    with in_memory(1):
        ours = IMAGE.save(tmp_path / "ours.nii")
        fork = Child(
            lambda _: Image.open(ours).save_like(2 * Image.open(ours).data, tmp_path / "theirs.nii")
        )
        while not fork.ended:
            wait_for_any([fork])
            fork.receive()
    assert np.array_equal(Image.open(fork.result).data, 2 * VALUES)
