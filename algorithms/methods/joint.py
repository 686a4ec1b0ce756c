"""The default method: a spline field that is fitted to the denoised image's pure tissue."""

from dataclasses import dataclass

import numpy as np

from ..core.grid import resize
from ..core.sampling import Sample, coarsened, typical_level
from ..core.threads import together
from ..core.volume import Array, Fit, Volume
from ..fields.slice_gains import SliceGains, rough_slice_gains
from ..fields.spline_field import SplineField
from ..preparation.denoising import noise_of, non_local_means
from ..tissues.alternation import SETTLED, SampledField, alternate, fit_given_tissues
from ..tissues.evidence import Evidence

_FINEST_MM = 1.0  # finer voxels tell no more about a smooth field
_SAMPLE_MM = 2.6
_SLICE_ORDERS = {"none": None, "offset": 0, "polynomial": 2}
_MAX_ITERATIONS = 40


@dataclass(frozen=True)
class Parameters:
    """smoothness: the weight of the field's roughness; None chooses it from the data."""

    smoothness: float | None = None
    knot_mm: float = 30.0
    slices: str = "none"


def fit(volume: Volume, parameters: Parameters = Parameters()) -> Fit:
    """The field of each channel. The first, of any contrast, tells the others the tissues."""
    order, axis, shape = _SLICE_ORDERS[parameters.slices], volume.slice_axis, volume.mask.shape
    whole_axis = None if order is None else axis
    volume = coarsened(volume, _FINEST_MM, keep=whole_axis)
    slices, jumps = None, [np.float32(0)] * len(volume.channels)
    if order is not None:
        slices = SliceGains.zero(1, volume.mask.shape, axis, order)
        jumps = [rough_slice_gains(volume, channel) for channel in range(len(volume.channels))]
    sample = Sample.of(volume, _SAMPLE_MM, whole_axis)
    images, spline = together(
        lambda: [_denoised(volume, channel, jump) for channel, jump in enumerate(jumps)],
        lambda: SplineField(volume.mask.shape, volume.spacing, sample.box, parameters.knot_mm),
    )
    evidence = Evidence.of(volume, images[0], sample)
    fields = [SampledField(spline, evidence.sample, slices) for _ in images]

    _, pure, smoothness, trace = alternate(
        fields[0], evidence, parameters.smoothness, _MAX_ITERATIONS
    )
    for field, image in zip(fields[1:], images[1:], strict=True):
        fit_given_tissues(field, evidence.sample.take(image), pure, smoothness)

    gains = fields[0].slices
    logs = [field.everywhere() + jump for field, jump in zip(fields, jumps, strict=True)]
    return Fit(
        resize(np.stack(logs), shape),
        trace=tuple(100 * change for change in trace),
        converged=trace[-1] < 3 * SETTLED,
        slice_gains=np.ravel(jumps[0]) + gains.coefficients[:, 0, 0] if gains else None,
        chosen={"smoothness": float(f"{smoothness:.3g}")},
    )


def _denoised(volume: Volume, channel: int, log_gains: Array | np.float32) -> Array:
    level = typical_level(volume, channel)
    image = volume.channels[channel] / (level * np.exp(log_gains))
    sigma = float(noise_of(volume, channel) / level)
    return non_local_means(
        image, sigma, volume.spacing, reach=1.8, strength=0.6, within=volume.mask
    )
