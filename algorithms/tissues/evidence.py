"""What the mixture is told about each sampled voxel."""

from dataclasses import dataclass

import numpy as np

from ..core.kernels import kernel
from ..core.layout import contiguous
from ..core.sampling import Sample
from ..core.threads import over_slabs
from ..core.volume import Array, UnusableImageError, Volume

_FEWEST = 200


@dataclass(frozen=True)
class Evidence:
    """One value for each voxel of the sample; `slopes` is the size of the image's gradient."""

    sample: Sample
    values: Array
    slopes: Array
    priors: Array | None
    nuclei: Array

    @classmethod
    def of(cls, volume: Volume, image: Array, sample: Sample) -> "Evidence":
        """From the positive voxels of `image`, which is a version of the first channel."""
        box = sample.box
        sample = sample.where((volume.image[box] > 0) & (image[box] > 0))
        if sample.mask.sum() < _FEWEST:
            raise UnusableImageError("its brain mask holds almost no signal; check the mask")
        slopes = np.empty(sample.mask.shape, np.float32)
        places = (np.arange(length)[part] for length, part in zip(image.shape, box, strict=True))
        over_slabs(_slopes, len(slopes), contiguous(image), *places, slopes)
        values = sample.take(image)
        priors = None if volume.priors is None else sample.take(volume.priors)
        nuclei = np.zeros_like(values) if volume.nuclei is None else sample.take(volume.nuclei)
        return cls(sample, values, slopes[sample.mask], priors, nuclei)


@kernel
def _slopes(
    start: int, stop: int, image: Array, xs: Array, ys: Array, zs: Array, slopes: Array
) -> None:
    """The length of the central differences, at some of each axis's voxels."""
    nx, ny, nz = image.shape
    for i in range(start, stop):
        for j in range(len(ys)):
            x, y = xs[i], ys[j]
            right, left = image[min(x + 1, nx - 1), y], image[max(x - 1, 0), y]
            front, back = image[x, min(y + 1, ny - 1)], image[x, max(y - 1, 0)]
            row, out = image[x, y], slopes[i, j]
            for k in range(len(zs)):
                z = np.uint64(zs[k])
                up, down = row[np.uint64(min(zs[k] + 1, nz - 1))], row[np.uint64(max(zs[k] - 1, 0))]
                a, b, c = right[z] - left[z], front[z] - back[z], up - down
                out[k] = np.sqrt(a * a + b * b + c * c)
