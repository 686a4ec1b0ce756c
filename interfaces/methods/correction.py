"""What every method's interface shares."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, OutputMultiObject, TraitedSpec, traits

from ...stages.correction import correct
from ..base import Interface, save_all
from ..stages.inputs import BrainInputs, load_brain, load_maps


class CorrectionInputs(BrainInputs):
    """A method's inputs add its parameters to these."""

    acquisition = traits.Enum("2D", "3D", desc="BIDS's MRAcquisitionType, if known")
    slice_axis = traits.Enum(0, 1, 2, desc="the file's slice axis; by default the thickest")
    series_file = File(exists=True, desc="a 4-D image to correct by the field of a lone channel")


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
    """Subclasses set `method`, and an `input_spec` whose own inputs are its `Parameters`."""

    output_spec = _CorrectionOutputs
    method: str

    def _run(self, folder: Path) -> dict[str, Any]:
        own = sorted(set(self.inputs.trait_names()) - set(CorrectionInputs().trait_names()))
        found = correct(
            load_brain(self),
            load_maps(self),
            self.method,
            {name: value for name in own if (value := self._optional(name)) is not None},
            acquisition=self._optional("acquisition"),
            slice_axis=self._optional("slice_axis"),
        )
        files = []
        for index, (corrected, field) in enumerate(zip(found.corrected, found.fields, strict=True)):
            stem = f"{field.stem}_{index}" if index else field.stem
            files.append(save_all({"corrected": corrected, "field": field}, folder, stem))
        return {
            "corrected_files": [pair["corrected"] for pair in files],
            "field_files": [pair["field"] for pair in files],
            "model_file": found.model and found.model.save(folder / "model.nii"),
            "fit": found.fit,
            "flags": found.flags,
        }
