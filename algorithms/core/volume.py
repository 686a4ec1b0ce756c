"""What every method takes and what it gives back."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

Array = np.ndarray[Any, Any]
Box = tuple[slice, ...]
Spacing = tuple[float, ...]

TISSUES = ("GM", "WM", "CSF")
GM, WM, CSF = range(3)


class UnusableImageError(ValueError):
    """The image cannot give a result. The message is a clause with the cause and the cure."""


@dataclass(frozen=True)
class Volume:
    """The images of one head, cropped to a margin around the brain. A 2-D slice has Z = 1.

    channels: (C, X, Y, Z) float32, finite and not negative, on any scale; intact outside the mask.
    mask: (X, Y, Z) bool, the voxels to fit and label.
    spacing: voxel size in mm.
    priors: (3, X, Y, Z) float32 atlas probabilities of GM, WM and CSF, which sum to at most 1.
    slice_axis: the axis along which slices were acquired.
    nuclei: (X, Y, Z) float32, the part of the GM prior that is thalamus or basal ganglia.
    ventricles: (X, Y, Z) float32, the part of the CSF prior that is lateral ventricle.
    """

    channels: Array
    mask: Array
    spacing: Spacing
    priors: Array | None = None
    slice_axis: int = 2
    nuclei: Array | None = None
    ventricles: Array | None = None

    def __post_init__(self) -> None:
        if self.channels.ndim != 4 or self.channels.shape[1:] != self.mask.shape:
            raise ValueError(f"channels {self.channels.shape} do not fit mask {self.mask.shape}")
        if self.priors is not None and self.priors.shape != (3, *self.mask.shape):
            raise ValueError(f"priors {self.priors.shape} do not fit mask {self.mask.shape}")
        if not self.mask.any():
            raise UnusableImageError("its brain mask is empty; give a mask that covers the brain")

    @classmethod
    def of(
        cls,
        image: Array,
        mask: Array | None = None,
        spacing: Spacing = (1.0, 1.0, 1.0),
        priors: Array | None = None,
    ) -> "Volume":
        """Wrap one 2-D or 3-D image. Without a mask, every positive voxel counts."""
        image = np.atleast_3d(np.asarray(image, np.float32))
        mask = image > 0 if mask is None else np.atleast_3d(np.asarray(mask, bool))
        if priors is not None:
            priors = np.asarray(priors, np.float32).reshape(3, *image.shape)
        return cls(image[None], mask, (*map(float, spacing), 1.0)[:3], priors)

    @property
    def image(self) -> Array:
        """The first channel."""
        return self.channels[0]


@dataclass(frozen=True)
class Fit:
    """A method's result, on the grid of its `Volume`.

    log_field: (C, X, Y, Z) float32 log of the multiplicative field, up to a constant. It is finite
        everywhere and continues smoothly for a few millimetres beyond the mask.
    fractions: (3, X, Y, Z) float32 GM, WM and CSF, which sum to 1 in the mask; None if the method
        leaves the labelling to the default classifier.
    trace: the method's objective after each iteration.
    slice_gains: the first channel's log gain for each slice, already part of `log_field`.
    chosen: values that the method chose from the data, as JSON, for the sidecar.
    """

    log_field: Array
    fractions: Array | None = None
    trace: tuple[float, ...] = ()
    converged: bool = True
    slice_gains: Array | None = None
    chosen: dict[str, Any] = field(default_factory=dict)


def largest(fractions: Array) -> Array:
    """GM, WM or CSF, as uint8. Several times as fast as `argmax` along the first axis."""
    grey, white, csf = fractions
    return np.maximum((csf > np.maximum(grey, white)) * np.uint8(CSF), white > grey)


def rows_of(mask: Array) -> Array:
    """(X, Y, 1) whether each row along the last axis holds any of a mask."""
    return mask.max(2, keepdims=True)


def spans(marks: Array) -> Array:
    """For each row of a matrix, its first true column and the one after its last; or 0 and 0."""
    limits = np.stack([marks.argmax(1), marks.shape[1] - marks[:, ::-1].argmax(1)], 1)
    return limits * marks.max(1, keepdims=True)


def bounding_box(mask: Array, spacing: Spacing, margin_mm: float = 0.0) -> Box:
    """The slices that hold a mask that is not empty, and a margin around it."""
    box, slowest = [], int(np.abs(mask.strides).argmax())
    shadow = mask.any(slowest, keepdims=True)  # one quick pass, which serves the other two axes
    for axis, size in enumerate(spacing):
        others = tuple(a for a in range(3) if a != axis)
        filled = np.flatnonzero(np.any(mask if axis == slowest else shadow, others))
        margin = round(margin_mm / size)
        start, stop = int(filled[0]) - margin, int(filled[-1]) + 1 + margin
        box.append(slice(max(start, 0), min(stop, mask.shape[axis])))
    return tuple(box)
