"""Doubt a scan whose shape or size is not the person's, as then no volume is."""

import numpy as np
from nibabel.affines import apply_affine

from ...algorithms.core.volume import Array, bounding_box
from ...algorithms.measures.geometry import Step, stretches
from ..images.image import Image
from .flags import flag

_STEP = 0.31  # scans downsampled by nearest neighbour reach 0.27, and others 0.17
# About four SDs, from side to side, front to back and top to bottom. Peoples differ most in length.
_STRETCH = np.array([1.17, 1.22, 1.16])
_DIRECTIONS = ("from side to side", "from front to back", "from top to bottom")
_SAME_SIZE = 0.15  # in volume; a usual brain is 28% smaller than the template's, with an SD of 8%
_TEMPLATE_CODES = (3, 4, 5)  # NIfTI's for Talairach, MNI152 and any other template
# The fields of view in mm of FSL's MNI152, ICBM 2009a and 2009c, SPM's default box and CAT12's.
_TEMPLATE_VIEWS = (
    (182, 218, 182),
    (197, 233, 189),
    (193, 229, 193),
    (158, 190, 157),
    (170, 206, 170),
)
_SAME_VIEW_MM = 2.5


def check_slices(image: Image, brain: Array, name: str = "") -> list[str]:
    """Whether the anatomy leaps between two slices. They are named as the file counts them."""
    box = bounding_box(brain, image.grid.spacing)
    step = Step.find(image.intensities(box, copy=False), brain[box], image.grid.spacing)
    if step.drop <= _STEP:
        return []
    to_file = np.linalg.inv(image.header.grid.affine) @ image.grid.crop(box).affine
    pair = apply_affine(to_file, np.outer([step.index, step.index + 1], np.eye(3)[step.axis]))
    axis = int(np.ptp(pair, axis=0).argmax())
    first, where = round(pair[:, axis].min()), f" in {name}" if name else ""
    return [flag("lost_slices", f"between {'ijk'[axis]} = {first} and {first + 1}{where}")]


def check_shape(image: Image, affine: Array) -> list[str]:
    """`affine` leads from the template's world to the scan's."""
    if _claims_a_template(image) and abs(np.linalg.det(affine) - 1) < _SAME_SIZE:
        return [flag("template_size")]
    found = stretches(affine, image.grid)
    excess = np.abs(np.log(found)) / np.log(_STRETCH)
    if excess[axis := int(excess.argmax())] > 1:
        return [flag("proportions", f"{found[axis]:.0%} of the usual {_DIRECTIONS[axis]}")]
    return []


def _claims_a_template(image: Image) -> bool:
    """A few people have the template's size by nature, so the header or the grid must agree."""
    nifti, view = image.header.nifti, np.multiply(image.grid.shape, image.grid.spacing)
    coded = any(nifti[code] in _TEMPLATE_CODES for code in ("sform_code", "qform_code"))
    return coded or bool((np.abs(view - _TEMPLATE_VIEWS).max(1) < _SAME_VIEW_MM).any())
