"""Average the runs of one session, before any other stage."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, InputMultiObject, TraitedSpec, traits

from ...stages.change.runs import average
from ...stages.head import Head
from ...stages.quality.flags import merged
from ..base import Inputs, Interface


class _AverageInputs(Inputs):
    in_files = InputMultiObject(File(exists=True), mandatory=True, desc="the first gives the grid")
    contrast = traits.Str("T1w", usedefault=True, desc="their BIDS suffix")
    name = traits.Str("average", usedefault=True, desc="of the result, without its extension")
    flags = traits.List(traits.Str, desc="earlier doubts, to pass on")


class _AverageOutputs(TraitedSpec):
    out_file = File(exists=True, desc="the mean, with the first run's grid, scale and shading")
    flags = traits.List(traits.Str, desc="with one for the runs that were left out")


class AverageRuns(Interface):
    """Align the runs rigidly, and average those that motion has not blurred."""

    input_spec = _AverageInputs
    output_spec = _AverageOutputs

    def _run(self, folder: Path) -> dict[str, Any]:
        found = average([Head.of([path], [self.inputs.contrast]) for path in self.inputs.in_files])
        return {
            "out_file": found.image.save(folder / f"{self.inputs.name}.nii"),
            "flags": merged(self._optional("flags") or [], found.flags),
        }
