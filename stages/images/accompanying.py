"""Whatever goes with a scan enters here: a mask, edited labels, an atlas or a second inversion.

Each gets the scan's own checks of its header and its size.
"""

from ..quality.flags import flag
from .headers import BASE_GB, Source, check_memory
from .image import Image

_BYTES_PER_VOXEL = 8  # beyond those that it is stored in: its values, and the labels made of them


def open_accompanying(
    source: Source, memory_gb: float | None = None, *, any_size: bool = False
) -> Image:
    """Refuse all that would be refused in a scan's header, or would not fit in `memory_gb`."""
    image = Image.open(source, any_size=any_size)
    check_memory(image.header.path, BASE_GB + held_gb(image), memory_gb)
    return image


def held_gb(image: Image) -> float:
    """The memory that such an image adds to a step."""
    header = image.header
    return header.voxels * (header.nifti.get_data_dtype().itemsize + _BYTES_PER_VOXEL) / 2**30


def doubts_about(*images: Image | None) -> list[str]:
    """The flags of their headers. Each names its file, or it would be taken for the scan's."""
    return [flag(code, image.stem) for image in images if image for code in image.header.flags]
