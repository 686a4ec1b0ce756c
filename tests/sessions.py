"""Sessions of one simulated head, with known changes. It is labelled only once."""

from functools import cache

import nibabel as nb
import numpy as np
from nibabel.affines import from_matvec
from scipy import ndimage
from scipy.spatial.transform import Rotation

import unshade
from unshade.bidsapp.demo import head_anatomy, shading
from unshade.stages.change.course import follow
from unshade.stages.change.runs import average
from unshade.stages.change.visit import Visit
from unshade.stages.head import Head
from unshade.stages.images.image import Image

VOXEL_MM = 3.0
SHORTFALL = 0.3  # of a loss, since such voxels hardly resolve the CSF that takes the brain's place
TURNED = from_matvec(Rotation.from_rotvec([0.1, -0.05, 0.15]).as_matrix(), [9, -14, 6])


@cache
def labelled():
    return unshade.segment(raw(0, world=np.eye(4)), threads=1)


def labels():
    """The mask and the structures."""
    brain = labelled()
    return [np.array(image.dataobj) for image in (brain.mask, brain.aseg)]


@cache
def signal(loss):
    """Of a head whose brain has lost a share of its volume. CSF fills the gap to the skull."""
    shares, grid = head_anatomy(VOXEL_MM)
    scale, centre = (1 - loss) ** (-1 / 3), np.array(ndimage.center_of_mass(shares[1]))
    grey, white = (
        ndimage.affine_transform(x, scale * np.eye(3), centre * (1 - scale)) for x in shares[:2]
    )
    fluid = shares[:3].sum(0) - grey - white
    return np.tensordot([496, 800, 176, 48, 960], [grey, white, fluid, *shares[3:]], 1), grid


def acquired(values, seed):
    real, imaginary = np.random.default_rng(seed).normal(0, 12, (2, *values.shape))
    return np.hypot(values + real, imaginary).astype("f4")


def visit(label="ses-2", *, change=None, loss=0, world=TURNED, protocol=None, years=None):
    """`change` takes and returns the image. `world` moves the whole head, in the header."""
    (image, grid), (mask, aseg) = signal(loss), labels()
    image = acquired(image, list(label.encode()))
    arrays = change(image) if change else image, mask, aseg
    image, mask, aseg = (Image.on_grid(values, grid.moved(world)) for values in arrays)
    return Visit(label, [image], ["T1w"], mask, aseg, labelled().metrics, protocol or {}, years)


def first(**more):
    return visit("ses-1", world=np.eye(4), protocol={"EchoTime": 0.003}, **more)


def step(later):
    (only,) = follow([first(), later]).steps
    return only


def refolded(image):
    """As another person's, whose folds lie elsewhere."""
    shift = ndimage.gaussian_filter(
        np.random.default_rng(0).normal(size=(3, *image.shape)), (0, 2, 2, 2)
    )
    return ndimage.map_coordinates(
        image, np.indices(image.shape) + 2 * shift / shift.std(), order=1
    )


def raw(seed, loss=0, world=TURNED):
    """A scan as it would be acquired."""
    values, grid = signal(loss)
    return nb.Nifti1Image(acquired(values * shading(grid), seed), world @ grid.affine)


def shaken(image):
    """The head swayed by 4 mm, forwards and back."""
    values = image.get_fdata()
    moved = sum(ndimage.shift(values, (0, mm / VOXEL_MM, 0), order=1) for mm in (-4, 4))
    return nb.Nifti1Image(0.4 * values + 0.3 * moved, image.affine)


def averaged(*images):
    for number, image in enumerate(images, 1):
        image.set_filename(f"run-{number}.nii")
    return average([Head.of([image], ["T1w"]) for image in images])


CAUSES = {
    "other_head": lambda: visit(change=refolded),
    "protocol_change": lambda: visit(protocol={"EchoTime": 0.004}),
    "contrast_change": lambda: visit(change=lambda image: image * (image / 800) ** 0.4),
    "drift_unknown": lambda: visit(change=lambda image: image * labels()[0]),
}
