"""Estimate each channel's bias field by one of the methods, and divide it out."""

from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any, TypedDict

import numpy as np

from ..algorithms.core.grid import resample
from ..algorithms.core.precision import FIELD_BITS, INTENSITY_BITS, round_mantissas
from ..algorithms.core.threads import together
from ..algorithms.core.volume import Array, Fit, Volume
from ..algorithms.fields.extrapolation import whole_field
from ..algorithms.fields.slice_gains import find_slice_model
from .brain import Brain, Crop
from .images.image import Image
from .images.priors import AtlasPriors
from .methods import PATCHES
from .quality.flags import flag

_MARGIN_MM = 10  # around the mask, for em's classes outside the brain
_EVERYWHERE_MM = 1e6  # as a margin


class FitRecord(TypedDict):
    """How one method ran. Everything is JSON.

    parameters: those that were given; `slices` is what "auto" resolved to.
    chosen: values that the method chose from the data.
    trace: its objective after each iteration; may be empty.
    slice_gains: each slice's gain in %, in the first channel; empty unless they were fitted.
    slice_axis: 0, 1 or 2 for slices stacked towards the right, the front or the top.
    """

    method: str
    parameters: dict[str, Any]
    chosen: dict[str, Any]
    trace: list[float]
    converged: bool
    slice_gains: list[float]
    slice_axis: int


@dataclass(frozen=True)
class Correction:
    """corrected, fields: one for each channel, on that channel's own grid.
    model: the method's own fractions of GM, WM and CSF, if it has any.
    """

    corrected: list[Image]
    fields: list[Image]
    model: Image | None
    fit: FitRecord
    flags: list[str]


def correct(
    brain: Brain,
    priors: AtlasPriors | None,
    method: str,
    parameters: dict[str, Any],
    *,
    acquisition: str | None = None,
    slice_axis: int | None = None,
) -> Correction:
    """`parameters` are fields of the method's `Parameters`, and `slices` may also be "auto".

    acquisition, slice_axis: "2D" or "3D", and the file's slice axis, if a sidecar states them.
    """
    head, everywhere = brain.head, method == PATCHES.name
    crop = Crop.of(brain, _EVERYWHERE_MM if everywhere else _MARGIN_MM)
    volume, wanted = crop.with_priors(priors), parameters.get("slices", "none")
    axes, slices, found = _slice_axes(head.image, slice_axis), "none", None
    if wanted != "none" and (wanted != "auto" or acquisition != "3D"):
        slices, found = find_slice_model(volume, axes)
    volume = replace(volume, slice_axis=axes[0] if found is None else found)
    parameters = parameters | ({"slices": slices} if wanted == "auto" else {})

    algorithm: Any = import_module(f"..algorithms.methods.{method}", __package__)
    fit: Fit = algorithm.fit(volume, algorithm.Parameters(**parameters))

    corrected, fields = [], []
    for index, (image, log_field) in enumerate(zip(head.images, fit.log_field, strict=True)):
        if everywhere:
            field = np.exp(
                log_field - np.float32(log_field[crop.mask].mean(dtype=float)), order="F"
            )
        else:
            field = whole_field(log_field, crop.mask, crop.box, head.grid)
        if index:
            there = head.grid.moved(brain.alignment(index))
            field = resample(field, there, image.grid, outside=None)
        pair = _applied(field, head.series or image, image, shaded=bool(log_field.any()))
        corrected.append(pair[0])
        fields.append(pair[1])
    return Correction(
        corrected,
        fields,
        None if fit.fractions is None else Image.on_grid(fit.fractions, crop.grid),
        _record(method, parameters, fit, volume),
        [*crop.flags, *([] if fit.converged else [flag("not_converged")])],
    )


def _slice_axes(image: Image, stated: int | None) -> list[int]:
    """The one that is stated, or else the thickest, and among equals the file's last first."""
    if stated is not None:
        return [image.ras_axis(stated)]
    spacing = image.grid.spacing
    return [axis for axis in map(image.ras_axis, (2, 1, 0)) if spacing[axis] > 0.9 * max(spacing)]


def _applied(field: Array, source: Image, like: Image, *, shaded: bool) -> list[Image]:
    """The corrected `source`, which may be a series, and the field as an image."""
    round_mantissas(field, FIELD_BITS)

    def corrected() -> Image:
        values = np.divide(source.data, field, out=np.empty_like(source.data))
        if shaded:  # without a field, the input stays as it is
            round_mantissas(values, INTENSITY_BITS)
        values[~np.isfinite(values)] = 0
        return source.with_values(values)

    return together(corrected, lambda: like.with_values(field))


def _record(method: str, parameters: dict[str, Any], fit: Fit, volume: Volume) -> FitRecord:
    gains = [] if fit.slice_gains is None else 100 * np.expm1(fit.slice_gains)
    return FitRecord(
        method=method,
        parameters=parameters,
        chosen=fit.chosen,
        trace=[float(value) for value in fit.trace],
        converged=bool(fit.converged),
        slice_gains=[round(float(gain), 3) for gain in gains],
        slice_axis=volume.slice_axis,
    )
