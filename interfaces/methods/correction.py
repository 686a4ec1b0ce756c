"""What every method's interface shares: files in, a `Volume` to the method, files out."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, OutputMultiObject, TraitedSpec, traits

from ...algorithms.core.grid import resample
from ...algorithms.core.precision import FIELD_BITS, INTENSITY_BITS, round_mantissas
from ...algorithms.core.threads import together
from ...algorithms.core.volume import Array, Fit, Volume
from ...algorithms.fields.extrapolation import whole_field
from ...algorithms.fields.slice_gains import find_slice_gains, find_slice_tilts
from ...stages.images.image import Image, save
from ...stages.quality.flags import flag
from ..base import Interface
from ..results import FitRecord
from ..stages.brain import Brain, BrainInputs


class CorrectionInputs(BrainInputs):
    """A method's inputs add its parameters to these."""

    acquisition = traits.Enum("2D", "3D", desc="BIDS's MRAcquisitionType, if known")
    slice_axis = traits.Enum(0, 1, 2, desc="the file's slice axis; by default the thickest")


def parameter(default: float, desc: str, *, low: float, high: Any = None) -> Any:
    """A method's numeric input, which is an integer if `low` is."""
    return traits.Range(low, high, default, usedefault=True, desc=desc)


def slices_input() -> Any:
    """The input named `slices`, for a method that can fit slice-wise gains."""
    choices = ("auto", "none", "offset", "polynomial")
    return traits.Enum(*choices, usedefault=True, desc="the model of slice-wise gain")


class _CorrectionOutputs(TraitedSpec):
    corrected_files = OutputMultiObject(File(exists=True), desc="each input divided by its field")
    field_files = OutputMultiObject(File(exists=True), desc="each input's multiplicative field")
    model_file = File(exists=True, desc="the method's own tissue fractions, if it has any")
    fit = traits.Dict(desc="the parameters in effect, and how the fit went")
    flags = traits.List(traits.Str, desc="doubts about the result")


class Correction(Interface):
    """Subclasses set `method` and `input_spec`, and write `_fit`."""

    output_spec = _CorrectionOutputs
    method: str

    def _fit(self, volume: Volume, parameters: dict[str, Any]) -> Fit:
        """Run the algorithm. `parameters` holds the method's own inputs that have a value."""
        raise NotImplementedError

    def _run(self, folder: Path) -> dict[str, Any]:
        brain = Brain.read(self)
        own = sorted(set(self.inputs.trait_names()) - set(CorrectionInputs().trait_names()))
        parameters = {name: value for name in own if (value := self._optional(name)) is not None}
        volume = self._with_slices(brain, parameters)
        fit = self._fit(volume, parameters)

        corrected, fields = [], []
        for index, (image, alignment) in enumerate(
            zip(brain.images, brain.alignments, strict=True)
        ):
            first = brain.images[0].grid
            field = whole_field(fit.log_field[index], brain.mask, brain.box, first)
            if index:
                field = resample(field, first.moved(alignment), image.grid, outside=None)
            stem = f"{image.stem}_{index}" if index else image.stem
            round_mantissas(field, FIELD_BITS)
            shaded = bool(fit.log_field[index].any())
            files = together(
                partial(_save_corrected, image, field, shaded, folder / f"{stem}_corrected.nii"),
                partial(image.save_like, field, folder / f"{stem}_field.nii"),
            )
            corrected.append(files[0])
            fields.append(files[1])
        model = (
            None if fit.fractions is None else save(fit.fractions, brain.grid, folder / "model.nii")
        )
        return {
            "corrected_files": corrected,
            "field_files": fields,
            "model_file": model,
            "fit": self._record(fit, parameters, volume),
            "flags": [*brain.flags, *([] if fit.converged else [flag("not_converged")])],
        }

    def _with_slices(self, brain: Brain, parameters: dict[str, Any]) -> Volume:
        """Settle the slice axis, and replace a `slices` of "auto" by what the image shows."""
        volume, spacing = brain.volume, np.array(brain.grid.spacing)
        if (stated := self._optional("slice_axis")) is not None:
            axes = [brain.images[0].ras_axis(stated)]
        else:  # the thickest, and among equals the file's last
            in_order = [brain.images[0].ras_axis(axis) for axis in (2, 1, 0)]
            axes = [axis for axis in in_order if spacing[axis] > 0.9 * spacing.max()]
        wanted = parameters.get("slices", "none")
        looks = wanted != "none" and (wanted != "auto" or self._optional("acquisition") != "3D")
        found, model = None, "none"
        if looks and (found := find_slice_tilts(volume, axes)) is not None:
            model = "polynomial"
        elif looks and (found := find_slice_gains(volume, axes)) is not None:
            model = "offset"
        if wanted == "auto":
            parameters["slices"] = model
        return replace(volume, slice_axis=axes[0] if found is None else found)

    def _record(self, fit: Fit, parameters: dict[str, Any], volume: Volume) -> FitRecord:
        gains = [] if fit.slice_gains is None else 100 * np.expm1(fit.slice_gains)
        return FitRecord(
            method=self.method,
            parameters=parameters,
            chosen=fit.chosen,
            trace=[float(value) for value in fit.trace],
            converged=bool(fit.converged),
            slice_gains=[round(float(gain), 3) for gain in gains],
            slice_axis=volume.slice_axis,
        )


def _save_corrected(image: Image, field: Array, shaded: bool, path: Path) -> str:
    corrected = np.divide(image.data, field, out=np.empty_like(field))
    if shaded:  # without a field, the input stays as it is
        round_mantissas(corrected, INTENSITY_BITS)
    corrected[~np.isfinite(corrected)] = 0
    return image.save_like(corrected, path)
